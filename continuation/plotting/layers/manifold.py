"""A saddle's manifolds: a colour for each side, over basins and attractors."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from continuation.connections.results import Manifold
from continuation.orbits.points.kinds import kind_of
from continuation.plotting import marks, style
from continuation.plotting.layer import Canvas, Layer
from continuation.support.arrays import Array

_COLOURS = {"unstable": "#D55E00", "stable": "#0072B2"}
_WIDTH = 1.0
# A pale edge sets a line off from the colours of the basins behind it.
_EDGE = withStroke(linewidth=2 * _WIDTH, foreground="white", alpha=0.7)
_SADDLE: dict[str, Any] = {
    "marker": "o",
    "markersize": 4.5,
    "color": style.INK,
    "markerfacecolor": "white",
    "linestyle": "none",
}
# Among more crossings than this, the markers shrink.
_FEW = 12


class ManifoldLayer(Layer[Manifold]):
    @classmethod
    def draws(cls, item: Any) -> bool:
        return isinstance(item, Manifold)

    def default_axes(self) -> tuple[str, str]:
        return self.item.axes

    def draw(self, canvas: Canvas) -> None:
        table, ax, axes = self.item, canvas.ax, (canvas.x, canvas.y)
        for side, colour in _COLOURS.items():
            rows = table["side"] == side
            if rows.any():
                look: dict[str, Any] = {"color": colour, "linewidth": _WIDTH}
                ax.plot(*self._lines(rows, axes), path_effects=[_EDGE], **look)
                canvas.key.add(style.NAMES, f"{side} manifold", **look)
        if all(name in table.saddles for name in axes):
            ax.plot(*(table.saddles[name] for name in axes), zorder=style.POINTS, **_SADDLE)
            canvas.key.add(style.MARKERS, "saddle", **_SADDLE)
        points = [p for p in table.special_points if all(name in p.observables for name in axes)]
        if points:
            places = np.array([[[point.observables[name]] for point in points] for name in axes])
            look = dict(style.marker(points[0].type, {}))
            look["markersize"] *= min(1.0, (_FEW / len(points)) ** 0.25)
            marks.mark(
                canvas, points, places, kind_of(points[0].type, points[0].multipliers).words, look
            )

    def _lines(self, rows: Array, axes: tuple[str, str]) -> list[Array]:
        """With gaps between the arms, and where an angle wraps."""
        table = self.item
        breaks = np.diff(table["arm"][rows]) != 0
        for name, period in table.periods.items():
            if name in axes:
                breaks |= np.abs(np.diff(table[name][rows])) > period / 2
        gaps = np.flatnonzero(breaks) + 1
        return [np.insert(table[name][rows].astype(float), gaps, np.nan) for name in axes]

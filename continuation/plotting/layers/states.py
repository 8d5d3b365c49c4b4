"""What is drawn over basins and attractors: cycles, manifolds and critical curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy  # which loads a part when it is first used
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from continuation.periodic.points.kinds import kind_of
from continuation.plotting import lines, style
from continuation.plotting.layer import Canvas, Layer
from continuation.plotting.pictures import colour_bar
from continuation.plotting.style import Group
from continuation.support.arrays import Array
from continuation.support.precision import TINY

if TYPE_CHECKING:
    from continuation.connections.critical import CriticalCurves
    from continuation.connections.results import Manifold

_SIDES = {"unstable": style.VERMILION, "stable": style.BLUE}
# Curves that span so many boxes have run off.
_FAR = 20
# A line is about this share of a panel wide. It may hide this share of another.
_LINE, _HIDDEN = 0.003, 0.2


class OrbitsLayer(Layer[Any]):
    """Every point of each orbit in a box, filled if it is stable."""

    def is_empty(self) -> bool:
        return not self.item.special_points

    def default_axes(self) -> Sequence[str]:
        names = [name for name in self.item.phases if name not in ("period", "unstable")]
        return names[:2] if len(names) > 1 else ["period", *names]

    def draw(self, canvas: Canvas) -> None:
        if self.is_empty():
            return
        columns = self.item.phases
        if canvas.panel.get("phases") is False or not columns.keys() >= set(canvas.axes):
            columns = self.item.columns
        x, y, periods = columns[canvas.x], columns[canvas.y], columns["period"]
        shown, size = np.unique(periods).tolist(), min(2 * style.crowded(len(x)), style.crowded(1))
        scale = ScalarMappable(Normalize(min(shown), max(shown)))
        if not (is_named := len(shown) <= len(style.COLOURS)):
            colour_bar(canvas.ax, scale, "period", ticks=MaxNLocator(integer=True))
        if canvas.x == "period":
            canvas.ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for period in shown:  # the short ones lie on top
            name = f"period {period}"
            colour = canvas.key.colour(name) if is_named else scale.to_rgba(period)
            for words, fill in (("stable orbit", "full"), ("unstable orbit", "none")):
                rows = (periods == period) & ((columns["unstable"] == 0) == (fill == "full"))
                if rows.any():
                    face = style.ink() if fill == "full" else style.paper()
                    shape = canvas.key.distinct(words, {"marker": "o", "markerfacecolor": face})
                    look = {"marker": shape["marker"], "linestyle": "none", "fillstyle": fill}
                    height = style.POINTS + 1 / period
                    canvas.ax.plot(x[rows], y[rows], color=colour, ms=size, zorder=height, **look)
                    canvas.key.add(Group.NAMES, name * is_named, color=colour, **look)
                    canvas.key.add(Group.MARKERS, words, color=style.ink(), **look)


class ManifoldLayer(Layer["Manifold"]):
    def default_axes(self) -> Sequence[str]:
        return self.item.axes

    def fixed_colours(self) -> list[str]:
        return list(_SIDES.values())

    def draw(self, canvas: Canvas) -> None:
        table, axes = self.item, canvas.axes
        for side, colour in _SIDES.items():
            words = f"{side} {'set' if side == 'stable' and table.box else 'manifold'}"
            look: dict[str, Any] = {"color": colour, "linewidth": 1}
            if is_dashed := side == "stable" and _run_together(table, axes):
                look["linestyle"] = (0, (4, 4))
            bare = replace(canvas, items=()) if is_dashed else canvas  # so that it gets no edge
            _draw_arms(bare, table, table["side"] == side, words, **look)
        points = [p for p in table.special_points if all(name in p.observables for name in axes)]
        if points:
            places = np.array([[[point.observables[name]] for point in points] for name in axes])
            look = style.marker(points[0].type, {}) | {"markersize": style.crowded(len(points) / 4)}
            canvas.mark(points, places, kind_of(points[0].type, points[0].multipliers).words, look)
        if all(name in table.saddles for name in axes):
            look = canvas.key.distinct("saddle", style.ring(style.crowded(1)))
            canvas.ax.plot(*(table.saddles[name] for name in axes), zorder=style.POINTS, **look)
            canvas.key.add(Group.MARKERS, "saddle", **look)


class CriticalLayer(Layer["CriticalCurves"]):
    def default_axes(self) -> Sequence[str]:
        return list(self.item.box)

    def draw(self, canvas: Canvas) -> None:
        """The fold is dashed, and its images are solid."""
        table, ranks, ink = self.item, self.item["rank"], style.ink()
        images = "$LC_1$" + (f" to $LC_{{{last}}}$" if (last := ranks.max(initial=0)) > 1 else "")
        _draw_arms(canvas, table, ranks == -1, "$LC_{-1}$", color=ink, linestyle="--")
        _draw_arms(canvas, table, ranks == 0, "$LC$", color=ink)
        _draw_arms(canvas, table, ranks > 0, images, color=ink, linewidth=style.thin())


def _run_together(table: Manifold, axes: Sequence[str]) -> bool:
    """Whether the stable side would hide much of the unstable one."""
    points = np.column_stack([table[name] for name in axes])
    points = points / (np.ptp(points, axis=0) + TINY)
    under, over = (points[table["side"] == side] for side in _SIDES)
    if not (len(under) and len(over)) or not np.isfinite(points).all():
        return False
    gaps = scipy.spatial.KDTree(over).query(under, distance_upper_bound=_LINE)[0]
    lengths = np.diff(table["length"][table["side"] == "unstable"]).clip(min=0)
    return bool(lengths[gaps[1:] < _LINE].sum() > _HIDDEN * lengths.sum())


def _draw_arms(
    canvas: Canvas, table: Manifold | CriticalCurves, rows: Array, words: str, **look: Any
) -> None:
    """With gaps between the arms, and where an angle wraps."""
    if not rows.any():
        return
    axes, box, ax = canvas.axes, table.box or {}, canvas.ax
    numbers = table.columns.keys() & {"arm", "rank"}
    breaks = np.any([np.diff(table[name][rows]) != 0 for name in numbers], axis=0)
    for name in table.periods.keys() & axes:
        breaks |= np.abs(np.diff(table[name][rows])) > table.periods[name] / 2
    limits = ax.dataLim.frozen()
    canvas.outlined(*lines.broken(np.array([table[k][rows] for k in axes]), breaks), **look)
    prefix = canvas.look.get("label", table.name) if canvas.look else ""
    canvas.key.add(Group.NAMES, f"{prefix}: " * bool(prefix) + words, **{**look, **canvas.look})
    # Curves may run far off, and the box is then all that is shown. So it is over other items.
    if box.keys() >= set(axes):
        is_far = any(np.ptp(table[name]) > _FAR * np.ptp(box[name]) for name in axes)
        if is_far or len(canvas.items) > 1 or "side" in table.columns:
            ax.dataLim.set(limits)
        ax.update_datalim(np.transpose([box[name] for name in axes]))

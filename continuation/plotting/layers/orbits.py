"""The orbits in a box: every point of each, filled if it is stable."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from continuation.plotting import style
from continuation.plotting.layer import Canvas, Layer
from continuation.plotting.pictures import colour_bar
from continuation.plotting.style import Group


class OrbitsLayer(Layer[Any]):
    def is_empty(self) -> bool:
        return not self.item.special_points

    def default_axes(self) -> tuple[str, str]:
        names = [name for name in self.item.phases if name not in ("period", "unstable")]
        return (names[0], names[1]) if len(names) > 1 else ("period", names[0])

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
        for period in shown:  # the short ones lie on top
            name = f"period {period}"
            colour = canvas.key.colour(name) if is_named else scale.to_rgba(period)
            for words, fill in (("stable orbit", "full"), ("unstable orbit", "none")):
                rows = (periods == period) & ((columns["unstable"] == 0) == (fill == "full"))
                look: dict[str, Any] = {"marker": "o", "linestyle": "none", "fillstyle": fill}
                if rows.any():
                    height = style.POINTS + 1 / period
                    canvas.ax.plot(x[rows], y[rows], color=colour, ms=size, zorder=height, **look)
                    canvas.key.add(Group.NAMES, name * is_named, color=colour, **look)
                    canvas.key.add(Group.MARKERS, words, color=style.ink(), **look)

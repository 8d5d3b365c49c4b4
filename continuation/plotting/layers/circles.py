"""A branch of invariant circles: their extent as a band, or the circles themselves."""

from itertools import pairwise

import numpy as np

from continuation.branch import Point, unstable_between
from continuation.plotting import labels, lines, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers.branch import BranchLayer
from continuation.plotting.style import Group
from continuation.support.arrays import Array

# Without `at` values, so many circles stand for a branch in the plane of its states.
_SHOWN_CIRCLES = 8


class CirclesLayer(BranchLayer):
    def _coordinates(self) -> list[str]:
        """The columns that vary round each circle."""
        taken = {"t", "part", *self.item.columns}
        return [name for name in self.item.points[0].circle if name not in taken]

    def columns(self) -> list[str]:
        return [*super().columns(), *self._coordinates()]

    def draw(self, canvas: Canvas) -> None:
        if set(canvas.axes) <= set(self._coordinates()):
            self._draw_circles(canvas)
        else:
            super().draw(canvas)

    def places(self, canvas: Canvas) -> Array:
        """The lower and the upper edge of each circle of a cycle, in turn."""
        return np.array(np.broadcast_arrays(self._edges(canvas.x), self._edges(canvas.y)))

    def _edges(self, name: str) -> Array:
        branch = self.item
        if name not in self._coordinates():
            return np.asarray(branch[name][:, None], float)
        if "part" not in branch.points[0].circle and f"min_{name}" in branch.columns:
            return np.column_stack([branch[f"min_{name}"], branch[f"max_{name}"]])
        return np.array([_extents(point, name) for point in branch.points])

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        super().draw_lines(canvas, places, colour)
        if places.shape[2] == 1:
            return
        stability = [unstable_between(a, b) == 0 for a, b in pairwise(self.item.points)]
        for stable, (xs, ys) in lines.stretches(self.item, places, stability):
            for low in range(0, places.shape[2], 2):
                outline = (np.append(edge[:, low], edge[::-1, low + 1]) for edge in (xs, ys))
                tint = style.TINT if stable else style.TINT**2
                canvas.ax.fill(*outline, color=colour, alpha=tint, lw=0, zorder=style.SHADING)

    def _draw_circles(self, canvas: Canvas) -> None:
        branch, colour = self.item, self.colour(canvas)
        spread = np.linspace(0, len(branch) - 1, _SHOWN_CIRCLES).round().astype(int)
        chosen = [point for point in branch.special_points if point.type == "UZ"]
        for point in chosen or [branch.points[k] for k in np.unique(spread)]:
            line = lines.closed_line(point, *canvas.axes)
            words = "unstable" if point.unstable else "stable"
            width = style.width(not point.unstable)
            canvas.ax.plot(*line, color=colour, linewidth=width)
            canvas.key.add(Group.LINES, words, color=style.GREY, linewidth=width)
            if canvas.panel.get("labels"):
                labels.add_label(canvas.ax, point.label, line.T[[np.nanargmax(line[1])]])
        canvas.name(self.legend_name(), color=colour)


def _extents(point: Point, name: str) -> Array:
    parts = point.circle["part"][-1] if "part" in point.circle else 1
    values = point.circle[name].reshape(parts, -1)
    return np.column_stack([values.min(axis=1), values.max(axis=1)]).ravel()

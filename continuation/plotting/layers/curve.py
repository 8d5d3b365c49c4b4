"""A bifurcation curve, in the colour of its kind.

It is dashed where it is subcritical, and faint where its orbit is unstable on both sides. Where a
panel has curves of several periods, each has its period written on it. An Arnold tongue is shaded
from its tip, and labelled p/q.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from continuation.branch import Branch, Point, unstable_between
from continuation.plotting import labels, lines, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers.branch import BranchLayer
from continuation.plotting.style import Group
from continuation.support.arrays import Array

_DASHES = {"subcritical": "--", "boundary": ":"}
# Edges have parted once they are this share of the ranges apart, at an angle of this cosine.
_APART, _DIVERGING = 0.15, 0.2


class CurveLayer(BranchLayer):
    @property
    def _on_boundary(self) -> bool:
        return self.item.curve in self.item.boundary_types

    def legend_name(self) -> str:
        return f"{self.words_for(self.item.curve)} curve"

    def entry(self, canvas: Canvas) -> str:
        """One that has a style no longer looks as the others of its kind do."""
        return f"{self.item.name}: " * bool(canvas.look and self.item.name) + self.legend_name()

    def fixed_colours(self) -> list[str]:
        return [style.colour_of(self.item.curve)]

    def default_colour(self, canvas: Canvas) -> str:
        return style.colour_of(self.item.curve)

    def legend_line(self) -> dict[str, Any]:
        return {"linestyle": _DASHES["boundary"]} if self._on_boundary else {}

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        curves = [item for item in canvas.items if isinstance(item, Branch) and item.curve]
        # Among the curves of saddles alone there is nothing to set off.
        fades = any(not point.unstable for curve in curves for point in curve.points)
        senses = [self._sense(a, b, fades) for a, b in pairwise(self.item.points)]
        bold = []
        for sense, (xs, ys) in lines.stretches(self.item, places, senses, canvas.axes):
            if sense == "faint":
                look: dict[str, Any] = {"linewidth": style.thin(), "alpha": 0.6}
                canvas.ax.plot(xs, ys, color=colour, zorder=style.CLOUD + 0.5, **look)
                canvas.key.add(Group.LINES, "bounds no stable orbit", color=style.ink(), **look)
                continue
            look = {"linestyle": _DASHES.get(sense, "-")}
            canvas.outlined(xs, ys, color=colour, **look)
            bold.append(np.column_stack([xs[:, 0], ys[:, 0]]))
            if sense == "subcritical":
                canvas.key.add(Group.LINES, sense, color=style.GREY, **look)
        periods = {curve.period for curve in curves if not curve.tongue}
        if self.item.period and len(periods - {0}) > 1 and bold:
            labels.label_along(canvas.ax, str(self.item.period), np.concatenate(bold))
            look = {"color": style.ink(), "marker": "$2$", "linestyle": "none", "mew": 0}
            canvas.key.add(Group.LINES, "period of the orbit", **look)

    def _sense(self, a: Point, b: Point, fades: bool) -> str:
        """A codimension-2 point has no criticality, so the style changes exactly there."""
        if self._on_boundary:  # the orbit beyond may be the stable one
            return "boundary"
        if fades and unstable_between(a, b) and self.item.curve != "TAN":
            return "faint"
        senses = (p.criticality for p in (a, b) if p.criticality.endswith("critical"))
        return next(senses, "")


class TongueLayer(CurveLayer):
    def legend_name(self) -> str:
        return "Arnold tongue"

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        steps = [0] * (len(self.item) - 1)
        ((_, line),) = lines.stretches(self.item, places, steps, canvas.axes)
        canvas.outlined(*line, color=colour, **self.legend_line())
        if set(canvas.axes) != set(self.item.vary):
            return
        branches = (item for item in canvas.items if isinstance(item, Branch))
        edges = list(filter(self._leaves_same_tip, branches)) or [self.item]
        if edges[0] is not self.item:
            return
        sides = _sides([_Edge(edge, canvas) for edge in edges])
        if len(sides) > 1 and not canvas.has_table:  # whose colours have to stay true
            outline = np.concatenate([sides[0], sides[1][:, ::-1]], axis=1)
            canvas.ax.fill(*outline, color=colour, alpha=style.TINT, lw=0, zorder=style.SHADING)
        labels.label_along(canvas.ax, self.item.tongue, np.mean(sides, axis=0).T)

    def _leaves_same_tip(self, item: Branch) -> bool:
        tip = self.item.points[0].parameters
        return item.tongue == self.item.tongue and item.points[0].parameters == tip


class _Edge:
    """The line of an edge, measured from its tip in units of the ranges."""

    def __init__(self, branch: Branch, canvas: Canvas) -> None:
        places = lines.places_of(branch, *canvas.axes)
        ((_, line),) = lines.stretches(branch, places, [0] * (len(branch) - 1))
        self.line = line[..., 0]
        self.spans = np.array([[np.ptp(branch.vary[name])] for name in canvas.axes])
        self.lengths = np.append(0.0, np.hypot(*np.diff(self.line) / self.spans).cumsum())
        at_rows = self.lengths[:: lines.SUBDIVISIONS]
        types = np.array([point.type for point in branch.points])
        self.to_cusp = at_rows[types == "CP"].min(initial=at_rows[-1])
        self.to_first_point = at_rows[~np.isin(types, ["", "UZ"])].min(initial=at_rows[-1])

    def up_to(self, length: float) -> Array:
        along = np.linspace(0, length, lines.SAMPLES)
        return np.array([np.interp(along, self.lengths, values) for values in self.line])


def _sides(edges: list[_Edge]) -> list[Array]:
    """The parts that bound the tongue itself. Beyond, edges part widely and cross all others."""
    meet = np.allclose(edges[0].line[:, -1], edges[-1].line[:, -1], atol=0)
    if meet and all(edge.to_cusp == edge.lengths[-1] for edge in edges):
        return [edge.up_to(edge.lengths[-1]) for edge in edges]
    length = min(max(edge.to_first_point for edge in edges), *(edge.to_cusp for edge in edges))
    sides = [edge.up_to(length) for edge in edges]
    first, second = sides[0] / edges[0].spans, sides[-1] / edges[0].spans
    a, b = np.diff(first), np.diff(second)
    diverging = (a * b).sum(axis=0) < _DIVERGING * np.hypot(*a) * np.hypot(*b)
    parted = np.flatnonzero(diverging & (np.hypot(*(first - second))[1:] > _APART))
    on_one_side = (edges[0].line[:, -1] == edges[-1].line[:, -1]).any()
    if on_one_side and not parted.size and all(e.to_first_point == e.lengths[-1] for e in edges):
        return [edge.up_to(edge.lengths[-1]) for edge in edges]
    return [side[:, : parted.min(initial=lines.SAMPLES) + 2] for side in sides]

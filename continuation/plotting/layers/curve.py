"""A bifurcation curve, in the colour of its kind.

It is dashed where it is subcritical, and faint where its orbit is unstable on both sides. Where a
panel has curves of several periods, each has its period written on it. An Arnold tongue is labelled
p/q, and has a tint that fades away from its tip.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from continuation.branch import Branch, Point, unstable_between
from continuation.plotting import labels, lines, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers.branch import BranchLayer
from continuation.plotting.style import Group
from continuation.support.arrays import Array

_DASHES = {"subcritical": "--", "boundary": ":"}
# A tongue's tint has faded where its edges are this share of the ranges apart, in so many steps.
_APART, _LAYERS = 0.3, 16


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
        if self.item.period and not self.item.tongue and len(periods - {0}) > 1 and bold:
            labels.add_label(canvas.ax, str(self.item.period), np.concatenate(bold))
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
        super().draw_lines(canvas, places, colour)
        tip = self.item.tongue, self.item.points[0].parameters
        edges = [
            b
            for b in canvas.items
            if isinstance(b, Branch) and (b.tongue, b.points[0].parameters) == tip
        ]
        if set(canvas.axes) != set(self.item.vary) or edges[0] is not self.item:
            return
        spans = np.array([np.ptp(self.item.vary[name]) for name in canvas.axes])
        sides, fading = _sides([edges[0], edges[-1]], canvas, spans)
        if len(edges) > 1 and not canvas.has_table:  # whose colours have to stay true
            layers = [sides[:, fading < level] for level in np.linspace(1, 0, _LAYERS, False)]
            outlines = [np.vstack([first, second[::-1]]) for first, second in layers]
            look: dict[str, Any] = {"alpha": style.TINT / _LAYERS, "zorder": style.SHADING}
            canvas.ax.add_collection(
                PolyCollection(outlines, color=colour, lw=0, **look), autolim=False
            )
        labels.add_label(canvas.ax, self.item.tongue, sides.mean(axis=0)[fading < 1 / 2])


def _sides(edges: list[Branch], canvas: Canvas, spans: Array) -> tuple[Array, Array]:
    """Places abreast on both edges, indexed [edge, place, x or y]; and the fading there, up to 1.

    Edges that meet again bound a region. Others do so only until they part widely, or one ends.
    """
    drawn, lengths, ends = [], [], []
    for edge in edges:
        line = lines.smoothed(lines.places_of(edge, *canvas.axes), [False] * len(edge))[..., 0]
        drawn.append(line)
        lengths.append(np.append(0.0, np.hypot(*np.diff(line) / spans[:, None]).cumsum()))
        cusps = [row for row, point in enumerate(edge.points) if point.type == "CP"]
        ends.append(lengths[-1][min(cusps, default=len(edge) - 1) * lines.SUBDIVISIONS])
    shares = np.linspace(0, 1, lines.SAMPLES)
    meet = np.allclose(drawn[0][:, -1], drawn[1][:, -1], atol=0) and ends == [
        s[-1] for s in lengths
    ]
    parts = zip(drawn, lengths, ends if meet else [min(ends)] * 2, strict=True)
    sides = np.array(
        [[np.interp(shares * end, s, z) for z in line] for line, s, end in parts]
    ).swapaxes(1, 2)
    widths = np.maximum.accumulate(np.hypot(*((sides[0] - sides[1]) / spans).T))
    return sides, np.maximum(widths / _APART, shares**2).clip(max=1) * (not meet)

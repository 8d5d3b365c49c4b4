"""A bifurcation curve: a colour for each type, dashed where it is subcritical."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from continuation.branch import Branch, Point
from continuation.plotting import marks, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers.branch import BranchLayer
from continuation.support.arrays import Array

_DASHES = {"subcritical": (0, (3.5, 1.8)), "boundary": (0, (1, 1.3))}


class CurveLayer(BranchLayer):
    @classmethod
    def draws(cls, item: Any) -> bool:
        return isinstance(item, Branch) and bool(item.curve)

    @property
    def _on_boundary(self) -> bool:
        return self.item.curve in self.item.boundary_types

    def legend_name(self) -> str:
        words = f"{marks.words_for(self.item.curve, self.item)} curve"
        return f"{words}, period {self.item.period}" if self.item.period > 1 else words

    def colour(self, canvas: Canvas) -> str:
        return canvas.key.colour(self.legend_name())

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        pairs = pairwise(self.item.points)
        senses = ["boundary" if self._on_boundary else _sense(a, b) for a, b in pairs]
        for sense, xs, ys in marks.stretches(self.item, places, senses, canvas):
            line = _line(sense)
            canvas.ax.plot(xs, ys, color=colour, **line)
            if sense.endswith("critical"):
                canvas.key.add(style.LINES, sense, color=style.NEUTRAL, **line)
            elif self._on_boundary and id(self.item) in canvas.owners:
                # Its colour then names a region, not the curve.
                canvas.key.add(style.LINES, self.legend_name(), color=style.NEUTRAL, **line)

    def legend_line(self) -> dict[str, Any]:
        return _line("boundary" if self._on_boundary else "")


def _line(sense: str) -> dict[str, Any]:
    return {"linewidth": style.CURVE_WIDTH, "linestyle": _DASHES.get(sense, "-")}


def _sense(a: Point, b: Point) -> str:
    """A codimension-2 point has none of its own, so the style changes exactly there."""
    return next((p.criticality for p in (a, b) if p.criticality.endswith("critical")), "")

"""What several layers draw with: a branch's places and stretches, special points, formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from continuation.branch import Branch, Point
from continuation.expressions.formula import Formula
from continuation.orbits.points.kinds import KINDS
from continuation.plotting import style
from continuation.plotting.layer import Canvas
from continuation.plotting.smoothing import SUBDIVISIONS, smoothed
from continuation.plotting.style import Key
from continuation.support.arrays import Array

T = TypeVar("T")
# The markers of a long cycle shrink with this power of its period, so as not to hide it.
_CROWDING = 0.3
_FORMULA_POINTS = 400


def words_for(type: str, branch: Branch) -> str:
    return {**{kind.type: kind.words for kind in KINDS}, **branch.boundary_types}.get(type, type)


def places(branch: Branch, x: str, y: str, all_phases: bool) -> Array:
    """The coordinates to draw, indexed [x or y, point of the branch, point of the cycle]."""

    def coordinates(name: str) -> Array:
        count = len(branch.points[0].phases.get(name, ())) if all_phases else 0
        if count and all(len(point.phases.get(name, ())) == count for point in branch.points):
            return np.array([point.phases[name] for point in branch.points])
        return np.asarray(branch[name].astype(float)[:, None])

    return np.array(np.broadcast_arrays(coordinates(x), coordinates(y)))


def unstable_between(a: Point, b: Point) -> int:
    if a.unstable_after is not None:
        return a.unstable_after
    return b.unstable if b.unstable_before is None else b.unstable_before


def stretches(
    branch: Branch, places: Array, values: Sequence[T]
) -> Iterator[tuple[T, Array, Array]]:
    """Each stretch of equal `values` between points, with its part of the smoothed line."""
    xs, ys = smoothed(places, [bool(p.boundaries) or p.type == "CP" for p in branch.points])
    start = 0
    for value, group in groupby(values):
        end = start + len(list(group))
        part = slice(start * SUBDIVISIONS, end * SUBDIVISIONS + 1)
        yield value, xs[part], ys[part]
        start = end


def draw_points(canvas: Canvas, branch: Branch, places: Array) -> None:
    for type in dict.fromkeys(point.type for point in branch.special_points):
        rows = [k for k, point in enumerate(branch.points) if point.type == type]
        points = [branch.points[k] for k in rows]
        look = style.marker(type, branch.boundary_types)
        mark(canvas, points, places[:, rows], words_for(type, branch), look)


def mark(
    canvas: Canvas, points: Sequence[Point], places: Array, words: str, look: Mapping[str, Any]
) -> None:
    """Special points of one type, at `places` indexed [x or y, point, point of its cycle]."""
    if canvas.markers is not None and points[0].type not in canvas.markers:
        return
    ax, (xs, ys) = canvas.ax, places
    shrunk = {**look, "markersize": look["markersize"] / xs.shape[1] ** _CROWDING}
    ax.plot(xs.ravel(), ys.ravel(), zorder=style.POINTS, **shrunk)
    firsts = list(zip(xs[:, 0], ys[:, 0], strict=True))
    if any(_is_in_view(ax, *place) for place in firsts):
        canvas.key.add(style.MARKERS, words, **look)
    if canvas.labels:
        for point, place in zip(points, firsts, strict=True):
            ax.annotate(point.label, place, (5, 5), textcoords="offset points", size=8)


def _is_in_view(ax: Axes, x: float, y: float) -> bool:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    return (ax.get_autoscalex_on() or left <= x <= right) and (
        ax.get_autoscaley_on() or bottom <= y <= top
    )


def draw_formula(ax: Axes, formula: Mapping[str, Any], key: Key) -> None:
    """A curve (x(t), y(t)); or, with y2, the band between two."""
    t = np.linspace(formula["range"][0], formula["range"][1], _FORMULA_POINTS)
    with np.errstate(all="ignore"):
        x, y, *upper = (
            np.broadcast_to(Formula(formula[name])({**formula["values"], "t": t}), t.shape)
            for name in ("x", "y", "y2")
            if name in formula
        )
    if upper:
        ax.fill_between(x, y, upper[0], color="0.88", linewidth=0, zorder=style.SHADING)
        key.add(style.LINES, formula.get("label", ""), Patch(color="0.88"))
    else:
        line: dict[str, Any] = {"color": "0.3", "linewidth": 1.0, "linestyle": "-."}
        ax.plot(x, y, **line)
        key.add(style.LINES, formula.get("label", ""), **line)

"""The critical curves of a planar map, in the sense of Gumowski and Mira.

LC_-1 is where det Df changes sign, together with the borders of a piecewise map. The map folds the
plane along it, so its image LC separates regions whose points have different numbers of preimages.
LC_k is the image of LC under k further steps. These curves bound chaotic areas, and a basin changes
its shape when its edge touches LC.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Frozen
from continuation.connections.growing import contours
from continuation.connections.growing.contours import Field, PlanarMap, Polygons
from continuation.connections.growing.polygons import MOST_POINTS, ON_CURVE, TooManyPoints
from continuation.connections.results import ranges_of, renamed, table_of
from continuation.connections.steps import Steps
from continuation.expressions.graph import Node, reached
from continuation.maps import request
from continuation.maps.base import Map
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.maps.typed.pieces import border_test, stair_height
from continuation.periodic.searching.box import Box
from continuation.result import Table
from continuation.solver.tolerances import NOISE_MARGIN
from continuation.support import progress
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.precision import RUNAWAY
from continuation.support.registry import stored

MOST_IMAGES = 100
_LABELS = ("rank", "arm")


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class CriticalCurves(Table):
    """The critical curves of a planar map, as `critical` returns them.

    Attributes
    ----------
    columns
        `rank`, `arm`, the state and the map's observables, with a row for each vertex of a polygon.
        Rank -1 is where the map folds, and rank k is its image under k + 1 steps. `arm` numbers
        the separate curves of one rank, from 1.
    parameters
        The values of the parameters.
    box
        The range of each state variable in which rank -1 was sought.
    remarks
        Sentences that say what is missing, if anything is.

    Examples
    --------
    >>> import continuation as ct
    >>> fold = ct.Equations(["x", "y"], ["y", "1 - x^2"])
    >>> ct.critical(fold, {}, {"x": (-2, 2), "y": (-2, 2)}, images=2).headline
    '1 critical curve, and its images under 2 steps'
    """

    parameters: Mapping[str, float]
    box: Ranges
    #: The period of each column that is an angle.
    periods: Mapping[str, float] = field(repr=False)

    @property
    def headline(self) -> str:
        ranks, arms = self.columns["rank"], self.columns["arm"]
        count, steps = int(arms[ranks == -1].max(initial=0)), int(ranks.max(initial=-1)) + 1
        curves = f"{count or 'no'} critical curve{'s' * (count > 1)}"
        images = f"{'its' if count == 1 else 'their'} images under {steps} step{'s' * (steps > 1)}"
        return f"{curves}, and {images}" if steps else curves


def critical(
    source: Map | Function,
    parameters: Mapping[str, float] | None = None,
    box: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    *,
    images: int = 1,
    state: Sequence[str] | None = None,
    name: str = "",
) -> CriticalCurves:
    """Find the curves along which a planar map folds the plane, and their images.

    Parameters
    ----------
    source
        A map of two variables, or a function ``f(x, p)``.
    parameters
        The value of each parameter.
    box
        The range of each state variable, by name or in order. The curves of rank -1 are sought
        within it. Their images may leave it.
    images : default 1
        How many steps the curves are taken on, from 0 to 100. They have the ranks 0, 1 and so on.
    state : optional
        The names of a function's two variables.
    name : optional
        The name of the result, for tables and legends.

    Returns
    -------
    CriticalCurves
        A table with the columns `rank`, `arm` and the state.

    Raises
    ------
    InputError
        If the map is not an explicit map of the plane, or the box is missing.

    Examples
    --------
    This map folds the plane along x = 0, so that no point above y = 1 has a preimage.

    >>> import continuation as ct
    >>> fold = ct.Equations(["x", "y"], ["y", "a - x^2"])
    >>> curves = ct.critical(fold, {"a": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> set(curves["y"][curves["rank"] == 0].round(12).tolist())
    {1.0}
    """
    map = as_map(source, state)
    p, region, images = checked(map, parameters or {}, box, images)
    map.retrace()
    with np.errstate(all="ignore"):
        steps = Steps(map, region.inside[None], p, region.widths)
        plane, ranks = PlanarMap(steps, p, region), list[list[Array]]()
        try:
            for curves in _ranks(plane, images):
                ranks.append(curves)
        except TooManyPoints:
            plane.remark("ranks_left_out", rank=len(ranks) - 1)
    if not (plane.remarks or ranks[0]):
        plane.remark("no_critical_curve")
    arms = [(k, arm, x) for k, curves in enumerate(ranks, -1) for arm, x in enumerate(curves, 1)]
    rank, arm = np.array([row[:2] for row in arms for _ in row[2]], dtype=int).reshape(-1, 2).T
    return CriticalCurves(
        name,
        table_of(steps, p, [row[2] for row in arms], rank=rank, arm=arm),
        dict(map.axis_labels),
        remarks=tuple(plane.remarks.values()),
        parameters=Frozen(p),
        box=renamed(ranges_of(region, steps), _LABELS),
        periods=renamed(map.angles, _LABELS),
    )


def checked(
    map: Map, parameters: Mapping[str, float], box: Any, images: Any
) -> tuple[dict[str, float], Box, int]:
    if box is None:
        raise InputError("`box` is missing. Give one such as box = { x = [-2, 2], y = [-1, 1] }.")
    if map.constraints or not map.repeats_after:
        raise InputError(
            "Critical curves need an explicit map, with a `period` if it has a `time`."
        )
    return (
        request.checked_parameters(map, parameters),
        contours.planar_box(map, box),
        whole(images, "`images`", 0, MOST_IMAGES),
    )


@dataclass
class _FoldCurve:
    """The zeros of a function, taken on one `side` of them, and their latest image."""

    function: Field
    side: int
    seeds: Array
    states: Array


def _ranks(plane: PlanarMap, images: int) -> Iterator[list[Array]]:
    """The curves of each rank from -1 on. Raises TooManyPoints after the lower ranks."""
    (curves, folds), count = _folds(plane), 0
    yield curves
    for rank in progress.counted(range(images)):
        for fold in folds:
            locate = partial(_image_between, plane, fold, rank + 1)
            fold.seeds, fold.states = plane.refined(fold.seeds, _image(plane, fold.states), locate)
        curves = [curve for fold in folds for curve in plane.drawn(fold.states)]
        if (count := count + sum(len(curve) for curve in curves)) > MOST_POINTS:
            raise TooManyPoints
        yield curves


def _image(plane: PlanarMap, states: Array) -> Array:
    images = plane.images(states)
    valid = plane.is_valid(states) & (np.abs(images).max(axis=1) < RUNAWAY)
    return np.where(valid[:, None], images, np.nan)


def _image_between(
    plane: PlanarMap, fold: _FoldCurve, steps: int, a: Array, b: Array
) -> tuple[Array, Array]:
    points, rising = plane.located(fold.function, a, b)
    states = seeds = points + fold.side * rising
    for _ in range(steps):
        states = _image(plane, states)
    return seeds, states


def _folds(plane: PlanarMap) -> tuple[list[Array], list[_FoldCurve]]:
    """The curves of rank -1, and each side of them that has an image."""
    box, curves, folds = plane.box, list[Array](), list[_FoldCurve]()
    inner = zip(plane.lines(), box.low + plane.finest, box.high - plane.finest, strict=True)
    nodes = contours.nodes_of([np.clip(*line) for line in inner])
    determinant: Field = partial(_determinant, plane)
    for function in (*_switches(plane), determinant):
        values = function(nodes.reshape(-1, 2)).reshape(nodes.shape[:2])
        known = Polygons(plane.steps, curves, box.widths)
        for side in (0,) if function is determinant else (0, 1, -1):
            wanted = partial(_is_wanted, plane, known, None if function is determinant else side)
            found = plane.zeros(function, nodes, values, wanted, side)
            if not side:
                curves += plane.drawn(found)
            if side or function is determinant:
                folds.append(_FoldCurve(function, side, found, found))
    return curves, folds


def _is_wanted(
    plane: PlanarMap, known: Polygons, side: int | None, points: Array, rising: Array
) -> Array:
    """Whether the zeros are new. Those of a switch must be a border, whose `side` has an image.

    A switch makes no border where its branch is not taken. Where the map jumps, each side has an
    image. Elsewhere one side stands for both: the flatter, as it may be exactly constant.
    """
    is_new: Array = ~known.locate(points).is_near
    if side is None:
        return is_new
    steps, widths = plane.steps, plane.box.widths
    (low, below), (high, above) = (steps.jacobians(points + s * rising, plane.p) for s in (-1, 1))
    below, above = below * widths / widths[:, None], above * widths / widths[:, None]
    jumps = np.abs(steps.between(low, high) / widths).max(axis=1) > ON_CURVE
    kinks = np.abs(above - below).max(axis=(1, 2)) > ON_CURVE * np.abs(above).max(axis=(1, 2))
    flatter = np.where(2 * np.abs(np.linalg.det(below)) < np.abs(np.linalg.det(above)), -1, 1)
    return np.asarray(is_new & (jumps | (kinks & (side * flatter >= 0))))


def _determinant(plane: PlanarMap, states: Array) -> Array:
    """Zero where it is within its error, so that a map which flattens the plane has no curve."""
    matrices = plane.steps.jacobians(states, plane.p)[1]
    first, second = matrices[:, 0, 0] * matrices[:, 1, 1], matrices[:, 0, 1] * matrices[:, 1, 0]
    error = NOISE_MARGIN * plane.steps.derivative_error * (np.abs(first) + np.abs(second))
    return np.where(np.abs(first - second) <= error, 0.0, first - second)


def _switches(plane: PlanarMap) -> Iterator[Field]:
    """A function that changes sign at each switch of the equations, in each step of a period."""
    batch, p = plane.steps.batch, plane.p
    if (program := batch.program) is None:
        return

    def value(test: Any, n: int, states: Array) -> Array:
        for step in range(n):
            states = batch.images(states, p, step)
        return np.asarray(test.steps(states.T, test.arguments(p), n)[0])

    for test in dict.fromkeys(filter(None, map(_switch_test, reached(program.lift)))):
        for n in range(plane.steps.map.repeats_after):
            yield partial(value, program.giving([test]), n)


def _switch_test(node: Node) -> Node | None:
    """Each step of floor and mod is a border."""
    if node.operation in ("floor", "mod"):
        return node.graph.apply("sin", np.pi * stair_height(node))
    return border_test(node)

"""A circle as a point of a branch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from continuation.branch import Cell, Frozen, Point
from continuation.circles import fourier
from continuation.circles.collocation import Circle, Problem
from continuation.maps.angles import periods, wrapped
from continuation.maps.base import Map, state_names
from continuation.maps.observing import numeric_observables
from continuation.support.arrays import Array, read_only
from continuation.support.errors import InputError

_COLUMNS = ("rotation", "lyapunov", "error")
# So many points draw a circle. A labelled one has the finest grid's, to look smooth in a portrait.
_DRAWN_POINTS = 105


def column_names(observables: Iterable[str]) -> list[str]:
    """Of a branch of circles, beside its parameters, `unstable` and `label`."""
    return [*_COLUMNS, *(f"{end}_{name}" for name in observables for end in ("min", "max"))]


def check_names(problem: Problem, x: Array) -> None:
    for name in column_names(problem.map.observables(x, problem.parameters)):
        if name in problem.parameters:
            raise InputError(f"{name!r} names a column of a circle's rows. Rename the parameter.")


def point_of(
    problem: Problem, circle: Circle, exponents: Array, error: float, unstable: int, special: bool
) -> Point:
    """`exponents` are per step of the problem's map, which is a whole lap of a cycle."""
    count = max(len(circle), fourier.MOST if special else _DRAWN_POINTS)
    drawn, extents = zip(*(_drawn(*part, count) for part in _parts(problem, circle)), strict=True)
    columns = {name: np.concatenate([part[name] for part in drawn]) for name in drawn[0]}
    if len(drawn) > 1:
        columns["part"] = np.repeat(np.arange(1, len(drawn) + 1), len(drawn[0]["t"]))
    row: dict[str, Cell] = {
        "rotation": abs(circle.rotation - round(circle.rotation)) / len(drawn),
        "lyapunov": float(exponents[0]) / len(drawn) if len(exponents) else math.nan,
        "error": error,
    }
    for name in extents[0]:
        row[f"min_{name}"] = min(extent[name][0] for extent in extents)
        row[f"max_{name}"] = max(extent[name][1] for extent in extents)
    return Point(
        problem.handle,
        read_only(circle.point(0.0)),
        Frozen(circle.p),
        Frozen(row),
        read_only(np.exp(exponents).astype(complex)),
        unstable,
        varied=tuple(problem.vary),
        circle=Frozen({name: read_only(column) for name, column in columns.items()}),
        harmonics=read_only(np.append(circle.winding, circle.series)),
        angle=2 * math.pi * circle.rotation,
        sizes=read_only(problem.magnitudes),
    )


def _parts(problem: Problem, circle: Circle) -> Iterator[tuple[Map, Circle]]:
    """Each circle of a cycle with the map that acts on it, and with its angles in their windows."""
    stages = problem.map.capabilities.stages
    windings = np.split(circle.winding, len(stages))
    for stage, series, winding in zip(
        stages, np.split(circle.series, len(stages), axis=1), windings, strict=True
    ):
        series = np.vstack([wrapped(stage, series[0]), series[1:]])
        yield stage, replace(circle, series=series, winding=winding)


def _drawn(
    map: Map, circle: Circle, count: int
) -> tuple[dict[str, Array], dict[str, tuple[float, float]]]:
    """The columns of one closed curve, and the range of each numeric observable on it."""
    winds = circle.winding != 0

    def shown(x: Array) -> Array:
        """An angle that only swings is not wrapped, so that its curve stays in one piece."""
        return np.where(winds, wrapped(map, x.T).T, x) if winds.any() else x

    def observed(angle: float) -> Array:
        return np.concatenate(
            list(numeric_observables(map, shown(circle.point(angle))[None], circle.p).values())
        )

    points = shown(circle.points(count))
    columns = numeric_observables(map, points, circle.p)
    names, values = list(columns), np.column_stack(list(columns.values()))
    lows, highs = fourier.minima(values, observed), -fourier.minima(-values, lambda t: -observed(t))
    extents = dict(zip(names, zip(lows.tolist(), highs.tolist(), strict=True), strict=True))
    state = state_names(map, len(winds) - map.constraints)[: len(winds) - map.constraints]
    for name, period, goes_round in zip(state, periods(map, len(winds)), winds, strict=False):
        if goes_round and name in extents:
            low = float(map.angles_from.get(name, 0.0))
            extents[name] = low, low + float(period)
    columns |= {name: x for name, x in zip(state, points.T, strict=False) if name not in names}
    closed = {name: np.append(column, column[0]) for name, column in columns.items()}
    return {"t": np.append(fourier.grid(count), 1.0), **closed}, extents

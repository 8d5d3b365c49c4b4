"""A circle as a point of a branch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from continuation.branch import Cell, Frozen, Point
from continuation.circles.equations import fourier
from continuation.circles.equations.system import Circle, Family
from continuation.circles.equations.walls import least_values
from continuation.maps.angles import periods, wrapped
from continuation.maps.base import Map, state_names
from continuation.maps.cycle import Cycle
from continuation.support.arrays import Array, read_only
from continuation.support.errors import InputError

_OWN_COLUMNS = ("rotation", "lyapunov", "error")
# Enough points to find a circle's extent; and, at a special point, for its portrait to look smooth
# where it is run through fast.
_DRAWN_POINTS, _PORTRAIT_POINTS = 175, 1029


def column_names(observables: Iterable[str]) -> list[str]:
    """Of a branch of circles, beside its parameters, `unstable` and `label`."""
    return [*_OWN_COLUMNS, *(f"{end}_{name}" for name in observables for end in ("min", "max"))]


def check_names(family: Family, x: Array) -> None:
    for name in column_names(family.map.observables(x, family.parameters)):
        if name in family.parameters:
            raise InputError(f"{name!r} names a column of a circle's rows. Rename the parameter.")


def circles_in(map: Map) -> int:
    return len(map.stages) if isinstance(map, Cycle) else 1


def shown_rotation(family: Family, rotation: float) -> float:
    """Per iterate of the map itself, and whichever way round the circle is drawn."""
    return abs(rotation - round(rotation)) / circles_in(family.map)


def point_of(
    family: Family, circle: Circle, exponents: Array, error: float, unstable: int, special: bool
) -> Point:
    """`exponents` are per step of the family's map, which is a whole lap of a cycle."""
    count = max(len(circle.series), _PORTRAIT_POINTS if special else _DRAWN_POINTS)
    drawn, extents = zip(*(_drawn(*part, count) for part in _parts(family, circle)), strict=True)
    columns = {name: np.concatenate([part[name] for part in drawn]) for name in drawn[0]}
    if len(drawn) > 1:
        columns["part"] = np.repeat(np.arange(1, len(drawn) + 1), len(drawn[0]["t"]))
    row: dict[str, Cell] = {
        "rotation": shown_rotation(family, circle.rotation),
        "lyapunov": float(exponents[0]) / len(drawn) if len(exponents) else math.nan,
        "error": error,
    }
    for name in extents[0]:
        row[f"min_{name}"] = min(extent[name][0] for extent in extents)
        row[f"max_{name}"] = max(extent[name][1] for extent in extents)
    return Point(
        family.handle,
        read_only(circle.point(0.0)),
        Frozen(circle.p),
        Frozen(row),
        read_only(np.exp(exponents).astype(complex)),
        unstable,
        varied=tuple(family.vary),
        circle=Frozen({name: read_only(column) for name, column in columns.items()}),
        harmonics=read_only(np.append(circle.winding, circle.series)),
        angle=2 * math.pi * circle.rotation,
        sizes=read_only(family.magnitudes),
    )


def _parts(family: Family, circle: Circle) -> Iterator[tuple[Map, Circle]]:
    """Each circle of a cycle with the map that acts on it, and with its angles in their windows."""
    map = family.map
    stages = map.stages if isinstance(map, Cycle) else (map,)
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

    first = map.observables(circle.point(0.0), circle.p)
    names = [name for name, value in first.items() if not isinstance(value, str)]

    def observed(x: Array) -> Array:
        values = map.observables(x, circle.p)
        return np.array([values[name] for name in names], dtype=float)

    points = shown(circle.points(count))
    is_plain = type(map).observables is Map.observables
    values = points[:, : len(names)] if is_plain else np.array([observed(x) for x in points])
    lows, highs = (
        least_values(values, lambda angle: observed(shown(circle.point(angle))), sign).tolist()
        for sign in (1.0, -1.0)
    )
    extents = dict(zip(names, zip(lows, highs, strict=True), strict=True))
    state = state_names(map, len(winds) - map.constraints)[: len(winds) - map.constraints]
    for name, period, goes_round in zip(state, periods(map, len(winds)), winds, strict=False):
        if goes_round and name in extents:
            low = float(map.angles_from.get(name, 0.0))
            extents[name] = low, low + float(period)
    columns = {**dict(zip(names, values.T, strict=True))}
    columns |= {name: own for name, own in zip(state, points.T, strict=False) if name not in names}
    closed = {name: np.append(column, column[0]) for name, column in columns.items()}
    return {"t": np.append(fourier.grid(count), 1.0), **closed}, extents

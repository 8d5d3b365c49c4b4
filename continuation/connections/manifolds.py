"""`manifold`: the arms of a saddle's manifolds, and their crossings, as a table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from continuation.branch import Frozen, Point
from continuation.connections.growing import crossings
from continuation.connections.growing.contours import PlanarMap, planar_box
from continuation.connections.growing.polygons import Arm
from continuation.connections.growing.preimages import has_other_preimages, preimages
from continuation.connections.growing.tangle import SaddlePair, Tangle
from continuation.connections.results import (
    ConnectingPoint,
    Link,
    Manifold,
    columns_of,
    ranges_of,
    renamed,
    table_of,
)
from continuation.connections.saddles import Saddle
from continuation.connections.steps import Steps
from continuation.maps.recipes import MapHandle
from continuation.maps.scales import with_natural_sizes
from continuation.periodic.searching.box import Box
from continuation.solver.ends import worded
from continuation.solver.tolerances import CONVERGED, SAME_POINT, SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.checks import number
from continuation.support.errors import ComputationError, InputError
from continuation.support.precision import VANISHED
from continuation.support.threads import few_blas_threads


def manifold(
    source: Point,
    to: Point | None = None,
    *,
    length: float | None = None,
    box: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    name: str = "",
) -> Manifold:
    """Grow the unstable and stable manifolds of a saddle, and find where they cross.

    Parameters
    ----------
    source
        A saddle fixed point or cycle on a branch, such as ``branch["UZ1"]``. Its unstable manifold
        is drawn, if that is a curve.
    to : optional
        The saddle whose stable manifold is drawn, if that is a curve. It belongs to the same map
        at the same parameters. By default it is `source`.
    length : optional
        The length of each arm, in the units of the state. By default it is enough to show the
        first crossings.
    box : optional
        For a planar map, the range of each state variable. The stable side then has all its
        preimages within the box, which a map with no inverse needs for the whole edge of a basin.
    name : optional
        The name of the result, for tables and legends.

    Returns
    -------
    Manifold
        A table of the arms. Its special points HOM1, HOM2, ... or HET1, ... are the crossings,
        and `follow` takes it or one of them to a tangency.

    Raises
    ------
    InputError
        If a point is no saddle, or neither manifold is a curve.
    ComputationError
        If the arms cannot be computed.

    Examples
    --------
    >>> import continuation as ct
    >>> henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
    >>> branch = ct.follow(henon, {"a": 1.3}, {"a": (1.3, 1.4)}, start=[0.6, 0.2], at={"a": 1.4})
    >>> ct.manifold(branch["UZ1"], length=2)["HOM1"].state.round(6).tolist()
    [0.338853, -0.255113]
    """
    length = checked_length(length)
    with np.errstate(all="ignore"), few_blas_threads():
        try:
            saddles = _saddles_of(source, to)
            region = None if box is None else planar_box(saddles[0].steps.map, box)
            pair = SaddlePair(*saddles)
            tangle = Tangle(pair, length).complete() if length else pair.first_tangle()
            return _table(tangle, region, name)
        except ArithmeticError as error:
            raise ComputationError(f"The manifolds cannot be computed: {error}.") from error


def checked_length(length: object) -> float | None:
    if length is not None and not number(length, "`length`") > 0:
        raise InputError(f"`length` must be positive, not {length!r}.")
    return None if length is None else number(length, "`length`")


def _saddles_of(source: Point, to: Point | None) -> tuple[Saddle, Saddle]:
    """The second is the first itself if both are the same orbit."""
    given = [_point(source, "from"), *([] if to is None else [_point(to, "to")])]
    p = dict(given[0].parameters)
    maps, cycles = zip(*(x.map.unrolled(np.array(x.state), p) for x in given), strict=True)
    map, known = maps[0], np.array(cycles[0])
    map.retrace()
    if len(given) == 2:
        _require_same_system(given, MapHandle(map), MapHandle(maps[1]))
        known = np.concatenate([known, cycles[1]])
    n = known.shape[1] - map.constraints
    sizes = np.max([map.sizes(x, p) for x in known], axis=0)
    sizes = with_natural_sizes(map, known[0], p, sizes)[:n]
    for point in given:
        sizes = np.maximum(sizes, point.sizes[:n] if len(point.sizes) >= n else 0.0)
    sizes = np.where(sizes > VANISHED, sizes, sizes.max() if sizes.max() > VANISHED else 1.0)
    steps = Steps(map, known, p, sizes)
    saddles = [
        _saddle(steps, np.array(cycle)[:: map.repeats_after, :n], point)
        for cycle, point in zip(cycles, given, strict=True)
    ]
    first, second = saddles[0], saddles[-1]
    apart = np.abs(steps.between(first.points, second.points[0]) / sizes).max(axis=1)
    second = first if apart.min() < SINGULAR_RADIUS else second
    if first.dimension("unstable") > 1 and second.dimension("stable") > 1:
        raise InputError(
            f"The unstable manifold has {first.dimension('unstable')} dimensions, and the stable "
            f"one {second.dimension('stable')}. One of them must be a curve."
        )
    return first, second


def _point(point: object, key: str) -> Point:
    if not isinstance(point, Point) or isinstance(point, ConnectingPoint) or point.circle:
        raise InputError(
            f"`{key}` must be a saddle fixed point or cycle on a branch, such as its point UZ1. "
            "Ask for one with `at`."
        )
    return point


def _require_same_system(given: list[Point], one: MapHandle, other: MapHandle) -> None:
    first, second = (point.parameters for point in given)
    if not one.same_map(other) or first.keys() != second.keys():
        raise InputError("`from` and `to` must be orbits of the same map.")
    for name, value in first.items():
        if abs(value - second[name]) > SAME_POINT * max(abs(value), abs(second[name])):
            raise InputError(
                f"`from` has {name} = {value:.10g}, but `to` has {name} = {second[name]:.10g}. "
                "Ask both branches for the same value with `at`."
            )


def _saddle(steps: Steps, points: Array, point: Point) -> Saddle:
    name, p = point.label or "The point", dict(point.parameters)
    moved = steps.between(np.roll(points, -1, axis=0), steps.images(points, p)) / steps.sizes
    if point.converged and not largest(moved) < math.sqrt(CONVERGED):
        raise InputError(
            f"{name} is no fixed point or cycle within the boundaries of its map. If the map's "
            "code has changed, compute its branch again."
        )
    moduli = np.abs(point.multipliers)
    listed = ", ".join(f"{modulus:.6g}" for modulus in sorted(moduli, reverse=True)[:6])
    if (np.abs(moduli - 1) < SINGULAR_RADIUS).any():
        raise InputError(
            f"{name} is no saddle: it has a multiplier on the unit circle (moduli {listed}). "
            "Choose a point away from the bifurcation, with `at`."
        )
    saddle = Saddle.near(steps, points, p)
    if not 0 < saddle.unstable < steps.dimension:
        raise InputError(
            f"{name} is no saddle: it {'repels' if saddle.unstable else 'attracts'} in every "
            f"direction (moduli {listed}). Choose a point with multipliers on both sides of 1."
        )
    return saddle


def _table(tangle: Tangle, box: Box | None, name: str) -> Manifold:
    pair, stable = tangle.pair, tangle.arms.get("stable")
    steps, p, handle = pair.steps, pair.source.p, MapHandle(pair.steps.map)
    drawn = [arm for arms in tangle.arms.values() for arm in sorted(arms, key=lambda a: a.number)]
    remarks = list(_remarks(tangle, drawn))
    if stable and box:
        drawn += preimages(plane := PlanarMap(steps, p, box), stable)
        remarks += plane.remarks.values()
    elif stable and has_other_preimages(stable, drawn):
        remarks.append(worded("preimages_left_out", planar=steps.dimension == 2))
    counts = [len(arm.states) for arm in drawn]
    labels = {
        "side": np.repeat([arm.side for arm in drawn], counts),
        "arm": np.repeat([arm.number for arm in drawn], counts),
        "length": np.concatenate([arm.lengths for arm in drawn]),
    }
    cycles = [saddle.points for saddle in dict.fromkeys(pair.saddles.values())]
    saddles = columns_of(steps, np.concatenate(cycles), p)
    # The main observable and the next one are what a simulation of the map shows.
    names, main = list(saddles), steps.map.main_observable
    first, second = list(renamed(saddles, labels))[
        names.index(main) if main in names[:-1] else 0 :
    ][:2]
    return Manifold(
        name,
        table_of(steps, p, [arm.states for arm in drawn], **labels),
        dict(steps.map.axis_labels),
        special_points=_points(tangle, handle),
        remarks=tuple(remarks),
        handle=handle,
        parameters=Frozen(p),
        saddles=renamed(saddles, labels),
        axes=(first, second),
        periods=renamed(steps.map.angles, labels),
        ends=Link.of(pair.ends),
        box=renamed(ranges_of(box, steps), labels) if box else None,
        coincide=tangle.coincide,
        near_misses=tuple(map(Link.of, tangle.near_misses())),
    )


def _points(tangle: Tangle, handle: MapHandle) -> tuple[Point, ...]:
    nearest = sorted(tangle.crossings, key=lambda crossing: max(crossing.lengths))[
        : crossings.MOST_CONNECTIONS
    ]
    type = "HOM" if tangle.pair.target is tangle.pair.source else "HET"
    angles = {local: crossings.angles(local)[0] for local in {x.local for x in nearest}}
    return tuple(
        replace(
            ConnectingPoint.of(replace(crossing.local.orbit, mark=crossing.index), handle),
            type=type,
            label=f"{type}{count}",
            angle=float(angles[crossing.local][crossing.index]),
            converged=crossing.local.error < CONVERGED,
        )
        for count, crossing in enumerate(sorted(nearest, key=lambda crossing: crossing.lengths), 1)
    )


def _remarks(tangle: Tangle, drawn: Sequence[Arm]) -> Iterator[str]:
    pair = tangle.pair
    for side, saddle in pair.saddles.items():
        if side not in pair.sides:
            yield worded("not_a_curve", side=side, dimension=saddle.dimension(side))
    for side, end in dict.fromkeys((arm.side, arm.end) for arm in drawn if arm.end):
        short = [arm for arm in drawn if (arm.side, arm.end) == (side, end)]
        numbers = ", ".join(str(arm.number) for arm in short)
        code = "arm_ends" if len(short) == 1 else "arms_end"
        yield worded(code, side=side, numbers=numbers, length=short[0].lengths[-1], why=worded(end))
    if not pair.may_cross:
        yield worded("not_isolated", source=pair.source.unstable, target=pair.target.unstable)
    elif tangle.coincide:
        yield worded("coincide")
    elif tangle.unsearched:
        yield worded("crossings_incomplete")
    elif tangle.partial or len(tangle.crossings) > crossings.MOST_CONNECTIONS:
        yield worded("more_crossings")

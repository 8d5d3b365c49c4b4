"""`manifold`: the arms of a saddle's manifolds, and their crossings, as a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from continuation.branch import Frozen, Point
from continuation.connections.growing import crossings
from continuation.connections.growing.arms import Arm
from continuation.connections.growing.tangle import MOST_CROSSINGS, Pair, Tangle
from continuation.connections.orbit import Orbit
from continuation.connections.results import (
    TOGETHER,
    ConnectingPoint,
    Link,
    Manifold,
    column_for,
    columns_of,
)
from continuation.connections.starts import saddles_of
from continuation.maps.recipes import MapHandle
from continuation.solver.tolerances import CONVERGED
from continuation.support.arrays import read_only
from continuation.support.checks import number
from continuation.support.errors import ComputationError, InputError
from continuation.support.threads import few_blas_threads


def manifold(
    source: Point, to: Point | None = None, *, length: float | None = None, name: str = ""
) -> Manifold:
    """The unstable manifold of a saddle, the stable manifold of `to`, and their crossings.

    `source` is a fixed point or cycle on a branch, such as branch["UZ1"]. `to` is one of the same
    map at the same parameters; by default, the same. A manifold is drawn if it is one-dimensional.
    `length` is that of each arm; by default, enough to show the first crossings.

    Raises InputError if the points are no saddles, or neither manifold is one-dimensional.
    """
    length = checked_length(length)
    with np.errstate(all="ignore"), few_blas_threads():
        try:
            pair = Pair(*saddles_of(source, to))
            return _table(Tangle(pair, length).complete() if length else pair.first_tangle(), name)
        except ArithmeticError as error:
            raise ComputationError(f"The manifolds cannot be computed: {error}.") from error


def checked_length(length: object) -> float | None:
    if length is not None and not number(length, "`length`") > 0:
        raise InputError(f"`length` must be positive, not {length!r}.")
    return None if length is None else number(length, "`length`")


def _table(tangle: Tangle, name: str) -> Manifold:
    pair = tangle.pair
    steps, p, handle = pair.steps, pair.source.p, MapHandle(pair.steps.map)
    drawn = [arm for own in tangle.arms.values() for arm in sorted(own, key=lambda a: a.number)]
    counts = [len(arm.states) for arm in drawn]
    state = columns_of(steps, np.concatenate([arm.states for arm in drawn]), p)
    columns = {
        "side": np.repeat([arm.side for arm in drawn], counts),
        "arm": np.repeat([arm.number for arm in drawn], counts),
        "length": np.concatenate([arm.lengths for arm in drawn]),
        **{column_for(key): values for key, values in state.items()},
    }
    cycles = [saddle.points for saddle in dict.fromkeys(pair.saddles.values())]
    saddles = columns_of(steps, np.concatenate(cycles), p)
    # The main observable and the next one are what a simulation of the map shows.
    names, main = list(state), steps.map.main_observable
    first = names.index(main) if main in names[:-1] else 0
    return Manifold(
        name,
        Frozen({key: read_only(values) for key, values in columns.items()}),
        dict(steps.map.axis_labels),
        special_points=_points(tangle, handle),
        remarks=tuple(_remarks(tangle, drawn)),
        handle=handle,
        parameters=Frozen(p),
        saddles=Frozen({column_for(key): values for key, values in saddles.items()}),
        axes=(column_for(names[first]), column_for(names[first + 1])),
        periods=Frozen({column_for(key): period for key, period in steps.map.angles.items()}),
        ends=Link.of(Orbit(pair.source, pair.target, pair.source.points[:1], pair.units)),
        near_misses=tuple(map(Link.of, tangle.near_misses())),
    )


def _points(tangle: Tangle, handle: MapHandle) -> tuple[Point, ...]:
    nearest = sorted(tangle.crossings, key=lambda own: max(own.lengths))[:MOST_CROSSINGS]
    type = "HOM" if tangle.pair.target is tangle.pair.source else "HET"
    angles = {sheet: crossings.angles(sheet)[0] for sheet in {own.sheet for own in nearest}}
    return tuple(
        replace(
            ConnectingPoint.of(replace(crossing.sheet.orbit, mark=crossing.index), handle),
            type=type,
            label=f"{type}{count}",
            angle=float(angles[crossing.sheet][crossing.index]),
            converged=crossing.sheet.error < CONVERGED,
        )
        for count, crossing in enumerate(sorted(nearest, key=lambda own: own.lengths), 1)
    )


def _remarks(tangle: Tangle, drawn: Sequence[Arm]) -> Iterator[str]:
    pair = tangle.pair
    for side, saddle in pair.saddles.items():
        if side not in pair.sides:
            yield f"the {side} manifold has {saddle.dimension(side)} dimensions, and is not drawn"
    short: dict[tuple[str, str], list[Arm]] = {}
    for arm in drawn:
        if arm.end:
            short.setdefault((arm.side, arm.end), []).append(arm)
    for (kind, end), own in short.items():
        numbers = ", ".join(str(arm.number) for arm in own)
        if len(own) == 1:
            yield f"{kind} arm {numbers} ends at length {own[0].lengths[-1]:.6g}: {end}"
        else:
            yield f"each of the {kind} arms {numbers} ends early: {end}"
    if not pair.may_cross:
        yield (
            f"no crossing is sought: the saddles have {pair.source.unstable} and "
            f"{pair.target.unstable} unstable multipliers, so none would be isolated"
        )
    elif not tangle.crossings and any(sweep.arrives for sweep in tangle.sweeps):
        yield TOGETHER
    elif tangle.partial or len(tangle.crossings) > MOST_CROSSINGS:
        yield "there are more crossings than are listed; a shorter `length` lists them all"

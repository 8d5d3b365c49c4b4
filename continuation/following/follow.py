"""The one verb."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from continuation.branch import Branch, Point
from continuation.maps import request
from continuation.maps.base import Map, OnMap, own_start
from continuation.maps.derivatives import Function, evaluate
from continuation.maps.function import as_map
from continuation.orbits.searching.guess import find_cycle
from continuation.orbits.switching import routes
from continuation.orbits.tracing import Route, Tracer
from continuation.outcome import Simulation
from continuation.solver.settings import Settings
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import whole
from continuation.support.errors import ComputationError, InputError, suggestion
from continuation.support.threads import few_blas_threads

# The map moves a stored point by less than this share of its size, unless its code has changed.
_STILL_FIXED = 1e-4
# A variable that Newton's method took below this share of its guess is zero at the fixed point.
_FELL_TO_ZERO = 1e-9


def follow(
    source: Map | Function | Point | Simulation,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    start: Sequence[float] | Array | float | None = None,
    state: Sequence[str] | None = None,
    at: Mapping[str, Sequence[float] | float] | None = None,
    iterate: int = 1,
    name: str = "",
    progress: Callable[[], object] | None = None,
    **settings: Any,
) -> Branch:
    """Follow a branch until it leaves the range or ends, and find its special points.

    `source` is a map or a function f(x, p), with its `parameters`, a guess `start` unless it has
    its own, and optionally the names of its `state`. Or it is a special point: one varied
    parameter then gives the branch born there, and two give the point's own curve. A simulation
    that found a periodic orbit gives that orbit's branch.

    `vary` holds each range, `at` the values at which exact points (UZ) are wanted, and `iterate`
    the length of the cycle. `progress` is called once per point. `settings` are max_step,
    min_step, tolerance and max_points.

    Raises InputError for a wrong request, and ComputationError if there is no start. Numerical
    trouble on the way only ends the branch; see `Branch.ends`. Any other exception, Ctrl-C too,
    passes through and carries what was computed as its attribute `branch`.
    """
    given = {"start": start, "state": state, "at": at, "iterate": iterate, **settings}
    (branch,) = finished(branches(source, parameters, vary, name=name, progress=progress, **given))
    return branch


def finished(found: Iterator[Branch]) -> Iterator[Branch]:
    """For Python callers, a branch that was cut short becomes the exception's `branch`."""
    for branch in found:
        if any(end.reason == "interrupted" for end in branch.ends):
            try:
                next(found, None)
            except BaseException as error:
                error.branch = branch  # type: ignore[attr-defined]
                raise
        yield branch


def branches(
    source: Map | Function | Point | Simulation,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    start: Sequence[float] | Array | float | None = None,
    state: Sequence[str] | None = None,
    at: Mapping[str, Sequence[float] | float] | None = None,
    iterate: int = 1,
    name: str = "",
    progress: Callable[[], object] | None = None,
    **settings: Any,
) -> Iterator[Branch]:
    """`follow` as an iterator. A branch that an exception cuts short is yielded before it."""
    known = [field.name for field in fields(Settings)]
    for key in settings.keys() - known:
        hint = suggestion(key, [*known, "start", "state", "at", "iterate"])
        hint = "Pass the branch to `descendants`." if key == "depth" else hint
        raise InputError(f"`follow` has no option {key!r}. {hint}")
    options = Settings(**settings)
    with np.errstate(all="ignore"), few_blas_threads():
        try:
            if isinstance(source, Point | Simulation):
                if parameters or start is not None or iterate != 1:
                    raise InputError(
                        "A branch that starts from a point takes its parameters, state and "
                        "period from there: drop `parameters`, `start` and `iterate`, and give "
                        "the range as `vary=`."
                    )
                route = _from_point(source, vary or {})
            else:
                route = _from_map(
                    as_map(source, state), parameters or {}, vary or {}, start, iterate
                )
        except ArithmeticError as error:
            raise ComputationError(f"The branch cannot start: {error}.") from error
    system = route.departure.system
    targets = request.checked_targets(system.map, at, system.vary)
    tracer = Tracer(route, system.vary, targets, options, progress)
    try:
        with np.errstate(all="ignore"), few_blas_threads():
            tracer.trace()
    finally:
        if tracer.has_points:
            with np.errstate(all="ignore"):
                branch = tracer.branch(name)
            yield branch


def _from_point(source: Point | Simulation, vary: Mapping[str, Any]) -> Route:
    point = source if isinstance(source, Point) else source.point
    if point is None:
        assert isinstance(source, Simulation)
        raise ComputationError(
            f"The simulation found no periodic orbit to start from: it is {source.kind}."
        )
    ranges = request.checked_ranges(point.map, vary, point.parameters)
    request.check_domain(point.map, point.parameters, ranges)
    request.check_inside(point.parameters, ranges)
    _require_same_map(point)
    return routes.from_point(point, ranges)


def _require_same_map(point: Point) -> None:
    map, x = point.map, np.array(point.state)
    if len(point.sizes) == len(x):
        free = len(x) - map.constraints
        moved = np.abs(evaluate(map, x, point.parameters) - x)[:free]
        if point.converged and (moved > _STILL_FIXED * point.sizes[:free]).any():
            raise InputError(
                f"{point.label} is no fixed point of its map, whose code must have changed since. "
                "Compute its branch again."
            )


def _from_map(
    map: Map, parameters: Mapping[str, Any], vary: Mapping[str, Any], start: Any, iterate: int
) -> Route:
    p, ranges, x = checked_request(map, parameters, vary, start, iterate)
    guess = own_start(map, p) if x is None else OnMap(map, x)
    request.check_unknowns(len(guess.state), int(iterate))
    found = find_cycle(guess, p, int(iterate))
    request.check_observables(*found, p)
    # The guess tells the size of a variable that is zero at the fixed point.
    hint = np.resize(guess.state, len(found.state)) if not guess.map.constraints else None
    if hint is not None:
        hint = np.where(np.abs(found.state) < _FELL_TO_ZERO * np.abs(hint), hint, 0.0)
    return routes.from_fixed_point(found, p, ranges, hint)


def checked_request(
    map: Map, parameters: Mapping[str, Any], vary: Mapping[str, Any], start: Any, iterate: int
) -> tuple[dict[str, float], Ranges, Array | None]:
    """The parameters, ranges and guess of a branch that has no `from`."""
    iterate = whole(iterate, "`iterate`", 1, limits.ITERATE)
    ranges = request.checked_ranges(map, vary, parameters or None)
    if len(ranges) == 2:
        raise InputError(
            "Two parameters can be varied only from a special point. Follow a branch in one "
            "parameter first, and start from one of its points."
        )
    p = request.checked_parameters(map, parameters, {k: low for k, (low, _) in ranges.items()})
    request.check_domain(map, p, ranges)
    request.check_inside(p, ranges)
    request.check_unknowns(len(map.state), iterate)
    if start is None and type(map).start is Map.start:
        own_start(map, p)
    return p, ranges, None if start is None else request.checked_start(map, start, iterate)

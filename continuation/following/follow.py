"""The one verb."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from continuation.branch import Point
from continuation.connections.results import Manifold
from continuation.extensions import in_turn
from continuation.following import request as requests
from continuation.following.family import Branches, finished
from continuation.following.request import Options, settings_of
from continuation.following.ways import followed, gives_several
from continuation.maps.base import Map
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.outcome import Simulation
from continuation.support.arrays import Array
from continuation.support.errors import InputError


def follow(
    source: Map | Function | Point | Simulation | Manifold,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    start: Sequence[float] | Array | float | None = None,
    state: Sequence[str] | None = None,
    at: Mapping[str, Sequence[float] | float] | None = None,
    iterate: int = 1,
    name: str = "",
    progress: Callable[[], object] | None = None,
    box: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    depth: int = 0,
    tongues: Sequence[str] | int | None = None,
    **settings: Any,
) -> Any:
    """Follow a branch until it leaves the range or ends, and find its special points.

    `source` is a map or a function f(x, p), with its `parameters`, a guess `start` or a `box` to
    search, and optionally the names of its `state`. One varied parameter then gives the orbit's
    branch, and two give its bifurcation curves. Or `source` is a special point: one varied
    parameter then gives the branch born there, and two give the point's own curve. A simulation
    that found a periodic orbit gives that orbit's branch, and a quasiperiodic one its circle's.
    A pair of manifolds, or a crossing of theirs, gives the connecting orbit's.

    `vary` holds each range, `at` the values at which exact points (UZ) are wanted, `iterate` the
    length of the cycle, and `depth` how many generations of further branches to add. `progress`
    is called once per point. `settings` are max_step, min_step, tolerance and max_points.

    Gives a `Branch`. A request that can have several gives `Branches`, however many it has: one
    with `box`, `depth` or `tongues`, two parameters from a map, `iterate` from a border collision,
    a codimension-2 point, or a point at which several multipliers cross.

    Raises InputError for a wrong request, and ComputationError if there is no start. Numerical
    trouble on the way only ends the branch; see `Branch.ends`. Any other exception, Ctrl-C too,
    passes through and carries the last branch so far as its attribute `branch`, and all of them
    as `branches`.
    """
    options = Options(vary or {}, at, start, box, iterate, depth, tongues, settings_of(settings))
    if isinstance(source, Point | Simulation | Manifold):
        if parameters or start is not None or box is not None:
            raise InputError(
                "A branch that starts from a point takes its parameters, state and "
                "period from there: drop `parameters`, `start` and `box`, and give "
                "the range as `vary=`."
            )
        origin = source.point or source if isinstance(source, Simulation) else source
        map = origin.handle.get()
        request = requests.from_point(map, origin.parameters, options)
    else:
        source = map = as_map(source, state or (list(box) if isinstance(box, Mapping) else None))
        request = requests.from_map(map, parameters or {}, options)
    map.retrace()
    request = replace(request, name=name, progress=progress)
    found = Branches(finished(followed(source, request, in_turn)))
    return found if gives_several(source, request) else found[0]

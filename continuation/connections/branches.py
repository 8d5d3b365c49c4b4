"""Branches that start from a crossing or a tangency, and the search for the nearest tangency.

The search walks from the listed crossings. Failing that, it closes each near miss of the manifolds
by changing the parameter, and slides the orbit to the tip of its lobe.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation.branch import Branch, End, Point
from continuation.connections.bvp import connected
from continuation.connections.curves import CrossingCurve, OrbitRequest, TangencyCurve
from continuation.connections.growing.tangle import SaddlePair
from continuation.connections.orbit import OrbitSegment
from continuation.connections.results import ConnectingPoint, Manifold
from continuation.connections.steps import Steps, Values
from continuation.connections.tangency import SMALL_SLIDE, Lobe
from continuation.periodic.rows import points_and_ends
from continuation.solver.curve import Start
from continuation.solver.ends import worded
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SAME_POINT, SINGULAR_RADIUS
from continuation.solver.walk import Walk
from continuation.support.arrays import Ranges
from continuation.support.errors import ComputationError, InputError
from continuation.support.progress import counted

Progress = Callable[[], object] | None

# In seeking a tangency, so many orbits are walked from that did not lead straight to one.
_MOST_WALKED = 4


def connection_branches(
    source: ConnectingPoint | Manifold,
    vary: Ranges,
    at: Mapping[str, Sequence[float]],
    settings: Settings,
    name: str,
    progress: Progress,
) -> Iterator[Branch]:
    """The one branch. If an exception cuts it short, it is yielded before that passes on."""
    # Where an orbit meets a boundary or a kink, shorter steps than this only cost time.
    shortest = max(settings.min_step, min(SAME_POINT, settings.max_step / 2))
    request = OrbitRequest(vary, at, replace(settings, min_step=shortest), source.handle)
    source.handle.get().retrace()
    found: list[Branch] = []
    try:
        if isinstance(source, Manifold):
            found.append(_sought(source, request, progress))
        else:
            _walk(_from_point(source, request), request, source.parameters, progress, found)
    except ArithmeticError as error:
        raise ComputationError(f"The branch cannot start: {error}.") from error
    finally:
        yield from (replace(branch, name=name) for branch in found)


def _orbit_of(point: Point) -> OrbitSegment:
    if not isinstance(point, ConnectingPoint) or point.link is None:
        raise InputError("A branch can start only from a labelled point of a connecting orbit.")
    return point.link.orbit(point.handle, point.parameters).rescaled()


def _from_point(point: ConnectingPoint, request: OrbitRequest) -> Start | Branch:
    orbit, vary = _orbit_of(point), request.vary
    free = next(name for name in (*point.varied, *vary) if name in vary)
    if len(vary) == 1:
        if point.touching:
            return _through(Lobe.near(orbit, vary, free).tip(), request)
        return CrossingCurve.start(connected(orbit, vary), request)
    if not point.touching:
        raise InputError(
            f"The manifolds do not touch smoothly at {point.label}, so it has no curve in two "
            "parameters. Follow a crossing in one parameter, and start from a tangency (TAN)."
        )
    return TangencyCurve.start(orbit, request, free)


def _through(tip: Lobe, request: OrbitRequest) -> Start | Branch:
    """The walk through a tangency; or that alone, if rounding hides the rest of its branch."""
    if tip.gradient is not None:
        return CrossingCurve.start(tip.slid(SMALL_SLIDE / max(tip.frequency, 1.0)).local, request)
    orbit = replace(tip.local.orbit, mark=tip.local.orbit.farthest)
    point = ConnectingPoint.of(orbit, request.handle).as_tangency(hidden=True)
    point = replace(point, type="TAN", label="TAN1", converged=tip.is_sharp)
    return _branch([point], (End("closed"),) * 2, orbit.steps, request.vary)


def _walk(
    start: Start | Branch, request: OrbitRequest, p: Values, progress: Progress, found: list[Branch]
) -> None:
    """Add the branch to those `found`, also if an exception cuts it short."""
    if isinstance(start, Branch):
        found.append(start)
        return
    walk, steps = Walk(start, progress=progress), start.node.local.orbit.steps
    try:
        walk.run()
    finally:
        if walk.halves:
            points, ends = points_and_ends(walk, request.vary, born=False)
            branch = _branch(_nearest_first(points, request.vary, p), ends, steps, request.vary)
            if isinstance(start.curve, TangencyCurve):
                hidden = [s.start.node.local.lobe.gradient is None for s in walk.segments]
                code = "tangencies_merged" if all(hidden) else "tangencies_part"
                branch = replace(branch, curve="TAN", remarks=(worded(code),) * any(hidden))
            found.append(branch)


def _nearest_first(points: Sequence[Point], vary: Ranges, start: Values) -> list[Point]:
    """Tangencies are numbered by their distance from the parameter's value at the start."""
    name, changed = next(iter(vary)), dict[Point, Point]()
    found = [x for x in points if isinstance(x, ConnectingPoint) and x.type == "TAN"]
    for k, x in enumerate(sorted(found, key=lambda x: abs(x.parameters[name] - start[name])), 1):
        changed[x] = replace(x, label=f"TAN{k}", touching="touch_at_corner" not in x.codes)
    return [changed.get(point, point) for point in points]


def _branch(points: Sequence[Point], ends: tuple[End, End], steps: Steps, vary: Ranges) -> Branch:
    return Branch(
        "",
        dict(vary),
        tuple(replace(point, varied=tuple(vary)) for point in points),
        ends,
        derivatives="exact" if steps.batch.exact else "finite differences",
        axis_labels=dict(steps.map.axis_labels),
        main_observable=steps.map.main_observable or steps.names[0],
        boundary_types=dict(steps.map.boundary_types),
    )


class _Closure(NamedTuple):
    """A near miss that a change of the parameter has turned into a connecting orbit."""

    value: float
    start: Start | Branch
    #: False if the orbit led to no tangency, as one next to a corner does not.
    is_tip: bool


def _sought(manifold: Manifold, request: OrbitRequest, progress: Progress) -> Branch:
    """Of the branches that the crossings and near misses lead to, that of the nearest tangency."""
    if len(request.vary) > 1:
        raise InputError(
            "A tangency is sought in one parameter. Then start from its TAN point, to vary two."
        )
    ((name, (low, high)),) = request.vary.items()
    p, orbits, found = manifold.parameters, list[OrbitSegment](), list[Branch]()
    for orbit in map(_orbit_of, manifold.special_points):
        if not any(other.is_like(orbit, SINGULAR_RADIUS) for other in orbits):
            with suppress(ArithmeticError):
                start = CrossingCurve.start(connected(orbit, request.vary), request)
                _walk(start, request, p, progress, found)
            if len(orbits := [*orbits, orbit]) == _MOST_WALKED:
                break
    # Once the manifolds cross, near misses lead to tangencies everywhere.
    closures = [] if any("TAN1" in branch for branch in found) else _closures(manifold, request)
    inside = [closure for closure in closures if low <= closure.value <= high]
    tips, others = ([c for c in inside if c.is_tip == is_tip] for is_tip in (True, False))
    for closure in tips[:1] + others[:_MOST_WALKED]:
        _walk(closure.start, request, p, progress, found)
    if touched := [branch for branch in found if "TAN1" in branch]:
        best = min(touched, key=lambda branch: abs(branch["TAN1"].parameters[name] - p[name]))
        return replace(best, remarks=(worded("cross_already"),) if orbits else ())
    advice = "Start from a manifold at other parameter values, or with a greater `length`."
    if beyond := [closure.value for closure in closures if closure.is_tip]:
        advice = f"There is one at {name} = {beyond[0]:.10g}: widen the range."
    elif manifold.coincide:
        advice = f"They coincide, and {name} does not part them."
    raise ComputationError(
        f"No tangency of the manifolds was found for {name} from {low:g} to {high:g}. {advice}"
    )


def _closures(manifold: Manifold, request: OrbitRequest) -> list[_Closure]:
    """Of the manifold's near misses, and of those at other parameter values; the nearest first."""
    ((name, (low, high)),) = request.vary.items()
    p, found = manifold.parameters, list[_Closure]()

    def close(rough: Sequence[OrbitSegment]) -> None:
        for orbit in counted(rough):
            with suppress(ArithmeticError):
                orbit = connected(orbit, request.vary, name).orbit.rescaled()
                lobe = Lobe.near(orbit, request.vary, name)
                if lobe.local.error < orbit.steps.largest_error:
                    start = CrossingCurve.start(lobe.local, request)
                    found.append(_Closure(lobe.local.u.item(-1), start, False))
                    tip = lobe.tip()
                    found[-1] = _Closure(tip.local.u.item(-1), _through(tip, request), True)
        found.sort(key=lambda closure: abs(closure.value - p[name]))

    def look(way: float) -> None:
        saddles = list(dict.fromkeys(manifold.ends.orbit(manifold.handle, p).saddles.values()))
        count = math.ceil(abs(way) / (high - low) / request.settings.max_step)
        with suppress(ArithmeticError):
            for value in (p[name] + np.linspace(0, way, count + 1)[1:]).tolist():
                saddles = [saddle.moved({**p, name: value}, {}) for saddle in saddles]
            close(SaddlePair(saddles[0], saddles[-1]).near_misses())

    close([link.orbit(manifold.handle, p) for link in manifold.near_misses])
    if manifold.special_points or manifold.coincide:
        return found
    ways = {thirds / 3 * (end - p[name]) for thirds in (1, 2, 3) for end in (low, high)}
    for way in sorted(ways - {0.0}, key=abs):
        if not any(low <= closure.value <= high for closure in found):
            look(way)
    way = math.inf
    while tip := next((c for c in found if c.is_tip and low <= c.value <= high), None):
        # Where rounding hides the lobes, there is no tip for a near miss to have passed by.
        is_nearer = abs(tip.value - p[name]) < abs(way) - SAME_POINT * (high - low)
        if isinstance(tip.start, Branch) or not is_nearer:
            break
        # A nearer tangency shows as a near miss one step short of this one.
        way = tip.value - p[name]
        look(way - math.copysign(min(request.settings.max_step * (high - low), abs(way) / 2), way))
    return found

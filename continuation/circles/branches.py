"""Following a branch of invariant circles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from continuation.branch import Branch, Point
from continuation.circles import resonances
from continuation.circles.collocation import CircleNode, Problem, circle_of
from continuation.circles.curve import CircleCurve, CircleRequest
from continuation.circles.rows import check_names
from continuation.circles.starts import from_birth, from_circle, from_simulation, newborn
from continuation.maps.base import state_names
from continuation.outcome import Simulation
from continuation.periodic.points.kinds import NoOtherBranch
from continuation.periodic.rows import points_and_ends
from continuation.solver.curve import Start
from continuation.solver.ends import worded
from continuation.solver.settings import Settings
from continuation.solver.walk import Walk
from continuation.support.arrays import Ranges
from continuation.support.errors import ComputationError, InputError


def follow_circles(
    source: Point | Simulation,
    vary: Ranges,
    at: Mapping[str, Sequence[float]],
    settings: Settings,
    name: str = "",
    progress: Callable[[], object] | None = None,
) -> Iterator[Branch]:
    """Yields the branch; if it is cut short by an exception, what there is of it, and raises."""
    try:
        node = _first_node(source, vary, at)
    except ArithmeticError as error:
        raise ComputationError(f"No circle was found to start from: {error}.") from error
    problem = node.local.problem
    check_names(problem, node.local.circle.point(0.0))
    request = CircleRequest(at, settings)
    # The first step about doubles a newborn circle.
    start = Start(CircleCurve(request, node), node, min(newborn(problem), settings.max_step))
    walk = Walk(start, isinstance(source, Simulation) or bool(source.circle), progress)
    try:
        walk.run()
    finally:
        if walk.halves:
            yield _branch(walk, problem, request, name)


def _first_node(
    source: Point | Simulation, vary: Ranges, at: Mapping[str, Sequence[float]]
) -> CircleNode:
    if len(vary) != 1:
        raise InputError(
            "An invariant circle is followed in one parameter. For several values of a second, "
            "give that parameter a list of values."
        )
    if isinstance(source, Simulation):
        return from_simulation(source, vary)
    if not source.circle:
        return from_birth(source, vary, at)
    if source.type not in ("", "UZ"):
        raise NoOtherBranch(
            f"{source.label} is a bifurcation of an invariant circle, and what is born there "
            "cannot be followed from it. Start from a UZ point, or from a simulation beyond it."
        )
    return from_circle(source, vary)


def _branch(walk: Walk, problem: Problem, request: CircleRequest, name: str) -> Branch:
    remarks = [worded("tongues", tongues=", ".join(request.tongues))] if request.tongues else []
    remarks += [remark for segment in walk.segments for remark in segment.log.remarks]
    remarks += _drop_unresolved(walk, problem)
    points, ends = points_and_ends(walk, problem.vary, born=True)
    if rows := sum(math.isnan(abs(x)) for point in points for x in point.multipliers[:1]):
        remarks.append(worded("exponents_unresolved", rows=rows))
    map = problem.map
    return Branch(
        name,
        dict(problem.vary),
        points,
        ends,
        derivatives="exact" if map.derivatives.exact else "finite differences",
        axis_labels=dict(map.axis_labels),
        main_observable=map.main_observable or _main_observable(problem, points[0]),
        boundary_types=dict(map.boundary_types),
        remarks=tuple(remarks),
    )


def _main_observable(problem: Problem, point: Point) -> str:
    """The first observable whose extent says something, as that of an angle that winds does not."""
    names = state_names(problem.map, problem.dimension)
    winding = {name for name, turns in zip(names, problem.winding, strict=False) if turns}
    extents = (k.removeprefix("min_") for k in point.observables if k.startswith("min_"))
    return next((name for name in extents if name not in winding), "rotation")


def _drop_unresolved(walk: Walk, problem: Problem) -> Iterator[str]:
    """A point may lie in a tongue between two good steps. It gets a remark in place of a row."""
    for log in (segment.log for segment in walk.segments):
        for event in [e for e in log.events if not e.sample.is_resolved]:
            log.events.remove(event)
            circle = circle_of(event.sample.best)
            near = resonances.near(circle.rotation, len(circle))
            tongue = resonances.shown(problem, near[0]) if near else ""
            place = {problem.name: event.sample.value}
            yield worded("no_row", type=event.type, place=place, tongue=tongue)

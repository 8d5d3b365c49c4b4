"""Whether two orbits are one, and whether a branch passes through an orbit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from continuation.branch import Branch, Point
from continuation.maps.cycle import aligned, needs_cycle
from continuation.maps.derivatives import evaluate
from continuation.maps.recipes import MapHandle
from continuation.periodic.starts import oriented, stepped, unoriented
from continuation.periodic.systems.fixed_points import FixedPoints
from continuation.solver.tolerances import LARGEST_ERROR, SINGULAR_RADIUS
from continuation.support.arrays import Array, Ranges, indices, largest, some
from continuation.support.precision import ROUNDING

# Within one step a branch strays from its chord by less than this share of the sizes.
_NEAR = 0.01
#: A curve that ends next to a singular point is within this share of the ranges from it.
JUST_SHORT = 1e-3


def same_place(a: Point, b: Point, vary: Ranges, share: float = LARGEST_ERROR) -> bool:
    return all(
        abs(a.parameters[name] - b.parameters[name]) <= share * (high - low)
        for name, (low, high) in vary.items()
    )


def same_orbit(a: Point, b: Point) -> bool:
    """A cycle may be seen from any of its points, and on any turn of an angle."""
    if not (alike := _alike(a, b)):
        return False
    a, b = alike
    margin = SINGULAR_RADIUS * sizes_of(a, b)
    if not some(np.abs(a.state - b.state) > margin):
        return True
    if _are_apart(a, b, margin):
        return False
    return not some(np.abs(aligned(b.map, a.state, b.state) - b.state) > margin)


def _alike(*points: Point) -> Sequence[Point]:
    """The orbits with the same unknowns, if they have any: a flow may be cut in several ways."""
    if points[0].map.capabilities.is_flow:
        forms = {(len(p.state), p.map.capabilities.stages[0].describe()) for p in points}
        points = tuple(map(_whole, points)) if len(forms) > 1 else points
    return points if len({len(point.state) for point in points}) == 1 else ()


def _whole(point: Point) -> Point:
    map, points = point.map.unrolled(np.array(point.state), point.parameters)
    x, sizes = points[0], point.sizes[: len(points[0])]
    if needs_cycle(map, len(points)):
        map, x = map.cycle(points, point.parameters)
    return replace(point, handle=MapHandle(map), state=x, sizes=np.tile(sizes, len(points)))


def sizes_of(*points: Point) -> Array:
    known = [v for p in points for v in (p.state, p.sizes) if len(v) == len(p.state)]
    sizes = np.maximum.reduce(np.abs(known))
    # A variable that is zero is still moved by the rounding of the others.
    return np.asarray(sizes + (largest(sizes) or 1.0) * ROUNDING / SINGULAR_RADIUS)


def period_of(point: Point) -> int:
    return point.map.capabilities.period


def repeats(branch: Branch, known: Sequence[Branch]) -> bool:
    """Whether a branch only goes over the ground of those that are known."""
    if branch.curve:
        # Different orbits may bifurcate on one curve. That of a more stable one is still wanted.
        alike = [
            other
            for other in known
            if (other.curve, other.period) == (branch.curve, branch.period)
            and _least_unstable(other) <= _least_unstable(branch)
        ]
        # One curve may end on the point from which another sets out.
        marks = [q for c in alike for q in (*c.special_points, c.points[0], c.points[-1])]
        new_marks = _marks(branch)
        return bool(new_marks) and all(
            any(_is_same_mark(a, b, branch.vary) for b in marks)
            or (a is branch.points[0] and any(_runs_into(other, branch) for other in alike))
            for a in new_marks
        )
    # Branches meet in special points, so only rows well away from those show a shared stretch.
    (name,) = branch.vary
    rows = [row for row in branch.points[1:-1] if not row.type]
    if not rows:
        return False
    if (marks := _marks(branch)) and any(_has_all(other, marks) for other in known):
        return True
    meetings = np.array([point.parameters[name] for point in marks or rows[:1]])
    farthest = max(rows, key=lambda row: np.abs(meetings - row.parameters[name]).min())
    middle = rows[len(rows) // 2]
    return any(_passes(other, farthest) and _passes(other, middle) for other in known)


def _has_all(branch: Branch, marks: Sequence[Point]) -> bool:
    """Two branches may join the same special points, but share no ordinary one."""
    return not all(mark.type for mark in marks) and all(
        any(same_place(a, b, branch.vary) and same_orbit(a, b) for b in _marks(branch))
        for a in marks
    )


def _is_same_mark(a: Point, b: Point, vary: Ranges) -> bool:
    is_rough = a.type == b.type and not (a.converged and b.converged)
    return same_place(a, b, vary, _NEAR if is_rough else LARGEST_ERROR)


def _runs_into(curve: Branch, born: Branch) -> bool:
    """Whether a curve ends where another is born, or as near to there as rounding let it."""
    return born.ends[0].reason == "start" and any(
        end.reason == "boundary" and same_place(row, born.points[0], born.vary, JUST_SHORT)
        for row, end in zip((curve.points[0], curve.points[-1]), curve.ends, strict=True)
    )


def _least_unstable(curve: Branch) -> int:
    return min((row.unstable for row in curve.points[1:-1] if not row.type), default=0)


def _marks(curve: Branch) -> list[Point]:
    """The points of a curve that do not depend on where it was started."""
    ends = zip((curve.points[0], curve.points[-1]), curve.ends, strict=True)
    fixed = [point for point, end in ends if end.reason in ("range", "start")]
    return [*curve.special_points, *fixed]


def lies_on(orbit: Point, branches: Sequence[Branch]) -> bool:
    return any(_passes(branch, orbit) for branch in branches)


def _passes(branch: Branch, orbit: Point) -> bool:
    """For a branch in one parameter, and an orbit at the same values of the others."""
    ((name, (low, high)),) = branch.vary.items()
    rows, value = branch.points, orbit.parameters[name]
    offsets = np.array([row.parameters[name] for row in rows]) - value
    abreast = indices(np.abs(offsets) <= LARGEST_ERROR * (high - low))
    return any(same_orbit(rows[k], orbit) for k in abreast) or any(
        _lies_between(rows[k], rows[k + 1], orbit, branch.vary)
        for k in indices(np.sign(offsets[:-1]) * offsets[1:] < 0)
    )


def _are_apart(a: Point, b: Point, margin: Array) -> bool:
    """A quick test, on each variable's sorted values, which do not depend on the first point."""
    period = period_of(b)
    first, second = (np.sort(point.state.reshape(period, -1), axis=0) for point in (a, b))
    gaps = np.abs(first - second) > margin.reshape(period, -1).max(axis=0)
    return not b.map.angles and bool(gaps.any())


def _lies_between(a: Point, b: Point, orbit: Point, vary: Ranges) -> bool:
    """Nearness proves nothing, so this solves for the branch's own point abreast of the orbit."""
    if not (alike := _alike(a, b, orbit)):
        return False
    a, b, orbit = alike
    sizes = sizes_of(a, b, orbit)
    if _are_apart(a, orbit, (2 * largest((b.state - a.state) / sizes) + _NEAR) * sizes):
        return False
    first, last = (aligned(orbit.map, end.state, orbit.state) for end in (a, b))
    if largest((orbit.state - first) / sizes) > 2 * largest((last - first) / sizes) + _NEAR:
        return False
    try:
        map, x = orbit.map.settle(np.array(orbit.state), orbit.parameters, tuple(vary))
        if len(x) != len(first):
            return False
        # Smooth pieces go on past their borders, so the step must belong to this very piece.
        free = len(x) - map.constraints
        for state, end in ((first, a), (last, b)):
            moved = np.abs(evaluate(map, state, end.parameters) - state)[:free]
            if (moved > SINGULAR_RADIUS * sizes[:free]).any():
                return False
        system = FixedPoints(map, len(x), orbit.parameters, vary)
        u, start = system.join(x, orbit.parameters), system.join(first, a.parameters)
        node = oriented(unoriented(system, start, sizes), system.join(last, b.parameters) - start)
        abreast = stepped(system, node, float((u - start) @ node.normal))
    except ArithmeticError:
        return False
    return node.length(abreast.u - u) < SINGULAR_RADIUS

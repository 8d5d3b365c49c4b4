"""Where the branch meets another, or only just fails to.

A multiplier is +1 there. It crosses the circle while the parameter goes on; or it only touches the
circle, because this branch turns there or because the two are tangent. In two parameters no
multiplier shows a meeting of two bifurcation curves, but the curve's orientation does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitSample
from continuation.periodic.points.branch_points import refine
from continuation.periodic.points.forms import NormalForm
from continuation.periodic.systems.bifurcations import allowed_imperfection
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.systems.small_cycles import TongueEdge, bordered_sign
from continuation.periodic.tolerances import NOT_MOVING, ON_CIRCLE
from continuation.solver.ends import Unresolved, worded
from continuation.solver.follower import interpolate
from continuation.solver.samples import CurveEvent, is_shortest
from continuation.solver.tolerances import NOISE_MARGIN, SINGULAR_RADIUS, UNCORRECTED
from continuation.support.arrays import Array, largest, some
from continuation.support.linear import Singular
from continuation.support.precision import HALF_DIGITS

# A multiplier that stays at +1 for longer than this does not touch it, but rests on it.
_WIDEST_TOUCH = 0.5
# Another branch is near if it lies within this share of the variables' sizes, and a multiplier
# then lies within the second distance of +1.
_NEARBY, _NEAR_ONE = 0.02, 0.2


def turns(left: OrbitSample, right: OrbitSample) -> bool:
    """Whether the one varied parameter reverses between two samples."""
    return left.heading * right.heading < 0


def is_at_one(sample: OrbitSample) -> bool:
    """The defining condition of a meeting."""
    return bool(np.abs(sample.free - 1).min() <= max(ON_CIRCLE, sample.node.local.map.noise))


def branch_point(curve: Monitor, node: MapNode, reach: float) -> tuple[MapNode, bool] | None:
    """The one within reach of a node, and whether the branches do meet there, and not only pass."""
    found = refine(curve.system, node)
    if found is None or node.length(found[0].u - node.u) > reach:
        return None
    return found[0], found[1] <= allowed_imperfection(found[0].local.map)


def refined(
    curve: Monitor, node: MapNode, left: OrbitSample, right: OrbitSample, shortest: bool
) -> OrbitEvent:
    """As yet of no type. Raises Unresolved if the step has leapt a gap between two branches."""
    step, chord = right.position - left.position, right.node.u - left.node.u
    node = replace(node, tangent=chord / node.length(chord))
    # There is none if several multipliers are +1 at once, or if the branches touch.
    found = branch_point(curve, node, step + SINGULAR_RADIUS)
    node, meets = found or (node, node.corrected or step <= max(SINGULAR_RADIUS, node.shortest))
    if not (meets or shortest):
        raise Unresolved
    error = node.error if meets else max(node.error, UNCORRECTED)
    return CurveEvent("", curve.sample(node, (left, right)), error=error)


def _where_pair_meets(curve: Monitor, left: OrbitSample, right: OrbitSample) -> OrbitEvent | None:
    """A branch point at which a complex pair turns real. Its tests are too ragged to place it."""
    if np.count_nonzero(left.free.imag) == np.count_nonzero(right.free.imag):
        return None
    if (_beyond_one(left) - _beyond_one(right)) % 2 == 0:  # det(J - E) has kept its sign
        return None
    found = branch_point(curve, left.node, 2 * (right.position - left.position))
    if not (found and found[1] and left.position <= found[0].position <= right.position):
        return None
    sample = curve.sample(found[0], (left, right))
    return CurveEvent("", sample, error=sample.node.error) if len(sample.at_one()) > 1 else None


def _is_clear(sample: OrbitSample) -> bool:
    """Whether rounding hides neither the parameter's direction nor a multiplier's side of +1."""
    at_one = some(np.abs(sample.free - 1.0) <= NOISE_MARGIN * sample.noise[: len(sample.free)])
    return abs(sample.heading) > max(HALF_DIGITS, sample.node.noise) and not at_one


def _beyond_one(sample: OrbitSample) -> int:
    return int(np.count_nonzero((sample.free.real > 1) & (sample.free.imag == 0)))


def touched(
    curve: Monitor, earlier: Sequence[OrbitSample], right: OrbitSample
) -> OrbitEvent | None:
    """A branch point since the last clear sample, that no simple crossing of +1 reveals.

    It has no type yet, unless the branches are tangent.
    """
    if len(curve.system.varied) > 1 or not len(right.free):
        return None
    if not turns(earlier[-1], right) and _is_clear(earlier[-1]):
        return _where_pair_meets(curve, earlier[-1], right)
    if not _is_clear(right):
        return None
    first = len(earlier) - 1
    while not _is_clear(earlier[first]):
        first -= 1
        if first < 0 or right.position - earlier[first].position > _WIDEST_TOUCH:
            return None
    left, *hidden = earlier[first:]
    turned = turns(left, right)
    if not (turned or hidden) or (_beyond_one(left) - _beyond_one(right)) % 2:
        return None
    if not turned:
        return _tangency(curve, left, hidden, right)
    if hidden:
        node = min(hidden, key=lambda sample: abs(sample.heading)).node
    else:
        share = left.heading / (left.heading - right.heading)
        position = left.position + share * (right.position - left.position)
        node = curve.locator.node_at(position, left.node, left.node, right.node)
    shortest = bool(hidden) or is_shortest(left, right)
    meeting = refined(curve, node, left, right, shortest)
    if not (is_at_one(meeting.sample) or shortest):
        raise Unresolved
    return meeting if is_at_one(meeting.sample) else None


def _tangency(
    curve: Monitor, left: OrbitSample, hidden: Sequence[OrbitSample], right: OrbitSample
) -> OrbitEvent | None:
    """A multiplier has come to +1 and gone back, while the parameter went straight on."""
    nearest = min(hidden, key=lambda sample: float(np.abs(sample.free - 1).min()))
    index = nearest.nearest_to_one()
    before, after = (float(end.tests[index]) for end in (left, right))
    # Beside a huge multiplier, the cautious noise level would take in any other.
    at_one = abs(nearest.free[index] - 1) <= min(NOISE_MARGIN * nearest.noise[index], _NEAR_ONE)
    if not at_one or before * after <= 0 or abs(nearest.heading) < NOT_MOVING:
        return None

    def middle(level: float) -> float:
        """Halfway between the two places at which the test function has this value."""

        def excess(node: MapNode) -> float:
            return float(curve.sample(node, [nearest]).tests[index]) - level

        inner = excess(nearest.node)
        ends = (left, nearest, before - level, inner), (nearest, right, inner, after - level)
        zeros = [curve.locator.zero(excess, a.node, b.node, values) for a, b, *values in ends]
        return (zeros[0].position + zeros[1].position) / 2

    outer, inner = min(before, after, key=abs), float(nearest.tests[index])
    place, other = (middle(level) for level in ((inner + outer) / 2, outer))
    node = curve.locator.node_at(place, left.node, left.node, right.node)
    if not _has_neighbours(curve, node, before):
        return None
    sample = curve.sample(node, [nearest]).with_form(NormalForm(criticality="degenerate"))
    event = CurveEvent("BP", sample, note="touches", touching=sample.at_one())
    return event.within(max(2 * abs(place - other), SINGULAR_RADIUS**2))


def _has_neighbours(curve: Monitor, node: MapNode, side: float) -> bool:
    """Whether other fixed points come near a node at which a multiplier touches +1 from `side`.

    Beside the node the map repels or attracts along the critical direction, as `side` says. If at
    the node it does not do so on both sides, then fixed points lie in between.
    """
    local, system = node.local.map, curve.system
    q, p = (vector.real for vector in local.eigenvectors(1.0))
    q = q / largest(q / node.sizes[:-1])
    p = p / (p @ local.carried(q))
    rounding = NOISE_MARGIN * local.error * (np.abs(p) @ np.maximum(local.row_units, abs(local.x)))
    for distance in (_NEARBY, -_NEARBY):
        # Lyapunov-Schmidt reduction: the other directions follow, and leave a push along q.
        beside = node.u + np.append(distance * q, 0.0)
        found = system.nearest(beside, node.sizes, np.arange(system.length), lost=1)[1]
        if p @ found.residual * np.sign(distance * side) <= rounding:
            return True
    return False


def refuse_leap(curve: Monitor, last: MapNode, node: MapNode) -> None:
    """Raise Unresolved if a step has left a curve in two parameters for one that passes by.

    The directions in which the curve's conditions rise keep their orientation along it, and
    reverse it where two curves cross (Allgower and Georg). So a step that reverses it must pass
    through a solution: Newton's correction there is no more than the effect of rounding.
    """
    step = node.position - last.position
    if step <= last.clearance or len(curve.names) == 1:
        return
    with suppress(Singular):  # exactly on a crossing
        before, after = _rising(curve, last), _rising(curve, node)
        # They grow like one over the distance from the crossing.
        growth = math.sqrt(np.vdot(after, after) / np.vdot(before, before))
        if curve.family == "branch":  # or its square, with no sign: so the distance is forecast
            node.local.to_crossing = step / (math.sqrt(growth) - 1) if growth > 1 else math.inf
        m = before.T.dot(after).tolist()  # its one or two eigenvalues must be positive
        is_kept = m[0][0] + m[-1][-1] > 0 and (len(m) == 1 or m[0][0] * m[1][1] > m[0][1] * m[1][0])
        if isinstance(curve.system, TongueEdge):  # a pole of the condition reverses it once more
            is_kept &= bordered_sign(last.local) == bordered_sign(node.local)
        if is_kept and 2 * step < last.local.to_crossing:
            return
        share = growth / (1 + growth)
        u = interpolate(last, node, last.position + share * step, last.normal)
        local = curve.system.evaluate(u, last.sizes, last)
        errors = np.pad(np.array([local.residual, local.rounding]).T, ((0, 1), (0, 0)))
        correction, rounding = local.solve(last.normal, errors).T / last.sizes
        if largest(correction) > NOISE_MARGIN * largest(rounding):
            raise Unresolved("another curve passes close by")


def _rising(curve: Monitor, node: MapNode) -> Array:
    """The direction across the curve in which each condition rises, in the node's metric."""
    local, n, is_fold = node.local, curve.system.length, curve.family == "+1"
    if local.rising is None:
        sides = np.eye(len(node.u))[:, n - is_fold : -1]
        if is_fold and local.borders:  # the fixed point equation along the null vector is one too
            sides[:n, 0] = local.borders[1] * local.map.row_units
        local.rising = local.solve(node.normal, sides) / node.scale[:, None]
    return local.rising


def near_misses(curve: Monitor, samples: Sequence[OrbitSample]) -> list[str]:
    """Remarks on the branch points that a slightly different map would have."""
    if len(curve.system.varied) > 1 or not len(samples[0].free):
        return []
    free = np.array([sample.free for sample in samples])
    distances = np.where(free.imag == 0, np.abs(free.real - 1), np.inf).min(axis=1)
    middle = distances[1:-1]
    dips = (middle < distances[:-2]) & (middle <= distances[2:]) & (middle < _NEAR_ONE)
    extent = np.max([sample.node.scale for sample in samples], axis=0)
    remarks = []
    for index in (np.flatnonzero(dips) + 1).tolist():
        before, sample, after = samples[index - 1 : index + 2]
        if _beyond_one(before) != _beyond_one(after) or turns(before, after):
            continue
        found = branch_point(curve, replace(sample.node, scale=extent), 2 * _NEARBY)
        if found and (found[0].noise or not found[1]):
            code = "blurred_branch_point" if found[1] else "near_miss"
            remarks.append(worded(code, place=curve.coordinates(found[0])))
    return remarks

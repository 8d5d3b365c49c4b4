"""Turning a gauge's change of sign into a located and confirmed special point."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.orbits.points import branch_points, kinds
from continuation.orbits.points.forms import NormalForm
from continuation.orbits.points.kinds import Candidate, Crossing
from continuation.orbits.systems.fixed_points import MapNode, fixed_point_rows, row_units
from continuation.orbits.watching.sample import Sample, circle_gauges
from continuation.orbits.watching.survey import UNCORRECTED, Surveyor, estimates, normal_form
from continuation.solver.follower import KINK_STEP
from continuation.support.arrays import Array

# Noise levels are cautious. Once a crossing is certain, signs this much smaller place it.
_FAINT = 0.02
# At a collision on the circle a multiplier is known only to the root of the rounding error.
_ON_CIRCLE = 1e-5
# They part like the root of the distance, so this far apart they are still at the collision.
_SPLIT = 3e-7
_SAME_PLACE = 1e-9
NOT_SMOOTH = "the map is not smooth here"
TOGETHER = "several multipliers cross together"


class Unresolved(Exception):
    """What happened in this step cannot be explained; a shorter one is needed."""


@dataclass(eq=False)
class Event:
    type: str
    sample: Sample
    #: The change in the number of unstable multipliers, in the direction of travel.
    change: int = 0
    form: NormalForm = field(default_factory=NormalForm)
    converged: bool = True
    note: str = ""
    boundaries: tuple[str, ...] = ()


def crossings(surveyor: Surveyor, samples: Sequence[Sample], flipped: Sequence[int]) -> list[Event]:
    """The events that explain why the gauges `flipped` have a new sign at the last sample."""
    events: list[Event] = []
    waiting = list(flipped)
    while waiting:
        index = waiting.pop(0)
        if index < surveyor.circle.stop:
            _merge(events, _multiplier_event(surveyor, samples, index, waiting))
        elif index < surveyor.tested.stop:
            events.extend(_test_event(surveyor, samples, index))
        else:
            events.append(_chosen_event(surveyor, samples, index))
    return events


def standing(
    surveyor: Surveyor, sample: Sample, vanished: Sequence[int], sides: Array
) -> list[Event]:
    """The events for gauges that vanish at this very sample, having come from `sides`."""
    events: list[Event] = []
    node = sample.node
    for index in vanished:
        if index < surveyor.circle.stop and sample.free[index].imag >= 0:
            multiplier = complex(sample.free[index])
            crossing = _crossing(multiplier)
            moving = (
                len(surveyor.system.varied) == 1 and abs(node.tangent[-1] / node.scale[-1]) > 1e-5
            )
            event = _classify(surveyor, sample, crossing, multiplier, moving)
            event.change = -int(sides[index]) * (1 + (crossing == "complex"))
            _merge(events, event)
        elif surveyor.tested.start <= index < surveyor.tested.stop and sample.noise[index] < np.inf:
            events += _confirmed_test(surveyor, sample, index)
    return events


def _crossing(multiplier: complex) -> Crossing:
    if abs(multiplier.imag) > _ON_CIRCLE:
        return "complex"
    return "+1" if multiplier.real > 0 else "-1"


def locate(
    surveyor: Surveyor,
    samples: Sequence[Sample],
    index: int,
    gauge: Callable[[MapNode, Sample, Sample], float],
) -> tuple[MapNode, Sample, Sample]:
    """Where a gauge took the sign that it has at the last sample, and the samples around that."""
    sign = _side(samples[-1], index)
    k = len(samples) - 2
    while k > 0 and sign * samples[k].gauges[index] > _FAINT * samples[k].noise[index]:
        k -= 1
    left, right = samples[k], samples[k + 1]
    before, after = float(left.gauges[index]), float(right.gauges[index])
    # A gauge that was zero all along, as in a map that preserves area, has no sign to change.
    faint = _FAINT * float(min(left.noise[index], right.noise[index]))
    level = sign * faint if abs(before) <= faint else 0.0
    if index < surveyor.circle.stop and _collides(left, right, index):
        level = min(_SPLIT, max(before, after) / 2)
    elif sign * after <= faint:
        level = after - sign * faint
    if sign * (before - level) >= 0:
        return left.node, left, right
    node = surveyor.zero(
        lambda node: gauge(node, left, right) - level,
        left.node,
        right.node,
        (before - level, after - level),
    )
    return node, left, right


def _collides(left: Sample, right: Sample, index: int) -> bool:
    """Whether a multiplier is on the circle at one end, and off it with its image at the other."""
    on, off = sorted((left, right), key=lambda end: abs(end.gauges[index]))
    return bool(on.signs()[index] == 0 and off.has_mirror_image(index))


def _side(sample: Sample, index: int) -> int:
    return 1 if sample.signs()[index] > 0 else -1


def _sample(surveyor: Surveyor, node: MapNode, left: Sample, right: Sample) -> Sample:
    return surveyor.sample(node, estimates(left, right, node.position))


def _multiplier_event(
    surveyor: Surveyor, samples: Sequence[Sample], index: int, waiting: list[int]
) -> Event:
    def gauge(node: MapNode, left: Sample, right: Sample) -> float:
        _, free = surveyor.multipliers(node, estimates(left, right, node.position))
        value = float(circle_gauges(node, free[index : index + 1])[0])
        return abs(value) if _collides(left, right, index) else value

    node, left, right = locate(surveyor, samples, index, gauge)
    sample = _sample(surveyor, node, left, right)
    multiplier = complex(sample.free[index])
    change = _side(samples[-1], index)
    shortest = samples[-1].position - samples[-2].position <= KINK_STEP
    always_complex = min(abs(end.free[index].imag) for end in (left, sample, right)) > 1e-10
    crossing = "complex" if always_complex else _crossing(multiplier)
    if crossing == "complex":
        partner = int(np.abs(sample.free - multiplier.conjugate()).argmin())
        if partner in waiting:
            waiting.remove(partner)
            change *= 2
        elif not shortest:
            raise Unresolved
    on_circle = abs(abs(multiplier) - 1) <= _ON_CIRCLE
    if not on_circle and not shortest and right is samples[-1]:
        raise Unresolved
    if not on_circle and derivative_jumps(left.node, right.node):
        return Event("BC", sample, change, note=NOT_SMOOTH)

    converged = on_circle and _is_sharp(left, right, index, node)
    branches = crossing == "+1" and len(surveyor.system.varied) == 1 and not _turns(left, right)
    if branches:
        sample, converged = _branch_point(surveyor, node, left, right, shortest)
    event = _classify(surveyor, sample, crossing, multiplier, branches)
    if _collides(left, right, index) and not surveyor.family:
        event.form = NormalForm(criticality="degenerate", angle=event.form.angle)
    return replace(event, change=change, converged=converged)


def derivative_jumps(left: MapNode, right: MapNode) -> bool:
    """Tells a kink from rounding, and from a long cycle's multiplier that is merely fast."""
    local = left.local.map
    a, b = (fixed_point_rows(end.local.map) * local.sizes for end in (left, right))
    return bool(
        (np.abs(a - b).max(axis=1) > 1e-3 * (np.abs(a).max(axis=1) + row_units(local))).any()
    )


def _classify(
    surveyor: Surveyor, sample: Sample, crossing: Crossing, multiplier: complex, branches: bool
) -> Event:
    candidate = Candidate(surveyor.system, sample.node.local.map, sample.free, branches)
    kind = next(k for k in kinds.revealed_by(surveyor.family, crossing) if k.confirm(candidate))
    if not surveyor.family:
        noise = sample.noise[surveyor.circle]
        is_double = np.count_nonzero(np.abs(sample.free - multiplier) < 10 * noise) > 1
        form = NormalForm(criticality="degenerate") if is_double and crossing != "complex" else None
        return Event(kind.type, sample, form=form or normal_form(kind, sample.node, multiplier))
    # With two critical multipliers, neither's own normal form describes the point.
    angles = [sample.form.angle] * (surveyor.family == "complex")
    angles += [abs(cmath.phase(multiplier))] * (crossing == "complex")
    return Event(
        kind.type, sample, form=NormalForm(angle=angles[0] if len(angles) == 1 else np.nan)
    )


def _branch_point(
    surveyor: Surveyor, node: MapNode, left: Sample, right: Sample, shortest: bool
) -> tuple[Sample, bool]:
    """Raises Unresolved if the step has leapt a gap between two branches that do not meet."""
    step = right.position - left.position
    chord = right.node.u - left.node.u
    node = replace(node, tangent=chord / node.length(chord))
    refined = branch_points.refine(surveyor.system, node)
    if refined is None or node.length(refined[0].u - node.u) > step + 1e-6:
        # Several multipliers are +1 at once, or the branches touch.
        if node.error >= UNCORRECTED and step > 1e-6:
            raise Unresolved
        return _sample(surveyor, node, left, right), node.error < UNCORRECTED
    exact = refined[1] <= branch_points.IMPERFECTION
    if not exact and not shortest:
        raise Unresolved
    return _sample(surveyor, refined[0], left, right), exact


def side_entry(surveyor: Surveyor, left: Sample, right: Sample) -> tuple[Event, int] | None:
    """A branch point met along the branch that turns there, and the multiplier that is +1.

    That multiplier touches the circle without crossing it, so only the turn gives it away.
    """
    if len(surveyor.system.varied) > 1 or not _turns(left, right, 1e-8) or not len(left.free):
        return None
    if _beyond_one(left.free) != _beyond_one(right.free):
        return None
    if any((np.abs(end.free - 1) <= end.noise[surveyor.circle]).any() for end in (left, right)):
        return None
    before, after = left.node.tangent[-1], right.node.tangent[-1]
    position = left.position + (right.position - left.position) * before / (before - after)
    node = surveyor.node_at(position, left.node, left.node, right.node)
    shortest = right.position - left.position <= KINK_STEP
    sample, converged = _branch_point(surveyor, node, left, right, shortest)
    index = int(np.abs(sample.free - 1).argmin())
    if abs(sample.free[index] - 1) > _ON_CIRCLE:
        if shortest:
            return None
        raise Unresolved
    return replace(_classify(surveyor, sample, "+1", 1.0, True), converged=converged), index


def _beyond_one(multipliers: Array) -> bool:
    """The sign of det(J - I)."""
    return bool(np.count_nonzero(multipliers.real > 1) % 2)


def _turns(left: Sample, right: Sample, least: float = 0.0) -> bool:
    """Whether the one varied parameter reverses between two samples."""
    before, after = (end.node.tangent[-1] / end.node.scale[-1] for end in (left, right))
    return bool(before * after < 0 and min(abs(before), abs(after)) >= least)


def _is_sharp(left: Sample, right: Sample, index: int, node: MapNode) -> bool:
    """Whether a gauge is steep enough for rounding not to blur its zero."""
    slope = abs(right.gauges[index] - left.gauges[index]) / (right.position - left.position)
    rounding = 1e-3 * min(left.noise[index], right.noise[index])
    # Where a multiplier is infinite, the others are those of a slightly different orbit.
    local = node.local.map
    finite = len(local.x) == local.dimension or np.abs(local.scaled).max() < 1e12
    return bool(finite and node.error < 1e-8 and rounding < 1e-8 * slope)


def _test_event(surveyor: Surveyor, samples: Sequence[Sample], index: int) -> list[Event]:
    def gauge(node: MapNode, left: Sample, right: Sample) -> float:
        return float(_sample(surveyor, node, left, right).gauges[index])

    node, left, right = locate(surveyor, samples, index, gauge)
    sample = _sample(surveyor, node, left, right)
    ends = max(abs(left.gauges[index]), abs(right.gauges[index]))
    if abs(sample.gauges[index]) > max(1e-4 * ends, sample.noise[index]):
        return []  # a pole or a jump, not a zero
    return _confirmed_test(surveyor, sample, index)


def _confirmed_test(surveyor: Surveyor, sample: Sample, index: int) -> list[Event]:
    kind, _ = surveyor.tests[index - surveyor.tested.start]
    if not kind.confirm(Candidate(surveyor.system, sample.node.local.map, sample.free)):
        return []
    form = sample.form._replace(criticality="")
    if kind.type == "R3" or not abs(form.coefficient) > form.noise:  # singular, or zero
        form = form._replace(coefficient=np.nan if kind.type.startswith("R") else 0.0)
    return [Event(kind.type, sample, form=form, converged=sample.node.error < 1e-8)]


def _chosen_event(surveyor: Surveyor, samples: Sequence[Sample], index: int) -> Event:
    unknown, value = surveyor.targets[index - surveyor.chosen.start]
    node, left, right = locate(surveyor, samples, index, lambda n, *_: n.u[unknown] - value)
    u = node.u.copy()
    u[unknown] = value
    sample = _sample(surveyor, replace(node, u=u), left, right)
    return Event("UZ", sample, form=sample.form, converged=node.error < UNCORRECTED)


def _merge(events: list[Event], event: Event) -> None:
    """Equal multipliers that cross together, as symmetry makes them, are one degenerate point."""
    # Where +1 is a double multiplier, the branch itself is known to only half the digits.
    is_double = np.count_nonzero(np.abs(event.sample.free - 1) < _ON_CIRCLE) > 1
    reach = 1e-6 if is_double and event.type == "BP" else _SAME_PLACE
    for other in events:
        same_place = abs(other.sample.position - event.sample.position) < reach
        same_angle = not abs(other.form.angle - event.form.angle) > _ON_CIRCLE
        if other.type == event.type and same_place and same_angle:
            other.change += event.change
            other.form = NormalForm(criticality="degenerate", angle=other.form.angle)
            other.note = TOGETHER
            return
    events.append(event)

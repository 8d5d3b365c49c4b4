"""From the zero of a test function to a special point: locate it, confirm it, and classify it.

The test function of a multiplier m is log|m|. Its zero is a fold or branch point at m = +1, a
period doubling at m = -1, and a Neimark-Sacker point if m is complex.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from continuation.periodic.detection import meetings
from continuation.periodic.detection.kinks import border_collision, kink_near
from continuation.periodic.detection.monitor import Monitor, normal_form
from continuation.periodic.detection.multipliers import (
    OrbitEvent,
    OrbitLog,
    OrbitSample,
    circle_tests,
)
from continuation.periodic.points import kinds
from continuation.periodic.points.branch_points import refine_fold, vertical_branches
from continuation.periodic.points.forms import NormalForm
from continuation.periodic.points.kinds import Candidate, Crossing
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.tolerances import NOT_MOVING, ON_CIRCLE
from continuation.solver.ends import Unresolved
from continuation.solver.locating import Bracket
from continuation.solver.samples import CurveEvent, is_shortest
from continuation.solver.tolerances import (
    ACCURACY,
    CONVERGED,
    EXPECTED_NOISE,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SAME_POINT,
    SAME_POSITION,
    SIGNIFICANT_NOISE,
    SINGULAR_RADIUS,
    UNCORRECTED,
)
from continuation.support.arrays import largest, some
from continuation.support.precision import HALF_DIGITS, ROUNDING, TINY

# Differences of this order are tiny for a smooth function, and magnify noise thirtyfold.
_RAGGED_ORDER = 6
#: The points of a branch at which a multiplier is +1.
AT_ONE = frozenset({"LP", "BP", "PF"})


def multiplier_events(
    curve: Monitor, samples: Sequence[OrbitSample], flipped: Sequence[int]
) -> list[OrbitEvent]:
    """The events that explain why these multipliers are on a new side at the last sample."""
    events, waiting = [], list(flipped)
    while waiting:
        events.append(_multiplier_event(curve, samples, waiting.pop(0), waiting))
    return events


def on_circle(curve: Monitor, sample: OrbitSample, index: int, side: int) -> OrbitEvent:
    """The event for a multiplier that is on the circle at this very sample."""
    node, multiplier = sample.node, complex(sample.free[index])
    crossing = _crossing(multiplier)
    moving = len(curve.names) == 1 and curve.speed(node) > NOT_MOVING
    event = classify(curve, sample, crossing, multiplier, moving)
    event.error, event.converged = node.error, node.error <= LARGEST_ERROR
    event.change = 2 * side if crossing == "complex" else side
    return event


def on_bound(curve: Monitor, log: OrbitLog) -> list[OrbitEvent]:
    """A fold or branch point on an end of the range, which only its extended system can reach."""
    system, last, step = curve.system, log.samples[-1], curve.settings.max_step
    moves = np.abs(last.free - log.earlier(step).free) + last.noise[curve.circle]
    # One that moves by more than its own size, as beside a pole, is not on its way to +1.
    if len(system.varied) > 1 or not some(np.abs(last.free - 1) <= np.minimum(moves, 1.0)):
        return []
    if any(e.sample.position > last.position - step and e.type in AT_ONE for e in log.events):
        return []
    node, branches = meetings.branch_point(curve, last.node, step) or (None, False)
    node = node if branches else refine_fold(system, last.node)
    if node is None or node.length(node.u - last.node.u) > step:
        return []
    # At a fold the parameter turns, so its speed falls in proportion to the way that is left.
    # A node on the fold itself has a tangent of only half the digits.
    before = log.earlier(step)
    way, left = (node.length(node.u - sample.node.u) for sample in (before, last))
    speed = abs(last.heading) - math.sqrt(NOT_MOVING)
    if not branches and speed * way > 2 * abs(before.heading) * left:
        return []
    bound = min(system.box[system.length], key=lambda end: abs(end - node.u[-1]))
    if abs(node.u[-1] - bound) > SAME_POINT * node.scale[-1] or node.error > CONVERGED:
        return []
    node.u[-1] = bound
    sample = curve.sample(replace(node, position=min(node.position, last.position)), [last])
    event = classify(curve, sample, "+1", 1.0, branches)
    event.change = -int(log.sides.now[sample.nearest_to_one()])
    log.stop_at(event.sample)
    log.end, log.remarks = curve.end_at(node, "range", "range"), []
    return [event]


def _crossing(multiplier: complex) -> Crossing:
    if abs(multiplier.imag) > ON_CIRCLE:
        return "complex"
    return "+1" if multiplier.real > 0 else "-1"


def _multiplier_event(
    curve: Monitor, samples: Sequence[OrbitSample], index: int, waiting: list[int]
) -> OrbitEvent:
    """The partner of a complex multiplier is taken out of those `waiting`."""
    bracket = Bracket.of(samples, index)
    # Where area is preserved, a pair on the circle collides and leaves it as m and 1/conj(m).
    (left, right), shortest = bracket.samples, is_shortest(*samples[-2:])
    on, off = sorted(bracket.samples, key=lambda end: abs(end.tests[index]))
    collides = bool(on.signs()[index] == 0 and off.has_mirror_image(index))
    if collides:  # they part like the root of the distance
        level = min(math.sqrt(ROUNDING), off.tests[index] / 2)
        bracket = replace(bracket, level=float(level))
    sample, several = _located(curve, bracket, collides)

    multiplier, change = complex(sample.free[index]), bracket.sign
    stays_complex = min(abs(end.free[index].imag) for end in (left, sample, right)) > ACCURACY
    crossing = "complex" if stays_complex else _crossing(multiplier)
    if crossing == "complex":
        partner = int(np.abs(sample.free - multiplier.conjugate()).argmin())
        if partner in waiting:
            waiting.remove(partner)
            change *= 2
        elif not shortest:
            raise Unresolved
    holds = _is_on_circle(sample, bracket, collides)
    if not holds and not shortest and right is samples[-1]:
        raise Unresolved
    if not holds and (kink := kink_near(curve.system, left.node, bracket.width)):
        return border_collision(left, change, kink)

    node = sample.node
    error = _place_error(bracket, node) if holds else max(bracket.width, UNCORRECTED)
    # At a flat fold the samples of the bracket may lie on one side of the tip.
    before = next((s for s in samples[::-1] if s.signs()[index] == -bracket.sign), left)
    branches = (
        crossing == "+1" and len(curve.names) == 1 and not meetings.turns(before, samples[-1])
    )
    if branches and not several:
        meeting = meetings.refined(curve, node, left, right, shortest)
        sample, error = meeting.sample, meeting.error
        if node.local.map.exact:  # no system places it better than a flat multiplier allows
            error = max(error, _rounding_error(bracket, node))
        if not (holds or meetings.is_at_one(sample)):
            error = max(error, UNCORRECTED)
    event = classify(curve, sample, crossing, multiplier, branches)
    if collides and not curve.family:
        _make_degenerate(event)
    return replace(event, change=change).within(error)


def _located(
    curve: Monitor, bracket: Bracket[OrbitSample], collides: bool
) -> tuple[OrbitSample, bool]:
    """The sample at the zero, and whether several multipliers are +1 there."""
    index, near = bracket.index, bracket.samples

    def test(node: MapNode) -> float:
        _, free = curve.multipliers(node, near)
        value = float(circle_tests(node, free[index : index + 1])[0])
        return abs(value) if collides else value

    if not collides:
        _refuse_noise(curve, bracket, test)
    sample = curve.sample(bracket.zero(curve.locator, test), near)
    node, distances = sample.node, np.abs(sample.free - 1)
    # One that is nearer to +1 at an end of the bracket only passes by.
    at_ends = np.minimum(*(np.abs(end.free - 1) + end.noise[curve.circle] for end in near))
    at_one = distances < np.minimum(at_ends, SINGULAR_RADIUS)
    several = not curve.family and at_one[index] and at_one.sum() > 1
    # Where the orbit crosses another, so does its curve, and the corrector is singular there too.
    is_crossed = curve.family in ("-1", "complex") and distances[index] < ON_CIRCLE
    is_crossed = is_crossed or (not curve.family and not at_one[index] and some(at_one))
    is_rough = node.error > SAME_POINT or sample.signs()[index] != 0  # it may have changed curve
    if collides or not (several or (is_crossed and is_rough)):
        return sample, False
    node = curve.locator.zero_across(test, node, near[0].node, near[1].node)
    return curve.sample(node, near), bool(several)


def _refuse_noise(
    curve: Monitor, bracket: Bracket[OrbitSample], test: Callable[[MapNode], float]
) -> None:
    """Cancellation inside the map can make more noise than was reckoned with. So a faint change
    of sign is looked at closely, and if it is ragged, the noise level is raised.
    """
    swing, (left, right) = bracket.slope * bracket.width, (end.node for end in bracket.samples)
    if not (curve.least_noise <= swing < SINGULAR_RADIUS and bracket.width**2 < HALF_DIGITS):
        return
    places = np.linspace(left.position, right.position, _RAGGED_ORDER + 3).tolist()
    values = [test(curve.locator.node_at(place, left, left, right)) for place in places]
    if np.abs(np.diff(values, _RAGGED_ORDER)).max() > swing / 2:
        curve.least_noise = max(NOISE_MARGIN * float(np.ptp(values)), curve.least_noise)
        raise Unresolved("rounding error hides the side of a multiplier")


def _is_on_circle(sample: OrbitSample, bracket: Bracket[OrbitSample], collides: bool) -> bool:
    """The defining condition. It fails where two multipliers were only taken for one another."""
    distance, noise = abs(abs(sample.free[bracket.index]) - 1), sample.noise[bracket.index]
    if collides or not sample.node.corrected:
        return bool(distance <= max(ON_CIRCLE, sample.node.local.map.noise))
    # However large the noise may be, at a zero the test function is far smaller than at the ends.
    fallen = bracket.slope * bracket.width / 10 + 2 * SIGNIFICANT_NOISE * noise
    error = min(NOISE_MARGIN * noise, fallen) + SAME_POSITION * bracket.slope
    return bool(distance <= min(error, ON_CIRCLE + noise))


def _place_error(bracket: Bracket[OrbitSample], node: MapNode) -> float:
    """How far the errors of the node and of the multiplier may move the zero."""
    local = node.local.map
    # Where a multiplier is infinite, the others are those of a slightly different orbit.
    if len(local.x) > local.dimension and largest(local.scaled) * ROUNDING > 1:
        return math.sqrt(HALF_DIGITS)
    return max(node.error, _rounding_error(bracket, node))


def _rounding_error(bracket: Bracket[OrbitSample], node: MapNode) -> float:
    """The part of that which is the multiplier's."""
    noise = float(min(end.noise[bracket.index] for end in bracket.samples))
    inexact = node.local.map.derivative_error(1) if node.noise else 0.0
    return max(EXPECTED_NOISE * noise, inexact) / (bracket.slope + TINY)


def _make_degenerate(event: OrbitEvent) -> None:
    angle = event.sample.form.angle
    event.sample = event.sample.with_form(NormalForm(criticality="degenerate", angle=angle))


def classify(
    curve: Monitor, sample: OrbitSample, crossing: Crossing, multiplier: complex, branches: bool
) -> OrbitEvent:
    candidate = Candidate(curve.system, sample.node.local.map, sample.free, branches)
    kind = next(k for k in kinds.revealed_by(curve.family, crossing) if k.confirm(candidate))
    if curve.family:
        # With two critical multipliers, neither's own normal form describes the point.
        angles = [sample.form.angle] if curve.family == "complex" else []
        angles += [abs(cmath.phase(multiplier))] if crossing == "complex" else []
        form = NormalForm(angle=angles[0] if len(angles) == 1 else np.nan)
    elif (crossing != "complex" and _is_double(curve, sample, multiplier)) or (
        kind.type == "BP" and vertical_branches(candidate.local)
    ):
        form = NormalForm(criticality="degenerate")
    else:
        form = normal_form(kind, sample.node, multiplier, sample.multipliers)
    touching = sample.at_one() if kind.type in ("PF", "BP") else []
    return CurveEvent(kind.type, sample.with_form(form), touching=touching)


def _is_double(curve: Monitor, sample: OrbitSample, multiplier: complex) -> bool:
    equal = np.abs(sample.free - multiplier) < NOISE_MARGIN * sample.noise[curve.circle]
    return bool(np.count_nonzero(equal) > 1)


def test_crossing(curve: Monitor, bracket: Bracket[OrbitSample]) -> list[OrbitEvent]:
    """A test function is made of higher derivatives, and may be far less accurate than its node."""
    slope, index = bracket.slope + TINY, bracket.index
    return [
        event.within(max(event.error, EXPECTED_NOISE * event.sample.noise.item(index) / slope))
        for event in curve.crossing(bracket)
    ]


def test_events(curve: Monitor, sample: OrbitSample, index: int) -> list[OrbitEvent]:
    """The point at a zero of a test function, if its kind confirms it."""
    kind, _ = curve.kinds_tested[index - curve.tested.start]
    error = sample.node.error
    if not kind.confirm(Candidate(curve.system, sample.node.local.map, sample.free, error=error)):
        return []
    form = sample.form._replace(criticality="")
    if kind.type == "R3" or not abs(form.coefficient) > form.noise:  # singular, or zero
        form = form._replace(coefficient=np.nan if kind.type.startswith("R") else 0.0)
    return [CurveEvent(kind.type, sample.with_form(form)).within(error)]


def merged(events: Sequence[OrbitEvent]) -> list[OrbitEvent]:
    """One label for each place and critical multiplier, however many tests have found it.

    Equal multipliers that cross together, as symmetry makes them, are one degenerate point. A fold
    needs [J - E, f_p] to have full rank, so it gives way to a branch point.
    """
    kept: list[OrbitEvent] = []
    for event in sorted(events, key=lambda event: event.type == "LP"):
        # Finite differences spread a kink out this far. Other points are placed better.
        place, reach = event.sample.position, 3 * event.sample.node.clearance
        nearby = (k for k, other in enumerate(kept) if abs(other.sample.position - place) < reach)
        index = next((k for k in nearby if _is_same_point(kept[k], event)), None)
        if index is None:
            kept.append(event)
            continue
        other = kept[index]
        kept[index] = replace(other, change=other.change + event.change)
        if other.type == event.type != "BC" and other.change and event.change:
            kept[index].note = "together"
            _make_degenerate(kept[index])
    return kept


def _is_same_point(a: OrbitEvent, b: OrbitEvent) -> bool:
    at_one = {a.type, b.type} <= AT_ONE and all(
        meetings.is_at_one(event.sample) for event in (a, b)
    )
    way = abs(a.sample.position - b.sample.position)
    if not (at_one or a.type == b.type != "BC"):
        return False
    # Where +1 is a double multiplier, the branch itself is known to only half the digits.
    is_double = at_one and np.count_nonzero(np.abs(b.sample.free - 1) < ON_CIRCLE) > 1
    same_place = way < (SINGULAR_RADIUS if is_double else SAME_POINT)
    return same_place and not abs(a.sample.form.angle - b.sample.form.angle) > ON_CIRCLE

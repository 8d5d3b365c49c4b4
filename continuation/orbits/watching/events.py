"""Turning a multiplier's passage over the unit circle into a located and confirmed point."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from continuation.orbits.points import branch_points, kinds
from continuation.orbits.points.forms import NormalForm
from continuation.orbits.points.kinds import Candidate, Crossing
from continuation.orbits.systems.bifurcations import IMPERFECTION
from continuation.orbits.systems.fixed_points import MapNode, fixed_point_rows, row_units
from continuation.orbits.tolerances import NOT_MOVING, ON_CIRCLE
from continuation.orbits.watching.multipliers import OrbitEvent, OrbitSample, circle_gauges
from continuation.orbits.watching.survey import Survey, normal_form
from continuation.solver.ends import Unresolved
from continuation.solver.locating import Bracket
from continuation.solver.samples import Event
from continuation.solver.tolerances import BESIDE, CONVERGED, KINK_STEP, SAME_POINT, UNCORRECTED
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# Colliding multipliers part like the root of the distance, so this far apart they have just met.
_SPLIT = 3e-7
# A pair with a larger imaginary part is not a real one that rounding has split.
_COMPLEX = 1e-10
# A multiplier's actual rounding error, as a share of its cautious noise level.
_LIKELY_ERROR = 1e-3
# With an entry this large, the reduced matrix of an implicit map stands for an infinite one.
_INFINITE = 1e12
# A derivative that changes by this share across the shortest step has jumped.
_JUMP = 1e-3
NOT_SMOOTH = "the map is not smooth here"
TOGETHER = "several multipliers cross together"


def multiplier_events(
    survey: Survey, samples: Sequence[OrbitSample], flipped: Sequence[int]
) -> list[OrbitEvent]:
    """The events that explain why these multipliers are on a new side at the last sample."""
    events: list[OrbitEvent] = []
    waiting = list(flipped)
    while waiting:
        merge(events, _multiplier_event(survey, samples, waiting.pop(0), waiting))
    return events


def standing(survey: Survey, sample: OrbitSample, index: int, side: int) -> OrbitEvent:
    """The event for a multiplier that is on the circle at this very sample."""
    node, multiplier = sample.node, complex(sample.free[index])
    crossing = _crossing(multiplier)
    moving = len(survey.system.varied) == 1 and abs(node.tangent[-1] / node.scale[-1]) > NOT_MOVING
    event = _classify(survey, sample, crossing, multiplier, moving)
    event.change = 2 * side if crossing == "complex" else side
    return event


def _crossing(multiplier: complex) -> Crossing:
    if abs(multiplier.imag) > ON_CIRCLE:
        return "complex"
    return "+1" if multiplier.real > 0 else "-1"


def _collides(left: OrbitSample, right: OrbitSample, index: int) -> bool:
    """Whether a multiplier is on the circle at one end, and off it with its image at the other."""
    on, off = sorted((left, right), key=lambda end: abs(end.gauges[index]))
    return bool(on.signs()[index] == 0 and off.has_mirror_image(index))


def _multiplier_event(
    survey: Survey, samples: Sequence[OrbitSample], index: int, waiting: list[int]
) -> OrbitEvent:
    bracket = Bracket.of(samples, index)
    left, right = near = bracket.samples
    collides = _collides(left, right, index)
    if collides:
        outside = float(max(left.gauges[index], right.gauges[index]))
        bracket = replace(bracket, level=min(_SPLIT, outside / 2))

    def gauge(node: MapNode) -> float:
        _, free = survey.multipliers(node, near)
        value = float(circle_gauges(node, free[index : index + 1])[0])
        return abs(value) if collides else value

    node = bracket.zero(survey.locator, gauge)
    sample = survey.sample(node, near)
    multiplier, change = complex(sample.free[index]), bracket.sign
    shortest = samples[-1].position - samples[-2].position <= KINK_STEP
    always_complex = min(abs(end.free[index].imag) for end in (left, sample, right)) > _COMPLEX
    crossing = "complex" if always_complex else _crossing(multiplier)
    if crossing == "complex":
        partner = int(np.abs(sample.free - multiplier.conjugate()).argmin())
        if partner in waiting:
            waiting.remove(partner)
            change *= 2
        elif not shortest:
            raise Unresolved
    on_circle = abs(abs(multiplier) - 1) <= ON_CIRCLE
    if not on_circle and not shortest and right is samples[-1]:
        raise Unresolved
    if not on_circle and derivative_jumps(left.node, right.node):
        return Event("BC", sample.with_form(), change, note=NOT_SMOOTH)

    converged = on_circle and _is_sharp(bracket, node)
    branches = crossing == "+1" and len(survey.system.varied) == 1 and not _turns(left, right)
    if branches:
        sample, converged = _branch_point(survey, node, left, right, shortest)
    event = _classify(survey, sample, crossing, multiplier, branches)
    if collides and not survey.family:
        _make_degenerate(event)
    return replace(event, change=change, converged=converged)


def _make_degenerate(event: OrbitEvent) -> None:
    angle = event.sample.form.angle
    event.sample = event.sample.with_form(NormalForm(criticality="degenerate", angle=angle))


def derivative_jumps(left: MapNode, right: MapNode) -> bool:
    """Tells a kink from rounding, and from a long cycle's multiplier that is merely fast."""
    local = left.local.map
    a, b = (fixed_point_rows(end.local.map) * local.sizes for end in (left, right))
    return bool(
        (np.abs(a - b).max(axis=1) > _JUMP * (np.abs(a).max(axis=1) + row_units(local))).any()
    )


def _classify(
    survey: Survey, sample: OrbitSample, crossing: Crossing, multiplier: complex, branches: bool
) -> OrbitEvent:
    candidate = Candidate(survey.system, sample.node.local.map, sample.free, branches)
    kind = next(k for k in kinds.revealed_by(survey.family, crossing) if k.confirm(candidate))
    if survey.family:
        # With two critical multipliers, neither's own normal form describes the point.
        angles = [sample.form.angle] if survey.family == "complex" else []
        angles += [abs(cmath.phase(multiplier))] if crossing == "complex" else []
        form = NormalForm(angle=angles[0] if len(angles) == 1 else np.nan)
    elif crossing != "complex" and _is_double(survey, sample, multiplier):
        form = NormalForm(criticality="degenerate")
    else:
        form = normal_form(kind, sample.node, multiplier)
    touching = sample.nearest_to_one() if kind.type in ("PF", "BP") else None
    return Event(kind.type, sample.with_form(form), touching=touching)


def _is_double(survey: Survey, sample: OrbitSample, multiplier: complex) -> bool:
    equal = np.abs(sample.free - multiplier) < 10 * sample.noise[survey.circle]
    return bool(np.count_nonzero(equal) > 1)


def _branch_point(
    survey: Survey, node: MapNode, left: OrbitSample, right: OrbitSample, shortest: bool
) -> tuple[OrbitSample, bool]:
    """Raises Unresolved if the step has leapt a gap between two branches that do not meet."""
    step = right.position - left.position
    chord = right.node.u - left.node.u
    node = replace(node, tangent=chord / node.length(chord))
    refined = branch_points.refine(survey.system, node)
    if refined is None or node.length(refined[0].u - node.u) > step + BESIDE:
        # Several multipliers are +1 at once, or the branches touch.
        if node.error >= UNCORRECTED and step > BESIDE:
            raise Unresolved
        return survey.sample(node, (left, right)), node.error < UNCORRECTED
    exact = refined[1] <= IMPERFECTION
    if not exact and not shortest:
        raise Unresolved
    return survey.sample(refined[0], (left, right)), exact


def side_entry(survey: Survey, left: OrbitSample, right: OrbitSample) -> OrbitEvent | None:
    """A branch point met along the branch that turns there.

    A multiplier touches the circle without crossing it, so only the turn gives it away.
    """
    if len(survey.system.varied) > 1 or not _turns(left, right, HALF_DIGITS) or not len(left.free):
        return None
    if _beyond_one(left.free) != _beyond_one(right.free):
        return None
    if any((np.abs(end.free - 1) <= end.noise[survey.circle]).any() for end in (left, right)):
        return None
    before, after = left.node.tangent[-1], right.node.tangent[-1]
    position = left.position + (right.position - left.position) * before / (before - after)
    node = survey.locator.node_at(position, left.node, left.node, right.node)
    shortest = right.position - left.position <= KINK_STEP
    sample, converged = _branch_point(survey, node, left, right, shortest)
    if np.abs(sample.free - 1).min() > ON_CIRCLE:
        if shortest:
            return None
        raise Unresolved
    return replace(_classify(survey, sample, "+1", 1.0, True), converged=converged)


def _beyond_one(multipliers: Array) -> bool:
    """The sign of det(J - I)."""
    return bool(np.count_nonzero(multipliers.real > 1) % 2)


def _turns(left: OrbitSample, right: OrbitSample, least: float = 0.0) -> bool:
    """Whether the one varied parameter reverses between two samples."""
    before, after = (end.node.tangent[-1] / end.node.scale[-1] for end in (left, right))
    return bool(before * after < 0 and min(abs(before), abs(after)) >= least)


def _is_sharp(bracket: Bracket[OrbitSample], node: MapNode) -> bool:
    """Whether a gauge is steep enough for rounding not to blur its zero."""
    left, right, index = bracket.left, bracket.right, bracket.index
    slope = abs(right.gauges[index] - left.gauges[index]) / bracket.width
    rounding = _LIKELY_ERROR * min(left.noise[index], right.noise[index])
    # Where a multiplier is infinite, the others are those of a slightly different orbit.
    local = node.local.map
    finite = len(local.x) == local.dimension or np.abs(local.scaled).max() < _INFINITE
    return bool(finite and node.error < CONVERGED and rounding < CONVERGED * slope)


def test_events(survey: Survey, sample: OrbitSample, index: int) -> list[OrbitEvent]:
    """The point at a zero of a test function, if its kind confirms it."""
    kind, _ = survey.tests[index - survey.tested.start]
    if not kind.confirm(Candidate(survey.system, sample.node.local.map, sample.free)):
        return []
    form = sample.form._replace(criticality="")
    if kind.type == "R3" or not abs(form.coefficient) > form.noise:  # singular, or zero
        form = form._replace(coefficient=np.nan if kind.type.startswith("R") else 0.0)
    return [Event(kind.type, sample.with_form(form), converged=sample.node.error < CONVERGED)]


def merge(events: list[OrbitEvent], event: OrbitEvent) -> None:
    """Equal multipliers that cross together, as symmetry makes them, are one degenerate point."""
    # Where +1 is a double multiplier, the branch itself is known to only half the digits.
    is_double = np.count_nonzero(np.abs(event.sample.free - 1) < ON_CIRCLE) > 1
    reach = BESIDE if is_double and event.type == "BP" else SAME_POINT
    for other in events:
        same_place = abs(other.sample.position - event.sample.position) < reach
        same_angle = not abs(other.sample.form.angle - event.sample.form.angle) > ON_CIRCLE
        if other.type == event.type and same_place and same_angle:
            other.change += event.change
            other.note = TOGETHER
            _make_degenerate(other)
            return
    events.append(event)

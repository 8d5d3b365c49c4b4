"""Step control: whether a step can have missed anything, and how long the next may be."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from continuation.maps.linearization import chordal_distance
from continuation.orbits.systems.fixed_points import MapNode, row_units
from continuation.orbits.watching.events import Event
from continuation.orbits.watching.sample import Sample
from continuation.orbits.watching.survey import Surveyor
from continuation.solver import gauges
from continuation.solver.follower import KINK_STEP
from continuation.support.arrays import Array

# How far a multiplier may move in one step and still be recognised.
_LARGEST_MOVE = 0.5


def leaps_the_circle(surveyor: Surveyor, last: Sample, sample: Sample) -> bool:
    """A real multiplier that is outside at both ends, but on opposite sides, has been inside."""
    a, b, noise = last.free, sample.free, np.maximum(last.noise, sample.noise)[surveyor.circle]
    outside = (np.abs(a) > 1) & (np.abs(b) > 1) & (noise < 0.1)
    return bool((outside & (a.real * b.real < 0) & (a.imag == 0) & (b.imag == 0)).any())


def is_resolved(
    surveyor: Surveyor, earlier: Sequence[Sample], sample: Sample, touching: int | None
) -> bool:
    """`touching` is a multiplier that is known to touch the circle in this step."""
    last = earlier[-1]
    noise = np.maximum(last.noise, sample.noise)
    if (chordal_distance(last.free, sample.free) > _LARGEST_MOVE + noise[surveyor.circle]).any():
        return False
    if len(earlier) < 2:
        return True
    if touching is not None:
        noise[touching] = np.inf
    three = (earlier[-2], last, sample)
    positions, values = [s.position for s in three], [s.gauges for s in three]
    return not gauges.may_hide_zeros(positions, values, np.maximum(noise, three[0].noise))


def leapt_a_dip(three: Sequence[Sample], events: Sequence[Event]) -> bool:
    """A gauge that fell and now rises may have been to zero and back in the step before last."""
    if len(three) < 3 or any(sample.node.kink for sample in three):
        return False
    a, b, c = (sample.gauges for sample in three)
    dips = (a * b > 0) & (b * c > 0) & (np.abs(b) < np.minimum(np.abs(a), np.abs(c)))
    for event in events[-4:]:  # at a branch point that is met from the side, the dip is known
        if event.type in ("PF", "BP") and event.sample.position >= three[0].position:
            dips[np.abs(event.sample.free - 1).argmin()] = False
    if not dips.any() or three[1].position - three[0].position <= KINK_STEP:
        return False
    noise = np.max([sample.noise[dips] for sample in three], axis=0)
    return gauges.may_hide_zeros(
        [-s.position for s in three[::-1]], [c[dips], b[dips], a[dips]], noise
    )


def step_limit(surveyor: Surveyor, before: Sample, now: Sample) -> float:
    step, watched = now.position - before.position, slice(surveyor.walls.stop)
    noise = np.maximum(before.noise, now.noise)
    noise[surveyor.chosen] = np.inf  # passing two at once does no harm
    turn = _distance_to_turn(before, now) if len(surveyor.system.varied) == 1 else np.inf
    if turn < 0.1 and len(now.free):
        # Step over a turn. Creeping up on one that is a branch point would end on top of it.
        nearest = np.abs(now.free - 1).argmin()
        if now.free[nearest].imag == 0 and abs(now.free[nearest] - 1) < 0.5:
            noise[nearest] = np.inf
    limit = gauges.safe_step(before.gauges[watched], now.gauges[watched], step, noise[watched])
    large = np.abs(now.free) > 2
    if large.any():  # their gauges level off, and would hide how fast they fall
        was, distance = (np.abs(sample.free[large]) - 1 for sample in (before, now))
        limit = min(limit, gauges.safe_step(was, distance, step, 1e-6 * distance))
    limit = min(limit, 0.6 * distance_to_collapse(surveyor, before, now))
    return min(limit, 1.5 * turn, _collision_limit(before.free, now.free, step))


def distance_to_collapse(surveyor: Surveyor, before: Sample, now: Sample) -> float:
    """How soon a curve of folds of a mirror pair, or of a doubled cycle, reaches the parent orbit.

    The parameters come to a halt there, as at a cusp; but they also cease to unfold the fold.
    """
    if surveyor.family != "+1":
        return np.inf
    parameters = surveyor.system.parameter_part

    scale, units = now.node.scale[parameters], row_units(now.node.local.map)

    def measures(node: MapNode) -> Array:
        assert node.local.borders is not None
        left = node.local.borders[1] / row_units(node.local.map)
        unfolding = left @ node.local.map.by_parameter * scale / math.hypot(*(left * units))
        return np.array([math.hypot(*unfolding), math.hypot(*(node.tangent[parameters] / scale))])

    was, still = measures(before.node), measures(now.node)
    if not (still < was).all():
        return np.inf
    distance = float((now.position - before.position) * (still / (was - still)).max())
    # A state that shrinks to zero is measured in ratios, and would never seem to arrive.
    return 0.0 if still[1] < 1e-4 and distance < 0.05 else distance


def _distance_to_turn(before: Sample, now: Sample) -> float:
    """How soon the one varied parameter will reverse, at the present rate."""
    a, b = (s.node.tangent[-1] / s.node.scale[-1] for s in (before, now))
    if not 1e-7 < abs(b) < min(abs(a), 0.3) or a * b < 0:
        return np.inf
    return float((now.position - before.position) * b / (a - b))


def _collision_limit(before: Array, now: Array, step: float) -> float:
    """A complex pair can meet at +1 or -1, cross there and return, all at a constant modulus."""
    pairs = (now.imag > 0) & (np.abs(np.abs(now.real) - 1) < 0.5)
    if not pairs.any():
        return np.inf
    poles = np.sign(now.real[pairs])
    was, distance = (np.abs(values[pairs] - poles) ** 2 for values in (before, now))
    return gauges.safe_step(was, distance, step, np.full(len(poles), 1e-13))

"""The step control for what the test functions of the multipliers do not show.

A multiplier must stay recognisable from node to node. A complex pair can meet at +1 or -1, and a
large real one can pass through the circle, while their moduli look calm.
"""

from __future__ import annotations

import math

import numpy as np

from continuation.maps.linearization import chordal_distance
from continuation.periodic.detection.meetings import refuse_leap
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog, OrbitSample
from continuation.periodic.tolerances import LEAST_RISE
from continuation.solver.ends import Unresolved
from continuation.solver.follower import LARGEST_TURN
from continuation.solver.samples import OVERSHOOT, is_shortest
from continuation.solver.tolerances import LARGEST_ERROR, NOISE_MARGIN
from continuation.support.arrays import indices, largest
from continuation.support.precision import HALF_DIGITS, ROUNDING

# How far a multiplier may move on the Riemann sphere in one step, and still be recognised. One that
# is closer than this to +1 or -1 may get there in the next.
_LARGEST_MOVE = 0.5
# The steps aim at this move from zero, which is nearly as far on the sphere.
_AIMED_MOVE = 0.22
# A step covers this share of the way to the cosine's bound, until the gap is the second value.
_APPROACH, _LAST_GAP = 0.9, 1e-4


def check(curve: Monitor, last: OrbitSample, sample: OrbitSample) -> None:
    """Raise Unresolved if the step between them is too long."""
    if not _are_recognised(curve, last, sample):
        raise Unresolved("the multipliers change too fast to follow")
    refuse_leap(curve, last.node, sample.node)
    if not curve.family or is_shortest(last, sample):
        return
    # The cosine may speed up within a step, and reach its bound in spite of `_resonance_limit`.
    if sample.node.bound == curve.system.width and 1 - abs(last.node.u[-1]) > _LAST_GAP:
        raise Unresolved("the angle changes too fast to follow")
    # The cusp's test function has the sign of the null vectors, which only short turns hand on.
    if curve.family == "+1":
        pairs = zip(last.node.local.borders or (), sample.node.local.borders or (), strict=True)
        if not all(a.dot(b) > math.cos(LARGEST_TURN) for a, b in pairs):
            raise Unresolved("the null vectors turn too fast to follow")


def _are_recognised(curve: Monitor, last: OrbitSample, sample: OrbitSample) -> bool:
    """Whether each multiplier can be recognised, and has not been over the circle and back."""
    a, b = last.free, sample.free
    if not len(a) or 2 * largest(a - b) < _LARGEST_MOVE:
        return True
    noise = np.maximum(last.noise, sample.noise)[curve.circle]
    # A real multiplier that is outside at both ends, but on opposite sides, has been inside.
    outside = (np.abs(a) > 1) & (np.abs(b) > 1) & (noise < _LARGEST_MOVE / 2)
    outside &= np.abs(a) < 1 / ROUNDING  # an infinite one has the sign that rounding gives it
    if last.node.local.map.is_singular:
        outside &= np.minimum(np.abs(a), np.abs(b)) < 1 / HALF_DIGITS
    if (outside & (a.real * b.real < 0) & (a.imag == 0) & (b.imag == 0)).any():
        return False
    return is_shortest(last, sample) or not (chordal_distance(a, b) > _LARGEST_MOVE + noise).any()


def distance_to_infinite_period(curve: Monitor, log: OrbitLog) -> float:
    """Where 1/(dT/ds) vanishes, as it does at a homoclinic orbit or a saddle-node on the cycle."""
    if not curve.is_flow or len(log.samples) <= 2:
        return math.inf
    (s0, t0), (s1, t1), (s2, t2) = ((s.position, curve.period(s.node)) for s in log.samples[-3:])
    # Next to a finite limit, as where the orbit touches the section, the rises die away.
    if not min(t1 - t0, t2 - t1) > LEAST_RISE * t2:
        return math.inf
    was, now, step = (s1 - s0) / (t1 - t0), (s2 - s1) / (t2 - t1), s2 - s1
    if was <= now:
        return math.inf
    return max((now / (was - now) * (s2 - s0) - step) / 2, step / NOISE_MARGIN)


def _resonance_limit(curve: Monitor, sample: OrbitSample) -> float:
    """At a resonance the normal form has no sign, so a CH in a long last step would be missed."""
    if curve.family != "complex":
        return math.inf
    cosine, speed = sample.node.u.item(-1), sample.node.tangent.item(-1)
    gap = 1 - abs(cosine)
    return _APPROACH * gap / abs(speed) if gap > _LAST_GAP and speed * cosine > 0 else math.inf


def step_limit(curve: Monitor, before: OrbitSample, now: OrbitSample) -> float:
    step, turn, turning = now.position - before.position, math.inf, None
    was, heading = before.heading, now.heading
    if not len(now.free):
        return min(curve.safe_step(before, now), _resonance_limit(curve, now))
    if len(curve.names) == 1 and LARGEST_ERROR < abs(heading) < abs(was) and was * heading > 0:
        turn = step * heading / (was - heading)  # how soon the parameter will reverse
    if turn < 2 * curve.settings.max_step:
        # Step over a turn. Creeping up on one that is a branch point would end on top of it.
        nearest = now.nearest_to_one()
        if now.free[nearest].imag == 0 and abs(now.free[nearest] - 1) < _LARGEST_MOVE:
            turning = nearest
    limit = min(curve.safe_step(before, now, turning), _resonance_limit(curve, now))
    return min(limit, OVERSHOOT * turn, step * _multiplier_limit(before, now))


def _multiplier_limit(before: OrbitSample, now: OrbitSample) -> float:
    """As a multiple of the last step, with the multipliers moving on in straight lines."""
    limit, is_singular = math.inf, before.node.local.map.is_singular
    moves = np.abs(now.free - before.free)
    # Of many multipliers, few move so fast, or are so near to +1 or -1, that they limit a step.
    room = np.minimum(np.abs(now.free * now.free - 1.0), _LARGEST_MOVE)
    for k in indices(moves > _AIMED_MOVE / 2 * room):
        was, m, move = before.free.item(k), now.free.item(k), moves.item(k)
        if abs(m) > 2:  # only a fall matters; and an infinite one is only rounding
            move = 0.0 if is_singular else abs(was) - abs(m) * (1 + LARGEST_ERROR)
        # This move towards zero is an angle of 2 atan(_AIMED_MOVE) on the Riemann sphere.
        allowed = _AIMED_MOVE * (1 + abs(m) * abs(m)) / (1 + _AIMED_MOVE * abs(m))
        if move > now.noise.item(k):
            limit = min(limit, allowed / move)
        # A complex pair can meet at +1 or -1, cross there and return, all at a constant modulus.
        if m.imag > 0 and abs(abs(m.real) - 1) < _LARGEST_MOVE:
            old, square = (min(abs(z - 1), abs(z + 1)) ** 2 for z in (was, m))
            if old - square > ROUNDING and square > NOISE_MARGIN * ROUNDING:
                limit = min(limit, OVERSHOOT * square / (old - square))
    return limit

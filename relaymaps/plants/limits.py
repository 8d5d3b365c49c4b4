"""Where rounding ends a branch whose orbit shrinks away, or lingers at a rest point.

Each boundary function is 1 + log(r) / log(1 / HALF_DIGITS) for some ratio r of a result to the
terms that it is computed from. So it vanishes where that result has lost half its digits.

Growth as a power of the distance to a limit, as in resonance, is left to the walk's endgame. But
the period of an orbit that lingers grows only as a logarithm, and the digits run out before the
endgame can fit an exponent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from continuation.plugin import EPSILON, HALF_DIGITS, ROUNDING, TINY, Number
from relaymaps.events.neighbours import NEAR_LEVEL
from relaymaps.events.orbit import Segment
from relaymaps.plants.linear import LinearPlant
from relaymaps.plants.system import RelayOrbit

SHRINKS = (
    "without a delay or hysteresis to make it oscillate, the output slides along the level or "
    "chatters into rest: the orbit shrinks to nothing"
)
_LINGERS = "the period grows without bound; the last row, short of the limit, is"
# Radians of the fastest pole. With less delay a step is as short, or for a relative degree of
# two as short as the square root of this, and its length has few digits left.
_SHORTEST_DELAY = 1e-10
# The multipliers may have an error so many times that of a crossing's time, and keep six digits.
_MAGNIFIED = 100
# A ringing that has died down to this share moves the multipliers off the unit circle by as little,
# which is still thousands of times their error, EPSILON over that share.
FAINTEST = 1e-6
FAINT = "the output settles on the level, and rounding hides the ringing that decides the orbit"


def _settling(orbit: RelayOrbit) -> Iterator[tuple[Segment, float]]:
    """Each segment, and the e-folds by which the last switch's response has decayed at its end.

    A wait beyond the delay is not counted, since that is lingering.
    """
    switches = [segment.ends for segment in orbit.segments if segment.event.kind == "H"]
    last = switches[-1] - orbit.span
    for segment in orbit.segments:
        yield segment, orbit.plant.decay * min(segment.ends - last, orbit.relay.delay)
        last = segment.ends if segment.event.kind == "H" else last


def ringing(orbit: RelayOrbit) -> float:
    """Positive while the slope is known of each crossing that comes as a switch is pending."""
    values, swings_once = [1.0], orbit.order.crossings <= len(orbit.relay.crossings)
    for segment, decayed in _settling(orbit):
        if segment.event.kind == "Z" and (line := segment.pending[0]):
            # A mode's first corner, where such a crossing passes that switch, is still reached.
            gap = (line[0][0] + orbit.relay.delay - segment.ends) / orbit.span if swings_once else 1
            values.append(max(1 + decayed / math.log(FAINTEST), 1 - gap / NEAR_LEVEL))
    return float(min(values))


def _side(orbit: RelayOrbit, plant: LinearPlant) -> float:
    """Positive while it is known on which side of the level the output lies at each switch."""
    values, relay = [1.0], orbit.relay
    for segment, decayed in _settling(orbit):
        if segment.event.kind == "H" and plant.settles:
            rest = plant.static_gain * relay.drive(segment.mode[1])
            offset = min(abs(relay.margin(crossing, rest)) for crossing in relay.crossings)
            left = max(math.exp(-decayed), offset / (orbit.amplitude + TINY), TINY)
            values.append(1 - math.log(left, ROUNDING))
    return min(values)


def limits(orbit: RelayOrbit, plain: RelayOrbit) -> dict[str, Number]:
    """`plain` is the same orbit without derivatives."""
    plant, span = plain.plant, max(plain.span * plain.plant.fastest, TINY)
    assert isinstance(plant, LinearPlant)
    visible = plain.amplitude / (plain.amplitude + abs(plain.relay.threshold) + TINY)
    length = span ** min(plant.relative_degree, 2) * HALF_DIGITS / _SHORTEST_DELAY
    if plant.relative_degree <= 2:  # a brief orbit is hidden only next to where it slides
        length = min(length, visible * max(span, 1.0))
    ratios = {
        SHRINKS: length,
        "the orbit shrinks until the rounding of the threshold hides it": visible,
        # A multiplier's error grows with the inverse square of a pulse's length.
        "the orbit shrinks onto a rest point on the level": _pulses(plain) ** 2,
        _LINGERS: _motion(plain, plant),
    }
    # This 1 lends the derivatives from which the walk tells a function's noise.
    one = orbit.span / plain.span
    values = {name: one - math.log(max(r, TINY), HALF_DIGITS) for name, r in ratios.items()}
    return values | {FAINT: one - 1 + min(ringing(plain), _side(plain, plant))}


def _pulses(orbit: RelayOrbit) -> float:
    """The time out of the relay's main state, as a share of the period or the fastest time."""
    if orbit.relay.hysteresis > 0:  # the output swings by at least that
        return 1.0
    main = max(map(orbit.time_at, (-1, 0, 1)))
    return float(max(orbit.period - main, 0.0) / min(orbit.period, 1 / orbit.plant.fastest))


def _motion(orbit: RelayOrbit, plant: LinearPlant) -> float:
    """The least velocity at a crossing that no switch can hasten, relative to the flow's terms."""
    ratios, scale = [1.0], max(plant.natural_times(orbit.relay))
    for start, mode, _, duration, _, event, pending, _ in orbit.segments:
        if event.kind == "Z" and not pending[0]:
            # The velocity obeys the flow too. Taken at the end, it would be mostly rounding.
            velocity = plant.flow(orbit.system.velocity(start, mode), 0.0, duration)
            terms = plant.terms(start, orbit.relay.drive(mode[1]), duration)[0] + TINY
            # What grows during the wait magnifies the error once more in the multipliers.
            drift = max(duration / scale, 1.0) ** max(plant.integrators - 1, 0)
            magnified = max(math.exp(plant.growth * duration) * drift / _MAGNIFIED, 1.0)
            ratios.append(np.abs(velocity / plant.units).max() * scale / terms / magnified)
    return float(min(ratios))


def slope_error(orbit: RelayOrbit) -> float:
    """The relative error of the output's slope at the crossings, which the multipliers inherit.

    Over a long swing the slope is a small difference of large terms. A multiplier that tends to 1
    as the period grows would then seem to cross the circle, in a fold that does not exist.
    """
    plant, error = orbit.plant, 0.0
    assert isinstance(plant, LinearPlant)
    for start, mode, _, duration, end, event, *_ in orbit.segments:
        if event.kind == "Z":
            terms = plant.terms(start, orbit.relay.drive(mode[1]), duration)[1]
            error += terms / (abs(orbit.system.velocity(end, mode)[0]) + EPSILON * terms + TINY)
    return (plant.order + 1) * EPSILON * error  # the bound for a sum of so many terms

"""Boundary functions that end a branch as its period or its amplitude goes to infinity."""

from __future__ import annotations

from continuation.plugin import TINY, Number
from relaymaps.events.orbit import Orbit
from relaymaps.plants.linear import UNBOUNDED, LinearPlant

# Shares of a step, at not all of which the step response can be near zero.
_SAMPLES = (0.3, 0.55, 1.0)


def limits(orbit: Orbit, plain: Orbit) -> dict[str, Number]:
    """`plain` is the same orbit without derivatives."""
    return {
        "the period grows without bound": 1 - _wait(orbit, plain),
        "the amplitude grows without bound": 1 - _resonance(orbit, plain) / UNBOUNDED,
    }


def _wait(orbit: Orbit, plain: Orbit) -> Number:
    """The longest wait for a crossing with no switch pending, as a share of what it may be."""
    lags, shares = orbit.pattern.lags, [0.0]
    for k, leg in enumerate(plain.legs):
        if leg.event.kind == "Z" and lags[(leg.event.number - 1) % len(lags)] == 0:
            longest = plain.plant.longest_wait(plain.relay, leg.drive)
            shares.append(orbit.legs[k].duration / longest)
    return max(shares)


def _resonance(orbit: Orbit, plain: Orbit) -> Number:
    """The output's swing, as a multiple of what the input does to it in one step from rest."""
    plant, span = plain.plant, plain.span
    assert isinstance(plant, LinearPlant)
    ringing = plant.poles[plant.poles.imag > 0]
    # No more can build up than over the steps that a mode takes to decay.
    if not (abs(ringing.real) * span < UNBOUNDED**-0.5).any():
        return 0.0
    rest, drive = [0.0] * plant.order, max(map(abs, plain.relay.inputs))
    forced = max(abs(plant.flow(rest, drive, share * span)[0]) for share in _SAMPLES)
    slope = max(abs(orbit.slope(k)) for k in range(len(orbit.legs)))
    return slope / (plant.fastest * forced + TINY)

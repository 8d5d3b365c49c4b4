"""What keeps a loop from oscillating, as far as the plant's own numbers tell."""

from __future__ import annotations

import numpy as np

from continuation import ComputationError
from continuation.plugin import ROUNDING
from relaymaps.plants.linear import LinearPlant
from relaymaps.plants.relay import CHATTERS, SLIDES, Relay

# Of the fastest pole. A response that is real at both is so everywhere, short of a coincidence.
_FREQUENCIES = np.exp([-0.7, 0.3])


def require_reach(plant: LinearPlant, relay: Relay) -> None:
    """Raise ComputationError if no sequence of the relay's inputs makes it switch both ways."""
    inputs = [*relay.inputs, *([] if relay.dead_zone is None else [0.0])]
    low, high = min(inputs), max(inputs)
    if low == high:
        raise ComputationError("The loop cannot oscillate: both `levels` are the same.")
    if plant.integrates and low * high >= 0:
        raise ComputationError(
            "The loop cannot oscillate: the plant integrates, so its input must be zero on "
            f"average, but it stays between {low:g} and {high:g}. Give `levels` opposite signs."
        )
    if not plant.settles:
        return
    # About its mean, the output gets no further than the step response's total variation.
    rest, settled = [0.0] * plant.order, plant.forever
    times = [0.0, *plant.turning_points(rest, 1.0, settled), settled]
    outputs = [plant.flow(rest, 1.0, time)[0] for time in times]
    centre = outputs[-1] * (low + high) / 2
    reach = float(np.abs(np.diff(outputs)).sum()) * (high - low) / 2
    edges = {relay.threshold + c.edge * (relay.dead_zone or 0.0) for c in relay.crossings}
    nearest = min(edges, key=lambda edge: abs(edge - centre))
    if reach <= (abs(nearest - centre) + relay.hysteresis) * (1 + ROUNDING):
        raise ComputationError(
            f"The loop cannot oscillate: the output stays between {centre - reach:.6g} and "
            f"{centre + reach:.6g}, but must pass both {nearest - relay.hysteresis:.6g} and "
            f"{nearest + relay.hysteresis:.6g} for the relay to switch back and forth. Move the "
            "threshold, narrow the hysteresis or the dead zone, or raise the gain."
        )


def require_isolated(plant: LinearPlant, relay: Relay) -> None:
    """Raise ComputationError if the loop conserves an energy, and so has no orbit of its own."""
    responses = plant.response(plant.fastest * _FREQUENCIES)
    if relay.is_instant and (np.abs(responses.imag) <= ROUNDING * np.abs(responses)).all():
        raise ComputationError(
            "The loop has no isolated orbit: with no damping in the plant, no delay and no "
            "hysteresis, it keeps whatever amplitude it starts with. Add one of them."
        )


def fate_at_level(plant: LinearPlant, relay: Relay) -> str:
    """What a small motion about the level does, if that is to end on it; or else ''.

    With neither delay nor hysteresis, the first terms of the step response decide that.
    """
    if not relay.is_instant:
        return ""
    degree = plant.relative_degree
    first, second = (m * relay.half_swing for m in plant.markov[degree - 1 : degree + 1])
    if degree == 1 and first < 0:
        return SLIDES
    return CHATTERS if degree == 2 and first < 0 < second and not relay.dead_zone else ""

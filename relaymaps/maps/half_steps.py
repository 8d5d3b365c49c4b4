"""M_nu at many states at once, for orbits of thousands of steps. See `HalfStep` for one state."""

from __future__ import annotations

import math

import numpy as np

from continuation.plugin import Array, Parameters

# Towards Q = 1/2 these formulas divide by a vanishing frequency, and `HalfStep` has the series.
_LOWEST_Q = 0.51


def half_steps(side: int, states: Array, p: Parameters) -> tuple[Array, Array, Array] | None:
    """What `Map.many` asks for, if the filter rings."""
    if not (p["Q"] > _LOWEST_Q and p["Omega"] > 0):
        return None
    mu = p["Omega"] / (2 * p["Q"])
    omega = math.sqrt((p["Omega"] - mu) * (p["Omega"] + mu))
    offset, delta = states[0] + 1, 1 - states[1:].sum(axis=0)
    # The state just after the switch, as a complex number that the flow turns and shrinks.
    rate = complex(-mu, -omega)
    flow = np.exp(rate * delta)
    after = side * (2 - offset * flow)
    angle = np.angle(after)
    wait = np.where(angle < -math.pi / 2, angle + 2 * math.pi, angle) / omega
    landing = side * np.abs(after) * np.exp(-mu * wait)
    size = len(states)
    images = np.concatenate([[landing - 1, delta + wait], states[1:-1]])[:size]

    # The derivatives of log(after) by y_Z and by delta, which falls with every interval.
    by_y = -side * flow / after
    matrices = np.zeros((len(delta), size + 1, size))
    for columns, change, own in ((slice(1), by_y, 0), (slice(1, None), -by_y * offset * rate, -1)):
        longer = change.imag / omega
        matrices[:, 0, columns] = (landing * (change.real - mu * longer))[:, None]
        matrices[:, 1, columns] = (own + longer)[:, None]
    matrices[:, range(2, size), range(1, size - 1)] = 1.0
    inside = (delta >= 0) & (omega * delta <= math.pi) & (offset * side >= 0)
    return images, matrices[:, :size], inside

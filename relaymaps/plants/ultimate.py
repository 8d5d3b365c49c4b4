"""A plant's ultimate gain: the least at which a proportional controller makes it oscillate.

By Nyquist's criterion it is 1 / max |G(i w)| over the phase crossovers, where the loop
sign G(i w) exp(-i w delay) is real and positive. With f = G'/G, which has a simple pole at each
zero and pole of G, the modulus turns where f(s) = f(-s), and the phase where f(s) + f(-s) =
2 delay. Between those frequencies both are monotone, so only one crossover there can be the answer.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from continuation.plugin import HALF_DIGITS, Array, bracketed_root
from relaymaps.plants.linear import LinearPlant, transmission_zeros
from relaymaps.plants.relay import Relay


class UltimatePoint(NamedTuple):
    gain: float
    period: float


def tuning(plant: LinearPlant, relay: Relay, amplitude: float) -> dict[str, float]:
    """What an autotuner would read off an orbit of this amplitude, and the true values."""
    gain, period = ultimate_point(plant, relay.delay, math.copysign(1, relay.half_swing))
    estimate = relay.describing_gain(amplitude)
    return {"ultimate_gain_estimate": estimate, "ultimate_gain": gain, "ultimate_period": period}


@lru_cache(maxsize=1)  # along a branch in one of the relay's numbers, it stays the same
def ultimate_point(plant: LinearPlant, delay: float, sign: float) -> UltimatePoint:
    """`sign` is -1 for negative feedback. The gain is infinite if none will do."""
    roots = np.concatenate([plant.zeros, plant.poles])
    orders = np.repeat([1.0, -1.0], [len(plant.zeros), plant.order])
    # The phase jumps at an undamped root, so a narrow gap is left round each root's frequency.
    gaps = np.outer(roots.imag, [1 - HALF_DIGITS, 1 + HALF_DIGITS])
    rates = np.array([plant.slowest, plant.fastest, 1 / delay if delay > 0 else plant.fastest])
    low, high = rates.min() * HALF_DIGITS**0.5, rates.max() / HALF_DIGITS**0.5
    turns = _turning_frequencies(roots / plant.fastest, orders, delay * plant.fastest)
    grid = np.unique(np.clip([low, high, *gaps.flat, *(turns * plant.fastest)], low, high))
    grid = np.array([w for w in grid if not _is_within(w, gaps)])

    def factors(w: Array) -> Array:
        """The sum of the factors' phases, which is continuous, and is G's up to a constant."""
        angles = np.arctan2(w[:, None] - roots.imag, np.abs(roots.real))
        return np.asarray(angles @ np.where(roots.real > 0, -orders, orders))

    def loop(w: Array) -> tuple[Array, Array]:
        """Its modulus, and its unwrapped phase in turns."""
        response, rough = sign * plant.response(w), factors(w) + constant
        phase = rough + np.angle(response * np.exp(-1j * rough)) - delay * w
        return np.abs(response), phase / math.tau

    def excess(whole: int, logarithm: float) -> float:
        return float(loop(np.exp([logarithm]))[1][0] - whole)

    constant = np.angle(sign * plant.response(grid[:1])) - factors(grid[:1])
    ends, best = zip(*loop(grid), np.log(grid), strict=True), (0.0, math.nan)
    for (peak, phase, w), (_, other, v) in sorted(
        (sorted(cell, reverse=True) for cell in pairwise(ends)), reverse=True
    ):
        whole = math.ceil(phase) if other > phase else math.floor(phase)
        crosses = peak > best[0] and abs(whole - phase) < abs(other - phase)
        if crosses and not _is_within(math.exp((w + v) / 2), gaps):
            (a, at_a), (b, at_b) = sorted([(w, phase - whole), (v, other - whole)])
            root = np.exp([bracketed_root(partial(excess, whole), a, b, at_a, at_b)])
            best = max(best, (loop(root)[0].item(), root.item()))
    return UltimatePoint(1 / best[0] if best[0] else math.inf, math.tau / best[1])


def _is_within(frequency: float, gaps: Array) -> bool:
    return any(low < frequency < high for low, high in gaps.tolist())


def _turning_frequencies(roots: Array, orders: Array, delay: float) -> Array:
    """Among them are all at which the modulus or the phase of the loop turns."""
    poles, ones = np.diag(np.append(roots, -roots)), np.ones(2 * len(roots))
    modulus = transmission_zeros(poles, np.append(orders, orders), ones, 0.0)
    phase = transmission_zeros(poles, np.append(orders, -orders), ones, -2 * delay)
    return np.append(modulus, phase).imag

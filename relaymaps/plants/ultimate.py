"""A plant's ultimate gain: the least at which a proportional controller makes it oscillate.

By Nyquist's criterion it is 1 / max |G(i w)| over the phase crossovers, where the loop
sign G(i w) exp(-i w delay) is real and positive. With f = G'/G, which has a simple pole at each
zero and pole of G, the modulus turns where f(s) = f(-s), and the phase where f(s) + f(-s) =
2 delay. Between those frequencies both are monotone, so only one crossover there can be the answer.
"""

from __future__ import annotations

import cmath
import math
from functools import lru_cache, partial
from itertools import chain, pairwise
from operator import mul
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
    roots = [*plant.zeros.tolist(), *plant.poles.tolist()]
    orders = [1] * len(plant.zeros) + [-1] * plant.order
    # The phase jumps at an undamped root, so a narrow gap is left round each root's frequency.
    gaps = [(r.imag * (1 - HALF_DIGITS), r.imag * (1 + HALF_DIGITS)) for r in roots if r.imag > 0]
    rates = plant.slowest, plant.fastest, 1 / delay if delay > 0 else plant.fastest
    low, high = min(rates) * HALF_DIGITS**0.5, max(rates) / HALF_DIGITS**0.5
    turns = _turning_frequencies(np.divide(roots, plant.fastest), orders, delay * plant.fastest)
    inner = [*(turns * plant.fastest).tolist(), *chain(*gaps)]
    grid = sorted({low, high, *(w for w in inner if low < w < high and not _is_within(w, gaps))})
    responses = sign * plant.response(np.array(grid))

    def phase(offset: float, logarithm: float) -> float:
        """The loop's, in turns, as a sum over its factors, and therefore continuous."""
        w = math.exp(logarithm)
        angles = (math.atan2(w - r.imag, abs(r.real)) * (-1) ** (r.real > 0) for r in roots)
        return float(sum(map(mul, orders, angles)) - delay * w) / math.tau + offset

    def loop(logarithm: float) -> complex:
        w = math.exp(logarithm)
        return complex(sign * plant.response(np.array([w]))[0] * cmath.exp(-1j * w * delay))

    offset = (cmath.phase(responses[0]) - delay * low) / math.tau - phase(0.0, math.log(low))
    ends = zip(np.abs(responses).tolist(), map(math.log, grid), strict=True)
    cells, best = (sorted(cell, reverse=True) for cell in pairwise(ends)), (0.0, math.nan)
    for (peak, near), (_, far) in sorted(cells, reverse=True):
        if peak <= best[0]:
            break
        first, last = phase(offset, near), phase(offset, far)
        whole, (a, b) = math.ceil(first) if last > first else math.floor(first), sorted((near, far))
        if abs(whole - first) < abs(last - first) and not _is_within(math.exp((a + b) / 2), gaps):
            excess = partial(phase, offset - whole)
            root = bracketed_root(excess, a, b, excess(a), excess(b))
            # The zeros are less accurate than the response, which a step of Newton's method heeds.
            slope = (excess(root + HALF_DIGITS) - excess(root)) / HALF_DIGITS or math.inf
            root = min(max(root - cmath.phase(loop(root)) / math.tau / slope, a), b)
            best = max(best, (abs(loop(root)), math.exp(root)))
    return UltimatePoint(1 / best[0] if best[0] else math.inf, math.tau / best[1])


def _is_within(frequency: float, gaps: list[tuple[float, float]]) -> bool:
    return any(low < frequency < high for low, high in gaps)


def _turning_frequencies(roots: Array, orders: list[int], delay: float) -> Array:
    """Among them are all at which the modulus or the phase of the loop turns."""
    poles, ones = np.diag(np.append(roots, -roots)), np.ones(2 * len(roots))
    modulus = transmission_zeros(poles, np.array(orders * 2), ones, 0.0)
    phase = transmission_zeros(poles, np.append(orders, np.negative(orders)), ones, -2 * delay)
    return np.append(modulus, phase).imag

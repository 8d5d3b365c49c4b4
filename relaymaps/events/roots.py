"""Every change of sign of a polynomial, by Descartes' rule of signs in the Bernstein basis.

On an interval, a polynomial has at most as many roots as its Bernstein coefficients have changes
of sign. An interval with more than one is halved by de Casteljau's algorithm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from continuation.plugin import ROUNDING, Array, bracketed_root


def horner(coefficients: Sequence[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def root(coefficients: Sequence[float], a: float, b: float) -> float:
    """The one between a and b; or the nearer end, if rounding has put it just outside."""
    at_a, at_b = horner(coefficients, a), horner(coefficients, b)
    if (at_a > 0) == (at_b > 0):
        return a if abs(at_a) <= abs(at_b) else b
    return bracketed_root(partial(horner, coefficients), a, b, at_a, at_b)


def sign_changes(coefficients: Sequence[float], low: float = 0.0) -> list[float]:
    """Those between `low`, which is 0 or -1, and 1, in order. The lowest power comes first."""
    if abs(coefficients[0]) >= sum(map(abs, coefficients[1:])):
        return []
    to_bernstein, first_half = _matrices(len(coefficients), low)
    roots, waiting = [], [(low, 1.0, to_bernstein @ coefficients)]
    while waiting:
        a, b, terms = waiting.pop()
        if not (count := np.count_nonzero(changes := np.diff(terms > 0))):
            continue
        # A zero at an end would be taken for the root within.
        is_zero = np.abs(terms[[0, -1]]) <= ROUNDING * np.abs(terms).max()
        if (count > 1 or (is_zero & ~changes[[0, -1]]).any()) and b - a > ROUNDING:
            first, second = first_half @ terms, (first_half @ terms[::-1])[::-1]
            second[0] = first[-1]  # so that a root in the middle belongs to one half
            waiting += ((a + b) / 2, b, second), (a, (a + b) / 2, first)
        elif count % 2:
            roots.append(root(coefficients, a, b))
    return roots


def turning_points(coefficients: Sequence[float], low: float = 0.0) -> list[float]:
    """The extrema between `low` and 1, in order."""
    return sign_changes([k * c for k, c in enumerate(coefficients)][1:], low)


@cache
def _matrices(size: int, low: float) -> tuple[Array, Array]:
    """From the powers to the Bernstein basis, and from that to the same on the first half."""
    binomials = np.array([[math.comb(i, j) for j in range(size)] for i in range(size)], dtype=float)
    powers = np.arange(size)
    # From the powers of x to those of s, where x = low + (1 - low) s.
    shift = binomials * low ** np.abs(powers[:, None] - powers) * (1 - low) ** powers
    return binomials / binomials[-1] @ shift.T, binomials / 2.0 ** powers[:, None]

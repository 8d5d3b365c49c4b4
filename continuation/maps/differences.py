"""Derivatives by finite differences, for a function that cannot take jets.

They are those of the polynomial through equally spaced values. Its highest terms estimate the
truncation error, and the step is cut while that is above the error of the values. Beside a kink the
points are taken from the smooth side, as in the essentially non-oscillatory (ENO) schemes.

`moved(steps)` gives the function's values with its variables moved by each step, along a last axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from continuation.support.arrays import Array, indices, largest
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDINGS, TINY

Moved = Callable[[Array], Array]

# No stencil reaches further than this share of a variable's size, however inexact the map is.
_LONGEST_REACH = 0.2
# On a steep map the step is divided by each of these in turn.
_CUTS = [8**k for k in range(4)]


def stencil(order: int, error: float) -> tuple[int, float]:
    """How many points it takes on either side, and how far apart, in the variables' sizes.

    Truncation and the error of the values balance at error^(1 / points). The Jacobian matrix takes
    the next shorter step, which costs it one digit and keeps it clear of most kinks.
    """
    reach = max(order, 3) if order > 1 else 2
    step = max(error, EPSILON) ** (1 / (2 * reach + 1)) / _CUTS[order == 1]
    return reach, min(step, _LONGEST_REACH / reach)


def error_of(order: int, error: float) -> float:
    """The error of a Taylor coefficient, if the values have this relative error."""
    return float(error / stencil(order, error)[1] ** order)


def jacobian(
    moved: Moved, centre: Array, sizes: Array, skipped: int, error: float = 0.0
) -> tuple[Array, bool, float]:
    """The derivative by each variable but the first `skipped`, to fourth order in the step.

    Also whether the values are rough: no step is short enough, as if their error were larger. And
    how far, in their sizes, the variables may move before it changes by a small part of its error.
    """
    reach, share = stencil(1, error)
    steps = np.diag(share * sizes)[skipped:]
    terms = _terms(moved, centre, steps, reach)
    slopes = terms[1]
    linear = np.abs(slopes).sum(axis=0)
    noise = ROUNDINGS * max(error, EPSILON) * (np.abs(centre) + linear / share) + TINY

    def roughness(terms: Array, cut: int = 1) -> Array:
        """Truncation is about cubic^2 / linear, and a kink moves the slope by the quartic term."""
        cubic, quartic = np.abs(terms[-2:])
        truncation = cubic / noise * (cubic / (linear / cut + noise))
        return np.asarray(np.maximum(truncation, quartic / (noise + HALF_DIGITS * linear / cut)))

    is_rough = False
    for column in indices(roughness(terms).max(axis=1, initial=0.0) > 1):
        slopes[column], is_rough = _careful_slope(moved, centre, steps[column], roughness)
        if is_rough:
            break
    curvature = max(2 * largest(terms[2] / (linear + TINY)) / share, 1.0)
    holds_for = error_of(1, error) / _CUTS[1] / curvature
    return slopes.T / (share * sizes[skipped:]), is_rough, holds_for


def _careful_slope(
    moved: Moved, centre: Array, step: Array, roughness: Callable[[Array, int], Array]
) -> tuple[Array, bool]:
    """From one side, or with a shorter step.

    On a kink itself it is the mean of the two sides, unless one is constant, as under max(0, u).
    """
    on_kink, offsets = list[Array](), np.array([[1.0], [2.0]])[:, None] * [-step, step]
    for cut in _CUTS:
        inner = moved(offsets / cut) - centre  # indexed [distance, side, value]
        terms = _weights((-1, 1, -2, 2)) @ np.concatenate(inner)
        if roughness(terms, cut).max() <= 1:
            return terms[1] * cut, False
        with suppress(ArithmeticError):
            values = np.concatenate([inner, moved((offsets + offsets[1]) / cut) - centre])
            sides = np.tensordot(_weights((1, 2, 3, 4)), values, 1)
            quartic = np.abs(sides[-1]) - EPSILON * np.abs(values + centre).max(axis=0)
            shares = roughness(np.array([0 * quartic, np.maximum(quartic, 0)]), cut).max(axis=1)
            better, worse = np.argsort(shares).tolist()
            if roughness(sides[:, better], cut).max() <= 1:
                left, right = sides[1] * [[-1], [1]]
                is_clamped = (left == 0) != (right == 0)
                if is_clamped.any() and roughness(sides[:, worse], cut).max() <= 1:
                    return np.where(is_clamped, left + right, terms[1]) * cut, False
                if shares[better] < shares[worse] / _CUTS[1]:
                    return sides[1, better] * cut * (2 * better - 1), False
                on_kink.append(terms[1] * cut)
    return (on_kink[0], False) if on_kink else (terms[1] * cut, True)


def series(moved: Moved, centre: Array, directions: Array, order: int, error: float = 0.0) -> Array:
    """The Taylor coefficients from the second to `order`, indexed [order - 2, value, direction]."""
    (reach, longest), error = stencil(max(order, 2), error), max(error, EPSILON)
    for step in (longest / cut for cut in _CUTS):
        terms = _terms(moved, centre, step * directions.T, reach)
        first, last = (np.abs(part).max(axis=(0, 1)) for part in (terms[:-2], terms[-2:]))
        # A third or higher derivative has only about half the digits of the values in any case.
        if (last <= ROUNDINGS * (math.sqrt(error) * first + error * np.abs(centre))).all():
            break
    return np.asarray((terms.T / step ** np.arange(len(terms))).transpose(2, 0, 1)[2 : order + 1])


def _terms(moved: Moved, centre: Array, steps: Array, reach: int) -> Array:
    """The Taylor coefficients over each row of `steps`, indexed [order, step, value]."""
    offsets = (*range(-reach, 0), *range(1, reach + 1))
    values = moved(np.multiply.outer(offsets, steps)) - centre
    terms = _weights(offsets).dot(values.reshape(len(offsets), -1))
    return np.asarray(terms.reshape(len(terms), *values.shape[1:]))


@cache
def _weights(offsets: tuple[int, ...]) -> Array:
    """A row per Taylor coefficient of the polynomial that is 0 at 0, from its other values."""
    others = [[0, *(j for j in offsets if j != k)] for k in offsets]
    lagrange = [
        polynomial.polyfromroots(roots) / math.prod(k - j for j in roots)
        for k, roots in zip(offsets, others, strict=True)
    ]
    return np.array(lagrange).T

"""Derivatives by finite differences, for a function that cannot take jets.

`moved(step)` gives the function's values with its variables moved by the vector `step`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from continuation.support.arrays import Array
from continuation.support.precision import EPSILON

Moved = Callable[[Array], Array]

# Steps, relative to each variable's size, that balance truncation against rounding: for the
# first derivative, for the second and third, and for those above.
_STEPS = 1e-4, 5e-3, 2e-2
# No stencil reaches further than this share of a variable's size, however inexact the map is.
_LONGEST_REACH = 0.2
# If the estimate of second order is off by more, then that of fourth order is off by its square.
# The map is steep there, so the step is cut by this factor, up to so many times in all.
_SECOND_ORDER_ERROR, _REFINEMENT, _REFINEMENTS = 1e-5, 8, 4
# Likewise if the two highest terms of a series are this share of the first three, over one step.
_LAST_TERMS = 1e-6
# With a larger error in the values, a shorter step would cost more than it gains.
_TOO_NOISY = 5e-11
# A combination of values is no better than so many times their error.
_ROUNDINGS = 100


def _stencil(order: int, error: float) -> tuple[int, float]:
    """How many points it takes on either side, and how far apart, for values with this error."""
    reach, step = (
        (2, _STEPS[0]) if order == 1 else (3, _STEPS[1]) if order <= 3 else (order, _STEPS[2])
    )
    # Truncation falls like the step to the power 2 reach + 1, as far as a value's error goes.
    longer = (max(error, EPSILON) / EPSILON) ** (1 / (2 * reach + 1))
    return reach, min(step * longer, max(_LONGEST_REACH / reach, step))


def error_of(order: int, error: float) -> float:
    """The error of a Taylor coefficient, if the values have this relative error."""
    return float(error / _stencil(order, error)[1] ** order)


def jacobian(moved: Moved, rows: int, sizes: Array, skipped: int, error: float = 0.0) -> Array:
    """The derivative by each variable but the first `skipped`, to fourth order in the step."""
    sizes, share = sizes[skipped:], _stencil(1, error)[1]
    steps = np.eye(len(sizes) + skipped)[skipped:] * (share * sizes[:, None])
    matrix, doubts = np.empty((2, rows, len(sizes)))
    columns: Iterable[int] = range(len(sizes))
    for _ in range(_REFINEMENTS):
        for column in columns:
            step = steps[column]
            a, b, c, d = (moved(k * step) for k in (-2, -1, 1, 2))
            matrix[:, column] = (8 * (c - b) - (d - a)) / (12 * step.sum())
            rounding = _ROUNDINGS * max(error, EPSILON) * (np.abs(a) + np.abs(d))
            doubts[:, column] = (np.abs(2 * (c - b) - (d - a)) - rounding) / (12 * step.sum())
        allowed = _SECOND_ORDER_ERROR * (np.abs(matrix) @ sizes)[:, None] / sizes
        columns = np.flatnonzero((doubts > allowed).any(axis=0)).tolist()
        if not columns or error > _TOO_NOISY:
            break
        steps /= _REFINEMENT
    return matrix


def series(moved: Moved, directions: Array, order: int, error: float = 0.0) -> Array:
    """The Taylor coefficients from the first to `order`, indexed [order - 1, value, direction]."""
    reach, step = _stencil(max(order, 2), error)
    centre = [moved(0 * directions[:, 0])] * directions.shape[1]
    for refinement in range(_REFINEMENTS):
        step /= _REFINEMENT if refinement else 1
        steps, offsets = step * directions.T, range(-reach, reach + 1)
        values = np.array([[moved(k * s) for s in steps] if k else centre for k in offsets])
        terms = np.einsum("ok,kdn->ond", _stencils(reach)[1:], values)
        first, last = (np.abs(part).max(axis=(0, 2)) for part in (terms[:3], terms[-2:]))
        rounding = _ROUNDINGS * max(error, EPSILON) * np.abs(values).max(axis=(0, 1))
        # Higher orders take long steps on purpose, and have more terms to pay for them.
        if order > 3 or error > _TOO_NOISY or (last <= _LAST_TERMS * first + rounding).all():
            break
    return np.asarray(terms[:order] / step ** np.arange(1, order + 1)[:, None, None])


@cache
def _stencils(reach: int) -> Array:
    """A row per Taylor coefficient of the polynomial through the offsets -reach..reach."""
    offsets = range(-reach, reach + 1)
    others = [[j for j in offsets if j != k] for k in offsets]
    lagrange = [
        polynomial.polyfromroots(roots) / math.prod(k - j for j in roots)
        for k, roots in zip(offsets, others, strict=True)
    ]
    return np.array(lagrange).T

"""Derivatives by finite differences, for a function that cannot take jets.

`moved(step)` gives the function's values with its variables moved by the vector `step`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from continuation.support.arrays import Array

Moved = Callable[[Array], Array]

# Steps, relative to each variable's size, that balance truncation against rounding: for the
# first derivative, for the second and third, and for those above.
_FIRST_ORDER_STEP = 1e-4
_THIRD_ORDER_STEP = 5e-3
_HIGHER_ORDER_STEP = 2e-2


def jacobian(moved: Moved, rows: int, sizes: Array, skipped: int) -> Array:
    """The derivative by each variable but the first `skipped`, to fourth order in the step."""
    matrix = np.empty((rows, len(sizes) - skipped))
    for column, step in enumerate(np.diag(_FIRST_ORDER_STEP * sizes)[skipped:]):
        a, b, c, d = (moved(k * step) for k in (-2, -1, 1, 2))
        matrix[:, column] = (8 * (c - b) - (d - a)) / (12 * step.sum())
    return matrix


def series(moved: Moved, directions: Array, order: int) -> Array:
    """The Taylor coefficients from the first to `order`, indexed [order - 1, value, direction]."""
    reach, step = (3, _THIRD_ORDER_STEP) if order <= 3 else (order, _HIGHER_ORDER_STEP)
    steps = step * directions.T
    values = [[moved(k * s) for s in steps] for k in range(-reach, reach + 1)]
    scaled = _stencils(reach)[1 : order + 1] / step ** np.arange(1, order + 1)[:, None]
    return np.asarray(np.einsum("ok,kdn->ond", scaled, np.array(values)))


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

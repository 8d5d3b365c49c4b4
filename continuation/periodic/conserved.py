"""Telling a start that is singular because the map conserves a quantity."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from continuation.maps.base import state_names
from continuation.maps.scales import SHARE
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.support.arrays import Array, generic, largest
from continuation.support.errors import ComputationError
from continuation.support.precision import HALF_DIGITS, ROUNDINGS

# A singular value, or a weight, this small is zero: well above what differences leave of it.
_ZERO = ROUNDINGS * HALF_DIGITS


def refuse_conserved(system: FixedPoints, node: MapNode) -> None:
    """Raise ComputationError if the fixed points form a family at every parameter value."""
    weights, local = _left_kernel(system, node.u, node.sizes), node.local.map
    if not len(weights):
        return
    # An identity that holds at a point in general position holds everywhere.
    beside, units = node.u + SHARE**2 * node.sizes * generic(len(node.u)), local.row_units
    try:
        change = system.evaluate(beside, node.sizes, None).residual
        linear = largest(weights @ (change / units)) < HALF_DIGITS
        if not linear:  # then the kernel has to be there at another fixed point too
            u, found = system.nearest(beside, node.sizes, np.arange(system.length), len(weights))
            is_fixed = largest(found.residual / units) < HALF_DIGITS
            if not (is_fixed and len(_left_kernel(system, u, node.sizes))):
                return
    except ArithmeticError:
        return
    names = list(state_names(system.map, local.dimension))
    sums = " and ".join(_spelt(row, units, names) for row in _reduced(weights[:, : len(names)]))
    what = sums if linear else f"that changes like {sums} near the start"
    count = "one variable" if len(weights) == 1 else f"{len(weights)} variables"
    raise ComputationError(
        f"The quantity {what} is conserved, so the fixed points are not isolated and a multiplier "
        f"is always 1. Eliminate {count}, and make what is conserved a parameter."
    )


def _left_kernel(system: FixedPoints, u: Array, sizes: Array) -> Array:
    """The combinations of the scaled equations that neither state nor parameter changes."""
    local = system.evaluate(u, sizes, None)
    left, singular, _ = np.linalg.svd(local.dense() * sizes / local.map.row_units[:, None])
    return np.asarray(left.T[singular < _ZERO * min(singular[0], 1.0)])


def _reduced(weights: Array) -> Array:
    """The same span, with as many zeros as there can be."""
    pivots = qr(weights, pivoting=True)[2][: len(weights)]
    return np.asarray(np.linalg.solve(weights[:, pivots], weights))


def _spelt(scaled: Array, units: Array, names: list[str]) -> str:
    used = np.flatnonzero(np.abs(scaled) > _ZERO)
    weights = scaled[used] / units[used]
    terms = []
    for weight, index in zip(weights / weights[0], used, strict=True):
        factor = f"{abs(weight):.4g}*".removeprefix("1*")
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{names[index]}")
    return " ".join(terms).removeprefix("+ ")

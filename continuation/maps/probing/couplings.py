"""Sizes for variables that are zero and bend nothing by themselves, as x and y do in x * y."""

from bisect import bisect_left
from functools import partial

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, Parameters, largest
from continuation.support.precision import EPSILON

_DISTANCES = 10.0 ** np.arange(-18, 19)
# So many variables are probed; without exact derivatives, the state may be no longer.
_MOST_PROBED = 12
# A move is felt once it changes the gain of a loop by this much.
_FELT = 0.1
# A value that changes by this share of itself gives a slope that rounding does not spoil.
_CLEAR = 1e-9


def can_be_probed(map: Map, local: Linearization) -> bool:
    """An integrator would never return from the distances that are tried."""
    is_plain = local.exact or (local.error == EPSILON and len(local.x) <= _MOST_PROBED)
    return is_plain and not map.constraints


def slopes(map: Map, x: Array, p: Parameters) -> Array:
    """A rough Jacobian matrix that needs no sizes: each entry from the least move that shows."""
    if map.derivatives.exact:
        return map.linearize(x, p, (), np.ones(len(x))).matrix
    centre, matrix = evaluate(map, x, p), np.zeros((len(x), len(x)))
    for column, axis, value in zip(matrix.T, np.eye(len(x)), np.abs(x), strict=True):
        for distance in (own for own in _DISTANCES[::3] if own < value or not value):
            try:
                change = evaluate(map, x + distance * axis, p) - centre
            except Exception:  # far from its orbits, a map may fail in any way
                break
            shows = (column == 0) & (np.abs(change) > _CLEAR * np.abs(centre))
            column[shows] = change[shows] / distance
    return matrix


def loop_reaches(map: Map, x: Array, p: Parameters, unknown: Array) -> Array:
    """How far each `unknown` variable moves before it changes the gain of a loop; or 0.

    Those gains, J[i, k] J[k, i], have no unit.
    """

    def gains(moved: Array) -> Array:
        matrix = slopes(map, moved, p)
        return np.asarray(matrix * matrix.T)

    def is_felt(index: int, distance: float) -> bool:
        try:
            moved = gains(x + distance * np.eye(1, len(x), index)[0])
        except Exception:
            return True
        return not largest((moved - still)[moved != 0]) < _FELT  # far out, a slope may not show

    still, reaches, exact = gains(x), np.zeros(len(x)), map.derivatives.exact
    for index in np.flatnonzero(unknown)[:_MOST_PROBED].tolist():
        if is_felt(index, _DISTANCES[-1]):
            reaches[index] = _DISTANCES[bisect_left(_DISTANCES, True, key=partial(is_felt, index))]
    map.derivatives.exact = exact  # code that takes no jets out there is not on the branch
    return reaches

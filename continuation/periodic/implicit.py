"""The explicit map behind an implicit one, at many states at once.

An implicit map is x' = f(x, z), where the auxiliary unknowns z solve g(x, z) = 0. Its linear
equations have the blocks [[A, B], [C, D]], with D = dg/dz. Eliminating z leaves the Schur
complement A - B D^-1 C. This is static condensation.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuation.maps.batch import Batch
from continuation.periodic.searching.shooting import ITERATIONS, solve_each
from continuation.solver.newton import newton_each
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING


def condensed(matrices: Array, first: int, stop: int) -> tuple[Array, Array]:
    """A - B D^-1 C and D^-1 C for a stack, where D is the rows and columns from `first` to `stop`.

    Further columns may hold right sides, and further rows other equations. NaN where D is singular.
    """
    if first == stop:
        return matrices, matrices[:, :0]
    block = np.s_[first:stop]
    others, coupling = np.delete(matrices, block, 2), np.delete(matrices[:, :, block], block, 1)
    response = solve_each(matrices[:, block, block], others[:, block])
    return np.delete(others, block, 1) - coupling @ response, response


def jacobians(
    batch: Batch,
    states: Array,
    p: Mapping[str, float],
    sizes: Array,
    varied: Mapping[str, float],
    n: int,
) -> tuple[Array, Array]:
    """`Batch.jacobians`, with sizes that grow with the states. `varied` has the parameters'."""
    scales = np.empty((len(states), len(sizes) + len(varied)))
    scales[:, : len(sizes)] = np.fmax(sizes, np.abs(states))
    scales[:, len(sizes) :] = [*varied.values()]
    return batch.jacobians(states, p, scales, tuple(varied), n)


def explicit_step(
    batch: Batch,
    guesses: Array,
    p: Mapping[str, float],
    sizes: Array,
    varied: Mapping[str, float],
    n: int,
    tolerance: float = ROUNDING,
) -> tuple[Array, Array]:
    """Step n from states with guesses of their auxiliary unknowns, by Newton's method.

    Returns the whole states, and the explicit map's derivatives with its image as a last column.
    Both are NaN for a state whose auxiliary unknowns are not found.
    """
    d, whole = len(sizes) - batch.map.constraints, np.array(guesses)
    terms = np.empty((len(whole), d, d + len(varied) + 1))

    def correction(unknowns: Array, rows: Array) -> Array:
        whole[rows, d:] = unknowns
        values, matrices = jacobians(batch, whole[rows], p, sizes, varied, n)
        terms[rows], response = condensed(np.dstack([matrices, values]), d, len(sizes))
        return response[:, :, -1]

    whole[:, d:], errors = newton_each(
        correction, guesses[:, d:], sizes[d:], tolerance=tolerance, iterations=ITERATIONS
    )
    whole[np.isinf(errors)] = terms[np.isinf(errors)] = np.nan
    return whole, terms

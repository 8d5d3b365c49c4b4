"""The linear equations of Newton's method for an invariant circle.

On the grid they read A(t) v(t) - v(t + rho) + b(t) dp + c(t) drho = r(t), with two more rows. The
shift by rho is a dense matrix, so a fine grid is solved by GMRES. Its preconditioner replaces rho
by a fraction P/M. On M points the shift is then a permutation, and in the order of the orbit the
matrix is banded, so the cost grows like the number of points and not like its cube.

The auxiliary unknowns of an implicit map are first eliminated point by point (static
condensation), so a cycle of circles costs no more than one circle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads a part when it is first used
from scipy.linalg import lapack

from continuation.circles import fourier
from continuation.maps.derivatives import finite
from continuation.periodic.implicit import condensed
from continuation.support.arrays import Array, Number
from continuation.support.linear import Singular
from continuation.support.precision import HALF_DIGITS, TINY

# Up to so many unknowns a dense factorisation is the faster.
_DENSE = 600
#: The most entries that the matrices A(t) may have together, for a preconditioner of 100 MB.
MOST_ENTRIES = 400_000
# GMRES takes 10 to 30 iterations, unless the equations are nearly singular.
_ITERATIONS = 50


@dataclass(frozen=True, eq=False)
class Operator:
    """In units of the variables. A vector is a column: v on the grid, then dp and drho."""

    #: A(t), with b(t) as a further column.
    derivatives: Array
    rotation: float
    #: c(t).
    by_rotation: Array
    borders: Array

    def solve(self, sides: Array, tolerance: Number) -> Array:
        count, n = self.by_rotation.shape
        if len(sides) > _DENSE and count * n * n <= MOST_ENTRIES:
            return self._iterated(sides, tolerance)
        *_, solution, singular = lapack.dgesv(self._dense(), sides, overwrite_a=True)
        if singular:
            raise Singular("the circle's equations are singular there")
        return np.asarray(solution)

    def _times(self, vectors: Array) -> Array:
        count, n = self.by_rotation.shape
        values = vectors[:-2].reshape(count, n, -1)
        top = self.derivatives[:, :, :n] @ values - fourier.resampled(values, count, self.rotation)
        top = top.reshape(count * n, -1) + self._columns @ vectors[-2:]
        return np.concatenate([top, self.borders @ vectors])

    @cached_property
    def _columns(self) -> Array:
        return np.column_stack([self.derivatives[:, :, -1].ravel(), self.by_rotation.ravel()])

    def _dense(self) -> Array:
        count, n = self.by_rotation.shape
        size = count * n
        matrix = np.zeros((size + 2, size + 2), order="F")
        shift = -fourier.shift_matrix(count, self.rotation)
        for variable in range(n):
            matrix[variable:size:n, variable:size:n] = shift
        index = np.arange(size).reshape(count, n)
        matrix[index[:, :, None], index[:, None, :]] += self.derivatives[:, :, :n]
        matrix[:size, -2:], matrix[size:] = self._columns, self.borders
        return matrix

    def _iterated(self, sides: Array, tolerance: Number) -> Array:
        """All the right sides are one long vector, in which each is in units of its tolerance."""
        inverse = _periodic_inverse(self.derivatives[:, :, :-1], self.rotation)
        columns, rows = inverse(self._columns), self.borders[:, :-2]
        complement = np.linalg.pinv(self.borders[:, -2:] - rows @ columns, rtol=0)

        def preconditioned(vectors: Array) -> Array:
            top = inverse(vectors[:-2])
            last = complement @ (vectors[-2:] - rows @ top)
            return np.concatenate([top - columns @ last, last])

        def product(vector: Array) -> Array:
            return preconditioned(self._times(vector.reshape(sides.shape))).ravel()

        guess = preconditioned(sides)
        norms = (np.linalg.norm(guess, axis=0) + TINY) * tolerance
        matrix = scipy.sparse.linalg.LinearOperator((sides.size, sides.size), product, dtype=float)
        solution, failed = scipy.sparse.linalg.gmres(
            matrix, (guess / norms).ravel(), rtol=0, atol=1, restart=_ITERATIONS, maxiter=1
        )
        if failed:
            raise Singular("the circle's equations are nearly singular there")
        return np.asarray(solution.reshape(sides.shape) * norms)


def _periodic_inverse(matrices: Array, rotation: float) -> Callable[[Array], Array]:
    """Solves A(t) v(t) - v(t + P/M) = r(t) on M points, for columns r and v on the given grid."""
    count, n, _ = matrices.shape
    lengths = np.repeat(np.arange(count, 2 * count), 2)
    candidates = np.floor(rotation * lengths).astype(int) + np.arange(len(lengths)) % 2
    turns, length = fourier.nearest_fraction(rotation, candidates, lengths)
    # Going out along the orbit in both directions at once keeps its two ends inside the band.
    steps, places = np.arange(length), np.empty(length, dtype=int)
    places[steps * turns % length] = np.minimum(2 * steps, 2 * (length - steps) - 1)
    index, width = places[:, None] * n + np.arange(n), 3 * n - 1
    rows, columns, images = index[:, :, None], index[:, None, :], np.roll(index, -turns, axis=0)
    band = np.zeros((3 * width + 1, length * n), order="F")
    band[2 * width + rows - columns, columns] = fourier.resampled(matrices, length)
    # The tangent solves these equations. They are moved off being singular, by a share that
    # leaves half the digits of what GMRES needs.
    band[2 * width + index - images, images] = -1 - np.sqrt(HALF_DIGITS)
    factors, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
    order = np.argsort(places)

    def solve(sides: Array) -> Array:
        fine = fourier.resampled(sides.reshape(count, -1), length)[order]
        solution = lapack.dgbtrs(factors, width, width, fine.reshape(length * n, -1), pivots)[0]
        return fourier.resampled(solution.reshape(length, -1)[places], count).reshape(sides.shape)

    return solve


def solve(
    full: Array,
    rotation: float,
    by_rotation: Array,
    borders: Array,
    sides: Array,
    tolerance: Number = HALF_DIGITS,
) -> Array:
    """`full` is indexed [point, value, unknown of the point or the parameter].

    `borders`, `sides` and the result have all the unknowns of every point. The relative
    `tolerance` may be given for each right side.
    """
    (count, length, _), n = full.shape, by_rotation.shape[1]
    # Each point has its equations, its share of the borders, and its right sides.
    blocks = np.zeros((count, length + 2, length + 1 + sides.shape[1]))
    blocks[:, :length] = np.dstack([full, sides[:-2].reshape(count, length, -1)])
    blocks[:, length:, :length] = borders[:, :-2].reshape(2, count, length).swapaxes(0, 1)
    blocks, response = condensed(blocks, n, length)
    rows = np.hstack([blocks[:, n:, :n].swapaxes(0, 1).reshape(2, -1), borders[:, -2:]])
    rows[:, -2] += blocks[:, n:, n].sum(axis=0)
    norms = np.abs(rows).max(axis=1, keepdims=True) + TINY
    top, bottom = blocks[:, :n, n + 1 :], sides[-2:] + blocks[:, n:, n + 1 :].sum(axis=0)
    operator = Operator(finite(blocks[:, :n, : n + 1]), rotation, by_rotation, rows / norms)
    solved = operator.solve(np.vstack([top.reshape(count * n, -1), bottom / norms]), tolerance)
    state = solved[:-2].reshape(count, n, -1)
    moved = response[:, :, :n] @ state + response[:, :, n : n + 1] * solved[-2]
    values = np.hstack([state, response[:, :, n + 1 :] - moved])
    return np.vstack([values.reshape(count * length, -1), solved[-2:]])

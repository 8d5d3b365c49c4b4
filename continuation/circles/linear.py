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
from continuation.support.arrays import Array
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

    def solve(self, sides: Array) -> Array:
        count, n = self.by_rotation.shape
        if len(sides) > _DENSE and count * n * n <= MOST_ENTRIES:
            return self._iterated(sides)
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

    def _iterated(self, sides: Array) -> Array:
        """All the right sides are one long vector, in which each has the same weight."""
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
        norms = np.linalg.norm(guess, axis=0) + TINY
        matrix = scipy.sparse.linalg.LinearOperator((sides.size, sides.size), product, dtype=float)
        # The tangent places a fold, so it needs more digits than a correction does.
        solution, failed = scipy.sparse.linalg.gmres(
            matrix, (guess / norms).ravel(), rtol=HALF_DIGITS, restart=_ITERATIONS, maxiter=1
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


@dataclass(frozen=True, eq=False)
class Condensed:
    """An implicit map's derivatives at each point, and those of the explicit map behind it."""

    #: Indexed [point, value, unknown of the point or the parameter].
    full: Array
    dimension: int

    @cached_property
    def _inverse(self) -> Array:
        try:
            return np.asarray(np.linalg.inv(self.full[:, self.dimension :, self.dimension : -1]))
        except np.linalg.LinAlgError as error:
            raise Singular("the map's constraints are singular there") from error

    @cached_property
    def _free(self) -> Array:
        return np.delete(self.full, np.s_[self.dimension : -1], axis=2)

    @cached_property
    def _response(self) -> Array:
        """How the auxiliary unknowns follow the state and the parameter."""
        return np.asarray(-self._inverse @ self._free[:, self.dimension :])

    @cached_property
    def derivatives(self) -> Array:
        n = self.dimension
        return np.asarray(self._free[:, :n] + self.full[:, :n, n:-1] @ self._response)

    def solve(self, rotation: float, by_rotation: Array, borders: Array, sides: Array) -> Array:
        """`borders`, `sides` and the result have all the unknowns of every point."""
        (count, length, _), n = self.full.shape, self.dimension
        weights = borders[:, :-2].reshape(2, count, length)
        given = sides[:-2].reshape(count, length, -1)
        auxiliary = self._inverse @ given[:, n:]
        top = given[:, :n] - self.full[:, :n, n:-1] @ auxiliary
        bottom = sides[-2:] - np.einsum("bja,jak->bk", weights[:, :, n:], auxiliary)
        passed = np.einsum("bja,jak->bjk", weights[:, :, n:], self._response)
        rows = np.hstack([(weights[:, :, :n] + passed[:, :, :n]).reshape(2, -1), borders[:, -2:]])
        rows[:, -2] += passed[:, :, n].sum(axis=1)
        norms = np.abs(rows).max(axis=1, keepdims=True) + TINY
        operator = Operator(self.derivatives, rotation, by_rotation, rows / norms)
        solved = operator.solve(np.concatenate([top.reshape(count * n, -1), bottom / norms]))
        state = solved[:-2].reshape(count, n, -1)
        auxiliary += self._response[:, :, :n] @ state + self._response[:, :, n:] * solved[-2]
        values = np.concatenate([state, auxiliary], axis=1)
        return np.concatenate([values.reshape(count * length, -1), solved[-2:]])

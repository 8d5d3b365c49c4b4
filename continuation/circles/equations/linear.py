"""The linear equations of Newton's method for a circle.

On the grid they read A(t) v(t) - v(t + rotation) + (columns for the parameter and the rotation),
with two more rows. An implicit map's auxiliary unknowns are eliminated point by point, so a cycle
of circles costs no more than one circle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from continuation.circles.equations import fourier
from continuation.support.arrays import Array
from continuation.support.linear import Singular
from continuation.support.precision import TINY

# Below so many unknowns it is quicker to factorise again than to iterate with old factors.
_REUSED_FROM = 250
# Old factors serve while each correction is this much smaller than the last, down to this share
# of the solution: the tangent places a fold, and needs more digits than Newton's step does.
_CONTRACTION, _SOLVED = 0.1, 1e-10


@dataclass(frozen=True, eq=False)
class Operator:
    """All in units of the variables. Vectors are columns: the grid's values, then the two more."""

    #: For each point, the derivative by the state and the parameter.
    slopes: Array
    rotation: float
    #: The derivative of the equations by the rotation.
    turning: Array
    borders: Array

    def times(self, vectors: Array) -> Array:
        count, n = self.turning.shape
        values = vectors[:-2].reshape(count, n, -1)
        top = self.slopes[:, :, :n] @ values
        top -= fourier.values_of(fourier.series_of(values), shift=self.rotation)
        top += self.slopes[:, :, n:] * vectors[-2] + self.turning[:, :, None] * vectors[-1]
        return np.concatenate([top.reshape(count * n, -1), self.borders @ vectors])

    def dense(self) -> Array:
        count, n = self.turning.shape
        size = count * n
        matrix = np.zeros((size + 2, size + 2), order="F")
        shift = -fourier.shift_matrix(count, self.rotation)
        for variable in range(n):
            matrix[variable:size:n, variable:size:n] = shift
        index = np.arange(size).reshape(count, n)
        matrix[index[:, :, None], index[:, None, :]] += self.slopes[:, :, :n]
        matrix[:size, -2], matrix[:size, -1] = self.slopes[:, :, n].ravel(), self.turning.ravel()
        matrix[size:] = self.borders
        return matrix


class Factors:
    """The latest factorisation, which also solves the next few systems by iteration."""

    def __init__(self) -> None:
        self._factors, self._pivots = np.empty((0, 0)), np.empty(0, dtype=int)

    def solve(self, operator: Operator, sides: Array) -> Array:
        if len(sides) == len(self._pivots) >= _REUSED_FROM:
            solution = self._iterated(operator, sides)
            if solution is not None:
                return solution
        factors, pivots, singular = lapack.dgetrf(operator.dense(), overwrite_a=True)
        if singular:
            raise Singular("the circle's equations are singular there")
        self._factors, self._pivots = factors, pivots
        return self._substituted(sides)

    def _substituted(self, sides: Array) -> Array:
        return np.asarray(lapack.dgetrs(self._factors, self._pivots, sides)[0])

    def _iterated(self, operator: Operator, sides: Array) -> Array | None:
        solution, previous = self._substituted(sides), 1.0
        while previous > _SOLVED:
            correction = self._substituted(sides - operator.times(solution))
            solution += correction
            share = (np.abs(correction).max(axis=0) / (np.abs(solution).max(axis=0) + TINY)).max()
            if not share < _CONTRACTION * previous:
                return None
            previous = share
        return solution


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
    def slopes(self) -> Array:
        n = self.dimension
        return np.asarray(self._free[:, :n] + self.full[:, :n, n:-1] @ self._response)

    def solve(
        self, factors: Factors, rotation: float, turning: Array, borders: Array, sides: Array
    ) -> Array:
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
        solved = factors.solve(
            Operator(self.slopes, rotation, turning, rows / norms),
            np.concatenate([top.reshape(count * n, -1), bottom / norms]),
        )
        state = solved[:-2].reshape(count, n, -1)
        auxiliary += self._response[:, :, :n] @ state + self._response[:, :, n:] * solved[-2]
        values = np.concatenate([state, auxiliary], axis=1)
        return np.concatenate([values.reshape(count * length, -1), solved[-2:]])

"""The solution of v' = M v, where any number may carry derivatives.

Arithmetic on arrays of jets costs a Python call per entry. Here the jets are unpacked into one
array, indexed [order, entry, direction], and packed again at the end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from continuation.expressions.taylor import (
    Jet,
    coefficients_of,
    first_jet,
    jets_of,
    value_of,
    values_of,
)
from continuation.support.arrays import Array, Number
from continuation.support.linear import exponential
from continuation.support.precision import EPSILON

# One orbit asks for the same few times again and again.
_REMEMBERED = 64


class LinearFlow:
    """exp(M t) v. `units` holds a size for each entry of v, in which the entries of M are alike.

    The exponential is accurate only relative to its largest entry, so it is taken in those units.
    Over a short time the far entries are high powers of the time, and only a series keeps them.

    Examples
    --------
    >>> LinearFlow(np.array([[0.0, 1.0], [0.0, 0.0]]), np.ones(2))([1.0, 2.0], 0.25)
    [1.5, 2.0]
    """

    def __init__(self, matrix: Array, units: Array) -> None:
        self.units, self._matrix = units, matrix
        #: The plain value of M, in `units`.
        self.balanced: Array = values_of(matrix) * (units / units[:, None])
        self._jet = first_jet(matrix.flat) if matrix.dtype == object else None
        self._norm = float(np.abs(self.balanced).sum(axis=0).max()) or 1.0
        self._propagators: dict[float, Array] = {}

    def propagator(self, time: float) -> Array:
        """The plain value of exp(M time), in `units`."""
        if time not in self._propagators:
            if len(self._propagators) >= _REMEMBERED:
                self._propagators.clear()
            self._propagators[time] = self._exponential(time)
        return self._propagators[time]

    def _exponential(self, time: float) -> Array:
        if abs(time) * self._norm > 1:
            return exponential(self.balanced * time)
        return np.asarray(self._terms.dot((time * self._norm) ** np.arange(self._terms.shape[2])))

    @cached_property
    def _terms(self) -> Array:
        """Of the exponential's series in the time times the norm, indexed [row, column, power]."""
        step, terms = self.balanced / self._norm, [np.eye(len(self.balanced))]
        # An entry may begin at any power below the size. Its terms then fall like 1/k!.
        while math.factorial(max(len(terms) - len(step), 0)) * EPSILON < 1:
            terms.append(terms[-1].dot(step) / len(terms))
        return np.stack(terms, axis=2)

    def __call__(self, vector: Sequence[Number], time: Number) -> list[Number]:
        """exp(M time) times the vector."""
        jet = first_jet([self._jet, time, *vector])
        if jet is None:
            return self._plain(self.propagator(time), vector)
        plain_time = value_of(time)
        moved = end = self._carried(_series(vector, jet) / self.units[:, None], plain_time)
        if isinstance(time, Jet):  # Horner's scheme in the time's deviation
            deviation = _series([time - plain_time], jet)
            for order in range(len(end) - 1, 0, -1):
                moved = end + _product(deviation / order, self._rate(moved), np.multiply)
        return jets_of(moved * self.units[:, None], jet)

    def velocity(self, vector: Sequence[Number]) -> list[Number]:
        """M times the vector."""
        jet = first_jet([self._jet, *vector])
        if jet is None:
            return self._plain(self.balanced, vector)
        units = self.units[:, None]
        return jets_of(self._rate(_series(vector, jet) / units) * units, jet)

    def _plain(self, matrix: Array, vector: Sequence[float]) -> list[Number]:
        return list((matrix @ (vector / self.units) * self.units).tolist())

    @cached_property
    def _matrix_series(self) -> Array:
        """Indexed [order, row, column, direction], in `units`."""
        assert self._jet is not None
        series = _series(self._matrix.ravel().tolist(), self._jet)
        shaped = series.reshape(len(series), *self._matrix.shape, -1)
        return np.asarray(shaped * (self.units / self.units[:, None])[..., None])

    def _rate(self, series: Array) -> Array:
        if self._jet is None:
            return np.asarray(self.balanced @ series)
        return _product(self._matrix_series, series, lambda m, v: np.einsum("ijd,kjd->kid", m, v))

    def _carried(self, series: Array, time: float) -> Array:
        """Through a plain time."""
        end: Array = self.propagator(time) @ series
        if self._jet is None:
            return end
        terms = self._matrix_series
        for direction in np.flatnonzero(terms[1:].any(axis=(0, 1, 2))):
            propagator = _exponential(terms[..., direction] * time)
            carried = _product(propagator, series[..., direction], lambda m, v: v @ m.T)
            end[1:, :, direction] = carried[1:]
        return end


def expm(matrix: Array) -> Array:
    """The exponential of a matrix whose entries may carry derivatives.

    Parameters
    ----------
    matrix : ndarray

    Returns
    -------
    ndarray

    Examples
    --------
    >>> expm(np.array([[0.0, 2.0], [0.0, 0.0]])).tolist()
    [[1.0, 2.0], [0.0, 1.0]]
    """
    if (jet := first_jet(matrix.flat)) is None:
        return exponential(values_of(matrix))
    series = _series(matrix.ravel().tolist(), jet)
    found = [_exponential(terms.reshape(-1, *matrix.shape)) for terms in np.moveaxis(series, 2, 0)]
    entries = jets_of(np.stack(found, axis=3).reshape(series.shape), jet)
    return np.array(entries, dtype=object).reshape(matrix.shape)


def _exponential(terms: Array) -> Array:
    """Of a series of matrices. Block Toeplitz matrices multiply as truncated series do."""
    count, size, _ = terms.shape
    # Per unit of a parameter the terms may be of any size, which would cost digits.
    unit = max(np.abs(terms[k]).max() ** (1 / k) for k in range(1, count)) or 1.0
    powers = unit ** np.arange(count)[:, None, None]
    blocks = np.zeros((count, size, count, size))
    for row in range(count):
        blocks[row:, :, row] = (terms / powers)[: count - row]
    first_column = exponential(blocks.reshape(count * size, -1))[:, :size]
    return np.asarray(first_column.reshape(terms.shape) * powers)


def _series(numbers: Sequence[Number], like: Jet) -> Array:
    order, directions = like.order, like.terms.shape[-1]
    series = np.empty((order + 1, len(numbers), directions))
    series[0].T[:] = [value_of(number) for number in numbers]
    series[1:] = coefficients_of(numbers, order, directions)
    return series


def _product(a: Array, b: Array, times: Callable[[Array, Array], Array]) -> Array:
    """Of two series; `times` takes one term of the first and several of the second."""
    product = times(a[0], b)
    for order in range(1, len(b)):
        product[order:] += times(a[order], b[:-order])
    return product

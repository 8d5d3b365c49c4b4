"""Truncated polynomials in a few variables, as rows of coefficients."""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from continuation.support.arrays import Array

Exponents = tuple[int, ...]


class Monomials:
    """Those of degree 1 to `order`: by degree, and within one from x^k to the last variable's."""

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order
        self.exponents: list[Exponents] = [
            tuple(factors.count(variable) for variable in range(variables))
            for degree in range(1, order + 1)
            for factors in combinations_with_replacement(range(variables), degree)
        ]
        self.index = {exponents: index for index, exponents in enumerate(self.exponents)}
        #: The product of the monomials i and j is the monomial k where this is 1 at [k, i, j].
        self._products = np.zeros((len(self),) * 3)
        for (i, a), (j, b) in product(enumerate(self.exponents), repeat=2):
            if sum(a) + sum(b) <= order:
                self._products[self.index[tuple(np.add(a, b).tolist())], i, j] = 1.0

    def __len__(self) -> int:
        return len(self.exponents)

    def of_degree(self, degree: int) -> slice:
        degrees = [sum(exponents) for exponents in self.exponents]
        return slice(degrees.index(degree), degrees.index(degree) + degrees.count(degree))

    def at(self, points: Array) -> Array:
        """The value of each monomial (a row) at each point (a column)."""
        return np.asarray((points ** np.array(self.exponents)[:, :, None]).prod(axis=1))

    def linear(self, matrix: Array) -> Array:
        """The polynomials w -> matrix @ w."""
        polynomials = np.zeros((len(matrix), len(self)), dtype=complex)
        polynomials[:, : self.variables] = matrix
        return polynomials

    def substitution(self, inner: Array) -> Array:
        """The matrix with which `outer @ matrix` is the composition outer(inner(w))."""
        powers = np.zeros((len(self), len(self)), dtype=complex)
        powers[: self.variables] = inner
        for index, exponents in enumerate(self.exponents[self.variables :], self.variables):
            factor = int(np.argmax(exponents))
            rest = tuple(e - (variable == factor) for variable, e in enumerate(exponents))
            powers[index] = self._products @ powers[self.index[rest]] @ inner[factor]
        return powers


@cache
def monomials(variables: int, order: int) -> Monomials:
    return Monomials(variables, order)

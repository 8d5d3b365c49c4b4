"""A map with a long state, of whose multipliers only the largest mean anything."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from continuation.maps.linearization import Linearization, match
from continuation.support.arrays import Array
from continuation.support.linear import equilibrated, solve
from continuation.support.precision import ROUNDING, TINY

# Arnoldi's method keeps so many vectors for each multiplier, and restarts at most so often.
_VECTORS, _RESTARTS = 3, 20
# However fast the multipliers fall off, rounding makes up some that are about this large.
_LEAST_FLOOR = 1e-4
# A walk keeps every linearization, but asks only the last few for their eigenvectors.
_KEPT = 4


class LeadingLinearization(Linearization):
    """A `Linearization` that gives only the `leading` largest multipliers, by Arnoldi's method.

    That suits a discretised delay equation. Which multipliers lead changes along a branch, and
    each must be recognised at the next step. So those next to the `floor` are shrunk towards zero,
    through which they come and go continuously. Only the others are listed in a result.

    Examples
    --------
    >>> from continuation.plugin import Derivatives
    >>> local = LeadingLinearization(Derivatives(np.add), np.zeros(3), {}, (), np.ones(3))
    >>> local.matrix, local.leading = np.diag([0.01, 2.0, 0.5]), 2
    >>> local.multipliers().real
    array([2. , 0.5])
    """

    leading: int

    @property
    def is_singular(self) -> bool:
        return False

    def stepper(self) -> Callable[[Array], Array]:
        """The product of `reduced` with a vector or a matrix, if there is a faster way."""
        return self.reduced.__matmul__

    def solve_augmented(self, rows: Array, right_sides: Array, sizes: Array) -> Array:
        """`solve_bordered` with several rows. Unknowns past the parameters appear in these only."""
        top = np.concatenate([self.shifted(1.0), self.by_parameter], axis=1)
        top = np.pad(top, ((0, 0), (0, len(sizes) - len(self.sizes))))
        return solve(np.vstack([top, rows]), right_sides, sizes)

    def bordered_kernels(
        self, shift: complex, column: Array, row: Array
    ) -> tuple[Array, Array, Any]:
        """v, w and g with M v + g column = 0, w M + g row = 0 and row v = w column = 1.

        M is J - shift * E. An override may change the two borders, if it keeps the solve regular.
        """
        return bordered_kernels(self.shifted(shift), column, row, self.sizes[: len(self.x)])

    @property
    def unbounded(self) -> str:
        """What has grown out of all proportion here, such as "the period", if anything has.

        It is asked where no mesh serves any more. If the parameters have all but stopped there,
        that is a true end and no failure.
        """
        return ""

    def modes(self) -> tuple[Array, Array]:
        """One more multiplier than `leading`, largest first; and eigenvectors of `reduced`."""
        return _modes(self)

    @cached_property
    def _largest(self) -> Array:
        return self.modes()[0]

    @property
    def floor(self) -> float:
        """No multiplier that is left out has a larger modulus."""
        return max(float(np.abs(self._largest[self.leading :]).max(initial=0.0)), _LEAST_FLOOR)

    @property
    def _exact_from(self) -> float:
        return float(np.sqrt(self.floor))

    def multipliers(self, near: Array | None = None) -> Array:
        found = self._largest[: self.leading]
        shares = (np.abs(found) - self.floor) / max(self._exact_from - self.floor, ROUNDING)
        found = found * np.clip(shares, 0, 1)
        return found if near is None else match(found, near)

    def listed(self, multipliers: Array) -> Array:
        return np.asarray(multipliers[np.abs(multipliers) >= self._exact_from])


def bordered_kernels(
    matrix: Array, column: Array, row: Array, sizes: Array
) -> tuple[Array, Array, Any]:
    """Solve M v + g column = 0 and w M + g row = 0, with row v = w column = 1.

    The number g vanishes where M is singular, and v and w are then its null vectors.

    Parameters
    ----------
    matrix : array
        The square matrix M.
    column, row : array
        The borders: guesses for the left and the right null vector.
    sizes : array
        The typical magnitude of each unknown.

    Returns
    -------
    v, w : array
    g : float or complex

    Examples
    --------
    >>> border = np.array([1.0, 0.0])
    >>> float(bordered_kernels(np.diag([0.25, 3.0]), border, border, np.ones(2))[2])
    -0.25
    """
    whole = np.block([[matrix, column[:, None]], [row, 0.0]])
    last, sizes = np.eye(1, len(whole), len(matrix))[0], np.append(sizes, 1.0)
    v = solve(whole, last, sizes)
    w = solve(whole.T, last, 1 / equilibrated(whole, sizes)[1])
    return v[:-1], w[:-1], v[-1]


@lru_cache(maxsize=_KEPT)
def _modes(local: LeadingLinearization) -> tuple[Array, Array]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    n, step, count = local.dimension, local.stepper(), local.leading + 1
    sizes, found = local.sizes[:n] + TINY, None
    # One more again, lest the last be half of a complex pair.
    if (vectors := _VECTORS * (count + 1)) < n / 2:  # or else it saves nothing
        operator = LinearOperator((n, n), lambda v: step(v * sizes) / sizes, dtype=float)
        first = np.random.default_rng(0).normal(size=n)
        with suppress(ArpackError):
            found = eigs(
                operator, count + 1, v0=first, ncv=vectors, maxiter=_RESTARTS, tol=ROUNDING
            )
    values, columns = found or np.linalg.eig(step(np.diag(sizes)) / sizes[:, None])
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[order].astype(complex), columns[:, order] * sizes[:, None]

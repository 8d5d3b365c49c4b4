"""A map's derivatives at one point, and all the linear algebra that is done with them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import eigvals

from continuation.maps import differences
from continuation.maps.derivatives import Derivatives
from continuation.support.arrays import Array, Parameters, largest
from continuation.support.linear import (
    LARGE,
    Singular,
    assignment,
    balanced,
    chained,
    eigenvalues,
    equilibrated,
    null_vectors,
    product_eigenvalues,
    solve,
)
from continuation.support.precision import EPSILON, HALF_DIGITS, HUGE, ROUNDINGS, TINY

if TYPE_CHECKING:
    from continuation.maps.base import Map, OnMap

# What Newton's last correction, which comes after the matrix is formed, may do to a multiplier.
_EXACT_NOISE = 1e-11
# Among multipliers this close to their estimates, plain distances choose as chordal ones do.
_CLOSE = 0.1
# With a larger entry, in units of the sizes, the explicit map has lost half its digits.
_SINGULAR = 1 / HALF_DIGITS


class Refit(NamedTuple):
    """The same problem on another mesh, as `Linearization.refitted` offers it.

    Parameters
    ----------
    map : Map
        The map on the new mesh.
    carried : callable
        Takes a state of the old map and its parameters, and returns a state of the new one.

    Examples
    --------
    >>> from continuation import Map
    >>> Refit(Map(), lambda x, p: np.repeat(x, 2)).carried(np.array([1.0, 2.0]), {})
    array([1., 1., 2., 2.])
    """

    map: Map
    #: A state of the new map, from one of the old and its parameters. It is also given close ones.
    carried: Callable[[Array, dict[str, float]], Array]


class Linearization:
    """A map's derivatives at one point, with dense linear algebra on them.

    With J the Jacobian matrix, the multipliers solve J q = multiplier * E q. E is the identity,
    except that it is zero in the rows of the map's constraints. Whoever builds a linearization
    sets `image`, `matrix` and `by_parameter`. A map with structure returns a subclass.

    Parameters
    ----------
    derivatives : Derivatives
        Those of the map, for the higher orders.
    x, p, varied, sizes
        As for `Map.linearize`.
    constraints : int, default 0
        As in `Map`.

    Examples
    --------
    >>> local = Linearization(Derivatives(lambda x, p: x / 2), np.zeros(1), {}, (), np.ones(1))
    >>> local.matrix = np.array([[0.5]])
    >>> local.multipliers()
    array([0.5+0.j])
    """

    #: The map's value, and its derivative by the varied parameters (a column each).
    image: Array
    by_parameter: Array
    #: At most how many values `multipliers` gives; see `LeadingLinearization`.
    leading: int
    #: If the variables lie on a ring: the number of its nodes.
    nodes = 0
    #: Whether differences met more roughness here than the known error explains.
    is_rough = False
    #: The `eigenvectors` of the multiplier that a defining system holds on the circle, if one does.
    critical_vectors: tuple[Array, Array] | None = None

    def __init__(
        self,
        derivatives: Derivatives,
        x: Array,
        p: Parameters,
        varied: Sequence[str],
        sizes: Array,
        constraints: int = 0,
    ) -> None:
        self.derivatives = derivatives
        self.x, self.p, self.varied, self.sizes = x, p, varied, sizes
        self.dimension = self.leading = len(x) - constraints

    @cached_property
    def matrix(self) -> Array:
        """J. Whoever builds a linearization sets it, or computes it here on demand."""
        raise NotImplementedError

    @property
    def exact(self) -> bool:
        return self.derivatives.exact

    @property
    def error(self) -> float:
        """The relative error of the map's values: rounding, or the map's own if that is larger."""
        return max(self.derivatives.error, EPSILON)

    @property
    def rounding(self) -> Array:
        """A bound on the error of each of the map's values."""
        bounds = self._running_bounds() if self.error == EPSILON else None
        if bounds is not None:
            return np.maximum(bounds, EPSILON * np.abs(self.x))  # its equation has x too
        n, terms = self.dimension, np.abs(self.x)
        if self.error > EPSILON:
            # Noise would not leave a variable at exactly zero, as an invariant subspace does.
            is_invariant = (self.x == 0) & (self.image == 0)
            terms = np.maximum(terms, self.sizes[: len(terms)] * ~is_invariant)
        if n < len(terms):
            terms[n:] = np.abs(self.constraint_rows()) @ terms
        return np.asarray(self.error * terms)

    def _running_bounds(self) -> Array | None:
        bounds = self.derivatives.rounding(self.x[None], self.p)
        return bounds if bounds is not None and len(bounds) == len(self.x) else None

    def derivative_error(self, order: int) -> float:
        """The error of a Taylor coefficient of this order, with each variable in its size."""
        return self.error if self.exact else differences.error_of(order, self.error) * self.offset

    @property
    def offset(self) -> float:
        """How many of its sizes a variable lies from zero, at most. Errors grow with that."""
        return max(largest(self.x / self.sizes[: len(self.x)]), 1.0)

    @property
    def noise(self) -> float:
        """How far rounding may move a multiplier that lies near the unit circle."""
        error = max(2 * self.derivative_error(1), ROUNDINGS * EPSILON)
        norm = self._norm
        if error * norm > _EXACT_NOISE and self.factors is not None:
            # The periodic QR algorithm meets the growth of one factor, and not that of them all.
            each = math.sqrt(largest(self.factors * self.factors.swapaxes(1, 2)))
            norm *= min(max(each, 1.0) / max(largest(eigenvalues(self.reduced)), 1.0), 1.0)
        return (_EXACT_NOISE if self.exact else HALF_DIGITS) + error * norm

    @property
    def _norm(self) -> float:
        # These products do not depend on the units: a poor scaling is not rounding.
        return max(math.sqrt(largest(self.reduced * self.reduced.T)), 1.0)

    @property
    def scaled(self) -> Array:
        """`reduced`, with each variable in units of its size."""
        sizes = self.sizes[: self.dimension]
        return np.asarray(self.reduced * sizes / sizes[:, None])

    def carried(self, vector: Array) -> Array:
        """E times a vector, or times each column."""
        if self.dimension == len(vector):
            return vector
        carried = vector.copy()
        carried[self.dimension :] = 0.0
        return carried

    def constraint_rows(self) -> Array:
        """The rows of J that belong to the constraints."""
        return self.matrix[self.dimension :]

    @property
    def row_units(self) -> Array:
        """The typical magnitude of each of the map's values."""
        return self.sizes[: self.dimension] if self.dimension == len(self.x) else self._all_units

    @cached_property
    def _all_units(self) -> Array:
        n = self.dimension
        rows = np.concatenate([self.constraint_rows(), self.by_parameter[n:]], axis=1)
        return np.concatenate([self.sizes[:n], np.abs(rows).dot(self.sizes) + TINY])

    def shifted(self, shift: complex) -> Array:
        """J - shift * E."""
        matrix = self.matrix.astype(complex if isinstance(shift, complex) else float, order="C")
        stride = len(matrix) + 1
        matrix.reshape(-1)[: self.dimension * stride : stride] -= shift
        return matrix

    def multipliers(self, near: Array | None = None) -> Array:
        """All multipliers. Given estimates `near`, each stands in the place of its estimate."""
        found = self._eigenvalues()
        return found if near is None else match(found, near)

    def _eigenvalues(self) -> Array:
        if self.factors is None:
            return self._of_pencil() if self.is_singular else eigenvalues(self.reduced, self.nodes)
        found, norm = eigenvalues(self.reduced, self.nodes), self._norm
        loss = EPSILON * norm * (norm / max(largest(found), 1.0))
        if len(found) < 2 or loss < _EXACT_NOISE:
            return found
        sizes = self.sizes[: self.dimension]
        return product_eigenvalues(self.factors * sizes / sizes[:, None])

    @property
    def factors(self) -> Array | None:
        """For multiple shooting: the matrices, first to last, whose product is `reduced`.

        Given those, small multipliers keep their digits beside large ones.
        """
        return None

    @property
    def is_singular(self) -> bool:
        """Whether the constraints all but fail to fix their unknowns: a multiplier is infinite."""
        return self.dimension < len(self.x) and self.factors is None and self._has_huge_entry

    @cached_property
    def _has_huge_entry(self) -> bool:
        # An entry is also large if a variable has fallen far below its size. Balancing undoes that.
        return largest(self.scaled) > _SINGULAR and largest(balanced(self.scaled)) > _SINGULAR

    def _of_pencil(self) -> Array:
        """Eliminating such constraints would cost the finite multipliers most of their digits."""
        sizes, n = self.sizes[: len(self.x)], self.dimension
        scaled, rows = equilibrated(self.matrix, sizes)
        scaled[:n] *= (rows / sizes)[:n, None]
        above, below = eigvals(
            scaled, np.diag(self.carried(np.ones(len(sizes)))), homogeneous_eigvals=True
        )
        found = above / np.maximum(below.real, np.abs(above) / HUGE + TINY)
        finite, direct = (
            values[np.argsort(np.abs(values))[:n]] for values in (found, eigenvalues(self.reduced))
        )
        # A huge one is the other way round: the pencil loses even its sign.
        return np.asarray(np.where(np.abs(finite) > _SINGULAR, direct, finite))

    def listed(self, multipliers: Array) -> Array:
        """Those of them that a result shows."""
        return multipliers

    @property
    def unlisted(self) -> int:
        """How many more multipliers are unstable, if they are only counted and not computed."""
        return 0

    def growth(self, multipliers: Array) -> Array:
        """log|multiplier|; or a smooth positive multiple, if that can be had to more digits."""
        return np.asarray(np.log(np.abs(multipliers) + TINY))

    def solve(self, shift: complex, right_side: Array) -> Array:
        """The solution v of (shift * E - J) v = right_side."""
        return -solve(self.shifted(shift), right_side, self.sizes[: len(self.x)])

    def solve_bordered(self, row: Array, right_sides: Array) -> Array:
        """Solve with the matrix [J - E, by_parameter] and one more row, for each column."""
        n, square = len(self.x), np.empty((len(row), len(row)))
        square[:n, :n], square[:n, n:], square[n] = self.matrix, self.by_parameter, row
        square.reshape(-1)[: self.dimension * (n + 2) : n + 2] -= 1.0
        return solve(square, right_sides, self.sizes)

    def eigenvectors(self, multiplier: complex) -> tuple[Array, Array]:
        """Vectors q and p, of any length, with J q = multiplier E q and p J = multiplier p E."""
        matrix, n, sizes = self.shifted(multiplier), self.dimension, self.sizes[: len(self.x)]
        if n == len(matrix):
            return null_vectors(matrix, sizes)
        # A constraint has any unit. It is given that of its unknown, lest it seem to vanish.
        units = np.append(np.ones(n), equilibrated(matrix[n:], sizes)[1] / sizes[n:])
        q, p = null_vectors(matrix / units[:, None], sizes)
        return q, p / units

    def series(self, directions: Array, order: int = 3) -> tuple[Array, ...]:
        """The map's Taylor coefficients from the second to `order`; see `Derivatives.series`."""
        return self.derivatives.series(self.x, self.p, self.varied, directions, order)

    def quadratic(self, directions: Array) -> Array:
        """The second Taylor coefficient alone, which is cheaper."""
        return self.series(directions, 2)[0]

    def change_along(self, direction: Array) -> Array | None:
        """The derivative of [J, by_parameter] along a direction, if quicker than by `series`."""
        if not (program := self.derivatives.changing_program(self.x, self.p)):
            return None
        values, n = program.arguments(self.p), self.derivatives.n
        return program.change(self.x.tolist(), values, n, self.varied, direction.tolist())

    # For a map that discretises something on a mesh. The walk asks at every step.

    @property
    def is_resolved(self) -> bool:
        """Whether the mesh is good enough here. If it is not, the step is shortened."""
        return True

    def refitted(self) -> Refit | None:
        """A better mesh to go on with. Offer it well before `is_resolved` fails."""
        return None

    def limit(self) -> OnMap | None:
        """If the branch is about to end where these equations are singular: a guess for that end,
        on a map for which it is a regular zero of the first boundary function.
        """
        return None

    @cached_property
    def reduced(self) -> Array:
        """The Jacobian matrix of the explicit map: J with the constraints eliminated."""
        if self.factors is not None:
            return chained(self.factors)
        n, matrix = self.dimension, self.matrix
        if n == len(matrix):
            return matrix
        rows, sizes = matrix[n:], self.sizes[: len(matrix)]
        try:
            response = solve(rows[:, n:], rows[:, :n], sizes[n:])
        except Singular:  # it is nudged by a rounding error of the whole constraint, in any unit
            rows = rows / equilibrated(rows, sizes)[1][:, None]
            response = solve(rows[:, n:], rows[:, :n], sizes[n:], nudge=True)
        reduced = matrix[:n, :n] - matrix[:n, n:] @ response
        return np.asarray(np.clip(np.nan_to_num(reduced), -HUGE, HUGE))


def match(found: Array, near: Array) -> Array:
    """`found`, reordered to lie as close to `near` as a one-to-one pairing allows."""
    if len(found) < 2:
        return found
    if len(found) > LARGE and not (found.imag.any() or near.imag.any()):
        return np.asarray(np.sort(found)[np.argsort(np.argsort(near))])  # the best, on a line
    nearest = np.abs(near[:, None] - found).argmin(axis=1)
    if _are_distinct(nearest) and largest((ordered := found[nearest]) - near) < _CLOSE:
        return np.asarray(ordered)
    costs = np.fmax(chordal_distance(near[:, None], found), 0.0) ** 2  # no NaN
    nearest = costs.argmin(axis=1)
    return np.asarray(found[nearest if _are_distinct(nearest) else assignment(costs)])


def _are_distinct(places: Array) -> bool:
    return len(set(places.tolist())) == len(places)


def chordal_distance(a: Array, b: Array) -> Array:
    """Distance on the Riemann sphere: the usual one near the circle, small among the very large."""
    return np.asarray(2 * np.abs(a - b) / (np.hypot(1, np.abs(a)) * np.hypot(1, np.abs(b))))

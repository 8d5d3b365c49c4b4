"""A map as manifolds need it: explicit, independent of the step number, and on many states at once.

A state is a row. A row of a result is NaN where the map is undefined, or beyond its boundaries.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.maps import angles, differences
from continuation.maps.base import Map, state_names
from continuation.maps.batch import Batch
from continuation.maps.derivatives import Undefined
from continuation.periodic.implicit import explicit_step, jacobians
from continuation.periodic.searching.shooting import ITERATIONS, solve_each
from continuation.solver.newton import newton_each
from continuation.solver.tolerances import LARGEST_ERROR, SAME_POINT
from continuation.support.arrays import Array, all_finite
from continuation.support.precision import EPSILON, HALF_DIGITS, TINY

Values = Mapping[str, float]

# So many solved states of an implicit map are kept as guesses.
_REMEMBERED = 4_000


class Outside(Undefined):
    """A state lies beyond a boundary of the map, or the map has no value there."""


class Steps:
    """If the map depends on the step number, one step here is a whole period of it.

    `known` holds some of the map's states, with their auxiliary unknowns if it has any.
    """

    def __init__(
        self, map: Map, known: Array, p: Values, sizes: Array, bounded: bool = True
    ) -> None:
        self.map, self.known, self.sizes, self.dimension = map, known, sizes, len(sizes)
        self.names = state_names(map, self.dimension)[: self.dimension]
        self.periods = angles.periods(map, self.dimension)
        self._turns = (self.periods > 0) / (self.periods + TINY)
        self.batch = Batch(map, known[0], p, bounded)
        self._stages = range(max(map.repeats_after, 1))
        self._implicit = [_Implicit(self, known, p, n) for n in self._stages if map.constraints]

    @property
    def noise(self) -> float:
        """The relative error of the map's values, if that is more than rounding; else zero."""
        return self.map.error if self.map.error > EPSILON else 0.0

    @property
    def largest_error(self) -> float:
        """With a larger error than this, in units, an orbit has not been found."""
        return max(LARGEST_ERROR, math.sqrt(self.noise))

    @property
    def derivative_error(self) -> float:
        """The relative error of the Jacobian matrices."""
        error = max(EPSILON, self.noise)
        return error if self.batch.exact else differences.error_of(1, error)

    def images(self, states: Array, p: Values) -> Array:
        if self._implicit:
            return self.jacobians(states, p)[0]
        for n in self._stages:
            states = self.batch.images(self._onto_edge(states, p), p, n)
        return _whole_rows(states)

    def jacobians(
        self, states: Array, p: Values, varied: Values | None = None
    ) -> tuple[Array, Array]:
        """The images, and their derivatives [state, value, variable].

        `varied` gives the size of each parameter by which to differentiate too, in further columns.
        """
        d, varied = self.dimension, varied or {}
        for n in self._stages:
            if self._implicit:
                _, states, factors = self._implicit[n].solved(states, p, varied)
            else:
                given, moved = states, self._onto_edge(states, p)
                states, factors = jacobians(self.batch, moved, p, self.sizes, varied, n)
                if moved is not given:
                    states = states + np.einsum("kij,kj->ki", factors[:, :, :d], given - moved)
            if n == 0:
                matrices = factors
            else:
                matrices = factors[:, :, :d] @ matrices
                matrices[:, :, d:] += factors[:, :, d:]
        return _whole_rows(states), matrices

    def _onto_edge(self, states: Array, p: Values) -> Array:
        """A manifold may lie along an axis that bounds the `domain`, and leave it by rounding."""
        formulas = self.map.capabilities.formulas
        if not (formulas and formulas.domain):
            return states
        outside = np.min(formulas.at(states, p).margins, axis=0)[:, None] < 0
        return np.where(outside & (np.abs(states) < SAME_POINT * self.sizes), 0.0, states)

    def finite_jacobians(
        self, states: Array, p: Values, varied: Values | None = None
    ) -> tuple[Array, Array]:
        images, matrices = self.jacobians(states, p, varied)
        if not (all_finite(images) and all_finite(matrices)):
            raise Outside("the orbit reaches the boundary of the map")
        return images, matrices

    def preimages(self, states: Array, p: Values, guesses: Array, reach: Array | float) -> Array:
        """By Newton's method. NaN where that finds none within `reach` of the guess."""

        def correction(points: Array, rows: Array) -> Array:
            is_near = (np.abs(points - guesses[rows]) <= reach).all(axis=1, keepdims=True)
            images, matrices = self.jacobians(np.where(is_near, points, np.nan), p)
            return solve_each(matrices, self.between(states[rows], images)[:, :, None])[:, :, 0]

        found, errors = newton_each(
            correction, guesses, self.sizes, tolerance=HALF_DIGITS, iterations=ITERATIONS
        )
        return np.where(np.isfinite(errors)[:, None], found, np.nan)

    def between(self, start: Array, end: Array) -> Array:
        """end - start, the short way round each angle."""
        way: Array = end - start
        return way - self.periods * np.rint(way * self._turns) if self.map.angles else way

    def tree(self, states: Array, units: Array) -> scipy.spatial.KDTree:
        """For finding the neighbours of states that are divided by `units`, also round angles."""
        points, periods = states / units, self.periods / units
        for index in np.flatnonzero(periods):
            # Twice, since a tiny negative number comes out as the period itself.
            points[:, index] = points[:, index] % periods[index] % periods[index]
        return scipy.spatial.KDTree(points, boxsize=periods if periods.any() else None)

    def whole_states(self, states: Array, p: Values) -> Array:
        """As the map takes them: with angles in their windows, and any auxiliary unknowns."""
        with np.errstate(all="ignore"):
            states = angles.wrapped(self.map, states.T).T
            return self._implicit[0].solved(states, p, {})[0] if self._implicit else states


def _whole_rows(states: Array) -> Array:
    if all_finite(states):
        return states
    return np.where(np.isfinite(states).all(axis=1, keepdims=True), states, np.nan)


class _Implicit:
    """Solves for the auxiliary unknowns of step n, from those of the nearest state met so far."""

    def __init__(self, steps: Steps, known: Array, p: Values, n: int) -> None:
        self._steps, self._known, self._n = steps, known, n
        sizes = np.maximum(steps.map.sizes(known[0], p), np.abs(known).max(axis=0))
        self._sizes = np.append(steps.sizes, np.where(sizes > 0, sizes, 1.0)[steps.dimension :])
        #: Newton's method may pass beyond the boundaries on its way.
        self._unbounded = Batch(steps.map, known[0], p)

    def solved(self, states: Array, p: Values, varied: Values) -> tuple[Array, Array, Array]:
        """The whole states, their images, and the derivatives of the explicit map.

        A state that fails is tried again if another's solution has given it a better guess.
        """
        (count, d), sizes = states.shape, self._steps.sizes
        whole, tried = np.full((count, len(self._sizes)), np.nan), np.full(count, np.inf)
        terms = np.full((count, d, d + len(varied) + 1), np.nan)
        while len(rows := np.flatnonzero(np.isfinite(states[:, 0]) & np.isnan(whole[:, 0]))):
            tree = scipy.spatial.KDTree(self._known[:, :d] / sizes, balanced_tree=False)
            distances, nearest = tree.query(states[rows] / sizes)
            better = distances < tried[rows] / 2
            tried[rows := rows[better]] = distances[better]
            guesses = np.hstack([states[rows], self._known[nearest[better], d:]])
            whole[rows], terms[rows] = explicit_step(
                self._unbounded, guesses, p, self._sizes, varied, self._n
            )
            if not len(found := rows[np.isfinite(whole[rows, 0])]):
                break
            kept = whole[found[:: 1 + 10 * len(found) // _REMEMBERED]]
            self._known = np.concatenate([self._known, kept])[-_REMEMBERED:]
        terms[np.isnan(self._steps.batch.images(whole, p, self._n)[:, 0])] = np.nan
        return whole, terms[:, :, -1], terms[:, :, :-1]

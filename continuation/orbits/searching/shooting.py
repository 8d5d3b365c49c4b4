"""Newton's method for cycles, by multiple shooting, from many guesses at once."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from copy import copy

import numpy as np

from continuation.maps.base import Map, check_length
from continuation.maps.derivatives import evaluate
from continuation.orbits.searching.box import Box
from continuation.support.arrays import Array
from continuation.support.linear import balanced
from continuation.support.precision import HALF_DIGITS, ROUNDING

# From a random guess Newton's method wanders before it converges. Past this, a new one is cheaper.
ITERATIONS = 30
# In units of the box. Convergence is quadratic, so a step this short leaves only rounding error.
_CONVERGED = HALF_DIGITS
# A map with an error of its own gets no further than steps that stop shrinking, below this.
_STALLED = 1e-5
# The step of a one-sided difference: long enough for a map with the error of an ODE solver.
_DIFFERENCE = 1e-5
# In units of the box. Two solutions are one orbit within this.
SAME = 1e-6
# A cycle whose equations have a singular value below this is one of a continuum, or bifurcating.
_SINGULAR = 1e-7


def _is_regular(matrices: Array) -> Array:
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[:, -1] > _SINGULAR)


class Shooting:
    """The cycles of one map at given parameters. Arrays are indexed [guess, point, variable]."""

    def __init__(self, map: Map, p: Mapping[str, float], box: Box) -> None:
        self.map, self.p, self.box = map, p, box
        count = len(box.low)
        #: One for each variable that the map advances, zero for an implicit map's constraints.
        self._carried = (np.arange(count) < count - map.constraints).astype(float)
        self._program = map.as_program(box.inside, p)
        self._values = self._program.arguments(p) if self._program else []
        self.has_program = bool(self._program)
        #: Whether the map takes all the states at once.
        self.is_fast = self.has_program or map.many(box.inside[:, None], p) is not None

    def at(self, name: str, values: Array) -> Shooting:
        """With a value of one parameter for each guess. Only a program can do that."""
        assert self._program
        other = copy(self)
        other._values = self._program.arguments({**self.p, name: values})
        return other

    def images(self, states: Array, step: int) -> Array:
        """A row per state; NaN where the map is undefined."""
        if self._program:
            return np.asarray(self._program.steps(states.T, self._values, step).T)
        if self.is_fast:
            return self._linearized(states, step)[0]
        map, images = self.map.at_step(step), np.full(states.shape, np.nan)
        for index, x in enumerate(states):
            with suppress(ArithmeticError):
                image = evaluate(map, x, self.p)
                check_length(image, x)
                images[index] = image
        return images

    def _linearized(self, states: Array, step: int) -> tuple[Array, Array]:
        """`images`, and the Jacobian matrix at each state."""
        if self._program:
            columns, matrices = self._program.jacobians(states.T, self._values, step)
            return columns.T, matrices
        map, images = self.map.at_step(step), np.full(states.shape, np.nan)
        if self.is_fast and (many := map.many(states.T, self.p)):
            return many[0].T, many[1]
        matrices = np.full((*states.shape, states.shape[1]), np.nan)
        for index, x in enumerate(states):
            with suppress(ArithmeticError):
                local = map.linearize(x.copy(), self.p, (), self.box.widths)
                images[index], matrices[index] = local.image, local.matrix
        return images, matrices

    def _roughly_linearized(self, states: Array, step: int) -> tuple[Array, Array]:
        """One-sided differences serve Newton's method, for a third of the calls of central ones."""
        if self.is_fast or self.map.derivatives.exact:
            return self._linearized(states, step)
        images, columns = self.images(states, step), []
        inward = np.where(states > self.box.inside, -_DIFFERENCE, _DIFFERENCE) * self.box.widths
        for index, unit in enumerate(np.eye(states.shape[1])):
            change = self.box.difference(self.images(states + inward * unit, step), images)
            columns.append(change / inward[:, index, None])
        return images, np.stack(columns, axis=2)

    def equations(self, cycles: Array, rough: bool = False) -> tuple[Array, Array]:
        """Each cycle's residual and its Jacobian matrix, in units of the box."""
        count, period, length = cycles.shape
        widths = self.box.widths
        images = np.empty(cycles.shape)
        linearized = self._roughly_linearized if rough else self._linearized
        blocks = np.zeros((count, period, length, period, length))
        for point in range(period):
            images[:, point], matrices = linearized(cycles[:, point], point)
            blocks[:, point, :, point] = matrices * widths / widths[:, None]
            blocks[:, point, :, (point + 1) % period] -= np.diag(self._carried)
        residuals = self.box.difference(images, self._carried * np.roll(cycles, -1, axis=1))
        size = period * length
        return (residuals / widths).reshape(count, size), blocks.reshape(count, size, size)

    def same(self, a: Array, b: Array) -> Array:
        near = np.abs(self.box.difference(a, b)) <= SAME * self.box.widths
        return np.asarray(near.all(axis=(-2, -1)))

    def is_shorter(self, cycles: Array) -> Array:
        """Which cycles go several times round one of a lower period."""
        period, shorter = cycles.shape[1], np.zeros(len(cycles), dtype=bool)
        for shift in range(0, period, self.map.repeats_after)[1:]:
            if period % shift == 0:
                shorter |= self.same(cycles, np.roll(cycles, shift, axis=1))
        return shorter

    def is_isolated(self, cycles: Array) -> Array:
        matrices = np.nan_to_num(self.equations(cycles)[1])
        isolated: Array = _is_regular(matrices)
        if not isolated.all():
            # In units of the box, wide swings look singular too. So each point gets its own.
            by_point = np.roll(matrices[~isolated], cycles.shape[2], axis=1)
            isolated[~isolated] = _is_regular(np.array([balanced(own) for own in by_point]))
        return isolated

    def solve(self, guesses: Array) -> Array:
        """The cycles in the box to which the guesses converge; the others are dropped."""
        cycles, solved = guesses, [guesses[:0]]
        before = np.full(len(cycles), np.inf)
        for _ in range(ITERATIONS):
            residuals, matrices = self.equations(cycles, rough=True)
            defined = np.isfinite(residuals).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
            cycles, before = cycles[defined], before[defined]
            steps = solutions(matrices[defined], -residuals[defined])
            sizes = np.abs(steps).max(axis=1)
            moved = self.box.clipped(cycles + steps.reshape(cycles.shape) * self.box.widths)
            done = (sizes < _CONVERGED) | ((before <= sizes) & (sizes < _STALLED))
            solved.append(moved[done])
            # One that the walls hold in place leads to a cycle outside.
            going = ~done & np.isfinite(sizes) & (moved != cycles).any(axis=(1, 2))
            cycles, before = moved[going], sizes[going]
            if not len(cycles):
                break
        return np.concatenate(solved)


def solutions(matrices: Array, right_sides: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrices, right_sides[..., None])[..., 0])
    except np.linalg.LinAlgError:  # one singular matrix spoils the whole stack
        inverses = np.linalg.pinv(matrices, ROUNDING)
        return np.asarray((inverses @ right_sides[..., None])[..., 0])

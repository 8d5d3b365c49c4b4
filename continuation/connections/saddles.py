"""A saddle fixed point or cycle, with its stable and unstable subspaces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.linalg import schur

from continuation.connections.steps import Steps, Values
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT
from continuation.support.arrays import Array
from continuation.support.linear import chained, eigenvalues, shooting_matrix, solve
from continuation.support.precision import HALF_DIGITS, TINY

Side = Literal["stable", "unstable"]

# The map counts as linear while it is within this share of its linear part.
_BENT = 0.1


def opposite(side: Side) -> Side:
    return "stable" if side == "unstable" else "unstable"


class NoSaddle(ArithmeticError):
    def __str__(self) -> str:
        return "a multiplier of the saddle reaches the unit circle"


class Eigenspace(NamedTuple):
    """The stable or unstable subspace at a saddle's first point."""

    #: Columns that span it, and rows that give a vector's coordinates in it.
    basis: Array
    coordinates: Array
    #: Rows that vanish on it.
    normals: Array
    #: What one period does to those coordinates.
    motion: Array


@dataclass(frozen=True, eq=False)
class Saddle:
    steps: Steps
    p: Values
    points: Array
    #: The Jacobian matrix at each point.
    matrices: Array
    #: The derivatives of each point by the `varied` parameters, a column each.
    by_parameter: Array
    varied: Values

    @classmethod
    def near(cls, steps: Steps, points: Array, p: Values, varied: Values | None = None) -> Saddle:
        (count, n), sizes = points.shape, np.maximum(steps.sizes, np.abs(points))

        def correction(x: Array) -> tuple[Array, tuple[Array, Array]]:
            images, matrices = steps.finite_jacobians(x, p, varied)
            misses = steps.between(x[np.arange(1 - count, 1)], images)
            sides = np.concatenate([misses[:, :, None], matrices[:, :, n:]], axis=2)
            system = shooting_matrix(matrices[:, :, :n], n)
            solved = solve(system, sides.reshape(x.size, -1), sizes.ravel()).reshape(sides.shape)
            return solved[:, :, 0], (matrices[:, :, :n], -solved[:, :, 1:])

        tolerance = max(SAME_POINT, steps.derivative_error)
        root = newton(
            correction, points, sizes, tolerance=tolerance, iterations=ITERATIONS, monotone=False
        )
        return cls(steps, p, root.x, *root.local, varied or {})

    def moved(self, p: Values, varied: Values) -> Saddle:
        if p == self.p and varied.keys() == self.varied.keys():
            return self
        changes = np.array([p[name] - self.p[name] for name in self.varied])
        try:
            moved = Saddle.near(self.steps, self.points + self.by_parameter @ changes, p, varied)
        except NoConvergence as error:  # beyond a fold
            raise NoSaddle from error
        if moved.unstable != self.unstable:
            raise NoSaddle
        return moved

    @property
    def period(self) -> int:
        return len(self.points)

    @cached_property
    def _monodromy(self) -> Array:
        """In units of each variable's size."""
        return np.asarray(chained(self.matrices) * self.steps.sizes / self.steps.sizes[:, None])

    @cached_property
    def multipliers(self) -> Array:
        """Largest first."""
        found = eigenvalues(self._monodromy)
        return found[np.argsort(-np.abs(found), kind="stable")]

    @cached_property
    def unstable(self) -> int:
        return int(np.count_nonzero(np.abs(self.multipliers) > 1))

    def dimension(self, side: Side) -> int:
        return self.unstable if side == "unstable" else self.steps.dimension - self.unstable

    def multiplier(self, side: Side) -> complex:
        """Of those on one side of the unit circle, the nearest to it."""
        return complex(self.multipliers[self.unstable - (1 if side == "unstable" else 0)])

    def stride(self, side: Side) -> int:
        """The steps after which a point next to the saddle is on its own side of it again."""
        return self.period * (2 if self.multiplier(side).real < 0 else 1)

    def rate(self, side: Side) -> float:
        """How fast orbits leave, or arrive, at the slowest: in e-folds per period."""
        return abs(math.log(abs(self.multiplier(side)) + TINY))

    @cached_property
    def subspaces(self) -> dict[Side, Eigenspace]:
        return {side: self._subspace(side) for side in get_args(Side)}

    def _subspace(self, side: Side) -> Eigenspace:
        order, sizes = "ouc" if side == "unstable" else "iuc", self.steps.sizes
        triangle, vectors, count = schur(self._monodromy, sort=order, check_finite=False)
        if count != self.dimension(side):
            raise NoSaddle
        basis, rows = vectors[:, :count] * sizes[:, None], vectors.T / sizes
        return Eigenspace(basis, rows[:count], rows[count:], triangle[:count, :count])

    def direction(self, side: Side) -> Array:
        """Of a one-dimensional side: the eigenvector of length one that `heads_up`."""
        vector = self.subspaces[side].basis[:, 0]
        return np.asarray(vector / np.linalg.norm(vector) * (1 if self.heads_up(vector) else -1))

    def heads_up(self, vector: Array) -> bool:
        """Whether the first entry that is more than rounding is positive."""
        scaled = vector / self.steps.sizes
        return bool(scaled[np.abs(scaled) > HALF_DIGITS * np.abs(scaled).max()][0] > 0)

    def tail(self, side: Side, x: Array, periods: int) -> Array:
        """By the linear map: the points that lead up to x, or that follow it on the stable side."""
        subspace = self.subspaces[side]
        motion = subspace.motion if side == "stable" else np.linalg.inv(subspace.motion)
        coordinates = [subspace.coordinates @ self.steps.between(self.points[0], x)]
        for _ in range(periods):
            coordinates.append(motion @ coordinates[-1])
        offsets = [np.array(coordinates)[:: 1 if side == "stable" else -1] @ subspace.basis.T]
        for matrix in self.matrices[:-1]:
            offsets.append(offsets[-1] @ matrix.T)
        points = (np.stack(offsets, axis=1) + self.points).reshape(-1, len(x))
        count = periods * self.period
        return np.asarray(points[1 : count + 1] if side == "stable" else points[:count])


def natural_size(saddle: Saddle, side: Side) -> float:
    """The length over which a one-dimensional manifold bends, or its motion changes pace."""
    steps, direction = saddle.steps, saddle.direction(side)
    multiplier, speed = saddle.multiplier(side).real, np.abs(direction / steps.sizes).max()
    tried = np.geomspace(HALF_DIGITS, 1e4, 200)  # as shares of the variables' sizes
    distances, (along,) = tried / speed, saddle.subspaces[opposite(side)].normals
    paces, bends = np.full((2, len(distances)), np.nan)
    for sign in (1, -1):  # a boundary on one side says nothing of the arm on the other
        offsets = sign * distances[:, None] * direction
        states = saddle.points[0] + offsets
        for _ in range(saddle.period):
            states = steps.images(states, saddle.p)
        misses = steps.between(saddle.points[0] + multiplier * offsets, states)
        paces = np.fmax(paces, np.abs(misses @ along / (offsets @ along)))
        bends = np.fmax(bends, np.abs(misses / steps.sizes).max(axis=1) / tried)
    # The pace comes first, since it does not depend on how well the variables' sizes are known.
    for shares in (paces, bends):
        bent = ~(shares < _BENT * abs(multiplier - 1) + NOISE_MARGIN * steps.noise / tried)
        bent &= np.logical_or.accumulate(~bent)  # close in, rounding may look like bending
        if bent.any():
            # A quadratic term grows to half the linear one over this length.
            return float(distances[bent.argmax()] / (2 * _BENT))
    return float(1 / speed)

"""Derivatives of the collocation equations, and linear algebra with them.

The remembered steps are only passed on, so block elimination leaves a system for the new one.
The equations are analytic. So first derivatives by parameters come from a complex step, and higher
ones from Cauchy's integral, f_k = mean of f(z) / z^k over N points of a circle of radius r. In
units of the radius of convergence its error is r^N + EPSILON / r^k, and r balances these two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from continuation.plugin import (
    EPSILON,
    Array,
    Derivatives,
    LeadingLinearization,
    Parameters,
    bordered_kernels,
    null_vectors,
    solve,
)
from relaymaps.smooth.loops import SmoothLoop
from relaymaps.smooth.mesh import Mesh
from relaymaps.smooth.polynomials import DEGREE
from relaymaps.smooth.step import Step

# An imaginary step this short gives a first derivative with no error but rounding.
_IMAGINARY = EPSILON**2
# A walk keeps every linearization, but asks only the last few for their large matrices.
_KEPT = 8


@lru_cache(maxsize=_KEPT)
def _step(local: StepLinearization) -> Step:
    return Step(local.mesh, local.loop, local.x)


@lru_cache(maxsize=_KEPT)
def _rows(local: StepLinearization) -> Array:
    return local.step.rows()


class StepLinearization(LeadingLinearization):
    """`numbers` differentiates `SmoothLoop.numbers`, which depend on the parameters alone."""

    def __init__(
        self,
        numbers: Derivatives,
        x: Array,
        p: Parameters,
        varied: Sequence[str],
        sizes: Array,
        mesh: Mesh,
        loop: SmoothLoop,
    ) -> None:
        super().__init__(numbers, x, p, varied, sizes, mesh.length)
        self.mesh, self.loop, self._order = mesh, loop, len(loop.B)
        self.leading = min(mesh.leading, self.dimension)
        #: The equations that are not a mere copy; and the unknowns that are not eliminated.
        self._kept = np.r_[: self._order, self.dimension : len(x)]
        self.image = self.step.image
        self._slopes = np.empty((len(loop.numbers), 0))
        if varied:
            self._slopes = numbers.first(x[:0], p, varied, sizes[len(x) :])[1]
        self.by_parameter = self._by_parameter(x, loop.numbers, self._slopes)

    @property
    def step(self) -> Step:
        return _step(self)

    def _moved(self, x: Array, numbers: Array) -> Step:
        return Step(self.mesh, self.loop.with_numbers(numbers), x, self.step)

    def _by_parameter(self, x: Array, numbers: Array, slopes: Array) -> Array:
        steps = _IMAGINARY * self.sizes[len(x) :]
        images = [self._moved(x, numbers + 1j * step).image.imag for step in (slopes * steps).T]
        return np.asarray(np.reshape(images, (-1, len(x))).T / steps)

    @property
    def matrix(self) -> Array:
        matrix = np.eye(len(self.x), k=self.mesh.length)
        matrix[self._kept] = _rows(self)
        return matrix

    def constraint_rows(self) -> Array:
        return _rows(self)[self._order :]

    # Solving

    def _blocks(self, rows: Array) -> Array:
        """The columns of these rows that belong to the remembered steps, a step at a time."""
        return rows[:, self._order : self.dimension].reshape(len(rows), self.mesh.depth, -1)

    def _powers(self, shift: complex) -> Array:
        """Each remembered step of a solution, as a multiple of its new step."""
        return np.asarray(shift ** np.arange(-self.mesh.depth, 0.0))

    def _collapsed(self, rows: Array, shift: complex) -> Array:
        """These rows of J - shift * E, once the remembered steps have been eliminated."""
        n = self._order
        new = rows[:, self.dimension : len(self.x)] + self._powers(shift) @ self._blocks(rows)
        matrix = np.hstack([rows[:, :n], new, rows[:, len(self.x) :]])
        matrix[:n, :n] -= shift * np.eye(n)
        return matrix

    def _solved(self, shift: complex, rows: Array, right_sides: Array, sizes: Array) -> Array:
        """With J - shift * E, whose kept rows may have more rows and columns added to them."""
        n, length, extra = self._order, self.mesh.length, np.arange(len(self.x), rows.shape[1])
        kept, kind = np.append(self._kept, extra), np.result_type(shift, right_sides)
        solution = np.zeros(right_sides.shape, kind)
        for start in range(self.dimension - length, n - 1, -length):
            now, later = slice(start, start + length), slice(start + length, start + 2 * length)
            solution[now] = (solution[later] - right_sides[now]) / shift
        rest = right_sides[kept] - rows @ solution
        solution[kept] = solve(self._collapsed(rows, shift), rest, sizes[kept])
        new = solution[self.dimension : len(self.x)]
        solution[n : self.dimension] += np.concatenate([k * new for k in self._powers(shift)])
        return solution

    def solve(self, shift: complex, right_side: Array) -> Array:
        return -self._solved(shift, _rows(self), right_side, self.sizes)

    def solve_augmented(self, rows: Array, right_sides: Array, sizes: Array) -> Array:
        blank = np.zeros((len(self._kept), len(sizes) - len(self.sizes)))
        top = np.hstack([_rows(self), self.by_parameter[self._kept], blank])
        return self._solved(1.0, np.vstack([top, rows]), right_sides, sizes)

    def solve_bordered(self, row: Array, right_sides: Array) -> Array:
        return self.solve_augmented(row[None], right_sides, self.sizes)

    def _expanded(self, shift: complex, right: Array, left: Array) -> tuple[Array, Array]:
        """Whole null vectors, from those of the collapsed matrix."""
        n, passed = self._order, [np.zeros(self.mesh.length)]
        for block in self._blocks((left @ _rows(self))[None])[0]:
            passed.append((block + passed[-1]) / shift)
        earlier = np.outer(self._powers(shift), right[n:]).ravel()
        return np.hstack([right[:n], earlier, right[n:]]), np.hstack(
            [left[:n], *passed[1:], left[n:]]
        )

    def eigenvectors(self, multiplier: complex) -> tuple[Array, Array]:
        matrix = self._collapsed(_rows(self), multiplier)
        return self._expanded(multiplier, *null_vectors(matrix, self.sizes[self._kept]))

    def bordered_kernels(
        self, shift: complex, column: Array, row: Array
    ) -> tuple[Array, Array, Any]:
        matrix, kept = self._collapsed(_rows(self), shift), self._kept
        right, left, g = bordered_kernels(matrix, column[kept], row[kept], self.sizes[kept])
        return *self._expanded(shift, right, left), g

    def stepper(self) -> Callable[[Array], Array]:
        n, rows, split = self._order, _rows(self), self.dimension
        units = np.abs(rows[n:]) @ self.sizes[: len(self.x)]
        factors, pivots, singular = lapack.dgetrf(rows[n:, split:] / units[:, None])
        if singular:
            raise ArithmeticError("the delayed output only touches its level there")
        used = np.flatnonzero(rows[n:, :split].any(axis=0))  # a saturated relay feels nothing
        pushes = rows[n:, used] / -units[:, None]

        def step(v: Array) -> Array:
            new = lapack.dgetrs(factors, pivots, pushes @ v[used])[0]
            start = rows[:n, :split] @ v + rows[:n, split:] @ new
            return np.concatenate([start, v[n + self.mesh.length :], new])

        return step

    # Higher derivatives

    def _numbers_along(self, direction: Array, order: int) -> Array:
        """The Taylor coefficients of the loop's numbers along a direction, from the value on."""
        moved = np.zeros(len(self.varied))
        moved[: len(direction) - len(self.x)] = direction[len(self.x) :]
        terms = [self.loop.numbers, self._slopes @ moved]
        if moved.any() and order > 1:
            higher = self.derivatives.series(self.x[:0], self.p, self.varied, moved[:, None], order)
            terms += [term[:, 0] for term in higher]
        return np.array(terms)

    def _along(self, direction: Array, numbers: Array, distance: complex) -> Step:
        x = self.x + distance * direction[: len(self.x)]
        return self._moved(x, distance ** np.arange(len(numbers)) @ numbers)

    def _radius(self, direction: Array, numbers: Array) -> float:
        """That of convergence, roughly: how far a direction goes before it moves a height to a
        pole of tanh, a delayed time past a node, or anything by its own size.
        """
        probe, loop = self._along(direction, numbers, 1j * _IMAGINARY), self.loop
        distances = np.maximum(np.abs(np.abs(probe.delayed.real) - loop.dead_zone), loop.eps)
        moves = [probe.delayed / distances, probe.places * DEGREE / 2, [probe.loop.eps / loop.eps]]
        rates = [np.concatenate(moves).imag / _IMAGINARY, direction / self.sizes[: len(direction)]]
        return 1 / (float(np.abs(np.concatenate(rates)).max()) or 1.0)

    def series(self, directions: Array, order: int = 3) -> tuple[Array, ...]:
        """The lower half of the circle is the conjugate of the upper."""
        count = 2 * (order - 1)
        share = EPSILON ** (1 / (2 * count + order))
        circle = np.exp(1j * np.pi * (2 * np.arange(count) + 1) / (2 * count))
        found, orders = [], np.arange(2, order + 1)[:, None]
        for direction in directions.T:
            numbers = self._numbers_along(direction, order)
            points = share * self._radius(direction, numbers) * circle
            images = [self._along(direction, numbers, point).image for point in points]
            found.append((points**-orders @ (images - self.image)).real / count)
        terms = np.stack(found, axis=-1)
        terms[:, self._order : self.dimension] = 0.0
        return tuple(terms)

    def change_along(self, direction: Array) -> Array:
        numbers = self._numbers_along(direction, 1)
        distance = EPSILON ** (1 / 3) * self._radius(direction, numbers)
        sides = []
        for sign in (1, -1):
            step, slopes = self._along(direction, numbers, sign * distance), self._slopes
            if numbers[1].any():
                moves = zip(self.varied, sign * distance * direction[len(self.x) :], strict=True)
                p = {**self.p, **{name: self.p[name] + move for name, move in moves}}
                slopes = self.derivatives.first(
                    self.x[:0], p, self.varied, self.sizes[len(self.x) :]
                )[1]
            columns = self._by_parameter(step.x, step.loop.numbers, slopes)
            sides.append(np.hstack([step.rows(), columns[self._kept]]))
        change = np.zeros((len(self.x), len(self.sizes)))
        change[self._kept] = (sides[0] - sides[1]) / (2 * distance)
        return change

"""Linear algebra for M_nu in time proportional to nu.

Its Jacobian matrix is a shift under two dense rows, (a, b, ..., b) and (c, d, ..., d), because
the map depends nonlinearly only on y_Z and on delta = 1 - sum(T). So the multipliers m other than 1
solve m^nu (m^2 + q1 m + q0) = l1 m + l0, the characteristic equation of Illing, Ryan and Amann, and
are followed as its roots by Newton's and Aberth's methods.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from continuation.plugin import (
    HALF_DIGITS,
    HUGE,
    ROUNDING,
    TINY,
    Array,
    Derivatives,
    Linearization,
    NoConvergence,
    Parameters,
    newton,
    newton_each,
)
from relaymaps.maps.half_step import head_of, program_at
from relaymaps.plants.bandpass import BandPass

# Below these nu, LAPACK on the dense matrix is the faster way.
_ROOTS_FROM, _SOLVES_FROM = 16, 60
# A root's error is this over the degree, since the polynomial's slope grows with that.
_ROOT_NOISE = 2e-12
# The first-order formula for a growth needs its two denominators to be above this.
_SIMPLE = 0.1
# If less than this share of the state outlasts an interval, growths are scaled up by the rest.
_DECAYED = 1e-3


def shift_linearization(
    derivatives: Derivatives,
    side: int,
    x: Array,
    p: Parameters,
    varied: Sequence[str],
    sizes: Array,
) -> Linearization:
    kind = DenseShift if len(x) <= _ROOTS_FROM else RootFollowing
    local = (kind if len(x) <= _SOLVES_FROM else StructuredShift)(derivatives, x, p, varied, sizes)
    local.expand(side)
    return local


class DenseShift(Linearization):
    def expand(self, side: int) -> None:
        x, head = self.x, head_of(self.x)
        self._program = program_at(side, *head, self.p)
        self._point = head, [self.p["Omega"], self.p["Q"]], 0, self.varied
        values, slopes = self._program.jacobian(*self._point)
        (self.a, b, *_), (self.c, d, *_) = slopes.tolist()
        if not math.isfinite(values.item(0) + b + d):
            raise ArithmeticError("the output never crosses zero")
        self.b, self.d = -b, -d
        self.image = np.concatenate([values, x[1:-1]])[: len(x)]
        self.by_parameter = self._padded(slopes[:, 2:])

    def _padded(self, rows: Array) -> Array:
        padded = np.zeros((len(self.x), rows.shape[1]))
        padded[:2] = rows[: len(padded)]
        return padded

    @property
    def matrix(self) -> Array:
        """It is not kept, since a walk keeps every linearization."""
        n = len(self.x)
        matrix = np.zeros((n, n))
        matrix.reshape(-1)[n :: n + 1] = 1.0
        matrix[0], matrix[1:2] = self.b, self.d
        matrix[0, 0], matrix[1:2, 0] = self.a, self.c
        return matrix

    @property
    def noise(self) -> float:
        return min(ROUNDING, _ROOT_NOISE / len(self.x))

    def growth(self, multipliers: Array) -> Array:
        """Right even where the multipliers lie closer to the circle than rounding can show.

        As in `theory.unstable_count`, they solve G(m) = 1, and |G| - 1 on the circle is a sum of
        small terms. Where those are exponentially small, the result is scaled up.
        """
        growth, nu = super().growth(multipliers), len(self.x) - 1
        # The image's T_1 would bring the rounding of 1 - sum(T), which is nu times as large.
        plant, interval = BandPass(*self._point[1]), self.x.item(1) if nu else 0.0
        c, sine = plant.damped(interval)
        s, square = plant.mu * sine, math.exp(-2 * plant.mu * interval)
        near = np.abs(growth) < HALF_DIGITS  # where the formula's error, growth^2, is the smaller
        if nu and np.count_nonzero(near):
            m = multipliers[near] / np.abs(multipliers[near])
            l0, l1, quadratic = c + s + square, 1 + c - s, (m + 2 * c) * m + square
            excess = 2 * square * (1 + m.real) + 2 * c * (1 + square) - l0 * l1
            gain = np.abs(1 - m) ** 2 / 2 * excess / np.abs(quadratic) ** 2
            turning = nu + (2 * m * (m + c) / quadratic - l1 * m / (l1 * m + l0)).real
            is_simple = (np.abs(quadratic) > _SIMPLE) & (np.abs(turning) > _SIMPLE)
            growth[near] = np.where(is_simple, gain / turning, growth[near])
        scale = min((abs(c) + abs(s)) / _DECAYED + TINY, 1.0)
        return growth if scale == 1 else np.where(np.abs(growth) < 0.5, growth / scale, growth)

    def _powers(self, shift: complex) -> Array:
        """1, 1/shift, 1/shift^2, ...: how T_1 moves down the intervals."""
        steps = np.arange(len(self.x) - 1)
        return np.asarray(shift**-steps if shift.imag == 0 else np.exp(-steps * np.log(shift)))

    def eigenvectors(self, multiplier: complex) -> tuple[Array, Array]:
        powers, gap = self._powers(multiplier), multiplier - self.a
        if gap.real**2 + gap.imag**2 < HALF_DIGITS:  # the closed form vanishes, as for nu = 0
            return super().eigenvectors(multiplier)
        feedback = (self.b * self.c + self.d * gap) / multiplier
        right = np.concatenate([[self.b * powers.sum()], gap * powers])
        return right, np.concatenate([[self.c], feedback * powers.cumsum()[::-1]])

    def _of_head(self, directions: Array) -> Array:
        """How they move y_Z, delta and the varied parameters."""
        n = len(self.x)
        head = np.zeros((2 + len(self.varied), *directions.shape[1:]))
        head[0], head[1] = directions[0], -directions[1:n].sum(axis=0)
        head[2 : 2 + len(directions) - n] = directions[n:]
        return head

    def series(self, directions: Array, order: int = 3) -> tuple[Array, ...]:
        head, values, _, varied = self._point
        varied = varied if len(directions) > len(self.x) else ()
        moves = self._of_head(directions)[: 2 + len(varied)]
        terms = self._program.series(np.array(head), values, 0, varied, moves, order)
        return tuple(map(self._padded, terms))

    def change_along(self, direction: Array) -> Array | None:
        head = self._program.change(*self._point, self._of_head(direction).tolist())
        n, change = len(self.x), np.empty((2, len(direction)))
        change[:, :1], change[:, 1:n], change[:, n:] = head[:, :1], -head[:, 1:2], head[:, 2:]
        return self._padded(change)


class RootFollowing(DenseShift):
    """The multipliers as roots of the characteristic polynomial, which has only five terms."""

    def multipliers(self, near: Array | None = None) -> Array:
        """Follow the roots from their estimates; if one is lost, go back to the dense way."""
        count = len(self.x)
        if near is None:
            roots = np.exp(2j * np.pi * (np.arange(count) + 0.7) / (count + 0.4))
            roots[-1], lost = self.a, np.ones(count, dtype=bool)
        else:
            roots, lost = self._newton(near)
            roots[lost] = near[lost]
        if lost.any():
            roots = self._aberth(roots, np.flatnonzero(lost))
        # Roots that are each exact and add up to the trace are all there.
        if not abs(roots.sum() - self.a - self.d) < count * ROUNDING:
            return super().multipliers(near)
        roots.imag[np.abs(roots.imag) < ROUNDING] = 0.0
        return roots

    @cached_property
    def _polynomial(self) -> tuple[int, float, float, float, float]:
        """(m - 1) times the characteristic polynomial is m^nu (m^2 + q1 m + q0) - l1 m - l0."""
        q0 = self.a * (self.d + 1) - self.b * self.c
        return len(self.x) - 1, -1 - self.a - self.d, q0, -self.d, q0 - self.a

    @property
    def _unit(self) -> float:
        """A correction c leaves an error of nu c^2, so HALF_DIGITS of this unit is the last."""
        return float(len(self.x) ** -0.5)

    def _correction(self, roots: Array) -> Array:
        """Newton's correction for `_polynomial`."""
        nu, q1, q0, l1, l0 = self._polynomial
        # Where m^nu would overflow, only its phase matters.
        power = _power(roots / np.maximum(np.abs(roots) / HUGE ** (1 / nu), 1.0), nu)
        quadratic = (roots + q1) * roots + q0
        slope = power * (nu * quadratic / (roots + TINY) + 2 * roots + q1) - l1
        return np.asarray((power * quadratic - l1 * roots - l0) / slope)

    def _newton(self, near: Array) -> tuple[Array, Array]:
        """The roots, and which of them are lost."""
        try:
            roots = newton(
                lambda m: (self._correction(m), None),
                near,
                self._unit,
                tolerance=HALF_DIGITS,
                monotone=False,
            ).x
        except NoConvergence:
            return near.copy(), np.ones(len(near), dtype=bool)
        order = np.argsort(roots.real + 0.7 * roots.imag)
        twice = np.abs(np.diff(roots[order])) < HALF_DIGITS
        lost = np.abs(roots - 1) < HALF_DIGITS
        lost[order[1:][twice]] = lost[order[:-1][twice]] = True
        return roots, lost

    def _aberth(self, roots: Array, lost: Array) -> Array:
        """Aberth's method: Newton's with the other roots divided out, so none is found twice."""
        # Off the symmetry, so that a real pair can become complex and a complex pair real.
        roots[lost] += HALF_DIGITS**0.5 / len(roots) * np.exp(1j * (1 + lost))

        def correction(moving: Array, which: Array) -> Array:
            roots[lost[which]] = moving
            distances = moving[:, None] - np.append(roots, 1.0)
            distances[np.arange(len(which)), lost[which]] = np.inf
            newton = self._correction(moving)
            return np.asarray(newton / (1 - newton * (1 / distances).sum(axis=1)))

        found, errors = newton_each(
            correction, roots[lost], self._unit, tolerance=HALF_DIGITS, iterations=100
        )
        roots[lost] = np.where(np.isinf(errors), np.nan, found)
        return roots


def _power(base: Array, exponent: int) -> Array:
    """By repeated squaring, which is many times faster than numpy's complex logarithm."""
    power = base.copy()
    for bit in f"{exponent:b}"[1:]:
        power *= power
        if bit == "1":
            power *= base
    return power


class StructuredShift(RootFollowing):
    """Solves hold for shifts on the unit circle, which is where the framework asks for them."""

    def solve(self, shift: complex, right_side: Array) -> Array:
        sides = right_side.reshape(len(right_side), -1)
        powers = self._powers(shift)[:, None]
        forced = np.zeros(sides.shape, np.result_type(powers, sides))
        forced[2:] = np.cumsum(sides[2:] / powers[:-1], axis=0) * powers[1:]
        total, rest = powers.sum(), forced.sum(axis=0)
        top, second = sides[0] + self.b * rest, sides[1] + self.d * rest
        corner = shift - self.d * total
        determinant = (shift - self.a) * corner - self.b * self.c * total
        forced[0] = (corner * top + self.b * total * second) / determinant
        forced[1:] += powers * ((self.c * top + (shift - self.a) * second) / determinant)
        return forced.reshape(right_side.shape)

    def solve_bordered(self, row: Array, right_sides: Array) -> Array:
        # M_nu never has the multiplier 1, so the state can be eliminated first.
        solved = self.solve(1.0, np.concatenate([self.by_parameter, right_sides[:-1]], axis=1))
        slope, offsets = solved[:, :1], solved[:, 1:]
        parameter = (right_sides[-1] + row[:-1] @ offsets) / (row[-1] + row[:-1] @ slope)
        return np.concatenate([slope * parameter - offsets, parameter[None]])

"""The normal Lyapunov exponents of an invariant circle.

They are the growth rates of v -> A(t) v, t -> t + rho, modulo the circle's tangent. The tangent's
own rate is zero, so their sum is the mean of log |det A(t)|. In the plane that is all.

Averages along one orbit converge slowly where rho is nearly rational. So to tell several exponents
apart, rho is replaced by a fraction P/M with a large M, whose orbit visits a whole grid evenly and
then closes. The exponents are then log |multiplier| / M for a periodic product of matrices, however
close together they lie. Interpolating between a fraction on either side removes the first-order
error of the replacement.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation.circles import fourier
from continuation.solver.tolerances import NOISE_MARGIN
from continuation.support.arrays import Array, largest
from continuation.support.linear import product_spectrum
from continuation.support.precision import HALF_DIGITS, HUGE, ROUNDING, TINY

# The least M of each try, and the number of points for a logarithm that is singular.
_ORBITS, _FINEST = (400, 3000), 2**14
# Interpolation leaves about the square of the difference between the two orbits. So up to this
# difference the exponents keep half the digits.
_FIRST_ORDER = math.sqrt(HALF_DIGITS)


class Exponents(NamedTuple):
    #: Largest first. One that rounding hides is too high, which leaves it a fair test function.
    values: Array
    #: For each: whether its direction comes back pointing the same way, as at a multiplier +1.
    orientable: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Cocycle:
    """The Jacobian matrices and the circle's tangents on a grid, in comparable units."""

    jacobians: Array
    tangents: Array
    rotation: float
    #: Of both, as a share of their largest entry.
    error: float = ROUNDING

    @cached_property
    def _total(self) -> Exponents:
        """The mean of log |det A| by the trapezoidal rule, as the one exponent of a planar map."""
        signs, logarithms = np.linalg.slogdet(self.jacobians)
        mean, error = logarithms.mean(), 0.0
        # A determinant that is a product keeps its digits, however small it is. If it loses them,
        # or has a zero nearby, its logarithm has a long tail, and it is interpolated itself.
        if signs.any() and not (signs.min() == signs.max() and _is_smooth(logarithms)):
            scaled = signs * np.exp(logarithms - logarithms.max())
            fine = fourier.resampled(scaled, _FINEST) + TINY
            shares = fine / (fine - np.roll(fine, -1) + TINY)
            # A zero at the share s of a spacing adds log(2 sin(pi s)) to the rule's sum.
            excess = np.log(2 * np.sin(np.pi * shares[(shares > 0) & (shares < 1)])).sum()
            mean = logarithms.max() + (np.log(np.abs(fine)).sum() - excess) / _FINEST
            # Where it is below its error, its logarithm may be anything.
            error = NOISE_MARGIN * np.mean(np.abs(fine) < max(fourier.tail(scaled), self.error))
        return Exponents(np.array([mean]), np.array([signs.mean() > 0]), np.array([error]))

    @cached_property
    def exponents(self) -> Exponents:
        return self._measured(self.jacobians)

    def reported(self, thorough: bool = False) -> Array:
        """The values, with NaN for one that is not known to about three decimals.

        If their sum is wrong or unknown, noise in the matrices shows which ones are at fault. The
        worst is then what the others leave of the sum.
        """
        values, _, errors = self._measured(self.jacobians, True) if thorough else self.exponents
        (total,), _, (doubt,) = self._total
        if len(values) > 1 and not abs(miss := total - values.sum()) + doubt < _FIRST_ORDER:
            noise = np.random.default_rng(0).normal(size=self.jacobians.shape[1:])
            noise *= NOISE_MARGIN * self.error * largest(self.jacobians)
            errors = errors + np.abs(self._measured(self.jacobians + noise).values - values)
            if math.isfinite(miss):  # otherwise the map flattens a direction altogether
                errors *= max(1.0, abs(miss) / (errors.sum() + doubt + TINY))
            worst = np.arange(len(values)) == errors.argmax()
            values = np.where(worst, values + miss, values)
            errors[worst] = errors[~worst].sum() + doubt
        ranking = np.argsort(-values)
        return np.where(errors < NOISE_MARGIN * _FIRST_ORDER, values, np.nan)[ranking]

    def _measured(self, jacobians: Array, thorough: bool = False) -> Exponents:
        """To about six decimals, and about nine if `thorough`."""
        if (normals := self.tangents.shape[1] - 1) < 2:
            return Exponents(*(column[:normals] for column in self._total))
        tangents, rotation = self.tangents, self.rotation % 1.0
        for least in _ORBITS[thorough:]:
            (p, g), (q, h) = pair = _fractions(rotation, max(least, len(tangents)))
            (below, one), (above, other) = (_periodic(jacobians, tangents, *f) for f in pair)
            # Only the leading exponent and those near to zero are worth a longer orbit.
            weights = np.exp(np.minimum(below - min(below[0], 0.0), 0.0)) ** 2
            if largest(weights * (above - below)) < _FIRST_ORDER:
                break
        share = (rotation - p / g) / (q / h - p / g)
        return Exponents(below + share * (above - below), one & other, np.abs(above - below))


def _is_smooth(logarithms: Array) -> bool:
    """The rule's error is the first harmonic that the grid misreads: about the tail's square."""
    return fourier.tail(logarithms) * largest(logarithms) < _FIRST_ORDER


def _fractions(rotation: float, least: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The nearest fractions below and above, in lowest terms.

    Both denominators are odd, and the numerators are odd and even. A direction that is reversed
    by each iterate, or by each turn round the circle, is then reversed by one of the two orbits.
    """
    slowest = max(min(rotation, 1 - rotation), 0.5 / _FINEST)
    rotation = min(max(rotation, slowest), 1 - slowest)
    least = max(least, math.ceil(2 / slowest)) | 1
    lengths = np.arange(least, 2 * least, 2)
    below = np.floor((rotation * lengths - 1) / 2).astype(int) * 2 + 1
    above = np.floor(rotation * lengths / 2).astype(int) * 2 + 2
    nearest = fourier.nearest_fraction
    return nearest(rotation, below, lengths), nearest(rotation, above, lengths)


def _periodic(jacobians: Array, tangents: Array, turns: int, length: int) -> tuple[Array, Array]:
    """`values` and `orientable` along the orbit that goes `turns` times round in `length` steps."""
    order = np.arange(length) * turns % length
    matrices, here = (fourier.resampled(x, length)[order] for x in (jacobians, tangents))
    frames = _normal_frames(here := _unit(here))
    moved, image = matrices @ frames, _unit(np.einsum("kij,kj->ki", matrices, here))
    # The next point is not quite the image. A reflection takes one's normal plane to the other's.
    mirror = _unit(image + np.roll(here, -1, axis=0))[:, None]
    moved -= 2 * mirror.transpose(0, 2, 1) * (mirror @ moved)
    steps = np.roll(frames, -1, axis=0).transpose(0, 2, 1) @ moved
    mantissas, powers = product_spectrum(_multiplied(steps), HALF_DIGITS)
    values = (np.log(np.abs(mantissas) + TINY) + powers * math.log(2)) / length
    ranking = np.argsort(-values)
    return values[ranking], ((mantissas.imag == 0) & (mantissas.real > 0))[ranking]


def _multiplied(factors: Array) -> Array:
    """The QR iteration is a loop, so factors are paired while their determinants show no loss."""
    logarithms, allowed = np.linalg.slogdet(factors)[1], HALF_DIGITS * len(factors)
    while paired := len(factors) // 2 * 2:
        products = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
        expected = np.add.reduceat(logarithms, np.arange(0, len(factors), 2))
        logarithms = np.linalg.slogdet(products)[1]
        if not (largest(products) < HUGE and np.abs(logarithms - expected).sum() < allowed):
            break
        factors = products
    return factors


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _normal_frames(tangents: Array) -> Array:
    """Orthonormal columns at right angles to each unit tangent, by a Householder reflection."""
    mirror = tangents.copy()
    mirror[:, 0] += np.where(mirror[:, 0] < 0, -1.0, 1.0)
    outer = mirror[:, :, None] * mirror[:, None, 1:] / np.abs(mirror[:, :1, None])
    return np.asarray(np.eye(tangents.shape[1])[:, 1:] - outer)

"""The normal Lyapunov exponents of an invariant circle, by periodic approximation.

They are the growth rates of v -> A(t) v, t -> t + rho, modulo the circle's tangent. Averages along
one orbit converge slowly where rho is nearly rational. So rho is replaced by a fraction P/M with a
large M, whose orbit visits a whole grid evenly and then closes. The exponents are then
log |multiplier| / M for a periodic product of matrices, however close together they lie.
Interpolating between a fraction on either side removes the first-order error of the replacement.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from continuation.circles import fourier
from continuation.support.arrays import Array
from continuation.support.linear import product_spectrum
from continuation.support.precision import HALF_DIGITS, TINY

# The least M of each try. The last is for one normal direction only, which needs no QR iteration.
# It is reached where the map folds, since the logarithm is singular there.
_ORBITS = (400, 3000, 20_000)
# A try serves if its two orbits agree so well on the leading exponent, and on those near to zero.
_AGREEMENT = 3e-5


class Exponents(NamedTuple):
    #: Largest first.
    values: Array
    #: For each: whether its direction comes back pointing the same way, as at a multiplier +1.
    orientable: Array


def normal_exponents(
    jacobians: Array, tangents: Array, rotation: float, thorough: bool = False
) -> Exponents:
    """From the Jacobian matrices and the circle's tangents on a grid, in comparable units.

    They have about six decimals, and about nine if `thorough`; four where the map folds.
    """
    normals = tangents.shape[1] - 1
    if not normals:
        return Exponents(np.empty(0), np.empty(0, dtype=bool))
    rotation %= 1.0
    for least in _ORBITS if normals == 1 else _ORBITS[thorough:-1]:
        (p, g), (q, h) = _fractions(rotation, max(least, len(tangents)))
        below, above = (_periodic(jacobians, tangents, rotation, *f) for f in ((p, g), (q, h)))
        weights = np.exp(np.minimum(below.values - min(below.values[0], 0.0), 0.0)) ** 2
        if (weights * np.abs(above.values - below.values)).max() < _AGREEMENT:
            break
    share = (rotation - p / g) / (q / h - p / g)
    values = below.values + share * (above.values - below.values)
    return Exponents(values, below.orientable & above.orientable)


def _fractions(rotation: float, least: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The nearest fractions below and above, in lowest terms.

    Both denominators are odd, and the numerators are odd and even. A direction that is reversed
    by each iterate, or by each turn round the circle, is then reversed by one of the two orbits.
    """
    slowest = max(min(rotation, 1 - rotation), 0.5 / _ORBITS[-1])
    rotation = min(max(rotation, slowest), 1 - slowest)
    least = max(least, math.ceil(2 / slowest)) | 1
    lengths = np.arange(least, 2 * least, 2)
    below = np.floor((rotation * lengths - 1) / 2).astype(int) * 2 + 1
    above = np.floor(rotation * lengths / 2).astype(int) * 2 + 2
    nearest = fourier.nearest_fraction
    return nearest(rotation, below, lengths), nearest(rotation, above, lengths)


def _periodic(
    jacobians: Array, tangents: Array, rotation: float, turns: int, length: int
) -> Exponents:
    """The exponents along the orbit that goes `turns` times round in `length` iterates."""
    order = np.arange(length) * turns % length
    here, image = (_unit(fourier.resampled(tangents, length, s)[order]) for s in (0.0, rotation))
    frames = _normal_frames(here)
    moved = fourier.resampled(jacobians, length)[order] @ frames
    # The next point is not quite the image. A reflection takes one's normal plane to the other's.
    mirror = _unit(image + np.roll(here, -1, axis=0))[:, None]
    moved -= 2 * mirror.transpose(0, 2, 1) * (mirror @ moved)
    steps = np.roll(frames, -1, axis=0).transpose(0, 2, 1) @ moved
    # The QR iteration is a loop over the factors, so they are multiplied while that loses little.
    while len(steps[0]) > 1 and len(steps) > 1 and _is_well_conditioned(steps):
        paired = len(steps) // 2 * 2
        steps = np.concatenate([steps[1:paired:2] @ steps[:paired:2], steps[paired:]])
    mantissas, powers = product_spectrum(steps, HALF_DIGITS)
    values = (np.log(np.abs(mantissas) + TINY) + powers * math.log(2)) / length
    ranking = np.argsort(-values)
    return Exponents(values[ranking], ((mantissas.imag == 0) & (mantissas.real > 0))[ranking])


def _is_well_conditioned(factors: Array) -> bool:
    """Whether products of two keep half the digits of their singular values, judged by a sample."""
    values = np.linalg.svd(factors[:: 1 + len(factors) // fourier.FEW], compute_uv=False)
    largest, least = np.median(values, axis=0)[[0, -1]]
    return bool(max(largest, 1.0) * HALF_DIGITS**0.5 < min(least, 1.0))


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _normal_frames(tangents: Array) -> Array:
    """Orthonormal columns at right angles to each unit tangent, by a Householder reflection."""
    mirror = tangents.copy()
    mirror[:, 0] += np.where(mirror[:, 0] < 0, -1.0, 1.0)
    outer = mirror[:, :, None] * mirror[:, None, 1:] / np.abs(mirror[:, :1, None])
    return np.asarray(np.eye(tangents.shape[1])[:, 1:] - outer)

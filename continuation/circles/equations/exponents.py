"""The normal Lyapunov exponents of an invariant circle.

Averages along one orbit converge slowly where the rotation is nearly rational. So the rotation is
replaced by a fraction P/G with a large G, whose orbit visits a whole grid evenly and then closes:
the exponents are those of a periodic product of matrices, however close together they lie. A
fraction on either side, and interpolation between the two, removes the error of the replacement.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from continuation.circles.equations import fourier
from continuation.support.arrays import Array
from continuation.support.precision import TINY

# The least G of each try. With one normal direction there is nothing to orthogonalise, and long
# orbits are cheap. They are needed where the map folds, since a logarithm is singular there.
_ORBITS, _SCALAR_ORBITS = (400, 3000), (400, 3000, 20_000)
# A try serves if its two orbits agree so well. Exponents below the second value are let off.
_APART, _FAR_INSIDE = 3e-5, -0.5
# Even the slowest rotation gets no longer an orbit than this.
_LONGEST_ORBIT = 100_000
# Directions that return to themselves within this angle are taken apart from the others.
_RETURNED = 1e-7


class Exponents(NamedTuple):
    #: Largest first.
    values: Array
    #: For each: whether its direction comes back pointing the same way, as at a multiplier +1.
    upright: Array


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
    series = fourier.series_of(jacobians), fourier.series_of(tangents)
    for least in _SCALAR_ORBITS if normals == 1 else _ORBITS[-1:] if thorough else _ORBITS:
        (p, g), (q, h) = _fractions(rotation, max(least, len(tangents)))
        below, above = _periodic(*series, rotation, p, g), _periodic(*series, rotation, q, h)
        apart = np.abs(above.values - below.values)
        if apart[0] < _APART and (apart[below.values > _FAR_INSIDE] < _APART).all():
            break
    share = (rotation - p / g) / (q / h - p / g)
    values = below.values + share * (above.values - below.values)
    return Exponents(values, below.upright & above.upright)


def _fractions(rotation: float, least: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The nearest fractions below and above, in lowest terms.

    Both denominators are odd, and the numerators are odd and even. A direction that is reversed
    by each iterate, or by each turn round the circle, is then reversed by one of the two orbits.
    """
    slowest = max(min(rotation, 1 - rotation), 2 / _LONGEST_ORBIT)
    rotation = min(max(rotation, slowest), 1 - slowest)
    least = max(least, math.ceil(2 / slowest)) | 1
    lengths = np.arange(least, 2 * least, 2)
    below = np.floor((rotation * lengths - 1) / 2).astype(int) * 2 + 1
    above = np.floor(rotation * lengths / 2).astype(int) * 2 + 2

    def nearest(turns: Array) -> tuple[int, int]:
        gaps = np.where(np.gcd(turns, lengths) == 1, np.abs(turns / lengths - rotation), np.inf)
        return int(turns[gaps.argmin()]), int(lengths[gaps.argmin()])

    return nearest(below), nearest(above)


def _periodic(
    jacobians: Array, tangents: Array, rotation: float, turns: int, length: int
) -> Exponents:
    """The exponents along the orbit that goes `turns` times round in `length` iterates."""
    order = np.arange(length) * turns % length
    here, image = (_unit(fourier.values_of(tangents, length, s)[order]) for s in (0.0, rotation))
    frames = _normal_frames(here)
    moved = fourier.values_of(jacobians, length)[order] @ frames
    # The next point is not quite the image. A reflection takes one's normal plane to the other's.
    mirror = _unit(image + np.roll(here, -1, axis=0))[:, None]
    moved -= 2 * mirror.transpose(0, 2, 1) * (mirror @ moved)
    steps = np.roll(frames, -1, axis=0).transpose(0, 2, 1) @ moved
    triangles, closing = _triangular(steps)
    values, upright = [], []
    for block in _blocks(closing):
        product, logarithm = _product(triangles[:, block, block])
        multipliers = np.linalg.eigvals(closing[block, block] @ product)
        values += ((np.log(np.abs(multipliers) + TINY) + logarithm) / length).tolist()
        upright += ((multipliers.imag == 0) & (multipliers.real > 0)).tolist()
    ranking = np.argsort(values)[::-1]
    return Exponents(np.array(values)[ranking], np.array(upright)[ranking])


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _normal_frames(tangents: Array) -> Array:
    """Orthonormal columns at right angles to each unit tangent, by a Householder reflection."""
    mirror = tangents.copy()
    mirror[:, 0] += np.where(mirror[:, 0] < 0, -1.0, 1.0)
    outer = mirror[:, :, None] * mirror[:, None, 1:] / np.abs(mirror[:, :1, None])
    return np.asarray(np.eye(tangents.shape[1])[:, 1:] - outer)


def _triangular(steps: Array) -> tuple[Array, Array]:
    """The steps in bases in which they are triangular, and the last basis in terms of the first."""
    size = steps.shape[1]
    if size == 1:
        return steps, np.ones((1, 1))
    triangles = np.empty_like(steps)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    for _ in range(2):  # the first lap only turns the basis into place
        first = basis
        for index, step in enumerate(steps):
            triangles[index], reflections, _, _ = lapack.dgeqrf(step @ basis)
            basis = lapack.dorgqr(triangles[index], reflections)[0]
    return np.triu(triangles), first.T @ basis


def _blocks(closing: Array) -> list[slice]:
    """Directions that one lap has not told apart, such as a complex pair, stay together."""
    size = len(closing)
    cuts = [0, *(k for k in range(1, size) if np.abs(closing[k:, :k]).max() < _RETURNED), size]
    return [slice(a, b) for a, b in pairwise(cuts)]


def _product(matrices: Array) -> tuple[Array, float]:
    """The last times ... times the first, as a matrix of size one and the logarithm of a factor."""
    logarithm = 0.0
    while True:
        norms = np.abs(matrices).max(axis=(1, 2), keepdims=True) + TINY
        matrices, logarithm = matrices / norms, logarithm + float(np.log(norms).sum())
        if len(matrices) == 1:
            return matrices[0], logarithm
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])

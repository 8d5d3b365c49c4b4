"""Newton's method for the cycles next to many runs of an ordinary map, all at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from continuation.maps.angles import periods
from continuation.simulation.motion.stepper import States, Stepper
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON, HALF_DIGITS, HUGE

_ITERATIONS = 16
# Relative to the variables' sizes: a residual that a few roundings explain;
_ROUNDED = 16 * EPSILON
# a step that is not worth taking;
_CONVERGED = 1e-12
# the farthest that its cycle can be from a run that has closed;
_NEARBY = 1e-3
# and the distance at which two points of a cycle are one. It allows for single precision.
_SAME_POINT = 1e-6
#: The most entries of Jacobian matrices that are held at once.
MOST_ENTRIES = 8_000_000


@dataclass(frozen=True)
class Orbits:
    """Cycles of one least period, for the runs at `which`."""

    which: Array
    #: [point, variable, run], and the step number of each first point.
    points: Array
    steps: Array
    #: [run, multiplier], the largest first; and the logarithms of their moduli.
    multipliers: Array
    logarithms: Array


def orbits_near(
    stepper: Stepper, states: States, sizes: Array, which: Array, period: int, closed: bool
) -> Iterator[Orbits]:
    """A run that has closed stays as it is if Newton's method fails; any other is left out."""
    size = MOST_ENTRIES // (period * len(sizes) ** 2)
    for first in range(0, len(which), size) if size else ():
        part = which[first : first + size]
        yield from _solved(stepper, states.take(part), sizes[:, part], part, period, closed)


def _solved(
    stepper: Stepper, states: States, sizes: Array, which: Array, period: int, closed: bool
) -> Iterator[Orbits]:
    turn = periods(stepper.map, len(sizes))[:, None]
    points, moved = np.empty((period, *sizes.shape)), replace(states, x=states.x.copy())
    products = np.empty((len(which), len(sizes), len(sizes)))
    scales, volumes, errors = np.empty((3, len(which)))
    going = np.arange(len(which))
    for iteration in range(_ITERATIONS):
        now, units = moved.take(going), sizes[:, going]
        rows = np.concatenate([now.x[None], stepper.advance(now, 0, period)[0]])
        product, scale, volume = _monodromy(stepper, now, rows[:-1], units)
        residual = _apart(rows[-1], rows[0], turn) / units
        step = _newton_step(product * np.exp(scale)[:, None, None], residual)
        error = np.abs(step).max(axis=0)
        better = error < errors[going] if closed and iteration else np.full(len(going), True)
        own = going[better]
        points[..., own], products[own] = rows[:-1, :, better], product[better]
        scales[own], volumes[own], errors[own] = scale[better], volume[better], error[better]
        moved.x[:, going] += step * units
        going = going[better & (error > _CONVERGED) & (error < (_NEARBY if closed else np.inf))]
        if not len(going):
            break
    found = np.asarray(np.isfinite(products).all(axis=(1, 2)))
    found &= np.isfinite(points).all(axis=(0, 1))
    if not closed:
        found &= errors < max(HALF_DIGITS, stepper.map.error)
    stride = stepper.map.repeats_after
    for shorter in (k for k in range(stride, period // 2 + 1, stride) if period % k == 0):
        # One point is not enough: next to a critical point's image, a long cycle's lie very close.
        gaps = np.abs(_apart(points[shorter:], points[:-shorter], turn)).max(axis=0) / sizes
        own = np.flatnonzero(found & (gaps < max(_SAME_POINT, stepper.map.error)).all(axis=0))
        if len(own):
            found[own] = False
            begun = replace(states.take(own), x=points[0][:, own])
            yield from _solved(stepper, begun, sizes[:, own], which[own], shorter, closed)
    if found.any():
        multipliers, logarithms = _multipliers(products[found], scales[found], volumes[found])
        yield Orbits(which[found], points[..., found], states.steps[found], multipliers, logarithms)


def _apart(a: Array, b: Array, turn: Array) -> Array:
    """a - b, the short way round on angles."""
    gap = a - b
    if turn.any():
        gap -= turn * np.round(gap / np.where(turn > 0, turn, np.inf))
    return np.asarray(gap)


def _monodromy(
    stepper: Stepper, first: States, points: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    """The product of the Jacobian matrices in units of `sizes`, as a matrix of size one and the
    logarithm of a factor; and the logarithm of its determinant, if it is planar.
    """
    period, dimension, runs = points.shape
    matrices = stepper.matrices(first.along(points), np.tile(sizes, period))
    matrices = matrices.reshape(period, runs, dimension, dimension)
    matrices = matrices * (sizes.T[:, None, :] / sizes.T[:, :, None])
    scale, volume = np.zeros(runs), np.full(runs, np.nan)
    if dimension == 2:
        (a, b), (c, d) = matrices.transpose(2, 3, 0, 1)
        volume = np.log(np.abs(a * d - b * c)).sum(axis=0)
    times = np.multiply if dimension == 1 else np.matmul
    while len(matrices) > 1:
        pairs = len(matrices) // 2 * 2
        matrices = np.concatenate(
            [times(matrices[1:pairs:2], matrices[:pairs:2]), matrices[pairs:]]
        )
        norms = np.einsum("prij->pr", np.abs(matrices))
        norms[norms == 0] = 1.0
        matrices /= norms[..., None, None]
        scale += np.log(norms).sum(axis=0)
    return matrices[0], scale, volume


def _newton_step(monodromy: Array, residual: Array) -> Array:
    """Zero where the residual is only rounding error, and NaN where there is no step."""
    step = np.where((np.abs(residual) < _ROUNDED).all(axis=0), np.zeros_like(residual), np.nan)
    shifted = np.eye(len(residual)) - monodromy
    own = np.flatnonzero(np.isnan(step[0]) & np.isfinite(shifted).all(axis=(1, 2)))
    if len(residual) == 1:
        step[0, own] = residual[0, own] / shifted[own, 0, 0]
        return np.where(np.isfinite(step), step, np.nan)
    own = own[np.linalg.slogdet(shifted[own])[0] != 0]
    step[:, own] = np.linalg.solve(shifted[own], residual.T[own, :, None])[..., 0].T
    return step


def _multipliers(products: Array, scales: Array, volumes: Array) -> tuple[Array, Array]:
    values = products[:, 0] if products.shape[1] == 1 else np.linalg.eigvals(products)
    values = np.take_along_axis(values, np.argsort(-np.abs(values), axis=1), axis=1)
    logarithms = np.log(np.abs(values)) + scales[:, None]
    if values.shape[1] == 2:
        # The smaller multiplier of a long cycle is lost in the rounding of the larger one.
        lost = np.abs(values[:, 1]) < EPSILON / HALF_DIGITS * np.abs(values[:, 0])
        logarithms[lost, 1] = volumes[lost] - logarithms[lost, 0]
    directions = np.where(values == 0, 1.0, values / np.abs(values)).astype(complex)
    return np.minimum(np.exp(logarithms), HUGE) * directions, logarithms

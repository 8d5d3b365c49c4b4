"""Newton's method for cycles by multiple shooting, from many guesses at once.

The unknowns are all k points of a cycle, and the equations are f(x_i) - x_{i+1} = 0, with i taken
modulo k. Their Jacobian matrix is block bidiagonal but for one corner. Cyclic reduction with
orthogonal transformations solves it in O(k d^3), and is stable however strongly the cycle
stretches, since it never multiplies the blocks (structured QR; S. J. Wright, 1992).

A correction chooses only by `np.where`, so that it also works on a `NodeArray`.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from continuation.maps import angles
from continuation.maps.batch import Batch
from continuation.solver.newton import newton_each
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, TINY

#: From a random guess Newton's method wanders before it converges. Past this, a new one is cheaper.
ITERATIONS = 30
# The effect of the map's error is estimated by solving for so many random right sides of its size.
_SAMPLES = 2
# With so many matrices for each of their entries, array operations beat LAPACK's calls.
_MANY = 10


class SolvedCycles(NamedTuple):
    #: Indexed [cycle, point, variable].
    points: Array
    #: Relative to the sizes. NaN if Newton's method failed; infinite if it found a solution that
    #: the map's error does not isolate, such as one of a continuum.
    errors: Array
    #: The map's Jacobian matrix at each point.
    matrices: Array


class Correction(NamedTuple):
    #: To be subtracted from the points.
    steps: Array
    #: The points' derivatives by the varied parameters, along the last axis.
    tangents: Array
    #: As in `SolvedCycles`, but without the error that the step is yet to remove.
    errors: Array
    matrices: Array


def solve_cycles(
    batch: Batch,
    guesses: Array,
    p: Parameters,
    sizes: Array,
    first_step: Number = 0,
    iterations: int = ITERATIONS,
) -> SolvedCycles:
    """The cycle to which each guess leads. Its least period may divide its number of points.

    The variables' `sizes`, any parameter and the step number of the first point may be given for
    each guess.
    """
    count, period, length = guesses.shape
    sizes, first_steps = np.broadcast_to(sizes, (count, length)), np.resize(first_step, count)
    errors, matrices = np.empty(count), np.empty((count, period, length, length))

    def steps(points: Array, which: Array) -> Array:
        found = correction(batch, points, taken(p, which), sizes[which], first_steps[which])
        errors[which], matrices[which] = found.errors, found.matrices
        return found.steps

    with np.errstate(all="ignore"):
        points, last = newton_each(
            steps, guesses, sizes[:, None], noise=noise_of(batch), iterations=iterations
        )
    return SolvedCycles(points, np.where(np.isfinite(last), last + errors, np.nan), matrices)


def noise_of(batch: Batch) -> float:
    """Finite differences suggest code, such as an ODE solver's, whose error nobody has stated."""
    return max(HALF_DIGITS, batch.map.error**0.5, 0 if batch.exact else EPSILON ** (1 / 3))


def taken(p: Parameters, rows: Array) -> Parameters:
    """The parameters of some of the guesses."""
    return {name: value[rows] if np.ndim(value) else value for name, value in p.items()}


def correction(
    batch: Batch,
    points: Array,
    p: Parameters,
    sizes: Array,
    first_step: Number = 0,
    varied: tuple[str, ...] = (),
) -> Correction:
    """One step of Newton's method. `sizes` has one row, or one for each cycle; `varied` last."""
    count, period, length = points.shape
    map, n = batch.map, np.add.outer(first_step, np.arange(period))
    images, slopes = batch.jacobians(
        points.reshape(-1, length),
        {name: np.repeat(value, period) if np.ndim(value) else value for name, value in p.items()},
        np.broadcast_to(sizes, (count, sizes.shape[1])).repeat(period, axis=0),
        varied,
        0 if map.repeats_after == 1 else np.broadcast_to(n, (count, period)).ravel(),
    )
    images, slopes = images.reshape(points.shape), slopes.reshape(*points.shape, -1)
    return shooting_step(batch, points, images, slopes, sizes)


def shooting_step(
    batch: Batch, points: Array, images: Array, slopes: Array, sizes: Array
) -> Correction:
    """`correction`, given the image of each point and its derivatives."""
    map, (_, period, length) = batch.map, points.shape
    # An implicit map's constraints are to vanish, where its other values meet the next point.
    free = length - map.constraints
    carried = (np.arange(length) < free).astype(float)
    targets = points[:, np.arange(1, period + 1) % period] * carried
    if map.angles:
        targets = angles.nearest(targets, images, angles.periods(map, length))

    # From here on the indices are [row, column, point, cycle], since numpy is quick on long axes.
    x, y, residuals = (v.T.copy() for v in (points, targets, images - targets))
    both = slopes.transpose(2, 3, 1, 0).copy()
    a, by_parameter = both[:, :length], both[:, length:]
    level = max(map.error, EPSILON if batch.exact else ROUNDING)
    noise = level * (np.abs(y) + np.abs(a * x).sum(axis=1))
    residuals = np.where((np.abs(residuals) <= noise).all(axis=(0, 1)), 0.0, residuals)
    trials = noise[:, None] * _samples(length, period)
    sides = np.hstack([residuals[:, None], -by_parameter, trials])
    units = sizes.T[:length, None, None].copy()
    b = np.broadcast_to(-np.diag(carried)[..., None, None], a.shape)
    a, sides = a * (units.swapaxes(0, 1) / units), sides / units
    if map.constraints:  # their values have units of their own
        rows = np.abs(a[free:]).max(axis=1, keepdims=True) + TINY
        a[free:] /= rows
        sides[free:] /= rows
    solutions, singular = _cyclic_solve(a, b, sides)
    # Kantorovich's condition, for a map that bends over its sizes: (level / sigma) / sigma < 1.
    errors = np.abs(solutions[:, -_SAMPLES:]).max(axis=(0, 1, 2))
    # A singular matrix gives no step even where the equations do not hold.
    holds = (np.abs(sides[:, 0]) < level**0.5).all(axis=(0, 1))
    errors = np.where(~singular & (errors < level**0.5), errors, np.where(holds, np.inf, np.nan))
    solutions = (solutions[:, :-_SAMPLES] * units).transpose(3, 2, 0, 1)
    return Correction(solutions[..., 0], solutions[..., 1:], errors, slopes[..., :length])


def solve_each(matrices: Array, right_sides: Array) -> Array:
    """Solve a stack of linear systems. NaN where a matrix is singular or undefined."""
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    solutions = np.full(right_sides.shape, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], right_sides[regular])
    return solutions


@lru_cache(maxsize=1)
def _samples(length: int, period: int) -> Array:
    return np.random.default_rng(0).normal(size=(length, _SAMPLES, period, 1))


def _cyclic_solve(a: Array, b: Array, sides: Array) -> tuple[Array, Array]:
    """Solve a_i x_i + b_i x_{i+1} = sides_i round each cycle, and say which are singular.

    The indices are [row, column, i, cycle]. The entries must be scaled to about one.
    """
    d, columns, period, count = sides.shape
    if period == 1:
        return _back_substitution(_eliminated(np.hstack([a + b, sides]), d - 1))
    # Equations 2j and 2j + 1 share x_{2j+1}. Eliminating it leaves a cycle of half the length.
    half = period // 2
    even, odd = np.s_[:, :, : 2 * half : 2], np.s_[:, :, 1::2]
    shared, before, after = (np.s_[k * d : (k + 1) * d] for k in range(3))
    right = np.s_[after.stop :]
    pairs = np.zeros_like(sides, order="C", shape=(2 * d, after.stop + columns, half, count))
    top, bottom = pairs[:d], pairs[d:]
    top[:, shared], top[:, before], top[:, right] = b[even], a[even], sides[even]
    bottom[:, shared], bottom[:, after], bottom[:, right] = a[odd], b[odd], sides[odd]
    _eliminated(pairs, d)
    reduced = (
        np.concatenate([bottom[:, part], old[:, :, 2 * half :]], axis=2)
        for part, old in ((before, a), (after, b), (right, sides))
    )
    solutions = np.empty_like(sides, order="C")
    solutions[:, :, ::2], singular = _cyclic_solve(*reduced)
    following = solutions[:, :, np.arange(2, period + 1, 2) % period]
    neighbours = np.vstack([solutions[even], following])
    rest = top[:, right] - (top[:, d : after.stop, None] * neighbours).sum(axis=1)
    solutions[odd], singular_too = _back_substitution(np.hstack([top[:, shared], rest]))
    return solutions, singular | singular_too


def _eliminated(matrices: Array, columns: int) -> Array:
    """The matrices, with so many columns made triangular in place by Householder's reflections."""
    if matrices.dtype == float and matrices[0, 0].size < _MANY * columns**2:
        stack = matrices.transpose(2, 3, 0, 1)
        stack[:] = np.linalg.qr(stack, mode="r")
        return matrices
    for column in range(columns):
        rest = matrices[column:, column:]
        v = rest[:, 0].copy()
        norm = np.sqrt((v * v).sum(axis=0))
        norm = np.where(v[0] < 0, -norm, norm)
        v[0] += norm
        rest -= (v / (norm * v[0] + TINY))[:, None] * (v[:, None] * rest).sum(axis=0)
    return matrices


def _back_substitution(rows: Array) -> tuple[Array, Array]:
    """Solve [R | sides]. An unknown whose pivot is only rounding error stays zero."""
    d, singular = len(rows), np.zeros(rows.shape[3], dtype=bool)
    for row in reversed(range(d)):
        vanishing = np.abs(rows[row, row]) < ROUNDING
        singular = singular | vanishing.any(axis=0)
        rows[row, d:] /= np.where(vanishing, np.inf, rows[row, row])
        rows[:row, d:] -= rows[:row, row, None] * rows[row, d:]
    return rows[:, d:], singular

"""Newton's method for the cycles next to many runs of an ordinary map, all at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.branch import Point
from continuation.maps import angles
from continuation.maps.base import Map, state_names
from continuation.maps.iteration import Iteration
from continuation.maps.recipes import MapHandle
from continuation.simulation.motion.batch import orbit_point
from continuation.simulation.motion.stacks import StackedPoints, StackedValues
from continuation.simulation.motion.stepper import States, Stepper
from continuation.simulation.series import NEUTRAL, ranked
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON, HALF_DIGITS, HUGE

_ITERATIONS, _ROUNDS = 16, 4
# Relative to the variables' sizes: a residual that a few roundings explain;
_ROUNDED = 16 * EPSILON
# a step that is not worth taking;
_CONVERGED = 1e-12
# the farthest that its cycle can be from a run that has closed;
_NEARBY = 1e-3
# the distance at which two points of a cycle are one, if the map may hide single precision;
_SAME_POINT = 1e-6
# and the least distance that tells them apart in any case, with so many times their error.
_RESOLVED, _SAFETY = 1e-10, 10
#: The most entries of Jacobian matrices that are held at once.
MOST_ENTRIES = 8_000_000
# On generated code, so many needless entries cost less than solving for another period apart.
_PADDING = 4_000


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


def as_points(
    map: Map, orbits: Orbits, places: Array, parameters: Sequence[Mapping[str, float]]
) -> Sequence[Point] | None:
    """None if they are too long to be followed."""
    period, dimension, _ = orbits.points.shape
    if period * dimension > limits.DIMENSION:
        return None
    # Each begins with a point at step number 0.
    order = (np.arange(period)[:, None] - orbits.steps[places] % map.repeats_after) % period
    points = np.take_along_axis(orbits.points[..., places], order[:, None], axis=0)
    multipliers = orbits.multipliers[places]
    unstable = (orbits.logarithms[places] > max(NEUTRAL, map.error)).sum(axis=1)
    if type(map).cycle is Map.cycle and type(map).observables is Map.observables and not map.angles:
        # Then they share their map, and their observables are their first points.
        handle = MapHandle(Iteration(map, parameters[0]).through(points[..., 0]).map)
        firsts = dict(zip(state_names(map, dimension), points[0], strict=True))
        states, shown = points.reshape(-1, len(places)), StackedValues(len(places), {}, firsts)
        return StackedPoints(handle, states, parameters, shown, multipliers.T, unstable)
    found: list[Point] = []
    for place, p in enumerate(parameters):
        if not found or type(map).cycle is not Map.cycle:
            cycle, x = Iteration(map, p).through(points[..., place])
            handle = MapHandle(cycle)
        else:
            x = points[..., place].ravel()
        found.append(orbit_point(handle, x, p, multipliers[place], unstable.item(place)))
    return found


def exponents_of(
    stepper: Stepper, states: States, sizes: Array, orbits: Orbits, count: int
) -> Array:
    """The first few per iterate: [exponent, run]. `states` and `sizes` are those of all runs.

    A long cycle's small multipliers are lost in the rounding of its largest. Those exponents are
    measured step by step instead, in some rounds of the cycle after a first.
    """
    period, logarithms = len(orbits.points), orbits.logarithms.T[:count]
    exponents, lost = logarithms / period, logarithms < logarithms[0] + np.log(HALF_DIGITS)
    own = np.flatnonzero(lost.any(axis=0))
    if len(own):
        which, rows = orbits.which[own], np.tile(orbits.points[..., own], (1 + _ROUNDS, 1, 1))
        growth = stepper.growth(states.take(which), rows, sizes[:, which], count)
        measured = ranked(growth[period:].mean(axis=0))
        exponents[:, own] = np.where(lost[:, own], measured, exponents[:, own])
    return np.asarray(exponents)


def orbits_near(
    stepper: Stepper, states: States, sizes: Array, periods: Array, closed: bool
) -> Iterator[Orbits]:
    """For each run whose period is not 0.

    A run that has closed stays as it is if Newton's method fails; any other is left out.
    """
    ends, shorter = states.x.copy(), np.zeros_like(periods)
    for which in _batches(periods, len(sizes) ** 2, _PADDING * stepper.fast):
        units = sizes[:, which]
        solved = _solved(stepper, states.take(which), units, periods[which], closed)
        found, points, errors, multipliers, logarithms = solved
        # Only generated code is known to have no error but rounding.
        noise = np.fmin(_SAME_POINT, np.maximum(errors, _RESOLVED if stepper.fast else np.inf))
        ends[:, which] = points[0]
        for period in np.unique(periods[which[found]]).tolist():
            own = np.flatnonzero(found & (periods[which] == period))
            unseen = units[:, own] * np.maximum(noise[own], stepper.map.error)
            least = _least_periods(stepper.map, points[:period, :, own], unseen)
            shorter[which[own]] = least % period
            if len(own := own[least == period]):
                cycles, steps = points[:period, :, own], states.steps[which[own]]
                yield Orbits(which[own], cycles, steps, multipliers[own], logarithms[own])
    if shorter.any():
        yield from orbits_near(stepper, replace(states, x=ends), sizes, shorter, closed)


def _batches(periods: Array, entries: int, padding: int) -> Iterator[Array]:
    """Runs to solve together, each as long as the longest. Their matrices have `entries`."""
    left = np.flatnonzero((periods > 0) & (periods * entries <= MOST_ENTRIES))
    left = left[np.argsort(periods[left], kind="stable")]
    while len(left):
        padded = periods[left] * np.arange(1, len(left) + 1) * entries
        fits = (padded <= MOST_ENTRIES) & (padded - np.cumsum(periods[left]) * entries <= padding)
        batch, left = np.split(left, [np.count_nonzero(fits)])
        yield batch


def _solved(
    stepper: Stepper, states: States, sizes: Array, periods: Array, closed: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """Whether each cycle was found, its points, a bound on their relative error, and its
    multipliers and their logarithms.
    """
    turn = angles.periods(stepper.map, len(sizes))[:, None]
    points, moved = np.empty((periods.max(), *sizes.shape)), replace(states, x=states.x.copy())
    products = np.empty((len(states), len(sizes), len(sizes)))
    scales, errors = np.empty((2, len(states)))
    going = np.arange(len(states))
    for iteration in range(_ITERATIONS):
        now, units, lengths = moved.take(going), sizes[:, going], periods[going]
        rows = np.concatenate([now.x[None], stepper.advance(now, 0, lengths.max())[0]])
        product, scale = _monodromy(stepper, now, rows[:-1], units, lengths)
        residual = _apart(rows[lengths, :, np.arange(len(going))].T, rows[0], turn) / units
        step = _newton_step(product * np.exp(scale)[:, None, None], residual)
        error = np.abs(step).max(axis=0)
        better = error < errors[going] if closed and iteration else np.full(len(going), True)
        own = going[better]
        points[: len(rows) - 1, :, own], products[own] = rows[:-1, :, better], product[better]
        scales[own], errors[own] = scale[better], error[better]
        moved.x[:, going] += step * units
        going = going[better & (error > _CONVERGED) & (error < (_NEARBY if closed else np.inf))]
        if not len(going):
            break
    found = np.isfinite(products).all(axis=(1, 2)) & (scales < np.inf)
    found &= np.isfinite(points[periods - 1, :, np.arange(len(states))]).all(axis=1)
    if not closed:
        found &= errors < max(HALF_DIGITS, stepper.map.error)
    products[~found] = 0.0
    multipliers, logarithms = _multipliers(products, scales)
    errors += _ROUNDED / np.abs(1 - multipliers).min(axis=1)
    return found, points, _SAFETY * errors, multipliers, logarithms


def _least_periods(map: Map, points: Array, unseen: Array) -> Array:
    """Gaps smaller than `unseen` say nothing. Apart from that, the origin has no say."""
    period, dimension, runs = points.shape
    turn = angles.periods(map, dimension)[:, None]
    distances = np.abs(_apart(points, points[0], turn))
    same = np.maximum(unseen, _SAME_POINT * distances.max(axis=0))
    returns = (distances < same).all(axis=1)
    least = np.full(runs, period)
    for shorter in np.flatnonzero(np.any(returns, axis=1))[:0:-1].tolist():
        if period % shorter == 0 and shorter % map.repeats_after == 0:
            # One point is not enough: by a critical point's image, a long cycle's lie very close.
            gaps = np.abs(_apart(points[shorter:], points[:-shorter], turn)).max(axis=0)
            least[(gaps < same).all(axis=0)] = shorter
    return least


def _apart(a: Array, b: Array, turn: Array) -> Array:
    """a - b, the short way round on angles."""
    gap = a - b
    if turn.any():
        gap -= turn * np.round(gap / np.where(turn > 0, turn, np.inf))
    return np.asarray(gap)


def _monodromy(
    stepper: Stepper, first: States, points: Array, sizes: Array, periods: Array
) -> tuple[Array, Array]:
    """The product of the Jacobian matrices in units of `sizes`, as a matrix of size one and the
    logarithm of a factor. A run's points beyond its period do not count.
    """
    longest, dimension, runs = points.shape
    matrices = _matrices(stepper, first.along(points), np.tile(sizes, longest))
    matrices = matrices.reshape(longest, runs, dimension, dimension)
    matrices[np.arange(longest)[:, None] >= periods] = np.eye(dimension)
    if dimension == 1:
        scale = np.log(np.abs(matrices[..., 0, 0])).sum(axis=0)
        return np.sign(matrices).prod(axis=0), scale
    matrices = matrices * (sizes.T[:, None, :] / sizes.T[:, :, None])
    scale = np.zeros(runs)
    while len(matrices) > 1:
        pairs = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:pairs:2] @ matrices[:pairs:2], matrices[pairs:]])
        norms = np.einsum("prij->pr", np.abs(matrices))
        norms[norms == 0] = 1.0
        matrices /= norms[..., None, None]
        scale += np.log(norms).sum(axis=0)
    return matrices[0], scale


def _matrices(stepper: Stepper, states: States, sizes: Array) -> Array:
    """A slope that changes sign within the rounding of its point is zero, not merely small."""
    matrices = stepper.matrices(states, sizes)
    faint = np.abs(matrices) * sizes.T[:, None, :] < HALF_DIGITS * sizes.T[:, :, None]
    own = np.flatnonzero((faint & (matrices != 0)).any(axis=(1, 2)))
    if len(own):
        near, units = states.take(own), sizes[:, own]
        below, above = (
            stepper.matrices(replace(near, x=near.x + shift * units), units)
            for shift in (-_ROUNDED, _ROUNDED)
        )
        matrices[own] = np.where(faint[own] & (below * above < 0), 0.0, matrices[own])
    return matrices


def _newton_step(monodromy: Array, residual: Array) -> Array:
    """Zero where the residual is only rounding error, and NaN where there is no step."""
    if len(residual) == 1:
        shifted = 1 - monodromy[:, 0, 0]
        step = residual / np.where(np.isfinite(shifted) & (shifted != 0), shifted, np.nan)
    else:
        step, shifted = np.full_like(residual, np.nan), np.eye(len(residual)) - monodromy
        own = np.flatnonzero(np.isfinite(shifted).all(axis=(1, 2)))
        own = own[np.linalg.slogdet(shifted[own])[0] != 0]
        step[:, own] = np.linalg.solve(shifted[own], residual.T[own, :, None])[..., 0].T
    return np.where((np.abs(residual) < _ROUNDED).all(axis=0), 0.0, step)


def _multipliers(products: Array, scales: Array) -> tuple[Array, Array]:
    values = products[:, 0] if products.shape[1] == 1 else np.linalg.eigvals(products)
    values = np.take_along_axis(values, np.argsort(-np.abs(values), axis=1), axis=1)
    logarithms = np.log(np.abs(values)) + scales[:, None]
    directions = np.where(values == 0, 1.0, values / np.abs(values)).astype(complex)
    return np.minimum(np.exp(logarithms), HUGE) * directions, logarithms

"""Evidence in series [iterate, column, run]: repetition, growth and steady rotation."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING, TINY

#: A run is cut into so many parts, to see trends and scatter.
PARTS = 10
#: An exponent this small is zero, where it is known exactly: of a cycle, or of volume.
NEUTRAL = 1e-9

# Relative to its floor, a column that moves less than this stands still.
_STILL = 1e-6
# Fast growth: this factor from the first half of a run to the second.
_FAST = 1e3
# For t^k, a value divided by its rise goes up by 1/k from each part to the next. It has to lie
# within these bounds, and be constant to this share.
_INVERSE_POWERS, _ONE_POWER = (0.2, 2.5), 0.05
# The halves of a steady rotation agree in variance to the first share. The square of the
# difference of their means is below the second share of it.
_SAME_VARIANCE, _SAME_MEAN = 2e-3, 1e-5
_FEWEST_FOR_A_SPECTRUM = 100
# Next to p/q up to this q, a run must slip by so much of the way from one point to the next.
_LOW_ORDER, _LEAST_SLIP = 32, 0.1


@lru_cache(maxsize=8)
def window(count: int) -> Array:
    """Weights under which averages over a quasiperiodic orbit converge faster than any power."""
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t))) + TINY  # so that none times an infinity is NaN
    return np.asarray(weights / weights.sum())


def smooth_mean(values: Array) -> Array:
    return np.asarray(np.tensordot(window(len(values)), values, 1))


def averages_out(logarithms: Array, error: float) -> Array:
    """Whether the factors of each run, [iterate, run], lead nowhere in the long run.

    A map may preserve area in other coordinates than its own, such as logarithms. Its determinants
    then only cancel, and their mean is smaller than its change with the stretch that is averaged.
    """
    mean = smooth_mean(logarithms)
    halves = np.array([smooth_mean(half) for half in np.array_split(logarithms, 2)])
    scatter = np.abs(halves - mean).max(axis=0)
    is_bounded = scatter * len(logarithms) < 1
    return np.asarray(np.abs(mean) < error + np.where(is_bounded, scatter, 0.0))


def in_parts(values: Array) -> Array:
    """[part, iterate, ...], without the first few iterates if they do not divide."""
    return values[len(values) % PARTS :].reshape(PARTS, -1, *values.shape[1:])


def ranked(exponents: Array) -> Array:
    """Largest first. What is only rounding error of the largest direction has been annihilated."""
    ranked = -np.sort(-exponents, axis=0)
    return np.where(ranked < ranked[0] + np.log(ROUNDING), -np.inf, ranked)


def of_runs(values: Array, which: Array) -> Array:
    """Without a copy if those are all the runs. Their places must rise."""
    return values if len(which) == values.shape[-1] else values.take(which, axis=-1)


class Series:
    def __init__(self, values: Array, floors: Array) -> None:
        self.values, self.floors = values, floors

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        parts = in_parts(self.values) if len(self) >= PARTS else self.values[None]
        return parts.min(axis=1), parts.max(axis=1)

    @cached_property
    def _peaks(self) -> Array:
        return np.asarray(np.maximum(-self._bounds[0], self._bounds[1]))

    @cached_property
    def sizes(self) -> Array:
        return np.asarray(np.maximum(self._peaks.max(axis=0), self.floors) + TINY)

    @cached_property
    def moving(self) -> Array:
        """[column, run]: whether it moves at all, in its own units."""
        lows, highs = self._bounds
        least = _STILL * self.floors + ROUNDING * self.sizes
        return np.asarray(highs.max(axis=0) - lows.min(axis=0) > least)

    def mismatch(self, which: Array, period: int, end: int = 0, rows: int = 0) -> Array:
        """How far the `rows` before `end` are from repeating, relatively; by default the last."""
        end, rows = end or len(self), rows or max(len(self) // PARTS, period)
        part = self.values[max(end - rows - period, 0) : end].take(which, axis=2)
        gaps = np.abs(part[period:] - part[:-period]).max(axis=0)
        return np.asarray((gaps / self.sizes[:, which]).max(axis=0))

    def periods(self, which: Array, tolerance: float, stride: int, longest: int) -> Array:
        """Each run's least multiple of `stride` at which it repeats within `tolerance`, or 0."""
        found = np.zeros(len(which), dtype=int)
        longest = min(len(self) // 3, longest)
        if longest < stride or not len(which):
            return found
        # Column by column, only the runs that still may repeat are looked at.
        places = np.arange(len(which))
        returns = np.ones((longest // stride, len(which)), dtype=bool)
        for column, sizes in zip(self.values.transpose(1, 0, 2), self.sizes, strict=True):
            own = which[places]
            earlier = column[-1 - stride : -2 - longest : -stride]
            gaps = of_runs(earlier, own) - column[-1, own]
            returns &= np.abs(gaps, out=gaps) < tolerance * sizes[own]
            left = returns.any(axis=0)
            places, returns = places[left], returns.compress(left, axis=1)
        while len(places):
            first = returns.argmax(axis=0)
            for index in np.unique(first).tolist():
                own, period = places[first == index], (index + 1) * stride
                found[own[self.mismatch(which[own], period) < tolerance]] = period
            returns[first, np.arange(len(places))] = False
            left = returns.any(axis=0) & (found[places] == 0)
            places, returns = places[left], returns.compress(left, axis=1)
        return found

    def growing(self, fast: bool) -> Array:
        """[column, run]: whether it grows fast, or else like a power of time."""
        peaks = self._peaks
        rises = np.diff(peaks, axis=0)
        rising = (rises > 0).all(axis=0) & self.moving
        if fast:
            return np.asarray(rising & (peaks[-1] > _FAST * peaks[PARTS // 2 - 1]))
        inverse = np.diff(peaks[1:] / rises, axis=0)
        least, (low, high) = inverse.min(axis=0), _INVERSE_POWERS
        steady = np.ptp(inverse, axis=0) < _ONE_POWER * least
        return np.asarray(rising & (low < least) & (least < high) & steady)

    def accumulating(self) -> Array:
        """[column, run]: whether it rises evenly but for scatter, as a sum of chaotic terms."""
        rises = np.diff(self._peaks, axis=0)
        return np.asarray(self.moving & (np.ptp(rises, axis=0) < rises.min(axis=0)))

    def drifts(self) -> Array:
        """Whether some column's extreme moves the same way from each part to the next."""
        changes = np.diff(self._peaks, axis=0)
        one_way = (changes > 0).all(axis=0) | (changes < 0).all(axis=0)
        return np.asarray((one_way & self.moving).any(axis=0))

    def rotations(self, which: Array) -> Array:
        """Turns per iterate of the runs that go steadily round a closed curve, or else NaN."""
        values = self.values.take(which, axis=2) / self.sizes[:, which]
        return _rotations(values, self.moving[:, which])


def _rotations(values: Array, moving: Array) -> Array:
    rotations = np.full(values.shape[2], np.nan)
    if len(values) < _FEWEST_FOR_A_SPECTRUM or not len(rotations):
        return rotations
    values = values - smooth_mean(values)
    halves = np.array_split(values, 2)
    earlier, later = (smooth_mean(half**2) for half in halves)
    shift = smooth_mean(halves[0]) - smooth_mean(halves[1])
    steady = (np.abs(earlier - later) < _SAME_VARIANCE * later) & (shift**2 < _SAME_MEAN * later)
    own = np.flatnonzero((steady | ~moving).all(axis=0) & moving.any(axis=0))
    widest = np.where(moving, later, 0).argmax(axis=0)
    found = rotations[own] = _dominant_frequencies(values[:, widest[own], own].T)
    # A rational one is a cycle's, beside which a slow transient would go unnoticed. But every
    # q-th iterate may go round a curve of its own.
    orders = np.arange(1, _LOW_ORDER + 1)[:, None]
    locked = np.abs(found * orders - np.round(found * orders)) * len(values) <= _LEAST_SLIP
    order = np.where(locked.any(axis=0), locked.argmax(axis=0) + 1, 0)
    rotations[own[order == 1]] = np.nan
    for q in np.unique(order[order > 1]).tolist():
        part = own[order == q]
        rotations[part] = _rotations(values[::q].take(part, axis=2), moving[:, part]) / q
    return rotations


def _dominant_frequencies(values: Array) -> Array:
    """For each row, the spectrum's peak, refined by how far its phase moves in one iterate."""
    count, runs = values.shape[1] - 1, np.arange(len(values))
    padded = 1 << (count - 1).bit_length()
    earlier, later = (
        np.fft.rfft(window(count) * part, padded) for part in (values[:, :-1], values[:, 1:])
    )
    peak = np.abs(earlier).argmax(axis=1)
    rough = peak / padded
    # Next to 1/2 a line overlaps its mirror image, and only the peak's place can be trusted.
    refined = np.abs(np.angle(later[runs, peak] / earlier[runs, peak])) / (2 * np.pi)
    return np.asarray(np.where(np.abs(refined - rough) < 1 / count, refined, rough))

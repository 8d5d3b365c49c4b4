"""Measuring what a verdict rests on. Nothing is decided here.

A glance looks for an exact return. A study runs through a window: it estimates the exponents with
batch means for their errors, measures the trends of weighted Birkhoff averages, and
solves for the cycle that the closest returns suggest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from continuation.maps.angles import nearest
from continuation.maps.lyapunov import ranked
from continuation.simulation.motion.cycles import FoundCycles
from continuation.simulation.motion.runs import PerRun, Runs, Wanted
from continuation.simulation.motion.subspaces import EQUAL
from continuation.simulation.motion.window import BLOCKS, Summary
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, ROUNDING, TINY

#: Shear between tori stretches a vector as a power of time, so by less than e to the first in a
#: window. Chaos has to stretch it by more than e to the second.
SHEAR, STRETCHING = 4.0, 20.0
#: A window has at least so many iterates. Dear runs do not wait to rule out a longer cycle.
SHORTEST = 1_024
# To solve for a cycle takes as long as so many operations of compiled code.
_SOLVE = 2**25


class Verdicts(PerRun):
    """What results report of some runs. What a run does not have is NaN, 0 or empty."""

    def __init__(self, count: int, exponents: int, statistics: int) -> None:
        #: An index into `KINDS`, a `Reason`, and the index of the variable that this names.
        self.kinds, self.reasons, self.variables = np.zeros((3, count), dtype=int)
        #: `lengths` are those of the last window, and `iterates` count the whole run.
        self.periods, self.bands, self.lengths, self.iterates = np.zeros((4, count), dtype=int)
        #: Indexed [k, run], largest first. `errors` are those of the first.
        self.exponents = np.full((exponents, count), np.nan)
        self.errors, self.rotations, self.transverse = np.full((3, count), np.nan)
        #: The mean, the standard deviation, the least and the greatest value of each.
        self.statistics = np.full((4, statistics, count), np.nan)
        #: A periodic run's symbols; the `FoundCycles` that hold its orbit, and its place there;
        #: and its relative distance from that orbit.
        self.words, self.orbits = np.full(count, "", object), np.full(count, None, object)
        self.places, self.distances = np.zeros(count, dtype=int), np.full(count, np.nan)


def _vanished(runs: Runs) -> Array:
    return np.abs(runs.x) <= EQUAL * runs.sizes(runs.x[None])


def are_leaving(runs: Runs, before: Array) -> Array:
    """Whether a variable that is too small to be seen has risen from its value `before`."""
    return np.asarray((_vanished(runs) & (np.abs(runs.x) > np.abs(before) + TINY)).any(axis=0))


class Evidence:
    """Arrays with an entry for each run. Measuring moves the runs on, and fills in `verdicts`."""

    def __init__(
        self, runs: Runs, verdicts: Verdicts, statistics: Sequence[str], is_late: Array
    ) -> None:
        self.runs, self.verdicts, self._statistics = runs, verdicts, statistics
        #: Whether it has outlasted a long transient. Until then, dear trials are put off.
        self.is_late, self._cycles = is_late, list[FoundCycles]()
        no: Any = np.zeros(len(runs), dtype=bool)
        unknown = np.full(len(runs), np.nan)
        #: The number of iterates in the window, or 0 after a glance.
        self.length = 0
        #: Whether the run has returned to within rounding; whether a forcing that never repeats
        #: acts on it; and whether a variable that is too small to be seen is on the rise.
        self.repeats = self.is_forced = self.is_leaving = no
        #: Of the cycle next to it: the transverse exponent and then the others, of which `rate`
        #: is the largest; how far it was as the window began; and `FoundCycles.is_resolved`.
        self._exact = np.full((1 + len(verdicts.exponents), len(runs)), np.nan)
        self.rate, self.first_distance, self.is_resolved = self._exact[1], unknown.copy(), ~no
        #: Its own largest exponent, within any invariant subspace that it lies in: the mean, its
        #: standard error, its weighted trend's value in the second half, and how far the first
        #: half differs.
        self.exponent, self.error = unknown.copy(), unknown.copy()
        self.weighted, self.weighted_error = unknown.copy(), unknown.copy()
        #: The standard error of the transverse exponent; the sum of all exponents, and its error.
        self.transverse_error, self.volume, self.volume_error = unknown.copy(), unknown, unknown
        #: The most by which any block's mean of log |det J| differs from zero.
        self.dilation = unknown
        #: How far the halves differ by their weighted trends, relative to the spread of the values.
        self.disagreement = np.full(len(runs), np.inf)
        #: Its closest return, relative to the width of the set.
        self.closest = unknown
        #: Whether it may be locked to a cycle, as `test_locking` has found.
        self.may_lock = no
        #: Whether it keeps moving; whether some block returns closer than the one before; and
        #: whether some variable's extremes move one way throughout.
        self.moves = self.recurs = self.drifts = no
        #: Whether variables grow at an undiminished pace while the rest are steady; and whether
        #: the map keeps them growing from further out.
        self.grows, self.grows_on = no, no.copy()

    def glance(self, periods: Array, is_leaving: Array) -> None:
        """Of runs that have made `exact_returns`."""
        self.repeats, self.is_leaving = periods > 0, is_leaving
        self._find_cycles(periods, None)

    def study(self, block: int, is_last: bool) -> None:
        """Run through a window."""
        runs, verdicts = self.runs, self.verdicts
        sizes = runs.sizes(runs.series(BLOCKS * runs.stride))
        wanted = Wanted(len(verdicts.exponents), sizes, self._statistics)
        first, columns, summary = runs.window(block, wanted)
        self.length = verdicts.lengths[:] = BLOCKS * block
        lags = np.choose(summary.distances.argmin(axis=0), summary.lags)
        self._closest = summary.distances.min(axis=0), lags, first, sizes
        closed = summary.distances <= max(ROUNDING, runs.error)
        self.repeats = closed[: BLOCKS // 2].any(axis=0) & closed[BLOCKS // 2 :].any(axis=0)
        self.recurs = (np.diff(summary.distances, axis=0) < 0).any(axis=0)
        # A run returns closest after whole rounds of its cycle, or of the bands of its chaos.
        verdicts.bands = np.gcd.reduce(np.where(self.repeats & ~closed, 0, summary.lags), axis=0)
        self._measure_exponents(summary, block, sizes)
        growing = self._measure_variables(summary, sizes)
        width = np.sqrt(((np.ptp(runs.extremes, axis=0) / sizes) ** 2).mean(axis=0))
        self.closest = self._closest[0] / width
        self._measure_columns(summary, columns)
        if len(which := np.flatnonzero(self.grows & self.is_late)):
            self.grows_on[which] = runs.take(which).keeps_growing(growing[:, which], block)
        self.is_leaving = are_leaving(runs, first)
        # A cheap run is left to close by itself, if that takes no longer than it has run so far.
        is_slow = self.is_late & (is_last | (self.weighted * runs.steps > np.log(ROUNDING)))
        solves = (runs.forcing > 0) & (is_slow | (not runs.is_cheap))
        contracts = (self.weighted * self.length < -1) & solves
        self._find_cycles(verdicts.bands * (self.repeats | contracts), first)
        # Far from the origin, or next to a repeller, a return may be that close by chance. So with
        # no stable cycle to confirm it, a run has to repeat throughout a long stretch.
        turns, is_solved = np.array(runs.turns), verdicts.orbits.astype(bool)
        is_confirmed = is_solved & self.is_resolved & ~(self.rate > 0)
        for place in np.flatnonzero(self.repeats & ~is_confirmed).tolist():
            run, period = runs.take(np.array([place])), verdicts.bands[place]
            series = run.series(self.length + 2 * period)[self.length // 2 :, :, 0]
            gaps = nearest(series[period:], series[:-period], turns) - series[:-period]
            tolerance = max(ROUNDING if is_solved[place] else EQUAL, runs.error)
            self.repeats[place] = (np.abs(gaps) <= tolerance * sizes[:, place]).all()

    def test_locking(self, which: Array) -> None:
        """On a closed curve, a run can only be locked to the lag of its closest return.

        Its phase u then obeys Adler's equation u' = c + a sin(2 pi u) with a > |c|, so that this
        return, d = |u'|, is below 2a. The exponent, 2 pi a cos(2 pi u), exceeds n d^2 in one half
        of the window. And no later return is closer, since the run cannot pass the cycle's points.
        """
        runs, n, (closest, lags, first, sizes) = self.runs, self.length, self._closest
        # A closed curve is at least twice as long as it is wide.
        least = n / runs.stride * (self.closest / 2) ** 2
        is_free = np.abs(self.weighted) + self.weighted_error < least
        is_free |= self.is_forced | (np.abs(self.volume) < HALF_DIGITS)  # then no cycle attracts
        longest = n if runs.is_cheap else SHORTEST * runs.stride
        is_free |= lags > longest
        going, count = which[~is_free[which]], n // BLOCKS
        while len(going) and (count := 2 * count) < BLOCKS * longest // 2:
            part = runs.take(going)
            found = part.first_return(count, closest[going], first[:, going], sizes[:, going])[1]
            runs.put(going, part)
            going = going[~(found < closest[going])]
        self.may_lock = closest <= ROUNDING  # on a neutral cycle, rounding alone makes it slip
        self.may_lock[going] = True

    def _measure_exponents(self, summary: Summary, block: int, sizes: Array) -> None:
        runs, verdicts = self.runs, self.verdicts
        if 1 < len(sizes) == len(summary.weighted_growth):
            self.volume = summary.weighted_growth.sum(axis=0)
            self.volume_error = np.abs(summary.growth_changes.sum(axis=0))
            self.dilation = np.abs(summary.growth.sum(axis=1)).max(axis=0)
        means, errors = self._take_exponent(np.arange(len(runs)), summary)
        verdicts.exponents, verdicts.errors = ranked(means), errors[0]
        later = runs.copy().series(BLOCKS * runs.stride) if len(sizes) > 1 else None
        for which, subspace in () if later is None else runs.subspaces(later, sizes):
            *_, summary = runs.take(which).window(block, Wanted(2, sizes[:, which], (), subspace))
            means, errors = self._take_exponent(which, summary)
            verdicts.transverse[which], self.transverse_error[which] = means[1], errors[1]

    def _take_exponent(self, which: Array, summary: Summary) -> tuple[Array, Array]:
        """Keeps what the first vector shows, and gives every vector's best mean with its error."""
        growth, weighted, changes = summary.growth, summary.weighted_growth, summary.growth_changes
        means, errors = growth.mean(axis=0), growth.std(axis=0, ddof=1) / np.sqrt(BLOCKS)
        self.exponent[which], self.error[which] = means[0], errors[0]
        late, gaps = weighted + np.where(np.isfinite(changes), changes, 0.0) / 2, np.abs(changes)
        self.weighted[which], self.weighted_error[which] = late[0], gaps[0]
        is_regular = (np.abs(means[0]) * self.length < STRETCHING) | self.repeats[which]
        return np.where(is_regular, weighted, means), np.where(is_regular, gaps, errors)

    def _measure_columns(self, summary: Summary, firsts: Array) -> None:
        count, dimension = len(self._statistics), len(self.runs.x)
        means, squares = summary.moments
        extremes = summary.lows[:, dimension:].min(axis=0), summary.highs[:, dimension:].max(axis=0)
        spreads = np.sqrt(np.maximum(squares - means**2, 0))
        self.verdicts.statistics = np.array([firsts + means, spreads, *extremes])[:, :count]
        if len(firsts) > count:
            # Halves that differ by a good part of a turn show an angle that is being wound up.
            is_steady = np.abs(summary.column_changes[-1]) < 1 / 4
            self.verdicts.rotations = np.where(is_steady, firsts[-1] + means[-1], np.nan)

    def _measure_variables(self, summary: Summary, sizes: Array) -> Array:
        """Gives whether each variable grows."""
        runs, dimension, middle = self.runs, len(sizes), BLOCKS // 2
        lows, highs = summary.lows[:, :dimension], summary.highs[:, :dimension]
        before, runs.extremes = runs.extremes, np.array([lows.min(axis=0), highs.max(axis=0)])
        ranges = np.ptp(runs.extremes, axis=0)
        moving = ranges > EQUAL * sizes
        # After a transient that has died out, each block comes equally close to the first point.
        self.moves = moving.any(axis=0) & (np.ptp(summary.distances[middle:], axis=0) > ROUNDING)

        gaps = summary.disagreements
        # The second function was fitted to an earlier range. Beyond that it repeats.
        gaps[1:, ranges > 2 * np.ptp(before, axis=0)] = np.inf
        self.disagreement = np.where(moving, gaps.min(axis=0), 0.0).max(axis=0)

        peaks = np.maximum(highs, -lows)
        rises = np.diff(peaks, axis=0)
        rising = moving & (rises > 0).all(axis=0) & (np.array(runs.turns) == 0)[:, None]
        swells = peaks[middle:].max(axis=0) > BLOCKS * peaks[:middle].max(axis=0)
        drifting = rising | (moving & (swells | (rises < 0).all(axis=0)))
        growing = rising & (rises[middle:].sum(axis=0) > rises[: middle - 1].sum(axis=0) / 2)
        self.drifts = drifting.any(axis=0)
        self.grows = growing.any(axis=0) & (growing == drifting).all(axis=0)
        self.verdicts.variables = growing.argmax(axis=0)
        return np.asarray(growing)

    def _find_cycles(self, periods: Array, first: Array | None) -> None:
        """`first` is where the window began. Without one, the runs are on their cycles."""
        runs, verdicts, turns = self.runs, self.verdicts, np.array(self.runs.turns)[:, None]
        self.is_forced, verdicts.periods = runs.is_forced(_vanished(runs)), periods * ~runs.stopped
        count, solve = len(verdicts.exponents), first is not None
        nearer = self._closed_in() if solve and runs.is_cheap else runs
        self._cycles = list(nearer.cycles(verdicts.periods, self.repeats, count, solve))
        for cycles in self._cycles:
            which, series = cycles.which, cycles.series[:: runs.stride]
            verdicts.orbits[which], verdicts.places[which] = cycles, np.arange(len(which))
            verdicts.periods[which], self.is_resolved[which] = cycles.periods, cycles.is_resolved
            self._exact[0, which], self._exact[1:, which] = cycles.transverse, cycles.exponents
            verdicts.words[which] = cycles.words or ""
            if first is not None:
                sizes = runs.take(which).sizes(cycles.series)
                for distances, x in (self.first_distance, first), (verdicts.distances, runs.x):
                    gaps = np.abs(nearest(series, x[:, which], turns) - x[:, which]) / sizes
                    distances[which] = gaps.max(axis=1).min(axis=0)

    def _closed_in(self) -> Runs:
        """Copies of the runs, gone on for as long as their exponents say that their cycles take to
        attract them, if that costs less than to solve. One that is not near by then has none.
        """
        runs, periods = self.runs.copy(), self.verdicts.periods
        needed = np.log(ROUNDING) / self.weighted
        needed = np.where((periods > 0) & ~self.repeats & (needed * runs.cost < _SOLVE), needed, 0)
        if len(which := np.flatnonzero(needed)):
            runs.advance_each(needed)
            lags = runs.take(which).first_return(periods[which].max() + 1, np.sqrt(ROUNDING))[0]
            periods[which] *= (lags <= periods[which]) & ~runs.stopped[which]
        return runs

    def report_cycles(self, is_periodic: Array) -> None:
        """Replace what the window gave by the exact values, for the runs on their cycles."""
        verdicts, count = self.verdicts, len(self._statistics)
        verdicts.periods[~is_periodic], verdicts.orbits[~is_periodic] = 0, None
        verdicts.words[~is_periodic], exact = "", is_periodic & ~np.isnan(self.rate)
        verdicts.transverse[exact], verdicts.errors[exact] = self._exact[0, exact], 0.0
        verdicts.exponents[:, exact] = self._exact[1:, exact]
        for cycles in self._cycles if count or any(self.runs.turns) else ():
            if not len(places := np.flatnonzero(is_periodic[cycles.which])):
                continue
            which, periods = cycles.which[places], cycles.periods[places]
            columns = self.runs.take(which).columns(cycles.series[..., places], self._statistics)
            once = np.arange(len(columns))[:, None] < periods
            values, where = columns[:, :count], once[:, None]
            moments = values.mean(axis=0, where=where), values.std(axis=0, where=where)
            verdicts.statistics[..., which] = *moments, values.min(axis=0), values.max(axis=0)
            if columns.shape[1] > count:
                turns = np.round(columns[:, -1].sum(axis=0, where=once))
                verdicts.rotations[which] = turns / periods + 0.0

"""The runs of an ordinary map, which is called for every iterate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import starmap
from operator import and_
from typing import Any

import numpy as np

from continuation.expressions.taylor import Jet, coefficients_of
from continuation.maps import angles, lyapunov
from continuation.maps.base import state_names
from continuation.maps.batch import Batch
from continuation.maps.cycle import least_periods
from continuation.maps.derivatives import Undefined, call
from continuation.maps.iteration import PART, Iteration, shaken
from continuation.outcome import Reason, Simulation
from continuation.periodic.searching.shooting import noise_of, solve_cycles
from continuation.simulation.motion import subspaces
from continuation.simulation.motion.cycles import (
    MOST_SOLVED,
    FoundCycles,
    amplification,
    as_points,
    spectra,
)
from continuation.simulation.motion.runs import (
    FLOOR,
    MOST_NUMBERS,
    PERTURBATION,
    Runs,
    Wanted,
    groups,
)
from continuation.simulation.motion.stacks import StackedValues
from continuation.simulation.motion.subspaces import EQUAL, Subspace
from continuation.simulation.motion.window import BLOCKS
from continuation.support import progress
from continuation.support.arrays import Array, Number
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, ROUNDINGS, RUNAWAY, TINY

# Noise of this relative size renews the last digits, which doubling would turn into zeros.
_NOISE = ROUNDINGS * EPSILON
# A longer word would be of no use in a chart, and would widen its whole column.
_LONGEST_WORD = 64


class Iterated(Runs):
    counts_steps = True

    def __init__(
        self, batch: Batch, p: Mapping[str, float], varied: Mapping[str, Array], x: Array
    ) -> None:
        super().__init__(batch.map, p, varied, x, state_names(batch.map, len(x)))
        self.batch, self.start, self.forcing = batch, x.copy(), self.map.repeats_after
        self.turns = tuple(angles.periods(self.map, len(x)).tolist())
        #: The variables, and then what `observe` names.
        self.formulas = formulas = self.map.capabilities.formulas
        self.names = [*self.variables, *(formulas.observed if formulas else ())]
        #: The relative size of the noise that is added to each iterate.
        self.noise, self.most_exponents = np.zeros(len(self)), len(x)
        #: The step that most exceeds the one before: its number, the excess, its state and image.
        self.jump = np.zeros((2 + 2 * len(x), len(self)))

    def _each(self) -> Iterator[tuple[int, Iteration]]:
        parameters = self.parameters_of_each()
        for place in progress.counted(np.flatnonzero(~self.stopped).tolist()):
            yield place, Iteration(self.map, parameters[place])

    def _along(self, series: Array) -> tuple[Array, dict[str, Array | float], Array]:
        """A series that begins now as one state in each row, with its parameters and steps."""
        states = series.swapaxes(1, 2).reshape(-1, len(self.x))
        steps = self.steps + np.arange(len(series))[:, None]
        return states, self.parameters(len(series)), steps.ravel()

    def _numbered(self, steps: Array) -> Number:
        """`Map.many` serves only states that share their step number."""
        return 0 if self.map.repeats_after == 1 else steps

    def find_scales(self) -> None:
        if len(which := np.flatnonzero((self.scales == 0).any(axis=0))):
            early = self.take(which)
            early.x, early.stopped[:] = early.start.copy(), False
            reached = np.fmax.reduce(np.abs(early.series(min(len(self.x) + 1, BLOCKS))))
            self.scales[:, which] = np.where(early.scales > 0, early.scales, reached)

    # ---- Going on

    def series(self, count: int) -> Array:
        series = np.full((count + 1, *self.x.shape), np.nan)
        for place, iteration in self._each():
            x, step = self.x[:, place].copy(), self.steps.item(place)
            rows = iteration.orbit(x, step, count, self.noise.item(place))
            series[: len(rows), :, place], self.x[:, place] = rows, rows[-1]
            self.steps[place], self.stopped[place] = step + len(rows) - 1, len(rows) <= count
            lengths = np.abs(np.diff(rows, axis=0)).sum(axis=1)
            lengths = np.diff(lengths, prepend=lengths[:1])
            if len(lengths) and lengths[k := lengths.argmax()] >= self.jump[1, place]:
                self.jump[:, place] = step + k, lengths[k], *rows[k], *rows[k + 1]
        return series

    def rows(self, count: int) -> Mapping[str, Array]:
        return self.copy()._shown(self.series(count))

    def _shown(self, series: Array) -> Mapping[str, Array]:
        """The rows of a series that begins now."""
        rows = self._observed(series, self.names)[1:].swapaxes(0, 1)
        return dict(zip(self.names, rows, strict=True))

    def histories(self) -> StackedValues:
        steps = {} if self.map.repeats_after == 1 else {"step": self.steps}
        return StackedValues(len(self), {}, {"state": self.x, **steps})

    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        """Each is moved a little towards the sweep's start. Unlike a random push, that stays within
        the map's domain and keeps what it conserves, in any units.
        """
        if last is not None:
            end = np.array(last.final["state"], dtype=float)
            self.x[:, 0] = end + PERTURBATION * (self.x[:, 0] - end)
            self.steps[0] = last.final.get("step", 0)

    def freed(self, kick: bool, seed: int) -> Array:
        # A sweep moves further than this towards its start, so that is not undone.
        kicked, random = self.copy(), np.random.default_rng(seed).normal(size=(len(self.x), 1))
        push = PERTURBATION / 10 * self.sizes(np.array([self.x, self.scales])) * random
        # A variable next to zero may be a population, so it is not pushed across.
        away = np.where(self.x < 0, -1, 1) * np.abs(push)
        kicked.x += np.where(np.abs(push) < np.abs(self.x), push, away)
        held = np.zeros(len(self), dtype=bool)
        if kick:
            self.x = kicked.x
        else:
            # Rounding takes some fifty iterates to trap a run, even if each loses a binary digit.
            early = self.copy()
            early.advance(BLOCKS)
            series = early.series(BLOCKS)
            held = (series[1:] == series[0]).all(axis=1).any(axis=0)
            for which, _ in early.subspaces(series, early.sizes(series)):
                held[which] = True
            # Underflow or rounding to the cycle is quicker, but takes the start's neighbours too.
            kicked.advance(BLOCKS)
            held &= ~((kicked.x == 0) & (self.x != 0)).any(axis=0)
            held &= ~(kicked.x == series).all(axis=1).any(axis=0)
        self.noise[~held] = _NOISE
        return np.flatnonzero(~held)

    def shake(self, count: int, noise: Array, in_subspace: bool) -> bool:
        if in_subspace:
            return super().shake(count, noise, in_subspace)
        before, self.noise = self.noise, noise
        self.advance(count)
        self.noise = before
        return True

    # ---- Measuring

    def first_return(self, count: int, radius: Number, *target: Array) -> tuple[Array, Array]:
        found = super().first_return(count, radius, *target)
        if not self.batch.is_fast:  # which gives derivatives, so noise cannot pass for stretching
            self._try_jumps()
        return found

    def _try_jumps(self) -> None:
        """Make each run's `jump` again, since a rare shock would be that step.

        A step from the start comes first, which upsets a function that remembers a value.
        """
        for place, iteration in self._each():
            step, (x, image) = int(self.jump[0, place]), np.split(self.jump[2:, place], 2)
            if self.random[place]:
                continue
            iteration.orbit(self.start[:, place], 0, 1)
            again = np.array([iteration.orbit(x, step, 1)[-1] for _ in range(BLOCKS)])
            sizes = np.maximum(np.abs(x), np.abs(image))
            if (np.abs(again - image) > max(HALF_DIGITS, self.error) * sizes).any():
                self.random[place] = True
                rows = iteration.orbit(self.x[:, place], self.steps.item(place), PART * self.stride)
                self.x[:, place] = rows[-1]  # it has recovered from those calls

    def columns(self, series: Array, statistics: Sequence[str]) -> Array:
        columns, turns = self._observed(series, statistics), np.array(self.turns)
        if not turns.any():
            return columns
        # The advance of one angle may depend on which turn another is in. So that is followed.
        first, *others = np.flatnonzero(turns)
        series = series.copy()
        for index in others:
            series[0, index] = first_turn(series[0, index], turns[index])
            series[:, index] = np.unwrap(series[:, index], period=turns[index], axis=0)
        states, p, steps = self._along(series)
        advances = (self._lifts(states, p, steps) - states)[:, first] / turns[first]
        return np.concatenate([columns, advances.reshape(len(series), 1, -1)], axis=1)

    def _observed(self, series: Array, names: Sequence[str]) -> Array:
        """Some of the `names` along a series that begins now."""
        if self.formulas and not set(names) <= set(self.variables):
            values = np.array(self.formulas.at(*self._along(series)).observed)
            series = np.hstack([series, values.reshape(-1, *series.shape[::2]).swapaxes(0, 1)])
        return series if names == self.names else series[:, [*map(self.names.index, names)]]

    def _lifts(self, states: Array, p: Mapping[str, Array | float], steps: Array) -> Array:
        """The images, with their angles not wrapped."""
        lifts, parameters = np.full(states.shape, np.nan), self.parameters_of_each()
        for row in np.flatnonzero(np.isfinite(states).all(axis=1)).tolist():
            with suppress(Undefined):
                map = self.map.at_step(steps.item(row))
                lifts[row] = angles.lift(map, states[row], parameters[row % len(self)])
        return lifts

    def matrices(self, series: Array, sizes: Array) -> Array:
        """The Jacobian matrices along a series that begins now, indexed [iterate, run, ...].

        They are in units of `sizes`.
        """
        states, p, steps = self._along(series)
        random = np.tile(self.random, len(series))
        # Differences have to resolve the motion, which may be small beside the distance from zero.
        moved = np.maximum(np.ptp(series, axis=0), np.abs(series[0] - self.start))
        lengths = np.where(moved > HALF_DIGITS * sizes, np.minimum(moved, sizes), sizes)
        known = np.where(random[:, None], np.nan, states) if random.any() else states
        lengths = np.tile(lengths, len(series)).T
        matrices = self.batch.jacobians(known, p, lengths, n=self._numbered(steps))[1]
        for row in np.flatnonzero(random).tolist():
            map, values = self.map.at_step(steps.item(row)), self.parameters_of_each()
            # This is the derivative for one draw. Differences would measure the noise.
            pairs = zip(states[row].tolist(), np.eye(len(sizes)), strict=True)
            with suppress(Exception):  # a bug would have shown in the plain calls
                jets = call(map, np.array([*starmap(Jet, pairs)]), values[row % len(self)])
                matrices[row] = coefficients_of(jets, 1, len(sizes))[0]
        scaling = sizes.T[:, None, :] / sizes.T[:, :, None]
        return np.asarray(matrices.reshape(len(series), *scaling.shape) * scaling)

    def traced(self, count: int, wanted: Wanted) -> tuple[Array, Array]:
        runs, series, (vectors, sizes, _, subspace) = self.copy(), self.series(count), wanted
        if not vectors:
            return series, series[1:, :0]
        size = max(MOST_NUMBERS // (len(self) * len(sizes) ** 2), 1)

        def along() -> Iterator[Array]:
            for done in progress.counted(range(0, count, size)):
                yield from runs.matrices(series[done : min(done + size, count)], sizes)
                runs.steps += size

        if subspace is None:
            return series, lyapunov.growth(along(), vectors).swapaxes(1, 2)
        return series, lyapunov.growth(map(subspace.scaled(sizes).split, along()), 1)[..., 0]

    # ---- Cycles

    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        runs, periods = self.copy() if solve else self, np.where(self.random, 0, periods)
        lags = periods * (not solve)
        if solve and len(which := np.flatnonzero(periods * (closed | self.is_cheap))):
            lags[which] = self.take(which).exact_returns(periods[which].max())
        # Newton's method is needless for a run whose first near return is exact.
        is_on_cycle = (lags > 0) & (lags <= periods)
        periods = np.where(is_on_cycle, lags, periods)
        for which in groups(periods * ~is_on_cycle, periods * len(self.x) ** 2):
            part = runs.take(which)
            periods[which] = part._solve(periods.item(which[0]), closed[which])
            runs.put(which, part)
        # Each group has a fixed cost. So after the many of periods 1 and 2, cycles whose periods
        # are within a factor of four are taken together.
        keys = np.ceil(np.log2(2 * periods) / 2) + (periods > 1)
        for which in groups(keys, periods * len(self.x) ** 2):
            yield runs.take(which)._found(which, periods[which], count)

    def _has_multipliers(self, period: int) -> bool:
        is_small = len(self.x) <= MOST_SOLVED and period * len(self.x) ** 2 <= MOST_NUMBERS
        return is_small and self.forcing > 0

    def _solve(self, period: int, closed: Array) -> Array:
        """Puts the runs on their cycles, and gives the least periods; 0 where there is none."""
        series, errors = self.copy().series(period - 1), np.zeros((len(self), 1))
        cycles, sizes = series.transpose(2, 0, 1), self.sizes(series).T
        slopes = np.zeros((len(self), period, 1))
        if self._has_multipliers(period):
            found = solve_cycles(self.batch, cycles, self.parameters(), sizes, self.steps)
            moved = (np.abs(found.points - cycles) / sizes[:, None]).max(axis=(1, 2))
            solved = np.isfinite(found.errors) & ~(closed & (moved > PERTURBATION))
            cycles[solved], errors[solved, 0] = found.points[solved], found.errors[solved]
            slopes = found.matrices * (sizes[:, None] / sizes[..., None])[:, None]
            slopes = np.where(solved[:, None, None], slopes.reshape(len(self), period, -1), 0.0)
            self.x, closed = angles.wrapped(self.map, cycles[:, 0].T), closed | solved
        # Next to a multiplier -1, rounding alone doubles a cycle. So close points are the same,
        # unless the derivative tells them apart, and they are further apart than rounding on a
        # kink could hold them.
        close = np.maximum(10 * errors, max(EQUAL, self.error))
        by_points, by_digits = (
            least_periods(cycles, sizes * share, np.array(self.turns), self.stride)
            for share in (close, ROUNDING * np.maximum(errors / EPSILON, 1))
        )
        by_slopes = least_periods(slopes, self._slack(slopes)[:, None], np.zeros(1), self.stride)
        return np.asarray(np.lcm(by_points, np.gcd(by_slopes, by_digits)) * closed)

    def _slack(self, matrices: Array) -> Array:
        """By how much the `matrices` of each run, along the first axis, may differ at one point."""
        largest = np.abs(matrices).reshape(len(matrices), -1).max(axis=1)
        return np.asarray((FLOOR + np.sqrt(self.error)) * (1 + largest))

    def _found(self, which: Array, periods: Array, count: int) -> FoundCycles:
        """Of runs that seem to be on cycles with these least periods."""
        whole = self.copy().series(periods.max())
        series, ends = whole[:-1], whole[periods, :, np.arange(len(self))].T
        exponents, multipliers = np.full((count, len(self)), np.nan), None
        transverse, resolved = np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        if self._has_multipliers(len(series)):
            factors = self._factors(series, sizes := self.sizes(series))
            errors, resolved = self._closure(series, ends, factors, periods, sizes)
            exponents, multipliers = spectra(factors, periods, count)
            # The errors add up over the rounds that a stable cycle takes to contract. Points that
            # differ by no more than that are the same.
            contraction = np.minimum(-exponents[0] * periods, 1)
            errors = np.where(contraction > HALF_DIGITS, errors / contraction, 0.0)
            resolved &= errors < max(FLOOR, np.sqrt(self.error))
            seen, turns = periods.copy(), np.array(self.turns)
            for alike in groups(periods * (resolved & (errors > EQUAL)), periods):
                cycles = series[: seen[alike[0]], :, alike].transpose(2, 0, 1)
                tolerances = (errors * sizes).T[alike]
                periods[alike] = least_periods(cycles, tolerances, turns, self.stride)
            if len(k := np.flatnonzero(periods < seen)):
                exponents[:, k], multipliers[:, k] = spectra(factors[:, k], periods[k], count)
            for inside, subspace in self.subspaces(series, sizes) if len(sizes) > 1 else ():
                across = subspace.scaled(sizes[:, inside]).split(factors[:, inside])[1]
                transverse[inside] = spectra(across, periods[inside], 1)[0][0]
        points = partial(as_points, self.map, series, periods, self.steps, multipliers)
        words = self._words(series, periods)
        return FoundCycles(which, periods, series, exponents, words, points, transverse, resolved)

    def _closure(
        self, series: Array, ends: Array, factors: Array, periods: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """The relative error of one round of each cycle, or 0 if it magnifies no error; and
        whether its two ends are one point.

        A cycle with a kink between its ends has no multipliers, so its first factor becomes NaN.
        """
        turns, errors = np.array(self.turns)[:, None], np.zeros(len(self))
        gaps = (np.abs(angles.nearest(ends, self.x, turns) - self.x) / sizes).max(axis=0)
        # An orbit that passes very near a repeller keeps few digits of its distance from it. Any
        # two points there are close, so the whole round has to repeat.
        if len(series) > 1:
            errors = _NOISE * amplification(factors, series / sizes, periods, EQUAL / _NOISE)
        if len(steep := np.flatnonzero((errors > 0) & (gaps > 0))):
            again, first = self.take(steep), series[..., steep]
            again.x = ends[:, steep]
            second = angles.nearest(again.series(len(first) - 1), first, turns)
            gaps[steep] = (np.abs(second - first) / sizes[:, steep]).max(axis=(0, 1))
        closes = ~(gaps > noise_of(self.batch) + errors)
        if len(moved := np.flatnonzero(gaps > TINY)):
            given = ends[:, moved], factors[0, moved], sizes[:, moved]
            is_smooth, is_one = self.take(moved)._between(*given)
            factors[0, moved[~is_smooth]], closes[moved] = np.nan, closes[moved] & is_one
        return np.where(errors > 0, errors + 10 * np.nan_to_num(gaps), 0.0), closes

    def _between(self, ends: Array, first: Array, sizes: Array) -> tuple[Array, Array]:
        """Whether the map has at `ends`, which only rounding should part from these runs, the
        derivative `first` that it has at them; and whether it has that, or a kink in between.

        At a kink, each side keeps its derivative far beyond the two points.
        """
        (last,) = self.matrices(ends[None], sizes)
        differs = np.abs(last - first).max(axis=(1, 2)) > (slack := self._slack(first))
        if not differs.any():
            return ~differs, ~differs
        gaps = angles.nearest(ends, self.x, np.array(self.turns)[:, None]) - self.x
        beyond = self.matrices(np.array([self.x - gaps / FLOOR, ends + gaps / FLOOR]), sizes)
        return ~differs, ~differs | (np.abs(beyond - [first, last]).max(axis=(0, 2, 3)) <= slack)

    def _factors(self, series: Array, sizes: Array) -> Array:
        """The `matrices`. A slope that changes sign within the rounding of its point is zero."""
        matrices = self.matrices(series, sizes)
        if (faint := (np.abs(matrices) < HALF_DIGITS) & (matrices != 0)).any():
            below, above = (self.matrices(series + s * sizes, sizes) for s in (-ROUNDING, ROUNDING))
            matrices[faint & (below * above < 0)] = 0.0
        return matrices

    def _words(self, series: Array, periods: Array) -> list[str]:
        if not ((formulas := self.formulas) and formulas.letters) or len(series) > _LONGEST_WORD:
            return []
        indices = np.asarray(formulas.at(*self._along(series)).symbol).reshape(len(series), -1)
        word, pairs = cache(formulas.word), zip(indices.T.tolist(), periods.tolist(), strict=True)
        return [word(tuple(letters[:period])) for letters, period in pairs]

    def _images(self, x: Array) -> Array:
        """One step from a state for each run: infinite for an overflow, NaN for another failure."""
        if self.batch.is_fast:
            return self.batch.images(x.T, self.parameters(), self._numbered(self.steps)).T
        images, parameters = np.full(x.shape, np.nan), self.parameters_of_each()
        for place, step in enumerate(self.steps.tolist()):
            try:
                values = call(self.map.at_step(step), x[:, place].copy(), parameters[place])
                images[:, place] = values if values.dtype.kind in "fi" else np.nan
            except Undefined as error:
                images[:, place] = np.inf if isinstance(error.__cause__, OverflowError) else np.nan
        return images

    def stops(self) -> tuple[Array, Array]:
        units = self.sizes(self.scales[None])
        images, grown = self._images(self.x), np.abs(self.x) / units
        beyond = np.abs(images) >= RUNAWAY
        # Beside a pole the image is finite. Beside an overflow it is not.
        beside = self._images(self.x + HALF_DIGITS * units * (1 + grown))
        grows = (beyond & (np.isfinite(images) | ~(np.abs(beside) < RUNAWAY))).any(axis=0)
        # If a state is so large that its start is lost in rounding, the map overflows within.
        grows |= grown.max(axis=0) > 1 / EQUAL
        largest = np.where(beyond | ~beyond.any(axis=0), grown, -1.0).argmax(axis=0)
        cases = goes_on(images), grows, np.isnan(images).all(axis=0)
        reasons = np.select(cases, (Reason.LEFT, Reason.ESCAPED, Reason.FAILED), Reason.UNDEFINED)
        return reasons, np.where(grows, largest, (~np.isfinite(images)).argmax(axis=0))

    def subspaces(self, series: Array, sizes: Array) -> Iterator[tuple[Array, Subspace]]:
        """Two states that differ by a direction within one must have images that do so too."""
        for which, subspace in subspaces.candidates(series, sizes):
            runs, units, turns = self.take(which), sizes[:, which], np.array(self.turns)[:, None]
            x = series[0][:, which]
            direction = subspace.within(units * lyapunov.first_vectors(len(x), 1))
            image = runs._images(x)
            beside = runs._images(x + PERTURBATION * direction)
            change = angles.nearest(beside, image, turns) - image
            leak = np.abs(change - subspace.within(change))
            kept = (leak <= max(EQUAL, self.error) * units).all(axis=0)
            if kept.any():
                yield which[kept], subspace._replace(ratios=subspace.ratios[:, kept])

    def is_forced(self, vanished: Array) -> Array:
        return np.full(len(self), not self.forcing)


class Vectorised(Iterated):
    """The runs of a map with `Map.many`, which share their parameters, and take no step number."""

    def series(self, count: int) -> Array:
        series, going = np.full((count + 1, *self.x.shape), np.nan), np.flatnonzero(~self.stopped)
        series[0][:, going], formulas = self.x[:, going], self.formulas
        for row in series[1:] if len(going) else ():
            images = angles.wrapped(self.map, self._images(self.x[:, going]))
            margins = (
                formulas.at(images.T, self.p, 0).margins if formulas and formulas.domain else ()
            )
            is_good = goes_on(images, margins)
            images = shaken(images, self.noise[going], self.steps[going])
            self.stopped[going], going = ~is_good, going[is_good]
            row[:, going] = self.x[:, going] = images[:, is_good]
            self.steps[going] += 1
        return series


def goes_on(image: Iterable[Any], margins: Iterable[Any] = ()) -> Any:
    """Whether an image is bounded and within the domain. Its entries may be arrays or nodes."""
    return reduce(and_, [*(abs(y) < RUNAWAY for y in image), *(m >= 0.0 for m in margins)])


def first_turn(angle: Array, turn: float) -> Array:
    """An angle from -1/4 to 3/4 of a turn, so that neither 0 nor 1/2 lies at an end."""
    return np.asarray(angle - turn * np.floor(angle / turn + 1 / 4))

"""Saying what runs have settled on. When the evidence is not clear, the answer is 'undecided'."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from continuation.outcome import Kind
from continuation.simulation.motion.batch import Cycles, Passage
from continuation.simulation.series import NEUTRAL, Series, in_parts, ranked, smooth_mean, window
from continuation.support.arrays import Array

# At this relative distance a run has closed on itself.
_CLOSED = 1e-10
# A run that has not is tried against the cycles that it nearly repeats to within each of these.
_CLOSING = (np.inf, 1e-2, 1e-3, 1e-5, 1e-7)
_LONGEST_CLOSED, _LONGEST_CLOSING = 2048, 256
# It has to approach one at this share of the rate that the multipliers predict, or faster;
_SLOWEST = 0.5
# and as the normal form predicts, to this share of its rate, unless it is this near already.
_MISFIT, _NEAR = 0.25, 1e-3
# A rate below this cannot be seen in a run.
_LEAST_RATE = 1e-7
# Chaos stretches by more than e to this power in all, and by this multiple of its scatter.
_LEAST_STRETCHING, _CLEARLY = 20.0, 1.3
# The exponent of a rotation, times the run's length, is no further from zero than the first. It
# may reach the second by shear between neighbouring curves, which stretches in proportion to time.
_ZERO, _SHEAR = 1.0, 4.0

#: Why a motion is not known to attract.
Doubt = Literal["", "unstable", "held", "no derivative", "neutral", "conservative", "transient"]
_DOUBTS: dict[Doubt, str] = {
    "": "",
    "unstable": "it does not attract: the orbit is unstable, and only an exact start or rounding "
    "holds it",
    "held": "it does not attract: it is unstable against a change in the variables that stand "
    "still or move as one",
    "no derivative": "it may not attract: the map has no derivative there",
    "neutral": "it may not attract: a multiplier lies on the unit circle",
    "conservative": "it does not attract: the map preserves volume there",
    "transient": "it does not attract: the chaos is a long transient; raise `transient`",
}
_RANDOM = "the map is random, or keeps state that the exponents leave out"


@dataclass(frozen=True)
class Finding:
    """One verdict, for the runs at the places `which` in a passage."""

    passage: Passage
    which: Array
    kind: Kind
    #: Largest first: [exponent, run]. NaN for none.
    exponents: Array
    rotations: Array
    period: int = 0
    doubt: Doubt = ""
    remark: str = ""
    #: The orbits that were solved for, and each run's place among them.
    cycles: tuple[Cycles, Array] | None = None

    @property
    def numbers(self) -> Array:
        return np.asarray(self.passage.end.numbers[self.which])

    @property
    def note(self) -> str:
        return self.remark or _DOUBTS[self.doubt]

    @property
    def is_repelled(self) -> bool:
        """Whether a disturbance may lead elsewhere."""
        return self.doubt in ("unstable", "held", "no derivative")

    def by_randomness(self) -> Iterator[Finding]:
        """The same, with a remark for the runs whose map is random."""
        random = self.passage.random[self.which]
        if not random.all():
            yield self.only(~random) if random.any() else self
        if random.any():
            yield replace(self.only(random), remark="; ".join(filter(None, [_RANDOM, self.note])))

    def only(self, chosen: Array) -> Finding:
        return replace(
            self,
            which=self.which[chosen],
            exponents=self.exponents[:, chosen],
            rotations=self.rotations[chosen],
            cycles=self.cycles and (self.cycles[0], self.cycles[1][chosen]),
        )


class Judge:
    """Goes through the evidence in one passage. `open` holds the runs that have no verdict yet."""

    def __init__(self, passage: Passage, exponents: int) -> None:
        self.passage, self._count = passage, exponents
        self.series = Series(passage.series, passage.floors)
        self.open = np.ones(len(passage.end), dtype=bool)
        self._closed_at = max(_CLOSED, passage.error)
        self._closed = np.zeros(len(self.open), dtype=int)

    def glance(self) -> Iterator[Finding]:
        """What even a short passage shows: stops, and cycles on which runs have closed."""
        for stop in self.passage.stops:
            yield self._finding(stop.which, stop.kind, remark=stop.note)
        self._closed = self._periods(self.open, self._closed_at, _LONGEST_CLOSED)
        periods = np.where(self.passage.random, 0, self._closed)
        for cycles in self.passage.cycles(periods, self._count, closed=True):
            yield from self._on_cycles(cycles, np.full(len(cycles.which), True))

    def study(self, last: bool) -> Iterator[Finding]:
        """What takes a long passage. After the `last` one, no run is left open."""
        for fast in (True, False) if self.open.any() else ():
            yield from self._diverged(self.series.growing(fast), fast)
        which = np.flatnonzero(self.open)
        if not len(which):
            return
        growth = self.passage.growth(which, self._count)
        parts, smooth = in_parts(growth).mean(axis=1), ranked(smooth_mean(growth))
        plain = ranked(growth.mean(axis=0))
        top, neutral = smooth[0] * len(growth), self.passage.is_neutral(growth)
        yield from self._closed_unsolved(which, smooth, top > _SHEAR)

        leading = parts[:, 0]
        least = np.maximum(_LEAST_STRETCHING / len(growth), _CLEARLY * leading.std(axis=0))
        chaotic = (leading.mean(axis=0) > least) & (leading[-1] > 0) & self.open[which]
        if not last:
            chaotic &= ~self.series.drifts()[which]
        elif (chaotic & ~neutral).any():
            driven = np.isin(np.arange(len(self.open)), which[chaotic & ~neutral])
            yield from self._diverged(self.series.accumulating() & driven, fast=False)
            chaotic &= self.open[which]
        # Where curves attract, a longer run gives a better zero.
        level = top < np.where(neutral | last | (self._count == 1), _SHEAR, _ZERO)
        # Forcing that never repeats has no exponent of its own among those measured.
        level &= ((top > -_ZERO) | (not self.passage.repeats_after)) & self.open[which]
        held, calm = np.zeros((2, len(which)), dtype=bool)
        if (chaotic | level).any():
            held[chaotic | level] = self.passage.stretches(which[chaotic | level], across=True)
        if held.any():  # what would drive a run out of its subspace is not the chaos of the run
            calm[held] = ~self.passage.stretches(which[held], across=False)
        rotations = np.full(len(which), np.nan)
        rotations[level | calm] = self.series.rotations(which[level | calm])
        kinds: tuple[tuple[Kind, Array, Array], ...] = (
            ("chaotic", chaotic & ~calm, plain),
            ("quasiperiodic", ~np.isnan(rotations), smooth),
            ("undecided", chaotic & calm & np.isnan(rotations), plain),
        )
        doubts = np.where(held, "held", np.where(neutral, "conservative", ""))
        for kind, chosen, exponents in kinds:
            for doubt in np.unique(doubts[chosen]).tolist():
                own = chosen & (doubts == doubt)
                yield self._finding(
                    which[own], kind, exponents[:, own], rotations[own], doubt=doubt
                )

        yield from self._approaching(which[self.open[which] & (top < _SHEAR)], last)
        if last:
            yield from self._undecided(which[self.open[which]], plain[:, self.open[which]])

    def _periods(self, chosen: Array, tolerance: float, longest: int) -> Array:
        """0 for the runs that are not `chosen`."""
        periods, stride = np.zeros(len(chosen), dtype=int), self.passage.repeats_after or 1
        periods[chosen] = self.series.periods(np.flatnonzero(chosen), tolerance, stride, longest)
        return periods

    def _finding(
        self,
        which: Array,
        kind: Kind,
        exponents: Array | None = None,
        rotations: Array | None = None,
        period: int = 0,
        doubt: Doubt = "",
        remark: str = "",
        cycles: tuple[Cycles, Array] | None = None,
    ) -> Finding:
        self.open[which] = False
        none = np.full(len(which), np.nan)
        if exponents is not None and (turns := self._turns(which, kind, period)) is not None:
            rotations = turns
        exponents = none[None] if exponents is None else exponents
        rotations = none if rotations is None else rotations
        return Finding(
            self.passage, which, kind, exponents, rotations, period, doubt, remark, cycles
        )

    def _turns(self, which: Array, kind: Kind, period: int) -> Array | None:
        """The rotation numbers, if the map has an angle."""
        count = period or len(self.series)
        weights = window(count) if kind == "quasiperiodic" else np.full(count, 1 / count)
        turns = self.passage.rotations(which, weights)
        return np.round(turns * period) / period + 0.0 if period and turns is not None else turns

    def _on_cycles(self, cycles: Cycles, chosen: Array) -> Iterator[Finding]:
        neutral = cycles.exponents[0] * cycles.period > -max(NEUTRAL, self.passage.error)
        doubts = np.where(cycles.unstable, "unstable", np.where(neutral, "neutral", ""))
        for doubt in np.unique(doubts[chosen]).tolist():
            own = np.flatnonzero(chosen & (doubts == doubt))
            yield self._finding(
                cycles.which[own],
                "periodic",
                cycles.exponents[:, own],
                period=cycles.period,
                doubt=doubt,
                cycles=(cycles, own),
            )

    def _closed_unsolved(self, which: Array, exponents: Array, grows: Array) -> Iterator[Finding]:
        """Without a cycle to confirm it, a run has to repeat throughout its second half."""
        periods = self._closed[which]
        doubts = np.where(grows, "unstable", "")
        doubts = np.where(exponents[0] < np.inf, doubts, "no derivative")
        for period in np.unique(periods[periods > 0]).tolist():
            chosen = periods == period
            half = self.series.mismatch(which[chosen], period, rows=len(self.series) // 2)
            chosen[chosen] = half < self._closed_at
            for doubt in np.unique(doubts[chosen]).tolist():
                own = chosen & (doubts == doubt)
                yield self._finding(
                    which[own], "periodic", exponents[:, own], period=period, doubt=doubt
                )

    def _diverged(self, growing: Array, fast: bool) -> Iterator[Finding]:
        which = np.flatnonzero(self.open & growing.any(axis=0))
        if len(which):
            which = which[self.passage.grows_on(which, growing[:, which], fast)]
        named = growing[:, which].argmax(axis=0)
        for column in np.unique(named).tolist():
            own = which[named == column]
            words = [f"{self.passage.names[column]} grows steadily"]
            words.append("" if fast else self.passage.advice(column, own[0]))
            yield self._finding(own, "diverged", remark="; ".join(filter(None, words)))

    def _approaching(self, which: Array, last: bool) -> Iterator[Finding]:
        """Short of closing, a run must approach a stable cycle about as fast as that attracts."""
        chosen, tried = np.zeros_like(self.open), np.zeros(len(self.open), dtype=int)
        chosen[which] = ~self.passage.random[which]
        for tolerance in _CLOSING:
            periods = self._periods(chosen & self.open, tolerance, _LONGEST_CLOSING)
            untried = np.where(periods > tried, periods, 0)
            for period in np.unique(untried[untried > 0]).tolist():
                own = np.flatnonzero(untried == period)
                earlier, later = self._gaps(own, period)[1:]
                # The longer a cycle, the dearer it is to solve for. So the more clearly must a run
                # close in on it, unless there will be no longer passage.
                fall = 0.0 if last else 3 * period / len(self.series)
                untried[own] *= later < (1 - fall) * earlier
            for cycles in self.passage.cycles(untried, self._count, closed=False):
                yield from self._on_cycles(cycles, self._is_drawn_to(cycles))
            tried = np.maximum(tried, periods)

    def _gaps(self, which: Array, period: int) -> Array:
        """How far the runs are from repeating, at the end of each third of the passage."""
        ends = [len(self.series) - k * (len(self.series) // 3) for k in (2, 1, 0)]
        return np.array([self.series.mismatch(which, period, end) for end in ends])

    def _is_drawn_to(self, cycles: Cycles) -> Array:
        third, rate = len(self.series) // 3, cycles.exponents[0]
        gaps = self._gaps(cycles.which, cycles.period)
        seen = np.log(gaps[2] / gaps[1]) / third
        # The rises of 1/distance^2 grow at twice the linear rate, whatever the cubic term is. They
        # shrink if the run is settling on something around the cycle.
        first, second = np.diff(gaps**-2, axis=0)
        misfit = np.abs(np.log(second / first) / (2 * third) + rate)
        explained = (misfit < _MISFIT * np.abs(seen)) | (gaps[2] < _NEAR)
        return np.asarray((rate < -_LEAST_RATE) & (seen < _SLOWEST * rate) & explained)

    def _undecided(self, which: Array, exponents: Array) -> Iterator[Finding]:
        remarks = np.array(
            [self.passage.signature(place) for place in which.tolist()], dtype=object
        )
        unexplained = np.isnan(exponents[0]) & (remarks == "") & ~self.passage.random[which]
        remarks[unexplained] = "no Lyapunov exponent: the map has no derivative there"
        for remark in dict.fromkeys(remarks):
            own = remarks == remark
            yield self._finding(which[own], "undecided", exponents[:, own], remark=remark)

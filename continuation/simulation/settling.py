"""Running on, through ever longer windows, until the evidence decides."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.outcome import Reason
from continuation.simulation.decision import (
    CHAOTIC,
    DIVERGED,
    PERIODIC,
    QUASIPERIODIC,
    STOPS,
    UNDECIDED,
    decide,
)
from continuation.simulation.evidence import SHORTEST, Evidence, Verdicts, are_leaving
from continuation.simulation.motion.runs import PerRun, Runs
from continuation.simulation.motion.window import BLOCKS
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, ROUNDING, TINY

# Chaos and steady growth count once they have lasted for so many iterates: of a map, and of a
# system in continuous time.
_LASTING = {False: 50_000, True: 10_000}
#: Each round of work on runs that are still open is so many times as long as the last.
LONGER = 4
# A window has at least so many iterates where precision is cheap. Each block has at least so many
# periods of a forcing.
_PRECISE, _FEWEST_PERIODS = 8_192, 8
# The longest window has so many operations: for a run among many, and for one alone.
_PATIENCE = {False: 2**22, True: 2**26}


@dataclass(frozen=True)
class Effort:
    """How runs are to be made. A length that the user did not give follows the system."""

    transient: int
    keep: int
    exponents: int
    statistics: Sequence[str] = ()
    seed: int = 0
    #: Whether each of the two lengths is a default. Then it is a whole number of periods of any
    #: forcing, and the transient lasts until the verdict.
    default_transient: bool = True
    default_keep: bool = True
    has_rows: bool = True
    is_alone: bool = False
    #: Whether the measures are to be printed, and so deserve a longer window where that is cheap.
    is_precise: bool = False
    #: Whether a run is moved off what does not attract even if its start put it there.
    kick: bool = False

    def lengths(self, stride: int) -> tuple[int, int]:
        """The transient and the kept iterates, for a forcing of this period."""
        keep = max(self.keep, _FEWEST_PERIODS * stride) if stride > 1 else self.keep
        return (
            _whole(self.transient, stride) if self.default_transient else self.transient,
            _whole(keep, stride) if self.default_keep else self.keep,
        )

    def first_part(self, runs: Runs) -> int:
        """The part of the transient that all runs make. Of dear ones, few need a default one."""
        is_cut = self.default_transient and runs.is_integrated
        return 2 * BLOCKS if is_cut else self.lengths(runs.stride)[0]

    def is_slow(self, runs: Runs) -> bool:
        """Whether a long `transient` says that dear runs need longer windows and waits."""
        return self.transient >= _PRECISE and not runs.is_cheap

    def patience(self, runs: Runs) -> int:
        """The longest window. However dear a run is, it gets a second one."""
        is_patient = self.is_alone or self.is_slow(runs)
        least = LONGER * (_PRECISE if is_patient else SHORTEST) * runs.stride
        return max(_PATIENCE[is_patient] // runs.cost, least)

    def is_small(self, runs: Runs) -> bool:
        """Whether it takes less to wait out a long transient than to find out if there is one."""
        return LONGER * _LASTING[runs.is_integrated] <= self.patience(runs)

    def first_wait(self, runs: Runs) -> int:
        """The age at the first window. A chart has so many tori that it pays to find them first."""
        lasting = _LASTING[runs.is_integrated] * self.is_small(runs)
        return min(lasting, LONGER * self.transient) if self.kick and not self.has_rows else lasting

    def wait(self, runs: Runs) -> int:
        """A long transient, as far as each of many runs can afford it."""
        return _whole(min(_LASTING[runs.is_integrated], self.patience(runs)), runs.stride)

    def blocks(self, runs: Runs) -> list[int]:
        """The length of a block in each window. Slow runs get the first one twice."""
        shortest = _PRECISE if self.is_precise and runs.is_cheap else SHORTEST
        if self.is_alone and self.is_small(runs):
            shortest = _LASTING[False]
        length = max(self.keep, shortest, LONGER * SHORTEST * self.is_slow(runs))
        length = min(length, self.patience(runs))
        blocks = [max(_whole(length / BLOCKS, runs.stride), _FEWEST_PERIODS * runs.stride)]
        while LONGER * blocks[-1] * BLOCKS <= self.patience(runs):
            blocks.append(LONGER * blocks[-1])
        return blocks[: self.is_slow(runs)] + blocks


def _whole(count: float, stride: int) -> int:
    return math.ceil(count / stride) * stride


@dataclass(eq=False)
class Settled(PerRun):
    """Runs with their verdicts."""

    #: The runs where they have got to, and where their rows end.
    runs: Runs
    finals: Runs
    verdicts: Verdicts
    #: Indexed [iterate, column, run]; how many of them each run has, and the first one's number.
    rows: Array
    counts: Array
    first_steps: Array
    names: Sequence[str]

    def remarks(self) -> list[str]:
        """The system's own words on each run that has stopped or is undecided."""
        is_asked = self.runs.stopped | (self.verdicts.kinds == UNDECIDED)
        return [self.runs.remark(k) if asked else "" for k, asked in enumerate(is_asked.tolist())]


def settle(starts: Runs, effort: Effort) -> Settled:
    """A run that ends where rounding may hold it is made again, with a disturbance.

    That stands for the digits that rounding has lost bit by bit. If the disturbed run falls onto
    the unstable cycle as well, it loses them all at once, and what follows is only noise.
    """
    settled = _Judge(starts, effort).settled()
    repelled = (Reason.UNSTABLE, Reason.HELD, Reason.NO_DERIVATIVE)
    which = np.flatnonzero(np.isin(settled.verdicts.reasons, repelled))
    again = starts.take(which)
    if len(which) and len(freed := again.freed(effort.kick, effort.seed)):
        which, again = which[freed], again.take(freed)
        second, first = _Judge(again, effort).settled(), settled.take(which)
        # The exponent that threw a run out of its subspace is still of interest.
        is_out = np.isnan(second.verdicts.transverse) & effort.kick
        second.verdicts.transverse[is_out] = first.verdicts.transverse[is_out]
        is_rounded = second.verdicts.reasons == Reason.UNSTABLE
        # A long cycle is the rounded map's own, and any chaos around it comes near it.
        is_short = first.verdicts.periods <= BLOCKS * again.stride
        if len(cycles := np.flatnonzero((first.verdicts.reasons == Reason.UNSTABLE) & is_short)):
            x, runs = first.runs.x[:, cycles], again.take(cycles)
            distances = runs.first_return(effort.wait(runs), ROUNDING, x, np.abs(x) + TINY)[1]
            fallen = cycles[distances <= ROUNDING]
            second.put(fallen, first.take(fallen))
            is_rounded[fallen] = True
        # A run that began on the orbit has lost no digits, though a clamp may send others there.
        began_there = np.flatnonzero(is_rounded & (first.runs.x == starts.x[:, which]).all(axis=0))
        second.put(began_there, first.take(began_there))
        is_rounded[began_there] = False
        leave_undecided(second.verdicts, Reason.ROUNDED, is_rounded)
        second.verdicts.exponents[:, is_rounded] = np.nan
        settled.put(which, second)
    return settled


def leave_undecided(verdicts: Verdicts, reason: Reason, which: Array | int = 0) -> None:
    verdicts.kinds[which], verdicts.reasons[which], verdicts.orbits[which] = UNDECIDED, reason, None
    verdicts.periods[which], verdicts.bands[which], verdicts.words[which] = 0, 0, ""


def with_rows(runs: Runs, verdicts: Verdicts, count: int) -> Settled:
    """Moves the runs on through their rows."""
    before = runs.steps.copy()
    rows = runs.rows(count) if count else dict.fromkeys(runs.variables, np.empty((0, len(runs))))
    finals, stacked = runs.copy() if count else runs, np.stack(list(rows.values()), axis=1)
    return Settled(runs, finals, verdicts, stacked, runs.steps - before, before + 1, list(rows))


def reach_cycles(runs: Runs, verdicts: Verdicts, effort: Effort) -> None:
    """Moves on the runs that only approach their cycles, for as long as the multipliers say."""
    needed = np.log(HALF_DIGITS / verdicts.distances) / verdicts.exponents[0]
    runs.advance_each(np.minimum(needed, effort.patience(runs)) * (verdicts.kinds == PERIODIC))


class _Judge:
    """Moves `runs` on and fills in `verdicts`.

    Its private methods take the places of some runs, and give back those that have no verdict yet.
    """

    def __init__(self, starts: Runs, effort: Effort) -> None:
        self.runs, self.first_steps, self.effort = starts.copy(), starts.steps, effort
        self.verdicts = self._blank(len(starts))
        #: Whether each has outlasted a long transient, and whether it has yet to.
        self.is_late, self.waits = np.zeros((2, len(starts)), dtype=bool)

    def _blank(self, count: int) -> Verdicts:
        return Verdicts(count, self.effort.exponents, len(self.effort.statistics))

    def settled(self) -> Settled:
        runs, verdicts, effort = self.runs, self.verdicts, self.effort
        keep, age = effort.lengths(runs.stride)[1] * effort.has_rows, effort.first_part(runs)
        runs.advance(age)
        if effort.default_transient or not keep:
            self._decide(age)
            if keep:
                reach_cycles(runs, verdicts, effort)
            was_going, settled = ~runs.stopped, with_rows(runs, verdicts, keep)
            self._note_stops(np.flatnonzero(was_going & runs.stopped))
        elif effort.is_alone and runs.taping():
            start = runs.copy()
            self._decide(age)
            settled = replace(with_rows(start, verdicts, keep), runs=runs)
            runs.put(stopped := np.flatnonzero(start.stopped), start.take(stopped))
            self._note_stops(stopped)
        else:
            settled = with_rows(runs, verdicts, keep)
            self._decide(age + keep)
        stopped = np.flatnonzero(runs.stopped)
        settled.finals.put(stopped, runs.take(stopped))
        return settled

    def _decide(self, age: int) -> None:
        """`age` counts the iterates that every open run has made, at least."""
        runs, effort = self.runs, self.effort
        blocks, lasting = effort.blocks(runs), _LASTING[runs.is_integrated]
        runs.find_scales()  # only now, so that the run has the first calls of the map
        until = max(age, effort.transient, effort.first_wait(runs))
        going = np.arange(len(runs))
        for number, block in enumerate(blocks, 1):
            going = self._run_on(going, age, until, block)
            age = until + BLOCKS * block
            self.is_late |= age >= lasting
            going = self._study(going, block, is_last := number == len(blocks))
            waiting = going[self.waits[going]]
            self.is_late[waiting] = True
            self._study(self._run_on(waiting, age, lasting, block), block, is_last)
            if not len(going := self._open(going[~runs.random[going]])):
                break
            # What is still settling needs time, which is cheaper without tangent vectors.
            more = age * (2 if effort.is_slow(runs) else runs.is_cheap)
            until = age + min(more, LONGER**2 * BLOCKS * block)
            if number + 1 == len(blocks) and effort.is_small(runs):  # its last chance to close
                until = max(until, 2 * effort.patience(runs))

    def _run_on(self, which: Array, age: int, until: int, block: int) -> Array:
        """Doubles the runs' age up to `until`, but only until each returns to within rounding."""
        if not len(which):
            return which
        runs, more = self.runs, 0
        periods, is_leaving = np.zeros(len(runs), dtype=int), np.zeros(len(runs), dtype=bool)
        going, longest = which[~runs.stopped[which]], BLOCKS * block if runs.is_cheap else block
        while len(going):
            part = runs.take(going)
            part.advance(more)
            lags = max(min(age // BLOCKS, longest), BLOCKS * runs.stride)
            before, periods[going] = part.x.copy(), part.exact_returns(lags)
            is_leaving[going] = are_leaving(part, before)
            runs.put(going, part)
            going = going[~part.stopped & ((periods[going] == 0) | is_leaving[going])]
            if (more := _whole(min(age, until - age), runs.stride)) <= 0:
                break
            age += more
        self.verdicts.kinds[which] = UNDECIDED
        if len(closed := np.flatnonzero(periods)):
            evidence = self._evidence(closed)
            evidence.glance(periods[closed], is_leaving[closed])
            self._judge(closed, evidence, False)
        return self._note_stops(which)

    def _study(self, which: Array, block: int, is_last: bool) -> Array:
        if len(which):
            evidence = self._evidence(which)
            evidence.study(block, is_last)
            evidence.test_locking(np.flatnonzero(decide(evidence, is_last)[0] == QUASIPERIODIC))
            self.runs.put(which, evidence.runs)
            self._judge(which, evidence, is_last)
        return self._note_stops(which)

    def _evidence(self, which: Array) -> Evidence:
        runs, verdicts = self.runs.take(which), self._blank(len(which))
        return Evidence(runs, verdicts, self.effort.statistics, self.is_late[which])

    def _judge(self, which: Array, evidence: Evidence, is_last: bool) -> None:
        verdicts = evidence.verdicts
        verdicts.kinds, verdicts.reasons, self.waits[which] = decide(evidence, is_last)
        evidence.report_cycles(verdicts.kinds == PERIODIC)
        verdicts.bands[verdicts.kinds != CHAOTIC] = 0
        for values in verdicts.exponents, verdicts.errors, verdicts.statistics:
            values[..., verdicts.kinds == DIVERGED] = np.nan
        # The map has no direction whose growth is only rounding error, as across a section.
        least = np.nan_to_num(verdicts.exponents[0]) + math.log(ROUNDING)
        verdicts.transverse[verdicts.transverse <= least] = np.nan
        verdicts.iterates = evidence.runs.steps - self.first_steps[which]
        self.verdicts.put(which, verdicts)

    def _note_stops(self, which: Array) -> Array:
        if len(stopped := which[self.runs.stopped[which]]):
            verdicts = self._blank(len(stopped))
            verdicts.reasons, verdicts.variables = self.runs.take(stopped).stops()
            verdicts.kinds = np.array([STOPS.get(r, UNDECIDED) for r in Reason])[verdicts.reasons]
            verdicts.iterates = self.runs.steps[stopped] - self.first_steps[stopped]
            self.verdicts.put(stopped, verdicts)
        return self._open(which)

    def _open(self, which: Array) -> Array:
        return np.asarray(
            which[(self.verdicts.kinds[which] == UNDECIDED) & ~self.runs.stopped[which]]
        )


def by_forcing(runs: Runs) -> Iterator[tuple[Array, Runs]]:
    """The runs in groups that share the period of their forcing, each with its places."""
    periods = runs.forcing_periods()
    for period in np.unique(periods).tolist():
        which = np.flatnonzero(periods == period)
        part = runs.take(which)
        part.forcing = period
        yield which, part

"""Running on until each run has a verdict, and a second look at those that do not attract."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from continuation.maps.simulator import EXPONENTS
from continuation.simulation.motion.batch import Batch, Passage
from continuation.simulation.verdict import Finding, Judge

# Each passage of an undecided run is so many times as long as the last.
_LONGER = 4
# The most numbers in one passage of several runs. It bounds the memory of a chart.
_MOST_NUMBERS = 4_000_000
# Most periodic runs are recognised in so few iterates.
_GLANCE = 50


@dataclass(frozen=True)
class Effort:
    transient: int
    #: The iterates that follow the transient and are handed back.
    keep: int
    #: The fewest iterates on which a run is judged, unless it has stopped or closed before.
    judged: int
    #: The longest passage that an undecided run is given.
    patience: int
    exponents: int = EXPONENTS
    #: Whether a run is moved off what does not attract even if its start put it there.
    kick: bool = False

    def without_rows(self) -> Effort:
        return replace(self, keep=_GLANCE)


def settled(
    starts: Batch, effort: Effort, kept: Passage | None = None
) -> Iterator[tuple[Finding, Passage]]:
    """One finding for every run, and the passage that has its kept rows.

    `kept` is the first passage, if it has been made already.
    """
    kept = kept or starts.advance(effort.transient, effort.keep)
    doubtful: list[Finding] = []
    for finding in _findings(kept, effort):
        if finding.is_repelled:
            doubtful.append(finding)
        else:
            yield finding, kept
    while doubtful:
        finding = doubtful.pop()
        own = starts.take(np.searchsorted(starts.numbers, finding.numbers))
        freed = own.freed(effort.kick, finding.passage.end.take(finding.which))
        if len(freed):
            again = freed.advance(effort.transient, effort.keep)
            yield from ((second, again) for second in _findings(again, effort))
        if len(freed) < len(own):
            yield finding.only(~np.isin(own.numbers, freed.numbers)), kept


def _findings(first: Passage, effort: Effort) -> Iterator[Finding]:
    length = effort.keep
    waiting = yield from _judged(first, length, effort)
    while len(waiting):
        length = effort.judged if length < effort.judged else _LONGER * length
        size, left = max(_MOST_NUMBERS // (length * waiting.width), 1), []
        for part in np.array_split(np.arange(len(waiting)), -(-len(waiting) // size)):
            left.append((yield from _judged(waiting.take(part).advance(0, length), length, effort)))
        waiting = waiting.joined(left)


def _judged(passage: Passage, length: int, effort: Effort) -> Generator[Finding, None, Batch]:
    """Gives back the runs that need a longer passage."""
    judge = Judge(passage, effort.exponents)
    findings = judge.glance()
    if length >= effort.judged:
        findings = chain(findings, judge.study(last=_LONGER * length > effort.patience))
    for finding in findings:
        yield from finding.by_randomness()
    return passage.end.take(np.flatnonzero(judge.open))

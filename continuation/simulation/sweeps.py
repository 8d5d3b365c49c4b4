"""Runs at even values of a parameter: each going on from the last, or each from the start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Point
from continuation.extensions import Work, finish
from continuation.maps import request
from continuation.maps.function import as_map
from continuation.outcome import Ensemble, Simulation
from continuation.simulation.members import Members
from continuation.simulation.motion.batch import Batch
from continuation.simulation.settling import Effort, settled
from continuation.simulation.simulate import Source, Trial, computing, plan
from continuation.support import limits, progress
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import whole
from continuation.support.errors import InputError

STEPS, TRANSIENT, KEEP = 50, 1_000, 200
# On generated code, runs are made ahead of their verdicts, which are cheaper in bulk: up to so
# many iterates, so that progress shows and an interruption loses little. After a setback it is one
# run, and then so many times more each time.
_MOST_AHEAD, _FURTHER_AHEAD = 1_000_000, 4


def sweep(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    steps: int = STEPS,
    restart: bool = False,
    executor: Executor | None = None,
    **options: Any,
) -> Ensemble:
    """Simulate at `steps` even values from the first in `vary` to the second, up or down.

    Each run goes on from the last; with `restart`, each begins at the start. Two varied parameters
    move together along a line. `options` are those of `simulate`.
    """
    work = sweep_work(source, parameters or {}, vary or {}, steps, restart, **options)
    ensemble: Ensemble = finish(work, executor)[0]
    return ensemble


def varied_trial(
    source: Source, parameters: Mapping[str, Any], vary: Mapping[str, Any], **options: Any
) -> tuple[Trial, Ranges]:
    """The trial at the first values in `vary`, and the ranges from their low ends."""
    map = source.handle.get() if isinstance(source, Point | Simulation) else as_map(source)
    known = source.parameters if isinstance(source, Point | Simulation) else None
    ranges = request.checked_ranges(map, vary, known or None)
    others = {k: v for k, v in parameters.items() if request.parameter_name(map, k) not in ranges}
    firsts = {name: pair[0] for name, pair in zip(ranges, vary.values(), strict=True)}
    trial = plan(source, {**others, **firsts}, **options)
    request.check_domain(map, trial.p, ranges)
    return trial, ranges


def sweep_work(
    source: Source,
    parameters: Mapping[str, Any],
    vary: Mapping[str, Any],
    steps: int,
    restart: bool = False,
    **options: Any,
) -> Work:
    if not isinstance(vary, Mapping) or not vary or any(np.shape(v) != (2,) for v in vary.values()):
        raise InputError(
            "A sweep needs the first and last value of a parameter, such as r = [3, 4]."
        )
    options = {"transient": TRANSIENT, "keep": KEEP, **options}
    trial, ranges = varied_trial(source, parameters, vary, **options)
    steps = whole(steps, "`steps`", 1, limits.MEMBERS)
    trial.check_rows(steps, "`steps` times `keep`")
    values = {
        name: np.linspace(float(first), float(last), steps)
        for name, (first, last) in zip(ranges, vary.values(), strict=True)
    }
    swept = next(iter(values))
    if not restart:
        return Work([_Carried(trial, values)], partial(_in_turn, trial.name, swept))
    parts = [{name: own[part] for name, own in values.items()} for part in trial.pieces(steps)]
    pieces = [partial(_restarted, trial, part) for part in parts]
    return Work(pieces, partial(_joined, trial.name, swept))


def _in_turn(name: str, swept: str, pieces: Sequence[Sequence[Simulation]]) -> Ensemble:
    return Ensemble(name, tuple(pieces[0]), swept)


def _joined(name: str, swept: str, pieces: Sequence[Members | None]) -> Ensemble:
    return Ensemble(name, Members.joined([piece for piece in pieces if piece]), swept)


def _restarted(trial: Trial, values: Mapping[str, Array]) -> Members:
    with computing():
        batch = trial.at_values(values)
        return trial.results(settled(batch, trial.among_many(batch, kick=True)))


@dataclass(frozen=True)
class _Carried:
    """The one piece of a sweep whose runs go on from one another."""

    trial: Trial
    values: Mapping[str, Array]
    #: The number of runs that are made already, and the one to go on from.
    done: int = 0
    last: Simulation | None = None

    def after(self, runs: Sequence[Simulation]) -> _Carried:
        last = next((run for run in reversed(runs) if not _is_lost(run)), None)
        return replace(self, done=len(runs), last=last)

    def __call__(self) -> Iterator[Simulation]:
        trial, values, last = self.trial, self.values, self.last
        with computing():
            history = trial.first_history({})
            batch = trial.from_histories([history] * len(next(iter(values.values()))), values)
        effort = trial.among_many(batch, kick=True)
        most = max(_MOST_AHEAD // (effort.transient + effort.judged), 1) if batch.fast else 1
        ahead, ready = most, list[Simulation]()
        for number in progress.counted(range(self.done, len(batch))):
            if not ready:
                following = batch.take(np.arange(number, min(number + ahead, len(batch))))
                with computing():
                    ready = _next_runs(trial, following, last, effort)[::-1]
                if last is not None:
                    ahead = min(_FURTHER_AHEAD * ahead, most) if len(ready) == ahead else 1
            run = ready.pop()
            last = last if _is_lost(run) else run
            yield run


def _next_runs(
    trial: Trial, following: Batch, last: Simulation | None, effort: Effort
) -> list[Simulation]:
    """At least one. They end with the first from whose end the next did not truly go on."""
    runs: list[Simulation] = []
    if last is not None:
        starts, kept = following.in_turn(last.final, last.point, effort.transient, effort.keep)
        findings = list(settled(starts, effort, kept))
        freed = {k for finding, own in findings if own is not kept for k in finding.numbers}
        for number, run in zip(starts.numbers, trial.results(findings), strict=True):
            if _is_lost(run) or (run.point and run.point.unstable):
                break  # the state carried along was in no basin
            runs.append(run)
            if number in freed:
                return runs
        else:
            return runs
    afresh = following.take(np.array([len(runs)]))
    return [*runs, *trial.results(settled(afresh, effort))]


def _is_lost(run: Simulation) -> bool:
    return run.kind in ("diverged", "undefined")

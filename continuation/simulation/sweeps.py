"""Runs at even values of a parameter: each going on from the last, or each from the start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from continuation.extensions import Work, finish
from continuation.maps.simulator import History
from continuation.outcome import Ensemble, Simulation
from continuation.simulation.members import Alike, Members
from continuation.simulation.motion.compiled import Compiled
from continuation.simulation.results import simulations
from continuation.simulation.trial import (
    Experiment,
    Exponents,
    RunOptions,
    Source,
    Start,
    computing,
    varied_trial,
)
from continuation.support import limits, progress
from continuation.support.arrays import Array
from continuation.support.checks import whole
from continuation.support.errors import InputError

STEPS = 50
# The default `transient` and `keep`.
_LENGTHS = 1_000, 200


def sweep(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    steps: int = STEPS,
    restart: bool = False,
    executor: Executor | None = None,
    start: Start | None = None,
    history: History | None = None,
    state: Sequence[str] | None = None,
    transient: int | None = None,
    keep: int | None = None,
    seed: int = 0,
    perturbation: float | None = None,
    statistics: Sequence[str] = (),
    exponents: Exponents | None = None,
    name: str = "",
) -> Ensemble:
    """Simulate at even values of a parameter, as for an orbit diagram.

    Parameters
    ----------
    source, parameters
        As for `simulate`.
    vary : mapping
        The first and the last value of a parameter, up or down. Two move together along a line.
    steps : int, default 50
        The number of values.
    restart : bool, default False
        Whether each run begins at the start. Otherwise it goes on from the last, which shows
        hysteresis.
    executor : concurrent.futures.Executor, optional
        Does the pieces of a sweep with `restart`.
    transient, keep : int, optional
        As for `simulate`, with the defaults 1,000 and 200.
    start, history, state, seed, perturbation, statistics, exponents, name
        As for `simulate`.

    Returns
    -------
    Ensemble
        A `Simulation` for each value.

    Examples
    --------
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> runs = ct.sweep(logistic, vary={"r": (2.9, 3.8)}, steps=4, start=[0.3]).members
    >>> [run.period or run.kind for run in runs]
    [1, 2, 4, 'chaotic']
    """
    options = RunOptions(
        start, history, state, transient, keep, seed, perturbation, statistics, exponents, name
    )
    work = sweep_work(source, parameters or {}, vary or {}, options, steps, restart)
    if isinstance(piece := work.pieces[0], _Carried):  # this way its runs stay arrays
        return _joined(name, next(iter(piece.values)), [runs for _, runs in piece.in_parts()])
    ensemble: Ensemble = finish(work, executor)[0]
    return ensemble


def sweep_work(
    source: Source,
    parameters: Mapping[str, Any],
    vary: Mapping[str, Any],
    options: RunOptions,
    steps: int = STEPS,
    restart: bool = False,
) -> Work:
    if not isinstance(vary, Mapping) or not vary or any(np.shape(v) != (2,) for v in vary.values()):
        raise InputError(
            "A sweep needs the first and last value of a parameter, such as r = [3, 4]."
        )
    steps = whole(steps, "`steps`", 1, limits.MEMBERS)
    trial, ranges = varied_trial(source, parameters, vary, options, _LENGTHS, steps)
    sample = trial.sample()
    trial.check_rows(steps, "`steps` times `keep`", sample.stride if sample else 1)
    values = {
        name: np.linspace(float(first), float(last), steps)
        for name, (first, last) in zip(ranges, vary.values(), strict=True)
    }
    swept = next(iter(values))
    if not restart:
        return Work([_Carried(trial, values)], partial(_in_turn, trial.name, swept))
    parts = [
        {name: column[part] for name, column in values.items()} for part in trial.pieces(steps)
    ]
    pieces = [partial(_restarted, trial, part) for part in parts]
    return Work(pieces, partial(_joined, trial.name, swept))


def _in_turn(name: str, swept: str, pieces: Sequence[Sequence[Simulation]]) -> Ensemble:
    return Ensemble(name, tuple(pieces[0]), swept)


def _joined(name: str, swept: str, pieces: Sequence[Members | None]) -> Ensemble:
    return Ensemble(name, Members.joined([piece for piece in pieces if piece]), swept)


def _restarted(trial: Experiment, values: Mapping[str, Array]) -> Members:
    with computing():
        return simulations(trial, trial.at_values(values))


@dataclass(frozen=True)
class _Carried:
    """The one piece of a sweep whose runs go on from one another.

    Compiled runs are first made in turn only to find their starts, and then judged together.
    """

    trial: Experiment
    values: Mapping[str, Array]
    #: The number of runs that are made already, and the one to go on from.
    done: int = 0
    last: Simulation | None = None

    def _parts(self) -> list[range]:
        count = len(next(iter(self.values.values())))
        is_compiled = isinstance(self.trial.sample(), Compiled)
        return self.trial.pieces(count) if is_compiled else [range(k, k + 1) for k in range(count)]

    def after(self, runs: Sequence[Simulation]) -> _Carried:
        whole_parts = max(part.start for part in self._parts() if part.start <= len(runs))
        last = next((run for run in reversed(runs[:whole_parts]) if not _is_lost(run)), None)
        return replace(self, done=len(runs), last=last)

    def __call__(self) -> Iterator[Simulation]:
        for part, runs in self.in_parts():
            yield from runs[max(self.done - part.start, 0) :]

    def in_parts(self) -> Iterator[tuple[range, Members]]:
        last = self.last
        for part in progress.counted([part for part in self._parts() if part.stop > self.done]):
            with computing():
                runs = self._runs(part, last)
            last = next((run for run in reversed(runs) if not _is_lost(run)), last)
            yield part, runs

    def _runs(self, part: range, last: Simulation | None) -> Members:
        trial, values = self.trial, {name: column[part] for name, column in self.values.items()}
        afresh = trial.from_histories([trial.first_history({})] * len(part), values)
        starts = afresh.copy()
        starts.go_on_from(
            last, trial.effort.first_part(starts) + trial.effort.keep, trial.effort.seed
        )
        runs = simulations(trial, starts)
        # Where the state that was carried along lies in no basin, the run begins at the start.
        is_lost = np.array(
            [_is_lost(g) or g.reason in ("unstable", "rounded") for g in runs.groups]
        )
        lost = np.flatnonzero(is_lost[runs.places[:, 0]])
        if len(lost := lost[lost >= (last is None)]):
            return runs.replaced(lost, simulations(trial, afresh.take(lost)))
        return runs


def _is_lost(run: Simulation | Alike) -> bool:
    return run.kind in ("diverged", "undefined", "left") or run.reason == "halted"

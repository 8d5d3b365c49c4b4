"""The runs of a system that has a `Simulator` of its own, one at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.base import Map, OnMap
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History, Simulator, Stretch
from continuation.simulation.motion.batch import (
    FLOOR,
    PERTURBATION,
    Batch,
    Cycles,
    Passage,
    Stop,
    orbit_point,
)
from continuation.support import progress
from continuation.support.arrays import Array, Parameters, read_only
from continuation.support.errors import ComputationError
from continuation.support.precision import TINY, VANISHED

# A transient goes by in parts of so many iterates, so that its progress can be shown.
_PART = 20_000
_LONGEST_SOLVED = 256
_MOST_MEASURED = 100_000


@dataclass(frozen=True)
class _Run:
    p: Mapping[str, float]
    simulator: Simulator
    history: History

    def advance(self, transient: int, keep: int) -> tuple[History, Stretch]:
        """The history after the transient, and the stretch that follows it."""
        before = self.history
        for done in progress.counted(range(0, transient, _PART)):
            dropped = self.simulator.advance(before, min(_PART, transient - done), 0)
            before = dropped.final
            if dropped.stop:
                return before, dropped
        return before, self.simulator.advance(before, 0, keep)


@dataclass(frozen=True)
class Simulated(Batch):
    map: Map
    numbers: Array
    runs: Sequence[_Run]
    seed: int
    width: int = 4

    @classmethod
    def of(
        cls, map: Map, p: Sequence[Mapping[str, float]], histories: Sequence[History], seed: int
    ) -> Self:
        runs = [_Run(own, map.simulator(own), h) for own, h in zip(p, histories, strict=True)]
        return cls(map, np.arange(len(runs)), runs, seed)

    def take(self, which: Array) -> Self:
        return replace(self, numbers=self.numbers[which], runs=[self.runs[k] for k in which])

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        numbers = np.concatenate([batch.numbers for batch in batches])
        return replace(batches[0], numbers=numbers, runs=[r for b in batches for r in b.runs])

    def parameters(self) -> list[Frozen[float]]:
        return [Frozen(run.p) for run in self.runs]

    def histories(self) -> list[History]:
        return [run.history for run in self.runs]

    def advance(self, transient: int, keep: int) -> Passage:
        befores, stretches = zip(
            *(run.advance(transient, keep) for run in progress.counted(self.runs)), strict=True
        )
        ends = [replace(run, history=s.final) for run, s in zip(self.runs, stretches, strict=True)]
        return _Stretches(replace(self, runs=ends), befores, stretches, keep)

    def in_turn(
        self, final: History, orbit: Point | None, transient: int, keep: int
    ) -> tuple[Self, Passage]:
        if orbit is not None:
            random = np.random.default_rng([self.seed, self.numbers[0]])
            simulator = self.map.simulator(orbit.parameters)
            final = simulator.near(OnMap(orbit.map, orbit.state), PERTURBATION, random)
        first = replace(self, numbers=self.numbers[:1], runs=[replace(self.runs[0], history=final)])
        return first, first.advance(transient, keep)


class _Stretches(Passage):
    end: Simulated

    def __init__(
        self, end: Simulated, befores: Sequence[History], stretches: Sequence[Stretch], keep: int
    ) -> None:
        self.end, self._befores, self._stretches = end, befores, stretches
        self.stops = [Stop(np.array([k]), s.stop) for k, s in enumerate(stretches) if s.stop]
        self.random = np.zeros(len(end), dtype=bool)
        clock = end.runs[0].simulator.clock
        self.names = [
            "the time between iterates" if name == clock else name for name in stretches[0].columns
        ]
        self.series = np.full((max(keep - 1, 0), len(self.names), len(end)), np.nan)
        for place, stretch in enumerate(stretches):
            if not stretch.stop:
                self.series[..., place] = _series(stretch, clock)
        # The sizes that it began with are not known, so a column is measured by the others.
        largest = np.abs(self.series).max(axis=(0, 1), initial=0.0)
        self.floors = np.tile(FLOOR * largest + TINY, (len(self.names), 1))

    def columns(self, which: Array) -> list[Frozen[Array]]:
        tables = (self._stretches[place].columns for place in which)
        return [Frozen({name: read_only(own) for name, own in table.items()}) for table in tables]

    def growth(self, which: Array, count: int) -> Array:
        length = min(len(self.series), _MOST_MEASURED)
        measured = {}
        for index, place in enumerate(progress.counted(which.tolist())):
            with suppress(ArithmeticError):
                simulator = self.end.runs[place].simulator
                measured[index] = simulator.growth(self._befores[place], length)[:, :count]
        length = min(map(len, measured.values()), default=length)
        count = max((own.shape[1] for own in measured.values()), default=1)
        growth = np.full((length, count, len(which)), np.nan)
        for index, own in measured.items():
            growth[:, : own.shape[1], index] = _without_floor(own[:length])
        return growth

    def cycles(self, periods: Array, count: int, closed: bool) -> Iterator[Cycles]:
        for place in np.flatnonzero((periods > 0) & (periods <= _LONGEST_SOLVED)).tolist():
            run = self.end.runs[place]
            try:
                orbit, iterates = run.simulator.cycle(run.history, periods.item(place))
                point = _point(orbit, run.p)
            except (ComputationError, ArithmeticError):
                continue
            rates = np.sort(np.log(np.abs(point.multipliers)))[::-1][:count] / iterates
            # A half-period map takes two steps to come round.
            least = int(iterates) if float(iterates).is_integer() else round(2 * iterates)
            yield Cycles(
                np.array([place]),
                least,
                (rates if len(rates) else np.array([-math.inf]))[:, None],
                np.array([point.unstable > 0]),
                partial(_same_point, point),
                partial(_one_period, run.simulator, orbit, least),
            )

    def signature(self, place: int) -> str:
        run = self.end.runs[place]
        return run.simulator.signature(run.history)


def _series(stretch: Stretch, clock: str) -> Array:
    columns = stretch.columns.items()
    return np.column_stack([np.diff(v) if name == clock else v[1:] for name, v in columns])


def _without_floor(logarithms: Array) -> Array:
    """Simulators add TINY to a length before taking its logarithm."""
    return np.where(logarithms < math.log(2 * TINY), -np.inf, logarithms)


def _same_point(point: Point, places: Array, p: Sequence[Mapping[str, float]]) -> list[Point]:
    return [point]


def _one_period(simulator: Simulator, orbit: OnMap, period: int) -> Array:
    history = simulator.near(orbit, 0.0, np.random.default_rng(0))
    return _series(simulator.advance(history, 0, period + 1), simulator.clock)[..., None]


def _point(orbit: OnMap, p: Parameters) -> Point:
    map, x = orbit
    sizes = np.asarray(map.sizes(x, p))
    local = map.linearize(x, p, (), np.where(sizes > VANISHED, sizes, 1.0))
    multipliers = local.multipliers()
    unstable = int(np.count_nonzero(local.growth(multipliers) > local.noise))
    return orbit_point(MapHandle(map), x, p, multipliers, unstable)

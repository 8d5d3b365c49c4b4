"""The runs of a system that has a `Simulator` of its own, one at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map, OnMap
from continuation.maps.iteration import PART
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History, Simulator, Stretch
from continuation.outcome import Reason, Simulation
from continuation.simulation.motion.runs import (
    MOST_SOLVED,
    PERTURBATION,
    FoundCycles,
    Runs,
    orbit_point,
)
from continuation.simulation.motion.subspaces import EQUAL, Subspace
from continuation.support import progress
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError
from continuation.support.precision import TINY, VANISHED

STOPS = {
    "rest": Reason.REST,
    "diverged": Reason.UNBOUNDED,
    "left": Reason.LEFT,
    "undefined": Reason.FAILED,
    "undecided": Reason.HALTED,
}


class Simulated(Runs):
    """Its variables are the columns of the simulator, with the clock's rises for the clock."""

    is_integrated = True

    def __init__(
        self,
        map: Map,
        p: Mapping[str, float],
        varied: Mapping[str, Array],
        histories: Sequence[History],
    ) -> None:
        #: Each run's `Simulator`, and its last `Stretch` without the rows.
        self.simulators, self.stretches = np.empty((2, len(histories)), dtype=object)
        for place, history in enumerate(histories):
            values = {name: column.item(place) for name, column in varied.items()}
            self.simulators[place] = map.simulator({**p, **values})
            self.stretches[place] = Stretch({}, history)
        names = list(self.simulators[0].advance(histories[0], 0, 0).columns)
        super().__init__(map, p, varied, np.zeros((len(names), len(histories))), names)
        self.error = max(EQUAL, map.error)  # events are located by root finding
        #: Each variable's greatest magnitude, in the window where that was least.
        self.peaks = np.full(self.x.shape, np.nan)

    def _stretch(self, place: int, transient: int, keep: int) -> Stretch:
        history = self.stretches[place].final
        stretch: Stretch = self.simulators[place].advance(history, transient, keep)
        self.stretches[place] = stretch._replace(columns={})
        self.stopped[place] = bool(stretch.stop)
        kept = len(next(iter(stretch.columns.values())))
        self.steps[place] += kept if stretch.stop else transient + kept
        return stretch

    def _going(self) -> Iterator[int]:
        return iter(progress.counted(np.flatnonzero(~self.stopped).tolist()))

    def advance(self, count: int) -> None:
        for done in progress.counted(range(0, count, 10 * PART)):
            for place in self._going():
                self._stretch(place, min(10 * PART, count - done), 0)

    def rows(self, count: int) -> Mapping[str, Array]:
        rows = {name: np.full((count, len(self)), np.nan) for name in self.variables}
        for place in self._going() if count else ():
            for name, column in self._stretch(place, 0, count).columns.items():
                rows[name][: len(column), place] = column
        return rows

    def series(self, count: int) -> Array:
        """The first of its points is two iterates on, since a history has no rows."""
        series = _series(self.rows(count + 2), self.simulators[0].clock)
        self.x = series[-1]
        # The sizes that it began with are not known, so a column is measured by the others.
        self.scales = np.fmax(self.scales, np.abs(series).max(axis=(0, 1)))
        return series

    def histories(self) -> list[History]:
        return [stretch.final for stretch in self.stretches]

    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        if last is not None:
            self.stretches[0] = Stretch({}, beside(self.map, last, seed))

    def traced(
        self, count: int, sizes: Array, vectors: int, subspace: Subspace | None
    ) -> tuple[Array, Array]:
        growth = np.full((count, vectors, len(self)), np.nan)
        for place in self._going():
            with suppress(ArithmeticError):
                found = self.simulators[place].growth(self.stretches[place].final, count)
                found = found[:count, :vectors]
                # Simulators add TINY to a length before taking its logarithm.
                found = np.where(found < math.log(2 * TINY), -np.inf, found)
                growth[: len(found), : found.shape[1], place] = found
        series = self.series(count)
        self.peaks = np.fmin(self.peaks, np.abs(series).max(axis=0))
        return series, growth

    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        for place in np.flatnonzero((periods > 0) & (periods <= MOST_SOLVED)).tolist():
            simulator: Simulator = self.simulators[place]
            try:
                orbit, iterates = simulator.cycle(self.stretches[place].final, periods.item(place))
                point = point_of(orbit, self.parameters_of_each()[place])
            except (ComputationError, ArithmeticError):
                continue
            rates = np.sort(np.log(np.abs(point.multipliers)))[::-1][:count] / iterates
            exponents = np.full((count, 1), np.nan)
            exponents[: len(rates) or 1, 0] = rates if len(rates) else -math.inf
            # A half-period map takes two steps to come round.
            is_half = orbit.map.symmetric or not float(iterates).is_integer()
            least = round(iterates * (1 + is_half))
            history = simulator.near(orbit, 0.0, np.random.default_rng(0))
            series = _series(simulator.advance(history, 0, least + 1).columns, simulator.clock)
            words = [str(point.observables.get("symbols", ""))]
            if len(series) == least:
                which, period, unknown = np.array([place]), np.array([least]), np.array([np.nan])
                made = partial(_same_point, point)
                yield FoundCycles(which, period, series[..., None], exponents, unknown, words, made)

    def keeps_growing(self, growing: Array, count: int) -> Array:
        """A history cannot be moved further out. A slow drift does not double its extremes."""
        return np.asarray((growing & (np.abs(self.extremes).max(axis=0) > 2 * self.peaks)).any(0))

    def stops(self) -> tuple[Array, Array]:
        reasons = np.array([STOPS[stretch.stop] for stretch in self.stretches])
        return reasons, np.zeros_like(reasons)

    def remark(self, place: int) -> str:
        stretch: Stretch = self.stretches[place]
        return (
            stretch.note if stretch.stop else str(self.simulators[place].signature(stretch.final))
        )


def beside(map: Map, last: Simulation, seed: int) -> History:
    """Where a run has ended; or if that is on an orbit, a little off it."""
    if not (orbit := last.point):
        return last.final
    start, random = OnMap(orbit.map, orbit.state), np.random.default_rng(seed)
    return map.simulator(orbit.parameters).near(start, PERTURBATION, random)


def _series(columns: Mapping[str, Array], clock: str) -> Array:
    values = [np.diff(v, axis=0) if name == clock else v[1:] for name, v in columns.items()]
    return np.stack(values, axis=1)


def _same_point(point: Point, places: Array, p: Sequence[Mapping[str, float]]) -> list[Point]:
    return [point]


def point_of(orbit: OnMap, p: Parameters) -> Point:
    map, x = orbit
    sizes = np.asarray(map.sizes(x, p))
    local = map.linearize(x, p, (), np.where(sizes > VANISHED, sizes, 1.0))
    multipliers = local.multipliers()
    unstable = int(np.count_nonzero(local.growth(multipliers) > local.noise))
    return orbit_point(MapHandle(map), x, p, multipliers, unstable)

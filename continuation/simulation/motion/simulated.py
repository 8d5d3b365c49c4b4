"""The runs of a system that has a `Simulator` of its own.

`Simulated` asks a simulator for one run at a time. The runs of a `CompiledSimulator` go on
together, as the `Lanes` of its loop.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import least_periods
from continuation.maps.formulas import SYMBOLS
from continuation.maps.iteration import PART
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History, Simulator, Stretch
from continuation.maps.transitions import CompiledSimulator, padded
from continuation.outcome import Reason, Simulation
from continuation.periodic.searching.shooting import solve_each
from continuation.simulation.motion.cycles import MOST_SOLVED, FoundCycles, orbit_point, spectra
from continuation.simulation.motion.runs import PERTURBATION, Runs, Wanted, groups
from continuation.simulation.motion.subspaces import EQUAL
from continuation.solver.newton import newton_each
from continuation.support import progress
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError
from continuation.support.names import respelt
from continuation.support.precision import HALF_DIGITS, TINY, VANISHED

_STOPS = {
    "rest": Reason.REST,
    "diverged": Reason.UNBOUNDED,
    "left": Reason.LEFT,
    "undefined": Reason.FAILED,
    "undecided": Reason.HALTED,
}


class _OfHistories(Runs):
    """Its variables are columns of the simulator, with the clock's rises for the clock."""

    is_integrated = True

    @abstractmethod
    def stretch(self, place: int) -> Stretch:
        """Where a run is, and why it has stopped, if it has."""

    @abstractmethod
    def restart(self, history: History) -> None: ...

    def histories(self) -> list[History]:
        return [self.stretch(place).final for place in range(len(self))]

    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        """From where a run has ended; or if that is on an orbit, from a little off it."""
        if last and (orbit := last.point):
            start, random = OnMap(orbit.map, orbit.state), np.random.default_rng(seed)
            self.restart(self.map.simulator(orbit.parameters).near(start, PERTURBATION, random))
        elif last:
            self.restart(last.final)

    def _orbit(self, place: int, period: int, p: Parameters) -> tuple[Point | None, float]:
        """The periodic orbit next to a run, if one is found, and its iterates per step."""
        with suppress(ComputationError, ArithmeticError):
            if period <= MOST_SOLVED:
                (map, x), iterates = self.map.simulator(p).cycle(self.stretch(place).final, period)
                sizes = np.asarray(map.sizes(x, p))
                local = map.linearize(x, p, (), np.where(sizes > VANISHED, sizes, 1.0))
                multipliers = local.multipliers()
                unstable = int(np.count_nonzero(local.growth(multipliers) > local.noise))
                return orbit_point(MapHandle(map), x, p, multipliers, unstable), iterates
        return None, 0


class Simulated(_OfHistories):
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

    def stretch(self, place: int) -> Stretch:
        return self.stretches[place]  # type: ignore[no-any-return]

    def restart(self, history: History) -> None:
        self.stretches[0] = Stretch({}, history)

    def rows(self, count: int, transient: int = 0) -> Mapping[str, Array]:
        rows = {name: np.full((count, len(self)), np.nan) for name in self.variables}
        for place in progress.counted(np.flatnonzero(~self.stopped).tolist()):
            stretch = self.simulators[place].advance(self.stretch(place).final, transient, count)
            self.stretches[place], self.stopped[place] = (
                stretch._replace(columns={}),
                stretch.stop != "",
            )
            for name, column in stretch.columns.items():
                rows[name][: len(column), place] = column
            self.steps[place] += len(column) + transient * (not stretch.stop)
        return rows

    def advance(self, count: int) -> None:
        for done in progress.counted(range(0, count, 10 * PART)):
            self.rows(0, min(10 * PART, count - done))

    def traced(self, count: int, wanted: Wanted) -> tuple[Array, Array]:
        """The first of its points is two iterates on, since a history has no rows."""
        growth = np.full((count, wanted.vectors, len(self)), np.nan)
        for place in np.flatnonzero(~self.stopped).tolist() if wanted.vectors else ():
            with suppress(ArithmeticError):
                found = self.simulators[place].growth(self.stretch(place).final, count)
                found = found[:count, : wanted.vectors]
                growth[: len(found), : found.shape[1], place] = found
        series = _series(self.rows(count + 2), self.simulators[0].clock)
        self.x, peaks = series[-1], np.abs(series).max(axis=0)
        # The sizes that it began with are not known, so a column is measured by the others.
        self.scales = np.fmax(self.scales, peaks.max(axis=0))
        self.peaks = np.fmin(self.peaks, peaks) if wanted.vectors else self.peaks
        # Simulators add TINY to a length before taking its logarithm.
        return series, np.where(growth < math.log(2 * TINY), -np.inf, growth)

    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        for place in np.flatnonzero(periods).tolist():
            simulator: Simulator = self.simulators[place]
            point, iterates = self._orbit(
                place, periods.item(place), self.parameters_of_each()[place]
            )
            if point is None:
                continue
            moduli = np.abs(point.multipliers) if len(point.multipliers) else np.zeros(1)
            exponents = padded(np.log(np.sort(moduli)[::-1]) / iterates, count)[:count, None]
            # A half-period map takes two steps to come round.
            least = round(iterates * (1 + (point.map.symmetric or iterates % 1 != 0)))
            history = simulator.near(OnMap(point.map, point.state), 0.0, np.random.default_rng(0))
            series = _series(simulator.advance(history, 0, least + 1).columns, simulator.clock)
            words, points = [str(point.observables.get("symbols", ""))], partial(_same_point, point)
            if len(series) == least:
                which, period = np.array([[place], [least]])
                yield FoundCycles(which, period, series[..., None], exponents, words, points)

    def keeps_growing(self, growing: Array, count: int) -> Array:
        """A history cannot be moved further out. A slow drift does not double its extremes."""
        has_doubled = (growing & (np.abs(self.extremes).max(axis=0) > 2 * self.peaks)).any(axis=0)
        return np.asarray(has_doubled & [not each.is_bounded for each in self.simulators])

    def shake(self, count: int, noise: Array, in_subspace: bool) -> bool:
        return False

    def stops(self) -> tuple[Array, Array]:
        reasons = np.array([_STOPS[stretch.stop] for stretch in self.stretches])
        return reasons, np.zeros_like(reasons)

    def remark(self, place: int) -> str:
        _, final, stop, note = self.stretch(place)
        return note if stop else str(self.simulators[place].signature(final))


def _series(columns: Mapping[str, Array], clock: str) -> Array:
    values = [np.diff(v, axis=0) if name == clock else v[1:] for name, v in columns.items()]
    return np.stack(values, axis=1)


def _same_point(point: Point, places: Array, p: Sequence[Mapping[str, float]]) -> list[Point]:
    return [point]


class Lanes(_OfHistories):
    """Its variables are the simulator's `row`, and those observed formulas that are `asked` for."""

    def __init__(
        self,
        simulator: CompiledSimulator,
        varied: Mapping[str, Array],
        histories: Sequence[History],
        asked: Sequence[str],
    ) -> None:
        self.simulator, step = simulator, simulator.transition(0)
        self.names = [*step.row, *step.observed]
        names = [*step.row, *(name for name in step.observed if respelt(name, asked))]
        x = np.zeros((len(names), len(histories)))
        super().__init__(simulator.map, simulator.p, varied, x, names)
        self.entries = simulator.packed(histories, self.parameters())
        self.error, self._judged = EQUAL, [self.names.index(name) for name in names]
        # If its entries have no room to grow into, their number tells.
        if len(simulator.transition(len(step.updates) + 1).units) == len(step.units):
            self.most_exponents = max(len(step.units) - 1, 1)

    def put(self, which: Array, part: Self) -> None:
        length = max(len(self.entries), len(part.entries))
        self.entries, part.entries = padded(self.entries, length), padded(part.entries, length)
        super().put(which, part)

    def stretch(self, place: int) -> Stretch:
        return self.simulator.unpacked(self.entries[:, place], self.parameters_of_each()[place])

    def restart(self, history: History) -> None:
        self.entries = self.simulator.packed([history], self.parameters())

    def _moved(self, count: int, vectors: int = 0) -> tuple[Array, Array]:
        """All the columns of the next iterates, and the growth."""
        rows = np.full((count, len(self.names), len(self)), np.nan)
        growth = np.full((count, vectors, len(self)), np.nan)
        if count and len(which := np.flatnonzero(~self.stopped)):
            part = self.take(which)
            passage = self.simulator.stretched(part.entries, part.parameters(), count, vectors)
            rows[..., which], growth[..., which] = passage.rows, passage.growth
            last = passage.rows[passage.steps - 1, :, np.arange(len(part))].T[self._judged]
            part.entries, part.x = passage.x, np.where(passage.steps > 0, last, part.x)
            part.steps, part.stopped = part.steps + passage.steps, passage.x[0] != 0
            self.put(which, part)
        return rows, growth

    def rows(self, count: int) -> Mapping[str, Array]:
        return self.simulator.columns(self._moved(count)[0])

    def traced(self, count: int, wanted: Wanted) -> tuple[Array, Array]:
        self.advance_some(np.flatnonzero(self.steps == 0), 1)  # a history has no row
        first, (rows, growth) = self.x.copy(), self._moved(count, wanted.vectors)
        step = self.simulator.transition(0)
        self.scales = self.entries[step.places([step.scales[name] for name in self.variables])]
        return np.concatenate([first[None], rows[:, self._judged]]), growth

    def _places(self, name: str) -> Array | list[int]:
        """Those of the entries that are multiplied with a column, if it is an entry."""
        step = self.simulator.transition(0)
        entries = [x for x, size in step.units.items() if size is step.scales[name]]
        return step.places(entries) if entries and name != self.simulator.clock else []

    def magnify(self, factors: Array) -> None:
        """Only a column that is an entry can be. As a history, the run then finds its mode anew."""
        for name, row in zip(self.variables, factors, strict=True):
            self.entries[places := self._places(name)] *= row
            self.stopped |= (row != 1) & (not len(places))
        self.entries = self.simulator.packed(self.histories(), self.parameters())
        self.x = self.x * factors

    def jolt(self, factors: Array) -> None:
        """A run stays where it is if that would take it across a surface, such as a wall."""
        before, movable = self.copy(), [len(self._places(name)) > 0 for name in self.variables]
        self.magnify(np.where(np.array(movable)[:, None], factors, 1.0))
        crossed = np.flatnonzero(~(self.simulator.distances(self.entries, before.entries) < np.inf))
        self.put(crossed, before.take(crossed))

    def stops(self) -> tuple[Array, Array]:
        _, firsts, places = np.unique(self.entries[0], return_index=True, return_inverse=True)
        reasons = np.array([_STOPS[self.stretch(k).stop] for k in firsts])[places]
        return reasons, np.zeros_like(reasons)

    def remark(self, place: int) -> str:
        return self.stretch(place).note

    # ---- Cycles

    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        # Cycles whose periods are within a factor of two are taken together.
        for which in groups(np.ceil(np.log2(2 * periods)), periods * len(self.entries)):
            runs, lengths = self.take(which), periods[which]
            if solve:
                runs._solve(lengths, closed[which])
            end, _, rows, *_ = self.simulator.run(runs.entries, runs.parameters(), lengths)
            closes = np.flatnonzero(self.simulator.distances(runs.entries, end) <= HALF_DIGITS)
            if len(closes):
                runs.entries, rows = end, rows[..., closes]
                yield runs.take(closes)._found(which[closes], lengths[closes], rows, count)

    def _solve(self, periods: Array, closed: Array) -> None:
        """Puts the runs on their cycles where Newton's method converges. It shoots a whole period
        at once, since other entries are in use at other points of a cycle.
        """
        simulator, step = self.simulator, self.simulator.transition(len(self.entries))
        self.entries = padded(self.entries, len(step.updates))
        start, sizes = self.entries[step.continuous], step.sizes(self.entries)

        def correction(shifts: Array, which: Array) -> Array:
            runs = self.take(which)
            runs.entries[step.continuous] += shifts.T * sizes[:, which]
            images, matrices = simulator.monodromy(runs.entries, runs.parameters(), periods[which])
            gaps = (images[step.continuous] - runs.entries[step.continuous]) / sizes[:, which]
            matrices[~(simulator.distances(runs.entries, images) < np.inf)] = np.nan
            used = matrices.shape[1]
            steps = solve_each(matrices - np.eye(used), np.nan_to_num(gaps.T[:, :used, None]))
            return padded(steps[..., 0].T, len(start), 0.0).T

        shifts, errors = newton_each(correction, np.zeros(start.T.shape), 1.0, tolerance=EQUAL)
        is_solved = np.isfinite(errors) & ~(closed & (np.abs(shifts).max(axis=1) > PERTURBATION))
        self.entries[step.continuous] = np.where(is_solved, start + shifts.T * sizes, start)

    def _found(self, which: Array, periods: Array, rows: Array, count: int) -> FoundCycles:
        """Of runs that are on cycles, whose least periods divide these, with one round's rows."""
        # Each is repeated up to the longest.
        rows = np.take_along_axis(rows, np.arange(len(rows))[:, None, None] % periods, axis=0)
        series, words = rows[:, self._judged], []
        tolerances = 10 * EQUAL * self.sizes(series).T
        for alike in groups(periods, periods):
            cycles = series[: periods[alike[0]], :, alike].transpose(2, 0, 1)
            periods[alike] = least_periods(cycles, tolerances[alike], np.array(self.turns))
        exponents = padded(spectra(self._factors(periods, count), periods, count)[0], count)
        exponents[np.arange(count)[:, None] >= self.simulator.dimensions(self.entries)] = np.nan
        if SYMBOLS in self.names:
            letters = rows[:, self.names.index(SYMBOLS)].T.tolist()
            words = [
                self.simulator.word(some[:k]) for some, k in zip(letters, periods, strict=True)
            ]

        def points(places: Array, parameters: Sequence[Parameters]) -> list[Point | None]:
            pairs = zip(places.tolist(), parameters, strict=True)
            return [self._orbit(place, periods.item(place), p)[0] for place, p in pairs]

        return FoundCycles(which, periods, series[: periods.max()], exponents, words, points)

    def _factors(self, periods: Array, count: int) -> Array:
        """The Jacobian matrix of each iterate. For the largest exponent, their product serves."""
        simulator, p, points = self.simulator, self.parameters(), [self.entries]
        if count == 1:
            return simulator.monodromy(self.entries, p, periods)[1][None]
        while len(points) < periods.max():
            points.append(simulator.run(points[-1], p, 1).x)
        x = np.hstack([padded(x, len(points[-1])) for x in points])
        matrices = simulator.monodromy(x, self.parameters(len(points)), np.ones_like(x[0], int))[1]
        return np.array(np.split(matrices, len(points)))

"""The runs of a `CompiledSimulator`, which go on together as the lanes of its loop."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

import numpy as np

from continuation.branch import Point
from continuation.maps.cycle import least_periods
from continuation.maps.formulas import SYMBOLS
from continuation.maps.iteration import PART
from continuation.maps.lyapunov import ranked
from continuation.maps.simulator import History, Stretch
from continuation.maps.transitions import CompiledSimulator, padded
from continuation.outcome import Reason, Simulation
from continuation.simulation.motion import simulated
from continuation.simulation.motion.runs import MOST_SOLVED, PERTURBATION, FoundCycles, Runs
from continuation.simulation.motion.subspaces import EQUAL, Subspace
from continuation.solver.newton import newton_each
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError
from continuation.support.names import respelt
from continuation.support.precision import HALF_DIGITS


class Lanes(Runs):
    """Its variables are the simulator's `row`, and those observed formulas that are `asked` for."""

    is_integrated = True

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

    @property
    def most_exponents(self) -> int:
        """If its entries have no room to grow into, their number tells."""
        step = self.simulator.transition(0)
        if len(self.simulator.transition(len(step.updates) + 1).units) > len(step.units):
            return super().most_exponents
        return max(len(step.units) - 1, 1)

    def put(self, which: Array, part: Self) -> None:
        length = max(len(self.entries), len(part.entries))
        self.entries, part.entries = padded(self.entries, length), padded(part.entries, length)
        super().put(which, part)

    # ---- Going on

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

    def advance(self, count: int) -> None:
        for done in progress.counted(range(0, count, PART)):
            self._moved(min(PART, count - done))

    def rows(self, count: int) -> Mapping[str, Array]:
        return self.simulator.columns(self._moved(count)[0])

    def series(self, count: int) -> Array:
        return self.traced(count, self.x, 0, None)[0]

    def traced(
        self, count: int, sizes: Array, vectors: int, subspace: Subspace | None
    ) -> tuple[Array, Array]:
        self.advance_some(np.flatnonzero(self.steps == 0), 1)  # a history has no row
        first, (rows, growth) = self.x.copy(), self._moved(count, vectors)
        series = np.concatenate([first[None], rows[:, self._judged]])
        step = self.simulator.transition(0)
        self.scales = self.entries[step.places([step.scales[name] for name in self.variables])]
        return series, growth

    def _stretch(self, place: int) -> Stretch:
        return self.simulator.unpacked(self.entries[:, place], self.parameters_of_each()[place])

    def histories(self) -> list[History]:
        return [self._stretch(place).final for place in range(len(self))]

    def go_on_from(self, last: Simulation | None, count: int, seed: int) -> None:
        if last is not None:
            history = simulated.beside(self.map, last, seed)
            self.entries = self.simulator.packed([history] * len(self), self.parameters())

    def magnify(self, factors: Array) -> None:
        """Only a column that is an entry can be. As a history, the run then finds its mode anew."""
        step = self.simulator.transition(0)
        for name, row in zip(self.variables, factors, strict=True):
            entries = [x for x, size in step.units.items() if size is step.scales[name]]
            if entries and name != self.simulator.clock:
                self.entries[step.places(entries)] *= row
            else:
                self.stopped |= row != 1
        self.entries = self.simulator.packed(self.histories(), self.parameters())
        self.x = self.x * factors

    def stops(self) -> tuple[Array, Array]:
        _, firsts, places = np.unique(self.entries[0], return_index=True, return_inverse=True)
        reasons = np.array([simulated.STOPS[self._stretch(k).stop] for k in firsts])[places]
        return reasons, np.zeros_like(reasons)

    def signatures(self) -> Array:
        """A run at rest is known by its discrete entries and the simulator's words."""
        step, rests = self.simulator.transition(0), self.stops()[0] == Reason.REST
        signatures = np.full(len(self), "", dtype=object)
        for place in np.flatnonzero(rests).tolist():
            discrete = self.entries[step.places(step.discrete), place] + 0.0
            signatures[place] = f"{discrete.tolist()} {self.remark(place)}"
        return signatures.astype(str)

    def remark(self, place: int) -> str:
        return self._stretch(place).note

    # ---- Cycles

    def _solve(self, periods: Array, closed: Array) -> None:
        """Puts the runs on their cycles where Newton's method converges."""
        step = self.simulator.transition(len(self.entries))
        self.entries = padded(self.entries, len(step.updates))
        start, sizes = self.entries[step.continuous].T, step.sizes(self.entries).T

        def correction(points: Array, which: Array) -> Array:
            runs = self.take(which)
            runs.entries[step.continuous] = points.T + 0 * start[which].T
            images, matrices = self.simulator.monodromy(
                runs.entries, runs.parameters(), periods[which]
            )
            residuals = np.nan_to_num((images[step.continuous].T - points) / sizes[which])
            matrices, used = matrices - np.eye(matrices.shape[1]), matrices.shape[1]
            is_sound = np.isfinite(
                self.simulator.distances(runs.entries, images) / np.linalg.det(matrices)
            )
            steps = np.where(is_sound[:, None], 0 * residuals, np.nan)
            solved = np.linalg.solve(matrices[is_sound], residuals[is_sound, :used, None])
            steps[is_sound, :used] = solved[..., 0]
            return np.asarray(steps * sizes[which])

        points, errors = newton_each(correction, np.nan_to_num(start), sizes, tolerance=EQUAL)
        moved = np.nanmax(np.abs(points - start) / sizes, axis=1)
        is_solved = np.isfinite(errors) & ~(closed & (moved > PERTURBATION))
        self.entries[step.continuous] = np.where(is_solved, points.T + 0 * start.T, start.T)

    def cycles(
        self, periods: Array, closed: Array, count: int, solve: bool
    ) -> Iterator[FoundCycles]:
        # Cycles whose periods are within a factor of two are taken together.
        keys = np.ceil(np.log2(periods))
        for key in np.unique(keys[periods > 0]).tolist():
            which = np.flatnonzero(keys == key)
            runs, lengths = self.take(which), periods[which]
            if solve:
                runs._solve(lengths, closed[which])
            end = self.simulator.run(runs.entries, runs.parameters(), lengths)
            closes = np.flatnonzero(self.simulator.distances(runs.entries, end.x) <= HALF_DIGITS)
            if len(closes):
                runs.entries = end.x
                yield runs.take(closes)._found(which[closes], lengths[closes], count)

    def _found(self, which: Array, periods: Array, count: int) -> FoundCycles:
        """Of runs that are on cycles, whose least periods divide these."""
        rows = self.copy()._moved(periods.max())[0]
        series, periods = rows[:, self._judged], periods.copy()
        tolerances = 10 * EQUAL * self.sizes(series).T
        for period in np.unique(periods).tolist():
            alike = np.flatnonzero(periods == period)
            cycles = series[:period, :, alike].transpose(2, 0, 1)
            periods[alike] = least_periods(cycles, tolerances[alike], np.array(self.turns))
        exponents = self._exponents(periods, count)
        words = []
        if SYMBOLS in self.names:
            letters = rows[:, self.names.index(SYMBOLS)].T.tolist()
            words = [
                self.simulator.word(some[:k]) for some, k in zip(letters, periods, strict=True)
            ]
        points, unknown = partial(self._points, periods), np.full(len(self), np.nan)
        return FoundCycles(
            which, periods, series[: periods.max()], exponents, unknown, words, points
        )

    def _exponents(self, periods: Array, count: int) -> Array:
        matrices = self.simulator.monodromy(self.entries, self.parameters(), periods)[1]
        is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        multipliers = np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0.0))
        logarithms = padded(ranked(np.log(np.abs(multipliers)).T), count)[:count]
        # A long cycle's small multipliers are lost in the rounding of its large ones.
        is_lost = (logarithms < logarithms[0] + np.log(HALF_DIGITS)) & (periods > 1)
        is_lost |= np.arange(count)[:, None] >= self.simulator.dimensions(self.entries)
        return np.where(is_finite & ~is_lost, logarithms / periods, np.nan)

    def _points(
        self, periods: Array, places: Array, parameters: Sequence[Mapping[str, float]]
    ) -> list[Point | None]:
        points: list[Point | None] = [None] * len(places)
        for k, (place, p) in enumerate(zip(places.tolist(), parameters, strict=True)):
            with suppress(ComputationError, ArithmeticError):
                if (period := periods.item(place)) <= MOST_SOLVED:
                    orbit, _ = self.map.simulator(p).cycle(self._stretch(place).final, period)
                    points[k] = simulated.point_of(orbit, p)
        return points

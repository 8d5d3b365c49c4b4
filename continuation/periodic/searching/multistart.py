"""The cycles of one least period in a box, by Newton's method from many random guesses.

With a parameter as one more unknown and the shortest correction (Gauss-Newton), the same iteration
reaches a branch however narrow its window of the parameter is.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Point
from continuation.maps.angles import nearest, periods
from continuation.maps.base import Map, OnMap
from continuation.maps.batch import Batch
from continuation.maps.cycle import least_periods, needs_cycle
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.linearization import Linearization
from continuation.maps.request import check_observables
from continuation.maps.sides import is_on_kink, most_unstable
from continuation.periodic.searching.box import Box
from continuation.periodic.searching.compiled import BatchNewton
from continuation.periodic.searching.guess import as_point, is_within_boundaries
from continuation.periodic.searching.lattice import spans_decades, values_across
from continuation.periodic.searching.shooting import correction, taken
from continuation.solver.newton import NoConvergence
from continuation.solver.tolerances import ACCURACY, NOISE_MARGIN
from continuation.support import progress
from continuation.support.arrays import NOTHING, Array, Number, Parameters, generic, largest, some
from continuation.support.errors import ComputationError
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, VANISHED
from continuation.support.registry import stored

# The guesses in a round: for a map that takes them all at once, and for one that does not.
_ROUND, _SLOW_ROUND = 256, 32
#: The most rounds of an ordinary search, and of a thorough one.
ROUNDS, _THOROUGH_ROUNDS = 4, 64
#: The values within a range at which a box is searched. Windows add at most as many again.
VALUES = 40
# A round's matrices hold at most this many numbers, which bounds its memory and its time.
_MOST_ENTRIES = 500_000
# An orbit that few guesses reached is a sign of others that none did.
_OFTEN = 3
# So many periods bring a guess near an attractor; but at most its square in iterates.
_TRANSIENT = 8

#: The value of each parameter.
Place = Mapping[str, float]


@stored
@dataclass(frozen=True, eq=False)
class Findings:
    orbits: tuple[Point, ...]
    guesses: int = 0
    #: It stopped at its limit, while orbits were still turning up.
    unfinished: bool = False
    #: It met solutions that are not isolated, and left them out.
    singular: bool = False
    #: After a proof was tried: why the box may hold other orbits, as a clause.
    doubt: str = ""


def find_orbits(map: Map, p: Place, box: Box, period: int) -> Findings:
    return Multistart(map, p, box, period).thoroughly(p)


class _Tally:
    """The distinct cycles among the solutions, and how many guesses reached each."""

    def __init__(self, search: Multistart, p: Place) -> None:
        self.map, self.box, self.p, self.count = search.batch.map, search.box, p, search.count
        self.cycles = np.empty((0, search.period, len(search.box.low)))
        self.errors, self.hits = NOTHING, NOTHING
        self.rounds, self.last_new, self.singular = 0, 0, False

    def add(self, cycles: Array, errors: Array) -> None:
        self.singular |= bool(np.isinf(errors).any())
        isolated, known = np.isfinite(errors), len(self.hits)
        cycles = np.vstack([self.cycles, cycles[isolated]])
        errors = np.append(self.errors, errors[isolated])
        firsts = self.box.first_copies(cycles, errors, self.map.repeats_after)
        hits = np.bincount(firsts, np.append(self.hits, np.ones(isolated.sum())), len(firsts))
        self.cycles, self.errors, self.hits = cycles[hits > 0], errors[hits > 0], hits[hits > 0]
        self.rounds += 1
        self.last_new = self.rounds if len(self.hits) > known else self.last_new

    def is_done(self, least: int) -> bool:
        return self.rounds >= max(2 * self.last_new, least) and bool((self.hits >= _OFTEN).all())

    def findings(self, unfinished: bool) -> Findings:
        orbits = [o for c in self.cycles for o in _orbit_through(self.map, self.p, c, self.box)]
        simple = [orbit for orbit in orbits if not some(np.abs(orbit.multipliers - 1) < ROUNDING)]
        simple.sort(key=lambda orbit: (orbit.unstable, orbit.state.tolist()))
        singular = self.singular or len(simple) < len(orbits)
        return Findings(tuple(simple), self.rounds * self.count, unfinished, singular)


def _orbit_through(map: Map, p: Place, cycle: Array, box: Box) -> Iterator[Point]:
    """The orbit, if the map itself has it: generated code and a wide box decide nothing."""
    (cycle,) = rightmost_first(cycle[None], box, map.repeats_after)
    try:
        orbit = map.cycle(list(cycle), p) if needs_cycle(map, len(cycle)) else OnMap(map, cycle[0])
        local = _confirmed(orbit, p, np.resize(box.widths, len(orbit.state)))
        x = local.x
        if orbit.map.shorter(x, p) or not is_within_boundaries(orbit.map, x, p, box.widths):
            return
        check_observables(orbit.map, x, p)
        multipliers = orbit.map.capabilities.listed(orbit.map, x, p, local, local.multipliers())
    except (ArithmeticError, ComputationError):
        return
    point = as_point(OnMap(orbit.map, x), p, box.widths)
    counts = [_unstable(multipliers)]
    with suppress(ArithmeticError):
        counts += _unstable_nearby(orbit.map, local)
    # On a kink, the multipliers are those of one side only.
    most = most_unstable(orbit.map, local) if is_on_kink(orbit.map, local) else 0
    is_sure, most = min(counts) == max(*counts, most), max(min(counts), most)
    yield replace(point, multipliers=multipliers, unstable=most, converged=is_sure)


def _confirmed(orbit: OnMap, p: Place, sizes: Array) -> Linearization:
    """Newton's corrections are also small next to a pole, or to a zero at which the map is 0/0."""
    with suppress(ArithmeticError):
        local, residual = _with_zeros(orbit.map, orbit.state, p, sizes)
        if not some(residual > NOISE_MARGIN * EPSILON * np.abs(local.x)):
            return local
    local, residual = _with_zeros(orbit.map, find_fixed_point(orbit.map, orbit.state, p), p, sizes)
    if some((residual > np.sqrt(local.error) * sizes)[: local.dimension]):
        raise NoConvergence
    return local


def _with_zeros(map: Map, x: Array, p: Place, sizes: Array) -> tuple[Linearization, Array]:
    """With its residual. A tiny value that does not hold to digits of its own stands for zero."""
    while True:
        local, values = map.linearize(x, p, (), sizes), np.abs(x)
        residual = np.abs(local.image - local.carried(x))
        is_zero = (values < VANISHED * sizes) | (residual > np.sqrt(local.error) * values)
        if not some(is_zero := is_zero & (x != 0) & (values < ROUNDING * sizes)):
            return local, residual
        x = np.where(is_zero, 0.0, x)


def _unstable(multipliers: Array) -> int:
    return int((np.abs(multipliers) > 1 + HALF_DIGITS).sum())


def _unstable_nearby(map: Map, local: Linearization) -> list[int]:
    """Next to a fold, rounding may move an orbit far. These are its counts on either side."""
    move = local.solve(1.0, NOISE_MARGIN * local.rounding * generic(len(local.x)))
    signs = (1, -1) if largest(move / local.sizes) > ACCURACY else ()
    moved = (map.linearize(local.x + sign * move, local.p, (), local.sizes) for sign in signs)
    return [_unstable(each.multipliers()) for each in moved]


def rightmost_first(cycles: Array, box: Box, stride: int) -> Array:
    """Each cycle from its point with the largest first variable, of those at step number 0."""
    cycles, period = box.turned(cycles), cycles.shape[1]
    order = stride * cycles[:, ::stride, 0].argmax(axis=1)[:, None] + np.arange(period)
    return np.take_along_axis(cycles, order[..., None] % period, axis=1)


class _OneSided(Batch):
    """One-sided differences serve a guess that is still far off, for half the calls."""

    def jacobians(
        self, states: Array, p: Parameters, sizes: Array, varied: Sequence[str] = (), n: Number = 0
    ) -> tuple[Array, Array]:
        images, turns = self.images(states, p, n), periods(self.map, states.shape[1])
        columns = []
        for unit, step in zip(np.eye(states.shape[1]), EPSILON ** (1 / 3) * sizes.T, strict=True):
            moved = self.images(states + step[:, None] * unit, p, n)
            columns.append((nearest(moved, images, turns) - images) / step[:, None])
        return images, np.stack(columns, axis=2)


def _steps_within(box: Box, batch: Batch, points: Array, p: Parameters) -> tuple[Array, Array]:
    found = correction(batch, points, p, box.widths[None])
    return box.shortened(points, found.steps), found.errors


class Multistart:
    """The guesses for several places in the parameters are iterated together."""

    def __init__(self, map: Map, p: Place, box: Box, period: int) -> None:
        self.batch, self.box, self.period = Batch(map, box.inside, p), box, period
        self.random, entries = np.random.default_rng(0), period * len(box.low) ** 2
        #: The guesses in a round, and the places that are worth taking together.
        self.count = min(
            _ROUND if self.batch.is_fast else _SLOW_ROUND, _MOST_ENTRIES // entries + 1
        )
        most = _MOST_ENTRIES // (self.count * entries * period) + 1
        self.together = most if self.batch.program else 1
        self._newton = BatchNewton(self.batch, partial(_steps_within, box), box.widths)

    def seeded(self, seed: int) -> Multistart:
        """One with other guesses, which shares this one's code."""
        other = copy(self)
        other.random = np.random.default_rng(seed)
        return other

    def thoroughly(self, p: Place) -> Findings:
        return self.seeded(0).at_each([p], ROUNDS, _THOROUGH_ROUNDS)[0]

    def at_each(
        self, places: Sequence[Place], least: int = 1, most: int = ROUNDS
    ) -> list[Findings]:
        """In so many rounds, until the later half of the guesses has added nothing."""
        waiting = tallies = [_Tally(self, p) for p in places]
        for _ in progress.counted(range(most)):
            p = self._for_each_guess([tally.p for tally in waiting])
            solved = self._solved(self._guesses(p, [tally.cycles for tally in waiting]), p)
            parts = (np.split(values, len(waiting)) for values in solved)
            for tally, *part in zip(waiting, *parts, strict=True):
                tally.add(*part)
            if not (waiting := [tally for tally in waiting if not tally.is_done(least)]):
                break
        return [tally.findings(tally in waiting) for tally in tallies]

    def windows(
        self, lines: Sequence[Place], name: str, values: Sequence[float]
    ) -> Iterator[Place]:
        """Further places along lines in one parameter, with cycles that `values` do not lead to.

        A line gets a round of guesses for each time that it is listed.
        """
        if not self.batch.program:
            return
        cycles, p = self._on_branches(lines, name, np.unique(values))
        hidden = self._are_hidden(cycles, p, name, np.unique(values))
        on_line = np.repeat([lines.index(line) for line in lines], self.count)
        for index in progress.counted(np.unique(on_line[hidden]).tolist()):
            rows, grid = np.flatnonzero(hidden & (on_line == index)), np.unique(values)
            for _ in range(VALUES):
                places = np.asarray(p[name])[rows]
                # The middle one is seldom at the edge of its window, where the cycles are singular.
                middle = float(np.sort(places)[len(rows) // 2])
                yield {**lines[index], name: middle}
                rows, grid = rows[places != middle], np.union1d(grid, [middle])
                rows = rows[self._are_hidden(cycles[rows], taken(p, rows), name, grid)]
                if not len(rows):
                    break

    def _for_each_guess(self, places: Sequence[Place]) -> Parameters:
        columns = {name: [p[name] for p in places] for name in places[0]}
        return {
            k: np.repeat(v, self.count) if len(set(v)) > 1 else v[0] for k, v in columns.items()
        }

    def _solved(self, guesses: Array, p: Parameters) -> tuple[Array, Array]:
        """The cycles and generous bounds on their errors; NaN also for one of a shorter period."""
        box, stride = self.box, self.batch.map.repeats_after
        if self.batch.exact:
            cycles, errors = self._newton(guesses, p)
        else:  # roughly from all the guesses, and then well from each different solution
            rough = _OneSided(self.batch.map, box.inside, p)
            cycles, errors = BatchNewton(rough, partial(_steps_within, box), box.widths)(guesses, p)
            solved = np.flatnonzero(~np.isnan(errors))
            copies = box.first_copies(cycles[solved], np.full(len(solved), HALF_DIGITS), stride)
            firsts, which = np.unique(copies, return_inverse=True)
            again = self._newton(cycles[solved[firsts]], p)
            cycles[solved], errors[solved] = (values[which] for values in again)
        margins = NOISE_MARGIN * (errors + ROUNDING)
        tolerance = np.where(np.isinf(margins), HALF_DIGITS**0.5, margins)[:, None] * box.widths
        margins[least_periods(cycles, tolerance, box.periods, stride) < self.period] = np.nan
        return cycles, margins

    def _guesses(self, p: Parameters, known: Sequence[Array]) -> Array:
        """A round for each list of `known` cycles. Each kind reaches some that others seldom do."""
        box, period, random = self.box, self.period, self.random
        guesses = box.scattered((len(known) * self.count, period), random)
        line, number = np.divmod(np.arange(len(guesses)), self.count)
        small, followed, varied = (np.flatnonzero(number % 4 == kind) for kind in range(3))
        # A box from zero often holds orbits of very different sizes.
        nearest_zero = box.clipped(np.zeros(len(box.low)))
        shrinking = HALF_DIGITS ** random.random((len(small), 1, len(box.low)))
        guesses[small] = nearest_zero + (guesses[small] - nearest_zero) * shrinking
        if not self.batch.map.constraints:
            guesses[followed] = self._stretches(guesses[followed, 0], taken(p, followed))
        # Cycles come in families that differ in only a few points.
        for index, cycles in enumerate(known if period > 1 else ()):
            if len(cycles):
                rows = varied[line[varied] == index]
                lengths = random.integers(1, period // 2 + 1, (len(rows), 1))
                places = (np.arange(period) - random.integers(period, size=lengths.shape)) % period
                is_kept = (places >= lengths)[..., None]
                guesses[rows] = np.where(is_kept, random.choice(cycles, len(rows)), guesses[rows])
        return guesses

    def _stretches(self, states: Array, p: Parameters) -> Array:
        """Stretches of true orbits after a transient. One that leaves the box begins again."""
        box, period, run = self.box, self.period, []
        for step in range(period * (1 + min(_TRANSIENT, _TRANSIENT**2 // period))):
            run.append(states)
            states = box.turned(self.batch.images(states, p, step))
            left = ~((box.low <= states) & (states <= box.high)).all(axis=1)
            states[left] = box.scattered((int(left.sum()),), self.random)
        return np.stack(run[-period:], axis=1)

    def _on_branches(
        self, lines: Sequence[Place], name: str, grid: Array
    ) -> tuple[Array, Parameters]:
        """Isolated cycles, or NaN, each at a value of one parameter within the grid's span."""
        box, p, (low, high) = self.box, self._for_each_guess(lines), grid[[0, -1]].tolist()

        def steps(batch: Batch, unknowns: Array, p: Parameters) -> tuple[Array, Array]:
            """The parameter is measured by its share of the span."""
            cycles, share = unknowns[..., :-1], unknowns[:, :1, -1:]
            value = values_across(low, high, share)
            unit = value * np.log(high / low) if spans_decades(low, high) else high - low
            sizes = np.append(box.widths, high - low)[None]
            found = correction(batch, cycles, {**p, name: value.ravel()}, sizes, 0, (name,))
            step, tangent = found.steps, found.tangents[..., 0] * unit
            slope, length = (
                (v * tangent / box.widths**2).sum((1, 2), keepdims=True) for v in (step, tangent)
            )
            along = share - np.minimum(np.maximum(share + slope / (1 + length), 0.0), 1.0)
            changes = box.shortened(cycles, step + along * tangent)
            return np.concatenate(
                [changes, along.repeat(self.period, axis=1)], axis=2
            ), found.errors

        # The stretches of orbits are taken all along each line, and so meet its narrow windows.
        first = (np.arange(self.count) + self.random.random((len(lines), self.count))) / self.count
        p = {**p, name: values_across(low, high, first.ravel())}
        guesses = np.pad(self._guesses(p, [NOTHING] * len(lines)), ((0, 0), (0, 0), (0, 1)))
        guesses[..., -1] = first.reshape(-1, 1)
        ends, errors = BatchNewton(self.batch, steps, np.append(box.widths, 1.0), HALF_DIGITS)(
            guesses, p
        )
        p = {**p, name: values_across(low, high, ends[:, 0, -1])}
        ends[np.isnan(errors)] = np.nan
        cycles, margins = self._solved(ends[..., :-1], p)
        cycles[~(margins < HALF_DIGITS)] = np.nan  # at a double root, only half are right
        return cycles, p

    def _are_hidden(self, cycles: Array, p: Parameters, name: str, grid: Array) -> Array:
        """Which cycles do not come back from a trip to the grid's value on either side."""
        hidden: Any = np.isfinite(cycles).all(axis=(1, 2))
        above = np.searchsorted(grid, p[name]).clip(1, len(grid) - 1)
        is_low = 2 * p[name] < grid[above - 1] + grid[above]
        for neighbours in (grid[above - is_low], grid[above - ~is_low]):  # the nearer one first
            here = taken(p, hidden)
            there, margins = self._solved(cycles[hidden], {**here, name: neighbours[hidden]})
            there[np.isnan(margins)] = np.nan
            back, margins = self._solved(there, here)
            gaps = np.abs(self.box.difference(back, cycles[hidden]) / self.box.widths)
            hidden[hidden] = ~(gaps.max(axis=(1, 2), initial=0.0) <= margins)
        return np.asarray(hidden)

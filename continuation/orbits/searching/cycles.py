"""All the cycles of one least period in a box, at one set of parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import needs_cycle
from continuation.maps.probing.fixed_point import find_fixed_point
from continuation.maps.request import check_observables
from continuation.orbits.searching.box import Box
from continuation.orbits.searching.guess import as_point
from continuation.orbits.searching.shooting import SAME, Shooting
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError
from continuation.support.registry import stored

# The guesses in a round, and the most rounds: with generated code, and for a map called one by one.
_ROUND, _SLOW_ROUND = 256, 32
_MOST_ROUNDS = 4
# The search goes on for this many times longer where it is asked to be thorough.
_THOROUGH = 16
# A round's matrices hold at most this many numbers, which bounds its memory and its time.
_MOST_ENTRIES = 2_000_000
# An orbit that few guesses reached is a sign of others that none did.
_OFTEN = 3
# So many periods bring a guess near an attractor; but at most so many iterates, with generated
# code and without.
_TRANSIENT, _MOST, _SLOW_MOST = 12, 400, 40
# A box from zero often holds orbits of very different sizes, so some guesses span these decades.
_DECADES = 4


@stored
@dataclass(frozen=True, eq=False)
class Findings:
    orbits: tuple[Point, ...]
    guesses: int
    #: It stopped at its limit, while orbits were still turning up.
    unfinished: bool
    #: It met solutions that are not isolated, and left them out.
    singular: bool


def find_orbits(
    map: Map, p: Mapping[str, float], box: Box, period: int, seed: int, thorough: bool
) -> Findings:
    """Guesses are tried in rounds, until the later half of them has added nothing."""
    shooting, random = Shooting(map, p, box), np.random.default_rng(seed)
    size = guesses_in_a_round(shooting, period)
    tally = _Tally(shooting, period)
    rounds, last_new, finished = 0, 0, False
    for rounds in progress.counted(range(1, _MOST_ROUNDS * (_THOROUGH if thorough else 1) + 1)):
        known = len(tally.hits)
        tally.add(shooting.solve(mixed_guesses(shooting, size, period, tally.cycles, random)))
        last_new = rounds if len(tally.hits) > known else last_new
        least = _MOST_ROUNDS if thorough else 1
        if finished := rounds >= max(2 * last_new, least) and not tally.has_rare:
            break
    orbits = [orbit for cycle in tally.cycles for orbit in _confirmed(map, p, cycle, box)]
    orbits.sort(key=lambda orbit: (orbit.unstable, orbit.state.tolist()))
    return Findings(tuple(orbits), rounds * size, not finished, tally.singular)


def guesses_in_a_round(shooting: Shooting, period: int) -> int:
    size = _ROUND if shooting.is_fast else _SLOW_ROUND
    return max(min(size, _MOST_ENTRIES // (period * len(shooting.box.low)) ** 2), 4)


def mixed_guesses(
    shooting: Shooting, count: int, period: int, known: Array, random: np.random.Generator
) -> Array:
    """Each kind of guess reaches cycles that the others seldom do."""
    box, quarter = shooting.box, count // 4
    guesses = box.scattered((count, period), random)
    small, followed, varied = (guesses[k * quarter : (k + 1) * quarter] for k in range(3))
    nearest_zero = box.clipped(np.zeros(len(box.low)))
    shrinking = 10 ** -random.uniform(0, _DECADES, (quarter, 1, len(box.low)))
    small[::2] = (nearest_zero + (small - nearest_zero) * shrinking)[::2]
    if not shooting.map.constraints:
        followed[:] = _stretches(shooting, followed[:, 0], period, random)
    if len(known) and period > 1:
        # Cycles come in families that differ in only a few points.
        others = known[random.integers(len(known), size=quarter)]
        lengths = random.integers(1, period // 2 + 1, (quarter, 1))
        places = (np.arange(period) - random.integers(period, size=(quarter, 1))) % period
        varied[:] = np.where((places < lengths)[..., None], varied, others)
    return guesses


def _stretches(
    shooting: Shooting, states: Array, period: int, random: np.random.Generator
) -> Array:
    """Stretches of true orbits after a transient. One that leaves the box begins again."""
    box, run = shooting.box, []
    transient = period * min(_TRANSIENT, (_MOST if shooting.is_fast else _SLOW_MOST) // period)
    for step in range(transient + period):
        run.append(states)
        states = np.array(shooting.images(states, step))
        left = ~((box.low <= states) & (states <= box.high) | (box.periods > 0)).all(axis=1)
        if left.any():
            states[left] = box.scattered((int(left.sum()),), random)
    return np.stack(run[transient:], axis=1)


class _Tally:
    """The distinct cycles among the solutions, and how many guesses reached each."""

    def __init__(self, shooting: Shooting, period: int) -> None:
        self._shooting = shooting
        self.cycles = np.empty((0, period, len(shooting.box.low)))
        self.hits = np.empty(0, dtype=int)
        self._keys = np.empty(0)
        self.singular = False
        #: The numbers of points by which a cycle can be shifted and stay a cycle.
        self._shifts = range(0, period, shooting.map.repeats_after)

    @property
    def has_rare(self) -> bool:
        return bool((self.hits < _OFTEN).any())

    def add(self, solutions: Array) -> None:
        solutions = solutions[~self._shooting.is_shorter(solutions)]
        if not len(solutions):
            return
        isolated = self._shooting.is_isolated(solutions)
        self.singular |= not isolated.all()
        solutions = solutions[isolated]
        keys = self._key(solutions)
        while len(solutions):
            phases = np.array([np.roll(solutions[0], -shift, axis=0) for shift in self._shifts])
            copies = self._copies(phases, keys[0], solutions, keys)
            known = self._copies(phases, keys[0], self.cycles, self._keys)
            self.hits[known] += copies.sum()
            if not known.any():
                self.cycles = np.concatenate([self.cycles, phases[None, phases[:, 0, 0].argmax()]])
                self.hits = np.append(self.hits, copies.sum())
                self._keys = np.append(self._keys, keys[0])
            solutions, keys = solutions[~copies], keys[~copies]

    def _key(self, cycles: Array) -> Array:
        """A number that is the same at every phase and turn, and moves less than the points do."""
        box = self._shooting.box
        units = np.where(box.periods > 0, box.periods / (2 * np.pi), box.widths)
        waves = np.sin((cycles - box.inside) / units) * units / box.widths
        return np.asarray(waves.mean(axis=(1, 2)))

    def _copies(self, phases: Array, key: float, cycles: Array, keys: Array) -> Array:
        """Which cycles are this one. Their keys spare most of them the full comparison."""
        copies = np.abs(keys - key) <= SAME
        copies[copies] = self._shooting.same(cycles[copies, None], phases).any(axis=1)
        return np.asarray(copies)


def _confirmed(map: Map, p: Mapping[str, float], cycle: Array, box: Box) -> Iterator[Point]:
    """The orbit, if the map itself has it: generated code and a wide box decide nothing."""
    try:
        orbit = map.cycle(list(cycle), p) if needs_cycle(map, len(cycle)) else OnMap(map, cycle[0])
        x = find_fixed_point(orbit.map, orbit.state, p)
        if orbit.map.shorter(x, p) or min(orbit.map.boundaries(x, p).values(), default=0) < 0:
            return
        check_observables(orbit.map, x, p)
        sizes = np.resize(box.widths, len(x))
        multipliers = orbit.map.linearize(x, p, (), sizes).multipliers()
    except (ArithmeticError, ComputationError):
        return
    yield replace(
        as_point(OnMap(orbit.map, x), p, box.widths), unstable=int((abs(multipliers) > 1).sum())
    )

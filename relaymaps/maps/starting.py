"""A relay map that finds its own first orbit, or else says what the loop does instead.

Newton's method is started from three kinds of guess, in this order: a short simulation, which finds
a stable orbit; the orbits that Tsypkin's method gives for the relay without bias or dead zone; and
random times for the crossings. A solution counts only if its events come in their order.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from operator import itemgetter

import numpy as np

from continuation import ComputationError, InputError
from continuation.plugin import (
    HALF_DIGITS,
    TINY,
    Array,
    History,
    OnMap,
    Parameters,
    Simulator,
    counted,
    find_fixed_point,
    newton,
)
from relaymaps.events.event_map import OnEventMap
from relaymaps.maps import tsypkin
from relaymaps.maps.relay_map import RelayMap
from relaymaps.maps.relay_simulator import RelaySimulator
from relaymaps.plants.limits import FAINT, FAINTEST
from relaymaps.plants.motion import history_of
from relaymaps.plants.symbols import Pattern, parse

# So many random guesses are tried, each the best of so many, for so many of Newton's steps.
_TRIED, _DRAWN, _STEPS = 60, 8, 15
# So many iterates bring a run near enough to a stable orbit for Newton's method.
_SETTLING = 20
# An unstable plant is kicked for no more e-folds, or the relay could not bring it back.
_KICK_GROWTH = 0.1
# A message names the orbits with nu up to this, and the attractors with up to so many swings.
_NAMED = 4


RelayGuess = OnEventMap[RelayMap]


class LoopMap(RelayMap):
    sigma: int

    def check(self, p: Parameters) -> None:
        if len(set(self.pattern.lags)) > 1:  # even spacing fits all the others
            tsypkin.central_timing(self.pattern)

    def start(self, p: Parameters) -> Array | OnMap:
        with np.errstate(all="ignore"):
            if found := _best_orbit(self, p):
                return found.state if found.map.pattern == self.pattern else OnMap(*found)
            values = ", ".join(f"{name} = {value:g}" for name, value in p.items())
            raise ComputationError(
                f"No orbit {self._wanted()} was found{f' at {values}' if values else ''}. "
                f"The loop may not oscillate in this way. {self._instead(p)}"
            )

    def _wanted(self) -> str:
        return f"{self.pattern.label} for sigma = {self.sigma:+d}"

    def _instead(self, p: Parameters) -> str:
        """Sentences that name the orbits that there are, or say what becomes of a run."""
        runs = [list(_attractors(self, p, history, _NAMED)) for history in kicks(self, p)]
        values: dict[str, set[int]] = {}
        for map, _ in filter(None, [*_neighbours(self, p), *(f for run in runs for f in run)]):
            values.setdefault(" ".join(map.pattern.symbols), set()).add(map.pattern.nu)
        named = "; ".join(
            f'sequence "{symbols}" with nu = {", ".join(str(nu) for nu in sorted(nus))}'
            for symbols, nus in values.items()
        )
        stops = all(len(run) < _NAMED for run in runs)
        settles = self.plant(p).decay * self.relay(p).delay > -math.log(FAINTEST)
        words = f"It cannot be found if {FAINT}. " * (settles and self.pattern.nu > 0)
        return (
            words
            + "After a kick from rest it comes to rest, or runs away. " * stops
            + (
                f"These have an orbit there: {named}."
                if named
                else "Try the other sign of feedback, or a simulation from another history."
            )
        )

    def simulator(self, p: Parameters) -> Simulator:
        return RelaySimulator(self, p, self)


def _neighbours(map: RelayMap, p: Parameters) -> Iterator[RelayGuess | None]:
    """The same sequence with a period more or fewer in the delay, and the simplest orbits."""
    pattern, relay = map.pattern, map.relay(p)
    has_zone, nearby = relay.dead_zone is not None, range(max(pattern.nu - 2, 0), pattern.nu + 3)
    simple = Pattern.simple(pattern.nu, has_zone)
    if not (map.accepts(simple) or map.accepts(simple.full_period)):
        for nu in (pattern.nu - 2, pattern.nu + 2):
            with suppress(InputError):
                other = parse(pattern.symbols, nu, pattern.symmetric, has_zone)
                yield _best_orbit(map.with_pattern(other), p)
    for nu in sorted({*range(_NAMED + 1), *nearby}) if relay.delay else [0]:
        simple = Pattern.simple(nu, has_zone)
        simplest = map.with_pattern(simple if relay.is_symmetric else simple.full_period)
        yield next(_simple_orbits(simplest, p), None)


def _best_orbit(map: RelayMap, p: Parameters) -> RelayGuess | None:
    """Of several simple orbits the slowest stable one, or else the least unstable."""
    pattern, others = map.pattern, []
    if not (map.relay(p).delay or map.accepts(pattern.retimed(np.ones(map.constraints), 0.0))):
        return None
    for found in _simple_orbits(map, p):
        largest, orbit = found.largest_multiplier(p), found.map.orbit(found.state, p)
        # If a switch falls on the crossing before it, the orbit is as much one of nu - 1, and any
        # other stable orbit comes first.
        is_shared = pattern.nu and orbit.anchor.ends < HALF_DIGITS * orbit.span
        if largest <= 1 and not is_shared:
            return found
        others.append((largest, found))
    if others:
        return min(others, key=itemgetter(0))[1]
    if map.constraints == 1:  # the scan has missed none
        return None
    return next(_solutions(map, p, _random_guesses(map, p)), None)


def _simple_orbits(map: RelayMap, p: Parameters) -> Iterator[RelayGuess]:
    """Those that swing once each way, the slowest first."""
    relay, pattern = map.relay(p), map.pattern
    simple = Pattern.simple(pattern.nu, relay.dead_zone is not None)
    simple = simple if pattern.symmetric else simple.full_period
    # Under a symmetric relay, an even guess cannot lead to an asymmetric orbit.
    if pattern.crossings != simple.crossings or (relay.is_symmetric and not pattern.symmetric):
        return
    # Each swing takes a half period, of which a dead zone is guessed to take a tenth.
    shares = np.resize([1.0] if relay.dead_zone is None else [0.9, 0.1], map.constraints)
    halves = sorted(tsypkin.half_periods(map.plant(p), relay, pattern.nu), reverse=True)
    guesses = [_timed(map, p, half * shares)[1] for half in halves]
    if map.constraints > 1:  # much bias, or a wide dead zone, takes the orbit far from those
        firsts = [other.orbit(x, p).segments[0] for other, x in guesses[:1]]
        histories = [history_of(relay, s.start, s.mode[0], s.pending[0], 0.0) for s in firsts]
        settled = (f for h in [*histories, *kicks(map, p)] for f in _attractors(map, p, h, 1))
        yield from islice((f for f in settled if f and map.accepts(f.map.pattern)), 1)
    yield from _solutions(map, p, guesses)


def _random_guesses(map: RelayMap, p: Parameters) -> Iterator[RelayGuess]:
    """The timings that give one order of events form a convex set. So a timing whose order the
    map does not accept is moved halfway to the centre of the map's, as often as it takes.
    """
    delay = map.relay(p).delay
    centre = delay * tsypkin.central_timing(map.pattern)

    def accepted(intervals: Array) -> tuple[float, RelayGuess]:
        while not map.accepts(map.pattern.retimed(intervals, delay)):
            intervals = (intervals + centre) / 2
        return _timed(map, p, intervals)

    drawn = tsypkin.random_intervals(map.plant(p), map.relay(p), map.pattern)
    for _ in counted(range(_TRIED)):
        yield min((accepted(next(drawn)) for _ in range(_DRAWN)), key=itemgetter(0))[1]


def _timed(map: RelayMap, p: Parameters, intervals: Array) -> tuple[float, RelayGuess]:
    """A guess and its residual, in the order of events that this timing gives if it may be."""
    pattern = map.pattern.retimed(intervals, map.relay(p).delay)
    if pattern != map.pattern and map.accepts(pattern):
        map = map.with_pattern(pattern)
    residual, x = tsypkin.completed(map.plant(p), map.relay(p), map.pattern, intervals)
    return residual, OnEventMap(map, x)


def _solutions(map: RelayMap, p: Parameters, guesses: Iterable[RelayGuess]) -> Iterator[RelayGuess]:
    """Where Newton's method gives times in another order, it is run again for that order."""
    for other, guess in guesses:
        tried = set()
        with suppress(ComputationError, ArithmeticError):
            while other.pattern not in tried:
                tried.add(other.pattern)
                x = _solved(other, guess, p)
                if other.is_true_orbit(x, p):
                    yield from [] if other.shorter(x, p) else [OnEventMap(other, x)]
                    break
                ends = [s.ends for s in other.orbit(x, p).segments if s.event.kind == "Z"]
                intervals = np.roll(np.diff(ends, prepend=0.0), other.pattern.section)
                if intervals.min() > 0 and ends[-1] * (map.pattern.nu + 2) > map.relay(p).delay:
                    other, guess = _timed(map, p, intervals)[1]


def _solved(map: RelayMap, guess: Array, p: Parameters) -> Array:
    """Most guesses lead nowhere. A bound on each step shows that sooner than damping does."""
    sizes = map.sizes(guess, p) + TINY

    def correction(x: Array) -> tuple[Array, None]:
        local = map.linearize(x, p, (), sizes)
        step = local.solve(1.0, local.carried(x) - local.image)
        return step / max(np.abs(step / sizes).max(), 1.0), None

    root = newton(
        correction, guess, sizes, tolerance=HALF_DIGITS, iterations=_STEPS, monotone=False
    )
    return find_fixed_point(map, root.x, p)


def kicks(map: RelayMap, p: Parameters) -> Iterator[History]:
    """The loop after either input has been held for a while, from rest."""
    plant, relay = map.plant(p), map.relay(p)
    time = min(max(plant.natural_times(relay)), _KICK_GROWTH / (plant.growth + TINY))
    for drive in relay.inputs:
        state = plant.flow([0.0] * plant.order, drive, time)
        yield {"state": state, "crossings": [], "relay": relay.state_at(state[0])}


def _attractors(
    map: RelayMap, p: Parameters, history: History, longest: int
) -> Iterator[RelayGuess | None]:
    """For each period up to `longest`, the orbit that a run has come next to, if there is one.

    They end early if the relay stops switching.
    """
    simulator = RelaySimulator(map, p, map)
    motion = simulator.motion(history)
    for period in range(1, longest + 1):
        with suppress(ComputationError, ArithmeticError):
            if len(list(islice((e for e in motion if motion.is_iterate), _SETTLING))) < _SETTLING:
                return
        found = simulator.true_orbit_near(motion, period)
        yield found[0] if found else None

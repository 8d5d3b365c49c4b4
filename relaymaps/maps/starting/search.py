"""Finding a first orbit with a given symbol sequence, stable or not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from continuation import ComputationError
from continuation.plugin import TINY, Array, History, Parameters, counted, find_fixed_point
from relaymaps.events.motion import Motion
from relaymaps.maps.relay_map import RelayMap
from relaymaps.maps.starting import guesses
from relaymaps.plants.motion import history_of
from relaymaps.plants.symbols import Pattern, periodic

# Shares of a period on the upper side, and of a swing within a dead zone; the best few are tried.
_DUTIES, _DEAD_SHARES = (0.5, 0.2, 0.8), (0.05, 0.3, 0.7)
_TIMINGS_TRIED = 3
# Of the random guesses. With twice the events each is dearer, and may also change its order.
_TRIED_WITH_DEAD_ZONE, _OTHER_ORDERS_TRIED = 20, 8
# How often the order of events is read again from the times that Newton's method gave.
_REORDERINGS = 3
# So many iterates bring a run near enough to a stable orbit for Newton's method.
_SETTLING = 20
# An unstable plant is kicked for no more e-folds, or the relay could not bring it back.
_KICK_GROWTH = 0.1


class Found(NamedTuple):
    map: RelayMap
    state: Array


def best_orbit(map: RelayMap, p: Parameters) -> Found | None:
    """Of several simple orbits the slowest stable one, or else the least unstable."""
    plant, relay, pattern = map.plant(p), map.relay(p), map.pattern
    if not relay.delay and not map.accepts(pattern := _undelayed(pattern)):
        return None
    with np.errstate(all="ignore"):
        unstable = []
        for found in simple_orbits(map, p):
            tried, x = found
            multipliers = tried.linearize(x, p, (), tried.sizes(x, p) + TINY).multipliers()
            if (largest := np.abs(multipliers).max(initial=0.0)) <= 1:
                return found
            unstable.append((largest, found))
        if unstable:
            return min(unstable, key=lambda pair: pair[0])[1]
        if map.constraints == 1:  # the scan has missed none
            return None
        tried = map.with_pattern(pattern)
        states = guesses.random_guesses(plant, relay, pattern)
        states = states if relay.dead_zone is None else states[:_TRIED_WITH_DEAD_ZONE]
        trials = (Found(tried, x) for x in counted(states))
        return _first_solved(map, chain(trials, _in_other_orders(map, p)), p)


def _in_other_orders(map: RelayMap, p: Parameters) -> Iterator[Found]:
    """The most promising random guesses among the other orders of events that the map accepts."""
    plant, relay, guessed = map.plant(p), map.relay(p), []
    for times, span in guesses.random_times(plant, relay, map.pattern):
        if (pattern := _order(map, relay.delay, times.tolist(), span)) != map.pattern:
            guessed.append(
                (*guesses.completed(plant, relay, pattern, times.tolist(), span), pattern)
            )
    for _, x, pattern in sorted(guessed, key=itemgetter(0))[:_OTHER_ORDERS_TRIED]:
        yield Found(map.with_pattern(pattern), x)


def _undelayed(pattern: Pattern) -> Pattern:
    return Pattern((0,) * len(pattern.lags), pattern.crossings, pattern.symmetric)


def simple_orbits(map: RelayMap, p: Parameters) -> Iterator[Found]:
    """Those that swing once each way, the slowest first.

    The guesses come from the orbits that the relay has without bias or dead zone.
    """
    plant, relay, pattern = map.plant(p), map.relay(p), map.pattern
    simple = Pattern.simple(pattern.nu, relay.dead_zone is not None)
    simple = simple if pattern.symmetric else simple.full_period
    # Under a symmetric relay, an even guess cannot lead to an asymmetric orbit.
    if pattern.crossings != simple.crossings or (relay.is_symmetric and not pattern.symmetric):
        return
    trials = [
        sorted((_timed(map, p, *timing) for timing in _timings(simple, half)), key=itemgetter(0))
        for half in sorted(guesses.half_periods(plant, relay, pattern.nu), reverse=True)
    ]
    starts = [[guess for _, guess in group[:_TIMINGS_TRIED]] for group in trials]
    if map.constraints > 1:  # much bias, or a wide dead zone, takes the orbit far from those
        firsts = [other.orbit(x, p).segments[0] for (other, x), *_ in starts[:1]]
        histories = [history_of(relay, s.start, s.mode[0], s.pending[0], 0.0) for s in firsts]
        yield from islice(_attracting(map, p, [*histories, *kicks(map, p)]), 1)
    yield from filter(None, (_first_solved(map, group, p) for group in starts))


def _attracting(map: RelayMap, p: Parameters, histories: Sequence[History]) -> Iterator[Found]:
    for history in histories:
        with suppress(ComputationError, ArithmeticError):
            motion = map.motion(p, history)
            motion.record(_SETTLING)
            found = settled_orbit(map, p, motion, 1)
            if map.accepts(found.map.pattern):
                yield found


def _timings(simple: Pattern, half: float) -> Iterator[tuple[list[float], float]]:
    """Crossing times, and the span, for a step of about this half period."""
    for duty in _DUTIES[:1] if simple.symmetric else _DUTIES:
        swings = (
            [(0.0, half)]
            if simple.symmetric
            else [(0.0, 2 * half * duty), (2 * half * duty, 2 * half)]
        )
        if not simple.crossings[0].edge:
            yield [begins for begins, _ in swings], swings[-1][1]
            continue
        for share in _DEAD_SHARES:
            yield [t for a, b in swings for t in (a, b - share * (b - a))], swings[-1][1]


def _timed(
    map: RelayMap, p: Parameters, times: Sequence[float], span: float
) -> tuple[float, Found]:
    """The misfit, and a guess, for these times of the map's crossings in an order it accepts."""
    pattern = _order(map, map.relay(p).delay, times, span)
    misfit, x = guesses.completed(map.plant(p), map.relay(p), pattern, times, span)
    return misfit, Found(map if pattern == map.pattern else map.with_pattern(pattern), x)


def _order(map: RelayMap, delay: float, times: Sequence[float], span: float) -> Pattern:
    """That which these times of the map's crossings give, if it accepts that; or else its own."""
    natural = map.pattern.retimed(times, span, delay)
    return natural if map.accepts(natural) else map.pattern


def _first_solved(map: RelayMap, trials: Iterable[Found], p: Parameters) -> Found | None:
    return next(filter(None, (_solved(map, trial, p) for trial in trials)), None)


def _solved(map: RelayMap, guess: Found, p: Parameters) -> Found | None:
    with suppress(ComputationError, ArithmeticError):
        for _ in range(_REORDERINGS):
            tried = guess.map
            x = find_fixed_point(tried, guess.state, p)
            if tried.is_true_orbit(x, p):
                return None if tried.shorter(x, p) else Found(tried, x)
            orbit = tried.orbit(x, p)
            time_of = periodic([s.ends for s in orbit.segments if s.event.kind == "Z"], orbit.span)
            times = [time_of(j - tried.pattern.section - 1) for j in range(tried.constraints + 1)]
            if not min(np.diff(times)) > 0 or orbit.span < orbit.relay.delay / (map.pattern.nu + 2):
                break
            _, guess = _timed(map, p, [time - times[0] for time in times[:-1]], orbit.span)
            if guess.map.pattern == tried.pattern:
                break
    return None


def kicks(map: RelayMap, p: Parameters) -> Iterator[History]:
    """The loop after either input has been held for a while, from rest."""
    plant, relay = map.plant(p), map.relay(p)
    time = min(max(plant.natural_times(relay)), _KICK_GROWTH / (plant.growth + TINY))
    for drive in relay.inputs:
        state = plant.flow([0.0] * plant.order, drive, time)
        yield {"state": state, "crossings": [], "relay": relay.state_at(state[0])}


def settled_orbit(map: RelayMap, p: Parameters, motion: Motion, period: int) -> Found:
    """Raises ComputationError unless a run comes next to a true orbit of so many iterates."""
    (other, x), _ = map.orbit_near(motion, period, p)
    assert isinstance(other, RelayMap)
    if not other.is_true_orbit(x, p):
        raise ComputationError("the run has not settled")
    return Found(other, x)

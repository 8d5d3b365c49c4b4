"""A first orbit: from the guess, or else from a short simulation or from round numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps import angles, request
from continuation.maps.base import Map, OnMap, own_start
from continuation.maps.cycle import cycle_length, needs_cycle, orbit_of
from continuation.maps.derivatives import Undefined, evaluate
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.recipes import MapHandle
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.errors import ComputationError, InputError
from continuation.support.precision import HALF_DIGITS, ROUNDING, RUNAWAY, TINY

# Values that are given to every variable at once. The origin comes last: it is so often a fixed
# point, and so seldom the one that is meant.
_NATURAL = (0.5, 0.1, 1.0, -0.1, -1.0, 10.0, 0.0)
# The first so many of them also start a simulation, of this many iterates beside a few cycles.
_SIMULATED, _ITERATES = 4, 300
# Variables that start out equal stay so in a symmetric map. A simulation sets them this far apart.
_UNEVEN = 0.01
# Of a simulation, the states that come back closest to themselves are tried.
_RETURNS = 4


def first_orbit(
    map: Map, start: Array | None, p: Mapping[str, float], iterate: int
) -> tuple[Point, list[str]]:
    """With a remark on a guess that was not given. Raises ComputationError with what was tried."""
    if start is not None and (settled := map.start_from(start, p, iterate)):
        return _near(settled, p, 1), []
    if start is None and map.capabilities.has_start:
        return _near(own_start(map, p), p, iterate), []
    failure, reason = None, "There is no `start`"
    if start is not None:
        request.check_real(map, start, p)
        try:
            return _near(OnMap(map, start), p, iterate), []
        except ComputationError as error:
            failure, reason = error, f"No such orbit was found near `start` = {_shown(start)}"
    length = len(map.state) if start is None else len(start)
    for guess, words in _guesses(map, start, length, p, cycle_length(map, iterate)):
        progress.tick()
        with suppress(ComputationError, ArithmeticError):
            orbit = _near(guess, p, iterate)
            # How far a run had got on its way to zero says nothing of that variable's size.
            x = np.where(orbit.sizes > 0, 0.0, orbit.state)
            orbit = replace(orbit, state=x, sizes=np.zeros(len(x)))
            # From a wild guess the sizes may have grown so large that anything passes for zero.
            find_fixed_point(orbit.map, orbit.state, p)
            if is_within_boundaries(orbit.map, orbit.state, p, np.abs(guess.state)):
                found = _shown(orbit.state[:length])
                return orbit, [f"{reason}, so it starts at {found}, found from {words}."]
    advice = "A `box` of states in place of `start` is searched throughout."
    if failure is not None:
        raise ComputationError(f"{failure} Other guesses were tried too. {advice}") from failure
    wanted = f"{iterate}-cycle" if iterate > 1 else "fixed point"
    raise ComputationError(
        f"No {wanted} was found from a few natural guesses and short simulations. "
        f"Give `start`, a guess for the state, or try other parameter values. {advice}"
    )


def _near(guess: OnMap, p: Mapping[str, float], iterate: int) -> Point:
    """A cycle of exactly this least period, near the guess."""
    count = cycle_length(guess.map, iterate)
    request.check_unknowns(len(guess.state), count)
    found = _solved_cycle(guess, p, count) if needs_cycle(guess.map, count) else _solved(guess, p)
    if shorter := found.map.shorter(found.state, p):
        wanted = f"a {count}-cycle" if count > 1 else "the orbit asked for"
        raise ComputationError(
            f"The point found has period {shorter[1]}, so it is not {wanted}. There may be none "
            "here; try another `start`, or take one from a simulation or a period doubling."
        )
    request.check_observables(*found, p)
    # An implicit map's cycle need not be made of copies of its state.
    return as_point(found, p, np.zeros(1) if guess.map.constraints else guess.state)


def _solved(guess: OnMap, p: Mapping[str, float]) -> OnMap:
    map, x = guess.map.capabilities.posed(*guess, p)
    return OnMap(map, find_fixed_point(map, x, p))


def _solved_cycle(guess: OnMap, p: Mapping[str, float], count: int) -> OnMap:
    map, x = guess
    try:
        points = [x] * count if map.constraints else orbit_of(map, x, p, count)
        return _solved(map.cycle(points, p), p)
    except (Undefined, ComputationError):
        # The guess's orbit may have run far away. Staying put is then the better guess.
        return _solved(map.cycle([x] * count, p), p)


def as_point(orbit: OnMap, p: Mapping[str, float], guess: Array) -> Point:
    """An orbit as a start for a branch. The guess tells the size of a variable that is zero."""
    map, x = orbit
    hint = np.abs(np.resize(guess, len(x)))
    sizes = np.where(np.abs(x) < HALF_DIGITS * hint, hint, 0.0)
    return Point(MapHandle(map), x, Frozen(p), Frozen(), np.empty(0), 0, sizes=sizes)


def is_within_boundaries(
    map: Map, x: Array, p: Mapping[str, float], sizes: Array, error: float = ROUNDING
) -> bool:
    """An orbit on an edge counts, to whichever side its error has put it."""
    margins = np.array(list(map.boundaries(x, p).values()))
    if (margins < 0).any():
        shifts = np.diag(error * (np.resize(sizes, len(x)) + np.abs(x)))
        moved = np.array([list(map.boundaries(x + shift, p).values()) for shift in shifts])
        margins = margins + np.abs(moved - margins).sum(axis=0)
    return not (margins < 0).any()


def _shown(x: Array) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in x[:6])}{', ...' if len(x) > 6 else ''}]"


def _guesses(
    map: Map, start: Array | None, length: int, p: Mapping[str, float], period: int
) -> Iterator[tuple[OnMap, str]]:
    if map.capabilities.has_start:
        with suppress(ComputationError, InputError):
            yield own_start(map, p), "the map's own start"
    naturals = [np.full(length, value) for value in _NATURAL]
    uneven = 1 + _UNEVEN * np.sin(np.arange(length))
    origins = [*(() if start is None else [start]), *(x * uneven for x in naturals[:_SIMULATED])]
    for origin in [] if map.constraints else origins:
        for x in _simulated(map, origin, p, period):
            yield OnMap(map, x), f"a short simulation from {_shown(origin)}"
    for x in naturals:
        yield OnMap(map, x), f"the guess {_shown(x)}"


def _simulated(map: Map, x: Array, p: Mapping[str, float], period: int) -> list[Array]:
    """States of a run that may lie near a cycle of this period."""
    run = [x]
    try:
        for step in range(_ITERATES + 2 * period):
            run.append(evaluate(map.at_step(step), run[-1], p))
            if len(run[-1]) != len(x) or np.abs(run[-1]).max() > RUNAWAY:
                return []
    except ArithmeticError:
        return []
    states = np.array(run)
    candidates = np.arange(0, len(run) - period, map.repeats_after)
    candidates = candidates[len(candidates) // 3 :]
    turns, sizes = angles.periods(map, len(x)), np.abs(states[candidates]).max(axis=0) + TINY

    def missed(lag: int) -> Array:
        returned = angles.nearest(states[candidates + lag], states[candidates], turns)
        return np.asarray((np.abs(returned - states[candidates]) / sizes).max(axis=1))

    # Next to a shorter orbit a state comes back too, but sooner.
    sooner = [missed(lag) for lag in range(1, period // 2 + 1) if period % lag == 0]
    closeness = missed(period) / (np.min(sooner, axis=0) + TINY if sooner else 1.0)
    returns = list(states[candidates[np.argsort(closeness, kind="stable")[:_RETURNS]]])
    # An attractor often surrounds the fixed point from which it was born.
    return [states[candidates].mean(axis=0), *returns] if period == 1 else returns

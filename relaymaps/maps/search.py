"""Finding a first orbit with a given symbol sequence, stable or not.

Once the times of the events are chosen, the plant's state follows from linear equations. So only
times are searched: along a line for the simplest orbits, and at seeded random otherwise.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from continuation import ComputationError, InputError
from continuation.plugin import Array, Parameters, find_fixed_point
from relaymaps.events.orbit import unknowns
from relaymaps.events.symbols import Pattern
from relaymaps.maps.event_map import EventMap

_RANDOM_TIMINGS, _TRIED = 600, 60


def find_orbit(map: EventMap, p: Parameters) -> Array:
    """Of several simple orbits the slowest stable one, or else the least unstable."""

    def rank(x: Array) -> tuple[float, float]:
        multipliers = map.linearize(x, p, (), map.sizes(x, p) + 1e-300).multipliers()
        return np.abs(multipliers).max(initial=1.0), -map.orbit(x, p).period

    with np.errstate(all="ignore"):
        if simple := list(_orbits_from(map, p, _evenly_spaced(map, p))):
            return min(simple, key=rank)
        for x in _orbits_from(map, p, _best_random(map, p)):
            return x
    where = ", ".join(f"{name} = {value:g}" for name, value in p.items())
    raise ComputationError(
        f"No orbit {map.pattern.label} was found for sigma = {map.sigma:+d}"
        f"{' at ' * bool(where)}{where}. The loop may not oscillate in this way: try another nu, "
        "the other sigma, or a simulation, from whose periodic orbit a branch can start."
    )


def _orbits_from(map: EventMap, p: Parameters, guesses: Iterator[Array]) -> Iterator[Array]:
    for guess in guesses:
        with suppress(ComputationError, ArithmeticError):
            x = find_fixed_point(map, guess, p)
            if map.is_true_orbit(x, p) and not map.shorter(x, p):
                yield x


def central_timing(pattern: Pattern) -> Array:
    """Times between events, in delays, that fit the pattern. Raises InputError if none do."""
    from scipy.optimize import linprog

    equations = pattern.delay_equations()
    rows, count = equations.shape
    solution = linprog(  # the shortest gap, as long as it can be
        -np.eye(count + 1)[-1],
        np.column_stack([-np.eye(count), np.ones(count)]),
        np.zeros(count),
        np.column_stack([equations, np.zeros(rows)]),
        np.ones(rows),
        bounds=(0, 1),
    )
    if not solution.success or solution.x[-1] < 1e-9:
        raise InputError(
            f"The sequence {pattern.label} is impossible: no timing of its events puts every "
            "switch exactly one delay after its crossing. Try another nu or another order."
        )
    return np.asarray(solution.x[:-1])


def _conditions(map: EventMap, p: Parameters, x: Array) -> Array:
    """The equations that are linear in the plant's state, as [matrix, constant]."""
    free = map.plant(p).order - 1
    rows = [*range(free), *range(-map.constraints, 0)]
    columns = []
    for unit in np.eye(free + 1, free):
        trial = np.concatenate([unit, x[free:]])
        try:
            columns.append(
                np.array(map(trial, p), dtype=float)[rows] - np.eye(len(rows), free) @ unit
            )
        except ArithmeticError:
            columns.append(np.full(len(rows), np.nan))
    matrix = np.array(columns).T
    matrix[:, :-1] -= matrix[:, -1:]
    return matrix


def _completed(map: EventMap, p: Parameters, x: Array) -> tuple[float, Array]:
    """How far the best state for the times in x is from an orbit, and x with that state."""
    conditions = _conditions(map, p, x)
    if not np.isfinite(conditions).all():
        return np.inf, x
    matrix, constant = conditions[:, :-1], conditions[:, -1]
    state = np.linalg.lstsq(matrix, -constant, rcond=None)[0]
    misfit = np.linalg.norm(matrix @ state + constant) / (np.linalg.norm(constant) + 1e-300)
    return float(misfit), np.concatenate([state, x[len(state) :]])


def _evenly_spaced(map: EventMap, p: Parameters) -> Iterator[Array]:
    """Guesses from the symmetric orbits with one crossing per half period."""
    plant, nu, count = map.plant(p), map.pattern.nu, map.constraints
    if map.pattern.lags != (nu,) * count or count > 2 or (count == 2 and plant.threshold == 0):
        return
    half = map.with_pattern(Pattern((nu,)))
    delay, rest = plant.delay, [0.0] * plant.order
    if nu:
        points = int(np.clip(20 * plant.fastest * delay / (nu * nu), 60, 400))
        waits = np.linspace(0, 1, points) ** 2 * delay / nu
    else:
        shortest, longest = min(delay, 1 / plant.fastest), max(delay, 1 / plant.slowest)
        decades = np.log10(longest / shortest) + 8
        waits = np.append(0.0, np.geomspace(1e-3 * shortest, 1e5 * longest, int(25 * decades)))

    def guess(owner: EventMap, wait: float) -> Array:
        interval = (delay + wait) / (nu + 1)
        times = [k * interval for k in range(owner.constraints)]
        return unknowns(owner.pattern, delay, times, interval * len(times), rest)

    before = np.nan
    for k, wait in enumerate(waits.tolist()):
        value = np.linalg.det(_conditions(half, p, guess(half, wait)))
        if before * value <= 0 and before != value:
            root = wait + (waits[k - 1] - wait) * value / (value - before)
            yield _completed(map, p, guess(map, root))[1]
        before = value
    # After a long decay the crossing follows the switch at once, to within rounding.
    yield _completed(map, p, guess(map, 0.0))[1]


def _best_random(map: EventMap, p: Parameters) -> Iterator[Array]:
    """A random walk through the timings that fit the pattern, the most promising first."""
    if map.constraints == 1:
        return
    from scipy.linalg import null_space

    plant, pattern = map.plant(p), map.pattern
    equations, gaps = pattern.delay_equations(), central_timing(pattern)
    unbounded = ~equations.any(axis=0)
    directions = null_space(np.concatenate([equations, np.eye(len(gaps))[unbounded]]))
    longest = 10 * max(1.0, 1 / (plant.slowest * plant.delay))
    is_crossing = np.array([event.kind == "Z" for event in pattern.events])
    random, guesses = np.random.default_rng(0), []
    for _ in range(_RANDOM_TIMINGS):
        if directions.size:
            direction = directions @ random.normal(size=directions.shape[1])
            reach = -gaps / direction
            gaps = gaps + direction * random.uniform(
                reach[direction > 1e-12].max(), reach[direction < -1e-12].min()
            )
        gaps[unbounded] = longest * 1e-4 ** random.uniform(size=unbounded.sum())
        ends = np.cumsum(gaps * plant.delay)[is_crossing]
        intervals = np.roll(np.diff(ends, prepend=0.0), pattern.nu)
        times = (np.cumsum(intervals) - intervals).tolist()
        x = unknowns(pattern, plant.delay, times, ends[-1], [0.0] * plant.order)
        misfit, x = _completed(map, p, x)
        if np.isfinite(misfit):
            guesses.append((misfit, x))
    guesses.sort(key=lambda guess: guess[0])
    yield from (x for _, x in guesses[: _TRIED // 2])
    yield from (x for _, x in guesses[_TRIED // 2 :: 2 * len(guesses) // _TRIED + 1])

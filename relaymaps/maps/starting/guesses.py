"""Guesses for an orbit, stable or not.

Once the times of the events are chosen, the plant's state follows from linear equations, as in
Tsypkin's method. So only times are searched: along a line for the simplest orbits, and otherwise
by a seeded hit-and-run walk through the polytope of timings that fit the sequence.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # which loads a part when it is first used
from scipy.linalg import null_space

from continuation import InputError
from continuation.plugin import HALF_DIGITS, ROUNDING, TINY, Array
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern, periodic
from relaymaps.plants.system import RelayOrbit, RelaySystem

# Waits for a slow orbit's crossing go from so far below the loop's time scales to so far above.
_BELOW, _ABOVE, _WAITS_PER_DECADE = 1e-3, 1e5, 25
# A fast orbit's wait is bounded by the delay: waits per radian of the fastest pole, and in all.
_WAITS_PER_RADIAN, _FEWEST_WAITS, _MOST_WAITS = 20, 60, 400
# Radians of the fastest pole: a few turns.
_LONG_WAIT = 20
# Times that leave a smaller share of the equations unsolved are an orbit's as they stand.
_FITS = 1e-6
_RANDOM_TIMINGS, _TRIED = 600, 60
# A random wait that no delay bounds is between these multiples of the longest time scale.
_RANDOM_WAITS = (1e-3, 10.0)


def _equations(
    plant: Plant, relay: Relay, pattern: Pattern, times: Sequence[float], span: float
) -> tuple[Array, Array]:
    """[matrix, constant] of the conditions on the section's state; and x with that state zero."""
    x = pattern.unknowns(relay.delay, periodic(times, span), [0.0] * plant.order)
    segments = RelayOrbit(RelaySystem(plant, relay), pattern, x.tolist()).segments
    carried, rows = np.eye(plant.order)[:, 1:], []
    for segment in segments:
        carried = plant.transition(segment.duration) @ carried
        if segment.event.kind == "Z":
            miss = segment.end[0] - relay.level(segment.event.crossing)
            rows.append([*carried[0], miss / plant.units[0]])
    equations = np.empty((plant.order - 1 + len(rows), plant.order))
    back = equations[: plant.order - 1]
    back[:, :-1] = carried[1:] + np.eye(len(back)) * (1 if pattern.symmetric else -1)
    back[:, -1] = segments[-1].end[1:] / plant.units[1:]
    equations[len(back) :] = rows
    return equations, x


def completed(
    plant: Plant, relay: Relay, pattern: Pattern, times: Sequence[float], span: float
) -> tuple[float, Array]:
    """How far the best state for one step's crossing times is from an orbit, and its unknowns."""
    equations, x = _equations(plant, relay, pattern, times, span)
    if not np.isfinite(equations).all():
        return math.inf, x
    matrix, constant = equations[:, :-1], equations[:, -1]
    state = np.linalg.lstsq(matrix, -constant, rcond=None)[0]
    misfit = np.linalg.norm(matrix @ state + constant) / (np.linalg.norm(constant) + TINY)
    x[: len(state)] = state * plant.units[1:]
    return float(misfit), x


def half_periods(plant: Plant, relay: Relay, nu: int) -> Iterator[float]:
    """Roughly, of the symmetric 4-symbol orbits that the relay has without bias or dead zone."""
    swing, delay, pattern = relay.half_swing, relay.delay, Pattern.simple(nu)
    centred = Relay((-swing, swing), delay, hysteresis=relay.hysteresis)
    spans = ((delay + _waits(plant, centred, nu)) / (nu + 1)).tolist()
    before = math.nan
    for k, span in enumerate(spans):
        value = np.linalg.det(_equations(plant, centred, pattern, [0.0], span)[0])
        if span and np.sign(before) * np.sign(value) <= 0 and before != value:
            root = span + (spans[k - 1] - span) * value / (value - before)
            if not _crosses_early(plant, centred, pattern, root):
                yield root
        before = value if span else math.nan
    # After a long decay the crossing follows the switch at once, to within rounding.
    if delay and completed(plant, centred, pattern, [0.0], spans[0])[0] < _FITS:
        yield spans[0]


def _crosses_early(plant: Plant, relay: Relay, pattern: Pattern, span: float) -> bool:
    """A plant that rings gives countless roots that skip crossings, and are dear to solve for."""
    x = completed(plant, relay, pattern, [0.0], span)[1]
    system = RelaySystem(plant, relay)
    start, mode, _, wait, *_ = RelayOrbit(system, pattern, x.tolist()).segments[-1]
    return wait * plant.fastest >= _LONG_WAIT and system.crosses(start, mode, wait / 2)


def _waits(plant: Plant, relay: Relay, nu: int) -> Array:
    """Times from a switch to the next crossing, from zero up."""
    if nu:
        count = _WAITS_PER_RADIAN * plant.fastest * relay.delay / (nu * nu)
        shares = np.linspace(0, 1, int(np.clip(count, _FEWEST_WAITS, _MOST_WAITS)))
        return np.asarray(shares**2 * relay.delay / nu)
    times = plant.natural_times(relay)
    low, high = _BELOW * min(times), min(_ABOVE * max(times), plant.longest_wait(relay, 1.0))
    return np.append(0.0, np.geomspace(low, high, int(_WAITS_PER_DECADE * math.log10(high / low))))


def central_timing(pattern: Pattern) -> Array:
    """Times between events, in delays, that fit the pattern. Raises InputError if none do."""
    equations = pattern.delay_equations()
    rows, count = equations.shape
    solution = scipy.optimize.linprog(  # the shortest gap, as long as it can be
        -np.eye(count + 1)[-1],
        np.column_stack([-np.eye(count), np.ones(count)]),
        np.zeros(count),
        np.column_stack([equations, np.zeros(rows)]),
        np.ones(rows),
        bounds=(0, 1),
    )
    if not solution.success or solution.x[-1] < HALF_DIGITS:
        raise InputError(
            f"The sequence {pattern.label} is impossible: no timing of its events puts every "
            "switch exactly one delay after its crossing. Try another nu or another order."
        )
    return np.asarray(solution.x[:-1])


def random_times(plant: Plant, relay: Relay, pattern: Pattern) -> Iterator[tuple[Array, float]]:
    """Crossing times, and a span, in whatever order they put the switches; nu is about right."""
    count, random = len(pattern.lags), np.random.default_rng(0)
    swings = 1 if pattern.symmetric else 2
    shortest = swings * relay.delay / (pattern.nu + 2)
    longest = _RANDOM_WAITS[1] * max(plant.natural_times(relay))
    if pattern.nu > 1:
        longest = swings * relay.delay / (pattern.nu - 1)
    for _ in range(_RANDOM_TIMINGS if relay.delay else 0):
        span = shortest * (longest / shortest) ** random.uniform()
        yield span * np.sort(np.append(0.0, random.uniform(size=count - 1))), span


def random_guesses(plant: Plant, relay: Relay, pattern: Pattern) -> list[Array]:
    """A random walk through the timings that fit the pattern, the most promising first."""
    equations, gaps = pattern.delay_equations(), central_timing(pattern)
    unbounded = ~equations.any(axis=0)
    directions = null_space(np.concatenate([equations, np.eye(len(gaps))[unbounded]]))
    shortest, longest = np.multiply(_RANDOM_WAITS, max(plant.natural_times(relay)))
    is_crossing = np.array([kind == "Z" for kind, _ in pattern.numbered])
    random, guesses = np.random.default_rng(0), []
    for _ in range(_RANDOM_TIMINGS):
        if directions.size:
            direction = directions @ random.normal(size=directions.shape[1])
            reach = -gaps / direction
            gaps = gaps + direction * random.uniform(
                reach[direction > ROUNDING].max(), reach[direction < -ROUNDING].min()
            )
        durations = gaps * relay.delay
        durations[unbounded] = longest * (shortest / longest) ** random.uniform(
            size=unbounded.sum()
        )
        ends = np.cumsum(durations)[is_crossing]
        intervals = np.roll(np.diff(ends, prepend=0.0), pattern.section)
        times = (np.cumsum(intervals) - intervals).tolist()
        misfit, x = completed(plant, relay, pattern, times, ends[-1])
        if math.isfinite(misfit):
            guesses.append((misfit, x))
    guesses.sort(key=lambda guess: guess[0])
    best, others = guesses[: _TRIED // 2], guesses[_TRIED // 2 :: 2 * len(guesses) // _TRIED + 1]
    return [x for _, x in best + others]

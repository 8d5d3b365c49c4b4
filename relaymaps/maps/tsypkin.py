"""Guesses for a periodic orbit, stable or not, by Tsypkin's method.

Once the times of the crossings are chosen, the input is known, and the plant's state z on the
section must solve linear equations: it returns after one step, and the output is on its level at
each crossing. They are written [M, c] (z, 1) = 0, and have a solution only at an orbit's times.
With one crossing in a step, the half period is a zero of det [M, c]. With more, times are drawn at
random and ranked by the least-squares residual.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy  # which loads a part when it is first used

from continuation import InputError
from continuation.plugin import HALF_DIGITS, TINY, Array
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern
from relaymaps.plants.system import RelayOrbit, RelaySystem

# The ratio of two neighbouring waits in the scan. Two orbits closer than that are next to a fold.
_SPACING = 1.1


def _equations(
    plant: Plant, relay: Relay, pattern: Pattern, intervals: Array
) -> tuple[Array, Array]:
    """[M, c], in the plant's units; and the map's unknowns with z = 0."""
    x = pattern.unknowns(relay.delay, intervals, plant.order)
    segments = RelayOrbit(RelaySystem(plant, relay), pattern, x.tolist()).segments
    carried, rows = np.eye(plant.order)[:, 1:], []
    for segment in segments:
        carried = plant.transition(segment.duration) @ carried
        if segment.event.kind == "Z":
            miss = segment.end[0] - relay.level(segment.event.crossing)
            rows.append([*carried[0], miss / plant.units[0]])
    back = carried[1:] + np.eye(plant.order - 1) * (1 if pattern.symmetric else -1)
    return np.vstack([np.column_stack([back, segments[-1].end[1:] / plant.units[1:]]), rows]), x


def completed(
    plant: Plant, relay: Relay, pattern: Pattern, intervals: Array
) -> tuple[float, Array]:
    """The relative residual for the intervals after a step's crossings, and the map's unknowns."""
    equations, x = _equations(plant, relay, pattern, intervals)
    if not np.isfinite(equations).all():
        return math.inf, x
    matrix, constant = equations[:, :-1], equations[:, -1]
    state = np.linalg.lstsq(matrix, -constant, rcond=None)[0]
    residual = np.linalg.norm(matrix @ state + constant) / (np.linalg.norm(constant) + TINY)
    x[: len(state)] = state * plant.units[1:]
    return float(residual), x


def half_periods(plant: Plant, relay: Relay, nu: int) -> Iterator[float]:
    """Roughly, of the symmetric 4-symbol orbits that the relay has without bias or dead zone."""
    swing, delay, pattern = relay.half_swing, relay.delay, Pattern.simple(nu)
    relay = Relay((-swing, swing), delay, hysteresis=relay.hysteresis)
    # The wait from a switch to the next crossing is scanned, far beyond the loop's time scales.
    times, beyond = plant.natural_times(relay), HALF_DIGITS**-0.5
    longest = min(delay / nu if nu else max(times) * beyond, plant.longest_wait)
    count = math.ceil(math.log(longest / min(*times, longest) * beyond, _SPACING))
    spans = (delay + np.append(0.0, longest / _SPACING ** np.arange(count)[::-1])) / (nu + 1)
    spans = spans[spans > 0]
    values = np.linalg.det([_equations(plant, relay, pattern, span)[0] for span in spans[:, None]])
    for k in np.flatnonzero(np.abs(np.diff(np.sign(values))) > 0):
        root = float(spans[k] + (spans[k + 1] - spans[k]) * values[k] / (values[k] - values[k + 1]))
        if not _crosses_early(plant, relay, pattern, root):
            yield root
    # After a long decay, or with no damping, a crossing falls on a switch to within rounding.
    for span in spans[[0, -1][: 1 + bool(nu)], None] if delay else ():
        if completed(plant, relay, pattern, span)[0] < HALF_DIGITS:
            yield span.item()


def _crosses_early(plant: Plant, relay: Relay, pattern: Pattern, span: float) -> bool:
    """A plant that rings gives countless roots that skip crossings, and are dear to solve for."""
    x, system = completed(plant, relay, pattern, np.array([span]))[1], RelaySystem(plant, relay)
    start, mode, _, wait, _, event, *_ = RelayOrbit(system, pattern, x.tolist()).segments[-1]
    if wait * plant.fastest <= math.tau:
        return False
    drive, level = relay.drive(mode[1]), relay.level(event.crossing)
    return plant.next_crossing(start, drive, level, event.crossing.rising, wait / 2) is not None


def central_timing(pattern: Pattern) -> Array:
    """Intervals between crossings, in delays, that keep the events furthest apart.

    That is a linear program. Raises InputError if no timing gives the pattern's order of events.
    """
    count = len(pattern.lags)
    # The intervals from each crossing to the last one before its switch, and to the next one.
    before, after = (
        np.array(
            [
                np.bincount(np.arange(j, j + lag + more) % count, minlength=count)
                for j, lag in enumerate(pattern.lags)
            ]
        )
        for more in (0, 1)
    )
    rows = np.vstack([-np.eye(count), before, -after])
    solution = scipy.optimize.linprog(
        -np.eye(count + 1)[-1],
        np.column_stack([rows, np.ones(len(rows))]),
        np.repeat([0, 1, -1], count),
        bounds=(0, 2),
    )
    if not solution.success or solution.x[-1] < HALF_DIGITS:
        raise InputError(
            f"The sequence {pattern.label} is impossible: no timing of its events puts every "
            "switch exactly one delay after its crossing. Try another nu or another order."
        )
    return np.asarray(solution.x[:-1])


def random_intervals(plant: Plant, relay: Relay, pattern: Pattern) -> Iterator[Array]:
    """Between one step's crossings, with as many whole steps in a delay as the pattern has."""
    count, random, times = len(pattern.lags), np.random.default_rng(0), plant.natural_times(relay)
    steps = pattern.section // count
    shortest = relay.delay / (steps + 1) or min(times)
    longest = relay.delay / steps if steps else 2 * math.tau * max(times)
    while True:
        yield random.dirichlet(np.ones(count)) * shortest * (longest / shortest) ** random.uniform()

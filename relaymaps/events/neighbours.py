"""The symbol sequences that border on an orbit whose events coincide."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, product

from continuation.plugin import Array
from relaymaps.events.orbit import Orbit, unknowns
from relaymaps.events.symbols import Pattern

# Events within this share of the period of each other coincide.
_COINCIDENT = 1e-7
_MOST_CANDIDATES = 20_000

#: A crossing: its time, and whether it rises.
Crossing = tuple[float, bool]


def neighbouring_orbits(orbit: Orbit, touches: Sequence[float]) -> Iterator[tuple[Pattern, Array]]:
    """This orbit written in each other sequence that fits it, with the unknowns of that map.

    A pair of crossings may be born at each of the times `touches`, a pair that coincides may die,
    and events that coincide may come in any order.
    """
    candidates = (
        (pattern, times)
        for times in _crossing_sets(orbit, touches)
        for pattern in _orders(times, orbit.span, orbit.plant.delay, _COINCIDENT * orbit.period)
        if pattern != orbit.pattern
    )
    for pattern, times in islice(candidates, _MOST_CANDIDATES):
        laps, index = divmod(pattern.nu, len(times))
        section = orbit.state_at(times[index] + laps * orbit.span)
        yield pattern, unknowns(pattern, orbit.plant.delay, times, orbit.span, section)


def _crossing_sets(orbit: Orbit, touches: Sequence[float]) -> Iterator[list[float]]:
    """The times of one step's crossings, from a rising one on, for each choice of pairs."""
    span, tolerance = orbit.span, _COINCIDENT * orbit.period
    own = [
        (leg.begins + leg.duration, leg.event.rising > 0)
        for leg in orbit.legs
        if leg.event.kind == "Z"
    ]
    anchor = orbit.anchor.begins + orbit.anchor.duration - orbit.plant.delay
    count = len(own)
    dying: list[set[int]] = []
    births: list[Crossing] = []
    if orbit.plant.hysteresis == 0:  # otherwise two crossings are never close
        gaps = [b - a for a, b in pairwise([0.0, *(time for time, _ in own)])]
        dying = [{(k - 1) % count, k} for k, gap in enumerate(gaps) if gap < tolerance]
        for time in touches:
            taken = [0.0, *(t for t, _ in own), *(t for t, _ in births)]
            if min(abs(time - other) for other in taken) > tolerance:
                following = next(rising for t, rising in own if t > time)
                births.append((time, following))
    for choices in product((False, True), repeat=len(dying) + len(births)):
        dead = [pair for pair, chosen in zip(dying, choices, strict=False) if chosen]
        gone = set().union(*dead)
        if len(gone) < 2 * len(dead):
            continue
        crossings = [crossing for k, crossing in enumerate(own) if k not in gone]
        for (time, rising), chosen in zip(births, choices[len(dying) :], strict=True):
            crossings += [(time, rising), (time, not rising)] * chosen
        if crossings:
            crossings.sort(key=lambda crossing: crossing[0])
            yield _from_anchor(crossings, span, anchor, tolerance)


def _from_anchor(
    crossings: Sequence[Crossing], span: float, anchor: float, tolerance: float
) -> list[float]:
    """Start at the rising crossing nearest the old Z_0, so that x_H stays continuous."""
    count, nearest_lap = len(crossings), int(anchor // span)
    unrolled = [
        (time + lap * span, rising != bool(lap * count % 2))
        for lap in range(nearest_lap - 1, nearest_lap + 4)
        for time, rising in crossings
    ]
    rising_ones = (k for k, (_, rising) in enumerate(unrolled[:-count]) if rising)
    first = min(rising_ones, key=lambda k: max(abs(unrolled[k][0] - anchor), tolerance))
    return [time for time, _ in unrolled[first : first + count]]


def _orders(
    times: Sequence[float], span: float, delay: float, tolerance: float
) -> Iterator[Pattern]:
    count = len(times)
    unrolled = [time + lap * span for lap in range(int(delay / span) + 3) for time in times]
    choices = [
        range(
            max(bisect_left(unrolled, time + delay - tolerance) - 1, j),
            bisect_right(unrolled, time + delay + tolerance),
        )
        for j, time in enumerate(times)
    ]
    for latest in product(*choices):
        if all(a <= b for a, b in pairwise([*latest, latest[0] + count])):
            yield Pattern(tuple(crossing - j for j, crossing in enumerate(latest)))

"""The symbol sequences that border on an orbit whose events coincide."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice, pairwise, product
from typing import NamedTuple

from continuation.plugin import Array
from relaymaps.events.orbit import Orbit, periodic, unknowns
from relaymaps.events.symbols import Pattern
from relaymaps.plants.relay import Crossing

# Events within this share of the period of each other coincide.
_COINCIDENT = 1e-7
_MOST_CANDIDATES = 20_000


class Timed(NamedTuple):
    time: float
    crossing: Crossing


def neighbouring_orbits(orbit: Orbit, touches: Sequence[Timed]) -> Iterator[tuple[Pattern, Array]]:
    """This orbit written in each other sequence that fits it, with the unknowns of that map.

    A pair of crossings may be born at each of the `touches`, a pair that coincides may die,
    and events that coincide may come in any order.
    """
    delay, tolerance = orbit.relay.delay, _COINCIDENT * orbit.period
    candidates = (
        (pattern, periodic([time for time, _ in timed], orbit.span))
        for timed in _crossing_sets(orbit, touches)
        for pattern in orders(timed, orbit.span, orbit.pattern.symmetric, delay, tolerance)
        if pattern != orbit.pattern
    )
    for pattern, time_of in islice(candidates, _MOST_CANDIDATES):
        section = orbit.state_at(time_of(pattern.section))
        yield pattern, unknowns(pattern, delay, time_of, section)


def _crossing_sets(orbit: Orbit, touches: Sequence[Timed]) -> Iterator[list[Timed]]:
    """One step's crossings, from a rising one on, for each choice of pairs."""
    tolerance, count = _COINCIDENT * orbit.period, len(orbit.pattern.lags)
    # Rounding must not change the order of crossings that coincide.
    times = list(accumulate(orbit.crossings[-count:], max))
    crossings = [event.crossing for event in orbit.pattern.events if event.kind == "Z"]
    own = list(map(Timed, times, crossings))
    dying: list[set[int]] = []
    births: list[Timed] = []
    if orbit.relay.hysteresis == 0:  # otherwise two crossings of one edge are never close
        section = Timed(0.0, orbit.pattern.crossing(orbit.pattern.section))
        dying = [
            {(k - 1) % count, k}
            for k, (a, b) in enumerate(pairwise([section, *own]))
            if b.time - a.time < tolerance and b.crossing == a.crossing.reversed
        ]
        for touch in touches:
            if all(abs(touch.time - other.time) > tolerance for other in (section, *own, *births)):
                births.append(touch)
    for choices in product((False, True), repeat=len(dying) + len(births)):
        dead = [pair for pair, chosen in zip(dying, choices, strict=False) if chosen]
        gone = set().union(*dead)
        if len(gone) < 2 * len(dead):
            continue
        kept = [timed for k, timed in enumerate(own) if k not in gone]
        for birth, chosen in zip(births, choices[len(dying) :], strict=True):
            if chosen:
                kept += [birth, Timed(birth.time, birth.crossing.reversed)]
        if kept:
            yield _from_anchor(sorted(kept, key=lambda timed: timed.time), orbit, tolerance)


def _from_anchor(step: Sequence[Timed], orbit: Orbit, tolerance: float) -> list[Timed]:
    """Start at the highest rising crossing nearest the old Z_0, so that x_H stays continuous."""
    anchor = orbit.anchor.begins + orbit.anchor.duration - orbit.relay.delay
    span, symmetric = orbit.span, orbit.pattern.symmetric
    nearest_lap = int(anchor // span)
    unrolled = [
        Timed(time + lap * span, crossing.mirrored if symmetric and lap % 2 else crossing)
        for lap in range(nearest_lap - 1, nearest_lap + 4)
        for time, crossing in step
    ]
    highest = max(crossing for _, crossing in unrolled)
    eligible = (k for k, timed in enumerate(unrolled[: -len(step)]) if timed.crossing == highest)
    first = min(eligible, key=lambda k: max(abs(unrolled[k].time - anchor), tolerance))
    return unrolled[first : first + len(step)]


def orders(
    step: Sequence[Timed], span: float, symmetric: bool, delay: float, tolerance: float
) -> Iterator[Pattern]:
    """The patterns that fit one step's crossings: several, if events are within `tolerance`."""
    times, crossings = zip(*step, strict=True)
    unrolled = [time + lap * span for lap in range(int(delay / span) + 3) for time in times]
    choices = [
        range(
            max(bisect_left(unrolled, time + delay - tolerance) - 1, j),
            bisect_right(unrolled, time + delay + tolerance) if delay else j + 1,
        )
        for j, time in enumerate(times)
    ]
    for latest in product(*choices):
        if all(a <= b for a, b in pairwise([*latest, latest[0] + len(step)])):
            lags = tuple(crossing - j for j, crossing in enumerate(latest))
            yield Pattern(lags, crossings, symmetric)

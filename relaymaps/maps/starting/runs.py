"""From a run of the loop to the map that describes it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from continuation import ComputationError
from continuation.plugin import Array, History, Parameters, find_fixed_point
from relaymaps.events.motion import Motion, Switch, switches
from relaymaps.events.orbit import periodic, unknowns
from relaymaps.events.symbols import Pattern
from relaymaps.maps.event_map import EventMap


class Found(NamedTuple):
    map: EventMap
    state: Array


def run(loop: EventMap, p: Parameters, history: History) -> Iterator[Switch]:
    return switches(Motion(loop.plant(p), loop.relay(p), history))


def recorded(coming: Iterator[Switch], count: int) -> list[Switch]:
    record = list(islice(coming, count))
    if len(record) < count:
        raise ComputationError("the oscillation has stopped")
    return record


def pattern_of(record: Sequence[Switch], count: int, symmetric: bool) -> Pattern | None:
    """That of the first `count` switches, if all the others follow it."""
    step = record[:count]
    pattern = Pattern(tuple(s.lag for s in step), tuple(s.crossing for s in step), symmetric)
    repeats = all(
        (switch.lag, switch.crossing) == (pattern.lags[j % count], pattern.crossing(j))
        for j, switch in enumerate(record)
    )
    return pattern if repeats else None


def periodic_orbit(
    loop: EventMap, p: Parameters, coming: Iterator[Switch], period: int
) -> tuple[Found, float]:
    """The orbit next to a run that nearly repeats after so many iterates, in its shortest form.

    The second value is its iterates per step. Raises ComputationError if there is none.
    """
    record: list[Switch] = []
    iterates: list[int] = []
    while len(iterates) <= 2 * period:
        record += recorded(coming, 1)
        if record[-1].is_iterate:
            iterates.append(len(record) - 1)
    # Any H could be H_0; the highest makes the label the same for every run.
    k = max(range(period), key=lambda k: (record[iterates[k]].crossing, record[iterates[k]].output))
    step = record[iterates[k] : iterates[k + period] + 1]
    count = len(step) - 1
    pattern = pattern_of(step, count, False)
    if pattern is None:
        raise ComputationError("the events do not repeat")
    time_of = periodic([switch.time for switch in step[:-1]], step[-1].time - step[0].time)
    x = unknowns(pattern, loop.relay(p).delay, time_of, step[0].section)
    map = loop.with_pattern(pattern)
    while shorter := map.shorter(x := find_fixed_point(map, x, p), p):
        map = shorter[0]
        x = x[: len(map.state)]
    return Found(map, x), period * map.constraints / count

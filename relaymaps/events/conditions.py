"""What makes a composition of events an orbit: equations that hold, and margins that are kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from continuation.plugin import Number, value_of
from relaymaps.events.orbit import Orbit
from relaymaps.events.symbols import Event, Pattern
from relaymaps.plants.relay import Crossing

BOUNDARY_TYPES = {"CC": "corner collision", "GR": "grazing", "END": "tangential crossing"}
# Over fewer radians of the fastest pole, Gauss's rule gives a mean slope to rounding, while a
# difference quotient loses digits.
_BRIEF = 0.1
_GAUSS = [((t + 1) / 2, w / 2) for t, w in np.array(np.polynomial.legendre.leggauss(4)).T.tolist()]


class Way(NamedTuple):
    """A way in which the order of events can change: what fails, in which leg, at which level.

    gap: two events meet. pair: two crossings meet, with the first one's switch between them.
    corner, graze: the output reaches a level at a switch, or between events.
    slope: a crossing becomes tangential.
    """

    kind: Literal["gap", "pair", "corner", "graze", "slope"]
    leg: int
    crossing: Crossing


def crossing_conditions(orbit: Orbit) -> Iterator[Number]:
    """Each is zero if a new crossing lies on its level, and has the output's unit."""
    relay, legs = orbit.relay, orbit.legs
    for k, leg in enumerate(legs):
        if leg.event.kind == "H":
            continue
        level = relay.level(leg.event.crossing)
        # Two crossings of one level, with no time at another input between them, have the same
        # condition as the pair dies. So the second asks that the mean slope be zero.
        first = k - 1 if relay.is_instant else k
        before = _before(orbit.pattern, first)
        paired = before.kind == "Z" and before.crossing == leg.event.crossing.reversed
        if not paired or value_of(relay.hysteresis) != 0:
            yield leg.end[0] - level
            continue
        rest = leg.start[0] - legs[first].start[0] + relay.level(before.crossing) - level
        mean = _mean_slope(orbit, k)  # `rest` is zero, but for derivatives by delay or hysteresis
        yield orbit.span * (mean + rest / leg.duration if value_of(leg.duration) else mean)


def _before(pattern: Pattern, k: int) -> Event:
    """The event at which leg k begins."""
    return pattern.events[k - 1] if k > 0 else pattern.event("Z", pattern.section)


def _mean_slope(orbit: Orbit, k: int) -> Number:
    leg = orbit.legs[k]
    if abs(value_of(leg.duration)) * orbit.plant.fastest > _BRIEF:
        return (leg.end[0] - leg.start[0]) / leg.duration
    return sum(weight * orbit.slope(k, share * leg.duration) for share, weight in _GAUSS)


def _follows_its_cause(pattern: Pattern, k: int) -> bool:
    """Whether leg k goes from a crossing to its own switch, and so lasts just the delay."""
    event = pattern.events[k]
    return event.kind == "H" and _before(pattern, k) == event._replace(kind="Z")


def ways_of(pattern: Pattern) -> dict[str, Way]:
    """By the name of its boundary function."""
    ways, latest = {}, pattern.crossing(pattern.section)
    for k, (before, event) in enumerate(pairwise([_before(pattern, 0), *pattern.events])):
        name, crossing = f"{event.symbol} ({k + 1})", event.crossing
        # The width of the dead zone, or the delay, keeps these apart.
        passes_through = before.kind == event.kind and before.crossing.rising == crossing.rising
        if not (passes_through or _follows_its_cause(pattern, k)):
            ways[f"{before.symbol} before {name}"] = Way("gap", k, crossing)
        if event.kind == "Z":
            ways[f"{name} transversal"] = Way("slope", k, crossing)
            if crossing == latest.reversed and _follows_its_cause(pattern, k - 1):
                ways[f"{name} apart from the crossing before"] = Way("pair", k, crossing)
        for exit in latest.exits:
            edge = "" if latest.after else f"{'upper' if exit.edge > 0 else 'lower'} "
            ways[f"no touching {edge}before {name}"] = Way("graze", k, exit)
            if event.kind == "H":
                ways[f"{name} off the {edge}level"] = Way("corner", k, exit)
        latest = crossing if event.kind == "Z" else latest
    # Of several that vanish together, a curve is followed on the first.
    order = ["gap", "pair", "corner", "slope", "graze"]
    return dict(sorted(ways.items(), key=lambda item: order.index(item[1].kind)))


def margins(orbit: Orbit, plain: Orbit, ways: Sequence[Way]) -> list[Number]:
    """For each way, a function that is positive until the order changes.

    `plain` is the same orbit without derivatives. Each function's unit is in `margin_units`.
    """
    relay, legs = orbit.relay, orbit.legs
    slopes = {
        k: leg.event.crossing.rising * orbit.slope(k)
        for k, leg in enumerate(legs)
        if leg.event.kind == "Z"
    }
    far = sum(abs(slope) for slope in slopes.values()) * orbit.span + relay.hysteresis
    # With no width and no delay, all the events of a passage through the dead zone coincide.
    collapsed = plain.relay.dead_zone == 0 and plain.relay.delay == 0

    def margin(kind: str, k: int, crossing: Crossing) -> Number:
        leg = legs[k]
        if kind == "slope":
            return slopes[k]
        if kind == "pair":
            return leg.duration + relay.delay
        if (
            kind == "corner"
            and _follows_its_cause(orbit.pattern, k)
            and crossing == leg.event.crossing.reversed
        ):
            return _departure(orbit, k)
        if collapsed and leg.relay == 0:
            return orbit.span if kind == "gap" else far
        if kind == "gap":
            return leg.duration
        if kind == "corner":
            return relay.margin(crossing, leg.end[0])
        if not (dips := plain.dips(k, crossing)):
            return far
        _, j, time, depth = min(dips, key=lambda dip: _faded(dip.margin, dip.depth))
        # At a minimum, moving the time changes the margin only to second order.
        output = orbit.plant.flow(legs[j].start, legs[j].drive, time)[0]
        return min(far, _faded(relay.margin(crossing, output), depth))

    return [margin(*way) for way in ways]


def _faded(margin: Number, depth: float) -> Number:
    """A shallow dip counts as far off. Else the margin would jump wherever a dip comes or goes."""
    return margin + margin * margin / depth if value_of(margin) > 0 else margin


def _departure(orbit: Orbit, k: int) -> Number:
    """A switch's margin from the level that caused it, scaled so as not to vanish with the delay.

    With no delay and no hysteresis, the output must also go on after the switch, or it slides.
    """
    relay, leg = orbit.relay, orbit.legs[k]
    rising = leg.event.crossing.rising
    if relay.is_instant:
        return rising * orbit.slope(k + 1, 0.0) * orbit.span
    speed = rising * _mean_slope(orbit, k)
    if value_of(relay.hysteresis) == 0 and not value_of(relay.delay) > 0:
        return speed * orbit.span
    band = 2 * relay.hysteresis
    # The time to cross the band stays below a step, or the margin would vanish with the slope.
    through = band / (abs(orbit.slope(k, 0.0)) + band / orbit.span) if value_of(band) else 0.0
    return (band + relay.delay * speed) / (relay.delay + through) * orbit.span


def margin_units(orbit: Orbit, ways: Sequence[Way]) -> list[float]:
    amplitude, span = orbit.amplitude, orbit.span
    units = {"gap": span, "pair": span, "slope": amplitude / span}
    return [units.get(way.kind, amplitude) for way in ways]


def boundary_type(pattern: Pattern, ways: Sequence[Way]) -> str:
    for kind, k, _ in ways:
        crossings_meet = kind == "gap" and _before(pattern, k).kind == pattern.events[k].kind == "Z"
        if crossings_meet or kind == "pair":
            return "GR"
    failing = {way.kind for way in ways}
    if "slope" in failing:
        return "END"
    return "GR" if "graze" in failing else "CC"

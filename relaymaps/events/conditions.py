"""What makes a composition of events an orbit: equations that hold, and borders that are kept.

Each crossing has the equation that its margin is zero. Each way in which the order of events can
change has a boundary function, which is positive until it does: a segment's length, a normal speed
at a crossing, or a margin at an event or at its minimum between events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from continuation.plugin import Number, value_of
from relaymaps.events.orbit import Arc, Orbit, Order
from relaymaps.events.system import Crossing, Event, Switching

# Over fewer radians of the fastest motion, Gauss's rule gives a mean speed to rounding, while a
# difference quotient loses digits.
_BRIEF = 0.1
_GAUSS = [((t + 1) / 2, w / 2) for t, w in np.array(np.polynomial.legendre.leggauss(4)).T.tolist()]
# Of several boundary functions that vanish together, a curve is followed on the first.
_PRECEDENCE = ("gap", "pair", "corner", "speed", "onward", "jump", "start", "graze")


class OrderBorder(NamedTuple):
    """A way in which the order of events can change: what vanishes, in which segment, for what.

    gap: the time between two events. pair: that between two crossings, with the first one's switch
    between them. start, graze, corner: a margin at the segment's start, within it, or at its end.
    speed, onward: the normal speed before a crossing, or after it. jump: how far a J overshoots.
    """

    kind: Literal["gap", "pair", "corner", "speed", "onward", "jump", "start", "graze"]
    segment: int
    crossing: Crossing


def crossing_conditions(orbit: Orbit) -> Iterator[Number]:
    """Each is a switching function less its level, or a positive multiple of that."""
    crossings = (event.crossing for event in orbit.order.events if event.kind == "Z")
    return (m if c.rising < 0 else -m for m, c in zip(_margins(orbit), crossings, strict=True))


def _margins(orbit: Orbit) -> Iterator[Number]:
    system, segments = orbit.system, orbit.segments
    for k, (start, mode, _, duration, end, (kind, crossing, _), *_) in enumerate(segments):
        if kind != "Z":
            continue
        # Two crossings of one level in a row have the same equation as the pair dies. So when they
        # are close, the second one's is divided by their distance, or its square after sliding.
        first = k - 1 if k and _is_instant(orbit, k - 1) else k
        before = _before(orbit.order, first)
        contact = _contact(orbit, before, crossing)
        if not (brief := contact and _brief(orbit, k)):
            yield system.margin(crossing, end, mode)
        elif contact == 2:
            bends = (w * (1 - t) * orbit.speed(k, crossing, t * duration, 2) for t, w in _GAUSS)
            yield -brief * brief * sum(bends)
        else:
            # This is zero, but for its derivatives by a delay or a hysteresis.
            rest = system.margin(crossing, start, mode)
            rest += system.margin(before.crossing, *segments[first][:2])
            mean = _mean_speed(orbit, k, crossing)
            yield brief * (rest / duration - mean if value_of(duration) else -mean)


def _brief(orbit: Orbit, k: int) -> float:
    """The time that counts as brief, if segment k is shorter than that; or else 0."""
    start, mode, _, duration, *_ = orbit.segments[k]
    length = abs(value_of(duration))
    brief = _BRIEF * abs(value_of(orbit.span)) / len(orbit.segments)
    if length < brief:
        brief = min(brief, _BRIEF * orbit.system.time_scale(start, mode))
    return brief if length < brief else 0.0


def _contact(orbit: Orbit, before: Event, crossing: Crossing) -> int:
    """The order of the zero that a crossing's margin has at the event before."""
    switch = orbit.order.switching.switches[crossing.switch]
    if before.kind != "Z" or before.slot != crossing.switch or switch.resets:
        return 0
    if switch.slides:
        return 0 if not crossing.before else 1 if before.crossing.before else 2
    is_back = switch.kind != "clock" and before.crossing == crossing.reversed
    return int(is_back and value_of(orbit.system.band(crossing.switch)) == 0)


def _before(order: Order, k: int) -> Event:
    """The event at which segment k begins."""
    return order.events[k - 1] if k > 0 else order.section


def _mean_speed(orbit: Orbit, k: int, crossing: Crossing) -> Number:
    system, (start, mode, _, duration, end, *_) = orbit.system, orbit.segments[k]
    if not _brief(orbit, k):
        before, after = (system.margin(crossing, state, mode) for state in (start, end))
        return (before - after) / duration
    return sum(weight * orbit.speed(k, crossing, share * duration) for share, weight in _GAUSS)


def follows_its_cause(order: Order, k: int) -> bool:
    """Whether segment k goes from a crossing to its own switch, and so lasts just the delay."""
    event, before = order.events[k], _before(order, k)
    is_only = event.kind == "H" and order.stages[k][1][_line(order, k)] == 1
    return is_only and before.kind == "Z" and before.crossing == event.crossing


def _line(order: Order, k: int) -> int:
    return order.events[k].slot - len(order.switching.switches)


def _is_instant(orbit: Orbit, k: int) -> bool:
    """Whether segment k ends in a switch that has neither delay nor hysteresis."""
    if not follows_its_cause(orbit.order, k):
        return False
    system, switch = orbit.system, orbit.order.events[k].crossing.switch
    return value_of(system.delays[_line(orbit.order, k)]) == 0 == value_of(system.band(switch))


def borders_of(order: Order) -> dict[str, OrderBorder]:
    """By the name of its boundary function. Stored points hold these names."""
    switching, borders = order.switching, {}
    instant = [order.section]  # the last event that is no J, and the jumps that it has caused
    for k, event in enumerate(order.events):
        name, crossing, before = f"{switching.symbol(event)} ({k + 1})", event.crossing, instant[0]
        switch = switching.switches[crossing.switch]
        if event.kind == "J":
            # Sliding ends with a jump of the normal speed, unless the surface itself has jumped.
            is_displaced = any(switching.displaces(cause, event.slot) for cause in instant)
            if is_displaced != switching.is_sliding_exit(crossing) and not switch.is_locked:
                borders[f"{name} past the level"] = OrderBorder("jump", k, crossing)
            instant.append(event)
            continue
        # The width of a dead zone or of a stair, or the delay, keeps these apart.
        passes = before.slot == event.slot and before.crossing.rising == crossing.rising
        if not ((passes and not switch.slides) or follows_its_cause(order, k)):
            borders[f"{switching.symbol(before)} before {name}"] = OrderBorder("gap", k, crossing)
        if event.kind == "Z" and switch.kind != "clock":
            borders[f"{name} transversal"] = OrderBorder("speed", k, crossing)
            if k and follows_its_cause(order, k - 1) and before.crossing == crossing.reversed:
                borders[f"{name} apart from the crossing before"] = OrderBorder("pair", k, crossing)
        for index, other in enumerate(switching.switches):
            exits = switching.exits(index, order.stages[k][0][index])
            for exit in () if other.kind == "clock" or other.is_locked else exits:
                edge = f"{'upper' if exit.rising > 0 else 'lower'} " if exits[1:] else ""
                level = f"level {other.label}".strip()
                touching = f"no touching {edge}{other.label and level + ' '}before {name}"
                borders[touching] = OrderBorder("graze", k, exit)
                if event.slot != index and not switching.is_idle(crossing.switch):
                    borders[f"{name} off the {edge}{level}"] = OrderBorder("corner", k, exit)
                if kind := _at_start(switching, instant, exit):
                    borders[f"leaving the {edge}{level} before {name}"] = OrderBorder(kind, k, exit)
        instant = [event]
    return dict(sorted(borders.items(), key=lambda item: _PRECEDENCE.index(item[1].kind)))


def _at_start(
    switching: Switching, instant: Sequence[Event], exit: Crossing
) -> Literal["start", "onward"] | None:
    """What has to be positive for a margin to be so just after these events, if anything."""
    index, switch = exit.switch, switching.switches[exit.switch]
    if switching.is_idle(instant[0].crossing.switch):
        return None
    if switching.is_sliding_exit(exit) or any(switching.displaces(e, index) for e in instant):
        return "start"
    _, crossing, slot = instant[0]
    may_stick = switch.kind == "stairs" and exit == crossing.reversed
    has_turned = (switch.slides and crossing.before) or (switch.resets and crossing.rising > 0)
    return "onward" if slot == index and (has_turned or may_stick) else None


def boundary_values(orbit: Orbit, plain: Orbit, borders: Sequence[OrderBorder]) -> list[Number]:
    """`plain` is the same orbit without derivatives. Each value's unit is in `boundary_units`."""
    system, order, segments = orbit.system, orbit.order, orbit.segments
    speed = cache(orbit.speed)

    @cache
    def far(exit: Crossing) -> Number:
        """A large value in a margin's unit."""
        kind = exit.switch, order.switching.is_sliding_exit(exit)
        speeds = (
            abs(speed(k, c))
            for k, (name, c, _) in enumerate(order.events)
            if name == "Z" and (c.switch, order.switching.is_sliding_exit(c)) == kind
        )
        reach = sum(speeds) * orbit.span + system.band(exit.switch)
        return reach if value_of(reach) else plain.swing(exit)

    @cache
    def graze(arc: Arc) -> Number:
        if not (dips := plain.dips(arc)):
            return far(arc[0][1])
        _, j, time, exit, depth = min(dips, key=lambda dip: _faded(dip.margin, dip.depth))
        # At a minimum, moving the time changes the margin only to second order.
        start, mode = segments[j][:2]
        lowest = system.margin(exit, system.flow(start, mode, time), mode)
        return min(far(arc[0][1]), _faded(lowest, depth))

    def value(kind: str, k: int, crossing: Crossing) -> Number:
        start, mode, _, duration, end, event, *_ = segments[k]
        if kind == "speed":
            return speed(k, crossing)
        if kind == "onward":
            return -system.speed(crossing, start, mode)
        if kind == "pair":
            return duration + system.delays[_line(order, k - 1)]
        if kind == "corner" and follows_its_cause(order, k) and crossing == event.crossing.reversed:
            return _departure(orbit, k)
        if plain.system.is_skipped(mode):
            return orbit.span if kind == "gap" else far(crossing)
        if kind == "gap":
            return duration
        if kind == "graze":
            return graze(order.arc(k, crossing))
        margin = system.margin(crossing, end if kind == "corner" else start, mode)
        return -margin if kind == "jump" else margin

    return [value(*border) for border in borders]


def _faded(margin: Number, depth: float) -> Number:
    """A shallow dip counts as far off. Else the margin would jump wherever a dip comes or goes."""
    return margin + margin * margin / depth if value_of(margin) > 0 else margin


def _departure(orbit: Orbit, k: int) -> Number:
    """A switch's margin from the level that caused it, scaled so as not to vanish with the delay.

    With no delay and no hysteresis, the motion must also go on after the switch, or it slides.
    """
    system, segment = orbit.system, orbit.segments[k]
    crossing, delay = segment.event.crossing, system.delays[_line(orbit.order, k)]
    if _is_instant(orbit, k):
        return system.speed(crossing, *orbit.segments[k + 1][:2]) * orbit.span
    speed, band = _mean_speed(orbit, k, crossing), system.band(crossing.switch)
    if value_of(band) == 0 and not value_of(delay) > 0:
        return speed * orbit.span
    # The time to cross the band stays below a step, or the margin would vanish with the speed.
    entering = abs(system.speed(crossing, segment.start, segment.mode)) if value_of(band) else None
    through = 0.0 if entering is None else band / (entering + band / orbit.span)
    return (band + delay * speed) / (delay + through) * orbit.span


def boundary_units(orbit: Orbit, borders: Sequence[OrderBorder]) -> list[float]:
    swing, span = cache(orbit.swing), orbit.span
    return [
        span if kind in ("gap", "pair") else swing(c) / (span if kind in ("speed", "onward") else 1)
        for kind, _, c in borders
    ]


def boundary_type(
    order: Order, borders: Sequence[OrderBorder], commute: Callable[[int], bool]
) -> str:
    """CC, GR, SL, or END for a tangential crossing; or '' where the orbit goes on smoothly.

    `commute` says whether the events at the two ends of a segment leave each other alone.
    """
    switches, kinds = order.switching.switches, {border.kind for border in borders}
    gaps = [k for kind, k, _ in borders if kind == "gap"]
    dying = [k for k in gaps if order.cause(k).slot == order.events[k].slot < len(switches)]
    if all(switches[border.crossing.switch].is_passive for border in borders):
        return ""
    if gaps and not dying and kinds <= {"gap", "corner", "start"} and all(map(commute, gaps)):
        return ""
    for kind, k, crossing in borders:
        is_tangency = kind in ("speed", "onward", "graze") or (kind == "gap" and k in dying)
        is_sliding = order.switching.is_sliding_exit(crossing) and not gaps
        if switches[crossing.switch].slides and (is_tangency or is_sliding):
            return "SL"
    if kinds == {"onward"} and switches[borders[0].crossing.switch].kind == "stairs":
        return "SL"
    # A switch that only marks a section makes no corner with a level that is touched there.
    marks = [switches[order.events[k].crossing.switch].is_passive for _, k, _ in borders]
    if dying or "pair" in kinds or (kinds == {"corner"} and all(marks)):
        return "GR"
    return "END" if kinds & {"speed", "onward"} else "GR" if "graze" in kinds else "CC"

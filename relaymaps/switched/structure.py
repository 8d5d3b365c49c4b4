"""What the switches of typed rates do to each other, and the rates' reflection symmetry.

Each is an identity between formulas, which is tested at random points. Where a formula is
undefined there, the answer is the cautious one: a switch may slide, and two events make a corner.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from continuation.plugin import HALF_DIGITS, ROUNDING, Array, newton, reached
from relaymaps.events.system import Crossing, Event, Mirror, Mode, State, Switching
from relaymaps.switched.equations import SAMPLES, SwitchedRates
from relaymaps.switched.system import FlowSystem

# With more variables, only the reflection of them all is tried.
_MOST_REFLECTED = 8


class Symmetry(NamedTuple):
    """x -> signs * x, with a shift by half the forcing's period if the mirror turns the clock."""

    signs: tuple[int, ...]
    mirror: Mirror


def _agree(a: Any, b: Any) -> bool:
    """For values at random points and parameters, which are all about one."""
    return np.allclose(a, b, HALF_DIGITS, HALF_DIGITS)


def _same(a: Any, b: Any) -> bool:
    """For values at a user's parameters, whose small imperfection may break a symmetry."""
    return np.allclose(a, b, 100 * ROUNDING, 0.0)


def _samples(system: FlowSystem, clock: int = 0) -> Iterator[tuple[list[float], Mode]]:
    """Random states and modes. Every second state has variables of either sign."""
    random, switching, equations = np.random.default_rng(0), system.switching, system.equations
    for count in range(SAMPLES):
        state = random.uniform(-1.8 if count % 2 else 0.2, 1.8, len(equations.state))
        if equations.is_forced:
            state[-1] = random.uniform(0, system.period / 2)
        mode = random.choice([-1, 1], len(equations.mode))
        mode[len(switching.switches) - 1] = clock
        yield state.tolist(), tuple(mode.tolist())


def generic(equations: SwitchedRates, switching: Switching) -> FlowSystem:
    """The system at random parameters."""
    values = np.random.default_rng(1).uniform(0.3, 0.9, len(equations.parameters))
    return FlowSystem(equations, switching, (), values.tolist())


def _meeting(system: FlowSystem, events: Sequence[Event], state: State, mode: Mode) -> State:
    """A state near this one at which these events happen, if Newton's method finds one."""
    crossings = [event.crossing for event in events if event.kind == "Z"]

    def correction(x: Array) -> tuple[Array, None]:
        margins = [system.margin(crossing, x.tolist(), mode) for crossing in crossings]
        matrix = [system.gradient(crossing, x.tolist(), mode) for crossing in crossings]
        return np.linalg.lstsq(np.nan_to_num(matrix), np.nan_to_num(margins), rcond=None)[0], None

    with suppress(ArithmeticError):
        if crossings:
            state = newton(
                correction, np.array(state), 1.0, monotone=False, iterations=20
            ).x.tolist()
    for crossing in crossings:  # a tick is always met, or the time would jump
        if system.switching.switches[crossing.switch].kind == "clock":
            state = [*state[:-1], state[-1] + system.margin(crossing, state, mode)]
    return state


def switching_of(equations: SwitchedRates) -> Switching:
    slots = tuple(range(len(equations.mode)))
    switches = [surface.switch for surface in equations.surfaces]
    plain = Switching(tuple(switches), equations.lines, Mirror(slots, (1,) * len(slots)))
    system = generic(equations, plain)
    inputs = [set(reached([surface.height])) for surface in equations.surfaces[:-1]]
    for slot in slots:
        # An event acts on a switching function through the state, or through its own side.
        acts = slot < len(switches) and (switches[slot].resets or switches[slot].kind == "clock")
        affected = [k for k, nodes in enumerate(inputs) if acts or equations.mode[slot] in nodes]
        for k in _displaced(system, slot, affected):
            switches[k] = switches[k]._replace(moved_by=switches[k].moved_by | {slot})
    origin = [0.0] * len(equations.state)
    heights = system.resting_heights(origin)
    for k, (switch, nodes) in enumerate(zip(switches, inputs, strict=False)):
        level = np.round(heights[k]) if switch.kind == "stairs" else 0
        is_timed = nodes.isdisjoint(equations.typed.variables) and not system.band(k)
        is_locked = bool(is_timed and abs(heights[k] - level) < ROUNDING)
        switches[k] = switch._replace(slides=_slides(system, k), is_locked=is_locked)
    if equations.is_forced and not any(s.is_locked or len(inputs) in s.moved_by for s in switches):
        switches[-1] = switches[-1]._replace(is_passive=True)  # nothing jumps with the clock
    jumps = any(s.slides or s.resets or s.is_locked or s.moved_by for s in switches)
    return replace(plain, switches=tuple(switches), jumps=jumps)


def _happenings(system: FlowSystem, slot: int) -> Iterator[tuple[Event, State, Mode]]:
    """An event of this slot, with random states and modes at which it happens."""
    switches, index = system.switching.switches, system.equations.sources[slot]
    rising, edge = {"clock": (0, 0), "stairs": (1, 1)}.get(switches[index].kind, (1, 0))
    crossing = Crossing(rising, edge, index)
    event = Event("Z" if slot == index else "H", crossing, slot)
    for state, mode in _samples(system):
        before = (*mode[:slot], crossing.before, *mode[slot + 1 :])
        yield event, _meeting(system, [event], state, before), before


def _displaced(system: FlowSystem, slot: int, switches: Sequence[int]) -> set[int]:
    """Those of these switches whose functions jump at the events of a slot."""
    found = set()
    for event, state, mode in _happenings(system, slot) if switches else ():
        before = system.heights(state, mode)
        after = system.heights(system.reset(event, state, mode), event.applied(mode))
        found |= {k for k in switches if not _agree(before[k], after[k])}
    return found


def _slides(system: FlowSystem, index: int) -> bool:
    """Whether a switch's normal speed on its surface depends on its side."""
    switch = system.switching.switches[index]
    if switch.kind != "sign" or switch.resets or system.band(index):
        return False
    return not all(
        _agree(system.speed(crossing, state, mode), -system.speed(crossing.reversed, state, mode))
        for (_, crossing, _), state, mode in _happenings(system, index)
    )


def commute(
    system: FlowSystem, first: Sequence[Event], second: Sequence[Event], mode: Mode
) -> bool:
    """Whether the orbit is smooth as two events change places. Each comes with its jumps J.

    Neither may change the other's speed, and their changes of the rates must add up.
    """

    def after(events: Sequence[Event], state: State, mode: Mode) -> tuple[State, Mode]:
        for event in events:
            state, mode = system.reset(event, state, mode), event.applied(mode)
        return state, mode

    switching, clock = system.switching, mode[len(system.switching.switches) - 1]
    for start, _ in _samples(system, clock):
        before = _meeting(system, [first[0], second[0]], start, mode), mode
        one, other = after(first, *before), after(second, *before)
        f, f_one, f_other, f_both = (
            np.array(system.velocity(*end)) for end in (before, one, other, after(second, *one))
        )
        cases = (first, second, other, f_other), (second, first, one, f_one)
        for events, causes, later, rates in cases:
            (kind, crossing, _), slots = events[0], [e.slot for e in events if e.kind != "H"]
            if any(switching.displaces(cause, slot) for cause in causes for slot in slots):
                return False
            speeds = (system.speed(crossing, *end) for end in (before, later))
            if kind == "Z" and not _agree(*speeds):
                return False
            resets = switching.switches[crossing.switch].resets and crossing.rising > 0
            if resets and not _agree(f, rates):
                return False
        if not _agree(f + f_both, f_one + f_other):
            return False
    return True


def symmetries(system: FlowSystem) -> Iterator[Symmetry]:
    """The reflections of the system at its parameters, that of all variables first."""
    equations, size = system.equations, len(system.equations.names)
    patterns = product((-1, 1), repeat=size) if size <= _MOST_REFLECTED else [(-1,) * size]
    for signs, turn in product(patterns, (-1, 1) if equations.is_forced else (1,)):
        signs += (1,) * equations.is_forced
        mirror = _mirror(system, signs, turn) if -1 in signs else None
        if mirror and holds(system, Symmetry(signs, mirror)):
            yield Symmetry(signs, mirror)


def _mirror(system: FlowSystem, signs: tuple[int, ...], turn: int) -> Mirror | None:
    """What a reflection would do to the switches, if it takes their surfaces onto each other."""
    switching, equations, clock = system.switching, system.equations, int(turn < 0)
    states, heights = [state for state, _ in _samples(system)], system.resting_heights
    here = np.array([heights(state, clock) for state in states])
    there = np.array([heights(np.multiply(signs, state).tolist(), -clock) for state in states])
    images: list[tuple[int, int]] = []
    for k, switch in enumerate(switching.switches[: len(here.T) - equations.is_forced]):
        ratios = {j: there[:, j] / here[:, k] for j in (k, *range(len(here.T) - 1))}
        alike = [
            (j, 1 if ratio[0] > 0 else -1)
            for j, ratio in ratios.items()
            if _same(ratio, 1.0 if switch.kind == "stairs" else ratio[0]) and ratio[0]
            if switching.switches[j].resets == switch.resets
            and _same(system.band(j), system.band(k) * abs(ratio[0]))
        ]
        if not alike:
            return None
        images.append(alike[0])
    images += [(len(images), turn)] * equations.is_forced
    lines = list(zip(switching.lines, system.delays, strict=True))
    for source, delay in lines:
        if (image := (images[source][0], delay)) not in lines:
            return None
        images.append((len(switching.switches) + lines.index(image), images[source][1]))
    slots, sides = zip(*images, strict=True)
    is_reflection = all(images[j] == (k, s) for k, (j, s) in enumerate(images))
    return Mirror(slots, sides) if is_reflection else None


def holds(system: FlowSystem, symmetry: Symmetry) -> bool:
    """Whether the rates, the switches, the resets and the delays all have this symmetry."""
    (signs, mirror), switching = symmetry, system.switching
    count = len(switching.switches)
    if list(system.delays) != [system.delays[slot - count] for slot in mirror.slots[count:]]:
        return False
    margins = []
    clock = int(system.equations.is_forced and mirror.signs[count - 1] < 0)
    for state, mode in _samples(system, clock):
        image = np.multiply(signs, state).tolist(), mirror.mode(mode)
        pairs = [(system.velocity(state, mode), system.velocity(*image))]
        exits = [exit for k in range(count - 1) for exit in switching.exits(k, mode[k])]
        for event in (Event("Z", exit, exit.switch) for exit in exits):
            mirrored = system.reset(mirror.event(event), *image)
            pairs.append((system.reset(event, state, mode), mirrored))
        if not all(_same(np.multiply(signs, a), b) for a, b in pairs):
            return False
        there = [system.margin(mirror.crossing(exit), *image) for exit in exits]
        margins.append(np.divide(there, [system.margin(exit, state, mode) for exit in exits]))
    return _same(margins, np.abs(margins[0]))

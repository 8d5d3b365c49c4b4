"""Exact simulation, from event to event. An iterate is an H event (not an Hbar).

See `events.motion` for what a history holds.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from continuation import ComputationError, InputError, Map
from continuation.plugin import (
    EPSILON,
    ROUNDING,
    TINY,
    Array,
    History,
    OnMap,
    Parameters,
    Simulator,
    Stretch,
    number,
    suggestion,
)
from relaymaps.events.motion import MOST_CROSSINGS, Motion, history_on
from relaymaps.events.orbit import unknowns
from relaymaps.maps.event_map import EventMap
from relaymaps.maps.starting import runs
from relaymaps.plants.base import State

_MOST_SCATTERED = 2_000
# A random state is reached by so many random inputs, each held for up to so many slowest times.
_RANDOM_INPUTS, _LONGEST_HELD = 4, 3
# So often a transient looks whether it repeats, to within this share.
_LOOK_EVERY, _REPEATS = 64, 50 * EPSILON
# After so many of its slowest times, a plant that settles has slowed down by the second factor;
# and one that stays bounded has not grown by the third.
_LATE, _SLOWED, _GROWN = 1e5, 1e-6, 1e3
_EXPONENTS = 3
# Switches whose lags name a run that has not settled, and that must repeat for a map to hold it.
_SIGNATURE, _WATCHED = 40, 200


class RelaySimulator(Simulator):
    """`loop` holds the plant, and `own` is the map whose orbit is the default start."""

    clock = "t"

    def __init__(self, loop: EventMap, p: Parameters, own: Map) -> None:
        self.loop, self.p, self.own = loop, p, own
        self.plant, self.relay = loop.plant(p), loop.relay(p)

    def _motion(self, history: History) -> Motion:
        return Motion(self.plant, self.relay, history)

    def checked(self, history: History) -> History:
        relay, order = self.relay, self.plant.order
        keys = ["state", "crossings", "relay", *([] if relay.dead_zone is None else ["before"])]
        for key in history.keys() - set(keys):
            raise InputError(f"`history` has no key {key!r}. {suggestion(key, keys)}")
        state, crossings = _numbers(history, "state"), _numbers(history, "crossings")
        if len(state) != order:
            raise InputError(f"The history's `state` needs {order} numbers, the output first.")
        if not all(-relay.delay <= t <= 0 for t in crossings) or len(crossings) > MOST_CROSSINGS:
            raise InputError(
                f"The history's `crossings` must be at most {MOST_CROSSINGS:,} times from "
                f"{0 - relay.delay:g} (one delay ago) to 0 (now)."
            )
        side = number(history.get("relay", relay.state_at(state[0])), "`relay`")
        exits = [crossing for crossing in relay.crossings if crossing.before == side]
        slack = ROUNDING * float(np.abs(state / self.plant.units).max() * self.plant.units[0])
        if not exits or any(relay.margin(crossing, state[0]) < -slack for crossing in exits):
            states = "1 or -1" if relay.dead_zone is None else "1, 0 or -1"
            raise InputError(f"The history's `relay` must be {states}, and agree with the output.")
        whole = {"state": state, "crossings": sorted(crossings), "relay": int(side)}
        if relay.dead_zone is None:
            return whole
        before = _numbers(history, "before")
        steps = [(crossing.before, crossing.after) for crossing in relay.crossings]
        if len(before) != len(crossings) or any(s not in steps for s in pairwise([*before, side])):
            raise InputError(
                "With a dead zone, the history's `before` must give the relay's state before each "
                "of its `crossings`, earliest first. It goes in steps of one to `relay`."
            )
        return {**whole, "before": [int(value) for value in before]}

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        if start is None:
            try:
                found = self.own.start(self.p)
            except ComputationError:  # there is no such orbit: switch the loop on from rest
                return self.checked({"state": [0.0] * self.plant.order})
            start = found if isinstance(found, OnMap) else OnMap(self.own, np.array(found))
        map, x = start.map.cycle([start.state], self.p)
        assert isinstance(map, EventMap)
        moved = x + distance * map.sizes(x, self.p) * random.normal(size=len(x))
        return history_on(map.orbit(moved, self.p))

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        """Crossings at random, up to about twice as many as the plant would make by ringing."""
        plant, relay = self.plant, self.relay
        middle = math.sqrt(plant.fastest * plant.slowest)
        most = min(int(2 * middle * relay.delay / math.pi) + 3, _MOST_SCATTERED)
        count = random.integers(most) * len(relay.crossings) // 2 if relay.delay else 0
        crossings = np.sort(random.uniform(-relay.delay, 0, count)).tolist()
        if box is not None:
            state: State = [random.uniform(min(pair), max(pair)) for pair in box]
        else:  # a state that the plant can reach
            state = [0.0] * plant.order
            longest = _LONGEST_HELD / plant.slowest
            for _ in range(_RANDOM_INPUTS):
                wait = random.uniform(0, min(relay.delay or longest, longest))
                state = plant.flow(state, random.uniform(*sorted(relay.inputs)), wait)
        history = {"state": state, "crossings": crossings}
        if relay.dead_zone is None:
            return self.checked(history)
        sides = [relay.state_at(state[0])]
        for _ in crossings:
            sides.insert(0, 0 if sides[0] else int(random.choice([-1, 1])))
        return self.checked({**history, "before": sides[:-1]})

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        motion, done = self._motion(history), -transient
        rows, companion = np.empty((keep, 3)), self.plant.companion
        events, earlier = iter(motion), history
        while done < keep and (event := next(events, None)):
            if event[0] and motion.at_h:
                if done >= 0:
                    second = companion(motion.state, self.relay.drive(motion.switch.before))
                    rows[done] = motion.time, motion.state[0], second
                done += 1
                if done < 0 and done % _LOOK_EVERY < 2:
                    now = motion.history()
                    if done % _LOOK_EVERY and _same(earlier, now):
                        done = 0  # it repeats exactly, so the rest of the transient changes nothing
                    earlier = now
        columns = dict(zip(("t", "x_H", "y_H"), rows[: max(done, 0)].T, strict=True))
        return Stretch(columns, motion.history(), "" if done == keep else self._fate(motion))

    def _fate(self, motion: Motion) -> Literal["rest", "undecided", "diverged"]:
        """No event will ever come. See where the plant is going."""
        plant, drive = self.plant, motion.drive

        def size(vector: State) -> float:
            return float(np.abs(vector / plant.units).max())

        late = plant.flow(motion.state, drive, _LATE / plant.slowest)
        speed, late_speed = (size(plant.velocity(state, drive)) for state in (motion.state, late))
        noise = ROUNDING * plant.fastest * max(size(motion.state), size(late))
        if late_speed <= _SLOWED * speed + noise < math.inf:
            return "rest"
        bounded = size(late) < _GROWN * (size(motion.state) + speed / plant.slowest)
        return "undecided" if bounded else "diverged"

    def growth(self, history: History, count: int) -> Array:
        """A perturbation is a change of the state at a fixed time, and of each pending switch.

        The one is in the plant's units, and the other in delays.
        """
        motion, plant, relay = self._motion(history), self.plant, self.relay
        order, pace = plant.order, (relay.delay or 1 / plant.slowest) / plant.units
        number_of = max(min(_EXPONENTS, order + len(motion.due) - 1), 1)
        vectors = np.random.default_rng(0).normal(size=(order + len(motion.due), number_of))
        change, shifts = vectors[:order], deque(vectors[order:])
        gain = (plant.velocity([0.0] * order, 1.0) * pace)[:, None]
        logarithms = []
        for is_switch, wait in motion:
            change = plant.transition(wait) @ change
            if not is_switch:
                shifts.append(
                    -change[0] / (plant.velocity(motion.state, motion.drive)[0] * pace[0])
                )
                continue
            shift = shifts.popleft()
            change = change - (motion.drive - relay.drive(motion.switch.before)) * gain * shift
            if motion.at_h:
                # Slide along the orbit until this switch is on time: that removes the neutral one.
                change = change + np.outer(plant.velocity(motion.state, motion.drive) * pace, shift)
                vectors = np.array([*change, *(later - shift for later in shifts)])
                padding = np.zeros((max(number_of - len(vectors), 0), number_of))
                basis, triangle = np.linalg.qr(np.concatenate([vectors, padding]))
                change, shifts = basis[:order], deque(basis[order : len(vectors)])
                logarithms.append(np.log(np.abs(triangle.diagonal()) + TINY))
                if len(logarithms) > count:
                    break
        if len(logarithms) < 2 or not np.isfinite(logarithms).all():
            raise ArithmeticError("a crossing is tangential")
        return np.array(logarithms[1:])

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        coming = runs.run(self.loop, self.p, history)
        found, iterates = runs.periodic_orbit(self.loop, self.p, coming, period)
        return OnMap(*found), iterates

    def on_map(self, history: History) -> OnMap:
        coming, pending = runs.run(self.loop, self.p, history), len(history["crossings"])
        record = runs.recorded(coming, _WATCHED + 4 * pending)
        # The section's past must be in the record too.
        later = [k for k in range(len(record) // 4, len(record) // 2) if record[k].is_iterate]
        first = max(later, key=lambda k: record[k].crossing, default=0)
        for count in range(1, len(record) // 8):
            for symmetric in (True, False) if self.relay.is_symmetric else (False,):
                if later and (pattern := runs.pattern_of(record[first:], count, symmetric)):
                    delay, section = self.relay.delay, record[first].section
                    x = unknowns(pattern, delay, lambda j: record[first + j].time, section)
                    map = self.loop.with_pattern(pattern)
                    if self.own is self.loop:
                        return OnMap(map, x)
                    own, states = map.unrolled(x, self.p)
                    return OnMap(own, states[0])
        raise ComputationError("its events do not repeat, so no one map describes it")

    def signature(self, history: History) -> str:
        try:
            record = runs.recorded(runs.run(self.loop, self.p, history), _SIGNATURE)
        except ComputationError:
            return ""
        # A dead zone makes two crossings of each one that nu counts.
        lags = sorted({2 * switch.lag // len(self.relay.crossings) for switch in record})
        return f"nu = {lags[0]} to {lags[-1]}" if lags[1:] else f"nu = {lags[0]}"


def _numbers(history: History, key: str) -> list[Any]:
    entries = np.ravel(history.get(key, [])).tolist()
    return [number(value, f"Each entry of `{key}`") for value in entries]


def _same(a: History, b: History) -> bool:
    return all(
        len(a[key]) == len(b[key]) and np.allclose(a[key], b[key], rtol=_REPEATS, atol=0)
        for key in ("state", "crossings")
    )

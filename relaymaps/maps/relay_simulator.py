"""Simulating a linear plant under a relay. See `RelayMotion` for what a history holds."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Any, Literal

import numpy as np

from continuation import ComputationError, InputError, Map
from continuation.plugin import (
    EPSILON,
    EXPONENTS,
    ROUNDING,
    Array,
    History,
    OnMap,
    Parameters,
    Stretch,
    benettin_step,
    number,
    suggestion,
)
from relaymaps.events.simulator import MOST_CROSSINGS, EventSimulator
from relaymaps.events.system import State
from relaymaps.maps.relay_map import RelayMap
from relaymaps.plants.motion import RelayMotion, history_of

# So often a transient looks whether it repeats, to within this share.
_LOOK_EVERY, _REPEATS = 64, 50 * EPSILON
_MOST_SCATTERED = 2_000
# A random state is reached by so many random inputs, each held for up to so many slowest times.
_RANDOM_INPUTS, _LONGEST_HELD = 4, 3
# After so many of its slowest times, a plant that settles has slowed down by the second factor;
# and one that stays bounded has not grown by the third.
_LATE, _SLOWED, _GROWN = 1e5, 1e-6, 1e3
# The iterates whose lags name a run that has not settled.
_SIGNATURE = 20


class RelaySimulator(EventSimulator):
    """`map` holds the loop, and the orbit of `default` is the default start."""

    clock = "t"
    map: RelayMap

    def __init__(self, map: RelayMap, p: Parameters, default: Map) -> None:
        self.map, self.p, self.default, self.system = map, p, default, map.system(p)
        self.plant, self.relay = self.system.plant, self.system.relay
        self.is_bounded = self.plant.decay > 0

    def motion(self, history: History) -> RelayMotion:
        return RelayMotion(self.system, history)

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
                found = self.default.start(self.p)
            except ComputationError:  # there is no such orbit: switch the loop on from rest
                return self.checked({"state": [0.0] * self.plant.order})
            start = found if isinstance(found, OnMap) else OnMap(self.default, np.array(found))
        first = self._segment_near(start, distance, random)
        return history_of(self.relay, first.start, first.mode[0], first.pending[0], 0.0)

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
        motion = self.motion(history)
        iterates = (event for event, _ in motion if motion.is_iterate)
        while transient > 0 and next(islice(iterates, min(transient, _LOOK_EVERY) - 1, None), None):
            if (transient := transient - _LOOK_EVERY) > 0:
                earlier, _, transient = motion.numbers(), next(iterates, None), transient - 1
                if len(now := motion.numbers()) == len(earlier):
                    # If it repeats exactly, the rest of the transient changes nothing.
                    pairs = zip(now, earlier, strict=True)
                    transient *= any(abs(a - b) > _REPEATS * abs(b) for a, b in pairs)
        companion, drives = self.plant.companion, self.system.drives
        rows = [
            (motion.time, motion.state[0], companion(motion.state, drives[event.crossing.before]))
            for event in islice(iterates, keep)
        ]
        columns = dict(zip(("t", "x_H", "y_H"), np.reshape(rows, (-1, 3)).T, strict=True))
        stop = self._fate(motion) if motion.has_ended else ""
        # These words tell the rest points apart.
        note = f"The loop comes to rest with the input {drives[motion.applied]:g}."
        return Stretch(columns, motion.history(), stop, note * (stop == "rest"))

    def growth(self, history: History, count: int) -> Array:
        """Of a change of the state at a fixed time, in the plant's units, and of the time of each
        pending switch, in delays.
        """
        motion, plant, drives = self.motion(history), self.plant, self.system.drives
        order, pace = plant.order, (self.relay.delay or 1 / plant.slowest) / plant.units
        width = max(min(EXPONENTS, order + len(motion.line) - 1), 1)
        vectors = np.random.default_rng(0).normal(size=(order + len(motion.line), width))
        change, shifts, logarithms = vectors[:order], deque(vectors[order:]), list[Array]()
        gain = (plant.velocity([0.0] * order, 1.0) * pace)[:, None]
        for (kind, crossing, _), wait in motion:
            change = plant.transition(wait) @ change
            if kind == "Z":
                speed = plant.velocity(motion.state, drives[motion.applied])[0]
                shifts.append(change[0] / (-speed * pace[0]))
                continue
            shift = shifts.popleft()
            change -= gain * ((drives[motion.applied] - drives[crossing.before]) * shift)
            if motion.is_iterate:
                # Times count from this switch, which removes the neutral direction along the orbit.
                velocity = plant.velocity(motion.state, drives[motion.applied]) * pace
                vectors = np.zeros((max(order + len(shifts), width), width))
                vectors[:order] = change + velocity[:, None] * shift
                vectors[order : order + len(shifts)] = np.reshape(shifts, (-1, width)) - shift
                basis, grown = benettin_step(vectors)
                change, shifts = basis[:order], deque(basis[order : order + len(shifts)])
                logarithms.append(grown)
                if len(logarithms) > count:
                    break
        if len(logarithms) < 2 or not (np.array(logarithms) < np.inf).all():
            raise ArithmeticError("a crossing is tangential")
        return np.array(logarithms[1:])

    def _fate(self, motion: RelayMotion) -> Literal["rest", "undecided", "diverged"]:
        """Where a motion is going that will never have another event."""
        plant, drive = self.plant, self.system.drives[motion.applied]

        def size(vector: State) -> float:
            return float(np.abs(vector / plant.units).max())

        late = plant.flow(motion.state, drive, _LATE / plant.slowest)
        speed, late_speed = (size(plant.velocity(state, drive)) for state in (motion.state, late))
        noise = ROUNDING * plant.fastest * max(size(motion.state), size(late))
        if late_speed <= _SLOWED * speed + noise < math.inf:
            return "rest"
        bounded = size(late) < _GROWN * (size(motion.state) + speed / plant.slowest)
        return "undecided" if bounded else "diverged"

    def on_map(self, history: History) -> OnMap:
        found = super().on_map(history)
        if self.default is self.map:
            return found
        map, states = found.map.unrolled(found.state, self.p)
        return OnMap(map, states[0])

    def signature(self, history: History) -> str:
        try:
            segments, places = self.motion(history).record(_SIGNATURE + 1)
        except ComputationError:
            return ""
        # A dead zone makes two crossings of each one that nu counts.
        pending = {len(s.pending[0]) - 1 for s in segments[places[0] :] if s.event.kind == "H"}
        low, high = (2 * pick(pending) // len(self.relay.crossings) for pick in (min, max))
        return f"nu = {low} to {high}" if low < high else f"nu = {low}"


def _numbers(history: History, key: str) -> list[Any]:
    entries = np.ravel(history.get(key, [])).tolist()
    return [number(value, f"Each entry of `{key}`") for value in entries]

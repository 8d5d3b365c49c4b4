"""Exact simulation, from event to event. An iterate is an H event (not an Hbar).

A history is {"state": the plant's state now, "crossings": the times in [-delay, 0] of the
crossings that have yet to take effect, "relay": the relay's state now}.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from continuation import ComputationError, InputError, Map
from continuation.plugin import (
    Array,
    History,
    OnMap,
    Parameters,
    Simulator,
    Stretch,
    find_fixed_point,
    number,
    suggestion,
)
from relaymaps.events.motion import MOST_CROSSINGS, Motion
from relaymaps.events.orbit import unknowns
from relaymaps.events.symbols import Pattern
from relaymaps.maps.event_map import EventMap
from relaymaps.plants.base import State

_KEYS = ("state", "crossings", "relay")


class RelaySimulator(Simulator):
    """`loop` holds the plant, and `own` is the map whose orbit is the default start."""

    clock = "t"

    def __init__(self, loop: EventMap, p: Parameters, own: Map) -> None:
        self.loop, self.p, self.own = loop, p, own
        self.plant = loop.plant(p)

    def _motion(self, history: History) -> Motion:
        return Motion(self.plant, self.loop.sigma, history)

    def checked(self, history: History) -> History:
        for key in history.keys() - set(_KEYS):
            raise InputError(f"`history` has no key {key!r}. {suggestion(key, _KEYS)}")
        plant = self.plant
        state, crossings = (
            [
                number(value, f"Each entry of `{key}`")
                for value in np.ravel(history.get(key, [])).tolist()
            ]
            for key in _KEYS[:2]
        )
        if len(state) != plant.order:
            raise InputError(
                f"The history's `state` needs {plant.order} numbers, the output first."
            )
        if (
            not all(-plant.delay <= time <= 0 for time in crossings)
            or len(crossings) > MOST_CROSSINGS
        ):
            raise InputError(
                f"The history's `crossings` must be at most {MOST_CROSSINGS:,} times from "
                f"{-plant.delay:g} (one delay ago) to 0 (now)."
            )
        relay = number(history.get("relay", 1 if state[0] >= plant.threshold else -1), "`relay`")
        if abs(relay) != 1 or relay * (state[0] - plant.level(-int(relay))) < -1e-12:
            raise InputError("The history's `relay` must be 1 or -1, and agree with the output.")
        return {"state": state, "crossings": sorted(crossings), "relay": int(relay)}

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        if start is None:
            try:
                found = self.own.start(self.p)
            except ComputationError:  # there is no such orbit: switch the loop on from rest
                return self.checked({"state": [0.0] * self.plant.order})
            start = found if isinstance(found, OnMap) else OnMap(self.own, np.array(found))
        map, x = start.map.cycle([start.state], self.p)
        assert isinstance(map, EventMap)
        orbit = map.orbit(x + distance * map.sizes(x, self.p) * random.normal(size=len(x)), self.p)
        ages = np.clip([0.0, *accumulate(orbit.intervals)], 0.0, self.plant.delay)
        first = orbit.legs[0]
        return {
            "state": list(first.start),
            "crossings": sorted((-ages).tolist()),
            "relay": first.relay,
        }

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        """Crossings at random, up to about twice as many as the plant would make by ringing."""
        plant = self.plant
        middle = math.sqrt(plant.fastest * plant.slowest)
        count = random.integers(min(int(2 * middle * plant.delay / math.pi) + 3, 2_000))
        crossings = np.sort(random.uniform(-plant.delay, 0, count)).tolist()
        if box is not None:
            state: State = [random.uniform(min(pair), max(pair)) for pair in box]
        else:  # a state that the plant can reach
            state = [0.0] * plant.order
            for _ in range(4):
                wait = random.uniform(0, min(plant.delay, 3 / plant.slowest))
                state = plant.flow(state, random.uniform(-1, 1), wait)
        return self.checked({"state": state, "crossings": crossings})

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        motion, done = self._motion(history), -transient
        rows, companion = np.empty((keep, 3)), self.plant.companion
        events, earlier = iter(motion), history
        while done < keep and (event := next(events, None)):
            if event[0] and motion.at_h:
                if done >= 0:
                    rows[done] = (
                        motion.time,
                        motion.state[0],
                        companion(motion.state, -motion.drive),
                    )
                done += 1
                if done < 0 and done % 64 < 2:
                    now = motion.history()
                    if done % 64 and _same(earlier, now):
                        done = 0  # it repeats exactly, so the rest of the transient changes nothing
                    earlier = now
        columns = dict(zip(("t", "x_H", "y_H"), rows[: max(done, 0)].T, strict=True))
        if done == keep:
            return Stretch(columns, motion.history())
        # No event will ever come. See where the plant is going.
        plant = self.plant
        speeds = [
            np.abs(plant.velocity(plant.flow(motion.state, motion.drive, t), motion.drive)).max()
            for t in (0.0, 1e5 / plant.slowest)
        ]
        if speeds[1] <= 1e-6 * speeds[0] + 1e-12 * plant.fastest:
            return Stretch(columns, motion.history(), "rest")
        far = np.abs(plant.flow(motion.state, motion.drive, 1e5 / plant.slowest)).max()
        bounded = far < 1e3 * (np.abs(motion.state).max() + speeds[0] / plant.slowest)
        return Stretch(columns, motion.history(), "undecided" if bounded else "diverged")

    def growth(self, history: History, count: int) -> Array:
        """A perturbation is a change of the state at a fixed time, and of each pending switch."""
        motion, plant, order = self._motion(history), self.plant, self.plant.order
        number_of = max(min(3, order + len(motion.due) - 1), 1)
        vectors = np.random.default_rng(0).normal(size=(order + len(motion.due), number_of))
        change, shifts = vectors[:order], deque(vectors[order:])
        gain = np.array(plant.velocity([0.0] * order, 1.0))[:, None]
        logarithms = []
        for is_switch, wait in motion:
            change = plant.transition(wait) @ change
            if not is_switch:
                shifts.append(-change[0] / plant.velocity(motion.state, motion.drive)[0])
                continue
            shift = shifts.popleft()
            change = change - 2 * motion.drive * gain * shift
            if motion.at_h:
                # Slide along the orbit until this switch is on time: that removes the neutral one.
                change = change + np.outer(plant.velocity(motion.state, motion.drive), shift)
                vectors = np.array([*change, *(later - shift for later in shifts)])
                padding = np.zeros((max(number_of - len(vectors), 0), number_of))
                basis, triangle = np.linalg.qr(np.concatenate([vectors, padding]))
                change, shifts = basis[:order], deque(basis[order : len(vectors)])
                logarithms.append(np.log(np.abs(triangle.diagonal()) + 1e-300))
                if len(logarithms) > count:
                    break
        if len(logarithms) < 2 or not np.isfinite(logarithms).all():
            raise ArithmeticError("a crossing is tangential")
        return np.array(logarithms[1:])

    def _switches(self, history: History, count: int) -> list[tuple[float, int, float, State]]:
        """From an H on, each switch's time, lag and output, and the state at the last crossing."""
        motion, section = self._motion(history), None
        switches: list[tuple[float, int, float, State]] = []
        for is_switch, _ in motion:
            if not is_switch:
                section = motion.state
            elif section is not None and (switches or motion.at_h):
                switches.append((motion.time, len(motion.due), motion.state[0], section))
                if len(switches) == count:
                    return switches
        raise ComputationError("the oscillation has stopped")

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        switches = self._switches(history, 4 * period + 1)
        # Any H could be H_0; the highest makes the label the same for every run.
        first = max(range(0, 2 * period, 2), key=lambda k: switches[k][2])
        times, lags, _, sections = zip(*switches[first:], strict=True)
        count = 2 * period
        while True:
            if lags[0] < lags[count - 1] - 1 or lags[0] != lags[count]:
                raise ComputationError("the events do not repeat")
            map = self.loop.with_pattern(Pattern(lags[:count]))
            guess = unknowns(
                map.pattern, self.plant.delay, times[:count], times[count] - times[0], sections[0]
            )
            x = find_fixed_point(map, guess, self.p)
            shorter = map.shorter(x, self.p)
            if shorter is None:
                return OnMap(map, x), count / 2
            count = shorter[1]

    def signature(self, history: History) -> str:
        try:
            lags = {lag for _, lag, _, _ in self._switches(history, 40)}
        except ComputationError:
            return ""
        return f"nu = {min(lags)}" + f" to {max(lags)}" * (len(lags) > 1)


def _same(a: History, b: History) -> bool:
    return all(
        len(a[key]) == len(b[key]) and np.allclose(a[key], b[key], rtol=1e-14, atol=0)
        for key in ("state", "crossings")
    )

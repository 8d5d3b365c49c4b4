"""Runs of typed rates that switch: the simulator, and the orbit that a start leads to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from continuation import ComputationError, InputError
from continuation.plugin import (
    TINY,
    Array,
    History,
    OnMap,
    Parameters,
    counted,
    number,
    suggestion,
)
from relaymaps.events.event_map import OnEventMap
from relaymaps.events.motion import Motion
from relaymaps.events.simulator import EventSimulator, Stop, snapshot
from relaymaps.events.system import Mode, State
from relaymaps.switched.motion import FlowMotion
from relaymaps.switched.system import FlowSystem

if TYPE_CHECKING:
    from relaymaps.switched.flow_map import SwitchedFlow

# A start is simulated for these numbers of iterates in turn, until it returns to within this share
# of its size after at most so many.
_RUNS, _RETURNS, _LONGEST_PERIOD = [2**k for k in range(3, 12)], 1e-3, 16


def settled(flow: SwitchedFlow, state: State, p: Parameters, iterate: int) -> OnMap:
    """The orbit on which a run settles; or failing that, the shortest that it passes near."""
    map = flow.with_symmetry(p)
    system = map.system(p)
    periods = range(1, _LONGEST_PERIOD + 1) if iterate == 1 else [iterate]
    motion = map.motion(system, system.history_at(state))
    iterates, unstable = (snapshot(motion) for _ in motion if motion.is_iterate), []
    try:
        for count in counted(_RUNS):
            points = list(islice(iterates, max(count, 2 * iterate)))
            if len(points) < count:
                raise ComputationError(f"The motion {system.fate()[1]}.")
            is_last = count == _RUNS[-1]
            sizes = np.abs([point[: len(state)] for point in points]).max(axis=0)
            for period in (k for k in periods if k < len(points)):
                if is_last or _distance(points[-1], points[-1 - period], sizes) < _RETURNS:
                    copy = map.motion(system, motion.history())
                    found = _true_orbit(map, copy, period, p, iterate)
                    if found and _is_stable(found, p):
                        return OnMap(*found)
                    unstable += [found] if found else []
                    if found or not is_last:
                        break
    except ComputationError as error:
        if not unstable:
            raise ComputationError(
                f"The run from `start` leads to no periodic orbit. {error} Try another `start`."
            ) from error
    if not unstable:
        wanted = f"of {iterate} iterates" if iterate > 1 else f"of up to {_LONGEST_PERIOD} iterates"
        raise ComputationError(
            f"The run from `start` comes near no periodic orbit {wanted}. Try another `start`, "
            "or begin at parameters at which a simulation is periodic."
        )
    return OnMap(*unstable[0])


def _true_orbit(
    map: SwitchedFlow, motion: Motion, period: int, p: Parameters, least: int
) -> OnEventMap | None:
    with suppress(ComputationError, ArithmeticError):
        found, iterates = map.orbit_near(motion, period, p)
        is_long_enough = iterates * (1 + found.map.symmetric) >= least
        if is_long_enough and found.map.is_true_orbit(found.state, p):
            return found
    return None


def default_state(map: SwitchedFlow) -> list[float]:
    """Small, and on no line of symmetry."""
    return [0.1 / math.sqrt(k + 1) for k in range(len(map.equations.names))]


def _distance(a: Sequence[float], b: Sequence[float], sizes: Array) -> float:
    """Between two snapshots. What follows the variables is measured by itself."""
    if len(a) != len(b):
        return math.inf
    units = np.full(len(a), np.abs(a[len(sizes) :]).max() + TINY)
    units[: len(sizes)] = sizes + TINY
    return float(np.abs(np.subtract(a, b) / units).max())


def _is_stable(found: OnEventMap, p: Parameters) -> bool:
    map, x = found
    local = map.linearize(x, p, (), map.sizes(x, p) + TINY)
    return bool(np.abs(local.multipliers()).max(initial=0.0) <= 1)


class FlowSimulator(EventSimulator):
    map: SwitchedFlow
    system: FlowSystem

    def __init__(self, map: SwitchedFlow, p: Parameters) -> None:
        super().__init__(map, p)
        self.system = FlowSystem(map.equations, map.switching, (), self.system.values)
        self.names, self.stops_on = map.followed, (ComputationError,)
        if map.equations.is_forced:  # the time between its iterates varies only by rounding
            self.clock = ""

    def checked(self, history: History) -> History:
        keys = "state", "mode", "crossings", "last", "section", "longest", "time"
        size = len(self.map.equations.names)
        for key in history.keys() - set(keys):
            raise InputError(f"`history` has no key {key!r}. {suggestion(key, keys)}")
        state = [
            number(v, "Each entry of `state`") for v in np.ravel(history.get("state", [])).tolist()
        ]
        if history.keys() == {"state"} and len(state) == size:
            return self.system.history_at(state)
        try:
            motion = FlowMotion(self.system, history)
            self.system.velocity(motion.state, motion.mode)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"`history` must hold only a `state` of {size} numbers, which is then also the "
                "state before t = 0; or else be the `final` of an earlier run."
            ) from error
        return motion.history()

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        if start is None or not start.map.constraints or len(start.state) < len(start.map.state):
            state = np.array(default_state(self.map)) if start is None else start.state
            return self.system.history_at(
                (state * (1 + distance * random.normal(size=len(state)))).tolist()
            )
        first = self._segment_near(start, distance, random)
        return self.map.system(self.p).history(first.start, first.mode, first.pending, first.now)

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        if box is None:
            raise InputError("A census of a switched system needs a `box` of states to start from.")
        return self.system.history_at([random.uniform(min(pair), max(pair)) for pair in box])

    def _row(self, state: State, mode: Mode, motion: Motion) -> Sequence[float]:
        return self.system.reported(motion.state, motion.mode)

    def _fate(self, motion: Motion) -> tuple[Stop, str]:
        stop, words = self.system.fate()
        return stop, f"The motion {words}."

    def growth(self, history: History, count: int) -> Array:
        try:
            return super().growth(history, count)
        except ComputationError as error:  # which `advance` will report when it gets there
            raise ArithmeticError(str(error)) from error

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        map = self.map.with_symmetry(self.p)
        found, iterates = map.orbit_near(map.motion(map.system(self.p), history), period, self.p)
        if not found.map.is_true_orbit(found.state, self.p):
            raise ComputationError("the run has not settled")
        return OnMap(*found), iterates

"""Whole periods of the forcing, or returns to the section, as a map with any events in them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import relaymaps
from continuation import Map
from continuation.plugin import Array, History, Parameters
from relaymaps.switched.motion import FlowSimulator


class ReturnMap(Map):
    """`flow` holds the options of a `SwitchedFlow`, whose manifolds are those of this map.

    With a delay, hysteresis or a section, `memory` holds the rest of a history, which has to come
    back after so many iterates, its `periods`. The state ends with the time until each pending
    crossing is due.
    """

    extra_parameters = True

    def __init__(self, flow: Mapping[str, Any], memory: History, periods: int) -> None:
        self._given, self._memory, self._periods = flow, memory, periods
        self._flow = relaymaps.SwitchedFlow(**flow)
        waits = (f"due_{k + 1}" for k in range(sum(map(len, memory.get("crossings", ())))))
        self.state, self.parameters = (*self._flow.state, *waits), self._flow.parameters

    def options(self) -> Mapping[str, Any]:
        return {"flow": self._given, "memory": self._memory, "periods": self._periods}

    def entries(self, states: Array, p: Parameters) -> tuple[Array, Array]:
        """Those of a run from each state; and which of the continuous ones make up a state."""
        simulator, size = FlowSimulator(self._flow, p), len(self._flow.state)
        starts = states[:size, :1] if self._memory else states  # which else decide the mode
        x = simulator.packed([{**self._memory, "state": y} for y in starts.T.tolist()], p)
        places = simulator.transition(len(x)).continuous
        x = np.broadcast_to(x, (len(x), states.shape[1])).copy()
        x[places[:size]], used = states[:size], np.flatnonzero(~np.isnan(x[places, 0]))
        return x, np.delete(used, [size] * self._flow.equations.is_forced)  # the forcing's phase

    def __call__(self, x: Array, p: Parameters) -> Array:
        return np.asarray(self.many(np.asarray(x, dtype=float)[:, None], p)[0][:, 0])

    def many(self, states: Array, p: Parameters) -> tuple[Array, Array, Array]:
        """It is undefined beyond a wall, and where the motion cannot go on."""
        simulator, equations = FlowSimulator(self._flow, p), self._flow.equations
        x, used = self.entries(np.nan_to_num(states), p)
        step, waits = simulator.transition(len(x)), states[len(equations.names) :]
        x[step.continuous[used[len(equations.names) :]]] = np.fmax(waits, 0.0)
        end, matrices = simulator.monodromy(x, p, np.full(x.shape[1], self._periods))
        walls = [m for m, s in zip(equations.mode, equations.surfaces, strict=False) if s.reset]
        if self._memory:
            is_valid = simulator.distances(x, end) < np.inf
        else:
            is_valid = (end[0] == 0) & (x[step.places(walls)] < 0).all(axis=0)
        tests = is_valid, np.isfinite(states), waits >= 0
        is_defined, sizes = np.asarray(np.vstack(tests).all(axis=0)), step.sizes(x)[used].T
        matrices = matrices[:, used[:, None], used] * sizes[:, :, None] / sizes[:, None]
        return np.where(is_defined, end[step.continuous[used]], np.nan), matrices, is_defined

"""One period of a forced switched system that has no memory, whichever events come in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import relaymaps
from continuation import Map
from continuation.plugin import Array, Parameters
from relaymaps.switched.motion import FlowSimulator


class Stroboscope(Map):
    """`flow` holds the options of a `SwitchedFlow`. Its manifolds are those of this map."""

    extra_parameters = True

    def __init__(self, flow: Mapping[str, Any]) -> None:
        self._options, self._flow = {"flow": flow}, relaymaps.SwitchedFlow(**flow)
        self.state, self.parameters = self._flow.state, self._flow.parameters

    def options(self) -> Mapping[str, Any]:
        return self._options

    def __call__(self, x: Array, p: Parameters) -> Array:
        return np.asarray(self.many(np.asarray(x, dtype=float)[:, None], p)[0][:, 0])

    def many(self, states: Array, p: Parameters) -> tuple[Array, Array, Array]:
        """It is undefined beyond a wall, and where the motion cannot go on."""
        simulator, equations = FlowSimulator(self._flow, p), self._flow.equations
        step, (size, count) = simulator.transition(0), states.shape
        x = simulator.packed([{"state": state} for state in np.nan_to_num(states.T).tolist()], p)
        end, matrices = simulator.monodromy(x, p, np.ones(count, dtype=int))
        walls = [m for m, s in zip(equations.mode, equations.surfaces, strict=False) if s.reset]
        is_defined = np.vstack([end[0] == 0, np.isfinite(states), x[step.places(walls)] < 0]).all(0)
        images, sizes = end[step.continuous[:size]], step.sizes(x)[:size].T
        matrices = matrices[:, :size, :size] * sizes[:, :, None] / sizes[:, None]
        return np.where(is_defined, images, np.nan), matrices, np.asarray(is_defined)

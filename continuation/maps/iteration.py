"""Simulation of an ordinary map: call it, over and over.

A history is {"state": [...]}, with "step" beside it if the map depends on the step number.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.maps import lyapunov
from continuation.maps.angles import wrapped
from continuation.maps.base import Map, OnMap, own_start, state_names
from continuation.maps.batch import Batch
from continuation.maps.cycle import cycle_length, needs_cycle
from continuation.maps.derivatives import Undefined, check_length, evaluate
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.request import checked_start
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.precision import RUNAWAY

_LAST_STEP = 2**53
#: Calls are made in parts of so many iterates, which bounds the memory and lets progress show.
PART = 2_000


class Iteration(Simulator):
    def __init__(self, map: Map, p: Parameters) -> None:
        if map.constraints:
            raise InputError(
                "An implicit map cannot be iterated. Give it a `simulator` of its own."
            )
        self.map, self.p = map, p

    def history(self, x: Array, step: int) -> History:
        if self.map.repeats_after == 1:
            return {"state": x.tolist()}
        return {"state": x.tolist(), "step": int(step)}

    def checked(self, history: History) -> History:
        if self.map.repeats_after == 1 and set(history) != {"state"}:
            raise InputError("The `history` of an ordinary map has just one key, `state`.")
        if set(history) - {"step"} != {"state"}:
            raise InputError("The `history` of this map has the key `state`, and may have `step`.")
        step = whole(history.get("step", 0), "The history's `step`", 0, _LAST_STEP)
        return self.history(checked_start(self.map, history["state"]), step)

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        map, x = start or own_start(self.map, self.p)
        x = x[: len(x) - map.constraints]
        sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
        return self.history(x + distance * sizes * random.normal(size=len(x)), 0)

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        if box is None:
            raise InputError("A census of this map needs `box`: a range for each state variable.")
        return self.checked({"state": [random.uniform(min(pair), max(pair)) for pair in box]})

    def image(self, x: Array, step: int) -> Array:
        """The next state, with its angles wrapped. Raises Undefined."""
        image = evaluate(self.map.at_step(step), x, self.p)
        check_length(image, x)
        return wrapped(self.map, image) if self.map.angles else image

    def orbit(self, x: Array, step: int, count: int, noise: float = 0.0) -> Array:
        """x and the next `count` states, or fewer if the run stops. See `shaken` for `noise`."""
        rows, formulas = [x], self.map.capabilities.formulas
        domain = formulas if formulas and formulas.domain else None
        for n in range(step, step + count):
            try:
                x = self.image(x, n)
            except Undefined:
                break
            if max(map(abs, x.tolist())) >= RUNAWAY:
                break
            if domain and min(domain.at(x[None], self.p, n + 1).margins) < 0:
                break
            rows.append(x := shaken(x, noise, n) if noise else x)
        return np.array(rows)

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        x, first = np.array(history["state"], dtype=float), history.get("step", 0)
        step, end = first, first + transient
        while step < end and len(rows := self.orbit(x, step, min(PART, end - step))) > 1:
            x, step = rows[-1], step + len(rows) - 1
        rows = self.orbit(x, step, keep if step == end else 0)
        columns = dict(zip(state_names(self.map, len(x)), rows[1:].T, strict=True))
        step += len(rows) - 1
        return Stretch(
            columns, self.history(rows[-1], step), "diverged" if step < end + keep else ""
        )

    def growth(self, history: History, count: int) -> Array:
        x, step = np.array(history["state"], dtype=float), history.get("step", 0)
        rows = self.orbit(x, step, count - 1)
        sizes = np.where(rows.any(axis=0), np.abs(rows).max(axis=0), 1.0)
        steps = step + np.arange(len(rows))
        matrices = Batch(self.map, x, self.p).jacobians(rows, self.p, sizes, n=steps)[1]
        return lyapunov.growth(matrices * sizes / sizes[:, None], EXPONENTS)

    def on_map(self, history: History) -> OnMap:
        return OnMap(self.map, np.array(history["state"], dtype=float))

    def through(self, points: Array) -> OnMap:
        """The map of which a cycle is a fixed point. Its first point is at step number 0."""
        if needs_cycle(self.map, len(points)):
            return self.map.cycle(list(points), self.p)
        return OnMap(self.map, points[0])

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        x, step = np.array(history["state"], dtype=float), history.get("step", 0)
        period = cycle_length(self.map, period)
        points = self.orbit(x, step, -step % self.map.repeats_after + period - 1)[-period:]
        map, x = self.through(points)
        x = find_fixed_point(map, x, self.p)
        _, period = map.shorter(x, self.p) or (map, period)
        return self.through(x.reshape(len(points), -1)[:period]), period


def shaken(x: Array, noise: Number, n: Number) -> Array:
    """x, indexed [variable, ...], with relative noise. The entries may be nodes.

    With an irrational a for each variable, n a mod 1 stands in for a random number at step n.
    """
    phases = np.multiply.outer(np.sqrt(np.pi + np.arange(len(x))), n)
    noisy: Array = x * (1 + (phases - np.floor(phases) - 0.5) * noise)
    return noisy

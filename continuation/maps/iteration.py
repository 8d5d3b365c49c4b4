"""Simulation of an ordinary map: call it, over and over.

A history is {"state": [...]}, with "step" beside it if the map depends on the step number.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.expressions.taylor import Dual, coefficients_of
from continuation.maps.angles import wrapped
from continuation.maps.base import Map, OnMap, check_length, own_start, state_names
from continuation.maps.cycle import cycle_length, needs_cycle
from continuation.maps.derivatives import Undefined, call, evaluate
from continuation.maps.probing.fixed_point import find_fixed_point
from continuation.maps.request import checked_start
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch
from continuation.support.arrays import Array, Parameters
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.precision import RUNAWAY

_LAST_STEP = 2**53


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

    def orbit(self, x: Array, step: int, transient: int, keep: int) -> tuple[Array, Array, int]:
        """The kept rows, the last good state, and how many iterates led to it."""
        rows, done = np.empty((keep, len(x))), 0
        while done < transient + keep:
            try:
                following = self.image(x, step + done)
            except Undefined:
                break
            if np.abs(following).max() >= RUNAWAY:
                break
            x = following
            if done >= transient:
                rows[done - transient] = x
            done += 1
        return rows[: max(done - transient, 0)], x, done

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        step = history.get("step", 0)
        rows, x, done = self.orbit(np.array(history["state"], dtype=float), step, transient, keep)
        columns = dict(zip(state_names(self.map, len(x)), rows.T, strict=True))
        stop = done < transient + keep
        return Stretch(columns, self.history(x, step + done), "diverged" if stop else "")

    def growth(self, history: History, count: int) -> Array:
        x, step = np.array(history["state"], dtype=float), history.get("step", 0)
        rows = np.vstack([x, self.orbit(x, step, 0, count - 1)[0]])
        sizes = np.abs(rows).max(axis=0)
        return self.growth_along(rows, step, np.where(sizes > 0, sizes, 1.0), EXPONENTS)

    def is_random(self, x: Array, step: int) -> bool:
        try:
            return bool((self.image(x, step) != self.image(x, step)).any())
        except Undefined:
            return False

    def growth_along(self, rows: Array, step: int, sizes: Array, count: int) -> Array:
        """That of `count` perturbations, measured in `sizes`, along states from this step on."""
        vectors, _ = np.linalg.qr(first_tangents(len(sizes), count))
        lengths = np.empty((len(rows), vectors.shape[1]))
        is_random = self.is_random(rows[0], step)
        for index, x in enumerate(rows):
            map = self.map.at_step(step + index)
            if is_random:
                matrix = _drawn_matrix(map, x, self.p)
            else:
                matrix = map.linearize(x, self.p, (), sizes).matrix
            vectors, triangle = np.linalg.qr((matrix * sizes / sizes[:, None]) @ vectors)
            lengths[index] = triangle.diagonal()
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(lengths)))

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
        points, _, _ = self.orbit(x, step, (-step - 1) % self.map.repeats_after, period)
        map, x = self.through(points)
        x = find_fixed_point(map, x, self.p)
        _, period = map.shorter(x, self.p) or (map, period)
        return self.through(x.reshape(len(points), -1)[:period]), period


def _drawn_matrix(map: Map, x: Array, p: Parameters) -> Array:
    """The derivative for one draw of a random map. Differences would measure its noise."""
    duals = [Dual(value, seed) for value, seed in zip(x.tolist(), np.eye(len(x)), strict=True)]
    try:
        jets = call(map, np.array(duals, dtype=object), p)
    except Exception as error:  # a bug would have shown in the plain calls
        raise Undefined("the map is random, and takes no derivative numbers") from error
    return np.asarray(coefficients_of(jets, 1, len(x))[0])


def first_tangents(dimension: int, count: int) -> Array:
    """Columns in general position, the same for every run."""
    return np.random.default_rng(0).normal(size=(dimension, min(dimension, count)))

"""Simulation of an ordinary map: iterate it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from continuation.maps.base import Map, OnMap, check_length, own_start, state_names
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Undefined, evaluate
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.request import checked_start
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch, renormalised
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import InputError

_DIVERGED = 1e100


class Iteration(Simulator):
    def __init__(self, map: Map, p: Parameters) -> None:
        if map.constraints:
            raise InputError(
                "An implicit map cannot be iterated. Give it a `simulator` of its own."
            )
        self.map, self.p = map, p

    def checked(self, history: History) -> History:
        if set(history) != {"state"}:
            raise InputError("The `history` of an ordinary map has just one key, `state`.")
        return {"state": checked_start(self.map, history["state"]).tolist()}

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        map, x = start or own_start(self.map, self.p)
        x = x[: len(x) - map.constraints]
        sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
        return {"state": (x + distance * sizes * random.normal(size=len(x))).tolist()}

    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        if box is None:
            raise InputError("A census of this map needs `box`: a range for each state variable.")
        return self.checked({"state": [random.uniform(min(pair), max(pair)) for pair in box]})

    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        x = np.array(history["state"], dtype=float)
        rows, done = np.empty((keep, len(x))), -transient
        try:
            while done < keep:
                following = evaluate(self.map, x, self.p)
                check_length(following, x)
                if np.abs(following).max() > _DIVERGED:
                    break
                x = following
                if done >= 0:
                    rows[done] = x
                done += 1
        except Undefined:
            pass
        names = state_names(self.map, len(x))
        columns = dict(zip(names, rows[: max(done, 0)].T, strict=True))
        return Stretch(columns, {"state": x.tolist()}, "" if done == keep else "diverged")

    def growth(self, history: History, count: int) -> Array:
        x = np.array(history["state"], dtype=float)
        random = np.random.default_rng(0)
        vectors, _ = renormalised(random.normal(size=(len(x), min(len(x), EXPONENTS))))
        logarithms, sizes = np.empty((count, vectors.shape[1])), np.abs(x)
        for row in range(count):
            sizes = np.maximum(sizes, np.abs(x))
            local = self.map.linearize(x, self.p, (), sizes if sizes.all() else sizes + 1.0)
            vectors, logarithms[row] = renormalised(local.matrix @ vectors)
            x = local.image
        return logarithms

    def on_map(self, history: History) -> OnMap:
        return OnMap(self.map, np.array(history["state"], dtype=float))

    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        points = np.array(list(self.advance(history, 0, period).columns.values())).T
        map, x = self.map.cycle(list(points), self.p) if period > 1 else (self.map, points[0])
        x = find_fixed_point(map, x, self.p)
        shorter = map.shorter(x, self.p)
        if shorter is not None and isinstance(map, Cycle):
            return self.cycle({"state": x[: map.length].tolist()}, shorter[1])
        return OnMap(map, x), period

"""Cycles by multiple shooting.

Every point of the cycle is an unknown, so the equations stay as well conditioned as one iterate
is, however strongly the whole cycle stretches.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from continuation.maps.base import Map, OnMap, Successor
from continuation.maps.derivatives import call
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, Number, Parameters

# Points this close, relative to each variable's size, are the same point.
_SAME = 1e-7
# Of the points that meet borders at once, only so many are tried on the other side.
_MOST_SIMULTANEOUS = 6


class Cycle(Map):
    """The composition of `stages`, as an implicit map: the later points are auxiliary unknowns.

    The stages are one map, or its smooth pieces. Each takes `length` unknowns.
    """

    def __init__(self, stages: Sequence[Map], length: int) -> None:
        self.stages, self.length = tuple(stages), length
        first = self.stages[0]
        self.dimension = length - first.constraints
        self.constraints = length * len(stages) - self.dimension
        self.state, self.parameters = first.state, first.parameters
        self.symmetric = first.symmetric and len(stages) % 2 == 1
        self.axis_labels, self.lookalikes = first.axis_labels, first.lookalikes
        self.main_observable, self.boundary_types = first.main_observable, first.boundary_types
        self.extra_parameters = first.extra_parameters

    @classmethod
    def through(cls, stages: Sequence[Map], points: Sequence[Array]) -> OnMap:
        return OnMap(cls(stages, len(points[0])), np.concatenate(points))

    def _stages(self, x: Array) -> Iterator[tuple[Map, Array]]:
        return zip(self.stages, x.reshape(-1, self.length), strict=True)

    def __call__(self, x: Array, p: Parameters) -> Array:
        return self._equations(x, [call(stage, point, p) for stage, point in self._stages(x)])

    def _equations(self, x: Array, images: Sequence[Array]) -> Array:
        """Each point's rows hold the previous point's image, then its own constraints."""
        n, parts = self.dimension, []
        for index, point in enumerate(x.reshape(-1, self.length)):
            arriving = images[index - 1][:n]
            parts += [arriving - point[:n] if index else arriving, images[index][n:]]
        return np.concatenate(parts)

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        n, length = self.dimension, self.length
        blocks = [slice(start, start + length) for start in range(0, len(x), length)]
        parts = [
            stage.linearize(x[block], p, varied, np.concatenate([sizes[block], sizes[len(x) :]]))
            for stage, block in zip(self.stages, blocks, strict=True)
        ]
        self.derivatives.exact = all(part.exact for part in parts)
        local = _CycleLinearization(self.derivatives, x, p, varied, sizes, self.constraints)
        local.parts = parts
        local.image = self._equations(x, [part.image for part in parts])
        local.matrix, local.by_parameter = (
            np.zeros((len(x), len(x))),
            np.empty((len(x), len(varied))),
        )
        for index, block in enumerate(blocks):
            arriving, own = slice(block.start, block.start + n), slice(block.start + n, block.stop)
            local.matrix[arriving, blocks[index - 1]] = parts[index - 1].matrix[:n]
            local.matrix[own, block] = parts[index].matrix[n:]
            if index:
                local.matrix[arriving, arriving] -= np.eye(n)
            local.by_parameter[arriving] = parts[index - 1].by_parameter[:n]
            local.by_parameter[own] = parts[index].by_parameter[n:]
        return local

    def check(self, p: Parameters) -> None:
        self.stages[0].check(p)

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        settled = [stage.settle(point, p, varied) for stage, point in self._stages(x)]
        return self.through([s.map for s in settled], [s.state for s in settled])

    def sizes(self, x: Array, p: Parameters) -> Array:
        largest = np.max([stage.sizes(point, p) for stage, point in self._stages(x)], axis=0)
        return np.tile(largest, len(self.stages))

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return self.stages[0].observables(x[: self.length], p)

    def phases(self, x: Array, p: Parameters) -> dict[str, Array]:
        rows = [stage.observables(point, p) for stage, point in self._stages(x)]
        names = [name for name, value in rows[0].items() if not isinstance(value, str)]
        return {name: np.array([row[name] for row in rows], dtype=float) for name in names}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return {"t": np.arange(len(self.stages)), **self.phases(x, p)}

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        return {
            f"point {index}: {name}": value
            for index, (stage, point) in enumerate(self._stages(x), 1)
            for name, value in stage.boundaries(point, p).items()
        }

    def _by_stage(self, names: Sequence[str]) -> dict[int, list[str]]:
        grouped: dict[int, list[str]] = {}
        for name in names:
            prefix, _, own = name.partition(": ")
            grouped.setdefault(int(prefix.removeprefix("point ")) - 1, []).append(own)
        return grouped

    def boundary_type(self, names: Sequence[str]) -> str:
        index, own = next(iter(self._by_stage(names).items()))
        return self.stages[index].boundary_type(own)

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.shorter(x, p):
            return  # the cycle has shrunk onto a shorter one, and would only retrace itself
        points = x.reshape(-1, self.length)
        changes = [
            (index, successor)
            for index, own in self._by_stage(names).items()
            for successor in self.stages[index].successors(points[index], p, own)
            if len(successor.state) == self.length
        ][:_MOST_SIMULTANEOUS]
        for count in range(1, len(changes) + 1):
            for chosen in combinations(changes, count):
                stages, moved = list(self.stages), list(points)
                for index, successor in chosen:
                    stages[index], moved[index] = successor.map, successor.state
                yield Successor(*self.through(stages, moved), chosen[0][1].persists)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        return OnMap(Cycle(self.stages * len(points), self.length), np.concatenate(points))

    def shorter(self, x: Array, p: Parameters) -> tuple[Map, int] | None:
        points, count = x.reshape(-1, self.length), len(self.stages)
        tolerance = _SAME * np.abs(points).max(axis=0) + 1e-13
        for period in range(1, count // 2 + 1):
            shifted = np.roll(points, period, axis=0)
            if count % period == 0 and (np.abs(points - shifted) <= tolerance).all():
                return Cycle(self.stages[:period], self.length), period
        return None


class _CycleLinearization(Linearization):
    parts: list[Linearization]

    @cached_property
    def reduced(self) -> Array:
        product = self.parts[0].reduced
        for part in self.parts[1:]:
            product = np.clip(part.reduced @ product, -1e150, 1e150)
        return product

    @property
    def noise(self) -> float:
        return super().noise * len(self.parts)

"""Cycles by multiple shooting.

Every point of the cycle is an unknown, so the equations stay as well conditioned as one iterate
is, however strongly the whole cycle stretches. Each image is compared with the next point modulo
the periods of the angles, so a cycle that winds is a fixed point like any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any, cast

import numpy as np

from continuation.expressions.taylor import values_of
from continuation.maps.angles import (
    lift,
    nearest,
    periods,
    turns,
    winding_names,
    wrapped,
    wraps_itself,
)
from continuation.maps.base import MOST_SIMULTANEOUS, Map, OnMap, Successor, state_names
from continuation.maps.capabilities import Capabilities
from continuation.maps.derivatives import Derivatives, call, check_length, evaluate
from continuation.maps.formulas import SYMBOLS, least_rotation
from continuation.maps.linearization import Linearization
from continuation.maps.scales import SHARE, bend_lengths, negligible
from continuation.solver.tolerances import LARGEST_ERROR
from continuation.support.arrays import Array, Number, Parameters, all_finite
from continuation.support.errors import InputError
from continuation.support.precision import ROUNDING, TINY

# An angle has no origin to take its size from. A wave changes by its amplitude in a quarter turn.
_ANGLE_SIZE = 0.25
_OF_THE_STAGES = ("is_flow", "has_sizes", "formulas", "ring", "posed", "listed")


def cycle_length(map: Map, iterate: int) -> int:
    """How many points a cycle has: the map has to repeat too."""
    if not map.repeats_after:
        raise InputError(
            "The map depends on the step number and never repeats, so it has no cycle to follow. "
            "If it does repeat, give `period` in [map]; otherwise it can only be simulated."
        )
    return math.lcm(iterate, map.repeats_after)


def needs_cycle(map: Map, count: int) -> bool:
    """Whether an orbit of so many points is a fixed point only of `map.cycle`."""
    return count > 1 or (bool(map.angles) and not map.capabilities.is_cycle)


def orbit_of(map: Map, x: Array, p: Parameters, count: int) -> list[Array]:
    """x and its images, `count` points in all, from step number 0."""
    points = [x]
    for n in range(count - 1):
        points.append(evaluate(map.at_step(n), points[-1], p))
    return points


def least_periods(cycles: Array, tolerance: Array, periods: Array, step: int = 1) -> Array:
    """The least period of each of some cycles, which are indexed [cycle, point, variable].

    Parameters
    ----------
    cycles, tolerance, periods : arrays
        Two points are the same if each variable differs by at most its `tolerance`, which may be
        given for each cycle, modulo its period as an angle, which is 0 for any other variable.
    step : int, default 1
        Only its multiples count.

    Returns
    -------
    array of int

    Examples
    --------
    >>> least_periods(np.array([[[1.0], [2.0], [1.0], [2.0]]]), np.zeros(1), np.zeros(1))
    array([2])
    """
    count = cycles.shape[1]
    least = np.full(len(cycles), count)
    lags, first = np.arange(step, count // 2 + 1, step), cycles[:, 0]
    lags = lags[count % lags == 0]
    # Most divisors are ruled out by the first point.
    returns = np.abs(first - nearest(cycles[:, lags].swapaxes(0, 1), first, periods)) <= tolerance
    for period in lags[returns.all(axis=2).any(axis=1)][::-1].tolist():
        gaps = np.abs(cycles - nearest(np.roll(cycles, period, axis=1), cycles, periods))
        least[(gaps.max(axis=1) <= tolerance).all(axis=1)] = period
    return least


def aligned(map: Map, x: Array, like: Array) -> Array:
    """The same orbit, begun at the point and moved by the turns that are nearest to `like`."""
    stages = map.capabilities.stages
    points, target = x.reshape(len(stages), -1), like.reshape(len(stages), -1)
    turn = periods(map, points.shape[1])
    sizes = np.where(turn > 0, turn, np.abs(target).max(axis=0) + TINY)
    places = np.arange(len(points))
    rolled = nearest(points[places - places[:: stages[0].repeats_after or 1, None]], target, turn)
    return np.asarray(rolled[np.abs((rolled - target) / sizes).max(axis=(1, 2)).argmin()].ravel())


def columns_of(rows: Sequence[Mapping[str, float | int | str]]) -> dict[str, Array]:
    """The numbers among the observables of a cycle's points."""
    names = [name for name, value in rows[0].items() if not isinstance(value, str)]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in names}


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
        self.angles, self.angles_from = first.angles, first.angles_from
        self.error, self.lagged, self.point_length = first.error, first.lagged, length
        self._periods = periods(first, length)
        places = np.arange(size := length * len(stages))
        self._variables = places % length
        is_image = self._variables < self.dimension
        #: For each equation, which of the stages' values it holds: a point's rows have the image
        #: of the point before, and then its own constraints.
        self.order = (places - length * is_image) % size
        # The first rows are the map's values. The later images are to equal their points.
        self._linked = np.flatnonzero(is_image)[self.dimension :]
        # Places in the flat Jacobian matrix: of those points, and of the stages' derivatives.
        self._diagonal = self._linked * (size + 1)
        self._entries = np.add.outer(places * size + self.order - self._variables, range(length))

    @classmethod
    def through(cls, stages: Sequence[Map], points: Sequence[Array]) -> OnMap:
        return OnMap(cls(stages, len(points[0])), np.concatenate(points))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stages, self.length)

    def _stages(self, x: Array) -> Iterator[tuple[Map, Array]]:
        return zip(self.stages, x.reshape(-1, self.length), strict=True)

    def __call__(self, x: Array, p: Parameters) -> Array:
        images = [call(stage, point, p) for stage, point in self._stages(x)]
        check_length(images[0], x[: self.length])
        return self._equations(x, np.array(images))

    def _equations(self, x: Array, images: Array) -> Array:
        rows: Array = images.take(self.order).astype(np.result_type(images, x), copy=False)
        if self.angles:
            turn = self._periods[self._variables]
            rows = rows - turn * turns(values_of(rows), values_of(x), turn)
        rows[self._linked] -= x[self._linked]
        return rows

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        local = self.capabilities.linearization(self.derivatives, x, p, varied, sizes)
        assert isinstance(local, CycleLinearization)
        images, matrices = local.at_each_point()
        local.image, local.blocks = self._equations(x, images), matrices[..., : self.length]
        local.matrix, local.by_parameter = self.gathered(matrices)
        local.matrix.put(self._diagonal, -1.0)
        return local

    def gathered(self, matrices: Array) -> tuple[Array, Array]:
        """The stages' derivatives, as those of the equations by the points and the parameters."""
        size = len(self.order)
        by_points, rows = np.zeros((size, size)), matrices.reshape(size, -1).take(self.order, 0)
        by_points.put(self._entries, rows[:, : self.length])
        return by_points, rows[:, self.length :]

    @cached_property
    def capabilities(self) -> Capabilities:
        first = self.stages[0].capabilities
        shared = {name: getattr(first, name) for name in _OF_THE_STAGES}
        return super().capabilities._replace(
            stages=self.stages, is_cycle=True, linearization=CycleLinearization, **shared
        )

    @cached_property
    def shared(self) -> Derivatives | None:
        """If all the stages are one map: its derivatives, which may take all points at once."""
        first = self.stages[0]
        if first.capabilities.has_jacobian or any(stage is not first for stage in self.stages):
            return None
        return first.derivatives

    def check(self, p: Parameters) -> None:
        self.stages[0].check(p)

    def retrace(self) -> None:
        for stage in self.stages:
            stage.retrace()

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        settled = [stage.settle(point, p, varied) for stage, point in self._stages(x)]
        return self.through([s.map for s in settled], [s.state for s in settled])

    def sizes(self, x: Array, p: Parameters) -> Array:
        if not self.capabilities.has_sizes:
            most = np.maximum.reduce(np.abs(x).reshape(-1, self.length))
        else:
            most = np.max([stage.sizes(point, p) for stage, point in self._stages(x)], axis=0)
        if self.angles:
            most = np.where(self._periods > 0, _ANGLE_SIZE * self._periods, most)
        return np.asarray(most[self._variables])

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        shown = dict(self._shown(self.stages[0], x[: self.length], p))
        if (formulas := self.capabilities.formulas) and formulas.letters and SYMBOLS in shown:
            letters = (self._shown(stage, point, p)[SYMBOLS] for stage, point in self._stages(x))
            shown[SYMBOLS] = least_rotation([str(letter) for letter in letters])
        return {**shown, **self._windings(x, p)} if self.angles else shown

    def _shown(self, stage: Map, point: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return stage.observables(wrapped(stage, point) if self.angles else point, p)

    def _windings(self, x: Array, p: Parameters) -> dict[str, int]:
        """Each angle's whole turns per period."""
        points = wrapped(self, x).reshape(-1, self.length)
        images = np.array([lift(s, point, p) for s, point in zip(self.stages, points, strict=True)])
        made = turns(images, np.roll(points, -1, axis=0), self._periods).sum(axis=0)
        if wraps_itself(self.stages[0], points[0], p):
            made %= len(points)  # a whole turn at every step cannot be seen
        names = list(state_names(self, self.dimension))
        counts = [made[names.index(name)] for name in self.angles if name not in self.lagged]
        return dict(zip(winding_names(self), map(int, counts), strict=True))

    def phases(self, x: Array, p: Parameters) -> dict[str, Array]:
        return columns_of([self._shown(stage, point, p) for stage, point in self._stages(x)])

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
            prefix, _, inner = name.partition(": ")
            grouped.setdefault(int(prefix.removeprefix("point ")) - 1, []).append(inner)
        return grouped

    def boundary_type(self, names: Sequence[str]) -> str:
        index, inner = next(iter(self._by_stage(names).items()))
        return self.stages[index].boundary_type(inner)

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.shorter(x, p):
            return  # the cycle has shrunk onto a shorter one, and would only retrace itself
        points = x.reshape(-1, self.length)
        changes = [
            (index, successor)
            for index, inner in self._by_stage(names).items()
            for successor in self.stages[index].successors(points[index], p, inner)
            if len(successor.state) == self.length
        ][:MOST_SIMULTANEOUS]
        for count in range(1, len(changes) + 1):
            for chosen in combinations(changes, count):
                stages, moved = list(self.stages), list(points)
                for index, successor in chosen:
                    stages[index], moved[index] = successor.map, successor.state
                yield Successor(*self.through(stages, moved), chosen[0][1].persists)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        return OnMap(type(self)(self.stages * len(points), self.length), np.concatenate(points))

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        parts = [stage.unrolled(point, p) for stage, point in self._stages(x)]
        return parts[0][0], [point for _, points in parts for point in points]

    def shorter(self, x: Array, p: Parameters) -> tuple[Map, int] | None:
        points = x.reshape(-1, self.length)
        magnitudes = np.where(self._periods > 0, self._periods, np.abs(points).max(axis=0))
        tolerance = max(LARGEST_ERROR, negligible(self.derivatives.error)) * magnitudes
        with suppress(ArithmeticError):
            tolerance[self._are_zero(x, p, magnitudes)] = np.inf
        step = self.stages[0].repeats_after
        (period,) = least_periods(points[None], tolerance, self._periods, step).tolist()
        if period == len(points):
            return None
        return type(self)(self.stages[:period], self.length), period

    def _are_zero(self, x: Array, p: Parameters, magnitudes: Array) -> Array:
        """Which variables differ from zero only by rounding, or by the residual of the cycle."""
        points, n = x.reshape(-1, self.length), self.dimension
        residual = evaluate(self, x, p) - np.pad(x[:n], (0, self.constraints))
        errors = np.abs(residual).reshape(points.shape).max(axis=0) * (np.arange(self.length) < n)
        are_zero = magnitudes <= errors / SHARE**2
        are_zero &= not are_zero.all()  # else it is no cycle at all
        if (are_tiny := (magnitudes < ROUNDING) & ~are_zero).any():
            index = int(np.abs(points).max(axis=1).argmax())
            bends = bend_lengths(self.stages[index], points[index], p, np.zeros(self.length))
            are_zero |= are_tiny & (bends * SHARE**2 > magnitudes)
        return np.asarray(are_zero)


class CycleLinearization(Linearization):
    #: Each stage's Jacobian matrix.
    blocks: Array

    def __init__(
        self, derivatives: Derivatives, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> None:
        self.cycle = cycle = cast(Cycle, derivatives.function)
        super().__init__(derivatives, x, p, varied, sizes, cycle.constraints)
        self.nodes = ring.count if (ring := cycle.capabilities.ring) else 0
        self.points = x.reshape(-1, cycle.length)

    @cached_property
    def parts(self) -> list[Linearization]:
        """Stage by stage, since each may have a faster way than jets."""
        by_point, shared = (
            self.sizes[: len(self.x)].reshape(self.points.shape),
            self.sizes[len(self.x) :],
        )
        parts = [
            stage.linearize(point, self.p, self.varied, np.concatenate([sizes, shared]))
            for stage, point, sizes in zip(self.cycle.stages, self.points, by_point, strict=True)
        ]
        self.derivatives.exact = all(part.exact for part in parts)
        self.is_rough = any(part.is_rough for part in parts)
        return parts

    def at_each_point(self) -> tuple[Array, Array]:
        """The stages' values, and their derivatives by the point and the varied parameters."""
        code = self.cycle.shared
        found = code and code.first_at_each(self.points, self.p, self.varied)
        if found and found[0].shape == self.points.shape and all(map(all_finite, found)):
            return found
        matrices = [np.concatenate([part.matrix, part.by_parameter], axis=1) for part in self.parts]
        return np.array([part.image for part in self.parts]), np.array(matrices)

    @cached_property
    def factors(self) -> Array:
        if (
            self.dimension == self.cycle.length
            and not self.cycle.stages[0].capabilities.has_jacobian
        ):
            return self.blocks
        each = ([part.reduced] if part.factors is None else part.factors for part in self.parts)
        return np.array([factor for factors in each for factor in factors])

    def _running_bounds(self) -> Array | None:
        if self.cycle.shared:
            each = [self.cycle.shared.rounding(self.points, self.p)]
        else:
            stages = zip(self.cycle.stages, self.points, strict=True)
            each = [stage.derivatives.rounding(point[None], self.p) for stage, point in stages]
        if any(bounds is None for bounds in each):
            return None
        return np.array(each).take(self.cycle.order)

    def change_along(self, direction: Array) -> Array | None:
        code, size = self.cycle.shared, len(self.x)
        if not (code and (program := code.changing_program(self.points[0], self.p))):
            return None
        values, shared = program.arguments(self.p), direction[size:].tolist()
        moves = direction[:size].reshape(self.points.shape).tolist()
        each = [
            program.change(point, values, code.n, self.varied, move + shared)
            for point, move in zip(self.points.tolist(), moves, strict=True)
        ]
        return np.concatenate(self.cycle.gathered(np.array(each)), axis=1)

    def series(self, directions: Array, order: int = 3) -> tuple[Array, ...]:
        shared = directions[len(self.x) :]
        moves = np.empty((len(self.points), self.cycle.length + len(shared), directions.shape[1]))
        moves[:, : self.cycle.length] = directions[: len(self.x)].reshape(*self.points.shape, -1)
        moves[:, self.cycle.length :] = shared
        code = self.cycle.shared
        if code and (program := code.series_program(self.points[0], self.p, order)):
            x, values, varied = self.points.T[..., None], program.arguments(self.p), self.varied
            terms = program.series(
                x, values, code.n, varied[: len(shared)], moves.swapaxes(0, 1), order
            ).swapaxes(1, 2)
        else:
            each = [part.series(move, order) for part, move in zip(self.parts, moves, strict=True)]
            terms = np.array(each).swapaxes(0, 1)
            self.derivatives.exact = all(part.exact for part in self.parts)
        return tuple(terms.reshape(len(terms), len(self.x), -1).take(self.cycle.order, axis=1))

    @property
    def noise(self) -> float:
        return super().noise * len(self.points)

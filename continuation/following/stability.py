"""Where in a rectangle of two parameters the orbits of a search are stable.

The curves alone do not tell: one may belong to another orbit, and an orbit that runs off to
infinity has none. So each stable orbit is carried from node to node of a lattice, by natural
parameter continuation, for as long as its multipliers stay inside the unit circle and no curve has
taken it away. It is also computed just beside its curves, for regions between the nodes.
Places are given as shares of the rectangle's sides, which are divided as its figure's axes are.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from continuation.branch import Branch, Point, unstable_between
from continuation.maps.angles import nearest, periods
from continuation.maps.batch import Batch
from continuation.maps.cycle import least_periods
from continuation.maps.scales import SHARE
from continuation.periodic.implicit import condensed
from continuation.periodic.searching.guess import is_within_boundaries
from continuation.periodic.searching.lattice import (
    CLEARANCE,
    is_logarithmic,
    shares_across,
    values_across,
)
from continuation.periodic.searching.shooting import shooting_step, taken
from continuation.solver.newton import newton_each
from continuation.solver.tolerances import CONVERGED, SINGULAR_RADIUS
from continuation.support.arrays import Array, Parameters, Ranges, indices, some
from continuation.support.precision import HALF_DIGITS, ROUNDING

# Nodes along a side, if the map takes many states at once, and if not.
_NODES = {True: 64, False: 20}
# A last step of Newton's method this long leaves its square as the error.
_TOLERANCE = CONVERGED**0.5
_BRANCHING = ("BP", "PF")
_NEIGHBOURS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])

#: The range of each parameter, and whether it is divided evenly.
_Sides = Mapping[str, tuple[float, float, bool]]
#: A place, a cycle near it, and the sign of a push away from that cycle.
_Guess = tuple[Array, Point, int]


def stability_samples(slices: Sequence[Branch], curves: Sequence[Branch], ranges: Ranges) -> Array:
    """Rows for `Branch.soundings`, from the branches along lines and the curves of a search."""
    points = [point for curve in curves for point in curve.points]
    vary = {
        name: (*ends, not is_logarithmic(*ends, [point.parameters[name] for point in points]))
        for name, ends in ranges.items()
    }
    rows: list[Sequence[float]] = []
    places = _shares(points, vary)
    for period in sorted({branch.period for branch in (*slices, *curves)}):
        lines, edges = ([b for b in given if b.period == period] for given in (slices, curves))
        rows += [[period, *stretch] for stretch in _along_lines(lines, vary)]
        stable, unstable = _sampled(lines, edges, places, vary)
        # Next to its birth Newton's method may miss a cycle, and there the curve shows the edge.
        for curve in (c for c in curves if c.period < period or c.curve in _BRANCHING):
            gaps = np.abs(unstable[:, None] - _shares(curve.points, vary)).max(axis=2)
            unstable = unstable[gaps.min(axis=1) > 1 / _NODES[True]]
        for is_stable, shares in enumerate((unstable, stable)):
            rows += [[period, is_stable, *at, *at] for at in _values(shares, vary).T.tolist()]
    return np.array(rows, dtype=float).reshape(-1, 6)


def _stable_stretches(line: Branch) -> Iterator[list[Point]]:
    """The rows of each, as the parameter rises. One may turn at a pitchfork, into its mirror."""
    (name,) = line.vary

    def kind(step: tuple[Point, Point]) -> tuple[int, bool]:
        return unstable_between(*step), step[0].parameters[name] < step[1].parameters[name]

    for (count, rises), group in groupby(pairwise(line.points), kind):
        if count == 0:
            first, *others = group
            yield [*first, *(row for _, row in others)][:: 1 if rises else -1]


def _along_lines(lines: Sequence[Branch], vary: _Sides) -> Iterator[list[float]]:
    """How many orbits are stable, 1 or at least 2, and both ends of that stretch of a line."""
    known: dict[tuple[str, float], list[list[Point]]] = {}
    for line in lines:
        (name,), (held,) = line.vary, vary.keys() - line.vary.keys()
        on_line = known.setdefault((name, line.points[0].parameters[held]), [])
        for rows in _stable_stretches(line):
            for other in (rows, *on_line):
                low = max(rows[0], other[0], key=lambda row: row.parameters[name]).parameters
                high = min(rows[-1], other[-1], key=lambda row: row.parameters[name]).parameters
                middle = (low[name] + high[name]) / 2
                if other is rows or (low[name] < high[name] and _differ(rows, other, name, middle)):
                    yield [1 + (other is not rows), *(end[k] for end in (low, high) for k in vary)]
            on_line.append(rows)


def _differ(a: Sequence[Point], b: Sequence[Point], name: str, value: float) -> bool:
    """Whether two stretches have cycles at this value that are further apart than a step."""
    ends = []
    for rows in (a, b):
        index = bisect(rows, value, 1, len(rows) - 1, key=lambda row: row.parameters[name])
        ends.append([_sorted_values(row) for row in rows[index - 1 : index + 1]])
    low, high = np.min(ends, axis=1), np.max(ends, axis=1)
    return some(low.max(axis=0) - high.min(axis=0) > SINGULAR_RADIUS * np.abs(ends).max())


def _sorted_values(row: Point) -> Array:
    """Those of each variable, which do not depend on a cycle's first point or an angle's turn."""
    stages = row.map.capabilities.stages
    points = row.state.reshape(len(stages), -1)
    points = points[:, : points.shape[1] - stages[0].constraints]
    turns = periods(row.map, points.shape[1])
    phases = 2 * np.pi * points[:, turns > 0] / turns[turns > 0]
    return np.sort(np.hstack([points[:, turns == 0], np.cos(phases), np.sin(phases)]), axis=0)


def _values(shares: Array, vary: _Sides) -> Array:
    sides = zip(vary.values(), shares.T, strict=True)
    return np.array([values_across(low, high, at, evenly) for (low, high, evenly), at in sides])


def _shares(points: Sequence[Point], vary: _Sides) -> Array:
    columns = [
        shares_across(low, high, [point.parameters[name] for point in points], evenly)
        for name, (low, high, evenly) in vary.items()
    ]
    return np.array(columns).T


def _sampled(
    lines: Sequence[Branch], curves: Sequence[Branch], bifurcations: Array, vary: _Sides
) -> tuple[Array, Array]:
    """The places at which one of these orbits is stable, and the nodes near them where none is.

    `bifurcations` are places along the curves of all the orbits.
    """
    steps = [s for b in (*lines, *curves) for s in pairwise(b.points) if not unstable_between(*s)]
    if not steps:
        return np.empty((0, 2)), np.empty((0, 2))
    count = _NODES[all(batch.is_fast for batch in _batches(steps[0][0]))]
    rows = [q for line in lines for q in line.points if not (q.unstable or q.type)]
    guesses = [(place, row, 0) for place, row in zip(_shares(rows, vary), rows, strict=True)]
    guesses += [guess for curve in curves for guess in _beside(curve, vary, count)]
    is_stable, may_end = np.zeros((count, count), dtype=bool), _around(bifurcations, count)
    found = []
    while guesses:  # those of one map, or of one sequence of smooth pieces, at a time
        handles = {point.handle for _, point, _ in guesses}
        alike = set(filter(guesses[0][1].handle.same_map, handles))
        found.append(
            _spread([g for g in guesses if g[1].handle in alike], is_stable, may_end, vary)
        )
        guesses = [g for g in guesses if g[1].handle not in alike]
    stable = np.concatenate([*found, (np.argwhere(is_stable) + 0.5) / count])
    # A stretch of a line may be stable within a region that holds no node.
    known = np.vstack([stable, _shares([point for step in steps for point in step], vary)])
    return stable, (np.argwhere(_around(known, count) & ~is_stable) + 0.5) / count


def _cells(shares: Array, count: int) -> Array:
    return np.asarray(np.minimum(shares * count, count - 1).astype(int))


def _around(shares: Array, count: int) -> Array:
    """Which nodes lie within two of some places."""
    is_marked = np.zeros((count + 4, count + 4), dtype=bool)
    is_marked[*_cells(shares, count).T + 2] = True
    return np.asarray(sliding_window_view(is_marked, (5, 5)).any(axis=(2, 3)))


def _batches(point: Point, bounded: bool = False) -> list[Batch]:
    stages = point.map.capabilities.stages
    points = zip(stages, point.state.reshape(len(stages), -1), strict=True)
    return [Batch(stage, x, point.parameters, bounded) for stage, x in points]


def _beside(curve: Branch, vary: _Sides, count: int) -> Iterator[_Guess]:
    """Once in each cell where its orbit is stable, on both of its sides."""
    shares = _shares(curve.points, vary)
    # Beside a branch point Newton's method may find the other orbit, which was not asked for.
    if len(shares) < 2 or curve.curve in _BRANCHING:
        return
    normals = np.gradient(shares, axis=0)[:, ::-1] * [1, -1]
    normals *= CLEARANCE / np.hypot(*normals.T)[:, None]
    places = shares[:, None] + normals[:, None] * [[1], [-1]]
    is_inside = ((places > 0) & (places < 1)).all(axis=2)
    cells = {tuple(cell): row for row, cell in enumerate(_cells(shares, count).tolist())}
    for row in cells.values():
        point = curve.points[row]
        if not point.unstable and point.type in ("", "UZ"):
            # Beside a fold, two orbits lie about the square root of the distance away.
            signs = (1, -1) if curve.curve == "LP" else (0,)
            yield from product(places[row, is_inside[row]], [point], signs)


class _Cycles(NamedTuple):
    """Cycles, indexed [cycle, point, variable], each at its place."""

    shares: Array
    points: Array
    #: The multipliers' distance from 1. By Kantorovich, if the map bends over a `SHARE` of the
    #: sizes, no other orbit lies within half that share of it.
    gaps: Array

    def take(self, rows: Array) -> _Cycles:
        return _Cycles(*(field[rows] for field in self))


class _Carrier:
    """Carries cycles of one map, or of one sequence of smooth pieces, from place to place."""

    def __init__(self, orbit: Point, points: Array, may_end: Array, vary: _Sides) -> None:
        """`may_end` marks the nodes next to a curve."""
        self.p, self.vary, self.may_end = orbit.parameters, vary, may_end
        self.batches, self.bounded = _batches(orbit), _batches(orbit, True)
        self.map = self.batches[0].map
        self.turns = periods(self.map, points.shape[2])
        # The median of the values that are not zero, since some orbits may be far on their way out.
        values = np.abs(points).max(axis=1)
        shown = (values > ROUNDING * values.max(axis=1, keepdims=True)).T
        medians = [np.median(values[at, k]) if some(at) else 0.0 for k, at in enumerate(shown)]
        sizes = np.where(self.turns > 0, self.turns, medians)
        self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def stable(self, origins: _Cycles, shares: Array, guesses: Array) -> _Cycles:
        """The stable cycles that the guesses give at some places, if they continue `origins`."""
        points, errors, matrices = self._solved(shares, guesses)
        tolerance = _TOLERANCE * self._sizes_of(guesses)[:, 0]
        least = least_periods(points, tolerance, self.turns, self.map.repeats_after)
        rows = np.flatnonzero(np.isfinite(errors) & (least == len(self.batches)))
        multipliers = _multipliers(matrices[rows], len(self.sizes) - self.map.constraints)
        found = _Cycles(shares[rows], points[rows], np.abs(multipliers - 1).min(axis=1))
        is_stable = np.abs(multipliers).max(axis=1) < 1 + HALF_DIGITS
        found, origins = found.take(is_stable), origins.take(rows[is_stable])
        moves = self._distances(found.points, origins.points)
        # One that has moved far may be another orbit, from which the way back leads elsewhere.
        is_other = moves > SHARE / 2 * np.minimum(found.gaps, origins.gaps)
        is_other &= self.may_end[*_cells(found.shares, len(self.may_end)).T]
        origins, moves = origins.take(is_other), moves[is_other]
        back = self._solved(origins.shares, found.points[is_other])[0]
        # On a fold itself Newton's method only halves the distance.
        reach = np.where(origins.gaps < SINGULAR_RADIUS, moves / 4, SHARE / 2 * origins.gaps)
        is_other[is_other] = ~(self._distances(back, origins.points) < reach)
        found = found.take(~is_other)
        return found.take(self._are_inside(found))

    def _parameters(self, shares: Array) -> Parameters:
        return {**self.p, **dict(zip(self.vary, _values(shares, self.vary), strict=True))}

    def _sizes_of(self, cycles: Array) -> Array:
        """Each cycle has its own, since the states may span many decades across the plane."""
        sizes = np.abs(cycles).max(axis=1, keepdims=True) + HALF_DIGITS * self.sizes
        return np.where(self.turns > 0, self.turns, sizes)

    def _distances(self, a: Array, b: Array) -> Array:
        sizes = np.maximum(self.sizes, self._sizes_of(b))
        return np.asarray(np.abs((nearest(a, b, self.turns) - b) / sizes).max(axis=(1, 2)))

    def _solved(self, shares: Array, guesses: Array) -> tuple[Array, Array, Array]:
        """The cycles, their errors, and the Jacobian matrix at each point."""
        p, units = self._parameters(shares), self._sizes_of(guesses)
        matrices = np.empty((*guesses.shape, len(self.sizes)))

        def correction(cycles: Array, rows: Array) -> Array:
            images, values = np.empty(cycles.shape), taken(p, rows)
            sizes = np.maximum(self.sizes, units[rows, 0])
            for n, batch in enumerate(self.batches):
                images[:, n], matrices[rows, n] = batch.jacobians(cycles[:, n], values, sizes, n=n)
            found = shooting_step(self.batches[0], cycles, images, matrices[rows], sizes)
            return np.where(np.isfinite(found.errors)[:, None, None], found.steps, np.nan)

        found = newton_each(correction, guesses, units, tolerance=_TOLERANCE, monotone=True)
        return *found, matrices

    def _are_inside(self, cycles: _Cycles) -> Array:
        p, are_inside = self._parameters(cycles.shares), np.ones(len(cycles.points), dtype=bool)
        for n, batch in enumerate(self.bounded):
            states = cycles.points[:, n]
            for k in indices(are_inside & ~np.isfinite(batch.images(states, p, n)).all(axis=1)):
                are_inside[k] = False
                with suppress(ArithmeticError):  # it may lie on an edge
                    at = states[k], taken(p, np.array(k))
                    are_inside[k] = is_within_boundaries(batch.map, *at, self.sizes, CONVERGED)
        return are_inside


def _spread(guesses: Sequence[_Guess], is_stable: Array, may_end: Array, vary: _Sides) -> Array:
    """Mark the nodes that the guesses lead to. Returns the places of those that are stable."""
    places, orbits, signs = zip(*guesses, strict=True)
    count, period = len(is_stable), orbits[0].map.capabilities.period
    points = np.array([orbit.state for orbit in orbits]).reshape(len(orbits), period, -1)
    shares = _shares(orbits, vary)
    # One orbit of each cell, since rows crowd where a state tends to zero or to infinity.
    spaced = np.unique(_cells(shares, count), axis=0, return_index=True)[1]
    carrier = _Carrier(orbits[0], points[spaced], may_end, vary)
    push = (
        CLEARANCE**0.5 * carrier.sizes * np.sin(1 + np.arange(points[0].size)).reshape(period, -1)
    )
    gaps = np.array([np.abs(orbit.multipliers - 1).min() for orbit in orbits])
    origins = _Cycles(shares, points, gaps)
    first = found = carrier.stable(
        origins, np.array(places), points + np.multiply.outer(signs, push)
    )
    # A node is tried from one stable neighbour, and then from all, since their orbits may differ.
    nodes, waiting, was_tried = (
        np.empty((0, 2), dtype=int),
        found.take(np.arange(0)),
        is_stable.copy(),
    )
    while True:
        beside = np.clip(_cells(found.shares, count)[:, None] + _NEIGHBOURS, 0, count - 1)
        nodes = np.vstack([beside.reshape(-1, 2), nodes])
        found = found.take(np.arange(len(beside)).repeat(len(_NEIGHBOURS)))
        waiting = _Cycles(*map(np.concatenate, zip(found, waiting, strict=True)))
        nodes, waiting = nodes[is_open := ~is_stable[*nodes.T]], waiting.take(is_open)
        if not len(nodes):
            return first.shares
        now = was_tried[*nodes.T]
        now[np.unique(nodes @ [count, 1], return_index=True)[1]] = was_tried[*nodes.T] = True
        found = carrier.stable(waiting.take(now), (nodes[now] + 0.5) / count, waiting.points[now])
        nodes, waiting = nodes[~now], waiting.take(~now)
        is_stable[*_cells(found.shares, count).T] = True


def _multipliers(matrices: Array, free: int) -> Array:
    """Of each cycle. Unknowns past the `free` ones are fixed by constraints."""
    factors = (condensed(each, free, each.shape[1])[0] for each in matrices.swapaxes(0, 1)[::-1])
    monodromy: Array = reduce(np.matmul, factors)
    found = np.linalg.eigvals(np.nan_to_num(monodromy, posinf=0, neginf=0))
    found[~np.isfinite(monodromy).all(axis=(1, 2))] = np.inf
    return found

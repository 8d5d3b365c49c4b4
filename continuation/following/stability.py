"""Where in a rectangle of two parameters the orbits of a search are stable.

The curves alone do not tell: one may belong to another orbit, and an orbit that runs off to
infinity has none. So each stable orbit is carried from node to node of a lattice, by natural
parameter continuation, for as long as Newton's method converges and its multipliers stay inside
the unit circle. It is also computed just beside its curves, for regions between the nodes.
Places are given as shares of the rectangle's sides, which are divided as the lines of a search are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import groupby, pairwise, product

import numpy as np

from continuation.branch import Branch, Point, unstable_between
from continuation.maps.angles import periods
from continuation.maps.batch import Batch
from continuation.maps.cycle import least_periods
from continuation.periodic.searching.guess import is_within_boundaries
from continuation.periodic.searching.lattice import CLEARANCE, shares_across, values_across
from continuation.periodic.searching.shooting import shooting_step, solve_each, taken
from continuation.solver.newton import newton_each
from continuation.solver.tolerances import CONVERGED
from continuation.support.arrays import Array, Ranges, indices
from continuation.support.precision import HALF_DIGITS, ROUNDING

# Nodes along a side, if the map takes many states at once, and if not.
_NODES = {True: 64, False: 20}
_NEIGHBOURS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])

#: A place, a cycle near it, and the sign of a push away from that cycle.
_Guess = tuple[Array, Point, int]


def stability_samples(slices: Sequence[Branch], curves: Sequence[Branch], vary: Ranges) -> Array:
    """Rows for `Branch.soundings`, from the branches along lines and the curves of a search."""
    rows: list[Sequence[float]] = []
    for period in sorted({branch.period for branch in slices}):
        lines, edges = ([b for b in given if b.period == period] for given in (slices, curves))
        rows += [[period, 1, *ends] for line in lines for ends in _stable_stretches(line, vary)]
        stable, unstable = _sampled(lines, edges, vary)
        # Next to its birth Newton's method may miss a cycle, and there the curve shows the edge.
        for curve in (curve for curve in curves if curve.period < period):
            gaps = np.abs(unstable[:, None] - _shares(curve.points, vary)).max(axis=2)
            unstable = unstable[gaps.min(axis=1) > 1 / _NODES[True]]
        for is_stable, shares in enumerate((unstable, stable)):
            rows += [[period, is_stable, *at, *at] for at in _values(shares, vary).T.tolist()]
    return np.array(rows, dtype=float).reshape(-1, 6)


def _stable_stretches(line: Branch, vary: Ranges) -> Iterator[list[float]]:
    for count, steps in groupby(pairwise(line.points), lambda step: unstable_between(*step)):
        places = [[point.parameters[name] for name in vary] for step in steps for point in step]
        if count == 0:
            yield [*min(places), *max(places)]


def _values(shares: Array, vary: Ranges) -> Array:
    return np.array([values_across(*ends, shares[:, k]) for k, ends in enumerate(vary.values())])


def _shares(points: Sequence[Point], vary: Ranges) -> Array:
    return np.array([shares_across(*vary[k], [q.parameters[k] for q in points]) for k in vary]).T


def _sampled(
    lines: Sequence[Branch], curves: Sequence[Branch], vary: Ranges
) -> tuple[Array, Array]:
    """The places at which one of these orbits is stable, and the nodes near them where none is."""
    rows = [q for line in lines for q in line.points if not (q.unstable or q.type)]
    if not rows:
        return np.empty((0, 2)), np.empty((0, 2))
    count = _NODES[all(batch.is_fast for batch in _batches(rows[0]))]
    guesses = [(place, row, 0) for place, row in zip(_shares(rows, vary), rows, strict=True)]
    guesses += [guess for curve in curves for guess in _beside(curve, vary, count)]
    is_stable, found = np.zeros((count, count), dtype=bool), []
    while guesses:  # those of one map, or of one sequence of smooth pieces, at a time
        handles = {point.handle for _, point, _ in guesses}
        alike = set(filter(guesses[0][1].handle.same_map, handles))
        found.append(_spread([g for g in guesses if g[1].handle in alike], is_stable, vary))
        guesses = [g for g in guesses if g[1].handle not in alike]
    stable = np.concatenate([*found, (np.argwhere(is_stable) + 0.5) / count])
    is_near = np.zeros_like(is_stable)
    for shift in product(range(-2, 3), repeat=2):
        is_near[*np.clip((stable * count).astype(int) + shift, 0, count - 1).T] = True
    return stable, (np.argwhere(is_near & ~is_stable) + 0.5) / count


def _batches(point: Point, bounded: bool = False) -> list[Batch]:
    stages = point.map.capabilities.stages
    points = zip(stages, point.state.reshape(len(stages), -1), strict=True)
    return [Batch(stage, x, point.parameters, bounded) for stage, x in points]


def _beside(curve: Branch, vary: Ranges, count: int) -> Iterator[_Guess]:
    """Once in each cell where its orbit is stable, on both of its sides."""
    shares = _shares(curve.points, vary)
    if len(shares) < 2:
        return
    normals = np.gradient(shares, axis=0)[:, ::-1] * [1, -1]
    normals *= CLEARANCE / np.hypot(*normals.T)[:, None]
    places = shares[:, None] + normals[:, None] * [[1], [-1]]
    is_inside = ((places > 0) & (places < 1)).all(axis=2)
    cells = {tuple(cell): row for row, cell in enumerate((shares * count).astype(int).tolist())}
    for row in cells.values():
        point = curve.points[row]
        if not point.unstable and point.type in ("", "UZ"):
            # Beside a multiplier 1, two orbits lie about the square root of the distance away.
            signs = (1, -1) if np.abs(point.multipliers - 1).min() < HALF_DIGITS**0.5 else (0,)
            yield from product(places[row, is_inside[row]], [point], signs)


def _spread(guesses: Sequence[_Guess], is_stable: Array, vary: Ranges) -> Array:
    """Mark the nodes that the guesses lead to. Returns the places of those that are stable."""
    places, points, signs = zip(*guesses, strict=True)
    batches, bounded, count = _batches(points[0]), _batches(points[0], True), len(is_stable)
    states = np.array([point.state for point in points]).reshape(len(points), len(batches), -1)
    map, turns = batches[0].map, periods(batches[0].map, states.shape[2])
    sizes = np.where(turns > 0, turns, np.abs(states).max(axis=(0, 1)))
    sizes[sizes <= ROUNDING * sizes.max()] = sizes.max() or 1.0
    tolerance = CONVERGED**0.5  # a last step this long leaves its square as the error

    def stable(shares: Array, cycles: Array) -> tuple[Array, Array]:
        """Those places at which the cycles lead to stable ones of the full period, and these."""
        p = {**points[0].parameters, **dict(zip(vary, _values(shares, vary), strict=True))}
        matrices = np.empty((*cycles.shape, len(sizes)))

        def correction(cycles: Array, rows: Array) -> Array:
            images, values = np.empty(cycles.shape), taken(p, rows)
            for n, batch in enumerate(batches):
                images[:, n], matrices[rows, n] = batch.jacobians(cycles[:, n], values, sizes, n=n)
            found = shooting_step(batches[0], cycles, images, matrices[rows], sizes[None])
            return np.where(np.isfinite(found.errors)[:, None, None], found.steps, np.nan)

        cycles, errors = newton_each(correction, cycles, sizes, tolerance=tolerance)
        least = least_periods(cycles, tolerance * sizes, turns, map.repeats_after)
        rows = np.flatnonzero(np.isfinite(errors) & (least == len(batches)))
        rows = rows[_spectral_radii(matrices[rows], len(sizes) - map.constraints) < 1 + HALF_DIGITS]
        for n, batch in enumerate(bounded):
            is_inside = np.isfinite(batch.images(cycles[rows, n], taken(p, rows), n)).all(axis=1)
            for k in indices(~is_inside):  # it may lie on an edge
                x, values = cycles[rows[k], n], taken(p, rows[k])
                with suppress(ArithmeticError):
                    is_inside[k] = is_within_boundaries(batch.map, x, values, sizes, CONVERGED)
            rows = rows[is_inside]
        return shares[rows], cycles[rows]

    push = CLEARANCE**0.5 * sizes * np.sin(1 + np.arange(states[0].size)).reshape(states[0].shape)
    first, cycles = shares, _ = stable(np.array(places), states + np.multiply.outer(signs, push))
    # A node is tried from one stable neighbour, and then from all, since their orbits may differ.
    nodes, waiting, was_tried = np.empty((0, 2), dtype=int), cycles[:0], is_stable.copy()
    while True:
        beside = np.clip((shares * count).astype(int)[:, None] + _NEIGHBOURS, 0, count - 1)
        nodes = np.vstack([beside.reshape(-1, 2), nodes])
        waiting = np.vstack([np.repeat(cycles, len(_NEIGHBOURS), axis=0), waiting])
        nodes, waiting = nodes[is_open := ~is_stable[*nodes.T]], waiting[is_open]
        if not len(nodes):
            return first
        now = was_tried[*nodes.T]
        now[np.unique(nodes @ [count, 1], return_index=True)[1]] = was_tried[*nodes.T] = True
        shares, cycles = stable((nodes[now] + 0.5) / count, waiting[now])
        nodes, waiting = nodes[~now], waiting[~now]
        is_stable[*(shares * count).astype(int).T] = True


def _spectral_radii(matrices: Array, free: int) -> Array:
    """Of each cycle's monodromy matrix. Unknowns past the `free` ones are fixed by constraints."""
    x, y = np.s_[:free], np.s_[free:]
    responses = solve_each(matrices[..., y, y], matrices[..., y, x])
    factors = matrices[..., x, x] - matrices[..., x, y] @ responses
    monodromy = reduce(np.matmul, factors.swapaxes(0, 1)[::-1])
    radii = np.abs(np.linalg.eigvals(np.nan_to_num(monodromy, posinf=0, neginf=0))).max(axis=1)
    return np.where(np.isfinite(monodromy).all(axis=(1, 2)), radii, np.inf)

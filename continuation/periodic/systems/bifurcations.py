"""Minimally augmented systems: fixed points with one scalar condition per further parameter.

A matrix M is singular where the last entries g of the solution of the bordered system
[[M, b], [c, 0]] (v, g) = (0, 1) vanish, and dg = -w dM v with w from the transposed system.
The borders b and c are the null vectors of the last node. All of it is in scaled units.
See Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from continuation.maps.base import Map
from continuation.maps.leading import LeadingLinearization
from continuation.maps.linearization import Linearization
from continuation.periodic.systems.fixed_points import (
    Evaluation,
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.solver.ends import Halt
from continuation.solver.tolerances import SINGULAR_RADIUS, VANISHING
from continuation.support.arrays import Array, Ranges, read_only, some
from continuation.support.linear import solve_both_ways
from continuation.support.precision import EPSILON, ROUNDING, TINY

# How far the corrector may move before the second derivatives are computed again.
_REUSE = 1e-4
# Less far where the system is nearly singular: old ones may turn the tangent by this at most.
_STALE = 1e-3
# Nor beyond this share of the step: those of a longer step that failed belong to another place.
_SHARE_OF_STEP = 0.05


def allowed_imperfection(local: Linearization) -> float:
    """How far, relatively, the map may be from one with a branch point, and be said to have it."""
    return max(ROUNDING, 10 * local.error * local.offset)


def bilinear(local: Linearization, us: Array, vs: Array) -> Array:
    """B(u, v) for each pair of real columns, by polarisation. Further rows move the parameters."""
    pairs, both = us.shape[1], np.concatenate([us, vs], axis=1)
    # Each vector gets half the variables' size, so that neither drowns the other in their sum.
    lengths = np.maximum.reduce(np.abs(both / local.sizes[: len(us), None])) * 2.0 + TINY
    both = both / lengths
    us, vs = both[:, :pairs], both[:, pairs:]
    second = local.quadratic(np.concatenate([us + vs, us - vs], axis=1))
    factors = lengths[:pairs] * lengths[pairs:] * 0.5
    return np.asarray((second[:, :pairs] - second[:, pairs:]) * factors)


def _second_derivatives(local: Linearization, units: Array, vectors: Array) -> Array:
    """B(v, e_j) for each scaled column v and each unknown j, indexed [v, row, j].

    A difference of Jacobian matrices is cheaper, but loses a curve that is exponentially faint.
    """
    width, count = len(local.sizes), vectors.shape[1]
    padded = np.zeros((width, count))
    padded[: len(vectors)] = vectors * local.sizes[: len(vectors), None]
    changes = [change for v in padded.T if (change := local.change_along(v)) is not None]
    if len(changes) == count:
        return np.asarray(np.array(changes) / units[:, None])
    forms = bilinear(local, padded.repeat(width, axis=1), _axes(width, count))
    return np.asarray((forms / units[:, None]).reshape(len(units), count, width).swapaxes(0, 1))


def _is_fresh(near: MapNode, u: Array, moved: Array) -> bool:
    distance = near.length(moved)
    if distance > _SHARE_OF_STEP * near.length(u - near.u):
        return False
    # A parameter that tends to zero may matter in ratios, which its range does not show.
    parameters = slice(len(near.local.map.x), len(near.local.map.sizes))
    if some(np.abs(moved[parameters]) > _REUSE * np.abs(u[parameters])):
        return False
    sensitivity = near.rounding_error / near.local.map.error
    return distance < _REUSE and distance * sensitivity < _STALE


@cache
def _border_ends(order: int, size: int) -> Array:
    """A column for each block, with a one in its last row."""
    return read_only(np.eye(order * size)[:, size - 1 :: size].copy())


@cache
def _axes(width: int, count: int) -> Array:
    return read_only(np.tile(np.eye(width), count))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / math.sqrt(vector.dot(vector)))


def _dominant(vectors: Array) -> Array:
    """One real vector that is orthogonal to no complex vector spanned by the columns."""
    if vectors.shape[1] == 1:
        return _unit(vectors[:, 0])
    squares = vectors.T.dot(vectors).diagonal()
    index = squares.argmax()
    return np.asarray(vectors[:, index] / math.sqrt(squares[index]))


def _condition_size(scaled: Array, v: Array, w: Array) -> float:
    """Far below 1 on a cycle with wide swings, whose small points have the size of its large."""
    right, left = np.abs(v).sum(axis=1), np.abs(w).sum(axis=(0, 2))
    return min(float(left.dot(np.abs(scaled).dot(right) + right)), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(Evaluation):
    """For a state that is too long for dense matrices, and whose map does the solves."""

    #: The rows of the Jacobian matrix below those of the fixed point equations.
    conditions: Array

    def solve(self, row: Array, right_sides: Array) -> Array:
        assert isinstance(self.map, LeadingLinearization)
        return self.map.solve_augmented(np.vstack([self.conditions, row]), right_sides, self.sizes)

    def dense(self) -> Array:
        top = np.pad(super().dense(), ((0, 0), (0, len(self.sizes) - len(self.map.sizes))))
        return np.vstack([top, self.conditions])


def _long_conditions(
    local: LeadingLinearization, cosine: float, is_pair: bool, right: Array, left: Array
) -> tuple[Array, Array, Array, Array]:
    """The conditions, their derivative by the cosine, and the scaled null vectors v and w.

    The map solves the bordered system at the complex multiplier. Its last entry g gives the
    conditions Re g and Im g / sin(angle), which stay regular up to the resonances.
    The vectors have the shapes of the dense system's: v[unknown, part], w[part, row, condition].
    """
    units, sizes = row_units(local), local.sizes[: len(local.x)]
    # At a resonance a small sine stands for zero. The conditions move only by its square.
    sine = max(np.sqrt(max(1 - cosine**2, 0.0)), SINGULAR_RADIUS)
    multiplier = complex(cosine, sine) if is_pair else cosine
    v, w, g = local.bordered_kernels(multiplier, left * units, right / sizes)
    slope, v, w = w @ local.carried(v), v / sizes, w * units
    if not is_pair:
        return np.array([g]), np.empty(0), v[:, None], w[None, :, None]
    turned = slope * complex(1, -cosine / sine)
    by_cosine = np.array([turned.real, turned.imag / sine + g.imag * cosine / sine**3])
    parts = np.array([[w.real, w.imag / sine], [-w.imag * sine, w.real]]).transpose(0, 2, 1)
    return np.array([g.real, g.imag / sine]), by_cosine, np.array([v.real, v.imag / sine]).T, parts


class CriticalMultiplier(FixedPoints):
    """Fixed points with a given multiplier on the unit circle: +1, -1 or a complex pair.

    All three ask that J V = E V K, where K is [[1]], [[-1]] or the companion matrix of
    z^2 - 2 cos(angle) z + 1. With the cosine as unknown, a complex pair stays a regular solution
    up to the resonances at cosine +1 and -1, which bound it.
    """

    def __init__(
        self,
        map: Map,
        length: int,
        parameters: Mapping[str, float],
        vary: Ranges,
        multiplier: complex,
    ) -> None:
        super().__init__(map, length, parameters, vary)
        self._multiplier = multiplier
        self._kept: tuple[MapNode | None, Array, Array] | None = None
        if multiplier.imag:
            self.extras = (multiplier.real,)
            self.box = {**self.box, self.width: (-1.0, 1.0)}

    def critical(self, u: Array) -> tuple[complex, ...]:
        if not self.extras:
            return (self._multiplier.real,)
        multiplier = cmath.exp(1j * math.acos(min(max(u[-1], -1.0), 1.0)))
        return multiplier, multiplier.conjugate()

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        local, n = base.map, self.length
        units = row_units(local)
        borders = near.local.borders if near else None
        right, left = borders or self._first_borders(local, units, u)
        if isinstance(local, LeadingLinearization):
            cosine = u[-1] if self.extras else self._multiplier.real
            g, slopes, v, w = _long_conditions(local, cosine, bool(self.extras), right, left)
            rows = np.hstack([self._rows(u, near, local, v, w), slopes.reshape(len(g), -1)])
            residual, borders = np.append(base.residual, g), (_dominant(v), _dominant(w[0]))
            return Conditioned(residual, local, sizes, borders=borders, conditions=rows)
        order, size = len(self.extras) + 1, n + 1
        bordered = np.zeros((order * size, order * size))
        block = bordered[:size, :size]
        scaled = local.matrix * (sizes[:n] / units[:, None])
        block[:n, :n], block[:n, n], block[n, :n] = scaled, left, right
        # With the rows end to end, the diagonal of a block is every so many entries.
        entries, stride = bordered.reshape(-1), len(bordered) + 1
        if self.extras:
            bordered[size:, size:] = block
            entries[size::stride][: local.dimension] = -1.0
            entries[size * len(bordered) :: stride][: local.dimension] = 1.0
            entries[size * stride :: stride][: local.dimension] -= 2 * u[-1]
        else:
            entries[::stride][: local.dimension] -= self._multiplier.real
        ends = _border_ends(order, size)
        v, w = solve_both_ways(bordered, ends[:, :1], ends)
        v, w = v.reshape(order, size).T, w.reshape(order, size, order)[:, :n]

        matrix = np.zeros((n + order, len(u)))
        matrix[:n, :n], matrix[:n, n : self.width] = local.shifted(1.0), local.by_parameter
        matrix[n:, : self.width] = self._rows(u, near, local, v[:n], w)
        if self.extras:
            matrix[n:, -1] = 2 * v[: local.dimension, 1].dot(w[1, : local.dimension])
        residual = np.concatenate([base.residual, v[n]])
        borders = _dominant(v[:n]), _dominant(w[0])
        is_exact_cycle = self.map.point_length and local.exact and local.error == EPSILON
        terms = _condition_size(scaled, v[:n], w) if is_exact_cycle else 1.0
        return Evaluation(residual, local, sizes, matrix, borders, terms)

    def _rows(
        self, u: Array, near: MapNode | None, local: Linearization, v: Array, w: Array
    ) -> Array:
        """The costly rows barely change within one run of the corrector, so they are kept."""
        kept = self._kept
        if not (near and kept and kept[0] is near and _is_fresh(near, u, u - kept[1])):
            second = _second_derivatives(local, row_units(local), v)
            kept = self._kept = (
                near,
                u,
                -w.reshape(-1, w.shape[2]).T.dot(second.reshape(-1, self.width)),
            )
        return kept[2]

    def _first_borders(self, local: Linearization, units: Array, u: Array) -> tuple[Array, Array]:
        q, p = local.eigenvectors(self.critical(u)[0])
        right, left = q / local.sizes[: self.length], p * units
        return (
            _dominant(np.array([right.real, right.imag]).T),
            _dominant(np.array([left.real, left.imag]).T),
        )


class BranchPoints(FixedPoints):
    """Fixed points at which the kernel of the derivative by (x, p) is a plane.

    As in Moore's system, the last unknown is an imperfection that is added to the map. With one
    varied parameter the system is square, and locates a branch point; with two it has a curve,
    on which the imperfection stays zero if the map's structure makes the branch point persist.
    """

    extras = (0.0,)

    def __init__(
        self,
        map: Map,
        length: int,
        parameters: Mapping[str, float],
        vary: Ranges,
        across: int = 0,
    ) -> None:
        super().__init__(map, length, parameters, vary)
        self._across = across

    def critical(self, u: Array) -> tuple[complex, ...]:
        return (1.0,)

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        local, n = base.map, self.length
        units, embedding = row_units(local), self._embedding(near)
        rows = fixed_point_rows(local)
        scaled = (rows * local.sizes / units[:, None]) @ embedding
        borders = near.local.borders if near else None
        if borders is None:
            left_vectors, _, right_vectors = np.linalg.svd(scaled)
            borders = right_vectors[-2:].T, left_vectors[:, -1]
        kernel, left = borders
        bordered = np.block([[scaled, left[:, None]], [kernel.T, np.zeros((2, 1))]])
        ends = np.eye(n + 2)
        v, w = solve_both_ways(bordered, ends[:, n:], ends[:, -1:])
        v, normal, conditions = v[: n + 1], w[:n, 0], w[n:, 0]

        matrix = np.zeros((n + 2, len(u)))
        matrix[:n, : self.width], matrix[:n, -1] = rows, left * units
        second = _second_derivatives(local, units, embedding @ v)
        matrix[n:, : self.width] = -normal @ second
        residual = np.concatenate([base.residual + u[-1] * left * units, conditions])
        return Evaluation(residual, local, sizes, matrix, (np.linalg.qr(v)[0], _unit(normal)))

    def confirm(self, node: MapNode) -> None:
        super().confirm(node)
        if abs(node.u[-1]) > VANISHING * max(allowed_imperfection(node.local.map), node.error):
            raise Halt("failure", "not_persistent")

    def _embedding(self, near: MapNode | None) -> Array:
        """The state's directions, and one direction across the curve in the parameters."""
        embedding = np.eye(self.width, self.length + 1)
        if len(self.varied) == 2:
            across = np.eye(2)[self._across]
            if near is not None and near.tangent[self.parameter_part].any():
                along = (near.tangent / near.sizes)[self.parameter_part]
                across = _unit(np.array([-along[1], along[0]]))
            embedding[self.length :, -1] = across
        return embedding


class OnBoundary(FixedPoints):
    """Fixed points at which one boundary function vanishes."""

    def __init__(
        self,
        map: Map,
        length: int,
        parameters: Mapping[str, float],
        vary: Ranges,
        index: int,
    ) -> None:
        super().__init__(map, length, parameters, vary)
        self.index = index

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        values, gradients = self.boundary_gradients(u, sizes)
        matrix = np.concatenate([fixed_point_rows(base.map), gradients[None, self.index]])
        return Evaluation(np.append(base.residual, values[self.index]), base.map, sizes, matrix)

"""Minimally augmented systems: fixed points with one scalar condition per further parameter.

A matrix M is singular where the last entries g of the solution of the bordered system
[[M, b], [c, 0]] (v, g) = (0, 1) vanish, and dg = -w dM v with w from the transposed system.
The borders b and c are the null vectors of the last node. All of it is in scaled units.
See Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from continuation.maps.leading import LeadingLinearization
from continuation.maps.linearization import Linearization
from continuation.periodic.systems.fixed_points import (
    Evaluation,
    FixedPoints,
    MapNode,
    fixed_point_rows,
)
from continuation.solver.ends import Halt
from continuation.solver.settings import Settings
from continuation.solver.tolerances import VANISHING
from continuation.support.arrays import Array
from continuation.support.linear import solve_both_ways
from continuation.support.precision import EPSILON, ROUNDING, TINY

# Old second derivatives may turn the tangent by this much before they are computed again. The
# next prediction is then as far off, and two corrections still reach its square.
_REUSE = math.sqrt(Settings.tolerance)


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
    forms = bilinear(local, padded.repeat(width, axis=1), np.tile(np.eye(width), count))
    return np.asarray((forms / units[:, None]).reshape(len(units), count, width).swapaxes(0, 1))


def _is_fresh(near: MapNode, u: Array, moved: Array) -> bool:
    """Beyond the square of the step, they are those of a longer step that failed."""
    distance, sensitivity = near.length(moved), max(near.rounding_error / near.local.map.error, 1.0)
    # A parameter that tends to zero may matter in ratios, which its range does not show.
    parameters = range(len(near.local.map.x), len(near.local.map.sizes))
    return distance < min(_REUSE / sensitivity, near.length(u - near.u) ** 2) and all(
        abs(moved.item(k)) <= _REUSE * abs(u.item(k)) for k in parameters
    )


def _unit(vector: Array) -> Array:
    return np.asarray(vector / math.sqrt(vector.dot(vector)))


def _real_border(vector: Array) -> Array:
    """A real vector that is not orthogonal to this one."""
    return _unit((vector / vector[np.abs(vector).argmax()]).real)


def _bordered_kernels(
    local: Linearization, multiplier: complex, units: Array, right: Array, left: Array
) -> tuple[Array, Array, complex]:
    """v, w and g for M = J - multiplier E."""
    n, sizes = len(units), local.sizes[: len(units)]
    if isinstance(local, LeadingLinearization):
        v, w, g = local.bordered_kernels(multiplier, left * units, right / sizes)
        return v / sizes, w * units, g
    bordered, last = (
        np.zeros((n + 1, n + 1), type(multiplier), "F"),
        np.zeros(n + 1, type(multiplier)),
    )
    bordered[:n, :n] = local.shifted(multiplier) * (sizes / units[:, None])
    bordered[:n, n], bordered[n, :n], last[n] = left, right, 1.0
    v, w = solve_both_ways(bordered, last, last)
    return v[:n], w[:n], v.item(n)


@dataclass(eq=False, repr=False)
class CriticalMultiplier(FixedPoints):
    """Fixed points with a given multiplier m on the unit circle: +1, -1 or a complex pair.

    The condition is g = 0 for M = J - m E. A complex pair has the cosine of its angle as a further
    unknown, and the conditions Re g and Im g / sin(angle). Since the borders are real, these stay
    regular up to the resonances at cosine +1 and -1, which bound the curve.
    """

    multiplier: complex

    def __post_init__(self) -> None:
        super().__post_init__()
        self._kept: tuple[MapNode | None, Array, Array] | None = None
        if self.multiplier.imag:
            self.extras = (self.multiplier.real,)
            self.box = {**self.box, self.width: (-1.0, 1.0)}

    def critical(self, u: Array) -> tuple[complex, ...]:
        if not self.extras:
            return (self.multiplier.real,)
        cosine = min(max(u.item(-1), -1.0), 1.0)
        multiplier = complex(cosine, math.sqrt((1 - cosine) * (1 + cosine)))
        return multiplier, multiplier.conjugate()

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        local, n = base.map, self.length
        units = local.row_units
        borders = near.local.borders if near else None
        right, left = borders or self._first_borders(local, units, u)
        multiplier, conditions = self.critical(u)[0], np.zeros((1 + len(self.extras), len(u)))
        if self.extras:
            # At a resonance a small sine stands for zero. The conditions move only by its square.
            cosine, sine = u.item(-1), max(multiplier.imag, math.sqrt(ROUNDING))
            multiplier = complex(cosine, sine)
        v, w, g = _bordered_kernels(local, multiplier, units, right, left)
        gradient = self._gradient(u, near, local, v, w)
        conditions[0, : self.width], values = gradient.real, [g.real]
        if self.extras:
            turned = complex(w.dot(local.carried(v))) * complex(1, -cosine / sine)
            conditions[1, :-1], values = gradient.imag / sine, [g.real, g.imag / sine]
            conditions[:, -1] = turned.real, (turned.imag + values[1] * cosine / sine) / sine
        residual, borders = np.concatenate([base.residual, values]), (_unit(v.real), _unit(w.real))
        local.critical_vectors, terms = (v * sizes[:n], w / units), 1.0
        is_exact = local.exact and local.error == EPSILON
        if self.map.point_length and is_exact and not isinstance(local, LeadingLinearization):
            # Far below 1 on a cycle with wide swings, whose points share their sizes.
            image = np.abs(local.matrix).dot(np.abs(v) * sizes[:n]) / units
            terms = min(float(np.abs(w).dot(image + np.abs(v))), 1.0)
        return Evaluation(residual, local, sizes, None, conditions, borders, terms)

    def _gradient(
        self, u: Array, near: MapNode | None, local: Linearization, v: Array, w: Array
    ) -> Array:
        """That of g is costly, and barely changes within one run of the corrector."""
        kept = self._kept
        if not (near and kept and kept[0] is near and _is_fresh(near, u, u - kept[1])):
            parts = np.array([v.real, v.imag] if self.extras else [v]).T
            rows = -w.dot(_second_derivatives(local, local.row_units, parts))
            kept = self._kept = near, u, rows[0] + 1j * rows[1] if self.extras else rows[0]
        return kept[2]

    def _first_borders(self, local: Linearization, units: Array, u: Array) -> tuple[Array, Array]:
        q, p = local.eigenvectors(self.critical(u)[0])
        return _real_border(q / local.sizes[: self.length]), _real_border(p * units)


@dataclass(eq=False, repr=False)
class BranchPoints(FixedPoints):
    """Fixed points at which the kernel of the derivative by (x, p) is a plane.

    As in Moore's system, the last unknown is an imperfection that is added to the map. With one
    varied parameter the system is square, and locates a branch point; with two it has a curve,
    on which the imperfection stays zero if the map's structure makes the branch point persist.
    """

    #: Until the curve has a tangent: the parameter that leads across it.
    across: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.extras = (0.0,)

    def critical(self, u: Array) -> tuple[complex, ...]:
        return (1.0,)

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        local, n = base.map, self.length
        units, embedding = local.row_units, self._embedding(near)
        rows = fixed_point_rows(local)
        scaled = (rows * local.sizes / units[:, None]) @ embedding
        borders = near.local.borders if near else None
        if borders is None:
            left_vectors, _, right_vectors = np.linalg.svd(scaled)
            borders = right_vectors[-2:].T, left_vectors[:, -1]
        kernel, left = borders
        bordered, ends = np.zeros((n + 2, n + 2)), np.eye(n + 2)
        bordered[:n, :-1], bordered[:n, -1], bordered[n:, :-1] = scaled, left, kernel.T
        v, w = solve_both_ways(bordered, ends[:, n:], ends[:, -1:])
        v, normal, conditions = v[: n + 1], w[:n, 0], w[n:, 0]

        matrix = np.zeros((n + 2, len(u)))
        matrix[:n, : self.width], matrix[:n, -1] = rows, left * units
        second = _second_derivatives(local, units, embedding @ v)
        matrix[n:, : self.width] = -normal @ second
        residual = np.concatenate([base.residual + u[-1] * left * units, conditions])
        first = _unit(v[:, 0])
        borders = np.array([first, _unit(v[:, 1] - first.dot(v[:, 1]) * first)]).T, _unit(normal)
        return Evaluation(residual, local, sizes, matrix, borders=borders)

    def confirm(self, node: MapNode) -> None:
        super().confirm(node)
        if abs(node.u[-1]) > VANISHING * max(allowed_imperfection(node.local.map), node.error):
            raise Halt("failure", "not_persistent")

    def _embedding(self, near: MapNode | None) -> Array:
        """The state's directions, and one direction across the curve in the parameters."""
        embedding = np.eye(self.width, self.length + 1)
        if len(self.varied) == 2:
            across = np.eye(2)[self.across]
            if near is not None and near.tangent[self.parameter_part].any():
                along = (near.tangent / near.sizes)[self.parameter_part]
                across = _unit(np.array([-along[1], along[0]]))
            embedding[self.length :, -1] = across
        return embedding


@dataclass(eq=False, repr=False)
class OnBoundary(FixedPoints):
    """Fixed points at which one boundary function vanishes."""

    index: int

    def evaluate(self, u: Array, sizes: Array, near: MapNode | None) -> Evaluation:
        base = super().evaluate(u, sizes, near)
        values, gradients = self.boundary_gradients(u, sizes)
        residual = np.append(base.residual, values[self.index])
        return Evaluation(residual, base.map, sizes, conditions=gradients[None, self.index])

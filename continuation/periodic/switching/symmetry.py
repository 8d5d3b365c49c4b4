"""The branches that leave a point at which several multipliers cross together.

They all set out within the kernel of the Jacobian matrix. So each pierces a thin tube round the
old branch, and Newton's method finds those places from many directions in the kernel.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from continuation.branch import Point
from continuation.maps.base import Map
from continuation.maps.linearization import Linearization
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.forms import NormalForm
from continuation.periodic.points.kinds import NoOtherBranch, kind_of
from continuation.periodic.points.series import room_to_grow
from continuation.periodic.searching.shooting import ITERATIONS
from continuation.periodic.starts import (
    oriented,
    stepped,
    unoriented,
)
from continuation.periodic.switching.codim1 import curve_through, newborn, repeated
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.multiple import EQUAL, MultipleMultiplier
from continuation.periodic.tolerances import BASELINE
from continuation.solver.ends import Halt
from continuation.solver.follower import LARGEST_DRIFT
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import BRANCHING_STEP, SINGULAR_RADIUS
from continuation.support import progress
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import ComputationError
from continuation.support.precision import EPSILON, ROUNDING

# The tube's radii, in the branch's own metric. The terms that single out the branches can be of
# high order, as on a ring, and stand out from rounding only in a wider tube.
_RADII = np.geomspace(BRANCHING_STEP, 0.1, 6).tolist()
# Uncoupled copies of a pitchfork have 3^k solutions in a kernel of dimension k. So many random
# directions are tried for each of those, and so many at most.
_DIRECTIONS, _MOST_DIRECTIONS = 6, 1_000
# Within this share of the radius, two solutions are one.
_SAME = 1e-3
#: Two directions are one if their cosine is above this.
PARALLEL = 0.99
# A solution further along the old branch than this is not born at the point.
_FAR = 0.3


class NoneFound(NoOtherBranch):
    """Branches may well leave the point, so `depth` must not pass this over in silence."""


def _crossing(point: Point) -> complex:
    """The multiplier that crosses at a bifurcation."""
    crossing = kind_of(point.type, point.multipliers).found[""]
    return cmath.exp(1j * point.angle) if point.type == "NS" else complex(str(crossing))


def _multiplicity(point: Point, multiplier: complex) -> int:
    """At +1 or -1 the eigenvectors are counted, of which a map that preserves area has only one."""
    is_zero = np.abs(point.multipliers - multiplier) < EQUAL
    if not multiplier.imag and is_zero.sum() > 1:
        local = point.map.linearize(np.array(point.state), point.parameters, (), point.sizes)
        shifted = local.scaled - multiplier.real * np.eye(local.dimension)
        is_zero = np.linalg.svd(shifted, compute_uv=False) < EQUAL
    return int(is_zero.sum())


def several_cross(point: Point, vary: Ranges) -> bool:
    """Whether the methods here are needed to leave a point."""
    if point.type not in ("BP", "PF", "PD", "LP" if len(vary) == 1 else "NS"):
        return False
    if _multiplicity(point, multiplier := _crossing(point)) > 1:
        return True
    if multiplier == 1 or not _multiplicity(point, 1 + 0j):
        return False
    if len(vary) == 1:  # to a doubled cycle, -1 is +1 as well
        return True
    try:  # unless they stay together, it is an ordinary curve that starts on a codimension-2 point
        system, node, *_ = curve_of(point, vary)[0].first
        system.confirm(stepped(system, node, BASELINE))
    except (ComputationError, ArithmeticError, Halt):
        return False
    return True


def curve_of(point: Point, vary: Ranges) -> list[BranchStart]:
    """The curve along which several multipliers cross together."""
    multiplier = _crossing(point)
    count, at_one = (_multiplicity(point, value) for value in (multiplier, 1 + 0j))

    def make(map: Map, x: Array, p: Mapping[str, float]) -> FixedPoints:
        return MultipleMultiplier(map, len(x), p, vary, multiplier, count, at_one)

    def no_form(local: Linearization, critical: complex) -> NormalForm:
        angle = cmath.phase(critical) if point.type == "NS" else math.nan
        return NormalForm(criticality="degenerate", angle=abs(angle))

    kind = replace(kind_of(point.type, point.multipliers), normal_form=no_form)
    remark = "Along this curve several multipliers cross together."
    return [replace(curve_through(point, kind, make, vary), remarks=(remark,))]


def leaving(point: Point, vary: Ranges) -> list[BranchStart]:
    """A start for each branch. Raises NoneFound if there is none."""
    doubles = _crossing(point).real < 0
    system, node = repeated(point, 1 + doubles, vary)
    # A state that is zero on the old branch is as large as the way over which the map bends.
    node = unoriented(system, node.u, node.sizes[:-1] * room_to_grow(node.local.map, 3))
    along = np.append(np.tile(point.tangent[:-1], 1 + doubles), point.tangent[-1:])
    known = point.varied == system.varied and len(along) == len(node.u)
    tube = _Tube(system, node, along if known else np.eye(len(node.u))[-1])

    directions = min(_DIRECTIONS * 3 ** len(tube.across), _MOST_DIRECTIONS)
    for radius in _RADII:
        places, flat = tube.piercings(radius, directions, persist=radius == _RADII[-1])
        if not flat:
            break
    # The orbit's own branch points are those of its doubled cycle too.
    is_mixed = doubles and _multiplicity(point, 1 + 0j) > 0
    if is_mixed:
        cycles = (system.split(node.u + place * node.scale) for place in places)
        places = [u for u, at in zip(places, cycles, strict=True) if not system.map.shorter(*at)]
    if not places:
        cause = "they form a continuum, as under a continuous symmetry" if flat else "there is none"
        raise NoneFound(
            f"Several multipliers cross together at {point.label}, and no single branch was found "
            f"to leave it: as far as rounding shows, {cause}. Search next to it with `box`."
        )
    remark = (
        f"One of the branches found at {point.label} from {directions} directions in its kernel. "
        "A search is no proof that there is no other."
    )
    if radius > _RADII[0]:
        remark += " Its stability is undecided between its first two rows, where rounding hides it."
    if flat:
        remark += " Some solutions there are not isolated, and were left out."

    def towards(place: Array) -> BranchStart:
        """The first step lands on the place itself: beside it, Newton's method is singular."""
        return newborn(system, node, place * node.scale, node.length(place * node.scale))

    starts = []
    for place, opposite in tube.paired(places):
        start = replace(towards(place), remarks=(remark,))
        # At -1 alone, the other half of a doubled cycle is the same, begun at another point.
        if opposite is not None and (is_mixed or not doubles):
            same_side = bool(place[-1] * opposite[-1] > 0)
            start = replace(start, both_ways=True, back=towards(opposite).first, mirrored=same_side)
        starts.append(start)
    return starts


class _Tube:
    """Places are displacements from the point, in the node's metric."""

    def __init__(self, system: FixedPoints, node: MapNode, tangent: Array) -> None:
        self.system, self.node, self._units = system, node, node.local.map.row_units
        _, singular, right = np.linalg.svd(node.local.dense() * node.sizes / self._units[:, None])
        null = right[np.count_nonzero(singular > EQUAL) :] * node.sizes / node.scale
        kernel = np.linalg.qr(null.T)[0].T
        axes = np.linalg.svd((kernel @ (tangent / node.scale))[None])[2] @ kernel
        #: The old branch's direction, and orthonormal rows that span the rest of the kernel.
        self.along, self.across = axes[0], axes[1:]

    def piercings(self, radius: float, count: int, persist: bool) -> tuple[list[Array], bool]:
        """Where isolated branches pierce the tube, and whether other solutions were met.

        Those end the search at once, unless it is to `persist`.
        """
        places: list[Array] = []
        flat, random = False, np.random.default_rng(0)
        for _ in progress.counted(range(count if len(self.across) else 0)):
            direction = random.normal(size=len(self.across)) @ self.across
            place, isolated = self._solved(radius * direction / np.linalg.norm(direction), radius)
            if place is None:
                continue
            flat |= not isolated
            if flat and not persist:
                break
            is_new = all(np.linalg.norm(place - other) > _SAME * radius for other in places)
            if isolated and is_new and not self._is_on_old_branch(place, radius):
                places.append(place)
        return sorted(places, key=lambda place: np.round(-place / radius, 2).tolist()), flat

    def _solved(self, place: Array, radius: float) -> tuple[Array | None, bool]:
        """Where Newton's method leads on the tube, and whether that solution is isolated."""

        def correction(place: Array) -> tuple[Array, bool]:
            if abs(place @ self.along) > _FAR:
                raise NoConvergence
            residual, rows = self._equations(place)
            offset = self.across @ place
            distance = np.linalg.norm(offset)
            matrix = np.vstack([rows, offset @ self.across / distance])
            residual = np.append(residual, distance - radius)
            step, _, _, singular = np.linalg.lstsq(matrix, residual, EPSILON)
            # Otherwise rounding moves the solution further than two can be told apart.
            isolated = bool(singular[-1] > ROUNDING / SINGULAR_RADIUS)
            if not isolated and np.abs(residual).max() < ROUNDING:
                return np.zeros(len(place)), False
            return step / max(
                np.linalg.norm(self.across @ step) / (LARGEST_DRIFT * radius), 1
            ), isolated

        try:
            # The terms that choose the direction are the smallest, so the others go first.
            others = np.eye(len(place)) - self.across.T @ self.across
            for _ in range(2):
                residual, rows = self._equations(place)
                place = place - others @ np.linalg.lstsq(rows @ others, residual, ROUNDING)[0]
            root = newton(
                correction, place, radius, tolerance=_SAME**2, iterations=ITERATIONS, monotone=False
            )
        except ArithmeticError:
            return None, False
        return root.x, root.local

    def _equations(self, place: Array) -> tuple[Array, Array]:
        node, units = self.node, self._units
        local = self.system.evaluate(node.u + place * node.scale, node.sizes, None)
        return local.residual / units, local.dense() * node.scale / units[:, None]

    def _is_on_old_branch(self, place: Array, radius: float) -> bool:
        """One that bends leaves its own tube, a good way along."""
        distance = float(place @ self.along)
        if abs(distance) < radius:
            return False
        try:
            old = stepped(self.system, oriented(self.node, self.along * self.node.scale), distance)
        except ArithmeticError:
            return False
        return self.node.length(old.u - self.node.u - place * self.node.scale) < _SAME * radius

    def paired(self, places: list[Array]) -> Iterator[tuple[Array, Array | None]]:
        """Each branch's place, and that of its other half."""
        waiting = list(places)
        while waiting:
            place = waiting.pop(0)
            offset = self.across @ place
            cosines = [offset @ (self.across @ other) / (offset @ offset) for other in waiting]
            if cosines and min(cosines) < -PARALLEL:
                yield place, waiting.pop(int(np.argmin(cosines)))
            else:
                yield place, None

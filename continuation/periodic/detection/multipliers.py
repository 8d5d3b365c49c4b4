"""The multipliers as test functions: which are free, how far from the circle, how well known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.periodic.points.forms import NormalForm
from continuation.periodic.systems.fixed_points import Evaluation, FixedPoints, MapNode
from continuation.periodic.tolerances import COLLIDING, ON_CIRCLE
from continuation.solver.curve import Log
from continuation.solver.samples import CurveEvent, Sample
from continuation.solver.tolerances import ACCURACY, NOISE_MARGIN
from continuation.support.arrays import Array, indices, largest
from continuation.support.linear import LARGE
from continuation.support.precision import ROUNDING, TINY

# More multipliers than this next to the circle are a delay's, which keep their distance.
_MOST_COMPARED = 24


@dataclass(frozen=True, eq=False)
class OrbitSample(Sample[Evaluation]):
    #: All multipliers, each in the same place as at the last node.
    multipliers: Array
    #: Those that the defining system does not hold on the circle, likewise.
    free: Array
    #: The normal form, on a bifurcation curve or at a special point.
    form: NormalForm

    @property
    def heading(self) -> float:
        """How fast the last unknown moves: on a branch, the one varied parameter."""
        return float(self.node.tangent.item(-1) / self.node.scale.item(-1))

    def with_form(self, form: NormalForm | None = None) -> OrbitSample:
        return replace(self, form=form or NormalForm())

    def nearest_to_one(self) -> int:
        return int(np.abs(self.free - 1).argmin())

    def at_one(self) -> list[int]:
        """The multiplier nearest to +1, and any that cannot be told from it."""
        distances = np.abs(self.free - 1)
        return indices(distances <= max(distances.min(), ON_CIRCLE))

    def has_mirror_image(self, index: int) -> bool:
        """Whether a multiplier outside the circle is reflected inside, as if area were kept."""
        mismatch = np.abs(self.free * self.free[index].conjugate() - 1).min()
        return bool(mismatch < COLLIDING * min(abs(self.free[index]) - 1, COLLIDING))


OrbitEvent = CurveEvent[OrbitSample]
OrbitLog = Log[OrbitSample]


def estimates(near: Sequence[OrbitSample], position: float) -> tuple[Array, Array]:
    """All multipliers and the free ones, on the straight line through one or two samples."""
    left, right = near[0], near[-1]
    if left is right:
        return left.multipliers, left.free
    t = (position - left.position) / (right.position - left.position)
    everything = left.multipliers + t * (right.multipliers - left.multipliers)
    if left.free is left.multipliers:
        return everything, everything
    return everything, left.free + t * (right.free - left.free)


def free_multipliers(system: FixedPoints, u: Array, multipliers: Array) -> Array:
    """Those that the system does not hold on the circle.

    If rounding has moved a held one, as in a collision, their product is still accurate.
    """
    rest, excess = multipliers, 0j
    critical = system.critical(u)
    if len(critical) == len(multipliers):
        return multipliers[:0]
    for exact in critical:
        index = np.abs(rest - exact).argmin()
        excess += rest[index] - exact
        rest = np.concatenate([rest[:index], rest[index + 1 :]])
    if len(critical) == 1 and len(rest):
        index = np.abs(rest - critical[0]).argmin()
        is_spoilt = abs(rest[index] - critical[0]) < COLLIDING or abs(excess) > COLLIDING
        if is_spoilt and abs(excess) > ROUNDING:
            corrected = rest[index] * (1 + excess / critical[0])
            is_real = len(rest) == 1 or abs(corrected.imag) < ACCURACY
            rest[index] = corrected.real if is_real else corrected
    return rest


def circle_noise(node: MapNode, multipliers: Array, critical: Sequence[complex]) -> Array:
    """How far rounding may move each multiplier's test. Two that collide lose half their digits."""
    if not len(multipliers):
        return np.empty(0)
    local = node.local.map
    base = local.noise + NOISE_MARGIN * node.error
    # Far outside the circle the test function is 2, which counts if the modulus exceeds its error.
    noise = base / np.maximum(np.abs(multipliers) / 2, 1.0)
    near = (np.abs(np.abs(multipliers) - 1.0) < COLLIDING).nonzero()[0]
    if not len(near):
        return noise
    for exact in critical:
        noise[np.abs(multipliers - exact) < COLLIDING] /= COLLIDING
    if not 1 < len(near) <= _MOST_COMPARED:
        return noise
    gaps = (np.abs(multipliers[near, None] - multipliers[near]) + np.eye(len(near))).min(axis=1)
    for index, gap in zip(near[gaps < COLLIDING], gaps[gaps < COLLIDING], strict=True):
        # The corner of their Jordan block is below the norm, and zero if symmetry makes them equal.
        coupling, multiplier = base * largest(local.scaled), multipliers[index]
        if abs(abs(multiplier) - 1) > NOISE_MARGIN * coupling / max(gap, np.sqrt(coupling)):
            continue
        if local.dimension <= LARGE or gap < NOISE_MARGIN * np.sqrt(coupling):
            shifted = local.scaled - multiplier * np.eye(local.dimension)
            coupling = base * np.linalg.svd(shifted, compute_uv=False)[-2]
        noise[index] += coupling / (max(gap, np.sqrt(coupling)) + TINY)
    return noise


def circle_tests(node: MapNode, multipliers: Array) -> Array:
    """Positive outside the unit circle, like log|multiplier| near it, and bounded."""
    if not len(multipliers):
        return np.empty(0)
    return np.asarray(2.0 * np.tanh(0.5 * node.local.map.growth(multipliers)))

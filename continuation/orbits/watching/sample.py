"""What is measured at each node: multipliers, boundary functions and test functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.orbits.points.forms import NormalForm
from continuation.orbits.systems.fixed_points import FixedPoints, MapNode
from continuation.support.arrays import Array

# Two multipliers this close are computed to only half the digits, but their sum to all.
_COLLIDING = 1e-3
# More multipliers than this next to the circle are a delay's, which keep their distance.
_MOST_COMPARED = 24


@dataclass(frozen=True, eq=False)
class Sample:
    node: MapNode
    #: All multipliers, each in the same place as at the last node.
    multipliers: Array
    #: Those that the defining system does not hold on the circle, likewise.
    free: Array
    #: The normal form, on a bifurcation curve.
    form: NormalForm
    gauges: Array
    noise: Array

    @property
    def position(self) -> float:
        return self.node.position

    def has_mirror_image(self, index: int) -> bool:
        """Whether a multiplier outside the circle is reflected inside, as if area were kept."""
        own = self.free[index]
        return bool(np.abs(self.free * own.conjugate() - 1).min() < 1e-3 * min(abs(own) - 1, 1e-3))

    def signs(self, margin: float = 1.0) -> Array:
        """Zero for a gauge that lies within so many times its noise."""
        return np.asarray(np.sign(self.gauges) * (np.abs(self.gauges) > margin * self.noise))


def free_multipliers(system: FixedPoints, u: Array, multipliers: Array) -> Array:
    rest, excess = multipliers, 0j
    critical = system.critical(u)
    for exact in critical:
        index = np.abs(rest - exact).argmin()
        excess += rest[index] - exact
        rest = np.concatenate([rest[:index], rest[index + 1 :]])
    if len(critical) == 1 and len(rest):
        index = np.abs(rest - critical[0]).argmin()
        if abs(rest[index] - critical[0]) < _COLLIDING and abs(excess) > 1e-13:
            corrected = rest[index] + excess
            rest[index] = corrected.real if abs(corrected.imag) < 1e-12 else corrected
    return rest


def circle_noise(node: MapNode, multipliers: Array, critical: Sequence[complex]) -> Array:
    """How far rounding may move each multiplier. Two that collide lose half their digits."""
    local = node.local.map
    base = local.noise + 3 * node.error * (node.error > 1e-12)
    noise = np.full(len(multipliers), base)
    for exact in critical:
        noise[np.abs(multipliers - exact) < _COLLIDING] *= 1e3
    near = np.flatnonzero(np.abs(np.abs(multipliers) - 1) < _COLLIDING)
    if not 1 < len(near) <= _MOST_COMPARED:
        return noise
    gaps = (np.abs(multipliers[near, None] - multipliers[near]) + np.eye(len(near))).min(axis=1)
    for index, gap in zip(near[gaps < _COLLIDING], gaps[gaps < _COLLIDING], strict=True):
        shifted = local.scaled - multipliers[index] * np.eye(local.dimension)
        # The corner of their Jordan block; none if it is symmetry that makes them equal.
        coupling = base * np.linalg.svd(shifted, compute_uv=False)[-2]
        noise[index] += coupling / (max(gap, np.sqrt(coupling)) + 1e-300)
    return noise


def circle_gauges(node: MapNode, multipliers: Array) -> Array:
    """Positive outside the unit circle, like log|multiplier| near it, and bounded."""
    return np.asarray(2 * np.tanh(node.local.map.growth(multipliers) / 2))

"""`CriticalMultiplier` for a map whose state is too long for dense matrices.

The bordered system is solved by the map itself, at the complex multiplier. Its last entry g gives
the conditions Re g and Im g / sin(angle), which stay regular up to the resonances.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from continuation.maps.leading import LeadingLinearization
from continuation.orbits.systems.fixed_points import Evaluation, row_units
from continuation.support.arrays import Array

# At a resonance this sine stands for zero. The conditions move only by its square.
_LEAST_SINE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(Evaluation):
    #: The rows of the Jacobian matrix below those of the fixed point equations.
    conditions: Array

    def solve(self, row: Array, right_sides: Array) -> Array:
        assert isinstance(self.map, LeadingLinearization)
        return self.map.solve_augmented(np.vstack([self.conditions, row]), right_sides, self.sizes)

    def dense(self) -> Array:
        top = np.pad(super().dense(), ((0, 0), (0, len(self.sizes) - len(self.map.sizes))))
        return np.vstack([top, self.conditions])


def critical_conditions(
    local: LeadingLinearization, cosine: float, is_pair: bool, right: Array, left: Array
) -> tuple[Array, Array, Array, Array]:
    """The conditions, their derivative by the cosine, and the scaled null vectors v and w.

    These have the shapes of the dense system's: v[unknown, part] and w[part, row, condition].
    """
    units, sizes = row_units(local), local.sizes[: len(local.x)]
    sine = max(np.sqrt(max(1 - cosine**2, 0.0)), _LEAST_SINE)
    multiplier = complex(cosine, sine) if is_pair else cosine
    v, w, g = local.bordered_kernels(multiplier, left * units, right / sizes)
    slope, v, w = w @ local.carried(v), v / sizes, w * units
    if not is_pair:
        return np.array([g]), np.empty(0), v[:, None], w[None, :, None]
    turned = slope * complex(1, -cosine / sine)
    by_cosine = np.array([turned.real, turned.imag / sine + g.imag * cosine / sine**3])
    parts = np.array([[w.real, w.imag / sine], [-w.imag * sine, w.real]]).transpose(0, 2, 1)
    return np.array([g.real, g.imag / sine]), by_cosine, np.array([v.real, v.imag / sine]).T, parts

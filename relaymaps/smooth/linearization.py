"""What the walk asks of a discretised orbit: whether its mesh serves, and a better one.

A new mesh has margins: in its error, in the multipliers that it leaves out, and in the time that it
remembers. It is replaced when half of a margin is used up, on a logarithmic scale.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from continuation.plugin import HALF_DIGITS, ROUNDING, Array, OnMap, Refit
from relaymaps.smooth.fitting import ALIKE, MEMORY, Errors, depth_for, fitted, half_differences
from relaymaps.smooth.hopf import HopfMap
from relaymaps.smooth.linear import StepLinearization
from relaymaps.smooth.polynomials import DEGREE, NODES, Waveform
from relaymaps.smooth.step import Step

if TYPE_CHECKING:
    from relaymaps.smooth.smooth_map import SmoothMap

# The estimated error of a new mesh, in units of `accuracy`.
_NEW = 3e-3
# A new mesh follows each disturbance of which more than this share is left after one delay.
_FOLLOWED = 0.65
# A mesh that still serves is replaced by one with this share of its unknowns.
_SMALLER = 0.8
# An orbit whose amplitude is this share of eps is handed to the equations of its Hopf point.
_AT_HOPF = 5e-3
# Multipliers have no side within so many times `accuracy` of the circle. Each further derivative
# of the equations loses the second factor.
_NOISE, _PER_DERIVATIVE = 3, 100
# A piece is out of all proportion once it magnifies an error so many times.
_MAGNIFIED = 300


class OrbitLinearization(StepLinearization):
    map: SmoothMap

    @property
    def noise(self) -> float:
        return _NOISE * self.map.accuracy

    def derivative_error(self, order: int) -> float:
        if order < 2:  # of the equations as they are, mesh and all
            return super().derivative_error(order)
        return float(self.map.accuracy * _PER_DERIVATIVE ** (order - 2))

    def _per_delay(self, multipliers: Array) -> Array:
        return np.asarray(np.abs(multipliers) ** max(self.loop.delay / self.step.waveform.span, 1))

    def _errors(self) -> Errors:
        orbit = self.step.waveform
        multipliers, vectors = self.modes()
        factors = self._per_delay(multipliers)
        # Those far outside the circle are the smoothest, and need the fewest digits.
        nearness = np.minimum(factors, 1 / np.maximum(factors, 1))
        chosen = (nearness > _FOLLOWED) & (multipliers.imag >= 0)
        if not chosen.any():
            return Errors(orbit, self.loop)
        modes = self._disturbances(multipliers[chosen], vectors[:, chosen])
        weights = nearness[chosen] ** DEGREE
        return Errors(orbit, self.loop, modes, weights)

    def _disturbances(self, multipliers: Array, vectors: Array) -> Waveform:
        """Those of the height at fixed times, each times its multiplier less 1.

        An eigenvector's own heights belong to nodes that move with the pieces' durations. They
        have a kink at each anchor, which a mesh would be refined for in vain.
        """
        orbit, mesh = self.step.waveform, self.mesh
        heights, durations = np.split(vectors[-mesh.length :], [mesh.values])
        heights = heights.reshape(len(mesh.widths), len(NODES), -1)
        lengths = (durations[mesh.pieces] * mesh.widths[:, None])[:, None]
        later = np.cumsum(lengths, axis=0) + lengths * (NODES[:, None] - 1)
        slopes = orbit.first.slopes.values
        values = (multipliers - 1) * (heights - slopes * later) - slopes * durations.sum(axis=0)
        return Waveform(orbit.edges, values, mesh.sign * multipliers)

    @cached_property
    def _misfits(self) -> Array:
        """Each interval's error, in units of `accuracy`."""
        orbit = self.step.waveform
        return self._errors().of(orbit.edges[:-1], orbit.lengths) / self.map.accuracy

    @cached_property
    def _left_out(self) -> float:
        return float(self._per_delay(np.array(self.floor)))

    @property
    def is_resolved(self) -> bool:
        step, anchors = self.step, self.mesh.anchors
        # Through a Hopf point the branch would only come back, shifted by half a period.
        rising = step.delayed_slopes[-len(anchors) :] * [anchor.rising for anchor in anchors]
        # The distance to it goes as the amplitude squared, and rounding would hide the period.
        if (rising <= 0).any() or (step.waveform.swing / self.loop.eps) ** 2 < HALF_DIGITS:
            return False
        return bool(self._misfits.max() <= 1 and self._left_out**4 < _FOLLOWED)

    def _is_worn(self) -> bool:
        orbit, mesh, loop = self.step.waveform, self.mesh, self.loop
        half, odd = divmod(len(mesh.anchors), 2)
        is_uneven = not odd and mesh.shares[:half] != mesh.shares[half:]
        return (
            self._misfits.max() ** 2 > _NEW
            or self._left_out**2 > _FOLLOWED
            or mesh.depth * orbit.span < MEMORY**0.5 * loop.delay
            or not mesh.fits(orbit, loop)
            or (is_uneven and min(half_differences(orbit, loop)) < ALIKE / 2)
        )

    def refitted(self) -> Refit | None:
        orbit, mesh, loop, is_worn = self.step.waveform, self.mesh, self.loop, self._is_worn()
        # An interval's error goes with its length to the power DEGREE.
        needed = np.mean((self._misfits / _NEW) ** (1 / DEGREE)) * (depth_for(loop, orbit.span) + 1)
        if not is_worn and needed > _SMALLER**2 * (mesh.depth + 1):
            return None
        if ROUNDING * self._magnification > self.map.accuracy:
            raise ArithmeticError("the plant magnifies rounding error beyond the `accuracy`")
        followed = int(np.count_nonzero(self._per_delay(self.modes()[0]) > _FOLLOWED))
        if self._left_out > _FOLLOWED:  # there are more of them
            followed = round(followed / _SMALLER)
        # An orbit's own error looks like detail, so a mesh that is far off improves in stages.
        target = _NEW * max(self._misfits.max(), 1.0) * self.map.accuracy
        fit = fitted(orbit, loop, self._errors(), target, followed)
        if not is_worn and fit.mesh.length * (fit.mesh.depth + 1) > _SMALLER * len(self.x):
            return None
        if _SMALLER * mesh.leading < fit.mesh.leading < mesh.leading:
            fit = fit._replace(mesh=replace(fit.mesh, leading=mesh.leading))

        def carried(x: Array, p: dict[str, float]) -> Array:
            loop = self.map.loops.at(p)
            return fit.state(Step(mesh, loop, x).waveform, loop)

        return Refit(self.map.on(fit.mesh), carried)

    @property
    def _magnification(self) -> float:
        """Of an error over the longest piece, by an unstable pole or by an integrator's drift."""
        sharp, longest = self.map.loops.sharp, self.step.durations[-1].max()
        plant = sharp.plant(self.p)
        drift = longest / max(plant.natural_times(sharp.relay(self.p)))
        return float(max(np.exp(plant.growth * longest), drift))

    @property
    def unbounded(self) -> str:
        return "the period" if self._magnification > _MAGNIFIED else ""

    def limit(self) -> OnMap | None:
        orbit = self.step.waveform
        if orbit.swing > _AT_HOPF * self.loop.eps:
            return None
        return HopfMap(self.map.loops.keys, len(self.loop.B)).next_to(orbit, self.p)

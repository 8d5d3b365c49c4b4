"""What the walk asks of a discretised orbit: whether its mesh serves, and a better one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from continuation.plugin import Array, OnMap, Refit
from relaymaps.smooth.collocation import fitting
from relaymaps.smooth.collocation.anchors import Timed, still_fit
from relaymaps.smooth.collocation.errors import Errors
from relaymaps.smooth.collocation.fitting import Fit
from relaymaps.smooth.collocation.linear import StepLinearization
from relaymaps.smooth.collocation.polynomials import DEGREE, NODES
from relaymaps.smooth.collocation.step import Step
from relaymaps.smooth.collocation.waveform import Waveform

if TYPE_CHECKING:
    from relaymaps.smooth.smooth_map import SmoothMap

# Estimated errors, in units of `accuracy`: that of a new mesh, and the one at which it is replaced.
_NEW, _WORN = 2e-3, 0.1
# An orbit's own error looks like detail, so the next mesh aims at no less than this share of it.
_IMPROVED = 0.01
# A mesh is replaced by one with this share of its intervals, which is sought if they are so
# much shorter than they need be.
_SMALLER, _IDLE = 0.8, 0.65
# What a disturbance is multiplied by over one delay. It counts for the mesh from the first value
# on. Those above the second are followed; one that is left out must not pass the third, and never
# the fourth.
_COUNTS, _FOLLOWED, _LEFT_OUT, _NEVER_LEFT_OUT = 0.5, 0.65, 0.8, 0.93
_SPARE_MULTIPLIERS = 4
# An orbit whose amplitude is this share of eps is handed to the equations of its Hopf point. At
# the second share, rounding is about to hide its period.
_AT_HOPF, _AT_REST = 5e-3, 5e-4
# Multipliers have no side within so many times `accuracy` of the circle. Each further derivative
# of the equations loses the second factor.
_NOISE, _PER_DERIVATIVE = 3, 100
# A piece is out of all proportion after so many e-folds of an unstable pole, or so many times the
# loop's longest time scale.
_LINGERING, _DRIFTING = 6, 300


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
        chosen = (nearness > _COUNTS) & (multipliers.imag >= 0)
        if not chosen.any():
            return Errors(orbit, self.loop)
        modes = self._disturbances(multipliers[chosen], vectors[:, chosen])
        weights = ((nearness[chosen] - _COUNTS) / (1 - _COUNTS)) ** 4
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
        if (rising <= 0).any() or step.waveform.swing < _AT_REST * self.loop.eps:
            return False
        return bool(self._misfits.max() <= 1 and self._left_out < _NEVER_LEFT_OUT)

    def _is_worn(self) -> bool:
        orbit, mesh, loop = self.step.waveform, self.mesh, self.loop
        anchors = list(map(Timed, np.cumsum(self.step.durations[-1]).tolist(), mesh.anchors))
        half = len(anchors) // 2
        is_uneven = mesh.shares[:half] != mesh.shares[half:]
        return (
            self._misfits.max() > _WORN
            or self._left_out > _LEFT_OUT
            or fitting.depth_for(loop, orbit.span, fitting.LEAST_MEMORY) > mesh.depth
            or not still_fit(anchors, orbit, loop)
            or (is_uneven and fitting.has_like_halves(orbit, loop, len(anchors), share=0.5))
        )

    def fit(self) -> Fit:
        orbit, loop = self.step.waveform, self.loop
        followed = int(np.count_nonzero(self._per_delay(self.modes()[0]) > _FOLLOWED))
        if self._left_out > _FOLLOWED:  # there are more of them
            followed += followed // 4
        leading = max(followed, fitting.depth_for(loop, orbit.span) + len(loop.B))
        target = max(_NEW, _IMPROVED * self._misfits.max()) * self.map.accuracy
        return fitting.fitted(orbit, loop, self._errors(), target, leading + _SPARE_MULTIPLIERS)

    def refitted(self) -> Refit | None:
        mesh, is_worn = self.mesh, self._is_worn()
        used = np.mean((self._misfits / _NEW) ** (1 / DEGREE))
        depth = fitting.depth_for(self.loop, self.step.waveform.span)
        if not is_worn and used * (depth + 1) > _IDLE * (mesh.depth + 1):
            return None
        fit = self.fit()
        if not is_worn and fit.mesh.length * (depth + 1) > _SMALLER * len(self.x):
            return None
        if _SMALLER * mesh.leading < fit.mesh.leading < mesh.leading:
            fit = replace(fit, mesh=replace(fit.mesh, leading=mesh.leading))

        def carried(x: Array, p: dict[str, float]) -> Array:
            loop = self.map.loops.at(p)
            return fit.state(Step(mesh, loop, x).waveform, loop)

        return Refit(self.map.on(fit.mesh), carried)

    @property
    def unbounded(self) -> str:
        sharp, longest = self.map.loops.sharp, self.step.durations[-1].max()
        plant = sharp.plant(self.p)
        natural = max(plant.natural_times(sharp.relay(self.p)))
        is_long = plant.growth * longest > _LINGERING or longest > _DRIFTING * natural
        return "the period" if is_long else ""

    def limit(self) -> OnMap | None:
        orbit = self.step.waveform
        if orbit.swing > _AT_HOPF * self.loop.eps:
            return None
        return self.map.hopf_map(len(self.loop.B)).next_to(orbit, self.p)

"""Choosing a mesh, by de Boor's equidistribution of an estimate of each interval's error.

An error enters the orbit and its multipliers through the input u = drive(x). If the last Chebyshev
coefficients of u and x on an interval of length h are du and dx, the estimate is

    max(h du^2 / (range of u) / (integral of |u|),  dx / (range of x) * gain / largest gain).

The first term is the error of Gauss's rule, and the second that of interpolating the delayed
output. The same is done for the eigenfunctions, which converge later than the orbit.

Gauss's rule has the order 2 DEGREE, so an interval must be cut into (error / target)^(1 / order)
parts. New edges divide the running sum of those numbers evenly, and that is repeated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from continuation.plugin import EPSILON, TINY, Array
from relaymaps.smooth.loops import SmoothLoop
from relaymaps.smooth.mesh import Mesh, anchor_times, anchors_of
from relaymaps.smooth.polynomials import COEFFICIENTS, DEGREE, MEAN, NODES, Waveform, tails
from relaymaps.smooth.step import periodic_state

#: Of the whole state. With more, one point takes seconds.
MOST_UNKNOWNS = 5_000
#: The steps that a new mesh remembers last so many delays.
MEMORY = 1.1
#: An orbit that differs from its image half a step later by less than this share of its amplitude
#: gets the same mesh in both halves.
ALIKE = 0.3
# Where the relay is saturated the output moves no multiplier. It counts by this share there, for
# the sake of the amplitude and of figures.
_SATURATED = 1e-2
# An eigenfunction's last coefficients overstate what its interpolation does to its multiplier,
# since that error oscillates and is integrated over.
_AVERAGED = 1e-3
# So many multipliers are computed beyond those that are known to matter.
_SPARE_MULTIPLIERS = 4


class Errors:
    """The estimate for any intervals. `weights` says how much each of the `modes` counts."""

    def __init__(
        self,
        orbit: Waveform,
        loop: SmoothLoop,
        modes: Waveform | None = None,
        weights: Array | None = None,
    ) -> None:
        self._loop, self._swing, height = loop, orbit.swing, orbit.first
        # A shift in time is a disturbance too, and the sharpest.
        parts = [height, height.slopes, *([modes] if modes else [])]
        values = np.concatenate([part.values for part in parts], axis=-1)
        self._all = Waveform(orbit.edges, values, np.concatenate([p.factors for p in parts]))
        self._weights = np.append([1.0, 1.0], [] if weights is None else weights)
        self._sizes = np.abs(values).max(axis=(0, 1)) + TINY
        heights = height.values[..., 0]
        self._sensitivity = self._largest_gain(heights.reshape(1, -1))[0]
        inputs = self._inputs(self._all(orbit.times - loop.delay))
        inputs[..., 0] -= inputs[..., 0].mean() if orbit.factors[0] > 0 else 0.0
        self._totals = orbit.lengths @ (MEAN @ np.abs(inputs)) + TINY
        # A corner of the output that nears a level gives the input a spike, which nodes can miss.
        laps, self._fine_times = np.divmod(orbit.times.ravel() + loop.delay, orbit.span)
        self._fine_heights = heights.ravel() * orbit.factors[0] ** laps

    def _largest_gain(self, heights: Array) -> Array:
        """For each row, between its least and its greatest height."""
        levels = np.multiply(self._loop.edges, self._loop.dead_zone)
        nearest = np.clip(levels, heights.min(axis=1)[:, None], heights.max(axis=1)[:, None])
        return np.asarray(np.abs(self._loop.gain(nearest)).max(axis=1) + TINY)

    def _inputs(self, delayed: Array) -> Array:
        heights = delayed[..., :1].real
        disturbed = self._loop.gain(heights) * delayed[..., 1:]
        return np.concatenate([self._loop.drive(heights), disturbed], axis=-1)

    def of(self, starts: Array, lengths: Array) -> Array:
        times = starts[:, None] + lengths[:, None] * NODES
        inputs = self._inputs(self._all(times - self._loop.delay))
        rough = tails(inputs)
        rough[:, 0] = np.maximum(rough[:, 0], self._missed(starts, lengths, inputs[..., 0].real))
        spreads = np.maximum(np.abs(inputs - inputs[:, :1]).max(axis=1), rough) + TINY
        integrated = lengths[:, None] * rough * (rough / spreads) / self._totals

        outputs = self._all(times)
        heights, interpolated = outputs[..., 0].real, tails(outputs) * (_AVERAGED / self._sizes)
        rise = np.clip(np.ptp(heights, axis=1), min(self._loop.eps, self._swing), self._swing)
        interpolated[:, 0], interpolated[:, 1] = tails(heights) / rise, 0.0
        interpolated *= (self._largest_gain(heights) / self._sensitivity + _SATURATED)[:, None]
        return np.asarray((np.maximum(integrated, interpolated) * self._weights).max(axis=1))

    def _missed(self, starts: Array, lengths: Array, drives: Array) -> Array:
        """How far the input strays from the polynomial through its values at the nodes."""
        laps, since = np.divmod(self._fine_times - starts[:, None], self._all.span)
        interval, fine = np.nonzero(since < lengths[:, None])
        true = self._loop.drive(
            self._fine_heights[fine] * self._all.factors[0].real ** laps[interval, fine]
        )
        series = (drives @ COEFFICIENTS.T)[interval].T
        fitted = chebyshev.chebval(
            2 * since[interval, fine] / lengths[interval] - 1, series, tensor=False
        )
        missed = np.zeros(len(starts))
        np.maximum.at(missed, interval, np.abs(true - fitted))
        return missed


class Fit(NamedTuple):
    mesh: Mesh
    #: The times of its anchors.
    ends: Array

    def state(self, orbit: Waveform, loop: SmoothLoop) -> Array:
        """The unknowns of the orbit that it was made for, or of one close by."""
        mesh, ends = self.mesh, anchor_times(orbit, loop, self.mesh.anchors, self.ends)
        origin = ends[-1] - orbit.span
        durations = np.diff(ends, prepend=origin)
        lengths = durations[mesh.pieces] * mesh.widths
        values = orbit((origin + np.cumsum(lengths) - lengths)[:, None] + lengths[:, None] * NODES)
        start = values[0, 0] + np.eye(len(loop.B))[0] * loop.threshold
        return periodic_state(mesh, start, values[..., 0], durations)


def depth_for(loop: SmoothLoop, span: float) -> int:
    return max(math.ceil(MEMORY * loop.delay / span), 1)


def fitted(
    orbit: Waveform, loop: SmoothLoop, errors: Errors, target: float, multipliers: int = 0
) -> Fit:
    """The mesh computes at least so many multipliers, and as many as the sharp orbit has."""
    (anchors, ends), depth = anchors_of(orbit, loop), depth_for(loop, orbit.span)
    starts = np.append(ends[-1] - orbit.span, ends[:-1])
    # An orbit may be about to meet a shorter one, and an uneven mesh would unfold that point.
    copies = 2 if len(anchors) % 2 == 0 and min(half_differences(orbit, loop)) < ALIKE else 1
    spare, shares = MOST_UNKNOWNS // ((depth + 1) * len(NODES) * copies), []
    for start, end in zip(starts.reshape(copies, -1).T, ends.reshape(copies, -1).T, strict=True):
        shares.append(_shares(errors, start, end - start, target, spare))
        spare -= len(shares[-1])
    leading = max(multipliers, depth + len(loop.B)) + _SPARE_MULTIPLIERS
    return Fit(Mesh(anchors, tuple(shares) * copies, orbit.factors[0] < 0, depth, leading), ends)


def half_differences(orbit: Waveform, loop: SmoothLoop) -> tuple[float, float]:
    """How far the output is, in amplitudes, from repeating after half a step; and from repeating
    as its mirror image. Each is infinite if the symmetry rules it out.
    """
    if orbit.factors[0] < 0:
        return math.inf, math.inf
    now, later = orbit.first.values, orbit.first(orbit.times + orbit.span / 2)
    same, mirrored = (np.abs(later - sign * now).max() / orbit.swing for sign in (1, -1))
    return same, mirrored if loop.is_symmetric else math.inf


def _shares(
    errors: Errors, starts: Array, durations: Array, target: float, most: int
) -> tuple[float, ...]:
    """Cut these pieces alike, into about the fewest intervals that all meet the target."""
    edges, rounds = np.linspace(0, 1, 3), 0
    while len(edges) <= most:
        begins, lengths = (
            starts + np.outer(edges[:-1], durations),
            np.outer(np.diff(edges), durations),
        )
        found = errors.of(begins.ravel(), lengths.ravel()).reshape(begins.shape).max(axis=1)
        if found.max() <= target:
            return tuple(np.diff(edges).tolist())
        # Aiming below the target lets the iteration end, and a count that rises with the rounds
        # breaks any cycle.
        needed = np.append(0.0, np.cumsum((2 * found / target + EPSILON) ** (0.5 / DEGREE)))
        count, rounds = max(math.ceil(needed[-1]), rounds // 2), rounds + 1
        edges = np.interp(np.linspace(0, needed[-1], count + 1), needed, edges)
    raise ArithmeticError(
        f"the orbit and its multipliers would need more than {MOST_UNKNOWNS:,} unknowns; "
        "a larger `eps` or a looser `accuracy` needs fewer"
    )

"""A one-dimensional unstable manifold, by iterating a fundamental domain.

That is a short piece of the unstable eigenvector, from a point to its image on the same arm, so
its images join up. Every vertex of an arm is an exact image of a seed in the domain.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from continuation.connections.growing.polygons import (
    MOST_PARTS,
    MOST_POINTS,
    SAG,
    Arm,
    Metric,
    TooManyPoints,
)
from continuation.connections.orbit import OrbitSegment
from continuation.connections.saddles import Saddle
from continuation.solver.tolerances import ACCURACY, LARGEST_ERROR
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON

# The domain lies this share of the manifold's size from the saddle, and the square of it off the
# manifold. Its images come closer still.
_START = math.sqrt(ACCURACY)
_EVEN = np.linspace(0, 1, MOST_PARTS + 1)[:, None]


class _Front(NamedTuple):
    """The image of the domain after some steps, and what it has swept."""

    #: Where the seeds lie in the domain, from 0 to 1; and their images.
    shares: Array
    states: Array
    probes: Array
    #: For each step: rows of a place and a state. They belong to the arms in turn.
    pieces: tuple[Array, ...]
    #: Of each arm: its length, its first extent, and the reason for its end.
    lengths: Array
    extents: Mapping[int, float]
    ends: Mapping[int, str]


class FundamentalDomain:
    """The seeds on one side of a saddle's first point, and the `arms` that their images sweep.

    Those are an arm of each point of a cycle; and both, if the multiplier is negative. `size` is
    the length over which the manifold bends.
    """

    def __init__(self, saddle: Saddle, sign: int, size: float) -> None:
        self.saddle, self.steps, self.stride = saddle, saddle.steps, saddle.stride("unstable")
        multiplier = abs(saddle.multiplier("unstable"))
        self._growth = multiplier ** (self.stride // saddle.period)
        direction, error = sign * saddle.direction("unstable"), max(EPSILON, self.steps.noise)
        rounding = error * float(np.abs(saddle.points[0] * direction).max())
        distance = max(_START * size * multiplier / self._growth, rounding / _START)
        self._offset = distance * direction
        self._first = saddle.points[0] + self._offset
        self._chord = self.steps.between(self._first, self._after(self._first[None], self.stride))
        self._finest = np.array([2 * (error + rounding / distance) / math.log(self._growth)])
        #: Where the seeds lie in the domain, from 0 to 1; and how many steps the arms took.
        self.shares, self._taken, self.arms = _EVEN, 0, list[Arm]()
        #: The last front before an arm was cut off at its length, that length, and its units.
        self._resumable: tuple[_Front, float, Array] | None = None

    def seeds(self, shares: Array) -> Array:
        along = (self._growth**shares - 1) / (self._growth - 1)
        return np.asarray(self._first + along * self._chord)

    def _after(self, states: Array, count: int) -> Array:
        for _ in range(count):
            states = self.steps.images(states, self.saddle.p)
        return states

    def _orbit(self, offset: int, place: float) -> Array:
        laps, share = divmod(place, 1)
        states = [self.seeds(np.array([[share]]))]
        for _ in range(offset + int(laps) * self.stride):
            states.append(self._after(states[-1], 1))
        return np.concatenate(states)

    def _inserted(self, taken: int, left: Array, right: Array, along: Array) -> tuple[Array, Array]:
        shares = left[:, :1] + along * (right - left)[:, :1]
        states = self._after(self.seeds(shares), taken)
        return _vertices(shares, states, self._after(states, 1))

    def _start(self, length: float, units: Array) -> _Front:
        """What has been grown already, if that is short and fine enough; or else the domain."""
        if self._resumable and self._resumable[1] <= length and (self._resumable[2] <= units).all():
            return self._resumable[0]
        # A late seed has to take all the earlier steps by itself. So where there were more steps
        # than seeds, those seeds are kept.
        shares = self.shares[np.isfinite(self.shares[:, 0])]
        shares = shares if len(shares) < self._taken else _EVEN
        # Three seeds this close have images in a straight and even row, but for rounding. That
        # grows without bound where the whole arm passes close to a saddle.
        apart = max(LARGEST_ERROR, MOST_PARTS * self._finest.item())
        probes = self.seeds(np.concatenate([_EVEN[1::2] + k * apart for k in (-1, 0, 1)]))
        return _Front(shares, self.seeds(shares), probes, (), np.zeros(self.stride), {}, {})

    def _advanced(self, front: _Front, metric: Metric, length: float) -> _Front:
        shares, states, probes, pieces, lengths, extents, ends = front
        (laps, k), piece = divmod(len(pieces), self.stride), np.empty((0, 1 + states.shape[1]))
        images = self._after(np.vstack([states, probes]), 1)
        seeds, states = _vertices(shares, states, images[: len(states)])
        if k not in ends:
            sag, insert = _tolerance(metric, probes), partial(self._inserted, len(pieces))
            left, lengths = length - lengths[k], lengths.copy()
            seeds, states = metric.refined(seeds, states, insert, self._finest, left, sag)
            valid = int(np.logical_and.accumulate(np.isfinite(states[:, 0])).sum())
            piece = np.hstack([laps + seeds[1:valid, :1], states[1:valid]])
            edges = self.steps.between(states[:valid][:-1], states[1:valid])
            lengths[k] += np.linalg.norm(edges, axis=1).sum()
            extent = np.abs(edges.cumsum(axis=0)).max(initial=0.0)
            extents = {k: extent, **extents}
            if lengths[k] >= length:
                ends = {**ends, k: ""}
            elif valid < len(states):
                ends = {**ends, k: "arm_jumps" if np.isnan(seeds[valid, 0]) else "arm_outside"}
            elif extent < extents[k]:
                # The image is smaller than the domain, so it has shrunk onto a point. Were that a
                # saddle, rounding would decide where the arm goes next.
                ends = {**ends, k: "arm_settles"}
        probes, pieces = images[-len(probes) :], (*pieces, piece)
        return _Front(seeds[:, :1], seeds[:, 1:], probes, pieces, lengths, extents, ends)

    def grown(self, length: float, units: Array) -> FundamentalDomain:
        """A copy whose arms are so long."""
        saddle, other, front = self.saddle, copy(self), self._start(length, units)
        origins = np.resize(saddle.points, (self.stride, len(units)))
        metrics = [Metric(self.steps, origin, units) for origin in origins]
        count = sum(map(len, front.pieces))
        with suppress(TooManyPoints):
            while len(front.ends) < self.stride and count < MOST_POINTS * self.stride:
                progress.tick()
                front = self._advanced(front, metrics[len(front.pieces) % self.stride], length)
                count += len(front.pieces[-1])
                if all(front.ends.values()):
                    other._resumable = front, length, units
        other.shares, other._taken, other.arms = front.shares, len(front.pieces), []
        direction = self._offset
        for k, metric in enumerate(metrics):
            rows = np.vstack([np.append(0.0, metric.origin), *front.pieces[k :: self.stride]])
            number = 2 * (k % saddle.period) + (1 if saddle.heads_up(direction) else 2)
            orbit, end = partial(self._orbit, k), front.ends.get(k, "arm_too_long")
            arm = Arm("unstable", number, saddle, metric, rows[:, 1:], rows[:, 0], orbit, end)
            other.arms.append(arm.trimmed(length))
            direction = saddle.matrices[k % saddle.period] @ direction
        return other

    def drawn_steps(self) -> Array:
        """For each seed, the last step that takes it onto an arm."""
        laps = np.floor([arm.places[-1] for arm in self.arms] - self.shares)
        return np.asarray(np.fmax(laps * self.stride + np.arange(self.stride), -1).max(axis=1))

    def lengths_of(self, orbit: OrbitSegment) -> Array:
        """How far along the arms each point lies; infinite if on none.

        That is told by where the orbit passes the seeds, since an arm may come as near to itself
        as it likes.
        """
        period, lengths = self.saddle.period, np.full(len(orbit.points), np.inf)
        (normal,) = self.saddle.subspaces["stable"].normals
        outward = orbit.offsets["unstable"][::period] @ normal / (self._offset @ normal)
        near = np.logical_and.accumulate(np.abs(outward) <= 1)
        near[: self.stride // period] = True
        for lap in np.flatnonzero(near & (outward > 0))[-1:]:
            laps, offsets = np.divmod(np.arange(len(lengths)) - lap * period, self.stride)
            places = laps + math.log(outward[lap], self._growth)
            for k, arm in enumerate(self.arms):
                edges = np.maximum(np.searchsorted(arm.places, places) - 1, 0)
                drawn = (offsets == k) & (edges < len(arm.edges))
                lengths[drawn] = arm.lengths_at(orbit.points[drawn], edges[drawn])
        return lengths


def _vertices(shares: Array, states: Array, images: Array) -> tuple[Array, Array]:
    """Each seed carries its state's image along. A state that has none is outside the domain."""
    return np.hstack([shares, images]), np.where(np.isnan(images), np.nan, states)


def _tolerance(metric: Metric, probes: Array) -> float:
    """No polygon is truer than its vertices, whose error the probes' second differences show."""
    before, middle, after = probes.reshape(3, -1, probes.shape[1])
    bends = metric.steps.between(middle, before) + metric.steps.between(middle, after)
    errors = np.sort(np.abs(bends / metric.at(middle)).max(axis=1))
    return float(np.fmax(SAG, errors[len(errors) // 2]))


def domains(saddle: Saddle, size: float) -> list[FundamentalDomain]:
    signs = (1,) if saddle.multiplier("unstable").real < 0 else (1, -1)
    return [FundamentalDomain(saddle, sign, size) for sign in signs]

"""A finite piece of an orbit that ends next to a saddle, and how long that piece has to be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation.connections.saddles import Saddle, Side, opposite
from continuation.connections.steps import Steps, Values
from continuation.solver.tolerances import SAME_POINT
from continuation.support.arrays import Array, indices, largest
from continuation.support.precision import EPSILON, HALF_DIGITS, TINY

#: The most numbers that an orbit may have: its points times their dimension.
MOST_UNKNOWNS = 400_000
#: The error from cutting off what lies closer to the saddles: what still fits, and what may at
#: most be reported. A new length aims at EPSILON, so that a curve has room for its steps.
FITS, TOLERATED = 1e-14, 1e-12
#: Within the first distance of a saddle, in units, the map is about linear. Within the second, an
#: orbit is at the saddle for all that a figure shows.
NEAR_SADDLE, AT_SADDLE = 0.02, 1e-3


class TooLong(ArithmeticError):
    """Orbits leave the saddle, or reach it, too slowly."""


@dataclass(frozen=True, eq=False)
class OrbitSegment:
    """The first point is next to the first of `source`, and the last next to that of `target`.

    Without a source it is any orbit on the target's stable manifold.
    """

    source: Saddle | None
    target: Saddle
    points: Array
    #: How far each variable moves. Distances are in these units.
    units: Array
    #: The point that stands for the orbit.
    mark: int = 0

    @property
    def steps(self) -> Steps:
        return self.target.steps

    @property
    def p(self) -> Values:
        return self.target.p

    @cached_property
    def saddles(self) -> dict[Side, Saddle]:
        if self.source is None:
            return {"stable": self.target}
        return {"unstable": self.source, "stable": self.target}

    @cached_property
    def offsets(self) -> dict[Side, Array]:
        """Of each point from that point of each saddle which is in step with it."""
        counts = np.arange(len(self.points))
        ahead = {"unstable": counts, "stable": counts - counts[-1]}
        return {
            side: self.steps.between(saddle.points[ahead[side] % saddle.period], self.points)
            for side, saddle in self.saddles.items()
        }

    @cached_property
    def distances(self) -> dict[Side, Array]:
        return {side: np.abs(x / self.units).max(axis=1) for side, x in self.offsets.items()}

    @cached_property
    def excursions(self) -> Array:
        """How far each entry of each point is from the nearer saddle."""
        nearer = np.argmin(list(self.distances.values()), axis=0)
        offsets: Array = np.array(list(self.offsets.values()))
        return np.asarray(np.abs(offsets[nearer, np.arange(len(nearer))]))

    @cached_property
    def farthest(self) -> int:
        return int((self.excursions / self.units).max(axis=1).argmax())

    @cached_property
    def duration(self) -> float:
        """About how many of its points are away from the saddles."""
        return float((self.excursions / self.excursions.max()).max(axis=1).sum())

    def rescaled(self) -> OrbitSegment:
        """With each variable's largest excursion as its unit."""
        moves = self.excursions.max(axis=0)
        moving = moves > SAME_POINT * self.steps.sizes
        return replace(self, units=np.where(moving, moves, self.units))

    def resized(self) -> OrbitSegment:
        """Along a curve units grow one by one, but shrink only together.

        A variable that a parameter multiplies would otherwise never let that reach zero.
        """
        new = self.rescaled().units
        return replace(self, units=np.maximum(new, self.units * min((new / self.units).max(), 1)))

    def _inward(self, side: Side) -> Array:
        """The distances from a saddle, from that end of the orbit on."""
        return self.distances[side][:: 1 if side == "unstable" else -1]

    def _room(self, side: Side) -> int:
        """The steps between that end and the marked point."""
        return self.mark if side == "unstable" else len(self.points) - 1 - self.mark

    def _near_enough(self, side: Side, error: float) -> float:
        """At a distance d the subspace misses the manifold by d^2, an error that then decays."""
        saddle = self.saddles[side]
        fading = min(saddle.rate(opposite(side)) / saddle.rate(side), 1.0)
        until_mark = self._inward(side)[: self._room(side) + 1]
        at_mark = min(float(until_mark.max()), 1.0) if self.source else 1.0
        return float((error * (at_mark + TINY) ** fading) ** (1 / (2 + fading)))

    def is_long_enough(self, error: float) -> bool:
        """Whether cutting it off moves the marked point by less than this."""
        return all(
            self._inward(side)[0] <= max(self._near_enough(side, error), HALF_DIGITS)
            for side in self.saddles
        )

    def fitted(self, error: float = EPSILON, most: float = math.inf) -> OrbitSegment:
        """Lengthened or trimmed by whole periods, coming at `most` so many times nearer."""
        orbit = self
        for side, saddle in self.saddles.items():
            inward = orbit._inward(side)
            wanted = max(self._near_enough(side, error), HALF_DIGITS, inward[0] / most)
            if inward[0] > wanted:
                orbit = orbit.lengthened(side, math.log(inward[0] / wanted) / saddle.rate(side))
                continue
            room = max(orbit._room(side) - 2 * saddle.period, 0)
            candidates = inward[: room + 1 : saddle.period]
            cut = saddle.period * (int(np.logical_and.accumulate(candidates <= wanted).sum()) - 1)
            if side == "unstable":
                orbit = replace(orbit, points=orbit.points[cut:], mark=orbit.mark - cut)
            else:
                orbit = replace(orbit, points=orbit.points[: len(orbit.points) - cut])
        return orbit

    def lengthened(self, side: Side, periods: float) -> OrbitSegment:
        saddle = self.saddles[side]
        if (len(self.points) + periods * saddle.period) * len(self.units) > MOST_UNKNOWNS:
            raise TooLong(
                f"the saddle's multiplier of modulus {abs(saddle.multiplier(side)):.6g} is so near "
                f"to 1 that the orbit would need more than {MOST_UNKNOWNS:,} unknowns"
            )
        tail = saddle.tail(side, self.points[0 if side == "unstable" else -1], math.ceil(periods))
        if side == "stable":
            return replace(self, points=np.concatenate([self.points, tail]))
        return replace(self, points=np.concatenate([tail, self.points]), mark=self.mark + len(tail))

    @property
    def thin_side(self) -> Side:
        """A side that is one-dimensional, and so puts the orbits on it in order."""
        return "unstable" if self.source and self.source.unstable == 1 else "stable"

    @cached_property
    def _exit(self) -> int:
        """The outermost point on the thin side that is in step with the saddle, and near to it."""
        side = self.thin_side
        period = self.saddles[side].period
        inward = self._inward(side)[::period]
        index = period * max(int(np.argmax(inward >= min(2 * NEAR_SADDLE, inward.max()))) - 1, 0)
        return index if side == "unstable" else len(self.points) - 1 - index

    def entry_near_saddle(self) -> int:
        """An unknown that tells where on the thin side the orbit lies."""
        offset = self.offsets[self.thin_side][self._exit] / self.units
        return self._exit * len(offset) + int(np.abs(offset).argmax())

    def sliding(self, move: Array) -> float:
        """By how many periods a small move of the points and parameters slides the orbit."""
        side, (points, parameters) = self.thin_side, np.split(move, [self.points.size])
        saddle, offset = self.saddles[side], self.offsets[side][self._exit]
        away = points.reshape(self.points.shape)[self._exit] - saddle.by_parameter[0] @ parameters
        (along,) = saddle.subspaces[opposite(side)].normals
        return float(abs(along @ away / (along @ offset)) / saddle.rate(side)) + TINY

    def way_to(self, other: OrbitSegment, within: float) -> Array | None:
        """From each point to that of the other orbit, if they are one `within` so many units.

        Each may be cut off anywhere. All shared points are compared, since a map that contracts
        strongly leaves no trace of the past.
        """
        offsets = self.steps.between(other.points[other.farthest], self.points) / self.units
        best = None
        for shift in indices(np.abs(offsets).max(axis=1) < within):
            shift -= other.farthest
            shared = np.arange(max(shift, 0), min(len(self.points), len(other.points) + shift))
            way = np.zeros(self.points.shape)
            way[shared] = self.steps.between(self.points[shared], other.points[shared - shift])
            if (apart := largest(way / self.units)) < within and all(
                largest(np.delete(orbit.excursions / orbit.units, kept, axis=0)) < NEAR_SADDLE
                for orbit, kept in ((self, shared), (other, shared - shift))
            ):
                best, within = way, apart
        return best

    def is_like(self, other: OrbitSegment, within: float) -> bool:
        return self.way_to(other, within) is not None

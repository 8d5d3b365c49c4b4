"""The arms of two manifolds up to some length, with the connecting orbits that they show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from continuation.connections.growing import arms, crossings, stable, unstable
from continuation.connections.growing.arms import Arm
from continuation.connections.growing.crossings import Sweep
from continuation.connections.orbit import Orbit
from continuation.connections.passage import Sheet
from continuation.connections.saddles import Saddle, Side
from continuation.connections.starts import natural_size
from continuation.solver.tolerances import SAME_POINT
from continuation.support.arrays import Array

#: The most crossings that are listed, and the most rough orbits of one search that are refined.
MOST_CROSSINGS = 200
# The lengths that are tried by default, in the manifold's natural size: they double from the
# first to the second, or on to the third as far as one period stretches the manifold.
_SHORTEST, _LONG, _LONGEST = 2, 8, 64
# More crossings than this crowd a picture whose length nobody has chosen.
_FIRST_CROSSINGS = 40
# A first look, that only measures how far each variable moves, may be this coarse.
_ROUGH_SAG = 1e-3
# A variable that hardly moves at first may yet do so: by this share of what the others do.
_SLUGGISH = 1e-3
# A point this near to a polygon lies on its arm.
_ON_ARM = 40 * arms.SAG
# Crossings this near to a saddle only repeat those further out, and are not listed.
_AT_SADDLE = 1e-3
# In the plane the polygons show all crossings but the shallowest, and those on preimages of the
# arms. For these, the first so many that a sweep finds are refined too.
_BESIDE_POLYGONS = 12
_NEAR_MISSES = 12
# The most preimages of the stable arms that are drawn beside them.
_MOST_PREIMAGES = 4


@dataclass(frozen=True)
class Crossing:
    sheet: Sheet
    index: int
    #: How far it lies along the unstable manifold, and along the stable one.
    lengths: tuple[float, float]


class Pair:
    """The saddle that orbits leave and the one that they reach, with the scale of what happens."""

    def __init__(self, source: Saddle, target: Saddle) -> None:
        self.source, self.target, self.steps = source, target, source.steps
        self.saddles: dict[Side, Saddle] = {"unstable": source, "stable": target}
        #: Those that are curves.
        self.sides = [side for side, own in self.saddles.items() if own.dimension(side) == 1]
        #: Otherwise the dimensions do not add up to an isolated crossing.
        self.may_cross = source.unstable == target.unstable
        self.size = natural_size(self.saddles[self.sides[0]], self.sides[0])
        self.units = self._units()
        stretch = self.saddles[self.sides[0]].rate(self.sides[0]) / math.log(2)
        doublings = np.clip(stretch, math.log2(_LONG / _SHORTEST), math.log2(_LONGEST / _SHORTEST))
        self.lengths = [_rounded(_SHORTEST * self.size * 2**k) for k in range(int(doublings) + 1)]

    def _units(self) -> Array:
        """How far each variable moves along the first stretch of the manifold."""
        length, sizes = _SHORTEST * self.size, self.steps.sizes
        if self.sides[0] == "unstable":
            fans = unstable.fans(self.source, self.size)
            first = [arm for fan in fans for arm in fan.grow(length, sizes, _ROUGH_SAG)]
        else:
            first = stable.from_saddle(self.target, length, sizes)
        offsets = [self.steps.between(arm.states[0], arm.states) for arm in first]
        moves = np.abs(np.concatenate(offsets)).max(axis=0)
        least = _SLUGGISH * sizes * min(float((moves / sizes).max()), 1.0)
        return np.where(moves > SAME_POINT * sizes, np.maximum(moves, least), sizes)

    def near_misses(self) -> list[Orbit]:
        """Those of the longest arms that are tried by default."""
        tangle = Tangle(self, self.lengths[-1])
        return (tangle if "unstable" in self.sides else tangle.complete()).near_misses()

    def first_tangle(self) -> Tangle:
        """Long enough for a lobe, whose two ends belong to two orbits; or as long as is tried."""
        for length in self.lengths:
            tangle = Tangle(self, length)
            if length == self.lengths[-1] or tangle.is_promising:
                tangle.complete()
                if len({crossing.sheet for crossing in tangle.crossings}) > 1:
                    break
        needed = sorted(max(crossing.lengths) for crossing in tangle.crossings)
        if len(needed) > _FIRST_CROSSINGS:
            tangle.cut(min(_rounded(needed[_FIRST_CROSSINGS // 2]), tangle.length))
        return tangle


class Tangle:
    """It begins with the unstable side, which is cheap. `complete` adds all else."""

    def __init__(self, pair: Pair, length: float) -> None:
        self.pair, self.length = pair, length
        self.arms: dict[Side, list[Arm]] = {side: [] for side in pair.sides}
        self.sweeps: list[Sweep] = []
        self.crossings: list[Crossing] = []
        #: There were more rough orbits than were refined.
        self.partial = False
        self._orbits: list[Sheet] = []
        # A short arm is small, and is drawn as finely for its size.
        shrunk = pair.units * min(1.0, length / (_SHORTEST * pair.size))
        self._units = np.minimum(shrunk, length / 2)
        if "unstable" in pair.sides:
            for fan in unstable.fans(pair.source, min(pair.size, length)):
                self.arms["unstable"] += fan.grow(length, self._units, arms.SAG)
                if pair.may_cross:
                    self.sweeps.append(self._forward(fan))

    @property
    def is_promising(self) -> bool:
        if "unstable" not in self.arms:
            return self.pair.may_cross
        return any(not sweep.arrives and next(sweep.crossings(), None) for sweep in self.sweeps)

    def complete(self) -> Tangle:
        pair = self.pair
        if "stable" in pair.sides:
            self.arms["stable"] = stable.from_saddle(pair.target, self.length, self._units)
        if pair.may_cross and len(pair.sides) == 2:
            leaving, arriving = self.arms.values()
            self._refine(crossings.polygon_crossings(leaving, arriving, pair.units))
            for sweep in self.sweeps:
                crossings.refined(islice(sweep.crossings(), _BESIDE_POLYGONS), self._orbits)
            self._add_preimages()
        elif pair.may_cross:
            self.sweeps += map(self._backward, self.arms.get("stable", ()))
            for sweep in self.sweeps:
                self._refine(sweep.crossings())
        self.crossings = [crossing for sheet in self._orbits for crossing in self._shown(sheet)]
        return self

    def near_misses(self) -> list[Orbit]:
        """Rough orbits along which the manifolds nearly meet."""
        share = math.ceil(_NEAR_MISSES / max(len(self.sweeps), 1))
        return [orbit for sweep in self.sweeps for orbit in sweep.near_misses(share)]

    def cut(self, length: float) -> None:
        self.arms = {side: [arm.cut(length) for arm in own] for side, own in self.arms.items()}
        self.crossings = [own for own in self.crossings if max(own.lengths) <= length]
        self.length, self.partial = length, False

    def _forward(self, fan: unstable.Fan) -> Sweep:
        pair, seeds = self.pair, fan.seeds(fan.shares)
        saddles = pair.source, pair.target
        return Sweep.of(
            "unstable", saddles, pair.units, seeds, lambda place: seeds[:1], fan.taken, self.length
        )

    def _backward(self, arm: Arm) -> Sweep:
        def homeward(place: float) -> Array:
            return arm.orbit(float(np.interp(place, range(len(arm.places)), arm.places)))

        saddles = arm.saddle, self.pair.source
        return Sweep.of("stable", saddles, self.pair.units, arm.states, homeward, 0, self.length)

    def _refine(self, rough: Iterator[Orbit]) -> None:
        crossings.refined(islice(rough, MOST_CROSSINGS), self._orbits)
        self.partial |= next(rough, None) is not None

    def _along(self, orbit: Orbit, side: Side) -> Array:
        """How far along one manifold each point of an orbit lies; infinite if beyond its arms."""
        stride = self.pair.saddles[side].stride(side)
        outward = orbit.points if side == "unstable" else orbit.points[::-1]
        along = np.full(len(outward), np.inf)
        if side not in self.arms:
            # It has no arms to measure, but the orbit's own hops are a path within it.
            hops = np.linalg.norm(orbit.steps.between(outward[:-stride], outward[stride:]), axis=1)
            for start in range(min(stride, len(outward))):
                along[start::stride] = np.cumsum(np.append(0.0, hops[start::stride]))
            along[along > self.length] = np.inf
        for arm in self.arms.get(side, ()):
            if len(arm.edges):
                distances, lengths = arm.locate(outward)
                along = np.where(distances < _ON_ARM, np.minimum(along, lengths), along)
        if side == "stable":
            return along[::-1]
        # What lies beyond an arm's end has its images there too, however near they come to it.
        for start in range(stride):
            along[start::stride][np.logical_or.accumulate(np.isinf(along[start::stride]))] = np.inf
        return along

    def _shown(self, sheet: Sheet) -> list[Crossing]:
        leaving, arriving = (self._along(sheet.orbit, side) for side in self.pair.saddles)
        shown = np.flatnonzero(_is_away(sheet.orbit) & np.isfinite(leaving + arriving)).tolist()
        return [Crossing(sheet, k, (float(leaving[k]), float(arriving[k]))) for k in shown]

    def _add_preimages(self) -> None:
        """A map that folds the plane has more to its stable set than the arms.

        Each part has further preimages without end, so only those are drawn that an unstable arm
        crosses, and that the map takes straight onto what is drawn.
        """
        drawn = self.arms["stable"]
        most = len(drawn) + 2 * _MOST_PREIMAGES
        for sheet in self._orbits:
            orbit, signs = sheet.orbit, np.sign(np.linalg.det(sheet.slopes))
            folded = np.flatnonzero((signs != signs[-1]) | (signs == 0))
            if not len(folded) or len(drawn) >= most:
                continue
            off = np.flatnonzero(np.isinf(self._along(orbit, "stable")) & _is_away(orbit))
            index = int(off.max(initial=-1))
            if not 0 <= index <= folded[-1] or np.isinf(self._along(orbit, "unstable")[index]):
                continue
            normal = crossings.angles(sheet)[1][index]
            rest = replace(orbit, source=None, points=orbit.points[index:], mark=0)
            rest = replace(rest, units=self._units)
            for sign in (1, -1):
                direction = sign * np.array([normal[1], -normal[0]])
                drawn.append(stable.through(rest, direction, len(drawn) + 1, self.length))


def _is_away(orbit: Orbit) -> Array:
    return np.asarray((orbit.excursions / orbit.units).max(axis=1) > _AT_SADDLE)


def _rounded(length: float) -> float:
    """Up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return math.ceil(length / unit) * unit

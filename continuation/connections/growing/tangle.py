"""The arms of two manifolds up to some length, with the connecting orbits that they show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from continuation.connections.bvp import LinearizedOrbit
from continuation.connections.growing import crossings, stable, unstable
from continuation.connections.growing.crossings import MOST_CONNECTIONS, TRIES, Shooting
from continuation.connections.growing.polygons import EDGE, ON_CURVE, Arm
from continuation.connections.orbit import AT_SADDLE, NEAR_SADDLE, OrbitSegment
from continuation.connections.saddles import Saddle, Side, natural_size, opposite
from continuation.solver.tolerances import SAME_POINT
from continuation.support.arrays import Array

# The lengths that are tried by default, in the manifold's natural size: they double from the first
# to the second, or further if one period stretches the manifold more.
_SHORTEST, _LONG = 2, 8
# `natural_size` falls as the unstable multiplier m grows, though the manifold does not shrink.
# So it is multiplied by |m| over this number, where that is above 1.
_STRONG = 32
# An arm that comes near to the other saddle is first tried to this share of the way there.
_OF_THE_WAY = 0.7
# More crossings than this crowd a picture whose length nobody has chosen.
_FIRST_CROSSINGS = 40
# A variable's scale is at least this share of the largest relative motion, since it may move later.
_SLUGGISH = 1e-3
# The most preimages of the stable arms that are drawn beside them.
_MOST_PREIMAGES = 4


@dataclass(frozen=True)
class Intersection:
    local: LinearizedOrbit
    index: int
    #: How far it lies along the unstable manifold, and along the stable one.
    lengths: tuple[float, float]


class SaddlePair:
    """The saddle that orbits leave and the one that they reach, with the scale of what happens."""

    def __init__(self, source: Saddle, target: Saddle) -> None:
        self.source, self.target, self.steps = source, target, source.steps
        self.saddles: dict[Side, Saddle] = {"unstable": source, "stable": target}
        #: Those that are curves.
        self.sides = [side for side, saddle in self.saddles.items() if saddle.dimension(side) == 1]
        #: Otherwise the dimensions do not add up to an isolated crossing.
        self.may_cross = source.unstable == target.unstable
        side = self.sides[0]
        stretch = math.exp(self.saddles[side].rate(side))
        self.size = natural_size(self.saddles[side], side)
        if side == "unstable":
            self.size *= max(stretch / _STRONG, 1.0)
        # A first look only measures how far each variable moves, so its units are coarse.
        length, sizes = _SHORTEST * self.size, self.steps.sizes
        self.domains = unstable.domains(source, self.size) if side == "unstable" else []
        rough = self.unstable_arms(length, sizes / EDGE) or stable.from_saddle(
            target, length, sizes
        )
        self.units = self._units(rough)
        #: An orbit that stands only for the saddles and the units.
        self.ends = OrbitSegment(source, target, source.points[:1], self.units)
        self.shortest = min(_SHORTEST * self.size, *map(self._most_of_the_way, rough))
        doublings = math.log2(np.clip(stretch, _LONG / _SHORTEST, _STRONG))
        # An arm may bend sharply at first, and yet have to reach the other saddle points.
        ways = self.steps.between(source.points[:, None], target.points)
        reach = max(self.size * 2 ** int(doublings), float(np.linalg.norm(ways, axis=2).max()))
        self.longest = _rounded(_SHORTEST * reach)

    def unstable_arms(self, length: float, units: Array) -> list[Arm]:
        """Grow the `domains` anew, if that side is a curve."""
        self.domains = [domain.grown(length, units) for domain in self.domains]
        return [arm for domain in self.domains for arm in domain.arms]

    def _most_of_the_way(self, arm: Arm) -> float:
        """To the other saddle, if the arm comes next to it. There the crossings pile up."""
        goal = self.saddles[opposite(arm.side)]
        offsets = self.steps.between(goal.points[:, None], arm.states) / self.units
        near = np.abs(offsets).max(axis=2).min(axis=0) < NEAR_SADDLE
        back = near & np.logical_or.accumulate(~near)
        return _OF_THE_WAY * float(arm.lengths[back].min(initial=np.inf))

    def _units(self, first: list[Arm]) -> Array:
        """How far each variable moves along the first stretch of the manifold."""
        sizes = self.steps.sizes
        offsets = [self.steps.between(arm.states[0], arm.states) for arm in first]
        moves = np.abs(np.concatenate(offsets)).max(axis=0)
        least = _SLUGGISH * sizes * min(float((moves / sizes).max()), 1.0)
        return np.where(moves > SAME_POINT * sizes, np.maximum(moves, least), sizes)

    def near_misses(self) -> list[OrbitSegment]:
        """Those of the longest arms that are tried by default."""
        tangle = Tangle(self, self.longest)
        return (tangle if "unstable" in self.sides else tangle.complete()).near_misses()

    def first_tangle(self) -> Tangle:
        """Long enough for a lobe, whose two ends belong to two orbits; or as long as is tried."""
        wanted = self.shortest
        while True:
            length = min(_rounded(wanted), self.longest)
            tangle = Tangle(self, length)
            if length == self.longest or tangle.is_promising:
                shown = {crossing.local for crossing in tangle.complete().crossings}
                if length == self.longest or len(shown) > 1:
                    break
            wanted *= 2
        needed = sorted(max(crossing.lengths) for crossing in tangle.crossings)
        if len(needed) > _FIRST_CROSSINGS:
            length = _rounded(needed[_FIRST_CROSSINGS // 2])
        elif needed and 2 * needed[-1] < length / 2:  # half of each arm would show nothing
            length = _rounded(2 * needed[-1])
        return Tangle(self, length).complete() if length < tangle.length else tangle


class Tangle:
    """It begins with the unstable side, which is cheap. `complete` adds all else."""

    def __init__(self, pair: SaddlePair, length: float) -> None:
        self.pair, self.length = pair, length
        self.arms: dict[Side, list[Arm]] = {side: [] for side in pair.sides}
        self.shootings: list[Shooting] = []
        self.crossings: list[Intersection] = []
        #: There were more rough orbits than were refined.
        self.partial = False
        #: Shooting has not covered all that may lie within `length`.
        self.unsearched = False
        self._orbits: list[LinearizedOrbit] = []
        # A short arm is small, and is drawn as finely for its size.
        shrunk = pair.units * min(1.0, length / (_SHORTEST * pair.size))
        self._units = np.minimum(shrunk, length / 2)
        #: For shooting. Crossings next to a saddle are not listed, and that is relative to these.
        self._ends = replace(pair.ends, units=np.minimum(pair.units, length))
        if "unstable" in pair.sides:
            if length < EDGE * pair.size:  # the domain would be a visible part
                pair.domains = unstable.domains(pair.source, length)
            self.arms["unstable"], self._domains = (
                pair.unstable_arms(length, self._units),
                pair.domains,
            )
            self.shootings += map(self._forward, self._domains if pair.may_cross else ())

    @property
    def is_promising(self) -> bool:
        if "unstable" not in self.arms:
            return self.pair.may_cross
        return any(
            not shooting.arrives and next(shooting.crossings(), None) for shooting in self.shootings
        )

    @property
    def coincide(self) -> bool:
        return not self.crossings and any(shooting.arrives for shooting in self.shootings)

    def complete(self) -> Tangle:
        pair = self.pair
        if "stable" in pair.sides:
            self.arms["stable"] = stable.from_saddle(pair.target, self.length, self._units)
        if pair.may_cross and len(pair.sides) == 2:
            leaving, arriving = self.arms.values()
            self._refine(crossings.polygon_crossings(leaving, arriving, pair.units))
            # The polygons miss the shallowest crossings, and those on preimages of the arms.
            # Most of what shooting finds lies beyond the arms, so it goes on while that pays.
            for rough in (shooting.crossings() for shooting in self.shootings):
                pays = True
                while pays:
                    found = crossings.refined(islice(rough, TRIES), self._orbits)
                    pays = not self.partial and any(map(self._shown, found))
            count = len(arriving)
            self._add_preimages()
            self._refine(crossings.polygon_crossings(leaving, arriving[count:], pair.units))
        elif pair.may_cross:
            self.shootings += map(self._backward, self.arms.get("stable", ()))
            for shooting in self.shootings:
                self.unsearched |= not shooting.resolved()
                self._refine(shooting.crossings())
        self.crossings = [crossing for local in self._orbits for crossing in self._shown(local)]
        if len(pair.sides) == 1 and self.crossings and not self.unsearched:
            self.unsearched = self._may_go_round()
        return self

    def _may_go_round(self) -> bool:
        """Whether an orbit can leave the saddle that shooting aims at, and come back within the
        length. It can then first wait there at will, so the crossings are infinitely many.
        """
        hidden, loops = opposite(self.pair.sides[0]), self
        left = self.length - min(x.lengths[hidden == "stable"] for x in self.crossings)
        if self.pair.source is not self.pair.target:
            goal = self.pair.saddles[hidden]
            try:
                loops = Tangle(SaddlePair(goal, goal), left).complete()
            except ArithmeticError:
                return True
        is_short = (_by_hops(local.orbit, hidden).max() < left for local in loops._orbits)
        return loops.unsearched or any(is_short)

    def near_misses(self) -> list[OrbitSegment]:
        """Rough orbits along which the manifolds nearly meet."""
        share = math.ceil(TRIES / max(len(self.shootings), 1))
        return [orbit for shooting in self.shootings for orbit in shooting.near_misses(share)]

    def _forward(self, domain: unstable.FundamentalDomain) -> Shooting:
        seeds, drawn = domain.seeds(domain.shares), domain.drawn_steps()
        return Shooting("unstable", self._ends, seeds, lambda _: seeds[:1], drawn, self.length)

    def _backward(self, arm: Arm) -> Shooting:
        def homeward(place: float) -> Array:
            return arm.orbit(float(np.interp(place, range(len(arm.places)), arm.places)))

        ends = replace(self._ends, target=arm.saddle)
        return Shooting(
            "stable", ends, arm.states, homeward, np.full(len(arm.states), -1), self.length
        )

    def _refine(self, rough: Iterator[OrbitSegment]) -> None:
        crossings.refined(islice(rough, MOST_CONNECTIONS), self._orbits)
        self.partial |= next(rough, None) is not None

    def _along(self, orbit: OrbitSegment, side: Side, indices: Array) -> Array:
        """How far along one manifold these points of an orbit lie; infinite if beyond its arms."""
        if side not in self.arms:
            along = _by_hops(orbit, side)[indices]
            return np.where(along > self.length, np.inf, along)
        if side == "unstable":
            return np.asarray(np.min([x.lengths_of(orbit) for x in self._domains], axis=0)[indices])
        each = [stable.lengths_of(orbit, indices, arm) for arm in self.arms[side]]
        return np.asarray(np.min(each, axis=0))

    def _shown(self, local: LinearizedOrbit) -> list[Intersection]:
        away = np.flatnonzero(_is_away(local.orbit))
        leaving = self._along(local.orbit, "unstable", away)
        away, leaving = away[leaving < np.inf], leaving[leaving < np.inf]
        arriving = self._along(local.orbit, "stable", away)
        each = zip(away.tolist(), leaving.tolist(), arriving.tolist(), strict=True)
        return [Intersection(local, k, (one, other)) for k, one, other in each if other < np.inf]

    def _add_preimages(self) -> None:
        """A map that folds the plane has more to its stable set than the arms.

        Each part has further preimages without end, so only those are drawn that an unstable arm
        crosses, and that the map takes straight onto what is drawn.
        """
        drawn = self.arms["stable"]
        most, covered = len(drawn) + 2 * _MOST_PREIMAGES, self._covered()
        for local in self._orbits:
            if len(drawn) >= most:
                break
            orbit, signs = local.orbit, np.sign(np.linalg.det(local.jacobians))
            away = np.flatnonzero(_is_away(orbit))
            off = away[np.isinf(self._along(orbit, "stable", away))][-1:]
            if not len(off) or np.isinf(self._along(orbit, "unstable", off)).any():
                continue
            # The point may also lie on an arm, beyond what is drawn of it. But not if the map
            # turns the plane over on its way, nor if a drawn point has the same image.
            index = int(off[0])
            is_folded = ((signs != signs[-1]) | (signs == 0))[index:].any()
            if not (is_folded or self._along(orbit, "stable", off + 1)[0] < covered):
                continue
            normal = crossings.angles(local)[1][index]
            rest = OrbitSegment(None, orbit.target, orbit.points[index:], self._units)
            for sign in (1, -1):
                direction = sign * np.array([normal[1], -normal[0]])
                with suppress(ArithmeticError):  # the stable set may be singular there
                    drawn.append(stable.through(rest, direction, len(drawn) + 1, self.length))

    def _covered(self) -> float:
        """The length up to which each stable arm is the image of what is drawn."""
        images: list[float] = []
        for arm in self.arms["stable"]:
            end = OrbitSegment(None, arm.saddle, arm.orbit(float(arm.places[-1])), self._units)
            images += self._along(end, "stable", np.array([1])).tolist() if len(arm.edges) else []
        return min(images, default=0.0) - ON_CURVE * float(np.linalg.norm(self.pair.units))


def _by_hops(orbit: OrbitSegment, side: Side) -> Array:
    """Lengths along a manifold that is not drawn: the orbit's steps are a path within it."""
    stride, order = orbit.saddles[side].stride(side), 1 if side == "unstable" else -1
    outward, along = orbit.points[::order], np.zeros(len(orbit.points))
    hops = np.linalg.norm(orbit.steps.between(outward[:-stride], outward[stride:]), axis=1)
    for start in range(stride):
        along[start + stride :: stride] = np.cumsum(hops[start::stride])
    return along[::order]


def _is_away(orbit: OrbitSegment) -> Array:
    """Crossings at a saddle only repeat those further out, and are not listed."""
    return np.asarray((orbit.excursions / orbit.units).max(axis=1) > AT_SADDLE)


def _rounded(length: float) -> float:
    """Up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return math.ceil(length / unit) * unit

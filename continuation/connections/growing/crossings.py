"""Rough connecting orbits: from polygons that cross, or by shooting at the other saddle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from itertools import islice

import numpy as np

from continuation.connections.bvp import LinearizedOrbit, connected
from continuation.connections.growing.polygons import EDGE, SAG, Arm, Metric, cross, cuts, parts
from continuation.connections.orbit import AT_SADDLE, OrbitSegment
from continuation.connections.saddles import Side, opposite
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT, SINGULAR_RADIUS
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import TINY

#: The most crossings that are listed, and the most rough orbits of one search that are refined.
MOST_CONNECTIONS = 200
#: Of each kind of rough orbit that may well lead nowhere, so many are tried.
TRIES = 12
# Within this distance d of a saddle the linear subspace is a fair guess for its manifold. It is off
# by about d^2, which is then at most this share of d.
_NEAR = 0.3
# The most numbers that one shooting keeps. It leaves out points first, and then steps.
_MEMORY = 2_000_000


class Shooting:
    """Neighbouring points of a one-dimensional manifold, taken step by step towards a saddle.

    Those of an unstable manifold go forward to the target; those of a stable one, backward to the
    source. This needs no picture of the other manifold, which may have any dimension.

    `homeward` takes a place among the `first` points to the orbit between it and the saddle that
    they belong to. Each point stays on the arms for its number of `drawn` steps, and may then
    travel `length` further.
    """

    def __init__(
        self,
        side: Side,
        ends: OrbitSegment,
        first: Array,
        homeward: Callable[[float], Array],
        drawn: Array,
        length: float,
    ) -> None:
        self.side, self.ends, self.homeward = side, ends, homeward
        self._first, self._drawn, self._length = first, drawn, length
        self.goal = goal = ends.saddles[opposite(side)]
        # So many steps show on which side of the goal's manifold a point lies, however near to it.
        lingering = math.ceil(goal.period * -math.log(SAME_POINT) / goal.rate(side))
        self._count = 2 * (int(drawn.max()) + 1) + lingering
        most = max(_MEMORY / (self._count * len(ends.units)), 2 / EDGE)
        places = np.arange(0.0, len(first), math.ceil(len(first) / most))
        self._keep(places, *self._shot(places))

    def _shot(self, places: Array) -> tuple[Array, Array]:
        """The states from these places, and whether each is within reach."""
        goal, side, units, first = self.goal, self.side, self.ends.units, self._first
        steps, stride, index = goal.steps, goal.stride(opposite(side)), places.astype(int)
        edges = steps.between(first[index], first.take(index + 1, axis=0, mode="clip"))
        states, drawn = [first[index] + (places - index)[:, None] * edges], self._drawn[index]
        left = [np.full(len(places), self._length)]
        for taken in progress.counted(range(min(self._count, _MEMORY // states[0].size))):
            # A little further, so that an edge that straddles the manifold can open up.
            going = np.where(left[-1][:, None] > -np.linalg.norm(units), states[-1], np.nan)
            if np.isnan(going[:, 0]).all():
                break
            if side == "unstable":
                following = steps.images(going, goal.p)
            else:
                following = steps.preimages(going, goal.p, going, math.inf)
            hops = np.linalg.norm(steps.between(states[-stride:][0], following), axis=1)
            states.append(following)
            left.append(left[-1] - hops / stride * (taken > drawn))
        return np.array(states), np.array(left) > 0

    def _add(self, places: Array) -> None:
        (states, in_reach), places = self._shot(places), np.append(self._places, places)
        count, order = max(len(states), len(self._states)), places.argsort()

        def joined(old: Array, new: Array, beyond: float) -> Array:
            whole = np.full((count, len(order), *old.shape[2:]), beyond)
            whole[: len(old), : old.shape[1]], whole[: len(new), old.shape[1] :] = old, new
            return whole.take(order, axis=1)

        self._keep(
            places[order],
            joined(self._states, states, np.nan),
            joined(self._in_reach, in_reach, False),
        )

    def _keep(self, places: Array, states: Array, in_reach: Array) -> None:
        goal, side, units, steps = self.goal, self.side, self.ends.units, self.goal.steps
        #: Indexed [step, point], as all below. A state is NaN once it has gone too far.
        self._states, self._in_reach, self._places = states, in_reach, places
        (normal,) = goal.subspaces[opposite(side)].normals
        normal = normal / np.linalg.norm(normal * units)
        #: The distance from the subspace that touches the goal's other manifold.
        self._across = steps.between(goal.points[0], states) @ normal
        #: How far that is from growing by the multiplier, as at the goal. Next to the goal this is
        #: about the square of the distance. It stays small where only such variables are still far
        #: that do not act on the others, and those may take long to arrive.
        self._defects = np.full(self._across.shape, np.nan)
        if len(units) > 2:
            multiplier, period = goal.multiplier(side).real, goal.period
            later = self._across[period:] * (1 / multiplier if side == "unstable" else multiplier)
            self._defects[:-period] = np.abs(later - self._across[:-period])

    def _distances(self, states: Array) -> Array:
        """From the goal."""
        offsets = self.goal.steps.between(self.goal.points[0], states) / self.ends.units
        return np.asarray(np.fmin(reduce(np.maximum, np.abs(offsets).T).T, np.inf))

    def resolved(self) -> bool:
        """Add points until the polygon of each step follows its curve. False if limits forbid that.

        Otherwise a strong saddle would stretch an edge past its crossings in a single step.
        """
        while not self.arrives:
            (steps, edges, _), widths = self._straddling(), np.diff(self._places)
            # An edge counts if it came from within reach, until it straddles the goal's manifold.
            counts = (self._in_reach[:, :-1] | self._in_reach[:, 1:])[:-1]
            counts[:, edges] &= np.arange(len(counts))[:, None] < steps
            counts &= np.arange(len(counts))[:, None] >= self._drawn[self._places[1:].astype(int)]
            needed = self._parts(counts, widths)
            cut, shares = cuts(needed, widths / SAME_POINT)
            size = (len(self._places) + len(cut)) * self._states[:, 0].size
            if not len(cut) or size > _MEMORY or len(edges) > MOST_CONNECTIONS:
                # Newton's method may also have missed a preimage.
                is_lost = self._in_reach[:-1] & np.isnan(self._across[1:])
                return not (needed.any() or (self.side == "stable" and is_lost.any()))
            self._add(self._places[cut] + shares * widths[cut])
        return True

    def _parts(self, counts: Array, widths: Array) -> Array:
        """Into how many each edge has to be cut, for its images at the steps that count.

        They need only be good enough to guess an orbit from, which is to the square of EDGE.
        """
        goal, (steps, edges) = self.goal, np.nonzero(counts)
        starts = self._states[steps + 1, edges]
        chords = goal.steps.between(starts, self._states[steps + 1, edges + 1])
        units = Metric(goal.steps, goal.points[0], self.ends.units).at(starts)
        gaps = np.flatnonzero(np.diff(edges) != 1) + 1
        a, b, c = (np.insert(x, gaps, np.nan, axis=0) for x in (chords, units, widths[edges]))
        each = np.delete(parts(a, b, c, EDGE**2, math.sqrt(EDGE)), gaps + np.arange(len(gaps)))
        needed = np.zeros(len(widths))
        np.maximum.at(needed, edges[each > 1], each[each > 1])
        return needed

    @cached_property
    def arrives(self) -> bool:
        """Whether all the points come next to the goal together, as if the manifolds were one."""
        period, rate = self.goal.period, self.goal.rate(self.side)
        for start in range(period):
            farthest = self._distances(self._states[start::period]).max(axis=1)
            laps = np.arange(len(farthest))
            outside = np.maximum.accumulate(np.where(farthest > _NEAR, laps, -1))
            # What the gap between the manifolds was, before it grew next to the goal.
            gaps = np.abs(self._across[start::period]).max(axis=1) * np.exp(rate * (outside - laps))
            if ((outside >= 0) & (farthest < AT_SADDLE) & (gaps < SAME_POINT)).any():
                return True
        return False

    def _straddling(self) -> tuple[Array, Array, Array]:
        """The step, the edge and the share along it where edges first straddle that manifold."""
        left, right = self._across[:, :-1], self._across[:, 1:]
        steps, edges = np.nonzero((left > 0) != (right > 0))
        widths = (left - right)[steps, edges]
        shares = left[steps, edges] / widths
        ends = self._states[steps, edges], self._states[steps, edges + 1]
        chords = self.goal.steps.between(*ends)
        distances, chords = (
            self._distances(ends[0] + shares[:, None] * chords),
            chords / self.ends.units,
        )
        defects = np.maximum(self._defects[steps, edges], self._defects[steps, edges + 1])
        distances = np.fmin(distances, np.sqrt(defects))
        soon = np.abs(widths) * math.exp(self.goal.rate(self.side))
        sure = (distances < _NEAR) & (np.abs(chords).max(axis=1) < 1) & self._in_reach[steps, edges]
        sure &= soon > np.maximum(AT_SADDLE, _NEAR * distances)
        firsts = np.flatnonzero(sure)[np.sort(np.unique(edges[sure], return_index=True)[1])]
        return steps[firsts], edges[firsts], shares[firsts]

    def crossings(self) -> Iterator[OrbitSegment]:
        """Rough orbits through those edges, the earliest first."""
        # Where the manifolds run together, rounding makes up many crossings. One lobe is tried.
        return islice(map(self._orbit, *self._straddling()), 2 if self.arrives else None)

    def near_misses(self, count: int) -> list[OrbitSegment]:
        """Rough orbits that come nearer to the goal than their neighbours, without crossing."""
        felt = np.fmin(np.hypot(self._across, np.sqrt(self._defects)), np.inf)
        nearest = self._least(self._distances(self._states), count)
        places = dict.fromkeys([*nearest, *self._least(felt, count)])
        return [self._orbit(step, point, 0.0) for step, point in places]

    def _least(self, distances: Array, count: int) -> list[tuple[int, int]]:
        """The step and the point of some local minima: a third are the first, the rest the best."""
        period = self.goal.period
        padded = np.pad(distances, ((period, period), (1, 1)), constant_values=np.inf)
        padded[:period] = 0.0  # the start is no approach
        before, beside, after = padded[: -2 * period], padded[period:-period], padded[2 * period :]
        least = (distances < before[:, 1:-1]) & (distances <= after[:, 1:-1])
        least &= (distances < beside[:, :-2]) & (distances <= beside[:, 2:])
        sides = np.pad(self._across > 0, ((0, 0), (1, 1)), mode="edge")
        steps, points = np.nonzero(least & (sides[:, :-2] == sides[:, 2:]))
        best = np.argsort(distances[steps, points], kind="stable")[: count - count // 3]
        chosen = dict.fromkeys([*range(min(count // 3, len(steps))), *best.tolist()])
        return [(int(steps[k]), int(points[k])) for k in chosen]

    def _orbit(self, step: int, point: int, share: float) -> OrbitSegment:
        states, beside = self._states[: step + 1, [point, point + (share > 0)]].swapaxes(0, 1)
        states = states + share * self.goal.steps.between(states, beside)
        rest = self.homeward(
            float(np.interp(point + share, range(len(self._places)), self._places))
        )
        pieces = (rest[:-1], states) if self.side == "unstable" else (states[::-1], rest[1:])
        orbit = replace(self.ends, points=np.concatenate(pieces))
        return replace(orbit, mark=orbit.farthest)


def polygon_crossings(
    unstable: Sequence[Arm], stable: Sequence[Arm], units: Array
) -> Iterator[OrbitSegment]:
    """In the plane: rough orbits through the places where arms cross, the nearest first."""
    found = [
        (max(one.lengths[i], other.lengths[j]), one, one.place(i, s), other, other.place(j, t))
        for one in unstable
        for other in stable
        for i, s, j, t in _meetings(one, other)
    ]
    for _, one, leaving, other, arriving in sorted(found, key=lambda meeting: meeting[0]):
        before = one.orbit(leaving)[:-1]
        points = np.concatenate([before, other.orbit(arriving)])
        yield OrbitSegment(one.saddle, other.saddle, points, units, len(before))


def _meetings(one: Arm, other: Arm) -> Iterator[tuple[int, float, int, float]]:
    """For each crossing, an edge of each arm and the share along it. Not the saddle itself."""
    steps, units = one.saddle.steps, one.metric.units
    # Two edges that cross have their middles within the longer one's length.
    forth, back = (
        b.edges_near(a.tree.data, np.linalg.norm(a.edges / units, axis=1))
        for a, b in ((one, other), (other, one))
    )
    i, j = np.unique(np.hstack([forth, back[::-1]]), axis=1)
    first, second = one.edges[i] / units, other.edges[j] / units
    offsets, area = steps.between(one.states[i], other.states[j]) / units, cross(first, second)
    s, t = cross(offsets, second) / (area + TINY), cross(offsets, first) / (area + TINY)
    meet = (s >= 0) & (s < 1) & (t >= 0) & (t < 1) & (i + j > 0)
    # Where manifolds nearly coincide, their polygons cross by their own errors. The edges then
    # stay within those errors of each other.
    is_clear = np.abs(area) > NOISE_MARGIN * SAG * np.linalg.norm([first, second], axis=2).sum(
        axis=0
    )
    if np.count_nonzero(meet & ~is_clear) > TRIES:
        meet &= is_clear
    yield from zip(*(column[meet].tolist() for column in (i, s, j, t)), strict=True)


def refined(rough: Iterable[OrbitSegment], known: list[LinearizedOrbit]) -> list[LinearizedOrbit]:
    """The new connecting orbits that are isolated beyond rounding. They are added to `known`."""
    count = len(known)
    for guess in rough:
        progress.tick()
        # A guess is interpolated along edges, so it is off by about the square of their length.
        if any(other.orbit.is_like(guess, EDGE**2) for other in known):
            continue
        with suppress(ArithmeticError):
            local = connected(guess, {})
            within = max(SINGULAR_RADIUS, NOISE_MARGIN * local.error)
            is_new = not any(other.orbit.is_like(local.orbit, within) for other in known)
            if is_new and local.error < guess.steps.largest_error:
                known.append(local)
    return known[count:]


def angles(local: LinearizedOrbit) -> tuple[Array, Array]:
    """At each point of a connecting orbit: the angle between the manifolds, and a stable normal."""
    orbit = local.orbit
    assert orbit.source is not None
    along = [np.linalg.qr(orbit.source.subspaces["unstable"].basis)[0]]
    across = [np.linalg.qr(orbit.target.subspaces["stable"].normals.T)[0]]
    for forward, backward in zip(local.jacobians, local.jacobians[::-1], strict=True):
        along.append(np.linalg.qr(forward @ along[-1])[0])
        across.append(np.linalg.qr(backward.T @ across[-1])[0])
    normals = np.array(across[::-1])
    sines = np.linalg.svd(normals.transpose(0, 2, 1) @ np.array(along), compute_uv=False)[:, -1]
    return np.arcsin(np.minimum(sines, 1.0)), normals[:, :, 0]

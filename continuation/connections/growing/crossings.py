"""Rough connecting orbits: from polygons that cross, or by shooting at the other saddle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation.connections.bvp import LinearizedOrbit, connected
from continuation.connections.growing.arms import Arm
from continuation.connections.orbit import AT_SADDLE, OrbitSegment
from continuation.connections.saddles import Saddle, Side, opposite
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT, SINGULAR_RADIUS
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import TINY

# Within this distance of a saddle the linear subspace is a fair guess for its manifold.
_NEAR = 0.3
# The manifold is tangent to the subspace. An edge that crosses the subspace is taken to cross the
# manifold once its extent across the subspace exceeds `AT_SADDLE` and this share of its distance
# from the saddle.
_STEEP = 0.3
# Orbits are iterated until the saddle's multiplier has amplified an error by this factor, which
# leaves a rounding error below `AT_SADDLE`.
_MOST_GROWTH = 1e9
# Where manifolds nearly coincide, their polygons cross by interpolation error. Crossings whose
# angle has a sine below the first number are dropped if there are more of them than the second.
_SHALLOW, _MOST_SHALLOW = 1e-2, 20
# A rough orbit this near to a known one would lead to it again.
_GUESSED = 1e-4
# The most numbers that one shooting keeps. It leaves out points first, down to so many, then steps.
_MEMORY, _FEWEST_POINTS = 2_000_000, 200


@dataclass(frozen=True, eq=False)
class Shooting:
    """Neighbouring points of a one-dimensional manifold, taken step by step towards a saddle.

    Those of an unstable manifold go forward to the target; those of a stable one, backward to the
    source. This needs no picture of the other manifold, which may have any dimension.
    """

    side: Side
    home: Saddle
    goal: Saddle
    units: Array
    #: Indexed [step, point]; NaN once a point has gone too far.
    states: Array
    #: Likewise: how much further each may travel.
    left: Array
    #: From a place among the points to its orbit between them and `home`, both included.
    homeward: Callable[[float], Array]

    @classmethod
    def of(
        cls,
        side: Side,
        saddles: tuple[Saddle, Saddle],
        units: Array,
        first: Array,
        homeward: Callable[[float], Array],
        drawn: int,
        length: float,
    ) -> Shooting:
        """After the `drawn` steps that stay on the arms, each point may travel `length` further."""
        home, goal = saddles
        steps, stride = goal.steps, goal.stride(opposite(side))
        count = 2 * drawn + math.ceil(goal.period * math.log(_MOST_GROWTH) / goal.rate(side))
        every = max(math.ceil(len(first) / max(_MEMORY / (count * len(units)), _FEWEST_POINTS)), 1)
        first = first[::every]
        states, left = [first], [np.full(len(first), length)]
        for taken in progress.counted(range(min(count, _MEMORY // first.size))):
            if side == "unstable":
                following = steps.images(states[-1], goal.p)
            else:
                following = steps.preimages(states[-1], goal.p, states[-1], math.inf)
            hops = np.linalg.norm(steps.between(states[-stride:][0], following), axis=1)
            remaining = left[-1] - (hops / stride if taken >= drawn else 0.0)
            # A little further, so that an edge that straddles the manifold can open up.
            following[remaining < -np.linalg.norm(units)] = np.nan
            if np.isnan(following[:, 0]).all():
                break
            states.append(following)
            left.append(remaining)
        return cls(
            side,
            home,
            goal,
            units,
            np.array(states),
            np.array(left),
            lambda place: homeward(every * place),
        )

    @cached_property
    def _offsets(self) -> Array:
        return self.goal.steps.between(self.goal.points[0], self.states) / self.units

    @cached_property
    def _across(self) -> Array:
        """How far each point is from the subspace that touches the goal's other manifold."""
        (normal,) = self.goal.subspace(opposite(self.side)).normals
        normal = normal * self.units
        return np.asarray(self._offsets @ (normal / np.linalg.norm(normal)))

    @cached_property
    def _distances(self) -> Array:
        distances = np.abs(self._offsets).max(axis=2)
        return np.where(np.isnan(distances), np.inf, distances)

    @cached_property
    def _defects(self) -> Array:
        """How far the distance from the subspace is from growing by the multiplier, as at the goal.

        Next to the goal this is about the square of the distance. It stays small where only such
        variables are still far that do not act on the others, and those may take long to arrive.
        """
        period, multiplier = self.goal.period, self.goal.multiplier(self.side).real
        later = np.full(self._across.shape, np.nan)
        if len(self.units) > 2:
            later[:-period] = self._across[period:]
        shrinking = 1 / multiplier if self.side == "unstable" else multiplier
        return np.asarray(later * shrinking - self._across)

    @cached_property
    def arrives(self) -> bool:
        """Whether all the points come next to the goal together, as if the manifolds were one."""
        period, rate = self.goal.period, self.goal.rate(self.side)
        for start in range(period):
            farthest = self._distances[start::period].max(axis=1)
            laps = np.arange(len(farthest))
            outside = np.maximum.accumulate(np.where(farthest > _NEAR, laps, -1))
            # What the gap between the manifolds was, before it grew next to the goal.
            gaps = np.abs(self._across[start::period]).max(axis=1) * np.exp(rate * (outside - laps))
            if ((outside >= 0) & (farthest < AT_SADDLE) & (gaps < SAME_POINT)).any():
                return True
        return False

    def crossings(self) -> Iterator[OrbitSegment]:
        """Rough orbits through the edges that straddle the goal's manifold, the earliest first."""
        left, right = self._across[:, :-1], self._across[:, 1:]
        steps, edges = np.nonzero((left > 0) != (right > 0))
        widths = (left - right)[steps, edges]
        shares = left[steps, edges] / widths
        chords = self._offsets[steps, edges + 1] - self._offsets[steps, edges]
        distances = np.abs(self._offsets[steps, edges] + shares[:, None] * chords).max(axis=1)
        defects = np.maximum(*(np.abs(self._defects[steps, edges + end]) for end in (0, 1)))
        distances = np.fmin(distances, np.sqrt(defects))
        soon = np.abs(widths) * math.exp(self.goal.rate(self.side))
        sure = (distances < _NEAR) & (np.abs(chords).max(axis=1) < 1)
        sure &= self.left[steps, edges] > 0
        sure &= soon > np.maximum(AT_SADDLE, _STEEP * distances)
        firsts = np.sort(np.unique(edges[sure], return_index=True)[1])
        # Where the manifolds run together, rounding makes up many crossings. One lobe is tried.
        for index in np.flatnonzero(sure)[firsts][: 2 if self.arrives else None]:
            yield self._orbit(int(steps[index]), int(edges[index]), float(shares[index]))

    def near_misses(self, count: int) -> list[OrbitSegment]:
        """Rough orbits that come nearer to the goal than their neighbours, without crossing."""
        felt = np.hypot(self._across, np.sqrt(np.abs(self._defects)))
        measures = (self._distances, np.where(np.isnan(felt), np.inf, felt))
        places = dict.fromkeys(
            place for measure in measures for place in self._least(measure, count)
        )
        return [self._orbit(step, point, 0.0) for step, point in places]

    def _least(self, distances: Array, count: int) -> list[tuple[int, int]]:
        """The step and the point of some local minima: a third are the first, the rest the best."""
        period = self.goal.period
        padded = np.pad(distances, ((period, period), (1, 1)), constant_values=np.inf)
        padded[:period] = 0.0  # the start is no approach
        least = (distances < padded[: -2 * period, 1:-1]) & (
            distances <= padded[2 * period :, 1:-1]
        )
        beside = padded[period:-period]
        least &= (distances < beside[:, :-2]) & (distances <= beside[:, 2:])
        sides = np.pad(self._across > 0, ((0, 0), (1, 1)), mode="edge")
        steps, points = np.nonzero(least & (sides[:, :-2] == sides[:, 2:]))
        best = np.argsort(distances[steps, points], kind="stable")[: count - count // 3]
        chosen = dict.fromkeys([*range(min(count // 3, len(steps))), *best.tolist()])
        return [(int(steps[k]), int(points[k])) for k in chosen]

    def _orbit(self, step: int, point: int, share: float) -> OrbitSegment:
        states = self.states[: step + 1, point]
        if share:
            beside = self.states[: step + 1, point + 1]
            states = states + share * self.goal.steps.between(states, beside)
        rest = self.homeward(point + share)
        if self.side == "unstable":
            return _rough(self.home, self.goal, np.concatenate([rest[:-1], states]), self.units)
        return _rough(self.goal, self.home, np.concatenate([states[::-1], rest[1:]]), self.units)


def _rough(source: Saddle, target: Saddle, points: Array, units: Array) -> OrbitSegment:
    orbit = OrbitSegment(source, target, points, units)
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
    steps, units = one.saddle.steps, one.units
    if min(len(one.edges), len(other.edges)) == 0:
        return
    pairs: list[tuple[int, int]] = []
    # Two edges that cross have their middles within the longer one's length.
    for a, b in ((one, other), (other, one)):
        near = b.tree.query_ball_point(a.middles, np.linalg.norm(a.edges / units, axis=1))
        close = [(edge, beside) for edge, found in enumerate(near) for beside in found]
        pairs += close if a is one else [pair[::-1] for pair in close]
    i, j = np.array(sorted(set(pairs)), dtype=np.intp).reshape(-1, 2).T
    first, second = one.edges[i] / units, other.edges[j] / units
    offsets = steps.between(one.states[i], other.states[j]) / units
    area = _cross(first, second)
    s, t = _cross(offsets, second) / (area + TINY), _cross(offsets, first) / (area + TINY)
    clear = np.abs(area) > _SHALLOW * np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    meet = (s >= 0) & (s < 1) & (t >= 0) & (t < 1) & (i + j > 0)
    if np.count_nonzero(meet & ~clear) > _MOST_SHALLOW:
        meet &= clear
    yield from zip(*(column[meet].tolist() for column in (i, s, j, t)), strict=True)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])


def refined(rough: Iterable[OrbitSegment], known: list[LinearizedOrbit]) -> None:
    """Add to `known` each new connecting orbit that is isolated, beyond what rounding can fake."""
    for guess in rough:
        progress.tick()
        if any(other.orbit.is_like(guess, _GUESSED) for other in known):
            continue
        with suppress(ArithmeticError):
            local = connected(guess, {}, lambda bvp: [])
            within = max(SINGULAR_RADIUS, NOISE_MARGIN * local.error)
            is_new = not any(other.orbit.is_like(local.orbit, within) for other in known)
            if is_new and local.error < guess.steps.largest_error:
                known.append(local)


def angles(local: LinearizedOrbit) -> tuple[Array, Array]:
    """At each point of a connecting orbit: the angle between the manifolds, and a stable normal."""
    orbit = local.orbit
    assert orbit.source is not None
    along = [np.linalg.qr(orbit.source.subspace("unstable").basis)[0]]
    across = [np.linalg.qr(orbit.target.subspace("stable").normals.T)[0]]
    for forward, backward in zip(local.jacobians, local.jacobians[::-1], strict=True):
        along.append(np.linalg.qr(forward @ along[-1])[0])
        across.append(np.linalg.qr(backward.T @ across[-1])[0])
    normals = np.array(across[::-1])
    sines = np.linalg.svd(normals.transpose(0, 2, 1) @ np.array(along), compute_uv=False)[:, -1]
    return np.arcsin(np.minimum(sines, 1.0)), normals[:, :, 0]

"""Telling attractors apart by recurrence, with each variable in its own units.

A few runs are judged in full. One that attracts gives a set of points: a cycle, or the points of a
long late stretch to which a still later stretch keeps returning. Any other run whose iterates keep
landing on that set has reached the same attractor, and needs no verdict of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads spatial only when it is used

from continuation.maps.angles import nearest
from continuation.outcome import Reason, Simulation
from continuation.simulation.decision import CHAOTIC, PERIODIC, QUASIPERIODIC
from continuation.simulation.evidence import SHEAR
from continuation.simulation.motion.iterated import Iterated
from continuation.simulation.motion.runs import FLOOR, PERTURBATION, Runs, Wanted
from continuation.simulation.motion.subspaces import EQUAL
from continuation.simulation.motion.window import BLOCKS
from continuation.simulation.results import described
from continuation.simulation.settling import (
    LONGER,
    Settled,
    by_forcing,
    leave_undecided,
    reach_cycles,
    settle,
    with_rows,
)
from continuation.simulation.trial import Experiment, computing
from continuation.support import limits
from continuation.support.arrays import Array, generic
from continuation.support.precision import ROUNDING
from continuation.support.registry import stored

# Relative to the variables' sizes, cycles with a point this close are one.
_SAME_POINT = 1e-6
# Any other set is sampled in a burst of so many iterates from each block of the longest window. A
# point is on it if it is as close to a sample as that one's fourth neighbour is.
_BURST, _NEIGHBOUR = 256, 4
# A run is on a set if so many of its points are, each next to another sample.
_PROBES = 6
# A run that does not keep returning to its own set is judged anew, so many times at most.
_TRIES = 3
_ATTRACTORS = PERIODIC, QUASIPERIODIC, CHAOTIC


@stored
@dataclass(frozen=True, eq=False)
class Cloud:
    """Points of a set, indexed [point, variable], at one phase of any forcing."""

    points: Array
    units: Array
    turns: Array
    is_cycle: bool

    def _placed(self, points: Array) -> Array:
        """In `units`, with each angle as a point on a circle."""
        scaled, is_angle = points / self.units, self.turns > 0
        phases = 2 * np.pi * points[:, is_angle] / self.turns[is_angle]
        radii = self.turns[is_angle] / (2 * np.pi * self.units[is_angle])
        return np.hstack([scaled[:, ~is_angle], radii * np.cos(phases), radii * np.sin(phases)])

    @cached_property
    def _search(self) -> tuple[scipy.spatial.KDTree, Array]:
        tree = scipy.spatial.KDTree(self._placed(self.points))
        if self.is_cycle:
            return tree, np.full(tree.n, _SAME_POINT)
        return tree, tree.query(tree.data, [_NEIGHBOUR + 1])[0][:, 0] + 1 / tree.n

    def neighbours(self, points: Array) -> Array:
        """For each point that is on the set, the index of the sample next to it; otherwise -1."""
        (tree, reach), placed = self._search, self._placed(points)
        found, most = np.full(len(points), -1), reach.max()
        near = np.flatnonzero(
            ((placed > tree.mins - most) & (placed < tree.maxes + most)).all(axis=1)
        )
        distances, nearest = tree.query(placed[near], distance_upper_bound=most)
        found[near] = np.where(distances <= reach.take(nearest, mode="clip"), nearest, -1)
        return found

    def holds(self, probes: Array) -> Array:
        """Whether each run is on the set, from some of its points: [probe, variable, run].

        Points next to the same sample count once, or a small set could hide in a gap of this one.
        """
        which, seen = np.arange(probes.shape[2]), np.empty((0, probes.shape[2]), dtype=int)
        for probe in probes[:1] if self.is_cycle else probes:
            found = self.neighbours(probe[:, which].T)
            is_new = (found >= 0) & (found != seen).all(axis=0)
            which, seen = which[is_new], np.vstack([seen, found])[:, is_new]
        return np.isin(np.arange(probes.shape[2]), which)

    def has_most(self, points: Array) -> bool:
        return bool((self.neighbours(points[:: len(points) // _BURST + 1]) >= 0).mean() > 1 / 2)

    def is_same(self, other: Cloud) -> bool:
        return self.has_most(other.points) and other.has_most(self.points)


@stored
@dataclass(frozen=True, eq=False)
class Sighting:
    """A run, and the set that it lies on. It has none if all runs with its verdict count as one."""

    run: Simulation
    cloud: Cloud | None
    #: The step number at which the cloud's points are reached.
    step: int
    stands_alone: bool = False

    @property
    def verdict(self) -> tuple[object, ...]:
        run = self.run
        if run.kind == "diverged":  # there is one infinity
            return (run.kind,)
        remark = run.note if run.kind in ("undecided", "rest") else ""
        return run.kind, run.period, run.symbols, run.reason, remark


@stored
@dataclass(frozen=True, eq=False)
class Tally:
    """Each run's place among the sightings."""

    labels: Array
    sightings: tuple[Sighting, ...]


def tallied(trial: Experiment, starts: Runs, keeps_orbits: bool) -> Tally:
    """With `keeps_orbits`, each orbit of a map that preserves volume is a sighting of its own."""
    ((_, starts),) = by_forcing(starts)
    return _Count(trial.trying(has_rows=False), starts, keeps_orbits).finish()


class _Count:
    def __init__(self, trial: Experiment, starts: Runs, keeps_orbits: bool) -> None:
        self.trial, self.starts, self.keeps_orbits = trial, starts, keeps_orbits
        self.effort, self.runs = trial.effort_on(starts), starts.copy()
        self.transient, self.keep = self.effort.lengths(starts.stride)
        self.labels, self.tries = np.full(len(starts), -1), np.zeros(len(starts), dtype=int)
        self.sightings: list[Sighting] = []

    def finish(self) -> Tally:
        self.runs.advance(self.effort.first_part(self.runs))
        count = 1
        while len(left := self._unlabelled()):
            leaders = left[np.unique(np.linspace(0, len(left) - 1, count).astype(int))]
            self._judge(leaders)
            count *= LONGER
        return Tally(self.labels, tuple(self.sightings))

    def _unlabelled(self) -> Array:
        """Labels the runs that have stopped or reached a known attractor, while that helps."""
        gap, left = BLOCKS, np.flatnonzero(self.labels < 0)
        while True:
            before = len(left)
            self._follow(left, range(len(self.sightings)), gap)
            stopped = left[self.runs.stopped[left] & (self.labels[left] < 0)]
            if len(stopped):
                keys = (runs := self.runs.take(stopped)).stops()[0]
                rests = np.flatnonzero(keys == Reason.REST)
                remarks = np.array([runs.remark(place) for place in rests.tolist()])
                keys[rests] = -np.unique(remarks, return_inverse=True)[1]
                for alike in (stopped[keys == key] for key in np.unique(keys)):
                    self._sight(settle(self.starts.take(alike[:1]), self.effort), alike)
            left, gap = left[self.labels[left] < 0], min(LONGER * gap, self.transient)
            if not 0 < len(left) < before / 2:
                return left

    def _follow(self, which: Array, labels: Sequence[int], gap: int) -> None:
        """Moves some runs on, and labels those that keep landing on one of these attractors."""
        known = [
            (k, c)
            for k in labels
            if (c := self.sightings[k].cloud) and self.sightings[k].run.attracts
        ]
        if known and len(which):
            runs = self.runs.take(which)
            probes = _samples(runs, 1 if all(c.is_cycle for _, c in known) else _PROBES, 1, gap)
            self.runs.put(which, runs)
            for label, cloud in known:
                held = cloud.holds(probes)
                if not cloud.is_cycle and np.isfinite(self.sightings[label].run.transverse):
                    # Chaos in a subspace may throw off a run that has been very near it for long.
                    self.runs.advance_some(which[held], self.effort.wait(runs))
                    runs = self.runs.take(which[held])
                    held[held] = cloud.holds(_samples(runs, _PROBES, 1, gap)) if len(runs) else ()
                self.labels[which[held]] = label
                which, probes = which[~held], probes[..., ~held]

    def _judge(self, leaders: Array) -> None:
        settled = settle(self.starts.take(leaders), self.effort)
        self.runs.put(leaders, settled.runs)
        self._follow(leaders, range(len(self.sightings)), BLOCKS)
        verdicts = settled.verdicts
        keys = np.array([verdicts.kinds, verdicts.periods, verdicts.reasons])
        remarks = np.array(settled.remarks())
        # The undecided come last, since they may be on a set that another run has shown.
        left = np.argsort(verdicts.kinds, kind="stable")
        left = left[~settled.runs.stopped[left]]  # `_unlabelled` sees to those
        while len(left := left[self.labels[leaders[left]] < 0]):
            first, left = left[:1], left[1:]
            alike = left[
                (keys[:, left] == keys[:, first]).all(axis=0) & (remarks[left] == remarks[first])
            ]
            one, (kind, _, reason) = settled.take(first), keys[:, first[0]]
            if reason >= Reason.CONSERVATIVE and self.keeps_orbits:
                self._sight(one, leaders[first], stands_alone=True)
            elif len(self.sightings) >= limits.ATTRACTORS and kind in _ATTRACTORS:
                leave_undecided(one.verdicts, Reason.TOO_MANY)
                self._sight(one, leaders[np.append(first, alike)])
            elif kind == PERIODIC:
                cloud, others = (
                    _cycle(one, self.effort.patience(one.runs)),
                    _first_points(settled.take(alike)),
                )
                same = _joins(cloud, others, one.runs, Reason(reason).name.lower(), self.transient)
                self._sight(one, leaders[np.append(first, alike[same])], cloud)
            elif kind not in (QUASIPERIODIC, CHAOTIC) or reason >= Reason.CONSERVATIVE:
                self._sight(one, leaders[np.append(first, alike)])
            elif recurrent := self._recurrent(one):
                if kind == CHAOTIC and self._is_near_crisis(one, recurrent):
                    leave_undecided(one.verdicts, Reason.CRISIS)
                self._sight(one, leaders[first], recurrent)
                self._follow(leaders[left], [len(self.sightings) - 1], BLOCKS)
            elif self.tries[leaders[first]] < _TRIES:
                self.tries[leaders[first]] += 1
                self.starts.put(leaders[first], one.runs)
            else:
                leave_undecided(one.verdicts, Reason.WANDERS)
                self._sight(one, leaders[first])

    def _recurrent(self, settled: Settled) -> Cloud | None:
        """The points of a stretch to which the next returns, if each lies mostly on the other."""
        runs = settled.runs
        gap = self.effort.patience(runs) // (runs.stride * BLOCKS) - _BURST
        stretches = [_samples(runs, BLOCKS, _BURST, gap)[..., 0] for _ in range(2)]
        if runs.stopped[0]:
            return None
        sizes = runs.sizes(stretches[0][..., None])[:, 0]
        units = np.maximum(
            np.ptp(stretches[0], axis=0), FLOOR * np.fmin(sizes, runs.scales[:, 0] + EQUAL * sizes)
        )
        early, late = (Cloud(points, units, np.array(runs.turns), False) for points in stretches)
        recurs = late.neighbours(early.points) >= 0
        return replace(early, points=early.points[recurs]) if early.is_same(late) else None

    def _is_near_crisis(self, settled: Settled, cloud: Cloud) -> bool:
        """Whether weak noise carries a copy of the run to some other bounded motion.

        Just past a crisis, an orbit leaves its part of the attractor more seldom than any run can
        see. With noise it leaves as often as it would that much further from the crisis.
        """
        runs = settled.runs.take(np.zeros(BLOCKS, dtype=int))
        extent = (cloud.units[:, None] / runs.sizes(cloud.points[..., None])).min()
        count = self.effort.patience(runs) // (LONGER * runs.stride) * runs.stride
        in_subspace = bool(np.isfinite(settled.verdicts.transverse[0]))
        if not runs.shake(
            count, np.linspace(1 / 2, 1, BLOCKS) * PERTURBATION * extent, in_subspace
        ):
            return False
        runs.advance(count)
        samples = _samples(runs, 1, _BURST, 0)[..., ~runs.stopped]
        return not all(cloud.has_most(points) for points in samples.transpose(2, 0, 1))

    def _sight(
        self,
        settled: Settled,
        members: Array,
        cloud: Cloud | None = None,
        stands_alone: bool = False,
    ) -> None:
        runs, step = settled.runs.copy(), settled.runs.steps.item(0)
        reach_cycles(runs, settled.verdicts, self.effort)
        ((_, alike),) = described(self.trial, with_rows(runs, settled.verdicts, self.keep))
        self.labels[members] = len(self.sightings)
        self.sightings.append(Sighting(alike[0], cloud, step, stands_alone))


def _samples(runs: Runs, bursts: int, length: int, gap: int) -> Array:
    """Moves the runs on. Each burst has `length` points, and comes `gap` periods after the last."""
    found = []
    for _ in range(bursts):
        runs.advance(gap * runs.stride)
        found.append(runs.series((length - 1) * runs.stride)[:: runs.stride])
    return np.concatenate(found)


def _first_points(settled: Settled) -> Array:
    """A point of each run's cycle, indexed [variable, run]."""
    points, verdicts = settled.runs.x.copy(), settled.verdicts
    for cycles in filter(None, set(verdicts.orbits.tolist())):
        chosen = verdicts.orbits == cycles
        points[:, chosen] = cycles.series[0][:, verdicts.places[chosen]]
    return points


def _cycle(settled: Settled, patience: int) -> Cloud:
    runs, verdicts, period = settled.runs, settled.verdicts, settled.verdicts.periods.item(0)
    if cycles := verdicts.orbits[0]:
        series = cycles.series[:period, :, verdicts.places]
    else:
        series = runs.copy().series(period - 1)
    # Far from the origin, the box of the starts is the better measure.
    sizes = runs.sizes(series)
    units = np.minimum(sizes, runs.scales + FLOOR * sizes)
    rounds = math.log(FLOOR) / (verdicts.exponents[0, 0] * period)
    if isinstance(runs, Iterated) and 0 <= rounds * period < patience:
        units *= _isolation(runs, series, units, int(rounds) + len(units))
    return Cloud(series[:: runs.stride, :, 0], units[:, 0], np.array(runs.turns), True)


def _isolation(run: Runs, cycle: Array, units: Array, rounds: int) -> float:
    """By how much the units have to shrink, so that no other attractor lies within _SAME_POINT.

    Starts at ever smaller distances on both sides make the `rounds` in which the multipliers bring
    them much nearer. One that stays away, and yet within that distance, has found another.
    """
    shares = np.geomspace(1, ROUNDING / _SAME_POINT, BLOCKS).repeat(2)
    trials, reach = run.take(np.zeros(len(shares), dtype=int)), _SAME_POINT * units
    trials.x = cycle[0] + reach * np.outer(generic(len(units)), shares * np.tile([-1, 1], BLOCKS))
    trials.advance(len(cycle) * rounds)
    gaps = np.abs(nearest(trials.x, cycle[0], np.array(run.turns)[:, None]) - cycle[0])
    noise = max(ROUNDING, run.error) * run.sizes(cycle) * rounds
    gaps = ((gaps - noise) / reach).max(axis=0)
    stays = (shares / 2 < gaps) & (gaps < 2) & ~trials.stopped
    return float(gaps[stays].min(initial=2.0) / 2)


def _joins(cycle: Cloud, points: Array, run: Runs, reason: str, transient: int) -> Array:
    """Whether each point is on the cycle; or, if that does not attract, on one of its continuum.

    There the same variables vanish, and the runs from along the chord between the two cycles are as
    stable as they are. In the widest gap between those, bisection finds none: the run from the
    midpoint of two cycles settles on a third, which replaces the nearer of them.
    """
    same = cycle.holds(points[None])
    if reason not in ("neutral", "unstable") or not isinstance(run, Iterated):
        return same
    units = np.maximum(cycle.units, run.scales[:, 0])[:, None]
    gaps = (np.abs(cycle.points[..., None] - points) / units).max(axis=1)
    ends = np.array([cycle.points[gaps.argmin(axis=0)].T, points])
    vanished = np.abs(ends) <= EQUAL * units
    which = np.flatnonzero(~same & (vanished[0] == vanished[1]).all(axis=0))
    if not len(which):
        return same
    # Neighbours on a fine lattice need only one trial.
    lattice = np.round(points[:, which] / (FLOOR * units))
    _, firsts, places = np.unique(lattice, axis=1, return_index=True, return_inverse=True)
    ends, period = ends[..., which[firsts]], len(cycle.points) * run.stride
    block, trials = (transient // (BLOCKS * period) + 1) * period, np.arange(len(firsts))
    runs = run.take(np.zeros(BLOCKS * len(trials), dtype=int))
    runs.x = np.hstack([*np.linspace(ends[0], ends[1], BLOCKS)])
    growth = runs.window(block, Wanted(1, np.repeat(units, len(runs), axis=1)))[2].weighted_growth
    is_alike = (growth * BLOCKS * block > SHEAR) == (reason == "unstable")
    chord = np.array(np.split(runs.x, BLOCKS, axis=1))
    widest = (np.abs(np.diff(chord, axis=0)) / units).max(axis=1).argmax(axis=0)
    ends = chord[[widest, widest + 1], :, trials].swapaxes(1, 2)
    # Even halves would reach FLOOR in half as many steps.
    for _ in range(-2 * math.floor(math.log2(FLOOR * BLOCKS))):
        runs = run.take(np.zeros_like(trials))
        runs.x = ends.mean(axis=0)
        runs.advance(BLOCKS * block)
        ends[(np.abs(ends - runs.x) / units).max(axis=1).argmin(axis=0), :, trials] = runs.x.T
    is_joined = (np.ptp(ends, axis=0) / units).max(axis=0) < FLOOR
    same[which] = (is_joined & is_alike.reshape(BLOCKS, -1).all(axis=0))[places.ravel()]
    return same


def attractors(
    trial: Experiment, tallies: Sequence[Tally | None], sizes: Sequence[int]
) -> tuple[tuple[Simulation, ...], Array]:
    """A run on each attractor, the largest share first; and for each start, that one's number.

    The starts of a piece that failed have the number 0, and no part in the shares.
    """
    sightings: list[Sighting] = []
    labels = []
    for tally, size in zip(tallies, sizes, strict=True):
        labels.append(np.full(size, -1) if tally is None else tally.labels + len(sightings))
        sightings += tally.sightings if tally else ()
    with computing():
        leaders = np.append(_merged(trial, sightings), -1)[np.concatenate(labels)]
    found, firsts, counts = np.unique(leaders, return_index=True, return_counts=True)
    ranked = [k for k in np.lexsort((firsts, -counts)) if found[k] >= 0]
    numbers = np.zeros(len(sightings) + 1, dtype=int)
    numbers[found[ranked]] = np.arange(1, len(ranked) + 1)
    shares = (counts[ranked] / counts[ranked].sum()).tolist()
    runs = (replace(sightings[k].run, share=s) for k, s in zip(found[ranked], shares, strict=True))
    return tuple(runs), numbers[leaders]


def _merged(trial: Experiment, sightings: Sequence[Sighting]) -> Array:
    """For each sighting, the first of the same attractor. None is joined through a third."""
    alike: dict[tuple[object, ...], list[int]] = {}
    for index, sighting in enumerate(sightings):
        alike.setdefault((index,) if sighting.stands_alone else sighting.verdict, []).append(index)
    leaders = np.arange(len(sightings))
    for left in map(np.array, alike.values()):
        while len(left) > 1:
            first, left = sightings[index := left[0]], left[1:]
            clouds = [cloud for k in left if (cloud := sightings[k].cloud)]
            if first.cloud is None:
                same = np.ones(len(left), dtype=bool)
            elif first.cloud.is_cycle:
                points = np.array([cloud.points[0] for cloud in clouds]).T
                history = {k: first.step if k == "step" else v for k, v in first.run.final.items()}
                ((_, run),) = by_forcing(trial.from_histories([history], {}, first.cloud.units))
                same = _joins(first.cloud, points, run, first.run.reason, trial.effort.transient)
            else:
                same = np.array([first.cloud.is_same(cloud) for cloud in clouds])
            leaders[left[same]], left = index, left[~same]
    return leaders

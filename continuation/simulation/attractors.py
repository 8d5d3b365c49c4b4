"""Telling attractors apart by the sets themselves, and in each variable's own units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads spatial only when it is used

from continuation.branch import Frozen
from continuation.outcome import Simulation
from continuation.simulation.motion.batch import FLOOR, Batch
from continuation.simulation.settling import Effort, settled
from continuation.simulation.simulate import Trial, computing
from continuation.simulation.verdict import Finding
from continuation.support.arrays import Array
from continuation.support.precision import TINY
from continuation.support.registry import stored

# Relative to the variables' sizes, cycles with a point this close are one.
_SAME_POINT = 1e-6
# No size counts as less than this share of the distance from the origin.
_FAR = 1e-3
# Any other set is known by a cloud of so many iterates. A point is on it if it is as close to one
# of them as that one's fourth neighbour is; or as this share of the set's extent.
_CLOUD, _NEIGHBOUR, _LEAST_REACH = 2_000, 4, 3e-3
# A run joins a set at once if this share of so many of its points is on it.
_PROBES, _SURELY = 12, 0.75
# Disjoint sets share no point, so far less is proof too. That joins the runs that saw different
# parts of one attractor, through one that saw both.
_LINKING_PROBES, _LINKED = 64, 0.25
# On generated code, one run on each chaotic set goes on for so many iterates. If it leaves, all on
# that set are given these further transients in turn.
_LOOK_AHEAD, _WAITS = 50_000, (4_000, 16_000, 64_000)


@stored
@dataclass(frozen=True, eq=False)
class Sighting:
    """One run, without rows, and the points [iterate, column] that it was seen to visit.

    There are none if all runs with its verdict count as one.
    """

    run: Simulation
    points: Array
    floors: Array
    #: Whether rounding would have trapped it, had it not been shaken.
    shaken: bool


@stored
@dataclass(frozen=True, eq=False)
class Tally:
    """Each run's place among the sightings."""

    labels: Array
    sightings: tuple[Sighting, ...]


def tallied(trial: Trial, batch: Batch) -> Tally:
    labels = np.empty(len(batch), dtype=int)
    sightings: list[Sighting] = []
    undecided: list[tuple[Array, Array]] = []
    for finding, points, leaders in _lasting(batch, trial.among_many(batch, False).without_rows()):
        firsts, places = np.unique(leaders, return_inverse=True)
        labels[finding.numbers] = len(sightings) + places
        leading, passage = finding.only(firsts), finding.passage
        rows = [Frozen[Array]()] * len(firsts)
        runs = trial.described(leading, rows, passage.end.take(leading.which))
        for first, place, run in zip(firsts, leading.which, runs, strict=True):
            own = points[..., first].copy(), passage.floors[:, place].copy()
            sightings.append(Sighting(run, *own, passage.end.shaken))
        if finding.kind == "undecided" and len(passage.series):
            probes = _spread(passage.series[-_CLOUD:], _LINKING_PROBES)[..., finding.which]
            known = np.isfinite(probes).all(axis=(0, 1))
            undecided.append((finding.numbers[known], probes[..., known]))
    # A run that shows too little by itself, as in a long laminar phase, may be on a known set.
    for label, sighting in enumerate(sightings):
        if len(sighting.points) and not sighting.run.period and sighting.run.attracts:
            for numbers, probes in undecided:
                on = _share_on(sighting.points, sighting.floors, probes) >= _LINKED
                labels[numbers[on]] = label
    return Tally(labels, tuple(sightings))


def _lasting(
    batch: Batch, effort: Effort, waits: Sequence[int] = _WAITS
) -> Iterator[tuple[Finding, Array, Array]]:
    """Findings with their points and leaders. Runs in chaos that proves transient go on."""
    for finding, _ in settled(batch, effort):
        points, floors = _points(finding), finding.passage.floors[:, finding.which]
        leaders = _leaders(finding.kind == "periodic", points, floors)
        passing = np.zeros(len(leaders), dtype=bool)
        if finding.kind == "chaotic" and len(points) and batch.fast:
            passing = _is_transient(finding, leaders, effort)
        if not passing.any():
            yield finding, points, leaders
            continue
        if not passing.all():
            places = np.cumsum(~passing) - 1
            yield finding.only(~passing), points[..., ~passing], places[leaders[~passing]]
        rest = replace(finding.only(passing), doubt="transient")
        if waits:
            ends = rest.passage.end.take(rest.which)
            yield from _lasting(ends, replace(effort, transient=waits[0]), waits[1:])
        else:
            yield rest, _points(rest), np.zeros(len(rest.which), dtype=int)


def _is_transient(finding: Finding, leaders: Array, effort: Effort) -> Array:
    """For each run: whether its leader, run on for long, leaves the chaos."""
    firsts, places = np.unique(leaders, return_inverse=True)
    ends = finding.passage.end.take(finding.which[firsts])
    left = np.zeros(len(firsts), dtype=bool)
    for later, _ in settled(ends, replace(effort, transient=_LOOK_AHEAD)):
        if later.kind not in ("chaotic", "undecided") and not later.is_repelled:
            left[np.searchsorted(ends.numbers, later.numbers)] = True
    return left[places]


def _points(finding: Finding) -> Array:
    """[iterate, column, run]. Where neighbours do not converge, every start has its own set."""
    series = finding.passage.series
    is_set = finding.kind in ("periodic", "quasiperiodic", "chaotic")
    if not is_set or finding.doubt in ("neutral", "conservative", "transient"):
        return np.empty((0, series.shape[1], len(finding.which)))
    if finding.cycles:
        cycles, places = finding.cycles
        return cycles.series()[..., places]
    return series[-(finding.period or _CLOUD) :].take(finding.which, axis=2)


def _leaders(periodic: bool, points: Array, floors: Array) -> Array:
    """For each run, the first that is surely on the same set."""
    leaders, left = np.zeros(points.shape[2], dtype=int), np.arange(points.shape[2])
    probes = points[:1] if periodic else _spread(points, _PROBES)
    while len(left) and len(points):
        first, left = left[0], left[1:]
        leaders[first] = first
        if not len(left):
            break
        if periodic:
            same = _on_cycle(points[..., first], floors[:, first], probes[0][:, left])
        else:
            same = _share_on(points[..., first], floors[:, first], probes[..., left]) >= _SURELY
        leaders[left[same]], left = first, left[~same]
    return leaders


def _spread(points: Array, count: int) -> Array:
    return points[np.linspace(0, len(points) - 1, count).astype(int)] if len(points) else points


def _on_cycle(cycle: Array, floors: Array, probes: Array) -> Array:
    # Far from the origin, the box of the starts is the better measure.
    magnitudes = np.abs(cycle).max(axis=0)
    sizes = np.minimum(np.maximum(magnitudes, floors), floors / FLOOR + _FAR * magnitudes)
    tolerances = _SAME_POINT * sizes[:, None] + TINY
    on = np.zeros(probes.shape[1], dtype=bool)
    for point in cycle:
        on |= (np.abs(probes - point[:, None]) <= tolerances).all(axis=0)
    return on


def _share_on(cloud: Array, floors: Array, probes: Array) -> Array:
    """For each run, the share of its probes on the cloud.

    Probes next to the same point count once, or a small set would hide in a gap of a large one.
    """
    sizes = np.maximum(np.ptp(cloud, axis=0), floors) + TINY
    tree = scipy.spatial.KDTree(cloud / sizes)
    reach = np.maximum(tree.query(tree.data, [_NEIGHBOUR + 1])[0][:, 0], _LEAST_REACH)
    distances, nearest = tree.query(probes.transpose(2, 0, 1) / sizes, 1, 0, 2, 2 * reach.max())
    hits = np.where(distances <= reach.take(nearest, mode="clip"), nearest, -1)
    distinct = np.diff(np.sort(hits, axis=1), axis=1, prepend=-1) > 0
    return np.asarray(distinct.mean(axis=1))


def attractors(
    trial: Trial, tallies: Sequence[Tally | None], sizes: Sequence[int]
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
        leaders = np.append(_merged(sightings), -1)[np.concatenate(labels)]
        found, firsts, counts = np.unique(leaders, return_index=True, return_counts=True)
        ranked = [k for k in np.lexsort((firsts, -counts)) if found[k] >= 0]
        runs = [_with_rows(trial, sightings[found[k]]) for k in ranked]
    numbers = np.zeros(len(sightings) + 1, dtype=int)
    numbers[found[ranked]] = np.arange(1, len(ranked) + 1)
    shares = (counts[ranked] / counts[ranked].sum()).tolist()
    return tuple(replace(r, share=s) for r, s in zip(runs, shares, strict=True)), numbers[leaders]


def _merged(sightings: Sequence[Sighting]) -> Array:
    """For each sighting, the first of the same attractor."""
    alike: dict[tuple[object, ...], list[int]] = {}
    for index, sighting in enumerate(sightings):
        run = sighting.run
        note = "" if run.kind == "diverged" else run.note  # there is one infinity
        alike.setdefault((run.kind, run.period, run.symbols, note), []).append(index)
    leaders = np.empty(len(sightings), dtype=int)
    for indices in alike.values():
        own = [sightings[index] for index in indices]
        if own[0].run.period or not len(own[0].points):
            points = np.stack([sighting.points for sighting in own], axis=2)
            places = _leaders(True, points, np.stack([s.floors for s in own], axis=1))
        else:
            places = _linked(own)
        leaders[indices] = np.array(indices)[places]
    return leaders


def _linked(sightings: Sequence[Sighting]) -> Array:
    probes = np.stack([_spread(s.points, _LINKING_PROBES) for s in sightings], axis=2)
    leaders = np.arange(len(sightings))
    for index, sighting in enumerate(sightings):
        others = np.flatnonzero(leaders != leaders[index])
        if len(others):
            on = _share_on(sighting.points, sighting.floors, probes[..., others]) >= _LINKED
            linked = leaders[[index, *others[on]]]
            leaders[np.isin(leaders, linked)] = linked.min()
    return leaders


def _with_rows(trial: Trial, sighting: Sighting) -> Simulation:
    """It goes on from where it was sighted."""
    batch = trial.from_histories([sighting.run.final], {})
    kept = (batch.shake() if sighting.shaken else batch).advance(0, trial.keep)
    (columns,), (final,) = kept.columns(np.array([0])), kept.end.histories()
    return replace(sighting.run, columns=columns, final=dict(final))

"""From the samples and events of a walk to the labelled points of a branch."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from continuation.branch import End, Point
from continuation.solver.boundaries import vanishing
from continuation.solver.curve import Curve, Log
from continuation.solver.ends import worded
from continuation.solver.follower import L
from continuation.solver.samples import CurveEvent, S, Sample
from continuation.solver.segment import CurveSegment
from continuation.solver.tolerances import LARGEST_ERROR, SAME_POINT, SAME_POSITION
from continuation.solver.walk import Walk
from continuation.support.arrays import Array, Ranges

# A multiplier so many times larger on one side of a hand-over is on its way to infinity there.
_SINGULAR = 30


class BranchCurve(Curve[L, S]):
    """A curve whose samples become the points of a `Branch`."""

    @abstractmethod
    def point(self, sample: S, unstable: int, special: bool) -> Point:
        """Without what an event adds. A `special` one must hold what is needed to leave it."""

    def labelled_events(self, log: Log[S]) -> list[CurveEvent[S]]:
        """The events that become special points, apart from the last."""
        return list(log.events)

    def unstable(self, sides: Array) -> int:
        """The number of unstable directions, from the tests' sides. Events then change it."""
        return 0


class Row(NamedTuple):
    point: Point
    #: At a hand-over: the same orbit on the successor map.
    beyond: Point | None = None


def points_and_ends(
    walk: Walk, vary: Ranges, born: bool, mirrored: bool = False
) -> tuple[tuple[Point, ...], tuple[End, End]]:
    """Labels count from the end with the lower parameter; on a `born` branch, from its start.

    Of a branch that may be `mirrored`, the second half is dropped if it is.
    """
    halves = [(_rows_of(half), half[-1].log.end) for half in walk.halves]
    if len(halves) == 2 and mirrored and _is_mirror(halves[0][0], halves[1][0]):
        del halves[1]
    forward, last = halves[0]
    if len(halves) == 1:
        unfinished = walk.both_ways and last.reason == "interrupted"
        first = last if unfinished or last.reason == "closed" else End("start")
        backward = forward[:1]
    else:
        backward, first = halves[1]
        if _is_lower(forward[-1].point, backward[-1].point, vary):
            forward, backward, first, last = backward, forward, last, first
    start, points = len(backward) - 1, _joined(backward, forward)
    outward = [*range(start, -1, -1), *range(start + 1, len(points))]
    return _labelled(points, outward if born else range(len(points))), (first, last)


def _is_lower(a: Point, b: Point, vary: Ranges) -> bool:
    for name, (low, high) in vary.items():
        difference = a.parameters[name] - b.parameters[name]
        if abs(difference) > SAME_POINT * (high - low):
            return difference < 0
    return False


def _labelled(points: list[Point], order: Sequence[int]) -> tuple[Point, ...]:
    counts: Counter[str] = Counter()
    for index in order:
        point = points[index]
        if point.type:
            counts[point.type] += 1
            points[index] = replace(point, label=f"{point.type}{counts[point.type]}")
    return tuple(points)


def _rows_of(half: Sequence[CurveSegment[Any, Any]]) -> list[Row]:
    """The rows of one direction, from the start outwards."""
    rows: list[Row] = []
    for before, segment in zip([None, *half], half, strict=False):
        curve, log = segment.curve, segment.log
        assert isinstance(curve, BranchCurve)
        unstable = curve.unstable(log.sides.first)
        points = _points_of(segment, curve, unstable)
        if before is not None and before.log.last_event is not None:
            first = log.samples[0]
            corner = replace(rows[-1].point, unstable_after=unstable)
            entered = replace(
                curve.point(first, unstable, True),
                type=corner.type,
                unstable_before=corner.unstable_before,
                unstable_after=corner.unstable_after,
                converged=corner.converged,
                boundaries=vanishing(curve, first.node, first.tests[curve.boundaries]),
            )
            rows[-1] = Row(corner, entered)
            del points[0]
        elif before is not None and points[0].type in ("", rows[-1].point.type):
            del points[0]
        rows += map(Row, points)
    return rows


def _points_of(
    segment: CurveSegment[Any, Any], curve: BranchCurve[Any, Any], unstable: int
) -> list[Point]:
    log = segment.log
    events = curve.labelled_events(log)
    targets = [(index, set(values)) for index, values in curve.targets.items()]
    for sample in log.samples if targets else ():
        chosen = any(sample.node.u.item(index) in values for index, values in targets)
        if chosen and not any(e.type == "UZ" and _together(e.sample, sample) for e in events):
            error = sample.node.error
            events.append(CurveEvent("UZ", sample, converged=error <= LARGEST_ERROR, error=error))
    if log.end.reason == "closed":  # the last point is the first, and a UZ is counted there
        events = [e for e in events if e.type != "UZ" or e.sample is not log.samples[-1]]
    events += [log.last_event] if log.last_event else []
    entries: list[tuple[Sample[Any], CurveEvent[Any] | None]] = [(e.sample, e) for e in events]
    positions = np.array([sample.position for sample in log.samples])
    free = np.ones(len(positions), dtype=bool)
    for taken, _ in entries:
        free &= np.abs(positions - taken.position) >= SAME_POSITION
    entries += [(sample, None) for sample in compress(log.samples, free.tolist())]
    entries.sort(key=lambda entry: entry[0].position)

    points = []
    for sample, event in entries:
        point = curve.point(sample, unstable, event is not None)
        if event is not None:
            point = _special(point, event, event is log.last_event)
            unstable += event.change
        points.append(point)
    return points


def _together(a: Sample[Any], b: Sample[Any]) -> bool:
    return abs(a.position - b.position) < SAME_POSITION


def _special(point: Point, event: CurveEvent[Any], is_last: bool) -> Point:
    before, after = point.unstable, point.unstable + event.change
    return replace(
        point,
        unstable=min(before, after),
        type=event.type,
        unstable_before=before,
        unstable_after=None if is_last else after,
        converged=event.converged,
        digits=0 if event.converged or not event.error else max(int(-math.log10(event.error)), 1),
        note=", ".join(filter(None, [worded(event.note, **event.facts), point.note])),
        codes=(event.note, *point.codes) if event.note else point.codes,
        boundaries=event.boundaries,
    )


def _joined(backward: Sequence[Row], forward: Sequence[Row]) -> list[Point]:
    """The points of both directions as one branch. Both begin with the same start."""
    start, other = forward[0], backward[0]
    if other is not start and other.point.type and start.point.type in ("", "UZ"):
        start = _reversed(other)
    elif other is not start and other.point.type:
        start = start._replace(
            point=replace(start.point, unstable_before=other.point.unstable_after)
        )
    return [_shown(row) for row in (*map(_reversed, backward[:0:-1]), start, *forward[1:])]


def _reversed(row: Row) -> Row:
    """A row as read the other way."""
    point, beyond = row
    if not point.type:
        return row
    counts: dict[str, Any] = {
        "unstable_before": point.unstable_after,
        "unstable_after": point.unstable_before,
    }
    if beyond is None:
        return Row(replace(point, **counts))
    return Row(replace(beyond, **counts), replace(point, **counts))


def _shown(row: Row) -> Point:
    """A hand-over is shown on the map that comes first, unless that one is singular there."""
    point, beyond = row
    if beyond is None:
        return point
    first, second = (np.abs(side.multipliers).max(initial=1.0) for side in row if side)
    return replace(
        beyond if first > _SINGULAR * second else point,
        note=worded("hands_over", before=point.map.describe(), after=beyond.map.describe()),
        codes=("hands_over",),
    )


def _is_mirror(one: Sequence[Row], other: Sequence[Row]) -> bool:
    """Whether two halves have the same special points and end, whatever their states."""

    def marks(rows: Sequence[Row]) -> list[Point]:
        return [row.point for row in rows if row.point.type or row is rows[-1]]

    def signature(point: Point) -> Array:
        return np.concatenate([list(point.parameters.values()), np.sort(np.abs(point.multipliers))])

    ours, theirs = marks(one), marks(other)
    return len(ours) == len(theirs) and all(
        a.type == b.type
        and len(a.multipliers) == len(b.multipliers)
        and np.allclose(signature(a), signature(b), rtol=LARGEST_ERROR, atol=SAME_POINT)
        for a, b in zip(ours, theirs, strict=True)
    )

"""From the samples and events of a walk to the points of a branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from continuation.branch import Frozen, Point
from continuation.orbits.watching.events import Event
from continuation.orbits.watching.sample import Sample
from continuation.orbits.watching.segment import Segment
from continuation.support.arrays import Array, read_only

_SAME_PLACE = 1e-11


class Row(NamedTuple):
    point: Point
    #: At a hand-over: the same orbit on the successor map.
    beyond: Point | None = None


def rows_of(half: Sequence[Segment]) -> list[Row]:
    """The rows of one direction, from the start outwards."""
    rows: list[Row] = []
    for segment in half:
        points = _points_of(segment)
        if rows:
            corner = replace(rows[-1].point, unstable_after=segment.sides.first_unstable)
            entered = replace(
                points.pop(0),
                type=corner.type,
                unstable_before=corner.unstable_before,
                unstable_after=corner.unstable_after,
                converged=corner.converged,
                boundaries=segment.vanishing_at(segment.samples[0]),
                sizes=read_only(segment.samples[0].node.sizes[: segment.system.length]),
            )
            rows[-1] = Row(corner, entered)
        rows += map(Row, points)
    return rows


def _points_of(segment: Segment) -> list[Point]:
    events = list(segment.events)
    for sample in segment.samples:
        chosen = any(sample.node.u[i] == value for i, value in segment.surveyor.targets)
        if chosen and not any(e.type == "UZ" and _together(e.sample, sample) for e in events):
            events.append(Event("UZ", sample, form=sample.form))
    if segment.end.reason == "closed":  # the last point is the first, and a UZ is counted there
        events = [e for e in events if e.type != "UZ" or e.sample is not segment.samples[-1]]
    events += [segment.last_event] if segment.last_event else []
    taken = np.array([event.sample.position for event in events])
    plain = [s for s in segment.samples if not (np.abs(taken - s.position) < _SAME_PLACE).any()]
    entries: list[tuple[Sample, Event | None]] = [(event.sample, event) for event in events]
    entries += [(sample, None) for sample in plain]
    entries.sort(key=lambda entry: entry[0].position)

    points, unstable = [], segment.sides.first_unstable
    for sample, event in entries:
        point = _point(segment, sample, event, unstable)
        unstable += event.change if event else 0
        points.append(point)
    return points


def _together(a: Sample, b: Sample) -> bool:
    return abs(a.position - b.position) < _SAME_PLACE


def _point(segment: Segment, sample: Sample, event: Event | None, unstable: int) -> Point:
    system = segment.system
    x, p = system.split(sample.node.u)
    form = event.form if event else sample.form
    point = Point(
        system.handle,
        read_only(x),
        Frozen(p),
        Frozen(system.map.observables(x, p)),
        read_only(sample.multipliers),
        unstable,
        angle=form.angle,
        coefficient=form.coefficient,
        criticality=form.criticality,
        varied=system.varied,
        phases=Frozen(system.map.phases(x, p)),
    )
    if event is None:
        return point
    after = unstable + event.change
    return replace(
        point,
        unstable=min(unstable, after),
        type=event.type,
        unstable_before=unstable,
        unstable_after=None if event is segment.last_event else after,
        converged=event.converged,
        note=event.note,
        boundaries=event.boundaries,
        sizes=read_only(sample.node.sizes[: system.length]),
        tangent=read_only(sample.node.tangent[: system.width]),
    )


def join(backward: Sequence[Row], forward: Sequence[Row]) -> list[Point]:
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
    before, after = point.map.describe(), beyond.map.describe()
    unit = before.rpartition(" ")[0] + " "  # said once: "nu 2 -> 3"
    shortened = after.removeprefix(unit) if after.count(" ") == 1 else after
    change = f"{before} -> {shortened}: " if before and before != after else ""
    first, second = (np.abs(side.multipliers).max(initial=1.0) for side in row if side)
    return replace(
        beyond if first > 30 * second else point, note=f"{change}the branch goes on by itself"
    )


def is_mirror(one: Sequence[Row], other: Sequence[Row]) -> bool:
    """Whether two halves have the same special points and end, whatever their states."""

    def marks(rows: Sequence[Row]) -> list[Point]:
        return [row.point for row in rows if row.point.type or row is rows[-1]]

    def signature(point: Point) -> Array:
        return np.concatenate([list(point.parameters.values()), np.sort(np.abs(point.multipliers))])

    ours, theirs = marks(one), marks(other)
    return len(ours) == len(theirs) and all(
        a.type == b.type
        and len(a.multipliers) == len(b.multipliers)
        and np.allclose(signature(a), signature(b), rtol=1e-7, atol=1e-9)
        for a, b in zip(ours, theirs, strict=True)
    )

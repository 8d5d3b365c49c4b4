"""Lines through computed points: smooth but for corners, and with gaps where an angle wraps."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise, product
from typing import TypeVar

import numpy as np

from continuation.branch import Branch, Point
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, ROUNDING, TINY

T = TypeVar("T")
#: The points of a line that is drawn from a function, and of one step of a branch.
SAMPLES, SUBDIVISIONS = 1000, 6
# The cosine of the largest bend, as drawn, that is not taken for a corner.
_GENTLE = 0.5
#: Of the coordinates x and y: the low end of its window and its period, or None if it is no angle.
Windows = tuple[tuple[float, float] | None, ...]


def first_free(parameter: Array, columns: Mapping[str, Array]) -> str:
    """The first column that is not mostly linear in the parameter, or else the first of all."""
    steps = np.diff(parameter)
    # A variable that is zero still has the rounding of the others.
    floor = ROUNDING * max(np.abs(values).max(initial=0) for values in columns.values())
    for name, values in columns.items():
        changes = np.diff(values)
        bends = np.abs(changes[1:] * steps[:-1] - changes[:-1] * steps[1:])
        noise = (HALF_DIGITS * np.abs(values[1:-1]) + floor) * (
            np.abs(steps[1:]) + np.abs(steps[:-1])
        )
        if 2 * np.count_nonzero(bends > noise) > len(bends):
            return name
    return next(iter(columns))


def smoothed(places: Array, corners: Sequence[bool]) -> Array:
    """Cubics between the points along axis 1; point k stays in place as number k * SUBDIVISIONS."""
    chords = np.diff(places, axis=1)
    if not chords.size:
        return places
    flat = places.reshape(2, -1)
    extent = (np.fmax.reduce(flat, axis=1) - np.fmin.reduce(flat, axis=1))[:, None, None]
    scaled = chords / np.where(extent > 0, extent, 1.0)
    lengths = np.hypot(*scaled) + TINY
    slopes, before, after = chords / lengths, lengths[:-1], lengths[1:]
    directions = scaled / lengths
    gentle = (directions[:, :-1] * directions[:, 1:]).sum(axis=0) > _GENTLE
    gentle &= ~np.array(corners[1:-1], dtype=bool)[:, None]
    gentle &= np.minimum(before, after) > HALF_DIGITS  # a shorter chord has rounding's direction
    # The slope, at each inner point, of the parabola through it and its neighbours.
    shared = (slopes[:, :-1] * after + slopes[:, 1:] * before) / (before + after)
    leaving, arriving = slopes.copy(), slopes.copy()
    leaving[:, 1:] = np.where(gentle, shared, slopes[:, 1:])
    arriving[:, :-1] = np.where(gentle, shared, slopes[:, :-1])
    t = (np.arange(SUBDIVISIONS) / SUBDIVISIONS)[:, None]
    start, chord = places[:, :-1, None], chords[:, :, None]
    first, last = ((slope * lengths - chords)[:, :, None] for slope in (leaving, arriving))
    line = start + t * chord + t * (1 - t) * ((1 - t) * first - t * last)
    return np.concatenate([line.reshape(2, -1, places.shape[2]), places[:, -1:]], axis=1)


def windows(angles: Iterable[tuple[str, float, float]], *names: str) -> Windows:
    known = {name: (low, period) for name, low, period in angles}
    return tuple(known.get(name) for name in names)


def in_windows(line: Array, angles: Windows) -> Array:
    """Lines, indexed [x or y, point, ...], in their windows and with a gap at each edge."""
    if not (any(angles) and line.size):
        return line
    line, passes = line.copy(), np.zeros_like(line[0, 1:], dtype=bool)
    for index, window in enumerate(angles):
        if window is not None:
            turns = np.floor((line[index] - window[0]) / window[1] + HALF_DIGITS)
            line[index] -= turns * window[1]
            passes |= np.diff(turns, axis=0) != 0
    rows = np.unique(np.nonzero(passes)[0])
    return np.insert(line, rows + 1, np.where(passes[rows], np.nan, line[:, rows]), axis=1)


def off_the_wrap(values: Array, window: tuple[float, float] | None) -> Array:
    """An angle that is at the top of its window only by rounding is at the bottom."""
    if window is None:
        return values
    low, period = window
    return np.where(values > low + period * (1 - HALF_DIGITS), values - period, values)


def places_of(branch: Branch, x: str, y: str, all_phases: bool = False) -> Array:
    """The coordinates to draw, indexed [x or y, point of the branch, point of the cycle]."""

    def coordinates(name: str) -> Array:
        count = len(branch.points[0].phases.get(name, ())) if all_phases else 0
        if count and all(len(point.phases.get(name, ())) == count for point in branch.points):
            return np.array([point.phases[name] for point in branch.points])
        return np.asarray(branch[name].astype(float)[:, None])

    both = np.array(np.broadcast_arrays(coordinates(x), coordinates(y)))
    both = np.where(np.isfinite(both), both, np.nan)
    for values, name, window in zip(both, (x, y), windows(branch.angles, x, y), strict=True):
        values[:] = off_the_wrap(values, window)
        # Rounding errors about zero would get an axis of their own size. They are not smooth.
        if name not in branch.vary and np.abs(values).max() < ROUNDING:
            values *= np.abs(np.diff(values, 2, axis=0)).max(initial=0) <= np.ptp(values) / 4
    return both


def stretches(
    branch: Branch, places: Array, values: Sequence[T], axes: Sequence[str] = ()
) -> Iterator[tuple[T, Array]]:
    """Each stretch of steps with equal `values`, and its part of the smoothed line.

    Given the names of the `axes`, a line has a gap where an angle on one of them wraps, and
    where one of them jumps.
    """
    angles, places = windows(branch.angles, *axes), places.astype(float)
    for index, window in enumerate(angles):
        if window is not None:
            places[index] = np.unwrap(places[index], period=window[1], axis=0)
    line = smoothed(places, [bool(q.boundaries) or q.type == "CP" for q in branch.points])
    for name, (row, (a, b)) in product(axes, enumerate(pairwise(branch.points))):
        before, after = ((point.jumps or {}).get(name, ()) for point in (a, b))
        if len(before) == len(after) and abs(sum(after) - sum(before)) > 1 / 2:
            line[:, row * SUBDIVISIONS + 1 : (row + 1) * SUBDIVISIONS] = np.nan
    start = 0
    for value, group in groupby(values):
        end = start + len(list(group)) * SUBDIVISIONS
        yield value, in_windows(line[:, start : end + 1], angles)
        start = end


def broken(line: Array, gaps: Array) -> Array:
    """A line, indexed [x or y, point], without the steps at which `gaps` is true."""
    return np.insert(np.asarray(line, float), np.flatnonzero(gaps) + 1, np.nan, axis=1)


def closed_line(point: Point, x: str, y: str) -> Array:
    """An invariant circle, with a gap between those of a cycle and wherever an angle wraps."""
    line = np.array([point.circle[x], point.circle[y]])
    # From one point to the next, only a wrap can cover half of the whole range.
    wraps = np.abs(np.diff(line)) > np.ptp(line, axis=1, keepdims=True) / 2
    return broken(line, (np.diff(point.circle["t"]) < 0) | wraps.any(axis=0))

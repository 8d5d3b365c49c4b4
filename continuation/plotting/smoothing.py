"""A smooth line through the computed points of a branch, which keeps its corners."""

from collections.abc import Sequence

import numpy as np

from continuation.support.arrays import Array
from continuation.support.precision import TINY

SUBDIVISIONS = 6
# The cosine of the largest bend, as drawn, that is not taken for a corner.
_GENTLE = 0.5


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
    # The slope, at each inner point, of the parabola through it and its neighbours.
    shared = (slopes[:, :-1] * after + slopes[:, 1:] * before) / (before + after)
    leaving, arriving = slopes.copy(), slopes.copy()
    leaving[:, 1:] = np.where(gentle, shared, slopes[:, 1:])
    arriving[:, :-1] = np.where(gentle, shared, slopes[:, :-1])
    t = (np.arange(SUBDIVISIONS) / SUBDIVISIONS)[:, None]
    start, chord, first, last = (
        part[:, :, None]
        for part in (
            places[:, :-1],
            chords,
            leaving * lengths - chords,
            arriving * lengths - chords,
        )
    )
    line = start + t * chord + t * (1 - t) * ((1 - t) * first - t * last)
    return np.concatenate([line.reshape(2, -1, places.shape[2]), places[:, -1:]], axis=1)

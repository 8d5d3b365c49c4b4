"""Lines through angles, which leave at one edge and come back at the other."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from continuation.support.arrays import Array

#: Of the coordinates x and y: the low end of its window and its period, or None if it is no angle.
Windows = tuple[tuple[float, float] | None, ...]


def windows(angles: Iterable[tuple[str, float, float]], *names: str) -> Windows:
    known = {name: (low, period) for name, low, period in angles}
    return tuple(known.get(name) for name in names)


def unwrapped(places: Array, own: Windows) -> Array:
    """`places` are indexed [x or y, point, line]."""
    places = places.astype(float)
    for index, window in enumerate(own):
        if window is not None:
            places[index] = np.unwrap(places[index], period=window[1], axis=0)
    return places


def wrapped(line: Array, own: Windows) -> Array:
    """The same, back in their windows, and with a gap wherever a line passes an edge."""
    if not any(own) or line.shape[1] < 2:
        return line
    line, passes = line.copy(), np.zeros((line.shape[1] - 1, line.shape[2]), dtype=bool)
    for index, window in enumerate(own):
        if window is not None:
            turns = np.floor((line[index] - window[0]) / window[1])
            line[index] -= turns * window[1]
            passes |= np.diff(turns, axis=0) != 0
    rows = np.flatnonzero(passes.any(axis=1))
    return np.insert(line, rows + 1, np.where(passes[rows], np.nan, line[:, rows]), axis=1)

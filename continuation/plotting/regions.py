"""Regions of a parameter plane, with their number of unstable multipliers.

The bifurcation curves cut the plane into regions, and a branch in one parameter that runs through
a region knows its count. A region that no branch enters, or in which two disagree because a curve
is missing, gets no count.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from continuation.arrays import Array
from continuation.branch import Branch
from continuation.plotting.marks import unstable_between

_CELLS = 900
# A count is trusted only this many cells away from the special points that bound it.
_CLEARANCE = 3


class Regions:
    def __init__(
        self, ax: Axes, x: str, y: str, slices: Sequence[Branch], curves: Sequence[Branch]
    ) -> None:
        self.ax, self.x, self.y = ax, x, y
        # Outside its range a curve is unknown, and so are the regions.
        window = [list(ax.get_xlim()), list(ax.get_ylim())]
        for curve in curves:
            for bounds, name in zip(window, (x, y), strict=True):
                low, high = curve.vary.get(name, (-np.inf, np.inf))
                bounds[:] = max(bounds[0], low), min(bounds[1], high)
        self._corners = ax.transScale.transform(np.transpose(window))
        walls = np.zeros((_CELLS, _CELLS), dtype=bool)
        for curve in curves:
            for a, b in pairwise(self._cells(curve)):
                walls[self._line(a, b, 0)] = True
        self._labels, _ = ndimage.label(~walls)
        seen: dict[int, set[int]] = {}
        for branch in slices:
            self._collect(branch, seen)
        #: The number of unstable multipliers, by region.
        self.counts = {region: min(n) for region, n in seen.items() if region and len(n) == 1}

    def _cells(self, branch: Branch) -> Array:
        places = self.ax.transScale.transform(np.column_stack([branch[self.x], branch[self.y]]))
        low, high = self._corners
        return np.asarray((places - low) / (high - low) * (_CELLS - 1))

    @staticmethod
    def _line(a: Array, b: Array, margin: int) -> tuple[Array, Array]:
        length = np.nan_to_num(np.abs(b - a).max())
        cells = np.rint(np.linspace(a, b, int(min(2 * length, 100 * _CELLS)) + 2))
        cells = cells[((cells >= margin) & (cells < _CELLS - margin)).all(axis=1)].astype(int)
        return cells[:, 1], cells[:, 0]

    def _collect(self, branch: Branch, seen: dict[int, set[int]]) -> None:
        cells = self._cells(branch)
        marks = cells[[k for k, point in enumerate(branch.points) if point.type not in ("", "UZ")]]
        for (a, b), (start, end) in zip(pairwise(branch.points), pairwise(cells), strict=True):
            rows, columns = self._line(start, end, 0)
            distances = np.abs(np.column_stack([columns, rows])[:, None] - marks).max(axis=2)
            clear = distances.min(axis=1, initial=np.inf) > _CLEARANCE
            for region in np.unique(self._labels[rows[clear], columns[clear]]).tolist():
                seen.setdefault(region, set()).add(unstable_between(a, b))

    def _places(self, cells: Array) -> Array:
        low, high = self._corners
        return np.asarray(
            self.ax.transScale.inverted().transform(low + cells / (_CELLS - 1) * (high - low))
        )

    def shade_stable(self, colour: str, opacity: float) -> None:
        stable = np.isin(self._labels, [region for region, n in self.counts.items() if n == 0])
        if stable.any():
            xs, ys = self._places(np.repeat(np.arange(_CELLS), 2).reshape(-1, 2)).T
            closed = ndimage.binary_dilation(stable)
            self.ax.contourf(xs, ys, closed, [0.5, 1.5], colors=[colour], alpha=opacity, zorder=0)

    def write_counts(self) -> None:
        """Each in the middle of its region's widest part."""
        room = ndimage.distance_transform_edt(np.pad(self._labels > 0, 1))[1:-1, 1:-1]
        for region, count in self.counts.items():
            own = np.where(self._labels == region, room, 0)
            row, column = np.unravel_index(own.argmax(), own.shape)
            if own[row, column] > _CELLS / 100:
                ((x, y),) = self._places(np.array([[column, row]]))
                self.ax.text(
                    x, y, str(count), ha="center", va="center", weight="bold", color="0.25"
                )

"""Regions of a parameter plane, with their number of unstable multipliers.

The bifurcation curves cut the plane into regions, and a branch in one parameter that runs through
a region knows its count. A region that no branch enters, or in which two disagree because a curve
is missing, gets no count.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy  # loads ndimage only when it is used
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from continuation.branch import Branch
from continuation.plotting import style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers import layer_of
from continuation.plotting.marks import unstable_between
from continuation.support.arrays import Array

_CELLS = 900
# A count is trusted only this many cells away from the special points that bound it.
_CLEARANCE = 4


def draw_regions(
    canvas: Canvas, shaded: Sequence[tuple[Branch, Sequence[Branch]]], counted: Sequence[Branch]
) -> None:
    """Shade where each branch's orbit is stable, within its curves; then write the counts."""
    ax, key, x, y = canvas.ax, canvas.key, canvas.x, canvas.y
    ax.margins(0)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    for branch, own in shaded:
        if len(shaded) > 1:
            colour, opacity = key.colour(branch.name), 0.22
            patch = Patch(facecolor=colour, alpha=2 * opacity)
            key.add(style.NAMES, layer_of(branch).legend_name(), patch)
        else:
            colour, opacity = "0.5", 0.2
            key.add(style.LINES, "stable region", Patch(facecolor=colour, alpha=opacity))
        Regions(ax, x, y, [branch], own).shade_stable(colour, opacity)
    if counted:
        curves = [item for item in canvas.items if isinstance(item, Branch) and item.curve]
        Regions(ax, x, y, counted, curves).write_counts()


class Regions:
    def __init__(
        self, ax: Axes, x: str, y: str, slices: Sequence[Branch], curves: Sequence[Branch]
    ) -> None:
        self.ax, self.x, self.y = ax, x, y
        # Outside the curves' ranges the regions are unknown.
        window = []
        for (low, high), name in ((ax.get_xlim(), x), (ax.get_ylim(), y)):
            ends = [end for curve in curves for end in curve.vary.get(name, ())] or [low, high]
            window.append((max(low, min(ends)), min(high, max(ends))))
        self._corners = ax.transScale.transform(np.transpose(window))
        walls = np.zeros((_CELLS, _CELLS), dtype=bool)
        for curve in curves:
            for a, b in pairwise(self._cells(curve)):
                walls[self._line(a, b)] = True
        self._labels, _ = scipy.ndimage.label(~scipy.ndimage.binary_dilation(walls))
        seen: dict[int, set[int]] = {}
        for branch in slices:
            self._collect(branch, seen)
        #: The number of unstable multipliers, by region.
        self.counts = {
            region: min(n) for region, n in seen.items() if region and len(n) == 1 and min(n) >= 0
        }

    def _cells(self, branch: Branch) -> Array:
        places = self.ax.transScale.transform(np.column_stack([branch[self.x], branch[self.y]]))
        low, high = self._corners
        return np.asarray((places - low) / (high - low) * (_CELLS - 1))

    @staticmethod
    def _line(a: Array, b: Array) -> tuple[Array, Array]:
        length = np.nan_to_num(np.abs(b - a).max())
        cells = np.rint(np.linspace(a, b, int(min(2 * length, 100 * _CELLS)) + 2))
        cells = cells[((cells >= 0) & (cells < _CELLS)).all(axis=1)].astype(int)
        return cells[:, 1], cells[:, 0]

    def _collect(self, branch: Branch, seen: dict[int, set[int]]) -> None:
        cells = self._cells(branch)
        marks = cells[[k for k, point in enumerate(branch.points) if point.type not in ("", "UZ")]]
        counts = [unstable_between(a, b) for a, b in pairwise(branch.points)]
        stretches = list(zip(counts, cells, cells[1:], strict=False))
        # Past a boundary at which it ends there is no orbit, which counts as -1.
        for stop, (last, before) in zip(branch.ends, (cells[:2], cells[:-3:-1]), strict=True):
            if stop.reason == "boundary" and (length := np.abs(last - before).max()):
                stretches.append((-1, last, last + (last - before) * 2 * _CLEARANCE / length))
        for count, start, end in stretches:
            rows, columns = self._line(start, end)
            distances = np.abs(np.column_stack([columns, rows])[:, None] - marks).max(axis=2)
            clear = distances.min(axis=1, initial=np.inf) > _CLEARANCE
            for region in np.unique(self._labels[rows[clear], columns[clear]]).tolist():
                seen.setdefault(region, set()).add(count)

    def _places(self, cells: Array) -> Array:
        low, high = self._corners
        return np.asarray(
            self.ax.transScale.inverted().transform(low + cells / (_CELLS - 1) * (high - low))
        )

    def shade_stable(self, colour: str, opacity: float) -> None:
        stable = np.isin(self._labels, [region for region, n in self.counts.items() if n == 0])
        if stable.any():
            xs, ys = self._places(np.repeat(np.arange(_CELLS), 2).reshape(-1, 2)).T
            closed = scipy.ndimage.binary_dilation(stable, iterations=2)
            self.ax.contourf(xs, ys, closed, [0.5, 1.5], colors=[colour], alpha=opacity, zorder=0)

    def write_counts(self) -> None:
        """Each in the middle of its region's widest part."""
        room = scipy.ndimage.distance_transform_edt(np.pad(self._labels > 0, 1))[1:-1, 1:-1]
        for region, count in self.counts.items():
            own = np.where(self._labels == region, room, 0)
            row, column = np.unravel_index(own.argmax(), own.shape)
            if own[row, column] > _CELLS / 100:
                ((x, y),) = self._places(np.array([[column, row]]))
                self.ax.text(
                    x, y, str(count), ha="center", va="center", weight="bold", color="0.25"
                )

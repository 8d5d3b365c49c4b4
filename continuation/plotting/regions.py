"""Regions of a parameter plane, with their number of unstable multipliers.

The bifurcation curves cut the plane into regions, and a branch in one parameter that runs through
a region knows its count. A region that no branch enters, or in which two disagree because a curve
is missing, gets no count.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy  # loads ndimage only when it is used
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from continuation.branch import Branch, unstable_between
from continuation.plotting import style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers import layer_of
from continuation.result import Item
from continuation.simulation.charts import Chart
from continuation.support.arrays import Array

_CELLS = 900
# A count is trusted only this many cells away from the special points that bound it.
_CLEARANCE = 4
# Walls are tried at these thicknesses, in cells.
_THICKNESSES = (1, 6, 20)
# The stable regions of a search, from the lowest period on.
_SHADES, _OPACITY = ("0.5", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#d55e00"), 0.22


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


def sounded(items: Sequence[Item], x: str, y: str) -> list[Branch]:
    """The curves that carry a search's knowledge of where its orbits are stable in this plane."""
    return [
        item
        for item in items
        if isinstance(item, Branch) and item.soundings is not None and set(item.vary) == {x, y}
    ]


def shade_searched(canvas: Canvas) -> None:
    """Shade where each orbit of a searched rectangle is stable, in a colour for each period."""
    ax, x, y = canvas.ax, canvas.x, canvas.y
    if any(isinstance(item, Chart) for item in canvas.items):
        return  # its colours have to stay those of its scale
    curves = [item for item in canvas.items if isinstance(item, Branch) and item.curve]
    for first in sounded(canvas.items, x, y):
        assert first.soundings is not None
        ax.update_datalim(np.transpose([first.vary[x], first.vary[y]]))
        ax.margins(0)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        periods, stable = first.soundings[:, 0].astype(int), first.soundings[:, 1] > 0
        stretches = first.soundings[:, 2:].reshape(-1, 2, 2)
        if next(iter(first.vary)) != x:
            stretches = stretches[..., ::-1]
        raster = Raster(ax, x, y, [first])
        for period in np.unique(periods[stable]).tolist():
            # Only where a stable orbit bifurcates can one of this period appear or go.
            walls = raster.drawn(
                step
                for curve in curves
                if period % (curve.period or 1) == 0
                for step in _stable_steps(curve, raster)
            )
            inside, looked = (
                raster.drawn(map(raster.cells, stretches[(periods == period) & chosen]))
                for chosen in (stable, ~stable)
            )
            words = f"stable, period {period}" if len(set(periods[stable])) > 1 else "stable region"
            colour = _SHADES[list(np.unique(periods[stable])).index(period) % len(_SHADES)]
            if raster.fill(_enclosed(walls, inside, looked & ~inside), colour, _OPACITY):
                canvas.key.add(style.LINES, words, Patch(facecolor=colour, alpha=_OPACITY))


def _stable_steps(curve: Branch, raster: Raster) -> Iterator[Array]:
    """On a boundary's curve the orbit beyond may be the stable one, so all of it counts."""
    cells = raster.cells_of(curve)
    for index, (a, b) in enumerate(pairwise(curve.points)):
        if curve.curve in curve.boundary_types or unstable_between(a, b) == 0:
            yield cells[index : index + 2]


def _enclosed(walls: Array, inside: Array, outside: Array) -> Array:
    """The cells of the regions that hold only `inside` marks.

    A region that holds both kinds has a gap in its wall, which thicker walls may close. If they
    do not, it has a side without a curve, as where the orbit runs off to infinity.
    """
    distance = scipy.ndimage.distance_transform_edt(~walls) if walls.any() else np.inf * ~walls
    filled, undecided = np.zeros_like(walls), np.ones_like(walls)
    open_regions = []
    for thickness in _THICKNESSES:
        labels, _ = scipy.ndimage.label(undecided & (distance > thickness))
        clear = distance > thickness + _CLEARANCE
        within, without = (set(labels[marks & clear].tolist()) - {0} for marks in (inside, outside))
        found = np.isin(labels, list(within - without))
        if found.any():
            filled |= scipy.ndimage.binary_dilation(found, iterations=thickness, mask=~walls)
        undecided = np.isin(labels, list(within & without))
        if not undecided.any():
            return filled
        open_regions.append(undecided)
    region = scipy.ndimage.binary_propagation(undecided, mask=open_regions[0] & ~filled)
    clear = region & (distance > _CLEARANCE)
    return np.asarray(filled | _spanned(region, inside & clear, outside & clear))


def _spanned(region: Array, inside: Array, outside: Array) -> Array:
    """The triangles from `inside` marks to others, or to a wall, that hold no `outside` mark."""
    rim = region & ~scipy.ndimage.binary_erosion(region, border_value=1)
    corners, spanned = np.argwhere(inside | rim), np.zeros_like(region)
    with suppress(scipy.spatial.QhullError):  # they lie on one line
        mesh = scipy.spatial.Delaunay(corners)
        # The last entry stands for all that lies in no triangle.
        kept = np.append(inside[*corners.T][mesh.simplices].any(axis=1), False)
        kept[mesh.find_simplex(np.argwhere(outside))] = False
        spanned[region] = kept[mesh.find_simplex(np.argwhere(region))]
    return np.asarray(scipy.ndimage.binary_fill_holes(spanned) & region)


class Raster:
    """The part of a panel that the curves' ranges cover, as square cells."""

    def __init__(self, ax: Axes, x: str, y: str, curves: Sequence[Branch]) -> None:
        self.ax, self.x, self.y = ax, x, y
        window = []
        for (low, high), name in ((ax.get_xlim(), x), (ax.get_ylim(), y)):
            ends = [end for curve in curves for end in curve.vary.get(name, ())] or [low, high]
            window.append((max(low, min(ends)), min(high, max(ends))))
        self._corners = ax.transScale.transform(np.transpose(window))

    def cells(self, places: Array) -> Array:
        low, high = self._corners
        return np.asarray(
            (self.ax.transScale.transform(places) - low) / (high - low) * (_CELLS - 1)
        )

    def cells_of(self, branch: Branch) -> Array:
        return self.cells(np.column_stack([branch[self.x], branch[self.y]]))

    def places(self, cells: Array) -> Array:
        low, high = self._corners
        return np.asarray(
            self.ax.transScale.inverted().transform(low + cells / (_CELLS - 1) * (high - low))
        )

    @staticmethod
    def line(a: Array, b: Array) -> tuple[Array, Array]:
        length = np.nan_to_num(np.abs(b - a).max())
        cells = np.rint(np.linspace(a, b, int(min(2 * length, 100 * _CELLS)) + 2))
        cells = cells[((cells >= 0) & (cells < _CELLS)).all(axis=1)].astype(int)
        return cells[:, 1], cells[:, 0]

    def drawn(self, steps: Iterable[Iterable[Array]]) -> Array:
        """The cells on straight steps, each a pair of ends."""
        marked = np.zeros((_CELLS, _CELLS), dtype=bool)
        for a, b in steps:
            marked[self.line(a, b)] = True
        return marked

    def fill(self, region: Array, colour: str, opacity: float) -> bool:
        """Whether there was anything to fill."""
        if region.any():
            xs, ys = self.places(np.repeat(np.arange(_CELLS), 2).reshape(-1, 2)).T
            closed = scipy.ndimage.binary_dilation(region, iterations=2)
            self.ax.contourf(
                xs, ys, closed, [0.5, 1.5], colors=[colour], alpha=opacity, zorder=style.SHADING
            )
        return bool(region.any())


class Regions:
    def __init__(
        self, ax: Axes, x: str, y: str, slices: Sequence[Branch], curves: Sequence[Branch]
    ) -> None:
        self.raster = raster = Raster(ax, x, y, curves)
        walls = raster.drawn(step for curve in curves for step in pairwise(raster.cells_of(curve)))
        self._labels, _ = scipy.ndimage.label(~scipy.ndimage.binary_dilation(walls))
        seen: dict[int, set[int]] = {}
        for branch in slices:
            self._collect(branch, seen)
        #: The number of unstable multipliers, by region.
        self.counts = {
            region: min(n) for region, n in seen.items() if region and len(n) == 1 and min(n) >= 0
        }

    def _collect(self, branch: Branch, seen: dict[int, set[int]]) -> None:
        cells = self.raster.cells_of(branch)
        marks = cells[[k for k, point in enumerate(branch.points) if point.type not in ("", "UZ")]]
        counts = [unstable_between(a, b) for a, b in pairwise(branch.points)]
        stretches = list(zip(counts, cells, cells[1:], strict=False))
        # Past a boundary at which it ends there is no orbit, which counts as -1.
        for stop, (last, before) in zip(branch.ends, (cells[:2], cells[:-3:-1]), strict=True):
            if stop.reason == "boundary" and (length := np.abs(last - before).max()):
                stretches.append((-1, last, last + (last - before) * 2 * _CLEARANCE / length))
        for count, start, end in stretches:
            rows, columns = self.raster.line(start, end)
            distances = np.abs(np.column_stack([columns, rows])[:, None] - marks).max(axis=2)
            clear = distances.min(axis=1, initial=np.inf) > _CLEARANCE
            for region in np.unique(self._labels[rows[clear], columns[clear]]).tolist():
                seen.setdefault(region, set()).add(count)

    def shade_stable(self, colour: str, opacity: float) -> None:
        stable = np.isin(self._labels, [region for region, n in self.counts.items() if n == 0])
        self.raster.fill(stable, colour, opacity)

    def write_counts(self) -> None:
        """Each in the middle of its region's widest part."""
        room = scipy.ndimage.distance_transform_edt(np.pad(self._labels > 0, 1))[1:-1, 1:-1]
        for region, count in self.counts.items():
            own = np.where(self._labels == region, room, 0)
            row, column = np.unravel_index(own.argmax(), own.shape)
            if own[row, column] > _CELLS / 100:
                ((x, y),) = self.raster.places(np.array([[column, row]]))
                self.raster.ax.text(
                    x, y, str(count), ha="center", va="center", weight="bold", color="0.25"
                )

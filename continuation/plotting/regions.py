"""Regions of a parameter plane: where an orbit is stable, and how many multipliers are unstable.

The bifurcation curves cut the plane into faces, which are found on a raster. What holds in a face
is known from the branches that cross it, or from the samples of a search.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy  # loads ndimage only when it is used
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch

from continuation.branch import Branch, unstable_between
from continuation.plotting import lines, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers import layer_of
from continuation.plotting.style import Group
from continuation.result import Item
from continuation.support.arrays import Array

_CELLS = 900
# A count is trusted only this many cells away from the special points that bound it.
_CLEARANCE = 4
_OPACITY = 0.6
# About two spacings of the lattice on which a search samples stability.
_STAIR = _CELLS // 31


def curves_among(items: Iterable[Item]) -> list[Branch]:
    return [item for item in items if isinstance(item, Branch) and item.curve]


def searched_curves(items: Sequence[Item], x: str, y: str) -> list[Branch]:
    """The curves that carry a search's knowledge of where its orbits are stable in this plane."""
    return [c for c in curves_among(items) if c.soundings is not None and set(c.vary) == {x, y}]


def shade_searched(canvas: Canvas) -> None:
    """Shade where each orbit of a searched rectangle is stable, in a colour for each period."""
    curves, searches = curves_among(canvas.items), searched_curves(canvas.items, *canvas.axes)
    for first in searches:
        canvas.ax.update_datalim(np.transpose([first.vary[name] for name in canvas.axes]))
    for first in searches:
        shown, whole = Raster(canvas, [first]), Raster(canvas, [first], in_view=False)
        if canvas.has_table:
            continue  # its colours have to stay those of its scale
        assert first.soundings is not None
        periods, stable = first.soundings[:, 0].astype(int), first.soundings[:, 1] > 0
        steps = first.soundings[:, 2:].reshape(-1, 2, 2)
        steps = steps if tuple(first.vary) == canvas.axes else steps[..., ::-1]
        for period in np.unique(periods[stable]).tolist():
            # Its regions end where a stable orbit bifurcates whose period divides this one.
            edges = [e for c in curves if period % (c.period or 1) == 0 for e in _edges(c, canvas)]
            inside, outside = (steps[(periods == period) & kind] for kind in (stable, ~stable))
            region = whole.stable_cells(edges, inside, outside)
            if not np.array_equal(shown.corners, whole.corners):
                xs, ys = whole.cells(shown.diagonal).round().astype(int).clip(0, _CELLS - 1).T
                region = shown.stable_cells(edges, inside, outside, region[ys[:, None], xs])
            is_only = len(searches) == len(set(periods[stable])) == 1
            words = "stable region" if is_only else f"stable, period {period}"
            colour = style.PERIODS[(period - 1) % len(style.PERIODS)]
            shown.fill(region, colour, _OPACITY, words)
            if len(shared := steps[(periods == period) & (first.soundings[:, 1] > 1)]):
                words = "several stable orbits" + ("" if is_only else f", period {period}")
                region &= shown.shared_cells(edges, inside, shared)
                shown.fill(region, to_hex(np.array(to_rgb(colour)) ** 2), _OPACITY, words)


def _edges(curve: Branch, canvas: Canvas) -> Iterator[Array]:
    """Its steps where its orbit is stable. Beyond a boundary, another orbit may be."""
    is_boundary = curve.curve in curve.boundary_types
    stable = [is_boundary or not unstable_between(*step) for step in pairwise(curve.points)]
    for is_edge, line in lines.stretches(curve, lines.places_of(curve, *canvas.axes), stable):
        if is_edge:
            yield _steps(line[..., 0].T)


def draw_crossed(
    canvas: Canvas, shaded: Sequence[tuple[Branch, Sequence[Branch]]], counted: Sequence[Branch]
) -> None:
    """Shade where each branch's orbit is stable, within its curves; then write the counts."""
    for branch, curves in shaded:
        colour, words = style.GREY, "stable region"
        if len(shaded) > 1:
            colour, words = canvas.key.colour(branch.name), layer_of(branch).legend_name()
        raster = Raster(canvas, curves)
        faces, counts = raster.counts([branch], curves)
        stable = np.isin(faces, [face for face, count in counts.items() if count == 0])
        raster.fill(_widened(_widened(stable)), colour, style.TINT, words)
    if counted:
        raster = Raster(canvas, drawn := curves_among(canvas.items))
        faces, counts = raster.counts(counted, drawn)
        room = scipy.ndimage.distance_transform_edt(np.pad(faces > 0, 1))[1:-1, 1:-1]
        for face, count in counts.items():  # each in the middle of its widest part, if it fits
            row, column = scipy.ndimage.maximum_position(room, faces, face)
            if room[row, column] > 2 * _CLEARANCE:
                x, y = raster.diagonal[[column, row], [0, 1]]
                canvas.ax.text(x, y, str(count), ha="center", va="center", weight="bold")


class Raster:
    """The part of a panel that the curves' ranges cover, as cells. It fixes the panel's limits."""

    def __init__(self, canvas: Canvas, curves: Sequence[Branch], in_view: bool = True) -> None:
        self.canvas, ax, window = canvas, canvas.ax, []
        ax.margins(0)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        for axis, name in zip((ax.xaxis, ax.yaxis), canvas.axes, strict=True):
            low, high = sorted(axis.get_view_interval())
            ends = [end for curve in curves for end in curve.vary.get(name, ())] or [low, high]
            # A logarithmic axis has no place for a range's negative part.
            is_cut = in_view or (min(ends) <= 0 and axis.get_scale() == "log")
            span = min(ends), max(ends)
            window.append((max(low, span[0]), min(high, span[1])) if is_cut else span)
        self.corners = first, last = ax.transScale.transform(np.transpose(window))
        #: The place of each cell on the diagonal.
        self.diagonal = ax.transScale.inverted().transform(np.linspace(first, last, _CELLS))

    def cells(self, places: Array) -> Array:
        """The column and the row of each place, not rounded."""
        (low, high), scale = self.corners, self.canvas.ax.transScale
        scaled = scale.transform(places.reshape(-1, 2)).reshape(places.shape)
        return np.asarray((scaled - low) / (high - low) * (_CELLS - 1))

    def drawn(self, groups: Iterable[Array]) -> Array:
        """Which cells lie on straight steps. Each group is indexed [step, end, x or y]."""
        columns, rows = _cells_on(self.cells(np.concatenate([np.empty((0, 2, 2)), *groups]))).T
        marked = np.zeros((_CELLS, _CELLS), dtype=bool)
        marked[rows, columns] = True
        return marked

    def fill(self, region: Array, colour: str, opacity: float, words: str) -> None:
        if region.any():
            look: dict[str, Any] = {"alpha": opacity, "zorder": style.SHADING}
            rows, columns = (np.flatnonzero(_widened(region).any(axis=k)) for k in (1, 0))
            grid = self.diagonal[columns, 0], self.diagonal[rows, 1], region[rows][:, columns]
            self.canvas.ax.contourf(*grid, [0.5, 2], colors=[colour], algorithm="serial", **look)
            self.canvas.key.add(Group.LINES, words, Patch(facecolor=colour, **look))

    def stable_cells(
        self, edges: Sequence[Array], inside: Array, outside: Array, coarse: Array | None = None
    ) -> Array:
        """Each cell is as the nearest sample in its face is; if there is none, as in `coarse`."""
        on_edge = self.drawn(edges)
        is_clear = ~_widened(on_edge)  # or the sample may have fallen on the wrong side
        stable = self.drawn([inside]) & is_clear
        unstable = self.drawn([outside]) & is_clear & ~_widened(stable)
        signs = _flooded(stable.astype(np.int8) - unstable, on_edge)
        if coarse is not None:
            faces, count = scipy.ndimage.label((signs == 0) & ~on_edge)
            shares = scipy.ndimage.mean(coarse, faces, np.arange(1, count + 1))
            signs += np.append(False, shares > 0.5)[faces]
        # Away from the curves, an edge is a staircase of the lattice, which a mean evens out.
        is_free = ~scipy.ndimage.maximum_filter(on_edge, _STAIR)
        means = scipy.ndimage.uniform_filter((signs > 0).astype(np.float32), _STAIR)
        region = np.where(is_free, means > 0.5, signs > 0)
        return np.asarray(region | (on_edge & _widened(region)))

    def shared_cells(self, edges: Sequence[Array], stable: Array, shared: Array) -> Array:
        """The faces in which the `stable` stretches of the lines are all `shared` by two orbits."""
        on_edge, is_shared = self.drawn(edges), self.drawn([shared])
        faces, is_clear = scipy.ndimage.label(~on_edge)[0], ~_widened(_widened(on_edge))
        is_alone = self.drawn([stable[np.ptp(stable, axis=1).any(axis=1)]]) & ~_widened(is_shared)
        found = np.isin(
            faces, np.setdiff1d(faces[is_shared & is_clear], faces[is_alone & is_clear])
        )
        return np.asarray(found | (on_edge & _widened(found)))

    def counts(
        self, slices: Sequence[Branch], curves: Sequence[Branch]
    ) -> tuple[Array, dict[int, int]]:
        """Each cell's face, and the unstable multipliers of the faces on which the slices agree."""

        def places(branch: Branch) -> Array:
            return np.column_stack([branch[name] for name in self.canvas.axes])

        faces, _ = scipy.ndimage.label(~_widened(self.drawn(_steps(places(c)) for c in curves)))
        seen: dict[int, set[int]] = {}
        for branch in slices:
            cells = self.cells(places(branch))
            special = cells[[point.type not in ("", "UZ") for point in branch.points]]
            counts = [unstable_between(*step) for step in pairwise(branch.points)]
            steps = list(zip(counts, _steps(cells), strict=True))
            # Past a boundary at which it ends there is no orbit, which counts as -1.
            for end, (last, before, *_) in zip(branch.ends, (cells, cells[::-1]), strict=True):
                if end.reason == "boundary" and (length := np.abs(last - before).max()):
                    beyond = last + (last - before) * 2 * _CLEARANCE / length
                    steps.append((-1, np.array([last, beyond])))
            for count, step in steps:
                line = _cells_on(step[None])
                distances = np.abs(line[:, None] - special).max(axis=2).min(axis=1, initial=np.inf)
                columns, rows = line[distances > _CLEARANCE].T
                for face in set(faces[rows, columns].tolist()) - {0}:
                    seen.setdefault(face, set()).add(count)
        return faces, {face: min(n) for face, n in seen.items() if len(n) == 1 and min(n) >= 0}


def _steps(places: Array) -> Array:
    return np.stack([places[:-1], places[1:]], axis=1)


def _cells_on(steps: Array) -> Array:
    """The cells of the raster on each step, as rows of x and y."""
    steps = steps[((steps.max(axis=1) > -1) & (steps.min(axis=1) < _CELLS)).all(axis=1)]
    chords = steps[:, 1] - steps[:, 0]
    counts = np.minimum(2 * np.abs(chords).max(axis=1, initial=0), _CELLS**2).astype(int) + 2
    step = np.repeat(np.arange(len(steps)), counts)
    along = (np.arange(len(step)) - (counts.cumsum() - counts)[step]) / (counts[step] - 1)
    cells = np.rint(steps[step, 0] + along[:, None] * chords[step])
    return np.asarray(cells[((cells >= 0) & (cells < _CELLS)).all(axis=1)].astype(int))


def _widened(marked: Array) -> Array:
    """With the four neighbours of each marked cell."""
    m = np.pad(marked, 1)
    return np.asarray(marked | m[:-2, 1:-1] | m[2:, 1:-1] | m[1:-1, :-2] | m[1:-1, 2:])


def _flooded(signs: Array, is_blocked: Array) -> Array:
    """Spread the signs over the zeros, breadth first.

    A 1 is a claim, so -1 spreads twice as fast. A square of the lattice whose corners are all 1
    is then still filled, since any other node is twice as far from its centre.
    """
    signs, is_open = np.pad(signs, 1), np.pad((signs == 0) & ~is_blocked, 1).ravel()
    fronts = {sign: np.flatnonzero(signs == sign) for sign in (-1, 1)}
    while any(map(len, fronts.values())):
        for sign in (-1, -1, 1):
            front, reached = fronts[sign], []
            for step in (1, -1, len(signs), -len(signs)):
                reached.append(new := front[is_open[front + step]] + step)
                signs.ravel()[new], is_open[new] = sign, False
            fronts[sign] = np.concatenate(reached)
    return signs[1:-1, 1:-1]

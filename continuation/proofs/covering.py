"""Small boxes that hold every cycle of one period, for Krawczyk's operator to decide.

Cycles lie in those cells of a grid that are on closed paths of its transition graph, and the grid
is refined round them (the subdivision algorithm of Dellnitz and Hohmann, 1997). Each cell is then
carried forwards as a parallelepiped whose axes are turned by QR (Lohner's method), and cut whenever
it outgrows a cell. A piece is dropped once the graph shows that it cannot return in time. The path
of each piece that does return is a box for the equations of multiple shooting.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.periodic.searching.box import Box
from continuation.proofs.enclosures import CycleEquations, bounds
from continuation.proofs.intervals import BLOCK, ENTRIES, Interval
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING

# The grid is refined beyond the cells that are wanted until the map is affine to this share of one,
_BEND = 0.03
# but not beyond so many cells, whose square the memory grows with, or so many along a side.
_MOST_CELLS, _FINEST = 8192, 2**16
# The longest half-axis of a piece, in cells. It is above 1/2, so that a cell is not cut.
_PIECE = 0.7
# A piece that would be cut into more is replaced by the cells that it meets.
_MOST_CUTS = 64


class _Pieces(NamedTuple):
    """The sets centre + axes [-1, 1]^d, with the axes in units of a cell."""

    centres: Array
    axes: Array
    #: The cell in which each set out, and its index among the pieces of the step before.
    starts: Array
    parents: Array

    def take(self, which: Array | slice) -> _Pieces:
        return _Pieces(*(array[which] for array in self))


class Covering:
    """The cells that may hold cycles. A map that changes with the step has a grid for each."""

    def __init__(self, equations: CycleEquations, box: Box, least: int) -> None:
        self.equations, self.box, self.wanted = equations, box, bounds(box)
        #: More than any rounding of a position.
        self.slack = ROUNDING * (np.abs(box.low) + np.abs(box.high))
        steps, length = len(equations.steps), len(box.low)
        #: Along each axis of the grid, of which the first counts the steps.
        self.counts = np.array([steps] + [1] * length)
        self.cells = np.arange(steps)[:, None] * np.eye(1, 1 + length, dtype=int)
        edges = np.array([np.arange(steps), np.roll(np.arange(steps), -1)])
        #: The mean error of the affine enclosures, in cells.
        self._bend = np.inf
        for level in count():
            axis = 1 + level % length
            enough = least if self._bend < _BEND else _MOST_CELLS
            is_large = len(self.cells) >= enough or edges.shape[1] >= ENTRIES
            is_fine = self.counts[axis] >= _FINEST or self.counts.prod() > sys.maxsize // 2
            if is_large or is_fine or not len(self.cells):
                break
            edges = self._pruned(self._halved(axis, edges))
        keys = np.ravel_multi_index(tuple(self.cells.T), self.counts)
        order = np.argsort(keys)
        self.keys, self.cells, edges = keys[order], self.cells[order], np.argsort(order)[edges]
        sources, self._targets = edges[:, np.argsort(edges[0])]
        self._first_edges = np.searchsorted(sources, np.arange(len(keys)))
        index = np.arange(len(keys))
        bits = np.zeros((len(keys) // 64 + 1, len(keys)), dtype=np.uint64)
        bits[index // 64, index] = np.uint64(1) << (index % 64).astype(np.uint64)
        #: By the number of steps: the starts to which each cell leads, as bits [word, cell].
        self._returns: list[Array] = [bits]

    @property
    def widths(self) -> Array:
        return np.asarray(self.box.widths / self.counts[1:])

    @property
    def centres(self) -> Array:
        return np.asarray(self.box.low + (self.cells[:, 1:] + 0.5) * self.widths)

    def _halved(self, axis: int, edges: Array) -> Array:
        self.counts[axis] *= 2
        self.cells = np.repeat(self.cells, 2, axis=0)
        self.cells[:, axis] = 2 * self.cells[:, axis] + np.arange(len(self.cells)) % 2
        return np.asarray(2 * edges[..., None] + [[[0, 0, 1, 1]], [[0, 1, 0, 1]]]).reshape(2, -1)

    def _pruned(self, edges: Array) -> Array:
        """The edges that the map may take and that lie on closed paths. Other cells are dropped."""
        centres, radius = self.centres, self.widths / 2 + self.slack
        boxes = Interval.around(centres, radius)
        found = self.equations.affine(boxes, centres, self.cells[:, 0], self.wanted)
        reach = np.abs(found.slopes) @ radius + found.errors + radius + self.slack
        # Each edge is paired with each enclosure of its source's image.
        rows = _relation([found.boxes, np.arange(len(reach))], (len(centres), len(reach)))
        edge, row = rows.tocsr()[edges[0]].nonzero()
        gaps = np.abs(self.box.difference(found.values[row], centres[edges[1, edge]]))
        is_possible = ~(gaps > reach[row] * (1 + ROUNDING)).any(axis=1)
        edges = edges[:, np.bincount(edge[is_possible], minlength=edges.shape[1]) > 0]
        graph = _relation(edges, (len(centres), len(centres)))
        labels = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
        edges = edges[:, labels[edges[0]] == labels[edges[1]]]
        kept = np.bincount(edges[0], minlength=len(centres)) > 0
        self.cells = self.cells[kept]
        bends = (found.errors[kept[found.boxes]] / self.widths).max(axis=1)
        self._bend = np.minimum(bends, 1.0).sum() / max(len(bends), 1)
        return np.asarray((np.cumsum(kept) - 1)[edges])

    def _may_return(self, cells: Array, starts: Array, steps: int) -> Array:
        """Whether a path of so many steps leads from each cell to its start, by no earlier cell.

        So each cycle is sought only from its first cell.
        """
        returns = list(self._returns)  # a copy, since threads may share a covering
        while len(returns) <= steps:
            earlier = np.bitwise_or.accumulate(returns[0], axis=1)
            rows = [
                np.bitwise_or.reduceat(row[self._targets], self._first_edges) for row in returns[-1]
            ]
            returns.append(rows & earlier)
            self._returns = returns.copy()
        words = returns[steps][starts // 64, cells]
        return np.asarray(words >> (starts % 64).astype(np.uint64) & np.uint64(1), dtype=bool)

    def candidates(self, period: int, spend: Callable[[int], None]) -> Iterator[Interval]:
        """Boxes [cycle, point, variable]. `spend` is told how many enclosures each step takes."""
        starts = np.flatnonzero(self.cells[:, 0] == 0)
        if len(starts):
            starts = starts[self._may_return(starts, starts, period)]
            yield from self._carried(self._whole_cells(starts, starts, starts), [], period, spend)

    def _whole_cells(self, cells: Array, starts: Array, parents: Array) -> _Pieces:
        axes = np.tile(np.diag(0.5 + self.slack / self.widths), (len(cells), 1, 1))
        return _Pieces(self.centres[cells], axes, starts, parents)

    def _radii(self, pieces: _Pieces) -> Array:
        return np.asarray(np.einsum("ijk->ij", np.abs(pieces.axes)) * self.widths + self.slack)

    def _carried(
        self, pieces: _Pieces, path: list[_Pieces], period: int, spend: Callable[[int], None]
    ) -> Iterator[Interval]:
        if len(path) == period:
            yield self._history(pieces, path)
            return
        # Each block is a fair sample, so that cycles turn up at an even rate.
        blocks = -(-len(pieces.starts) // BLOCK)
        for first in range(blocks):
            block = pieces.take(slice(first, None, blocks))
            spend(len(block.starts))
            images = self._images(block, len(path), period - len(path) - 1)
            yield from self._carried(images, [*path, block], period, spend)

    def _history(self, ends: _Pieces, path: list[_Pieces]) -> Interval:
        """A box for each path. Its last pieces lie within its first, the start's cell."""
        which, points = np.unique(ends.parents), []
        for pieces in reversed(path):
            ancestors = pieces.take(which)
            points.append((ancestors.centres, self._radii(ancestors)))
            which = ancestors.parents
        return Interval.around(*np.array(points[::-1]).transpose(1, 2, 0, 3))

    def _images(self, pieces: _Pieces, n: int, left: int) -> _Pieces:
        """The pieces of the images from which the start may be reached in the steps left."""
        steps, widths = self.equations.steps, self.widths
        boxes = Interval.around(pieces.centres, self._radii(pieces))
        found = steps[n % len(steps)].affine(boxes, pieces.centres, self.wanted)
        pieces = pieces.take(found.boxes)
        # The slack stands for the rounding of the centres and axes, before the step and after.
        errors = (found.errors + np.abs(found.slopes) @ self.slack + self.slack) / widths
        axes = (found.slopes * (widths / widths[:, None])) @ pieces.axes
        images = _Pieces(found.values, axes, pieces.starts, found.boxes)
        reach = np.einsum("ijk->ij", np.abs(axes)) + errors
        is_small = (reach < _MOST_CUTS * _PIECE).all(axis=1)
        small, large = np.flatnonzero(is_small), np.flatnonzero(~is_small)
        phase = (n + 1) % len(steps)
        images = _cut(images.take(small), errors[small], widths)
        images = images._replace(centres=self.box.turned(images.centres))
        parts = [images.take(self._meets_returning_cell(images, phase, left))]
        cells, centres = np.flatnonzero(self.cells[:, 0] == phase), self.centres
        for index in large:
            met = cells[self._may_return(cells, pieces.starts[index], left)]
            gaps = np.abs(self.box.difference(centres[met], found.values[index]))
            met = met[~(gaps > (reach[index] + 1) * widths).any(axis=1)]
            same = np.full_like(met, index)
            parts.append(self._whole_cells(met, pieces.starts[same], found.boxes[same]))
        return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))

    def _meets_returning_cell(self, pieces: _Pieces, phase: int, left: int) -> Array:
        places, radii = pieces.centres - self.box.low, self._radii(pieces) + self.slack
        first, last = (np.floor((places + s * radii) / self.widths).astype(int).T for s in (-1, 1))
        counts, is_angle = self.counts[1:, None], self.box.periods[:, None] > 0
        first = np.where(is_angle, first, np.maximum(first, 0))
        spans = np.where(is_angle, last, np.minimum(last, counts - 1)) - first
        meets = np.zeros(len(places), dtype=bool)
        for offset in product(*map(range, spans.max(axis=1, initial=0) + 1)):
            shift = np.array(offset)[:, None]
            open_ = np.flatnonzero((shift <= spans).all(axis=0) & ~meets)
            keys = np.ravel_multi_index((phase, *(first[:, open_] + shift)), self.counts, "wrap")
            cells = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
            returns = self._may_return(cells, pieces.starts[open_], left)
            meets[open_] = (self.keys[cells] == keys) & returns
        return meets


def _relation(pairs: Any, shape: tuple[int, int]) -> Any:
    return scipy.sparse.coo_array((np.ones(len(pairs[0]), bool), tuple(pairs)), shape)


def _cut(pieces: _Pieces, errors: Array, widths: Array) -> _Pieces:
    """Parallelepipeds with short orthogonal axes that cover the pieces and their errors."""
    longest_first = np.argsort(-np.einsum("ijk,ijk->ik", pieces.axes, pieces.axes), axis=1)
    frames = np.linalg.qr(np.take_along_axis(pieces.axes, longest_first[:, None], axis=2))[0]
    lengths = np.einsum("ijk->ij", np.abs(frames.swapaxes(1, 2) @ pieces.axes))
    lengths += np.einsum("ijk,ij->ik", np.abs(frames), errors)
    lengths += ROUNDING * lengths.sum(axis=1, keepdims=True)  # the frame is orthogonal to rounding
    cuts = np.ceil(lengths / _PIECE).astype(int)
    copies = cuts.prod(axis=1)
    pieces = pieces._replace(axes=frames * (lengths / cuts)[:, None])
    which = np.repeat(np.arange(len(copies)), copies)
    pieces, cuts = pieces.take(which), cuts[which]
    rank = np.arange(len(which)) - (np.cumsum(copies) - copies)[which]
    offsets = np.empty(cuts.shape)
    for axis, parts in enumerate(cuts.T):
        rank, place = np.divmod(rank, parts)
        offsets[:, axis] = 2 * place + 1 - parts
    moves = np.einsum("ijk,ik->ij", pieces.axes, offsets) * widths
    return pieces._replace(centres=pieces.centres + moves)

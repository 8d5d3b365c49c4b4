"""Curves in a box of the plane: the zeros of a function, and the images of such curves.

Marching squares finds where the function changes sign on a grid, and a search moves each vertex
onto the zero set. Further vertices are sought on the normals of the edges. Where the function dips
towards zero between nodes, a pattern search looks for a part that is narrower than a cell.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from numpy.lib.stride_tricks import sliding_window_view

from continuation.connections.growing.polygons import ON_CURVE, SAG, Metric, cross, off_edge
from continuation.connections.steps import Steps, Values
from continuation.maps.base import Map
from continuation.periodic.searching.box import Box, checked_box
from continuation.solver.ends import worded
from continuation.solver.tolerances import ACCURACY, SAME_POINT
from continuation.support.arrays import Array
from continuation.support.errors import InputError
from continuation.support.precision import TINY

# Cells along each side of the box: for a map that takes many states at once, and for any other.
_CELLS = {True: 400, False: 100}
#: A grid is shifted by these shares of a cell, off the axes and diagonals, which are often special.
OFFSETS = np.array([0.382, 0.543])
#: A point and its eight neighbours.
_AROUND = np.array(list(product((0, -1, 1), repeat=2)))

Field = Callable[[Array], Array]
#: Of points on the zero set, and a short step from each to where the function is positive.
Filter = Callable[[Array, Array], Array]
#: From the ends of some segments to the seeds that lie on them, and their states.
Locating = Callable[[Array, Array], tuple[Array, Array]]


def planar_box(map: Map, box: object) -> Box:
    checked = checked_box(map, box, 1)
    if (count := len(checked.low)) != 2:
        raise InputError(f"This `box` needs a map of two variables, but the map has {count}.")
    return checked


class PlanarMap:
    """A planar map at one setting, and the box in which curves are sought."""

    def __init__(self, steps: Steps, p: Values, box: Box) -> None:
        self.p, self.box, self._bounded = p, box, steps
        #: It goes on beyond the map's boundaries, so that a curve can lie along one.
        self.steps = Steps(steps.map, steps.known, p, steps.sizes, bounded=False)
        self.cells = _CELLS[steps.batch.is_fast]
        self.metric = Metric(self.steps, box.inside, box.widths)
        #: Places this close are one. A curve's end is located so well.
        self.finest = ACCURACY * box.widths
        #: What may be missing from the curves so far: a sentence for each code.
        self.remarks: dict[str, str] = {}

    def remark(self, code: str, **facts: object) -> None:
        self.remarks.setdefault(code, worded(code, **facts))

    def images(self, states: Array) -> Array:
        return self.steps.images(states, self.p)

    def is_valid(self, states: Array) -> Array:
        """Whether each state is within the map's boundaries, or next to them."""
        valid: Array = np.zeros(len(states), dtype=bool)
        for nudge in ((0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
            nudged = states[~valid] + SAG * self.box.widths * nudge
            valid[~valid] = np.isfinite(self._bounded.images(nudged, self.p)[:, 0])
        return valid

    def is_in_box(self, states: Array) -> Array:
        offsets = self.steps.between(states, self.box.clipped(states))
        return np.asarray((np.abs(offsets) <= self.finest).all(axis=1))

    def lines(self) -> list[Array]:
        """The grid's lines in each variable. They reach a little beyond the box."""
        shares = (np.arange(self.cells + 2)[:, None] - OFFSETS) / self.cells
        return list((self.box.low + shares * self.box.widths).T)

    def zeros(
        self, function: Field, nodes: Array, values: Array, wanted: Filter, side: int = 0
    ) -> Array:
        """The curves on which a function changes sign, from its `values` at the `nodes` of a grid.

        With a `side` of 1 or -1, their points lie just on that side of the zeros.
        """

        def located(a: Array, b: Array) -> tuple[Array, Array]:
            points, rising = self.located(function, a, b)
            valid = wanted(points, rising) & self.is_valid(points)
            return points, np.where(valid[:, None], points + side * rising, np.nan)

        # A node that is moved into a dip makes its zeros show.
        index, bottoms = self._dips(function, nodes, values)
        is_zero = np.isfinite(located(nodes[tuple(index)], bottoms)[1][:, 0])
        if is_zero.any():
            nodes, values, moved = nodes.copy(), values.copy(), tuple(index[:, is_zero])
            nodes[moved], values[moved] = bottoms[is_zero], -values[moved]
            place = dict(zip(self.steps.names, bottoms[is_zero][0].tolist(), strict=True))
            self.remark("narrow_part", place=place)
        lines = contour_generator(
            z=np.ma.masked_invalid(values), corner_mask=False, line_type="ChunkCombinedNan"
        )
        (places,) = lines.lines(0.0)[0]
        if not isinstance(places, np.ndarray):
            return np.empty((0, 2))
        # A vertex is given by its indices, of which one is whole. It may also be at a node.
        gaps, places = np.isnan(places), np.nan_to_num(places)[:, ::-1]
        places = np.where(np.abs(places - places.round()) < ACCURACY, places.round(), places)
        first, second = (
            np.where(gaps, np.nan, nodes[tuple(f(places).astype(int).T)])
            for f in (np.floor, np.ceil)
        )
        distinct = (first != second).any(axis=1)
        return self.refined(*located(first[distinct], second[distinct]), located)[1]

    def _dips(self, function: Field, nodes: Array, values: Array) -> tuple[Array, Array]:
        """The indices of nodes that show no zero but lie next to one, and a point beyond each."""
        sizes = np.pad(np.fmin(np.abs(values), np.inf), 1, constant_values=np.nan)
        middle, dips = sizes[1:-1, 1:-1], np.zeros(values.shape, bool)
        for a, b in ((sizes[:-2, 1:-1], sizes[2:, 1:-1]), (sizes[1:-1, :-2], sizes[1:-1, 2:])):
            # It is the least in its line, and smaller than the second difference there.
            dips |= (middle < a) & (middle <= b) & (middle < a + b - 2 * middle)
        # What lies within two cells of a change of sign is drawn already.
        around = sliding_window_view(np.pad(values, 2, "edge"), (5, 5))[dips]
        dips[dips] = ~(around * values[dips][:, None, None] <= 0).any(axis=(1, 2))
        index, points, signs = np.array(np.nonzero(dips)), nodes[dips], np.sign(values[dips])
        padded = np.pad(nodes, [(1, 1), (1, 1), (0, 0)], "reflect")
        widths = np.abs([padded[:-2, :-2][dips] - points, padded[2:, 2:][dips] - points]).min(0) / 2
        rows, found = np.arange(len(points)), np.zeros(len(points), bool)
        while len(rows):
            trials = points[rows, None] + widths[rows, None] * _AROUND
            heights = signs[rows, None] * function(trials.reshape(-1, 2)).reshape(len(rows), -1)
            least, most = np.fmin.reduce(heights, axis=1), np.fmax.reduce(heights, axis=1)
            points[rows] = trials[np.arange(len(rows)), (heights == least[:, None]).argmax(axis=1)]
            found[rows], widths = least < 0, widths / 2
            is_wide = (widths[rows] > SAG * self.box.widths).any(axis=1)
            rows = rows[(least >= 0) & (least < most - least) & is_wide]
        return index[:, found], points[found]

    def refined(self, seeds: Array, states: Array, locate: Locating) -> tuple[Array, Array]:
        """Polygons of `states`, which are a function of `seeds` that lie on a zero set."""

        def inserted(left: Array, right: Array, shares: Array) -> tuple[Array, Array]:
            widths, places = self.box.widths, left + shares * (right - left)
            # Within this reach the parts are shorter than the edge, so the cutting ends.
            reach = math.sqrt(2) * np.minimum(shares, 1 - shares)
            normals = reach * ((right - left) / widths)[:, ::-1] * [1, -1] * widths
            return locate(places - normals, places + normals)

        return self.metric.refined(seeds, states, inserted, self.finest)

    def located(self, function: Field, a: Array, b: Array) -> tuple[Array, Array]:
        """The zeros between a and b, and the `finest` step to their positive side.

        Both are NaN where the function keeps its sign, or has a pole. Regula falsi serves while it
        halves the value. Bisection takes over at a jump, or a region of zeros.
        """
        at_a, at_b = function(a), function(b)
        flip = (at_a > at_b)[:, None]
        low, high = np.where(flip, b, a), np.where(flip, a, b)
        below, above, rising = np.minimum(at_a, at_b), np.maximum(at_a, at_b), high - low
        rise = np.where((below <= 0) & (above > 0), above - below, np.nan)
        rows, is_strict = np.flatnonzero(np.isfinite(rise)), below < 0
        last, is_falling = rise[rows], is_strict[rows]
        while len(rows):
            shares = np.where(is_falling, below[rows] / (below - above)[rows], 0.5)
            trials = low[rows] + shares[:, None] * (high - low)[rows]
            values = function(trials)
            up, done = values > 0, is_strict[rows] & (np.abs(values) < SAME_POINT * rise[rows])
            high[rows[up | done]], above[rows[up]] = trials[up | done], values[up]
            low[rows[~up | done]], below[rows[~up]] = trials[~up | done], values[~up]
            going = (np.abs(high - low)[rows] > SAG * self.box.widths).any(axis=1)
            is_falling = (is_strict[rows] & (np.abs(values) < last / 2))[going]
            rows, last = rows[going], np.abs(values[going])
        shares = np.where(above - below < 2 * rise, below / (below - above), np.nan)
        lengths = np.abs(rising / self.finest).max(axis=1, keepdims=True)
        return low + shares[:, None] * (high - low), rising / (lengths + TINY)

    def drawn(self, curves: Array) -> list[Array]:
        """Each curve, with only its essential vertices."""
        return [curve[self.metric.essential(curve)] for curve in split(curves)]


def nodes_of(lines: list[Array]) -> Array:
    """A grid's states, indexed [first variable, second variable, variable]."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def split(curves: Array) -> list[Array]:
    gaps = [-1, *np.flatnonzero(np.isnan(curves[:, 0])).tolist(), len(curves)]
    return [curves[start + 1 : stop] for start, stop in pairwise(gaps) if stop - start > 2]


def joined(curves: list[Array]) -> Array:
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(part for curve in curves for part in (curve, gap))])


class Location(NamedTuple):
    #: From the line of the nearest edge, with a sign for the side. NaN if none is within reach.
    distance: Array
    #: Whether a point is on a curve, within the polygons' error; and also not past its end.
    is_near: Array
    is_on: Array


class Polygons:
    """Says where points lie relative to some curves, whose distances are measured in `units`."""

    def __init__(self, steps: Steps, curves: list[Array], units: Array) -> None:
        self._steps, self._units, self._states = steps, units, joined(curves)
        self._vertices = np.flatnonzero(np.isfinite(self._states[:, 0]))
        self._edges = steps.between(self._states[:-1], self._states[1:]) / units
        self._tree = steps.tree(self._states[self._vertices], units)
        self.longest_edge = float(np.nanmax(np.linalg.norm(self._edges, axis=1), initial=0.0))

    def locate(self, points: Array, within: float = np.inf) -> Location:
        signed, (is_near, is_on) = np.full(len(points), np.nan), np.zeros((2, len(points)), bool)
        rows = np.flatnonzero(np.isfinite(points[:, 0]))
        reach, nearest = self._tree.query(points[rows] / self._units, distance_upper_bound=within)
        rows, vertices = rows[np.isfinite(reach)], self._vertices[nearest[np.isfinite(reach)]]
        offsets = self._steps.between(self._states[vertices], points[rows]) / self._units
        before, after = -self._edges[vertices - 1], self._edges[vertices]
        (behind, back), (ahead, forth) = off_edge(offsets, before), off_edge(offsets, after)
        is_after = (ahead < behind) | np.isnan(behind)
        edges = np.where(is_after[:, None], after, -before)
        signed[rows] = cross(edges, offsets) / np.linalg.norm(edges, axis=1)
        is_near[rows] = np.fmin(behind, ahead) < ON_CURVE
        is_on[rows] = is_near[rows] & ~(np.isnan(behind + ahead) & (np.fmax(back, forth) == 0))
        return Location(signed, is_near, is_on)

"""Polygons that follow a curve to one tolerance: manifolds, critical curves and their images.

Each vertex is the exact image of a seed, and seeds are added where the polygon bends. An edge of
length h, at whose ends the polygon turns by the angle alpha, lies about h alpha / 8 from the curve.
So h and h alpha are bounded, as in the methods of Hobson and of Krauskopf and Osinga.

Several curves are one array of states, with a row of NaN between them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.connections.saddles import Saddle, Side
from continuation.connections.steps import Steps
from continuation.solver.tolerances import NOISE_MARGIN
from continuation.support import progress
from continuation.support.arrays import Array, some
from continuation.support.precision import TINY

#: How far a polygon may lie from its curve, in units: a quarter of what is promised.
SAG = 2.5e-7
#: A point this near to a polygon may lie on its curve.
ON_CURVE = NOISE_MARGIN * SAG
#: The longest edge, in units.
EDGE = 0.01
#: The most points of one polygon.
MOST_POINTS = 500_000
#: An edge is cut into at most so many at a time.
MOST_PARTS = 16

#: From the seeds at the ends of some edges, and a share along each, to the seeds and states there.
Inserting = Callable[[Array, Array, Array], tuple[Array, Array]]


class TooManyPoints(Exception):
    """The curves need more points than the limit."""


@dataclass(frozen=True, eq=False)
class Metric:
    """Distances are in `units` near the origin. Further out they are relative to the state."""

    steps: Steps
    origin: Array
    units: Array

    def at(self, states: Array) -> Array:
        return np.asarray(np.fmax(np.abs(self.steps.between(self.origin, states)), self.units))

    def refined(
        self,
        seeds: Array,
        states: Array,
        insert: Inserting,
        finest: Array,
        length: float = math.inf,
        sag: float = SAG,
        most: float = MOST_POINTS,
    ) -> tuple[Array, Array]:
        """The seeds and states with all that the first `length` of the polygon needs.

        `finest` is the least difference in each of the seeds' first columns. A state is NaN where
        there is no curve, and such ends are located. At a jump a row of NaN is added to both.
        """
        while True:
            edges, units = self.steps.between(states[:-1], states[1:]), self.at(states[:-1])
            widths = np.abs(np.diff(seeds[:, : len(finest)], axis=0) / finest).max(axis=1)
            needed = parts(edges, units, widths, sag)
            needed[np.isnan(states[:-1, 0]) != np.isnan(states[1:, 0])] = MOST_PARTS
            needed[1:][np.nancumsum(_norms(edges[:-1])) >= length] = 0.0
            if not some(np.minimum(needed, widths / 2) > 1):
                break
            if len(states) > most:
                raise TooManyPoints
            progress.tick()
            cut, shares = cuts(needed, widths)
            new_seeds, new_states = insert(seeds[cut], seeds[cut + 1], shares[:, None])
            seeds = np.insert(seeds, cut + 1, new_seeds, axis=0)
            states = np.insert(states, cut + 1, new_states, axis=0)
        # An edge that is longer than a smooth curve's, and cannot be cut, spans a jump.
        if len(gaps := np.flatnonzero((needed > 1) & (_norms(edges / units) > math.sqrt(sag)))):
            seeds, states = (np.insert(x, gaps + 1, np.nan, axis=0) for x in (seeds, states))
        return seeds, states

    def essential(self, states: Array) -> Array:
        """The indices of the vertices that bend a polygon. Every other one is tried, repeatedly."""
        kept, units = np.arange(len(states)), self.at(states)
        slack = np.zeros(len(states) - 1)  # how far each edge is from the vertices it has replaced
        fruitless, parity = 0, 0
        while fruitless < 2:
            tried = np.arange(1 + parity, len(kept) - 1, 2)
            ends = states[kept[[tried, tried + 1]]]
            offsets, chords = self.steps.between(states[kept[tried - 1]], ends) / units[kept[tried]]
            lost = off_edge(offsets, chords)[0] + np.maximum(slack[tried - 1], slack[tried])
            needless = (lost < SAG) & (_norms(chords) < EDGE)
            slack[tried[needless] - 1] = lost[needless]
            kept, slack = np.delete(kept, tried[needless]), np.delete(slack, tried[needless])
            fruitless, parity = 0 if some(needless) else fruitless + 1, 1 - parity
        return kept


def cuts(needed: Array, widths: Array) -> tuple[Array, Array]:
    """The edge of each new seed, and its share along that.

    A round costs more than its points do, so it adds twice as many as are needed.
    """
    counts = np.minimum(np.ceil(2 * needed), np.minimum(widths, MOST_PARTS))
    added = np.fmax(counts, 1).astype(int) - 1
    cut = np.repeat(np.arange(len(added)), added)
    return cut, (np.arange(len(cut)) - np.searchsorted(cut, cut) + 1) / (added[cut] + 1)


def parts(edges: Array, units: Array, widths: Array, sag: float, longest: float = EDGE) -> Array:
    """Into how many each edge has to be cut. Its seeds are `widths` apart."""
    turns, speeds = np.zeros(len(edges) + 1), np.zeros(len(edges) + 2)
    # Both edges at a vertex are measured in its units, or a straight line would seem to turn.
    before, after = edges[:-1] / units[1:], edges / units
    spans = _norms(after)
    before /= _norms(before)[:, None] + TINY
    turns[1:-1] = _norms(after[1:] / (spans[1:, None] + TINY) - before)
    # A short edge may span a sharp fold. Its neighbours' speeds say how long the curve is there.
    speeds[1:-1] = spans / widths
    arcs = widths * np.fmax(speeds[1:-1], np.fmax(speeds[:-2], speeds[2:]))
    return np.asarray(
        np.fmax(np.sqrt(arcs * np.fmax(turns[:-1], turns[1:]) / (8 * sag)), spans / longest)
    )


def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def off_edge(offsets: Array, edges: Array) -> tuple[Array, Array]:
    """Of points at `offsets` from the starts of edges: the distance, and the share along."""
    shares = np.clip(
        np.einsum("...i,...i->...", offsets, edges) / (_norms(edges) ** 2 + TINY), 0, 1
    )
    return _norms(offsets - shares[..., None] * edges), shares


def cross(a: Array, b: Array) -> Array:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])


@dataclass(frozen=True, eq=False)
class Arm:
    """The polygon of a one-dimensional manifold, on one side of a saddle's point."""

    side: Side
    number: int
    saddle: Saddle
    metric: Metric
    states: Array
    #: The seed of each state. It grows along the arm.
    places: Array
    #: From any place to its orbit: since it left the saddle, or until it is next to it.
    orbit: Callable[[float], Array]
    #: If it is shorter than was asked for: the code of the reason, as in `output/notes.py`.
    end: str = ""

    @cached_property
    def edges(self) -> Array:
        return self.saddle.steps.between(self.states[:-1], self.states[1:])

    @cached_property
    def lengths(self) -> Array:
        """From the saddle, in the units of the state."""
        return np.append(0.0, np.cumsum(_norms(self.edges)))

    @cached_property
    def tree(self) -> scipy.spatial.KDTree:
        """Of the middles of its edges."""
        return self.saddle.steps.tree(self.states[:-1] + self.edges / 2, self.metric.units)

    def edges_near(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """The index of a point, in units, and of an edge, for each middle that is within reach."""
        near = self.tree.query_ball_point(points, reach)
        rows = np.repeat(np.arange(len(points)), np.fromiter(map(len, near), int))
        return rows, np.fromiter(chain.from_iterable(near), int)

    def trimmed(self, length: float) -> Arm:
        """With only the essential vertices, and at most so long."""
        # The end is interpolated, so the short edge on which it lies is kept.
        beyond = np.searchsorted(self.lengths[:-1], length)
        kept = np.union1d(self.metric.essential(self.states), [max(beyond - 1, 0), beyond])
        arm = replace(self, states=self.states[kept], places=self.places[kept])
        if arm.lengths[-1] <= length:
            return arm
        last, share = divmod(float(np.interp(length, arm.lengths, np.arange(len(kept)))), 1)
        edge = int(last)
        states = np.vstack([arm.states[: edge + 1], arm.states[edge] + share * arm.edges[edge]])
        places = np.append(arm.places[: edge + 1], arm.place(edge, share))
        return replace(arm, states=states, places=places, end="")

    def place(self, edge: int, share: float) -> float:
        return float(self.places[edge] + share * (self.places[edge + 1] - self.places[edge]))

    def lengths_at(self, states: Array, edges: Array) -> Array:
        """Of states that lie on these edges."""
        offsets = self.saddle.steps.between(self.states[edges], states)
        shares = off_edge(offsets, self.edges[edges])[1]
        return np.asarray(self.lengths[edges] + shares * _norms(self.edges[edges]))

"""Linear subspaces in which runs lie: variables that stand still, or are multiples of others.

Extinction and synchrony are of these kinds. Floating-point arithmetic can hold a run in such a
subspace even if it repels, where on any other invariant set rounding is itself a disturbance.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from continuation.support.arrays import Array

#: Relative to their sizes, values this close are equal.
EQUAL = 1e-10


class Subspace(NamedTuple):
    """The directions v with v[i] = ratios[i] * v[leaders[i]], for each of some runs."""

    leaders: tuple[int, ...]
    #: Indexed [variable, run]. It is 0 for a variable that stands still.
    ratios: Array

    def within(self, vectors: Array) -> Array:
        """A projection onto it, of vectors that are indexed [..., variable, run]."""
        return np.asarray(self.ratios * vectors[..., self.leaders, :])

    def split(self, matrices: Array) -> Array:
        """What matrices [..., run, row, column] give within it, and the rest."""
        within = self.ratios.T[..., None] * matrices[..., self.leaders, :]
        return np.array([within, matrices - within])

    def scaled(self, sizes: Array) -> Subspace:
        """The same, for vectors in units of `sizes`."""
        return self._replace(ratios=self.within(sizes) / sizes)


def candidates(series: Array, sizes: Array) -> Iterator[tuple[Array, Subspace]]:
    """The proper subspaces that a series suggests, each with the places of its runs.

    Whether the map leaves them invariant is still to be checked. At a fixed point nothing moves,
    so there only zeros and equal magnitudes count.
    """
    first, dimension = series[0], len(sizes)
    still = np.ptp(series, axis=0) <= EQUAL * sizes
    at_rest = still.all(axis=0)
    still[:, at_rest] = (np.abs(first) <= EQUAL * sizes)[:, at_rest]
    # Multiples of one another change by the same factor.
    keys = np.where(at_rest, np.log(np.abs(first)), np.arctan(series[1 % len(series)] / first))
    keys[still] = np.nan
    order = np.argsort(keys, axis=0)
    is_tied = np.diff(np.take_along_axis(keys, order, axis=0), axis=0) <= EQUAL
    which = np.flatnonzero((is_tied.any(axis=0) | still.any(axis=0)) & ~still.all(axis=0))
    if not len(which):
        return
    order, runs = order[:, which], np.arange(len(which))
    groups = np.cumsum(np.vstack([np.zeros_like(runs), ~is_tied[:, which]]), axis=0)
    firsts, leaders = np.full((2, *order.shape), dimension)
    np.minimum.at(firsts, (groups, runs), order)
    leaders[order, runs] = firsts[groups, runs]
    patterns, places = np.unique(leaders, axis=1, return_inverse=True)
    for index, pattern in enumerate(patterns.T):
        chosen = which[places.ravel() == index]
        part = series[..., chosen]
        ratios = (part * part[:, pattern]).sum(axis=0) / (part[:, pattern] ** 2).sum(axis=0)
        yield chosen, Subspace(tuple(pattern.tolist()), np.where(still[:, chosen], 0.0, ratios))

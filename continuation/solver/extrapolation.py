"""Reaching a place at which the equations are singular, from where they were still accurate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from continuation.solver.follower import L, Node
from continuation.solver.tolerances import CONVERGED
from continuation.support.arrays import Array

# So many nodes are used, spaced by this factor, up to this distance.
_NODES, _SPACING, _FARTHEST = 6, 1.3, 0.5
# A node with a larger error would spoil the result.
_ACCURATE = CONVERGED / 30


def extrapolated(
    nodes: Sequence[Node[L]], distance: Callable[[Node[L]], float], nearest: float
) -> tuple[Array, float] | None:
    """The unknowns where a `distance`, in which the curve is smooth, is zero; and their error.

    Closer than `nearest`, nodes are no longer accurate.
    """
    known: dict[float, Node[L]] = {}
    for node in reversed(nodes):
        own = distance(node)
        if own > _FARTHEST:
            break
        is_accurate = node.error < max(_ACCURATE, 10 * node.noise)
        if is_accurate and own > _SPACING * max(known, default=nearest):
            known[own] = node
    if len(known) < 3:
        return None
    extent, distances = np.max([node.scale for node in nodes], axis=0), list(known)

    def starting_at(first: int) -> tuple[Array, float, float]:
        """The unknowns, and their errors from the degree of the polynomial and from the nodes."""
        used = distances[first : first + _NODES]
        weights, fewer = _weights(used), [*_weights(used[:-1]), 0.0]
        values = np.array([known[own].u for own in used])
        truncation = np.linalg.norm((weights - fewer) @ values / extent)
        magnified = np.abs(weights) @ [known[own].error for own in used]
        return weights @ values, float(truncation), float(magnified)

    # The weights magnify the errors of the nodes, which are smaller further from the singularity.
    u, truncation, magnified = starting_at(0)
    for first in range(1, len(distances) - _NODES + 1):
        further = starting_at(first)
        if further[1] > magnified:
            break
        u, truncation, magnified = further
    return u, truncation


def _weights(distances: Sequence[float]) -> Array:
    """What each value contributes at zero to the polynomial through all of them."""
    return np.array([math.prod(b / (b - a) for b in distances if b != a) for a in distances])

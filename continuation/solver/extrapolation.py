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
    known: dict[float, Array] = {}
    for node in reversed(nodes):
        own = distance(node)
        if len(known) == _NODES or own > _FARTHEST:
            break
        if own > _SPACING * max(known, default=nearest) and node.error < max(
            _ACCURATE, 10 * node.noise
        ):
            known[own] = node.u

    def at_zero(used: list[float]) -> Array:
        weights = [math.prod(b / (b - a) for b in used if b != a) for a in used]
        return sum((w * known[a] for w, a in zip(weights, used, strict=True)), 0 * nodes[-1].u)

    if len(known) < 3:
        return None
    u = at_zero(list(known))
    extent = np.max([node.scale for node in nodes], axis=0)
    return u, float(np.linalg.norm((u - at_zero(list(known)[:-1])) / extent))

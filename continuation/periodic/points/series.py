"""How far out the nonlinear terms of a map's Taylor series matter, along given directions."""

from __future__ import annotations

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.maps.scales import NEGLIGIBLE
from continuation.support.arrays import Array

# The state's sizes should be this share of the distance over which the map bends, along so many
# directions.
_STRAIGHT, _PROBES = 0.3, 8


def reach(local: Linearization, directions: Array, order: int = 5, enough: float = 0.0) -> float:
    """The multiple of the directions at which a term up to this order rivals the linear ones.

    It is 1 if the map is linear along them. At a GPD the fifth order may be the lowest. Orders
    above the third are dear and only shorten it, so they are left out if it is under `enough`.
    """
    for highest in (3, order) if enough else (order,):
        terms = np.abs(np.array(local.series(directions, highest)) / local.row_units[:, None])
        rate = (terms.max(axis=(1, 2)) ** (1 / np.arange(1, len(terms) + 1))).max()
        if rate * enough > 1:
            break
    return float(1 / rate if rate > NEGLIGIBLE else 1)


def room_to_grow(local: Linearization, order: int) -> float:
    """The factor by which a state that happens to be small has too small sizes; or 1."""
    count = len(local.x)
    shares = np.random.default_rng(0).uniform(-1, 1, (count, _PROBES))
    return max(_STRAIGHT * reach(local, local.sizes[:count, None] * shares, max(order, 3)), 1.0)

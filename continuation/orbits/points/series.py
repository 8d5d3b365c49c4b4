"""Taylor coefficients beyond the third, for any map."""

from __future__ import annotations

import inspect

from continuation.maps.base import Map
from continuation.maps.derivatives import Derivatives
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array


def higher_series(
    map: Map, local: Linearization, directions: Array, order: int
) -> tuple[Array, ...]:
    """`local.series` to at least this order, also where a plugin's own stops at the third."""
    if order <= 3:
        return local.series(directions)
    if all(
        "order" in inspect.signature(own.series).parameters for own in (local, local.derivatives)
    ):
        return local.series(directions, order)
    derivatives = Derivatives(map)
    series = derivatives.series(local.x, local.p, local.varied, directions, order)
    local.derivatives.exact &= derivatives.exact
    return series

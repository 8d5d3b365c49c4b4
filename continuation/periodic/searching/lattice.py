"""The values across a range at which a search looks."""

import numpy as np
from numpy.typing import ArrayLike

from continuation.periodic.searching.box import GENERIC_SHARE
from continuation.support.arrays import Array

#: Lines within a rectangle, in each direction.
LINES = 5
#: This share of the ranges from a curve is just clear of its line in a figure.
CLEARANCE = 0.004
# A range whose ends are in this ratio or more is divided in ratios.
_DECADES = 100


def spans_decades(low: float, high: float) -> bool:
    return low * high > 0 and max(high / low, low / high) >= _DECADES


def values_across(low: float, high: float, shares: ArrayLike, evenly: bool = False) -> Array:
    at, in_ratios = np.asanyarray(shares), spans_decades(low, high) and not evenly
    values: Array = low * (high / low) ** at if in_ratios else low + (high - low) * at
    return values


def shares_across(low: float, high: float, values: ArrayLike, evenly: bool = False) -> Array:
    """The inverse of `values_across`."""
    at = np.clip(values, low, high)
    if spans_decades(low, high) and not evenly:
        return np.asarray(np.log(at / low) / np.log(high / low))
    return np.asarray((at - low) / (high - low))


def is_logarithmic(low: float, high: float, values: ArrayLike) -> bool:
    """Whether a range spans decades, and these values lie more centrally in it by their ratios."""
    if not (low > 0 and spans_decades(low, high)):
        return False
    return bool(sum(np.median(shares_across(low, high, values, e)) for e in (True, False)) < 1)


def even_shares(count: int) -> list[float]:
    return [(index + GENERIC_SHARE) / count for index in range(count)]

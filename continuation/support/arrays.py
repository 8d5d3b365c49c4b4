"""Type names that the numerical modules share."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A float, or a number that carries derivatives along (see `expressions.taylor`).
Number: TypeAlias = Any
Parameters: TypeAlias = Mapping[str, Number]
#: The lower and upper end of each varied parameter.
Ranges: TypeAlias = Mapping[str, tuple[float, float]]


def read_only(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view


NOTHING = read_only(np.empty(0))


@lru_cache
def generic(length: int) -> Array:
    """A direction in general position, with entries from 1/2 to 1. It is the same each time."""
    return read_only(np.random.default_rng(0).uniform(0.5, 1, length))


# On the short arrays of most maps, numpy's reductions cost several times what these do.
# A mask has a byte for each entry.


def some(mask: Array) -> bool:
    return 1 in mask.tobytes()


def all_finite(values: Array) -> bool:
    return 0 not in np.isfinite(values).tobytes()


def largest(values: Array) -> float:
    """The largest modulus; 0 if there is none."""
    moduli = np.abs(values)
    return float(moduli.item(moduli.argmax())) if moduli.size else 0.0


def indices(mask: Array) -> list[int]:
    found: list[int] = mask.nonzero()[0].tolist()
    return found

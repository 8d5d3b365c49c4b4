"""Type names that the numerical modules share."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A float, or a number that carries derivatives along (see `expressions.taylor`).
Number: TypeAlias = Any
Parameters: TypeAlias = Mapping[str, Number]
#: The lower and upper end of each varied parameter.
Ranges: TypeAlias = Mapping[str, tuple[float, float]]


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view

"""What a plugin may use beyond the names in `continuation` itself."""

from continuation.arrays import Array, Number, Parameters
from continuation.errors import suggestion
from continuation.maps.base import OnMap, Successor
from continuation.maps.linearization import Linearization
from continuation.maps.taylor import expm, value_of, values_of

__all__ = [
    "Array",
    "Linearization",
    "Number",
    "OnMap",
    "Parameters",
    "Successor",
    "expm",
    "suggestion",
    "value_of",
    "values_of",
]

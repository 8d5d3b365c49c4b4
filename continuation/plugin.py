"""What a plugin may use beyond the names in `continuation` itself."""

from continuation.arrays import Array, Number, Parameters
from continuation.curves.newton import find_fixed_point
from continuation.curves.request import number, whole
from continuation.errors import suggestion
from continuation.maps.base import OnMap, Successor
from continuation.maps.derivatives import Derivatives
from continuation.maps.formula import Formula
from continuation.maps.linearization import Linearization
from continuation.maps.taylor import expm, value_of, values_of

__all__ = [
    "Array",
    "Derivatives",
    "Formula",
    "Linearization",
    "Number",
    "OnMap",
    "Parameters",
    "Successor",
    "expm",
    "find_fixed_point",
    "number",
    "suggestion",
    "value_of",
    "values_of",
    "whole",
]

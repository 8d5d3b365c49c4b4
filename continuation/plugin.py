"""What a plugin may use beyond the names in `continuation` itself."""

from continuation.arrays import Array, Number, Parameters
from continuation.curves.newton import find_fixed_point
from continuation.curves.request import number, whole
from continuation.errors import suggestion
from continuation.extensions import PlotKind, TableKind, Work
from continuation.maps.base import OnMap, Successor
from continuation.maps.derivatives import Derivatives
from continuation.maps.formula import Formula
from continuation.maps.linearization import Linearization
from continuation.maps.taylor import expm, value_of, values_of
from continuation.result import Table
from continuation.simulation.simulator import History, Simulator, Stretch

__all__ = [
    "Array",
    "Derivatives",
    "Formula",
    "History",
    "Linearization",
    "Number",
    "OnMap",
    "Parameters",
    "PlotKind",
    "Simulator",
    "Stretch",
    "Successor",
    "Table",
    "TableKind",
    "Work",
    "expm",
    "find_fixed_point",
    "number",
    "suggestion",
    "value_of",
    "values_of",
    "whole",
]

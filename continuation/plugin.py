"""What a plugin may use beyond the names in `continuation` itself."""

from continuation.expressions.composition import JetProgram
from continuation.expressions.derivatives import tangents
from continuation.expressions.formula import Formula
from continuation.expressions.graph import (
    Graph,
    Node,
    copied,
    reached,
    rewritten,
)
from continuation.expressions.linear_flow import LinearFlow, expm
from continuation.expressions.loop import Loop
from continuation.expressions.program import Program
from continuation.expressions.taylor import value_of, values_of
from continuation.extensions import PlotKind, TableKind, Work
from continuation.flows.field import Solution, VectorField
from continuation.flows.integrator import Outcome
from continuation.flows.rates import Rates
from continuation.maps.base import OnMap, Successor
from continuation.maps.cycle import least_periods
from continuation.maps.derivatives import Derivatives
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.leading import LeadingLinearization, bordered_kernels
from continuation.maps.linearization import Linearization, Refit
from continuation.maps.lyapunov import benettin_step
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch
from continuation.maps.transitions import CompiledSimulator, Transition
from continuation.result import Table
from continuation.solver.newton import NoConvergence, newton, newton_each
from continuation.solver.roots import bracketed_root
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.checks import number, whole
from continuation.support.errors import suggestion
from continuation.support.linear import null_vectors, solve
from continuation.support.precision import EPSILON, HALF_DIGITS, HUGE, ROUNDING, RUNAWAY, TINY
from continuation.support.progress import counted

__all__ = [
    "EPSILON",
    "EXPONENTS",
    "HALF_DIGITS",
    "HUGE",
    "ROUNDING",
    "RUNAWAY",
    "TINY",
    "Array",
    "CompiledSimulator",
    "Derivatives",
    "Formula",
    "Graph",
    "History",
    "JetProgram",
    "LeadingLinearization",
    "LinearFlow",
    "Linearization",
    "Loop",
    "NoConvergence",
    "Node",
    "Number",
    "OnMap",
    "Outcome",
    "Parameters",
    "PlotKind",
    "Program",
    "Rates",
    "Refit",
    "Simulator",
    "Solution",
    "Stretch",
    "Successor",
    "Table",
    "TableKind",
    "Transition",
    "VectorField",
    "Work",
    "benettin_step",
    "bordered_kernels",
    "bracketed_root",
    "copied",
    "counted",
    "expm",
    "find_fixed_point",
    "least_periods",
    "newton",
    "newton_each",
    "null_vectors",
    "number",
    "reached",
    "rewritten",
    "solve",
    "suggestion",
    "tangents",
    "value_of",
    "values_of",
    "whole",
]

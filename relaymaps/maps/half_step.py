"""The half-period map M_nu of Illing, Ryan and Amann, in closed form.

All of it that is not linear gives the next y_Z and T_1 from y_Z and the time to the switch,
delta = 1 - sum(T). With the flow's c = exp(-mu delta) cos(omega delta) and s = exp(-mu delta)
sin(omega delta) / omega, the wait z from the switch to the next crossing solves

    tan(omega z) / omega = (y_Z + 1) s / (2 - (y_Z + 1) c),   and   T_1 = delta + z.

No one formula for this is accurate both for a filter that rings and next to Q = 1/2. So one is
chosen at each point, and code for its derivatives is generated when they are first needed.
"""

from __future__ import annotations

import math
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from continuation.plugin import Array, Graph, Node, Number, Parameters, Program, value_of
from relaymaps.plants.bandpass import NEARLY_CRITICAL, PARAMETERS, alternating, at, damped

_ON_NODES = SimpleNamespace(
    **{name: partial(Node.apply, operation=name) for name in ("exp", "expm1", "cos", "sin")}
)


def head_of(x: Array) -> tuple[Number, Number]:
    """y_Z and the time to the switch. Python's floats compute several times faster than numpy's."""
    return x.item(0), 1 - np.add.reduce(x[1:], keepdims=True).item()


def program_at(side: int, y: Number, delta: Number, p: Parameters) -> Program:
    """The next y_Z and T_1, as functions of y_Z and delta that are accurate near this point."""
    plant = at({name: value_of(p[name]) for name in PARAMETERS})
    square, offset, (c, s) = plant.omega_squared, value_of(y) + 1, plant.damped(value_of(delta))
    along, across = side * (2 - c * offset), plant.omega * s * offset
    if side < 0 and square <= 0:
        raise ArithmeticError("this orbit needs Q above 1/2")
    if square <= 0 and along <= abs(across):
        raise ArithmeticError("the output never crosses zero")
    sign = 1 if square > 0 else -1
    flow = sign * (abs(square) * value_of(delta) ** 2 > NEARLY_CRITICAL)
    is_brief = along > 0 and across * across < NEARLY_CRITICAL * along * along
    return _program(side, flow, 0 if is_brief else sign)


@cache
def _program(side: int, flow: int, wait: int) -> Program:
    """`flow` and `wait` are the signs of (omega delta)^2 and (omega z)^2, or 0 if that is small."""
    graph = Graph()
    (y, delta), Omega, Q = graph.state(2), graph.parameter(0), graph.parameter(1)
    mu = Omega / (2 * Q)
    square = (Omega - mu) * (Omega + mu)
    omega = (square * (flow or wait)).apply("sqrt")
    c, s = damped(flow, _ON_NODES, Omega, mu, omega, square, delta)
    along, across = 2 - c * (y + 1), s * (y + 1)
    if wait > 0:  # with the cut at -pi/2, z is smooth across both corners
        z = (math.pi / 2 - (side * along).apply("arctan2", side * omega * across)) / omega
    elif wait < 0:
        z = (omega * across / along).apply("arctanh") / omega
    else:  # the series of the arctangent
        z = across / along * alternating(square * across * across / (along * along), int, 1)
    size = (along * along + square * across * across).apply("sqrt")
    return Program(graph, 2, PARAMETERS, [side * (-mu * z).apply("exp") * size - 1, delta + z])


def half_steps(side: int, states: Array, p: Parameters) -> tuple[Array, Array, Array] | None:
    """M_nu at many states at once, as `Map.many` asks for it, if the filter rings."""
    if not (p["Q"] > 0.5 and p["Omega"] > 0):
        return None
    size, y, delta = len(states), states[0], 1 - states[1:].sum(axis=0)
    heads, slopes = _program(side, 1, 1).jacobians(np.array([y, delta]), [p["Omega"], p["Q"]])
    matrices = np.zeros((len(y), size + 1, size))
    matrices[:, :2, :1], matrices[:, :2, 1:] = slopes[..., :1], -slopes[..., 1:]
    matrices[:, range(2, size), range(1, size - 1)] = 1.0
    turns = at(p).omega * delta / math.pi
    inside = (turns >= 0) & (turns <= 1) & ((y + 1) * side >= 0)
    return np.concatenate([heads, states[1:-1]])[:size], matrices[:, :size], inside


def half_step(side: int, y: Number, delta: Number, p: Parameters) -> list[Number]:
    return program_at(side, y, delta, p)((y, delta), [p["Omega"], p["Q"]])

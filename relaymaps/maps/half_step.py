"""The half-period map M_nu of Illing, Ryan and Amann, in closed form.

All of it that is not linear gives the next y_Z and T_1 from y_Z and the time to the switch,
delta = 1 - sum(T). With the flow's c = exp(-mu delta) cos(omega delta) and s = exp(-mu delta)
sin(omega delta) / omega, the wait z from the switch to the next crossing solves

    tan(omega z) / omega = (y_Z + 1) s / (2 - (y_Z + 1) c),   and   T_1 = delta + z.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from continuation.plugin import Array, Derivatives, Number, Parameters, value_of
from relaymaps.plants.bandpass import NEARLY_CRITICAL, TERMS, BandPass, stumpff

_Pair = tuple[float, float]


def head_of(x: Array) -> tuple[Number, Number]:
    """y_Z and the time to the switch. Python's floats compute several times faster than numpy's."""
    return x.item(0), 1 - np.add.reduce(x[1:], keepdims=True).item()


class HalfStep(Derivatives):
    """The function, on any numbers."""

    def __init__(self, side: int) -> None:
        super().__init__(self.values)
        self.side = side

    def values(self, head: Sequence[Number] | Array, p: Parameters) -> list[Number]:
        y, delta = head
        plant = BandPass(p["Omega"], p["Q"])
        *_, z, landing = self.parts(plant, y + 1, delta)
        return [landing - 1, delta + z]

    def parts(self, plant: BandPass, offset: Number, delta: Number) -> tuple[Number, ...]:
        """The flow's c and s; the state after the switch and its size squared; z; the landing."""
        cosine, sine = plant.damped(delta)
        along, across = 2 - cosine * offset, sine * offset
        library: Any = math if type(along) is float else np
        z = self._wait(plant, along, across, library)
        square = along * along + plant.omega_squared * across * across
        if value_of(square) <= 0:
            raise ArithmeticError("the output never crosses zero")
        landing = library.exp(-plant.mu * z) * square**0.5 * self.side
        return cosine, sine, along, across, square, z, landing

    def _wait(self, plant: BandPass, along: Number, across: Number, library: Any) -> Number:
        """The z with tan(omega z) / omega = across / along, smooth across both corners."""
        square, base = value_of(plant.omega_squared), self.side * value_of(along)
        if self.side < 0 and square <= 0:
            raise ArithmeticError("this orbit needs Q above 1/2")
        if base > 0 and abs(square) * value_of(across) ** 2 < NEARLY_CRITICAL * base * base:
            ratio = across / along
            w = plant.omega_squared * ratio * ratio
            return ratio * sum((-w) ** j / (2 * j + 1) for j in range(TERMS))
        if square <= 0:
            if base <= abs(value_of(plant.omega) * value_of(across)):
                raise ArithmeticError("the output never crosses zero")
            return library.atanh(plant.omega * across / along) / plant.omega
        angle = library.atan2(across * plant.omega * self.side, along * self.side)
        return (angle + 2 * math.pi if value_of(angle) < -math.pi / 2 else angle) / plant.omega


def half_steps(side: int, states: Array, p: Parameters) -> tuple[Array, Array, Array] | None:
    """M_nu at many states at once, as `Map.many` asks for it, if the filter rings."""
    if not (p["Q"] > 0.5 and p["Omega"] > 0):
        return None
    mu = p["Omega"] / (2 * p["Q"])
    omega = math.sqrt((p["Omega"] - mu) * (p["Omega"] + mu))
    offset, delta = states[0] + 1, 1 - states[1:].sum(axis=0)
    # The state just after the switch, as a complex number that the flow turns and shrinks.
    rate = complex(-mu, -omega)
    flow = np.exp(rate * delta)
    after = side * (2 - offset * flow)
    angle = np.angle(after)
    wait = np.where(angle < -math.pi / 2, angle + 2 * math.pi, angle) / omega
    landing = side * np.abs(after) * np.exp(-mu * wait)
    size = len(states)
    images = np.concatenate([[landing - 1, delta + wait], states[1:-1]])[:size]

    # The derivatives of log(after) by y_Z and by delta, which falls with every interval.
    by_y = -side * flow / after
    matrices = np.zeros((len(delta), size + 1, size))
    for columns, change, shift in (
        (slice(1), by_y, 0),
        (slice(1, None), -by_y * offset * rate, -1),
    ):
        longer = change.imag / omega
        matrices[:, 0, columns] = (landing * (change.real - mu * longer))[:, None]
        matrices[:, 1, columns] = (shift + longer)[:, None]
    matrices[:, range(2, size), range(1, size - 1)] = 1.0
    inside = (delta >= 0) & (omega * delta <= math.pi) & (offset * side >= 0)
    return images, matrices[:, :size], inside


class Expansion:
    """The half step at one point, with the derivatives that every node needs in closed form.

    Take numbers a + j b with j^2 = -omega^2. The state after the switch is then
    2 - (y + 1) exp(r delta) with r = -mu - j, and its logarithm is log|state| + j z. That has
    short derivatives, none of which divides by omega.
    """

    def __init__(
        self, step: HalfStep, y: float, delta: float, p: Parameters, varied: Sequence[str]
    ) -> None:
        Omega, Q = p["Omega"], p["Q"]
        self.plant = plant = BandPass(Omega, Q)
        self._parts = tuple(map(float, step.parts(plant, y + 1, delta)))
        c, s, along, across, square, z, landing = self._parts
        if not math.isfinite(landing + z):
            raise ArithmeticError("the output never crosses zero")
        mu, w = plant.mu, plant.omega_squared
        self._point, self.values = (y + 1, delta, mu, w), [landing - 1, delta + z]
        # By omega^2: the damped sine, and z. Both quotients are 0/0 at Q = 1/2.
        a, b = w * delta * delta, w * z * z
        self._sine_by_w = (
            (delta * c - s) / (2 * w)
            if abs(a) > NEARLY_CRITICAL
            else math.exp(-mu * delta) * delta**3 * (stumpff(3, a) - stumpff(2, a)) / 2
        )
        self._wait_by_w = (
            (across * along / square - z) / (2 * w)
            if abs(b) > NEARLY_CRITICAL
            else -2 * z**3 * stumpff(3, 4 * b)
        )
        moves = {"Omega": (mu / Omega, 2 * w / Omega), "Q": (-mu / Q, 2 * mu * mu / Q)}
        #: How each variable moves y, delta, mu and omega^2.
        self._moves = [(1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0)]
        self._moves += [(0.0, 0.0, *moves[name]) for name in varied]

    def slopes(self) -> list[tuple[float, ...]]:
        """The values' derivatives by y, delta and each varied parameter."""
        return [self._response(*move)[:2] for move in self._moves]

    def _response(self, dy: float, ddelta: float, dmu: float, dw: float) -> tuple[float, ...]:
        """The changes of the two values; and of c, s, along, across and log|state|."""
        c, s, along, across, square, z, landing = self._parts
        offset, delta, mu, w = self._point
        dc = -(mu * c + w * s) * ddelta - delta * (c * dmu + s * dw / 2)
        ds = (c - mu * s) * ddelta - delta * s * dmu + self._sine_by_w * dw
        dalong, dacross = -dc * offset - c * dy, ds * offset + s * dy
        dz = (along * dacross - across * dalong) / square + self._wait_by_w * dw
        stretch = (along * dalong + across * (w * dacross + across * dw / 2)) / square
        dlanding = landing * (stretch - z * dmu - mu * dz)
        return dlanding, ddelta + dz, dc, ds, dalong, dacross, stretch

    def bends(self) -> Array:
        """Second derivatives, indexed [value, variable, y or delta]."""
        return np.array([self._bend(*move) for move in self._moves]).transpose(2, 0, 1)

    def _bend(self, dy: float, ddelta: float, dmu: float, dw: float) -> tuple[_Pair, _Pair]:
        """The changes of the values' slopes by y, and by delta."""
        c, s, along, across, square, _, landing = self._parts
        offset, _, mu, w = self._point
        dlanding, _, dc, ds, dalong, dacross, stretch = self._response(dy, ddelta, dmu, dw)

        def of_values(a: float, b: float, da: float, db: float) -> _Pair:
            return dlanding * (a - mu * b) + landing * (da - dmu * b - mu * db), db

        # The logarithm's slope is a + j b by y, and (y + 1) r times that by delta.
        a, b = (w * s * across - c * along) / square, (c * across + s * along) / square
        da = dw * s * across + w * (ds * across + s * dacross) - dc * along - c * dalong
        db = dc * across + c * dacross + ds * along + s * dalong
        da, db = da / square - 2 * a * stretch, db / square - 2 * b * stretch
        ra, rb = w * b - mu * a, -a - mu * b
        dra, drb = dw * b + w * db - dmu * a - mu * da, -da - dmu * b - mu * db
        by_delta = offset * ra, offset * rb, dy * ra + offset * dra, dy * rb + offset * drb
        return of_values(a, b, da, db), of_values(*by_delta)

    def forms(self) -> tuple[Array, Array]:
        """Both values' Taylor coefficients of y^2, y delta, delta^2, and of y^3, ..., delta^3."""
        c, s, along, across, square, _, landing = self._parts
        offset, _, mu, w = self._point

        def times(a: _Pair, b: _Pair, factor: float = 1.0) -> _Pair:
            return factor * (a[0] * b[0] - w * a[1] * b[1]), factor * (a[0] * b[1] + a[1] * b[0])

        by_y = times((c, -s), (along, -across), -1 / square)
        by_delta = times(by_y, (-mu, -1.0), offset)
        once, twice = ((-mu - k * by_delta[0], -1 - k * by_delta[1]) for k in (1, 2))
        yy, yd, dd = times(by_y, by_y, -1 / 2), times(by_y, once), times(by_delta, once, 1 / 2)
        terms = [by_y, by_delta, yy, yd, dd, times(yy, by_y, -2 / 3), times(yy, once, 2)]
        terms += [times(yd, twice, 1 / 2), times(dd, twice, 1 / 3)]
        waits = [z for _, z in terms]
        # The landing is the exponential of this series.
        a, b, aa, ab, bb, aaa, aab, abb, bbb = (size - mu * z for size, z in terms)
        second = [aa + a * a / 2, ab + a * b, bb + b * b / 2]
        third = [
            aaa + a * (aa + a * a / 6),
            aab + a * ab + b * second[0],
            abb + b * ab + a * second[2],
            bbb + b * (bb + b * b / 6),
        ]
        scale = [[landing], [1.0]]
        return np.array([second, waits[2:5]]) * scale, np.array([third, waits[5:]]) * scale

"""Any linear plant x' = A x + B u whose output is the first state variable."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import matrix_balance

from continuation import ComputationError
from continuation.plugin import Array, Number, expm, value_of, values_of
from relaymaps.plants.base import Plant, State

# Searches cut time into pieces on which a polynomial of this degree matches the output to
# rounding: no mode that is still alive turns or decays by more than _PIECE radians in one.
_DEGREE, _PIECE = 8, 0.5
_FIT = np.linalg.inv(np.vander(np.linspace(-1, 1, _DEGREE + 1), increasing=True))
_ROUNDING = 1e-13
_MOST_PIECES = 200_000


class LinearPlant(Plant):
    def __init__(
        self, A: Array, B: Array, delay: Number, threshold: Number, hysteresis: Number
    ) -> None:
        self.order = len(B)
        self.delay, self.threshold, self.hysteresis = delay, threshold, hysteresis
        # With the input as one more state, the flow is one exponential, singular A or not.
        matrix = np.concatenate([np.column_stack([A, B]), np.zeros((1, self.order + 1))])
        plain = values_of(matrix)
        if not np.isfinite(plain).all():
            raise ArithmeticError("a coefficient of the plant is not finite")
        self._matrix = plain if all(isinstance(m, float) for m in matrix.flat) else matrix
        self.poles = np.linalg.eigvals(plain[:-1, :-1])
        moduli = np.abs(self.poles)
        rates = moduli[moduli > 1e-12 * moduli.max()].tolist() or [1 / value_of(delay)]
        self.fastest, self.slowest = max(rates), min(rates)
        self.growth = float(self.poles.real.max(initial=0.0))
        # A companion matrix, or a gain, can span many orders of magnitude, which the exponential
        # cannot bear. So the states and the input get units in which all entries are alike.
        units = matrix_balance(plain[:-1, :-1], permute=False, separate=True)[1][0]
        gain = float(np.abs(plain[:-1, -1] / units).max()) or 1.0
        self._units = np.append(units, 2.0 ** round(math.log2(self.fastest / gain)))
        self._balanced = self._matrix * (self._units / self._units[:, None])
        self._steps: dict[int, tuple[Array, float]] = {}

    def flow(self, state: State, drive: float, duration: Number) -> State:
        time = value_of(duration)
        start = np.array([*state, drive]) / self._units
        end = expm(self._balanced * time) @ start
        if duration is not time:  # the series in the time's deviation ends with its cube
            moved, deviation = end, duration - time
            for order in (3, 2, 1):
                moved = end + (self._balanced @ moved) * (deviation / order)
            end = moved
        return (end * self._units)[:-1].tolist()  # type: ignore[no-any-return]

    def transition(self, duration: float) -> Array:
        matrix = expm(self._balanced * duration) * (self._units[:, None] / self._units)
        return np.asarray(matrix[:-1, :-1])

    def velocity(self, state: State, drive: float) -> State:
        return (self._matrix[:-1] @ np.array([*state, drive])).tolist()  # type: ignore[no-any-return]

    def next_crossing(
        self, state: State, drive: float, rising: int, horizon: float
    ) -> float | None:
        row = np.eye(1, self.order + 1)[0] * self._units[0]
        level = self.level(rising)
        changes = self._sign_changes(row, level, -rising, state, drive, min(horizon, self._forever))
        time = next(changes, None)
        if not time:
            return time
        end = self.flow(state, drive, time)
        slope = self.velocity(end, drive)[0]
        polish = (end[0] - level) / slope if slope else 0.0
        return min(time - polish, horizon) if abs(polish) < 1e-6 * time else time

    def turning_points(self, state: State, drive: float, duration: float) -> list[float]:
        row = self._balanced[0] * self._units[0]
        return [t for t in self._sign_changes(row, 0.0, 0, state, drive, duration) if t > 0]

    def require_oscillation(self) -> None:
        """Raise ComputationError if no input of size one can take the output to both levels."""
        if (self.poles.real >= -1e-9 * self.fastest).any():
            return
        # The farthest it can get is the total variation of the step response.
        rest, settled = [0.0] * self.order, self._forever
        times = [0.0, *self.turning_points(rest, 1.0, settled), settled]
        reach = float(np.abs(np.diff([self.flow(rest, 1.0, t)[0] for t in times])).sum())
        needed = abs(self.threshold) + self.hysteresis
        if reach <= needed * (1 + 1e-12) and -self.poles.real.max() * settled > 30:
            raise ComputationError(
                f"The loop cannot oscillate: the output never gets beyond {reach:.6g}, but the "
                f"relay needs |threshold| + hysteresis = {needed:.6g}. "
                "Lower those, or raise the gain."
            )

    @cached_property
    def _forever(self) -> float:
        """A time after which the output has settled, or only repeats itself or runs away."""
        rates = np.abs(self.poles.real)
        if (np.abs(self.poles) < 1e-12 * self.fastest).any() or not self.poles.any():
            return 1e9 / self.slowest
        return float(min(60 / max(rates.min(), 1e-300), 1e4 / self.slowest))

    def _sign_changes(
        self, row: Array, level: float, sign: int, state: State, drive: float, horizon: float
    ) -> Iterator[float]:
        """When row . state - level changes sign, however close together; `sign` is its first.

        Between two extrema of a piece's polynomial there is at most one, so none is skipped.
        """
        z, now, doublings = np.array([*state, drive]) / self._units, 0.0, 0
        shortest = _PIECE * min(1 / self.fastest, 2 * self.delay)
        reach = float(np.abs(row).sum())
        for _ in range(_MOST_PIECES):
            if not now < horizon:
                return
            step = shortest * 2**doublings
            propagators, coarser_from = self._step(doublings, step)
            states = propagators @ z
            largest = float(np.abs(states[-1]).max())
            if not largest < 1e150:
                return
            values = states @ row - level
            coefficients = (_FIT @ values).tolist()
            noise = _ROUNDING * (reach * float(np.abs(z[:-1]).max()) + abs(level))
            if not sign and abs(values[0]) > noise:
                sign = 1 if values[0] > 0 else -1
            if sign * coefficients[0] <= sum(map(abs, coefficients[1:])):
                for a, b in pairwise(_monotonic_parts(coefficients)):
                    value = _horner(coefficients, b)
                    if abs(value) > noise and value * sign <= 0:
                        time = now + step * (_root(coefficients, a, b) + 1) / 2
                        if sign and time < horizon:
                            yield time
                        sign = 1 if value > 0 else -1
            z, now = states[-1], now + step
            doublings += now >= coarser_from
        raise ArithmeticError("the plant rings too many times between two events")

    def _step(self, doublings: int, step: float) -> tuple[Array, float]:
        """The propagators to a piece's nodes, and from when pieces may be twice as long."""
        if doublings not in self._steps:
            one = expm(self._balanced * (step / _DEGREE))
            powers = [np.eye(len(one))]
            for _ in range(_DEGREE):
                powers.append(one @ powers[-1])
            # A mode may be resolved less well by as much as it has decayed. The error grows with
            # the ninth power of the step; twelve leaves room for the powers of t of repeated poles.
            waits = [
                12 * math.log(excess) / -pole.real if pole.real < 0 else math.inf
                for pole in self.poles.tolist()
                if (excess := 2 * step * abs(pole) / _PIECE) > 1
            ]
            self._steps[doublings] = np.array(powers), max([4 * step, *waits])
        return self._steps[doublings]


def _horner(coefficients: list[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def _monotonic_parts(coefficients: list[float]) -> list[float]:
    slope = [k * c for k, c in enumerate(coefficients)][1:]
    rest = sum(map(abs, slope[1:]))
    if abs(slope[0]) >= rest:
        return [-1.0, 1.0]
    roots = polynomial.polyroots(polynomial.polytrim(slope, 1e-14 * rest))
    return [
        -1.0,
        *sorted(x for x in roots.real[np.abs(roots.imag) < 1e-6].tolist() if -1 < x < 1),
        1.0,
    ]


def _root(coefficients: list[float], a: float, b: float) -> float:
    if _horner(coefficients, a) * _horner(coefficients, b) >= 0:
        return a
    from scipy.optimize import brentq

    return float(brentq(lambda x: _horner(coefficients, x), a, b, xtol=1e-15, disp=False))

"""The band-pass filter in closed form: (Q / Omega) x' = u - x - y, y' = Q Omega x."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Array, Number, Parameters, value_of
from relaymaps.events.system import State
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay

PARAMETERS = ("Omega", "Q")
LOOKALIKES = MappingProxyType(
    {
        "omega": "Did you mean Omega, the centre frequency times the delay? Lower-case omega is "
        "the ringing frequency, Omega * sqrt(1 - 1/(4 Q^2)), which is not a parameter."
    }
)
#: Below this (omega t)^2, dividing by omega costs digits, and so many terms of a series are exact.
NEARLY_CRITICAL, _TERMS = 1e-3, 5


def alternating(w: Number, divisor: Callable[[int], int], first: int) -> Number:
    """The sum of (-w)^j / divisor(first + 2 j), for a small w."""
    total = 0.0
    for j in reversed(range(_TERMS)):
        total = 1 / divisor(first + 2 * j) - w * total
    return total


def check(p: Parameters) -> None:
    for name in PARAMETERS:
        if not p[name] > 0:
            raise InputError(f"{name} must be positive, not {p[name]:g}.")


@cache
def relay(sigma: int) -> Relay:
    """Time is in delays, and the relay switches at zero."""
    return Relay((-sigma, sigma))


def damped(
    phase: float, library: Any, Omega: Number, mu: Number, omega: Number, square: Number, t: Number
) -> tuple[Number, Number]:
    """exp(-mu t) cos(omega t) and exp(-mu t) sin(omega t) / omega, without overflow.

    `square` is omega^2, and `omega` the root of its modulus. `phase` is the plain value of
    (omega t)^2, which only chooses the formula.
    """
    if phase > NEARLY_CRITICAL:
        decay, angle = library.exp(-mu * t), omega * t
        return decay * library.cos(angle), decay * library.sin(angle) / omega
    if phase < -NEARLY_CRITICAL:
        slow = library.exp(-Omega * Omega / (mu + omega) * t)
        split = slow * library.expm1(-2 * omega * t) / 2
        return slow + split, -split / omega
    decay, w = library.exp(-mu * t), square * t * t
    return decay * alternating(w, math.factorial, 0), decay * alternating(w, math.factorial, 1) * t


class BandPass(Plant):
    """All is written in omega^2, which passes smoothly through zero at Q = 1/2."""

    order = 2

    def __init__(self, Omega: Number, Q: Number) -> None:
        self.mu = Omega / (2 * Q)
        self.omega_squared = (Omega - self.mu) * (Omega + self.mu)
        self._gain = Q * Omega
        self._square = square = value_of(self.omega_squared)
        #: |omega|. At Q = 1/2 it has no derivative, and is not used.
        self.omega = abs(self.omega_squared) ** 0.5 if square else 0.0
        self._plain = isinstance(self.mu, float)
        self._rates = Omega, self.mu, self.omega, self.omega_squared
        self.fastest = value_of(Omega) if square >= 0 else value_of(self.mu) + value_of(self.omega)
        self.slowest = value_of(Omega) ** 2 / self.fastest
        self.decay = value_of(self.mu) if square >= 0 else self.slowest

    def damped(self, t: Number) -> tuple[Number, Number]:
        if self._plain and type(t) is float:
            return damped(self._square * t * t, math, *self._rates, t)
        return damped(self._square * value_of(t) ** 2, np, *self._rates, t)

    def flow(self, state: State, drive: Number, duration: Number) -> State:
        x, offset = state[0], state[1] - drive
        c, s = self.damped(duration)
        damping = self.mu * s
        return (
            c * x - damping * (x + 2 * offset),
            (c + damping) * offset + self._gain * s * x + drive,
        )

    def velocity(self, state: State, drive: Number) -> State:
        return 2 * self.mu * (drive - state[0] - state[1]), self._gain * state[0]

    def transition(self, duration: float) -> Array:
        c, s = self.damped(duration)
        return np.array([[c - self.mu * s, -2 * self.mu * s], [self._gain * s, c + self.mu * s]])

    def companion(self, state: State, drive: float) -> Number:
        return state[1]

    def next_crossing(
        self, state: State, drive: float, level: float, rising: int, horizon: float
    ) -> float | None:
        assert level == 0, "the closed form is for a relay that switches at zero"
        x = state[0]
        # Rounding may have left x a hair past zero; the relay knows which side it is on.
        time = self._first_zero(
            max(-rising * x, 0.0), rising * self.mu * (x + 2 * (state[1] - drive))
        )
        return time if time < horizon else None

    def turning_points(self, state: State, drive: float, duration: float) -> list[float]:
        slope, turn = self.velocity(state, drive)
        sign = 1.0 if slope >= 0 else -1.0
        time = self._first_zero(sign * slope, -sign * self.mu * (slope + 2 * turn))
        if not time < duration:
            return []
        half_turn = math.pi / self.omega if self._square > 0 else duration
        # The extrema shrink from each to the next, so the first few say all there is to know.
        times = (time + k * half_turn for k in range(3))
        return [t for t in times if 0 < t < duration]

    def _first_zero(self, cosine: float, sine: float) -> float:
        """Of cosine * cos(omega t) + sine * sin(omega t) / omega, for cosine >= 0."""
        if self._square > 0:
            omega = float(self.omega)
            return math.atan2(abs(omega * cosine), -sine) / omega if cosine or sine else math.inf
        if self.omega * cosine >= -sine:
            return math.inf
        if self._square == 0:
            return -cosine / sine
        return float(math.atanh(-self.omega * cosine / sine) / self.omega)


_plain = lru_cache(maxsize=1)(BandPass)


def at(p: Parameters) -> BandPass:
    """The filter at these parameters. The last one with plain numbers is kept."""
    Omega, Q = p["Omega"], p["Q"]
    return (_plain if type(Omega) is type(Q) is float else BandPass)(Omega, Q)

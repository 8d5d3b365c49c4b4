"""Any linear plant x' = A x + B u with output C x, whose flow is a matrix exponential:

    (x, u)(t) = exp(M t) (x, u)(0),   M = [[A, B], [0, 0]].

In a `State` the output takes the place of the first variable. The flow is still computed in the
variables that were given, since a matrix written in the others can be very badly conditioned.
"""

from __future__ import annotations

import math
from functools import cached_property
from operator import mul
from statistics import geometric_mean

import numpy as np
from scipy.linalg import lapack

from continuation.plugin import (
    EPSILON,
    HALF_DIGITS,
    Array,
    LinearFlow,
    Number,
    expm,
    value_of,
    values_of,
)
from relaymaps.events.system import State
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay
from relaymaps.plants.scanning import Scanner

# A pole, or its real part, below this share of the fastest pole is a rounded zero.
_ZERO_POLE = 1e-12
# After so many e-folds of its slowest decay, nothing more happens to a stable plant.
_SETTLED = 60
# Of the slowest pole's time: how long a plant that rings, or that drifts, is watched.
_LONGEST_RINGING, _LONGEST_DRIFT = 1e4, 1e9
# A crossing within this share of the time that was scanned is sought again, on a finer scale.
# So is the longest correction that a last step of Newton's method may make to it.
_EARLY = 1e-3
# Two complex frequencies of modulus one. A pole at either, or a zero at both, is no likely choice.
_PROBES = np.exp([0.7j, 1.3j])


class LinearPlant(Plant):
    """`relay` only lends a time scale to a plant that has none, being a chain of integrators."""

    def __init__(self, A: Array, B: Array, C: Array, relay: Relay) -> None:
        self.order = len(B)
        matrix = np.concatenate([np.column_stack([A, B]), np.zeros((1, self.order + 1))])
        plain = values_of(matrix)
        self._C, self._weights = values_of(C), C.tolist()
        if not np.isfinite(plain).all() or not np.isfinite(self._C).all():
            raise ArithmeticError("a coefficient of the plant is not finite")
        self._A, self._B = plain[:-1, :-1], plain[:-1, -1]
        self.poles = np.linalg.eigvals(self._A)
        moduli = np.abs(self.poles)
        rates = moduli[moduli > _ZERO_POLE * moduli.max()].tolist()
        self.integrators, self.has_time_scale = self.order - len(rates), bool(rates)
        rates = rates or [1 / self._borrowed_time(relay)]
        self.fastest, self.slowest = max(rates), min(rates)
        growth = float(self.poles.real.max())
        self.growth = growth if growth > _ZERO_POLE * self.fastest else 0.0
        self.decay = max(-growth, 0.0)
        units = _balancing_units(plain, self._C, self.markov[: self.order], geometric_mean(rates))
        self._flow = LinearFlow(matrix, units)
        self._is_output_first = C.dtype != object and C[0] == 1 and not C[1:].any()
        #: The output in its unit, from the variables and the input in theirs.
        self._row = np.append(self._C * units[:-1], 0.0)
        self._units = np.append(np.abs(self._row).max(), units[1:-1])
        self._row /= self._units[0]

    def _variables(self, state: State, drive: Number) -> list[Number]:
        """The given variables, and the input."""
        if self._is_output_first:
            return [*state, drive]
        others = sum(map(mul, self._weights[1:], state[1:]))
        return [(state[0] - others) / self._weights[0], *state[1:], drive]

    def _state(self, variables: list[Number]) -> State:
        if self._is_output_first:
            return variables[:-1]
        return [sum(map(mul, self._weights, variables)), *variables[1:-1]]

    def flow(self, state: State, drive: Number, duration: Number) -> State:
        return self._state(self._flow(self._variables(state, drive), duration))

    def velocity(self, state: State, drive: Number) -> State:
        return self._state(self._flow.velocity(self._variables(state, drive)))

    @property
    def units(self) -> Array:
        return self._units

    def transition(self, duration: float) -> Array:
        matrix = self._flow.propagator(duration)[:-1, :-1]
        if self._is_output_first:
            return matrix
        forward = np.eye(self.order)
        forward[0] = self._row[:-1]
        return np.asarray(forward @ matrix @ np.linalg.inv(forward))

    def area(self, state: State, drive: float, duration: float) -> float:
        """The output's integral over a time with constant input."""
        matrix = np.zeros((self.order + 2,) * 2)
        matrix[:-1, :-1], matrix[-1, :-1] = self._flow.balanced * duration, self._row
        return float(expm(matrix)[-1, :-1] @ self._scaled(state, drive) * self.units[0] * duration)

    def response(self, frequencies: Array) -> Array:
        """The transfer function at i times each angular frequency."""
        states = _responses(self._flow.balanced, 1j * frequencies)
        return np.asarray(states @ self._row[:-1] * self.units[0])

    @cached_property
    def zeros(self) -> Array:
        matrix = self._flow.balanced[:-1] / self.fastest
        found = transmission_zeros(matrix[:, :-1], matrix[:, -1], self._row[:-1], 0.0)
        return found[: self.order - self.relative_degree] * self.fastest

    def terms(self, state: State, drive: float, duration: float) -> tuple[float, float]:
        """How large the terms are that `flow` adds up: for the state, in `units`, and for the
        output's slope. The rounding error of each is that times EPSILON.
        """
        terms = np.abs(self._flow.propagator(duration)) @ np.abs(self._scaled(state, drive))
        return terms[:-1].max(), np.abs(self._row @ self._flow.balanced) @ terms * self.units[0]

    # Searching

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self._flow, self.poles, self.fastest)

    def _scaled(self, state: State, drive: float) -> Array:
        return np.asarray(self._variables(state, drive) / self._flow.units)

    def next_crossing(
        self, state: State, drive: float, level: float, rising: int, horizon: float
    ) -> float | None:
        row, z = self._row, self._scaled(state, drive)

        def first(until: float) -> float | None:
            changes = self._scanner.sign_changes(row, level / self.units[0], -rising, z, until)
            return next(changes, None)

        time, scanned = first(min(horizon, self.forever)), min(horizon, self._scanner.piece)
        if time is None:
            return None
        while time < _EARLY * scanned and scanned > EPSILON * self._scanner.piece:
            scanned *= 2 * _EARLY
            finer = first(scanned)
            time = time if finer is None else finer
        end = self.flow(state, drive, time)
        slope = self.velocity(end, drive)[0]
        polish = (end[0] - level) / slope if slope else 0.0
        return min(time - polish, horizon) if abs(polish) < _EARLY * time else time

    def turning_points(self, state: State, drive: float, duration: float) -> list[float]:
        row, z = self._row @ self._flow.balanced / self.fastest, self._scaled(state, drive)
        return [t for t in self._scanner.sign_changes(row, 0.0, 0, z, duration) if t > 0]

    # Time scales

    @property
    def integrates(self) -> bool:
        """Whether a constant input makes the output drift, as it does not if a zero cancels it."""
        cancelling = np.abs(self.zeros) < self.slowest * HALF_DIGITS**0.5
        return bool(self.integrators > cancelling.sum())

    @property
    def settles(self) -> bool:
        """Whether all its modes have died out by `forever`."""
        return bool(self.decay * self.forever > _SETTLED / 2)

    @cached_property
    def static_gain(self) -> float:
        """The output that a unit input leads to, if the plant settles."""
        return float(self.flow([0.0] * self.order, 1.0, self.forever)[0])

    @cached_property
    def forever(self) -> float:
        """A time after which the output has settled, or only repeats itself or runs away."""
        if self.integrators:
            return _LONGEST_DRIFT / self.slowest
        rate = float(np.abs(self.poles.real).min())
        return 1 / max(rate / _SETTLED, self.slowest / _LONGEST_RINGING)

    @property
    def longest_wait(self) -> float:
        return -math.log(HALF_DIGITS) / self.growth if self.growth else self.forever

    @cached_property
    def markov(self) -> list[float]:
        """The output's first, second, ... derivative just after a unit step of the input."""
        derivatives, state = [], self._B
        for _ in range(self.order + 2):  # the first `order` of them may all be zero but one
            derivatives.append(float(self._C @ state))
            state = self._A @ state
        return derivatives

    @cached_property
    def relative_degree(self) -> int:
        """The first of the output's derivatives that a step of the input makes jump."""
        terms = [abs(m) / self.fastest**k for k, m in enumerate(self.markov)]
        return next(k for k, term in enumerate(terms, 1) if term >= _ZERO_POLE * max(terms))

    def _band_times(self, relay: Relay) -> list[float]:
        """About how long the output needs to get from one switching level to the other, if any."""
        dead_zone = 0.0 if relay.dead_zone is None else abs(value_of(relay.dead_zone))
        band = abs(value_of(relay.hysteresis)) + dead_zone
        swing = abs(value_of(relay.half_swing))
        rates = [abs(m * swing) for m in self.markov[: self.order]]
        times = [(band / rate) ** (1 / k) for k, rate in enumerate(rates, 1) if rate]
        return [min(times)] if band and times else []

    def _borrowed_time(self, relay: Relay) -> float:
        terms = [(k, abs(m)) for k, m in enumerate(self.markov) if m]
        zeros = [(terms[0][1] / m) ** (1 / (k - terms[0][0])) for k, m in terms[1:]]
        return max(abs(value_of(relay.delay)), *self._band_times(relay), *zeros, 0.0) or 1.0

    def natural_times(self, relay: Relay) -> list[float]:
        return super().natural_times(relay) + self._band_times(relay)


def transmission_zeros(A: Array, B: Array, C: Array, D: float) -> Array:
    """Those of C (s - A)^-1 B + D, smallest first: the eigenvalues of Rosenbrock's system matrix.

    Rounding may add large ones, which stand for the zeros at infinity.
    """
    system = np.vstack([np.column_stack([A, B]), np.append(C, D)]).astype(complex)
    above, below, *_ = lapack.zggev(system, np.diag([1.0] * len(A) + [0.0]), 0, 0)
    finite = np.abs(below) > EPSILON * np.abs(above)
    return np.array(sorted(above[finite] / below[finite], key=abs))


def _responses(matrix: Array, frequencies: Array) -> Array:
    """The state under the input exp(s t), a row for each complex s. `matrix` is [A, B] on top."""
    shifted = frequencies[:, None, None] * np.eye(len(matrix) - 1) - matrix[:-1, :-1]
    return np.asarray(np.linalg.solve(shifted, matrix[None, :-1, -1:])[..., 0])


def _balancing_units(matrix: Array, C: Array, markov: list[float], rate: float) -> Array:
    """Powers of two for the states, and one for the input, in which the matrix's entries are alike.

    Balancing evens out the entries round each cycle of couplings, and an integrator or the input
    lies on none. So the loop is closed, with a gain that makes it as fast as `rate`. Along a chain
    of states, balancing also stops far short of its goal. So it is done again, from the sizes
    that the states have under an input of that rate, which follow any change of units.
    """
    closed = matrix.copy()
    gains = [(k + 1) * math.log(rate) - math.log(abs(m)) for k, m in enumerate(markov, 1) if m]
    closed[-1, :-1] = C * math.exp(min(gains, default=0.0))
    rough, _, _, units, _ = lapack.dgebal(closed, scale=1, permute=0)
    sizes = np.abs(_responses(rough, rate * _PROBES)).max(axis=0)
    units[:-1] = np.ldexp(units[:-1], np.frexp(sizes)[1])
    units *= lapack.dgebal(closed * (units / units[:, None]), scale=1, permute=0)[3]
    return np.asarray(units / units[-1])

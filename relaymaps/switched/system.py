"""Typed rates as a case of the event engine: the flow is the framework's Taylor integrator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from continuation.plugin import Array, Number, Program, Solution, value_of
from relaymaps.events import roots
from relaymaps.events.system import Crossing, Event, Mode, State, Switching, System
from relaymaps.switched.equations import SwitchedRates

# One orbit asks for the same few segments again and again.
_REMEMBERED = 1024
# A share of the period that is near no simple fraction.
_EARLY = (math.sqrt(5) - 1) / 20


def turning_times(path: Solution, functions: list[int]) -> list[float]:
    """The times of the extrema of some of a solution's functions, in order."""
    steps = zip(
        pairwise(path.times.tolist()), path.coefficients[:, functions].tolist(), strict=True
    )
    times = set()
    for (begins, ends), polynomials in steps:
        shares = chain.from_iterable(map(roots.turning_points, polynomials))
        times |= {begins + share * (ends - begins) for share in shares}
    return sorted(times)


class FlowSystem(System):
    """`values` are those of the parameters, and `signs` what the reflection does to the state.

    The clock ticks at each half period if the reflection needs that; and a little before t = 0 if
    nothing jumps with it, since a smooth forcing often has an extremum there, where a pair of
    crossings would be born across the cut.
    """

    def __init__(
        self,
        equations: SwitchedRates,
        switching: Switching,
        signs: Sequence[int],
        values: Sequence[Number],
    ) -> None:
        self.equations, self.switching = equations, switching
        self.signs, self.values = signs, values
        self.field = equations.field(switching.sliding)
        clock, count = len(switching.switches) - 1, len(switching.lines)
        self.early = _EARLY * (equations.is_forced and switching.is_idle(clock))
        self.has_halves = equations.is_forced and switching.mirror.signs[clock] < 0
        self.period, *settings = equations.settings_at(values)
        self.delays, self._hystereses = settings[:count], settings[count:]
        self._is_plain = all(isinstance(value, float | int) for value in values)
        self._flow = lru_cache(_REMEMBERED)(self._integrated)
        self.solution = lru_cache(_REMEMBERED)(self._solution)
        #: Whether the reflection holds at these parameters, once that has been tested.
        self.is_symmetric: bool | None = None

    def at(self, mode: Sequence[float]) -> list[Number]:
        """The parameters of the programs in a mode."""
        return [*self.values, *map(float, mode), self.early]

    def _margin(self, crossing: Crossing, mode: Mode, order: int) -> tuple[Program, list[Number]]:
        """A derivative of a crossing's margin, and its parameters just before that crossing."""
        k = crossing.switch
        row = (k, 0) if (k, 0) in self.field.margins else (k, crossing.rising)
        before = (*mode[:k], crossing.before, *mode[k + 1 :])
        return self.field.derivative(row, order), self.at(before)

    def flow(self, state: State, mode: Mode, duration: Number) -> State:
        if self._is_plain and all(isinstance(value, float) for value in (duration, *state)):
            return self._flow(mode, *state, duration)
        return self._integrated(mode, *state, duration)

    def _integrated(self, mode: Mode, *inputs: Number) -> State:
        if 0 < 2 * value_of(self.period) < abs(value_of(inputs[-1])):  # as Newton's method may try
            raise ArithmeticError("a segment is far longer than the forcing's period")
        end = self.field.flow(inputs, self.at(mode))
        if not math.isfinite(sum(map(value_of, end))):
            raise ArithmeticError(
                "the solution blows up, is too stiff, or leaves the rates' domain"
            )
        return end

    def _solution(self, mode: Mode, duration: float, *state: float) -> Solution:
        return self.field.solution(state, self.at(mode), duration)

    def velocity(self, state: State, mode: Mode) -> State:
        return self.field.velocity(state, self.at(mode))

    def margin(self, crossing: Crossing, state: State, mode: Mode) -> Number:
        program, values = self._margin(crossing, mode, 0)
        return program(state, values)[0]

    def speed(self, crossing: Crossing, state: State, mode: Mode, order: int = 1) -> Number:
        program, values = self._margin(crossing, mode, order)
        return -program(state, values)[0]

    def gradient(self, crossing: Crossing, state: State, mode: Mode) -> Array:
        program, values = self._margin(crossing, mode, 0)
        return np.asarray(program.jacobian(state, values)[1][0])

    def magnitude(self, crossing: Crossing, state: State, mode: Mode) -> float:
        return float(np.abs(self.gradient(crossing, state, mode) * state).sum())

    def band(self, switch: int) -> Number:
        return 2 * self._hystereses[switch]

    def mirrored(self, state: State) -> State:
        return [sign * value for sign, value in zip(self.signs, state, strict=True)]

    def reset(self, event: Event, state: State, mode: Mode) -> State:
        rising, _, index = event.crossing
        switch = self.switching.switches[index]
        if switch.kind == "clock":
            return (*state[:-1], 0.0)
        is_reset = switch.resets and rising > 0 and event.kind != "H"
        return self.equations.reset(index)(state, self.at(mode)) if is_reset else state

    def time_scale(self, state: State, mode: Mode) -> float:
        plain = list(map(value_of, state)), list(map(value_of, self.at(mode)))
        matrix = self.field.velocity.jacobian(*plain)[1]
        fastest = float(np.abs(np.linalg.eigvals(np.nan_to_num(matrix))).max())
        return 1 / fastest if fastest else math.inf

    def turning_points(self, switch: int, state: State, mode: Mode, duration: float) -> list[float]:
        field = self.field
        rows = [k for k, row in enumerate(field.watched, len(field.rates)) if row[0] == switch]
        if not (duration > 0 and rows):
            return []
        times = turning_times(self.solution(mode, duration, *state), rows)
        return [time for time in times if 0 < time < duration]

    def reported(self, state: State, mode: Mode) -> list[float]:
        """The variables, and then the observed formulas."""
        observed = self.field.observed.step(state, self.at(mode))
        return [*state[: len(self.equations.names)], *observed]

    def heights(self, state: State, mode: Mode) -> tuple[float, ...]:
        """The switching functions."""
        return self.equations.heights.step(state, self.at(mode))

    def resting_heights(self, state: State, clock: int = 0) -> tuple[float, ...]:
        """The same after a history that stood still."""
        mode = (clock,) * len(self.equations.mode)
        return self.equations.heights.step(
            state, self.at(self.equations.resting_mode.step(state, self.at(mode)))
        )

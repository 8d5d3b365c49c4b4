"""All that follows from the texts of a typed map. Its pieces and its steps share this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

from continuation.expressions.builder import CONSTANTS
from continuation.expressions.graph import Graph, Node
from continuation.expressions.parser import NODE
from continuation.expressions.periodic import (
    Window,
    aperiodic,
    continuous,
    lifted,
    typed_window,
    unproved,
)
from continuation.expressions.program import Program
from continuation.maps.angles import checked_angles
from continuation.maps.typed.pieces import Pieces
from continuation.maps.typed.reading import EquationGraph, Texts
from continuation.support import limits
from continuation.support.arrays import Parameters
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.names import spelt_out

_latest: dict[str, TypedModel] = {}


def typed_model(texts: Texts, angles: Any, period: Any) -> TypedModel:
    """A run builds its map again for each table and piece of work. They all share one model."""
    texts = Texts(*map(_copied, texts))
    key = repr((texts, _copied(angles), period))
    model = _latest.get(key) or TypedModel(texts, angles, period)
    _latest.clear()
    return _latest.setdefault(key, model)


def _copied(given: Any) -> Any:
    return dict(given) if isinstance(given, Mapping) else copy(given)


class TypedModel:
    def __init__(self, texts: Texts, angles: Any, period: Any) -> None:
        time = texts.time
        if not isinstance(time or "", str):
            raise InputError('`time` names the step number, as in time = "n".')
        if period is not None and not time:
            raise InputError(
                '`period` is that of the step number, so it needs `time`, as in time = "n". '
                "To follow a cycle, give `iterate` in the branch."
            )
        self._period = 0 if period is None else whole(period, "`period`", 1, limits.ITERATE)
        self.reading = reading = EquationGraph(texts, self._period)
        self.texts = texts
        #: As it was typed, with any mod.
        self.typed = reading.program
        self.repeats_after = self._period or int(not self.typed.timed)
        if reading.ring and isinstance(angles, Mapping):
            angles = reading.ring.for_each_node(angles)
        declared = checked_angles({} if angles is None else angles, reading.state)
        self._declared = {reading.state.index(name): turn for name, turn in declared.items()}
        self.windows = self._windows()
        #: For simulation: its angles are wrapped, and it has their lift.
        self.program, self._dropped = lifted(self.typed, self.windows)
        self.lift, typed = self.program.giving(self.program.lift), self.typed
        self.typed = Program(
            typed.graph, len(typed.state), typed.parameters, typed.outputs, self.program.lift
        )
        self.formulas = reading.formulas(self.program)
        self._clock = {reading.clock: self._period} if self._period else {}
        periods = self._clock | (self._turns(self.windows) if declared else {})
        self._is_proved = not unproved(self.typed.outputs, periods, (), self.windows)

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.lift, self.reading.switches, self.reading.texts, self._dropped)

    @cached_property
    def unwrapped(self) -> Program:
        turns = {index: window.period for index, window in self.windows.items()}
        return self.lift.giving(continuous(self.lift, turns))

    def as_typed(self, graph: Graph) -> Program:
        return EquationGraph(self.texts, self._period, graph).program

    def check(self, p: Parameters) -> None:
        node = [NODE] if self.reading.ring else []
        for name in p.keys() & {*CONSTANTS, *self.reading.defined, *self.reading.lagged, *node}:
            raise InputError(f"{name!r} is already defined, and cannot be a parameter too.")
        for name in self.reading.doubtful & {spelt_out(name) for name in p}:
            raise InputError(
                f"{name!r} is a parameter, and also counts the steps of a lag such as x({name}-1). "
                f"For a product, write x*({name} - 1); for a lag, x[{name}-1]."
            )
        if not self._is_proved:
            self._check_periods(self.typed.arguments(p))

    def _with_lags(self, windows: dict[int, Window]) -> dict[int, Window]:
        state, lagged = self.reading.state, self.reading.lagged
        by_name = {state[index]: window for index, window in windows.items()}
        bases = (lagged.get(name, name) for name in state)
        return {index: by_name[base] for index, base in enumerate(bases) if base in by_name}

    def _windows(self) -> dict[int, Window]:
        """The angles that are declared, and those of a mod that leaves the map smooth."""
        typed = map(typed_window, self.typed.outputs)
        windows = {index: found[0] for index, found in enumerate(typed) if found}
        for index, period in self._declared.items():
            if index not in windows or windows[index].period != period:
                windows[index] = Window(period)
        state, lagged = self.reading.state, self.reading.lagged
        while True:
            angles = self._with_lags(windows)
            failed = unproved(self.typed.outputs, self._turns(angles), (), angles)
            bases = {
                lagged.get(state[k], state[k]) for k in angles if self.typed.state[k] in failed
            }
            wrong = {k for k in windows if state[k] in bases and k not in self._declared}
            if not wrong:
                return angles
            windows = {index: window for index, window in windows.items() if index not in wrong}

    def _turns(self, windows: Mapping[int, Window]) -> dict[Node, float]:
        return {self.typed.state[index]: window.period for index, window in windows.items()}

    def _check_periods(self, values: Sequence[float]) -> None:
        turns = self._turns(self.windows)
        for angle in aperiodic(self.typed.outputs, turns, values, self.windows):
            name, period = self.reading.state[self.typed.state.index(angle)], turns[angle]
            raise InputError(
                f"`angles` gives {name} the period {period:.10g}, but the map does not repeat when "
                f"{name} grows by that much. Check the period. If the equations hold for one turn "
                f"only, use mod({name}, {period:.10g}) for {name} in them; if the map jumps, "
                "leave out `angles` and put mod round the equation."
            )
        if any(aperiodic(self.typed.outputs, self._clock, values, self.windows, is_count=True)):
            n = self.reading.defined[0]
            raise InputError(
                f"`period` is {self._period}, but the equations do not repeat after so many "
                f"steps. Check it, or make them repeat with mod({n}, {self._period}) for {n}."
            )

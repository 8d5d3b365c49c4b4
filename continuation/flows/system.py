"""Smooth rates with their period or section, and the programs that are made from them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from continuation.expressions.derivatives import gradients, tangents
from continuation.expressions.graph import Node, copied, reached
from continuation.expressions.operations import SWITCHING
from continuation.expressions.periodic import Window, aperiodic, in_window
from continuation.expressions.program import Program
from continuation.flows.field import Solution, VectorField
from continuation.flows.integrator import MOST_STEPS, Arrival, Outcome
from continuation.flows.rates import Rates
from continuation.maps.angles import checked_angles, turns
from continuation.maps.derivatives import Undefined
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import InputError
from continuation.support.precision import HALF_DIGITS

_NO_RETURN = "the orbit never returns to the section"
_FAILURES: dict[int | None, str] = {
    Outcome.AT_REST: f"{_NO_RETURN}: it comes to rest at an equilibrium",
    Outcome.TURNS_BACK: f"{_NO_RETURN}: it only touches it, or turns before it",
    Outcome.SINGULAR: "the solution blows up, or leaves the domain of the rates, at t = {time:.6g}",
    Outcome.TOO_MANY_STEPS: "{other}the equations are too stiff for this explicit integrator: "
    f"{MOST_STEPS:,} steps reach only t = {{time:.6g}}",
}


class SmoothSystem:
    """What a flow's map, its cycles and its forms for multiple shooting share."""

    def __init__(self, typed: Rates, period: Any, section: Any, angles: Any) -> None:
        self._duration, self._events = _ends(typed, period, section)
        self.typed, self.dimension, self.is_forced = typed, len(typed.state), not self._events
        if typed.ring and isinstance(angles, Mapping):
            angles = typed.ring.for_each_node(angles)
        self.angles = checked_angles({} if angles is None else angles, typed.state)
        self._windows = {typed.state.index(name): Window(v) for name, v in self.angles.items()}
        rates = typed.cancelled(typed.rates)
        self._field = VectorField(typed.variables, typed.time, rates)
        self.velocity = self._program(rates)
        self._motion = dict(zip(typed.variables, rates, strict=True))
        observed = {name: node for name, node in typed.observed.items() if _is_smooth(node)}
        rows = enumerate(gradients(rates, typed.variables))
        divergence = typed.graph.number(0.0) + sum(row.get(k, 0.0) for k, row in rows)
        #: The names of a solution's functions. The typed section and the divergence follow them.
        self.names = (*typed.state, *observed)
        self._watched = [*typed.cancelled([*observed.values()]), *self._events, divergence]
        #: A moved section's level is an input, so that all levels share their machine code.
        self._section, self._level = self._events, typed.graph.variable()
        self._levels: dict[Node, float] = {}
        self._build()

    def _build(self) -> None:
        image = self._on_section(self._follow(0.0, self._duration).state)
        shown = [in_window(x, w) if (w := self._windows.get(k)) else x for k, x in enumerate(image)]
        #: The map, with its angles in their windows.
        self.program = self._program(shown, image)
        self._solution = lru_cache()(self._solve)

    def moved(self, fall: float) -> SmoothSystem:
        """With the section on which the typed one's function falls at this rate."""
        other, (speed,) = copy(self), tangents(self._watched[-2:-1], self._motion)
        other._section, other._levels = [-speed - self._level], {self._level: fall}
        other._events = [-speed - fall]
        for name in ("_between", "_speeds"):
            vars(other).pop(name, None)
        other._build()
        return other

    def _follow(self, start: Node | float, longest: Node) -> Arrival:
        x, returning = self.typed.variables, not self.is_forced
        end = self._field.until(x, start, longest, self._section, self._levels, returning)
        # An orbit that comes to rest has no image, and no derivative of one.
        is_lost = end.outcome.apply("==", Outcome.AT_REST)
        factor = 1.0 if self.is_forced else is_lost.where(math.nan, 1.0)
        return end._replace(state=[y * factor for y in end.state])

    def _program(self, outputs: Sequence[Node], lift: Sequence[Node] | None = None) -> Program:
        return Program(self.typed.graph, self.dimension, self.typed.parameters, outputs, lift)

    def _on_section(self, image: list[Node]) -> list[Node]:
        """A section such as y = 0 fixes one variable, which would otherwise be rounding noise."""
        state, zero = self.typed.variables, self.typed.graph.number(0.0)
        for event, gradient in zip(self._events, gradients(self._events, state), strict=True):
            (index, slope), *others = gradient.items()
            if not others and state[index] not in reached([slope]):
                (level,) = copied([zero - event / slope], event.graph, {state[index]: zero})
                image[index] = level + (image[index] - image[index])  # NaN if there is no image
        return image

    def equations(self, segments: int) -> Program:
        """The image of the state, and then the conditions of multiple shooting."""
        if segments == 1:
            return self._program(self.program.lift)
        graph, n = self.typed.graph, self.dimension
        unknowns = graph.state(segments * n + len(self._events))
        length = (self._duration if self.is_forced else unknowns[-1]) / segments
        points = [unknowns[k * n : (k + 1) * n] for k in range(segments)]
        *ends, image = (self._field.flow(x, k * length, length) for k, x in enumerate(points))
        gaps = []
        for end, point in zip(ends, points[1:], strict=True):
            for index, (y, x) in enumerate(zip(end, point, strict=True)):
                gaps.append(y - x)
                if window := self._windows.get(index):  # whole turns belong to the image
                    whole = (gaps[-1] / window.period + 0.5).apply("floor") * window.period
                    gaps[-1], image[index] = gaps[-1] - whole, image[index] + whole
        on_section = copied(self._events, graph, dict(zip(points[0], image, strict=True)))
        return self.program.giving([*image, *gaps, *on_section], len(unknowns))

    # ---- What was declared to repeat

    def check(self, p: Parameters) -> None:
        self.typed.check(p, self._duration if self.is_forced else None)
        names = dict(zip(self.typed.variables, self.typed.state, strict=True))
        periods = {node: self.angles[name] for node, name in names.items() if name in self.angles}
        failed = aperiodic([*self.typed.rates, *self._events], periods, self.program.arguments(p))
        for name in (names[node] for node in failed):
            raise InputError(
                f"`angles` gives {name} the period {self.angles[name]:.10g}, but the rates or the "
                f"section change when {name} grows by that much. A section through an angle is "
                f'written as in "sin({name})".'
            )

    # ---- Solutions

    def solution(self, x: Array, p: Parameters) -> Solution:
        """The path from the unknowns x to their image. If there is none, Undefined says why."""
        return self._solution(tuple(x.tolist()), tuple(self.program.arguments(p)))

    def _solve(self, x: Sequence[float], values: Sequence[float]) -> Solution:
        constants = {self.typed.graph.parameter(k): v for k, v in enumerate(values)} | self._levels
        n, (period,) = self.dimension, self.typed.of_parameters(self._duration).step((), values)
        if len(x) == n:
            ends = self._watched, self._section, not self.is_forced
            parts = [self._field.solution(x, 0.0, period, constants, *ends)]
        else:
            count = (len(x) - len(self._events)) // n
            length = (period if self.is_forced else x[-1]) / count
            if not length > 0:
                raise Undefined(_NO_RETURN)
            parts = [
                self._field.solution(x[k * n :][:n], k * length, length, constants, self._watched)
                for k in range(count)
            ]
        for times, _, outcome in parts:
            if outcome in _FAILURES:
                other = "" if self.is_forced else f"{_NO_RETURN}, or "
                raise Undefined(_FAILURES[outcome].format(time=times[-1], other=other))
        return self.joined(parts)

    def explain(self, x: Array, p: Parameters) -> None:
        """Raises Undefined with the reason why x has no image."""
        self.solution(x, p)
        raise Undefined("the derivatives of the flow overflow")

    def joined(self, parts: Sequence[Solution]) -> Solution:
        """One path from t = 0, whose angles begin in their first turn and do not jump."""
        if len(parts) == 1 and not self.angles:
            return parts[0]
        periods = np.zeros(parts[0].coefficients.shape[1])
        periods[: len(self.names)] = [self.angles.get(name, 0.0) for name in self.names]
        times, steps, last = [np.zeros(1)], [], periods / 2
        for part in parts:
            terms = part.coefficients.copy()
            terms[..., 0] -= periods * turns(terms[0, :, 0], last, periods)
            times.append(times[-1][-1] + part.times[1:] - part.times[0])
            steps.append(terms)
            last = terms[-1].sum(axis=1)
        return Solution(np.concatenate(times), np.concatenate(steps), parts[-1].outcome)

    def variations(self, states: Array, starts: Array, lengths: Array, p: Parameters) -> Array:
        """The flow's derivative at each row of `states`, from its own time and over its own."""
        return self._between.jacobians(states.T, [*self.program.arguments(p), starts, lengths])[1]

    @cached_property
    def _between(self) -> Program:
        graph, names = self.typed.graph, self.typed.parameters
        end = self._follow(graph.parameter(len(names)), graph.parameter(len(names) + 1))
        return Program(graph, self.dimension, [*names, "the start", "the length"], end.state)

    def touches(self, image: Sequence[float], p: Parameters) -> bool:
        """Whether an orbit arrives so flatly on the section that its derivatives are noise.

        The section's function g then turns within a small share of the time in which g'' changes;
        or it moves in that time by a small share of its terms, as it does next to an equilibrium.
        Where g has no terms, as on y = 0, an equilibrium shows in those of g', which cancel.
        Beyond a tangency, multiple shooting would go on with an orbit that arrives from above.
        """
        if self.is_forced:
            return False
        found = self._speeds.step(image[: self.dimension], self.program.arguments(p))
        terms, speed_terms, speed, *higher = found
        if speed < HALF_DIGITS * speed_terms:
            return True
        second, third, fourth = map(abs, higher)
        turns_at_once = speed**2 * (third**2 + second * fourth) < HALF_DIGITS * second**4
        stays = speed**2 < HALF_DIGITS * terms * (second + math.sqrt(speed * third))
        return turns_at_once or stays

    @cached_property
    def _speeds(self) -> Program:
        """The sizes of the terms of the section's g and of g', and its four derivatives in t."""
        state, found = self.typed.variables, list(self._events)
        for _ in range(4):
            found += tangents(found[-1:], self._motion)
        sizes = [
            sum((abs(slope * state[k]) for k, slope in row.items()), self.typed.graph.number(0.0))
            for row in gradients(found[:2], state)
        ]
        return self._program([*sizes, *found[1:]])


def _is_smooth(node: Node) -> bool:
    return not any(part.operation in SWITCHING for part in reached([node]))


def _ends(typed: Rates, period: Any, section: Any) -> tuple[Node, list[Node]]:
    """The duration of one step of the map, and the function whose rise ends it sooner."""
    if not typed.is_smooth:
        raise InputError(
            "These rates switch, or have a delay, so they are no smooth flow. In a run file leave "
            "out `name`; in Python use relaymaps.SwitchedFlow."
        )
    if typed.time in reached(typed.rates):
        return typed.forcing_period(period, section), []
    if section is None or period is not None:
        raise InputError(
            "The rates do not depend on the time t, so the map needs a `section` and no `period`. "
            f'With section = "{typed.state[-1]} - 1", it goes from one rise of {typed.state[-1]} '
            "through 1 to the next."
        )
    event = typed.formula(section, "`section`")
    parts = reached([event])
    is_smooth = _is_smooth(event) and typed.is_smooth
    if not is_smooth or typed.time in parts or set(parts).isdisjoint(typed.variables):
        raise InputError(
            "`section` must be a smooth formula in the state that is zero on the section, such as "
            '"y - 1" for y = 1.'
        )
    return typed.graph.number(math.inf), [event]

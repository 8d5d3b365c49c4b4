"""A smooth differential equation as a map: the stroboscopic map of a forced system, x(0) -> x(T),
or the Poincaré map of an autonomous one, from one rise of g(x) through zero to the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from continuation.branch import Cell
from continuation.expressions.program import Program
from continuation.flows import orbit, shooting
from continuation.flows.rates import Rates
from continuation.flows.system import SmoothSystem
from continuation.maps.angles import wrapped
from continuation.maps.base import Map, attach_formulas
from continuation.maps.capabilities import Capabilities
from continuation.maps.cycle import Cycle, columns_of
from continuation.maps.derivatives import Derivatives, Undefined
from continuation.maps.formulas import SYMBOLS, least_rotation
from continuation.maps.simulator import Simulator
from continuation.support.arrays import Array, Number, Parameters, all_finite
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.precision import EPSILON


class FlowCycle(Cycle):
    """An orbit that closes after several periods of the forcing, or returns to the section."""

    @cached_property
    def capabilities(self) -> Capabilities:
        linearization = shooting.FlowCycleLinearization
        return super().capabilities._replace(linearization=linearization, observes_orbits=True)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return _row(self, super().observables(x, p), x, p)

    def phases(self, x: Array, p: Parameters) -> dict[str, Array]:
        rows = _on_typed_section(self, x, p)
        return columns_of(rows) if rows else super().phases(x, p)

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        return _unrolled(self, x, p)

    def _shown(self, stage: Map, point: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return Map.observables(stage, wrapped(stage, point), p)

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return orbit.columns(self, x, p)


class Flow(Map):
    """Differential equations as a map, integrated by Taylor series to within rounding.

    Parameters
    ----------
    state
        The names of the variables.
    rates
        The derivative of each by the time t, as a formula.
    define
        Named parts of the formulas. Each may use those before it.
    period
        That of the forcing, as a number or a formula in the parameters. The map then takes the
        state at t = 0 to that at t = `period`.
    section
        For a system with no forcing, a formula in the state. The map then goes from one rise of
        that formula through zero to the next.
    angles, nodes, observe, domain, symbols
        As in `Equations`.
    segments
        The number of segments for multiple shooting. A branch chooses it, and stores it here.
    section_fall
        If given, the orbit is cut where `section` falls at this rate. A branch chooses it where
        its orbit is about to touch the section, and stores it here.

    Examples
    --------
    >>> flow = Flow(["x"], ["-x + a*cos(t)"], period="2*pi")
    >>> row = flow.observables(np.array([0.5]), {"a": 1.0})  # x = (cos t + sin t)/2
    >>> round(row["period"], 6), round(row["max_x"], 6)
    (6.283185, 0.707107)
    """

    parameters: Sequence[str]
    extra_parameters = True
    #: Each of some tens of steps adds a rounding error. A branch counts the steps of its orbits.
    error = 32 * EPSILON
    is_flow = True

    def __init__(
        self,
        state: Sequence[str],
        rates: Sequence[str],
        define: Mapping[str, str] | None = None,
        *,
        period: float | str | None = None,
        section: str | None = None,
        angles: Mapping[str, float | str] | None = None,
        nodes: int | None = None,
        observe: Mapping[str, str] | None = None,
        domain: Sequence[str] | None = None,
        symbols: Mapping[str, str] | None = None,
        segments: int = 1,
        section_fall: float | None = None,
    ) -> None:
        typed = Rates(
            state, rates, define, nodes=nodes, observe=observe, domain=domain, symbols=symbols
        )
        self._system = system = SmoothSystem(typed, period, section, angles)
        self.state, self.parameters, self._ring = typed.state, typed.parameters, typed.ring
        self.angles, self.is_forced = system.angles, system.is_forced
        # The choices within the map's program are no pieces, and are to get no letters.
        attach_formulas(self, formulas := typed.formulas(system.program.giving([])))
        self.observable_names = (*self.state, *formulas.names, *orbit.statistic_names(system))
        self._forms: dict[tuple[int, float | None], Flow] = {}
        self._systems: dict[float | None, SmoothSystem] = {None: system}
        if section_fall is not None and (self.is_forced or not isinstance(section_fall, float)):
            raise InputError("`section_fall` must be a float, and needs a `section`.")
        self._cut(whole(segments, "`segments`", 1, shooting.MOST_SEGMENTS), section_fall)

    def _cut(self, count: int, fall: float | None) -> None:
        if fall is not None and fall not in self._systems:
            self._systems[fall] = self._system.moved(fall)
        self.segments, self.section_fall, self._forms[count, fall] = count, fall, self
        self._system = self._systems[fall]
        self._step = self._system.equations(count)
        self.constraints = len(self._step.state) - len(self.state)

    def _form(self, count: int, fall: float | None) -> Flow:
        if (count, fall) not in self._forms:
            copy(self)._cut(count, fall)
        return self._forms[count, fall]

    def _in_segments(self, count: int) -> Flow:
        """The same flow for multiple shooting. Its further unknowns follow the state."""
        return self._form(count, self.section_fall)

    def describe(self) -> str:
        return "" if self.section_fall is None else f"section falling at {self.section_fall!r}"

    def options(self) -> Mapping[str, Any]:
        options = {
            **super().options(),
            "segments": self.segments,
            "section_fall": self.section_fall,
        }
        defaults = ("segments", 1), ("section_fall", None)
        return {key: value for key, value in options.items() if (key, value) not in defaults}

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.options()), ()

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        image = self._step(x.tolist(), self._step.arguments(p))
        if not all_finite(np.array(image)):
            self._system.explain(x, p)
        return image

    def unwrapped(self, x: Array, p: Parameters) -> list[Number]:
        return self(x, p)

    def check(self, p: Parameters) -> None:
        self._system.check(p)

    @cached_property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(
            ring=self._ring,
            observes_orbits=True,
            linearization=shooting.FlowLinearization,
            cycle_class=FlowCycle,
            posed=shooting.posed,
            listed=orbit.multipliers,
        )

    @cached_property
    def derivatives(self) -> Derivatives:
        return _FlowDerivatives(self, self._step)

    def as_program(self, x: Array, p: Parameters) -> Program:
        return self._system.program

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        return _unrolled(self, x, p)

    def simulator(self, p: Parameters) -> Simulator:
        return Map.simulator(self._form(1, None), p)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return _row(self, super().observables(x, p), x, p)

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        rows = _on_typed_section(self, x, p)
        return columns_of(rows) if len(rows) > 1 else {}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return orbit.columns(self, x, p)

    def sizes(self, x: Array, p: Parameters) -> Array:
        """A variable that passes through zero has the size of its swing. Noise has none."""
        system, sizes, n = self._system, np.abs(x), len(self.state)
        try:
            path = system.solution(x, p)
        except Undefined:
            return sizes
        lows, highs = (f(path.coefficients[:, :n, 0], axis=0) for f in (np.min, np.max))
        _, couplings = system.velocity.jacobian(x[:n].tolist(), self._step.arguments(p))
        np.fill_diagonal(couplings, 0.0)
        largest = np.maximum(highs, -lows)
        is_noise = largest < self.error * path.times[-1] * (np.abs(couplings) @ largest)
        states = sizes[: n * self.segments].reshape(-1, n)
        states[:] = np.where(is_noise, 0.0, np.maximum(states, np.minimum(highs, -lows)))
        return sizes


def _unrolled(map: Map, x: Array, p: Parameters) -> tuple[Flow, list[Array]]:
    flow, points = orbit.points_of(map, x)
    if flow.section_fall is not None:
        with suppress(Undefined):  # at an end that was extrapolated, there may be no orbit
            return flow._form(1, None), orbit.on_typed_section(map, x, p)
    return flow._form(1, None), list(points[:, : len(flow.state)])


def _on_typed_section(map: Map, x: Array, p: Parameters) -> list[Mapping[str, Cell]]:
    """If the section was moved: the observables at each point on the one that was typed."""
    if orbit.points_of(map, x)[0].section_fall is None:
        return []
    flow, points = _unrolled(map, x, p)
    return [Map.observables(flow, wrapped(flow, point), p) for point in points]


def _row(map: Map, shown: Mapping[str, Cell], x: Array, p: Parameters) -> dict[str, Cell]:
    row = {**shown, **orbit.statistics(map, x, p)}
    if rows := _on_typed_section(map, x, p):
        row |= rows[0]
        if SYMBOLS in row:
            row[SYMBOLS] = least_rotation([str(each[SYMBOLS]) for each in rows])
    return row


class _FlowDerivatives(Derivatives):
    """All orders come from the variational equations, since no jet passes the integrator."""

    program: Program
    #: The choices in its program only mark an orbit that has no image, or count an angle's turns.
    is_smooth = True

    def __init__(self, flow: Flow, program: Program) -> None:
        super().__init__(flow, program)
        self.error, self._system = flow.error, flow._system

    def first_at_each(
        self, points: Array, p: Parameters, varied: Sequence[str]
    ) -> tuple[Array, Array]:
        images, matrices = self.program.jacobians(points.T, self.program.arguments(p), 0, varied)
        matrices[[self._system.touches(image, p) for image in images.T.tolist()]] = np.nan
        return images.T, matrices

    def _exact_first(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, skipped: int
    ) -> tuple[Array, Array]:
        values, matrix = self.program.jacobian(x.tolist(), self.program.arguments(p), 0, varied)
        if not all_finite(matrix):
            self._system.explain(x, p)
        if self._system.touches(values.tolist(), p):
            raise Undefined("the orbit only touches the section, or is an equilibrium on it")
        return values, matrix[:, skipped:]

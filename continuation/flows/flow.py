"""A smooth differential equation as a map: the stroboscopic map of a forced system, x(0) -> x(T),
or the Poincaré map of an autonomous one, from one rise of g(x) through zero to the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from continuation.expressions.program import Program
from continuation.flows import orbit, shooting
from continuation.flows.rates import Rates
from continuation.flows.system import SmoothSystem
from continuation.maps.angles import wrapped
from continuation.maps.base import Map, attach_formulas
from continuation.maps.capabilities import Capabilities
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Derivatives, Undefined
from continuation.maps.simulator import Simulator
from continuation.support.arrays import Array, Number, Parameters, all_finite
from continuation.support.checks import whole
from continuation.support.precision import EPSILON


class FlowCycle(Cycle):
    """An orbit that closes after several periods of the forcing, or returns to the section."""

    @cached_property
    def capabilities(self) -> Capabilities:
        linearization = shooting.FlowCycleLinearization
        return super().capabilities._replace(linearization=linearization, observes_orbits=True)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return {**super().observables(x, p), **orbit.statistics(self, x, p)}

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
    ) -> None:
        typed = Rates(
            state, rates, define, nodes=nodes, observe=observe, domain=domain, symbols=symbols
        )
        self._system = system = SmoothSystem(typed, period, section, angles)
        self.state, self.parameters, self._ring = typed.state, typed.parameters, typed.ring
        self.angles, self.is_forced = system.angles, system.is_forced
        attach_formulas(self, formulas := typed.formulas(system.program))
        self.observable_names = (*self.state, *formulas.names, *orbit.statistic_names(system))
        self._forms: dict[int, Flow] = {}
        self._cut(whole(segments, "`segments`", 1, shooting.MOST_SEGMENTS))

    def _cut(self, count: int) -> None:
        self.segments, self._forms[count] = count, self
        self._step = self._system.equations(count)
        self.constraints = len(self._step.state) - len(self.state)

    def _in_segments(self, count: int) -> Flow:
        """The same flow for multiple shooting. Its further unknowns follow the state."""
        if count not in self._forms:
            copy(self)._cut(count)
        return self._forms[count]

    def options(self) -> Mapping[str, Any]:
        options = {**super().options(), "segments": self.segments}
        return {key: value for key, value in options.items() if (key, value) != ("segments", 1)}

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
        return self._in_segments(1), [x[: len(self.state)]]

    def simulator(self, p: Parameters) -> Simulator:
        return Map.simulator(self._in_segments(1), p)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return {**super().observables(x, p), **orbit.statistics(self, x, p)}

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


class _FlowDerivatives(Derivatives):
    """All orders come from the variational equations, since no jet passes the integrator."""

    program: Program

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

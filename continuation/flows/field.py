"""A vector field on a graph: its flow as further nodes, and its solutions as polynomials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from continuation.expressions.graph import Node, copied, reached
from continuation.expressions.loop import Loop
from continuation.flows.integrator import Arrival, Integration
from continuation.flows.series import ORDER
from continuation.support.arrays import Array

# A solution is recorded so many steps at a time.
_BLOCK = 64
# A step spans a fraction of an oscillation, so that of so many samples one is near each extremum.
_SAMPLES = 32
_POWERS = np.arange(ORDER + 1)
_AT_SAMPLES = np.linspace(0, 1, _SAMPLES + 1) ** _POWERS[:, None]
_DERIVATIVE = np.diag(_POWERS[1:], -1).astype(float)


class Solution(NamedTuple):
    """The steps of an integration. Call it with times for the values, indexed [function, time].

    Its functions are the variables, and then those that were watched.

    Examples
    --------
    >>> from continuation.plugin import Graph
    >>> x, t = Graph().state(2)
    >>> VectorField([x], t, [2 * t]).solution([0.0], 0.0, 3.0, {}).means()
    array([3.])
    """

    #: The times at which the steps begin, and the time at which the last ends.
    times: Array
    #: Indexed [step, function, power], of polynomials in the share of the step that has passed.
    coefficients: Array
    #: The index of the event that ended it, or an `Outcome`; None if it was cut short.
    outcome: int | None

    def __call__(self, times: Array) -> Array:
        ahead = np.sign(self.times[-1] - self.times[0])
        steps = np.searchsorted(ahead * self.times[1:-1], ahead * np.asarray(times), "right")
        shares = (times - self.times[steps]) / np.diff(self.times)[steps]
        return np.asarray(_values(self.coefficients[steps], shares[:, None]).T)

    def sample_times(self) -> Array:
        """Evenly spaced within each step, without its end."""
        shares = np.arange(_SAMPLES) / _SAMPLES
        return np.ravel(self.times[:-1, None] + np.diff(self.times)[:, None] * shares)

    def samples(self) -> Array:
        """The values at those times."""
        values = self.coefficients.swapaxes(0, 1) @ _AT_SAMPLES[:, :-1]
        return np.asarray(values.reshape(len(values), -1))

    def derivative(self) -> Solution:
        slopes = self.coefficients @ _DERIVATIVE / np.diff(self.times)[:, None, None]
        return self._replace(coefficients=slopes)

    def means(self) -> Array:
        lengths = np.diff(self.times)
        return np.asarray(lengths @ (self.coefficients @ (1 / (_POWERS + 1))) / lengths.sum())

    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest values, by Newton's method from each step's best sample."""
        both = np.concatenate([-self.coefficients, self.coefficients], axis=1)
        samples, slopes = both @ _AT_SAMPLES, both @ _DERIVATIVE
        shares, derivatives = (
            samples.argmax(axis=2) / _SAMPLES,
            np.array([slopes, slopes @ _DERIVATIVE]),
        )
        for _ in range(2):
            slope, curvature = _values(derivatives, shares)
            shares = np.clip(shares - slope / np.where(curvature < 0, curvature, np.inf), 0, 1)
        best = np.maximum(_values(both, shares), samples.max(axis=2)).max(axis=0).reshape(2, -1)
        return -best[0], best[1]


def _values(coefficients: Array, x: Array) -> Array:
    powers = np.vander(x.ravel(), ORDER + 1, increasing=True).reshape(*x.shape, -1)
    return np.asarray(np.vecdot(coefficients, powers))


class VectorField:
    """x' = f(x, t), for the nodes `state`, `time` and `rates` of one graph.

    Every other input in the rates is a constant. The rates are smooth in the state and the time,
    and may choose between formulas by the constants.

    Examples
    --------
    >>> from continuation.plugin import Graph, Program
    >>> graph = Graph()
    >>> (x,), a = graph.state(1), graph.parameter(0)
    >>> field = VectorField([x], graph.variable(), [a * x])
    >>> program = Program(graph, 1, ["a"], field.flow([x], 0.0, 2.0))
    >>> program.jacobian([1.0], [0.5], varied=["a"])[1].round(6)  # e and 2e
    array([[2.718282, 5.436564]])
    """

    def __init__(self, state: Sequence[Node], time: Node, rates: Sequence[Node]) -> None:
        self.state, self.time, self.rates = tuple(state), time, tuple(rates)
        self._clock = time.graph.variable()
        self._integrations: dict[object, Integration] = {}
        self._recorders: dict[object, Loop] = {}

    def flow(
        self,
        x: Sequence[Node | float],
        start: Node | float,
        duration: Node | float,
        constants: Mapping[Node, Node | float] | None = None,
    ) -> list[Node]:
        """The state that x at the time `start` reaches after a duration, which may be negative.

        It is NaN if the integration fails. A constant that is not given stands for itself.
        """
        return self.until(x, start, duration, (), constants).state

    def until(
        self,
        x: Sequence[Node | float],
        start: Node | float,
        longest: Node | float,
        events: Sequence[Node],
        constants: Mapping[Node, Node | float] | None = None,
        returning: bool = False,
    ) -> Arrival:
        """Like `flow`, but it ends where the first of some functions falls through zero.

        A function that is negative at the start counts as zero. `longest` may be infinite. With
        `returning`, it ends where the one function, having fallen, rises through zero again.
        """
        integration = self._integration(events, returning)
        given = {**(constants or {}), **dict(zip(self.state, x, strict=True)), self.time: start}
        return integration.arrival(longest, *(given.get(n, n) for n in integration.inputs[1:]))

    def solution(
        self,
        x: Sequence[float] | Array,
        start: float,
        duration: float,
        constants: Mapping[Node, float],
        watched: Sequence[Node] = (),
        events: Sequence[Node] = (),
        returning: bool = False,
        steps: float = np.inf,
    ) -> Solution:
        """The path of `until` on floats, for at most so many `steps`. It ends where it fails."""
        integration, key = (
            self._integration(events, returning),
            (*watched, None, *events, returning),
        )
        if key not in self._recorders:
            step = integration.step(shifted := self._shifted(watched))
            terms = [term for node in (*self.state, *shifted) for term in step.series[node]]
            record = [step.updates[self._clock], step.length, *terms]
            self._recorders[key] = Loop(step.updates, step.until, record)
        loop, blocks, outcome = self._recorders[key], list[Array](), None
        values = {**constants, **dict.fromkeys(loop.updates, 0.0)}
        values |= {**dict(zip(self.state, x, strict=True)), self.time: start}
        values[integration.duration] = duration
        while outcome is None and steps > 0:
            end = loop.run(values, int(min(_BLOCK, steps)), is_brief=True)
            rows = end.recorded[: end.steps[0], :, 0]
            blocks.append(rows[rows[:, 1] > 0])
            outcome = int(end[integration.outcome][0]) if end.stopped[0] else None
            values |= dict(zip(loop.updates, end.state[:, 0].tolist(), strict=True))
            steps -= len(blocks[-1])
        rows = np.concatenate(blocks)
        scaled = rows[:, 2:].reshape(len(rows), len(self.state) + len(watched), ORDER + 1)
        times = start + np.concatenate([[0.0], rows[:, 0]])
        return Solution(times, scaled * rows[:, 1, None, None] ** _POWERS, outcome)

    def _shifted(self, nodes: Sequence[Node]) -> list[Node]:
        """In an integration, `time` is the time at the start and the clock runs from 0."""
        return copied(nodes, self.time.graph, {self.time: self.time + self._clock})

    def _integration(self, events: Sequence[Node], returning: bool) -> Integration:
        if (key := (*events, returning)) not in self._integrations:
            inputs = [n for n in reached([*self.rates, *events]) if n.name]
            self._integrations[key] = Integration(
                dict(zip(self.state, self._shifted(self.rates), strict=True)),
                self._clock,
                list(dict.fromkeys([*self.state, *inputs])),
                self._shifted(events),
                returning,
            )
        return self._integrations[key]

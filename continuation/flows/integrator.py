"""An adaptive Taylor integrator, as a loop that an expression graph can call and differentiate.

A step sums the solution's Taylor series, x(t + h) = sum of x_k h^k. Its length makes the last two
terms of each variable a rounding error of that variable's first two, so a variable keeps its
digits however small it is. Derivatives solve the variational equations, d' = f_x d + f_p dp, with
the same steps and the same control. The method is that of Jorba and Zou's `taylor`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

from continuation.expressions import derivatives
from continuation.expressions.elementary import FUNCTIONS
from continuation.expressions.graph import Node, copied, dependents, reached
from continuation.expressions.loop import Loop, Routine
from continuation.expressions.lowering import polynomial
from continuation.flows.series import ORDER, ROOTS, Series
from continuation.support.arrays import generic
from continuation.support.precision import EPSILON, ROUNDING, RUNAWAY, TINY

#: An integration ends after so many steps. A stiff one makes about |eigenvalue| * time / 8.
MOST_STEPS = 100_000
# The last two terms are held to this share. The first that is left out is some 40 times smaller.
_TOLERANCE = 16 * EPSILON
# A variable below this is about to underflow, and its relative error is no longer controlled.
_FLOOR = TINY / _TOLERANCE
# The most by which a step is longer than the last, or shorter than one that overflowed.
_GROWTH = 2.0**20
# At a double zero of its base, a higher power than this has no term that the series would show.
_HIGH_POWER = ORDER // 2 - 2
# An orbit is taken not to return if the function of its section turns so often on one side.
_MOST_TURNS = 2000
# The search for a zero within a step ends the step where it has got to after so many advances.
# Its bounds are loose on a step that is far too long, so that grows by no more than this factor.
_ADVANCES, _SEARCHED = 30, 16.0


class Outcome:
    """How an integration ended, unless at an event: that gives the event's index.

    Examples
    --------
    >>> Outcome.SINGULAR < Outcome.AT_REST < 0  # as every failure is
    True
    """

    DURATION = -1
    #: It waits for an event, and has come to an equilibrium.
    AT_REST = -2
    #: The steps have shrunk to nothing: the solution blows up or leaves the domain of the rates.
    SINGULAR = -3
    TOO_MANY_STEPS = -4
    #: It waits for an event, and keeps turning back before it.
    TURNS_BACK = -5


class Arrival(NamedTuple):
    """The end of an integration, as nodes. The state is NaN if it failed."""

    state: list[Node]
    elapsed: Node
    #: The index of the event, or an `Outcome`.
    outcome: Node


class TaylorStep(NamedTuple):
    """One step, as functions of the values before it."""

    updates: dict[Node, Node]
    until: Node
    series: Series
    #: The series' unit of time, and the step's length in that unit.
    unit: Node
    length: Node


class Integration(Routine):
    """Follows variables' = rates for a duration, or until one of the `events` falls through zero.

    The arguments of a call are the duration and the values of `given`: the variables at the start
    and the constants. With `returning`, the one event has to fall and then rise through zero.
    """

    steps = MOST_STEPS

    def __init__(
        self,
        rates: Mapping[Node, Node],
        clock: Node,
        given: Sequence[Node],
        events: Sequence[Node] = (),
        returning: bool = False,
    ) -> None:
        self.rates, self.clock = dict(rates), clock
        self.events, self.returning = tuple(events), returning
        self.duration, self.outcome, self.unit = (clock.graph.variable() for _ in range(3))
        self.inputs = (self.duration, *given)
        #: For each direction of differentiation so far: how many arguments there were, and the
        #: inputs that stand for their differentials. A second derivative in it reuses those.
        self._directions: list[tuple[int, dict[Node, Node]]] = []
        #: The variables that are no derivatives.
        self._state = list(rates)
        self._extensions: dict[object, Integration] = {}

    def arrival(self, *arguments: Node | float) -> Arrival:
        call = self.clock.graph.call(self, 1.0, *arguments)
        outcome, elapsed, *state = (call.apply("result", k) for k in range(2 + len(self.rates)))
        return Arrival(state, elapsed, outcome)

    # ---- Stepping

    @cached_property
    def loop(self) -> Loop:  # type: ignore[override]
        step = self.step()
        return Loop(step.updates, step.until)

    def step(self, watched: Sequence[Node] = ()) -> TaylorStep:
        """The carried inputs are the outcome, the clock, the variables and then some that start
        from 0. The series are also those of the `watched` functions, with their errors controlled.
        """
        graph, clock, variables = self.clock.graph, self.clock, list(self.rates)
        count = graph.variable()
        is_first, is_finite = count.apply("==", 0.0), abs(self.duration) < math.inf
        first_unit = is_finite.where(self.duration, self.duration.apply("sign"))
        unit, watched = is_first.where(first_unit, self.unit), [*self.events, *watched]
        outputs = [*self.rates.values(), *watched]
        moving = dependents(outputs, [*variables, clock])
        steep = [
            node for node in reached(outputs) if _is_steep(node) and node.operands[0] in moving
        ]
        arguments = [node.operands[0] for node in steep]
        series = Series(variables, list(self.rates.values()), clock, unit, [*watched, *arguments])
        # The error of a linear function follows from those of the variables.
        seeds = {node: graph.variable() for node in (*variables, clock)}
        slopes = zip(watched, derivatives.tangents(watched, seeds), strict=True)
        curved = [node for node, slope in slopes if not seeds.keys().isdisjoint(reached([slope]))]
        allowed, is_sound = self._allowed(series, curved)
        for node, argument in zip(steep, arguments, strict=True):
            allowed = _least(_limit(node, series[argument], is_first), allowed)

        remaining = (self.duration - clock) / unit
        length = is_sound.where(_least(allowed, remaining), 0.0)
        is_hit, event, more = graph.number(0.0), graph.number(0.0), {count: count + 1}
        failure = (count < MOST_STEPS - 1).where(0.0, Outcome.TOO_MANY_STEPS)
        if self.events:
            is_lost = self._is_at_rest(series, allowed, more) & is_sound & ~is_finite
            failure = is_lost.where(Outcome.AT_REST, failure)
            has_fallen = graph.variable() if self.returning else graph.number(0.0)
            polynomials = [[(1 - 2 * has_fallen) * c for c in series[g]] for g in self.events]
            searched = is_first.where(length, _least(length, graph.number(_SEARCHED)))
            found, event = _first_zero(polynomials, searched)
            is_hit = event >= 0.0
            allowed, length = (~is_hit & (found < length)).where(found, allowed), found
            if self.returning:
                turns, last, slope = graph.variable(), graph.variable(), series[self.events[0]][1]
                more |= {turns: turns + (slope * last < 0.0), last: slope.apply("sign")}
                failure = (turns < _MOST_TURNS).where(failure, Outcome.TURNS_BACK)
                more[has_fallen], is_hit = (
                    is_hit.where(1.0, has_fallen),
                    is_hit & (has_fallen > 0.0),
                )
        has_arrived = (remaining <= length) | self.duration.apply("==", 0.0)
        time = has_arrived.where(self.duration, clock + length * unit)
        # The state is taken at the time as it is rounded, so that no error adds up in the time.
        length = is_hit.where(length, (time - clock) / unit)
        following = unit * is_sound.where(allowed, 1 / _GROWTH)

        largest = reduce(Node.__add__, (abs(x) for x in self._state))
        goes_on = EPSILON * abs(clock) < abs(following)
        failure = (goes_on & (largest < RUNAWAY)).where(failure, Outcome.SINGULAR)
        outcome = is_hit.where(event, has_arrived.where(Outcome.DURATION, failure))
        has_failed, moves = outcome < Outcome.AT_REST, length > 0.0
        updates = {self.outcome: outcome, clock: time}
        for x in variables:
            updates[x] = has_failed.where(math.nan, moves.where(polynomial(length, series[x]), x))
        updates |= {self.unit: following, **more}
        return TaylorStep(updates, is_hit | (outcome < 0.0), series, unit, length)

    def _allowed(self, series: Series, watched: Sequence[Node]) -> tuple[Node, Node]:
        """The longest step, in the series' unit; and whether the series are finite."""
        graph = self.clock.graph
        # A derivative that is a rounding error of the others in its direction is not controlled.
        floors: dict[Node, Node | float] = {}
        for _, inputs in self._directions:
            tangent = [d for x, d in inputs.items() if x in self.rates]
            norm = reduce(Node.__add__, (abs(c) for d in tangent for c in series[d][:2]))
            floors |= dict.fromkeys(tangent, EPSILON * norm + _FLOOR)
        # At a watched function's multiple zero, a step would be too short to move the state.
        for node in (node for node in watched if node not in self.rates):
            floors[node] = EPSILON * sum(abs(c) for c in series[node][2:5]) + _FLOOR
        # Nor is a function controlled that is only the rounding of terms which cancel.
        shown = [node for node in watched if node not in (*self.rates, *self.events)]
        moves = {
            x: x * share
            for x, share in zip(self._state, generic(len(self._state)).tolist(), strict=True)
        }
        for node, size in zip(shown, derivatives.tangents(shown, moves), strict=True):
            floors[node] += (abs(size) < math.inf).where(EPSILON * abs(size), 0.0)
        ratio = graph.number(0.0)
        for node in (*self.rates, *watched):
            terms = series[node] if node in self.rates else series[node][:-1]
            first, second, *_, last_but_one, last = (abs(terms[k]) for k in (0, 1, -2, -1))
            ratio = ratio + (last_but_one + last) / (first + second + floors.get(node, _FLOOR))
        # The ratio grows like the step to a power between ORDER - 3 and ORDER: the safer is taken.
        excess = (ratio * (2 / _TOLERANCE)).apply("exponent")
        power = excess * (excess < 0.0).where(-1 / ORDER, -1 / (ORDER - 3))
        whole = power.apply("floor")
        rest = power - whole
        allowed = whole.apply("two_to") * (1 + rest * (2 + rest) / 3)  # 2^power, to half a percent
        return _least(allowed, graph.number(_GROWTH)), ratio < math.inf

    def _is_at_rest(self, series: Series, allowed: Node, more: dict[Node, Node]) -> Node:
        """Whether the longest step moves no variable by more than its rounding errors so far."""
        graph = self.clock.graph
        if self.clock in reached([*self.rates.values(), *self.events]):
            return graph.number(0.0)
        motion = extent = graph.number(0.0)
        for x in self._state:
            size = graph.variable()
            more[size] = (size < abs(x)).where(abs(x), size)
            motion = motion + abs(series[x][1]) / (more[size] + _FLOOR)
            extent = extent + abs(x) + abs(series[x][1])
        # A step that is still growing says nothing yet of the time in which the state changes.
        is_still = (motion < 10 * ROUNDING) & (allowed <= 2.0)
        # A spiral into the origin never slows, and is at rest when it is about to underflow.
        return is_still | motion.apply("==", 0.0) | (extent < _FLOOR / EPSILON)

    # ---- Derivatives

    def differentiated(
        self, call: Node, given: Sequence[derivatives.Differentials]
    ) -> list[derivatives.Differentials]:
        """The differentials of the results, from those of the call's operands.

        At the end time T the state changes by d(T) + f dT. If T is that of an event g, then
        dT = -dg / g' by the implicit function theorem.
        """
        graph, arguments = call.graph, list(call.operands[2:])
        directions = list({direction: None for row in given for direction in row})
        extension, inputs = self, []
        for direction in directions:
            differentials = [row.get(direction) for row in given[3:]]
            extension, added, seeds = extension._extended(differentials, arguments[1:])
            arguments += added
            inputs.append(seeds)
        state, elapsed, outcome = extension.arrival(*arguments)
        at_end = dict(zip(extension.inputs, arguments, strict=True))
        at_end |= {self.clock: elapsed, **dict(zip(extension.rates, state, strict=True))}
        rates = copied(list(self.rates.values()), graph, at_end)
        speeds = derivatives.tangents(self.events, {**self.rates, self.clock: graph.number(1.0)})

        results: list[derivatives.Differentials] = [{} for _ in range(2 + len(rates))]
        for direction, seeds in zip(directions, inputs, strict=True):
            delay = given[2].get(direction)
            shifts = zip(derivatives.tangents(self.events, seeds), speeds, strict=True)
            for index, node in enumerate(copied([-d / g for d, g in shifts], graph, at_end)):
                delay = outcome.apply("==", index).where(node, delay or 0.0)
            if delay:
                results[1][direction] = delay
            for row, x, rate in zip(results[2:], self.rates, rates, strict=True):
                held = at_end[seeds[x]] if seeds else graph.number(0.0)
                row[direction] = held + rate * delay if delay else held
        return results

    def _extended(
        self, differentials: Sequence[Node | None], arguments: Sequence[Node]
    ) -> tuple[Integration, list[Node], dict[Node, Node]]:
        """With the variational equations for the differentials of the first so many arguments.

        Also the arguments that it adds, and the input that stands for each differential.
        """
        if not any(differentials):
            return self, [], {}
        graph, given, known = self.clock.graph, self.inputs[1:], dict[Node, Node]()
        values, zero = dict(zip(given, arguments, strict=True)), graph.number(0.0)
        for count, inputs in self._directions:
            earlier = [values[inputs[node]] if node in inputs else zero for node in given[:count]]
            if earlier == [differential or zero for differential in differentials[:count]]:
                known |= inputs
        new = {
            node: differential or zero
            for node, differential in zip(given, differentials, strict=False)
            if node not in known and (differential or node in self.rates)
        }
        if (key := (*known.values(), None, *new)) not in self._extensions:
            inputs = known | {node: graph.variable() for node in new}
            variables = [node for node in new if node in self.rates]
            rates = derivatives.tangents([self.rates[x] for x in variables], inputs)
            rates_of = self.rates | {inputs[x]: f for x, f in zip(variables, rates, strict=True)}
            added = [inputs[node] for node in new]
            extension = self._extensions[key] = Integration(
                rates_of, self.clock, [*given, *added], self.events, self.returning
            )
            extension.extends, extension._state = (*self.extends, self), self._state
            extension._directions = [*self._directions, (len(differentials), inputs)]
        extension = self._extensions[key]
        return extension, list(new.values()), extension._directions[-1][1]


def _least(a: Node, b: Node) -> Node:
    """b if either is NaN."""
    return (a < b).where(a, b)


def _is_steep(node: Node) -> bool:
    """Whether a function's series may show nothing of what lies within one step."""
    if node.operation in FUNCTIONS and node.operation not in ROOTS:
        return FUNCTIONS[node.operation].saturates
    if node.operation == "power" and (exponent := node.operands[1].value) is not None:
        return exponent > _HIGH_POWER or not exponent.is_integer()
    return node.operation in ("power", *ROOTS)


def _limit(node: Node, argument: Sequence[Node], is_first: Node) -> Node:
    """The longest step for such a function, from the series of its argument.

    A pulse such as exp(-t^2) or sin(t)^50, or a switch such as tanh(100 x), is flat to rounding
    for a while. A step may cover that stretch, and beyond it a change by a factor of about e^2.
    """
    value, rate, curvature = map(abs, argument[:3])
    exponent = node.operands[1] if node.operation == "power" else None
    if exponent:
        flat = node.graph.apply("power", EPSILON, 1 / exponent)
        change = (flat - value).apply("max", 0.0) + 2 * value / exponent
        change = (exponent > _HIGH_POWER).where(change, math.inf)
    else:
        change = 2 + (value + math.log(EPSILON)).apply("max", 0.0) / 2
    longest = 1 / (rate / change + (curvature / change).apply("sqrt"))
    if node.operation not in ("power", *ROOTS) or (exponent and (exponent.value or 0.5) % 1 == 0):
        return longest
    # A power is not analytic at a base of 0. That is left by steps that double from almost nothing.
    is_leaving = value.apply("==", 0.0) & (rate + curvature > 0.0)
    return is_leaving.where(is_first.where(EPSILON, 2.0), longest if exponent else math.inf)


def _first_zero(polynomials: Sequence[Sequence[Node]], length: Node) -> tuple[Node, Node]:
    """How far in [0, length] the polynomials stay positive, and which is zero there, or -1.

    With M a bound on |g''|, g(s + d) >= g + g' d - M d^2 / 2. So an advance to the zero of that
    parabola passes no zero of g, however shallow, and it converges to the first as Newton's does.
    """
    graph, one = length.graph, length.graph.number(1.0)
    s, index, end = graph.variable(), graph.variable(), graph.variable()
    values: dict[Node, Node | float] = {s: 0.0, index: -1.0, end: length}
    advance, nearest, gap = graph.number(math.inf), graph.number(-1.0), graph.number(math.inf)
    for place, coefficients in enumerate(polynomials):
        terms = [graph.variable() if c.value is None else c for c in coefficients]
        values |= dict(zip(terms, coefficients, strict=True))
        bound = polynomial(end, [k * (k - 1) * abs(c) for k, c in enumerate(terms)][2:])
        g, slope = polynomial(s, terms), polynomial(s, [k * c for k, c in enumerate(terms)][1:])
        g, falls = g.apply("max", 0.0), slope < 0.0
        root = (slope * slope + 2 * bound * g).apply("sqrt")
        safe = falls.where(2 * g / (root - slope), (slope + root) / bound)
        is_nearer = safe < advance
        advance, nearest = is_nearer.where(safe, advance), is_nearer.where(place, nearest)
        # After the advance d, g is at most M d^2. That bounds the distance to its zero.
        gap = is_nearer.where(falls.where(_least(bound * safe / -slope, one) * safe, math.inf), gap)
    # A function that rests on zero is stepped past.
    following = s + (gap < math.inf).where(advance, advance.apply("max", EPSILON * end))
    is_within = following < end
    is_found = is_within & (gap <= EPSILON * following)
    updates = {s: _least(following, end), index: is_found.where(nearest, -1.0)}
    found = Loop(updates, is_found | ~is_within).nested(values, _ADVANCES)
    return found[s], found[index]

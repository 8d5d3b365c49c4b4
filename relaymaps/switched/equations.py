"""Typed rates as a switched system: smooth formulas in the state and the mode.

Each switch in the text becomes a surface h(x, t) = 0, and is replaced by its side. A switch on
delayed values is a switch on present ones, followed by a delay line. A forcing's phase becomes the
last state variable.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from continuation import InputError
from continuation.plugin import (
    HALF_DIGITS,
    Array,
    Loop,
    Node,
    Number,
    Parameters,
    Program,
    Rates,
    copied,
    reached,
    rewritten,
    suggestion,
    tangents,
)
from relaymaps.events.system import SwitchTraits
from relaymaps.switched.field import Field

_DISCRETE = ("sign", "floor", "<", "<=")
_NOT_FINITE = "since the map would then need the whole history, and not a few switching times"
#: Formulas that agree at so many random points are taken to be the same.
SAMPLES = 8


class Surface(NamedTuple):
    switch: SwitchTraits
    height: Node
    #: Of a relay; else zero.
    hysteresis: Node
    #: The state after it rises.
    reset: Sequence[Node] = ()


class SwitchedRates:
    """The arguments are those of `SwitchedFlow`.

    A program's state is the variables and then the forcing's phase, if there is one. Its
    parameters are the typed ones, the mode, and the share of a period by which the clock ticks
    before t = 0. The last switch is that clock; or without a forcing, a marker at the extrema of
    the first variable, which is off unless an orbit has no other event.
    """

    def __init__(
        self,
        state: Sequence[str],
        rates: Sequence[str],
        define: Mapping[str, str] | None = None,
        period: Any = None,
        section: Any = None,
        resets: Any = None,
        **beside: Any,
    ) -> None:
        self.typed = typed = Rates(state, rates, define, **beside)
        self.names, self.graph, zero = typed.state, typed.graph, typed.graph.number(0.0)
        self.surfaces: list[Surface] = []
        self._sides, self._in_resets = list[Node](), list[Node]()
        #: The input that stands for each delay line, by its switch and its delay.
        self._lines: dict[tuple[int, Node], Node] = {}
        random = np.random.default_rng(0)
        self._points: dict[Node, Array] = defaultdict(lambda: random.uniform(0.2, 1.8, SAMPLES))
        for table in _checked_resets(resets):
            self._add_reset(table["when"], table["set"])
        outputs = typed.cancelled(self._smooth([*typed.rates, *typed.observed.values()]))
        parts = [node for surface in self.surfaces for node in (surface.height, *surface.reset)]
        self.is_forced = typed.time in reached([*outputs[: len(self.names)], *parts])
        #: The switch whose crossing is the user's section, and the direction of that crossing.
        self.section: tuple[int, int] | None = None
        self.period = self._read_period(period, section)
        last = SwitchTraits("clock") if self.is_forced else SwitchTraits(is_passive=True)
        self._add(Surface(last, zero if self.is_forced else outputs[0], zero))

        self.parameters, self.lines = typed.parameters, tuple(source for source, _ in self._lines)
        slots = [*self._sides, *self._lines.values()]
        #: The switch that sets each entry of the mode.
        self.sources = (*range(len(self.surfaces)), *self.lines)
        self.mode = [self.graph.parameter(len(self.parameters) + k) for k in range(len(slots))]
        self.state = self.graph.state(len(self.names) + self.is_forced)
        # With two ticks in a period, the phase starts anew at each.
        clock = self.mode[len(self.surfaces) - 1]
        self.tick = self.period * (1 - clock * clock / 2)
        self.early = early = self.graph.parameter(len(self.parameters) + len(slots))
        time = self.state[-1] + self.period * (clock.apply("<", 0.0).where(0.5, 0.0) - early)
        leaves = {**dict(zip(slots, self.mode, strict=True)), typed.time: time}
        outputs = copied(outputs, self.graph, leaves)
        phase = [self.graph.number(1.0)] * self.is_forced
        #: The state's rates, and then the observed formulas.
        self.rates = [*outputs[: len(self.names)], *phase, *outputs[len(self.names) :]]
        for k, (switch, height, hysteresis, reset) in enumerate(self.surfaces):
            height, *reset = copied([height, *reset], self.graph, leaves)
            reset += self.state[len(reset) :] if reset else ()
            self.surfaces[k] = Surface(switch, height, hysteresis, reset)
        self.delays = [delay for _, delay in self._lines]
        self._settings = self.program(
            [self.period, *self.delays, *(surface.hysteresis for surface in self.surfaces)]
        )
        self._typed_program = Program(self.graph, len(self.names), self.parameters, [])
        self.formulas = typed.formulas(self._typed_program)
        _, margins, letter = self.formulas.nodes(self._typed_program)
        #: At a point of the map: the margins of the domain, and the index of any letter.
        self.edges, self.letter = self.program(margins), self.program([letter] if letter else [])
        if {*typed.delayed, *typed.relays} & {*reached([*margins, *self.letter.outputs])}:
            raise InputError("`domain` and `symbols` take present values only, and no relay().")
        self.field = cache(lambda sliding: Field(self, sliding))
        self.reset = cache(lambda switch: self.program(self.surfaces[switch].reset))
        self.heights = self.program([surface.height for surface in self.surfaces])

    @cached_property
    def resting_mode(self) -> Program:
        """The mode after a history that stood still. It keeps the side of the last switch."""
        sides: dict[Node, Node] = {}
        for index, (switch, height, *_) in enumerate(self.surfaces[:-1]):  # inner ones come first
            (height,) = copied([height], self.graph, sides)
            is_above = height > 0.0 if switch.resets else height >= 0.0
            side = height.apply("floor") if switch.kind == "stairs" else is_above.where(1.0, -1.0)
            sides |= {self.mode[k]: side for k, s in enumerate(self.sources) if s == index}
        return self.program([sides.get(side, side) for side in self.mode])

    def typed_values(self, p: Parameters) -> list[Number]:
        return self._typed_program.arguments(p)

    def settings_at(self, values: Sequence[Number]) -> list[Number]:
        """The period, the delays and each switch's hysteresis."""
        return self._settings([0.0] * len(self.state), [*values, *[0.0] * len(self.mode), 0.0])

    def program(self, outputs: Sequence[Node], more: int = 0) -> Program:
        """`more` is the number of inputs after the state."""
        names = [*self.parameters, *(f"mode {k}" for k in range(len(self.mode))), "early by"]
        return Program(self.graph, len(self.state) + more, names, outputs)

    # ---- Reading

    def _read_period(self, period: Any, section: Any) -> Node:
        if self.is_forced:
            return self.typed.forcing_period(period, section)
        if period is not None:
            raise InputError("The rates do not depend on the time t, so they take no `period`.")
        if section is not None:
            _refuse_equation(section, "`section`", '"{0} - ({1})", which is zero on the section')
            (height,) = self._smooth([self.typed.formula(section, "`section`")])
            parts = reached([height])
            if self.typed.time in parts or set(parts).isdisjoint(self.typed.variables):
                raise InputError('`section` must be a formula in the state, such as "y - 1".')
            self.section = self._surface(height, SwitchTraits(is_passive=True))
        return self.graph.number(0.0)

    def _add_reset(self, when: Any, values: Mapping[str, Any]) -> None:
        advice = '"{0} > {1}" if {0} rises to that level, or "{0} < {1}" if it falls to it'
        _refuse_equation(when, "A reset's `when`", advice)
        typed, condition = self.typed, self.typed.formula(when, "A reset's `when`")
        if condition.operation not in ("<", "<=") or typed.delayed.keys() & reached([condition]):
            raise InputError(
                f"A reset's `when` must be one comparison of present values by < or >, like x < 0, "
                f"and not {when!r:.60}. It acts as that becomes true."
            )
        for name in values.keys() - set(self.names):
            raise InputError(
                f"A reset sets {name!r}, which is no variable. {suggestion(name, self.names)}"
            )
        given = [
            typed.formula(values[name], f"A reset's value of {name}") if name in values else x
            for name, x in zip(self.names, typed.variables, strict=True)
        ]
        self._in_resets += (formulas := [condition.operands[1] - condition.operands[0], *given])
        height, *state = self._smooth(formulas)
        if not self.typed.moves(height):
            raise InputError(f"A reset's `when` must depend on the state or the time: {when!r}.")
        index, sign = self._surface(height, SwitchTraits())
        switch, height, hysteresis, earlier = self.surfaces[index]
        if earlier or sign < 0:
            raise InputError(f"The surface of {when!r} has a reset or another switch already.")
        self.surfaces[index] = Surface(switch._replace(resets=True), height, hysteresis, state)

    def _smooth(self, nodes: Sequence[Node]) -> list[Node]:
        """With each switch replaced by a formula in its side."""
        return rewritten(nodes, self._replacement)

    def _replacement(self, node: Node) -> Node | None:
        operation, operands = node.operation, node.operands
        if node in self.typed.delayed:
            name = self.names[self.typed.delayed[node][0]]
            raise InputError(
                f"A delayed value of {name} stands outside a switch. It may only be used in a "
                f"condition, as in sign({name}(t - 1)), {_NOT_FINITE}."
            )
        if node in self.typed.relays:
            height, hysteresis = self.typed.relays[node]
            return self._side(
                height, "sign", self.typed.constant(hysteresis, "A relay's hysteresis")
            )
        if operation not in (*_DISCRETE, "abs", "min", "max", "mod") or not self.typed.moves(node):
            return None
        a, b = operands[0], operands[-1]
        if operation == "abs":
            return a * a.apply("sign")
        if operation in ("min", "max"):
            return a.apply("<", b).where(*(operands if operation == "min" else operands[::-1]))
        if operation == "mod":
            return a - b * (a / b).apply("floor")
        if operation in ("sign", "floor"):
            return self._side(a, "sign" if operation == "sign" else "stairs")
        return self.graph.apply(operation, 0.0, self._side(b - a, "sign"))

    def _side(
        self, height: Node, kind: Literal["sign", "stairs"], hysteresis: Node | None = None
    ) -> Node:
        """What stands for the side of a switching function."""
        height, delay = self._undelayed(height)
        (height,) = self._smooth([height])
        if not self.typed.moves(height):  # it changes only when other switches do
            if hysteresis is not None:
                raise InputError("The first argument of relay() must depend on the state or time.")
            return height.apply("sign" if kind == "sign" else "floor")
        index, sign = self._surface(height, SwitchTraits(kind), hysteresis)
        if delay is None:
            return self._sides[index] * sign
        if (index, delay) not in self._lines:
            known = (node for _, node in self._lines if self._ratio(node, delay) == 1)
            delay = next(known, delay)
        return self._lines.setdefault((index, delay), self.graph.variable()) * sign

    def _undelayed(self, height: Node) -> tuple[Node, Node | None]:
        """A function of delayed values as one of present values, and the delay."""
        typed, one = self.typed, self.graph.number(1.0)
        (outer,) = rewritten([height], lambda n: one if n.operation in _DISCRETE else None)
        parts = set(reached([height]))
        if typed.delayed.keys().isdisjoint(reached([outer])):
            return height, None
        delayed = {node: typed.delayed[node] for node in typed.delayed if node in parts}
        times = [time for _, time in delayed.values()]
        delays = [-time for time in copied(times, self.graph, {typed.time: self.graph.number(0.0)})]
        if any(map(self.typed.moves, delays)):
            raise InputError(
                "A delay depends on the state, so a switch would not follow its crossing after a "
                "known time. A delay must be a number, or a formula in the parameters."
            )
        if any(slope.value != 1 for slope in tangents(times, {typed.time: one})):
            raise InputError("A delay must not change with the time. Write it as in x(t - tau).")
        has_present = not parts.isdisjoint([*typed.variables, *typed.relays])
        if has_present or any(self._ratio(delay, delays[0]) != 1 for delay in delays[1:]):
            raise InputError(
                "One switch compares values at different times, as sign(x(t - 1) - x) would. All "
                f"variables in a condition must have the same delay, {_NOT_FINITE}."
            )
        leaves = {node: typed.variables[index] for node, (index, _) in delayed.items()}
        (height,) = copied([height], self.graph, {**leaves, typed.time: typed.time + delays[0]})
        return height, None if delays[0].value == 0 else delays[0]

    def _ratio(self, a: Node, b: Node) -> float | None:
        """a / b, if that is one number whatever the inputs are."""
        if a is b:
            return 1.0
        dummy = self.graph.variable()
        ratios = Loop({dummy: a / b}).run(self._points, 1)[dummy]
        is_one_number = np.ptp(ratios) < HALF_DIGITS * abs(ratios[0])
        return round(float(ratios[0]), 12) if is_one_number else None

    def _surface(
        self, height: Node, switch: SwitchTraits, hysteresis: Node | None = None
    ) -> tuple[int, int]:
        """The index of a switch, which may be known with a factor; and the sign of that factor."""
        hysteresis = hysteresis or self.graph.number(0.0)
        for index, known in enumerate(self.surfaces):
            if (known.switch.kind, known.hysteresis) == (switch.kind, hysteresis):
                ratio = self._ratio(height, known.height)
                is_plain = switch.kind == "sign" and hysteresis.value == 0
                if ratio and (is_plain or ratio == 1):
                    return index, 1 if ratio > 0 else -1
        return self._add(Surface(switch, height, hysteresis)), 1

    def _add(self, surface: Surface) -> int:
        label = str(len(self.surfaces) + 1)
        self.surfaces.append(surface._replace(switch=surface.switch._replace(label=label)))
        self._sides.append(self.graph.variable())
        return len(self.surfaces) - 1

    def check(self, p: Parameters) -> None:
        self.typed.check(p, self.period if self.is_forced else None, self._in_resets)
        for k, value in enumerate(self.settings_at(self.typed_values(p))[1:]):
            if not 0 <= value < np.inf:
                what = "A delay" if k < len(self.lines) else "A relay's hysteresis"
                raise InputError(f"{what} must be zero or positive, not {value:g}.")


def _refuse_equation(text: Any, what: str, advice: str) -> None:
    """A level is crossed in one direction, which an equation does not give."""
    if sides := re.fullmatch(r"\s*([^<>=!]+?)\s*==?\s*([^<>=!]+?)\s*", str(text)):
        raise InputError(f"{what} cannot be an equation. Write {advice.format(*sides.groups())}.")


def _checked_resets(resets: Any) -> Sequence[Mapping[str, Any]]:
    resets = [resets] if isinstance(resets, Mapping) else resets or []
    for reset in resets if isinstance(resets, list | tuple) else [resets]:
        is_table = isinstance(reset, Mapping) and reset.keys() == {"when", "set"}
        if not (is_table and isinstance(reset["set"], Mapping) and reset["set"]):
            raise InputError(
                '`resets` must be a list such as [{ when = "x < 0", set = { v = "-e*v" } }], '
                f"and not hold {reset!r:.60}."
            )
    return list(resets)

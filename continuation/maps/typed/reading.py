"""From the texts of a typed map to one program, with its left sides, lags and step number."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from continuation.expressions.builder import Builder
from continuation.expressions.graph import Graph, Node, dependents
from continuation.expressions.parser import INDICES, Equation, Tree, Vocabulary, parse
from continuation.expressions.program import Program
from continuation.support import limits
from continuation.support.errors import InputError
from continuation.support.names import checked_variables, spelt_out

_MOST_CHARACTERS = 5 * limits.EXPRESSION_LENGTH
_LISTED_LAG = re.compile(r"\s*(\w+)\s*[(\[]\s*\w+\s*[-−]\s*([1-9][0-9]{0,3})\s*[)\]]\s*")


class Reading:
    """`period` is that of the step number `time`, or 0 if it has none."""

    def __init__(self, state: Any, equations: Any, define: Any, time: str, period: int) -> None:
        if not isinstance(define or {}, Mapping):
            raise InputError('`define` must be a table, such as { r = "sqrt(x^2 + y^2)" }.')
        listed = _listed(state)
        self._own = [name for name, lag in listed if not lag]
        taken = [*self._own, *([time] if time else []), *(define or {})]
        what = "`state`, `time` and `define`" if time else "`state` and `define`"
        #: The names of `time` and `define`.
        self.defined = checked_variables(taken, what)[len(self._own) :]
        self._spellings = {spelt_out(name): name for name in (*self._own, *self.defined)}
        names = self.defined[bool(time) :]
        definitions, given = self._parsed(
            dict(zip(names, (define or {}).values(), strict=True)), equations, time
        )
        #: How many steps the equations' own count is behind: 1 in x(t) = f(x(t-1)).
        self._shift = _shift(given.values())
        parsed = [*definitions.values(), *given.values()]
        #: The names that count steps where they could be factors too, as in x(k - 1).
        self.doubtful = frozenset[str]().union(*(own.indices for own in parsed))
        if any(equation.left for equation in parsed):
            self.doubtful = frozenset()

        entries = self._entries(listed, parsed)
        self.state = _state_names(entries, self._spellings)
        self.lagged = {
            new: name for new, (name, lag) in zip(self.state, entries, strict=True) if lag
        }
        graph = Graph()
        self._at = dict(zip(entries, graph.state(len(entries)), strict=True))
        self._known: dict[str, Node] = {}
        #: The step number as the equations see it, and before it is reduced by the period.
        self.count = self.clock = graph.input("n") + self._shift
        if time:
            self.clock = graph.apply("mod", self.count, period) if period else self.count
            self._known[self.defined[0]] = self.clock
        builder = Builder(graph, self._variable)
        for name, definition in definitions.items():
            self._known[name] = builder.build(definition.right, f"In `define`, for {name}")
        for name, equation in given.items():
            node = builder.build(equation.right, f"In `equations`, for {name}")
            self._at[name, -1] = builder.as_number(node, equation.right.text)
        outputs = [self._at[name, lag - 1] for name, lag in entries]
        self.program = Program(graph, len(entries), builder.parameters, outputs)
        self.switches, self.texts = builder.switches, builder.texts
        for node in dependents(outputs, self.program.state) & self.texts.keys():
            if node.operation == "==":
                raise InputError(
                    f"In `equations`, {self.texts[node]!r} tests the state for equality, which "
                    "rounding decides. Use < or >. Parameters and the step number may be tested."
                )

    def _parsed(
        self, define: Mapping[str, Any], equations: Any, time: str
    ) -> tuple[dict[str, Equation], dict[str, Equation]]:
        """The definitions, and the equations by their variables, each in the order typed."""
        equations = [equations] if isinstance(equations, str) else equations
        if not isinstance(equations, Sequence) or len(equations) != len(self._own):
            found = len(equations) if isinstance(equations, Sequence) else "no list of"
            raise InputError(
                f"`equations` has the wrong length: {found} equations for the {len(self._own)} "
                "variables in `state`. Give one for each; lags need none."
            )
        if sum(len(str(text)) for text in (*define.values(), *equations)) > _MOST_CHARACTERS:
            raise InputError(
                f"The equations have more than {_MOST_CHARACTERS:,} characters in all, "
                "which is the limit. Write the map as a Python function."
            )
        vocabulary = Vocabulary(
            {spelt_out(name) for name in self._own},
            {*(name for name in INDICES if name not in self._spellings), spelt_out(time)} - {""},
            {spelt_out(k): int(v) for k, v in define.items() if re.fullmatch("[0-9]{1,9}", str(v))},
        )
        definitions, given = {}, {}
        for name, text in define.items():
            definitions[name] = _parse(text, f"In `define`, for {name}", vocabulary)
            if definitions[name].left:
                raise InputError(f"In `define`, for {name}: give only the right-hand side.")
        for place, text in zip(self._own, equations, strict=True):
            equation = _parse(text, f"In `equations`, for {place}", vocabulary)
            name = self._spellings[spelt_out(str(equation.left.leaf))] if equation.left else place
            if name in given:
                raise InputError(
                    f"`equations` gives {name} twice. One without a left side is for the "
                    "variable at the same place in `state`."
                )
            given[name] = equation
        return definitions, given

    def _lag(self, tree: Tree) -> tuple[str, int]:
        """A variable, and how many steps before now: -1 for its next value."""
        name = self._spellings[spelt_out(str(tree.leaf))]
        return name, -int(tree.operands[0].leaf) - self._shift

    def _entries(
        self, listed: list[tuple[str, int]], parsed: Sequence[Equation]
    ) -> list[tuple[str, int]]:
        """The variables as listed, and then whichever earlier values have to be kept too."""
        longest = dict.fromkeys(self._own, 0)
        used = [self._lag(tree) for equation in parsed for tree in _lags_in(equation.right)]
        for name, lag in (*listed, *used):
            if name not in longest:
                raise InputError(f"`state` lists an earlier value of {name!r}, but not {name!r}.")
            longest[name] = max(longest[name], lag)
        if (length := sum(longest.values()) + len(longest)) > limits.DIMENSION:
            raise InputError(
                f"With its lags the state has {length:,} entries; "
                f"the limit is {limits.DIMENSION:,}."
            )
        kept = [(name, lag + 1) for name, most in longest.items() for lag in range(most)]
        return list(dict.fromkeys([*listed, *kept]))

    def _variable(self, tree: Tree, what: str) -> Node | None:
        name = self._spellings.get(spelt_out(str(tree.leaf)))
        if name is None or name in self._known:
            return self._known.get(name or "")
        if (name, 0) not in self._at:
            raise InputError(f"{what}: {name!r} is used before it is defined.")
        if tree.operation == "name" and self._shift:
            raise InputError(
                f"{what}: say at which step {name} is meant, as in {name}(t-1), since the left "
                "side is not at t+1."
            )
        key = self._lag(tree) if tree.operation == "lag" else (name, 0)
        if key not in self._at:
            raise InputError(
                f"{what}: a value of {name} is used before it is known. The next value may be "
                "used only in an equation that comes after its own."
            )
        return self._at[key]


def _listed(state: Any) -> list[tuple[str, int]]:
    """Each entry of `state` as a variable and a lag."""
    entries = state if isinstance(state, list | tuple) else []
    lags = {k: found for k, own in enumerate(entries) if (found := _LISTED_LAG.fullmatch(str(own)))}
    plain = [own for k, own in enumerate(entries) if k not in lags] if lags else state
    listed = [(name, 0) for name in checked_variables(plain, "`state`")]
    for place, found in lags.items():
        listed.insert(place, (found[1], int(found[2])))
    return listed


def _parse(text: Any, what: str, vocabulary: Vocabulary) -> Equation:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"{what}: expected a formula in quotes, not {text!r:.60}.")
    return parse(str(text), what, vocabulary)


def _shift(equations: Any) -> int:
    steps = {int(own.left.operands[0].leaf) if own.left else 1 for own in equations}
    if len(steps) > 1:
        raise InputError("The left sides of `equations` must all be at the same step, such as t+1.")
    return 1 - steps.pop()


def _lags_in(tree: Tree) -> Iterator[Tree]:
    waiting = [tree]
    while waiting:
        tree = waiting.pop()
        waiting += tree.operands
        if tree.operation == "lag":
            yield tree


def _state_names(entries: Sequence[tuple[str, int]], taken: Mapping[str, str]) -> tuple[str, ...]:
    def free(name: str) -> str:
        return next(own for k in count() if spelt_out(own := name + "_" * k) not in taken)

    return tuple(free(f"{name}_lag{lag}") if lag else name for name, lag in entries)

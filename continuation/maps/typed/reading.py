"""From the texts of a typed map to one program, with its left sides, lags and step number."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from continuation.expressions.builder import Builder
from continuation.expressions.graph import Graph, Node, dependents
from continuation.expressions.parser import INDICES, NODE, Equation, Tree, Vocabulary, parse
from continuation.expressions.program import Program
from continuation.maps.formulas import SYMBOLS, Formulas
from continuation.maps.typed.ring import Ring
from continuation.support import limits
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.names import checked_variables, spelt_out

_MOST_CHARACTERS = 5 * limits.EXPRESSION_LENGTH
#: The keys whose formulas may be given beside any map.
BESIDE = ("observe", "domain", "symbols")
_TABLES = {
    "define": 'r = "sqrt(x^2 + y^2)"',
    "observe": 'total = "x + y"',
    "symbols": 'L = "x < 0", R = "x >= 0"',
}
_COUNT = re.compile("[0-9]{1,9}")
_LISTED_LAG = re.compile(r"\s*(\w+)\s*[(\[]\s*\w+\s*[-−]\s*([1-9][0-9]{0,3})\s*[)\]]\s*")


class Texts(NamedTuple):
    """What was typed, by its key in [map]; see `Equations`."""

    state: Any
    equations: Any
    define: Any = None
    time: Any = None
    nodes: Any = None
    observe: Any = None
    domain: Any = None
    symbols: Any = None


#: The same, parsed: for each key, its entries by name, in the order in which they are built.
_Trees = dict[str, dict[str, Tree]]


class EquationGraph:
    """`period` is that of the step number, or 0 if it has none."""

    #: The key that holds the right sides, and whether they are those of differential equations.
    key, continuous = "equations", False
    _shift: int

    def __init__(self, texts: Texts, period: int = 0, graph: Graph | None = None) -> None:
        texts, listed = _checked(texts), _listed(texts.state)
        self._variables = [name for name, lag in listed if not lag]
        taken = [*self._variables, *([texts.time] if texts.time else []), *texts.define]
        what = "`state`, `time` and `define`" if texts.time else "`state` and `define`"
        #: The names of `time` and `define`.
        self.defined = checked_variables(taken, what)[len(self._variables) :]
        observed = checked_variables([*self._variables, *texts.observe], "`state` and `observe`")
        self._spellings = {spelt_out(name): name for name in (*observed, *self.defined)}
        trees = self._parsed(texts)
        self.ring = Ring(self._variables, texts.nodes) if texts.nodes else None
        if self.ring:
            trees = self._on_ring(self.ring, trees)
            listed = [(copy, lag) for name, lag in listed for copy in self.ring.names(name)]

        entries = self._entries(listed, trees)
        self.state = _state_names(entries, self._spellings)
        self.lagged = {
            new: name for new, (name, lag) in zip(self.state, entries, strict=True) if lag
        }
        graph = Graph() if graph is None else graph
        self._at = dict(zip(entries, graph.state(len(entries)), strict=True))
        self._known: dict[str, Node] = {}
        #: The step number as the equations see it.
        self.clock = graph.input("n") + self._shift
        if texts.time:
            self.clock = graph.apply("mod", self.clock, period) if period else self.clock
            self._known[self.defined[0]] = self.clock
        self.builder = builder = Builder(graph, self._variable)
        self._build(trees, "define", self.key)
        self.switches, self.texts = builder.switches, builder.texts
        self._shift = 0  # the others speak of the present state, and need no step
        shown, domain, symbols = self._build(trees, *BESIDE)
        #: The nodes of `observe`, `domain` and `symbols`.
        self.beside = shown, list(domain.values()), symbols
        outputs = [self._at[name, lag - 1] for name, lag in entries]
        self.program = Program(graph, len(entries), builder.parameters, outputs)
        for node in dependents(outputs, self.program.state) & self.texts.keys():
            if node.operation == "==":
                raise InputError(
                    f"In `{self.key}`, {self.texts[node]!r} tests the state for equality, which "
                    "rounding decides. Use < or >. Parameters and the step number may be tested."
                )

    def formulas(self, program: Program) -> Formulas:
        """Those of `observe`, `domain` and `symbols`, for a form of this reading's program."""
        return Formulas(program, *self.beside, self.texts)

    def parsed(self, text: Any, what: str) -> Tree:
        """A further formula in the same names."""
        self._equations.append(equation := _parse(text, what, self._vocabulary))
        if equation.left:
            raise InputError(f"{what}: give only the right-hand side.")
        return equation.right

    def _build(self, trees: _Trees, *keys: str) -> list[dict[str, Node]]:
        built: dict[str, dict[str, Node]] = {key: {} for key in keys}
        for key in keys:
            for name, tree in trees[key].items():
                node = self.builder.build(tree, _place(key, name))
                if key in ("define", "observe"):
                    self._known[name] = node
                if key in (self.key, "observe"):
                    node = self.builder.as_number(node, tree.text)
                if key == self.key:
                    self._at[name, -1] = node
                built[key][name] = node
        return list(built.values())

    def _parsed(self, texts: Texts) -> _Trees:
        equations = [texts.equations] if isinstance(texts.equations, str) else texts.equations
        if not isinstance(equations, Sequence) or len(equations) != len(self._variables):
            found = len(equations) if isinstance(equations, Sequence) else "no list of"
            raise InputError(
                f"`{self.key}` has the wrong length: {found} equations for the "
                f"{len(self._variables)} variables in `state`. Give one for each; lags need none."
            )
        typed = [*equations, *(t for k in ("define", *BESIDE) for t in getattr(texts, k).values())]
        if sum(len(str(text)) for text in typed) * (texts.nodes or 1) > _MOST_CHARACTERS:
            raise InputError(
                f"The equations have more than {_MOST_CHARACTERS:,} characters in all, "
                "which is the limit. Write the map as a Python function."
            )
        indices = {name for name in INDICES if name not in self._spellings}
        self._vocabulary = vocabulary = Vocabulary(
            {spelt_out(name) for name in self._variables},
            {*indices, spelt_out(texts.time or "")} - {""},
            {spelt_out(k): int(v) for k, v in texts.define.items() if _COUNT.fullmatch(str(v))},
            self._spellings.keys() if texts.nodes else (),
            self.continuous,
        )
        self._equations = parsed = list[Equation]()

        def table(key: str) -> dict[str, Tree]:
            entries = getattr(texts, key).items()
            return {name: self.parsed(text, _place(key, name)) for name, text in entries}

        define, given = table("define"), {}
        for place, text in zip(self._variables, equations, strict=True):
            equation = _parse(text, _place(self.key, place), vocabulary)
            name = self._spellings[spelt_out(str(equation.left.leaf))] if equation.left else place
            if name in given:
                raise InputError(
                    f"`{self.key}` gives {name} twice. One without a left side is for the "
                    "variable at the same place in `state`."
                )
            given[name] = equation
        parsed += given.values()
        #: How many steps the equations' own count is behind: 1 in x(t) = f(x(t-1)).
        self._shift = _shift(given.values())
        #: The names that count steps where they could be factors too, as in x(k - 1).
        self.doubtful = frozenset[str]().union(*(equation.indices for equation in parsed))
        if any(equation.left for equation in parsed):
            self.doubtful = frozenset()
        rights = {name: equation.right for name, equation in given.items()}
        return {"define": define, self.key: rights} | {key: table(key) for key in BESIDE}

    def _on_ring(self, ring: Ring, trees: _Trees) -> _Trees:
        if NODE in self._spellings:
            raise InputError(f"With `nodes`, {NODE} is the number of the node. Rename the other.")
        copies = {key: ring.named_copies(table) for key, table in trees.items()}
        for letter in sorted(trees["symbols"].keys() - copies["symbols"].keys()):
            raise InputError(
                f"In `symbols`, {letter} differs from node to node. Name one node, as in "
                f"{ring.variables[0]}_1, or use sum, mean or std."
            )
        self._variables = [copy for name in ring.variables for copy in ring.names(name)]
        names = (*self._variables, *copies["define"], *copies["observe"])
        self._spellings |= {spelt_out(name): name for name in names}
        return copies

    def _lag(self, tree: Tree, shift: int) -> tuple[str, int]:
        """A variable, and how many steps before now: -1 for its next value."""
        name = self._spellings[spelt_out(str(tree.leaf))]
        return name, -int(tree.operands[0].leaf) - shift

    def _entries(self, listed: list[tuple[str, int]], trees: _Trees) -> list[tuple[str, int]]:
        """The variables as listed, and then whichever earlier values have to be kept too."""
        longest = dict.fromkeys(self._variables, 0)
        used = [
            self._lag(tree, 0 if key in BESIDE else self._shift)
            for key, table in trees.items()
            for tree in _lags_in(list(table.values()))
        ]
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
        key = self._lag(tree, self._shift) if tree.operation == "lag" else (name, 0)
        if key not in self._at:
            raise InputError(
                f"{what}: a value of {name} is used before it is known. The next value may be "
                "used only in an equation that comes after its own."
            )
        return self._at[key]


def _checked(texts: Texts) -> Texts:
    """With a table for each key of formulas, also if it was left out or is a list."""
    tables = {}
    for key, example in _TABLES.items():
        table = getattr(texts, key) or {}
        if not isinstance(table, Mapping):
            raise InputError(f"`{key}` must be a table, such as {{ {example} }}.")
        tables[key] = {str(name).strip(): text for name, text in table.items()}
    if SYMBOLS in tables["observe"]:
        raise InputError(f"In `observe`, the name {SYMBOLS!r} is taken. Choose another.")
    if not all(letter.isalnum() for letter in tables["symbols"]):
        raise InputError("The names in `symbols` must be made of letters or digits.")
    domain = [texts.domain] if isinstance(texts.domain, str) else texts.domain or []
    if not isinstance(domain, Sequence):
        raise InputError('`domain` must be a list of inequalities, such as ["x >= 0", "y >= 0"].')
    nodes = texts.nodes
    if nodes is not None:
        nodes = whole(nodes, "`nodes`", 1, limits.DIMENSION // len(_listed(texts.state)))
    return texts._replace(
        domain={str(k): text for k, text in enumerate(domain)}, nodes=nodes, **tables
    )


def _listed(state: Any) -> list[tuple[str, int]]:
    """Each entry of `state` as a variable and a lag."""
    entries = state if isinstance(state, list | tuple) else []
    lags = {
        k: found for k, entry in enumerate(entries) if (found := _LISTED_LAG.fullmatch(str(entry)))
    }
    plain = [entry for k, entry in enumerate(entries) if k not in lags] if lags else state
    listed = [(name, 0) for name in checked_variables(plain, "`state`")]
    for place, found in lags.items():
        listed.insert(place, (found[1], int(found[2])))
    return listed


def _place(key: str, name: str) -> str:
    return "In `domain`" if key == "domain" else f"In `{key}`, for {name}"


def _parse(text: Any, what: str, vocabulary: Vocabulary) -> Equation:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"{what}: expected a formula in quotes, not {text!r:.60}.")
    return parse(str(text), what, vocabulary)


def _shift(equations: Any) -> int:
    steps = {int(equation.left.operands[0].leaf) if equation.left else 1 for equation in equations}
    if len(steps) > 1:
        raise InputError("The left sides of `equations` must all be at the same step, such as t+1.")
    return 1 - steps.pop()


def _lags_in(waiting: list[Tree]) -> Iterator[Tree]:
    shared = set()
    while waiting:
        tree = waiting.pop()
        if tree.operation == "shared":
            if tree.leaf in shared:
                continue
            shared.add(tree.leaf)
        waiting += tree.operands
        if tree.operation == "lag":
            yield tree


def _state_names(entries: Sequence[tuple[str, int]], taken: Mapping[str, str]) -> tuple[str, ...]:
    def free(name: str) -> str:
        return next(new for k in count() if spelt_out(new := name + "_" * k) not in taken)

    return tuple(free(f"{name}_lag{lag}") if lag else name for name, lag in entries)

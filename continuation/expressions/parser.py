"""Reading a typed expression into a tree. Only the operations listed here can appear in it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple, NoReturn

from continuation.expressions import advice
from continuation.expressions.operations import SMOOTH
from continuation.support import limits
from continuation.support.errors import InputError, suggestion
from continuation.support.names import spelt_out

#: Each function's name in numpy, by the names that people type.
FUNCTIONS = {
    **{typed: name for name, in_math in SMOOTH.items() for typed in (name, in_math)},
    **{"ln": "log", "abs": "abs", "min": "min", "max": "max"},
    **{name: name for name in ("sign", "floor", "ceil", "mod")},
    "sgn": "sign",
    **dict.fromkeys(("heaviside", "heav", "step"), "heaviside"),
    **dict.fromkeys(("if", "where"), "if"),
}
#: What may count the steps in x(t-1), beside the name that `time` gives.
INDICES = ("t", "n", "k")
#: On a ring: the number of the node, and the functions that run over all the nodes.
NODE, OVER_NODES = "i", ("sum", "mean", "std")

_ARGUMENTS = {"arctan2": 2, "hypot": 2, "power": 2, "mod": 2, "relay": 2, "if": 3}
_MOST_ARGUMENTS = 20  # of min and max
_COMPARISONS = {
    **{sign: sign for sign in ("<", "<=", ">", ">=", "==", "!=")},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!="},
}
_SIGNS = str.maketrans(
    {**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∗", "*"), "÷": "/", "′": "'", "’": "'"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<exponent>[{_SUPERSCRIPTS}]+)
    |(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)
    |(?P<sign>\*\*|[<>=!~]=|&&|\|\||\S))""",
    re.VERBOSE,
)


class Tree(NamedTuple):
    """An operation on `operands`; or a "number" or a "name", given by `leaf`.

    A "lag" is the variable `leaf` at another step, and its operand is how many steps later.
    A "neighbour" is likewise at another node. What is "shared" is built once for each `leaf`.
    """

    operation: str
    operands: tuple[Tree, ...] = ()
    leaf: float | str = ""
    #: As it was typed: of a number, and of what may become a switch.
    text: str = ""


class Equation(NamedTuple):
    #: A "lag", if there is a left side.
    left: Tree | None
    right: Tree
    #: The names that count steps within round brackets, where they could be factors too.
    indices: frozenset[str]


class Vocabulary(NamedTuple):
    """What tells x(t-1) from a product that lacks its sign. All names are spelt out."""

    variables: Collection[str] = ()
    indices: Collection[str] = INDICES
    #: Names that stand for whole numbers, and so may be lags.
    counts: Mapping[str, int] = MappingProxyType({})
    #: On a ring, the names that may be taken at another node.
    nodal: Collection[str] = ()
    #: Of differential equations: x(t - tau) is "delayed", and relay(u, h) is a function.
    continuous: bool = False


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, what: str, vocabulary: Vocabulary | None = None) -> Equation:
    """`what` says in an error which expression this is."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"{what}: {len(text):,} characters are too many; "
            f"the limit is {limits.EXPRESSION_LENGTH:,}."
        )
    return _Parser(text, what, vocabulary or Vocabulary()).whole()


class _Parser:
    def __init__(self, text: str, what: str, vocabulary: Vocabulary) -> None:
        self.text, self.what, self.vocabulary = re.sub(r"\s", " ", text), what, vocabulary
        self.indices: set[str] = set()
        self.tokens = [
            _Token(kind, match[kind], match.start(kind))
            for match in _TOKEN.finditer(self.text.translate(_SIGNS).rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text.rstrip())))
        self.index = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def ahead(self, count: int) -> _Token:
        return self.tokens[min(self.index + count, len(self.tokens) - 1)]

    def take(self, *texts: str) -> str:
        text = self.tokens[self.index].text
        if text not in texts:
            return ""
        self.index += 1
        return text

    def since(self, first: _Token) -> str:
        """The text from that token up to the next."""
        return " ".join(self.text[first.start : self.next.start].split())

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            self.fail(f"it is nested more than {limits.EXPRESSION_DEPTH} deep. Name its parts.")

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        self.fail_at((token or self.next).start, problem)

    def fail_at(self, place: int, problem: str) -> NoReturn:
        first = max(place - 50, 0)
        shown = self.text[first : place + 25]
        raise InputError(f"{self.what}: {problem}\n    {shown}\n    {' ' * (place - first)}^")

    def whole(self) -> Equation:
        for pattern, problem in advice.MISTAKES.items():
            if match := re.search(pattern, self.text):
                self.fail_at(match.start(), problem)
        left, right = None, self.expression()
        if right.operation == "lag" and self.take("="):
            left, right = right, self.expression()
        if self.next.kind != "end":
            self.unexpected("the end")
        return Equation(left, right, frozenset(self.indices))

    def unexpected(self, expected: str) -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        if token.text == "," and before.kind == self.ahead(1).kind == "number":
            self.fail(advice.DECIMAL_COMMA)
        if token.text in ("i", "j") and before.kind == "number":
            self.fail(f"if this is an imaginary number: {advice.COMPLEX} For a product, write *.")
        if token.text == "mod":
            self.fail(advice.MODULO)
        if token.text == "/" == before.text:
            self.fail("write floor(a/b) for a // b.")
        if before.text == "if" and before.kind == "name":
            self.fail(advice.CONDITION)
        if token.text in advice.HINTS and (token.kind == "sign" or token.text in ("then", "else")):
            self.fail(advice.HINTS[token.text])
        if token.text == "(" and self.ahead(1).text == "mod" and self.ahead(2).text != "(":
            self.fail(advice.MODULO)
        if token.kind in ("name", "number") or token.text == "(":
            self.fail("an operator is missing here. Write * for a product.")
        self.fail(
            f"expected {expected}, but found {repr(token.text) if token.text else 'nothing'}."
        )

    def expression(self) -> Tree:
        tree = self.condition()
        if not self.take("if"):
            return tree
        condition = self.condition()
        if not self.take("else"):
            self.fail(f"`else` is missing: {advice.CONDITION}")
        self.deeper()
        tree = Tree("if", (condition, tree, self.expression()))
        self.depth -= 1
        return tree

    def condition(self) -> Tree:
        """or, and, not and the comparisons, in one method since each level costs stack."""
        first, either = self.next, list[Tree]()
        while not either or self.take("or", "||", "|"):
            second, both = self.next, list[Tree]()
            while not both or self.take("and", "&&", "&"):
                third, negated = self.next, False
                while self.next.text == "not" and self.starts_operand(self.ahead(1)):
                    self.index, negated = self.index + 1, not negated
                tree = self.comparisons(self.next, self.sum())
                both.append(Tree("not", (tree,), text=self.since(third)) if negated else tree)
            either.append(self.joined("and", both, second))
        return self.joined("or", either, first)

    @staticmethod
    def starts_operand(token: _Token) -> bool:
        return token.kind in ("name", "number") or token.text == "("

    def joined(self, operation: str, trees: list[Tree], first: _Token) -> Tree:
        return Tree(operation, tuple(trees), text=self.since(first)) if trees[1:] else trees[0]

    def comparisons(self, first: _Token, left: Tree) -> Tree:
        """0 < x < 1 holds where both comparisons do."""
        links, start = [], first
        while sign := self.take(*_COMPARISONS):
            following, right = self.next, self.sum()
            links.append(Tree("compare", (left, right), _COMPARISONS[sign], self.since(start)))
            left, start = right, following
        return self.joined("and", links, first) if links else left

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(Tree("negate", (term,)) if sign == "-" else term)
        return Tree("+", tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Tree:
        """Its `leaf` holds the operators, so that a long product is not a deep tree."""
        first, depth = self.next, self.depth
        factors, signs = [self.signed()], ""
        while sign := self.take("*", "/", "%"):
            if sign == "%":
                self.deeper()
                operands = (_multiplied(factors, signs), self.signed())
                factors, signs = [Tree("mod", operands, text=self.since(first))], ""
            else:
                signs += sign
                factors.append(self.signed())
        self.depth = depth
        return _multiplied(factors, signs)

    def signed(self) -> Tree:
        self.deeper()
        sign = self.take("+", "-")
        tree = self.signed() if sign else self.raised(self.atom())
        self.depth -= 1
        return Tree("negate", (tree,)) if sign == "-" else tree

    def raised(self, base: Tree) -> Tree:
        if self.next.kind == "exponent":
            digits = self.next.text.translate(str.maketrans(_SUPERSCRIPTS, "0123456789-+"))
            if not re.fullmatch(r"[-+]?[0-9]{1,3}", digits):
                self.fail("this exponent is not a whole number.")
            self.index += 1
            return Tree("power", (base, Tree("number", leaf=float(digits), text=digits)))
        return Tree("power", (base, self.signed())) if self.take("**", "^") else base

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            tree = self.expression()
            self.close()
            return tree
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this number is too large.", token)
            return Tree("number", leaf=float(token.text), text=token.text)
        name = unicodedata.normalize("NFKC", token.text)
        if spelt_out(name) in self.vocabulary.nodal and self.take("["):
            return Tree("neighbour", (Tree("number", leaf=self.neighbour(name)),), name, name)
        if self.vocabulary.continuous and spelt_out(name) in self.vocabulary.variables:
            if self.next.text == "(" and self.ahead(1).text == "t":
                return self.delayed(name, token)
            if self.next.text in ("'", "["):
                self.fail(
                    "rates have no left sides, and are in the order of `state`. "
                    f"A rate may use {name}, or an earlier value {name}(t - tau)."
                )
        if spelt_out(name) in self.vocabulary.variables and (steps := self.steps(name)) is not None:
            return Tree("lag", (Tree("number", leaf=steps),), name)
        return self.call(token) if self.take("(") else Tree("name", leaf=name, text=name)

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")

    def steps(self, name: str) -> float | None:
        """After a state variable: 1 for a prime or (t+1), -2 for [n-2], and so on."""
        if self.take("'"):
            return 1.0
        opening, index = self.next.text, spelt_out(self.ahead(1).text)
        is_call = name.casefold() in FUNCTIONS and opening == "("
        if opening not in ("(", "[") or is_call or index not in self.vocabulary.indices:
            if opening == "[":
                self.fail(
                    f"an earlier value is {name}[n-1]. A state variable is one number, so give "
                    "each entry of a vector its own name in `state`, or use `nodes`."
                )
            return None
        self.index += 2
        steps = self.offset()
        if math.isnan(steps):
            self.fail(
                f"a lag is a whole number up to {limits.DIMENSION:,}, or a name that `define` "
                f"gives one; it cannot be a parameter. For a product, write {name}*(...)."
            )
        if not self.take(")" if opening == "(" else "]"):
            self.fail(f"an earlier value is {name}({index}-1). For a product, write {name}*(...).")
        if opening == "(":
            self.indices.add(index)
        return steps

    def delayed(self, name: str, first: _Token) -> Tree:
        """At the bracket in x(t - tau). The operand is the whole of that time."""
        self.take("(")
        time = self.expression()
        self.close()
        if time.operation == "name":
            return Tree("name", leaf=name, text=name)
        return Tree("delayed", (time,), name, self.since(first))

    def neighbour(self, name: str) -> float:
        """After the bracket in x[i+1]."""
        if not self.take(NODE) or math.isnan(offset := self.offset()) or not self.take("]"):
            self.fail(
                f"a neighbour is {name}[i+1] or {name}[i-2], the third node's is {name}_3, "
                f"and an earlier value is {name}(t-1)."
            )
        return offset

    def offset(self) -> float:
        """The whole number with a sign that may come next; NaN if something else follows a sign."""
        if not (sign := self.take("+", "-")):
            return 0.0
        known = self.vocabulary.counts.get(spelt_out(self.next.text), math.nan)
        count = float(self.next.text if self.next.kind == "number" else known)
        if not count.is_integer() or count > limits.DIMENSION:
            return math.nan
        self.index += 1
        return -count if sign == "-" else count

    def call(self, name: _Token) -> Tree:
        function = FUNCTIONS.get(name.text.casefold())
        if self.vocabulary.nodal and name.text.casefold() in OVER_NODES:
            function = name.text.casefold()
        if self.vocabulary.continuous and name.text.casefold() == "relay":
            function = "relay"
        if function is None:
            self.fail(self.unknown_call(name.text), name)
        operands, may_be_decimal = [self.expression()], False
        while self.take(","):
            before, after = self.tokens[self.index - 2], self.next
            is_tight = after.start == before.start + len(before.text) + 1
            may_be_decimal |= is_tight and before.text.isdigit() and after.kind == "number"
            operands.append(self.expression())
        self.close()
        text, wanted = self.since(name), _ARGUMENTS.get(function, 1)
        if function in ("min", "max"):
            if not 2 <= len(operands) <= _MOST_ARGUMENTS:
                self.fail(f"{name.text} takes from 2 to {_MOST_ARGUMENTS} arguments.", name)
            if len(operands) > 2 and may_be_decimal:
                self.fail(f"{advice.DECIMAL_COMMA} Between arguments, put a space after it.", name)
        elif function == "if" and len(operands) < wanted:
            self.fail(advice.CONDITION, name)
        elif function == "log" and len(operands) == 2 and ", " in text:
            self.fail("write log(x)/log(b) for the logarithm to the base b.", name)
        elif len(operands) != wanted:
            count = ("one argument", "two arguments", "three arguments")[wanted - 1]
            self.fail(f"{name.text} takes {count}. Decimals need a point, not a comma.", name)
        return Tree(function, tuple(operands), text=text)

    def unknown_call(self, name: str) -> str:
        """For a name before a bracket that is no function."""
        product = f"For a product, write {name}*(...)."
        if self.next.text == "mod" and self.ahead(1).text != "(":
            return advice.MODULO
        if spelt_out(name) in self.vocabulary.variables:
            return f"{name!r} is a variable. {product} Its earlier value is {name}(t-1)."
        if name.casefold() in advice.HINTS:
            return advice.HINTS[name.casefold()]
        if self.next.text in self.vocabulary.indices and self.vocabulary.variables:
            return f"{name!r} is no function, and not in `state`, so it has no lags. {product}"
        return f"{name!r} is not a known function. {product} {suggestion(name, FUNCTIONS)}"


def _multiplied(factors: list[Tree], signs: str) -> Tree:
    return Tree("*", tuple(factors), signs) if signs else factors[0]

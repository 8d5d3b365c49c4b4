"""Reading a typed expression into a tree. Only the operations listed here can appear in it."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple, NoReturn

from continuation.support import limits
from continuation.support.errors import InputError, suggestion

#: Each function's name in numpy, by the names that people type.
FUNCTIONS = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "cbrt")},
    **{name: name for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "hypot")},
    **{
        prefix + name: "arc" + name
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
    **{"ln": "log", "pow": "**", "abs": "abs", "min": "min", "max": "max"},
}
# What people bring along from other languages.
_HINTS = {
    **dict.fromkeys(("=", "'"), "give only the right-hand side, without '='."),
    ".": "no dot belongs here: write sin(x) for np.sin(x), and x^2 for x.^2.",
    **dict.fromkeys(
        ("if", "?", "<", ">", "sign", "heaviside"),
        "there are no conditions. Write a continuous piecewise map with abs, min or max.",
    ),
    **dict.fromkeys(
        ("%", "mod", "floor"),
        "a map that jumps cannot be continued. Leave out the modulus, and use the lift.",
    ),
}
_TWO_ARGUMENTS = ("arctan2", "hypot", "**")
_SIGNS = str.maketrans({**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∗", "*"), "÷": "/"})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<exponent>[{_SUPERSCRIPTS}]+)
    |(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)
    |(?P<sign>\*\*|\S))""",
    re.VERBOSE,
)


class Tree(NamedTuple):
    """An operation on `operands`; or a "number" or a "name", given by `leaf`."""

    operation: str
    operands: tuple[Tree, ...] = ()
    leaf: float | str = ""
    #: As it was typed.
    text: str = ""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, what: str) -> Tree:
    """`what` says in an error which expression this is."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"{what}: {len(text):,} characters are too many; "
            f"the limit is {limits.EXPRESSION_LENGTH:,}."
        )
    return _Parser(text, what).whole()


class _Parser:
    def __init__(self, text: str, what: str) -> None:
        self.text, self.what = re.sub(r"\s", " ", text), what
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

    def take(self, *signs: str) -> str:
        if self.next.kind != "sign" or self.next.text not in signs:
            return ""
        self.index += 1
        return self.tokens[self.index - 1].text

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        place = (token or self.next).start
        first = max(place - 50, 0)
        shown = self.text[first : place + 25]
        raise InputError(f"{self.what}: {problem}\n    {shown}\n    {' ' * (place - first)}^")

    def whole(self) -> Tree:
        tree = self.sum()
        if self.next.kind != "end":
            self.unexpected("the end")
        return tree

    def unexpected(self, expected: str) -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        if token.text == "," and before.kind == self.tokens[self.index + 1].kind == "number":
            self.fail("this looks like a decimal comma. Write a decimal point instead.")
        if hint := _HINTS.get(token.text):
            self.fail(hint)
        if token.kind in ("name", "number") or token.text == "(":
            self.fail("an operator is missing here. Write * for a product.")
        self.fail(
            f"expected {expected}, but found {repr(token.text) if token.text else 'nothing'}."
        )

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(Tree("negate", (term,)) if sign == "-" else term)
        return Tree("+", tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Tree:
        """Its `leaf` holds the operators, so that a long product is not a deep tree."""
        factors, signs = [self.signed()], ""
        while sign := self.take("*", "/"):
            signs += sign
            factors.append(self.signed())
        return Tree("*", tuple(factors), signs) if signs else factors[0]

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            self.fail(f"it is nested more than {limits.EXPRESSION_DEPTH} deep. Name its parts.")
        sign = self.take("+", "-")
        tree = self.signed() if sign else self.power()
        self.depth -= 1
        return Tree("negate", (tree,)) if sign == "-" else tree

    def power(self) -> Tree:
        base = self.atom()
        if self.next.kind == "exponent":
            digits = self.next.text.translate(str.maketrans(_SUPERSCRIPTS, "0123456789-"))
            if not re.fullmatch(r"-?[0-9]{1,3}", digits):
                self.fail("this exponent is not a whole number.")
            self.index += 1
            return Tree("**", (base, Tree("number", leaf=float(digits))))
        return Tree("**", (base, self.signed())) if self.take("**", "^") else base

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            tree = self.sum()
            self.close()
            return tree
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this number is too large.", token)
            return Tree("number", leaf=float(token.text))
        if self.take("("):
            return self.call(token)
        return Tree("name", leaf=unicodedata.normalize("NFKC", token.text))

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")

    def call(self, name: _Token) -> Tree:
        function = FUNCTIONS.get(name.text.casefold())
        if function is None and name.text in _HINTS:
            self.fail(_HINTS[name.text], name)
        if function is None:
            hint = suggestion(name.text, FUNCTIONS)
            product = f"For a product, write {name.text}*(...)."
            self.fail(f"{name.text!r} is not a known function. {product} {hint}", name)
        operands = [self.sum()]
        while self.take(","):
            operands.append(self.sum())
        text = self.text[name.start : self.next.start + 1]
        self.close()
        wanted = 2 if function in _TWO_ARGUMENTS else 1
        if function in ("min", "max"):
            if not 2 <= len(operands) <= 20:
                self.fail(f"{name.text} takes from 2 to 20 arguments.", name)
            if len(operands) > 2 and ", " in text and re.search(r"\b[0-9]+,[0-9]", text):
                self.fail("this looks like a decimal comma. Write a decimal point instead.", name)
        elif len(operands) != wanted:
            count = "two arguments" if wanted == 2 else "one argument"
            self.fail(f"{name.text} takes {count}. Decimals need a point, not a comma.", name)
        return Tree(function, tuple(operands), text=text)

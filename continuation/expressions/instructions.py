"""LLVM's text for the operations of a lowered graph on vectors, and for loops and memory."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from continuation.expressions.operations import SMOOTH

# With the operands as {0}, {1}, ..., and the vectors of floats, truths and integers as {V}, {B}
# and {I}. A later line refers to the one before as {_}.
_INSTRUCTIONS = {
    "+": ["fadd {V} {0}, {1}"],
    "-": ["fsub {V} {0}, {1}"],
    "*": ["fmul {V} {0}, {1}"],
    "/": ["fdiv {V} {0}, {1}"],
    "negate": ["fneg {V} {0}"],
    "sqrt": ["call {V} @llvm.sqrt({V} {0})"],
    "abs": ["call {V} @llvm.fabs({V} {0})"],
    "floor": ["call {V} @llvm.floor({V} {0})"],
    "<": ["fcmp olt {V} {0}, {1}"],
    "<=": ["fcmp ole {V} {0}, {1}"],
    "==": ["fcmp oeq {V} {0}, {1}"],
    "and": ["and {B} {0}, {1}"],
    "or": ["or {B} {0}, {1}"],
    "not": ["xor {B} {0}, splat (i1 true)"],
    "where": ["select {B} {0}, {V} {1}, {V} {2}"],
    # A whole number below 2^52, added to 2^52, stands in the last bits of the sum.
    "two_to": [
        f"fadd {{V}} {{0}}, splat (double {2**52 + 1023}.0)",
        "bitcast {V} {_} to {I}",
        "shl {I} {_}, splat (i64 52)",
        "bitcast {I} {_} to {V}",
    ],
    "exponent": [
        "call {V} @llvm.fabs({V} {0})",
        "bitcast {V} {_} to {I}",
        "lshr {I} {_}, splat (i64 52)",
        f"or {{I}} {{_}}, splat (i64 {(1023 + 52) << 52})",
        "bitcast {I} {_} to {V}",
        f"fsub {{V}} {{_}}, splat (double {2**52 + 1023}.0)",
    ],
}


class Module:
    """The text of some functions on vectors of `width` lanes."""

    def __init__(self, width: int) -> None:
        self.width, self.names = width, itertools.count()
        self.types = {"V": f"<{width} x double>", "B": f"<{width} x i1>", "I": f"<{width} x i64>"}
        self.lines: list[str] = []
        #: What rolled graphs read: slots and counts, and their floats.
        self.table: list[int] = []
        self.numbers: list[float] = []
        #: The function that has been written for each routine.
        self.routines: dict[object, Any] = {}
        self._functions: set[str] = set()

    def by_lane(self, name: str, count: int) -> str:
        """A function of vectors that calls the C library's for each lane."""
        if name not in self._functions:
            self._functions.add(name)
            function, vector = Function(self), self.types["V"]
            result = function.variable(vector, "zeroinitializer")
            with function.counting(0, self.width) as lane:
                each = [f"extractelement {vector} %x{k}, i64 {lane}" for k in range(count)]
                arguments = ", ".join(f"double {function.emit(text)}" for text in each)
                value = function.emit(f"call double @{name}({arguments})")
                before = function.get(result)
                function.set(
                    result,
                    function.emit(f"insertelement {vector} {before}, double {value}, i64 {lane}"),
                )
            arguments = ", ".join(f"{vector} %x{k}" for k in range(count))
            self.lines.append(f"declare double @{name}({', '.join(['double'] * count)}) nobuiltin")
            self.lines += function.finish(
                f"internal {vector} @each_{name}({arguments})", f"{vector} {function.get(result)}"
            )
        return f"@each_{name}"


class Function:
    """Writes the instructions of one function. Values are their names in LLVM's text."""

    def __init__(self, module: Module) -> None:
        self.module, self.vector = module, module.types["V"]
        self._head: list[str] = []
        self._lines: list[str] = []
        self._types: dict[str, str] = {}

    def finish(self, signature: str, result: str = "void") -> list[str]:
        # With a less aligned stack, half of the spilled vectors may straddle two cache lines.
        first = f"define {signature} nounwind alignstack(64) {{"
        return [first, *self._head, *self._lines, f"ret {result}", "}"]

    def name(self) -> str:
        return f"%v{next(self.module.names)}"

    def do(self, text: str) -> None:
        self._lines.append(text)

    def emit(self, text: str) -> str:
        self._lines.append(f"{(name := self.name())} = {text}")
        return name

    # ---- Variables and memory

    def variable(self, kind: str, value: object) -> str:
        self._head.append(f"{(name := self.name())} = alloca {kind}")
        self._types[name] = kind
        self.set(name, value)
        return name

    def get(self, address: str, kind: str = "") -> str:
        kind = kind or self._types.get(address, self.vector)
        return self.emit(f"load {kind}, ptr {address}, align 4")

    def set(self, address: str, value: object, kind: str = "") -> None:
        kind = kind or self._types.get(address, self.vector)
        self.do(f"store {kind} {value}, ptr {address}, align 4")

    def at(self, base: str, index: object, stride: object = None, kind: str = "double") -> str:
        """The address of a vector, in an array whose vectors are `stride` floats apart."""
        offset = self.emit(f"mul i64 {index}, {stride or self.module.width}")
        return self.emit(f"getelementptr {kind}, ptr {base}, i64 {offset}")

    def copy(self, count: int, source: Callable[[str], str], target: Callable[[str], str]) -> None:
        if count:
            with self.counting(0, count) as index:
                self.set(target(index), self.get(source(index)))

    # ---- Control

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        then, after = self.name(), self.name()
        self.do(f"br i1 {condition}, label {then}, label {after}\n{then[1:]}:")
        yield
        self.do(f"br label {after}\n{after[1:]}:")

    @contextmanager
    def repeating(self) -> Iterator[Callable[[str], None]]:
        """Gives a function that leaves the loop unless a condition holds."""
        head, after = self.name(), self.name()

        def go_on_if(condition: str) -> None:
            self.do(f"br i1 {condition}, label {(then := self.name())}, label {after}\n{then[1:]}:")

        self.do(f"br label {head}\n{head[1:]}:")
        yield go_on_if
        self.do(f"br label {head}\n{after[1:]}:")

    @contextmanager
    def counting(self, first: object, last: object) -> Iterator[str]:
        """At least once."""
        counter = self.variable("i64", first)
        with self.repeating() as go_on_if:
            yield (index := self.get(counter))
            self.set(counter, following := self.emit(f"add i64 {index}, 1"))
            go_on_if(self.emit(f"icmp slt i64 {following}, {last}"))

    def any_of(self, truths: str) -> str:
        width = self.module.width
        bits = self.emit(f"bitcast <{width} x i1> {truths} to i{width}")
        return self.emit(f"icmp ne i{width} {bits}, 0")

    # ---- Operations

    def operation(self, name: str, *operands: str) -> str:
        if name in _INSTRUCTIONS:
            value = ""
            for text in _INSTRUCTIONS[name]:
                value = self.emit(text.format(*operands, _=value, **self.module.types))
            return value
        if name == "mod":
            return self._mod(*operands)
        if name.endswith("_unless"):
            x, is_known, value = operands
            return self._unless(is_known, value, name.removesuffix("_unless"), x)
        return self._library(SMOOTH[name], *operands)

    def _library(self, name: str, *operands: str) -> str:
        arguments = ", ".join(f"{self.vector} {operand}" for operand in operands)
        function = self.module.by_lane(name, len(operands))
        return self.emit(f"call {self.vector} {function}({arguments})")

    def _unless(self, is_known: str, value: str, name: str, *operands: str) -> str:
        """The value where it is known, and elsewhere that of a function of the C library."""
        result = self.variable(self.vector, value)
        with self.only_if(self.any_of(self.operation("not", is_known))):
            self.set(
                result, self.operation("where", is_known, value, self._library(name, *operands))
            )
        return self.get(result)

    def _mod(self, x: str, y: str) -> str:
        """Python's remainder. x - floor(x/y) y is rounded only once, and may be one y off."""
        apply, vector, zero = self.operation, self.vector, number(0.0)
        quotient = apply("floor", apply("/", x, y))
        terms = f"{vector} {apply('negate', quotient)}, {vector} {y}, {vector} {x}"
        is_known = apply("not", apply("<=", number(2.0**52), apply("abs", quotient)))
        rest = self._unless(is_known, self.emit(f"call {vector} @llvm.fma({terms})"), "fmod", x, y)
        signed = apply("where", apply("<", y, zero), apply("negate", rest), rest)
        return apply("where", apply("<", signed, zero), apply("+", rest, y), rest)


def number(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"

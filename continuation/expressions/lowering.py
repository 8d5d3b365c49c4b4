"""A graph rewritten in the few operations that a processor has for whole vectors.

exp, log, sin and cos become Taylor polynomials after Cody and Waite's argument reduction,
x = k c + r with a whole k, in which c is split into parts whose products with k are exact. They
are accurate to two units in the last place. Both printers of a loop get the same rewritten graph,
and so give the same bits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from continuation.expressions.graph import Node, pruned, reached
from continuation.expressions.operations import CONDITIONS
from continuation.support.precision import HUGE, TINY, VANISHED

_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436026")
_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755")
# k has at most so many bits, which leaves the rest of a float's 53 to each part of c.
_BITS = 20


def lowered(outputs: Sequence[Node], running: Node) -> list[Node]:
    """The outputs as numbers. Routines are called only for the lanes that are `running`."""
    new: dict[Node, Node] = {}
    for node in reached(outputs):
        operation = node.operation
        conditions = 2 if operation in ("and", "or", "not") else operation == "where"
        operands = [
            as_condition(new[operand]) if place < conditions else as_number(new[operand])
            for place, operand in enumerate(node.operands)
        ]
        if operation == "call":
            operands[1] = operands[1] * running
        if operation in _FORMS:
            new[node] = _FORMS[operation](*operands)
        else:
            is_same = tuple(operands) == node.operands
            new[node] = node if is_same else node.graph.apply(operation, *operands)
    return [as_number(new[node]) for node in outputs]


def as_number(node: Node) -> Node:
    return node.graph.apply("where", node, 1.0, 0.0) if node.operation in CONDITIONS else node


def as_condition(node: Node) -> Node:
    return node if node.operation in CONDITIONS else ~node.apply("==", 0.0)


def _parts(constant: Fraction, count: int) -> list[float]:
    parts: list[float] = []
    for _ in range(count - 1):
        unit = Fraction(2) ** (math.frexp(constant)[1] - 53 + _BITS)
        parts.append(float(constant // unit * unit))
        constant %= unit
    return [*parts, float(constant)]


def _reduced(x: Node, constant: Fraction, parts: int) -> tuple[Node, Node]:
    """k and r."""
    k = (x * float(1 / constant) + 0.5).apply("floor")
    for part in _parts(constant, parts):
        x = x - k * part
    return k, x


def polynomial(x: Node, coefficients: Sequence[Node | float]) -> Node:
    """By Estrin's scheme, whose chain of dependent operations is shorter than Horner's.

    The constant term is added last, so that a small change of it is rounded only once.
    """
    (first, *terms), power = map(x.graph.node, coefficients), x
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        sums = [low + pruned("*", (high, power)) for low, high in pairs]
        terms, power = sums + terms[2 * len(sums) :], power * power
    return first + pruned("*", (terms[0], x))


def _exp(x: Node) -> Node:
    # Beyond 750 the result is 0 or infinite. 2^k is applied in halves, which are both floats.
    x = (x < -750.0).where(-750.0, (x > 750.0).where(750.0, x))
    k, r = _reduced(x, _LOG_2, 2)
    value = 1 + (r + r * polynomial(r, [0.0, *(1 / math.factorial(n) for n in range(2, 14))]))
    half = (k * 0.5).apply("floor")
    return value * half.apply("two_to") * (k - half).apply("two_to")


def _log(x: Node) -> Node:
    """x = 2^k (1 + f), and log(1 + f) = 2 artanh(s) with s = f/(2 + f)."""
    shift = (x < 1.0).where(64.0, -64.0)  # away from both ends of the exponent's range
    y = x * shift.apply("two_to")
    exponent = (y * math.sqrt(2)).apply("exponent")
    f, k = y * (-exponent).apply("two_to") - 1, exponent - shift
    s = f / (2 + f)
    rest = polynomial(s * s, [0.0, *(2 / n for n in range(3, 23, 2))])
    high, low = _parts(_LOG_2, 2)
    value = k * high + (f - (s * (f - rest) - k * low))
    value = (x < math.inf).where(value, x)
    return (x <= 0.0).where((x < 0.0).where(math.nan, -math.inf), value)


def quick_log(x: Node) -> Node:
    """log x to within 1e-13, for x >= 0, in half the time. It is -inf where x has underflowed."""
    k = (x * math.sqrt(2)).apply("exponent")
    s = (x - k.apply("two_to")) / (x + k.apply("two_to"))
    value = k * float(_LOG_2) + s * polynomial(s * s, [2 / n for n in range(1, 17, 2)])
    return (x < TINY).where(-math.inf, value)


def _wave(name: str, x: Node) -> Node:
    k, r = _reduced(x, _HALF_PI, 4)
    z, terms = r * r, [(-1) ** (n // 2) / math.factorial(n) for n in range(18)]
    sine, cosine = r + r * polynomial(z, [0.0, *terms[3::2]]), polynomial(z, terms[::2])
    quarters = (k + (name == "cos")) * 0.25
    turn = quarters - quarters.apply("floor")
    is_even = (k * 0.5).apply("floor").apply("==", k * 0.5)
    value = is_even.where(sine, cosine) if name == "sin" else is_even.where(cosine, sine)
    is_far = abs(x) > 2.0**_BITS
    return x.apply(f"{name}_unless", ~is_far, (turn < 0.5).where(value, -value))


def _first_if(is_first: Node, a: Node, b: Node) -> Node:
    """NaN if either is."""
    return (is_first | ~a.apply("==", a)).where(a, b)


def _faded(slope: Node, operand: Node, value: Node) -> Node:
    is_lost = ~(abs(slope) < math.inf)
    is_huge = abs(operand) > HUGE
    has_vanished = abs(value) < VANISHED
    return (is_lost & (is_huge & has_vanished)).where(0.0, slope)


_FORMS: dict[str, Callable[..., Node]] = {
    "exp": _exp,
    "log": _log,
    "sin": lambda x: _wave("sin", x),
    "cos": lambda x: _wave("cos", x),
    "min": lambda a, b: _first_if(a <= b, a, b),
    "max": lambda a, b: _first_if(b <= a, a, b),
    "sign": lambda x: (x > 0.0).where(1.0, (x < 0.0).where(-1.0, x * 0.0)),
    "faded": _faded,
}

"""What a proof needs of each operation of a graph: its range, its regularity and its value.

numpy's elementary functions are assumed to be within 8 units in the last place.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from continuation.expressions.elementary import FUNCTIONS, POSITIVE, REALS
from continuation.expressions.operations import CONDITIONS, OPERATIONS
from continuation.proofs.intervals import ONE, Interval, corners, outwards
from continuation.support.arrays import Array, Number
from continuation.support.precision import EPSILON, HUGE

_ERROR = 9 * EPSILON

#: What is known of a function on a box, from least to most: that it is nowhere defined; nothing;
#: that it is defined and Lipschitz; that it is smooth. These are the decorations of IEEE 1788.
UNDEFINED, UNKNOWN, CONTINUOUS, SMOOTH = range(4)
_ARITHMETIC, COMPARISONS = ("+", "-", "*", "negate"), ("<", "<=", "==")


class Rule(NamedTuple):
    #: Encloses its values on that part of some intervals where it is defined.
    range: Callable[..., Interval]
    #: Its value on narrow balls, and on fractions if it is rational. A switch that is not decided
    #: gives NaN, which proves nothing.
    value: Callable[..., Any]
    #: Its regularity, from its range and then its operands.
    grade: Callable[..., Any] = lambda *_: SMOOTH
    is_rational: bool = False


def regularity(operation: str, value: Interval, operands: list[Interval], known: list[Any]) -> Any:
    """What is known of an operation on a box, from what is `known` of its operands."""
    if operation == "where":
        condition, (_, first, second) = operands[0], known
        either = np.where(np.maximum(first, second) == UNDEFINED, UNDEFINED, UNKNOWN)
        chosen = np.where(condition.high == 0, second, either)
        known = [known[0], np.where(condition.low == 1, first, chosen)]
    grade = RULES[operation].grade(value, *operands)
    return grade if operation in CONDITIONS else reduce(np.minimum, known, grade)


def _smooth_if(holds: Any, otherwise: int = UNKNOWN) -> Array:
    return np.where(holds, SMOOTH, otherwise)


def _is_off_zero(a: Interval) -> Array:
    return np.asarray((a.low > 0) | (a.high < 0))


def _unless(unknown: Array, a: Interval, bound: float = math.inf) -> Interval:
    return Interval(np.where(unknown, -bound, a.low), np.where(unknown, bound, a.high))


def _either(first: bool, a: Any, second: bool = False, b: Any = None) -> Any:
    return a if first else b if second else math.nan


# ---- Smooth functions


def _monotone(function: np.ufunc, a: Interval, domain: tuple[float, float] = REALS) -> Interval:
    first, last = (function(np.clip(end, *domain)) for end in (a.low, a.high))
    low, high = np.minimum(first, last), np.maximum(first, last)
    return outwards(np.minimum(low, HUGE), np.maximum(high, -HUGE), _ERROR)


def _within(low: float, high: float, value: Interval, a: Interval) -> Array:
    """An operand that is constant, such as max(x, 0) for negative x, may lie on the edge."""
    grade = _smooth_if(((low < a.low) & (a.high < high)) | (a.low == a.high))
    return np.where((a.high < low) | (high < a.low), UNDEFINED, grade)


def _elementary(name: str, domain: tuple[float, float]) -> Rule:
    rule = Rule(partial(_monotone, getattr(np, name), domain=domain), _method(name))
    return rule if domain == REALS else rule._replace(grade=partial(_within, *domain))


def _method(name: str) -> Callable[[Any], Any]:
    return operator.methodcaller(FUNCTIONS[name].name)


def _may_reach(a: Interval, phase: float, period: float) -> Array:
    """Whether the interval may hold a number phase + k period."""
    turns = outwards((a.low - phase) / period, (a.high - phase) / period, _ERROR)
    return np.asarray(~(np.floor(turns.high + _ERROR) < turns.low - _ERROR))


def _wave(function: np.ufunc, crest: float, a: Interval) -> Interval:
    ends = _monotone(function, a)
    low = np.where(_may_reach(a, crest - math.pi, math.tau), -1.0, ends.low)
    return Interval(low, np.where(_may_reach(a, crest, math.tau), 1.0, ends.high))


def _tangent(a: Interval) -> Interval:
    return _unless(_may_reach(a, math.pi / 2, math.pi), _monotone(np.tan, a))


def _has_no_pole(value: Interval, *_: Interval) -> Array:
    return _smooth_if(np.isfinite(value.high - value.low))


def _angle(y: Interval, x: Interval) -> Interval:
    crosses_cut = ~((x.low > 0) | _is_off_zero(y))
    return _unless(crosses_cut, corners(np.arctan2, y, x, _ERROR), math.pi * (1 + EPSILON))


def _is_whole(b: Interval) -> bool:
    return not np.ndim(b.low) and b.low == b.high and float(b.low).is_integer()


def _power(a: Interval, b: Interval) -> Interval:
    if not _is_whole(b):
        base, is_fraction = a.each(lambda end: np.maximum(end, 0.0)), np.floor(b.high) < b.low
        return _unless(~((a.low >= 0) | is_fraction), corners(np.power, base, b, _ERROR))
    if b.low < 0:
        return ONE / _power(a, -b)
    return corners(np.power, a if b.low % 2 else abs(a), b, _ERROR)


def _power_of_ball(a: Any, b: Any) -> Any:
    is_round_zero = b.is_integer() and b > 0 and a.contains(0)  # where Arb gives NaN
    return type(a)(0, a.abs_upper() ** b) if is_round_zero else a**b


def _power_grade(value: Interval, a: Interval, b: Interval) -> Any:
    if _is_whole(b):
        return SMOOTH if b.low >= 0 else _smooth_if(_is_off_zero(a))
    is_fraction = np.floor(b.high) < b.low
    grade = np.maximum(_within(*POSITIVE, value, a), np.where(is_fraction, UNDEFINED, UNKNOWN))
    # On its edge, where a population's orbit may lie, such a power goes on as zero.
    return np.where((grade == UNKNOWN) & (b.low > 1) & is_fraction, CONTINUOUS, grade)


# ---- Switches


def _rising(function: np.ufunc) -> Callable[..., Interval]:
    """For a function that is exact, and falls in no argument."""
    return lambda *operands: Interval(
        function(*(a.low for a in operands)), function(*(a.high for a in operands))
    )


def _jump(range: Callable[..., Interval], value: Callable[..., Any]) -> Rule:
    return Rule(range, value, lambda found, *_: _smooth_if(found.low == found.high), True)


def _truth(certain: Number, impossible: Number) -> Interval:
    return Interval(1.0 * certain, 1.0 - impossible)


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a.high <= b.low) & (b.high <= a.low), (a.high < b.low) | (b.high < a.low))


def _floor(a: Any) -> Any:
    whole = math.floor(a) if abs(a) < HUGE else 0
    return _either(whole <= a < whole + 1, whole)


def _extreme(function: np.ufunc, precedes: Callable[[Any, Any], bool]) -> Rule:
    return Rule(
        _rising(function),
        lambda a, b: _either(precedes(a, b), a, precedes(b, a), b),
        lambda value, a, b: _kink(a - b),
        True,
    )


def _kink(distance: Interval, *_: Interval) -> Array:
    return _smooth_if(_is_off_zero(distance), CONTINUOUS)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    def bound(hull: np.ufunc, first: Array, second: Array) -> Array:
        either = np.where(condition.high == 0, second, hull(first, second))
        return np.where(condition.low == 1, first, either)

    return Interval(bound(np.minimum, a.low, b.low), bound(np.maximum, a.high, b.high))


RULES = {name: _elementary(name, f.monotone_on) for name, f in FUNCTIONS.items() if f.monotone_on}
RULES |= {
    **{k: Rule(OPERATIONS[k].plain, OPERATIONS[k].plain, is_rational=True) for k in _ARITHMETIC},
    "/": Rule(operator.truediv, operator.truediv, _has_no_pole),
    "power": Rule(_power, _power_of_ball, _power_grade),
    "exp2": RULES["exp2"]._replace(value=lambda a: 2**a),
    "log2": RULES["log2"]._replace(value=lambda a: a.log_base(2)),
    "log10": RULES["log10"]._replace(value=lambda a: a.log_base(10)),
    "cbrt": RULES["cbrt"]._replace(
        value=lambda a: _either(a != 0, abs(a).root(3) * a.sgn()),
        grade=lambda value, a: _smooth_if(_is_off_zero(a)),
    ),
    "cosh": Rule(lambda a: _monotone(np.cosh, abs(a)), _method("cosh")),
    "sin": Rule(partial(_wave, np.sin, math.pi / 2), _method("sin")),
    "cos": Rule(partial(_wave, np.cos, 0.0), _method("cos")),
    "tan": Rule(_tangent, _method("tan"), _has_no_pole),
    "hypot": Rule(
        lambda a, b: corners(np.hypot, abs(a), abs(b), _ERROR),
        lambda a, b: (a * a + b * b).sqrt(),
        _kink,
    ),
    "arctan2": Rule(
        _angle,
        lambda y, x: _either(x > 0 or y != 0, type(y).atan2(y, x)),
        lambda value, y, x: _smooth_if((x.low > 0) | _is_off_zero(y)),
    ),
    "abs": Rule(operator.abs, lambda a: _either(a >= 0, a, a <= 0, -a), _kink, True),
    "min": _extreme(np.minimum, operator.le),
    "max": _extreme(np.maximum, operator.ge),
    "floor": _jump(_rising(np.floor), _floor),
    "sign": _jump(_rising(np.sign), lambda a: _either(a == 0 or a != 0, (a > 0) - (a < 0))),
    "<": _jump(
        lambda a, b: _truth(a.high < b.low, a.low >= b.high),
        lambda a, b: _either(a < b, 1, a >= b, 0),
    ),
    "<=": _jump(
        lambda a, b: _truth(a.high <= b.low, a.low > b.high),
        lambda a, b: _either(a <= b, 1, a > b, 0),
    ),
    "==": _jump(_equal, lambda a, b: _either(a == b, 1, a != b, 0)),
    "and": _jump(_rising(np.minimum), lambda a, b: _either(0 in (a, b), 0, a == b == 1, 1)),
    "or": _jump(_rising(np.maximum), lambda a, b: _either(1 in (a, b), 1, a == b == 0, 0)),
    "not": _jump(lambda a: Interval(1 - a.high, 1 - a.low), lambda a: 1 - a),
    "where": Rule(_where, lambda condition, a, b: _either(condition == 1, a, condition == 0, b)),
    "faded": Rule(lambda slope, *_: slope, lambda slope, *_: slope),
}

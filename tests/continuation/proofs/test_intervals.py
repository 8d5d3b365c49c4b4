"""Every operation's enclosure holds its value, as Arb computes it to 200 bits."""

import math

import numpy as np
import pytest
from flint import arb, ctx

from continuation.expressions.elementary import FUNCTIONS
from continuation.expressions.operations import OPERATIONS
from continuation.proofs.intervals import Interval
from continuation.proofs.rules import RULES

BINARY = {"+", "-", "*", "/", "power", "hypot", "arctan2", "min", "max", "<", "<=", "=="}
LOGICAL = {"and", "or", "not", "where", "faded"}
COUNT = 400


def test_every_elementary_function_has_a_rule():
    assert FUNCTIONS.keys() <= RULES.keys()


@pytest.mark.parametrize("name", ["<", "<=", "==", "min", "max", "abs", "sign", "floor"])
def test_a_switch_that_a_ball_does_not_decide_has_no_value(name):
    operands = [arb(0, 1e-30), arb(0)][: 1 + (name in BINARY)]
    assert not arb(RULES[name].value(*operands)).is_finite()


def random_intervals(random):
    """Of all sizes and widths, with ends on the places where functions turn or break."""
    centres = random.choice([-1, 1], COUNT) * 10 ** random.uniform(-3, 2.5, COUNT)
    special = random.choice([0, 1, -1, 2, 3, math.pi / 2, math.pi, -math.pi / 2], COUNT)
    low = np.where(random.random(COUNT) < 0.3, special, centres)
    widths = 10 ** random.uniform(-16, 1, COUNT) * (random.random(COUNT) < 0.9)
    is_above = random.random(COUNT) < 0.5
    return Interval(low - widths * ~is_above, low + widths * is_above)


@pytest.mark.parametrize("name", sorted(RULES.keys() - LOGICAL))
def test_an_enclosure_holds_the_value_from_high_precision(name):
    random, checked = np.random.default_rng(0), 0
    operands = [random_intervals(random) for _ in range(1 + (name in BINARY))]
    with np.errstate(all="ignore"):
        found = RULES[name].range(*operands)
    for share in (0, 1, random.random(COUNT)):
        points = [np.clip(a.low + share * (a.high - a.low), a.low, a.high) for a in operands]
        for low, high, *arguments in zip(found.low, found.high, *points, strict=True):
            with ctx.workprec(200):
                value = arb(RULES[name].value(*map(arb, arguments)))
            if value.is_finite():
                checked += 1
                assert not (value < low or value > high), arguments
                # So that the two kinds of interval cannot share a mistake about the function.
                if name not in ("<", "<=", "==") and abs(value) < 1e300:
                    plain = OPERATIONS[name].plain(*arguments)
                    assert float(value) == pytest.approx(plain, rel=1e-12, abs=1e-300)
    assert checked > COUNT / 2
    assert np.nanmin(found.high - found.low) < 1e-12


@pytest.mark.parametrize("exponent", [-3, -2, 5, 6])
def test_a_whole_power_of_any_base(exponent):
    a = random_intervals(np.random.default_rng(1))
    with np.errstate(all="ignore"):
        found = RULES["power"].range(a, Interval(np.float64(exponent), np.float64(exponent)))
        for x in (a.low, a.middle, a.high):
            value = np.where(x == 0, np.nan, x.astype(np.longdouble) ** exponent)
            assert not ((value < found.low) | (value > found.high)).any()


def test_a_square_is_not_negative():
    a = Interval(np.array([-1.0]), np.array([2.0]))
    assert ((a * a).low[0], (a * a).high[0]) == (0, pytest.approx(4))


def test_a_product_of_matrices_holds_its_rounding():
    a, b = np.random.default_rng(0).normal(size=(2, 30, 30)) * np.logspace(-8, 8, 30)
    found = Interval(a, a) @ Interval.around(b, 0.0)
    with ctx.workprec(300):
        for i, j in np.ndindex(5, 30):
            exact = sum(arb(x) * arb(y) for x, y in zip(a[i], b[:, j], strict=True))
            assert exact > found.low[i, j]
            assert exact < found.high[i, j]


def test_what_is_unknown_is_inside_nothing():
    unknown, wide = (
        Interval(*np.full((2, 1, 1), np.nan)),
        Interval(-np.ones((1, 1)), np.ones((1, 1))),
    )
    assert not unknown.is_inside(wide)
    undecided = RULES["<"].range(unknown, wide)
    assert (undecided.low.item(), undecided.high.item()) == (0, 1)

import math

import numpy as np
import pytest
from helpers import reasons, scalar, types, values
from hypothesis import given, settings
from hypothesis import strategies as st

import continuation as ct
from continuation.plugin import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*x^2 + 1", 19),
        ("2**-1", 0.5),
        ("1 − x", -2),
        ("x² × 2", 18),
        ("12/x/2", 2),
        ("ln(x) + arctan(1)", math.log(3) + math.pi / 4),
        ("3*pi", 3 * math.pi),
        ("lambda*gamma", 35),
        ("λ + γ", 12),
        ("max(1, x, 2) + min(x, 0) + abs(-x)", 6),
        (".5e1 + 2.", 7),
        ("2*x % 4*5", 10),
        ("-x % 2 + mod(x, -2)", 0),
        ("1 if x < 2 else 2 if x <= 3 else 4", 2),
        ("(x > 1 or x > 5 and x < 0) + (not x ≥ 4) + (1 < x < 2)", 2),
        ("heaviside(x - 3) + sign(x - 3) + floor(-x/2) + ceil(x/2)", 1),
    ],
)
def test_expressions_as_people_type_them(text, value):
    assert Formula(text)({"x": 3.0, "lambda": 5.0, "gamma": 7.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + 2x", r"missing.*\n    1 \+ 2x\n         \^"),
        ("r x", "missing"),
        ("r(1 - x)", r"write r\*"),
        ("1,5*x", "decimal comma"),
        ("sinn(x)", "'sin'"),
        ("(x", r"expected '\)'"),
        ("__import__('os')", "not a known function"),
        ("x.real", "no dot belongs here"),
        ("x + rand()", "no random numbers"),
        ("|x|", r"abs\(x\)"),
        ("x^2 + 0.2j", "real and imaginary parts"),
        ("conj(x)", "real and imaginary parts"),
        ("x < 0 ? 1 : 2", r"if\(x < 0, a, b\)"),
        ("if(x < 0)then(1)else(2)", r"if\(x < 0, a, b\)"),
        ("1 if x < 0", "`else` is missing"),
        ("if(x, 1, 2)", "must be a comparison"),
        ("if(x == 0, 1, 2)", "equality"),
        ("x = 2*x", "left side"),
        ("x" + "%2" * 500, "nested"),
        ("9**9**9**9", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("x+" * 100_000 + "x", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_expressions_are_explained(text, message):
    with pytest.raises(ct.InputError, match=message):
        ct.Equations(["x"], [text])


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"x19.e+-*/^(), ²−", "**", "abs(", "max(", "log(", "pi", "\n"])))
def test_any_text_gives_a_value_or_a_clean_error(pieces):
    try:
        formula = Formula("".join(pieces))
        value = formula(dict.fromkeys(formula.names, 0.5))
    except (ct.InputError, ArithmeticError):
        return
    assert isinstance(value, float)


def test_definitions_and_a_long_sum():
    map = ct.Equations(["θ"], ["+".join(["s"] * 3000)], define={"d": "2*theta", "s": "d*a"})
    assert map.parameters == ("a",)
    assert map(np.array([1.0]), {"a": 0.5}) == [3000]
    with pytest.raises(ct.InputError, match="before it is defined"):
        ct.Equations(["x"], ["a"], define={"a": "b", "b": "x"})


def test_border_collision_and_its_curve():
    map = ct.Equations(["x"], ["p + x/2 - 2*max(x - q, 0)"])
    branch = ct.follow(map, {"p": -1, "q": 1}, {"p": (-1, 2)}, start=[-2])
    assert (types(branch), values(branch)) == (["BC"], [pytest.approx(0.5, rel=1e-12)])
    assert (branch["BC1"].unstable_before, branch["BC1"].unstable_after) == (0, 1)
    assert branch["x"][-1] == pytest.approx(1.6)
    curve = ct.follow(branch["BC1"], vary={"p": (-1, 2), "q": (0.2, 3)})
    assert curve["p"] == pytest.approx(curve["q"] / 2, rel=1e-12)
    assert curve["q"][[0, -1]] == pytest.approx([0.2, 3])


def test_the_branch_turns_back_at_a_border():
    branch = scalar("p + 2*abs(x)", -0.3, -1, (-1, 1))
    assert (types(branch), reasons(branch)) == (["BC"], ["range", "range"])
    assert sorted(branch["x"][[0, -1]]) == pytest.approx([-1 / 3, 1])


def test_a_closed_curve_through_four_pieces():
    branch = scalar("x + (abs(x) + abs(p) - 1)/2", 0.5, 0.5, (-2, 2))
    assert (types(branch), reasons(branch)) == (["BC"] * 4, ["closed", "closed"])
    assert values(branch) == pytest.approx([1, 0, -1, 0], abs=1e-12)


def test_a_cycle_crosses_a_border():
    main = scalar("min(p*x*(1 - x), 0.82)", 0.6, 2.8, (2.8, 3.4))
    doubled = ct.follow(main["PD1"], vary={"p": (2.8, 3.4)})
    (r,) = values(doubled)
    assert types(doubled) == ["BC"]
    assert (r + 1 + math.sqrt((r - 3) * (r + 1))) / (2 * r) == pytest.approx(0.82, rel=1e-12)
    assert doubled.points[-1].phases["x"].max() == pytest.approx(0.82)


def test_the_deepest_expression_allowed():
    map, x = ct.Equations(["x"], ["sin(1 - 2*" * 98 + "x" + ")^2" * 98]), 0.1
    for _ in range(98):
        x = math.sin(1 - 2 * x) * math.sin(1 - 2 * x)
    assert map(np.array([0.1]), {}) == pytest.approx([x])


def test_a_steep_sigmoid():
    map = ct.Equations(["x"], ["0.5*x + 1/(1 + exp(k*(x - 0.3))) + I"])
    run = ct.simulate(map, {"k": 1000, "I": 0}, start=[0.1])
    assert sorted(run["x"][-3:]) == pytest.approx([2 / 7, 4 / 7, 8 / 7], abs=1e-5)
    assert (run.kind, run.period) == ("periodic", 3)
    branch = ct.follow(map, {"k": 1000, "I": 0}, {"I": (-1, 1)}, start=[0.3])
    assert (types(branch), reasons(branch)) == (["PD", "PD"], ["range", "range"])
    assert branch["x"][-1] == pytest.approx(2)


def test_a_radius_at_the_origin():
    map = ct.Equations(["x", "y"], ["(p - r)*x - y/2", "(p - r)*y + x/2"], {"r": "sqrt(x^2 + y^2)"})
    branch = ct.follow(map, {"p": 0.5}, {"p": (0, 1)}, start=[0, 0])
    assert (types(branch), values(branch)) == (["NS"], pytest.approx([math.sqrt(0.75)]))


def test_a_subclass_that_changes_the_equations():
    class Doubled(ct.Equations):
        def __call__(self, x, p):
            return [2 * value for value in super().__call__(x, p)]

    branch = ct.follow(Doubled(["x"], ["p*x"]), {"p": 0}, {"p": (-0.8, 0.2)}, start=[0])
    assert (types(branch), values(branch)) == (["PD"], pytest.approx([-0.5]))


@pytest.mark.parametrize(("typed", "given"), [("β", "beta"), ("beta", "β"), ("r", "R")])
def test_a_parameter_is_varied_in_any_spelling(typed, given):
    logistic = ct.Equations(["x"], [f"{typed}*x*(1 - x)"])
    branch = ct.follow(logistic, {given: 2.5}, {given: (2, 3.3)}, start=[0.6])
    assert types(branch) == ["PD"] and values(branch, typed) == pytest.approx([3])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("x + a mod 1", "mod(a, b)"),
        ("a + x (mod 1)", "mod(a, b)"),
        ("x + sin(x) (mod 1)", "mod(a, b)"),
        ("x // 2", "floor(a/b)"),
        ("log(x, 10)", "log(x)/log(b)"),
        ("sech(x)", "1/cosh(x)"),
        ("sat(x)", "min(max("),
        ("erf(x)", "scipy.special"),
    ],
)
def test_other_notations_get_their_translation(text, advice):
    with pytest.raises(ct.InputError) as error:
        ct.Equations(["x"], [text])
    assert advice in str(error.value)


def test_a_range_may_begin_within_the_error_of_a_located_point():
    logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    fixed = ct.follow(logistic, {"r": 2.5}, {"r": (2.5, 3.3)}, start=[0.6])
    doubled = ct.follow(fixed["PD1"], vary={"r": (3 + 1e-11, 3.5)})
    assert values(doubled, "r") == pytest.approx([1 + math.sqrt(6)])


def test_the_same_equations_are_read_once_and_changed_ones_again():
    texts, x, p = ["a*x"], np.ones(1), {"a": 2.0}
    first, second = ct.Equations(["x"], texts), ct.Equations(["x"], texts)
    assert first.as_program(x, p) is second.as_program(x, p)
    texts[0] = "a + x"
    assert (ct.Equations(["x"], texts)(x, p), second(x, p)) == ([3], [2])

import cmath
import math

import numpy as np
import pytest
from helpers import reasons, types, values
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve

import continuation as ct
from continuation.expressions.linear_flow import expm
from continuation.expressions.taylor import Taylor
from continuation.maps.derivatives import Derivatives
from continuation.maps.function import FunctionMap

WAVES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS = {
    **{getattr(np, name): getattr(cmath, name) for name in ("exp", "log", "log10", "sqrt", *WAVES)},
    **{getattr(np, "arc" + n): getattr(cmath, "a" + n) for n in WAVES if n != "cosh"},
    np.expm1: lambda z: cmath.exp(z) - 1,
    np.exp2: lambda z: 2**z,
    np.log1p: lambda z: cmath.log(1 + z),
    np.log2: lambda z: cmath.log(z, 2),
    np.cbrt: lambda z: z ** (1 / 3),
    (lambda x: np.arccosh(x + 1)): lambda z: cmath.acosh(z + 1),
    (lambda x: x**x): lambda z: z**z,
    (lambda x: 3**x / (1 + x) - 2 / x): lambda z: 3**z / (1 + z) - 2 / z,
    (lambda x: np.arctan2(x, 1 - x)): lambda z: cmath.atan(z / (1 - z)),
    (lambda x: np.arctan2(1.0, -x)): lambda z: math.pi - cmath.atan(1 / z),
    (lambda x: np.hypot(x, 2.0) * abs(-x)): lambda z: cmath.sqrt(z * z + 4) * z,
}


def cauchy(function, x, radius=0.15):
    """Taylor coefficients up to the fifth, from a contour integral."""
    circle = x + radius * np.exp(2j * np.pi * np.arange(64) / 64)
    harmonics = np.fft.fft([function(z) for z in circle.tolist()]).real / 64
    return harmonics[:6] / radius ** np.arange(6)


@pytest.mark.parametrize("function", FUNCTIONS)
@given(x=st.floats(0.3, 0.7))
def test_series_agree_with_contour_integrals(function, x):
    jet = function(Taylor(x, np.eye(5, 1)))
    found = [jet.value, *np.ravel(jet.terms)]
    assert found == pytest.approx(cauchy(FUNCTIONS[function], x), rel=1e-9, abs=1e-10)


def test_matrix_exponential_carries_derivatives():
    t = Taylor(0.7, np.eye(5, 1))
    entry = expm(np.array([[-t, t * t], [-(t * t), -t]], dtype=object))[0, 1]
    expected = cauchy(lambda z: cmath.exp(-z) * cmath.sin(z * z), 0.7)
    assert [entry.value, *np.ravel(entry.terms)] == pytest.approx(expected, rel=1e-9)


def filled(x, p):
    out = np.zeros(2)
    out[:] = x[1], x[0] * np.exp(p["a"] - x[0])
    return out


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda x, p: [x[1], x[0] * np.exp(p["a"] - x[0])], True),
        (lambda x, p: np.array([[0, 1], [1, 0]]) @ (x * np.exp((p["a"] - x) * [1, 0])), True),
        (lambda x, p: (np.sum(x[1:]), np.maximum(x, -9)[0] * math.e ** (p["a"] - x[0])), True),
        (lambda x, p: [x[1], x[0] * math.exp(p["a"] - x[0])], False),
        (lambda x, p: [x[1], 2 * math.exp(p["a"] - 2) if x[0] == 2 else filled(x, p)[1]], False),
        (filled, False),
    ],
)
def test_jacobian_in_any_style_of_code(function, exact):
    derivatives = Derivatives(function)
    _, matrix = derivatives.first(np.array([2.0, 1.0]), {"a": 2.0}, ["a"], np.ones(3))
    assert derivatives.exact is exact
    assert matrix == pytest.approx(np.array([[0, 1, 0], [-1, 0, 2]]), abs=1e-14 if exact else 1e-9)


def test_finite_differences_are_reported_and_accurate():
    def ricker(x, p):
        return [x[0] * math.exp(p["r"] * (1 - x[0]))]

    branch = ct.follow(ricker, {"r": 1}, {"r": (0.5, 2.5)}, start=[0.9])
    assert (branch.derivatives, types(branch)) == ("finite differences", ["PD"])
    assert branch["PD1"].parameters["r"] == pytest.approx(2, rel=1e-10)
    assert branch["PD1"].coefficient == pytest.approx(2 / 3, rel=1e-6)


def test_a_bug_is_raised_with_the_points_so_far():
    def buggy(x, p):
        return [x[0] / 2 + (p["r"] if p["r"] < 2 else int("two"))]

    with pytest.raises(ValueError, match="two") as caught:
        ct.follow(buggy, {"r": 1}, {"r": (0.5, 2.5)}, start=[2])
    assert 1.9 < caught.value.branch["r"].max() < 2


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda value: value**0.5])
def test_an_undefined_value_ends_only_that_end(root):
    def function(x, p):
        return [x[0] / 2 + p["r"] + 0 * root(2 - p["r"])]

    branch = ct.follow(function, {"r": 1}, {"r": (0.5, 2.5)}, start=[2])
    assert [end.reason for end in branch.ends] == ["range", "boundary"]
    assert branch["r"][[0, -1]] == pytest.approx([0.5, 2], abs=1e-3)


def test_fifth_order_series_of_a_cycle_and_by_differences():
    def ricker(x, p):
        return [x[0] * math.exp(p["r"] * (1 - x[0]))]

    points, p = [np.array([0.5]), np.array([1.5])], {"r": 2.0}
    expected = np.array([cauchy(lambda z: z * cmath.exp(2 - 2 * z), x)[2:] for x in (1.5, 0.5)])
    for map, tolerance in (
        (ct.Equations(["x"], ["x*exp(r*(1 - x))"]), 1e-9),
        (FunctionMap(ricker), 1e-5),
    ):
        cycle, x = map.cycle(points, p)
        local = cycle.linearize(x, p, (), np.ones(2))
        found = np.array(local.series(np.ones((2, 1)), 5))[..., 0].T
        assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("constant", [0.1, 0])  # with 0, the lost term vanishes all along
@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.imag((0.6 + 0.8j) * x[0]),
        lambda x: np.imag((0.6 + 0.8j) * x)[0],
        lambda x: np.real(np.conj((0.8 - 0.6j) * x))[0],
        lambda x: 0.8 * x[0] * isinstance(x[0], float),
    ],
)
def test_code_that_computes_something_else_on_jets(term, constant):
    def function(x, p):
        return [0.3 * x[0] + constant + p["p"] * term(x)]

    branch = ct.follow(function, {"p": 0}, {"p": (-2, 0.5)}, start=[constant])
    assert (types(branch), values(branch)) == (["PD"], pytest.approx([-1.625], rel=1e-9))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, p: np.where(x > 0, p["p"] - np.sqrt(x), p["p"] + 0.5 * x),
        lambda x, p: np.where(x > 0, np.log(x) + 1 / (x - x) + x**0.3, p["p"] + 0.5 * x),
        lambda x, p: x / 2 + p["p"] + 1 / (1 + np.exp(-2000 * x)),
        lambda x, p: x / 2 + p["p"] + 1 / (1 + np.exp(-2000 * np.where(x < 0, x, 0))),
    ],
)
def test_a_finite_map_is_not_called_undefined(function):
    branch = ct.follow(function, {"p": -1}, {"p": (-1, -0.1)}, start=[-2])
    assert (reasons(branch), branch.derivatives) == (["range", "range"], "exact")
    assert branch["x1"] == pytest.approx(2 * branch["p"])


def test_a_kink_at_zero_has_no_derivative():
    derivatives = ct.Equations(["x", "y"], ["sqrt(x^2 + y^2)", "x"]).derivatives
    with pytest.raises(ArithmeticError):
        derivatives.first(np.zeros(2), {}, (), np.ones(2))


def test_complex_values_are_refused():
    def julia(z, p):
        return [z[0] ** 2 + p["c"] + 0.2j]

    with pytest.raises(ct.InputError, match="complex values"):
        ct.simulate(julia, {"c": -1}, start=[0])
    with pytest.raises(ct.InputError, match="complex values"):
        ct.follow(julia, {"c": -1}, {"c": (-1, 0)}, start=[0])
    with pytest.raises(ct.InputError, match="complex values"):
        ct.follow(julia, {"c": -1}, {"c": (-1, 0)}, start=[0.1j])


def test_a_numba_function_is_told_how_to_take_its_parameters():
    class TypingError(Exception):
        __module__ = "numba.core.errors"

    class Dispatcher:
        __module__ = "numba.core.registry"

        def __call__(self, x, p):
            raise TypingError("Cannot determine Numba type of <class 'dict'>")

    for function in (Dispatcher(), lambda x, p: Dispatcher()(x, p)):
        with pytest.raises(ct.InputError, match=r"numba.*wrap it"):
            ct.follow(function, {"p": 0}, {"p": (0, 1)}, start=[0])


def test_a_root_finder_refuses_derivative_numbers_in_silence(capsys):
    def logistic(x, p):
        return fsolve(lambda y: y - p["r"] * x[0] * (1 - x[0]), 0.1)

    branch = ct.follow(logistic, {"r": 2}, {"r": (2, 3.2)}, start=[0.5])
    assert branch["PD1"].parameters["r"] == pytest.approx(3)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("state", [("v", "i"), ("v", "i", "duty")])
def test_the_state_of_an_implicit_map_may_name_its_auxiliary_unknowns(state):
    matrix = np.array([[-1 / (22 * 47e-6), 1 / 47e-6], [-1 / 20e-3, 0]]) * 400e-6

    class Buck(ct.Map):
        constraints = 1

        def __call__(self, x, p):
            y, rest = expm(matrix * x[2]) @ x[:2], np.array([p["E"], p["E"] / 22])
            above_ramp = 8.4 * (y[0] - 11.3) - 3.8 - 4.4 * x[2]
            return [*(rest + expm(matrix * (1 - x[2])) @ (y - rest)), above_ramp]

    Buck.state = state
    branch = ct.follow(Buck(), {"E": 23}, {"E": (23, 25)}, start=[12, 0.6, 0.5])
    assert values(branch, "E") == pytest.approx([24.5165728286], abs=1e-9)
    assert tuple(branch.points[0].observables) == state


def test_a_function_whose_jets_are_trusted_is_called_once():
    calls = []
    derivatives = Derivatives(lambda x, p: calls.append(x) or [p["a"] * x[0] ** 2])
    derivatives.trusts_jets = True
    values, matrix = derivatives.first(np.array([3.0]), {"a": 1.0}, ["a"], np.ones(2))
    assert (values.tolist(), matrix.tolist(), len(calls)) == ([9], [[6, 9]], 1)


@pytest.mark.parametrize("branches", [False, True])
def test_rare_operators_have_exact_derivatives(branches):
    def function(x, p):  # a branch on a value leaves it to jets, and otherwise it is traced
        u, ones = +x[0], np.ones(1)
        if branches and not (u and u != 5):
            raise ArithmeticError
        return [7 % u + u // 1 + (u / ones)[0] + (u ** (2 * ones))[0] + np.conj(u) * np.array(3.0)]

    map = ct.FunctionMap(function)
    local = map.linearize(np.array([1.5]), {}, (), np.ones(1))
    assert (local.exact, map.as_program(local.x, {}) is None) == (True, branches)
    assert (local.image.item(), local.matrix.item()) == (1 + 1 + 1.5 + 2.25 + 4.5, -4 + 1 + 3 + 3)

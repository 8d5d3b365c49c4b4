import cmath
import math

import numpy as np
import pytest
from helpers import types
from hypothesis import given
from hypothesis import strategies as st

import continuation as ct
from continuation.expressions.taylor import Taylor, expm
from continuation.maps.derivatives import Derivatives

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


def cauchy(function, x, radius=0.05):
    """Taylor coefficients from a contour integral."""
    circle = x + radius * np.exp(2j * np.pi * np.arange(64) / 64)
    return (np.fft.fft([function(z) for z in circle.tolist()]).real / 64)[:4] / radius ** np.arange(
        4
    )


@pytest.mark.parametrize("function", FUNCTIONS)
@given(x=st.floats(0.3, 0.7))
def test_series_agree_with_contour_integrals(function, x):
    jet = function(Taylor(x, np.eye(3, 1)))
    found = [jet.value, *np.ravel(jet.terms)]
    assert found == pytest.approx(cauchy(FUNCTIONS[function], x), rel=1e-9, abs=1e-10)


def test_matrix_exponential_carries_derivatives():
    t = Taylor(0.7, np.eye(3, 1))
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
    assert [end.reason for end in branch.ends] == ["range", "failure"]
    assert branch["r"][[0, -1]] == pytest.approx([0.5, 2], abs=1e-3)

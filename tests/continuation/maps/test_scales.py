"""Scales of nonlinearity, error bounds and one-sided differences, against closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest

import continuation as ct
from continuation.maps.function import FunctionMap
from continuation.maps.scales import bend_lengths, with_natural_sizes

approx = pytest.approx


def typed_and_black_box(*equations):
    typed = ct.Equations(list("xyz"[: len(equations)]), equations)
    return typed, FunctionMap(lambda x, p: typed(np.array(x, dtype=float), p))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    "equations",
    [
        ["x*(2 - x/u)"],
        ["x/2 + u*tanh(x/u)"],
        ["u*tanh(x/u)/2"],
        ["x/2/(1 + (x/u)^10)"],
        ["2*x/(1 + (x/u)^10)"],
        ["y", "x/2 - x^3/u^2"],
        ["x*(2 - y/u)", "x"],
        ["x*(1 - exp(-x/u))*y", "y*exp(-x/u)/(2 + y)"],
    ],
)
def test_the_size_of_a_variable_at_zero_follows_its_unit(equations, unit):
    zero = np.zeros(len(equations))
    for map in typed_and_black_box(*equations):
        sizes = with_natural_sizes(map, zero, {"u": unit}, zero)
        assert 0.001 < sizes[0] / unit < 3


def test_a_small_value_keeps_its_size_unless_it_is_rounding():
    for map in typed_and_black_box("x*(2 - x/u)"):
        tiny = np.array([1e-14])
        assert with_natural_sizes(map, tiny, {"u": 1e-14}, tiny) == tiny
        assert with_natural_sizes(map, tiny, {"u": 1.0}, tiny) > 0.01


@pytest.mark.parametrize("origin", [100.0, -1e4])
def test_a_map_bends_as_soon_far_from_the_origin(origin):
    for map in typed_and_black_box("c + sin(x - c)", "y/2"):
        x = np.array([origin + 0.5, 3.0])
        lengths = bend_lengths(map, x, {"c": origin}, np.zeros(2))
        assert 0.3 < lengths[0] < 10 and lengths[1] == np.inf


def test_the_running_error_bound_holds_and_is_close():
    map = ct.Equations(["x"], ["((x + c) - c)*x/3 - x*x"])
    shares = []
    for x in np.random.default_rng(0).uniform(0.5, 2, 50).tolist():
        local = map.linearize(np.array([x]), {"c": 1e6}, (), np.ones(1))
        error = Fraction(local.image.item()) + Fraction(x) ** 2 * 2 / 3
        shares.append(abs(error) / local.rounding.item())
    assert 0.05 < max(shares) <= 1


@pytest.mark.parametrize("error", [0.0, 1e-11])
@pytest.mark.parametrize("distance", [1e-4, 1e-7, 1e-11, -1e-11, -1e-7, -1e-4])
def test_differences_beside_a_kink_are_those_of_its_own_side(distance, error):
    map = FunctionMap(lambda x, p: [math.sin(x[0]) + abs(float(x[0]) - 1)], error=error)
    map.derivatives.error = error
    slope = map.linearize(np.array([1 + distance]), {}, (), np.ones(1)).matrix.item()
    assert slope == approx(math.cos(1 + distance) + np.sign(distance), abs=1e-8)


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7])
@pytest.mark.parametrize("nothing", ["0.1*p + 0.2*p - 0.3*p", "sin(p)^2 + cos(p)^2 - 1"])
def test_a_branch_that_is_small_beside_terms_that_cancel(nothing, offset):
    map = ct.Equations(["x"], [f"p*x/3 + {offset}*p + ({nothing})"])
    branch = ct.follow(map, {"p": 1}, {"p": (-4, 2)}, start=[0])
    assert [point.parameters["p"] for point in branch.special_points] == [pytest.approx(-3)]
    assert branch["PD1"].converged
    p = branch["p"]
    assert (p.min(), p.max()) == (-4, 2)
    assert branch["x"] == pytest.approx(offset * p / (1 - p / 3), abs=2e-15)


def sine_map_that_fails(where):
    def function(x, p):
        if where(float(x[0]), p["r"]):
            raise IndexError("beyond the table")
        return [p["r"] * math.sin(x[0])]

    return function


def test_a_function_need_hold_only_near_its_orbit():
    function = sine_map_that_fails(lambda x, r: abs(x) > 0.01)
    branch = ct.follow(function, {"r": 0.5}, {"r": (-2, 0.9)}, start=[0])
    assert branch["PD1"].parameters["r"] == pytest.approx(-1)


@pytest.mark.parametrize("where", [lambda x, r: x == 0, lambda x, r: x > 0, lambda x, r: r < -0.5])
def test_a_bug_on_the_orbit_or_next_to_it_is_raised(where):
    with pytest.raises(IndexError, match="beyond the table"):
        ct.follow(sine_map_that_fails(where), {"r": 0.5}, {"r": (-2, 0.9)}, start=[0])


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_black_box_is_tried_only_near_the_size_of_its_state(unit):
    tried = []

    def epidemic(x, p):
        susceptible, infected = float(x[0]) / unit, float(x[1]) / unit
        tried.append(max(abs(susceptible), abs(infected)))
        cases = susceptible * (1 - math.exp(-p["b"] * infected))
        return [unit * (0.9 * susceptible + 0.1 - cases), unit * (infected / 2 + cases)]

    branch = ct.follow(epidemic, {"b": 0.2}, {"b": (0.1, 1)}, start=[unit, 0])
    assert branch["BP1"].parameters["b"] == approx(0.5, abs=1e-9)
    assert max(tried) < 100


@pytest.mark.parametrize("unit", [1e-18, 1.0, 1e12])
def test_a_constraint_may_have_any_unit(unit):
    class Henon(ct.Map):
        constraints = 1

        def __call__(self, x, p):
            return [1 - p["a"] * x[2] + x[1], 0.3 * x[0], unit * (x[2] - x[0] ** 2)]

    first = ct.follow(Henon(), {"a": 0.2}, {"a": (0.1, 1)}, start=[1, 0.3, 1])["PD1"]
    (second,) = ct.follow(first, vary={"a": (0.1, 1)}).special_points
    assert [(point.parameters["a"], point.criticality) for point in (first, second)] == [
        (approx(0.3675), "supercritical"),
        (approx(0.9125), "supercritical"),
    ]


@pytest.mark.parametrize("guess", [0, 1e-3])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e2, 1e5, 1e6), (1e-4, 1e-3, 1e6)])
def test_a_black_box_at_zero_has_its_criticality_in_any_units(units, guess):
    def delayed(u, p):  # x -> -a tanh(x), three steps later
        x, y, z = map(float, u / units)
        return np.array([-p["a"] * math.tanh(z), x, y]) * units

    branch = ct.follow(delayed, {"a": 0.5}, {"a": (0.2, 1.5)}, start=guess * np.array(units))
    assert (branch["PD1"].parameters["a"], branch["PD1"].criticality) == (
        approx(1),
        "supercritical",
    )


@pytest.mark.parametrize("a", [0.5, 0.618, 1.0])
def test_an_earlier_value_at_zero_is_about_as_large_as_the_present_one(a):
    map = ct.Equations(["x", "y"], ["y", "a*y - b*x - y^3 + 0.4*x*y^2"])
    x, y = ct.follow(map, {"a": a, "b": 0.9}, {"b": (0.8, 1.2)}, start=[0, 0])["NS1"].sizes
    assert 0.1 < x / y < 10


def test_a_black_box_takes_a_scale_from_the_value_that_a_variable_drives():
    """Ross and Macdonald's people and mosquitoes. The threshold is at b 1e6 = 0.01 * 0.1."""

    def malaria(x, p):
        bitten, biting = 1 - math.exp(-p["b"] * x[1]), 1 - math.exp(-1e-7 * x[0])
        return [0.99 * x[0] + (1e6 - x[0]) * bitten, 0.9 * x[1] + (1e7 - x[1]) * biting]

    free, endemic = ct.follow(malaria, {"b": 5e-11}, {"b": (1e-11, 1e-8)}, start=[0, 0], depth=1)
    assert free["BP1"].parameters["b"] == approx(1e-9, rel=1e-8, abs=0)
    assert not (free.remarks or endemic.failed)

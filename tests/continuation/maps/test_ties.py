"""Orbits that lie on a kink, as extinction does under the guard max(0, ...)."""

import math

import numpy as np
import pytest
from helpers import reasons, types, values

import continuation as ct

approx = pytest.approx


def growth(x, p):
    return p["r"] * x[0] * (1 - x[0])


GUARDED = [
    ct.Equations(["x"], ["max(0, r*x*(1 - x))"]),
    ct.Equations(["x"], ["max(r*x*(1 - x), 0)"]),
    ct.Equations(["x"], ["if(x > 0, r*x*(1 - x), 0)"]),
    ct.Equations(["x"], ["if(x <= 0, 0, r*x*(1 - x))"]),
    ct.Equations(["x"], ["min(0, r*x*(1 + x))"]),
    ct.Equations(["x"], ["max(0, r*x*(1 - x))"], domain=["x >= 0"]),
    lambda x, p: [max(0, growth(x, p))],
    lambda x, p: [np.maximum(0, growth(x, p))],
    lambda x, p: [growth(x, p) if x[0] > 0 else 0.0],
    lambda x, p: [max(0, p["r"] * x[0] * math.exp(-x[0]))],
]


@pytest.mark.parametrize("map", GUARDED)
def test_a_guard_does_not_hide_the_threshold(map):
    branch = ct.follow(map, {"r": 0.5}, {"r": (0.2, 2)}, start=[0])
    assert (types(branch), values(branch, "r")) == (["BP"], approx([1], abs=1e-6))
    assert reasons(branch) == ["range", "range"]
    assert branch["largest_multiplier"] == approx(branch["r"], abs=1e-6)


@pytest.mark.parametrize("map", GUARDED[:-1])
def test_a_run_from_a_guarded_zero_has_the_exponent_of_growth(map):
    assert ct.simulate(map, {"r": 2}, start=[0]).lyapunov == approx(math.log(2))


def test_the_side_within_the_domain_counts():
    map = ct.Equations(["x"], ["if(x > 0, x/2, r*x)"], domain=["x >= 0"])
    branch = ct.follow(map, {"r": 2}, {"r": (1.5, 3)}, start=[0])
    assert branch["largest_multiplier"] == approx(0.5) and not branch["unstable"].any()


def test_an_orbit_that_is_unstable_on_another_side_is_not_called_stable():
    map = ct.Equations(["x"], ["if(x > 0, 0.8*x, r*x)"])
    branch = ct.follow(map, {"r": 0.5}, {"r": (0.2, 2)}, start=[0])
    assert (branch["unstable"] == (branch["r"] > 1)).all()
    assert "lies on a kink" in " ".join(branch.remarks)


def test_an_infinite_slope_on_one_side_is_not_stable():
    map = ct.Equations(["k"], ["0.9*k + max(0, s*sqrt(k) - k)"])
    found = ct.orbits(map, {"s": 0.5}, box={"k": (0, 1)})
    assert found["k"] == approx([(0.5 / 1.1) ** 2, 0])
    assert (list(found["kind"]), list(found["unstable"])) == (
        ["stable node", "non-hyperbolic"],
        [0, 1],
    )


def test_a_search_from_a_rate_of_zero_finds_the_threshold():
    found = ct.follow(GUARDED[0], {"r": 0}, {"r": (0, 2)}, box={"x": (0, 1)})
    points = [point for branch in found for point in branch.special_points if point.type == "BP"]
    assert [point.parameters["r"] for point in points] == approx([1])


def test_stability_between_two_live_sides_is_said_to_be_undecided():
    map = ct.Equations(["x"], ["a*x - abs(x)/2"])  # stable from -sqrt(5)/2 to 1/2
    branch = ct.follow(map, {"a": 0}, {"a": (-2, 2)}, start=[0])
    assert all(
        -1.118 < q.parameters["a"] < 0.5 for q in branch.points if not (q.unstable or q.type)
    )
    assert "undecided" in " ".join(branch.remarks)


@pytest.mark.parametrize(
    "map",
    [
        ct.Equations(["x", "y"], ["max(0, 3.2*x*(1 - x) - x*y)", "max(0, c*x*y)"]),
        lambda x, p: [max(0, 3.2 * x[0] * (1 - x[0]) - x[0] * x[1]), max(0, p["c"] * x[0] * x[1])],
        lambda x, p: [3.2 * x[0] * (1 - x[0]), max(0, p["c"] * x[0] * math.expm1(x[1]))],
    ],
)
def test_a_guarded_predator_invades_a_cycle(map):
    branch = ct.follow(map, {"c": 1}, {"c": (0.5, 2)}, start=[0.8, 0], iterate=2)
    # The two points of the logistic map's cycle have the product (r + 1)/r^2.
    assert (types(branch), values(branch, "c")) == (["BP"], approx([3.2 / 4.2**0.5], abs=1e-6))

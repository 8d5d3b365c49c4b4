"""What lies between the steps of a branch, and between the lines of a rectangle."""

import math

import numpy as np
import pytest
from helpers import reasons, types, values

import continuation as ct
from continuation.proofs.steps import leapt_features

approx = pytest.approx
SQUARE = {"a": (0, 1), "b": (0, 1)}
DISTANCE = "((a - 0.57)^2 + (b - 0.41)^2)"


def radii(curve):
    return np.hypot(curve["a"] - 0.57, curve["b"] - 0.41)


@pytest.mark.parametrize("w", [0.003, 0.001, 1e-4])
def test_a_dip_of_the_multiplier_that_is_narrower_than_a_step(w):
    map = ct.Equations(["x"], ["(0.5 - 2*exp(-((p - 0.4321)/w)^2))*x + 1"])
    branch = ct.follow(map, {"w": w}, {"p": (0, 1)}, start=[2])
    half = w * math.sqrt(math.log(4 / 3))
    assert types(branch) == ["PD", "PD"]
    assert values(branch) == approx([0.4321 - half, 0.4321 + half], abs=1e-10)


@pytest.mark.parametrize("centre", [0.7375, 0.8])
def test_a_shallow_dip_within_the_long_steps_of_a_line(centre):
    """It is only as deep as the multiplier falls in such a step, and just reaches -1."""
    depth = 0.99 * (1 - centre)
    dip = f"(-0.1 - 0.9*p - {depth}*exp(-((p - {centre})/0.012)^2))*x + 1"
    map = ct.Equations(["x", "y"], [dip, "0.15*y"])
    branch = ct.follow(map, {}, {"p": (0, 0.95)}, start=[1, 0], max_step=0.15)
    assert types(branch) == ["PD", "PD"]


def test_a_dip_in_a_function_that_can_be_traced():
    def dip(x, p):
        return [(0.5 - 2 * np.exp(-(((p["p"] - 0.4321) / 0.001) ** 2))) * x[0] + 1]

    half = 0.001 * math.sqrt(math.log(4 / 3))
    branch = ct.follow(dip, {"p": 0}, {"p": (0, 1)}, start=[2])
    assert values(branch) == approx([0.4321 - half, 0.4321 + half], abs=1e-10)


def test_a_point_that_falls_through_many_decades_is_no_feature():
    ricker = ct.Equations(["x"], ["x*exp(r*(1 - x))"])
    cycle = ct.follow(ricker, {"r": 2.5}, {"r": (2.5, 40)}, start=[0.3], iterate=2, max_step=0.15)
    assert cycle.points[-1].state.min() < 1e-16
    with np.errstate(all="ignore"):
        assert leapt_features(cycle) == []


def test_a_pair_of_folds_that_is_narrow_in_the_state():
    map = ct.Equations(["x"], ["p + tanh(1e4*(x - 0.3))/1000"])
    branch = ct.follow(map, {}, {"p": (0, 1)}, start=[0])
    offset = math.acosh(math.sqrt(10)) / 1e4
    assert sorted(q.state[0] for q in branch.special_points) == approx([0.3 - offset, 0.3 + offset])


def test_an_ordinary_branch_is_walked_once():
    """One entry of its Jacobian matrix is 1 all along the branch, but not along a chord."""
    map = ct.Equations(["x", "y"], ["x*exp(1.5*(1 - x) - y)", "p*x*y"])
    with np.errstate(all="ignore"):
        assert leapt_features(ct.follow(map, {"p": 2}, {"p": (1.1, 9)}, start=[0.5, 0.7])) == []


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"box": {"x": (-10, 10)}}, {"start": [1]}])
def test_a_closed_curve_inside_one_cell(start):
    map = ct.Equations(["x"], [f"(80*{DISTANCE} - 1.2)/(1 + 160*{DISTANCE})*x + 1"])
    (curve,) = ct.follow(map, {}, SQUARE, **start)
    assert (curve.curve, reasons(curve)) == ("PD", ["closed"] * 2)
    assert radii(curve) == approx(math.sqrt(1 / 1200))


@pytest.mark.slow
def test_an_orbit_that_exists_only_inside_one_cell():
    map = ct.Equations(["x"], [f"x + x^2 + {DISTANCE} - 1e-6"])
    (curve,) = ct.follow(map, {}, SQUARE, box={"x": (-10, 10)})
    assert (curve.curve, radii(curve)) == ("LP", approx(1e-3))


def test_a_step_between_a_range_s_end_and_a_start_has_no_false_feature():
    """The prey's level is constant on the branch, but not along a chord."""
    equations = [
        "x*exp(6/(1 + k*y) - 0.1 - x/2 - 0.8*y/(1 + x/10))",
        "y*exp(0.4*x/(1 + x/10) - 0.8)",
    ]
    map = ct.Equations(["x", "y"], equations)
    branch = ct.follow(map, {"k": 0.0039}, {"k": (0, 3)}, start=[2.5, 7], max_step=0.2)
    assert not branch.failed
    assert len(branch) < 60


def test_a_narrow_dip_in_one_season_is_found():
    """At zero the year's multiplier is -(1/2 + a peak), which is -1 where the peak is half high."""
    equation = "if(mod(n, 2) == 0, x, -(0.5 + exp(-((a - 0.437)/0.001)^2))*x)"
    map = ct.Equations(["x"], [equation], time="n", period=2)
    branch = ct.follow(map, {"a": 0}, {"a": (0, 1)}, start=[0])
    half = 0.001 * math.sqrt(math.log(2))
    assert values(branch, "a") == approx([0.437 - half, 0.437 + half], abs=1e-10)

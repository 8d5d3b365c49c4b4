"""What the walk could take for an angle, a kink, noise, a fold or a mirror image, and is not."""

import math

import numpy as np
import pytest
from helpers import fault, reasons, scalar, types, values

import continuation as ct

approx = pytest.approx


def test_evenly_spaced_points_are_no_angle():
    branch, fold = fault("s_curve_cut_short")["b"], 2 / math.sqrt(27)
    assert types(branch) == ["UZ", "LP", "UZ", "LP", "UZ"]
    assert values(branch) == approx([0, fold, 0, -fold, 0])
    assert reasons(branch) == ["range", "range"]


def test_evenly_spaced_folds_are_no_angle():
    # p = T_6(x/2): three folds at p = -1, and the branch leaves the range after them.
    branch = scalar("x + (p - (x^6/2 - 3*x^4 + 9*x^2/2 - 1))/100", 0, -1, (-2, 2))
    assert sorted(values(branch)) == approx([-1, -1, -1, 1, 1])
    assert reasons(branch) == ["range", "range"]


def test_a_branch_closes_after_a_turn_of_an_angle():
    map = ct.Equations(["x"], ["x + p - 0.8/(2*pi)*sin(2*pi*x)"], angles={"x": 1})
    branch = ct.follow(map, {"p": 0}, {"p": (-0.5, 0.5)}, start=[0])
    assert sorted(values(branch)) == approx([-0.4 / math.pi, 0.4 / math.pi])
    assert reasons(branch) == ["closed", "closed"]


def test_steepness_is_no_kink():
    branch = fault("false_border")["main"]
    assert "BC" not in types(branch)
    assert "grows without bound" in branch.ends[0].detail


def test_a_short_step_is_no_noise():
    branch = scalar("p*x*(1 - x)", 0.66, 3 - 4e-6, (2.99, 3.01), max_step=1e-6, max_points=400)
    assert values(branch) == approx([3], rel=1e-12)
    assert all("max_points" in end.detail for end in branch.ends)


def test_the_tip_of_a_cycle_beside_a_slow_multiplier_is_no_fold():
    cycle = fault("false_fold")["eq_PD1"]
    folds = [point for point in cycle.special_points if point.type == "LP"]
    assert [point.parameters["sigma"] for point in folds] == approx([4.1 / 2.001], rel=1e-10)


@pytest.mark.parametrize("b", [3, 4, 5, 6, 8, 16])
def test_a_threshold_of_higher_order(b):
    branch = scalar(f"p*x/(1 + x^{b})", 2 ** (1 / b), 3, (0.5, 10))
    point = branch["BP1"]
    assert (types(branch).count("BP"), point.criticality) == (1, "degenerate")
    assert (point.parameters["p"], *point.state) == approx((1, 0), abs=1e-10)


@pytest.mark.parametrize(
    ("equation", "x", "found"),
    [
        ("x + x*(p^2 - x)/2", 0, ["BP"]),
        ("x + x*(p^2 - x)/2", 0.49, ["BP"]),
        ("x + x*(p^2 - x^2)", 0, ["BP"]),
        ("x + x*(p^2 + x^2)", 0, []),
        ("x + (p - x^3)/4", -(0.7 ** (1 / 3)), []),
    ],
)
def test_a_multiplier_that_touches_one_is_a_point_only_where_branches_meet(equation, x, found):
    branch = scalar(equation, x, -0.7, (-1, 1))
    assert (types(branch), values(branch)) == (found, approx([0] * len(found), abs=1e-9))


def test_a_lopsided_loop_between_two_pitchforks_is_followed_whole():
    branch = scalar("x + x*(1 - p^2 - x^2*exp(x))/4", 0, -1.5, (-2, 2))
    loop = ct.follow(branch["PF1"], vary={"p": (-2, 2)})
    assert loop["x"].min() < -2 and loop["x"].max() == approx(0.7035, abs=1e-3)
    assert 1 - loop["p"] ** 2 == approx(loop["x"] ** 2 * np.exp(loop["x"]), abs=1e-10)


def test_a_double_multiplier_from_symmetry_is_one_point():
    f = [f"r*{name}*(1 - {name})" for name in "xyz"]
    ring = ct.Equations(list("xyz"), [f"0.85*{own} + 0.05*({' + '.join(f)})" for own in f])
    branch = ct.follow(ring, {"r": 2.5}, {"r": (0.5, 2.9)}, start=[0.6] * 3)
    assert (types(branch), values(branch, "r")) == (["BP", "BP"], approx([14 / 17, 1], abs=1e-7))


@pytest.mark.parametrize("slope", [-2, 0.7])
def test_a_kink_under_differences_is_no_bifurcation(slope):
    def kinked(x, p):
        return [p["p"] + x[0] / 2 + slope * max(math.fsum([x[0], -1]), 0)]

    branch = ct.follow(kinked, {"p": -1}, {"p": (-1, 2)}, start=[-2])
    assert (types(branch), values(branch)) == (["BC"], approx([0.5], abs=1e-9))
    assert reasons(branch) == ["range", "range"]


def test_a_flat_fold_is_no_branch_point():
    branch = scalar("x + (p - x^4)/10", -1, 1, (-1, 2))
    assert types(branch) == ["LP"] and values(branch) == approx([0], abs=1e-10)


def test_a_branch_point_on_a_flat_multiplier_is_not_called_converged():
    (point,) = scalar("x + (p - 0.3)^3*x - x^2", 0, -0.5, (-0.6, 1)).special_points
    assert point.type == "BP" and point.parameters["p"] == approx(0.3, abs=1e-4)
    assert not point.converged


def logistic(x, p):
    return p["r"] * x * (1 - x)


@pytest.mark.parametrize(
    ("function", "kinks"),
    [
        (lambda x, p: np.minimum(logistic(x, p), 0.65), [1 / 0.35]),
        (lambda x, p: logistic(x, p) + 0.1 * abs(x - 0.6), [2.5]),
        (lambda x, p: logistic(x, p) + (0.1 * (x - 0.6) if x[0] > 0.6 else 0), [2.5]),
        (lambda x, p: logistic(x, p) + 1e-4 * np.hypot(1, 1e3 * (x - 0.6)) + 0 * abs(x), []),
    ],
)
def test_a_functions_kink_is_found_though_no_stability_changes(function, kinks):
    branch = ct.follow(function, {"r": 2.2}, {"r": (2, 2.9)}, start=[0.55])
    assert types(branch) == ["BC"] * len(kinks) and values(branch, "r") == approx(kinks, abs=1e-9)
    assert reasons(branch) == ["range", "range"]


def test_a_branch_that_lies_in_a_kink_does_not_cross_it():
    def synchronised(x, p):
        return [logistic(x[0], p), logistic(x[0], p) + 0.1 * abs(x[1] - x[0])]

    branch = ct.follow(synchronised, {"r": 2.2}, {"r": (2, 3.3)}, start=[0.6, 0.6])
    assert types(branch) == ["PD"]


@pytest.mark.parametrize("step", [lambda x: float(x[0] > 0), lambda x: np.heaviside(x, 1)])
def test_a_functions_jump_ends_the_branch(step):
    def jump(x, p):
        return x / 2 + p["m"] - step(x)

    cycle = ct.follow(jump, {"m": 0.5}, {"m": (0, 1)}, start=[0.3], iterate=2)
    assert types(cycle) == ["BC", "BC"] and reasons(cycle) == ["boundary", "boundary"]
    for point, exact in zip(cycle.special_points, (1 / 3, 2 / 3), strict=True):
        assert point.parameters["m"] == approx(exact, abs=1e-9 if point.converged else 1e-6)


def test_a_flat_threshold_is_not_taken_for_growth_without_bound():
    map = ct.Equations(["x"], ["x(t+1) = 0.8*x(t) + p*x(t-3)/(1 + x(t-3)^10)"])
    branch = ct.follow(map, {"p": 0.25}, {"p": (0, 1)}, start=[0.87])
    assert (types(branch), reasons(branch)) == (["NS", "BP", "NS"], ["range", "range"])
    assert branch["BP1"].parameters["p"] == approx(0.2, abs=1e-12)


@pytest.mark.parametrize("origin", [0, 30])
@pytest.mark.parametrize("b", [1.2, 2.5, 3.5])
def test_a_threshold_on_the_edge_of_the_domain_is_no_fold(b, origin):
    x = f"(x - {origin})"
    branch = scalar(f"{origin} + p*{x}/(1 + {x}^{b})", origin + 1, 2, (0, 2.1))
    assert (types(branch), reasons(branch)) == ([], ["boundary", "range"])


def test_a_branch_does_not_find_its_own_flat_birth_again():
    cubic = scalar("x + x*(p^3 - x)/2", -0.34, -0.7, (-1, 1))
    assert types(ct.follow(cubic["BP1"], vary={"p": (-1, 1)})) == []


def test_a_curve_that_runs_off_as_its_parameters_vanish_has_no_point():
    map = ct.Equations(["x", "y"], ["r*x*(1 - x) - x*y", "c*x*y"])
    prey = ct.follow(map, {"r": 0.8, "c": 2}, {"r": (0.5, 0.9)}, start=[-0.25, 0])
    curve = ct.follow(prey["PD1"], vary={"r": (0, 4.5), "c": (0, 5)})
    assert (types(curve), len(curve) < 400) == ([], True)
    assert curve["c"] * (1 - 1 / curve["r"]) == approx(-1, rel=1e-9)


@pytest.mark.parametrize("place", [0.56, 0.583, 0.61, 0.637])
def test_a_weak_kink_of_a_black_box_is_found_in_few_calls(place):
    calls = []

    def kinked(x, p):
        calls.append(x)
        return logistic(x, p) + 0.01 * max(float(x[0]) - place, 0)

    branch = ct.follow(kinked, {"r": 2.2}, {"r": (2, 2.9)}, start=[0.55])
    assert (types(branch), values(branch, "r")) == (["BC"], approx([1 / (1 - place)], abs=2e-8))
    assert len(calls) < 4000  # halving the steps takes over 6,000

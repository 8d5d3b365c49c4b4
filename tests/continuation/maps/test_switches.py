"""Conditions, jumps and roots in typed maps."""

import math
import pickle

import numpy as np
import pytest
from helpers import reasons, scalar, types, values
from pytest import approx

import continuation as ct


@pytest.mark.parametrize(
    "jump",
    [
        *("heaviside(x)", "heav(x)", "step(x)", "(1 + sign(x))/2", "floor(x + 1)", "ceil(x)"),
        *("if(x < 0, 0, 1)", "where(x >= 0, 1, 0)", "(0 if not x > 0 else 1)", "(x > 0)"),
        *("(x + 1 - mod(x, 1))", "(x + 1 - x % 1)", "if(0 < x < 5 or x > 4, 1, 0)"),
    ],
)
def test_a_cycle_ends_at_a_jump(jump):
    branch = scalar(f"x/2 + p - {jump}", 0.3, 0.5, (0, 1), iterate=2)
    assert (types(branch), reasons(branch)) == (["BC", "BC"], ["boundary", "boundary"])
    assert values(branch) == approx([1 / 3, 2 / 3], rel=1e-12)
    assert branch["x"] == approx(2 * branch["p"] - 2 / 3, abs=1e-12)


def test_the_curve_of_a_jump():
    map = ct.Equations(["x"], ["a*x + m - heaviside(x)"])
    branch = ct.follow(map, {"m": 0.5, "a": 0.5}, {"m": (0, 1)}, start=[0.3], iterate=2)
    branch = pickle.loads(pickle.dumps(branch))
    low, high = (ct.follow(p, vary={"m": (0, 1), "a": (0.1, 0.9)}) for p in branch.special_points)
    assert low["m"] == approx(low["a"] / (1 + low["a"]), rel=1e-11)
    assert high["m"] == approx(1 / (1 + high["a"]), rel=1e-11)
    assert sorted(low["a"][[0, -1]]) == approx([0.1, 0.9])


@pytest.mark.parametrize(
    ("formula", "borders"),
    [
        ("if(x <= 0, x/2, if(x < 1, -x/2, x/4 - 3/4))", [0, 1.5]),
        ("if(x <= 0, x/2, if(0 < x and x < 1, -x/2, x/4 - 3/4))", [0, 1.5]),
        ("if(x < 1, if(x > 0, -x/2, x/2), if(x < 0, 9, x/4 - 3/4))", [0, 1.5]),
        ("x/2*(x <= 0) - x/2*(x > 0 & x <= 1) + (x > 1)*(x/4 - 3/4)", [0, 1.5]),
        ("if(abs(x) < 1, x/2, sign(x)/2)", [-0.5, 0.5]),  # and none at x = 0
        ("max(1/2, abs(x)/2)", [-1.5, 0.5]),
        ("if(x > 1 and x > -1, x/2, 1/2)", [0.5]),
    ],
)
def test_only_a_border_that_changes_the_formula_is_met(formula, borders):
    branch = scalar(f"p + {formula}", -2, -1.9, (-2, 3))
    assert (values(branch), reasons(branch)) == (approx(borders, abs=1e-12), ["range", "range"])
    assert set(types(branch)) == {"BC"}
    whole = ct.Equations(["x"], [f"p + {formula}"])
    images = [whole(point.state, point.parameters)[0] for point in branch.points]
    assert images == approx(branch["x"], abs=1e-12)


def test_rulkovs_neuron():
    fast = "if(x <= 0, alpha/(1 - x) + y, if(x < alpha + y, alpha + y, -1))"
    map = ct.Equations(["x", "y"], [fast, "y - mu*(x + 1) + mu*p"])
    branch = ct.follow(map, {"alpha": 4, "mu": 0.001, "p": -0.5}, {"p": (-1, 0.9)}, start=[-1, -3])
    assert (types(branch), values(branch)) == (["NS"], approx([2 - math.sqrt(4 / 0.999)]))


@pytest.mark.parametrize("unit", [1e-6, 1e3])
@pytest.mark.parametrize("start", [-0.8, 0.1])
@pytest.mark.parametrize(
    "formula",
    [
        "if(x < c, (x - c)/2, -sqrt(u*(x - c)))",
        "min(x - c, 0)/2 - sqrt(u*max(x - c, 0))",
        "(x - c)/2*(c > x) - heaviside(x - c)*(u*x - u*c)^0.5",
    ],
)
def test_a_square_root_on_a_border(formula, start, unit):
    map, p = ct.Equations(["x"], [f"c + p*u + {formula}"]), {"c": 2 * unit, "u": unit}
    p["p"] = math.copysign(0.4, start)
    branch = ct.follow(map, p, {"p": (-1, 1)}, start=[(2 + start) * unit])
    assert (types(branch), reasons(branch)) == (["BC", "PD"], ["range", "range"])
    assert values(branch) == approx([0, 0.75], abs=1e-11)
    assert (branch["BC1"].unstable_before, branch["BC1"].unstable_after) == (0, 1)
    assert branch["x"][-1] / unit == approx(2 + (3 - math.sqrt(5)) / 2)


def test_nordmarks_map_in_two_parameters():
    map = ct.Equations(["x", "y"], ["a*x + y + p - sqrt(max(x, 0))", "-x/5"])
    branch = ct.follow(map, {"p": -0.1, "a": 0.5}, {"p": (-0.5, 1)}, start=[-0.1, 0])
    branch, plane = pickle.loads(pickle.dumps(branch)), {"p": (-0.5, 1), "a": (0, 0.9)}
    grazing, flips = (ct.follow(branch[label], vary=plane) for label in ("BC1", "PD1"))
    assert (np.abs(grazing["p"]).max(), reasons(grazing)) == (approx(0, abs=1e-12), ["range"] * 2)
    root = 1 / (2 * (flips["a"] + 1.2))
    assert flips["p"] == approx(root + (1.2 - flips["a"]) * root**2, rel=1e-10)
    doubled = ct.follow(branch["PD1"], vary={"p": (-0.5, 1)})
    assert doubled["BC1"].phases["x"].min() == approx(0, abs=1e-12)
    assert ct.simulate(branch.points[-1]).period == 1


def test_a_root_that_does_not_vanish_on_a_border_adds_no_unknown():
    branch = scalar("p + sqrt(1 + abs(x))/2", 0.5, 0, (-2, 1))
    assert (values(branch), len(branch["BC1"].state)) == (approx([-0.5]), 1)


def test_a_root_keeps_the_other_border_of_its_condition():
    branch = scalar("p + if(x*(4 - x) > 0, -sqrt(x), -x/2)", 1, 2, (-1, 9))
    assert (types(branch), values(branch)) == (["BC", "PD", "BC"], approx([0, 0.75, 6], abs=1e-9))


@pytest.mark.parametrize("start", [(-0.6, -0.3), (0.1, 0.5)])
@pytest.mark.parametrize("root", ["max(x, 0)^g", "max(x, 0)^(1/3)", "cbrt(max(x, 0))"])
def test_other_roots_on_a_border(root, start):
    map = ct.Equations(["x"], [f"x/2 + p - {root}"])
    branch = ct.follow(map, {"g": 1 / 3, "p": start[1]}, {"p": (-0.5, 1)}, start=[start[0]])
    flip = (2 / 9) ** 1.5
    assert (types(branch), reasons(branch)) == (["BC", "PD"], ["range", "range"])
    assert values(branch) == approx([0, flip / 2 + flip ** (1 / 3)], abs=1e-11)


@pytest.mark.parametrize("start", [(-0.6, -0.3), (0.1, 0.5)])
@pytest.mark.parametrize("other", ["sqrt(k*max(x, 0))", "(max(x, 0)/(1 + y^2))^0.75"])
def test_two_roots_on_one_border(start, other):
    map = ct.Equations(["x", "y"], ["x/2 + p - sqrt(max(x, 0))", f"y/3 + {other}"])
    branch = ct.follow(map, {"k": 3, "p": start[1]}, {"p": (-0.5, 1)}, start=[start[0], 0])
    assert (types(branch), reasons(branch)) == (["BC", "PD"], ["range", "range"])
    assert values(branch) == approx([0, 7 / 18], abs=1e-11)
    last = branch.points[-1]
    assert map(last.state[:2], last.parameters) == approx(last.state[:2])


@pytest.mark.parametrize("jump", ["x/abs(x)/2", "abs(x)/(2*x)", "-x*0.25/abs(-x)*(-2)"])
def test_the_curve_of_a_sign_that_is_typed_as_a_quotient(jump):
    map = ct.Equations(["x"], [f"a*x + m - 1/2 - {jump}"])
    cycle = ct.follow(map, {"a": 0.5, "m": 0.5}, {"m": (0, 1)}, start=[0.3], iterate=2)
    curve = ct.follow(cycle["BC1"], vary={"m": (0, 1), "a": (0.1, 0.9)})
    assert reasons(curve) == ["range", "range"]
    assert curve["m"] == approx(curve["a"] / (1 + curve["a"]), abs=1e-12)


@pytest.mark.parametrize(("x", "p"), [(1, 0), (0, 1), (-1, 0), (0, -1), (0.5, 0.5)])
def test_a_loop_of_pieces_closes_also_from_a_corner(x, p):
    diamond = ct.Equations(["x"], ["x + (abs(x) + abs(p) - 1)/2"])
    branch = ct.follow(diamond, {"p": p}, {"p": (-2, 2)}, start=[x], max_points=500)
    assert [end.reason for end in branch.ends] == ["closed"] * 2
    corners = sorted(point.parameters["p"] for point in branch.special_points)
    assert corners == pytest.approx([-1, 0, 0, 1], abs=1e-10)


def test_a_root_on_a_border_far_from_the_origin():
    map = ct.Equations(["x"], ["x/2 + m - sqrt(max(tanh(x - 40), 0))"])
    branch = ct.follow(map, {"m": 19}, {"m": (19, 22)}, start=[38])
    assert branch["BC1"].parameters["m"] == pytest.approx(20, abs=1e-10)
    assert [end.reason for end in branch.ends] == ["range", "range"]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_root_makes_its_border_unstable_in_any_unit(unit):
    map = ct.Equations(["x"], ["x/2 + c*m - if(x^2 > c^2, sqrt(x^2 - c^2), 0)"])
    branch = ct.follow(map, {"m": 0.1, "c": unit}, {"m": (0, 3)}, start=[0])
    found = [(q.type, q.unstable_before, q.unstable_after) for q in branch.special_points]
    assert found == [("BC", 0, 1), ("PD", 1, 0)]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_root_is_an_unknown_in_any_unit(unit):
    map = ct.Equations(["x"], [f"x/2 + m - sqrt(max(x/{unit} - 1, 0))"])
    assert len(map.settle(np.zeros(1), {"m": 0.0}, ["m"]).state) == 2

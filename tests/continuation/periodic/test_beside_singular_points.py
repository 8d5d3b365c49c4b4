"""Special points between a curve's singular origin or end and the nearest node that was solved."""

import math

import pytest
from helpers import scalar, types, values

import continuation as ct

approx = pytest.approx
PLANE = {"a": (-0.2, 0.2), "b": (-0.5, 0.5)}


@pytest.mark.parametrize("b", [1e-4, 2e-4, 6e-4])
def test_a_fold_within_the_first_step_from_a_symmetric_point(b):
    """z -> z (1 + p + b |z|^2 - |z|^4) + conj(z)^5 / 2 folds on each axis, by its sign of z^6."""
    define = {"r": "x^2 + y^2", "g": f"1 + p + {b}*r - r^2"}
    equations = ["g*x + (x^5 - 10*x^3*y^2 + 5*x*y^4)/2", "g*y - (5*x^4*y - 10*x^2*y^3 + y^5)/2"]
    map = ct.Equations(["x", "y"], equations, define)
    main = ct.follow(map, {"p": -0.1}, {"p": (-0.1, 0.1)}, start=[0, 0])
    found = ct.follow(main["BP1"], vary=main.vary)
    folds = sorted(math.hypot(*branch["LP1"].state) ** 2 for branch in found)
    assert folds == approx([b / 3] * 3 + [b] * 3, rel=1e-3)
    assert sorted(b["LP1"].unstable_before - b["LP1"].unstable_after for b in found) == [1] * 6
    assert sorted(branch["unstable"][-1] for branch in found) == [0] * 3 + [1] * 3


@pytest.mark.parametrize("shift", [1e-3, 1e-4, 3e-5])
def test_a_fold_next_to_a_branch_point(shift):
    main = scalar(f"x + x*(p + 2*{shift}*x - x^2)", 0, -0.5, (-0.5, 0.5))
    other = ct.follow(main.special_points[0], vary=main.vary)
    assert types(other) == ["LP"]
    assert other["LP1"].state == approx([shift], rel=1e-5)


def doubled(level):
    """The 2-cycles +-x fold on b = 2 x^2, and there y has the multiplier (1 + x^2 - level)^2."""
    equations = ["-(1 + a)*x - b*x^3 + x^5", "(y*cos(1) - z*sin(1))*m", "(y*sin(1) + z*cos(1))*m"]
    return ct.Equations(["x", "y", "z"], equations, {"m": f"1 + x^2 - {level} - y^2 - z^2"})


@pytest.mark.parametrize("level", [1e-4, 3e-7])
def test_a_point_between_the_origin_of_a_curve_and_its_second_row(level):
    line = ct.follow(doubled(level), {"a": -0.1, "b": 0.3}, {"a": PLANE["a"]}, start=[0, 0, 0])
    point = ct.follow(line["PD1"], vary=PLANE)["GPD1"]
    (folds,) = ct.follow(point, vary=PLANE, at={"b": level / 2})
    assert types(folds) == ["UZ", "LPNS"]
    assert values(folds, "b") == approx([level / 2, 2 * level], abs=1e-9)
    assert 2 * folds["UZ1"].state[0] ** 2 == approx(level / 2, abs=1e-8)
    assert folds["unstable"][[0, 1, -1]].tolist() == [0, 0, 2]


@pytest.mark.parametrize("level", [1e-4, 3e-7])
def test_a_point_between_the_last_row_and_the_end(level):
    p = {"a": 0, "b": 0.3}
    cycles = ct.follow(doubled(level), p, {"a": (-0.1, 0)}, start=[0.55, 0, 0], iterate=2)
    folds = ct.follow(cycles["LP1"], vary=PLANE, at={"b": level / 2})
    assert sorted(types(folds)) == ["GPD", "LPNS", "UZ"]
    point = folds["LPNS1"]
    assert point.parameters["b"] == approx(2 * level, abs=1e-10 if point.converged else level / 5)
    assert folds["GPD1"].unstable == 0


@pytest.mark.slow
def test_a_flip_s_coefficient_has_no_sign_that_a_multiplier_near_one_hides():
    """Ebenman's juveniles and adults. At 50 digits, the coefficient is -7e-4 (b - 2) near b = 2."""
    equations = ["b*A*exp(-(a*J + A))", "0.5*J*exp(-0.3*J)"]
    map = ct.Equations(["J", "A"], equations, domain=["J >= 0", "A >= 0"])
    curves = ct.follow(map, {}, {"b": (1, 30), "a": (0, 1)}, box=[(0, 20), (0, 10)])
    rows = [row for curve in curves if curve.curve == "PD" for row in curve.points]
    assert [round(row.parameters["b"], 2) for row in rows if row.type == "GPD"] == [8.73]
    assert "supercritical" not in {row.criticality for row in rows if 2 < row.parameters["b"] < 8}


def test_a_curve_ends_on_an_invariant_edge_where_another_crosses_it():
    """The host alone doubles at r = 2/0.9, and the parasitoid invades it at a = 1/K."""
    equations = ["H*exp(r*(1 - H/2e6)*(H - 2e5)/2e6 - a*P)", "H*(1 - exp(-a*P))"]
    map = ct.Equations(["H", "P"], equations, domain=["H >= 0", "P >= 0"])
    flip = ct.follow(map, {"r": 2, "a": 5.5e-7}, {"r": (2, 4)}, start=[1.9e6, 1.5e5])["PD1"]
    end = ct.follow(flip, vary={"r": (0.1, 4), "a": (1e-7, 3e-6)})["BC1"]
    assert end.parameters == approx({"r": 2 / 0.9, "a": 5e-7}, rel=1e-10, abs=0)

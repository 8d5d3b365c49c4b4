import math

import numpy as np
import pytest
from helpers import reasons, scalar, types, values

import continuation as ct

approx = pytest.approx


def test_the_other_branch_at_a_shallow_angle():
    main = scalar("x - (x - p)*(x - 1.1*p)", -1, -1, (-1, 1))
    assert (types(main), values(main)) == (["BP"], approx([0], abs=1e-12))
    other = ct.follow(main["BP1"], vary={"p": (-1, 1)})
    assert other["x"] == approx(1.1 * other["p"], abs=1e-10)
    assert (other["p"][0], other["p"][-1], types(other)) == (-1, 1, [])


def test_a_mirror_pair_is_followed_once():
    main = scalar("p*x - x^3", 0, 0, (-0.5, 3))
    assert (types(main), main["PF1"].criticality) == (["PF"], "supercritical")
    assert main["PF1"].coefficient == approx(-1)
    side = ct.follow(main["PF1"], vary={"p": (-0.5, 3)})
    assert side["x"] == approx(np.sqrt(np.abs(side["p"] - 1)), abs=1e-7)
    assert (types(side), values(side), reasons(side)) == (["PD"], approx([2]), ["start", "range"])


def test_both_halves_of_a_lopsided_pitchfork():
    main = scalar("p*x - x^3 + 0.2*x^4", 0, 0, (0, 1.5))
    side = ct.follow(main["PF1"], vary={"p": (0, 1.5)})
    assert side["x"].min() < -0.5 < 0.5 < side["x"].max()


def test_a_pitchfork_met_from_the_side():
    branch = scalar("p*x - x^3", 0.7, 1.5, (0, 1.8))
    assert (types(branch), values(branch)) == (["PF"], approx([1], rel=1e-12))
    assert ct.follow(branch["PF1"], vary={"p": (0, 1.8)})["x"] == approx(0, abs=1e-12)


def test_the_cascade_by_depth():
    main = scalar("p*x*(1 - x)", 0.58, 2.5, (0.5, 4))
    branches = [main, *ct.descendants(main, 4)]
    doublings = [q.parameters["p"] for b in branches for q in b.special_points if q.type == "PD"]
    assert doublings == approx([3, 1 + math.sqrt(6), 3.54409036, 3.56440727, 3.56875942], abs=5e-9)
    assert [len(branch.points[-1].state) for branch in branches] == [1, 1, 2, 4, 8, 16]


def test_a_bubble_is_followed_once():
    main = scalar("-(1.2 - p^2)*x + x^3", 0, -1, (-1, 1))
    (bubble,) = ct.descendants(main, 3)
    assert (types(bubble), values(bubble)) == (["PD"], approx([math.sqrt(0.2)], rel=1e-10))
    assert bubble["x"] ** 2 == approx(0.2 - bubble["p"] ** 2, abs=1e-10)


def test_a_long_unstable_cycle_stays_accurate():
    # At p = 4 the map doubles the angle in x = sin(angle)^2, so the multiplier is 2^30.
    x = math.sin(math.pi * 123_456_789 / (2**30 - 1)) ** 2
    end = scalar("p*x*(1 - x)", x, 4, (4, 4.1), iterate=30).points[0]
    assert end.state[0] == approx(x, rel=1e-12)
    assert end.multipliers[0] == approx(2**30, rel=1e-9)


def test_a_point_without_another_branch_is_refused():
    main = scalar("x + (p + x^2)/4", 1, -1, (-1, 1))
    with pytest.raises(ct.InputError, match="only turns there"):
        ct.follow(main["SN1"], vary={"p": (-1, 1)})


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_switching_does_not_depend_on_units(unit):
    main = scalar(f"p*x - x^3/{unit}^2", 0, 0, (0, 3))
    side = ct.follow(main["PF1"], vary={"p": (0, 3)})
    assert (types(side), values(side)) == (["PD"], approx([2], rel=1e-11))
    assert side["x"][-1] == approx(unit * math.sqrt(2), rel=1e-11, abs=0)


@pytest.mark.parametrize("length", [12, 20, 30])
def test_the_narrow_window_of_a_long_cycle(length):
    # Every cycle at p = 4 goes back to a fold or to a period doubling, and through no kink.
    x = math.sin(math.pi * 1237 * 3 ** (length - 12) / (2**length - 1)) ** 2
    branch = scalar("p*x*(1 - x)", x, 4, (3, 4), iterate=length)
    assert sorted(types(branch)) == ["LP", "PD"]
    assert branch["LP1"].multipliers[0] == approx(1, abs=1e-2)
    assert -1e-14 < branch["PD1"].parameters["p"] - branch["LP1"].parameters["p"] < 1e-4


@pytest.mark.parametrize("a", [1e-7, 0.1])
def test_a_cycle_born_from_a_small_fixed_point_that_never_moves(a):
    """Hommes's cobweb model, in which w only sets the speed of adjustment."""
    cobweb = ct.Equations(["p"], ["(1 - w)*p + 4*w*(a - atan(4*p))"])
    _, cycle = ct.follow(cobweb, {"a": a, "w": 0.01}, {"w": (0.01, 0.3)}, start=[0], depth=1)
    assert not cycle.special_points
    assert cycle["w"][-1] == 0.3


@pytest.fixture(scope="module")
def semelparous():
    """Cushing's model, whose origin has the multipliers +-sqrt(b/2)."""
    map = ct.Equations(["J", "A"], ["b*A/(1 + c*J + A)", "0.5*J/(1 + J + c*A)"])
    return ct.follow(map, {"b": 1.5, "c": 0.3}, {"b": (1.5, 8)}, start=[0, 0])["PD1"]


def test_the_cycle_that_is_born_where_plus_and_minus_one_cross_together(semelparous):
    assert (semelparous.parameters["b"], semelparous.converged) == (approx(2, abs=1e-11), True)
    (cycle,) = ct.follow(semelparous, vary={"b": (1.5, 8)})
    assert (cycle["b"][0], cycle["b"][-1]) == (1.5, 8)
    # Juveniles and adults take turns, and there are (b - 2)/3 juveniles.
    assert sorted(cycle.points[-1].state) == approx([0, 0, 1 / 3, 2], abs=1e-12)


def test_the_curve_along_which_plus_and_minus_one_cross_together(semelparous):
    curve = ct.follow(semelparous, vary={"b": (1.5, 8), "c": (0, 2)})
    assert (reasons(curve), curve["b"]) == (["range", "range"], approx(2, abs=1e-10))


def test_a_curve_starts_on_a_point_at_which_they_only_happen_to():
    map = ct.Equations(["x", "y"], ["-(1 + p)*x + x^3", "(1 + p + q)*y + y^2"])
    line = ct.follow(map, {"p": -0.4, "q": 0}, {"p": (-0.5, 0.5)}, start=[0, 0])
    curve = ct.follow(line["PD1"], vary={"p": (-0.5, 0.5), "q": (-0.5, 0.5)})
    assert (reasons(curve), curve["p"]) == (["range", "range"], approx(0, abs=1e-10))

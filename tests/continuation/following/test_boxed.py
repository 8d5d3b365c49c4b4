import math

import numpy as np
import pytest
from helpers import reasons, types, values
from hypothesis import given, settings
from hypothesis import strategies as st

import continuation as ct
from continuation.maps.function import as_map
from continuation.periodic.searching.box import checked_box
from continuation.periodic.searching.multistart import Multistart, find_orbits

approx = pytest.approx
HENON = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
BOX = {"x": (-2, 2), "y": (-1, 1)}


def orbits(map, p, box, period):
    with np.errstate(all="ignore"):
        return find_orbits(map, p, checked_box(map, box, period), period)


def scalar(equation, span, box, **options):
    return ct.follow(ct.Equations(["x"], [equation]), {}, {"p": span}, box={"x": box}, **options)


@pytest.mark.parametrize(("period", "count"), list(enumerate([2, 1, 0, 1, 0, 2, 4, 7, 6, 10], 1)))
def test_the_cycles_of_henons_map(period, count):
    found = orbits(HENON, {"a": 1.4}, BOX, period)
    assert (len(found.orbits), found.unfinished) == (count, False)
    for orbit in found.orbits:
        x, y = orbit.state[:2]
        for _ in range(period):
            x, y = 1 - 1.4 * x * x + y, 0.3 * x
        assert [x, y] == approx(orbit.state[:2], abs=1e-10)


@pytest.mark.parametrize("equation", ["4*x*(1 - x)", "1 - abs(2*x - 1)"])
def test_a_full_shift_has_a_cycle_for_each_word(equation):
    map = ct.Equations(["x"], [equation])
    assert [len(orbits(map, {}, [[0, 1]], k).orbits) for k in (1, 5, 8)] == [2, 6, 30]


@settings(max_examples=6)
@given(st.floats(-6, 6), st.floats(-100, 100))
def test_the_count_does_not_depend_on_units_or_origin(decades, shift):
    unit = 10**decades
    u = f"(x/{unit} - ({shift}))"
    map = ct.Equations(["x", "y"], [f"{unit}*(1 - 1.4*{u}^2 + y + ({shift}))", f"0.3*{u}"])
    box = {"x": (unit * (shift - 2), unit * (shift + 2)), "y": (-1, 1)}
    assert len(orbits(map, {}, box, 7).orbits) == 4


def test_small_orbits_in_a_large_box():
    map = ct.Equations(["x"], ["x*exp((1 - 10/(x + 5))*(1 - x/20)*(1 - x/9000)/4)"])
    found = orbits(map, {}, [[0, 1e4]], 1).orbits
    assert sorted(orbit.state[0] for orbit in found) == approx([0, 5, 20, 9000], abs=1e-8)


def test_a_search_that_is_cut_short_says_so():
    map = ct.Equations(["x"], ["4*x*(1 - x)"])
    with np.errstate(all="ignore"):
        (found,) = Multistart(map, {}, checked_box(map, [[0, 1]], 11), 11).at_each([{}])
    assert found.unfinished


@pytest.mark.slow
def test_each_branch_once_through_its_fold():
    found = ct.follow(HENON, {"a": 1.4}, {"a": (1, 1.4)}, box=BOX, iterate=7, at={"a": 1.4})
    assert [branch.name for branch in found] == ["1", "2"]
    assert [sorted(types(branch)) for branch in found] == [["LP", "PD", "UZ", "UZ"]] * 2
    assert len({round(p.phases["x"].max(), 6) for p in found.special_points if p.type == "UZ"}) == 4
    assert "guesses at" in found.remarks[0]
    assert "no proof" in found.remarks[0]


def test_an_isola_beside_a_branch():
    line, isola = scalar("x + (x + 2)*((x - 1)^2 + (p - 0.3)^2 - 0.01)/20", (-1, 1), (-3, 3))
    assert line["x"] == approx(-2)
    assert (reasons(isola), sorted(values(isola))) == (["closed"] * 2, approx([0.2, 0.4]))


def test_a_window_within_the_range():
    (window,) = scalar("(3.9 - p^2)*x*(1 - x)", (-1, 1), (0, 1), iterate=3)
    edge = math.sqrt(3.9 - 1 - math.sqrt(8))
    folds = [point.parameters["p"] for point in window.special_points if point.type == "LP"]
    assert sorted(folds) == approx([-edge, edge])


def test_branches_that_cross_are_both_found_and_depth_adds_neither_again():
    found = scalar("p*x*(1 - x)", (0.5, 3.3), (-2, 1), depth=2)
    assert sorted(types(branch) for branch in found) == [[], ["BP"], ["BP", "PD"]]


def test_a_function_that_branches_on_its_state():
    def tent(x, p):
        return [p["p"] * x[0] if x[0] < 0.5 else p["p"] * (1 - x[0])]

    (cycle,) = ct.follow(tent, {}, {"p": (1.5, 2)}, box={"u": (0, 1)}, iterate=2)
    p = cycle["p"]
    assert cycle["u"] == approx(p**2 / (1 + p**2))


def test_a_function_that_takes_only_floats():
    def henon(state, p):
        x, y = np.array(state, dtype=float)
        return [1 - 1.4 * x * x + y, 0.3 * x]

    assert len(orbits(as_map(henon), {}, [(-2, 2), (-1, 1)], 4).orbits) == 1


def test_an_angle_needs_no_range():
    circle = ct.Equations(["t"], ["t + W - 0.9/(2*pi)*sin(2*pi*t)"], angles={"t": 1})
    (tongue,) = ct.follow(circle, {}, {"W": (0.3, 0.7)}, box={}, iterate=2)
    assert (reasons(tongue), types(tongue)) == (["closed"] * 2, ["LP", "LP"])
    assert sum(values(tongue, "W")) == approx(1)


def test_nothing_is_no_error():
    found = ct.follow(HENON, {}, {"a": (1, 1.4)}, box=BOX, iterate=3)
    assert (len(found), "found none" in found.remarks[0]) == (0, True)


def test_a_continuum_is_left_out():
    swap = ct.Equations(["x", "y"], ["y + 0*p", "x"])
    found = ct.follow(swap, {}, {"p": (0, 1)}, box=[(0, 1), (0, 1)])
    assert (len(found), "singular solutions" in found.remarks[1]) == (0, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": {"x": (0, 1)}}, "each state variable"),
        ({"box": {"x": (0, 1), "y": 3}}, "range of two numbers"),
        ({"box": [0, 1]}, "range of two numbers"),
        ({"box": {"x": (1, 1), "y": (0, 1)}}, "empty"),
        ({"box": {"x": (0, math.inf), "y": (0, 1)}}, "finite"),
        ({"box": BOX, "start": [0, 0]}, "not both"),
        ({"box": BOX, "iterate": 300}, "limited to 400"),
    ],
)
def test_a_wrong_box(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.follow(HENON, {}, {"a": (1, 1.4)}, **options)


def test_a_bug_in_the_map_is_shown():
    with pytest.raises(NameError):
        ct.follow(lambda x, p: [x[0] + missing], {}, {"p": (0, 1)}, box=[(0, 1)])  # noqa: F821


def test_an_isola_far_narrower_than_the_gaps_between_the_values():
    _, isola = scalar("x + (x + 2)*((x - 1)^2 + (p - 0.3)^2 - 1e-6)/20", (-1, 1), (-3, 3))
    assert sorted(values(isola)) == approx([0.299, 0.301])


@pytest.mark.slow
def test_every_narrow_tongue_of_one_period():
    circle = ct.Equations(["t"], ["t + W - 0.5/(2*pi)*sin(2*pi*t)"], angles={"t": 1})
    found = ct.follow(circle, {}, {"W": (0, 1)}, box={}, iterate=5)
    assert sorted(branch["winding"][0] for branch in found) == [1, 2, 3, 4]
    assert all(np.ptp(branch["W"]) < 1e-3 for branch in found)


def test_a_strip_that_holds_no_crossing_of_the_lines():
    map = ct.Equations(["x"], ["x + x^2 + (p - 0.21 - q/100)^2 - 1e-6"])
    found = ct.follow(map, {}, {"p": (0, 1), "q": (0, 1)}, box={"x": (-1, 1)})
    offsets = sorted((curve["p"] - 0.21 - curve["q"] / 100).mean() for curve in found)
    assert offsets == approx([-1e-3, 1e-3])


def test_a_variable_that_is_zero_beside_one_that_is_far_from_it():
    """Bogdanov's map, with x in kelvin. The rounding of x is all that y consists of."""
    y = "y + e*y + 100*k*(x - 273.15)*(x - 274.15) - (x - 273.15)*y/10"
    map = ct.Equations(["x", "y"], [f"x + ({y})/100", y])
    box = {"x": (272.15, 275.15), "y": (-100, 100)}
    found = ct.follow(map, {"e": -0.1}, {"k": (0.1, 1)}, box=box)
    assert sorted(branch["x"][0] for branch in found) == approx([273.15, 274.15], abs=1e-10)


def test_cycles_with_wide_swings_are_isolated():
    ricker = ct.Equations(["x"], ["x*exp(r*(1 - x))"])
    found = ct.follow(ricker, vary={"r": (10, 10.1)}, box={"x": (0, 4)}, iterate=3)
    # The pair that is born at r = 3.1024. Any cycle's mean is 1.
    assert [branch.points[0].phases["x"].mean() for branch in found] == pytest.approx([1, 1])
    assert not any("isolated" in remark for remark in found.remarks)


@pytest.mark.slow
def test_an_allee_threshold_far_below_the_capacity():
    map = ct.Equations(["x"], ["x*exp(r*(1 - x/1e7)*(x - 5)/(x + 5))"])
    branches = ct.follow(map, {}, {"r": (0.5, 1)}, box={"x": (0, 2e7)})
    assert sorted(branch["x"].mean() for branch in branches) == approx([0, 5, 1e7])


@pytest.mark.slow
def test_each_of_the_110_cycles_of_period_12_of_ikedas_map_gives_a_branch():
    u = "(0.4 - 6/(1 + x^2 + y^2))"
    equations = [f"a + 0.9*(x*cos{u} - y*sin{u})", f"0.9*(x*sin{u} + y*cos{u})"]
    ikeda, box = ct.Equations(["x", "y"], equations), {"x": (-1, 2.5), "y": (-2.5, 1.5)}
    assert len(ct.follow(ikeda, {"a": 1}, {"a": (1, 1.0000001)}, box=box, iterate=12)) == 110


@pytest.mark.slow
def test_an_orbit_of_a_flow_is_one_however_it_is_cut_into_segments():
    """Its multiplier exp(2 pi a) grows to 4e13 along the branch."""
    flow = ct.Flow(["x"], ["a*x + cos(t)"], period="2*pi")
    (branch,) = ct.follow(flow, {"a": 2}, {"a": (0.2, 5)}, box={"x": (-2, 2)})
    assert branch["x"] == pytest.approx(-branch["a"] / (1 + branch["a"] ** 2), abs=1e-10)


def test_an_orbit_on_a_fold_is_non_hyperbolic_though_rounding_moves_it():
    """At (1, 0) the multipliers are 1 and 1.008, and so the first is very sensitive."""
    define = {"G": "2*1.496*x^2/(1 + x^2) - 0.496*x", "u": "1.008*y - 0.0004*y^3 + G"}
    map = ct.Equations(["x", "y"], ["u", "2*1.496*u^2/(1 + u^2) - 0.496*u - x"], define)
    found = ct.orbits(map, box=[(-20, 20)] * 2)
    assert found["x"] == pytest.approx([1, 0], abs=1e-6)
    assert found["kind"].tolist() == ["non-hyperbolic", "unstable focus"]
    assert found["unstable"].tolist() == [1, 2]


def test_a_piece_of_slope_one_that_has_no_fixed_point_is_no_continuum():
    map = ct.Equations(["i"], ["if(i < 1, i + m, 1 - (i - 1)/2)"])
    found = ct.follow(map, {}, {"m": (0.1, 1)}, box=[(0, 3)])
    assert not any("not isolated" in remark for remark in found.remarks)


@pytest.mark.parametrize("equation", ["x - h*x", "x - h*x + 1 - h/2"])
def test_a_start_is_tried_within_the_range_if_its_low_end_has_no_isolated_orbit(equation):
    branch = ct.follow(ct.Equations(["x"], [equation]), {}, {"h": (0, 3)}, start=[0])
    assert branch["PD1"].parameters["h"] == pytest.approx(2)


def test_a_remark_says_where_a_start_led_to_an_orbit_far_from_it():
    branch = ct.follow(ct.Equations(["x"], ["r*x*(1 - x)"]), {}, {"r": (0, 4)}, start=[0.6])
    assert "The orbit was sought at r = 0, since no value was given." in branch.remarks


@pytest.mark.parametrize(
    ("equations", "labels"),
    [
        (["x*exp(-a*log(x))"], [["PD1"]]),
        (["a*sqrt(x)*sqrt(x/(1 + x))"], [[], ["BP1"]]),
        (["x*exp(1 - x - a*y/(x + y))", "y*exp(x/(x + y) - 0.5)"], [[], ["NS1", "BP1"]]),
    ],
)
def test_a_side_on_which_the_map_is_singular_gives_no_false_branch(equations, labels):
    map = ct.Equations(["x", "y"][: len(equations)], equations)
    found = ct.follow(map, {}, {"a": (0.5, 3)}, box=[(0, 5)] * len(equations))
    assert sorted(([p.label for p in b.special_points] for b in found), key=len) == labels
    assert not any(branch.failed for branch in found)


@pytest.mark.parametrize("rho", [-1, -1.5, -6.5])
def test_the_slope_at_a_pole_inside_a_power_is_its_limit(rho):
    """A CES function is a*x to first order, so zero loses its stability at a = 1."""
    map = ct.Equations(["x"], [f"a*(1 + x^({rho}))^(1/({rho}))"])
    branch = ct.follow(map, {"a": 0.5}, {"a": (0.5, 2)}, start=[0])
    assert branch["largest_multiplier"] == pytest.approx(branch["a"], rel=1e-9)


def test_a_double_root_is_left_out_with_a_remark():
    """The origin has the multiplier 1 throughout. The other fixed points are simple."""
    map = ct.Equations(["x", "y"], ["x + r*x*(1 - x) - a*x*y", "y + a*y*(x - y)"])
    branches = ct.follow(map, {"r": 1.5}, {"a": (0.1, 6)}, box=[(0, 2)] * 2)
    assert sorted(branch["x"][-1] for branch in branches) == pytest.approx([0.2, 1])
    assert any("singular solutions" in remark for remark in branches[0].remarks)

"""Branches of circles, against closed forms, published values and plain iteration."""

import math
from functools import cache

import numpy as np
import pytest
from helpers import reasons, types, values
from hypothesis import given, settings
from hypothesis import strategies as st

import continuation as ct
from relaymaps import SequenceMap, SymmetricMap

LOGISTIC = ct.Equations(["x", "y"], ["r*x*(1 - y)", "x"])
# r: the rotation number, the least and the greatest x, and the normal exponent.
KNOWN = {
    2.05: (0.1617724455308, 0.2805835160, 0.7199619273, -0.05571117),
    2.15: (0.1491783943326, 0.1359885074, 0.8710330915, -0.22399567),
}
# Longer steps than the default, where a test is not about the steps.
QUICK = {"max_step": 0.2}


def hidden(gain, turn="1 + s/2"):
    """z' = gain exp(i turn) z with s = |z|^2, in coordinates in which circles are not round."""
    define = {"u": "x - 0.3*y^2", "s": "u^2 + y^2", "a": turn, "g": gain}
    define |= {"U": "g*(cos(a)*u - sin(a)*y)", "V": "g*(sin(a)*u + cos(a)*y)"}
    return ct.Equations(["x", "y"], ["U + 0.3*V^2", "V"], define)


def born(map, low=-0.1):
    return ct.follow(map, {"p": low}, {"p": (low, 0.1)}, start=[0] * len(map.state))["NS1"]


def logistic_point(map=LOGISTIC, start=(0.47, 0.47), **options):
    return ct.follow(map, {"r": 1.9}, {"r": (1.9, 2.01)}, start=start, **options)["NS1"]


@cache
def logistic_circles():
    return ct.follow(logistic_point(), vary={"r": (2, 2.16)}, at={"r": [2.05, 2.11762, 2.15]})


def assert_known(point, unit=1.0, origin=0.0):
    rotation, low, high, exponent = KNOWN[point.parameters["r"]]
    row = point.observables
    assert row["rotation"] == pytest.approx(rotation, abs=1e-11)
    assert row["lyapunov"] == pytest.approx(exponent, abs=1e-8)
    extent = [(row[name] - origin) / unit for name in ("min_x", "max_x")]
    assert extent == pytest.approx([low, high], abs=1e-9)


def test_the_delayed_logistic_map():
    branch = logistic_circles()
    assert reasons(branch) == ["start", "range"]
    assert values(branch, "r") == [2.05, 2.15]
    for point in branch.special_points:
        assert_known(point)
    assert branch["error"].max() <= 1e-9
    assert (np.diff(branch["max_x"] - branch["min_x"]) > 0).all()
    assert not branch["unstable"].any()


def test_a_value_inside_a_tongue_gets_a_remark_and_no_row():
    assert any("r = 2.11762" in text and "2/13" in text for text in logistic_circles().remarks)


def test_the_trajectory_is_a_closed_curve_that_the_map_turns():
    point = logistic_circles()["UZ2"]
    t, x, y = (point.trajectory()[name] for name in ("t", "x", "y"))
    assert (x[0], y[0]) == (x[-1], y[-1])
    later = (t + point.angle / (2 * math.pi)) % 1
    assert np.interp(later, t, x) == pytest.approx(2.15 * x * (1 - y), abs=1e-4)


def test_a_fold_and_a_doubling_in_closed_form():
    branch = ct.follow(born(hidden("1 + p + s/2 - s^2")), vary={"p": (-0.2, 0.5)})
    assert types(branch) == ["LP", "PD"]
    s = branch["max_y"] ** 2
    assert branch["p"] == pytest.approx(s**2 - s / 2, abs=1e-10)
    assert branch["rotation"] == pytest.approx((1 + s / 2) / (2 * math.pi), abs=1e-10)
    assert branch["lyapunov"] == pytest.approx(np.log(np.abs(1 + s * (1 - 4 * s))), abs=1e-7)
    doubling = (1 + math.sqrt(33)) / 8
    assert values(branch) == pytest.approx([-1 / 16, doubling**2 - doubling / 2], abs=1e-9)
    assert branch["LP1"].observables["max_y"] == pytest.approx(0.5, abs=1e-9)
    plain = branch["label"] == ""
    assert (branch["unstable"] == ((s < 0.25) | (s > doubling)))[plain].all()
    assert [(p.unstable_before, p.unstable_after) for p in branch.special_points] == [
        (1, 0),
        (0, 1),
    ]
    with pytest.raises(ct.InputError, match="PD1 is a bifurcation of an invariant circle"):
        ct.follow(branch["PD1"], vary={"p": (-0.2, 0.5)})


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(0.2, 2.9), st.floats(0.05, 0.6), st.floats(-3, -1))
def test_a_fold_is_found_whatever_the_angle_and_the_range(angle, c, width):
    fold = -(c**2) / 4
    map = hidden(f"1 + p + {c}*s - s^2", f"{angle} + s/7")
    branch = ct.follow(born(map), vary={"p": (fold - 10**width, 10**width)}, **QUICK)
    assert values(branch) == pytest.approx([fold], abs=1e-10)
    rotation = branch["LP1"].observables["rotation"]
    assert rotation == pytest.approx((angle + c / 14) / (2 * math.pi), abs=1e-9)


@pytest.mark.parametrize("gap", [1e-4, 1e-9])
def test_a_value_or_a_bound_next_to_the_fold_is_not_leapt(gap):
    point, value = born(hidden("1 + p + s/2 - s^2")), gap - 1 / 16
    branch = ct.follow(point, vary={"p": (-0.2, 0.01)}, at={"p": value}, **QUICK)
    assert types(branch) == ["UZ", "LP", "UZ"]
    squares = [branch[label].observables["max_y"] ** 2 for label in ("UZ1", "UZ2")]
    assert squares == pytest.approx([0.25 - gap**0.5, 0.25 + gap**0.5], abs=1e-9)
    cut = ct.follow(point, vary={"p": (value, 0.01)}, **QUICK)
    assert (types(cut), cut["p"][-1]) == ([], value)


def test_further_directions_lose_their_stability():
    """Round the circle x^2 + y^2 = p, the mean of log(a + b x) is known."""
    g, turn = "(1 + p - x^2 - y^2)", "(0.9 + p)"
    equations = [f"{g}*(0.6*x - 0.8*y)", f"{g}*(0.8*x + 0.6*y)", "(0.8 + p + x/2)*z"]
    equations += [f"{turn}*(0.28*v - 0.96*w)", f"{turn}*(0.96*v + 0.28*w)"]
    map = ct.Equations(["x", "y", "z", "v", "w"], equations)
    branch = ct.follow(born(map), vary={"p": (0, 0.3)}, **QUICK)
    assert types(branch) == ["NS", "BP"]
    assert values(branch) == pytest.approx([0.1, 3.2 / 15], abs=1e-8)
    assert [point.unstable_after for point in branch.special_points] == [2, 3]


def test_an_isola_closes():
    map = hidden("1 + 0.2*(0.09 - p^2 - (s - 1)^2)")
    run = ct.simulate(map, {"p": 0}, start=[1.1, 0])
    branch = ct.follow(run, vary={"p": (-1, 1)}, at={"p": 0}, **QUICK)
    assert reasons(branch) == ["closed", "closed"]
    assert values(branch) == pytest.approx([0, 0.3, 0, -0.3], abs=1e-10)


@pytest.mark.parametrize(
    ("equations", "start", "unit", "origin"),
    [
        (["r*x*(1 - y*1e-7)", "x*1e15"], [0.47e-8, 0.47e7], 1e-8, 0),
        (["1e3 + r*(x - 1e3)*(1 - (y + 1e3))", "x - 2e3"], [1000.47, -999.53], 1, 1e3),
    ],
)
def test_units_and_origins_do_not_matter(equations, start, unit, origin):
    point = logistic_point(ct.Equations(["x", "y"], equations), start)
    assert_known(ct.follow(point, vary={"r": (1.9, 2.05)}, **QUICK).points[-1], unit, origin)


def test_a_function_that_takes_only_floats():
    def step(x, p):
        return [p["r"] * float(x[0]) * (1 - float(x[1])), float(x[0])]

    branch = ct.follow(logistic_point(step, state=["x", "y"]), vary={"r": (1.9, 2.05)}, **QUICK)
    assert branch.derivatives == "finite differences"
    assert_known(branch.points[-1])


def test_a_noisy_map_is_followed_as_well_as_it_allows():
    class Rounded(ct.Map):
        state, error = ("x", "y"), 1e-9

        def __call__(self, x, p):
            return [round(float(p["r"] * x[0] * (1 - x[1])), 9), x[0]]

    branch = ct.follow(logistic_point(Rounded()), vary={"r": (1.9, 2.05)}, **QUICK)
    assert branch["rotation"][-1] == pytest.approx(KNOWN[2.05][0], abs=1e-8)


@pytest.mark.slow
def test_the_circles_of_a_flow_in_closed_form():
    """Hopf's normal form, in a moving frame: the radius is sqrt(p), and the speed 0.3 + p."""
    define = {"u": "x - sin(2*t)", "v": "y - sin(2*t)", "s": "u^2 + v^2"}
    rates = ["2*cos(2*t) + (p - s)*u - (0.3 + s)*v", "2*cos(2*t) + (p - s)*v + (0.3 + s)*u"]
    point = born(ct.Flow(["x", "y"], rates, define, period="pi"))
    branch = ct.follow(point, vary={"p": (0, 0.05)}, **QUICK)
    assert branch["max_x"] ** 2 == pytest.approx(branch["p"], abs=1e-10)
    assert branch["rotation"] == pytest.approx((0.3 + branch["p"]) / 2, abs=1e-10)
    assert branch["lyapunov"] == pytest.approx(-2 * math.pi * branch["p"], abs=1e-7)


@pytest.mark.slow
def test_a_map_of_many_variables_gets_a_fine_grid():
    """Each filter of a chain divides the forcing's first wave by 2 (exp(i omega) - b)."""
    names = [f"x{k}" for k in range(12)]
    equations = [
        f"b*{x} + {u}/2" for x, u in zip(names, ["1/(1.02 - cos(a))", *names], strict=False)
    ]
    map = ct.Equations([*names, "a"], [*equations, "a + 2.4"], angles={"a": "2*pi"})
    run = ct.simulate(map, {"b": 0.5}, start=[0] * 13)
    point = ct.follow(run, vary={"b": (0.5, 0.51)}, max_step=1).points[-1]
    wave = np.fft.rfft(point.trajectory()["x11"][:-1], norm="forward")[1]
    root = math.sqrt(1.02**2 - 1)
    assert abs(wave) == pytest.approx((1.02 - root) / root / abs(2 * (np.exp(2.4j) - 0.51)) ** 12)
    assert len(point.harmonics) > 200 * 13


def forced_exponents(equations):
    map = ct.Equations([*"xy"[: len(equations)], "a"], [*equations, "a + 2"], angles={"a": "2*pi"})
    run = ct.simulate(map, {"c": 1}, start=[1] * len(map.state))
    point = ct.follow(run, vary={"c": (1, 1 + 1e-7)}, max_step=1).points[0]
    exponents = np.log(np.abs(point.multipliers))
    assert point.observables["lyapunov"] == pytest.approx(exponents[0], nan_ok=True)
    return exponents


@pytest.mark.slow
@pytest.mark.parametrize("depth", [12, 40])
def test_a_determinant_that_falls_below_rounding_keeps_its_exponent(depth):
    """The cosine averages out of the logarithm of the rate."""
    first = f"x*exp(-{depth}*c*(1 + cos(a)))/2 + 1"
    assert forced_exponents([first]) == pytest.approx([-depth - math.log(2)], abs=1e-9)
    found = forced_exponents([first, "y/3 + x"])
    assert found == pytest.approx([-math.log(3), -depth - math.log(2)], abs=1e-4)


@pytest.mark.slow
def test_exponents_that_rounding_hides_get_no_number():
    def both(depth):
        first, second = (f"exp(-{depth}*c*(1 + {wave}(a)))" for wave in ("cos", "sin"))
        return forced_exponents([f"x*{first}/2 + 1", f"y*{second}/3 + x"])

    assert both(5) == pytest.approx(-5 - np.log([2, 3]), abs=1e-3)
    assert np.isnan(both(40)).all()
    # The rate is a difference of two terms, which rounding makes equal on half of the circle.
    assert np.isnan(forced_exponents(["x*(1 - tanh(20*c*(1 + cos(a))))/2 + 1"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("last", ["x + z/3 - 0.3*w", "0*w + x"])
def test_a_direction_that_is_flattened_leaves_the_other_exponents(last):
    """The block of z and w has the determinant zero, exactly or but for rounding."""
    equations = ["g*(0.6*x - 0.8*y)", "g*(0.8*x + 0.6*y)", "y + z/3 - 0.3*w", last]
    map = ct.Equations(list("xyzw"), equations, {"g": "1 + p - x^2 - y^2"})
    branch = ct.follow(born(map), vary={"p": (0, 0.1)}, **QUICK)
    first, second, third = np.abs(branch.points[-1].multipliers)
    assert (first, second) == pytest.approx((0.8, 1 / 30 if "z" in last else 1 / 3), abs=1e-7)
    assert not third > 1e-12
    assert branch["largest_multiplier"][-1] == first


@pytest.mark.slow
def test_the_direction_along_a_flow_leaves_the_other_exponents():
    rates = ["r*x - y", "r*y + x", "(p - s)*u - 0.37*v", "(p - s)*v + 0.37*u"]
    flow = ct.Flow(list("xyuv"), rates, {"r": "1 - x^2 - y^2", "s": "u^2 + v^2"}, section="y")
    point = ct.follow(flow, {"p": -0.01}, {"p": (-0.01, 0.01)}, start=[1, 0, 0, 0])["NS1"]
    last = ct.follow(point, vary={"p": (0, 0.02)}, max_step=0.5).points[-1]
    exponents = np.log(np.abs(last.multipliers[:2]))
    assert exponents == pytest.approx([-0.08 * np.pi, -4 * np.pi], abs=1e-6)


@pytest.mark.slow
def test_a_chain_of_equal_exponents_is_right_or_undecided():
    """Each of the six is log b, and an error moves them by its sixth root."""
    names = [f"x{k}" for k in range(6)]
    equations = [f"b*{x} + {u}/2" for x, u in zip(names, ["cos(a)", *names], strict=False)]
    map = ct.Equations([*names, "a"], [*equations, "a + 2.4"], angles={"a": "2*pi"})
    run = ct.simulate(map, {"b": 0.5}, start=[0] * 7)
    branch = ct.follow(run, vary={"b": (0.5, 0.5 + 1e-7)}, max_step=1)
    assert not (np.abs(branch["lyapunov"] - math.log(0.5)) > 1e-3).any()
    assert np.isnan(branch["lyapunov"]).any() == any("not resolved" in x for x in branch.remarks)


# Starts


def test_from_a_simulation_back_to_the_fixed_point():
    run = ct.simulate(LOGISTIC, {"r": 2.05}, start=[0.3, 0.3])
    branch = ct.follow(run, vary={"r": (1.9, 2.06)}, at={"r": [2.05, 2.00001]}, **QUICK)
    assert_known(branch["UZ1"])
    assert values(branch, "r") == [2.05, 2.00001]
    assert "shrinks onto a fixed point" in branch.ends[0].detail
    assert 2 < branch["r"][0] < 2.00001
    assert branch["max_x"][0] > branch["min_x"][0]


def test_from_a_circle_in_another_parameter():
    map = hidden("1 + p - s", "b + s/2")
    point = ct.follow(map, {"p": -0.1, "b": 1}, {"p": (-0.1, 0.1)}, start=[0, 0])["NS1"]
    first = ct.follow(point, vary={"p": (0, 0.2)}, at={"p": 0.1}, **QUICK)
    second = ct.follow(first["UZ1"], vary={"b": (0.9, 1.1)}, **QUICK)
    assert second["b"][[0, -1]].tolist() == [0.9, 1.1]
    assert second["rotation"] == pytest.approx((second["b"] + 0.05) / (2 * math.pi), abs=1e-10)


def test_a_cycle_of_circles_is_the_set_that_iteration_fills():
    map = ct.Equations(["x", "y"], ["r*x*(1 - x) + 0.1*(y - x)", "r*y*(1 - y) + 0.1*(x - y)"])
    cycle = ct.follow(map, {"r": 3.2}, {"r": (3.2, 3.28)}, start=[0.45, 0.82], iterate=2)
    run = ct.simulate(map, {"r": 3.28}, start=[0.5, 0.8], keep=20_000)
    for source in (cycle["NS1"], run):
        point = ct.follow(source, vary={"r": (3.24, 3.28)}, **QUICK).points[-1]
        row = point.observables
        assert row["rotation"] == pytest.approx(run.rotation, abs=1e-9)
        assert row["lyapunov"] == pytest.approx(run.exponents[1], abs=1e-4)
        extent = [run["x"].min(), run["x"].max()]
        assert [row["min_x"], row["max_x"]] == pytest.approx(extent, abs=1e-6)
        assert set(point.trajectory()["part"]) == {1, 2}


def test_a_circle_that_winds_round_an_angle():
    """x' = b x + cos(theta) has the graph with amplitude 1 / |exp(i omega) - b|."""
    equations = ["b*x + cos(theta)", "theta + 2"]
    map = ct.Equations(["x", "theta"], equations, angles={"theta": "2*pi"})
    branch = ct.follow(ct.simulate(map, {"b": 0.5}, start=[0, 0]), vary={"b": (0.2, 0.8)}, **QUICK)
    assert branch["max_x"] == pytest.approx(1 / np.abs(np.exp(2j) - branch["b"]), abs=1e-10)
    assert branch["rotation"] == pytest.approx(1 / math.pi, abs=1e-12)
    assert branch["lyapunov"] == pytest.approx(np.log(branch["b"]), abs=1e-9)
    assert (branch["min_theta"][0], branch["max_theta"][0]) == (0, 2 * math.pi)
    assert branch.main_observable == "x"


def test_an_angle_that_only_swings_has_the_extent_of_its_swing():
    define = {"Y": "y + p*y - 0.9*sin(a) - 0.1*y^3"}
    plain = ct.Equations(["a", "y"], ["a + Y", "Y"], define)
    angled = ct.Equations(["a", "y"], ["a + Y", "Y"], define, angles={"a": "2*pi"})
    sources = born(plain), born(angled), ct.simulate(angled, {"p": 0.02}, start=[0.3, 0])
    ends = [ct.follow(s, vary={"p": (0, 0.02)}, **QUICK).points[-1].observables for s in sources]
    swings = [row["max_a"] - row["min_a"] for row in ends]
    assert swings == pytest.approx([swings[0]] * 3, abs=1e-9)


# Ends


@pytest.mark.slow
def test_the_circle_map_steps_over_narrow_tongues_and_locks_at_a_wide_one():
    map = ct.Equations(["a"], ["a + W - 0.5/(2*pi)*sin(2*pi*a)"], angles={"a": 1})
    branch = ct.follow(ct.simulate(map, {"W": 0.15}, start=[0]), vary={"W": (0, 0.36)})
    assert reasons(branch) == ["boundary", "range"]
    assert "locking at 0/1" in branch.ends[0].detail
    assert branch["W"][0] == pytest.approx(0.5 / (2 * math.pi), abs=1e-3)
    assert "1/3" in branch.remarks[0]
    assert (np.diff(branch["rotation"]) > 0).all()


@pytest.mark.slow
def test_the_delayed_logistic_circle_locks_at_one_seventh():
    run = ct.simulate(LOGISTIC, {"r": 2.174}, start=[0.3, 0.3])
    branch = ct.follow(run, vary={"r": (2.174, 2.3)})
    assert branch.ends[1].reason == "boundary"
    assert "locking at 1/7" in branch.ends[1].detail
    assert ct.simulate(LOGISTIC, {"r": branch["r"][-1] + 0.002}, start=[0.3, 0.3]).period == 7


@pytest.mark.slow
def test_a_saddle_nearby_does_not_end_a_branch_at_a_tongue():
    """In Burgers' map the circle passes the origin, and goes on beyond the tongue 1/18."""
    map = ct.Equations(["x", "y"], ["0.75*x - y^2", "b*y + x*y"])
    first, last = (ct.simulate(map, {"b": b}, start=[-0.4, 0.3]) for b in (1.577, 1.584))
    branch = ct.follow(first, vary={"b": (1.56, 1.584)}, **QUICK)
    assert reasons(branch) == ["range", "range"]
    assert "1/18" in branch.remarks[0]
    assert branch["rotation"][-1] == pytest.approx(last.rotation, abs=1e-8)


def test_a_circle_that_grows_into_a_saddle_point():
    map = ct.Equations(["x", "y"], ["x + Y", "Y"], {"Y": "y + p*y + 0.1*x*(x - 1) - 0.1*x*y"})
    branch = ct.follow(born(map), vary={"p": (-0.02, 0.05)})
    assert "next to a saddle point" in branch.ends[1].detail
    assert branch["max_x"][-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("gain", "code"), [("p - s/(2 + 2*s)", "unbounded"), ("p - log(1 + s)/60", "range")]
)
def test_a_huge_circle_has_run_away_only_if_the_parameter_converges(gain, code):
    """In the first, s = 2 p / (1 - 2 p). In the second, s = exp(60 p) - 1."""
    map = ct.Equations(
        ["x", "y"],
        ["g*(0.6*x - 0.8*y)", "g*(0.8*x + 0.6*y)"],
        {"s": "x^2 + y^2", "g": f"1 + {gain}"},
    )
    branch = ct.follow(born(map), vary={"p": (0, 0.6)}, **QUICK)
    assert branch.ends[1].code == code
    assert branch["p"][-1] == pytest.approx(0.6 if code == "range" else 0.5, abs=1e-9)


def test_a_circle_ends_where_it_touches_a_border():
    branch = ct.follow(born(hidden("1 + p - s + max(y - 0.3, 0)")), vary={"p": (0, 1)}, **QUICK)
    assert (types(branch), reasons(branch)) == (["BC"], ["start", "boundary"])
    assert values(branch) == pytest.approx([0.09], abs=1e-10)


def test_a_circle_on_an_edge_of_the_domain_goes_on_to_another_edge():
    """The species z is absent. The least x is known at r = 2.05."""
    equations = ["r*x*(1 - y) - z", "x", "z*(x + 0.47)"]
    map = ct.Equations(list("xyz"), equations, domain=["z >= 0", "x >= 0.2805835160"])
    for source in (
        logistic_point(map, [0.47, 0.47, 0]),
        ct.simulate(map, {"r": 2.02}, start=[0.45, 0.5, 0]),
    ):
        branch = ct.follow(source, vary={"r": (2, 2.1)}, **QUICK)
        assert types(branch) == ["BC"]
        assert values(branch, "r") == pytest.approx([2.05], abs=1e-9)


def test_a_circle_ends_where_the_map_does():
    branch = ct.follow(born(hidden("1 + p - s + 0*sqrt(0.09 - s)")), vary={"p": (0, 1)}, **QUICK)
    assert "boundary of the map" in branch.ends[1].detail
    assert branch["p"][-1] == pytest.approx(0.09, abs=1e-6)


@pytest.mark.slow
def test_loss_of_smoothness():
    """The forcing has a pole that reaches the circle at p = 1, and no resonance is near."""
    equations = ["x/2 + 1/(1 - p*cos(2*pi*a))", "a + 0.381966011250105"]
    map = ct.Equations(["x", "a"], equations, angles={"a": 1})
    branch = ct.follow(ct.simulate(map, {"p": 0.9}, start=[0, 0]), vary={"p": (0.9, 2)}, **QUICK)
    assert branch.ends[1].reason == "boundary"
    assert "loss of smoothness" in branch.ends[1].detail
    assert branch["error"].max() <= 1e-9


@pytest.mark.parametrize("most", [3, 10])
def test_max_points_ends_it_whichever_grid_it_is_on(most):
    branch = ct.follow(logistic_point(), vary={"r": (2, 2.16)}, max_points=most)
    assert branch.ends[1].reason == "failure"
    assert "max_points" in branch.ends[1].detail


def test_an_interrupted_branch_keeps_its_circles():
    calls = iter(range(100))

    def progress():
        if next(calls) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        ct.follow(logistic_point(), vary={"r": (2, 2.16)}, progress=progress)
    assert reasons(caught.value.branch) == ["start", "interrupted"]
    assert len(caught.value.branch) > 5


# What is refused


def test_a_range_on_the_wrong_side():
    with pytest.raises(ct.ComputationError, match="lie above r = 2, outside the range"):
        ct.follow(logistic_point(), vary={"r": (1.9, 2)})


def test_a_strong_resonance():
    map = ct.Equations(["x", "y"], ["-y*g + 0.1*x^3", "x*g"], {"g": "1 + p - x^2 - y^2"})
    with pytest.raises(ct.ComputationError, match="strong resonance 1/4"):
        ct.follow(born(map), vary={"p": (-0.1, 0.1)})


def test_a_torus_with_two_frequencies():
    map = ct.Equations(["x", "y", "u", "v"], ["r*x*(1 - y)", "x", "2.1*u*(1 - v)", "u"])
    with pytest.raises(ct.ComputationError, match="two frequencies"):
        ct.follow(ct.simulate(map, {"r": 2.05}, start=[0.3] * 4), vary={"r": (2, 2.1)})


def test_a_curve_with_corners():
    map = ct.Equations(["x", "a"], ["x/2 + abs(cos(a) + p)", "a + 2"], angles={"a": "2*pi"})
    with pytest.raises(ct.ComputationError, match="has corners"):
        ct.follow(ct.simulate(map, {"p": 0}, start=[0, 0]), vary={"p": (0, 1)})


def test_two_parameters_and_a_parameter_named_like_a_column():
    map = hidden("1 + p - s", "rotation + s/2")
    point = ct.follow(map, {"p": -0.1, "rotation": 1}, {"p": (-0.1, 0.1)}, start=[0, 0])["NS1"]
    with pytest.raises(ct.InputError, match="'rotation' names a column"):
        ct.follow(point, vary={"p": (0, 0.2)})
    run = ct.simulate(hidden("1 + p - s", "b"), {"p": 0.1, "b": 1}, start=[0.3, 0])
    with pytest.raises(ct.InputError, match="in one parameter"):
        ct.follow(run, vary={"p": (0, 0.2), "b": (0.5, 2)})


# The relay


def assert_torus(point, rotation, swings, exponent):
    row = point.observables
    assert row["rotation"] == pytest.approx(rotation, abs=1e-10)
    found = [row[f"max_{name}"] - row[f"min_{name}"] for name in ("x_H", "y_H")]
    assert found == pytest.approx(swings, abs=1e-6)
    assert row["lyapunov"] == pytest.approx(exponent, abs=1e-8, rel=1e-5)


@pytest.mark.slow
def test_the_unstable_torus_folds_and_becomes_the_simulated_one():
    mode = ct.follow(SymmetricMap(3), {"Omega": 14.5, "Q": 1.93}, {"Omega": (14.5, 14.7)})
    torus = ct.follow(mode["NS1"], vary={"Omega": (14.5, 14.7)}, at={"Omega": 14.561})
    assert types(torus) == ["UZ", "LP", "UZ"]
    assert values(torus, "Omega")[1] == pytest.approx(14.5605704144, abs=1e-10)
    assert_torus(torus["UZ1"], 0.2457169588, [0.230463, 1.290555], 0.00051657)
    assert_torus(torus["LP1"], 0.2463186036, [0.253386, 1.367870], 0)
    assert_torus(torus["UZ2"], 0.2472179938, [0.279080, 1.447500], -0.00112456)
    assert "slows towards 1/4, next to a saddle" in torus.ends[1].detail
    assert torus["Omega"][-1] == pytest.approx(14.5614055160, abs=1e-5)
    # About 1e-9 before the connection the exponent turns positive again.
    assert any("changes its stability" in remark for remark in torus.remarks)
    run = ct.simulate(torus["UZ2"], transient=10_000, keep=10_000)
    assert run.rotation / 2 == pytest.approx(0.2472179938, abs=1e-8)  # an H event is two iterates


@pytest.mark.slow
def test_the_stable_torus_grows_into_the_saddle_cycle():
    mode = ct.follow(SymmetricMap(3), {"Omega": 14.7, "Q": 1.5}, {"Omega": (14.7, 14.9)})
    torus = ct.follow(mode["NS1"], vary={"Omega": (14.7, 14.9)}, **QUICK)
    assert (types(torus), torus["unstable"].max(), torus.remarks) == ([], 0, ())
    assert "slows towards 1/4, next to a saddle cycle of period 4" in torus.ends[1].detail
    assert 0 < 14.838141061048 - torus["Omega"][-1] < 1e-5


@pytest.mark.slow
def test_the_torus_of_the_lower_point():
    mode = ct.follow(SymmetricMap(2), {"Omega": 5, "Q": 1.5}, {"Omega": (4.7, 5)})
    torus = ct.follow(mode["NS1"], vary={"Omega": (4.7, 4.9)}, at={"Omega": 4.8}, **QUICK)
    assert_torus(torus["UZ1"], 0.2852981524, [0.517511, 1.390498], 0.0130313)
    assert_torus(torus.points[-1], 0.2844153243, [0.927394, 2.181840], 0.0696540)
    assert torus["unstable"].all()


@pytest.mark.slow
@pytest.mark.parametrize("map", [SymmetricMap(3), SequenceMap("H Z Hbar Zbar", 3)])
def test_from_a_simulated_relay_loop(map):
    """The second map is implicit, and the simulation counts H events."""
    run = ct.simulate(map, {"Omega": 14.81, "Q": 1.5}, transient=8_000, perturbation=0.02)
    torus = ct.follow(run, vary={"Omega": (14.81, 14.8101)}, max_step=1)
    assert torus["rotation"][0] == pytest.approx(run.rotation / 2, abs=1e-7)


@pytest.mark.slow
def test_a_fixed_point_inside_a_canard_is_no_locking():
    """The map has one fixed point at every J, so none can be born on the circle."""
    map = ct.Equations(["x", "y"], ["x + x*(x - 0.25)*(1 - x) - y", "y + 0.002*(x - J)"])
    birth = ct.follow(map, {"J": 0.05}, {"J": (0, 0.3)}, start=[0.05, 0])["NS1"]
    assert ct.follow(birth, vary={"J": (0, 0.9)}).ends[1].code == "circle_not_smooth"


@pytest.mark.slow
def test_bogdanovs_circle_leaps_from_tongue_to_tongue_towards_its_saddle():
    map = ct.Equations(["x", "y"], ["x + Y", "Y"], {"Y": "y + e*y + x*(x - 1)/2 - x*y/10"})
    birth = ct.follow(map, {"e": -0.01}, {"e": (-0.01, 0.01)}, start=[0, 0])["NS1"]
    branch = ct.follow(birth, vary={"e": (-0.02, 0.05)})
    assert branch["rotation"][-1] < 1 / 18
    assert len(branch) < 45
    run = ct.simulate(map, {"e": branch["e"][-1]}, start=[0.3, 0], keep=100_000)
    turns = np.diff(np.unwrap(np.arctan2(run["y"], run["x"]))).mean() / (2 * math.pi)
    assert branch["rotation"][-1] == pytest.approx(abs(turns), abs=2e-5)

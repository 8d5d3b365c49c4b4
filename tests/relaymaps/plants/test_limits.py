"""A period or an amplitude that grows without bound is a true end, with no row beyond it."""

import math

import numpy as np
import pytest
from helpers import reasons, types, values

import continuation as ct
from relaymaps import PlantMap, SymmetricMap, theory

approx = pytest.approx


def assert_ends(branch, end, words, name, value):
    assert branch.ends[end].reason == "boundary"
    assert f"the {words} grows without bound" in branch.ends[end].detail
    inward = (value - branch[name]) * (1 if end else -1)
    assert 0 < inward.min() < 1e-4 * abs(value)
    assert len(branch) < 400


def test_a_thermostat_whose_setpoint_is_out_of_reach():
    map = PlantMap([15], [3600, 1], delay=1e-9, hysteresis=0.5, threshold="T - 20")
    branch = ct.follow(map, {"T": 21}, {"T": (0, 40)})
    assert_ends(branch, 0, "period", "T", 5.5)
    assert_ends(branch, 1, "period", "T", 34.5)
    up, down = 35 - branch["T"], branch["T"] - 5
    period = 3600 * np.log((up + 0.5) / (up - 0.5) * (down + 0.5) / (down - 0.5))
    assert (types(branch), branch["period"]) == ([], approx(period, rel=1e-6))


def test_a_double_integrator_whose_delay_outweighs_its_zero():
    map = PlantMap([1, 0.5], [1, 0, 0], delay="L", hysteresis=0.1)
    branch = ct.follow(map, {"L": 0.1}, {"L": (0.01, 3)})
    assert_ends(branch, 1, "period", "L", 2)
    L = branch["L"]
    assert (types(branch), branch["period"]) == (
        [],
        approx(4 * (0.1 + L - L * L / 4) / (1 - L / 2)),
    )


@pytest.mark.parametrize(("zero", "lag"), [(1, 0.1), (2.34, 0.0525)])
def test_a_double_integrator_with_a_lag(zero, lag):
    map = PlantMap([zero, 1], [lag, 1, 0, 0], delay="L")
    branch = ct.follow(map, {"L": 0.1}, {"L": (0.1, 3)})
    assert_ends(branch, 1, "period", "L", zero - lag)
    assert types(branch) == []


@pytest.mark.slow
def test_an_integrator_whose_one_level_goes_to_zero():
    branch = ct.follow(PlantMap([1], [1, 0], levels=["a - 1", -1]), {"a": 2}, {"a": (0, 2)})
    assert_ends(branch, 0, "period", "a", 1)
    a = branch["a"] - 1
    assert branch["period"] == approx(2 + a + 1 / a)


@pytest.mark.parametrize("start", [4, 5.5])
def test_an_undamped_plant_in_resonance(start):
    # Each switch falls on a crossing, all along the branch.
    branch = ct.follow(PlantMap([1], [1, 0, 1], delay="L"), {"L": start}, {"L": (0.1, 12)})
    assert_ends(branch, 0, "amplitude", "L", math.pi)
    assert (types(branch), reasons(branch)) == (["PF", "END"], ["boundary", "boundary"])
    assert branch["L"][-1] == approx(2 * math.pi, abs=1e-6)
    assert branch["period"] == approx(2 * branch["L"])
    # The slope v at a crossing goes to sqrt(v^2 + 4 (1 - cos L + v sin L)): at 3 pi / 2, to 2 - v.
    multipliers = [point.multipliers[0] for point in branch.points]
    assert multipliers == approx(-1 - 2 * np.cos(branch["L"]), abs=1e-2)
    assert branch["PF1"].parameters["L"] == approx(1.5 * math.pi, abs=1e-10)
    assert branch["PF1"].criticality == "supercritical"


def test_a_small_orbit_that_lingers_at_a_rest_point_far_from_zero():
    map = PlantMap([3.92], [1, 7.1, 22.2, 38.4, 37.5, 19.1, 3.92], delay=0, threshold="h")
    branch = ct.follow(map, {"h": 0.15}, {"h": (0, 2)})
    assert_ends(branch, 1, "period", "h", 1)
    assert types(branch) == []


def test_an_unstable_plant_that_lingers_on_both_swings():
    map = PlantMap([1], [1, 1.3, -0.2], delay="L", threshold=1e-3)
    branch = ct.follow(map, {"L": 1}, {"L": (1, 6)})
    assert (types(branch), reasons(branch)) == ([], ["range", "boundary"])
    assert "the period grows without bound" in branch.ends[1].detail
    # By then the output has all but reached the rest point of either input.
    assert branch["amplitude"][-1] == approx(5, rel=1e-2)


def test_a_small_orbit_that_lingers_at_an_unstable_rest_point():
    plant = [0.775], [1, 6.57, 16, 32.5, 8.81, -0.775]
    map = PlantMap(*plant, delay=0.3, dead_zone=0.2, levels=["m + 1", "m - 1"])
    branch = ct.follow(map, {"m": 0.3}, {"m": (0.3, 2)})
    assert (types(branch), reasons(branch)) == ([], ["range", "boundary"])
    assert "the period grows without bound" in branch.ends[1].detail


@pytest.mark.parametrize(
    ("denominator", "nu", "words"), [([1, 3, 0], 0, "chatters"), ([1, 4, 6, 4, 1], 1, "rounding")]
)
def test_an_orbit_that_shrinks_onto_a_threshold(denominator, nu, words):
    map = PlantMap([1], denominator, delay="L", threshold=0.15, nu=nu)
    branch = ct.follow(map, {"L": 0.3}, {"L": (0, 0.3)})
    assert (branch.ends[0].reason, words in branch.ends[0].detail) == ("boundary", True)
    assert branch["amplitude"][0] == approx(0.15e-8, rel=0.01)
    assert (types(branch), branch.remarks, branch["L"].min() > 0) == ([], (), True)


@pytest.mark.parametrize(("order", "nu"), [(7, 1), (9, 2)])
def test_a_fast_orbit_shrinks_into_that_of_a_chain_of_integrators(order, nu):
    lags = PlantMap([1], np.poly([-1] * order).tolist(), delay="L", nu=nu)
    branch = ct.follow(lags, {"L": 0.3}, {"L": (0, 0.3)}, max_points=300)
    assert (types(branch), "shrinks to nothing" in branch.ends[0].detail) == ([], True)
    chain = PlantMap([1], [1] + [0] * order, delay="L", nu=nu)
    limit = ct.follow(chain, {"L": 1}, {"L": (1, 1.1)}).points[0]
    ours, truth = (np.sort(abs(each.multipliers)) for each in (branch.points[0], limit))
    assert ours == approx(truth, abs=1e-3)


def test_dips_that_come_and_go_do_not_shorten_the_steps():
    plant = [0.423], [1, 2.62, 5.02, 6.2, 5.47, 2.51, 0.423]
    map = PlantMap(*plant, delay="L", threshold=0.15, dead_zone=0.05)
    branch = ct.follow(map, {"L": 1}, {"L": (1, 10)})
    assert (reasons(branch), len(branch) < 100) == (["range", "range"], True)


def test_an_orbit_that_shrinks_onto_a_rest_point():
    # At a load of 1 the weaker level is 0, and holds the output on the threshold.
    map = PlantMap([1], [1, 1.2, 1.2, 1], delay=0, levels=["load + 1", "load - 1"])
    branch = ct.follow(map, {"load": 0}, {"load": (0, 4)})
    assert (types(branch), branch["load"][-1]) == (["LP"], approx(1, abs=1e-3))
    assert "shrinks onto a rest point" in branch.ends[1].detail
    assert 0 < branch["amplitude"][-1] < 1e-3


@pytest.mark.slow
def test_a_grazing_curve_whose_touch_runs_into_a_switch_and_a_crossing():
    map = PlantMap([1.71], [0.9025, 0.229, 1], delay="L", levels=["d + 1", "d - 1"])
    branch = ct.follow(map, {"L": 5, "d": 0.1}, {"L": (5, 8)})
    curve = ct.follow(branch["GR1"], vary={"L": (0, 8), "d": (0, 3)})
    assert reasons(curve) == ["boundary", "range"]
    assert "further boundaries" in curve.ends[0].detail
    # There the output is on the level at a switch.
    orbit = curve.points[0].trajectory()
    assert orbit["x"][orbit["event"] == "Hbar"] == approx([0], abs=1e-8)


def test_an_integrator_that_coasts_ever_longer_in_the_dead_zone():
    map = PlantMap([1], [1, 1, 0], delay=1, dead_zone=0.2, levels=["a", -1])
    branch = ct.follow(map, {"a": 0.21}, {"a": (0, 0.21)})
    assert (types(branch), reasons(branch)) == (["LP", "CC"], ["boundary", "range"])
    assert "the period grows without bound" in branch.ends[0].detail


BAND_PASS = ["Omega/Q", 0], [1, "Omega/Q", "Omega^2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("Q", "nu", "start", "points", "is_cut"),
    [
        (0.514, 1, 16, ["CC", "PF", "CC"], False),
        (0.51, 2, 24, ["CC"], True),
        (0.501, 0, 25, [], True),
        (0.3, 0, 60, [], True),
    ],
)
def test_an_output_that_settles_on_the_level_gives_no_false_row(Q, nu, start, points, is_cut):
    vary = {"Omega": (10, 200)}
    branch = ct.follow(PlantMap(*BAND_PASS, nu=nu), {"Omega": start, "Q": Q}, vary)
    truth = ct.follow(SymmetricMap(nu), {"Omega": start, "Q": Q}, vary)
    assert (types(branch), "rounding hides" in branch.ends[1].detail) == (points, is_cut)
    assert values(branch, "Omega") == approx(values(truth, "Omega")[: len(points)], rel=1e-6)
    for q in (point for point in branch.points if not point.type):
        assert q.unstable == theory.unstable_count(
            q.observables["nu"], -1, q.parameters["Omega"], Q
        )


@pytest.mark.slow
def test_stability_is_undecided_where_the_ringing_dies_out_between_switches():
    plant = PlantMap([1], ["tau^2", "1.2*tau", 1], nu=2)
    (remark,) = ct.follow(plant, {"tau": 0.012}, {"tau": (0.005, 0.012)}).remarks
    assert "undecided" in remark and "0.005" in remark


def test_a_branch_towards_no_delay_stops_while_its_period_has_digits():
    branch = ct.follow(PlantMap([1], [0.02, 1, 0], delay="L"), {"L": 1}, {"L": (0, 5)})
    assert "shrinks to nothing" in branch.ends[0].detail
    # For a short delay the loop is a damped double integrator, with the period sqrt(48 lag L).
    assert branch["period"][0] == approx(math.sqrt(48 * 0.02 * branch["L"][0]), rel=1e-3)
    assert branch["L"][0] > 1e-14

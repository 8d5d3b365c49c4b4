"""Orbits of switched systems, against closed forms and a plain event-driven integration."""

import math
import pickle

import numpy as np
import pytest
from helpers import types, values
from pytest import approx
from scipy.integrate import solve_ivp
from switched_oracles import forced_relay

import continuation as ct
from relaymaps import PlantMap, SwitchedFlow

DELAYED = ["x"], ["-x + bias - sign(x(t - tau))"]
CHOPPER = ["-i + if(mod(t, 2) < 2*d, 1, 0)"]


def stick_and_slip(x, v, w, mu, until):
    """x'' + x + mu sign(x') = cos(w t), with sticking, by scipy. Also the number of stops."""
    t, stops = 0.0, 0
    while t < until:
        side = np.sign(v) or np.sign(math.cos(w * (t + 1e-6)) - x)
        if v == 0 and abs(math.cos(w * (t + 1e-6)) - x) < mu:
            rates, event = (lambda t, y: [0, 0]), lambda t, y: mu - abs(math.cos(w * t) - y[0])
        else:
            rates = lambda t, y, s=side: [y[1], math.cos(w * t) - y[0] - mu * s]  # noqa: E731
            event, stops = (lambda t, y, s=side: s * y[1]), stops + 1
        event.terminal, event.direction = True, -1
        keys = {"rtol": 1e-12, "atol": 1e-14, "max_step": 0.1, "events": event}
        path = solve_ivp(rates, (t, until), [x, v], "DOP853", **keys)
        t, x, v = path.t[-1], path.y[0, -1], 0.0 if path.status else path.y[1, -1]
    return x, v, stops


def test_a_relay_with_hysteresis():
    thermostat = SwitchedFlow(["x"], ["-x - relay(x, h)"])
    branch = ct.follow(thermostat, {"h": 0.1}, {"h": (0.1, 0.5)}, start=[0])
    h = branch["h"]
    assert branch["period"] == approx(2 * np.log((1 + h) / (1 - h)), rel=1e-12)
    assert branch["max_x"] == approx(h) and branch["mean_x"] == approx(0, abs=1e-13)


def test_a_pulse_width_modulator_has_the_mean_of_its_duty():
    keys = {"period": "T", "observe": {"on": "mod(t, T) < d*T"}}
    chopper = SwitchedFlow(["i"], ["-i + if(mod(t, T) < d*T, 1, 0)"], **keys)
    branch = ct.follow(chopper, {"d": 0.5, "T": 2}, {"d": (0.2, 0.8)}, start=[0])
    d = branch["d"]
    assert branch["mean_i"] == approx(d, rel=1e-12) and branch["mean_on"] == approx(d, rel=1e-12)
    assert branch["i"] == approx(np.expm1(2 * d) / np.expm1(2), rel=1e-12)


@pytest.mark.slow
def test_the_tongue_of_a_forced_neuron_and_its_edge():
    fires = [{"when": "v > 1", "set": {"v": 0}}]
    neuron = SwitchedFlow(["v"], ["-v + I + a*sin(2*pi*t)"], period=1, resets=fires)
    branch = ct.follow(neuron, {"I": 1.58, "a": 0.5}, {"I": (1.3, 2)}, start=[0])
    centre, slope = 1 / (1 - math.exp(-1)), 1 / math.hypot(1, 2 * math.pi)
    assert sorted(values(branch, "I")) == approx([centre - slope / 2, centre + slope / 2])
    edge = ct.follow(branch["LP1"], vary={"I": (1.3, 2), "a": (0.3, 0.6)})
    assert abs(edge["I"] - centre) == approx(slope * edge["a"], rel=1e-10)


@pytest.mark.slow
def test_an_orbit_that_slides_all_the_time_until_it_cannot_keep_up():
    tracker = SwitchedFlow(["x"], ["-k*sign(x - sin(t))"], period="2*pi")
    branch = ct.follow(tracker, {"k": 2}, {"k": (0.9, 2)}, start=[0.3])
    assert types(branch) == ["SL"] and values(branch, "k") == approx([1], rel=1e-9)
    assert branch.points[-1].observables["max_x"] == approx(1, rel=1e-12)
    assert branch.points[-1].multipliers == approx([0], abs=1e-12)
    assert branch["k"][0] == 0.9


@pytest.mark.slow
def test_dry_friction_through_its_sliding_bifurcations():
    block = SwitchedFlow(["x", "v"], ["v", "-x - mu*sign(v) + cos(w*t)"], period="2*pi/w")
    at = {"w": [0.16, 0.23, 0.4, 0.7]}
    branch = ct.follow(block, {"mu": 0.3, "w": 0.7}, {"w": (0.15, 0.75)}, start=[0, 0], at=at)
    assert set(types(branch)) == {"SL", "UZ"} and not branch.failed
    points = [point for point in branch.special_points if point.type == "UZ"]
    assert len(points) == 4
    for point in points:
        row, w = point.observables, point.parameters["w"]
        v = row["v"] if abs(row["v"]) > 1e-12 else 0.0
        x, v, _ = stick_and_slip(row["x"], v, w, 0.3, row["period"])
        assert (x, v) == approx((row["x"], row["v"]), abs=1e-8)


@pytest.mark.slow
def test_an_orbit_with_no_event_goes_on_through_its_grazing():
    rates = ["x - y - x*(x^2 + y^2) - k*max(x - c, 0)", "x + y - y*(x^2 + y^2)"]
    branch = ct.follow(
        SwitchedFlow(["x", "y"], rates), {"c": 0.8, "k": 1}, {"c": (0.8, 1.2)}, start=[1, 0]
    )
    assert types(branch) == ["GR"] and values(branch, "c") == approx([1], rel=1e-9)
    assert branch["period"][-1] == approx(2 * math.pi) and branch["c"][-1] == 1.2
    assert branch.points[-1].multipliers == approx([math.exp(-4 * math.pi)], rel=1e-6)


def test_a_section_gives_the_state_on_it():
    lag = SwitchedFlow(["x", "y"], ["-sign(x(t - 1))", "a*(x - y)"], section="y - 0.2")
    point = ct.follow(lag, {"a": 1}, {"a": (1, 1.1)}, start=[0.5, 0]).points[0]
    assert (point.observables["y"], point.observables["period"]) == approx((0.2, 4))
    assert point.observables["x"] > 0.2


@pytest.mark.slow
def test_one_surface_feeds_two_delays():
    map = SwitchedFlow(["x"], ["-sign(x(t - 1)) - k*sign(2*x(t - s))"])
    branch = ct.follow(map, {"k": 0.5, "s": 0.8}, {"s": (0.8, 1.2)}, start=[0.1])
    assert branch["period"] == approx(4 * (1 + 0.5 * branch["s"]) / 1.5, rel=1e-11)
    assert not branch.special_points  # the two switches add up, so they pass each other smoothly


@pytest.mark.slow
def test_two_delayed_switches_that_multiply_make_a_corner():
    map = SwitchedFlow(
        ["x"], ["-sign(x(t - 1)) - sign(x(t - s)) + 0.5*sign(x(t - 1))*sign(x(t - s))"]
    )
    branch = ct.follow(map, {"s": 0.9}, {"s": (0.9, 1.1)}, start=[0.1])
    assert types(branch) == ["CC"] and values(branch, "s") == approx([1])
    assert branch["s"][-1] == 1.1


@pytest.mark.parametrize("seed", range(3))
def test_typed_linear_plants_agree_with_their_closed_form(seed):
    a, b, delay, level = np.random.default_rng(seed).uniform([0.5, 0.5, 0.2, 0], [2, 2, 1, 0.1])
    p = {"a": a, "b": b, "L": delay, "c": level}
    typed = SwitchedFlow(["x", "v"], ["v", "-a*v - b*x - relay(x(t - L) - c, 0.05)"])
    plant = PlantMap([1], [1, "a", "b"], delay="L", threshold="c", hysteresis=0.05)
    found, exact = (ct.simulate(map, p).point for map in (typed, plant))
    assert found.observables["period"] == approx(exact.observables["period"], rel=1e-11)
    assert found.observables["mean_x"] == approx(exact.observables["output_mean"], abs=1e-11)
    assert max(found.multipliers, key=abs) == approx(exact.multipliers[0], abs=1e-10)


def test_a_symmetry_is_used_only_while_it_holds():
    map, p = SwitchedFlow(*DELAYED), {"tau": 1, "bias": 0}
    assert ct.follow(map, p, {"tau": (1, 1.1)}, start=[0.5]).points[-1].map.symmetric
    biased = ct.follow(map, p, {"bias": (0, 0.3)}, start=[0.5])
    assert not biased.points[-1].map.symmetric
    b, swing = biased["bias"], 1 - math.exp(-1)
    halves = [1 + np.log(1 + swing * (1 + s) / (1 - s)) for s in (b, -b)]
    assert biased["period"] == approx(sum(halves), rel=1e-11)


@pytest.mark.slow
def test_a_square_wave_forcing_has_a_pitchfork_and_its_asymmetric_branch():
    rates = ["v", "-x - 0.2*v - x^3 + A*sign(sin(w*t))"]
    map, vary = SwitchedFlow(["x", "v"], rates, period="2*pi/w"), {"A": (4.5, 5)}
    branch = ct.follow(map, {"A": 4.5, "w": 1.2}, vary, start=[0, 0])
    assert types(branch) == ["PF"] and branch["mean_x"] == approx(0, abs=1e-12)
    row = ct.follow(branch["PF1"], vary=vary).points[-1].observables
    state = [row["x"], row["v"]]
    for force in (5, -5):
        duffing = lambda t, y, f=force: [y[1], f - y[0] - 0.2 * y[1] - y[0] ** 3]  # noqa: E731
        state = solve_ivp(duffing, (0, math.pi / 1.2), state, "DOP853", rtol=1e-12, atol=1e-12).y[
            :, -1
        ]
    assert state == approx([row["x"], row["v"]], abs=1e-8) and abs(row["mean_x"]) > 0.01


def test_a_point_is_stored_with_its_order_and_can_be_left(tmp_path):
    map, p = SwitchedFlow(*DELAYED), {"tau": 1, "bias": 0}
    branch = ct.follow(map, p, {"tau": (1, 1.2)}, start=[0.5], at={"tau": [1.1]})
    point = pickle.loads(pickle.dumps(branch))["UZ1"]
    assert point.map is not branch["UZ1"].map and point.map.symmetric
    again = ct.follow(point, vary={"tau": (1.1, 1.2)})
    assert again["period"][-1] == approx(2 + 0.4 + 2 * math.log(2 - math.exp(-1.2)), rel=1e-11)


def test_a_trajectory_begins_at_time_zero_and_marks_its_events():
    map = SwitchedFlow(["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"], period=1)
    point = ct.follow(map, {"b": 3.5, "tau": 0.62}, {"b": (3.5, 3.6)}, start=[0.1]).points[0]
    path = point.trajectory()
    assert path["t"][[0, -1]] == approx([0, 1]) and (np.diff(path["t"]) >= 0).all()
    assert path["x"][path["on_section"]] == approx(-0.092511442518)
    times = {event: time for event, time in zip(path["event"], path["t"], strict=True) if event}
    assert (times["H1"] - times["Z1"]) % 1 == approx(0.62)
    assert np.interp(times["Z1"], path["t"], path["x"]) == approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_subharmonic_closes_on_itself_a_period_later():
    map = SwitchedFlow(["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"], period=1)
    branch = ct.follow(map, {"b": 0.5, "tau": 0.75}, {"tau": (0.3, 1.5)}, start=[0.1])
    assert branch["period"] == approx(3) and branch.ends[1].reason == "closed"
    assert branch.period == 3
    assert values(branch, "tau") == approx(0.75 + np.array([0.5, -0.5]) / math.tau)


@pytest.mark.slow
def test_a_grazing_curve_passes_the_section():
    rates, wall = ["v", "-x - 0.1*v + cos(w*t)"], [{"when": "x < -c", "set": {"v": "-0.8*v"}}]
    map = SwitchedFlow(["x", "v"], rates, period="2*pi/w", resets=wall)
    branch = ct.follow(map, {"w": 1.2, "c": 2.5}, {"c": (2.19, 2.5)}, start=[-2.1, 0.7])
    curve = ct.follow(branch["GR1"], vary={"w": (1.05, 2), "c": (0.1, 10)})
    w = curve["w"]
    assert curve["c"] == approx(1 / np.hypot(1 - w * w, 0.1 * w), rel=1e-10)
    assert sorted(w[[0, -1]]) == approx([1.05, 2])


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0.75, 1.25])
def test_the_grazing_edge_of_a_tongue_has_no_special_point_where_events_pass_the_clock(tau):
    map = SwitchedFlow(["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"], period=1)
    branch = ct.follow(map, {"b": 2.8, "tau": tau}, {"tau": (tau - 0.3, tau)}, start=[0.1])
    edge = ct.follow(branch["GR1"], vary={"tau": (0.2, 1.6), "b": (2.4, 3.2)})
    assert not edge.special_points and sorted(edge["b"][[0, -1]]) == [2.4, 3.2]
    for point in edge.points[0], edge.points[-1]:
        x = point.trajectory()["x"]
        assert np.abs(x[1:-1][np.diff(x[:-1]) * np.diff(x[1:]) < 0]).min() < 1e-3  # as sampled


@pytest.mark.slow
def test_a_branch_and_a_run_end_at_the_edge_of_the_domain():
    map, p = SwitchedFlow(["i"], CHOPPER, period=2, domain=["i < 0.5"]), {"d": 0.5}
    branch = ct.follow(map, p, {"d": (0.2, 0.9)}, start=[0])
    assert types(branch) == ["BC"]
    assert values(branch, "d") == approx([math.log1p(math.expm1(2) / 2) / 2], rel=1e-10)
    assert ct.simulate(map, {"d": 0.9}, start=[0]).kind == "left"


@pytest.mark.slow
def test_branches_runs_and_charts_have_the_same_symbols():
    keys = {"period": 1, "symbols": {"N": "x < 0", "P": "x >= 0"}}
    map = SwitchedFlow(["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"], **keys)
    p = {"tau": 0.7, "b": 1}
    signs = "".join("N" if x < 0 else "P" for x, _ in forced_relay(0.7, 1, 0.1, 100)[-3:])
    chart = ct.chart(map, p, {"tau": (0.6, 0.8), "b": (0.9, 1.1)}, cells=1, start=[0.1])
    row = ct.follow(map, p, {"b": (1, 1.01)}, start=[0.1]).points[0].observables
    run = ct.simulate(map, p, start=[0.1])
    assert chart["symbols"][0] == row["symbols"] == run.symbols == "".join(sorted(signs))


@pytest.mark.slow
def test_a_diagram_has_a_gap_where_a_reset_passes_time_zero():
    fires = [{"when": "v > 1", "set": {"v": 0}}]
    neuron = SwitchedFlow(["v"], ["-v + I + 0.5*sin(2*pi*t)"], period=1, resets=fires)
    branch = ct.follow(neuron, {"I": 1.58}, {"I": (1.3, 2)}, start=[0])
    assert np.abs(np.diff(branch["v"])).max() > 0.9
    for y, has_gap in ("v", True), ("mean_v", False):
        lines = ct.plot(branch, x="I", y=y).lines
        drawn = np.concatenate(
            [np.diff(line.get_ydata()) for line in lines if line.get_ls() == "-"]
        )
        assert np.isnan(drawn).any() == has_gap and np.nanmax(np.abs(drawn)) < 0.05


@pytest.mark.slow
def test_sliding_begins_on_a_step_where_it_does_on_a_switch():
    steps = " + ".join(f"sign(v - {level})/2" for level in (-1.5, -0.5, 0.5, 1.5))
    found = []
    for force in ("floor(v + 0.5)", steps):
        rates = ["v", f"-x - 0.1*v - k*({force}) + cos(1.3*t)"]
        map = SwitchedFlow(["x", "v"], rates, period="2*pi/1.3")
        found.append(ct.follow(map, {"k": 0.1}, {"k": (0.1, 0.31)}, start=[0, 0]))
    assert types(found[0]) == types(found[1]) == ["SL"]
    assert values(found[0], "k") == approx(values(found[1], "k"), rel=1e-9)


@pytest.mark.slow
def test_a_path_reaches_each_reset_before_it_jumps():
    spike = [{"when": "v > 30", "set": {"v": -55, "u": "u + d"}}]
    rates = ["0.04*v^2 + 5*v + 150 - u", "0.02*(0.2*v - u)"]
    neuron = SwitchedFlow(["v", "u"], rates, resets=spike)
    path = ct.simulate(neuron, {"d": 0.85}, start=[-65, -13]).point.trajectory()
    jumps = np.flatnonzero(np.abs(np.diff(path["v"]) * (np.diff(path["t"]) < 1e-9)) > 1)
    assert path["v"][jumps] == approx([30, 30])


@pytest.mark.slow
def test_the_statistics_of_a_symmetric_orbit_are_those_of_both_halves():
    rates = ["-x - sign(x(t - a))*y", "x^2 - y + 1"]
    maps = (SwitchedFlow(["x", "y"], rates, observe=more) for more in (None, {"sum": "x + y"}))
    half, whole = (ct.follow(m, {"a": 1}, {"a": (1, 1.01)}, start=[0.1, 1]) for m in maps)
    assert half.points[0].map.symmetric
    for name in ("min_x", "max_x", "mean_x", "min_y", "max_y", "mean_y"):
        assert half[name][0] == approx(whole[name][0], abs=1e-12)

"""Switched systems from the literature, against scipy and closed forms."""

import math

import numpy as np
import pytest
from helpers import types, values
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from switched_oracles import Level, integrated

import continuation as ct
from relaymaps import SwitchedFlow

TABLE = [{"when": "x < A*sin(t)", "set": {"v": "-e*v + (1 + e)*A*cos(t)"}}]
BALL = SwitchedFlow(["x", "v"], ["v", "-1"], period="2*pi", resets=TABLE)


def run(map, p, start, count):
    columns = map.simulator(p).advance({"state": start}, 0, count).columns
    return columns.get("t"), np.transpose([columns[name] for name in map.state])


def test_two_delays_on_two_levels():
    map = SwitchedFlow(["x"], ["-x - 1.5*sign(x(t - 1)) + 0.5*sign(x(t - 0.4) - 0.1)"])
    times, states = run(map, {}, [0.3], 4)
    levels = [Level(lambda t, x: x[0], 1), Level(lambda t, x: x[0] - 0.1, 0.4)]
    exact = integrated(lambda t, x, s: [-x[0] - 1.5 * s[0] + 0.5 * s[1]], levels, [0.3], times)
    assert states == approx(exact, abs=1e-11)


def test_hysteresis_under_a_forcing():
    map = SwitchedFlow(["x", "v"], ["v", "-0.3*v - x - relay(x, 0.1) + sin(2*t)"], period="pi")

    def rates(t, x, sides):
        return [x[1], -0.3 * x[1] - x[0] - sides[0] + math.sin(2 * t)]

    levels, times = [Level(lambda t, x: x[0], hysteresis=0.1)], math.pi * np.arange(1, 5)
    exact = integrated(rates, levels, [0.1, 0], times)
    assert run(map, {}, [0.1, 0], 4)[1] == approx(exact, abs=1e-10)


@pytest.mark.slow
def test_a_ball_on_a_vibrating_table():
    p, start = {"e": 0.5, "A": 1.1}, [1.26, -2.8]
    table = Level(
        lambda t, x: 1.1 * math.sin(t) - x[0],
        reset=lambda t, x: [x[0], -0.5 * x[1] + 1.65 * math.cos(t)],
    )
    exact = integrated(lambda t, x, _: [x[1], -1], [table], start, math.tau * np.arange(1, 4))
    assert run(BALL, p, start, 3)[1] == approx(exact, abs=1e-10)
    branch = ct.follow(BALL, p, {"A": (0.9, 1.8)}, start=start)
    assert types(branch) == ["LP", "PD"]
    assert values(branch, "A") == approx([math.pi / 3, math.hypot(math.pi / 3, 10 / 9)], rel=1e-10)


@pytest.mark.slow
def test_a_boost_converter_with_a_latch_doubles_where_its_map_by_scipy_does():
    latch = [{"when": "i > I", "set": {"q": 0}}, {"when": "sin(2*pi*t/T) > 0", "set": {"q": 1}}]
    rates = ["(10 - (1 - q)*v)/1e-3", "((1 - q)*i - v/20)/12e-6", "0"]
    boost = SwitchedFlow(["i", "v", "q"], rates, period="T", resets=latch)
    branch = ct.follow(boost, {"T": 1e-4, "I": 1.2}, {"I": (1, 2)}, start=[0.8, 14, 1])
    peak, row = branch["PD1"].parameters["I"], branch["PD1"].observables

    def period(i, v):
        on = (peak - i) * 1e-4
        off = lambda t, x, _: [(10 - x[1]) / 1e-3, (x[0] - x[1] / 20) / 12e-6]  # noqa: E731
        return integrated(off, [], [peak, v * math.exp(-on / 24e-5)], [1e-4 - on])[0]

    x, steps = np.array([row["i"], row["v"]]), 1e-5 * np.eye(2)
    matrix = [(period(*x + step) - period(*x - step)) / 2e-5 for step in steps]
    assert period(*x) == approx(x, rel=1e-10)
    assert np.linalg.eigvals(matrix).min() == approx(-1, abs=1e-6)


@pytest.mark.slow
def test_the_unstable_manifold_of_an_impacting_orbit_is_mapped_into_itself():
    wall = [{"when": "x < 0", "set": {"v": "-0.8*v"}}]
    map = SwitchedFlow(["x", "v"], ["v", "-x - 0.1*v + cos(w*t)"], period="2*pi/w", resets=wall)
    saddle = ct.follow(map, {"w": 2.2}, {"w": (2.2, 2.8)}, start=[0.5, 0], at={"w": 2.75})["UZ1"]
    manifold = ct.manifold(saddle, length=0.2)
    points = np.transpose([manifold["x"], manifold["v"]])[manifold["side"] == "unstable"]
    lengths = manifold["length"][manifold["side"] == "unstable"]
    level = Level(lambda t, x: -x[0], reset=lambda t, x: [x[0], -0.8 * x[1]])

    def rates(t, x, _):
        return [x[1], -x[0] - 0.1 * x[1] + math.cos(2.75 * t)]

    (image,) = integrated(
        rates, [level], points[np.abs(lengths - 0.04).argmin()], [math.tau / 2.75]
    )
    a, b = points[np.argsort(np.linalg.norm(points - image, axis=1))[:2]]
    assert abs(np.linalg.det([b - a, image - a])) / np.linalg.norm(b - a) < 1e-4


@pytest.mark.slow
def test_the_unstable_manifold_of_a_delayed_relay_leads_to_the_stable_orbit():
    relay = SwitchedFlow(["x"], ["-sign(x(t - tau)) + cos(2*pi*t)"], period=1)
    branch = ct.follow(relay, {"tau": 0.3}, {"tau": (0.28, 0.5)}, start=[0.1], at={"tau": 0.4})
    stable, saddle = sorted((branch["UZ1"], branch["UZ2"]), key=lambda point: point.unstable)
    manifold = ct.manifold(saddle, length=0.3)
    x = manifold["x"][manifold["side"] == "unstable"]
    assert np.abs(x - saddle.observables["x"]).min() < 1e-6
    assert np.abs(x - stable.observables["x"]).min() < 1e-3


@pytest.mark.slow
def test_a_sweep_of_izhikevichs_neuron_goes_on_from_an_orbit_whose_spikes_would_blow_up():
    spike = [{"when": "v >= 30", "set": {"v": -55, "u": "u + d"}}]
    neuron = SwitchedFlow(
        ["v", "u"], ["0.04*v^2 + 5*v + 150 - u", "0.02*(0.2*v - u)"], resets=spike
    )
    runs = ct.sweep(neuron, {}, {"d": (0.8931, 0.8983)}, steps=2, start=[-65, -13]).members
    assert [run.period or run.kind for run in runs] == [8, "chaotic"]


@pytest.mark.slow
def test_the_unstable_manifold_of_chuas_circuit_is_mapped_into_itself():
    diode = "2/7*x - 3/14*(abs(x + 1) - abs(x - 1))"
    chua = SwitchedFlow(["x", "y", "z"], [f"a*(y - ({diode}))", "x - y + z", "-14.286*y"])
    branch = ct.follow(chua, {"a": 8}, {"a": (8, 8.5)}, start=[1.6, 0, -1.6], at={"a": 8.45})
    manifold = ct.manifold(branch["UZ1"], length=0.2)
    points = np.transpose([manifold[name] for name in "xyz"])
    assert points[:, 0] == approx(1)

    def rates(t, u):
        x, y, z = u
        return 8.45 * (y - 2 / 7 * x + 3 / 7 * np.clip(x, -1, 1)), x - y + z, -14.286 * y

    start = points[np.abs(manifold["length"] - 0.08).argmin()]
    path = solve_ivp(rates, (0, 3), start, events=lambda t, u: u[0] - 1, rtol=1e-10, atol=1e-12)
    image = path.y_events[0][-1]
    a, b = points[np.argsort(np.linalg.norm(points - image, axis=1))[:2]]
    assert np.linalg.norm(image - start) > 0.1
    assert np.linalg.norm(np.cross(b - a, image - a)) / np.linalg.norm(b - a) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("iterate", [2, 3])
def test_no_cycle_is_born_where_chuas_orbit_shrinks_into_a_linear_region(iterate):
    diode = "2/7*x - 3/14*(abs(x + 1) - abs(x - 1))"
    chua = SwitchedFlow(["x", "y", "z"], [f"a*(y - ({diode}))", "x - y + z", "-100/7*y"])
    branch = ct.follow(chua, {"a": 7.2}, {"a": (6.5, 7.2)}, start=[1.6, 0.3, -1.5])
    with pytest.raises((ct.InputError, ct.ComputationError), match="cycle is born at GR1"):
        ct.follow(branch["GR1"], vary=branch.vary, iterate=iterate)


@pytest.mark.slow
def test_the_unstable_manifold_of_a_spiking_orbit_leads_to_the_doubled_one():
    spike = [{"when": "v > 30", "set": {"v": -55, "u": "u + d"}}]
    rates = ["0.04*v^2 + 5*v + 150 - u", "0.02*(0.2*v - u)"]
    neuron = SwitchedFlow(["v", "u"], rates, resets=spike)
    branch = ct.follow(neuron, {"d": 0.8}, {"d": (0.8, 0.86)}, start=[-65, -13], at={"d": 0.85})
    manifold = ct.manifold(branch["UZ1"], length=1)
    doubled = ct.simulate(neuron, {"d": 0.85}, start=[-65, -13])["u"]
    v, u = (manifold[name][manifold["side"] == "unstable"] for name in "vu")
    assert v == approx(-55)
    assert [u.min(), u.max()] == approx(sorted(doubled[-2:]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["sin(2*pi*t) > 0", "mod(t, 1) < 0.01"])
@pytest.mark.parametrize("peak", [1.13, 1.66])
def test_a_buck_boost_converter_passes_its_clocks_falling_edge_and_skips_a_tick(clock, peak):
    latch = [{"when": "i > I", "set": {"q": 0}}, {"when": clock, "set": {"q": 1}}]
    rates = ["if(q > 0.5, 1.2, -0.1*v)", "if(q > 0.5, 0, 12.5*i) - 0.625*v", "0"]
    converter = SwitchedFlow(["i", "v", "q"], rates, period=1, resets=latch)
    branch = ct.follow(converter, {"I": peak}, {"I": (1.115, 1.8)}, start=[0.5, 8, 1], iterate=2)
    off = np.array([[0, -0.1], [12.5, -0.625]])

    def period(x, peak):
        on = min((peak - x[0]) / 1.2, 1)
        return expm(off * (1 - on)) @ [x[0] + 1.2 * on, x[1] * math.exp(-0.625 * on)]

    for i, v, peak in zip(branch["i"], branch["v"], branch["I"], strict=True):
        assert period(period([i, v], peak), peak) == approx([i, v], rel=1e-9)
    # At the corner the switch is off for one whole period and on for the next.
    fall = np.eye(2) - np.diag([1, math.exp(-0.625)]) @ expm(off)
    assert types(branch) == ["CC"] and [end.reason for end in branch.ends] == ["range", "range"]
    assert values(branch, "I") == approx(np.linalg.solve(fall, [1.2, 0])[:1], abs=1e-9)

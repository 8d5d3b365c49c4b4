"""Charts, basins, censuses and sweeps of switched systems, whose runs go on side by side."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from pytest import approx
from switched_oracles import forced_relay

import continuation as ct
from continuation.expressions import loop
from relaymaps import SwitchedFlow

FORCED = ["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"]
RELAY = SwitchedFlow(*FORCED, period=1)
TWO_WELLS = ["x", "v"], ["v", "-0.5*v - x + sign(x) + F*cos(2*t)"]


def rows(map, p, count):
    simulator = map.simulator(p)
    x = simulator.packed([{"state": [0.1]}] * len(p["tau"]), p)
    return simulator.run(x, p, count).rows[:, 0]


@pytest.mark.slow
def test_each_lane_follows_the_closed_form_whatever_its_neighbours_do():
    """The longest delays need more room for their crossings than a delay line has at first."""
    tau, b = np.random.default_rng(0).uniform([0.1, 0], [6, 5], (12, 2)).T
    found = rows(RELAY, {"tau": tau, "b": b}, 25)
    exact = [np.array(forced_relay(*p, 0.1, 25))[:, 0] for p in zip(tau, b, strict=True)]
    assert approx(np.array(exact), abs=1e-9) == found.T
    assert (rows(RELAY, {"tau": tau[3:4], "b": b[3:4]}, 25)[:, 0] == found[:, 3]).all()


def test_python_gives_the_bits_of_the_machine_code(monkeypatch):
    p = {"tau": np.array([0.62, 2.3]), "b": np.array([3.5, 1.2])}
    compiled = rows(RELAY, p, 4)
    monkeypatch.setattr(loop, "_machine", lambda: None)
    assert (rows(SwitchedFlow(*FORCED, period=1), p, 4) == compiled).all()


@pytest.mark.slow
def test_a_long_delay_holds_many_crossings():
    map = SwitchedFlow(["x", "y"], ["2*pi*cos(2*pi*t)", "sign(x(t - 20.25))"], period=1)
    simulator = map.simulator({})
    y = simulator.advance({"state": [0.5, 0]}, 0, 30).columns["y"]
    assert np.diff(y[21:]) == approx(1 / 3) and y[19] == approx(20)


@pytest.mark.slow
def test_the_cells_of_a_chart_agree_with_the_closed_form():
    plane = {"tau": (0.3, 1.5), "b": (0.1, 1.5)}
    chart = ct.chart(RELAY, {"tau": 1, "b": 1}, plane, cells=[7, 4], start=[0.1])
    assert {"periodic", "quasiperiodic"} <= set(chart["kind"])
    for tau, b, kind, period, exponent in zip(
        *(chart[name] for name in ("tau", "b", "kind", "period", "lyapunov")), strict=True
    ):
        count = 1500 + int(30 / -exponent if period else 0)
        x, sizes = np.array(forced_relay(tau, b, 0.1, count)).T
        returns = np.flatnonzero(np.abs(x[-2:-1000:-1] - x[-1]) < 1e-9) + 1
        if kind == "periodic":
            assert period == returns[0]
            assert exponent == approx((sizes[-1] - sizes[-1 - period]) / period, abs=1e-6)
        elif kind != "undecided":
            assert kind in ("quasiperiodic", "chaotic") and not len(returns)
            assert exponent == approx((sizes[-1] - sizes[0]) / len(x), abs=0.02)


@pytest.mark.slow
def test_chaos_has_the_exponent_of_the_closed_form():
    run = ct.simulate(RELAY, {"tau": 0.5078, "b": 1.3125}, start=[0.1])
    assert run.kind == "chaotic"
    assert run.lyapunov == approx(forced_relay(0.5078, 1.3125, 0.1, 10_000)[-1][1] / 1e4, rel=0.1)


@pytest.mark.slow
def test_a_slow_drift_on_a_torus_is_no_escape():
    plane = {"tau": (0.5615, 0.5635), "b": (0.4757142857142857, 0.4957142857142857)}
    chart = ct.chart(RELAY, {"tau": 1, "b": 1}, plane, cells=1, start=[0.1])
    assert chart["kind"][0] in ("quasiperiodic", "undecided")


@pytest.mark.slow
def test_basins_and_a_census_find_both_wells():
    map, box = SwitchedFlow(*TWO_WELLS, period="pi"), {"x": (-2, 2), "v": (-2, 2)}
    basins = ct.basins(map, {"F": 0.3}, box, cells=12)
    swing = 0.3 * -3 / (9 + 1)  # of the forced response at t = 0
    for runs in basins.attractors, ct.census(map, {"F": 0.3}, box=box, starts=30).members:
        assert sorted(run["x"][-1] for run in runs) == approx([swing - 1, swing + 1])
        assert [run.lyapunov for run in runs] == approx([-math.pi / 4] * 2)
    beside = np.hypot(basins["x"] - 1, basins["v"]) < 0.5
    assert {basins.attractors[k - 1]["x"][-1] > 0 for k in basins["attractor"][beside]} == {True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("force", "rests"), [("sign(x)", [-1, 1]), ("-0.3*sign(v)", [approx(0, abs=0.3)])]
)
def test_two_equilibria_are_two_attractors_and_a_range_of_sticking_is_one(force, rests):
    map = SwitchedFlow(["x", "v"], ["v", f"-0.5*v - x + {force}"])
    runs = ct.basins(map, {}, {"x": (-3, 3), "v": (-3, 3)}, cells=7).attractors
    assert {run.kind for run in runs} == {"rest"}
    assert sorted(round(run.final["state"][0], 9) for run in runs) == rests


@pytest.mark.slow
def test_other_processes_give_the_same_sweep():
    keys = {"steps": 3, "start": [0.1], "restart": True}
    here = ct.sweep(RELAY, {"b": 1}, {"tau": (0.25, 1.25)}, **keys)
    with ProcessPoolExecutor(1) as pool:
        there = ct.sweep(RELAY, {"b": 1}, {"tau": (0.25, 1.25)}, executor=pool, **keys)
    assert [run.period for run in there.members] == [1, 3, 5]
    for a, b in zip(here.members, there.members, strict=True):
        assert (a["x"] == b["x"]).all()


@pytest.mark.slow
def test_a_surface_that_cuts_a_range_of_sticking_leaves_it_one_attractor():
    kick = [{"when": "x > 0", "set": {"v": "v + 0.001"}}]
    clock = SwitchedFlow(["x", "v"], ["v", "-x - 0.3*sign(v)"], resets=kick)
    (run,) = ct.basins(clock, {}, {"x": (-1, 1), "v": (-1, 1)}, cells=8).attractors
    assert run.kind == "rest" and "nor told apart" in run.note

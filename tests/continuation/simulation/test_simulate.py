import copy
import math

import numpy as np
import pytest

import continuation as ct
from relaymaps import SwitchedFlow

approx = pytest.approx
HENON = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
LOGISTIC = ct.Equations(["x"], ["r*x*(1 - x)"])


def test_henon_is_chaotic():
    run = ct.simulate(HENON, {"a": 1.4, "b": 0.3}, start=[0.1, 0.1], keep=20_000)
    assert (run.kind, len(run["x"])) == ("chaotic", 20_000)
    assert run.lyapunov == approx(0.419, abs=0.005)
    assert sum(run.exponents) == approx(math.log(0.3))


@pytest.mark.parametrize(("r", "period"), [(0.5, 1), (2.998, 1), (3.2, 2), (3.5, 4), (3.83, 3)])
def test_periods(r, period):
    run = ct.simulate(LOGISTIC, {"r": r}, start=[0.3])
    assert (run.kind, run.period) == ("periodic", period)
    assert run.lyapunov == approx(np.log(np.abs(r * (1 - 2 * run["x"][-period:]))).mean(), abs=1e-4)


def test_a_periodic_orbit_starts_a_branch():
    branch = ct.follow(ct.simulate(LOGISTIC, {"r": 3.83}, start=[0.3]), vary={"r": (3.8, 3.85)})
    assert branch["LP1"].parameters["r"] == approx(1 + math.sqrt(8), rel=1e-12)


def test_an_invariant_circle_and_its_rotation_number():
    gain = "(1.2 - x^2 - y^2)"
    map = ct.Equations(
        ["x", "y"], [f"{gain}*(x*cos(t) - y*sin(t))", f"{gain}*(x*sin(t) + y*cos(t))"]
    )
    run = ct.simulate(map, {"t": 1}, start=[0.1, 0])
    assert (run.kind, run.rotation) == ("quasiperiodic", approx(1 / (2 * math.pi), abs=1e-9))
    assert run.exponents == approx([0, math.log(0.6)], abs=1e-9)


@pytest.mark.parametrize(
    ("equation", "kind"), [("2*x", "diverged"), ("1.01*x", "diverged"), ("x + 1", "diverged")]
)
def test_runs_that_do_not_settle(equation, kind):
    assert ct.simulate(ct.Equations(["x"], [equation]), start=[0.1]).kind == kind


def test_a_sweep_shows_hysteresis():
    map = ct.Equations(["x"], ["x + (p + x - x^3)/4"])
    up = ct.sweep(map, vary={"p": (-1, 1)}, steps=11, start=[-1])
    down = ct.sweep(map, vary={"p": (1, -1)}, steps=11, start=[1])
    assert (up["x"][up["p"] == 0], down["x"][down["p"] == 0]) == (approx(-1), approx(1))


def test_a_census_measures_basins():
    map = ct.Equations(["x"], ["x + (x - x^3)/4"])
    census = ct.census(map, starts=120, box=[[-0.5, 1.5]], transient=200, keep=10)
    assert [run["x"][-1] for run in census.members] == approx([1, -1])
    assert [run.share for run in census.members] == approx([0.75, 0.25], abs=0.1)


@pytest.mark.parametrize(("r", "kind", "period"), [(3.4494, "periodic", 2), (3, "undecided", 0)])
def test_a_slow_transient_is_neither_a_torus_nor_a_cycle(r, kind, period):
    run = ct.simulate(ct.Equations(["x"], ["r*x*(1 - x)"]), {"r": r}, start=[0.3])
    assert (run.kind, run.period) == (kind, period)


def test_a_sweep_starts_afresh_when_its_state_is_lost():
    map = ct.Equations(["x"], ["r*x*(1 - x)"])
    for span, steps in (((0.5, 2), 7), ((0, 1.6), 9)):
        last = ct.sweep(map, {}, {"r": span}, steps=steps, start=[0.3]).members[-1]
        assert last["x"] == approx(1 - 1 / span[1])


@pytest.mark.parametrize(
    ("first", "last"),
    [("1 - a*x^2 + y", "diverged"), ("mod(x + a*sin(x) + y/9, 2*pi)", "periodic")],
)
def test_the_members_of_a_restarted_sweep_are_the_single_runs(here, first, last):
    """Also after storing or pickling them, which keeps them as arrays."""
    (here / "run.toml").write_text(
        f'[map]\nstate = ["x", "y"]\nequations = ["{first}", "0.3*cos(x)"]\n'
        "[[simulation]]\nname = 's'\nstart = [0.1, 0.1]\nsweep = { a = [0.1, 1.9] }\n"
        "steps = 6\nrestart = true\ntransient = 500\nkeep = 30\n"
    )
    sweep = ct.run("run.toml")["s"]
    map = sweep.members[0].handle.get()
    for members in (s.members for s in (sweep, ct.load("out/run")["s"], copy.deepcopy(sweep))):
        assert members[-1] is members[5] and members[1:3] == (members[1], members[2])
        for run in members[:3]:
            single = ct.simulate(map, run.parameters, start=[0.1, 0.1], transient=500, keep=30)
            assert (run.period, run.final) == (single.period, single.final)
            assert run.exponents == approx(single.exponents)
            assert run.point.observables == approx(single.point.observables)
            assert run.point.state == approx(single.point.state)
            assert all((run[name] == single[name]).all() for name in ("x", "y", "t"))
        assert members[5].kind == last


@pytest.mark.slow
@pytest.mark.parametrize("force", [0.1, 0.3])
def test_the_rows_of_a_flow_are_its_iterates_whichever_loop_made_them(force):
    flow = ct.Flow(["x", "v"], ["v", "-v/4 + x - x^3 + F*cos(t)"], period="2*pi")
    run = ct.simulate(flow, {"F": force}, start=[0.5, 0.3], transient=3, keep=1500)
    rows = np.array([run["x"], run["v"]]).T
    assert (run["t"][[0, -1]].tolist(), run.final["state"]) == ([4, 1503], rows[-1].tolist())
    images = np.array([flow(x, {"F": force}) for x in rows[:-1]])
    assert images == approx(rows[1:], abs=1e-10)


@pytest.mark.slow
def test_a_sweep_starts_afresh_after_a_run_that_cannot_be_followed():
    """Near w = 2.86 the impacts accumulate. From the start, w = 3.05 has period 2."""
    resets = [{"when": "x > 0", "set": {"v": "-0.8*v"}}]
    impacts = SwitchedFlow(["x", "v"], ["v", "-x + cos(w*t)"], period="2*pi/w", resets=resets)
    runs = ct.sweep(impacts, vary={"w": (2, 3.2)}, start=[-0.5, 0]).members
    halted = [run.note for run in runs if run.reason == "halted"]
    assert len(set(halted)) == len(halted)
    assert runs[43].period == 2

"""Lengths follow the system: forcings, slow variables and long transients."""

import math
from pathlib import Path

import numpy as np
import pytest

import continuation as ct
from continuation.simulation.motion.forcing import forcing_periods

approx = pytest.approx
FAULTS = Path(__file__).parent / "faults"


def fault(name):
    return ct.run(FAULTS / f"{name}.toml", False)


def forced(term, state="x/2"):
    return ct.Equations(["x"], [f"{state} + {term}"], time="n")


@pytest.mark.parametrize(
    ("term", "period"),
    [
        ("cos(2*pi*n/T)", 12),
        ("sin(2*pi*n/T + x) + (-1)^n*x + mod(n, 5)", 60),
        ("if(mod(n + 3, T) == 0, 1, 0)", 12),
        ("mod(floor(n/7), 2)", 14),
        ("n - T*floor(n/T)", 12),
        ("cos(2*pi*0.3*n)", 10),
        ("mod(n, T + 0.5)", 25),
        ("cos(n)", 0),
        ("cos(2*pi*n^2/T)", 0),
        ("cos(2*pi*n*x)", 0),
        ("if(n == 100000, 1, 0)", 0),
        ("exp(-n/T)", 0),
        ("n/T", 0),
    ],
)
def test_the_period_of_a_forcing_is_read_from_the_equations(term, period):
    program = forced(term).as_program(np.zeros(1), {"T": 12})
    assert forcing_periods(program, {"T": 12.0}, 1).tolist() == [period]


def test_a_rare_pulse_gives_its_period():
    result = fault("rare_pulse")
    assert set(result["chart"]["period"]) == {730}
    for run, T in zip(result.family("run"), (1000, 3650), strict=True):
        assert (run.kind, run.period, run.forcing) == ("periodic", T, T)
        assert (len(run["x"]) % T, run["x"].min()) == (0, approx(0.5))


def test_each_step_of_a_sweep_has_its_own_forcing():
    for restart in (True, False):
        options = {"steps": 4, "start": [0], "restart": restart}
        sweep = ct.sweep(forced("cos(2*pi*n/T)"), vary={"T": (4, 10)}, **options)
        assert sweep["period"].tolist() == [4, 6, 8, 10]


def test_a_map_that_goes_on_changing_is_not_periodic_where_it_stands_still():
    run = ct.simulate(forced("if(n > 1e8, 1, 0)"), start=[1])
    assert (run.kind, run.reason) == ("undecided", "forced")
    extinct = ct.simulate(forced("x*cos(n)/4"), start=[1])
    assert (extinct.period, extinct.lyapunov) == (1, approx(math.log((2 + 3**0.5) / 8), abs=1e-8))
    assert ct.simulate(forced("cos(n)"), start=[1]).rotation == approx(1 / (2 * math.pi))


@pytest.mark.slow
def test_a_daily_epidemic_has_an_annual_cycle():
    result = fault("seasonal_false_torus")
    run, chart, annual = result["one"], result["chart"], result["annual"]
    assert (run.kind, run.period) == ("periodic", 365)
    assert run.point.state[0] == approx(np.interp(0.04, annual["e"], annual["S"]), rel=1e-4)
    assert set(chart["kind"]) <= {"periodic", "chaotic"}
    assert not (chart["period"] % 365).any()


@pytest.mark.slow
def test_the_chaos_of_a_slow_neuron():
    chart = fault("slow_neuron")["chart"]
    al, sg = chart["al"], chart["sg"]
    x, y, u, v, total = (np.full(900, value) for value in (-1.0, -2.9, 1.0, 0.0, 0.0))
    for step in range(80_000):
        u, v = -2 * al * x / (1 + x * x) ** 2 * u + v, v - 0.001 * u
        x, y = al / (1 + x * x) + y, y - 0.001 * (x - sg)
        if step % 10 == 9:
            length = np.hypot(u, v)
            u, v, total = u / length, v / length, total + (step >= 30_000) * np.log(length)
    stretching = total / 50_000 > 0.002
    assert np.count_nonzero(stretching) == approx(324, abs=5)
    assert np.mean(chart["kind"][stretching] == "chaotic") > 0.98
    assert np.mean(chart["kind"] == "undecided") < 0.04


def test_a_slow_rotation_does_not_diverge():
    kinds = [run.kind for run in fault("slow_rotation").items.values()]
    assert kinds[0] == "quasiperiodic"
    assert set(kinds) <= {"quasiperiodic", "undecided"}


def test_a_sum_that_converges_slowly_does_not_diverge():
    leaking = ct.Equations(["x", "y"], ["(1 - 1e-7)*x", "y + x"])
    assert ct.simulate(leaking, start=[1, 0]).kind == "undecided"


def test_transient_chaos_shows():
    assert set(fault("transient_chaos")["c"]["kind"]) == {"diverged"}
    run = fault("window_after_a_transient")["c"].members[1]
    assert (run.parameters["a"], run.period) == (approx(1.2005), 26)
    assert run["x"][26:] == approx(run["x"][:-26])


def test_a_row_says_on_how_many_iterates_it_rests():
    logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    fast, slow, chaos = (ct.simulate(logistic, {"r": r}, start=[0.3]) for r in (2, 2.999, 3.9))
    assert 5000 < fast.iterates < 5100 < slow.iterates
    assert chaos.iterates > 50_000


def test_a_black_box_takes_few_calls_for_each_iterate():
    calls = []

    def henon(x, p):
        calls.append(1)
        return [1 - 1.4 * float(x[0]) ** 2 + float(x[1]), 0.3 * float(x[0])]

    run = ct.simulate(henon, start=[0.1, 0.1], transient=0, keep=200)
    assert (run.kind, run.lyapunov) == ("chaotic", approx(0.419, abs=4 * run.lyapunov_error))
    assert run.iterates < len(calls) < 2 * run.iterates


def test_slow_growth_towards_the_edge_of_a_root_is_not_divergence():
    map = ct.Equations(["x"], ["x + 1e-8*sqrt(1 - x)"])
    assert ct.simulate(map, start=[0.2]).kind == "undecided"


def test_default_rows_that_follow_a_forcing_keep_within_the_limit():
    with pytest.raises(ct.InputError, match="times `keep`"):
        ct.sweep(forced("a*mod(n, 3650)"), vary={"a": (0, 1)}, steps=1000, start=[0])


def test_a_torus_that_slips_slowly_does_not_diverge():
    """Next to a resonance its extremes rise for long, and its basin is small."""
    delayed = ct.Equations(["x", "y"], ["r*x*(1 - y) + 0*b", "x"])
    plane = {"r": (2.15, 2.27), "b": (0, 1)}
    assert (
        "diverged" not in ct.chart(delayed, vary=plane, cells=[2000, 1], start=[0.3, 0.3])["kind"]
    )


@pytest.mark.slow
def test_a_dear_cell_waits_for_a_cycle_that_is_longer_than_a_block():
    def locked(x, p):
        return [(float(x[0]) + 101 / 263 + p["a"] * math.sin(2 * math.pi * 263 * x[0])) % 1]

    cell = {"a": (3e-6, 4e-6), "b": (0, 1)}
    chart = ct.chart(locked, vary=cell, cells=1, start=[0.1])
    assert chart["period"].tolist() == [263]
    assert chart["lyapunov"] == approx(math.log(1 - 2 * math.pi * 263 * 3.5e-6), rel=1e-3)

"""Censuses and basins: which sets are one attractor, and which are two."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

import continuation as ct
from relaymaps import SwitchedFlow

approx = pytest.approx
FAULTS = Path(__file__).parent / "faults"
HENON = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
CUBIC = ct.Equations(["x"], ["a*x - x^3"])


def test_a_census_does_not_depend_on_units():
    result = ct.run(FAULTS / "census_depends_on_units.toml", False)
    for census in result.items.values():
        assert sorted(run["q"][-1] for run in census.members) == approx([0, 1], abs=1e-9)


def test_cycles_with_one_bounding_box_are_told_apart():
    result = ct.run(FAULTS / "census_merges_cycles.toml", False)
    cycles = [run for run in result["all"].members if run.attracts]
    assert [run.period for run in cycles] == [8, 8]
    assert [run.share for run in cycles] == approx([0.5, 0.5], abs=0.25)


@pytest.mark.parametrize(("a", "count"), [(2.5, 2), (2.59, 2), (2.5985, 1), (2.8, 1)])
def test_mirror_images_merge_at_their_crisis(a, count):
    """It is at a = 3 sqrt(3)/2 = 2.5981. Just past it, a run seldom changes sides."""
    census = ct.census(CUBIC, {"a": a}, starts=40, box=[[-1.5, 1.5]])
    assert [run.kind for run in census.members] == ["chaotic"] * count


@pytest.mark.parametrize("excess", [1e-14, 1e-12, 1e-10, 1e-8])
def test_halves_between_which_runs_seldom_pass_are_not_two_attractors(excess):
    """A run changes sides about once in 1/sqrt(excess) iterates."""
    census = ct.census(CUBIC, {"a": 1.5 * 3**0.5 + excess}, starts=40, box=[[-1.5, 1.5]])
    found = [(run.kind, run.reason) for run in census.members]
    assert found == [("chaotic", "")] or set(found) == {("undecided", "crisis")}


@pytest.mark.parametrize(("middle", "gap", "box"), [(0, 1, 1e12), (1e10, 0.3, 1)])
def test_fixed_points_that_are_close_beside_the_box_or_their_size_are_two(middle, gap, box):
    map = ct.Equations(["V"], [f"{middle} + {gap}*tanh(3*(V - {middle})/{gap})"])
    runs = ct.census(map, starts=20, box=[[middle - box, middle + box]]).members
    assert sorted(run["V"][-1] - middle for run in runs) == approx([-gap, gap], rel=0.01)


def test_chaotic_sets_in_and_out_of_phase_share_a_bounding_box():
    map = ct.Equations(["x", "y"], ["3.62*x*(1 - x)", "3.62*y*(1 - y/1e6)"])
    census = ct.census(map, starts=60, box=[[0.1, 0.9], [1e5, 9e5]])
    correlations = [np.corrcoef(run["x"], run["y"])[0, 1] for run in census.members]
    assert sorted(np.sign(correlations)) == [-1, 1]


def test_nested_circles_are_two_attractors():
    gain = "(1 - (s - 1)*(s - 1.1)*(s - 1.2))"
    turned = [f"{gain}*(x*cos(1) - y*sin(1))", f"{gain}*(x*sin(1) + y*cos(1))"]
    map = ct.Equations(["x", "y"], turned, {"s": "sqrt(x^2 + y^2)"})
    census = ct.census(map, starts=30, box=[[0.5, 1], [0.5, 1]])
    assert sorted(np.hypot(run["x"], run["y"]).mean() for run in census.members) == approx([1, 1.2])


def test_the_basin_of_henons_attractor():
    box = {"x": (-2, 2), "y": (-2, 2)}
    basins = ct.basins(HENON, {"a": 1.4, "b": 0.3}, box, cells=[200, 200])
    assert [(run.kind, run.share) for run in basins.attractors] == [
        ("diverged", approx(0.56725)),
        ("chaotic", approx(0.43275)),
    ]
    assert np.count_nonzero(basins["kind"] == "chaotic") == 17_310
    assert (basins["x"][0], basins["y"][1]) == approx((-1.99, -1.97))


def test_basins_of_a_function_in_a_slice_on_an_executor():
    def flow(x, p):
        return [v + (v - v**3) / 4 if abs(v) < 9 else v for v in x]

    with ThreadPoolExecutor(1) as executor:
        options = {"state": ["u", "v", "w"], "start": [0, 0, -0.5], "transient": 100}
        box = {"v": (-1, 2), "u": (-1, 1)}
        basins = ct.basins(flow, box=box, cells=[3, 4], executor=executor, **options)
    for u, v, number in zip(basins["u"], basins["v"], basins["attractor"], strict=True):
        assert basins.attractors[number - 1].final["state"] == approx(np.sign([u, v, -1]))


BASINS = """\
[map]
state = ["x"]
equations = ["x + (x - x^3)/4"]
[[basins]]
name = "b"
box = { x = [-1, 2] }
cells = 30
"""


def test_basins_from_a_run_file(run_text):
    status, out, _ = run_text(BASINS)
    rows = read_csv("out/tables/b.csv")
    assert (status, list(rows[0])) == (0, ["x", "kind", "period", "attractor"])
    assert [row["attractor"] for row in rows] == ["2"] * 10 + ["1"] * 20
    assert "66.7%   periodic, period 1" in out
    assert ct.load("out")["b"].attractors[1]["x"][-1] == approx(-1)
    assert Path("out/diagram.png").exists()
    places = {row["attractor"]: float(row["x"]) for row in read_csv("out/simulations/b.csv")}
    assert places == approx({"1": 1, "2": -1})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("{ x =", "{ y =", "no state variable"),
        ("[-1, 2]", "[1, 1]", "empty"),
        ("30", "[30, 30]", "a number for each"),
        ("30", "5000000", "4,000,000"),
        ("box = { x = [-1, 2] }", "", "`box` must give"),
        ('["x"]\nequations = [', '["y", "x"]\nequations = ["y", ', "y is not in `box`"),
    ],
)
def test_bad_basins(run_text, old, new, words):
    status, _, err = run_text(BASINS.replace(old, new))
    assert (status, words in err) == (2, True)


def test_a_chaotic_saddle_is_not_listed_as_an_attractor():
    """Just past the crisis at r = 4, a run stays some thousands of iterates before it escapes."""
    map = ct.Equations(["x"], ["r*x*(1 - x)"])
    census = ct.census(map, {"r": 4 + 1e-6}, starts=40, box=[[0, 1]], transient=100, keep=1000)
    assert [(run.kind, run.share) for run in census.members] == [("diverged", 1)]


def test_a_census_of_a_map_that_preserves_area_keeps_every_orbit():
    equations = ["q + p + sin(q)/2", "p + sin(q)/2"]
    map = ct.Equations(["q", "p"], equations, angles={"q": "2*pi", "p": "2*pi"})
    runs = ct.census(map, starts=10, box=[[3, 3.2], [0.1, 0.5]]).members
    assert [(run.kind, run.reason) for run in runs] == [("quasiperiodic", "conservative")] * 10
    assert len({np.ptp(run["q"]).round(3) for run in runs}) == 10
    basins = ct.basins(map, box=[[3, 3.2], [0.1, 0.5]], cells=3)
    assert [(run.kind, run.attracts) for run in basins.attractors] == [("quasiperiodic", False)]


def test_such_a_census_keeps_its_undecided_orbits_too():
    equations = ["q + p + 0.97*sin(q)", "p + 0.97*sin(q)"]
    map = ct.Equations(["q", "p"], equations, angles={"q": "2*pi", "p": "2*pi"})
    assert len(ct.census(map, starts=60, box=[[0, 6.28], [0, 6.28]], keep=100).members) == 60


def test_intermittent_chaos_is_one_attractor():
    map = ct.Equations(["x"], ["3.82842*x*(1 - x)"])
    assert [run.kind for run in ct.census(map, starts=200, box=[[0, 1]]).members] == ["chaotic"]


def test_fixed_points_far_from_the_origin():
    map = ct.Equations(["V"], ["1e4 + 1e-3*tanh(3e3*(V - 1e4))"])
    assert len(ct.census(map, starts=10, box=[[1e4 - 1e-3, 1e4 + 1e-3]]).members) == 2


@pytest.mark.parametrize("cells", [20, 50])
def test_six_chaotic_attractors_that_nearly_touch(cells):
    basins = ct.run(FAULTS / "merged_chaos.toml", False, set={"b.cells": cells})["b"]
    shares = [run.share for run in basins.attractors if run.attracts]
    assert shares == approx([0.35, 0.35, 0.08, 0.08, 0.08, 0.08], abs=1.5 / cells)


def test_coexistence_is_not_taken_for_the_extinction_that_it_comes_near():
    both, alone = ct.run(FAULTS / "merged_competition.toml", False)["c"].members[:2]
    assert (both["y1"] + both["y2"]).min() > 0.78 and alone["y1"].max() < 1e-9
    assert (both.lyapunov, both.share) == (approx(0.017, abs=0.004), approx(0.85, abs=0.1))


def test_two_continua_of_neutral_fixed_points_are_two_outcomes():
    endemic, free = ct.run(FAULTS / "merged_by_conservation.toml", False)["basins"].attractors
    assert (endemic.share, free.share) == approx((0.57, 0.43))
    assert endemic["I"][-1] > 0.37 and free["I"][-1] < 1e-9


def test_continua_in_which_no_variable_vanishes():
    """The sum is conserved, and the difference goes to -1 or 1."""
    map = ct.Equations(["x", "y"], ["x + g", "y - g"], {"g": "((x - y) - (x - y)^3)/16"})
    basins = ct.basins(map, box={"x": (5, 7), "y": (5.01, 7)}, cells=12)
    assert sorted(run["x"][-1] - run["y"][-1] for run in basins.attractors) == approx([-1, 1])


def test_the_cycles_of_a_forced_map_are_told_apart_by_their_phase():
    map = ct.Equations(["x"], ["(3.3 + 0.01*cos(pi*n))*x*(1 - x)"], time="n")
    census = ct.census(map, starts=40, box=[[0.1, 0.9]])
    assert [run.period for run in census.members] == [2, 2]


def test_pieces_do_not_change_the_attractors(monkeypatch):
    box = {"x": (-2, 2), "y": (-2, 2)}
    whole = ct.basins(HENON, {"a": 1.08, "b": 0.3}, box, cells=20)
    monkeypatch.setattr("continuation.simulation.trial._NUMBERS_PER_PIECE", 400)
    parted = ct.basins(HENON, {"a": 1.08, "b": 0.3}, box, cells=20)
    assert [run.kind for run in whole.attractors] == ["chaotic", "diverged", "chaotic"]
    assert parted["attractor"].tolist() == whole["attractor"].tolist()


def test_a_black_box_is_stepped_through_its_hook_for_many_states():
    calls = []

    class Cubic(ct.Map):
        state = ("x",)

        def __call__(self, x, p):
            calls.append(x)
            return [2.2 * float(x[0]) - float(x[0]) ** 3]

        def many(self, states, p):
            slopes = (2.2 - 3 * states.T**2)[:, :, None]
            return 2.2 * states - states**3, slopes, np.ones(states.shape[1], dtype=bool)

    options = {"box": {"x": (-2, 2)}, "cells": 5000}
    found = ct.basins(Cubic(), **options)
    typed = ct.basins(ct.Equations(["x"], ["2.2*x - x^3"]), **options)
    assert found["attractor"].tolist() == typed["attractor"].tolist()
    assert [run.period for run in found.attractors] == [2, 2, 0]
    assert found.attractors[0].lyapunov == approx(typed.attractors[0].lyapunov)
    assert len(calls) < 100


def test_attractors_beyond_the_limit_are_counted_together(monkeypatch):
    """Each whole number is a stable fixed point."""
    monkeypatch.setattr("continuation.support.limits.ATTRACTORS", 3)
    map = ct.Equations(["x"], ["x - sin(2*pi*x)/10"])
    runs = ct.basins(map, box={"x": (-0.5, 9.5)}, cells=20).attractors
    assert [(run.reason, run.share) for run in runs] == [("too_many", 0.7), *[("", 0.1)] * 3]


@pytest.mark.slow
def test_chaos_that_wanders_off_is_no_attractor():
    """y makes a random walk, so it comes back to no set for good."""
    map = ct.Equations(["x", "y"], ["4*x*(1 - x)", "y + (x - 0.5)"])
    runs = ct.census(map, starts=3, box=[[0.1, 0.4], [0, 1]]).members
    assert {run.kind for run in runs} == {"undecided"}


def test_an_unstable_stretch_parts_a_line_of_fixed_points():
    """The line x = 0 is stable where |k (q^2 - 1)| < 1, and the map is odd."""
    map = ct.Equations(["x", "q"], ["k*(q^2 - 1)*x", "q + x"])
    basins = ct.basins(map, {"k": 1.78}, {"x": (-2, 2), "q": (-2, 2)}, cells=80)
    first, second = (run for run in basins.attractors if run.reason == "neutral")
    assert first.share == second.share and first["q"][-1] * second["q"][-1] < 0
    assert sum(run.reason == "unstable" for run in basins.attractors) == 3


def test_an_attractor_is_shown_in_the_turn_that_the_box_covers():
    map = ct.Equations(["a"], ["a - sin(a + 0.5)/2"], angles={"a": "2*pi"})
    for box, place in ((-3, 3), -0.5), ((1, 6), 2 * np.pi - 0.5):
        (run,) = ct.basins(map, box={"a": box}, cells=8).attractors
        assert run["a"] == approx(place)


@pytest.mark.slow
@pytest.mark.parametrize("is_switched", [True, False])
def test_a_crisis_is_seen_in_a_switched_system_and_in_synchrony(is_switched):
    """Both move as the cubic map does, whose halves merge at a = 3 sqrt(3)/2."""
    kick = {"when": "sin(2*pi*t) < -0.5", "set": {"x": "a*x - x^3"}}
    kicked = SwitchedFlow(["x"], ["0"], period=1, resets=[kick])
    cubics = {"f": "a*x - x^3", "g": "a*y - y^3"}
    pair = ct.Equations(["x", "y"], ["0.55*f + 0.45*g", "0.55*g + 0.45*f"], cubics)
    map, box = (kicked, [[-1.5, 1.5]]) if is_switched else (pair, [[-1.5, 1.5]] * 2)
    before, after = (
        ct.census(map, {"a": 1.5 * 3**0.5 + excess}, starts=20, box=box).members
        for excess in (-0.01, 1e-12)
    )
    assert [run.kind for run in before] == ["chaotic"] * 2
    assert {(run.kind, run.reason) for run in after} == {("undecided", "crisis")}


@pytest.mark.slow
def test_noise_takes_no_chaotic_run_through_a_wall():
    resets = [{"when": "x > 1", "set": {"v": "-0.8*v"}}]
    map = SwitchedFlow(["x", "v"], ["v", "1 - x + cos(w*t)"], period="2*pi/w", resets=resets)
    (run,) = ct.census(map, {"w": 2.79}, starts=20, box=[[0, 0.9], [-1, 1]]).members
    assert run.kind == "chaotic"

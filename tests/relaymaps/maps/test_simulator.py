import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from integration import band_pass, integrate

import continuation as ct
from relaymaps import PlantMap, SymmetricMap
from relaymaps.events.simulator import MOST_CROSSINGS

approx = pytest.approx


@pytest.mark.parametrize(
    ("Omega", "Q", "sigma"), [(14, 1.5, -1), (9, 0.4, -1), (6, 0.5, 1), (25, 4, 1)]
)
def test_events_agree_with_plain_integration(Omega, Q, sigma):
    history = {"state": [0.3, -0.4], "crossings": [-0.9, -0.85, -0.3], "relay": 1}
    expected = integrate(band_pass(Omega, Q), history, 4, sigma)
    p = {"Omega": Omega, "Q": Q}
    run = ct.simulate(SymmetricMap(0, sigma), p, history=history, transient=0, keep=len(expected))
    assert approx(expected, abs=1e-8) == np.array([run["t"], run["x_H"], run["y_H"]]).T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("Omega", "sizes"),
    [(14.79, (0.03485, 0.24752)), (14.8, (0.05553, 0.39564)), (14.82, (0.09447, 0.58715))],
)
def test_torus_sizes(Omega, sizes):
    run = ct.simulate(SymmetricMap(2), {"Omega": Omega, "Q": 1.5}, transient=100_000, keep=10_000)
    assert (np.ptp(run["x_H"]), np.ptp(run["y_H"])) == approx(sizes, rel=2e-3)
    assert (run.kind, run.lyapunov) == ("quasiperiodic", approx(0, abs=1e-4))
    assert run.rotation == approx(1.5482698769919 / math.pi, abs=0.003)


@pytest.fixture(scope="module")
def points():
    mode = ct.follow(SymmetricMap(2), {"Omega": 7, "Q": 1.5}, {"Omega": (1, 25)})
    slow = ct.follow(SymmetricMap(0), {"Omega": 2, "Q": 1.5}, {"Omega": (1, 25)})
    born = [ct.follow(point, vary=mode.vary) for point in (mode["PF1"], mode["CC2"], slow["PF1"])]
    return [point for branch in (mode, slow, *born) for point in branch.points[1:-1]]


@given(st.data())
def test_stable_orbits_attract_and_unstable_ones_do_not(points, data):
    point = data.draw(st.sampled_from(points))
    assume(abs(np.abs(point.multipliers).max() - 1) > 0.01)
    run = ct.simulate(point, perturbation=1e-7, transient=3000, keep=10)
    stayed = run.point is not None and run.point.observables["period"] == approx(
        point.observables["period"]
    )
    assert stayed == (point.unstable == 0)


def test_a_periodic_orbit_is_named_measured_and_followed():
    run = ct.simulate(SymmetricMap(3), {"Omega": 14, "Q": 1.5})
    assert (run.kind, run.symbols) == ("periodic", "[H, Z, Hbar, Zbar]_3^S")
    assert np.diff(run["t"]) == approx(0.61079869994574, rel=1e-10)
    assert run.lyapunov == approx(2 * math.log(0.9856852775), rel=1e-7)
    measured = SymmetricMap(3).simulator(run.parameters).growth(run.final, 3000)[500:].mean(axis=0)
    assert measured == approx(run.exponents, abs=1e-3)
    branch = ct.follow(run, vary={"Omega": (12, 15)})
    assert branch["NS1"].parameters["Omega"] == approx(14.783795893494, rel=1e-11)


def test_a_census_finds_the_coexisting_orbits():
    census = ct.census(SymmetricMap(2), {"Omega": 14, "Q": 1.5}, starts=20, transient=2000, keep=10)
    assert sorted(run.point.observables["nu"] for run in census.members) == [3, 4]
    assert sum(run.share for run in census.members) == approx(1)


def test_rest_and_divergence():
    overdamped = ct.simulate(
        SymmetricMap(1, 1), {"Omega": 5, "Q": 0.3}, history={"state": [0.1, -0.5]}
    )
    assert (overdamped.kind, len(overdamped["t"])) == ("rest", 0)
    assert ct.simulate(PlantMap([1], [1, 1], threshold=2)).kind == "rest"
    assert ct.simulate(PlantMap([1], [1, -1], delay=1)).kind == "diverged"


def test_simultaneous_events_on_a_corner():
    p = {"Omega": 3 * math.pi / math.sqrt(8 / 9), "Q": 1.5}
    run = ct.simulate(SymmetricMap(2), p, perturbation=0, transient=50, keep=50)
    assert np.diff(run["t"]) == approx(2 / 3, rel=1e-9)
    assert run["x_H"] == approx(0, abs=1e-9)


def test_crossings_that_pile_up_stop_the_run():
    p = {"Omega": 10.0 * MOST_CROSSINGS, "Q": 1e6}
    with pytest.raises(ct.ComputationError, match="pile up"):
        ct.simulate(SymmetricMap(0), p, history={"state": [1, 0]})


def test_memory_does_not_grow_with_the_transient():
    loop = SymmetricMap(3).simulator({"Omega": 14.82, "Q": 1.5})
    history = loop.near(None, 0.01, np.random.default_rng(0))
    tracemalloc.start()
    loop.advance(history, 10_000, 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100_000


def test_a_run_gives_the_state_of_the_map_that_goes_on_as_it_does():
    p = {"Omega": 14.82, "Q": 1.5}
    run = ct.simulate(SymmetricMap(3), p, transient=3000, keep=300)
    map, x = SymmetricMap(3).simulator(run.parameters).on_map(run.final)
    heights = []
    for _ in range(600):
        heights.append(map.observables(x := map(x, p), p)["x_H"])
    assert (map.nu, min(heights), max(heights)) == approx(
        (3, run["x_H"].min(), run["x_H"].max()), abs=2e-3
    )


def test_two_rest_points_are_two_attractors():
    runs = ct.census(PlantMap([1], [1, 1], sigma=1), starts=20, transient=50, keep=10).members
    assert sorted(run.note[-3:] for run in runs if run.kind == "rest") == [" 1.", "-1."]

from itertools import product

import numpy as np
import pytest
from helpers import ROOT, scalar
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import continuation as ct

approx = pytest.approx
SPAN = {"p": (-1, 1)}


@pytest.fixture(scope="module")
def skew_tent():
    return scalar("p + x/2 - 2*max(x, 0)", -2, -1, (-1, 1))


def test_the_two_cycle_of_the_skew_tent(skew_tent):
    (cycle,) = ct.follow(skew_tent["BC1"], vary=SPAN, iterate=2)
    points = np.sort([point.state for point in cycle.points])
    assert points == approx(np.outer(cycle["p"], [-2 / 7, 6 / 7]), abs=1e-12)
    assert (cycle["p"][0], cycle["p"][-1]) == (approx(0, abs=1e-12), 1)
    assert set(cycle["unstable"]) == {0}


@pytest.mark.slow
def test_a_function_that_hides_its_pieces():
    def skew_tent(x, p):
        return [p["p"] + (x[0] / 2 if x[0] < 0 else -1.5 * x[0])]

    _, cycle = ct.follow(skew_tent, {"p": -1}, SPAN, start=[-2], depth=1)
    points = np.sort([point.state for point in cycle.points])
    assert points == approx(np.outer(cycle["p"], [-2 / 7, 6 / 7]), abs=1e-6)
    assert (cycle["p"][0], cycle["p"][-1]) == (approx(0, abs=1e-6), 1)


def test_a_period_that_is_not_born(skew_tent):
    with pytest.raises(ct.InputError, match="No 3-cycle is born at BC1"):
        ct.follow(skew_tent["BC1"], vary=SPAN, iterate=3)


def test_depth_tries_the_small_periods():
    # The tent of slope 1.99 has every cycle of the full shift, up to period 5.
    main = scalar("p - 1.99*abs(x)", 0.3, 1, (-1, 1), name="m")
    born = list(ct.descendants(main, 2))
    assert [branch.period for branch in born] == [2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 5, 5]
    assert [branch.name for branch in born[:2]] == ["m_BC1_period2", "m_BC1_period3_1"]


def test_a_cycle_between_two_collisions_is_followed_once():
    main = scalar("0.25 - p^2 + x/2 - 2*max(x, 0)", -1.5, -1, (-1, 1))
    (cycle,) = ct.descendants(main, 3)
    assert sorted(cycle["p"][[0, -1]]) == approx([-0.5, 0.5])


def test_two_orders_that_are_the_ends_of_one_branch():
    main = scalar("x/2 + p - sqrt(max(x, 0))", -0.2, -0.1, (-0.1, 0.3))
    (cycle,) = ct.follow(main["BC1"], vary={"p": (-0.1, 0.3)}, iterate=3)
    assert cycle["p"][[0, -1]] == approx([0, 0], abs=1e-8)
    assert {int((point.phases["x"] > 1e-9).sum()) for point in cycle.points} >= {1, 2}
    assert len(ct.follow(main["BC1"], vary={"p": (-0.1, 0.3)}, iterate=4)) == 2


def closed_forms(left, right, period):
    """Each real cycle of the normal form at p = -1 or 1: its p, and its sorted values of x."""
    found = set()
    for word, p in product(product((0, 1), repeat=period), (-1, 1)):
        matrices = [np.array([[t, 1], [-d, 0]]) for t, d in ((left, right)[s] for s in word)]
        whole, shift = np.eye(2), np.zeros(2)
        for matrix in matrices:
            whole, shift = matrix @ whole, matrix @ shift + [p, 0]
        points = [np.linalg.solve(np.eye(2) - whole, shift)]
        for matrix in matrices[:-1]:
            points.append(matrix @ points[-1] + [p, 0])
        xs = np.array(points)[:, 0]
        if ((xs > 0) == word).all() and len(set(xs.round(7))) == period:
            found.add((p, *np.sort(xs).round(6).tolist()))
    return sorted(found)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_normal_form_in_the_plane(seed, period):
    tl, dl, tr, dr = np.random.default_rng(seed).uniform([0, 0.1, -2.5, 0.1], [1, 0.6, -0.5, 1.6])
    map = ct.Equations(
        ["x", "y"],
        [f"{tl}*min(x, 0) + ({tr})*max(x, 0) + y + p", f"-{dl}*min(x, 0) - {dr}*max(x, 0)"],
    )
    collision = ct.follow(map, {"p": -1}, SPAN, start=[-1, 0])["BC1"]
    try:
        cycles = ct.follow(collision, vary=SPAN, iterate=period)
    except ct.InputError:
        cycles = []
    ends = [cycle.points[-1] for cycle in cycles]
    found = sorted((end.parameters["p"], *np.sort(end.phases["x"]).round(6)) for end in ends)
    expected = closed_forms((tl, dl), (tr, dr), period)
    assert np.array(found) == approx(np.array(expected), abs=2e-6)


def tick(state, Iref, E=10, L=1e-3, C=12e-6, R=20, T=1e-4):
    """One clock period of the boost converter, by integrating its two circuits."""
    on = min(T, (Iref - state[0]) * L / E)
    for time, off in ((on, 0), (T - on, 1)):

        def circuit(t, x, off=off):
            return [(E - off * x[1]) / L, (off * x[0] - x[1] / R) / C]

        state = solve_ivp(circuit, (0, time), state, rtol=1e-11, atol=1e-12).y[:, -1]
    return state


@pytest.mark.slow
def test_the_boost_converter():
    result = ct.run(ROOT / "runs" / "boost_converter.toml", out=False, set={"plane.depth": 0})
    collision = result["orbit_PD1.BC1"]
    assert collision.phases["i"].min() == approx(collision.parameters["Iref"] - 1)  # E*T/L = 1
    row = result["orbit_PD1_BC1_period4"].points[-1]
    states = row.state.reshape(4, 2)
    images = [tick(state, row.parameters["Iref"]) for state in states]
    assert np.array(images) == approx(np.roll(states, -1, axis=0), rel=1e-8)


@pytest.mark.parametrize(
    ("equation", "label", "iterate", "message"),
    [
        ("(p - 1)*x + x^3", "PD1", 2, "drop `iterate`"),
        ("p + x/2 - 2*max(x, 0)", "BC1", 17, "limited to 16"),
        ("p + x/2 - heaviside(x)", "BC1", 2, "jumps"),
    ],
)
def test_what_iterate_cannot_do(equation, label, iterate, message):
    main = scalar(equation, -0.1, -0.5, (-1, 1))
    with pytest.raises(ct.InputError, match=message):
        ct.follow(main[label], vary=SPAN, iterate=iterate)


@pytest.mark.slow
def test_cycles_of_nordmark_s_map_pass_a_collision_at_which_a_multiplier_is_infinite():
    map = ct.Equations(["x", "y"], ["0.65*x + y + rho - sqrt(max(x, 0))", "-0.05*x"])
    branches = ct.follow(map, {"rho": -0.05}, {"rho": (-0.05, 0.6)}, start=[-0.1, 0], depth=1)
    assert 5 in {branch.period for branch in branches}
    assert not any(branch.failed for branch in branches)

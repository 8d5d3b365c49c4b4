"""Shading claims that an orbit is stable there, so it is held against plain iteration."""

from functools import partial

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import continuation as ct
from continuation.plotting import style


def shading(curves, period, several=False, **limits):
    """A test of places, which are rows."""
    ax = Figure().add_subplot(**limits)
    ct.plot(curves, ax=ax)
    colour = to_hex(np.array(to_rgb(style.PERIODS[period - 1])) ** (1 + several))
    fills = [c for c in ax.collections if to_hex(c.get_facecolor()[0]) == colour]
    rings = [ring for fill in fills for ring in fill.get_paths()[0].to_polygons()]
    path = type(fills[0].get_paths()[0])
    return lambda places: sum(path(ring).contains_points(places) for ring in rings) % 2 == 1


def settles_on(period, step, starts, places):
    """Whether any of the starts reaches a cycle of this least period, at each place."""
    state = np.array(starts, dtype=float).T[:, :, None] + np.zeros(len(places))
    with np.errstate(all="ignore"):
        for _ in range(3000):
            state = np.array(step(*state, *places.T))
        later, returns = state, []
        for _ in range(period):
            later = np.array(step(*later, *places.T))
            returns.append(np.abs(later - state).max(axis=0) < 1e-5)
    return (returns[-1] & ~np.any(returns[:-1], axis=0)).any(axis=0)


def assert_true(shaded, truth, low, high, margin=0.01):
    """At random places, but for those whose neighbours at this margin differ from them."""
    places = np.random.default_rng(0).uniform(low, high, (300, 2))
    shifts = margin * np.subtract(high, low) * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    found = truth((places + shifts[:, None]).reshape(-1, 2)).reshape(len(shifts), -1)
    is_clear = (found == found[0]).all(axis=0)
    assert 10 < found[0][is_clear].sum() < is_clear.sum() - 10
    assert shaded(places[is_clear]).tolist() == found[0][is_clear].tolist()


@pytest.mark.slow
def test_another_orbit_s_curve_does_not_end_a_region():
    """A predator and its prey. The 4-cycle's tongue is crossed by curves of the other orbits."""

    def step(x, y, delta, b):
        return x + delta * (3 * x * (1 - x) - b * x * y), y + delta * (-2 + b * x) * y

    map = ct.Equations(["x", "y"], ["x + d*(3*x*(1 - x) - b*x*y)", "y + d*(-2 + b*x)*y"])
    vary, box = {"d": (0.9, 1.15), "b": (2.9, 3.4)}, {"x": (0.2, 1.2), "y": (0.05, 0.8)}
    curves = ct.follow(map, {"d": 0.99, "b": 3.1}, vary, box=box, depth=1)
    starts = [(0.6, 0.3), (0.7, 0.3), (0.65, 0.4), (0.8, 0.25)]
    for limits in ({}, {"xlim": (0.985, 1.035), "ylim": (3.09, 3.11)}):
        assert shading(curves, 4, **limits)([(0.99, 3.1), (1.01, 3.1), (1.03, 3.1)]).all()
    for period in (1, 4):
        assert_true(
            shading(curves, period),
            lambda places, period=period: settles_on(period, step, starts, places),
            *zip(*vary.values(), strict=True),
            margin=0.02,
        )


@pytest.mark.slow
def test_a_forced_map_is_shaded_by_all_its_steps():
    def year(x, r, e):
        for n in range(3):
            x = x * np.exp(r * (1 + e * np.cos(2 * np.pi * n / 3) - x))
        return (x,)

    map = ct.Equations(["x"], ["x*exp(r*(1 + e*cos(2*pi*n/3) - x))"], time="n", period=3)
    curves = ct.follow(map, {"r": 1.3, "e": 0.4}, {"r": (1.2, 1.95), "e": (0.3, 0.6)}, start=[1])
    truth = partial(settles_on, 1, year, [[0.5], [1]])
    assert_true(shading(curves, 3), truth, (1.2, 0.3), (1.95, 0.6))


@pytest.mark.slow
def test_a_narrow_region_is_shaded():
    """At a = 0.7 the cycle LLLLR exists for 0.094789 < m < 0.143167, under 1% of the range."""
    map = ct.Equations(["x"], ["if(x < 0, a*x + m, 0.6*x - 1)"])
    start = ct.simulate(map, {"m": 0.12, "a": 0.7}, start=[0.1]).point.state[:1]
    vary = {"m": (0.02, 6), "a": (0.05, 0.98)}
    curves = ct.follow(map, {"m": 0.12, "a": 0.7}, vary, start=start, iterate=5)
    found = shading(curves, 5)([(m, 0.7) for m in (0.07, 0.105, 0.12, 0.135, 0.17)])
    assert found.tolist() == [False, True, True, True, False]


@pytest.mark.slow
def test_a_black_box_is_shaded_as_far_as_a_region_without_a_curve_goes():
    """Stable where |1 - a| < 1 and b < 1. At b = 1 the orbit runs off to infinity."""

    def black_box(x, p):
        return [float((1 - p["a"]) * x[0] + x[0] ** 3), float(p["b"] * x[1] + 1)]

    curves = ct.follow(black_box, {"a": 1, "b": 0.5}, {"a": (0.5, 3), "b": (0, 2)}, start=[0, 2])
    truth = lambda places: (places[:, 0] < 2) & (places[:, 1] < 1)  # noqa: E731
    assert_true(shading(curves, 1), truth, (0.5, 0), (3, 2), margin=0.04)


@pytest.mark.slow
def test_states_that_span_decades_are_shaded_up_to_their_curve():
    """Hassell and Varley's hosts number from 10 to 1e7. They are stable above a closed form."""
    map = ct.Equations(["H", "P"], ["r*H*exp(-0.1*P^(1 - m))", "H*(1 - exp(-0.1*P^(1 - m)))"])
    curves = ct.follow(map, {}, {"r": (1.1, 10), "m": (0.05, 0.8)}, start=[100, 50])

    def truth(places):
        r, m = places.T
        return m > 1 - (r - 1) / (r * np.log(r))

    assert_true(shading(curves, 1), truth, (1.2, 0.05), (10, 0.8))


@pytest.mark.slow
def test_a_state_that_falls_through_decades_leaves_no_hole():
    """Day's capital is about (0.3 B)^(1/(1 - beta)), and its multiplier about beta."""
    map = ct.Equations(["k"], ["0.3*B*k^beta*sqrt(1 - k)"])
    curves = ct.follow(map, {}, {"B": (1, 10), "beta": (0.2, 1)}, box=[(0, 1)])
    places = np.random.default_rng(0).uniform((1.1, 0.8), (5, 0.99), (500, 2))
    assert shading(curves, 1)(places).all()


@pytest.mark.slow
def test_a_sliver_of_stability_does_not_fill_its_face():
    """Liu and Xiao's 4-cycles are stable in their tongue, and in windows narrower than a cell."""
    map = ct.Equations(["x", "y"], ["x + d*(2*x*(1 - x) - b*x*y)", "y + d*(b*x - 0.5)*y"])
    vary = {"d": (0.1, 2.5), "b": (0.3, 2)}
    curves = ct.follow(map, {"d": 1, "b": 0.6}, vary, box=[(0, 2), (0, 8)], depth=1)
    found = shading(curves, 4)([(2, 1.02), (1, 1.6), (1.2, 1.5), (1.8, 1.8), (2.3, 1.6)])
    assert found.tolist() == [True, False, False, False, False]


@pytest.mark.slow
def test_two_stable_orbits_make_a_darker_region():
    """Within the cusp 27 a^2 < 4 b^3 there are two, and outside it one."""
    map = ct.Equations(["x"], ["x + 0.1*(a + b*x - x^3)"])
    curves = ct.follow(map, {}, {"a": (-1, 1), "b": (-1, 2)}, box=[(-2, 2)])
    truth = lambda places: 27 * places[:, 0] ** 2 < 4 * places[:, 1] ** 3  # noqa: E731
    assert_true(shading(curves, 1, several=True), truth, (-1, -1), (1, 2))


@pytest.mark.slow
def test_a_mirror_pair_is_several_orbits_and_one_cycle_met_twice_is_not():
    map = ct.Equations(["x", "y"], ["y", "-b*x + d*y - y^3"])
    curves = ct.follow(map, {}, {"d": (0, 2.5), "b": (-0.3, 0.8)}, box=[(-3, 3)] * 2)
    assert shading(curves, 1, several=True)([(0.8, 0.3), (1.8, 0.3)]).tolist() == [False, True]
    tent = ct.Equations(["x"], ["x + w + k*(abs(mod(x, 1) - 0.5) - 0.25)"], angles={"x": 1})
    vary = {"w": (0.3, 0.37), "k": (0.1, 0.5)}
    first, *_ = ct.follow(tent, {}, vary, box=[(0, 1)], iterate=3)
    assert first.soundings[:, 1].max() == 1

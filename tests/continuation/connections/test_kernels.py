"""The refinement of polygons and the linear equations of an orbit, each against a second method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saddles import HENON, henon

import continuation as ct
from continuation.connections.bvp import OrbitSystem
from continuation.connections.growing.polygons import Metric
from continuation.connections.steps import Steps

P = {"a": 1.4, "b": 0.3}
STEPS = Steps(ct.Equations(["x", "y"], HENON), np.zeros((1, 2)), P, np.ones(2))
METRIC = Metric(STEPS, np.zeros(2), np.ones(2))


def polygon(curve):
    """Of a curve with a parameter from 0 to 1."""

    def inserted(left, right, shares):
        seeds = left + shares * (right - left)
        return seeds, np.column_stack(curve(seeds[:, 0]))

    first = np.linspace(0, 1, 9)[:, None]
    return METRIC.refined(*inserted(first, first, 0), inserted, np.array([1e-12]))[1]


@given(st.floats(0.01, 1))
def test_a_circle_gets_about_the_fewest_edges_that_the_tolerance_allows(radius):
    states = polygon(lambda t: (radius * np.cos(6 * t**2), radius * np.sin(6 * t**2)))
    states = states[METRIC.essential(states)]
    sags = radius - np.hypot(*(states[1:] + states[:-1]).T / 2)
    assert sags.max() < 1e-6
    assert len(sags) < 3 * 6 / np.sqrt(8 * 2.5e-7 / radius)


@given(st.floats(0.1, 0.9) | st.just(0.4375))
def test_the_tip_of_a_curve_that_folds_back_onto_itself_is_found(tip):
    """At 0.4375 two of the first vertices coincide, and the tip lies between them."""
    assert polygon(lambda t: ((t - tip) ** 2 / 100, 0 * t))[:, 0].min() < 1e-6


def test_a_jump_and_an_end_are_located():
    x, y = polygon(lambda t: (np.where(t < 0.9, t, np.nan), 1.0 * (t > 0.3))).T
    gap = np.isnan(x).argmax()
    assert x[[gap - 1, gap + 1]] == pytest.approx(0.3, abs=1e-11)
    assert y[[gap - 1, gap + 1]].tolist() == [0, 1]
    assert np.nanmax(x) == pytest.approx(0.9, abs=1e-11)


def test_the_banded_equations_of_an_orbit_are_those_of_finite_differences():
    point = ct.manifold(henon(), length=1.8)["HOM1"]
    orbit = point.link.orbit(point.handle, point.parameters)
    bvp = OrbitSystem(orbit, {"a": (1, 2), "b": (0, 0.5)})
    u, random = bvp.join(orbit), np.random.default_rng(0)
    held = [2 * orbit.mark, len(u) - 1]
    local = bvp.linearized(u, orbit, held)
    columns = [bvp.linearized(u + step, orbit, held).residual for step in 1e-7 * np.eye(len(u))]
    matrix = (np.transpose(columns) - local.residual[:, None]) / 1e-7
    rows, sides = random.normal(size=(2, len(u))), random.normal(size=(len(u), 3))
    exact = np.linalg.solve(np.vstack([matrix, rows]), sides)
    assert local.solve(rows, sides) == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())
    assert local.terms(sides[:, 0]).sum(axis=1) == pytest.approx(matrix @ sides[:, 0], abs=1e-3)

"""A periodic orbit of a flow ends in a Hopf point, a homoclinic orbit or a saddle-node."""

import numpy as np
import pytest
from helpers import types

import continuation as ct
import relaymaps

approx = pytest.approx


def test_the_brusselators_orbit_shrinks_to_its_hopf_point():
    flow = ct.Flow(["x", "y"], ["1 - (b + 1)*x + x^2*y", "b*x - x^2*y"], section="x - 1")
    branch = ct.follow(flow, {"b": 2.3}, {"b": (1, 3)}, start=[1, 3])
    end = branch.ends[0]
    assert (types(branch), end.reason, end.code) == ([], "boundary", "equilibrium")
    assert end.place == approx({"b": 2}, abs=1e-7)
    assert branch["period"][0] == approx(2 * np.pi, rel=1e-4)


def test_a_saddle_node_on_the_cycle():
    rates = ["x*(1 - x^2 - y^2) - y*(p - x)", "y*(1 - x^2 - y^2) + x*(p - x)"]
    flow = ct.Flow(["x", "y"], rates, section="x")
    branch = ct.follow(flow, {"p": 1.5}, {"p": (0, 2)}, start=[0, -1])
    assert (types(branch), len(branch) < 100) == ([], True)
    assert branch.ends[0].detail.startswith("the period grows without bound next to p = 1.000000")
    assert branch["period"] == approx(2 * np.pi / np.sqrt(branch["p"] ** 2 - 1), rel=1e-6)


def test_from_a_hopf_point_to_a_homoclinic_orbit():
    """Strogatz's example, whose loop is at p = -0.8645."""
    flow = ct.Flow(["x", "y"], ["y", "p*y + x - x^2 + x*y"], section="y")
    branch = ct.follow(flow, {"p": -0.92}, {"p": (-1.2, 0)}, start=[0.35, 0])
    assert (types(branch), [end.code for end in branch.ends]) == ([], ["equilibrium", "unbounded"])
    assert [end.place["p"] for end in branch.ends] == approx([-1, -0.8645], abs=1e-4)


@pytest.mark.slow
def test_an_orbit_that_shrinks_while_its_period_grows():
    """Goodwin's loop with a step, whose r tends to K = 50,000 while the gene is on."""
    rates = ["0.5*heaviside(K - r) - m/1000", "m/100 - p/1000", "p/100 - r/1000"]
    flow = relaymaps.SwitchedFlow(["m", "p", "r"], rates)
    end = ct.follow(flow, {"K": 2e4}, {"K": (1e3, 6e4)}, start=[100, 1e3, 1e4]).ends[1]
    assert (end.code, end.facts) == ("unbounded", {"name": "the period"})
    assert end.place == approx({"K": 5e4})

"""The endgame on nodes of curves whose series are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from continuation.solver.endgame import extrapolated, power_laws
from continuation.solver.follower import CurveNode

approx = pytest.approx


def nodes_of(curve, last, error=lambda t: 0.0):
    """At uneven steps from t = 0.5 down to `last`. The first unknown is t."""
    random, nodes, t = np.random.default_rng(0), [], 0.5
    while t > last:
        u = np.array([t, *(np.array(curve(t)) + error(t) * random.uniform(-1, 1))])
        ones = np.ones(len(u))
        nodes.append(CurveNode(u, ones, ones, ones, None, error=error(t)))
        t *= random.uniform(0.8, 0.95)
    return nodes


def path(node):
    return node.u[0]


@given(exponent=st.floats(0.2, 2))
def test_exponents_and_the_way_that_remains(exponent):
    nodes = nodes_of(lambda t: [3 + t**exponent, t**-exponent], 1e-4)
    laws = power_laws(nodes, path)
    assert laws.exponents == approx([1, exponent, -exponent], rel=0.05)
    assert laws.remaining[1:] == approx([nodes[-1].u[1] - 3, np.inf], rel=0.05)


def test_what_oscillates_has_no_exponent_and_a_logarithm_no_limit():
    laws = power_laws(nodes_of(lambda t: [t * np.sin(5 * np.log(t)), np.log(t)], 1e-4), path)
    assert np.isnan(laws.exponents[1])
    assert (laws.exponents[2], laws.remaining[2] > 1e9) == (approx(0, abs=1e-12), True)


def test_too_short_a_stretch_gives_nothing():
    nodes = nodes_of(lambda t: [t], 0.4)
    assert (power_laws(nodes, path), extrapolated(nodes, path)) == (None, None)


def test_the_right_winding_number_has_the_least_error():
    nodes = nodes_of(lambda t: [np.exp(np.sqrt(t))], 1e-5)
    wrong, right = (extrapolated(nodes, path, winding) for winding in (1, 2))
    assert right.u[1] == approx(1, abs=1e-12)
    assert right.error < 1e-10 < 1e-5 < wrong.error


def test_nodes_that_rounding_has_spoilt_are_passed_over():
    limit = extrapolated(nodes_of(lambda t: [np.cos(t)], 1e-5, lambda t: 1e-16 / t**2), path)
    assert limit.u[1] == approx(1, abs=1e-9)

"""The endgame on points of curves whose series are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from continuation.solver.endgame import extrapolated, power_laws

approx = pytest.approx


def points_of(curve, last, error=lambda t: 0.0):
    """t, the unknowns and their errors, at uneven steps from t = 0.5 down to `last`."""
    random, ts = np.random.default_rng(0), [0.5]
    while ts[-1] > last:
        ts.append(ts[-1] * random.uniform(0.8, 0.95))
    us = [np.array(curve(t)) + error(t) * random.uniform(-1, 1) for t in ts]
    return ts, us, [error(t) for t in ts]


@given(exponent=st.floats(0.2, 2))
def test_exponents_and_the_way_that_remains(exponent):
    ts, us, _ = points_of(lambda t: [t, 3 + t**exponent, t**-exponent], 1e-4)
    laws = power_laws(ts, us)
    assert laws.exponents == approx([1, exponent, -exponent], rel=0.05)
    assert laws.remaining[1:] == approx([us[-1][1] - 3, np.inf], rel=0.05)


def test_what_oscillates_has_no_exponent_and_a_logarithm_no_limit():
    laws = power_laws(*points_of(lambda t: [t * np.sin(5 * np.log(t)), np.log(t)], 1e-4)[:2])
    assert np.isnan(laws.exponents[0])
    assert (laws.exponents[1], laws.remaining[1] > 1e9) == (approx(0, abs=1e-12), True)


def test_too_short_a_stretch_gives_nothing():
    ts, us, errors = points_of(lambda t: [t], 0.42)
    assert (power_laws(ts, us), extrapolated(ts, us, errors, np.ones(1))) == (None, None)


@pytest.mark.parametrize(("power", "is_sharp"), [(1, True), (1 / 2, True), (1 / 3, False)])
def test_the_error_is_small_only_with_the_right_winding_number(power, is_sharp):
    limit = extrapolated(*points_of(lambda t: [np.exp(t**power)], 1e-5), np.ones(1))
    assert limit.error < 1e-10 if is_sharp else limit.error > 1e-5
    assert limit.u[0] == approx(1, abs=1e-12 if is_sharp else 30 * limit.error)


def test_points_that_rounding_has_spoilt_are_passed_over():
    limit = extrapolated(*points_of(lambda t: [np.cos(t)], 1e-5, lambda t: 1e-16 / t**2), 1.0)
    assert limit.u[0] == approx(1, abs=1e-9)

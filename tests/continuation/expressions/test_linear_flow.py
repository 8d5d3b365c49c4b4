import math

import numpy as np
import pytest

from continuation.expressions.linear_flow import LinearFlow
from continuation.plugin import Derivatives


@pytest.mark.parametrize("unit", [1.0, 1e-30])
def test_a_damped_rotation_has_the_derivatives_of_its_closed_form(unit):
    def by_matrix(x, p):
        rate, turn, time, a, b = x
        matrix = np.array([[-rate, -turn / unit], [turn * unit, -rate]])
        flow = LinearFlow(matrix, np.array([1, unit]))
        end = flow([a, b * unit], time)
        return [end[0], end[1] / unit, flow.velocity(end)[0]]

    def closed(x, p):
        rate, turn, time, a, b = x
        c, s = (np.exp(-rate * time) * f(turn * time) for f in (np.cos, np.sin))
        u, v = c * a - s * b, s * a + c * b
        return [u, v, -rate * u - turn * v]

    x, directions = np.array([0.3, 2.0, 1.7, 0.5, -1.2]), np.sin(np.arange(15.0) ** 2).reshape(5, 3)
    ours, truth = Derivatives(by_matrix), Derivatives(closed)
    assert by_matrix(x, {}) == pytest.approx(closed(x, {}), rel=1e-13)
    for found, expected in zip(
        (*ours.first(x, {}, (), np.ones(5)), *ours.series(x, {}, (), directions)),
        (*truth.first(x, {}, (), np.ones(5)), *truth.series(x, {}, (), directions)),
        strict=True,
    ):
        assert found == pytest.approx(expected, abs=1e-12)
    assert ours.exact


@pytest.mark.parametrize("gap", [1e-15, 1e-13, 1e-9, 1e-3])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_two_lags_in_a_row_with_nearly_equal_rates(gap, order):
    rate, time = 1 + gap, 10.0
    matrix = np.array([[-1, 1], [0, -rate]])[order, order]
    passed_on = np.exp(-time) * np.expm1((1 - rate) * time) / (1 - rate)
    end = LinearFlow(matrix, np.ones(2))([0.0, 1.0][order], time)[order]
    assert end == pytest.approx([passed_on, np.exp(-rate * time)], rel=1e-13, abs=0)


@pytest.mark.parametrize("time", [1e-6, 1e-2, 0.4, 0.6, 3])
def test_a_long_row_of_lags_passes_on_little_in_a_short_time(time):
    end = LinearFlow(np.eye(10, k=-1) - np.eye(10), np.ones(10))(np.eye(10)[0].tolist(), time)
    poisson = [math.exp(-time) * time**k / math.factorial(k) for k in range(10)]
    assert end == pytest.approx(poisson, rel=1e-11, abs=0)

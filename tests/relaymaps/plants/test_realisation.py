from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

import continuation as ct
from relaymaps import PlantMap

A = -np.eye(4)


@pytest.mark.parametrize(
    "plant",
    [
        {"numerator": [[1], [2]], "denominator": [1, 3, 3, 1]},
        {"numerator": [[1, 2], [3, 4]], "denominator": [1, 5, 10, 10, 5, 1]},
        {"numerator": [[1, 2], [3]], "denominator": [1, 3, 3, 1]},
        {"numerator": [1], "denominator": [[1, 1], [1, 2]]},
        {"A": A, "B": np.ones((4, 2)), "C": np.ones(4)},
        {"A": A, "B": np.ones(4), "C": np.ones((2, 2))},
        {"numerator": signal.lti([[1], [2]], [1, 3, 3, 1])},
        {"numerator": signal.lti(A, np.ones((4, 2)), np.ones((1, 4)), np.zeros((1, 2)))},
        {"numerator": SimpleNamespace(num=[[[1], [2]]], den=[[[1, 1], [1, 2]]], dt=0)},
        {"numerator": SimpleNamespace(num=[[[1]], [[2, 1]]], den=[[[1, 1]], [[1, 2, 1]]], dt=0)},
    ],
)
def test_several_inputs_or_outputs_are_refused(plant):
    with pytest.raises(ct.InputError, match="one input and one output"):
        PlantMap(**plant)


def test_a_row_or_a_column_is_one_vector():
    map = PlantMap(A=[[-1, 1], [0, -2]], B=[[0], [1]], C=[[1, 0]])
    other = PlantMap([[1]], [[1, 3, 2]])
    periods = [each.observables(each.start({}).state, {})["period"] for each in (map, other)]
    assert periods[0] == pytest.approx(periods[1], rel=1e-12)


@pytest.mark.parametrize("T", [1e-5, 1, 1e5])
def test_zeros_and_poles_keep_their_small_coefficients(T):
    plant = signal.ZerosPolesGain([-2 / T], [-1 / T] * 4, 0.5 / T**3)
    map, x = PlantMap(plant, delay=T).start({})
    assert map.observables(x, {})["period"] / T == pytest.approx(7.7717, abs=1e-4)

"""The parts that one circle is computed with, each against a second method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from continuation.circles import fourier
from continuation.circles.exponents import Cocycle
from continuation.circles.linear import solve

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.floats(-2, 2))
def test_a_series_is_the_sum_of_its_waves(seed, shift):
    series = np.random.default_rng(seed).normal(size=(7, 2))
    angles = 2 * np.pi * (np.arange(12) / 12 + shift)
    waves = [wave(k * angles) for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    values = series[0] + np.transpose(waves) @ series[1:]
    assert fourier.values_of(series, 12, shift) == pytest.approx(values, abs=1e-12)
    assert fourier.value_at(series, shift) == pytest.approx(values[0], abs=1e-12)
    shifted = fourier.shift_matrix(7, shift) @ fourier.values_of(series)
    assert shifted == pytest.approx(fourier.values_of(series, shift=shift), abs=1e-12)


@given(st.floats(0, 1))
def test_a_minimum_is_found_between_the_points(place):
    angle = fourier.lowest_angle(-np.exp(np.cos(2 * np.pi * (fourier.grid(31) - place))))
    assert np.cos(2 * np.pi * (angle - place)) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("count", "rotation"), [(7, 0.3), (385, 0.381966), (385, 1 / 7 + 1e-4), (385, -1e-3)]
)
def test_the_linear_equations_are_solved_as_the_whole_matrix_would(count, rotation, monkeypatch):
    """The large grid is solved by GMRES alone, although the matrices have an unstable direction."""
    random, n, length = np.random.default_rng(0), 2, 3
    series = fourier.resized(0.1 * random.normal(size=(5, length, length + 1)), count)
    series[0, :, :length] += np.diag([1.5, 0.5, 1])
    matrices, by_rotation = fourier.values_of(series), random.normal(size=(count, n))
    borders, sides = random.normal(size=(2, count * length + 2)), np.ones((count * length + 2, 3))
    sides[:, 1:] = random.normal(size=(len(sides), 2))
    whole = np.zeros((count, length, count, length))
    whole[np.arange(count), :, np.arange(count)] = matrices[:, :, :length]
    for k in range(n):
        whole[:, k, :, k] -= fourier.shift_matrix(count, rotation)
    last = [matrices[:, :, -1].ravel(), np.pad(by_rotation, ((0, 0), (0, length - n))).ravel()]
    matrix = np.vstack([np.column_stack([whole.reshape(count * length, -1), *last]), borders])
    if count > 7:
        monkeypatch.delattr("continuation.circles.linear.Operator._dense")
    solved = solve(matrices, rotation, by_rotation, borders, sides)
    exact = np.linalg.solve(matrix, sides)
    assert solved == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())


def disguised(constant, rotation, seed):
    """A constant matrix in a frame that wobbles round the circle. Its first axis is the tangent."""
    size = len(constant)
    a, b = np.random.default_rng(seed).uniform(-0.5, 0.5, (2, size, size)) / size

    def frame(shift):
        angles = 2 * np.pi * (fourier.grid(63) + shift)[:, None, None]
        return np.eye(size) + a * np.cos(angles) + b * np.sin(angles)

    return frame(rotation) @ constant @ np.linalg.inv(frame(0)), frame(0)[:, :, 0]


@pytest.mark.parametrize("rotation", [0.381966, 0.25 - 1e-5, 2 / 7 + 1e-4, 0.5 - 1e-3, -0.01])
def test_exponents_are_told_apart_however_close(rotation):
    constant = np.diag([1.0, 1.0001, -0.9999, 0.0, 0.0, 1e-3])
    constant[3:5, 3:5] = 0.9998 * np.array([[0.6, -0.8], [0.8, 0.6]])
    constant[0, 1:] = 0.3
    found = Cocycle(*disguised(constant, rotation, 0), rotation).exponents
    assert found.values == pytest.approx(np.log([1.0001, 0.9999, 0.9998, 0.9998, 1e-3]), abs=2e-7)
    assert found.orientable.tolist() == [True, False, False, False, True]


def test_the_exponent_where_the_map_folds():
    """The mean of log|a + b cos| is log(b / 2) if it has zeros."""
    jacobians = np.tile(np.eye(2), (15, 1, 1))
    jacobians[:, 1, 1] = 0.3 + 1.2 * np.cos(2 * np.pi * fourier.grid(15))
    found = Cocycle(jacobians, np.tile([1.0, 0.0], (15, 1)), 0.2360679).reported()
    assert found == pytest.approx([np.log(0.6)], abs=1e-7)

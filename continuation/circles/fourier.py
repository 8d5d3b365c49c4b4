"""Closed curves as Fourier series in an angle t, which is counted in turns.

A series is a real array with an odd number of rows: the mean, then the coefficients of cos and of
sin of each harmonic in turn. Its columns are the coordinates.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # which loads a part when it is first used

from continuation.solver.newton import NoConvergence, newton
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS, TINY

# Newton's method sets out for a minimum from a grid this much finer than the series' own.
_FINER = 16
#: Numbers of points: for three harmonics, which a newborn circle needs; for a smooth function on a
#: nearly round circle; and of the finest grid.
FEWEST, FEW, MOST = 7, 31, 1029


def _complex(series: Array) -> Array:
    """The coefficients of exp(2 pi i k t), for k = 0, 1, ..."""
    return np.concatenate([series[:1], (series[1::2] - 1j * series[2::2]) / 2])


def _real(coefficients: Array) -> Array:
    series = np.empty((2 * len(coefficients) - 1, *coefficients.shape[1:]))
    series[0] = coefficients[0].real
    series[1::2], series[2::2] = 2 * coefficients[1:].real, -2 * coefficients[1:].imag
    return series


def _frequencies(coefficients: Array) -> Array:
    return 2j * np.pi * np.arange(len(coefficients)).reshape(-1, *[1] * (coefficients.ndim - 1))


def _values(coefficients: Array, count: int, shift: float) -> Array:
    if shift:
        coefficients = coefficients * np.exp(shift * _frequencies(coefficients))
    return np.asarray(scipy.fft.irfft(coefficients, count, axis=0, norm="forward"))


def grid(count: int) -> Array:
    return np.arange(count) / count


def series_of(values: Array) -> Array:
    """The series through values on the grid. Of an even number, the last harmonic is dropped."""
    return _real(scipy.fft.rfft(values, axis=0, norm="forward")[: (len(values) + 1) // 2])


def values_of(series: Array, count: int = 0, shift: float = 0.0) -> Array:
    """The values at grid(count) + shift. The grid is at least as fine as the series' own."""
    return _values(_complex(series), count or len(series), shift)


def resampled(values: Array, count: int, shift: float = 0.0) -> Array:
    """From one grid to grid(count) + shift, without the harmonics that either cannot hold."""
    coefficients = scipy.fft.rfft(values, axis=0, norm="forward")[
        : (min(len(values), count) + 1) // 2
    ]
    return _values(coefficients, count, shift)


def value_at(series: Array, angle: float) -> Array:
    phases = 2 * np.pi * angle * np.arange(1, len(series) // 2 + 1)
    return np.asarray(series[0] + np.cos(phases) @ series[1::2] + np.sin(phases) @ series[2::2])


def derivative(series: Array) -> Array:
    coefficients = _complex(series)
    return _real(_frequencies(coefficients) * coefficients)


def resized(series: Array, count: int) -> Array:
    """With `count` rows: cut short, or filled up with zeros."""
    result = np.zeros((count, *series.shape[1:]))
    result[: len(series)] = series[:count]
    return result


def amplitudes(series: Array) -> Array:
    """Of the harmonics 1, 2, ..., a row each."""
    return np.asarray(np.hypot(series[1::2], series[2::2]))


def tail(values: Array) -> float:
    """The largest of the top fifth of the harmonics, as a share of the largest value."""
    sizes = amplitudes(series_of(values))
    return float(sizes[-max(len(sizes) // 5, 2) :].max() / (np.abs(values).max() + TINY))


def on_values(weights: Array) -> Array:
    """The weights on a curve's values that measure what `weights` measure on its series."""
    doubled = np.concatenate([weights[:1], 2 * weights[1:]])
    return values_of(doubled) / len(weights)


def shift_matrix(count: int, shift: float) -> Array:
    """Takes the values on the grid to those at grid + shift."""
    kernel = scipy.fft.irfft(np.exp(2j * np.pi * shift * np.arange(count // 2 + 1)), count)
    index = np.arange(count)
    return np.asarray(kernel[index[:, None] - index])


def nearest_fraction(rotation: float, turns: Array, lengths: Array) -> tuple[int, int]:
    """Of those in lowest terms, the rotations by which visit every point of grid(length)."""
    gaps = np.where(np.gcd(turns, lengths) == 1, np.abs(turns / lengths - rotation), np.inf)
    return int(turns[gaps.argmin()]), int(lengths[gaps.argmin()])


def lowest_angle(values: Array) -> float:
    """Where the curve through one coordinate's values on the grid is lowest."""
    count, slope = _FINER * len(values), derivative(series_of(values))
    lowest = np.array([resampled(values, count).argmin() / count])
    derivatives = np.column_stack([slope, derivative(slope)])

    def correction(angle: Array) -> tuple[Array, None]:
        first, second = value_at(derivatives, angle.item())
        if not abs(first) < second / count:
            raise NoConvergence("the minimum is flat")
        return np.array([first / second]), None

    try:
        return float(newton(correction, lowest, 1.0, tolerance=HALF_DIGITS).x.item())
    except NoConvergence:
        return float(lowest.item())


def minima(values: Array, at: Callable[[float], Array]) -> Array:
    """Of functions `at`, which have these columns of values on a grid.

    Their series only says where to look, so a function with a corner gets no overshoot.
    """
    found: Array = values.min(axis=0)
    for index in np.flatnonzero(values.max(axis=0) > found):
        found[index] = min(found[index], at(lowest_angle(values[:, index]))[index])
    return found

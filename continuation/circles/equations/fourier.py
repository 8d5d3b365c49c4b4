"""Closed curves as Fourier series in an angle t, which is counted in turns.

A series is a real array with an odd number of rows: the mean, then the coefficients of cos and of
sin of each harmonic in turn. Its columns are the coordinates.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from continuation.support.arrays import Array
from continuation.support.precision import TINY

# A minimum is sought on a grid this much finer than the series', and polished by Newton's method.
_FINER, _POLISHES = 16, 3


def _complex(series: Array) -> Array:
    """The coefficients of exp(2 pi i k t), for k = 0, 1, ..."""
    return np.concatenate([series[:1], (series[1::2] - 1j * series[2::2]) / 2])


def _real(coefficients: Array) -> Array:
    series = np.empty((2 * len(coefficients) - 1, *coefficients.shape[1:]))
    series[0] = coefficients[0].real
    series[1::2], series[2::2] = 2 * coefficients[1:].real, -2 * coefficients[1:].imag
    return series


def _orders(series: Array) -> Array:
    return np.arange(len(series) // 2 + 1).reshape(-1, *[1] * (series.ndim - 1))


def grid(count: int) -> Array:
    return np.arange(count) / count


def series_of(values: Array) -> Array:
    """The series through values on the grid. Of an even number, the last harmonic is dropped."""
    return _real(fft.rfft(values, axis=0, norm="forward")[: (len(values) + 1) // 2])


def values_of(series: Array, count: int = 0, shift: float = 0.0) -> Array:
    """The values at grid(count) + shift. The grid is at least as fine as the series' own."""
    coefficients = _complex(series)
    if shift:
        coefficients = coefficients * np.exp(2j * np.pi * shift * _orders(series))
    return np.asarray(fft.irfft(coefficients, count or len(series), axis=0, norm="forward"))


def value_at(series: Array, angle: float) -> Array:
    phases = 2 * np.pi * angle * np.arange(1, len(series) // 2 + 1)
    return np.asarray(series[0] + np.cos(phases) @ series[1::2] + np.sin(phases) @ series[2::2])


def derivative(series: Array) -> Array:
    return _real(2j * np.pi * _orders(series) * _complex(series))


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
    kernel = fft.irfft(np.exp(2j * np.pi * shift * np.arange(count // 2 + 1)), count)
    index = np.arange(count)
    return np.asarray(kernel[index[:, None] - index])


def lowest_angle(values: Array) -> float:
    """Where the curve through one coordinate's values on the grid is lowest."""
    series = series_of(values)
    count = _FINER * len(series)
    angle = float(values_of(series, count).argmin()) / count
    slope = derivative(series)
    both = np.column_stack([slope, derivative(slope)])
    for _ in range(_POLISHES):
        rise, bend = value_at(both, angle)
        if not abs(rise) < bend / count:
            break
        angle -= rise / bend
    return angle

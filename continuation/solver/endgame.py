"""The endgame: the limit of a curve at an end where its equations are singular.

Near such an end each unknown is a Puiseux series in a path variable t that tends to zero,

    u(t) = u* + a t^w (1 + O(t^(1/c))),    with c the winding number.

From points at geometrically falling t, differences give each exponent w, which tells whether that
unknown has a limit. If all have, a polynomial in t^(1/c) extrapolates to it. This is the power
series endgame of homotopy continuation (Morgan, Sommese and Wampler).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.support.arrays import Array

# Two exponents, and so an error, take four points. They span a factor of five in t.
_FIT_POINTS, _FIT_RATIO = 4, 1.7
# The polynomial goes through so many points. A smaller ratio would magnify their errors more.
_POINTS, _RATIO = 7, 1.3


class PowerLaws(NamedTuple):
    """The fit u = u* + a t^w to the last points, with an entry for each unknown."""

    #: The indices of the points, from the end backwards.
    used: list[int]
    #: The smaller of two successive estimates of w, and by how much they fall towards the end.
    #: Where u converges faster than any power, they rise. NaN if u turns back.
    exponents: Array
    errors: Array
    #: |u - u*| at the last point; infinite if w is not positive.
    remaining: Array
    #: How far u moved between each two of the points, from the end backwards.
    moves: Array


class Limit(NamedTuple):
    u: Array
    #: Relative to the scales.
    error: float


def _geometric(ts: Sequence[float], ratio: float) -> list[int]:
    """From the end backwards, the points whose t grows by at least `ratio`, as long as it grows."""
    used, last = [], 0.0
    for index in reversed(range(len(ts))):
        if ts[index] > ratio * last:
            used.append(index)
            last = ts[index]
        elif ts[index] < last / ratio:
            break
    return used


def power_laws(ts: Sequence[float], us: Sequence[Array]) -> PowerLaws | None:
    """From t and the unknowns at each point on the way. None if they do not span enough of t."""
    used = _geometric(ts, _FIT_RATIO)[:_FIT_POINTS]
    if len(used) < _FIT_POINTS:
        return None
    moves = np.diff([us[k] for k in used], axis=0)
    widths = np.diff(np.log([ts[k] for k in used]))[:, None]
    with np.errstate(all="ignore"):
        slopes = moves / widths
        estimates = 2 * np.log(slopes[1:] / slopes[:-1]) / (widths[1:] + widths[:-1])
        remaining = np.abs(moves[0]) / np.maximum(np.expm1(estimates[0] * widths[0]), 0.0)
        errors = np.maximum(estimates[1] - estimates[0], 0.0)
    return PowerLaws(used, estimates.min(axis=0), errors, remaining, np.abs(moves))


def extrapolated(
    ts: Sequence[float], us: Sequence[Array], errors: Sequence[float], scales: Array
) -> Limit | None:
    """The unknowns at t = 0, by the better of the winding numbers 1 and 2; None if points lack.

    Points next to the end have large relative `errors`, and far ones make the polynomial
    inaccurate. The run of points is used for which the sum of these two errors is least.
    """
    fits = []
    for roots in (ts, np.sqrt(ts).tolist()):
        found = _geometric(roots, _RATIO)
        for first in range(max(len(found) - _POINTS, 0) + 1) if len(found) > 2 else ():
            used = found[first : first + _POINTS]
            # From the differences, an unknown that stands still keeps its last digit.
            places, values = [roots[k] for k in used], np.array([us[k] - us[-1] for k in used])
            # Without the nearest point, the result moves also if the winding number is wrong.
            weights, fewer = _weights(places), [0.0, *_weights(places[1:])]
            truncation = float(np.linalg.norm((weights - fewer) @ values / scales))
            magnified = float(np.abs(weights) @ [errors[k] for k in used])
            fits.append((truncation + magnified, Limit(us[-1] + weights @ values, truncation)))
    return min(fits, key=lambda fit: fit[0])[1] if fits else None


def _weights(ts: Sequence[float]) -> Array:
    """Lagrange's: what each value contributes at zero to the polynomial through all of them."""
    return np.array([math.prod(b / (b - a) for b in ts if b != a) for a in ts])

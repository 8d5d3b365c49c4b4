"""Moving a Poincaré section that an orbit is about to touch.

The map of the section g = 0 is singular where an extreme value of g along the orbit passes zero:
a pair of crossings is born or dies there, though nothing happens to the orbit. A branch then takes
the section -g' = c. With c = 0 that is the phase condition of a peak of g, which holds all the way
to a Hopf point. If that section is nearly touched too, c lies as far as it can from the extreme
values of -g'. Results still show the orbit where it rises through g = 0, or comes nearest to that.
"""

from __future__ import annotations

import math

import numpy as np

from continuation.flows.field import Solution
from continuation.support.arrays import Array

# A section is left when an extreme value is within this share of its function's range from it.
_TOUCHING = 1e-3


def _height(path: Solution, fall: float | None) -> Solution:
    """g along the path, or -g' - fall."""
    g = path._replace(coefficients=path.coefficients[:, -2:-1])
    if fall is None:
        return g
    terms = -g.derivative().coefficients
    terms[..., 0] -= fall
    return g._replace(coefficients=terms)


def _turning_values(height: Solution) -> Array:
    """The extreme values round a closed path, as far as its samples show them."""
    (values,) = height.samples()
    rises = np.diff(values, append=values[0]) > 0
    return np.asarray(values[rises != np.roll(rises, 1)])


def _is_clear(values: Array, share: float) -> bool:
    return bool(np.abs(values).min() > share * np.ptp(values))


def better_fall(path: Solution, fall: float | None) -> float | None:
    """The c of the next section, if the closed path nearly touches the present one."""
    if _is_clear(_turning_values(_height(path, fall)), _TOUCHING):
        return None
    values = np.sort(_turning_values(_height(path, 0.0)))
    if _is_clear(values, math.sqrt(_TOUCHING)):
        return 0.0
    widest = np.diff(values).argmax()
    return float(values[widest : widest + 2].mean())


def crossings(path: Solution, fall: float | None) -> Array:
    """When a closed path rises through a section; or, if it never does, when it is nearest."""
    height, period = _height(path, fall), path.times[-1]
    slope = height.derivative()
    times = slope.sample_times()
    turns = _zeros(slope, np.append(times, period), rising=False)
    values = height(turns)[0]
    rises = _zeros(height, np.append(turns, turns[0] + period), rising=True)
    return np.sort(rises % period) if len(rises) else turns[[np.abs(values).argmin()]]


def _zeros(function: Solution, times: Array, rising: bool) -> Array:
    """Those between neighbouring times, of which the last is a period after the first."""
    from scipy.optimize import brentq

    period = function.times[-1]

    def at(time: float) -> float:
        return float(function(np.array([time % period]))[0, 0])

    is_above = function(times % period)[0] >= 0
    changes = (is_above[1:] != is_above[:-1]) & (is_above[1:] | (not rising))
    return np.array(
        [brentq(at, *times[k : k + 2], xtol=math.ulp(period)) for k in np.flatnonzero(changes)]
    )

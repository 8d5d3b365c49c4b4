"""Saying what a run has settled on. When the evidence is not clear, the answer is 'undecided'."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.base import OnMap
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import EXPONENTS, History, Simulator, Stretch
from continuation.support.arrays import Array, Parameters, read_only
from continuation.support.errors import ComputationError

# Relative distances: at the first a run has closed on itself, at the second it may be about to.
_CLOSED, _CLOSING = 1e-10, 1e-3
_LONGEST_PERIOD, _LONGEST_SOLVED = 2048, 256
_MOST_MEASURED = 100_000


def judge(simulator: Simulator, p: Parameters, before: History, run: Stretch) -> dict[str, Any]:
    """The fields of a `Simulation` that describe a run, which began at the history `before`."""
    if run.stop:
        return {"kind": run.stop}
    series = np.column_stack(
        [np.diff(v) if k == simulator.clock else v[1:] for k, v in run.columns.items()]
    )
    try:
        periodic = _periodic(simulator, p, series, run.final)
        if periodic and "exponents" in periodic:
            return periodic
        if not periodic and _grows_steadily(series):
            return {"kind": "diverged", "note": "it grows steadily"}
        growth = simulator.growth(before, min(len(series), _MOST_MEASURED))
    except ArithmeticError as error:
        return {"kind": "undecided", "note": f"no Lyapunov exponent: {error}"}
    if periodic:
        return {**periodic, "exponents": _ranked(_smooth_mean(growth))}
    return _aperiodic(series, growth) or {
        "kind": "undecided",
        "exponents": _ranked(growth.mean(axis=0)),
        "note": simulator.signature(run.final),
    }


def _ranked(exponents: Array) -> tuple[float, ...]:
    return tuple(sorted(exponents.tolist(), reverse=True)[:EXPONENTS])


def _mismatch(series: Array, period: int, late: bool = True) -> float:
    """How far the first or last tenth of the series is from repeating."""
    window = max(len(series) // 10, 2 * period)
    part = series[-window - period :] if late else series[: window + period]
    return float(np.abs(part[period:] - part[:-period]).max())


def _periodic(
    simulator: Simulator, p: Parameters, series: Array, final: History
) -> dict[str, Any] | None:
    sizes = np.abs(series).max(axis=0)
    # A column that is rounding error beside the others must not decide.
    series = series / np.maximum(sizes, 1e-3 * sizes.max() + 1e-300)
    returns = np.abs(series[-2 : -2 - min(len(series) // 3, _LONGEST_PERIOD) : -1] - series[-1])
    periods = (np.flatnonzero(returns.max(axis=1) < _CLOSING) + 1).tolist()
    closed = next((k for k in periods if _mismatch(series, k) < _CLOSED), None)
    period = closed or next((k for k in periods if _mismatch(series, k) < _CLOSING), None)
    if period is None:
        return None
    try:
        if period > _LONGEST_SOLVED:
            raise ComputationError("the period is too long to solve for")
        orbit, iterates = simulator.cycle(final, period)
        point = _point(orbit, p)
    except (ComputationError, ArithmeticError):
        return {"kind": "periodic", "period": closed} if closed else None
    exponents = np.log(np.abs(point.multipliers) + 1e-300) / iterates
    rate = float(exponents.max(initial=-np.inf))
    period = math.ceil(iterates) if float(iterates).is_integer() else round(2 * iterates)
    late, early = _mismatch(series, period), _mismatch(series, period, late=False)
    # Short of closing, it must be approaching a stable orbit about as fast as that attracts.
    expected = 1.5 * early * math.exp(0.4 * min(rate, 0.0) * len(series)) + 100 * _CLOSED
    if not closed and not (rate < -1e-7 and late < min(_CLOSING, expected)):
        return None
    return {
        "kind": "periodic",
        "period": period,
        "symbols": str(point.observables.get("symbols", "")),
        "exponents": _ranked(exponents) or (-math.inf,),
        "point": point,
        "note": "the orbit is unstable: only an exact start or rounding holds it"
        if point.unstable
        else "",
    }


def _point(orbit: OnMap, p: Parameters) -> Point:
    map, x = orbit
    sizes = np.asarray(map.sizes(x, p))
    local = map.linearize(x, p, (), np.where(sizes > 1e-100, sizes, 1.0))
    multipliers = local.multipliers()
    unstable = int(np.count_nonzero(local.growth(multipliers) > local.noise))
    observables = Frozen(map.observables(x, p))
    return Point(MapHandle(map), read_only(x), Frozen(p), observables, multipliers, unstable)


def _window(count: int) -> Array:
    """Weights under which averages over a quasiperiodic orbit converge faster than any power."""
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t)))
    return np.asarray(weights / weights.sum())


def _smooth_mean(values: Array) -> Array:
    return np.asarray(_window(len(values)) @ values)


def _grows_steadily(series: Array) -> bool:
    """Fast, or like a power of time. Growth that is going to level off does neither for long."""
    peaks = np.array(
        [np.abs(block).max() for block in np.array_split(series[: len(series) // 10 * 10], 10)]
    )
    if peaks[5:].max() > 1e3 * peaks[:5].max():
        return True
    if not (np.diff(peaks) > 0).all():
        return False
    # For t^k, a value divided by its rise goes up by 1/k from each block to the next.
    inverse_power = np.diff(peaks[1:] / np.diff(peaks))
    return bool(
        0.2 < inverse_power.min() < 2.5 and np.ptp(inverse_power) < 0.05 * inverse_power.min()
    )


def _aperiodic(series: Array, growth: Array) -> dict[str, Any] | None:
    first, second = np.array_split(series - _smooth_mean(series), 2)
    blocks = np.array([block.mean() for block in np.array_split(growth[:, 0], 10)])
    if blocks.mean() > max(20 / len(growth), 1.3 * blocks.std()) and blocks[-1] > 0:
        bounded = np.abs(second).max() < 3 * np.abs(first).max()
        return {"kind": "chaotic", "exponents": _ranked(growth.mean(axis=0))} if bounded else None
    exponents = _ranked(_smooth_mean(growth))
    rotation = _rotation(series) if abs(exponents[0]) * len(growth) < 1 else None
    if rotation is None:
        return None
    return {"kind": "quasiperiodic", "exponents": exponents, "rotation": rotation}


def _rotation(series: Array) -> float | None:
    """Turns per iterate, if the series goes steadily round a closed curve or a cycle of them."""
    if len(series) < 100:
        return None
    first, second = np.array_split(series - _smooth_mean(series), 2)
    spreads = [_smooth_mean(half**2) for half in (first, second)]
    column = int((spreads[1] / (np.abs(series).max(axis=0) ** 2 + 1e-300)).argmax())
    a, b = spreads[0][column], spreads[1][column]
    drift = abs(_smooth_mean(first)[column] - _smooth_mean(second)[column])
    if not (abs(a - b) < 2e-3 * b and drift**2 < 1e-5 * b):
        return None
    rotation = _dominant_frequency(np.append(first[:, column], second[:, column]))
    # A rational one is a cycle's, beside which a slow transient would go unnoticed.
    cycle = Fraction(rotation).limit_denominator(32)
    if abs(rotation - cycle) * len(series) * cycle.denominator > 0.1:
        return rotation
    own = _rotation(series[:: cycle.denominator]) if cycle else None
    return own and own / cycle.denominator


def _dominant_frequency(values: Array) -> float:
    """The spectrum's peak, refined by how far its phase moves in one iterate."""
    count = len(values) - 1
    earlier, later = (np.fft.rfft(_window(count) * part) for part in (values[:-1], values[1:]))
    peak = np.abs(earlier).argmax()
    rough = peak / count
    # Next to 1/2 a line overlaps its mirror image, and only the peak's place can be trusted.
    refined = abs(float(np.angle(later[peak] / earlier[peak]))) / (2 * np.pi)
    return float(refined if abs(refined - rough) < 1 / count else rough)

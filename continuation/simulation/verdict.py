"""Saying what a run has settled on. When the evidence is not clear, the answer is 'undecided'."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from continuation.arrays import Array, Parameters, read_only
from continuation.branch import Frozen, Point
from continuation.errors import ComputationError
from continuation.maps.base import OnMap
from continuation.maps.recipes import MapHandle
from continuation.simulation.simulator import EXPONENTS, History, Simulator, Stretch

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
    series = series / np.maximum(sizes, 1e-5 * sizes.max() + 1e-300)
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
    reach = _CLOSING if rate < -1e-7 else 1e-7
    if not closed and not (point.unstable == 0 and late < min(reach, expected)):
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


def _aperiodic(series: Array, growth: Array) -> dict[str, Any] | None:
    first, second = np.array_split(series - _smooth_mean(series), 2)
    early, late = (np.abs(half).max() for half in np.array_split(series, 2))
    if late > 1e3 * early:
        return {"kind": "diverged", "note": "it grows steadily"}
    blocks = np.array([block.mean() for block in np.array_split(growth[:, 0], 10)])
    if blocks.mean() > max(20 / len(growth), 1.3 * blocks.std()) and blocks[-1] > 0:
        bounded = np.abs(second).max() < 3 * np.abs(first).max()
        return {"kind": "chaotic", "exponents": _ranked(growth.mean(axis=0))} if bounded else None
    exponents = _ranked(_smooth_mean(growth))
    spreads = [_smooth_mean(half**2) for half in (first, second)]
    column = int((spreads[1] / (np.abs(series).max(axis=0) ** 2 + 1e-300)).argmax())
    a, b = spreads[0][column], spreads[1][column]
    drift = abs(_smooth_mean(first)[column] - _smooth_mean(second)[column])
    if abs(exponents[0]) * len(growth) < 1 and abs(a - b) < 2e-3 * b and drift**2 < 1e-5 * b:
        rotation = _dominant_frequency(np.append(first[:, column], second[:, column]))
        return {"kind": "quasiperiodic", "exponents": exponents, "rotation": rotation}
    return None


def _dominant_frequency(values: Array) -> float:
    """The spectrum's peak, refined by how far its phase moves in one iterate."""
    count = len(values) - 1
    earlier, later = (np.fft.rfft(_window(count) * part) for part in (values[:-1], values[1:]))
    peak = np.abs(earlier).argmax()
    rough = peak / count
    # Next to 1/2 a line overlaps its mirror image, and only the peak's place can be trusted.
    refined = abs(float(np.angle(later[peak] / earlier[peak]))) / (2 * np.pi)
    return float(refined if abs(refined - rough) < 1 / count else rough)

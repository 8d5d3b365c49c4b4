"""How good a map's own values are, if that is less than double precision allows.

A map whose derivatives are exact is plain arithmetic. Any other may hide single precision, an
iteration that stops early or an integrator. Noise shows in its values. An integrator's error is
smooth and does not, so its tolerance is read where it is called.
"""

from __future__ import annotations

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import call, evaluate
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, Parameters
from continuation.support.precision import EPSILON, ROUNDING

# The relative and absolute tolerances of scipy's integrators, if none are given.
_INTEGRATORS = {"solve_ivp": (1e-3, 1e-6), "odeint": (1.49e-8, 1.49e-8)}
# scipy's root finders and `quad`, by the argument that holds the tolerance. They end far within
# their default ones, so only a tolerance that is looser than this counts.
_SOLVERS = {
    **dict.fromkeys(("brentq", "brenth", "bisect", "ridder", "toms748", "fsolve"), "xtol"),
    **{"newton": "tol", "root": "tol", "fixed_point": "xtol", "quad": "epsrel"},
}
_LOOSE = 1e-7
# Noise is read off differences of this order along so many points, at these relative spacings.
# A smooth function's differences fall a millionfold from each to the next; noise stays.
_ORDER, _POINTS, _SPACINGS = 6, 12, (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# Such a difference of independent errors is this many times their standard deviation.
_GAIN = 30.4
# Levels within this factor are the same noise; and an error is this many standard deviations.
_SAME_LEVEL, _DEVIATIONS = 5, 3
# A value that happens to be small is still made of terms: at least this share of its slope.
_DRIVEN = 0.1
# A smaller error costs no result a digit that is printed.
_WORTH_SAYING = 1e-12
# With a larger error, differences give hardly a digit or two of the multipliers.
_COARSE = 1e-5


class OwnError(NamedTuple):
    size: float
    cause: str = ""
    #: An integrator's absolute tolerance.
    floor: float = 0.0


def learn_error(map: Map, local: Linearization) -> bool:
    """Tell the map's derivatives its error, once. True if `local` has to be computed again."""
    if map.derivatives.error or (local.exact and not map.error):
        return False
    error = _own_error(map, local).size
    for part in (map, *getattr(map, "stages", ())):
        part.derivatives.error = error
    return error > EPSILON


def error_remarks(map: Map, local: Linearization) -> list[str]:
    if local.error < _WORTH_SAYING:
        return []
    cause = _own_error(map, local).cause or "its values are noisy"
    remark = f"The map is good to about {local.error:.0e} only: {cause}."
    if local.error > _COARSE:
        remark += " Its multipliers are far less accurate still: points may be false or missed."
    return [remark]


def error_floor(map: Map, x: Array, p: Parameters) -> float:
    """The error that the map's values have however small they are, as far as that can be seen."""
    return max((error.floor for error in _declared(map, x, p, 1.0)), default=0.0)


def _own_error(map: Map, local: Linearization) -> OwnError:
    if map.error:
        return OwnError(map.error, "so its `error` says")
    stage = getattr(map, "stages", [map])[0]
    x = local.x[: getattr(map, "length", None) if stage is not map else None]
    sizes = local.sizes[: len(x)]
    # A variable that rests at zero is integrated to the absolute tolerance and no better.
    size = float(sizes[x == 0].min(initial=sizes.max()))
    found = [OwnError(EPSILON), *_declared(stage, x, local.p, size)]
    if len(found) == 1:
        found.append(_noise(stage, x, local.p, sizes))
    return max(found)


def _declared(map: Map, x: Array, p: Parameters, size: float) -> list[OwnError]:
    """What one call gives away: the type of its values, and the solvers that it uses."""
    found: list[OwnError] = []

    def notice(frame: FrameType, event: str, argument: Any) -> None:
        name, module = frame.f_code.co_name, frame.f_globals.get("__name__", "")
        if event != "call" or not module.startswith("scipy."):
            return
        if name in _SOLVERS and (tolerance := frame.f_locals.get(_SOLVERS[name]) or 0) > _LOOSE:
            cause = f"{name} runs with {_SOLVERS[name]} = {tolerance:g}. Tighten that"
            found.append(OwnError(float(tolerance), cause))
        if name in _INTEGRATORS:
            given = frame.f_locals.get("options", frame.f_locals)
            rtol, atol = (
                default if given.get(key) is None else float(np.max(given[key]))
                for key, default in zip(("rtol", "atol"), _INTEGRATORS[name], strict=True)
            )
            cause = (
                f"the integrator {name} runs with rtol = {rtol:g} and atol = {atol:g}. "
                "A tighter tolerance gives more digits"
            )
            found.append(OwnError(max(rtol, atol / size), cause, atol))

    def watched() -> Array:
        sys.setprofile(notice)  # in a thread of its own, so that the user's profiler is left alone
        with np.errstate(all="ignore"):
            return call(map, x.copy(), p)

    with ThreadPoolExecutor(1) as thread:
        kind = thread.submit(watched).result().dtype
    if kind.kind == "f" and np.finfo(kind).eps > EPSILON:
        cause = f"it returns {kind.name} numbers. Compute in float64 for more digits"
        found.append(OwnError(float(np.finfo(kind).eps), cause))
    return found


def _noise(map: Map, x: Array, p: Parameters, sizes: Array) -> OwnError:
    direction = sizes * np.random.default_rng(0).uniform(0.5, 1, len(x))
    magnitudes, before = np.maximum(sizes, np.abs(x)), 0.0
    for spacing in _SPACINGS:
        with suppress(ArithmeticError):  # a shorter line may stay within the map's domain
            line = np.sqrt(2) * spacing * np.arange(1, _POINTS + 1)
            values = np.array([evaluate(map, x + t * direction, p) for t in line])
            magnitudes = np.maximum(magnitudes, _DRIVEN * np.ptp(values, axis=0) / line[-1])
            values /= magnitudes
            level = float(np.abs(np.diff(values, _ORDER, axis=0)).mean(axis=0).max()) / _GAIN
            rounded_off = bool(before) and not np.diff(values, axis=0).any(axis=1).all()
            if rounded_off or level / _SAME_LEVEL < before < level * _SAME_LEVEL:
                cause = "its values are noisy, as from float32, rounding or a loose tolerance in it"
                return OwnError(_DEVIATIONS * max(level, before), cause)
            if level < ROUNDING / _GAIN:
                break
            before = level
    return OwnError(EPSILON)

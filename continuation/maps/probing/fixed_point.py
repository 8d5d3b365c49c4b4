"""Damped Newton iteration, for a start from a rough guess."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.maps.linearization import Linearization
from continuation.maps.probing.own_error import learn_error
from continuation.maps.probing.sizes import with_natural_sizes
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError
from continuation.support.linear import Singular, equilibrated
from continuation.support.precision import ROUNDING

_ITERATIONS = 100
_SMALLEST_DAMPING = 2.0**-20
# An answer so many times smaller than those sizes is solved again, up to so many times.
_SHRUNK, _POLISHES = 1e4, 20
# A guess at which no step helps is moved by this share of each variable's size.
_NUDGE = 0.05
# A variable that is zero has this share of the size that the others give it.
_DRIVEN = 0.01
# Any other has at least this share, or their rounding would move it by much of itself.
_SHAKEN = 1e-6
# A relative residual that may be rounding. An inexact map's is so many times its error.
_LOST, _ERRORS = 1e-10, 10
# On such a residual, a step below the first has arrived, and one above the second is running off.
_ARRIVED, _STRIDE = 1e-6, 1e-2
# A step this short is taken whole or not at all: rounding would decide how to damp it.
_UNDAMPED = 1e-9


class _Stalled(ComputationError):
    """No step helps at the guess itself, as where the derivative is singular."""


def find_fixed_point(map: Map, guess: Array, p: Parameters) -> Array:
    """A fixed point near `guess`. Raises ComputationError with the residual that was reached."""
    with np.errstate(all="ignore"):
        guess = np.array(guess, dtype=float)
        try:
            sizes = _sizes(map, guess, p)
            try:
                return _polished(map, guess, p, sizes)
            except _Stalled as stalled:
                for nudge in (_NUDGE, -_NUDGE):
                    with suppress(ComputationError, ArithmeticError):
                        return _polished(map, guess + nudge * _units(sizes), p, sizes)
                raise ComputationError(str(stalled)) from None
        except ArithmeticError as error:
            raise ComputationError(
                f"No fixed point was found near {_shown(guess)}: {error}. Try another `start`."
            ) from error


def _sizes(map: Map, x: Array, p: Parameters) -> Array:
    return with_natural_sizes(map, x, p, np.maximum(map.sizes(x, p), np.abs(x)))


def _polished(map: Map, guess: Array, p: Parameters, sizes: Array) -> Array:
    """An answer far smaller than what was passed on the way must hold in its own sizes too."""
    for _ in range(_POLISHES):
        x, used = _newton(map, guess, p, sizes)
        if (used <= _SHRUNK * np.maximum(map.sizes(x, p), np.abs(x))).all():
            return x
        guess, sizes = x, _sizes(map, x, p)
        local = map.linearize(x, p, (), _units(sizes))
        if _is_rounding(local, local.image - local.carried(x), _units(sizes)):
            return x
    return x


def _units(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _newton(map: Map, guess: Array, p: Parameters, sizes: Array) -> tuple[Array, Array]:
    """The fixed point, and the sizes in which it was judged to be one."""
    x, strides = guess, 0
    free = len(x) - map.constraints
    shares = np.where(sizes[:free] == 0, _DRIVEN, _SHAKEN)
    for _ in range(_ITERATIONS):
        sizes = np.maximum(sizes, np.abs(x))
        units = _units(sizes)
        local = map.linearize(x, p, (), units)
        if x is guess and learn_error(map, local):
            local = map.linearize(x, p, (), units)
        units[:free] = np.maximum(units[:free], shares * (np.abs(local.matrix[:free]) @ sizes))
        residual = local.image - local.carried(x)
        solve = _solver(local, units)
        step = solve(residual)
        size, tiny = float(np.abs(step / units).max()), _is_rounding(local, residual, units)
        # Long steps on a residual that is already lost in rounding lead off to infinity.
        strides += tiny and size > max(_STRIDE, _ERRORS * local.error)
        if strides > 3:
            break
        if size < max(ROUNDING, local.error) and tiny:
            return x + step, sizes
        moved = _damped(map, x, p, step, size, local, solve, units)
        if moved is None:
            if size < max(_ARRIVED, local.error**0.5) and tiny:
                return x, sizes
            break
        x = moved
    raise (_Stalled if x is guess else ComputationError)(
        f"No fixed point was found near {_shown(guess)}: Newton's method stopped at {_shown(x)} "
        f"with residual {np.abs(residual).max():.3g}. Try a `start` closer to the fixed point, "
        "other parameter values, or a simulation to find an attracting one."
    )


def _is_rounding(local: Linearization, residual: Array, units: Array) -> bool:
    """A small step is no proof, since a singular matrix gives one too."""
    lost = max(_LOST, _ERRORS * local.error)
    if (np.abs(residual) <= lost * units).all():
        return True
    return bool((np.abs(residual) <= lost * (np.abs(local.matrix) @ units)).all())


def _solver(local: Linearization, units: Array) -> Callable[[Array], Array]:
    def solve(residual: Array) -> Array:
        try:
            return local.solve(1.0, residual)
        except Singular:
            scaled, rows = equilibrated(-local.shifted(1.0), units)
            return np.asarray(
                np.linalg.lstsq(scaled, residual / rows, rcond=10 * ROUNDING)[0] * units
            )

    return solve


def _damped(
    map: Map,
    x: Array,
    p: Parameters,
    step: Array,
    size: float,
    local: Linearization,
    solve: Callable[[Array], Array],
    units: Array,
) -> Array | None:
    """Shorten the step until the next one would be shorter: a test that needs no units."""
    damping = 1.0
    while damping >= _SMALLEST_DAMPING:
        trial = x + damping * step
        try:
            following = solve(evaluate(map, trial, p) - local.carried(trial))
            if np.abs(following / units).max() < (1 - damping / 4) * size:
                return np.asarray(trial)
        except ArithmeticError:
            pass
        if size < max(_UNDAMPED, local.error):
            break
        damping /= 2
    return None


def _shown(x: Array) -> str:
    values = [f"{value:.6g}" for value in x[:6]]
    return f"[{', '.join(values)}{', ...' if len(x) > 6 else ''}]"

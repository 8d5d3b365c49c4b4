"""Damped Newton iteration, for a start from a rough guess."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.maps.linearization import Linearization
from continuation.maps.sizes import with_natural_sizes
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError
from continuation.support.linear import Singular, equilibrated

_ITERATIONS = 100
_SMALLEST_DAMPING = 2.0**-20


class _Stalled(ComputationError):
    """No step helps at the guess itself, as where the derivative is singular."""


def find_fixed_point(map: Map, guess: Array, p: Parameters) -> Array:
    """A fixed point near `guess`. Raises ComputationError with the residual that was reached."""
    with np.errstate(all="ignore"):
        guess = np.array(guess, dtype=float)
        try:
            sizes = np.maximum(map.sizes(guess, p), np.abs(guess))
            sizes = with_natural_sizes(map, guess, p, sizes)
            try:
                return _newton(map, guess, p, sizes)
            except _Stalled as stalled:
                for nudge in (0.05, -0.05):
                    with suppress(ComputationError, ArithmeticError):
                        return _newton(map, guess + nudge * _units(sizes), p, sizes)
                raise ComputationError(str(stalled)) from None
        except ArithmeticError as error:
            raise ComputationError(
                f"No fixed point was found near {_shown(guess)}: {error}. Try another `start`."
            ) from error


def _units(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _newton(map: Map, guess: Array, p: Parameters, sizes: Array) -> Array:
    x, strides = guess, 0
    unknown = np.flatnonzero(sizes[: len(x) - map.constraints] == 0)
    for _ in range(_ITERATIONS):
        sizes = np.maximum(sizes, np.abs(x))
        units = _units(sizes)
        local = map.linearize(x, p, (), units)
        if len(unknown):  # one that is zero is still moved by the rounding of the others
            driven = 0.01 * np.abs(local.matrix[unknown]) @ sizes
            units[unknown] = np.maximum(units[unknown], driven)
        residual = local.image - local.carried(x)
        solve = _solver(local, units)
        step = solve(residual)
        size, tiny = float(np.abs(step / units).max()), _is_rounding(local, residual, units)
        # Long steps on a residual that is already lost in rounding lead off to infinity.
        strides += tiny and size > 1e-2
        if strides > 3:
            break
        if size < 1e-13 and tiny:
            return np.asarray(x + step)
        moved = _damped(map, x, p, step, size, local, solve, units)
        if moved is None:
            if size < 1e-6 and tiny:
                return x
            break
        x = moved
    raise (_Stalled if x is guess else ComputationError)(
        f"No fixed point was found near {_shown(guess)}: Newton's method stopped at {_shown(x)} "
        f"with residual {np.abs(residual).max():.3g}. Try a `start` closer to the fixed point, "
        "other parameter values, or a simulation to find an attracting one."
    )


def _is_rounding(local: Linearization, residual: Array, units: Array) -> bool:
    """A small step is no proof, since a singular matrix gives one too."""
    if (np.abs(residual) <= 1e-10 * units).all():
        return True
    return bool((np.abs(residual) <= 1e-10 * (np.abs(local.matrix) @ units)).all())


def _solver(local: Linearization, units: Array) -> Callable[[Array], Array]:
    def solve(residual: Array) -> Array:
        try:
            return local.solve(1.0, residual)
        except Singular:
            scaled, rows = equilibrated(-local.shifted(1.0), units)
            return np.asarray(np.linalg.lstsq(scaled, residual / rows, rcond=1e-12)[0] * units)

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
        if size < 1e-9:
            break
        damping /= 2
    return None


def _shown(x: Array) -> str:
    values = [f"{value:.6g}" for value in x[:6]]
    return f"[{', '.join(values)}{', ...' if len(x) > 6 else ''}]"

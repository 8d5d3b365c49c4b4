"""Damped Newton iteration, for a start from a rough guess."""

from collections.abc import Callable

import numpy as np

from continuation.arrays import Array, Parameters
from continuation.errors import ComputationError
from continuation.linear import Singular, equilibrated
from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined, evaluate
from continuation.maps.linearization import Linearization

_ITERATIONS = 100
_SMALLEST_DAMPING = 2.0**-20


def find_fixed_point(map: Map, guess: Array, p: Parameters) -> Array:
    """A fixed point near `guess`. Raises ComputationError with the residual that was reached."""
    with np.errstate(all="ignore"):
        x = np.array(guess, dtype=float)
        sizes = np.asarray(map.sizes(x, p), dtype=float)
        residual = None
        for _ in range(_ITERATIONS):
            sizes = np.maximum(sizes, np.abs(x))
            units = np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)
            try:
                local = map.linearize(x, p, (), units)
            except ArithmeticError as error:
                raise ComputationError(
                    f"No fixed point was found: at {_shown(x)}, {error}. Try another `start`."
                ) from error
            residual = local.image - local.carried(x)
            solve = _solver(local, units)
            step = solve(residual)
            size = float(np.abs(step / units).max())
            if size < 1e-13 and _is_rounding(local, residual, units):
                return np.asarray(x + step)
            moved = _damped(map, x, p, step, size, local, solve, units)
            if moved is None:
                if size < 1e-6 and _is_rounding(local, residual, units):
                    return x
                break
            x = moved
    assert residual is not None
    raise ComputationError(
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
        except Undefined:
            pass
        if size < 1e-9:
            break
        damping /= 2
    return None


def _shown(x: Array) -> str:
    values = [f"{value:.6g}" for value in x[:6]]
    return f"[{', '.join(values)}{', ...' if len(x) > 6 else ''}]"

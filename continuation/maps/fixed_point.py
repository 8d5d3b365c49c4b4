"""A fixed point from a rough guess, by Newton's method with damping."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.maps.linearization import Linearization
from continuation.maps.noise import measure_error
from continuation.maps.scales import SHARE, negligible, with_natural_sizes
from continuation.solver.newton import NoConvergence, newton
from continuation.solver.tolerances import ACCURACY, NOISE_MARGIN, SINGULAR_RADIUS
from continuation.support.arrays import NOTHING, Array, Parameters, largest
from continuation.support.errors import ComputationError
from continuation.support.linear import Singular, equilibrated
from continuation.support.precision import HALF_DIGITS, ROUNDING

_ITERATIONS = 100


def find_fixed_point(map: Map, guess: Array, p: Parameters) -> Array:
    """Solve f(x, p) = x, and the map's constraints if it has any.

    Parameters
    ----------
    map : Map
    guess : array
        A state near the fixed point.
    p : dict
        The parameters, by name.

    Returns
    -------
    array
        The fixed point.

    Raises
    ------
    ComputationError
        If Newton's method finds none. The message gives the residual that was reached.

    Examples
    --------
    >>> from continuation import Equations
    >>> find_fixed_point(Equations(["x"], ["r*x*(1 - x)"]), np.array([0.7]), {"r": 4.0}).round(12)
    array([0.75])
    """
    guess = np.array(guess, dtype=float)
    try:
        with np.errstate(all="ignore"):
            sizes = _sizes(map, guess, p)
            first = _Newton(map, p, sizes)
            with suppress(NoConvergence):
                return first.polished(guess)
            # At a singular guess no step helps, but one beside it may.
            for nudge in (SHARE / 2, -SHARE / 2) if (first.last.local.x == guess).all() else ():
                with suppress(ArithmeticError):
                    return _Newton(map, p, sizes).polished(guess + nudge * _units(sizes))
        local = first.last.local
        cause = f"Newton's method stopped at {_shown(local.x)} with residual "
        cause += f"{largest(first.last.residual):.3g}. Try a `start` closer to the fixed point, "
        cause += "other parameter values, or a simulation to find an attracting one."
    except ArithmeticError as error:
        raise ComputationError(
            f"No fixed point was found near {_shown(guess)}: {error}. Try another `start`."
        ) from error
    raise ComputationError(f"No fixed point was found near {_shown(guess)}: {cause}")


class _Iterate(NamedTuple):
    local: Linearization
    residual: Array
    units: Array

    def solve(self, residual: Array) -> Array:
        """With the matrix J - E; by least squares if that is singular."""
        try:
            return -self.local.solve(1.0, residual)
        except Singular:
            scaled, rows = equilibrated(self.local.shifted(1.0), self.units)
            return np.asarray(np.linalg.lstsq(scaled, residual / rows, ROUNDING)[0] * self.units)

    @property
    def is_solved(self) -> bool:
        """A small correction is no proof, since a singular matrix gives one too."""
        lost, residual = negligible(self.local.error), np.abs(self.residual)
        if (residual <= lost * self.units).all():
            return True
        return bool((residual <= lost * (np.abs(self.local.matrix) @ self.units)).all())

    @property
    def is_on_singular_root(self) -> bool:
        """Such as a fold, from which rounding alone would make a long step."""
        if not self.is_solved or (np.abs(self.residual) > NOISE_MARGIN * self.local.rounding).any():
            return False
        return largest(self.solve(self.residual) / self.units) > negligible(self.local.error)


class _Newton:
    """The iteration, with `sizes` that grow to the largest values that it has passed."""

    last: _Iterate

    def __init__(self, map: Map, p: Parameters, sizes: Array) -> None:
        self.map, self.p, self.sizes = map, p, sizes
        self._strides, self._x = 0, NOTHING

    def polished(self, x: Array) -> Array:
        """An answer far smaller than what was passed on the way must hold in its own sizes too."""
        map, p = self.map, self.p
        if not map.derivatives.error and measure_error(map, self._at(x).local):
            x = x.copy()  # so that it is linearized again
        if self._at(x).is_on_singular_root:
            return x
        try:
            x = self._solved(x)
        except NoConvergence:
            if not measure_error(map, self.last.local):  # which may be larger there
                raise
            x = self._solved(self._x.copy())
        for _ in range(_ITERATIONS):
            if (ROUNDING * self.sizes <= ACCURACY * np.maximum(map.sizes(x, p), np.abs(x))).all():
                break
            self.sizes, x = _sizes(map, x, p), x.copy()
            if self._at(x).is_solved:
                break
            try:
                x = self._solved(x)
            except NoConvergence:
                if self.last.local.error <= ROUNDING:
                    raise
                break  # it is zero but for the map's noise
        return x

    def _solved(self, guess: Array) -> Array:
        error = max(self.map.error, self.map.derivatives.error)
        with suppress(NoConvergence):
            x = newton(
                self._correction,
                guess,
                lambda x, iterate: iterate.units,
                tolerance=max(ROUNDING, error),
                noise=max(HALF_DIGITS, error),
                iterations=_ITERATIONS,
                simplified=lambda x, iterate: iterate.solve(self._residual(x, iterate.local)),
                accept=lambda x, iterate: iterate.is_solved,
            ).x
            if self.last.is_solved:
                return x
        # At a multiple root, as at a bifurcation, rounding stops the iteration early.
        step = largest(self.last.solve(self.last.residual) / self.last.units)
        if self.last.is_solved and step < max(SINGULAR_RADIUS, math.sqrt(error)):
            return self.last.local.x
        raise NoConvergence

    def _residual(self, x: Array, local: Linearization) -> Array:
        return np.asarray(evaluate(self.map, x, self.p) - local.carried(x))

    def _at(self, x: Array) -> _Iterate:
        if x is self._x:
            return self.last
        self.sizes = np.maximum(self.sizes, np.abs(x))
        units = _units(self.sizes)
        local = self.map.linearize(x, self.p, (), units)
        # The rounding of the other variables must not move one by much of its size.
        driven = SINGULAR_RADIUS * (np.abs(local.matrix[: local.dimension]) @ self.sizes)
        units = np.maximum(units, np.pad(driven, (0, self.map.constraints)))
        self._x, self.last = x, _Iterate(local, local.image - local.carried(x), units)
        return self.last

    def _correction(self, x: Array) -> tuple[Array, _Iterate]:
        iterate = self._at(x)
        step = iterate.solve(iterate.residual)
        # Long steps on a residual that is already lost in rounding lead off to infinity.
        is_long = largest(step / iterate.units) > max(SHARE**2, negligible(iterate.local.error))
        self._strides += is_long and iterate.is_solved
        if self._strides > 3:
            raise NoConvergence
        return step, iterate


def _sizes(map: Map, x: Array, p: Parameters) -> Array:
    return with_natural_sizes(map, x, p, np.maximum(map.sizes(x, p), np.abs(x)))


def _units(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _shown(x: Array) -> str:
    values = [f"{value:.6g}" for value in x[:6]]
    return f"[{', '.join(values)}{', ...' if len(x) > 6 else ''}]"

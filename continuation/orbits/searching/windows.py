"""Where a search must look as well: in windows and isolas that lie between the values it tries.

With the parameter as one more unknown, Newton's method reaches a branch however narrow it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from continuation.maps.base import Map
from continuation.orbits.searching.box import Box
from continuation.orbits.searching.cycles import guesses_in_a_round, mixed_guesses
from continuation.orbits.searching.shooting import ITERATIONS, Shooting, solutions
from continuation.support import progress
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# Each value costs a search of the box, and the folds of known branches ask for some in vain.
_MOST_WINDOWS = 40


def find_windows(
    map: Map,
    p: Mapping[str, float],
    box: Box,
    period: int,
    name: str,
    values: Sequence[float],
    rounds: int,
) -> list[float]:
    """Further values of a parameter, at which there are cycles that `values` do not lead to."""
    shooting, random = Shooting(map, p, box), np.random.default_rng(0)
    if not shooting.has_program:
        return []
    grid, size = np.unique(values), guesses_in_a_round(shooting, period)
    solver = _Solver(shooting, name, grid)
    found: list[float] = []
    for _ in progress.counted(range(rounds)):
        # As many in each gap, be the gaps equal or in ratios.
        own = np.interp(random.uniform(0, len(grid) - 1, size), range(len(grid)), grid)
        guesses = mixed_guesses(shooting, size, period, np.empty(0), random)
        cycles, own = solver.solve(guesses, own, is_free=True)
        kept = (
            np.isfinite(own)
            & ~shooting.is_shorter(cycles)
            & shooting.at(name, own).is_isolated(cycles)
        )
        cycles, own = cycles[kept], own[kept]
        while len(found) < _MOST_WINDOWS:
            hidden = solver.is_hidden(cycles, own, grid)
            cycles, own = cycles[hidden], own[hidden]
            if not len(own):
                break
            # The middle one is seldom at the edge of its window, where the cycles are singular.
            found.append(float(np.sort(own)[len(own) // 2]))
            grid = np.union1d(grid, found)
            cycles, own = cycles[own != found[-1]], own[own != found[-1]]
    return found


class _Solver:
    """Newton's method for cycles that each have their own value of one parameter."""

    def __init__(self, shooting: Shooting, name: str, grid: Array) -> None:
        self._shooting, self._name, self._grid = shooting, name, grid

    def is_hidden(self, cycles: Array, values: Array, grid: Array) -> Array:
        """Which cycles do not come back from a trip to the grid's value on either side."""
        hidden = np.ones(len(values), dtype=bool)
        above = np.searchsorted(grid, values).clip(1, len(grid) - 1)
        for neighbours in (grid[above - 1], grid[above]):
            there, _ = self.solve(cycles[hidden], neighbours[hidden])
            back, _ = self.solve(there, values[hidden])
            hidden[hidden] = ~self._shooting.same(back, cycles[hidden])
        return hidden

    def solve(self, guesses: Array, values: Array, is_free: bool = False) -> tuple[Array, Array]:
        """The cycle and the value that each guess leads to; NaN if it leads to none."""
        box, cycles, values = self._shooting.box, guesses.copy(), values.copy()
        solved = np.zeros(len(values), dtype=bool)
        going = np.flatnonzero(np.isfinite(cycles).all(axis=(1, 2)))
        for _ in range(ITERATIONS):
            if not len(going):
                break
            steps, changes = self._steps(cycles[going], values[going], is_free)
            sizes = np.maximum(np.abs(steps).max(axis=(1, 2)), np.abs(changes))
            cycles[going] = box.clipped(cycles[going] + steps * box.widths)
            moved = values[going] + changes * self._units(values[going])
            values[going] = moved.clip(self._grid[0], self._grid[-1])
            solved[going] = sizes < HALF_DIGITS
            going = going[sizes >= HALF_DIGITS]
        cycles[~solved], values[~solved] = np.nan, np.nan
        return cycles, values

    def _units(self, values: Array) -> Array:
        """The length of the range, were all its gaps like the one at each value."""
        gaps = np.gradient(self._grid)
        return np.asarray(np.interp(values, self._grid, gaps) * len(gaps))

    def _steps(self, cycles: Array, values: Array, is_free: bool) -> tuple[Array, Array]:
        """The shortest steps to the linearized branch, in units of the box and of the range."""
        residuals, matrices = self._shooting.at(self._name, values).equations(cycles)
        slopes = np.zeros(residuals.shape)
        if is_free:
            beside = self._shooting.at(self._name, values + HALF_DIGITS * self._units(values))
            slopes = (beside.equations(cycles)[0] - residuals) / HALF_DIGITS
        defined = np.isfinite(residuals + slopes + matrices.sum(axis=2)).all(axis=1)
        steps, drifts = np.full((2, *residuals.shape), np.nan)
        steps[defined] = solutions(matrices[defined], -residuals[defined])
        drifts[defined] = solutions(matrices[defined], -slopes[defined]) if is_free else 0
        changes = -(steps * drifts).sum(axis=1) / (1 + (drifts**2).sum(axis=1))
        return (steps + changes[:, None] * drifts).reshape(cycles.shape), changes

"""The cycles that runs have found. Their multipliers are the eigenvalues of J(x_q) ... J(x_1)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.base import Map, state_names
from continuation.maps.iteration import PART, Iteration
from continuation.maps.lyapunov import ranked
from continuation.maps.recipes import MapHandle
from continuation.simulation.motion.stacks import StackedPoints, StackedValues
from continuation.support import limits
from continuation.support.arrays import Array, read_only
from continuation.support.errors import describe
from continuation.support.linear import product_spectrum
from continuation.support.precision import HALF_DIGITS, HUGE

#: A cycle with more variables, or more events, is not solved for: the cost grows as their cube.
MOST_SOLVED = 256


@dataclass(frozen=True, eq=False)
class FoundCycles:
    """Periodic orbits, each next to the run at a place in `which`."""

    which: Array
    #: The least periods, and as many iterates of `Runs.series` as the longest has.
    periods: Array
    series: Array
    #: The leading exponents per iterate, largest first. NaN if the multipliers are not known.
    exponents: Array
    #: Each one's symbols, if the system has any.
    words: Sequence[str]
    #: For some places with one period, given their parameters: the orbits as points, or None.
    points: Callable[[Array, Sequence[Mapping[str, float]]], Sequence[Point | None] | None]
    #: The largest exponent across an invariant subspace in which it lies, if there is one.
    transverse: Array | float = math.nan
    #: False if the map's derivative shows the two ends of the period to be two points, however
    #: small their distance is beside their sizes; or if rounding errors grow large along it.
    is_resolved: Array | bool = True


def spectra(factors: Array, periods: Array, count: int) -> tuple[Array, Array]:
    """The first `count` exponents per iterate, and all the multipliers, largest first.

    `factors` is indexed [iterate, cycle, row, column], and is overwritten beyond each cycle's
    period. The results are indexed [k, cycle]. They are NaN where the map has no derivative.
    """
    factors[np.arange(len(factors))[:, None] >= periods] = np.eye(factors.shape[2])
    is_finite = np.isfinite(factors).all(axis=(0, 2, 3))
    factors[:, ~is_finite] = 0.0
    product, scales = _product(factors)
    values = _eigenvalues(product)
    logarithms = np.log(np.abs(values)) + scales
    # A long cycle's small multipliers are lost in the rounding of the product.
    lost = (logarithms[:count] < logarithms[0] + math.log(HALF_DIGITS)).any(axis=0)
    for place in np.flatnonzero(lost & (periods > 1)).tolist():
        mantissas, powers = product_spectrum(factors[:, place])
        exact = np.log(np.abs(mantissas)) + powers * math.log(2)
        order = np.argsort(-exact)
        values[:, place], logarithms[:, place] = mantissas[order], exact[order]
    logarithms[:, ~is_finite] = np.nan
    directions = np.where(values, values / np.abs(values), 1)
    return ranked(logarithms[:count] / periods), np.minimum(np.exp(logarithms), HUGE) * directions


def amplification(factors: Array, points: Array, periods: Array, least: float) -> Array:
    """How many times over each cycle magnifies a rounding error, or 0 if it cannot magnify any
    error `least` times.

    The errors follow e' = J e + |x'| for two rounds. `points` is indexed [iterate, variable,
    cycle], and is in the units of the `factors`. The norms of those give a bound at less cost.
    """
    squares, found = np.einsum("kcij,kcij->kc", factors, factors), np.zeros(len(periods))
    counts = np.arange(len(factors))[:, None] < periods
    if len(which := np.flatnonzero(squares.prod(axis=0, where=counts & (squares > 1)) > least**2)):
        rows = np.arange(min(2 * len(factors), PART))[:, None] % periods[which]
        matrices = np.moveaxis(factors[rows, which], 1, -1).copy()
        errors = np.abs(points[rows, :, which].swapaxes(1, 2), order="C")
        _propagate(matrices[:-1], errors)
        found[which] = np.fmax.reduce(np.abs(errors), axis=(0, 1))
    return found


def _propagate(matrices: Array, errors: Array) -> None:
    """e[k + 1] += J[k] e[k] for each k in turn, by cyclic reduction. The last axis is the cycle."""
    if len(matrices):
        even, odd = matrices[::2], matrices[1::2]
        errors[1::2] += np.einsum("kijc,kjc->kic", even, errors[:-1:2])
        _propagate(np.einsum("kijc,kjlc->kilc", even[1:], odd[: len(even) - 1]), errors[1::2])
        errors[2::2] += np.einsum("kijc,kjc->kic", odd, errors[1:-1:2])


def _product(matrices: Array) -> tuple[Array, Array]:
    """Indexed [row, column, cycle] and of size one, with the logarithm of the factor taken out."""
    matrices, scales = matrices.transpose(0, 2, 3, 1), np.zeros(matrices.shape[1])
    while True:
        norms = np.abs(matrices).sum(axis=(1, 2))
        norms[norms == 0] = 1.0
        matrices, scales = matrices / norms[:, None, None], scales + np.log(norms).sum(axis=0)
        if len(matrices) == 1:
            return matrices[0], scales
        paired = len(matrices) // 2 * 2
        products = np.einsum("pijr,pjkr->pikr", matrices[1:paired:2], matrices[:paired:2])
        matrices = np.concatenate([products, matrices[paired:]])


def _eigenvalues(matrices: Array) -> Array:
    """By falling modulus. For a chart of a planar map, LAPACK would take longer than all else."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        mean, root = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        larger = mean + np.where(mean < 0, -root, root)
        return np.array([larger, np.where(larger, (a * d - b * c) / larger, 0)])
    values = matrices[0] if len(matrices) == 1 else np.linalg.eigvals(np.moveaxis(matrices, 2, 0)).T
    return np.take_along_axis(values + 0j, np.argsort(-np.abs(values), axis=0), axis=0)


def as_points(
    map: Map,
    points: Array,
    periods: Array,
    steps: Array,
    multipliers: Array | None,
    places: Array,
    parameters: Sequence[Mapping[str, float]],
) -> Sequence[Point] | None:
    """The cycles at some places, given the step number of each one's first point.

    None if a branch could not start from them.
    """
    period, dimension = periods.item(places[0]), points.shape[1]
    if multipliers is None or period * dimension > limits.DIMENSION or not map.repeats_after:
        return None
    if np.isnan(multipliers := multipliers[:, places]).any():
        return None
    # Each begins with a point at step number 0.
    order = (np.arange(period)[:, None] - steps[places] % map.repeats_after) % period
    points = np.take_along_axis(points[:period, :, places], order[:, None], axis=0)
    unstable = np.count_nonzero(np.abs(multipliers) > 1 + max(HALF_DIGITS, map.error), axis=0)
    can = map.capabilities
    if not (can.has_cycle or can.has_observables or can.formulas or map.angles):
        # Then they share their map, and their observables are their first points.
        handle = MapHandle(Iteration(map, parameters[0]).through(points[..., 0]).map)
        firsts = dict(zip(state_names(map, dimension), points[0], strict=True))
        states, shown = points.reshape(-1, len(places)), StackedValues(len(places), {}, firsts)
        return StackedPoints(handle, states, parameters, shown, multipliers, unstable)
    found: list[Point] = []
    for place, p in enumerate(parameters):
        if not found or can.has_cycle:
            cycle, x = Iteration(map, p).through(points[..., place])
            handle = MapHandle(cycle)
        else:
            x = points[..., place].ravel()
        found.append(orbit_point(handle, x, p, multipliers[:, place], unstable.item(place)))
    return found


def orbit_point(
    handle: MapHandle, x: Array, p: Mapping[str, float], multipliers: Array, unstable: int
) -> Point:
    """A run needs no observables, so a bug in them is shown in a note and costs nothing else."""
    point = Point(handle, read_only(x), Frozen(p), Frozen(), multipliers, unstable)
    try:
        return replace(point, observables=Frozen(handle.get().observables(x, p)))
    except Exception as error:
        return replace(point, note=f"the map's `observables` failed: {describe(error)}")

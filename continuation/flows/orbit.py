"""The periodic orbit behind a fixed point or cycle of a flow's map: its path and its multipliers.

The Floquet multipliers are the eigenvalues of the monodromy matrix M = F_m ... F_1, where F_k is
the derivative of the flow over a short part of the orbit. The periodic QR algorithm finds them from
the factors, each to its own relative precision. An autonomous system has M f = f, for the velocity
f. Its factors are taken modulo f, which leaves the multipliers of the Poincaré map.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from continuation.flows import sections
from continuation.flows.field import Solution
from continuation.flows.system import SmoothSystem
from continuation.maps.base import Map
from continuation.maps.derivatives import Undefined
from continuation.maps.linearization import Linearization, match
from continuation.support.arrays import Array, Parameters
from continuation.support.linear import eigenvalues, product_eigenvalues
from continuation.support.precision import TINY

if TYPE_CHECKING:
    from continuation.flows.flow import Flow

# A drawn orbit has so many points in each step of the integrator.
_DRAWN = 12
# A factor spans one step, or more if there would be more factors than this for each point.
_MOST_FACTORS = 256
# Multipliers come from factors, unless those of one matrix obey Liouville's formula so closely.
_LIOUVILLE = 1e-9


def points_of(map: Map, x: Array) -> tuple[Flow, Array]:
    """For a flow's map or a cycle of it: that flow, and a row of unknowns for each point."""
    stages = map.capabilities.stages
    return cast("Flow", stages[0]), x.reshape(len(stages), -1)


def _solved(map: Map, x: Array, p: Parameters) -> tuple[SmoothSystem, list[Solution]]:
    flow, points = points_of(map, x)
    return flow._system, [flow._system.solution(point, p) for point in points]


def path_of(map: Map, x: Array, p: Parameters) -> Solution:
    system, parts = _solved(map, x, p)
    return system.joined(parts)


def on_typed_section(map: Map, x: Array, p: Parameters) -> list[Array]:
    """The points that stand for an orbit whose section was moved, from the last before x."""
    path, n = path_of(map, x, p), len(map.state)
    return list(path(np.roll(sections.crossings(path, None), 1))[:n].T)


def statistic_names(system: SmoothSystem) -> list[str]:
    kinds = ("min", "max", "mean")
    return ["period", *(f"{kind}_{name}" for name in system.names for kind in kinds)]


def statistics(map: Map, x: Array, p: Parameters) -> dict[str, float]:
    system = points_of(map, x)[0]._system
    try:
        path = path_of(map, x, p)
    except Undefined:  # at an end that was extrapolated, there may be no orbit
        return dict.fromkeys(statistic_names(system), math.nan)
    values = np.array([*path.extremes(), path.means()]).T[: len(system.names)].ravel().tolist()
    return dict(zip(statistic_names(system), [float(path.times[-1]), *values], strict=True))


def columns(map: Map, x: Array, p: Parameters) -> dict[str, Array]:
    """For drawing. `on_section` marks the points of the map, and the end."""
    system, parts = _solved(map, x, p)
    path = system.joined(parts)
    steps = np.arange(_DRAWN * len(path.coefficients) + 1) / _DRAWN
    times = np.interp(steps, np.arange(len(path.times)), path.times)
    ends = np.cumsum([0, *(len(part.coefficients) for part in parts)])
    values = dict(zip(system.names, path(times), strict=False))
    return {"t": times, **values, "on_section": np.isin(steps, ends)}


def factors(system: SmoothSystem, parts: Sequence[Solution], p: Parameters) -> Array:
    """The F_k along consecutive solutions."""
    terms, starts, lengths = [], [], []
    for part in parts:
        stride = len(part.times) // _MOST_FACTORS + 1
        terms.append(part.coefficients[::stride, : system.dimension])
        starts.append(part.times[:-1:stride])
        lengths.append(np.diff(starts[-1], append=part.times[-1]))
    series = np.concatenate(terms)
    matrices = system.variations(series[..., 0], np.concatenate(starts), np.concatenate(lengths), p)
    return _reduced(system, matrices, series)


def _reduced(system: SmoothSystem, matrices: Array, series: Array) -> Array:
    """In units of the variables' sizes, and modulo the velocities at which the `series` begin."""
    sizes = np.abs(series[..., :2]).max(axis=(0, 2))
    sizes = np.where(sizes > TINY, sizes, 1.0)
    matrices = matrices * sizes / sizes[:, None]
    if system.is_forced:
        return np.asarray(matrices)
    velocities = series[: len(matrices), :, 1] / sizes
    across = np.linalg.qr(velocities[..., None], mode="complete")[0][..., 1:]
    return np.asarray(np.roll(across, -1, axis=0).swapaxes(1, 2) @ matrices @ across)


def multipliers(map: Map, x: Array, p: Parameters, local: Linearization, found: Array) -> Array:
    """Those of the orbit, in the order of the eigenvalues of the map's Jacobian matrix."""
    # The map of a section flattens space onto that, which gives it one eigenvalue more.
    count = len(found) - (not points_of(map, x)[0].is_forced)
    found = found[np.sort(np.argsort(-np.abs(found))[:count])]
    try:
        system, parts = _solved(map, x, p)
    except Undefined:
        return found
    if not count:
        return found
    series = parts[0].coefficients[:, : system.dimension]
    floquet = eigenvalues(_reduced(system, local.reduced[None], series)[0])
    *others, smallest = floquet[np.argsort(-np.abs(floquet))]
    # Liouville's formula, log det M = the integral of the divergence, gives the smallest too.
    growth = sum(part.means()[-1] * part.times[-1] for part in parts)
    with np.errstate(all="ignore"):
        expected = np.exp(growth - np.log(np.array(others, dtype=complex)).sum())
    if not abs(smallest - expected) < _LIOUVILLE * np.abs(others).min(initial=1.0):
        floquet = product_eigenvalues(factors(system, parts, p))
    elif not smallest.imag:
        floquet = np.array([*others, expected.real], dtype=complex)
    return match(floquet, found)

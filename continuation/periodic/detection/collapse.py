"""Foreseeing where an orbit merges with the one that it was born from, or with an equilibrium.

With r the amplitude of a cycle or of a mirror pair, the parameters go like p* + a r^2 there, and
the matrix [J - E, f_p] loses a rank. Beyond, the curve would only retrace itself. So both are
monitored as test functions that must vanish together, and the steps close in geometrically.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.maps.base import Map
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitSample
from continuation.periodic.points import forms
from continuation.periodic.starts import first_node, stepped
from continuation.periodic.systems.bifurcations import BranchPoints
from continuation.periodic.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
)
from continuation.periodic.tolerances import BASELINE
from continuation.solver.roots import nearby_root
from continuation.solver.tolerances import LARGEST_ERROR, NOISE_MARGIN, SINGULAR_RADIUS, VANISHING
from continuation.support.arrays import largest
from continuation.support.precision import HALF_DIGITS, ROUNDING, TINY

#: A collapse is forecast, and a curve extrapolated, over no longer a way.
HORIZON = 0.2
# At an amplitude or an angle this small, its square has only half the digits.
_SMALL = math.sqrt(HALF_DIGITS)

Measure = Callable[[Monitor, MapNode, MapNode], float]


def distance(curve: Monitor, before: OrbitSample, now: OrbitSample) -> float:
    """The arclength to a collapse, by linear extrapolation; infinite if none is in sight."""
    last, step = now.node, now.position - before.position
    if curve.speed(last) > 0.5 and not _has_no_angle(curve, last):  # no step turns it that far
        return math.inf
    # In one parameter, a collapse with a simple multiplier +1 is located as a pitchfork.
    is_singular = curve.family or (
        len(curve.names) == 1 and np.count_nonzero(np.abs(now.free - 1) < HORIZON / 2) > 1
    )
    if not (is_singular or curve.is_flow):
        return math.inf

    def zero_of(measure: Measure, noise: float = 0.0) -> float:
        value = measure(curve, last, last)
        fall = measure(curve, last, before.node) - noise - value
        return step * value / fall if step * value < HORIZON * fall else math.inf

    # Next to a branch point rounding turns the tangent. A fold or NS curve ends there in any case.
    noise = (
        0.0 if curve.family in ("+1", "complex") else NOISE_MARGIN * last.error / max(step, TINY)
    )
    found = zero_of(_speed, noise)
    if found == math.inf:
        return found
    if (to_rest := zero_of(swing) if curve.is_flow else math.inf) < math.inf or not is_singular:
        found = max(found, to_rest)
    elif (found := max(found, zero_of(rank))) < math.inf and not curve.family:
        found = max(found, min(zero_of(amplitude), zero_of(_flatness)))
    return found


def has_arrived(curve: Monitor, node: MapNode, distance: float) -> bool:
    """A state that shrinks to zero is measured in ratios, so its `distance` would never fall."""
    if not SINGULAR_RADIUS <= distance < HORIZON:
        return distance < SINGULAR_RADIUS
    return curve.speed(node) < _SMALL or _has_no_angle(curve, node)


def _has_no_angle(curve: Monitor, node: MapNode) -> bool:
    return curve.family == "complex" and node.u.item(-1) > math.cos(_SMALL)


# Each measure is taken at a `node`, in the units of the `last` one.


def _speed(curve: Monitor, last: MapNode, node: MapNode) -> float:
    tangent = node.tangent / last.scale
    return math.hypot(*tangent[curve.system.parameter_part]) / math.sqrt(tangent.dot(tangent))


def amplitude(curve: Monitor, last: MapNode, node: MapNode) -> float:
    """How far a cycle is from repeating a shorter one; 1 for a fixed point."""
    period, n = curve.system.map.capabilities.period, curve.system.length
    points = (node.u[:n] / last.sizes[:n]).reshape(period, -1)
    shifts = (shift for shift in range(1, period) if period % shift == 0)
    gaps = (float(np.linalg.norm(points - np.roll(points, k, axis=0))) for k in shifts)
    return min(gaps, default=1.0)


def swing(curve: Monitor, last: MapNode, node: MapNode) -> float:
    """How far the variables of a flow range along its orbit, which is zero at an equilibrium."""
    row, names = curve.observables(node), curve.system.map.state
    swings = (float(row.get(f"max_{name}", 0)) - float(row.get(f"min_{name}", 0)) for name in names)
    return math.hypot(*(swing / size for swing, size in zip(swings, last.sizes, strict=False)))


def rank(curve: Monitor, last: MapNode, node: MapNode) -> float:
    """The singular value of [J - E, f_p] that vanishes at a collapse, and not all along."""
    held = len(curve.system.critical(node.u)) if curve.family == "branch" else int(not curve.family)
    return _singular_values(last, node)[-1 - held :][0]


def _flatness(curve: Monitor, last: MapNode, node: MapNode) -> float:
    """With n-fold symmetry the two least are of order r^2 and r^(n-2). This vanishes for n > 8.

    Rounding then hides the branch long before its branch point, which no step can pass.
    """
    *_, radial, angular = _singular_values(last, node)
    return angular / radial**3


def _singular_values(last: MapNode, node: MapNode) -> list[float]:
    local = last.local.map
    rows = fixed_point_rows(node.local.map) * local.sizes / local.row_units[:, None]
    return list(np.linalg.svd(rows, compute_uv=False))


def halved(system: FixedPoints, node: MapNode) -> Map | None:
    """The map of the orbit that this one repeats twice, or whose mirror halves it is made of."""
    shorter, period = system.map.shorter(*system.split(node.u)), system.map.capabilities.period
    return shorter[0] if shorter and period <= 2 * shorter[1] else None


def halve(system: FixedPoints, node: MapNode) -> bool:
    """Whether the cycle goes twice round a shorter one. It is made to repeat that one exactly."""
    period, n = system.map.capabilities.period, system.length
    for laps in (laps for laps in range(period, 1, -1) if period % laps == 0):
        mean = np.tile(node.u[:n].reshape(laps, -1).mean(axis=0), laps)
        if largest((node.u[:n] - mean) / node.sizes[:n]) < NOISE_MARGIN * LARGEST_ERROR:
            node.u[:n] = mean
            break
    return halved(system, node) is not None


def degenerate_pitchfork(folds: FixedPoints, before: MapNode, last: MapNode) -> MapNode:
    """Where a curve of folds collapses. To a doubled cycle's map, a GPD is such a pitchfork too.

    The folds' system is singular there. That of the branch points is not, and along their curve
    the cubic coefficient has a simple zero. Raises ArithmeticError if there is none nearby.
    """
    parameters = folds.parameter_part
    was, speed = (node.tangent[parameters] / last.scale[parameters] for node in (before, last))
    left = (last.position - before.position) * float(
        speed @ (was - speed) / np.sum((was - speed) ** 2)
    )
    guess = last.u + left * last.tangent
    guess[parameters] -= left * last.tangent[parameters] / 2  # they slow down evenly
    # The two curves touch, so the parameter that moves less leads across them.
    system = BranchPoints(
        folds.map, folds.length, folds.parameters, folds.vary, int(np.abs(speed).argmin())
    )
    first = first_node(system, np.append(guess, 0.0), last.sizes[: folds.length])

    def cubic(step: float) -> float:
        return forms.pitchfork(stepped(system, first, step).local.map).coefficient

    found = stepped(system, first, nearby_root(cubic, BASELINE**2))
    u, way = found.u[:-1], last.length(found.u[:-1] - last.u)
    if way > HORIZON or abs(found.u[-1]) > VANISHING * max(ROUNDING, found.error):
        raise ArithmeticError("the fold does not end on a pitchfork")
    error = max(found.error, found.local.map.derivative_error(3))
    local = replace(last.local, map=found.local.map)
    return replace(last, u=u, local=local, position=last.position + way, error=error)

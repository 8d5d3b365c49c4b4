"""The end of a bifurcation curve whose orbit shrinks onto the one that it was born from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from continuation.orbits.departure import first_node, stepped
from continuation.orbits.points import forms
from continuation.orbits.systems.bifurcations import IMPERFECTION, BranchPoints
from continuation.orbits.systems.fixed_points import (
    FixedPoints,
    MapNode,
    fixed_point_rows,
    row_units,
)
from continuation.orbits.systems.small_cycles import TongueEdge
from continuation.orbits.watching.multipliers import OrbitSample
from continuation.orbits.watching.survey import Survey
from continuation.orbits.watching.tongue_ends import distance_to_tip, tongue_end
from continuation.solver.course import Log
from continuation.solver.ends import End
from continuation.solver.samples import Event
from continuation.solver.secant import nearby_root
from continuation.solver.tolerances import CONVERGED, VANISHING
from continuation.support.arrays import Array

# From this near, the end is solved for. Failing that, the walk goes on until it is the second.
_SOUGHT, _ARRIVED = 4e-3, 1e-5
# From a walk that has failed, it is solved for from as far as this.
_FURTHEST = 0.2
# Parameters that move this slowly, this near to a collapse, have arrived.
_HALTED, _NEAR = 1e-4, 0.05
# The share of the distance left that one step may cover.
_APPROACH = 0.6
# An angle this small leaves its cosine only half the digits.
_CLOSED = 1e-4


def step_limit(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    distance = _distance_to_collapse(survey, before, now)
    if isinstance(survey.system, TongueEdge):
        distance = min(distance, distance_to_tip(survey.system, now))
    return _APPROACH * distance


def collapsed(survey: Survey, log: Log[OrbitSample]) -> End | None:
    before, last = log.samples[-2:]
    distance = _distance_to_collapse(survey, before, last)
    if isinstance(survey.system, TongueEdge):
        return tongue_end(survey, survey.system, log, distance < _ARRIVED)
    if not distance < _SOUGHT:
        return None
    if survey.family == "complex":
        return _shrinks(survey, last)
    # Otherwise it is a tongue's tip; or only a sharp turn, if the distance grows again.
    return _on_pitchfork(survey, log) or (_shrinks(survey, last) if distance < _ARRIVED else None)


def ending(survey: Survey, log: Log[OrbitSample], end: End) -> End:
    """Rounding, or the error of differences, can stop a walk well before it has arrived."""
    if end.reason != "failure" or len(log.samples) < 2:
        return end
    before, last = _well_before(log), log.samples[-1]
    distance = _distance_to_collapse(survey, before, last)
    if distance < _FURTHEST and survey.family == "+1" and (found := _on_pitchfork(survey, log)):
        return found
    return _shrinks(survey, last) if distance < _SOUGHT else end


def _well_before(log: Log[OrbitSample]) -> OrbitSample:
    """The last steps may be too short for their differences to show more than noise."""
    behind = log.samples[-1].position - _SOUGHT
    return next((s for s in reversed(log.samples) if s.position < behind), log.samples[0])


def _on_pitchfork(survey: Survey, log: Log[OrbitSample]) -> End | None:
    """End the fold exactly where it collapses, if it does so on a pitchfork within the ranges."""
    last = log.samples[-1]
    try:
        node = _degenerate_pitchfork(survey.system, _well_before(log).node, last.node)
    except ArithmeticError:
        return None
    if not all(low <= node.u[k] <= high for k, (low, high) in survey.system.box.items()):
        return None
    multipliers = node.local.map.multipliers(last.multipliers)
    sample = replace(last.with_form(), node=node, multipliers=multipliers)
    log.stop_at(sample)
    if survey.system.map.shorter(*survey.system.split(node.u)) is None:
        cause = "the fold meets its mirror image in a degenerate pitchfork"
        return End("boundary", f"at {survey.place(node)} {cause}, and would retrace itself")
    log.last_event = Event("GPD", sample, converged=node.error < CONVERGED, note="the curve ends")
    return End("boundary", f"GPD at {survey.place(node)}")


def _shrinks(survey: Survey, last: OrbitSample) -> End:
    return End(
        "boundary",
        f"next to {survey.place(last.node)} the orbit shrinks onto a shorter or more symmetric "
        "one, and would retrace itself",
    )


def _degenerate_pitchfork(folds: FixedPoints, before: MapNode, last: MapNode) -> MapNode:
    """Where the fold ends. To a doubled cycle's map, a GPD is such a pitchfork too.

    The folds' own system is singular there. That of the branch points is not, and along their
    curve the cubic coefficient has a simple zero.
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

    found = stepped(system, first, nearby_root(cubic, _SOUGHT**2))
    u, distance = found.u[:-1], last.length(found.u[:-1] - last.u)
    if distance > _FURTHEST or abs(found.u[-1]) > VANISHING * max(IMPERFECTION, found.error):
        raise ArithmeticError("the fold does not end on a pitchfork")
    error = max(found.error, found.local.map.derivative_error(3))
    local = replace(last.local, map=found.local.map)
    return replace(last, u=u, local=local, position=last.position + distance, error=error)


def _distance_to_collapse(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    """How soon a curve of folds of a mirror pair, or of a doubled cycle, reaches the parent orbit.

    The parameters come to a halt there, as at a cusp; but they also cease to unfold the fold.
    """
    if survey.family == "complex":
        return _distance_on_ns_curve(survey, before, now)
    if survey.family != "+1":
        return np.inf
    parameters = survey.system.parameter_part

    scale, units = now.node.scale[parameters], row_units(now.node.local.map)

    def measures(node: MapNode) -> Array:
        assert node.local.borders is not None
        left = node.local.borders[1] / row_units(node.local.map)
        unfolding = left @ node.local.map.by_parameter * scale / math.hypot(*(left * units))
        return np.array([math.hypot(*unfolding), math.hypot(*(node.tangent[parameters] / scale))])

    was, still = measures(before.node), measures(now.node)
    if not (still < was).all():
        return np.inf
    distance = float((now.position - before.position) * (still / (was - still)).max())
    # A state that shrinks to zero is measured in ratios, and would never seem to arrive.
    return 0.0 if still[1] < _HALTED and distance < _NEAR else distance


def _distance_on_ns_curve(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    """The parameters halt there; but unlike at an LPNS or R1, the equations also lose a rank."""
    step, sizes = now.position - before.position, now.node.local.map.sizes
    units = row_units(now.node.local.map)[:, None]

    def speed(node: MapNode) -> float:
        # In one metric for both nodes: a state that goes to zero with a parameter is no halt.
        tangent = node.tangent / now.node.scale / now.node.length(node.tangent)
        return math.hypot(*tangent[survey.system.parameter_part])

    def rank(node: MapNode) -> float:
        rows = fixed_point_rows(node.local.map) * sizes / units
        return float(np.linalg.svd(rows, compute_uv=False)[-1])

    distance = 0.0
    for measure in (speed, rank):
        was, still = measure(before.node), measure(now.node)
        if not step * still < _FURTHEST * (was - still):
            return np.inf
        distance = max(distance, step * still / (was - still))
    is_closed = abs(survey.system.critical(now.node.u)[0] - 1) < _CLOSED
    return 0.0 if is_closed and distance < _NEAR else distance

"""The end of a bifurcation curve whose orbit shrinks onto the one that it was born from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from continuation.maps.cycle import Cycle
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
from continuation.orbits.watching.resonance import at_resonance
from continuation.orbits.watching.survey import Survey
from continuation.orbits.watching.tongue_ends import distance_to_tip, end_on, tongue_end
from continuation.solver.course import Log
from continuation.solver.ends import End
from continuation.solver.extrapolation import extrapolated
from continuation.solver.samples import Event
from continuation.solver.secant import nearby_root
from continuation.solver.tolerances import BESIDE, CONVERGED, LARGEST_ERROR, SAME_POINT, VANISHING
from continuation.support.arrays import Array

# From this near, the end is solved for. Failing that, the walk goes on until it is the second.
_SOUGHT, _ARRIVED = 4e-3, 1e-5
# From a walk that has failed, it is solved for from as far as this.
_FURTHEST = 0.2
# Parameters that move this slowly, this near to a collapse, have arrived.
_HALTED, _NEAR = 1e-4, 0.05
# The share of the distance left that one step may cover. A known tip needs no extrapolation.
_APPROACH, _TIP_APPROACH = 0.35, 0.6
# An angle this small leaves its cosine only half the digits.
_CLOSED = 1e-4
# The end is extrapolated from so many nodes, whose errors are below this.
_FITTED, _ACCURATE = 6, CONVERGED / 30
# There the equations are at least this much nearer to losing a rank than at the last node.
_FALLEN = 0.01
_SHRINKS = "the orbit shrinks onto a shorter or more symmetric one, and would retrace itself"


def step_limit(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    distance = _distance_to_collapse(survey, before, now)
    if isinstance(survey.system, TongueEdge) and survey.system.tongue.tips:
        return _TIP_APPROACH * min(distance, distance_to_tip(survey.system, now))
    return _APPROACH * distance


def collapsed(survey: Survey, log: Log[OrbitSample]) -> End | None:
    before, last = log.samples[-2:]
    distance = _distance_to_collapse(survey, before, last)
    if isinstance(edge := survey.system, TongueEdge):
        is_tongue = edge.own_tip is not None or edge.is_held(last.node.u)
        if (end := tongue_end(survey, edge, log, is_tongue and distance < _ARRIVED)) or is_tongue:
            return end
    if not distance < _SOUGHT:
        return None
    if end := _on_pitchfork(survey, log) or _on_parent(survey, log, SAME_POINT):
        return end
    # It may be only a sharp turn. But an NS curve would go on to a false R1.
    has_arrived = distance < _ARRIVED or survey.family == "complex"
    return _beside_parent(survey, log) if has_arrived else None


def ending(survey: Survey, log: Log[OrbitSample], end: End) -> End:
    """Rounding, or the error of differences, can stop a walk well before it has arrived."""
    if end.reason != "failure" or len(log.samples) < 2:
        return end
    before, last = _well_before(log), log.samples[-1]
    distance = _distance_to_collapse(survey, before, last)
    if distance < _FURTHEST and (found := _on_pitchfork(survey, log)):
        return found
    return _beside_parent(survey, log) if distance < _SOUGHT else end


def _well_before(log: Log[OrbitSample]) -> OrbitSample:
    """The last steps may be too short for their differences to show more than noise."""
    behind = log.samples[-1].position - _SOUGHT
    return next((s for s in reversed(log.samples) if s.position < behind), log.samples[0])


def _on_pitchfork(survey: Survey, log: Log[OrbitSample]) -> End | None:
    """End the fold exactly where it collapses, if it does so on a pitchfork within the ranges."""
    if survey.family != "+1":
        return None
    try:
        node = _degenerate_pitchfork(survey.system, _well_before(log).node, log.samples[-1].node)
    except ArithmeticError:
        return None
    if not _is_in_ranges(survey.system, node):
        return None
    sample = end_on(log, node)
    if survey.system.map.shorter(*survey.system.split(node.u)) is None:
        cause = "the fold meets its mirror image in a degenerate pitchfork"
        return End("boundary", f"at {survey.place(node)} {cause}, and would retrace itself")
    log.last_event = Event("GPD", sample, converged=node.error < CONVERGED, note="the curve ends")
    return End("boundary", f"GPD at {survey.place(node)}")


def _is_in_ranges(system: FixedPoints, node: MapNode, margin: float = 0.0) -> bool:
    ranges = zip(node.u[system.parameter_part], system.vary.values(), strict=True)
    return all(min(value - a, b - value) >= margin * (b - a) for value, (a, b) in ranges)


def _on_parent(survey: Survey, log: Log[OrbitSample], accuracy: float) -> End | None:
    """The equations are singular where it collapses, but the curve runs smoothly through."""
    system, last = survey.system, log.samples[-1].node
    found = _where_parameters_turn(system, [sample.node for sample in log.samples])
    if found is None or found[1] > accuracy:
        return None
    u, distance = found[0], last.length(found[0] - last.u)
    try:
        local = replace(last.local, map=FixedPoints.evaluate(system, u, last.sizes, None).map)
    except ArithmeticError:
        return None
    node = replace(last, u=u, local=local, position=last.position + distance, error=found[1])
    was, still = (_rank(survey, last, own) for own in (last, node))
    # On a bound it may be the map that is singular, as at a step size of zero.
    if distance > _FURTHEST or still > _FALLEN * was or not _is_in_ranges(system, node, BESIDE):
        return None
    end_on(log, node)
    return End("boundary", f"at {survey.place(node)} {_SHRINKS}")


def _where_parameters_turn(system: FixedPoints, nodes: list[MapNode]) -> tuple[Array, float] | None:
    """The unknowns there, and their error. Tangents are less accurate than nodes, and not used."""
    last, part = nodes[-1], system.parameter_part
    fitted = [node for node in nodes if node.error < _ACCURATE][-_FITTED:]
    if len(fitted) < _FITTED:
        return None

    def along(node: MapNode) -> float:
        return float((node.u - last.u)[: system.length] @ last.normal[: system.length])

    moves = np.array([(node.u - last.u)[part] / last.scale[part] for node in fitted])
    fit, _ = Polynomial.fit([*map(along, fitted)], moves @ moves[0], _FITTED - 1, full=True)
    turns = np.asarray(fit.deriv().roots(), dtype=complex)
    turn = float(turns[np.abs(turns).argmin()].real)
    return extrapolated(nodes, lambda node: turn - along(node), 0.0)


def _beside_parent(survey: Survey, log: Log[OrbitSample]) -> End:
    """Next to an R1 on a pitchfork, rounding alone can halt the symmetric orbit's parameters."""
    system, last = survey.system, log.samples[-1].node
    may_be_r1 = not isinstance(system.map, Cycle) and _is_in_ranges(system, last, _SOUGHT)
    return (
        _on_parent(survey, log, LARGEST_ERROR)
        or (at_resonance(survey, log) if may_be_r1 else None)
        or End("boundary", f"next to {survey.place(last)} {_SHRINKS}")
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
    """How soon a curve of a mirror pair, or of a cycle, reaches the orbit that it was born from.

    The parameters come to a halt there, as at a cusp; but the equations also lose a rank.
    """
    if not survey.family:
        return np.inf
    last, step, distance = now.node, now.position - before.position, 0.0
    for measure in (_speed, _rank):
        was, still = (measure(survey, last, node) for node in (before.node, last))
        if not step * still < _FURTHEST * (was - still):
            return np.inf
        distance = max(distance, step * still / (was - still))
    # A state that shrinks to zero is measured in ratios, and would never seem to arrive.
    has_halted = _speed(survey, last, last) < _HALTED
    is_closed = survey.family == "complex" and abs(survey.system.critical(last.u)[0] - 1) < _CLOSED
    return 0.0 if (has_halted or is_closed) and distance < _NEAR else distance


def _speed(survey: Survey, last: MapNode, node: MapNode) -> float:
    """Of the parameters, in one metric: a state that goes to zero with a parameter is no halt."""
    tangent = node.tangent / last.scale / last.length(node.tangent)
    return math.hypot(*tangent[survey.system.parameter_part])


def _rank(survey: Survey, last: MapNode, node: MapNode) -> float:
    """The fixed point equations' least singular value, of those that the curve does not hold 0."""
    held = len(survey.system.critical(node.u)) if survey.family == "branch" else 0
    local = last.local.map
    rows = fixed_point_rows(node.local.map) * local.sizes / row_units(local)[:, None]
    return float(np.linalg.svd(rows, compute_uv=False)[-1 - held :][0])

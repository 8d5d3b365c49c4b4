"""Why a curve of orbits goes no further.

`approach.py` measures, and `_code` classifies the result, after every step and when the walk is
stuck alike. Where no path variable gives an end, `obstacles.py` examines the map just ahead.
What is left is "not_resolved".
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from continuation.periodic.detection import collapse
from continuation.periodic.detection.approach import Approach, approaches, bound_ahead
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog
from continuation.periodic.detection.obstacles import obstacle
from continuation.periodic.detection.tongue_ends import end_on
from continuation.periodic.points import kinds
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.tolerances import BASELINE
from continuation.solver.ends import End, worded
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import CONVERGED, LARGEST_ERROR, SAME_POSITION
from continuation.support.arrays import largest


def _code(approach: Approach) -> str:
    """The kind of end that the measurements show, if any."""
    if approach.unbounded is not None:
        return "unbounded"
    if approach.is_orbit_on_range:
        return "range"
    if approach.is_resonant:
        return "resonance"
    if approach.loses_rank:
        return "collapse"
    if approach.is_limit:
        return "equilibrium" if approach.path == "swing" else ""
    return {"size": "line", "bound": "short_of_bound"}.get(approach.path, "")


def after_step(curve: Monitor, log: OrbitLog, to_collapse: float) -> End | None:
    """The end that the walk would only creep up on, or step across."""
    last = log.samples[-1].node
    is_failing = last.error > last.largest_error / 3  # the corrector is about to give up
    if is_failing and curve.system.map.capabilities.is_cycle:
        # A resonance of high order does that to its cycles before their collapse is in sight.
        to_collapse = min(to_collapse, collapse.EXTRAPOLATED_FROM)
    # A collapse may be only a sharp turn, but on an NS curve it would make a false R1.
    reached = collapse.SOLVED_FROM if curve.family == "complex" else collapse.REACHED
    is_last = to_collapse < reached or (is_failing and to_collapse <= collapse.EXTRAPOLATED_FROM)
    return _end(curve, log, to_collapse, is_last) or (
        at_infinity(curve, log) if is_failing else None
    )


def at_end(curve: Monitor, log: OrbitLog, end: End) -> End:
    """What the walk has run into, when it has landed on a bound or is stuck."""
    last = log.samples[-1].node
    if curve.family == "complex" and 1 - abs(last.u[-1]) < SAME_POSITION:
        is_transversal = last.tangent[-1] ** 2 > CONVERGED
        found = at_infinity(curve, log) if is_transversal else _end(curve, log, np.inf, True)
        return found or _at_resonance(curve, log, last, converged=True)
    if log.obstacle is None or len(log.samples) < 2:
        return end
    to_collapse = collapse.distance(curve, log.earlier(BASELINE), log.samples[-1])
    return _end(curve, log, to_collapse, True) or obstacle(curve, log, end)


def at_infinity(curve: Monitor, log: OrbitLog) -> End | None:
    """For a step that only rounding may have led to: the end, if the state is running off."""
    first = next(approaches(curve, log, np.inf, True), None)
    return _recorded(curve, log, first) if first and first.path == "size" else None


def _end(curve: Monitor, log: OrbitLog, to_collapse: float, is_last: bool) -> End | None:
    found = next(filter(_code, approaches(curve, log, to_collapse, is_last)), None)
    return found and _recorded(curve, log, found)


def _recorded(curve: Monitor, log: OrbitLog, approach: Approach) -> End:
    """Make the log end as the approach says."""
    code, node, last = _code(approach), approach.node, log.samples[-1]
    if code in ("unbounded", "line"):
        log.stop_at(log.samples[log.nodes.index(node)])
        if curve.period(node) > 2 * curve.period(log.earlier(1.0).node):
            return curve.end_at(node, "boundary", "unbounded", name="the period")
        now, was = (curve.observables(n).get("amplitude", 0) for n in (node, log.earlier(1.0).node))
        if curve.is_flow and float(now) > 2 * float(was):
            return curve.end_at(node, "boundary", "unbounded", name="the amplitude")
        facts = {} if approach.unbounded is None else {"name": curve.name_of(approach.unbounded)}
        return curve.end_at(node, "boundary", code, **facts)
    if code == "range":
        log.samples.append(replace(last, node=replace(node, error=max(node.error, LARGEST_ERROR))))
        places = {"place": curve.coordinates(node), "last": curve.coordinates(last.node)}
        log.remarks.append(worded("extrapolated", **places))
        return curve.end_at(node, "range", code)
    if code == "short_of_bound":
        _, index, bound = bound_ahead(curve, node)
        cause = str(log.obstacle or "the equations are singular there")
        log.remarks.append(worded(code, name=curve.name_of(index), bound=bound, cause=cause))
        return curve.end_at(node, "range", code, cause=cause)
    if code == "resonance":
        node.u[-1] = round(node.u[-1])
        log.stop_at(replace(last, node=node))
        return _at_resonance(curve, log, node, node.error < CONVERGED)
    # A flow's map has no value at an equilibrium, so that end has a place but no row.
    return (
        _collapsed(curve, log, approach)
        if code == "collapse"
        else curve.end_at(node, "boundary", code)
    )


def _at_resonance(curve: Monitor, log: OrbitLog, node: MapNode, converged: bool) -> End:
    (kind,) = kinds.revealed_by(curve.family, round(node.u[-1]))
    log.last_event = CurveEvent(kind.type, log.samples[-1].with_form(), converged=converged)
    return curve.end_at(node, "boundary", "point", type=kind.type)


def _collapsed(curve: Monitor, log: OrbitLog, approach: Approach) -> End:
    node, last = approach.node, log.samples[-1].node
    code = "shrinks" if collapse.amplitude(curve, last, node) < collapse.HORIZON else "merges"
    if not (approach.is_pitchfork or (approach.is_limit and node.error <= LARGEST_ERROR)):
        return curve.end_at(last, "boundary", code, where="next to")  # too rough for a row
    is_halved, sample = _halve(curve.system, node), end_on(log, node)
    converged = node.error < CONVERGED
    if approach.is_pitchfork and not is_halved:
        return curve.end_at(node, "boundary", "degenerate_pitchfork")
    if approach.is_pitchfork:
        log.last_event = CurveEvent("GPD", sample, converged=converged, note="curve_ends")
        return curve.end_at(node, "boundary", "point", type="GPD")
    if len(curve.names) == 1 and is_halved and curve.system.map.capabilities.is_cycle:
        log.last_event = CurveEvent("PD", sample, converged=converged, note="branch_ends")
    return curve.end_at(node, "boundary", code, where="at")


def _halve(system: FixedPoints, node: MapNode) -> bool:
    """Whether the cycle goes twice round a shorter one. It is made to repeat that one exactly."""
    period, n = system.map.capabilities.period, system.length
    for laps in (laps for laps in range(period, 1, -1) if period % laps == 0):
        mean = np.tile(node.u[:n].reshape(laps, -1).mean(axis=0), laps)
        if largest((node.u[:n] - mean) / node.sizes[:n]) < collapse.REACHED:
            node.u[:n] = mean
            break
    return collapse.halved(system, node) is not None

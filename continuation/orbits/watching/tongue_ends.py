"""The end of an Arnold tongue's edge that narrows again: at another tip, or back at its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from continuation.orbits.systems.small_cycles import TongueEdge
from continuation.orbits.watching.multipliers import OrbitEvent, OrbitSample
from continuation.orbits.watching.survey import Survey
from continuation.solver.course import Log
from continuation.solver.ends import End
from continuation.solver.tolerances import BESIDE

# From this near, an edge goes straight to a tip; from the second, once it is seen to collapse.
_AT_TIP, _NEAR_TIP = 4e-3, 0.05


def distance_to_tip(edge: TongueEdge, sample: OrbitSample) -> float:
    tip = edge.tip_ahead(sample.node)
    return math.inf if tip is None else sample.node.length(tip.u - sample.node.u)


def tongue_end(
    survey: Survey, edge: TongueEdge, log: Log[OrbitSample], collapses: bool
) -> End | None:
    last = log.samples[-1]
    if met := _where_edges_meet(edge, log):
        return _end_at(survey, log, met)
    if distance_to_tip(edge, last) < (_NEAR_TIP if collapses else _AT_TIP):
        return _end_on_tip(survey, edge, log)
    collapses = collapses and not edge.is_held(last.node.u)
    if collapses or (edge.has_closed(last.node) and not edge.hold_phase(last.node)):
        return End(
            "boundary",
            f"next to {survey.place(last.node)} the tongue narrows again, to a tip or to less "
            "than rounding can resolve",
        )
    return None


def _end_on_tip(survey: Survey, edge: TongueEdge, log: Log[OrbitSample]) -> End:
    """An edge that is back at its own tip has come down the other edge, and leaves it that half."""
    last = log.samples[-1]
    tip = edge.tip_ahead(last.node)
    assert tip is not None
    events = [event for event in log.events if event.type != "UZ"]
    if tip is edge.own_tip and events and edge.is_first:
        halfway = last.position / 2
        middle = min(events, key=lambda e: (e.type != "CP", abs(e.sample.position - halfway)))
        edge.tongue.meetings.append(middle.sample.node)
        return _end_at(survey, log, middle)
    edge.tongue.arrivals.append((tip, last.node))
    node = replace(tip, position=last.position + distance_to_tip(edge, last))
    multipliers = tip.local.map.multipliers(last.multipliers)
    log.stop_at(replace(last.with_form(), node=node, multipliers=multipliers))
    return End("boundary", f"the tongue closes in a tip at {survey.place(tip)}")


def _where_edges_meet(edge: TongueEdge, log: Log[OrbitSample]) -> OrbitEvent | None:
    """The other edge has the same cycle there, but may begin it at another of its points."""
    for node in edge.tongue.meetings:
        for event in log.events:
            offset = ((event.sample.node.u - node.u) / node.scale)[edge.parameter_part]
            if event.type != "UZ" and np.abs(offset).max() < BESIDE:
                return event
    return None


def _end_at(survey: Survey, log: Log[OrbitSample], event: OrbitEvent) -> End:
    log.stop_at(event.sample)
    log.last_event = replace(event, note="the tongue's edges meet")
    return End("boundary", f"{event.type} at {survey.place(event.sample.node)}")

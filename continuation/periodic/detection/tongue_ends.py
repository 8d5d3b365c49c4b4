"""The end of an Arnold tongue's edge that narrows again: at another tip, or back at its own.

A tip is a Neimark-Sacker point with a rational angle, which is a regular solution of its own
system. So it is solved for, and needs no extrapolation.
"""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from continuation.maps.cycle import Cycle
from continuation.periodic.detection.collapse import HORIZON, has_arrived
from continuation.periodic.detection.gaps import end_on
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitSample
from continuation.periodic.starts import oriented, unoriented
from continuation.periodic.systems.bifurcations import CriticalMultiplier
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.small_cycles import TongueEdge
from continuation.periodic.tolerances import BASELINE
from continuation.solver.curve import Log
from continuation.solver.ends import End
from continuation.solver.follower import LARGEST_TURN, correct_holding
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array


def distance_to_tip(edge: TongueEdge, sample: OrbitSample) -> float:
    tip = edge.tip_ahead(sample.node)
    return math.inf if tip is None else sample.node.length(tip.u - sample.node.u)


def tongue_end(
    curve: Monitor, edge: TongueEdge, log: Log[OrbitSample], distance: float
) -> End | None:
    """`distance` is that to a collapse, if one is foreseen."""
    last, node = log.samples[-1], log.samples[-1].node
    if met := _where_edges_meet(edge, log):
        return _end_at(curve, log, met)
    collapses = has_arrived(curve, node, distance)
    if distance < HORIZON:
        _centre(edge, node)  # on an NS curve that was not followed
    if distance_to_tip(edge, last) < (HORIZON if collapses else BASELINE):
        return _end_on_tip(curve, edge, log)
    if not distance < SINGULAR_RADIUS or edge.is_held(node.u):  # the parameters stop at a cusp too
        if not edge.has_closed(node):
            return None
        if tip := _centre(edge, node) or edge.tip_ahead(node) or _on_bound(edge, node):
            edge.hold_phase(node, tip)
            return None
    return curve.end_at(node, "boundary", "narrows")


def at_angle(system: CriticalMultiplier, guess: Array, sizes: Array) -> MapNode:
    """The Neimark-Sacker point that has the angle of the guess."""
    near = oriented(unoriented(system, guess, sizes), np.eye(len(guess))[-1])
    return correct_holding(system, guess, len(guess) - 1, near, Settings.tolerance)


def _centre(edge: TongueEdge, node: MapNode) -> MapNode | None:
    """The shorter orbit onto which the cycle is shrinking. It becomes one of the known tips."""
    map, (x, p) = edge.map, edge.split(node.u)
    stages = map.capabilities.stages
    count, step, length = len(stages), stages[0].repeats_after or 1, len(x) // len(stages)
    for period in (k for k in range(step, count // 3 + 1, step) if count % k == 0):
        turns, parent = count // period, Cycle(stages[:period], length)
        centre, sizes = x.reshape(turns, -1).mean(axis=0), node.sizes[: period * length]
        # The cycle goes round its centre as the critical eigenvector turns.
        waves = np.abs(np.fft.rfft(x.reshape(turns, -1) / sizes, axis=0)).sum(axis=1)
        angle = 2 * math.pi * (1 + int(waves[1:].argmax())) / turns
        system = CriticalMultiplier(parent, len(centre), p, edge.vary, cmath.exp(1j * angle))
        with suppress(ArithmeticError):
            state, place = system.split(at_angle(system, system.join(centre, p), sizes).u)
            u = edge.join(np.tile(state, turns), place)
            is_ahead = (u - node.u) @ node.normal > math.cos(2 * LARGEST_TURN) * node.length(
                u - node.u
            )
            if is_ahead and all(low <= u[k] <= high for k, (low, high) in edge.box.items()):
                for tip in edge.tongue.tips:
                    if len(tip.u) == len(u) and node.length(tip.u - u) < SINGULAR_RADIUS:
                        return tip
                local = FixedPoints.evaluate(edge, u, node.sizes, None)
                edge.tongue.tips.append(replace(node, u=u, local=local))
                return edge.tongue.tips[-1]
    return None


def _on_bound(edge: TongueEdge, node: MapNode) -> MapNode | None:
    """The tongues of a map of an angle close where it is a rigid rotation, often on a bound."""
    if not edge.map.angles:
        return None
    ways = [(end - node.u[k]) / node.tangent[k] for k, ends in edge.box.items() for end in ends]
    return replace(node, u=node.u + min(way for way in ways if way >= 0) * node.tangent)


def _end_on_tip(curve: Monitor, edge: TongueEdge, log: Log[OrbitSample]) -> End:
    """An edge that is back at its own tip has come down the other edge, and leaves it that half."""
    last = log.samples[-1]
    tip = edge.tip_ahead(last.node)
    assert tip is not None
    events = [event for event in log.events if event.type != "UZ"]
    if tip is edge.origin and events and edge.is_first:
        halfway = last.position / 2
        middle = min(events, key=lambda e: (e.type != "CP", abs(e.sample.position - halfway)))
        edge.tongue.meetings.append(middle.sample.node)
        return _end_at(curve, log, middle)
    edge.tongue.arrivals.append((tip, last.node))
    end_on(curve, log, replace(tip, position=last.position + distance_to_tip(edge, last)))
    return curve.end_at(tip, "boundary", "tip")


def _where_edges_meet(edge: TongueEdge, log: Log[OrbitSample]) -> OrbitEvent | None:
    """The other edge has the same cycle there, but may begin it at another of its points."""
    for node in edge.tongue.meetings:
        for event in log.events:
            offset = ((event.sample.node.u - node.u) / node.scale)[edge.parameter_part]
            if event.type != "UZ" and np.abs(offset).max() < SINGULAR_RADIUS:
                return event
    return None


def _end_at(curve: Monitor, log: Log[OrbitSample], event: OrbitEvent) -> End:
    log.stop_at(event.sample)
    log.last_event = replace(event, note="edges_meet")
    return curve.end_at(event.sample.node, "boundary", "point", type=event.type)

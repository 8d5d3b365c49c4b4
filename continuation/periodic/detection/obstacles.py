"""What stops a walk whose curve has no singular end: each is checked on the map, just ahead."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from continuation.maps.derivatives import Undefined
from continuation.maps.scales import SHARE
from continuation.periodic.detection.kinks import kink_near
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog
from continuation.periodic.systems.bifurcations import OnBoundary
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.systems.scaling import AT_THE_EDGE
from continuation.periodic.tolerances import BASELINE, LARGEST_GROWTH, LEAST_RISE
from continuation.solver.ends import End
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import CONVERGED, NOISE_MARGIN, SINGULAR_RADIUS, VANISHING
from continuation.support.arrays import indices, largest, some
from continuation.support.precision import EPSILON


def obstacle(curve: Monitor, log: OrbitLog, failure: End) -> End:
    """The `failure` stands if none is found."""
    system, last = curve.system, log.samples[-1]
    node = last.node

    if end := explosion(curve, log):
        return end
    # Next to the edge of the domain, an unknown's size has been cut down to its distance from it.
    shares = (node.sizes / node.scale)[: system.width]
    if shares[index := int(shares.argmin())] < AT_THE_EDGE:
        value = float(round(node.u[index] / node.scale[index], 8) * node.scale[index]) + 0.0
        return curve.end_at(node, "boundary", "edge", name=curve.name_of(index), value=value)
    # Far from the origin, rounding stops the walk before any step has left the domain.
    has_left = isinstance(log.obstacle, Undefined)
    if has_left or not system.is_defined(node.u + AT_THE_EDGE * node.tangent):
        cause = str(log.obstacle) if has_left else "the map is undefined just beyond"
        return curve.end_at(node, "boundary", "undefined", cause=cause)

    if (tiny := _underflowing(curve, log)) is not None:
        return curve.end_at(node, "boundary", "underflow", name=curve.name_of(tiny))
    # A flow's return map also jumps where orbits part, as at a canard, and that is no border.
    if not curve.is_flow and (kink := kink_near(system, node, node.clearance)) and kink.is_jump:
        error = abs(kink.distance) + kink.error
        log.last_event = CurveEvent("BC", last.with_form(), note="jumps").within(error)
        return curve.end_at(node, "boundary", "point", type="BC")

    # A boundary's own curve is singular where a further boundary function vanishes with it.
    was, now = log.earlier(BASELINE).tests[curve.boundaries], last.tests[curve.boundaries]
    fallen = (was > VANISHING * curve.boundary_noise) & (NOISE_MARGIN * now < was)
    if isinstance(system, OnBoundary) and some(fallen):
        names = ", ".join(repr(curve.boundary_names[index]) for index in indices(fallen))
        return curve.end_at(node, "boundary", "further_boundaries", names=names)
    if node.noise >= CONVERGED:
        return curve.end_at(node, "failure", "noisy", noise=float(node.noise), **failure.facts)
    return failure


def explosion(curve: Monitor, log: OrbitLog, still: float = SINGULAR_RADIUS) -> End | None:
    """The end for a flow's orbit that changes as a canard, while parameters move less than `still`.

    Its extremes move with its period, about as fast or ever faster; or its period turns back. On
    the way to an infinite period the extremes would converge, or else the period would double.
    """
    if not curve.is_flow:
        return None
    last, part = log.samples[-1].node, curve.system.parameter_part

    def within(way: float) -> Iterator[MapNode]:
        nodes = (sample.node for sample in reversed(log.samples))
        return takewhile(lambda n: largest(((n.u - last.u) / last.sizes)[part]) <= way, nodes)

    nodes = [last]
    for node in within(still):
        if len(nodes) < 3 and abs(curve.period(node) / curve.period(nodes[-1]) - 1) > LEAST_RISE:
            nodes.append(node)
    if len(nodes) < 3 or not some(is_shown := ~np.isnan(curve.extremes(last)[:, 1])):
        return None
    *_, first = within(SINGULAR_RADIUS)
    # On a line of orbits the parameters have never moved.
    if first is log.samples[0].node or curve.period(last) > 2 * curve.period(first):
        return None
    ends = np.array([curve.extremes(node)[is_shown] for node in nodes])
    swings = np.ptp(ends, axis=(0, 2)) + SINGULAR_RADIUS * largest(ends)
    moves = np.abs(np.diff(ends, axis=0) / swings[:, None]).max(axis=(1, 2))
    rises = np.diff(np.log([curve.period(node) for node in nodes]))
    now, before = moves / np.abs(rises)
    has_moved = moves[0] > NOISE_MARGIN * max(last.error, last.noise)
    if rises.prod() < 0 or (has_moved and now > min(before, SHARE)):
        return curve.end_at(last, "failure", "canard")
    return None


def is_on_edge(curve: Monitor, node: MapNode) -> bool:
    """Whether the last digits of the state lead out of the domain, so that steps only crawl."""
    ahead = NOISE_MARGIN * EPSILON * np.abs(node.u) * np.sign(node.tangent)
    ahead[curve.system.length :] = 0.0
    return not curve.system.is_defined(node.u + ahead)


def _underflowing(curve: Monitor, log: OrbitLog) -> int | None:
    """A variable that has shrunk so far since the start that its powers may underflow."""
    first, last, n = log.samples[0].node, log.samples[-1].node, curve.system.length
    left = last.sizes / first.sizes
    if curve.system.map.point_length:  # the points of a cycle share their sizes
        counts = (np.abs(first.u) > CONVERGED * first.sizes) & (first.u * np.sign(last.u) > 0)
        left[counts] = last.u[counts] / first.u[counts]
    return int(left[:n].argmin()) if left[:n].min() * LARGEST_GROWTH < 1 else None

"""The special points in the gap between a singular origin or end and the nearest regular node.

No step can be taken from such a limit, nor onto it. But the curve is smooth up to it, so the
parabola through the limit, the node and its tangent predicts the gap. A test function that has a
sign at the limit is bracketed by the two. One that vanishes there is sampled at geometrically
falling distances, for as long as the corrector converges and rounding leaves it a sign.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitLog, OrbitSample
from continuation.periodic.systems.fixed_points import MapNode
from continuation.solver.curve import Log
from continuation.solver.ends import Halt, Unresolved, worded
from continuation.solver.samples import Sides
from continuation.solver.tolerances import NOISE_MARGIN, SAME_POINT
from continuation.support.arrays import Array, indices, largest, some
from continuation.support.precision import TINY


def end_on(curve: Monitor, log: OrbitLog, limit: MapNode) -> OrbitSample:
    """Make a limit the last sample. Its `position` says how far ahead it lies."""
    if limit.position < log.samples[-1].position and len(log.samples) > 1:  # a step has leapt it
        log.stop_at(log.samples[-2])
    last = log.samples[-1]
    sample = _at_limit(curve, last, limit)
    _search(curve, log, last, sample)
    log.stop_at(sample)
    return sample


def begin_at(curve: Monitor, log: OrbitLog, origin: MapNode | None) -> None:
    """Make an origin the first sample; or, without one, search the first step from a birth."""
    first = log.samples[0]
    if origin is not None:
        node, width = first.node, len(origin.u)
        way = float((origin.u - node.u[:width]) @ node.normal[:width])
        # The cosine of an angle moves with the square of the amplitude.
        u = np.append(origin.u, (node.u + way / 2 * node.tangent)[width:])
        limit = replace(origin, u=u, position=way, error=SAME_POINT)
        first = _at_limit(curve, first, limit)
        if not curve.family:  # it is a border collision, at which the multipliers jump
            first.noise[:] = np.inf
        log.samples.insert(0, first)
    if log.born and len(log.samples) > 1:
        before = _search(curve, log, log.samples[1], first, is_stepped=origin is None)
        log.sides.first = np.where(before == 0, log.sides.first, before)


def _facing(node: MapNode, limit: MapNode) -> MapNode:
    """The limit, with the tangent that the parabola has there."""
    chord = (limit.u - node.u) / (limit.position - node.position)
    return replace(limit, tangent=2 * chord - node.tangent)


def _at_limit(curve: Monitor, near: OrbitSample, limit: MapNode) -> OrbitSample:
    """Only the multipliers are measured: the normal form and the defining system are singular."""
    local = replace(near.node.local, map=limit.local.map)
    node = replace(near.node, u=limit.u, local=local, position=limit.position, error=limit.error)
    sample = curve.sample(_facing(near.node, node), [near], near.tests[curve.boundaries])
    sample.noise[curve.tested] = np.inf
    return sample.with_form()


def _search(
    curve: Monitor,
    log: OrbitLog,
    regular: OrbitSample,
    limit: OrbitSample,
    is_stepped: bool = False,
) -> Array:
    """Log the gap's events. Returns the signs at its beginning, and zero for those not sought.

    If the walk has taken the gap as a step, it has missed only what has no sign at the limit.
    """
    vanishes = np.zeros(len(limit.tests), dtype=bool)
    vanishes[curve.special] = limit.signs(NOISE_MARGIN if is_stepped else 1)[curve.special] == 0
    samples = [regular]
    while some(samples[-1].signs()[vanishes] != 0):
        facing = _facing(samples[-1].node, limit.node)
        if not (inner := _towards(curve, samples[-1], facing, 0.75)):
            break
        samples.append(inner)
    if not is_stepped:
        samples.append(replace(limit, node=_facing(samples[-1].node, limit.node)))
    first, *waiting = sorted(samples, key=lambda sample: sample.position)
    sought = vanishes | (not is_stepped)
    gap = Log([first], Sides(first.signs() * sought))
    while waiting:
        last, sample = gap.samples[-1], waiting.pop(0)
        signs = sample.signs() * sought
        try:
            chosen = () if is_stepped else _chosen(curve, last, sample, limit.node)
            log.events += [*_crossings(curve, gap, sample, signs), *chosen]
        except (Unresolved, Halt, ArithmeticError):
            if inner := _towards(curve, last, sample.node, 0.5):
                waiting[:0] = inner, sample
                continue
            log.remarks.append(worded("undecided_gap", place=curve.coordinates(sample.node)))
        gap.sides.move_to(signs)
        gap.samples.append(sample)
    return gap.sides.first


def _crossings(
    curve: Monitor, gap: OrbitLog, sample: OrbitSample, signs: Array
) -> Iterator[OrbitEvent]:
    """The corrector may fail short of a zero. What is left of the test then gives the error."""
    last, flipped = gap.samples[-1], indices((signs * gap.sides.now < 0)[curve.special])
    slopes = (sample.tests - last.tests)[flipped] / (sample.position - last.position)
    for event in curve.crossings(gap, sample, flipped) if flipped else ():
        miss = float(np.abs(event.sample.tests[flipped] / slopes).min())
        yield event.within(max(event.error, miss))


def _chosen(
    curve: Monitor, left: OrbitSample, right: OrbitSample, limit: MapNode
) -> Iterator[OrbitEvent]:
    """The values of `at` between two samples, unless they stand for the limit itself."""
    for index, values in curve.targets.items():
        low, high = sorted((left.node.u[index], right.node.u[index]))
        for value in values:
            if low < value < high and abs(value - limit.u[index]) > SAME_POINT * limit.scale[index]:
                node = curve.locator.at_value(index, value, left.node, right.node)
                yield curve.chosen_event(node, (left, right))


def _towards(
    curve: Monitor, sample: OrbitSample, other: MapNode, share: float
) -> OrbitSample | None:
    """The sample at a share of the way to another node, if the corrector finds it."""
    node, middle = sample.node, sample.position + share * (other.position - sample.position)
    if abs(middle - other.position) < node.clearance:
        return None
    ends = sorted((node, other), key=lambda end: end.position)
    try:
        inner = curve.locator.node_at(middle, node, *ends)
        if not inner.corrected:
            return None
        # Its error lies along the flattest direction, and may hardly move a test. So that is tried.
        error = inner.local.solve(node.normal, np.append(inner.local.rounding, 0.0)[:, None])[:, 0]
        u = inner.u + error * inner.error / (largest(error / inner.sizes) + TINY)
        moved = replace(inner, u=u, local=curve.system.evaluate(u, inner.sizes, inner))
        found, beside = (curve.sample(replace(n, error=0.0), [sample]) for n in (inner, moved))
        noise = found.noise + NOISE_MARGIN * np.abs(beside.tests - found.tests)
        return replace(found, node=inner, noise=noise)
    except ArithmeticError:
        return None

"""The singular ends of a curve of orbits, by the endgame of `solver/endgame.py`.

Each kind of end has a path variable t that tends to zero: one over a size, the distance to a bound,
or an amplitude. The unknowns are fitted as powers of it, and their limit is checked on the map.
While the walk can go on, only an accurate limit ends it; `is_last` says that it gets no nearer.
Where no path variable gives an end, `obstacles.py` examines the map just ahead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.maps.derivatives import evaluate
from continuation.periodic.detection import collapse
from continuation.periodic.detection.collapse import HORIZON
from continuation.periodic.detection.gaps import end_on
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog
from continuation.periodic.detection.obstacles import obstacle
from continuation.periodic.points import kinds
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.tolerances import BASELINE, LARGEST_GROWTH, NOT_MOVING, REACH
from continuation.solver.endgame import PowerLaws, extrapolated, power_laws
from continuation.solver.ends import End, worded
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import (
    ACCURACY,
    CONVERGED,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SAME_POINT,
    SAME_POSITION,
    SINGULAR_RADIUS,
    VANISHING,
)
from continuation.support.arrays import Array, largest, some
from continuation.support.precision import ROUNDING

# A limit with a larger error says nothing of the end.
_ROUGH = math.sqrt(SINGULAR_RADIUS)
# The distance to a homoclinic orbit falls exponentially with the period T. In the variable
# t = exp(-16 T/T_last) that is a power law, which is fitted over the last tenth of the period.
_PERIOD_RATE = 16
# A line of orbits is followed until the state has grown so many times.
_LONGEST_LINE = 1e4


def after_step(curve: Monitor, log: OrbitLog, to_collapse: float) -> End | None:
    """The end that the walk would only creep up on, or step across."""
    last = log.samples[-1].node
    is_failing = 2 * last.error > last.largest_error  # the corrector is about to give up
    return _end(curve, log, to_collapse, is_failing or to_collapse < SINGULAR_RADIUS)


def at_end(curve: Monitor, log: OrbitLog, end: End) -> End:
    """What the walk has run into, when it has landed on a bound or is stuck."""
    last = log.samples[-1].node
    if curve.family == "complex" and 1 - abs(last.u[-1]) < SAME_POSITION:
        # A cosine that only touches its bound may do so where the map itself is singular.
        touches = last.tangent[-1] ** 2 < CONVERGED
        found = _end(curve, log, np.inf, True) if touches else at_infinity(curve, log, True)
        return found or _resonance_event(curve, log, converged=True)
    if log.obstacle is None or len(log.samples) < 2:
        return end
    to_collapse = collapse.distance(curve, log.earlier(BASELINE), log.samples[-1])
    found = _end(curve, log, to_collapse, True) or _at_saddle(curve, log)
    return found or obstacle(curve, log, end)


def _end(curve: Monitor, log: OrbitLog, to_collapse: float, is_last: bool) -> End | None:
    return (
        at_infinity(curve, log, is_last)
        or _on_bound(curve, log, is_last)
        or _on_resonance(curve, log, is_last)
        or _at_collapse(curve, log, to_collapse, is_last)
    )


def _laws(log: OrbitLog, path: Callable[[MapNode], float]) -> PowerLaws | None:
    return power_laws([*map(path, log.nodes)], [node.u for node in log.nodes])


def _limit(
    curve: Monitor, nodes: Sequence[MapNode], path: Callable[[MapNode], float]
) -> MapNode | None:
    """The last node, moved to t = 0 if that is near and within the bounds.

    Its `scale` is the largest that each unknown has had, and its `error` is relative to that.
    """
    last, extent = nodes[-1], np.max([node.scale for node in nodes], axis=0)
    limit = extrapolated(
        [*map(path, nodes)], [node.u for node in nodes], [node.error for node in nodes], extent
    )
    if limit is None or not largest((limit.u - last.u) / extent) < HORIZON:
        return None
    position = last.position + max(last.length(limit.u - last.u), SAME_POINT)
    node = replace(last, u=limit.u, scale=extent, position=position, error=limit.error)
    return node if _margin(curve, node) > -max(SINGULAR_RADIUS, node.error) else None


def _way(last: MapNode, limit: MapNode) -> float:
    return largest((limit.u - last.u) / limit.scale)


def _margin(curve: Monitor, node: MapNode) -> float:
    """How far inside their ranges the parameters are."""
    ranges = ((k, *curve.system.box[k]) for k in curve.names.values())
    return float(min(min(node.u[k] - a, b - node.u[k]) / node.scale[k] for k, a, b in ranges))


# t = 1/size


def at_infinity(curve: Monitor, log: OrbitLog, is_last: bool) -> End | None:
    """The walk goes on, while it can, until the parameters have stopped to full accuracy.

    Failing that, their exponents must be positive beyond their errors.
    """
    first, last = log.samples[0].node, log.samples[-1].node
    if not is_last and curve.speed(last) > REACH:
        return None
    n, part = curve.system.length, curve.system.parameter_part
    if (growth := last.sizes[:n] / np.maximum(first.sizes[:n], 1.0)).max() > LARGEST_GROWTH:
        return _unbounded(curve, log, -1, int(growth.argmax()))
    if curve.is_line:
        is_long = is_last or largest(last.sizes / first.sizes) > _LONGEST_LINE
        return _unbounded(curve, log, -1, None) if is_long else None
    index = int((last.sizes / log.earlier(HORIZON).node.sizes)[:n].argmax())
    laws = _laws(log, lambda node: 1 / node.sizes.item(index))
    if laws is None and is_last and curve.is_flow:
        laws = _laws(log, lambda node: 1 / curve.period(node))
    if laws is None:
        return None
    moves, before = laws.moves[:, part], log.samples[laws.used[1]].node
    noise = (last.error + before.error + ROUNDING) * last.sizes[part]
    has_stopped = moves[0] - noise <= np.minimum(moves[-1], ACCURACY * last.scale[part])
    if has_stopped.all():  # the later rows differ only by rounding in the parameters
        return _unbounded(curve, log, laws.used[1], index)
    converges = (laws.exponents > laws.errors) & (laws.remaining < 2 * REACH * last.scale)
    # Far out, rounding in the multipliers can shorten the steps until the walk only crawls.
    is_slow = (len(log.samples) - laws.used[1]) * curve.settings.max_step > 1
    is_last = is_last or (is_slow and last.local.map.noise > SINGULAR_RADIUS)
    # So can the error of the parameters, once it is a noticeable share of their way to the limit.
    is_last = is_last or not some((laws.remaining >= VANISHING * last.error * last.sizes)[part])
    is_end = is_last and (has_stopped | converges[part]).all()
    return _unbounded(curve, log, -1, index) if is_end else None


def _at_saddle(curve: Monitor, log: OrbitLog) -> End | None:
    """The period rises, while the parameters and the extremes of a flow's orbit have converged.

    The orbit then lingers at an equilibrium. With multiple shooting the period is an unknown, so
    this end lies at an infinite arclength, and rounding stops the walk first.
    """
    last, part = log.samples[-1].node, curve.system.parameter_part
    names = [name for name in curve.observables(last) if name.startswith(("min_", "max_"))]
    if not (curve.is_flow and names):
        return None
    extremes = np.array([[curve.observables(n).get(k, np.nan) for k in names] for n in log.nodes])
    places = np.array([node.u[part] for node in log.nodes]) / last.scale[part]
    ts = [np.exp(_PERIOD_RATE * (1 - curve.period(n) / curve.period(last))) for n in log.nodes]
    laws = power_laws(ts, list(np.hstack([places, extremes / largest(extremes[-1])])))
    if laws is None:
        return None
    left = np.fmin(laws.remaining, laws.moves.sum(axis=0))
    if not left.max() < SINGULAR_RADIUS + NOISE_MARGIN * last.error:
        return None
    u = last.u.copy()
    u[part] += np.copysign(left[: len(curve.names)], last.tangent[part]) * last.scale[part]
    return curve.end_at(replace(last, u=u), "boundary", "unbounded", name="the period")


def _unbounded(curve: Monitor, log: OrbitLog, row: int, index: int | None) -> End:
    """End at that sample, where this unknown grows; or, with none, on a line of orbits."""
    log.stop_at(log.samples[row])
    node, earlier = log.samples[-1].node, log.earlier(1.0).node
    name = None if index is None else curve.name_of(index)
    if curve.period(node) > 2 * curve.period(earlier):
        name = "the period"
    elif curve.is_flow and largest(node.sizes / earlier.sizes) > 2:
        name = "the amplitude"
    if name is None:
        return curve.end_at(node, "boundary", "line")
    return curve.end_at(node, "boundary", "unbounded", name=name)


# t = the distance to a bound


def _on_bound(curve: Monitor, log: OrbitLog, is_last: bool) -> End | None:
    """An end of a parameter's range, at which the equations are singular and no step can land."""
    system, before, now = curve.system, log.samples[-2:][0], log.samples[-1]
    last = now.node
    ends = [(k, system.box[k][last.tangent.item(k) > 0]) for k in curve.names.values()]
    gap, index, bound = min((abs(b - last.u.item(k)) / last.scale.item(k), k, b) for k, b in ends)

    def path(node: MapNode) -> float:
        return float(abs(node.u.item(index) - bound))

    # The steps creep up on it if two have ended next to it, and no test function holds them back.
    if not is_last and not (
        0 < path(last) < path(before.node) < NOT_MOVING * last.scale.item(index)
        and path(last) < curve.safe_step(before, now) * abs(last.tangent.item(index))
    ):
        return None
    if log.obstacle is None:  # a map that knows its sizes has boundary functions, which say more
        is_beside = gap < SAME_POINT and not system.map.capabilities.has_sizes
    else:  # finite differences cross the bound from afar
        reach = SINGULAR_RADIUS if last.local.map.exact else _ROUGH
        is_beside = path(last) < reach * last.sizes.item(index)
    if laws := _laws(log, path):
        growth = (np.abs(last.u) - np.abs(log.samples[laws.used[1]].node.u)) / last.sizes
        # A logarithm's exponent is not quite zero, but puts the limit further off than the origin.
        growth *= (laws.remaining > np.abs(last.u)) & (growth > 2 * last.error + ROUNDING)
        if some(growth[: system.length] > 0):
            # Another parameter may have far to go while this one shrinks by many more decades.
            is_end = is_beside and (is_last or gap * LARGEST_GROWTH < 1)
            fastest = int(growth[: system.length].argmax())
            return _unbounded(curve, log, -1, fastest) if is_end else None
    limit = _limit(curve, log.nodes, path)
    if limit and log.obstacle is None and _way(last, limit) > REACH:
        return None  # a walk that is not stuck may yet find points on that way
    if limit and (u := _orbit_on_bound(curve, limit, last, index, bound)) is not None:
        node = replace(limit, u=u, error=max(limit.error, LARGEST_ERROR))
        log.samples.append(replace(now, node=node))
        places = {"place": curve.coordinates(node), "last": curve.coordinates(last)}
        log.remarks.append(worded("extrapolated", **places))
        return curve.end_at(node, "range", "range")
    if not is_beside:
        return None
    cause = str(log.obstacle or "the equations are singular there")
    log.remarks.append(
        worded("short_of_bound", name=curve.name_of(index), bound=bound, cause=cause)
    )
    return curve.end_at(last, "range", "short_of_bound", cause=cause)


def _orbit_on_bound(
    curve: Monitor, limit: MapNode, last: MapNode, index: int, bound: float
) -> Array | None:
    """The limit, polished by the Gauss-Newton method, if it is a valid orbit of the map."""
    system, u, error, extent = curve.system, limit.u, limit.error, limit.scale
    u[index] = bound
    is_known = _way(last, limit) < REACH and error < SINGULAR_RADIUS
    with suppress(ArithmeticError):  # the map may have values on the bound, but no derivative
        moved, found = system.nearest(u, last.sizes, np.delete(np.arange(system.width), index))
        if largest((moved - u) / extent) < NOISE_MARGIN * max(error, CONVERGED):
            u, misses = moved, found.map.multipliers()[:, None] - system.critical(moved)[:1]
            is_known |= error < _ROUGH and some(np.abs(misses) < SINGULAR_RADIUS)
    x, p = system.split(u)
    try:
        residual = (evaluate(system.map, x, p) - last.local.map.carried(x)) / extent[: len(x)]
        system.map.observables(x, p)  # its row needs them
        for side in (-CONVERGED, CONVERGED):  # the true limit may lie just outside the domain
            evaluate(system.map, x + side * extent[: len(x)], p)
        margins = curve.boundary_values(replace(limit, u=u))
    except ArithmeticError:
        return None
    is_valid = not some(margins < -VANISHING * curve.boundary_noise)
    is_solved = largest(residual) <= np.clip(error, CONVERGED, SINGULAR_RADIUS)
    return u if is_known and is_valid and is_solved else None


def _on_resonance(curve: Monitor, log: OrbitLog, is_last: bool) -> End | None:
    """Where the matrix is diagonal the cosine only touches its bound, and a step can leap that."""
    before, last = log.samples[-2:][0].node, log.samples[-1].node
    if curve.family != "complex" or 1 - abs(last.u.item(-1)) > (_ROUGH if is_last else NOT_MOVING):
        return None
    has_passed = before.tangent[-1] * before.u[-1] > 0 > last.tangent[-1] * last.u[-1]
    if not (is_last or has_passed):
        return None
    nodes = log.nodes[:-1] if has_passed else log.nodes
    node = _limit(curve, nodes, lambda node: 1 - abs(node.u.item(-1)))
    if node is None or node.error > (_ROUGH if is_last else CONVERGED):
        return None
    # A cycle that shrinks onto a shorter orbit has that angle too, but is no resonance.
    shrinks = 2 * collapse.amplitude(curve, last, node) < collapse.amplitude(curve, last, last)
    if shrinks or _way(last, node) > REACH:
        return None
    node.u[-1] = round(node.u[-1])
    log.stop_at(replace(log.samples[-1], node=node))
    return _resonance_event(curve, log, node.error < CONVERGED)


def _resonance_event(curve: Monitor, log: OrbitLog, converged: bool) -> End:
    last = log.samples[-1]
    (kind,) = kinds.revealed_by(curve.family, round(last.node.u[-1]))
    log.last_event = CurveEvent(kind.type, last.with_form(), converged=converged)
    return curve.end_at(last.node, "boundary", "point", type=kind.type)


# t = an amplitude


def _at_collapse(curve: Monitor, log: OrbitLog, distance: float, is_last: bool) -> End | None:
    """Where the orbit merges with another, or with an equilibrium, at the `distance` forecast.

    From further out than BASELINE, a last special point could be missed. Where a resonance of high
    order stops the walk earlier, even before the forecast, a cycle's amplitude still shows the way.
    """
    system, last = curve.system, log.samples[-1].node
    if not (is_last or distance < BASELINE):
        return None
    if distance < HORIZON and curve.family == "+1":
        with suppress(ArithmeticError):  # a regular system is better than extrapolation
            node = collapse.degenerate_pitchfork(system, log.earlier(BASELINE).node, last)
            if _margin(curve, node) >= 0:
                return _on_pitchfork(curve, log, node)
    measures = [collapse.swing] * curve.is_flow + [collapse.amplitude]
    for measure in [*measures, collapse.rank] if distance < HORIZON else measures:
        limit = _limit(curve, log.nodes, partial(measure, curve, last))
        # On the end of a range it may be the map that is singular, as at a step size of zero.
        if limit is None or _margin(curve, limit) < SINGULAR_RADIUS:
            continue
        if limit.error > (_ROUGH if is_last else SAME_POINT):
            continue
        if measure is collapse.swing:  # the map has no value there, so that end has no row
            digit = 10 ** np.ceil(np.log10(max(limit.error, ACCURACY) * limit.scale))
            limit.u = np.round(limit.u / digit) * digit + 0.0
            return curve.end_at(limit, "boundary", "equilibrium")
        with suppress(ArithmeticError):
            local = FixedPoints.evaluate(system, limit.u, last.sizes, None).map
            limit.local = replace(last.local, map=local)
            # A singular value moves no more than its matrix does.
            allowed = NOISE_MARGIN * max(limit.error, CONVERGED) * largest(limit.scale / last.sizes)
            if collapse.rank(curve, last, limit) < min(allowed, collapse.rank(curve, last, last)):
                return _on_other_orbit(curve, log, limit)
    return None


def _on_pitchfork(curve: Monitor, log: OrbitLog, node: MapNode) -> End:
    is_halved, sample = _halve(curve.system, node), end_on(curve, log, node)
    if not is_halved:
        return curve.end_at(node, "boundary", "degenerate_pitchfork")
    log.last_event = CurveEvent("GPD", sample, 0, node.error < CONVERGED, note="curve_ends")
    return curve.end_at(node, "boundary", "point", type="GPD")


def _on_other_orbit(curve: Monitor, log: OrbitLog, node: MapNode) -> End:
    last = log.samples[-1].node
    code = "shrinks" if collapse.amplitude(curve, last, node) < HORIZON else "merges"
    if node.error > LARGEST_ERROR:  # too rough for a row
        return curve.end_at(last, "boundary", code, where="next to")
    is_halved, sample = _halve(curve.system, node), end_on(curve, log, node)
    if len(curve.names) == 1 and is_halved and curve.system.map.capabilities.is_cycle:
        log.last_event = CurveEvent("PD", sample, 0, node.error < CONVERGED, note="branch_ends")
    return curve.end_at(node, "boundary", code, where="at")


def _halve(system: FixedPoints, node: MapNode) -> bool:
    """Whether the cycle goes twice round a shorter one. It is made to repeat that one exactly."""
    period, n = system.map.capabilities.period, system.length
    for laps in (laps for laps in range(period, 1, -1) if period % laps == 0):
        mean = np.tile(node.u[:n].reshape(laps, -1).mean(axis=0), laps)
        if largest((node.u[:n] - mean) / node.sizes[:n]) < NOISE_MARGIN * LARGEST_ERROR:
            node.u[:n] = mean
            break
    return collapse.halved(system, node) is not None

"""The singular ends of a curve of orbits, by the endgame of `solver/endgame.py`.

Each such end has a path variable t that tends to zero: one over a size, the distance to a bound,
or an amplitude. If the parameters converge as t falls and the state does not, the curve runs off
to infinity. If all the unknowns converge, their limit is classified by what the map does there.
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

from continuation.maps.derivatives import Undefined, evaluate
from continuation.periodic.detection import collapse, meetings
from continuation.periodic.detection.collapse import HORIZON
from continuation.periodic.detection.gaps import end_on
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog
from continuation.periodic.detection.obstacles import explosion, is_on_edge, obstacle
from continuation.periodic.points import kinds
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.tolerances import BASELINE, LARGEST_GROWTH, NOT_MOVING, REACH
from continuation.solver.endgame import PowerLaws, extrapolated, power_laws
from continuation.solver.ends import End, Stuck, worded
from continuation.solver.follower import correct_holding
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
from continuation.support.arrays import largest, some
from continuation.support.precision import ROUNDING

# A limit with a larger error says nothing of the end.
_ROUGH = math.sqrt(SINGULAR_RADIUS)
# The distance to a homoclinic orbit falls exponentially with the period T. In the variable
# t = exp(-16 T/T_last) that is a power law, which is fitted over the last tenth of the period.
_PERIOD_RATE = 16
# A line of orbits is followed until the state has grown so many times.
_LONGEST_LINE = 1e4


Path = Callable[[MapNode], float]


def after_step(curve: Monitor, log: OrbitLog, to_collapse: float) -> End | None:
    """The end that the walk would only creep up on, or step across."""
    last = log.samples[-1].node
    if last.position - log.samples[-2].position < SINGULAR_RADIUS and is_on_edge(curve, last):
        raise Stuck from Undefined("the map is undefined just beyond")
    is_failing = 2 * last.error > last.largest_error  # the corrector is about to give up
    return _end(
        curve, log, to_collapse, is_failing or collapse.has_arrived(curve, last, to_collapse)
    )


def at_end(curve: Monitor, log: OrbitLog, end: End) -> End:
    """What the walk has run into, when it has landed on a bound or is stuck."""
    last = log.samples[-1].node
    if curve.family == "complex" and 1 - abs(last.u[-1]) < SAME_POSITION:
        # A cosine that only touches its bound may do so where the map itself is singular.
        touches = last.tangent[-1] ** 2 < CONVERGED
        found = _end(curve, log, np.inf, True) if touches else at_infinity(curve, log, True)
        return found or _resonance(curve, log, 0.0)
    if log.obstacle is None or len(log.samples) < 2:
        return end
    to_collapse = collapse.distance(curve, log.earlier(BASELINE), log.samples[-1])
    found = _end(curve, log, to_collapse, True) or _at_saddle(curve, log)
    return found or obstacle(curve, log, end)


def _end(curve: Monitor, log: OrbitLog, to_collapse: float, is_last: bool) -> End | None:
    end = at_infinity(curve, log, is_last) or _beyond_floats(curve, log)
    if end := end or _on_pitchfork(curve, log, to_collapse, is_last):
        return end
    paths = _paths(curve, log, to_collapse, is_last)
    for name, path in paths.items():
        limit = _limit(curve, log.nodes, path)
        is_accurate = limit and limit.error < (_ROUGH if is_last else SAME_POINT)
        if not (limit and is_accurate) or (name == "swing" and not _rests(curve, log, path, limit)):
            continue
        if end := _classified(curve, log, limit, name == "swing"):
            return end
    return _short_of_bound(curve, log, is_last) if "bound" in paths else None


def _paths(curve: Monitor, log: OrbitLog, to_collapse: float, is_last: bool) -> dict[str, Path]:
    """The path variables whose zero is in sight.

    Where a resonance of high order stops the walk before a collapse is forecast, a cycle's
    amplitude still shows the way.
    """
    before, now = log.samples[-2:][0], log.samples[-1]
    last, paths = now.node, dict[str, Path]()
    index, bound = _bound_ahead(curve, last)
    was, gap = _gap(index, bound, before.node), _gap(index, bound, last)
    # The steps creep up on it if two have ended next to it, and no test function holds them back.
    if is_last or (
        0 < gap < was < NOT_MOVING * last.scale.item(index)
        and gap < curve.safe_step(before, now) * abs(last.tangent.item(index))
        and not _only_touches(curve, log, index, bound)
    ):
        paths["bound"] = partial(_gap, index, bound)
    if curve.family == "complex" and 1 - abs(last.u.item(-1)) < (_ROUGH if is_last else NOT_MOVING):
        # Where the matrix is diagonal the cosine only touches its bound, and a step can leap that.
        cosine = partial(_gap, -1, round(last.u[-1]))
        if is_last or cosine(before.node) > 0 == cosine(last):
            paths["cosine"] = cosine
    if is_last or to_collapse < BASELINE:
        if curve.is_flow:
            paths["swing"] = partial(collapse.swing, curve, last)
        paths["amplitude"] = partial(collapse.amplitude, curve, last)
        if to_collapse < HORIZON:
            paths["rank"] = partial(collapse.rank, curve, last)
    return paths


def _only_touches(curve: Monitor, log: OrbitLog, index: int, bound: float) -> bool:
    """Whether the curve comes back from a bound, as at a fold or cusp. Steps pass that."""
    last = log.samples[-1].node
    is_pitchfork = len(curve.names) == 1 and meetings.branch_point(curve, last, HORIZON)
    if is_pitchfork or last.rounding_error > ACCURACY:
        return False
    clear = (n for n in log.nodes[::-1] if _gap(index, bound, n) > NOT_MOVING * n.scale[index])
    node = next(clear, last)
    # A parabola is back at this gap after four times the way that its tangent takes to the bound.
    guess = node.u + 4 * (bound - node.u[index]) / node.tangent[index] * node.tangent
    guess[index] = node.u[index]
    try:
        beyond = correct_holding(curve.system, guess, index, node, curve.settings.tolerance)
    except ArithmeticError:
        return False
    return bool(beyond.tangent[index] * node.tangent[index] < 0)


def _bound_ahead(curve: Monitor, node: MapNode) -> tuple[int, float]:
    """The nearest end of a range that a parameter heads for, after that parameter's index."""
    ends = [(k, curve.system.box[k][node.tangent.item(k) > 0]) for k in curve.names.values()]
    return min(ends, key=lambda end: abs(end[1] - node.u.item(end[0])) / node.scale.item(end[0]))


def _gap(index: int, bound: float, node: MapNode) -> float:
    """How far an unknown has to go to a bound. Zero, which no fit uses, if it moves away."""
    way = bound - node.u.item(index)
    return float(abs(way)) if way * node.tangent.item(index) >= 0 else 0.0


# The state has no limit


def at_infinity(curve: Monitor, log: OrbitLog, is_last: bool) -> End | None:
    """The walk goes on, while it can, until the parameters have stopped to full accuracy.

    Failing that, their exponents must be positive beyond their errors.
    """
    first, last = log.samples[0].node, log.samples[-1].node
    if not is_last and curve.speed(last) > REACH:
        return None
    if curve.is_line:
        is_long = is_last or largest(last.sizes / first.sizes) > _LONGEST_LINE
        return _unbounded(curve, log, -1, None) if is_long else None
    part = curve.system.parameter_part
    index = int((last.sizes / log.earlier(HORIZON).node.sizes)[: curve.system.length].argmax())
    laws = _laws(log, lambda node: 1 / node.sizes.item(index))
    if laws is None and is_last and curve.is_flow:
        laws = _laws(log, lambda node: 1 / curve.period(node))
    if laws is None or explosion(curve, log):
        return None
    moves, before = laws.moves[:, part], log.samples[laws.used[1]].node
    noise = (last.error + before.error + ROUNDING) * last.sizes[part]
    has_stopped = moves[0] - noise <= np.minimum(moves[-1], ACCURACY * last.scale[part])
    if has_stopped.all():  # the later rows differ only by rounding in the parameters
        return _unbounded(curve, log, laws.used[1], index)
    converges = (laws.exponents > laws.errors) & (laws.remaining < 2 * REACH * last.scale)
    # Far out, the parameters' error becomes a noticeable share of their way to the limit.
    is_last = is_last or not some((laws.remaining >= VANISHING * last.error * last.sizes)[part])
    is_end = is_last and (has_stopped | converges[part]).all()
    return _unbounded(curve, log, -1, index) if is_end else None


def _beyond_floats(curve: Monitor, log: OrbitLog) -> End | None:
    """A size grows or shrinks so far while the parameters converge only like its logarithm."""
    most, part = math.log(LARGEST_GROWTH), curve.system.parameter_part
    if len(log.samples) < most:  # a step changes no size by much more than a factor e
        return None
    first, last = log.samples[0].node, log.samples[-1].node
    logs = np.log(last.sizes / first.sizes)[: curve.system.length]
    if abs(logs[index := int(np.abs(logs).argmax())]) < most:
        return None
    laws = _laws(log, lambda n: 1 / (1 + abs(math.log(n.sizes[index] / first.sizes[index]))))
    if laws is None:
        return None
    converges = (laws.exponents > laws.errors) & (laws.remaining < HORIZON * last.scale)
    if not (converges | (laws.moves[0] < ACCURACY * last.scale))[part].all():
        return None
    if logs[index] > 0:
        return _unbounded(curve, log, -1, index)
    return curve.end_at(last, "boundary", "underflow", name=curve.name_of(index))


def _laws(log: OrbitLog, path: Path) -> PowerLaws | None:
    return power_laws([*map(path, log.nodes)], [node.u for node in log.nodes])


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


def _short_of_bound(curve: Monitor, log: OrbitLog, is_last: bool) -> End | None:
    """No orbit was confirmed on the bound. The state may grow like the logarithm of the gap."""
    last = log.samples[-1].node
    index, bound = _bound_ahead(curve, last)
    gap = _gap(index, bound, last) / last.scale[index]
    if log.obstacle is None:  # a map that knows its sizes has boundary functions, which say more
        is_beside = gap < SAME_POINT and not curve.system.map.capabilities.has_sizes
    else:  # finite differences cross the bound from afar
        is_beside = gap < (SINGULAR_RADIUS if last.local.map.exact else _ROUGH)
    if not is_beside:
        return None
    if laws := _laws(log, partial(_gap, index, bound)):
        growth = (np.abs(last.u) - np.abs(log.samples[laws.used[1]].node.u)) / last.sizes
        # A logarithm's exponent is not quite zero, but puts the limit further off than the origin.
        growth *= (laws.remaining > np.abs(last.u)) & (growth > 2 * last.error + ROUNDING)
        if (growth := growth[: curve.system.length]).max() > 0:
            # Another parameter may have far to go while this one shrinks by many more decades.
            is_end = is_last or gap * LARGEST_GROWTH < 1
            return _unbounded(curve, log, -1, int(growth.argmax())) if is_end else None
    cause, name = str(log.obstacle or "the equations are singular there"), curve.name_of(index)
    log.remarks.append(worded("short_of_bound", name=name, bound=bound, cause=cause))
    return curve.end_at(last, "range", "short_of_bound", cause=cause)


# All the unknowns have a limit


def _limit(curve: Monitor, nodes: Sequence[MapNode], path: Path) -> MapNode | None:
    """The last node, moved to t = 0 if that is near and within the bounds.

    Its `scale` is the largest that each unknown has had, and its `error` is relative to that.
    """
    last, extent = nodes[-1], np.max([node.scale for node in nodes], axis=0)
    limit = extrapolated(
        [*map(path, nodes)], [node.u for node in nodes], [node.error for node in nodes], extent
    )
    if limit is None or not largest((limit.u - last.u) / extent) < HORIZON:
        return None
    way = max(last.length(limit.u - last.u), SAME_POINT)
    is_behind = path(last) == 0 and (limit.u - last.u) @ last.normal < 0
    position = last.position + (-way if is_behind else way)
    node = replace(last, u=limit.u, scale=extent, position=position, error=limit.error)
    return node if _margin(curve, node) > -max(SINGULAR_RADIUS, node.error) else None


def _rests(curve: Monitor, log: OrbitLog, swing: Path, limit: MapNode) -> bool:
    """Whether the whole orbit tends to the limit. Of a canard, only the section's point does."""
    last = log.samples[-1].node
    shown = np.flatnonzero(~np.isnan(curve.extremes(last)[:, 1]))
    centre, sizes = limit.u[shown, None], last.sizes[shown, None]
    offsets = [((curve.extremes(node)[shown] - centre) / sizes).ravel() for node in log.nodes]
    errors = [node.error for node in log.nodes]
    left = extrapolated([*map(swing, log.nodes)], offsets, errors, np.ones(2 * len(shown)))
    return left is not None and largest(left.u) < HORIZON * swing(last)


def _margin(curve: Monitor, node: MapNode) -> float:
    """How far inside their ranges the parameters are."""
    ranges = ((k, *curve.system.box[k]) for k in curve.names.values())
    return float(min(min(node.u[k] - a, b - node.u[k]) / node.scale[k] for k, a, b in ranges))


def _classified(curve: Monitor, log: OrbitLog, limit: MapNode, is_at_rest: bool) -> End | None:
    """The end at a limit, by what vanishes there. None if the map confirms nothing."""
    last = log.samples[-1].node
    is_near = largest((limit.u - last.u) / limit.scale) < REACH
    # The map itself may be singular on a bound, unless the whole curve lies on that.
    if _margin(curve, limit) < SINGULAR_RADIUS and _margin(curve, last) > 0:
        # A walk that is not stuck may yet find points on the way there.
        return _on_bound(curve, log, limit, is_near) if is_near or log.obstacle else None
    if is_at_rest:  # a flow's map has no value at an equilibrium, so that end has no row
        digit = 10 ** np.ceil(np.log10(max(limit.error, ACCURACY) * limit.scale))
        limit.u = np.round(limit.u / digit) * digit + 0.0
        return curve.end_at(limit, "boundary", "equilibrium")
    with suppress(ArithmeticError):
        local = FixedPoints.evaluate(curve.system, limit.u, last.sizes, None).map
        limit.local = replace(last.local, map=local)
    # A cycle that shrinks onto a shorter orbit may have a resonance's angle too.
    shrinks = 2 * collapse.amplitude(curve, last, limit) < collapse.amplitude(curve, last, last)
    allowed = NOISE_MARGIN * max(limit.error, CONVERGED)
    if curve.family == "complex" and 1 - abs(limit.u[-1]) < allowed and is_near and not shrinks:
        limit.u[-1] = round(limit.u[-1])
        end_on(curve, log, limit)
        return _resonance(curve, log, limit.error)
    # A singular value moves no more than its matrix does.
    allowed = min(allowed * largest(limit.scale / last.sizes), collapse.rank(curve, last, last))
    if not collapse.rank(curve, last, limit) < allowed:
        return None
    code = "shrinks" if collapse.amplitude(curve, last, limit) < HORIZON else "merges"
    if limit.error > LARGEST_ERROR:  # too rough for a row
        return curve.end_at(last, "boundary", code, where="next to")
    is_halved, sample = collapse.halve(curve.system, limit), end_on(curve, log, limit)
    if len(curve.names) == 1 and is_halved and curve.system.map.capabilities.is_cycle:
        log.last_event = CurveEvent("PD", sample, note="branch_ends").within(limit.error)
    return curve.end_at(limit, "boundary", code, where="at")


def _resonance(curve: Monitor, log: OrbitLog, error: float) -> End:
    last = log.samples[-1]
    (kind,) = kinds.revealed_by(curve.family, round(last.node.u[-1]))
    log.last_event = CurveEvent(kind.type, last.with_form()).within(error)
    return curve.end_at(last.node, "boundary", "point", type=kind.type)


def _on_bound(curve: Monitor, log: OrbitLog, limit: MapNode, is_near: bool) -> End | None:
    """The limit is polished by the Gauss-Newton method, and must be a valid orbit of the map."""
    system, u, error, extent = curve.system, limit.u, limit.error, limit.scale
    last, is_known = log.samples[-1].node, is_near and error < SINGULAR_RADIUS
    index, bound = _bound_ahead(curve, limit)
    u[index] = bound
    with suppress(ArithmeticError):  # the map may have values on the bound, but no derivative
        moved, found = system.nearest(u, last.sizes, np.delete(np.arange(system.width), index))
        if largest((moved - u) / extent) < NOISE_MARGIN * max(error, CONVERGED):
            u, misses = moved, found.map.multipliers()[:, None] - system.critical(moved)[:1]
            is_known |= some(np.abs(misses) < SINGULAR_RADIUS)
    (x, p), node = system.split(u), replace(limit, u=u, error=max(error, LARGEST_ERROR))
    try:
        residual = (evaluate(system.map, x, p) - last.local.map.carried(x)) / extent[: len(x)]
        system.map.observables(x, p)  # its row needs them
        for side in (-CONVERGED, CONVERGED):  # the true limit may lie just outside the domain
            evaluate(system.map, x + side * extent[: len(x)], p)
        is_valid = not some(curve.boundary_values(node) < -VANISHING * curve.boundary_noise)
    except ArithmeticError:
        return None
    is_solved = largest(residual) <= np.clip(error, CONVERGED, SINGULAR_RADIUS)
    if not (is_known and is_valid and is_solved):
        return None
    end_on(curve, log, node)
    places = {"place": curve.coordinates(node), "last": curve.coordinates(last)}
    log.remarks.append(worded("extrapolated", **places))
    return curve.end_at(node, "range", "range")


def _on_pitchfork(curve: Monitor, log: OrbitLog, distance: float, is_last: bool) -> End | None:
    """The collapse of a fold is the solution of a regular system, which is better than a limit."""
    if curve.family != "+1" or not distance < (HORIZON if is_last else BASELINE):
        return None
    try:
        node = collapse.degenerate_pitchfork(
            curve.system, log.earlier(BASELINE).node, log.nodes[-1]
        )
    except ArithmeticError:
        return None
    if _margin(curve, node) < 0:
        return None
    is_halved, sample = collapse.halve(curve.system, node), end_on(curve, log, node)
    if not is_halved:
        return curve.end_at(node, "boundary", "degenerate_pitchfork")
    log.last_event = CurveEvent("GPD", sample, note="curve_ends").within(node.error)
    return curve.end_at(node, "boundary", "point", type="GPD")

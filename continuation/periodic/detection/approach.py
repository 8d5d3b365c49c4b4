"""Measuring how a curve of orbits nears a singular end, by the endgame of `solver/endgame.py`.

`approaches` takes each path variable t that is seen to tend to zero, fits the unknowns as powers of
it, and examines the map at their limit. `singular_ends.py` says what those measurements mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from continuation.maps.derivatives import evaluate
from continuation.periodic.detection import collapse
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitLog
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.tolerances import BASELINE, LARGEST_GROWTH
from continuation.solver.endgame import Limit, extrapolated, power_laws
from continuation.solver.tolerances import ACCURACY, CONVERGED, SAME_POINT, VANISHING
from continuation.support.arrays import Array, largest, some
from continuation.support.precision import TINY

# How far a curve is extrapolated: in general, and if its defining condition can be checked.
_REACH, _CHECKED_REACH = 0.02, 0.25
# The error of a limit that can stand as it is, and of one that the map has to confirm.
_SHARP, _ROUGH = 1e-6, 1e-3
# A singular value vanishes at a limit if it has fallen to this share of its last value.
_FALLEN = 0.01
# Within this distance of a bound, so many steps that shorten show that none can land on it.
_NEXT_TO_BOUND, _CREEPING = 1e-5, 8
# A line of orbits is followed until the state has grown so many times.
_LONGEST_LINE = 1e4


class Approach(NamedTuple):
    """What is measured as one path variable tends to zero."""

    #: t is one over a size, the distance to a bound, a cycle's amplitude or a flow's swing.
    path: Literal["size", "bound", "amplitude", "swing"]
    #: The limit, with its error; or the last node that is worth a row.
    node: MapNode
    is_limit: bool = False
    #: A variable whose exponent is not positive, while the parameters converge.
    unbounded: int | None = None
    # What holds at the limit:
    #: It lies on an end of a parameter's range, and the map has an orbit there.
    is_orbit_on_range: bool = False
    #: The cosine of a Neimark-Sacker curve is +1 or -1.
    is_resonant: bool = False
    #: [J - E, f_p] has lost a rank; and the system of a degenerate pitchfork has converged.
    loses_rank: bool = False
    is_pitchfork: bool = False


def approaches(
    curve: Monitor, log: OrbitLog, to_collapse: float, is_last: bool
) -> Iterator[Approach]:
    """The best supported come first. While the walk can go on, only accurate limits count.

    `is_last` says that it cannot get any nearer.
    """
    last = log.samples[-1].node
    yield from _towards_infinity(curve, log, is_last)
    is_creeping = _is_creeping(curve, log)
    unbounded = _diverging(curve, log) if is_creeping or is_last else None
    # Another parameter may have far to go while this one shrinks by many more decades.
    if is_creeping and unbounded is not None and not is_last:
        if bound_ahead(curve, last)[0] * LARGEST_GROWTH < 1:
            yield Approach("bound", last, unbounded=unbounded)
        return

    collapses = to_collapse < (collapse.HORIZON if is_last else collapse.near(curve))
    accuracy, limits = np.inf if is_last else SAME_POINT, list[Limit]()
    if is_last or is_creeping:
        limits += _on_bounds(curve, log.nodes)
    elif _has_passed_resonance(curve, log):
        limits += (limit for limit in _on_bounds(curve, log.nodes[:-1]) if limit.error < CONVERGED)
    if collapses:
        yield from _at_equilibrium(curve, log, min(accuracy, _ROUGH))
        yield from _at_pitchfork(curve, log)
        if (limit := collapse.limit(curve, log.nodes)) and limit.error < accuracy:
            limits.append(limit)
    for limit in sorted(limits, key=lambda limit: limit.error):
        with suppress(ArithmeticError):  # then the map is undefined at the limit
            yield from _examined(curve, last, limit, collapses)

    if is_last and to_collapse < collapse.SOLVED_FROM:
        is_singular = collapse.rank(curve, last, last) < collapse.EXTRAPOLATED_FROM
        yield Approach("amplitude", last, loses_rank=is_singular)
    if (is_creeping or log.obstacle) and _is_beside_bound(curve, log):
        yield Approach("bound", last, unbounded=unbounded)


# t = 1/size


def _towards_infinity(curve: Monitor, log: OrbitLog, is_last: bool) -> Iterator[Approach]:
    """The walk goes on, while it can, until the parameters have stopped to full accuracy.

    Failing that, their exponents must be positive beyond their errors.
    """
    first, last = log.samples[0].node, log.samples[-1].node
    n, part = curve.system.length, curve.system.parameter_part
    if largest(last.u) > LARGEST_GROWTH:
        growth = last.sizes[:n] / np.maximum(first.sizes[:n], 1.0)
        if growth.max() > LARGEST_GROWTH:
            yield Approach("size", last, unbounded=int(growth.argmax()))
    if not is_last and curve.speed(last) > _REACH / 2:
        return
    if curve.is_line:
        if is_last or largest(last.sizes / first.sizes) > _LONGEST_LINE:
            yield Approach("size", last)
        return
    index = int((last.sizes / log.earlier(collapse.HORIZON).node.sizes)[:n].argmax())
    laws = power_laws(log.nodes, lambda node: 1 / node.sizes.item(index))
    if laws is None and is_last and curve.is_flow:
        laws = power_laws(log.nodes, lambda node: 1 / curve.period(node))
    if laws is None:
        return
    scale = last.scale[part]
    has_stopped = laws.last_move[part] <= np.minimum(laws.first_move[part], ACCURACY * scale)
    converges = (laws.exponents > laws.errors)[part] & (laws.remaining[part] < _REACH * scale)
    # Far out, rounding in the multipliers can shorten the steps until the walk only crawls.
    steps = len(log.samples) - log.nodes.index(laws.nodes[1])
    is_crawling = steps * curve.settings.max_step > 1 and last.local.map.noise > _SHARP
    # So can the error of the parameters, once it is a noticeable share of their way to the limit.
    is_crawling |= bool((laws.remaining < VANISHING * last.error * last.sizes)[part].all())
    if has_stopped.all():  # the later rows differ only by rounding in the parameters
        yield Approach("size", laws.nodes[1], unbounded=index)
    elif (is_last or is_crawling) and (has_stopped | converges).all():
        yield Approach("size", last, unbounded=index)


# t = the distance to a bound


def bound_ahead(curve: Monitor, node: MapNode) -> tuple[float, int, float]:
    """The distance to the nearest end of a range that lies ahead, its unknown and its value."""
    ends = [(k, curve.system.box[k][node.tangent.item(k) > 0]) for k in curve.names.values()]
    return min((_gap(k, end, node) / node.scale.item(k), k, end) for k, end in ends)


def _gap(index: int, bound: float, node: MapNode) -> float:
    return abs(float(node.u[index]) - bound)


def _is_creeping(curve: Monitor, log: OrbitLog) -> bool:
    """The steps close in on a bound without landing, and no test function holds them back."""
    last = log.samples[-1].node
    distance, index, bound = bound_ahead(curve, last)
    if not 0 < distance < _NEXT_TO_BOUND or last.bound is not None or len(log.samples) <= _CREEPING:
        return False
    moves = np.abs(np.diff([node.u[index] for node in log.nodes[-_CREEPING - 1 :]]))
    way = (bound - last.u[index]) / (last.tangent[index] + TINY)
    return bool(moves[0] > moves[-1] and way < curve.safe_step(log.samples[-2], log.samples[-1]))


def _is_beside_bound(curve: Monitor, log: OrbitLog) -> bool:
    """Whether the walk has come as near to a bound as it needs to, or can."""
    last = log.samples[-1].node
    distance, index, _ = bound_ahead(curve, last)
    if log.obstacle is None:  # a map that knows its sizes has boundary functions, which say more
        return distance < SAME_POINT and not curve.system.map.capabilities.has_sizes
    reach = _SHARP if last.local.map.exact else _ROUGH  # finite differences cross it from afar
    return bool(distance * last.scale[index] < reach * last.sizes[index])


def _diverging(curve: Monitor, log: OrbitLog) -> int | None:
    node, n = log.samples[-1].node, curve.system.length
    laws = power_laws(log.nodes, partial(_gap, *bound_ahead(curve, node)[1:]))
    if laws is None:
        return None
    growth = (np.abs(node.u) - np.abs(laws.nodes[1].u)) / node.sizes
    # A logarithm's exponent is not quite zero, but puts the limit further off than the origin.
    diverges = (laws.remaining > np.abs(node.u)) & (laws.last_move > 0) & (growth > 0)
    return int((growth * diverges)[:n].argmax()) if some(diverges[:n]) else None


def _has_passed_resonance(curve: Monitor, log: OrbitLog) -> bool:
    """Where the matrix is diagonal the cosine only touches its bound, and a step can leap that."""
    before, last = log.samples[-2].node, log.samples[-1].node
    if curve.family != "complex" or 1 - abs(last.u.item(-1)) > _NEXT_TO_BOUND:
        return False
    return bool(before.tangent[-1] * before.u[-1] > 0 > last.tangent[-1] * last.u[-1])


def _on_bounds(curve: Monitor, nodes: list[MapNode]) -> Iterator[Limit]:
    """On each bound nearby, for the winding numbers 1 and 2. A cosine has bounds too."""
    last = nodes[-1]
    for index, ends in curve.system.box.items():
        heading = last.tangent if index < curve.system.width else last.u
        bound = ends[heading.item(index) > 0]
        for winding in (
            (1, 2) if _gap(index, bound, last) <= _CHECKED_REACH * last.scale[index] else ()
        ):
            if limit := extrapolated(nodes, partial(_gap, index, bound), winding):
                limit.u[index] = bound
                yield limit


# t = an amplitude


def _at_equilibrium(curve: Monitor, log: OrbitLog, accuracy: float) -> Iterator[Approach]:
    last = log.samples[-1].node
    limit = curve.is_flow and extrapolated(log.nodes, partial(collapse.swing, curve, last))
    if limit and limit.error < accuracy and _way(limit, last) < collapse.EXTRAPOLATED_FROM:
        last_digits = 10 ** np.ceil(np.log10(max(limit.error, ACCURACY) * limit.extent))
        node = replace(last, u=np.round(limit.u / last_digits) * last_digits + 0.0)
        if min(_margins(curve.system, node).values()) >= 0:
            yield Approach("swing", node, is_limit=True)


def _at_pitchfork(curve: Monitor, log: OrbitLog) -> Iterator[Approach]:
    """A fold's collapse has a regular system of its own, which is better than extrapolation."""
    with suppress(ArithmeticError):
        if curve.family == "+1":
            before, last = log.earlier(BASELINE).node, log.samples[-1].node
            node = collapse.degenerate_pitchfork(curve.system, before, last)
            if min(_margins(curve.system, node).values()) >= 0:
                yield Approach("amplitude", node, True, loses_rank=True, is_pitchfork=True)


# The map at a limit


def _way(limit: Limit, last: MapNode) -> float:
    return largest((limit.u - last.u) / limit.extent)


def _margins(system: FixedPoints, node: MapNode) -> dict[int, float]:
    """How far inside its bounds each bounded unknown is."""
    return {
        k: min(node.u[k] - a, b - node.u[k]) / node.scale[k] for k, (a, b) in system.box.items()
    }


def _examined(curve: Monitor, last: MapNode, limit: Limit, collapses: bool) -> Iterator[Approach]:
    system, way = curve.system, _way(limit, last)
    position = last.position + max(last.length(limit.u - last.u), SAME_POINT)
    node = replace(last, u=limit.u, position=position, error=limit.error)
    margins = _margins(system, node)
    if min(margins.values()) < -max(_SHARP, limit.error) or way > _CHECKED_REACH:
        return
    on = [index for index, margin in margins.items() if margin < _SHARP]
    if on and on[0] < system.width:
        u = _orbit_on_range(curve, limit, last, on[0])
        if u is not None:
            yield Approach("bound", replace(node, u=u), True, is_orbit_on_range=True)
        collapses = False  # it may be the map that is singular there, as at a step size of zero
    shrinks = 2 * collapse.amplitude(curve, last, node) < collapse.amplitude(curve, last, last)
    if system.width in on and not shrinks:
        is_near = way < _REACH / 2 and 1 - abs(last.u[-1]) < _ROUGH
        yield Approach("bound", node, True, is_resonant=is_near)
    elif collapses:
        local = FixedPoints.evaluate(system, node.u, last.sizes, None).map
        node = replace(node, local=replace(last.local, map=local))
        was, still = (collapse.rank(curve, last, at) for at in (last, node))
        yield Approach("amplitude", node, True, loses_rank=still <= max(_FALLEN * was, _SHARP))


def _orbit_on_range(curve: Monitor, limit: Limit, last: MapNode, index: int) -> Array | None:
    """The limit, polished by the Gauss-Newton method, if it is a valid orbit of the map."""
    system, (u, error, extent) = curve.system, limit
    u[index] = min(system.box[index], key=lambda end: abs(end - u[index]))
    is_known = _way(limit, last) < _REACH / 2 and error < _SHARP
    with suppress(ArithmeticError):  # the map may have values on the bound, but no derivative
        moved, found = system.nearest(u, last.sizes, np.delete(np.arange(system.width), index))
        if largest((moved - u) / extent) * _FALLEN < max(error, CONVERGED):
            u, misses = moved, found.map.multipliers()[:, None] - system.critical(moved)[:1]
            is_known |= error < _ROUGH and some(np.abs(misses) < _SHARP)
    x, p = system.split(u)
    try:
        residual = (evaluate(system.map, x, p) - last.local.map.carried(x)) / extent[: len(x)]
        system.map.observables(x, p)  # its row needs them
        for side in (-CONVERGED, CONVERGED):  # the true limit may lie just outside the domain
            evaluate(system.map, x + side * extent[: len(x)], p)
        margins = system.boundary_values(u) if curve.boundary_names else curve.boundary_noise
    except ArithmeticError:
        return None
    is_valid = not some(margins < -VANISHING * curve.boundary_noise)
    is_solved = largest(residual) <= np.clip(error, CONVERGED, _SHARP)
    return u if is_known and is_valid and is_solved else None

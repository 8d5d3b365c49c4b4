"""Which type of curve a request asks for, and all that it then gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.branch import Branch, Point
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.boxed import every_branch
from continuation.following.family import Found, is_cut_short
from continuation.following.generations import offspring, tongues_of
from continuation.following.rectangle import every_curve
from continuation.following.request import Request
from continuation.maps import request as checks
from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.outcome import Simulation
from continuation.proofs.exact import NotProved
from continuation.result import Table
from continuation.solver.tolerances import CONVERGED
from continuation.support.errors import ComputationError, InputError

Source = Map | Point | Simulation | Table


def _first_generation(source: Source, request: Request, spread: Spread) -> Found:
    if isinstance(source, Map):
        if request.is_plane:
            return every_curve(source, request, spread)
        if request.box is not None:
            return every_branch(source, request, spread)
        return starts.from_guess(source, request)
    if branches_of := _other_kind(source, request):
        starts.check_way_out("", "", request)
        checks.check_inside(source.parameters, request.vary)  # type: ignore[union-attr]
        given = request.vary, request.at, request.settings, request.name, request.progress
        return starts.computed(branches_of(source, *given))
    point = _point_of(source)
    checks.check_inside(point.parameters, request.vary)
    _require_same_map(point)
    return starts.from_point(point, request)


def _other_kind(source: Any, request: Request) -> Callable[..., Iterator[Branch]] | None:
    """What follows a curve that is not made of fixed points, if the source gives such a one."""
    # Each takes long to import, and most branches need neither.
    if type(source) not in (Point, Simulation):
        from continuation.connections.branches import connection_branches
        from continuation.connections.results import ConnectingPoint, Manifold

        if isinstance(source, ConnectingPoint | Manifold):
            return connection_branches
    if isinstance(source, Point):
        is_circle = bool(source.circle) or (source.type == "NS" and len(request.vary) == 1)
    else:
        is_circle = isinstance(source, Simulation) and source.kind == "quasiperiodic"
    if is_circle:
        from continuation.circles.branches import follow_circles

        return follow_circles
    return None


def _point_of(source: Source) -> Point:
    if isinstance(source, Point):
        return source
    if not isinstance(source, Simulation):
        raise InputError(f"No branch starts from {source!r:.60}.")
    if source.point is None:
        raise ComputationError(
            f"The simulation found no periodic orbit to start from: it is {source.kind}."
        )
    return source.point


def _require_same_map(point: Point) -> None:
    map, x = point.map, np.array(point.state)
    if len(point.sizes) == len(x) and point.converged:
        free = len(x) - map.constraints
        with starts.starting():
            moved = np.abs(evaluate(map, x, point.parameters) - x)[:free]
        # A converged point has a far smaller residual, unless the map stretches 1e4 times.
        if (moved > CONVERGED**0.5 * point.sizes[:free]).any():
            raise InputError(
                f"{point.label} is no fixed point of its map, whose code must have changed since. "
                "Compute its branch again."
            )


def gives_several(source: Source, request: Request) -> bool:
    """Whether it can give any other number of branches than one."""
    if request.depth or has_pieces(request) or isinstance(source, Map):
        return bool(request.depth) or has_pieces(request)
    return not _other_kind(source, request) and starts.gives_several(_point_of(source), request)


def has_pieces(request: Request) -> bool:
    """Whether it has many pieces of its own, which are worth spreading over workers."""
    return request.is_plane or request.box is not None or bool(request.tongues)


def followed(source: Source, request: Request, spread: Spread) -> Found:
    """All that a request gives. A branch that an exception cuts short is yielded before it."""
    for found in _followed(source, request, spread):
        yield _proved(found, request) if request.prove and isinstance(found, Branch) else found


def _followed(source: Source, request: Request, spread: Spread) -> Found:
    first = []
    for found in _first_generation(source, request, spread):
        if isinstance(found, Branch):
            first.append(found)
        yield found
    if not request.is_plane:  # which has added its generations
        yield from offspring(first, request, spread)
    if request.tongues:
        yield from tongues_of(first, request, spread)


def _proved(branch: Branch, request: Request) -> Branch:
    from continuation.proofs.bifurcations import enclosed  # it needs an extra

    ((low, high),), points, remarks = branch.vary.values(), list(branch.points), []
    for index, point in enumerate(points):
        if point.type in ("LP", "PD", "NS") and not is_cut_short(branch):
            try:
                if point.circle or type(point) is not Point:
                    raise NotProved("only those of fixed points and cycles can be")
                with starts.computing():
                    points[index] = enclosed(point, high - low, request.prove, request.texts)
            except NotProved as cause:
                points[index] = replace(point, proved=False)
                remarks.append(f"{point.label} is not proved, since {cause}.")
    return replace(branch, points=tuple(points), remarks=(*branch.remarks, *remarks))

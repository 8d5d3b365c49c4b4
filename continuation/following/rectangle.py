"""Every bifurcation curve in a rectangle of two parameters: where its search begins.

The orbits come from `start` or from a search of `box`. Where enclosures show a closed curve that
no line of the lattice would cross, two more lines go through it. `Plane` follows the lines.
"""

from __future__ import annotations

from itertools import permutations, product

import numpy as np

from continuation.branch import Point
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.boxed import search
from continuation.following.family import Found
from continuation.following.plane import Plane
from continuation.following.request import Request
from continuation.maps.angles import periods
from continuation.maps.base import Map
from continuation.maps.cycle import cycle_length
from continuation.periodic.searching.box import Box
from continuation.periodic.searching.identity import period_of
from continuation.periodic.searching.multistart import Multistart, Place
from continuation.proofs.exact import NotProved
from continuation.proofs.loops import loops
from continuation.support.precision import HALF_DIGITS


def every_curve(map: Map, request: Request, spread: Spread) -> Found:
    given = {k: v for k, v in request.parameters.items() if k not in request.unset}
    if request.box is None:
        orbit, remarks = starts.first_point(map, request)
        plane, orbits, box = Plane(map, request, spread, [orbit.parameters]), [orbit], None
    else:
        plane, orbits, box, remarks = Plane(map, request, spread, [given]), [], request.box, ()
    try:
        if box is None:
            plane.explore(orbits)
            box, given = _box_of_states(map, plane), dict(orbits[0].parameters)
        with starts.computing():
            try:
                period = cycle_length(map, request.iterate)
                middles = loops(map, request.parameters, box, period, plane.values, request.vary)
            except NotProved:
                middles, remarks = [], (*remarks, "A small loop between the lines would be missed.")
        if middles or request.box is not None:  # a line through each loop finds it like any curve
            plane = Plane(map, request, spread, [given, *middles])
            plane.explore(orbits or _in_box(map, plane))
        plane.add_generations()
    finally:
        plane.remarks[:0] = remarks
        yield from plane.findings()


def _in_box(map: Map, plane: Plane) -> list[Point]:
    request = plane.request
    given = {name: request.parameters[name] for name in request.vary}
    crossings: list[Place] = [
        dict(zip(request.vary, v, strict=True)) for v in product(*plane.values.values())
    ]
    # A map usually has most orbits at one of its extremes.
    corners = product(*((min(values), max(values)) for values in plane.values.values()))
    extremes = [given, *(dict(zip(request.vary, corner, strict=True)) for corner in corners)]
    chief = [place for place in crossings if place in extremes]
    others = [place for place in crossings if place not in extremes]
    # Some orbits reach no crossing, as in a tongue.
    assert request.box is not None
    with starts.computing():
        p = request.parameters
        guesser = Multistart(map, p, request.box, cycle_length(map, request.iterate))
        for name, held in permutations(request.vary):
            lines = [{**p, held: value} for value in plane.values[held]]
            others += guesser.windows(lines, name, plane.values[name])
    orbits, searched = search(map, request, chief, others, plane.spread)
    plane.remarks += searched
    return orbits


def _box_of_states(map: Map, plane: Plane) -> Box:
    """One that holds the orbit on most of the lines, with room to spare."""
    rows = [row for slices in plane.slices.values() for branch in slices for row in branch.points]
    length = len(map.state) or len(rows[0].state) // period_of(rows[0])
    states = np.concatenate([row.state[: len(row.state) // length * length] for row in rows])
    # Quartiles, since the orbit may run off to infinity on some lines.
    low, high = np.quantile(states.reshape(-1, length), [0.25, 0.75], axis=0)
    room, turns = 4 * np.maximum(np.abs(low), np.abs(high)), periods(map, length)
    room = np.where(room > HALF_DIGITS * room.max(), room, room.max() or 1.0)
    return Box(np.where(turns > 0, 0, low - room), np.where(turns > 0, turns, high + room), turns)

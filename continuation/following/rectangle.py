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
from continuation.following.boxed import box_search, search
from continuation.following.family import Found
from continuation.following.plane import Plane
from continuation.following.request import Request
from continuation.maps.angles import periods
from continuation.maps.base import Map
from continuation.maps.cycle import cycle_length
from continuation.periodic.searching.box import Box
from continuation.periodic.searching.identity import period_of
from continuation.periodic.searching.multistart import Place
from continuation.proofs.exact import NotProved
from continuation.proofs.loops import loops
from continuation.proofs.steps import checked_program
from continuation.support.precision import HALF_DIGITS


def every_curve(map: Map, request: Request, spread: Spread) -> Found:
    box, p, period = request.box, request.parameters, cycle_length(map, request.iterate)
    if box is None:
        orbit, remarks = starts.first_point(map, request)
        orbits, given, p = [orbit], orbit.parameters, orbit.parameters
        stage, (x, *_) = orbit.map.unrolled(np.array(orbit.state), p)
    else:
        orbits, remarks, stage, x = [], [], map, box.inside
        given = {name: value for name, value in p.items() if name not in request.unset}
    with starts.computing():
        is_checked = checked_program(stage, x, p) is not None
    plane, unsought = Plane(request, spread, [given], is_checked), ""
    try:
        plane.explore(orbits)
        try:
            with starts.computing():
                box = box or _box_of_states(map, plane)
                middles = loops(map, p, box, period, plane.values, request.vary)
        except NotProved:
            middles, unsought = [], "A small loop"
        if middles or not orbits:  # a line through each loop finds it like any curve
            plane = Plane(request, spread, [given, *middles], is_checked)
            plane.explore(orbits or _in_box(map, plane))
        plane.add_generations()
        if any(line.period > period for lines in plane.slices.values() for line in lines):
            unsought = unsought or "For the longer cycles, a small loop"
    finally:
        plane.remarks[:0] = remarks
        plane.remarks += [f"{unsought} between the lines would be missed."] if unsought else []
        yield from plane.findings()


def _in_box(map: Map, plane: Plane) -> list[Point]:
    request, p = plane.request, plane.request.parameters
    # A map usually has most orbits at one of its extremes.
    corners = product(*((min(values), max(values)) for values in plane.values.values()))
    extremes = [tuple(p[name] for name in request.vary), *corners]
    chief, others = list[Place](), list[Place]()
    for crossing in product(*plane.values.values()):
        place = dict(zip(request.vary, crossing, strict=True))
        (chief if crossing in extremes else others).append(place)
    # Some orbits reach no crossing, as in a tongue.
    within = box_search(map, request)
    with starts.computing():
        guesser = within.guesser(cycle_length(map, request.iterate))
        for name, held in permutations(request.vary):
            lines = [{**p, held: value} for value in plane.values[held]]
            others += guesser.windows(lines, name, plane.values[name])
    orbits, searched = search(within, request, chief, others, plane.spread)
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

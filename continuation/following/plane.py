"""The search for bifurcation curves along a lattice of lines in a plane of two parameters.

The orbit is followed along a lattice of lines, each of which holds one parameter. It passes from
line to line where they cross, and from a curve to each line that the curve crosses, so that it
reaches every sheet of its surface. Each bifurcation on a line then gives a curve, unless it lies
on one already. All these crossings are computed as `at` points, which makes them exact.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from continuation.branch import Branch, Point
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.boxed import follow_all
from continuation.following.family import Found, is_cut_short, remarked
from continuation.following.generations import Seed, next_generation
from continuation.following.request import Request
from continuation.following.stability import stability_samples
from continuation.maps.recipes import MapHandle
from continuation.periodic.searching.identity import (
    JUST_SHORT,
    lies_on,
    period_of,
    same_orbit,
    same_place,
)
from continuation.periodic.searching.lattice import CLEARANCE, LINES, even_shares, values_across
from continuation.periodic.searching.multistart import Place
from continuation.solver.settings import Settings
from continuation.solver.tolerances import CONVERGED
from continuation.support.errors import ComputationError

# Two more lines run along the sides, which every curve must cross that is no loop and does not end
# on another. They keep this share of the range away, since a map is often singular on a side.
_INSET = 1.3e-3
# The lines are not drawn, so where enclosures check the steps those may be so much longer.
_STRIDE = 7
# More branches than this on one line are an orbit that has copies without end.
_MOST_ON_A_LINE = 200
# The codimension-2 points through which no second curve of the same orbit passes.
_ON_ONE_CURVE = ("UZ", "CP", "GPD", "CH", "R3", "R4")


class Line(NamedTuple):
    varied: str
    #: The value of the other parameter.
    value: float


class Plane:
    def __init__(
        self, request: Request, spread: Spread, places: Sequence[Place], is_checked: bool
    ) -> None:
        """`is_checked` says whether enclosures check the map's steps."""
        self.request, self.spread = request, spread
        #: By parameter, the values that the lines hold it at; those of `places` come first.
        self.values: dict[str, list[float]] = {}
        for name, (low, high) in request.vary.items():
            lattice = values_across(low, high, [*even_shares(LINES), _INSET, 1 - _INSET]).tolist()
            chosen = [place[name] for place in places if low <= place.get(name, np.nan) <= high]
            self.values[name] = list(dict.fromkeys([*chosen, *lattice]))
        self.slices: dict[Line, list[Branch]] = {
            Line(self._other(held), value): []
            for held, values in self.values.items()
            for value in values
        }
        self.curves: list[Branch] = []
        self.remarks: list[str] = []
        at = {k: sorted({*values, *request.at.get(k, ())}) for k, values in self.values.items()}
        self._for_curves = replace(request.onward(""), at=at)
        longest = min(request.settings.max_step * (_STRIDE if is_checked else 1), 1)
        # Newton's last correction leaves its square as the error of a state, and itself as that
        # of a multiplier, whose side is all that matters here.
        tolerance = max(request.settings.tolerance, CONVERGED / 2)
        self._for_lines = replace(
            request.settings, max_step=longest, tolerance=tolerance, is_drawn=False
        )
        #: Why branches that are born on the lines could not be followed.
        self._unborn: list[str] = []
        self._counts: Counter[str] = Counter()
        #: The branches and curves whose points have been taken up.
        self._visited: set[Branch] = set()
        self._probed: set[Point] = set()

    def _other(self, name: str) -> str:
        return next(other for other in self.request.vary if other != name)

    def _along(self, line: Line) -> Request:
        name = line.varied
        vary, at = {name: self.request.vary[name]}, {name: sorted(self.values[name])}
        return replace(self._for_curves, vary=vary, at=at, settings=self._for_lines)

    def explore(self, orbits: Sequence[Point]) -> None:
        self._follow_lines(orbits)
        if orbits and not any(self.slices.values()):
            raise ComputationError(self.remarks.pop())
        self._complete()

    def add_generations(self) -> None:
        elders: set[Branch] = set()
        for _ in range(self.request.depth):
            parents = self._visited - elders
            elders |= parents
            self._give_birth(self.curves, parents, self._for_curves)
            for line, slices in self.slices.items():
                self._give_birth(slices, parents, self._along(line))
            self._complete()

    def _give_birth(self, known: list[Branch], parents: set[Branch], request: Request) -> None:
        fertile = [branch for branch in known if branch in parents]
        for found in next_generation(fertile, known, request, self.spread):
            if isinstance(found, str):
                (self.remarks if known is self.curves else self._unborn).append(found)

    def _complete(self) -> None:
        """Go from lines to lines and curves, and from curves to lines, until nothing is new."""
        while True:
            bifurcations = []
            while fresh := self._fresh():
                points = [point for branch in fresh for point in branch.special_points]
                self._follow_lines([point for point in points if point.type == "UZ"])
                bifurcations += [p for p in points if p.type != "UZ" and len(p.varied) == 1]
            count = len(self.curves)
            self._follow_curves(bifurcations)
            if len(self.curves) == count:
                self._follow_curves(self._beside_lone_points())
            if len(self.curves) == count:
                return

    def _fresh(self) -> list[Branch]:
        everything = [*(b for slices in self.slices.values() for b in slices), *self.curves]
        fresh = [branch for branch in everything if branch not in self._visited]
        self._visited.update(fresh)
        return fresh

    def _follow_lines(self, orbits: Sequence[Point]) -> None:
        seeds = [
            Seed(orbit, partial(starts.through, orbit, self._along(line)), slices, _lies_on_line)
            for orbit in orbits
            for name in self.request.vary
            if (line := Line(name, orbit.parameters[self._other(name)])) in self.slices
            and len(slices := self.slices[line]) < _MOST_ON_A_LINE
            and orbit.varied != (name,)
        ]
        self.remarks += follow_all(seeds, self.spread)

    def _follow_curves(self, points: Sequence[Point]) -> None:
        with starts.computing():
            shrinking = [p for p in points if p.map.shorter(p.state, p.parameters)]
            births = [born for point in shrinking for born in _on_shorter_orbit(point)]
        self._add_curves([point for point in points if point not in shrinking])
        # Where a cycle is born bounds it too. The shorter orbit's other curves are not asked for.
        count = len(self.curves)
        self._add_curves(births)
        for curve in self.curves[count:]:
            self._visited.add(curve)
            self._probed.update(curve.special_points)

    def _add_curves(self, points: Sequence[Point]) -> None:
        seeds = [
            Seed(point, partial(_curve, point, self._for_curves), self.curves, _lies_on_curve)
            for point in points
        ]
        count = len(self.curves)
        try:
            self.remarks += follow_all(seeds, self.spread)
        finally:
            for index, curve in enumerate(self.curves[count:], count):
                self._counts[curve.curve] += 1
                name = self.request.named(f"{curve.curve}{self._counts[curve.curve]}")
                self.curves[index] = replace(curve, name=name)

    def _beside_lone_points(self) -> list[Point]:
        """Bifurcations next to each point at which a curve meets one that no line has crossed."""
        pieces = []
        for curve in self.curves:
            others = [q for c in self.curves for q in (*c.special_points, c.points[0])]
            for index, point in enumerate(curve.points):
                if point.type in ("", *_ON_ONE_CURVE) or point in self._probed:
                    continue
                self._probed.add(point)
                if not any(q is not point and same_place(point, q, curve.vary) for q in others):
                    pieces += [
                        partial(_probe, row, name, self._for_curves)
                        for row in _neighbours(curve, index)
                        for name in curve.vary
                    ]
        return [point for found in self.spread(pieces) for point in found]

    def findings(self) -> Found:
        slices = [branch for on_line in self.slices.values() for branch in on_line]
        lines = sum(map(bool, self.slices.values()))
        remarks = list(self.remarks)
        if slices:
            remarks.append(
                f"Followed the orbit along {lines} lines across the rectangle. Bifurcation curves "
                f"met: {len(self.curves) or 'none'}."
            )
        if failed := [end.detail for b in slices for end in b.ends if end.reason == "failure"]:
            remarks.append(
                f"{len(failed)} of the branches on these lines could not be completed, so curves "
                f"may be missing. First: {failed[0]}."
            )
        if self._unborn:
            remarks.append(
                f"From {len(self._unborn)} points on these lines nothing could be started, so "
                f"curves may be missing. First: {self._unborn[0]}"
            )
        if any(len(slices) >= _MOST_ON_A_LINE for slices in self.slices.values()):
            remarks.append(
                f"The search stopped at {_MOST_ON_A_LINE} branches on one line. "
                "If a variable is an angle, declare it in `angles`."
            )
        curves = [_without_crossings(curve, self.request) for curve in self.curves]
        if not curves:
            yield from dict.fromkeys(remarks)
            return
        curves[0] = remarked(curves[0], *dict.fromkeys(remarks))
        try:
            with starts.computing():
                known = stability_samples(slices, curves, self.request.vary)
            curves[0] = replace(curves[0], soundings=known)
        finally:
            yield from sorted(curves, key=is_cut_short)


def _lies_on_line(point: Point, slices: Sequence[Branch]) -> bool:
    """A curve's point is on several sheets at once, or between two maps: its place decides."""
    met = (q for branch in slices for q in branch.special_points if q.type != "UZ")
    if len(point.varied) == 2 and any(
        same_place(point, q, slices[0].vary) and period_of(point) == period_of(q) for q in met
    ):
        return True
    return lies_on(point, slices)


def _lies_on_curve(point: Point, curves: Sequence[Branch]) -> bool:
    """On a line, the orbits are not compared, so that mirror images share one curve."""
    alike = [c for c in curves if c.curve == point.type or (point.boundaries and c.curve == "BP")]
    if any(
        same_place(point, crossing, curve.vary)
        and period_of(point) == period_of(crossing)
        and (point.unstable == crossing.unstable or bool(point.boundaries))
        for curve in alike
        for crossing in (*curve.special_points, curve.points[0], curve.points[-1])
    ):
        return True
    with starts.computing():
        rows = (row for curve in alike for row in starts.rows_at(point, curve))
        return any(same_orbit(row, point) for row in rows)


def _on_shorter_orbit(point: Point) -> Iterator[Point]:
    """The period doubling or collision from which a cycle is born, if it has shrunk onto one."""
    shorter = point.map.shorter(point.state, point.parameters)
    if shorter and (map := shorter[0]).capabilities.is_cycle and point.type in ("PD", "BC"):
        length = shorter[1] * map.point_length
        x, sizes = point.state[:length], point.sizes[:length]
        names = map.boundaries(x, point.parameters)
        yield replace(
            point,
            handle=MapHandle(map),
            state=x,
            sizes=sizes,
            multipliers=map.linearize(x, point.parameters, (), sizes).multipliers(),
            boundaries=tuple(name for name in point.boundaries if name in names),
        )


def _curve(point: Point, request: Request) -> Iterator[Branch]:
    for curve in starts.from_point(point, request):
        failures = [end.detail for end in curve.ends if end.reason == "failure"]
        extents = (np.ptp(curve[name]) / (high - low) for name, (low, high) in curve.vary.items())
        if failures and max(extents) < JUST_SHORT:  # it has not left its start
            raise ComputationError(f"Its curve {failures[0]}.")
        yield curve


def _neighbours(curve: Branch, index: int) -> Iterator[Point]:
    """The first row on either side that is clear of this one."""
    for side in (curve.points[:index][::-1], curve.points[index + 1 :]):
        for row in side:
            if not same_place(row, curve.points[index], curve.vary, CLEARANCE):
                yield row
                break


def _probe(row: Point, name: str, request: Request) -> Iterator[Point]:
    """The other bifurcations within one ordinary step of a row of a curve."""
    low, high = request.vary[name]
    value, reach = row.parameters[name], Settings.max_step * (high - low)
    vary = {name: (max(low, value - reach), min(high, value + reach))}
    try:
        (branch,) = starts.through(row, replace(request, vary=vary, at={}))
    except ComputationError:
        return
    yield from (q for q in branch.special_points if not same_place(q, row, request.vary))


def _without_crossings(curve: Branch, request: Request) -> Branch:
    """Of its UZ points, only those that `at` asked for keep a label."""
    chosen = [point for point in curve.special_points if point.type == "UZ"]
    asked = [p for p in chosen if any(p.parameters[k] in v for k, v in request.at.items())]
    labels = {point: f"UZ{number}" for number, point in enumerate(asked, 1)}

    def shown(point: Point) -> Point:
        if point.type != "UZ":
            return point
        if point in labels:
            return replace(point, label=labels[point])
        return replace(point, type="", label="", unstable_before=None, unstable_after=None)

    return replace(curve, points=tuple(map(shown, curve.points)))

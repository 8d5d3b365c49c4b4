"""Branch switching: the starts of the branches or curves that leave a point.

Every way out is one method. The point's normal form predicts a direction, or a place at a small
amplitude. A defining system corrects that, and the walk goes on from there. `PREDICTORS` lists the
ways, and the first that applies is taken. To add one, add an entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from continuation.branch import Point
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.kinds import NoOtherBranch, kind_of
from continuation.periodic.switching import births, borders, codim1, symmetry
from continuation.support.arrays import Ranges


class Predictor(NamedTuple):
    #: How many parameters are varied.
    parameters: int
    applies: Callable[[Point, Ranges], object]
    starts: Callable[[Point, Ranges], Iterable[BranchStart]]


def _leads_to(way: str) -> Callable[[Point, Ranges], bool]:
    return lambda point, _: kind_of(point.type, point.multipliers).leave == way


PREDICTORS = (
    Predictor(1, borders.doubles_on_corner, borders.leaving),
    Predictor(1, lambda point, _: point.boundaries, borders.across),
    Predictor(1, _leads_to("same orbit"), codim1.same_orbit),
    Predictor(1, symmetry.several_cross, symmetry.leaving),
    Predictor(1, _leads_to("doubled cycle"), codim1.doubled),
    Predictor(1, _leads_to("other branch"), codim1.other_branch),
    Predictor(2, lambda point, _: point.boundaries, borders.curve_of),
    Predictor(2, lambda point, _: kind_of(point.type, point.multipliers).form, births.born_at),
    Predictor(2, symmetry.several_cross, symmetry.curve_of),
    Predictor(2, lambda point, _: True, codim1.curve_of),
)


def starts_at(point: Point, vary: Ranges, period: int = 1) -> list[BranchStart]:
    """A `period` above 1 asks for the cycles born at a border. Raises NoOtherBranch for none."""
    if period > 1:
        return borders.born_at_collision(point, period, vary)
    if len(vary) == 2 and borders.is_branch_point(point):
        point = replace(point, type="BP", boundaries=())
    if not point.boundaries:
        kind = kind_of(point.type, point.multipliers)
        kind.check_way_out(point.label or "This point", len(vary))
        if kind.leave != "same orbit" and point.map.shorter(point.state, point.parameters):
            raise NoOtherBranch(
                f"At {point.label} this orbit shrinks onto the one that it was born from. "
                "Follow that one from its own start, and go on from its point."
            )
    ways = (way for way in PREDICTORS if way.parameters == len(vary) and way.applies(point, vary))
    return list(next(ways).starts(point, vary))

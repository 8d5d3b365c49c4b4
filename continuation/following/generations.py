"""Building a whole diagram: the branches and tongues that are born on a branch, each once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from continuation.branch import Branch, Point
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.family import Found
from continuation.following.request import Request
from continuation.periodic.points.kinds import NoOtherBranch, is_codimension_2
from continuation.periodic.searching.identity import same_orbit, same_place
from continuation.periodic.switching import borders, symmetry
from continuation.periodic.switching.tongues import edges, tips
from continuation.solver.tolerances import SAME_POINT
from continuation.support.arrays import Ranges
from continuation.support.errors import ComputationError


class Seed(NamedTuple):
    """A point from which branches may be followed."""

    point: Point
    follow: Callable[[], Found]
    #: New branches are added to these.
    known: list[Branch]
    #: Whether those hold all that the point leads to.
    lies_on: Callable[[Point, Sequence[Branch]], bool]

    def is_known(self) -> bool:
        with np.errstate(all="ignore"):
            return self.lies_on(self.point, self.known)


def each_once(seeds: Iterable[Seed], spread: Spread) -> Iterator[tuple[Seed, Branch | str]]:
    """All that is new of what the seeds give.

    Workers may run ahead, but each branch is judged in the seeds' order, so the outcome is the
    same with any number of them.
    """
    begun: list[tuple[Seed, int]] = []

    def pieces() -> Iterator[Callable[[], Found]]:
        for seed in seeds:
            if not seed.is_known():
                begun.append((seed, len(seed.known)))
                yield seed.follow

    for index, found in enumerate(spread(pieces())):
        seed, count = begun[index]
        earlier = list(seed.known)
        for item in () if len(earlier) > count and seed.is_known() else found:
            if isinstance(item, str):
                yield seed, item
            elif starts.is_new(item, earlier):
                seed.known.append(item)
                yield seed, item


def offspring(first: Sequence[Branch], request: Request, spread: Spread) -> Found:
    """Each branch that is born within `request.depth` generations of the first ones, once."""
    known, generation = list(first), list(first)
    for _ in range(request.depth):
        count = len(known)
        yield from next_generation(generation, known, request, spread)
        generation = known[count:]


def next_generation(
    parents: Sequence[Branch], known: list[Branch], request: Request, spread: Spread
) -> Found:
    """The new branches that are born on the parents. Each is also added to `known`."""
    seeds = (
        Seed(
            point,
            partial(_born_at, point, request, (*parent.ancestry, (parent.name, point.label))),
            known,
            partial(_is_spent, parent, request.onward("")),
        )
        for parent in parents
        for point in parent.special_points
        if _is_fertile(point, parent)
    )
    return (found for _, found in each_once(seeds, spread))


def _is_fertile(point: Point, parent: Branch) -> bool:
    """The bifurcations of fixed points and cycles, and not of circles or connections.

    Nor a degenerate one on an end of the range, as where a rate is zero and all states are fixed.
    """
    if len(parent.vary) == 1 and point.criticality in ("degenerate", "undecided"):
        ((name, (low, high)),) = parent.vary.items()
        value = point.parameters[name]
        if min(value - low, high - value) < SAME_POINT * (high - low):
            return False
    return point.type != "UZ" and type(point) is Point and not point.circle


def _is_collision(point: Point) -> bool:
    return point.type == "BC" or bool(point.boundaries)


def _born_at(point: Point, request: Request, ancestry: tuple[tuple[str, str], ...]) -> Found:
    """All that `from` would lead to. A start that fails is said, and loses no other."""
    request = request.onward("_".join(ancestry[-1]).lstrip("_"))
    requests = [request]
    if len(request.vary) > 1:
        requests = [request] if is_codimension_2(point.type) else []
    elif _is_collision(point):
        requests += [
            replace(request, iterate=period, name=request.named(f"period{period}"))
            for period in borders.small_periods(point)
        ]
    for asked in requests:
        try:
            yield from (replace(b, ancestry=ancestry) for b in starts.from_point(point, asked))
        except (ComputationError, symmetry.NoneFound) as error:
            yield f"{asked.name} could not be followed. {error}"
        except NoOtherBranch:
            pass


def _is_spent(parent: Branch, request: Request, point: Point, known: Sequence[Branch]) -> bool:
    """Whether all that meets this branch here has been followed already."""
    meeting = [
        index
        for index, branch in enumerate(known)
        if branch is not parent
        and any(_is_same(point, q, parent.vary) for q in branch.special_points)
    ]
    if meeting and (
        len(parent.vary) > 1 or _is_collision(point) or starts.gives_several(point, request)
    ):
        # More than two branches meet there, and the first to arrive leads to them all.
        return meeting[0] < known.index(parent)
    return bool(meeting)


def _is_same(a: Point, b: Point, vary: Ranges) -> bool:
    if a.type != b.type or not same_place(a, b, vary):
        return False
    # Another length is a cycle, or an orbit of another map, that has shrunk onto this one.
    return len(a.state) != len(b.state) or same_orbit(a, b)


def tongues_of(found: Sequence[Branch], request: Request, spread: Spread) -> Found:
    """Of the orbit itself, and not of the longer cycles that `depth` adds."""
    curves = [branch for branch in found if branch.curve == "NS"]
    if not curves:
        yield "There is no Neimark–Sacker curve, and so no Arnold tongue."
        return
    period = min(curve.period for curve in curves)
    curves, onward = [c for c in curves if c.period == period], request.onward("")
    reached = set()
    pieces = (partial(_edges, curves, fraction, onward) for fraction in request.tongues)
    for index, values in enumerate(spread(pieces)):
        for value in values:
            reached.add(request.tongues[index])
            yield value
    if missing := [str(fraction) for fraction in request.tongues if fraction not in reached]:
        yield f"No tongue {', '.join(missing)} was found to start within the ranges."


def _edges(curves: Sequence[Branch], fraction: Fraction, request: Request) -> Found:
    """From all the curves at once, since a tongue may join two of them."""
    try:
        with starts.starting():
            found = [tip for curve in curves for tip in tips(curve, fraction)]
        for name, start in starts.computed(edges(found, request.vary)) if found else ():
            yield from starts.followed_from(start, request, name)
    except ComputationError as error:
        yield str(error)

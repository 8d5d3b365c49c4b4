"""From one orbit or special point to the branches of orbits, or the curves, that start there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from continuation.branch import Branch, End, Point
from continuation.following.family import is_cut_short, remarked
from continuation.following.request import Request
from continuation.maps.base import Map
from continuation.periodic.branches import BranchBuilder, BranchStart
from continuation.periodic.points.kinds import KINDS, is_codimension_2
from continuation.periodic.searching.guess import first_orbit
from continuation.periodic.searching.identity import repeats, same_place, sizes_of
from continuation.periodic.searching.lattice import LINES, even_shares, values_across
from continuation.periodic.switching import borders, codim1, symmetry
from continuation.periodic.switching.predictors import starts_at
from continuation.proofs.steps import leapt_features, step_limit
from continuation.solver.follower import correct_holding
from continuation.solver.settings import Settings
from continuation.support.arrays import indices, largest
from continuation.support.errors import ComputationError, InputError
from continuation.support.threads import few_blas_threads

T = TypeVar("T")

# A branch is walked again if it has leapt over a feature, which may hold a narrower one.
_WALKS = 3


@contextmanager
def computing() -> Iterator[None]:
    """Never held across a `yield`, which would pass these settings on to the caller."""
    with np.errstate(all="ignore"), few_blas_threads():
        yield


@contextmanager
def starting() -> Iterator[None]:
    with computing():
        try:
            yield
        except ArithmeticError as error:
            raise ComputationError(f"The branch cannot start: {error}.") from error


def computed(steps: Iterator[T]) -> Iterator[T]:
    """The values of an iterator, each computed under `computing`."""
    while True:
        with computing():
            value = next(steps, None)
        if value is None:
            return
        yield value


def followed_from(start: BranchStart, request: Request, suffix: str = "") -> Iterator[Branch]:
    """The start's branch. One that an exception cuts short is yielded before that is raised."""
    return computed(_followed_from(start, request, request.named(suffix)))


def _followed_from(start: BranchStart, request: Request, name: str) -> Iterator[Branch]:
    features = []
    for _ in range(_WALKS):
        builder = BranchBuilder(start, request.vary, request.at, request.settings, request.progress)
        try:
            builder.run()
            branch = builder.branch(name)
            leapt = leapt_features(branch)
        except BaseException:
            if builder.has_points:
                part = builder.branch(name)
                if not is_cut_short(part):
                    part = replace(part, ends=(part.ends[0], End("interrupted")))
                yield part
            raise
        if not leapt:
            break
        features += leapt
        start = replace(start, step_limit=partial(step_limit, features))
    else:
        branch = remarked(branch, "Points may be missing, in features narrower than the steps.")
    yield borders.marked(branch)


def first_point(map: Map, request: Request) -> tuple[Point, list[str]]:
    """The orbit next to `start`, or that of the map's own or a natural guess."""
    failures, singular = [], list[tuple[Point, list[str]]]()
    for p in _trial_parameters(map, request):
        try:
            with starting():
                orbit, remarks = first_orbit(map, request.start, p, request.iterate)
        except ComputationError as error:
            failures.append(error)
            continue
        start = orbit.state if request.start is None else request.start
        is_far = 2 * largest(np.resize(orbit.state, len(start)) - start) > largest(start) > 0
        if p != request.parameters or (request.unset and is_far):
            place = ", ".join(f"{name} = {p[name]:.6g}" for name in request.unset)
            remarks.append(f"The orbit was sought at {place}, since no value was given.")
        if not (request.unset and _is_singular(orbit)):
            return orbit, remarks
        singular.append((orbit, remarks))
    if singular:
        return singular[0]
    raise failures[0]


def _is_singular(orbit: Point) -> bool:
    """As where a rate or a step size is zero, and every state is fixed."""
    sizes = np.maximum(np.abs(orbit.state), orbit.sizes)
    with computing(), suppress(ArithmeticError):
        local = orbit.map.linearize(orbit.state, orbit.parameters, (), sizes + (sizes == 0))
        return bool(np.abs(local.multipliers() - 1).min() < local.noise)
    return False


def _trial_parameters(map: Map, request: Request) -> list[Mapping[str, float]]:
    """A parameter that has no value may take any in its range."""
    p, unset = request.parameters, request.unset
    if not unset:
        return [p]
    shares = [even_shares(LINES)[line] for line in (LINES // 2, 0, -1)]
    values = [values_across(*request.vary[name], shares).tolist() for name in unset]
    others = [{**p, **dict(zip(unset, chosen, strict=True))} for chosen in product(*values)]
    # A start may lead to another orbit elsewhere, so it is tried first at the low end.
    is_given = request.start is not None or (map.capabilities.has_start and len(request.vary) == 1)
    return [p, *others] if is_given else [*others, p]


def from_guess(map: Map, request: Request) -> Iterator[Branch]:
    orbit, remarks = first_point(map, request)
    return (remarked(branch, *remarks) for branch in through(orbit, request))


def through(orbit: Point, request: Request) -> Iterator[Branch]:
    with starting():
        return followed_from(codim1.from_orbit(orbit, request.vary), request)


def gives_several(point: Point, request: Request) -> bool:
    """Whether `from_point` can give more than one branch."""
    if len(request.vary) == 2:
        return is_codimension_2(point.type)
    with computing():
        return request.iterate > 1 or symmetry.several_cross(point, request.vary)


def from_point(point: Point, request: Request) -> Iterator[Branch]:
    """Raises NoOtherBranch if nothing starts there."""
    if point.type == "PO":  # one of `orbits`, which is as ordinary as a chosen point
        point = replace(point, type="UZ")
    if request.iterate > 1:
        check_way_out(point.type, point.label, request)
    with starting():
        found = starts_at(point, request.vary, request.iterate)
    if len(found) == 1:
        return followed_from(found[0], request)
    if len(request.vary) == 1:
        return _each_once(found, request)
    return (branch for start in found for branch in followed_from(start, request, start.name))


def _each_once(found: Sequence[BranchStart], request: Request) -> Iterator[Branch]:
    """A branch may come back to its point, and so be another's way out as well."""
    branches: list[Branch] = []
    try:
        for start in found:
            for branch in followed_from(start, request):
                if is_new(branch, branches):
                    branches.append(branch)
    finally:
        yield from numbered(branches, request)


def is_new(branch: Branch, known: Sequence[Branch]) -> bool:
    with computing():
        return is_cut_short(branch) or not repeats(branch, known)


def rows_at(point: Point, curve: Branch) -> Iterator[Point]:
    """The orbits that a curve in two parameters has at a point's parameters, if it passes there.

    Nearness proves nothing, so this solves for the curve's own point abreast of the other.
    """
    widths = np.ptp(list(curve.vary.values()), axis=1)
    places = np.array([[q.parameters[k] for k in curve.vary] for q in (point, *curve.points)])
    places = (places[1:] - places[0]) / widths
    # The steps that are the diameters of circles with the point inside.
    for step in indices((places[:-1] * places[1:]).sum(axis=1) <= 0):
        row = min(curve.points[step : step + 2], key=lambda row: bool(row.type))
        fastest = int(np.abs(places[step + 1] - places[step]).argmax())
        with suppress(ArithmeticError, ComputationError, InputError):
            system, node, *_ = starts_at(_as_special(row, curve), curve.vary)[0].first
            u = node.u.copy()
            u[index := system.length + fastest] = point.parameters[system.varied[fastest]]
            x, p = system.split(correct_holding(system, u, index, node, Settings.tolerance).u)
            if same_place(found := replace(row, state=x, parameters=p), point, curve.vary):
                yield found


def _as_special(row: Point, curve: Branch) -> Point:
    """A row of a curve, as a point from which that curve starts."""
    is_boundary = curve.curve in curve.boundary_types
    values = row.map.boundaries(row.state, row.parameters) if is_boundary else {}
    vanishing = sorted(values, key=lambda name: abs(values[name]))[:1]
    sizes = sizes_of(row, *(q for q in curve.special_points if len(q.state) == len(row.state)))
    return replace(row, type=curve.curve, boundaries=tuple(vanishing), sizes=sizes)


def numbered(branches: Sequence[Branch], request: Request) -> list[Branch]:
    """A single branch takes the request's own name."""
    return [
        replace(branch, name=request.named(str(number) if len(branches) > 1 else ""))
        for number, branch in enumerate(branches, 1)
    ]


def check_way_out(type: str, label: str, request: Request) -> None:
    """Raise InputError if the type of a point is enough to tell that the request is wrong."""
    count, type = len(request.vary), "UZ" if type == "PO" else type
    is_smooth = type != "BC" and (not type or any(kind.type == type for kind in KINDS))
    if request.iterate > 1 and (is_smooth or count > 1):
        raise InputError(
            "With `from`, `iterate` asks for the cycles born at a border collision or corner, in "
            f"one parameter. A branch from {label or 'this start'} takes its period from there: "
            "drop `iterate`."
        )
    if request.tongues and type != "NS" and not is_codimension_2(type):
        raise InputError(
            f"`tongues` start on a Neimark–Sacker curve, which {label or 'this start'} does not "
            "give. Start from an NS point."
        )
    # What leaves a border is the map's to say, and an invariant circle leaves an NS point.
    for kind in KINDS:
        if kind.type == type and type not in ("BC", "NS"):
            kind.check_way_out(label, count)

"""Arnold tongues: their tips on a Neimark-Sacker curve, and the two folds that leave each."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from continuation.branch import Branch, Frozen, Point
from continuation.periodic.branches import BranchStart
from continuation.periodic.detection.tongue_ends import at_angle
from continuation.periodic.starts import OrbitStart
from continuation.periodic.switching.births import CycleSurface, fold_test
from continuation.periodic.systems.bifurcations import CriticalMultiplier
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.systems.small_cycles import (
    PENALTY,
    PhasePenalty,
    Tongue,
    TongueEdge,
    bordered_sign,
    least_singular_value,
    scaled_shift,
)
from continuation.solver.ends import Stuck
from continuation.solver.follower import Follower
from continuation.solver.settings import Settings
from continuation.support.arrays import Array, Ranges, read_only
from continuation.support.errors import ComputationError, InputError

#: Smaller denominators are the strong resonances, which have points of their own.
SMALLEST_DENOMINATOR, LARGEST_DENOMINATOR = 5, 64
# The search for where a tongue opens goes at most this share of the way it has come, per step.
_OPENING_STEP = 0.4
# Near the tip the edges lie half a period of the phase apart, or 1/2m under an m-fold symmetry.
# So of two cycles that are half a golden section of the period apart, one is on no edge.
_ASIDE = 0.191
# The most steps of that search.
_MOST_STEPS = 500


class Tip(NamedTuple):
    fraction: Fraction
    point: Point
    #: Such as ns_1_5; or ns_1_5_2, where the curve has that angle for the second time.
    name: str


def checked_fractions(value: object) -> list[Fraction]:
    """The rotation numbers, up to 1/2, that `tongues` asks for."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if not SMALLEST_DENOMINATOR <= value <= LARGEST_DENOMINATOR:
            raise InputError(
                f"`tongues` = {value} is the largest denominator, and must be "
                f"{SMALLEST_DENOMINATOR} to {LARGEST_DENOMINATOR}."
            )
        denominators = range(SMALLEST_DENOMINATOR, int(value) + 1)
        pairs = ((p, q) for q in denominators for p in range(1, q // 2 + 1))
        return [Fraction(p, q) for p, q in pairs if math.gcd(p, q) == 1]
    listed = value if isinstance(value, list | tuple) and value else [value]
    return list(dict.fromkeys(map(_checked_fraction, listed)))


def _checked_fraction(text: object) -> Fraction:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
    if not match or not 0 < int(match[1]) < int(match[2]):
        raise InputError(
            '`tongues` takes fractions between 0 and 1 in quotes, such as ["1/5", "2/11"], or the '
            f"largest denominator, such as 12; not {text!r:.40}."
        )
    fraction = Fraction(int(match[1]), int(match[2]))
    if fraction.denominator < SMALLEST_DENOMINATOR:
        raise InputError(
            f"{text} in `tongues` is a strong resonance, which has no tongue of the usual kind. "
            f"Start a branch `from` the curve's point R{fraction.denominator} instead."
        )
    if fraction.denominator > LARGEST_DENOMINATOR:
        raise InputError(f"{text} in `tongues` has a denominator above {LARGEST_DENOMINATOR}.")
    return min(fraction, 1 - fraction)  # the conjugate multiplier turns the other way


def tips(curve: Branch, fraction: Fraction) -> list[Tip]:
    """Every place at which a Neimark-Sacker curve's angle is this fraction of a turn."""
    offsets = np.cos(_angles(curve)) - math.cos(2 * math.pi * fraction)
    # A row that has the angle exactly counts once: with the step after it, or as the last.
    places = [
        k + (a and a / (a - b)) for k, (a, b) in enumerate(pairwise(offsets)) if a * b < 0 or a == 0
    ]
    if offsets[-1] == 0 and curve.ends[1].reason != "closed":
        places.append(len(offsets) - 1)
    pairs = list(_hidden_zeros(curve, offsets))
    single = (place for place in places if int(place) not in map(int, pairs))
    points = {place: _tip(curve, place, fraction) for place in single}
    for place in pairs:
        with suppress(ComputationError):  # the angle turns back just short of it
            points[place] = _tip(curve, place, fraction)
    name = "_".join(filter(None, [curve.name, *map(str, fraction.as_integer_ratio())]))
    return [
        Tip(fraction, points[place], name if number == 1 else f"{name}_{number}")
        for number, place in enumerate(sorted(points), 1)
    ]


def _hidden_zeros(curve: Branch, offsets: Array) -> Iterator[float]:
    """Pairs of zeros about one row, as fractional rows: those of a parabola through a dip."""
    steps = [np.diff(curve[name]) / (high - low) for name, (low, high) in curve.vary.items()]
    lengths = np.append(0.0, np.hypot(*steps).cumsum())
    for k in range(1, len(offsets) - 1):
        a, b, c = three = offsets[k - 1 : k + 2]
        if a * c > 0 and b and abs(a) > abs(b) <= abs(c):
            parabola, _ = Polynomial.fit(lengths[k - 1 : k + 2], three, 2, full=True)
            zeros = np.asarray(parabola.roots(), dtype=complex)
            if not zeros.imag.any():
                yield from np.interp(zeros.real, lengths, range(len(lengths))).tolist()


def _angles(curve: Branch) -> list[float]:
    """A row at which two pairs are critical, or none is complex, does not hold its angle."""
    angle = next((point.angle for point in curve.points if point.angle > 0), math.nan)
    angles = []
    for point in curve.points:
        nearest = np.abs(point.multipliers - cmath.exp(1j * angle)).argmin()
        angle = point.angle if point.angle > 0 else abs(cmath.phase(point.multipliers[nearest]))
        angles.append(angle)
    return angles


def _tip(curve: Branch, place: float, fraction: Fraction) -> Point:
    """Next to a fractional row."""
    angle, k = 2 * math.pi * fraction, min(int(place), len(curve) - 2)
    (a, b), share = curve.points[k : k + 2], place - k
    if not a.handle.same_map(b.handle):  # a hand-over, which is shown on one of its two maps
        a = b = b if a.boundaries else a
    system = CriticalMultiplier(
        a.map, len(a.state), a.parameters, curve.vary, cmath.exp(1j * angle)
    )
    ends = [system.join(row.state, row.parameters) for row in (a, b)]
    motion = np.ptp([row.state for row in curve.points if len(row.state) == len(a.state)], axis=0)
    try:
        node = at_angle(system, ends[0] + share * (ends[1] - ends[0]), motion)
    except ArithmeticError as error:
        raise ComputationError(
            f"The tip of the {fraction} tongue was not found: {error}."
        ) from error
    x, p = system.split(node.u)
    return Point(
        a.handle,
        read_only(x),
        Frozen(p),
        Frozen(a.map.observables(x, p)),
        read_only(node.local.map.multipliers()),
        min(a.unstable, b.unstable),
        angle=angle,
        varied=system.varied,
        sizes=read_only(node.sizes[: len(x)]),
    )


def edges(tips: Sequence[Tip], vary: Ranges) -> Iterator[tuple[str, BranchStart]]:
    """Both edges from each tip of one fraction, named as the tip with _a and _b.

    If rounding cannot part them there is one line, named as the tip. Follow each before asking
    for the next: an edge that joins two tips is given only once.
    """
    try:
        surfaces = [
            CycleSurface(tip.point, vary, cmath.exp(1j * tip.point.angle), tip.fraction.denominator)
            for tip in tips
        ]
        tongue = Tongue([surface.origin for surface in surfaces])
        for tip, surface in zip(tips, surfaces, strict=True):
            yield from _edges_from(tip, surface, tongue)
    except ArithmeticError as error:
        raise ComputationError(
            f"The {tips[0].fraction} tongue could not be followed from its tip in "
            f"{' and '.join(vary)}: {error}."
        ) from error


def _edges_from(
    tip: Tip, surface: CycleSurface, tongue: Tongue
) -> Iterator[tuple[str, BranchStart]]:
    def arrivals() -> list[complex]:
        return [surface.coordinate(node) for end, node in tongue.arrivals if end is surface.origin]

    ray = surface.ray(0.0)
    first = surface.earliest(lambda size: OrbitStart(ray, surface.at(size, surface.origin))).node
    if len(arrivals()) > 1 or not surface.is_inside(first):
        return
    edge = partial(_edge, surface, tongue, tip.fraction)
    opened = _where_it_opens(surface, first)
    if opened is None:
        remark = (
            f"The {tip.fraction} tongue is too narrow to resolve, and is drawn as one line: "
            "its edges are closer than rounding can show."
        )
        if not arrivals():
            yield tip.name, replace(edge(first, math.inf, 1), remarks=(remark,))
        return
    length = surface.origin.length(opened.u - surface.origin.u)
    folds = surface.zeros_round(opened, fold_test)
    for side, node, slope in zip("ab", folds, (-1, 1), strict=True):
        # The two edges have opposite signs of z^q.
        z = surface.coordinate(node)
        if all(math.cos(surface.repeats * cmath.phase(other / z)) < 0 for other in arrivals()):
            yield f"{tip.name}_{side}", edge(node, length, slope)


def _where_it_opens(surface: CycleSurface, first: MapNode) -> MapNode | None:
    """The first cycle of phase zero at whose amplitude the edges can be told apart, if any is."""
    follower = Follower(surface.ray(0.0), first, Settings(), surface.first_step(first))
    turn = cmath.exp(2j * math.pi * _ASIDE / surface.count)
    with suppress(Stuck):
        for node in islice(follower, _MOST_STEPS):
            z = surface.coordinate(node)
            if z.real < surface.coordinate(first).real or not surface.is_inside(node):
                break  # it has shrunk onto another tip, or left the ranges
            # This cycle may happen to be on an edge. Then one beside it is not.
            shifts = [scaled_shift(each.local.map) for each in (node, surface.at(z * turn, node))]
            smallest = np.linalg.svd(np.array(shifts), compute_uv=False)[:, -1]
            if math.hypot(*smallest) > least_singular_value(surface.origin.local.map):
                return node
            follower.limit(_OPENING_STEP * node.length(node.u - surface.origin.u))
    return None


def _edge(
    surface: CycleSurface,
    tongue: Tongue,
    fraction: Fraction,
    opened: MapNode,
    length: float,
    slope: int,
) -> BranchStart:
    """The edge that leads to `opened`, where `fold_test` has this slope."""
    z, origin = surface.coordinate(opened), surface.origin
    row = surface.row(1j * z / abs(z))
    strength = PENALTY * surface.count * least_singular_value(origin.local.map)
    row *= strength / np.linalg.norm(row * origin.sizes)
    system = TongueEdge(surface.system, tongue, PhasePenalty(origin, length, row))

    def bordered(node: MapNode) -> MapNode:
        """With borders for which the fold's condition rises with the phase, as the penalty does."""
        assert node.local.borders is not None
        right, left = node.local.borders
        left = left * slope * bordered_sign(node.local)
        return replace(node, local=replace(node.local, borders=(right, left)))

    first = surface.earliest(
        lambda size: surface.start_on(system, surface.at(size * z / abs(z), origin), bordered)
    )
    return replace(surface.branch_start(first, "LP"), tongue=str(fraction))

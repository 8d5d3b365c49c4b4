"""A branch through every orbit in a box: search at many values, and follow each branch once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from continuation.branch import Branch, Point
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.family import Found, remarked
from continuation.following.generations import Seed, each_once
from continuation.following.orbits import BoxSearch
from continuation.following.request import Request
from continuation.maps.base import Map
from continuation.maps.cycle import cycle_length
from continuation.maps.recipes import MapHandle
from continuation.periodic.searching.identity import lies_on
from continuation.periodic.searching.lattice import even_shares, values_across
from continuation.periodic.searching.multistart import ROUNDS, VALUES, Findings, Place
from continuation.support.errors import ComputationError, InputError

# A map that takes one state at a time is searched at only so many values within the range.
_SLOW_VALUES = 12
# A proof is tried at several values, so it gets this share of the work of `orbits` for each point.
_EFFORT = 0.1


def box_search(map: Map, request: Request) -> BoxSearch:
    assert request.box is not None
    return BoxSearch(MapHandle(map), request.parameters, request.texts, request.box)


def search(
    within: BoxSearch,
    request: Request,
    chief: Sequence[Place],
    others: Sequence[Place],
    spread: Spread,
) -> tuple[list[Point], list[str]]:
    """The orbits in the box at some parameter values: at the chief ones by proof, if possible.

    The remarks say how hard it searched, and what it left out.
    """
    period = cycle_length(within.handle.get(), request.iterate)
    places = [{**request.parameters, **place} for place in (*chief, *others)]
    together = within.guesser(period).together
    pieces = [partial(_proved, replace(within, p=p), period) for p in places[: len(chief)]]
    pieces += [
        partial(_guessed, within, period, places[first : first + together], first)
        for first in range(len(chief), len(places), together)
    ]
    findings: list[Findings] = [found for values in spread(pieces) for found in values]
    wanted, remarks = f"{period}-cycles" if period > 1 else "fixed points", []
    proved = {index: found for index, found in enumerate(findings[: len(chief)]) if not found.doubt}
    guessed = [found for index, found in enumerate(findings) if index not in proved]
    most = max(len(found.orbits) for found in guessed)
    outcome = f"at most {most} at any one" if most else "none"
    remarks.append(
        f"Searched the box for {wanted} from {sum(f.guesses for f in guessed):,} guesses at "
        f"{len(guessed)} values of {' and '.join(request.vary)}, and found {outcome}. "
        "A search is no proof that there is no other."
    )
    if proved:
        counts = (f"{len(found.orbits)} at {_place(chief[k])}" for k, found in proved.items())
        remarks.append(f"The number of {wanted} in the box is proved to be {'; '.join(counts)}.")
    # What a brief search misses at one value mostly lies on a branch from a chief one.
    richest = max(len(found.orbits) for found in findings[: len(chief)])
    telling = (f for k, f in enumerate(findings) if k < len(chief) or len(f.orbits) > richest)
    if unfinished := sum(found.unfinished for found in telling):
        remarks.append(
            f"At {unfinished} of the values the search reached its limit while some orbits were "
            "still seldom met, so others are likely to be missing. A tighter box helps."
        )
    if (singular := sum(f.singular for f in findings)) > len(chief):
        remarks.append(
            f"At {singular} of the values there are singular solutions, which are left out. They "
            "have a multiplier 1, as with a conserved quantity, or the map has no derivative there."
        )
    return [orbit for found in findings for orbit in found.orbits], remarks


def _place(values: Place) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def _proved(search: BoxSearch, period: int) -> Iterator[Findings]:
    yield search(period, min(_EFFORT * period, 1))


def _guessed(
    within: BoxSearch, period: int, places: Sequence[Place], seed: int
) -> Iterator[Findings]:
    with starts.computing():
        findings = within.guesser(period).seeded(seed).at_each(places)
    yield from findings


def every_branch(map: Map, request: Request, spread: Spread) -> Found:
    ((name, (low, high)),) = request.vary.items()
    given = request.parameters[name]
    chief = dict.fromkeys([given, high, low] if low <= given <= high else [high, low])
    p, within = request.parameters, box_search(map, request)
    with starts.computing():
        guesser = within.guesser(cycle_length(map, request.iterate))
        count = VALUES if guesser.batch.is_fast else _SLOW_VALUES
        between = values_across(low, high, even_shares(count)).tolist()
        windows = list(guesser.windows([p] * ROUNDS, name, [*chief, *between]))
    others = [*({name: value} for value in between), *windows]
    orbits, remarks = search(within, request, [{name: value} for value in chief], others, spread)
    found, onward = list[Branch](), request.onward("")
    seeds = [Seed(q, partial(starts.through, q, onward), found, lies_on) for q in orbits]
    try:
        remarks += follow_all(seeds, spread)
    finally:
        for index, branch in enumerate(starts.numbered(found, request)):
            yield branch if index else remarked(branch, *remarks)
    if orbits and not found:
        raise ComputationError(remarks[-1])
    if not found:
        yield from remarks


def follow_all(seeds: Sequence[Seed], spread: Spread) -> list[str]:
    """Add their branches to those that are known. Gives a remark on the seeds that cannot start."""
    tried = [seed._replace(follow=partial(_tried, seed.follow)) for seed in seeds]
    failed = [(seed, found) for seed, found in each_once(tried, spread) if isinstance(found, str)]
    lost = [(seed.point, cause) for seed, cause in failed if not seed.is_known()]
    if not lost:
        return []
    (point, cause), more = lost[0], f", nor from {len(lost) - 1} more" if len(lost) > 1 else ""
    what, place = "orbit" if point.type in ("", "UZ") else point.type, _place(point.parameters)
    return [f"Nothing could be followed from the {what} at {place}{more}. {cause}"]


def _tried(follow: Callable[[], Found]) -> Found:
    try:
        yield from follow()
    except (ComputationError, InputError) as error:
        yield str(error)

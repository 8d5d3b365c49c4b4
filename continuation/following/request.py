"""What `follow` or a [[branch]] table asks for, checked."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from importlib.util import find_spec
from typing import Any

import numpy as np

from continuation.maps import request as checks
from continuation.maps.base import Map
from continuation.maps.cycle import cycle_length
from continuation.maps.derivatives import evaluate
from continuation.periodic.searching.box import GENERIC_SHARE, Box, checked_box
from continuation.periodic.switching.tongues import checked_fractions
from continuation.solver.settings import Settings
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import whole
from continuation.support.errors import InputError


@dataclass(frozen=True)
class Arguments:
    """The arguments of `follow` or the keys of a table, as they were given."""

    vary: Mapping[str, Sequence[float]]
    at: Mapping[str, Sequence[float] | float] | None = None
    start: Any = None
    box: Any = None
    iterate: int = 1
    depth: int = 0
    tongues: Any = None
    settings: Settings = field(default_factory=Settings)
    prove: bool | int = False
    #: The parameters whose floats do not tell how they were typed.
    texts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Request:
    """Plain data, so that it can go to a worker with each piece."""

    vary: Ranges
    at: Mapping[str, Sequence[float]]
    settings: Settings
    iterate: int = 1
    depth: int = 0
    tongues: Sequence[Fraction] = ()
    #: The digits to which special points are enclosed, or 0.
    prove: int = 0
    texts: Mapping[str, str] = field(default_factory=dict)
    #: These four are for a branch that starts from a map, and not from a point.
    parameters: Mapping[str, float] = field(default_factory=dict)
    #: The varied parameters that were given no value, and stand at the low end of their range.
    unset: tuple[str, ...] = ()
    start: Array | None = None
    box: Box | None = None
    name: str = ""
    progress: Callable[[], object] | None = None

    @property
    def is_plane(self) -> bool:
        """Whether it asks for every curve in a rectangle."""
        return bool(self.parameters) and len(self.vary) == 2

    def named(self, suffix: str) -> str:
        return "_".join(part for part in (self.name, suffix) if part)

    def onward(self, name: str) -> Request:
        """For what starts from a point of one of this request's branches."""
        return replace(
            self, name=name, iterate=1, tongues=(), parameters={}, unset=(), start=None, box=None
        )


def from_map(map: Map, parameters: Mapping[str, Any], options: Arguments) -> Request:
    known = [*parameters, *_asked_for(map, parameters, options)] if parameters else None
    ranges = checks.checked_ranges(map, options.vary, known)
    p = checks.checked_parameters(map, parameters, {k: low for k, (low, _) in ranges.items()})
    checks.check_domain(map, p, ranges)
    given = {checks.parameter_name(map, name) for name in parameters}
    unset = tuple(name for name in ranges if name not in given)
    request = replace(_common(map, ranges, options), parameters=p, unset=unset)
    period = cycle_length(map, request.iterate)
    checks.check_unknowns(len(map.state), period)
    if options.box is not None:
        if options.start is not None:
            raise InputError("Give `start` or `box`, not both: a box is searched throughout.")
        return replace(request, box=checked_box(map, options.box, period))
    checks.check_inside(p, ranges)
    if options.start is not None:
        return replace(request, start=checks.checked_start(map, options.start, period))
    if not map.state and not map.capabilities.has_start:
        raise InputError(
            "This map has no start of its own, and does not name its variables. "
            "Give `start`, a guess for the state, or `box`, or `state`."
        )
    return request


def _asked_for(map: Map, parameters: Mapping[str, Any], options: Arguments) -> Iterator[str]:
    """The varied parameters that have no value, but without which a function fails.

    A function does not list its parameters. Any other such name is taken for a misspelling.
    """
    if map.parameters is not None:
        return
    lows = {name: low for name, (low, _) in checks.checked_ranges(map, options.vary, None).items()}
    for name in lows.keys() - parameters.keys():
        others = {**{k: v for k, v in lows.items() if k != name}, **parameters}
        with suppress(Exception):  # if it is the map's fault, it is shown later
            length = len(map.state or options.box or np.atleast_1d(options.start))
            try:
                evaluate(map, np.full(length, GENERIC_SHARE), others)
            except KeyError as error:
                if error.args == (name,):
                    yield name


def from_point(map: Map, parameters: Mapping[str, float], options: Arguments) -> Request:
    """`parameters` are those of the point, or of any other on its branch."""
    ranges = checks.checked_ranges(map, options.vary, parameters)
    checks.check_domain(map, parameters, ranges)
    return _common(map, ranges, options)


def _common(map: Map, ranges: Ranges, options: Arguments) -> Request:
    if options.tongues is not None and len(ranges) == 1:
        raise InputError("`tongues` lie in a plane: `vary` must give the ranges of two parameters.")
    return Request(
        ranges,
        checks.checked_targets(map, options.at, ranges),
        options.settings,
        whole(options.iterate, "`iterate`", 1, limits.ITERATE),
        whole(options.depth, "`depth`", 0, limits.DEPTH),
        () if options.tongues is None else checked_fractions(options.tongues),
        _checked_digits(options.prove, ranges),
        options.texts,
    )


def _checked_digits(prove: bool | int, ranges: Ranges) -> int:
    if prove is False:
        return 0
    if len(ranges) > 1:
        raise InputError(
            "`prove` encloses the points of a branch in one parameter, and not of two."
        )
    if find_spec("flint") is None:
        raise InputError("`prove` needs python-flint. Install it: pip install python-flint")
    return sys.float_info.dig if prove is True else whole(prove, "`prove`", 1, limits.DIGITS)

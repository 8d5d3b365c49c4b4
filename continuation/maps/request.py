"""Checking what was asked for, before anything is computed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import ComplexValue, Undefined, evaluate
from continuation.solver.tolerances import SAME_POINT
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import number
from continuation.support.errors import InputError, nearest_spelling, suggestion
from continuation.support.names import RESERVED, respelt, spelt_out
from continuation.support.precision import ROUNDING, RUNAWAY

_REAL_PARTS = "Write each complex variable as two real ones, its real and imaginary parts."
# What a name that has no value may have been meant as.
_IF_MEANT = {
    **{name: f' If it is the step number, add time = "{name}" to [map].' for name in ("n", "t")},
    **dict.fromkeys(("i", "j"), f" It cannot be the imaginary unit. {_REAL_PARTS}"),
}


def parameter_name(map: Map, name: str, known: Iterable[str] | None = None) -> str:
    """The map's own spelling of a parameter.

    If the map takes names that it does not list, `known` holds those in use; None admits any.
    """
    is_open = map.parameters is None or map.extra_parameters
    listed, used = map.parameters or (), list(known or ()) if is_open else []
    # A name in use may itself be another spelling of one of the map's own.
    others = [k for k in used if respelt(k, listed) in (None, *used)]
    valid = list(dict.fromkeys([*listed, *others]))
    if name in valid:
        return name
    plain = spelt_out(name)
    if plain in map.lookalikes:
        raise InputError(map.lookalikes[plain])
    if found := respelt(name, valid):
        return found
    if is_open and known is None:
        return name
    raise InputError(f"The map has no parameter {name!r}. {suggestion(plain, valid)}")


def checked_parameters(
    map: Map, given: Mapping[str, Any], defaults: Mapping[str, float] | None = None
) -> dict[str, float]:
    p: dict[str, float] = {}
    for typed, value in given.items():
        name = parameter_name(map, typed)
        if spelt_out(name) != spelt_out(typed) and name in given and map.extra_parameters:
            name = typed  # a and A are both given, so they are two
        if name in p:
            raise InputError(f"Parameter {name} is given twice.")
        if name in map.state:
            raise InputError(f"{name!r} is a state variable, and cannot be a parameter too.")
        if name in RESERVED or name in map.observable_names:
            raise InputError(f"{name!r} names a column of the results. Rename the parameter.")
        p[name] = number(value, f"Parameter {typed}")
    p |= {name: value for name, value in (defaults or {}).items() if name not in p}
    missing = [name for name in map.parameters or () if name not in p]
    if formulas := map.capabilities.formulas:
        spelt = {spelt_out(name) for name in p}
        missing += [name for name in formulas.parameters if spelt_out(name) not in spelt]
    if missing:
        others = [name for name in (*p, *map.state) if name not in missing]
        near = nearest_spelling(missing[0], others)
        near = "exp(...)" if missing[0] == "e" and near != "E" else near
        raise InputError(
            f"The map uses {missing[0]!r}, which has no value. Add it to the parameters."
            + (f" Or did you mean {near!r}?" if near and map.extra_parameters else "")
            + (_IF_MEANT.get(missing[0], "") if map.extra_parameters else "")
        )
    map.check(p)
    return p


def checked_ranges(map: Map, vary: Mapping[str, Any], known: Iterable[str] | None) -> Ranges:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("`vary` must give the range of one parameter, or of two for a curve.")
    ranges = {}
    for name, pair in vary.items():
        if isinstance(pair, str) or np.shape(pair) != (2,):
            raise InputError(
                f"In `vary`, the range of {name} must be two numbers, [low, high], "
                f"not {pair!r:.60}. Decimals need a point, and the steps are chosen for you."
            )
        low, high = sorted(number(value, f"Each end of the range of {name}") for value in pair)
        if not 0 < high - low < RUNAWAY:
            raise InputError(f"The range of {name} is empty or too wide: {low} to {high}.")
        ranges[parameter_name(map, name, known)] = (low, high)
    if len(ranges) < len(vary):
        raise InputError("`vary` names the same parameter twice.")
    return ranges


def check_domain(map: Map, p: Mapping[str, float], vary: Ranges, steps: int = 0) -> None:
    """At the ends of the ranges, and between: at the second value, if there are so many `steps`.

    A forcing such as cos(w t) has the period 2 pi at w = 1 and at w = 2, and not in between.
    """
    places = {
        f"The range of {name} reaches {value:g}": {name: value}
        for name, pair in vary.items()
        for value in pair
    }
    parts = max(steps - 1, 1) if steps else np.e
    inside = {name: min(low + (high - low) / parts, high) for name, (low, high) in vary.items()}
    passed = ", ".join(f"{name} = {value:g}" for name, value in inside.items())
    for words, values in (places | {f"`vary` passes through {passed}": inside}).items():
        try:
            map.check({**p, **values})
        except InputError as error:
            raise InputError(f"{words}. {error}") from error


def check_inside(p: Mapping[str, float], vary: Ranges) -> None:
    for name, (low, high) in vary.items():
        # A located point, such as r = 2, may start a range that begins at its exact value.
        slack = max(SAME_POINT * (high - low), ROUNDING * abs(p[name]))
        if not low - slack <= p[name] <= high + slack:
            raise InputError(
                f"The start, {name} = {p[name]:.10g}, lies outside the range [{low:g}, {high:g}]. "
                "Widen the range or move the start."
            )


def checked_targets(map: Map, at: Mapping[str, Any] | None, vary: Ranges) -> dict[str, list[float]]:
    if not isinstance(at or {}, Mapping):
        raise InputError("`at` must give values by parameter, such as at = { r = [3.2, 3.5] }.")
    targets = {}
    for given, values in (at or {}).items():
        name = given if given in vary else parameter_name(map, given)
        if name not in vary:
            raise InputError(f"`at` names {given!r}, which is not varied. {suggestion(name, vary)}")
        listed = {
            number(value, f"Each `at` value of {name}") for value in np.ravel(values).tolist()
        }
        low, high = vary[name]
        if outside := [value for value in listed if not low <= value <= high]:
            raise InputError(
                f"`at` asks for {name} = {outside[0]:g}, outside the range [{low:g}, {high:g}]."
            )
        if len(listed) > limits.MEMBERS:
            raise InputError(f"`at` has {len(listed):,} values; the limit is {limits.MEMBERS:,}.")
        targets[name] = sorted(listed)
    return targets


def in_state_order(map: Map, values: Any, what: str) -> Any:
    """A table by state variable as a list. A lag that is left out gets its variable's entry."""
    needed, known = [name for name in map.state if name not in map.lagged], set(map.state)
    if ring := map.capabilities.ring:
        values = ring.spread(values, what)
    if isinstance(values, Mapping):
        by_name = {k if k in known else respelt(k, map.state): v for k, v in values.items()}
        if len(by_name) != len(values) or not set(needed) <= by_name.keys() <= known:
            names = ", ".join(needed[:8]) or "none, so give a list"
            raise InputError(f"{what} must name each state variable once. They are: {names}.")
    elif map.lagged and len(listed := np.atleast_1d(np.array(values, object))) == len(needed):
        by_name = dict(zip(needed, listed.tolist(), strict=True))
    else:
        return values
    return [by_name[name if name in by_name else map.lagged[name]] for name in map.state]


def checked_start(map: Map, start: Any, iterate: int = 1) -> Array:
    start = in_state_order(map, start, "`start`")
    if np.iscomplexobj(start):
        raise InputError(f"`start` has complex values, but a state is real. {_REAL_PARTS}")
    x = np.array([number(value, "Each entry of `start`") for value in np.ravel(start).tolist()])
    if len(x) == 0 or (map.state and len(x) - len(map.state) not in (0, map.constraints)):
        names = ", ".join(map.state[:8]) + (", ..." if len(map.state) > 8 else "")
        raise InputError(
            f"`start` has length {len(x)}, but the state has length {len(map.state)}: {names}."
        )
    check_unknowns(len(x), iterate)
    return x


def check_real(map: Map, x: Array, p: Mapping[str, float]) -> None:
    """Later on, a complex value only marks the edge of the domain."""
    try:
        with np.errstate(all="ignore"):
            evaluate(map, x, p)
    except ComplexValue as error:
        raise InputError(
            f"The map returns complex values at the start, but a state is real. {_REAL_PARTS} "
            "If they come from the root of a negative number, start elsewhere."
        ) from error
    except Undefined:
        pass  # whoever goes on from here says so in their own words


def check_unknowns(length: int, iterate: int) -> None:
    if length * iterate > limits.DIMENSION:
        raise InputError(
            f"The state's length times `iterate` is {length * iterate:,}; "
            f"the limit is {limits.DIMENSION:,}."
        )


def check_observables(map: Map, x: Array, p: Mapping[str, float]) -> None:
    for name, value in map.observables(x, p).items():
        if name in RESERVED or (p.get(name, value) is not value and p[name] != value):
            raise InputError(f"The map's observable {name!r} has the name of another column.")

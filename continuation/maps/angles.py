"""Variables that are angles: their periods, their windows, and the turns that a step makes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.expressions.formula import Formula
from continuation.expressions.periodic import PLACES
from continuation.maps.base import Map, state_names
from continuation.maps.derivatives import evaluate
from continuation.support.arrays import Array, Parameters
from continuation.support.checks import number
from continuation.support.errors import InputError, suggestion
from continuation.support.names import respelt
from continuation.support.precision import HALF_DIGITS, ROUNDING


def checked_angles(given: Any, state: Sequence[str]) -> dict[str, float]:
    """The periods as numbers, by the state's own spellings and in its order."""
    if not isinstance(given, Mapping):
        raise InputError('`angles` must give each angle\'s period, such as { theta = "2*pi" }.')
    if given and not state:
        raise InputError("`angles` names variables, so the map needs `state` too.")
    found = {}
    for typed, value in given.items():
        name = respelt(typed, state)
        if name is None:
            hint = suggestion(str(typed), state)
            raise InputError(f"`angles` names {typed!r}, which is no state variable. {hint}")
        what = f"In `angles`, the period of {name}"
        formula = Formula(value, what)
        if formula.names or not number(formula({}), what) > 0:
            raise InputError(f'{what} must be a positive constant, such as 1 or "2*pi".')
        found[name] = float(formula({}))
    return {name: found[name] for name in state if name in found}


def winding_names(map: Map) -> list[str]:
    """The observables that count a cycle's turns: `winding`, then `winding_NAME` for the others."""
    names = [name for name in map.angles if name not in map.lagged]
    return [f"winding_{name}" if index else "winding" for index, name in enumerate(names)]


def periods(map: Map, length: int) -> Array:
    """The period of each of the first `length` entries of x; zero where it is no angle."""
    return _by_entry(map, map.angles, length)


def _by_entry(map: Map, values: Mapping[str, float], length: int) -> Array:
    stride = map.point_length or length
    point = np.zeros(max(stride, len(map.state)))
    for index, name in enumerate(state_names(map, stride)):
        point[index] = values.get(name, 0.0)
    return np.resize(point, length)


def turns(x: Array, like: Array, periods: Array) -> Array:
    """By how many whole turns each entry of x is ahead of `like`; zero where it is no angle."""
    is_angle = periods > 0
    return np.where(is_angle, np.floor((x - like) / np.where(is_angle, periods, 1.0) + 0.5), 0.0)


def nearest(x: Array, like: Array, periods: Array) -> Array:
    """x, moved by whole turns to lie nearest to `like`."""
    moved: Array = x - periods * turns(x, like, periods)
    return moved


def wrapped(map: Map, x: Array) -> Array:
    """A state, or a column of x for each of several, with its angles inside their windows."""
    x = np.array(x, dtype=float)
    if map.angles:
        turn, lows = periods(map, len(x)), _by_entry(map, map.angles_from, len(x))
        for index in np.flatnonzero(turn):
            # What rounding has put just below the window belongs at its beginning, not its end.
            x[index] -= turn[index] * np.floor((x[index] - lows[index]) / turn[index] + ROUNDING)
    return x


def lift(map: Map, x: Array, p: Parameters) -> Array:
    """The image of x with its angles not wrapped, so that it is continuous in x.

    If the map wraps them itself, the whole turns that it makes at angle zero are lost.
    """
    image, turn = evaluate(map.unwrapped, x, p), periods(map, len(x))
    if not wraps_itself(map, x, p):
        return image
    count = PLACES * int(np.ceil(np.abs(x[turn > 0] / turn[turn > 0]).sum()) or 1)
    places = np.linspace(np.where(turn > 0, 0.0, x), x, count + 1)
    image = evaluate(map.unwrapped, places[0], p)
    for place in places[1:]:
        image = nearest(evaluate(map.unwrapped, place, p), image, turn)
    return image


def wraps_itself(map: Map, x: Array, p: Parameters) -> bool:
    """Whether a turn of some angle leaves that angle's own image where it was."""
    if map.capabilities.has_lift:
        return False
    image, turn = evaluate(map.unwrapped, x, p), periods(map, len(x))
    for index in np.flatnonzero(turn):
        turned = x.copy()
        turned[index] += turn[index]
        if (
            abs(evaluate(map.unwrapped, turned, p)[index] - image[index])
            < HALF_DIGITS * turn[index]
        ):
            return True
    return False

"""A box of states, and the distances between cycles within it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.maps import angles, request
from continuation.maps.base import Map
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.checks import number
from continuation.support.errors import InputError
from continuation.support.names import respelt
from continuation.support.precision import HALF_DIGITS, ROUNDING, RUNAWAY

#: A share of a range that gives no round number, since at those a model is often degenerate.
GENERIC_SHARE = 0.4871


@dataclass(frozen=True, eq=False)
class Box:
    """States are arrays whose last axis runs over the variables."""

    low: Array
    high: Array
    #: Of each variable that is an angle; zero for the others.
    periods: Array

    @property
    def widths(self) -> Array:
        return np.asarray(self.high - self.low)

    @property
    def inside(self) -> Array:
        """A state off the sides and the centre, which are often special."""
        return np.asarray(self.low + GENERIC_SHARE * self.widths)

    def difference(self, a: Array, b: Array) -> Array:
        """a - b, the short way round each angle."""
        return np.asanyarray(a - self._nearest(b, a))

    def turned(self, states: Array) -> Array:
        """The states, with their angles on the turn that is nearest to the box."""
        return self._nearest(states, (self.low + self.high) / 2)

    def _nearest(self, states: Array, like: Array) -> Array:
        return angles.nearest(states, like, self.periods) if self.periods.any() else states

    def clipped(self, states: Array) -> Array:
        """The nearest states in the box."""
        return np.asanyarray(np.minimum(np.maximum(self.turned(states), self.low), self.high))

    def shortened(self, points: Array, steps: Array) -> Array:
        """Newton's steps for some cycles, cut at the sides; NaN for one that a side holds back."""
        cut = self.difference(points, self.clipped(points - steps))
        short, full = ((np.abs(step) / self.widths).sum(axis=(1, 2)) for step in (cut, steps))
        is_held = (short < HALF_DIGITS) & (2 * short + ROUNDING < full)
        return np.where(is_held[:, None, None], np.nan, cut)

    def scattered(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return np.asarray(self.low + self.widths * random.random((*shape, len(self.low))))

    def first_copies(self, cycles: Array, errors: Array, stride: int) -> Array:
        """For each cycle, the index of the first that may be the same, seen from another point.

        `errors` are in units of the box. A shift is a multiple of `stride` points.
        """
        # A number that is the same at every phase and turn, and moves less than the points do.
        units = np.where(self.periods > 0, self.periods / (2 * np.pi), self.widths)
        keys = (np.sin((cycles - self.inside) / units) * units / self.widths).mean(axis=(1, 2))
        order, groups = np.argsort(keys), np.empty(len(keys), dtype=int)
        gaps = np.diff(keys[order], prepend=-np.inf)
        groups[order] = np.cumsum(gaps > 2 * errors.max(initial=0.0) + ROUNDING)
        firsts, left = np.arange(len(cycles)), np.arange(len(cycles))
        while len(left):
            _, places, members = np.unique(groups[left], return_index=True, return_inverse=True)
            heads = left[places][members]
            tolerance = (errors[left] + errors[heads])[:, None, None] * self.widths
            same = heads == left
            for shift in range(0, cycles.shape[1], stride):
                apart = np.flatnonzero(~same)
                gap = self.difference(
                    np.roll(cycles[left[apart]], shift, axis=1), cycles[heads[apart]]
                )
                same[apart] = (np.abs(gap) <= tolerance[apart]).all(axis=(1, 2))
            firsts[left[same]], left = heads[same], left[~same]
        return firsts


def checked_box(map: Map, box: Any, period: int) -> Box:
    """`box` holds a range for each variable, by name or in order. An angle needs none."""
    if isinstance(box, Mapping):
        named = {respelt(name, map.state) for name in box}
        turns = {name: [0, turn] for name, turn in map.angles.items() if name not in named}
        box = {**box, **turns}
    pairs = request.in_state_order(map, box, "`box`")
    try:
        table = np.array(pairs, dtype=object, ndmin=2)
    except ValueError:
        table = np.empty(0)
    if table.shape[1:] != (2,) or len(table) != (len(map.state) or len(table)):
        raise InputError(
            "`box` must give each state variable a range of two numbers, "
            f"such as box = {{ x = [-2, 2], y = [-1, 1] }}, not {box!r:.60}."
        )
    ends = [sorted(number(end, "Each end of a range in `box`") for end in pair) for pair in table]
    for low, high in ends:
        if not 0 < high - low < RUNAWAY:
            raise InputError(f"In `box`, the range {low:g} to {high:g} is empty or too wide.")
    if len(ends) * period > limits.BOX_UNKNOWNS:
        raise InputError(
            f"With `box`, the state's length times `iterate` is limited to {limits.BOX_UNKNOWNS}, "
            f"and here it is {len(ends) * period:,}. Give `start`, or start from a simulation."
        )
    lows, highs = np.array(ends).T
    return Box(lows, highs, angles.periods(map, len(ends)))

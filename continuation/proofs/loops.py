"""Closed bifurcation curves that lie between the lines of a lattice in two parameters.

The product of a box of states and the rectangle is bisected and contracted. A part is dropped once
it holds no cycle, or none with a multiplier on the unit circle. With z^3 - t z^2 + m z - D the
characteristic polynomial of at most three multipliers, a fold has 1 - t + m - D = 0, a period
doubling 1 + t + m + D = 0, and a Neimark-Sacker point D^2 - D t + m - 1 = 0. What is left covers
the curves, and a connected part of it that meets no line is refined until its shape shows.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import combinations, product

import numpy as np

from continuation.maps.base import Map
from continuation.periodic.searching.box import Box
from continuation.proofs.enclosures import CycleEquations
from continuation.proofs.exact import ExactMap, NotProved
from continuation.proofs.intervals import ONE, Interval
from continuation.support.arrays import NOTHING, Array
from continuation.support.precision import HALF_DIGITS

# Each range is cut into so many parts; or into half as many, if so many boxes are left by then.
_RESOLUTION, _ENOUGH = 128, 3_000
# The most variables, unknowns of a cycle, boxes at once, and loops.
_VARIABLES, _UNKNOWNS, _BOXES, _LOOPS = 3, 4, 100_000, 20
# A loop shows once it is so many boxes across.
_ACROSS = 8


def loops(
    map: Map,
    p: Mapping[str, float],
    box: Box,
    period: int,
    lines: Mapping[str, Sequence[float]],
    vary: Mapping[str, tuple[float, float]],
) -> list[dict[str, float]]:
    """The middle of each loop.

    `lines` holds the values at which the lattice holds each parameter. Raises NotProved.
    """
    length = len(box.low)
    if length > _VARIABLES or period * length > _UNKNOWNS:
        raise NotProved("the cycle has too many unknowns")
    equations = CycleEquations(ExactMap(map, box.inside, p, {}, list(vary)))
    low, high = np.array(list(vary.values())).T
    ends = (np.tile(np.append(x, y), (1, period, 1)) for x, y in ((box.low, low), (box.high, high)))
    boxes, parts = Interval(*ends), 1
    halved = partial(_halved, equations, box, np.append(box.widths, high - low))
    while parts < (_RESOLUTION if len(boxes) < _ENOUGH else _RESOLUTION // 2):
        parts *= 2
        boxes, critical = halved(boxes, parts)
    places = boxes[:, 0, -2:]
    pixels = ((places.middle - low) / (high - low) * parts).astype(int).T
    on_line = np.zeros(len(boxes), dtype=bool)
    for side, name in zip(places.each(np.transpose), vary, strict=True):
        values = np.array(lines[name])[:, None]
        on_line |= ((side.low <= values) & (values <= side.high)).any(axis=0)
    middles = []
    for of_kind in critical:
        left = of_kind & ~_connected(pixels, of_kind, on_line)
        while left.any():
            loop = _connected(pixels, left, np.arange(len(left)) == left.argmax())
            left &= ~loop
            if len(middle := _middle(halved, boxes[loop], parts)):
                middles.append(dict(zip(vary, middle.tolist(), strict=True)))
            if len(middles) > _LOOPS:
                raise NotProved("there are too many loops")
    return middles


def _connected(pixels: Array, members: Array, seeds: Array) -> Array:
    """The members that a chain of neighbouring pixels joins to a seed among them."""
    image, reached = np.zeros((2, _RESOLUTION + 2, _RESOLUTION + 2), dtype=bool)
    image[*pixels[:, members] + 1], reached[*pixels[:, members & seeds] + 1] = True, True
    count = 0
    while count < (count := int(reached.sum())):
        for axis in range(2):
            reached |= np.roll(reached, 1, axis) | np.roll(reached, -1, axis)
        reached &= image
    return np.asarray(members & reached[*pixels + 1])


def _middle(halved: Callable[..., tuple[Interval, Array]], boxes: Interval, parts: int) -> Array:
    """That of some boxes, once they no longer close in as they are refined; empty if they go."""
    before = np.full(2, np.inf)
    while len(boxes):
        low, high = boxes.low[:, 0, -2:].min(axis=0), boxes.high[:, 0, -2:].max(axis=0)
        has_shape = (high - low > before * (1 - 1 / _ACROSS)).all() and len(boxes) > _ACROSS**2
        if has_shape or parts > 1 / HALF_DIGITS:
            return np.asarray((low + high) / 2)
        before, parts = high - low, 2 * parts
        boxes = halved(boxes, parts)[0]
    return NOTHING


def _halved(
    equations: CycleEquations, box: Box, ranges: Array, boxes: Interval, parts: int
) -> tuple[Interval, Array]:
    """The parts that may hold a bifurcation, and which kinds each smooth one may hold.

    Boxes are indexed [box, point, variable], with the two parameters beside each point. A side is
    halved if it is longer than one of so many `parts` of its range.
    """
    _, period, count = boxes.low.shape
    for variable, point in product(range(count), range(period)):
        cut = np.zeros((period, count), dtype=bool)
        cut[point if variable < equations.length else slice(None), variable] = True
        is_long = 2 * parts * boxes[:, point, variable].radius > ranges[variable] * (
            1 + HALF_DIGITS
        )
        boxes = Interval.joined([boxes[~is_long], *boxes[is_long].halves(cut)])
    if len(boxes) > _BOXES:
        raise NotProved("the search reached its limit of work")
    boxes = equations.contracted(boxes, box).non_empty()
    tests = _tests(equations.linearized(boxes)[1])
    kept = ~np.all([(test.low > 0) | (test.high < 0) for test in tests], axis=0)
    critical = np.array([(test.low <= 0) & (test.high >= 0) for test in tests])
    return boxes[kept], critical[:, kept]


def _tests(slopes: Interval) -> list[Interval]:
    """The three test functions, from the Jacobian matrices [box, point, row, column]."""
    count, period, length, _ = slopes.low.shape
    factors = (slopes[:, point, :, :length] for point in range(period))
    matrix = reduce(lambda earlier, factor: factor @ earlier, factors)
    zero = Interval(*np.zeros((2, count)))

    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Interval:
        if len(rows) == 1:
            return matrix[:, rows[0], columns[0]]
        terms = [
            matrix[:, rows[0], column] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, column in enumerate(columns)
        ]
        return sum(terms[::2], zero) - sum(terms[1::2], zero)

    t, m, d = (
        sum((minor(rows, rows) for rows in combinations(range(length), k)), zero) for k in (1, 2, 3)
    )
    return [ONE - t + m - d, ONE + t + m + d, d * d - d * t + m - ONE]

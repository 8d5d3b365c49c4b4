"""Enclosures of a map's values and derivatives on boxes, and of the equations of its cycles.

The affine enclosure f(x) = y + A (x - c) +- e on a box with centre c is the tightest of three:
Taylor's formula with a second-order remainder where f is smooth, the mean value form where it is
Lipschitz, and its plain range.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation.expressions.derivatives import gradients
from continuation.expressions.graph import Node, reached
from continuation.periodic.searching.box import Box
from continuation.proofs import rules
from continuation.proofs.exact import Constant, ExactMap
from continuation.proofs.intervals import BLOCK, ONE, Interval, krawczyk, product_error, solved
from continuation.proofs.rules import COMPARISONS, CONTINUOUS, RULES, SMOOTH, UNDEFINED, UNKNOWN
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON, HUGE, TINY

# A box is shared among the sides of its jumps by halving their number, at most so many times.
_HALVINGS = 4

#: For some jumps, the values to which they are held on each box; NaN leaves one free.
_Held = Mapping[Node, Interval]
_FREE: _Held = {}


class Affine(NamedTuple):
    """Enclosures [row, output], and `slopes` also by the variable.

    A box has a row for each side of the jumps within it, and none if it has no image of interest.
    """

    values: Array
    slopes: Array
    errors: Array
    #: The index of each row's box.
    boxes: Array


def bounds(box: Box) -> Interval:
    """The box, with its angles on any turn."""
    margin = np.where(box.periods > 0, np.inf, 0.0)
    return Interval(box.low - margin, box.high + margin)


def enclosed(constant: Constant) -> Interval:
    ratio, power = constant
    if abs(ratio) > HUGE or abs(power) > 2:
        pi = Interval.around(np.float64(math.pi), EPSILON * math.pi)
        size = Interval(np.float64(HUGE / 2), np.float64(np.inf))
        factor = (size if ratio > 0 else -size) if abs(ratio) > HUGE else enclosed(Constant(ratio))
        return factor * RULES["power"].range(pi, Interval.point(np.float64(power)))
    value = np.float64(float(ratio) * math.pi**power)
    return Interval.around(value, 3 * abs(power) * EPSILON * abs(value))


class NodeRanges:
    """The ranges of some nodes over boxes of the variables, and the regularity of the first."""

    def __init__(
        self,
        variables: Sequence[Node],
        constants: Mapping[Node, Interval],
        outputs: Sequence[Node],
        graded: int = 0,
    ) -> None:
        self._variables, self._outputs, self._graded = variables, outputs, outputs[:graded]
        self._constants, self._known = dict(constants), dict[Node, Any]()
        self._watched, self._order = set(reached(self._graded)), list[Node]()
        for node in reached(outputs):
            if node.value is not None:
                self._constants[node] = Interval.point(np.float64(node.value))
            elif node.operands and all(operand in self._constants for operand in node.operands):
                self._evaluate(node, self._constants, self._known)
            elif node.operands:
                self._order.append(node)
            self._known.setdefault(node, SMOOTH)
        last_use = {operand: node for node in self._order for operand in node.operands}
        self._spent: dict[Node, list[Node]] = {node: [] for node in self._order}
        for operand in last_use.keys() - set(outputs):
            self._spent[last_use[operand]].append(operand)

    def __len__(self) -> int:
        return len(self._order)

    def __call__(self, boxes: Interval, held: _Held = _FREE) -> tuple[Interval, Array]:
        """From boxes [variable, box] to ranges [output, box], and each box's regularity."""
        count = boxes.low.shape[1]
        low, high = np.empty((2, len(self._outputs), count))
        grades = np.full(count, SMOOTH)
        for first in range(0, count, BLOCK):
            block, known = slice(first, first + BLOCK), dict(self._known)
            values = self._constants | {x: boxes[k, block] for k, x in enumerate(self._variables)}
            for node in self._order:
                self._evaluate(node, values, known, held[node][block] if node in held else None)
                for operand in self._spent[node]:
                    del values[operand]
            for row, node in enumerate(self._outputs):
                low[row, block], high[row, block] = values[node].low, values[node].high
            for node in self._graded:
                grades[block] = np.minimum(grades[block], known[node])
        return Interval(low, high), grades

    def _evaluate(
        self,
        node: Node,
        values: dict[Node, Interval],
        known: dict[Node, Any],
        held: Interval | None = None,
    ) -> None:
        operands = [values[operand] for operand in node.operands]
        value = RULES[node.operation].range(*operands)
        if node in self._watched:
            grades = [known[operand] for operand in node.operands]
            if node.operation in COMPARISONS:  # with NaN it is false, and not undefined
                is_sure = np.minimum(*grades) >= CONTINUOUS
                value = Interval(value.low * is_sure, np.maximum(value.high, ~is_sure))
            if held is not None:
                ends = zip((value.low, value.high), (held.low, held.high), strict=True)
                value = Interval(*(np.where(np.isnan(fixed), free, fixed) for free, fixed in ends))
            known[node] = rules.regularity(node.operation, value, operands, grades)
        values[node] = value


class StepEnclosure:
    """One step of a map. Boxes are indexed [box, variable]."""

    def __init__(self, map: ExactMap, outputs: Sequence[Node]) -> None:
        self._map, self._outputs = map, outputs
        self.shape = len(outputs), len(map.variables)
        self._slopes = {
            (row, column): node
            for row, gradient in enumerate(gradients(outputs, map.variables))
            for column, node in gradient.items()
        }
        self._first = self._ranges(list(self._slopes.values()))
        jumps = (*COMPARISONS, "floor", "sign")
        self._jumps = [node for node in reached(outputs) if node.operation in jumps]
        self._sides = self._ranges(self._jumps)
        #: What an enclosure costs, in interval operations.
        self.cost = len(self._first) + math.prod(self.shape)

    @cached_property
    def _second(self) -> tuple[list[tuple[int, int, int]], NodeRanges]:
        rows = gradients(list(self._slopes.values()), self._map.variables)
        bends = {
            (*place, column): node
            for place, gradient in zip(self._slopes, rows, strict=True)
            for column, node in gradient.items()
            if column >= place[1]
        }
        return list(bends), self._ranges([*self._slopes.values(), *bends.values()])

    def _ranges(self, others: Sequence[Node]) -> NodeRanges:
        """Of the outputs, and then of the others."""
        nodes, exact = [*self._outputs, *others], self._map.graph.constants
        constants = {node: enclosed(exact[node]) for node in reached(nodes) if node in exact}
        return NodeRanges(self._map.variables, constants, nodes, len(self._outputs))

    def _matrices(self, ranges: Array) -> Array:
        """[output, variable, box], from the rows that follow the outputs."""
        matrices = np.zeros((*self.shape, ranges.shape[1]))
        for row, place in enumerate(self._slopes, self.shape[0]):
            matrices[place] = ranges[row]
        return matrices

    def linearized(self, boxes: Interval) -> tuple[Interval, Interval]:
        """The ranges of the values, and of the Jacobian matrix if the map is Lipschitz, or NaN."""
        ranges, grades = self._first(boxes.each(np.transpose))
        known = np.where(grades >= CONTINUOUS, 1.0, np.nan)
        matrices = ranges.each(lambda ends: (self._matrices(ends) * known).transpose(2, 0, 1))
        return ranges[: self.shape[0]].each(np.transpose), matrices

    def _by_side(self, boxes: Interval) -> tuple[Array, _Held]:
        """Copies of the boxes that hold a jump, each with the jump held on one side."""
        which = np.arange(boxes.low.shape[1])
        held = Interval(*np.full((2, len(self._jumps), len(which)), np.nan))
        for _ in range(_HALVINGS if self._jumps else 0):
            ranges, grades = self._sides(boxes[:, which], dict(zip(self._jumps, held, strict=True)))
            sides = ranges[self.shape[0] :]
            is_open = (sides.low < sides.high) & np.isfinite(sides.middle) & (grades == UNKNOWN)
            if not len(split := np.flatnonzero(is_open.any(axis=0))):
                break
            first = is_open[:, split].argmax(axis=0)
            jump, upper = sides[first, split], np.arange(len(split)) + len(which)
            copies = np.append(np.arange(len(which)), split)
            which, held = which[copies], held[:, copies]
            held[first, split] = Interval(jump.low, np.floor(jump.middle))
            held[first, upper] = Interval(np.floor(jump.middle) + 1, jump.high)
        return which, dict(zip(self._jumps, held, strict=True))

    def affine(self, boxes: Interval, centres: Array, wanted: Interval) -> Affine:
        """About `centres`, which lie in the boxes. Only images in the box `wanted` count."""
        boxes = boxes.each(lambda ends: np.ascontiguousarray(ends.T))
        which, held = self._by_side(boxes)
        boxes, c = boxes[:, which] if held else boxes, centres[which].T.copy()
        count, (places, second) = self.shape[0], self._second
        r = (boxes - Interval.point(c)).magnitude
        (ranges, grades), (central, _) = second(boxes, held), self._first(Interval.point(c), held)
        first = ranges[: len(central)]
        middles, radii, y, spread = first.middle, first.radius, central.middle, central.radius

        # A term h_jj v_j^2 / 2 may have one sign, and then half of it belongs to the value.
        low, high = np.zeros((2, count, len(which)))
        for row, (output, j, k) in enumerate(places, count + len(self._slopes)):
            if j == k:
                low[output] += np.minimum(ranges.low[row], 0.0) * r[j] ** 2 / 2
                high[output] += np.maximum(ranges.high[row], 0.0) * r[j] ** 2 / 2
            else:
                term = ranges[row].magnitude * r[j] * r[k]
                low[output], high[output] = low[output] - term, high[output] + term
        taylor = spread[:count] + (self._matrices(spread) * r).sum(axis=1) + (high - low) / 2
        mean_value = spread[:count] + (self._matrices(radii) * r).sum(axis=1)

        plain = ranges[:count] & wanted[:, None]
        values, errors = plain.middle, np.where(plain.radius < np.inf, plain.radius, np.inf)
        slopes = np.zeros((*self.shape, len(which)))
        for needed, value, slope, error in (
            (CONTINUOUS, y[:count], middles, mean_value),
            (SMOOTH, y[:count] + (high + low) / 2, y, taylor),
        ):
            better = (grades >= needed) & (error < errors)
            values, errors = np.where(better, value, values), np.where(better, error, errors)
            slopes = np.where(better[:, None], self._matrices(slope), slopes)
        values = np.where(errors < np.inf, values, 0.0)
        sizes = np.abs(values) + (np.abs(slopes) * r).sum(axis=1) + errors
        errors = errors + product_error(self.shape[1] ** 2) * sizes + TINY
        kept = (grades > UNDEFINED) & (plain.low <= plain.high).all(axis=0)
        return Affine(values.T[kept], slopes.transpose(2, 0, 1)[kept], errors.T[kept], which[kept])


class CycleEquations:
    """f(x_i) - x_{i+1} = 0 modulo whole turns. Boxes are indexed [cycle, point, variable]."""

    def __init__(self, map: ExactMap) -> None:
        self.steps = [StepEnclosure(map, outputs) for outputs in map.steps]
        self.length = len(map.periods)
        self.periods = np.array(
            [enclosed(turn).middle if turn.ratio else 0.0 for turn in map.periods]
        )

    def affine(self, boxes: Interval, centres: Array, steps: Array, wanted: Interval) -> Affine:
        """Of the map on boxes [box, variable], each with its step number."""
        if len(self.steps) == 1:
            return self.steps[0].affine(boxes, centres, wanted)
        parts = []
        for n in np.unique(steps % len(self.steps)).tolist() or [0]:
            which = np.flatnonzero(steps % len(self.steps) == n)
            found = self.steps[n].affine(boxes[which], centres[which], wanted)
            parts.append(found._replace(boxes=which[found.boxes]))
        return Affine(*map(np.concatenate, zip(*parts, strict=True)))

    def _linear(self, boxes: Interval, box: Box) -> tuple[Array, Array, Array, Array]:
        """F, A and e for each box, and whether one of its equations cannot hold at all."""
        (count, period, variables), d = boxes.low.shape, self.length
        c, r, size = boxes.middle, boxes.radius, period * self.length
        following, r_next = (_rows(np.roll(v[..., :d], -1, axis=1)) for v in (c, r))
        y, a, e, points = self.affine(
            boxes.each(_rows), _rows(c), np.arange(count * period), bounds(box)
        )
        f, a = box.difference(y, following[points]), a * _rows(r)[points, None]
        e = e + product_error(0) * (np.abs(y) + np.abs(following[points]) + box.periods)
        reach = (np.einsum("ijk->ij", np.abs(a)) + e + r_next[points]) * (1 + product_error(size))
        meets = ~(np.abs(f) > reach).any(axis=1)
        sides = np.bincount(points[meets], minlength=count * period)
        # An equation says nothing if it is unbounded, if it may hold for several numbers of turns,
        # or if it may on both sides of a jump. The others are scaled to reach as far as 1.
        half_turns = np.where(box.periods > 0, box.periods / 2, np.inf)
        usable = (reach < half_turns) & (sides[points, None] == 1)
        points, usable, weights = (
            points[meets],
            usable[meets],
            np.where(usable, 1 / reach, 0)[meets],
        )
        (gaps, shifts), errors = np.zeros((2, *r_next.shape)), np.ones(r_next.shape)
        slopes = np.zeros((*r_next.shape, variables))
        gaps[points], shifts[points] = f[meets] * weights, r_next[points] * weights
        slopes[points] = a[meets] * weights[..., None]
        errors[points] = np.where(usable, e[meets] * weights, 1)

        slopes, rows = slopes.reshape(count, period, d, variables), np.arange(size)
        a = _block_diagonal(slopes[..., :d])
        a[:, rows, (rows + d) % size] -= shifts.reshape(count, size)
        if variables > d:
            a = np.concatenate([a, slopes[..., d:].reshape(count, size, variables - d)], axis=2)
        e = errors.reshape(count, size, 1) + 4 * product_error(size)
        return gaps.reshape(e.shape), a, e, (sides.reshape(count, period) == 0).any(axis=1)

    def contracted(self, boxes: Interval, box: Box) -> Interval:
        """Boxes that hold the same cycles of `box`. One that is empty has a `low` above its `high`.

        On a box, scaled to [-1, 1]^n, the equations are enclosed as F + A v +- e. So for any matrix
        C, a solution has v = -C F + (I - C A) v +- |C| e. With C = A' (A A' + diag(e)^2)^-1, that
        makes the box smaller even where A is singular. Any parameters stay as they are.
        """
        f, a, e, empty = self._linear(boxes, box)
        count, size, _ = f.shape
        normal, rows, error = a @ a.swapaxes(1, 2), np.arange(size), product_error(a.shape[2])
        normal[:, rows, rows] += e[..., 0] ** 2 + size * EPSILON
        # No solution exists if some combination of the equations cannot vanish.
        w = solved(normal, f).swapaxes(1, 2)
        empty |= np.abs(w @ f)[:, 0, 0] > np.abs(w @ a).sum(axis=(1, 2)) + (np.abs(w) @ e)[:, 0, 0]
        shifts, spreads = np.zeros((2, count, size, 1))
        a, f, e = a[~empty], f[~empty], e[~empty]
        inverse = solved(normal[~empty], a[..., :size]).swapaxes(1, 2)
        rest = inverse @ a
        rest[:, rows, rows] -= 1
        shifts[~empty] = -inverse @ f
        spreads[~empty] = np.abs(rest).sum(axis=2, keepdims=True) + np.abs(inverse) @ e
        smaller, state = boxes.each(np.copy), np.s_[..., : self.length]
        c, r = boxes[state].middle, boxes[state].radius
        radii = r * (spreads * (1 + error) + error).reshape(c.shape) + EPSILON * abs(c) + TINY
        smaller[state] &= Interval.around(c + r * shifts.reshape(c.shape), radii)
        smaller.low[empty] = np.inf
        return smaller

    def linearized(self, boxes: Interval) -> tuple[Interval, Interval]:
        """The residuals, and the map's Jacobian matrix at each point.

        The boxes may have further variables, which are the varied parameters.
        """
        *leading, variables = boxes.low.shape
        values = Interval(*np.empty((2, *leading, self.length)))
        slopes = Interval(*np.empty((2, *leading, self.length, variables)))
        for n, step in enumerate(self.steps):
            phase = np.s_[:, n :: len(self.steps)]
            found = step.linearized(boxes[phase].each(_rows))
            for whole, part in zip((values, slopes), found, strict=True):
                whole[phase] = part.reshaped(whole.low[phase].shape)
        gaps = values - boxes[..., : self.length].each(lambda ends: np.roll(ends, -1, axis=1))
        if self.periods.any():
            turns = np.rint(gaps.middle / np.where(self.periods > 0, self.periods, np.inf))
            whole_turns = turns * self.periods
            gaps = gaps - Interval.around(whole_turns, product_error(0) * np.abs(whole_turns))
        return gaps, slopes

    def krawczyk(self, boxes: Interval) -> tuple[Interval, Array]:
        """Krawczyk's operator, on a column of unknowns for each cycle."""
        count, size, _ = boxes.low.shape
        rows, shape = np.arange(size), (count, size // self.length, self.length)

        def residual(unknowns: Interval) -> Interval:
            return self.linearized(unknowns.reshaped(shape))[0].reshaped(unknowns.low.shape)

        def jacobian(unknowns: Interval) -> Interval:
            matrices = self.linearized(unknowns.reshaped(shape))[1].each(_block_diagonal)
            following = np.s_[:, rows, (rows + self.length) % size]
            matrices[following] -= ONE
            return matrices

        return krawczyk(residual, jacobian, boxes)


def _rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])


def _block_diagonal(blocks: Array) -> Array:
    count, period, length, _ = blocks.shape
    matrices, point = np.zeros((count, period, length, period, length)), np.arange(period)
    matrices[:, point, :, point] = blocks.swapaxes(0, 1)
    return matrices.reshape(count, period * length, period * length)

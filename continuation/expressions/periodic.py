"""What repeats in a program: its angles and its step number. Each is tried at random points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from continuation.expressions.graph import Node, reached, substituted
from continuation.expressions.program import Program
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# Points per trial, and at how many of them each angle is turned at least.
_POINTS, _FEWEST_POINTS = 256, 8
# Jumps are tried one by one, to see whether they only wrap an angle, if there are no more.
_MOST_JUMPS = 30


class Window(NamedTuple):
    """The range from `low` to `low + period`, in which an angle is shown."""

    period: float
    low: float = 0.0


def typed_window(node: Node) -> tuple[Window, Node] | None:
    """If this is a mod by a constant, perhaps shifted or scaled: its window and lift."""
    if node.operation == "mod" and (node.operands[1].value or 0) > 0:
        return Window(node.operands[1].value or 0), node.operands[0]
    if node.operation == "where":
        first, second = map(typed_window, node.operands[1:])
        if first and second and first[0] == second[0]:
            return first[0], node.graph.apply("where", node.operands[0], first[1], second[1])
    if node.operation == "*":
        factor, inner = sorted(node.operands, key=lambda operand: operand.value is None)
        if (scale := factor.value or 0) > 0 and (found := typed_window(inner)):
            return Window(scale * found[0].period, scale * found[0].low), factor * found[1]
    if node.operation in ("+", "-"):
        inner, shift = node.operands
        if (node.operation, shift.operation, shift.operands) == ("-", "floor", (inner,)):
            return Window(1.0), inner
        if node.operation == "+" and inner.value is not None:
            inner, shift = shift, inner
        if shift.value is not None and inner.operation == "mod" and (found := typed_window(inner)):
            low = shift.value if node.operation == "+" else -shift.value
            return Window(found[0].period, low), found[1] + low
    return None


def in_window(node: Node, window: Window) -> Node:
    return node.graph.apply("mod", node - window.low, window.period) + window.low


def random_parameters(random: np.random.Generator, program: Program, count: int) -> Array:
    """A row for each parameter. They are positive and of size one, where most maps are defined."""
    return random.uniform(0, 2, (len(program.parameters), count))


class RandomStates:
    """Random states, with the angles over three turns; and random parameters, unless given."""

    def __init__(
        self, program: Program, windows: Mapping[int, Window], values: Sequence[float] | None = None
    ) -> None:
        self.program, self._random = program, np.random.default_rng(0)
        length, random, count = len(program.state), self._random, _POINTS
        # Many maps are defined for positive variables only.
        signs = np.where(np.arange(count) % 2, 1.0, random.choice([-1.0, 1.0], (length, count)))
        self.x = signs * 10 ** random.uniform(-2, 1, (length, count))
        self.periods = np.zeros(length)
        for index, (period, low) in windows.items():
            self.x[index], self.periods[index] = low + period * random.uniform(-1, 2, count), period
        self.values = list(random_parameters(random, program, count)) if values is None else values
        self.n = random.integers(0, 2 * limits.ITERATE, count)  # two of the longest periods

    def images(self, program: Program, moved: Array | float = 0.0) -> Array:
        return program.steps(self.x + moved, self.values, self.n)

    def differing(self, first: Array, second: Array) -> Array:
        """For each point, whether some output differs there by other than whole turns."""
        periods = np.zeros((len(first), 1))
        periods[: len(self.periods), 0] = self.periods
        with np.errstate(all="ignore"):
            gap = first - second
            gap -= periods * np.round(gap / np.where(periods > 0, periods, np.inf))
            # A value may be small by cancellation, so the typical one counts too.
            typical = np.median(np.nan_to_num(np.abs(first)), axis=1, keepdims=True)
            apart = np.abs(gap) > HALF_DIGITS * (np.abs(first) + typical + periods)
        return np.asarray((apart | (np.isnan(first) != np.isnan(second))).any(axis=0))

    def is_defined(self) -> bool:
        return bool(np.isfinite(self.images(self.program)).all(axis=0).any())

    def aperiodic(self, program: Program, indices: Sequence[int]) -> list[int]:
        """Of these angles, those of which a whole turn changes the program's outputs."""
        if not indices:
            return []
        # Each point turns one angle, forwards or back; with few angles, each has many points.
        here, failed = self.images(program), set[int]()
        for first in range(0, _FEWEST_POINTS * len(indices), _POINTS):
            columns, moved = np.arange(_POINTS), np.zeros_like(self.x)
            turned = np.array(indices)[(first + columns) // _FEWEST_POINTS % len(indices)]
            moved[turned, columns] = self._random.choice([-1, 1], _POINTS) * self.periods[turned]
            failed.update(turned[self.differing(here, self.images(program, moved))].tolist())
        return sorted(failed)


def lifted(program: Program, windows: Mapping[int, Window]) -> tuple[Program, dict[Node, Node]]:
    """The same map with its angles inside their windows, and a `lift` without the jumps that
    merely wrap them. Also what stands in the lift for each inner jump that was dropped.
    """
    dropped: dict[Node, Node] = {}
    if not windows:
        return program, dropped
    lift = list(program.outputs)
    for index, window in windows.items():
        if (found := typed_window(lift[index])) and found[0].period == window.period:
            lift[index] = found[1]
    trial = RandomStates(program, windows)
    jumps = [node for node in reached(lift) if node.operation in ("mod", "floor")]
    if jumps and trial.is_defined():
        typed = trial.images(program)
        for group in [[jump] for jump in jumps] if len(jumps) <= _MOST_JUMPS else [jumps]:
            more = dropped | {jump: _without(jump) for jump in group}
            images = trial.images(program.giving(substituted(lift, more)))
            if not trial.differing(typed, images).any():
                dropped = more
        lift = substituted(lift, dropped)
    outputs = [in_window(node, windows[k]) if k in windows else node for k, node in enumerate(lift)]
    return Program(program.graph, len(lift), program.parameters, outputs, lift), dropped


def _without(jump: Node) -> Node:
    return jump.operands[0] if jump.operation == "mod" else jump.graph.number(0.0)

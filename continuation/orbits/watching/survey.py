"""Measuring a node, and finding the place between two nodes where a measurement vanishes."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from continuation.maps.linearization import match
from continuation.orbits.points import kinds
from continuation.orbits.points.forms import NormalForm
from continuation.orbits.points.kinds import Kind
from continuation.orbits.systems.fixed_points import FixedPoints, MapNode
from continuation.orbits.watching.sample import (
    Sample,
    circle_gauges,
    circle_noise,
    free_multipliers,
)
from continuation.solver.follower import correct, interpolate
from continuation.solver.roots import bracketed_root
from continuation.solver.settings import Settings
from continuation.support.arrays import Array

#: The `error` of a node that Newton's method could not correct.
UNCORRECTED = 1e-5


class Surveyor:
    """Lays out the gauges of one defining system, and evaluates them.

    In order: a gauge per free multiplier, per test function, per `at` value, per boundary
    function, and per bound of a range.
    """

    def __init__(
        self,
        system: FixedPoints,
        curve: Kind | None,
        first: MapNode,
        at: Mapping[str, Sequence[float]],
        settings: Settings,
    ) -> None:
        self.system, self.curve, self.settings = system, curve, settings
        self.family = curve.family if curve else ""
        self.tests = kinds.tested_on(self.family)
        self.targets = [
            (system.length + system.varied.index(name), value)
            for name, values in at.items()
            for value in values
        ]
        self.boundary_names = system.boundary_names(first.u)
        self.boundary_noise = system.boundary_noise(first) if self.boundary_names else np.empty(0)
        self._bounds = [(index, bound) for index, pair in system.box.items() for bound in pair]
        free = first.local.map.dimension - len(system.critical(first.u))
        counts = [free, len(self.tests), len(self.targets), len(self.boundary_names)]
        edges = np.cumsum([0, *counts]).tolist()
        self.circle, self.tested, self.chosen, self.walls = map(slice, edges, edges[1:])

    def boundaries(self, node: MapNode) -> Array:
        return self.system.boundary_values(node.u) if self.boundary_names else self.boundary_noise

    def multipliers(self, node: MapNode, near: tuple[Array, Array] | None) -> tuple[Array, Array]:
        """All the multipliers and the free ones, each in the order of its estimates."""
        everything = node.local.map.multipliers(near and near[0])
        if not self.family:
            return everything, everything
        free = free_multipliers(self.system, node.u, everything)
        return everything, match(free, near[1]) if near else free

    def sample(
        self, node: MapNode, near: tuple[Array, Array] | None, walls: Array | None = None
    ) -> Sample:
        multipliers, free = self.multipliers(node, near)
        form = NormalForm()
        if self.curve and self.curve.normal_form:
            form = normal_form(self.curve, node, self.system.critical(node.u)[0])
        tests = [test(node, free, form) for _, test in self.tests]
        u = node.u
        gauges = np.concatenate(
            [
                circle_gauges(node, free),
                [value for value, _ in tests] + [u[i] - value for i, value in self.targets],
                self.boundaries(node) if walls is None else walls,
                [u[index] - bound for index, bound in self._bounds],
            ]
        )
        noise = np.zeros(len(gauges))
        noise[self.circle] = circle_noise(node, free, self.system.critical(u))
        if not self.family and abs(node.tangent[-1]) < 1e-10 * node.scale[-1] and len(free):
            # Where the parameter stands still, one multiplier is 1 by necessity.
            noise[np.abs(free - 1).argmin()] += 1e-2 * (len(self.system.varied) == 1)
        noise[self.walls] = self.boundary_noise
        noise[self.walls.stop :] = [1e-13 * node.sizes[index] for index, _ in self._bounds]
        if tests:
            noise[self.tested] = [level for _, level in tests]
            unknown = ~np.isfinite(gauges + noise)
            gauges[unknown], noise[unknown] = 0.0, np.inf
        return Sample(node, multipliers, free, form, gauges, noise)

    def node_at(self, position: float, origin: MapNode, left: MapNode, right: MapNode) -> MapNode:
        """The node between two others, which both lie in the step that began at `origin`."""
        guess = interpolate(left, right, position, origin.normal)
        try:
            node = correct(self.system, guess, origin.normal, origin, self.settings.tolerance)
            if origin.length(node.u - guess) < 0.2 * (right.position - left.position) + 1e-9:
                return replace(node, position=position)
        except ArithmeticError:
            pass
        # Next to a branch point the corrector is singular, and the cubic is the better answer.
        local = self.system.evaluate(guess, origin.sizes, origin)
        return replace(
            left, u=guess, local=local, position=position, error=UNCORRECTED, bound=None, kink=False
        )

    def zero(
        self,
        gauge: Callable[[MapNode], float],
        left: MapNode,
        right: MapNode,
        ends: Sequence[float],
    ) -> MapNode:
        """The node at which a gauge vanishes, given its values of opposite sign at the ends."""
        nodes, found = [left, right], {left.position: left, right.position: right}

        def along(position: float) -> float:
            index = bisect(nodes, position, key=lambda node: node.position)
            node = found[position] = self.node_at(position, left, nodes[index - 1], nodes[index])
            # Across a branch point the tangent may be the other branch's: no guide for a cubic.
            if node.error < UNCORRECTED and node.tangent @ left.normal > 0.9:
                nodes.insert(index, node)
            return gauge(node)

        return found[bracketed_root(along, left.position, right.position, ends[0], ends[1])]


def normal_form(kind: Kind, node: MapNode, multiplier: complex) -> NormalForm:
    if kind.normal_form is None:
        return NormalForm()
    try:
        return kind.normal_form(node.local.map, multiplier)
    except ArithmeticError:  # a second multiplier is critical, or a derivative is infinite
        return NormalForm(criticality="degenerate")


def estimates(left: Sample, right: Sample, position: float) -> tuple[Array, Array]:
    """The multipliers on the straight line through two samples."""
    t = (position - left.position) / (right.position - left.position)
    everything = left.multipliers + t * (right.multipliers - left.multipliers)
    if left.free is left.multipliers:
        return everything, everything
    return everything, left.free + t * (right.free - left.free)

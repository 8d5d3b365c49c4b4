"""Multiple shooting, for orbits that are too unstable to be shot in one piece.

The period T is cut into m equal segments, whose first states x_k are all unknowns:

    flow(x_(k-1), T/m) - x_k = 0  for 0 < k < m,

and the image of x_0 is flow(x_(m-1), T/m). With a section, T is an unknown too, and the image has
to lie on the section. An error then grows over one segment only. A flow is cut when a branch starts
on such an orbit, or comes to one.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from continuation.flows import sections
from continuation.flows.field import Solution
from continuation.flows.orbit import factors, path_of, points_of
from continuation.maps.angles import nearest, periods
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import CycleLinearization, needs_cycle
from continuation.maps.derivatives import Undefined
from continuation.maps.fixed_point import find_fixed_point
from continuation.maps.linearization import Linearization, Refit
from continuation.support.arrays import Array, Parameters, largest
from continuation.support.errors import ComputationError
from continuation.support.linear import eigenvalues
from continuation.support.precision import EPSILON, TINY

if TYPE_CHECKING:
    from continuation.flows.flow import Flow

MOST_SEGMENTS = 64
# An orbit is cut further once a segment stretches by this factor, since Newton's method converges
# only from a distance of about its reciprocal. After that it stretches by about the square root.
_STRETCH = 1e3


def _like(map: Map, flow: Flow, points: Sequence[Array], p: Parameters) -> OnMap:
    return flow.cycle(points, p) if map.capabilities.is_cycle else OnMap(flow, points[0])


def _segments_for(growth: float) -> int:
    """For a flow that stretches by the exponential of `growth`."""
    needed = max(2 * growth / np.log(_STRETCH), 1)
    return int(min(2 ** np.ceil(np.log2(needed)), MOST_SEGMENTS))


def _growth(flow: Flow, x: Array, p: Parameters) -> Array:
    """The logarithm of the largest eigenvalue of the flow's derivative, at times up to the end."""
    matrices = factors(flow._system, [flow._system.solution(x, p)], p)
    product, found = np.eye(len(matrices[0])), [0.0]
    for factor in matrices if len(product) else ():
        product = factor @ product
        radius = largest(eigenvalues(product)) or 1.0
        product, found = product / radius, [*found, found[-1] + np.log(radius)]
    return np.array(found)


def _cut(flow: Flow, x: Array, p: Parameters, count: int) -> Array:
    """The unknowns for so many segments, from the solution through x."""
    path = flow._system.solution(x, p)
    return _along(flow._in_segments(count), path, 0.0, path.times[-1])


def _along(flow: Flow, path: Solution, start: float, length: float) -> Array:
    """The unknowns for a stretch of a path, which may go on from its end at its beginning."""
    times = (start + np.arange(flow.segments) * length / flow.segments) % path.times[-1]
    states = path(times)[: len(flow.state)].T.ravel()
    return states if flow.is_forced or flow.segments == 1 else np.append(states, length)


def posed(map: Map, x: Array, p: Parameters) -> OnMap:
    """The form in which to solve for the orbit near the guess x.

    The solution from a guess soon leaves a strongly unstable orbit, and may show nothing of it at
    its end. So the growth on the way counts; and for a forced system the guess is also held still.
    """
    flow, points = points_of(map, x)
    if flow.segments > 1:
        return OnMap(map, x)
    # Half the most segments serve any orbit, while its own need is not known.
    count, guesses = MOST_SEGMENTS // 2, []
    with suppress(Undefined):
        ends = np.roll([flow(point, p) for point in points], 1, axis=0)
        gaps = np.abs(nearest(ends, points, periods(flow, len(flow.state))) - points)
        # If it does not close, the growth may have ended only because the solution has left.
        closes = (gaps <= flow.sizes(points[0], p) / _STRETCH**0.5).all()
        growth = max(_growth(flow, point, p).max() for point in points)
        if growth < np.log(_STRETCH) / (1 if closes else 2):
            return OnMap(map, x)
        guesses.append([_cut(flow, point, p, count) for point in points])
    if flow.is_forced:
        guesses.append([np.tile(point, count) for point in points])
    cut, found = flow._in_segments(count), []
    for guess in guesses:
        with suppress(ComputationError):
            found.append(find_fixed_point(*_like(map, cut, guess, p), p).reshape(len(points), -1))
    if not found:
        return OnMap(map, x)
    sizes = flow.sizes(points[0], p) + np.abs(points).max(axis=0) + TINY
    best = min(found, key=lambda solved: largest((solved[:, : len(sizes)] - points) / sizes))
    growth = max(_growth(cut, point, p)[-1] for point in best)
    count = _segments_for(growth) if growth > np.log(_STRETCH) else 1
    return _like(map, flow._in_segments(count), [_cut(cut, point, p, count) for point in best], p)


class FlowLinearization(Linearization):
    """Of a flow's map, whole or in segments."""

    @property
    def _map(self) -> Map:
        return self.derivatives.function  # type: ignore[return-value]

    @cached_property
    def error(self) -> float:
        """Each step of the integrator adds a rounding error."""
        flow, points = points_of(self._map, self.x)
        try:
            steps = len(flow._system.solution(points[0], self.p).times)
        except Undefined:
            steps = 0
        return max(flow.error, steps * EPSILON)

    @cached_property
    def factors(self) -> Array | None:
        flow, n = points_of(self._map, self.x)[0], self.dimension
        if flow.segments == 1:
            return None
        count, matrix = flow.segments, self.matrix
        blocks = matrix[: count * n, : count * n].reshape(count, n, count, n)
        factors = blocks[(np.arange(count) + 1) % count, :, np.arange(count)]
        if not flow.is_forced:  # the last goes on along the flow, to the section
            speed, gradient = matrix[:n, -1], matrix[-1, -1 - n : -1]
            factors[-1] -= np.outer(speed, gradient) / matrix[-1, -1]
        return np.asarray(factors)

    def refitted(self) -> Refit | None:
        return self._on_better_section() or self._in_more_segments()

    def _on_better_section(self) -> Refit | None:
        flow, map = points_of(self._map, self.x)[0], self._map
        if flow.is_forced:
            return None
        fall = sections.better_fall(path_of(map, self.x, self.p), flow.section_fall)
        if fall is None:
            return None
        moved = flow._form(flow.segments, fall)

        def carried(x: Array, p: Parameters) -> OnMap:
            path = path_of(map, x, p)
            starts, period = sections.crossings(path, fall), path.times[-1]
            lengths = np.diff(starts, append=starts[0] + period)
            points = [_along(moved, path, *span) for span in zip(starts, lengths, strict=True)]
            return (
                moved.cycle(points, p) if needs_cycle(moved, len(points)) else OnMap(moved, *points)
            )

        other, x = carried(self.x, self.p)
        if min(other.boundaries(x, self.p).values(), default=0.0) < 0:  # outside the `domain`
            return None
        return Refit(other, lambda x, p: carried(x, p).state)

    def _in_more_segments(self) -> Refit | None:
        flow, map = points_of(self._map, self.x)[0], self._map
        stretch = largest(eigenvalues(self.reduced))
        if stretch > _STRETCH and self.factors is not None:
            stretch = float(np.abs(np.linalg.eigvals(self.factors)).max())
        if stretch < _STRETCH or flow.segments == MOST_SEGMENTS:
            return None
        finer = flow._in_segments(_segments_for(flow.segments * np.log(stretch)))

        def carried(x: Array, p: Parameters) -> OnMap:
            points = [_cut(flow, point, p, finer.segments) for point in points_of(map, x)[1]]
            return _like(map, finer, points, p)

        return Refit(carried(self.x, self.p).map, lambda x, p: carried(x, p).state)


class FlowCycleLinearization(CycleLinearization, FlowLinearization):
    pass

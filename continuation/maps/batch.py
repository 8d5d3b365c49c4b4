"""One step of a map at many states at once, by the fastest way that the map has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from continuation.expressions.program import Program
from continuation.expressions.tracing import trace
from continuation.maps.base import Map
from continuation.maps.derivatives import check_length, evaluate
from continuation.support.arrays import Array, Number, Parameters
from continuation.support.precision import EPSILON


class Batch:
    """A map on arrays that hold a state in each row. `x` and `p` are one sample of its arguments.

    The step number n, and any parameter, may be an array with an entry for each row. A row of
    the result is not finite where the map is undefined, or if `bounded`, beyond its boundaries.
    An implicit map gives its constraints as further values. Angles may or may not be wrapped.
    """

    def __init__(self, map: Map, x: Array, p: Parameters, bounded: bool = False) -> None:
        self.map = map
        self._has_many = map.many(x[:, None], p) is not None
        formulas = map.capabilities.formulas
        has_borders = bool(map.boundaries(x, p).keys() - set(formulas.domain if formulas else ()))
        self._bounded = bounded and has_borders
        self._domain = formulas if bounded and formulas and formulas.domain else None
        #: Generated code that computes the same, if there is any.
        self.program = _program(map, x, p, has_borders)

    @property
    def is_fast(self) -> bool:
        """Whether all the rows are taken at once."""
        return self._has_many or self.program is not None

    @property
    def exact(self) -> bool:
        """Whether the Jacobian matrices so far were had without finite differences."""
        return self.is_fast or self.map.derivatives.exact

    def images(self, states: Array, p: Parameters, n: Number = 0) -> Array:
        if found := self._many(states, p, n):
            return self._in_domain(found[0], states, p, n)
        if self.program is not None:
            images = self.program.steps(states.T, self.program.arguments(p), n).T
        else:
            images = np.full(states.shape, np.nan)
            for row, map, values in self._rows(states, p, n):
                with suppress(ArithmeticError):
                    image = evaluate(map, states[row], values)
                    check_length(image, states[row])
                    images[row] = image
        return self._inside(images, states, p, n)

    def jacobians(
        self, states: Array, p: Parameters, sizes: Array, varied: Sequence[str] = (), n: Number = 0
    ) -> tuple[Array, Array]:
        """The images, and their derivatives by the state and then the `varied` parameters.

        `sizes` holds the typical magnitude of each of those variables, for all rows or for each.
        """
        count, length = states.shape
        sizes = np.broadcast_to(sizes, (count, length + len(varied)))
        if found := self._differenced_many(states, p, n, varied, sizes[:, length:]):
            return self._in_domain(found[0], states, p, n), found[1]
        if self.program is not None:
            columns, matrices = self.program.jacobians(
                states.T, self.program.arguments(p), n, varied
            )
            images = columns.T
        else:
            images = np.full(states.shape, np.nan)
            matrices = np.full((count, length, sizes.shape[1]), np.nan)
            for row, map, values in self._rows(states, p, n):
                with suppress(ArithmeticError):
                    local = map.linearize(states[row].copy(), values, varied, sizes[row].copy())
                    matrices[row] = np.concatenate([local.matrix, local.by_parameter], axis=1)
                    images[row] = local.image
        return self._inside(images, states, p, n), matrices

    def _many(self, states: Array, p: Parameters, n: Number) -> tuple[Array, Array] | None:
        if not self._has_many or any(map(np.ndim, (*p.values(), n))):
            return None
        if (found := self.map.at_step(int(n)).many(states.T, p)) is None:
            return None
        images, matrices, inside = found
        return (np.where(inside, images, np.nan) if self._bounded else images).T, matrices

    def _differenced_many(
        self, states: Array, p: Parameters, n: Number, varied: Sequence[str], sizes: Array
    ) -> tuple[Array, Array] | None:
        """`Map.many` has no derivatives by the parameters, so those are central differences."""
        if (found := self._many(states, p, n)) is None:
            return None
        columns = [found[1]]
        steps = EPSILON ** (1 / 3) * sizes.max(axis=0, initial=0.0)
        for name, step in zip(varied, steps.tolist(), strict=True):
            map = self.map.at_step(int(n))
            below, above = (map.many(states.T, {**p, name: p[name] + s}) for s in (-step, step))
            if below is None or above is None:
                return None
            columns.append((above[0] - below[0]).T[:, :, None] / (2 * step))
        return found[0], np.concatenate(columns, axis=2)

    def _rows(
        self, states: Array, p: Parameters, n: Number
    ) -> Iterator[tuple[int, Map, Parameters]]:
        """Each finite row, with the map of its step and its parameters."""
        steps = np.broadcast_to(n, len(states))
        varying = [name for name, value in p.items() if np.ndim(value)]
        for row in np.flatnonzero(np.isfinite(states).all(axis=1)).tolist():
            values = {**p, **{name: p[name].item(row) for name in varying}}
            yield row, self.map.at_step(int(steps[row])), values

    def _inside(self, images: Array, states: Array, p: Parameters, n: Number) -> Array:
        for row, map, values in self._rows(states, p, n) if self._bounded else ():
            try:
                is_inside = all(
                    value >= 0 for value in map.boundaries(states[row], values).values()
                )
            except ArithmeticError:
                is_inside = False
            if not is_inside:
                images[row] = np.nan
        return self._in_domain(images, states, p, n)

    def _in_domain(self, images: Array, states: Array, p: Parameters, n: Number) -> Array:
        if self._domain is None:
            return images
        inside: Array = np.min(self._domain.at(states, p, n).margins, axis=0) >= 0
        return np.where(inside[:, None], images, np.nan)


def _program(map: Map, x: Array, p: Parameters, has_borders: bool) -> Program | None:
    """`as_program` is the whole map, where a smooth piece goes on beyond its boundaries."""
    if not (map.constraints or map.capabilities.is_cycle or has_borders):
        return map.as_program(x, p)
    if map.repeats_after != 1 or map.capabilities.is_cycle:
        return None
    return map.derivatives.program_at(x, p) or trace(map, x, p)

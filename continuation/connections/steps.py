"""One step of a map at many states at once, however the map is given. A state is a row."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from continuation.expressions.program import Program
from continuation.expressions.tracing import trace
from continuation.maps import angles, differences
from continuation.maps.base import Map, state_names
from continuation.maps.derivatives import Undefined, evaluate
from continuation.solver.tolerances import LARGEST_ERROR
from continuation.support.arrays import Array
from continuation.support.precision import EPSILON, HALF_DIGITS

Values = Mapping[str, float]

_NEWTON_ITERATIONS = 30
# Of a central difference by a parameter, relative to its size. It only steers Newton's method.
_PARAMETER_STEP = 1e-6
# The relative error of a Jacobian matrix that comes from differences.
_DIFFERENCE_ERROR = 1e-11


class Slopes(NamedTuple):
    """NaN at the states where the map is undefined, or which lie beyond its boundaries."""

    images: Array
    #: Indexed [state, value, variable]. The varied parameters follow the state's variables.
    matrices: Array


class Steps:
    """A map as an explicit one. If it depends on the step number, a step is a whole period.

    `known` holds some of the map's own states, with their auxiliary unknowns if it has any.
    """

    def __init__(self, map: Map, known: Array, p: Values, sizes: Array) -> None:
        self.map, self.sizes = map, sizes
        self.dimension = len(sizes)
        self.names = state_names(map, self.dimension)[: self.dimension]
        self.periods = angles.periods(map, self.dimension)
        self._stages = [_stage(map, n, known, p, sizes) for n in range(max(map.repeats_after, 1))]

    @property
    def exact(self) -> bool:
        return all(stage.map.derivatives.exact for stage in self._stages)

    @property
    def noise(self) -> float:
        """The relative error of the map's values, if that is more than rounding; else zero."""
        return self.map.error if self.map.error > EPSILON else 0.0

    @property
    def largest_error(self) -> float:
        """With a larger error than this, in units, an orbit has not been found."""
        return max(LARGEST_ERROR, math.sqrt(self.noise))

    @property
    def slope_error(self) -> float:
        """The relative error of the Jacobian matrices."""
        if self.exact:
            return max(EPSILON, self.noise)
        return max(_DIFFERENCE_ERROR, differences.error_of(1, self.noise) if self.noise else 0.0)

    def images(self, states: Array, p: Values) -> Array:
        for stage in self._stages:
            states = stage.images(states, p)
        return _whole_rows(states)

    def slopes(self, states: Array, p: Values, varied: Values | None = None) -> Slopes:
        """`varied` gives the size of each parameter by which to differentiate too."""
        n = self.dimension
        states, matrices = self._stages[0].slopes(states, p, varied or {})
        for stage in self._stages[1:]:
            states, own = stage.slopes(states, p, varied or {})
            matrices = own[:, :, :n] @ matrices
            matrices[:, :, n:] += own[:, :, n:]
        return Slopes(_whole_rows(states), matrices)

    def finite_slopes(self, states: Array, p: Values, varied: Values | None = None) -> Slopes:
        slopes = self.slopes(states, p, varied)
        if not (np.isfinite(slopes.images).all() and np.isfinite(slopes.matrices).all()):
            raise Outside("the orbit reaches the boundary of the map")
        return slopes

    def preimages(self, states: Array, p: Values) -> Array:
        """By Newton's method from each state itself; NaN where that finds none."""
        found, open_ = states.copy(), np.flatnonzero(np.isfinite(states[:, 0]))
        for _ in range(_NEWTON_ITERATIONS):
            images, matrices = self.slopes(found[open_], p)
            misses = self.between(states[open_], images)
            corrections = _solved_each(matrices, misses[:, :, None])[:, :, 0]
            found[open_] -= corrections
            open_ = open_[np.abs(corrections / self.sizes).max(axis=1) > HALF_DIGITS]
            if not len(open_):
                break
        found[open_] = np.nan
        return found

    def between(self, start: Array, end: Array) -> Array:
        """end - start, the short way round each angle."""
        offset = end - start
        if not self.map.angles:
            return np.asarray(offset)
        turns = np.round(offset / np.where(self.periods > 0, self.periods, np.inf))
        return np.asarray(offset - turns * self.periods)

    def own_states(self, states: Array, p: Values) -> Array:
        """As the map takes them: with angles in their windows, and any auxiliary unknowns."""
        with np.errstate(all="ignore"):
            return self._stages[0].completed(angles.wrapped(self.map, states.T).T, p)


class Outside(Undefined):
    """A state lies beyond a boundary of the map, or the map has no value there."""


def _whole_rows(states: Array) -> Array:
    return np.where(np.isfinite(states).all(axis=1, keepdims=True), states, np.nan)


def _stage(whole: Map, n: int, known: Array, p: Values, sizes: Array) -> _OneByOne:
    map = whole.at_step(n)
    if map.constraints:
        return _Implicit(map, known, p, sizes)
    if map.many(known.T, p) is not None:
        return _AllAtOnce(map, known, p, sizes)
    stage = _OneByOne(map, known, p, sizes)
    program = None if stage.bounded else whole.as_program(known[0], p)
    return stage if program is None else _Compiled(map, known, p, sizes, program, n)


class _OneByOne:
    def __init__(self, map: Map, known: Array, p: Values, sizes: Array) -> None:
        self.map, self.sizes = map, sizes
        self.bounded = bool(map.boundaries(known[0], p))

    def completed(self, states: Array, p: Values) -> Array:
        return states

    def is_inside(self, x: Array, p: Values) -> bool:
        return not self.bounded or all(value >= 0 for value in self.map.boundaries(x, p).values())

    def images(self, states: Array, p: Values) -> Array:
        images = np.full(states.shape, np.nan)
        for row in np.flatnonzero(np.isfinite(states).all(axis=1)):
            try:
                if self.is_inside(states[row], p):
                    images[row] = evaluate(self.map, states[row], p)
            except ArithmeticError:
                continue
        return images

    def slopes(self, states: Array, p: Values, varied: Values) -> Slopes:
        images = np.full(states.shape, np.nan)
        matrices = np.full((*states.shape, states.shape[1] + len(varied)), np.nan)
        for row in np.flatnonzero(np.isfinite(states).all(axis=1)):
            with suppress(ArithmeticError):
                images[row], matrices[row] = self.at(states[row], p, varied)
        return Slopes(images, matrices)

    def at(self, x: Array, p: Values, varied: Values) -> tuple[Array, Array]:
        if not self.is_inside(x, p):
            raise Outside
        sizes = np.concatenate([np.maximum(self.sizes, np.abs(x)), list(varied.values())])
        local = self.map.linearize(x, p, tuple(varied), sizes)
        return local.image, np.concatenate([local.matrix, local.by_parameter], axis=1)


class _AllAtOnce(_OneByOne):
    """Through the hook `Map.many`, at the parameters where that answers."""

    def images(self, states: Array, p: Values) -> Array:
        return self.slopes(states, p, {}).images

    def slopes(self, states: Array, p: Values, varied: Values) -> Slopes:
        steps = {name: _PARAMETER_STEP * size for name, size in varied.items()}
        moved = [{**p, name: p[name] + s} for name, step in steps.items() for s in (-step, step)]
        found = [own for q in (p, *moved) if (own := self.map.many(states.T, q)) is not None]
        if len(found) <= len(moved):
            return super().slopes(states, p, varied)
        (images, matrices, inside), *beside = found
        columns = [
            (above[0] - below[0]).T[:, :, None] / (2 * step)
            for below, above, step in zip(beside[::2], beside[1::2], steps.values(), strict=True)
        ]
        images = np.where(inside, images, np.nan).T
        return Slopes(images, np.concatenate([matrices, *columns], axis=2))


class _Compiled(_OneByOne):
    def __init__(
        self, map: Map, known: Array, p: Values, sizes: Array, program: Program, n: int
    ) -> None:
        super().__init__(map, known, p, sizes)
        self.program, self.n = program, n

    def images(self, states: Array, p: Values) -> Array:
        return np.asarray(self.program.steps(states.T, self.program.arguments(p), self.n).T)

    def slopes(self, states: Array, p: Values, varied: Values) -> Slopes:
        values = self.program.arguments(p)
        images, matrices = self.program.jacobians(states.T, values, self.n, tuple(varied))
        return Slopes(images.T, matrices)


class _Implicit(_OneByOne):
    """The auxiliary unknowns are solved for, from those of the nearest state met so far."""

    # So many states are remembered, and so many of them from one call.
    _MEMORY, _FROM_ONE_CALL = 4_000, 400

    def __init__(self, map: Map, known: Array, p: Values, sizes: Array) -> None:
        super().__init__(map, known, p, sizes)
        self._known = known
        own = np.maximum(map.sizes(known[0], p), np.abs(known).max(axis=0))[len(sizes) :]
        sizes, program = np.append(sizes, np.where(own > 0, own, 1.0)), trace(map, known[0], p)
        #: Gives the values and the constraints, also a little beyond the boundaries.
        self._whole = _OneByOne(map, known, p, sizes)
        if program is not None:
            self._whole = _Compiled(map, known, p, sizes, program, 0)
        self._whole.bounded = False

    def completed(self, states: Array, p: Values) -> Array:
        return self._solved(states, p, {})[0]

    def images(self, states: Array, p: Values) -> Array:
        return self.slopes(states, p, {}).images

    def slopes(self, states: Array, p: Values, varied: Values) -> Slopes:
        whole, terms = self._solved(states, p, varied)
        for row in np.flatnonzero(np.isfinite(terms[:, 0, 0])) if self.bounded else ():
            if not self.is_inside(whole[row], p):
                terms[row] = np.nan
        return Slopes(terms[:, :, 0], terms[:, :, 1:])

    def _solved(self, states: Array, p: Values, varied: Values) -> tuple[Array, Array]:
        """The whole states; and their images, each with its derivatives in further columns.

        A state that fails is tried again if another's solution has given it a better guess.
        """
        count, n = states.shape
        whole = np.full((count, self._known.shape[1]), np.nan)
        terms, tried = np.full((count, n, 1 + n + len(varied)), np.nan), np.full(count, np.inf)
        while len(rows := np.flatnonzero(np.isfinite(states[:, 0]) & np.isnan(whole[:, 0]))):
            tree = KDTree(self._known[:, :n] / self.sizes, balanced_tree=False)
            distances, nearest = tree.query(states[rows] / self.sizes)
            better = distances < tried[rows] / 2
            rows, nearest = rows[better], nearest[better]
            tried[rows] = distances[better]
            guesses = np.concatenate([states[rows], self._known[nearest, n:]], axis=1)
            whole[rows], terms[rows] = self._newton(guesses, p, varied)
            if not len(found := rows[np.isfinite(whole[rows, 0])]):
                break
            kept = whole[found[:: 1 + len(found) // self._FROM_ONE_CALL]]
            self._known = np.concatenate([self._known, kept])[-self._MEMORY :]
        return whole, terms

    def _newton(self, whole: Array, p: Values, varied: Values) -> tuple[Array, Array]:
        n, sizes, open_ = len(self.sizes), self._whole.sizes, np.arange(len(whole))
        reduced = np.full((len(whole), n, 1 + n + len(varied)), np.nan)
        for _ in range(_NEWTON_ITERATIONS):
            if not len(open_):
                break
            values, matrices = self._whole.slopes(whole[open_], p, varied)
            by_own = matrices[:, :, n : len(sizes)]
            # Beside the value, its derivatives by all but the auxiliary unknowns.
            terms = np.dstack([values, matrices[:, :, :n], matrices[:, :, len(sizes) :]])
            response = _solved_each(by_own[:, n:], terms[:, n:])
            whole[open_, n:] -= response[:, :, 0]
            corrections = np.abs(response[:, :, 0] / sizes[n:]).max(axis=1)
            done = corrections < HALF_DIGITS**1.5
            reduced[open_[done]] = (terms[:, :n] - by_own[:, :n] @ response)[done]
            open_ = open_[~done & np.isfinite(corrections)]
        return np.where(np.isfinite(reduced[:, :1, 0]), whole, np.nan), reduced


def _solved_each(matrices: Array, right_sides: Array) -> Array:
    """NaN where a matrix is singular or undefined."""
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    solutions = np.full(right_sides.shape, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], right_sides[regular])
    return solutions

"""Derivatives of a user's function: exact where it takes jets, by differences where it does not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from continuation.expressions.taylor import Dual, Taylor, coefficients_of, values_of
from continuation.maps import differences
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import InputError

Function = Callable[[Array, Parameters], Any]
T = TypeVar("T")


class Undefined(ArithmeticError):
    """The map has no finite value here. Unlike a bug in the map, this only ends a step."""


class ComplexValue(Undefined):
    """A root has left its domain; or, if this is so from the start, the map is not a real one."""


def call(function: Function, x: Array, p: Parameters) -> Array:
    """The function's values as a flat array; an overflow or a domain error raises Undefined."""
    try:
        returned = function(x, p)
    except ArithmeticError as error:
        if type(error) is ArithmeticError and error.args:  # the map's own words
            raise Undefined(str(error)) from error
        raise Undefined(f"the map is undefined there ({type(error).__name__}: {error})") from error
    except ValueError as error:
        if not str(error).startswith(("math domain error", "expected a ")):  # `math`'s wording
            raise
        raise Undefined(f"the map is undefined there ({error})") from error
    if returned is None or isinstance(returned, dict | str):
        raise InputError(f"The map returned {returned!r:.40}. It must return a list of numbers.")
    return np.asarray(returned).ravel()


def finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise Undefined("the map or its derivative is NaN or overflows there")
    return values


def evaluate(function: Function, x: Array, p: Parameters) -> Array:
    """The function's plain values, all finite."""
    return _real(call(function, x.copy(), p))


def _real(numbers: Array) -> Array:
    if numbers.dtype.kind == "c":
        raise ComplexValue("the map has a complex value there")
    return finite(values_of(numbers))


class Derivatives:
    """Differentiates one function with respect to the state and the parameters named `varied`.

    `sizes` holds the typical magnitude of each of those variables; only differences need it.
    """

    def __init__(self, function: Function) -> None:
        self.function = function
        self.exact = True

    def first(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, by_state: bool = True
    ) -> tuple[Array, Array]:
        """The values and their Jacobian matrix, or without `by_state` its parameter columns."""
        skipped = 0 if by_state else len(x)

        def exactly() -> tuple[Array, Array]:
            seeds = np.eye(len(x) + len(varied) - skipped)
            state = np.array(list(map(Dual, x.tolist(), seeds)), object) if by_state else x.copy()
            carried = zip(varied, seeds[len(x) - skipped :], strict=True)
            jets = call(self.function, state, {**p, **{k: Dual(p[k], row) for k, row in carried}})
            return _real(jets), finite(coefficients_of(jets, 1, len(seeds))[0])

        def by_differences() -> tuple[Array, Array]:
            values = evaluate(self.function, x, p)
            moved = partial(self._moved, x, p, varied)
            return values, differences.jacobian(moved, len(values), sizes, skipped)

        return self._either(exactly, by_differences)

    def series(
        self, x: Array, p: Parameters, varied: Sequence[str], directions: Array
    ) -> tuple[Array, Array]:
        """The second and third Taylor coefficients along each column of `directions`.

        The columns are real, and about as large as the variables. Rows past the state's, if
        there are any, move the varied parameters.
        """
        moving = varied[: len(directions) - len(x)]

        def exactly() -> Array:
            terms = np.zeros((len(directions), 3, directions.shape[1]))
            terms[:, 0] = directions
            centre = [*x.tolist(), *(p[name] for name in moving)]
            jets = [Taylor(c, own) for c, own in zip(centre, terms, strict=True)]
            carried = dict(zip(moving, jets[len(x) :], strict=True))
            image = call(self.function, np.array(jets[: len(x)], object), {**p, **carried})
            return coefficients_of(image, 3, directions.shape[1])

        def by_differences() -> Array:
            return differences.series(partial(self._moved, x, p, moving), directions, 3)

        _, second, third = self._either(exactly, by_differences)
        return second, third

    def _moved(self, x: Array, p: Parameters, varied: Sequence[str], step: Array) -> Array:
        moved = {k: p[k] + s for k, s in zip(varied, step[len(x) :].tolist(), strict=True)}
        return evaluate(self.function, x + step[: len(x)], {**p, **moved})

    def _either(self, exactly: Callable[[], T], by_differences: Callable[[], T]) -> T:
        if self.exact:
            try:
                return exactly()
            except Undefined:
                raise
            except Exception:
                # Either the function cannot take jets, or it has a bug. A bug is raised
                # again, unchanged, by the plain calls below.
                pass
        result = by_differences()
        self.exact = False
        return result

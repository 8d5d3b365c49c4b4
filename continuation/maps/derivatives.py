"""Calling a user's function, and its derivatives by the best way that it allows.

That is generated code if its expression graph is known; then jets, which are numbers that carry a
Taylor series; and finite differences for a black box.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any

import numpy as np

from continuation.expressions.program import Program
from continuation.expressions.taylor import TIES, Jet, Taylor, coefficients_of, values_of
from continuation.expressions.tracing import AGREEMENT, DISTANCES
from continuation.maps import differences
from continuation.support.arrays import Array, Parameters, all_finite, generic, largest
from continuation.support.errors import InputError
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, VANISHED

Function = Callable[[Array, Parameters], Any]

# Code for a series grows with the cube of its order. It pays for what is asked at every point of
# a curve, on a map of up to so many nodes; the rest is left to jets.
_HIGHEST_ORDER, _MOST_NODES = 3, 1_500
# Likewise for the change of the whole Jacobian matrix, which grows with the number of variables.
_MOST_CHANGED = 8
_NOT_FINITE = "the map or its derivative is NaN or overflows there"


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
    except TypeError as error:
        # A power of a negative Python float is complex, which `math` then refuses in these words.
        if str(error) != "must be real number, not complex":
            raise
        raise ComplexValue("the map has a complex value there") from error
    if returned is None or isinstance(returned, dict | str):
        raise InputError(f"The map returned {returned!r:.40}. It must return a list of numbers.")
    return np.asarray(returned).ravel()


def finite(values: Array) -> Array:
    if not all_finite(values):
        raise Undefined(_NOT_FINITE)
    return values


def evaluate(function: Function, x: Array, p: Parameters) -> Array:
    """The function's plain values, all finite."""
    return _real(call(function, x.copy(), p))


def check_length(image: Array, x: Array) -> None:
    if len(image) != len(x):
        raise InputError(
            f"The map returned {len(image)} values for a state of length {len(x)}. "
            "It must return one value per state variable."
        )


def _real(numbers: Array) -> Array:
    if numbers.dtype.kind == "c":
        raise ComplexValue("the map has a complex value there")
    return finite(values_of(numbers))


class Derivatives:
    """The derivatives of a function: exact if it takes jets, and otherwise by finite differences.

    Its methods differentiate by the state and by the parameters named in `varied`. Their `sizes`
    hold the typical magnitude of each of those variables.

    Parameters
    ----------
    function : callable
        f(x, p), with any number of values.
    program : Program, optional
        Generated code that computes the same. The derivatives then come from that.
    n : int, default 0
        The step number at which it does.

    Examples
    --------
    >>> derivatives = Derivatives(lambda x, p: [p["a"] * x[0] ** 2])
    >>> derivatives.first(np.array([3.0]), {"a": 1.0}, ["a"], np.ones(2))
    (array([9.]), array([[6., 9.]]))
    """

    #: The relative error of the function's values, by which differences choose their steps.
    error = 0.0
    #: Whether the last differences met more roughness than that error explains.
    is_rough = False
    #: The period of each value that is an angle, by its index. The function may wrap it.
    periods: Mapping[int, float] = MappingProxyType({})
    #: Set it if the function is known to give the same on jets as on floats, to save the check.
    trusts_jets = False
    #: Whether it may switch between formulas that it does not declare.
    may_have_kinks = False
    program: Program | None = None
    n = 0
    # The varied parameters for which jets have been compared with floats beside a point too.
    _checked_for: tuple[str, ...] | None = None
    # What was last differenced, at which values of the variables; the matrix and its reach.
    _last: tuple[object, Array, Array, float] | None = None

    def __init__(self, function: Function, program: Program | None = None, n: int = 0) -> None:
        self.function, self.program, self.n = function, program, n
        self.exact = True

    @property
    def is_smooth(self) -> bool:
        """Whether the function is known to have no kink and no jump."""
        return self.program is not None and self.program.is_smooth

    @property
    def is_total(self) -> bool:
        """Whether its domain is known to have no edge."""
        return self.program is not None and self.program.is_total

    def program_at(self, x: Array, p: Parameters) -> Program | None:
        """Generated code that computes the function, if the derivatives come from any."""
        return self.program

    def series_program(self, x: Array, p: Parameters, order: int) -> Program | None:
        """The same, if it is to give this order too. No jet passes a call of an integrator."""
        program = self.program_at(x, p)
        pays = program and order <= _HIGHEST_ORDER and program.size <= _MOST_NODES
        return program if pays or (program and program.has_calls) else None

    def first(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, by_state: bool = True
    ) -> tuple[Array, Array]:
        """The values and their Jacobian matrix, or without `by_state` its parameter columns."""
        skipped = 0 if by_state else len(x)
        if self.exact and (found := self._exact_first(x, p, varied, sizes, skipped)):
            if all_finite(found[1]):
                return found
            return found[0], self._limit(x, p, varied, sizes, skipped)
        values, u = evaluate(self.function, x, p), np.append(x, [p[name] for name in varied])
        # Under noise, Newton's last correction is often too small to change the matrix.
        problem = {**p, **dict.fromkeys(varied)}, tuple(varied), skipped, len(x), self.error
        if self.error > ROUNDING and self._last and self._last[0] == problem:
            _, before, matrix, reach = self._last
            if largest((u - before) / sizes) < reach:
                return values, matrix.copy()
        moved = self._moving(x, p, varied, values)
        matrix, self.is_rough, reach = differences.jacobian(
            moved, values, sizes, skipped, self.error
        )
        self.exact, self._last = False, (problem, u, matrix, reach)
        return values, matrix.copy()

    def first_at_each(
        self, points: Array, p: Parameters, varied: Sequence[str]
    ) -> tuple[Array, Array] | None:
        """What `first` gives for each row of `points`, if that can be had at once.

        Rows at which the function is undefined are not finite.
        """
        if (program := self.program_at(points[0], p)) is None:
            return None
        images, matrices = program.jacobians(points.T, program.arguments(p), self.n, varied)
        return images.T, matrices

    def series(
        self, x: Array, p: Parameters, varied: Sequence[str], directions: Array, order: int = 3
    ) -> tuple[Array, ...]:
        """The Taylor coefficients from the second to `order`, along each column of `directions`.

        The columns are real, and about as large as the variables. Rows past the state's, if
        there are any, move the varied parameters.
        """
        varied = varied[: len(directions) - len(x)]
        if self.exact and (program := self.series_program(x, p, order)):
            return tuple(program.series(x, program.arguments(p), self.n, varied, directions, order))
        if self.exact and (found := self._by_jets(x, p, varied, directions, order)):
            return tuple(found[1][1:])
        values = evaluate(self.function, x, p)
        moved = self._moving(x, p, varied, values)
        terms = differences.series(moved, values, directions, order, self.error)
        self.exact = False
        return tuple(terms)

    def rounding(self, points: Array, p: Parameters) -> Array | None:
        """Bounds on the rounding of the values at each point in turn, if the graph is known."""
        if (program := self.series_program(points[0], p, 1)) is None or program.has_calls:
            return None
        step, values = program.error_bounds.step, program.arguments(p)
        bounds = [bound for x in points.tolist() for bound in step(x, values, self.n)]
        return np.array(bounds) * (EPSILON / 2) if math.isfinite(sum(bounds)) else None

    def changing_program(self, x: Array, p: Parameters) -> Program | None:
        """The generated code, if its `change` is quicker than `series`."""
        program = self.series_program(x, p, 2)
        return None if not program or program.has_calls or len(x) > _MOST_CHANGED else program

    def _exact_first(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, skipped: int
    ) -> tuple[Array, Array] | None:
        """Finite values, and derivatives that may not be. None if the function takes no jets."""
        if (program := self.program_at(x, p)) is not None:
            values, matrix = program.jacobian(x.tolist(), program.arguments(p), self.n, varied)
            if all_finite(values):
                return values, matrix[:, skipped:] if skipped else matrix
        found = self._checked_jets(x, p, varied, sizes, skipped)
        if found and self._checked_for != tuple(varied) and not self.trusts_jets:
            # A term that jets lose may vanish here, and all along a branch on which x is zero.
            (beside,) = moved_by(x, p, varied, DISTANCES[2] * generic(len(sizes)) * sizes[None])
            with suppress(ArithmeticError, ValueError):  # that point may be outside its domain
                found = self._checked_jets(*beside, varied, sizes, skipped) and found
            self._checked_for = tuple(varied)
        return found

    def _checked_jets(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, skipped: int
    ) -> tuple[Array, Array] | None:
        """Some code computes another function on jets than on floats, as np.imag does."""
        found = self._by_jets(x, p, varied, np.eye(len(x) + len(varied) - skipped), 1)
        plain = finite(found[0]) if found and self.trusts_jets else evaluate(self.function, x, p)
        if found is None or found[0].shape != plain.shape:
            return None
        values, (matrix,) = found
        if (values != plain).any():
            # A value may be small by cancellation, and is then as exact as its terms are.
            terms = np.abs(plain) + np.nan_to_num(np.abs(matrix)) @ sizes[skipped:]
            if skipped == len(plain):
                terms += sizes[:skipped]
            if not (np.abs(values - plain) <= AGREEMENT * terms).all():
                return None
        return values, matrix

    def _by_jets(
        self, x: Array, p: Parameters, varied: Sequence[str], directions: Array, order: int
    ) -> tuple[Array, Array] | None:
        """The values, and the terms up to `order`. `directions` may leave out the state's rows."""
        count, terms = directions.shape[1], directions
        if order > 1:
            terms = np.zeros((len(directions), order, count))
            terms[:, 0] = directions
        kind, split = Taylor if order > 1 else Jet, len(terms) - len(varied)
        state = np.array(list(map(kind, x.tolist(), terms)), object) if split else x.copy()
        carried = {k: kind(p[k], row) for k, row in zip(varied, terms[split:], strict=True)}

        def on_side(side: float) -> tuple[tuple[Array, Array], bool]:
            """And whether a jet was compared with a constant that it equals."""
            token = TIES.set(ties := [side])
            try:
                jets = call(self.function, state.copy(), {**p, **carried})
            finally:
                TIES.reset(token)
            return (values_of(jets), coefficients_of(jets, order, count)), len(ties) > 1

        try:
            with np.errstate(all="ignore"):
                found, is_tied = on_side(0.0)
                # On a kink such as that of max(0, u), the constant side gives way to the other.
                for side in (1.0, -1.0) if is_tied and self.may_have_kinks else ():
                    with suppress(ArithmeticError):
                        other = on_side(side)[0]
                        is_steeper = np.abs(other[1]).sum() > np.abs(found[1]).sum()
                        found = other if is_steeper and (other[0] == found[0]).all() else found
                return found
        except Exception:
            return None  # if this is a bug, it is raised again, unchanged, by the plain calls

    def _limit(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array, skipped: int
    ) -> Array:
        """A derivative that is 0 * inf at a zero of the state, as that of x * sqrt(x) is.

        It exists if it is the same at all the points around at which the map is defined. They lie
        so near that no term of higher order shows; or less near, if a negative power overflows.
        """
        is_zero = np.abs(x) < VANISHED * sizes[: len(x)]
        for far, near in ((VANISHED, VANISHED * EPSILON), (EPSILON, EPSILON * HALF_DIGITS)):
            found = []
            for share in (far, -far, -near, near) if is_zero.any() else ():
                with suppress(Undefined):
                    beside = np.where(is_zero, share * sizes[: len(x)] * generic(len(x)), x)
                    if exact := self._exact_first(beside, p, varied, sizes, skipped):
                        found.append(finite(exact[1]))
            if len(found) > 1:
                scaled = np.array(found) * sizes[skipped:]
                rows = np.abs(scaled).min(axis=0).max(axis=1, initial=ROUNDING * sizes.min())
                if (np.ptp(scaled, axis=0) <= (error := AGREEMENT * rows[:, None])).all():
                    return np.where(np.abs(scaled[-1]) > error, found[-1], 0.0)
        raise Undefined(_NOT_FINITE)

    def _moving(
        self, x: Array, p: Parameters, varied: Sequence[str], centre: Array
    ) -> differences.Moved:
        def moved(steps: Array) -> Array:
            points = moved_by(x, p, varied, steps.reshape(-1, steps.shape[-1]))
            rows = [call(self.function, *point).tolist() for point in points]
            values = _real(np.array(rows)).reshape(*steps.shape[:-1], len(centre))
            for index, period in self.periods.items():
                values[..., index] -= period * np.round((values - centre)[..., index] / period)
            return values

        return moved


def moved_by(
    x: Array, p: Parameters, varied: Sequence[str], steps: Array
) -> list[tuple[Array, Parameters]]:
    """The arguments, moved by each row of `steps`."""
    values = (steps[:, len(x) :] + [p[name] for name in varied]).tolist()
    moved = [{**p, **dict(zip(varied, row, strict=True))} for row in values]
    return list(zip(x + steps[:, : len(x)], moved, strict=True))

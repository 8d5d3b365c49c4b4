"""Newton's method, x <- x - t dx with J(x) dx = F(x), in its error-oriented form.

Progress is judged by the corrections and not by the residual, so it does not depend on how the
equations are scaled. Without damping, each correction must be under half the one before. With
damping, t is halved until the simplified correction J(x)^-1 F(x - t dx) is shorter than
(1 - t/4) dx: the natural monotonicity test of Deuflhard, Newton Methods for Nonlinear Problems.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from continuation.support.arrays import Array, Number, largest
from continuation.support.precision import HALF_DIGITS, ROUNDING

T = TypeVar("T")

# Corrections that contract by a half at first, and then quadratically, reach rounding in fewer.
_ITERATIONS = 8
_LEAST_DAMPING = 2.0**-20


class NoConvergence(ArithmeticError):
    """An iteration has found no solution.

    Examples
    --------
    >>> try:
    ...     newton(lambda x: ((x * x + 1) / (2 * x), None), np.array([0.3]), 1.0)
    ... except NoConvergence as error:
    ...     print(error)
    Newton's method does not converge there
    """


class Root(NamedTuple, Generic[T]):
    """What `newton` has found."""

    x: Array
    #: The last correction, relative to the sizes. It bounds the error of `x`.
    error: float
    #: What `correction` returned last beside the correction, at a point within `error` of `x`.
    local: T


def newton(
    correction: Callable[[Array], tuple[Array, T]],
    guess: Array,
    sizes: Array | float | Callable[[Array, T], Array],
    *,
    tolerance: float = ROUNDING,
    noise: float = HALF_DIGITS,
    iterations: int = _ITERATIONS,
    monotone: bool = True,
    harmless: float = 0.0,
    simplified: Callable[[Array, T], Array] | None = None,
    accept: Callable[[Array, T], bool] | None = None,
) -> Root[T]:
    """Solve F(x) = 0 by Newton's method.

    Parameters
    ----------
    correction
        Takes x, and returns the solution dx of J(x) dx = F(x) by any linear solve, with anything
        that the caller wants back, such as the factors of J. It raises ArithmeticError where F is
        undefined.
    guess
        The first x, of any shape, real or complex.
    sizes
        The typical magnitude of each unknown, or a function of x and `local` that gives them.
        A correction is measured by its largest entry in these units.
    tolerance : default 1e-13
        The iteration has converged at a correction this small.
    noise : default 1e-8
        Corrections below this that no longer contract are the rounding error of F, and the
        iteration ends with that error.
    iterations : default 8
        The most evaluations of `correction`.
    monotone : default True
        Give up as soon as the corrections do not contract, as suits a good guess. If False, the
        iteration may wander first.
    harmless : default 0
        Corrections below this need not contract.
    simplified : optional
        Turns damping on. Takes a trial point y and the `local` of x, and returns J(x)^-1 F(y).
    accept : optional
        A further condition for convergence, on x and `local`.

    Returns
    -------
    Root
        The solution `x`, its relative `error`, and the last `local`.

    Raises
    ------
    NoConvergence
        If the test of monotonicity fails, or the iterations run out.

    Examples
    --------
    >>> root = newton(lambda x: ((x * x - 2) / (2 * x), None), np.array([1.5]), 1.0)
    >>> round(root.x.item(), 12)
    1.414213562373
    """
    x, previous, error = guess, math.inf, math.inf
    for iteration in range(iterations):
        step, local = correction(x)
        units = sizes(x, local) if callable(sizes) else sizes
        error = largest(step / units)
        if has_stalled(error, previous, noise):
            # Two corrections alone may be small only because the sizes are too large.
            if iteration > 1 or accept is None or accept(x, local):
                return Root(x, error, local)
        elif not error < (max(previous / 2, harmless) if monotone and not simplified else math.inf):
            raise NoConvergence("Newton's method does not converge there")
        if simplified and error > noise:
            step = step * _damping(simplified, x, step, local, units)
        x, previous = x - step, error
        if error <= tolerance and (accept is None or accept(x, local)):
            break
    if not error <= tolerance:
        raise NoConvergence("Newton's method converges too slowly there")
    return Root(x, error, local)


def newton_each(
    correction: Callable[[Array, Array], Array],
    guesses: Array,
    sizes: Array | float,
    *,
    tolerance: float = ROUNDING,
    noise: float = HALF_DIGITS,
    iterations: int = _ITERATIONS,
    monotone: bool = False,
) -> tuple[Array, Array]:
    """`newton` from each of many guesses at once.

    Parameters
    ----------
    correction
        Takes the points that are still iterated, along the first axis, and their indices among
        the guesses. Returns their corrections, with NaN for a point that is to be given up.
    guesses
        The first points, along the first axis.
    sizes, tolerance, noise, iterations
        As for `newton`. The sizes are broadcast against `guesses`.
    monotone : default False
        Give up a guess as soon as its corrections grow.

    Returns
    -------
    points, errors
        The last point from each guess, and its error, which is infinite if it did not converge.

    Examples
    --------
    >>> roots, errors = newton_each(lambda x, _: (x * x - 4) / (2 * x), np.array([-3.0, 1.0]), 1.0)
    >>> roots.tolist()
    [-2.0, 2.0]
    """
    points, errors = np.array(guesses), np.full(len(guesses), np.inf)
    units = np.broadcast_to(sizes, points.shape)
    active, previous = np.arange(len(points)), errors.copy()
    for _ in range(iterations):
        if not len(active):
            break
        steps = correction(points[active], active)
        error = np.abs(steps / units[active]).reshape(len(active), -1).max(axis=1)
        finite = np.isfinite(error)
        points[active[finite]] -= steps[finite]
        done = (error <= tolerance) | has_stalled(error, previous, noise)
        errors[active[done]] = error[done]
        goes_on = (error < previous if monotone else finite) & ~done
        active, previous = active[goes_on], error[goes_on]
    return points, errors


def has_stalled(error: Number, previous: Number, noise: Number) -> Number:
    return (previous / 2 <= error) & (error < noise)


def _damping(
    simplified: Callable[[Array, T], Array], x: Array, step: Array, local: T, units: Array | float
) -> float:
    damping, size = 1.0, largest(step / units)
    while damping >= _LEAST_DAMPING:
        try:
            if largest(simplified(x - damping * step, local) / units) < (1 - damping / 4) * size:
                return damping
        except ArithmeticError:  # the trial lies outside the domain of F
            pass
        damping /= 2
    raise NoConvergence("no damped step of Newton's method makes progress there")

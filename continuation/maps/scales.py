"""The scale of nonlinearity in each variable, which assumes no unit and no origin for it.

A variable is normally as large as its value. That says nothing where the value is zero, and too
much where the map bends within a small part of it. Then its scale is the distance h at which a
term c_k h^k of the Taylor series along its axis rivals the linear term:  h = |c_1/c_k|^(1/(k-1)).

Without exact derivatives, that is the distance at which the slopes of secants stop agreeing. It is
sought as Gill, Murray, Saunders and Wright choose an interval for finite differences: from the
state's own size, inwards while the secants disagree, and outwards while they begin to.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate
from continuation.maps.noise import noise_along
from continuation.support.arrays import Array, Parameters, generic, largest
from continuation.support.precision import EPSILON, ROUNDING, ROUNDINGS, VANISHED

#: A value this small beside its variable's scale is zero.
NEGLIGIBLE = 1e-10
#: A tenth of a size is a move that shows, and a slope that changes by a tenth has bent.
SHARE = 0.1
#: A scale is handed on, and a nonlinearity comes back round, through so many variables.
LINKS = 4
# Secants are tried for so many variables of a long state.
_MOST_SOUGHT = 12


def negligible(error: float) -> float:
    """The share of its scale below which a value of a map with this error is zero."""
    return max(NEGLIGIBLE, ROUNDINGS * error)


def may_be_zero(map: Map, sizes: Array) -> Array:
    """Which sizes may be no more than what rounding or noise has left of zero."""
    if map.capabilities.has_sizes:
        return np.asarray(sizes == 0)
    return np.asarray(sizes < min(negligible(_error(map)) / SHARE, SHARE**2))


def with_natural_sizes(map: Map, x: Array, p: Parameters, sizes: Array) -> Array:
    """`sizes`, with the variable's scale in place of each that is negligible beside it."""
    stages, can = map.capabilities.stages, map.capabilities
    # Differences over the size of a guess next to zero would lose the nonlinear terms.
    values = sizes if map.derivatives.exact or can.has_sizes else np.abs(x)
    by_point = sizes.reshape(len(stages), -1).max(axis=0)
    small = may_be_zero(map, values.reshape(len(stages), -1).max(axis=0))
    if not small.any():
        return sizes.copy()
    with np.errstate(all="ignore"):
        scales = np.tile(_scales(stages[0], x[: len(small)], p, by_point, small), len(stages))
    is_zero = np.isfinite(scales) & (values < negligible(_error(map)) * scales)
    return np.where(is_zero, np.maximum(scales, sizes), sizes)


def _scales(map: Map, x: Array, p: Parameters, sizes: Array, small: Array) -> Array:
    """Of the `small` variables; infinite for the others, and where nothing sets a scale."""
    known, scales = np.where(small, 0.0, sizes), np.full(len(x), np.inf)
    step, reach = partial(evaluate, map, p=p), float(known.max()) or 1.0
    if (terms := _axis_series(map, np.where(small, 0.0, x), p, small, 3)) is not None:
        felt = _least(known[:, None] / terms[0])
        scales[small] = np.minimum(_rivalling(terms, known, small), felt)
    else:
        for index in np.flatnonzero(small)[:_MOST_SOUGHT].tolist():
            scales[index] = _by_secants(step, x, index, known, reach, reach)
    scales *= SHARE
    # Along the remaining axes the map is linear. Such a variable is as large as the others make
    # it; or it acts through products, which show beside the point and after a few steps. Only
    # in that last case does the search go outwards while nothing shows.
    for index in np.flatnonzero(small & np.isinf(scales))[:_MOST_SOUGHT].tolist():
        for _ in range(LINKS):
            unknown = small & np.isinf(scales)
            known = np.where(unknown, 0.0, np.where(small, scales, sizes))
            scales[unknown] = _driven(map, x, p, known)[unknown]
        beside = x + SHARE * known
        # Over several steps, a contraction may hide a bend.
        for count in range(1 if map.constraints else LINKS, 0, -1):
            if math.isinf(scales[index]):
                steps = partial(_iterated, map, p, count)
                moved = np.abs(_probe(steps, beside) - _probe(steps, x)) * (known > 0)
                found = _by_secants(steps, beside, index, moved, reach, reach / NEGLIGIBLE)
                scales[index] = SHARE * found
    return scales


def bend_lengths(map: Map, x: Array, p: Parameters, sizes: Array) -> Array:
    """How far each variable moves before the map bends; infinite if that is beyond its value.

    A term counts only once it rivals the least size, in `sizes`, of the value that it is in.
    """
    moving, lengths = np.abs(x) > VANISHED, np.full(len(x), np.inf)
    with np.errstate(all="ignore"):
        if (terms := _axis_series(map, x, p, moving, 4)) is not None:
            # The flank of a narrow step is all but flat. Its width is the radius of convergence.
            radii = np.maximum(np.sqrt(terms[1] / terms[3]), terms[2] / terms[3])
            lengths[moving] = np.minimum(_rivalling(terms, sizes, moving), _least(radii))
            return lengths
        step = partial(evaluate, map, p=p)
        for index in np.flatnonzero(moving).tolist():
            reach = SHARE * x.item(index)
            along = partial(_by_secants, step, x, index, sizes, error=_error(map))
            lengths[index] = min(along(reach), along(-reach))
    return lengths


def _error(map: Map) -> float:
    return max(map.error, map.derivatives.error, EPSILON)


def _axis_series(map: Map, x: Array, p: Parameters, axes: Array, order: int) -> Array | None:
    """The moduli of the exact Taylor coefficients, indexed [order - 1, value, axis]."""
    if not (map.derivatives.exact and axes.any()) or map.capabilities.has_sizes:
        return None
    with suppress(ArithmeticError):
        local = map.linearize(x, p, (), np.where(x == 0, largest(x) or 1.0, np.abs(x)))
        if local.exact:
            terms = [local.matrix[:, axes], *local.series(np.eye(len(x))[:, axes], order)]
            return np.abs(terms) if local.exact else None
    return None


def _rivalling(terms: Array, sizes: Array, axes: Array) -> Array:
    """Along each axis, where a term first rivals both the linear term and the size of a value.

    A variable's slope by itself counts beside 1, since the equation of a fixed point has x too.
    """
    diagonal = np.eye(len(sizes))[:, axes]
    orders = np.arange(2, len(terms) + 1)[:, None, None]
    beside_linear = ((terms[0] + diagonal) / terms[1:]) ** (1 / (orders - 1))
    beside_size = (sizes[:, None] * (1 - diagonal) / terms[1:]) ** (1 / orders)
    return _least(np.concatenate(np.maximum(beside_linear, beside_size)))


def _least(lengths: Array) -> Array:
    """Of each column. Zero and NaN come from a term that is missing, and set no scale."""
    return np.asarray(np.where(lengths > 0, lengths, np.inf).min(axis=0))


def _driven(map: Map, x: Array, p: Parameters, sizes: Array) -> Array:
    """How far each value moves as the variables move by their sizes; infinite if it does not."""
    moves = SHARE * sizes * generic(len(x))
    step = partial(evaluate, map, p=p)
    whole, half = (_probe(step, x + t * moves) - _probe(step, x) for t in (1, 0.5))
    # What is only rounding does not shrink with the move.
    is_moved = (half / whole > 0) & (half / whole < 1)
    is_moved[len(x) - map.constraints :] = False
    return np.where(is_moved, np.abs(whole) / SHARE, np.inf)


def _probe(step: Callable[[Array], Array], x: Array) -> Array:
    """The values at a trial point; NaN if the user's function raises anything there.

    A function need hold only near its orbits, and a table or an assertion refuses other points
    with any type of exception. No bug on an orbit is hidden, since the solver makes its own calls.
    """
    try:
        return step(x)
    except Exception:
        return np.full(len(x), np.nan)


def _iterated(map: Map, p: Parameters, count: int, x: Array) -> Array:
    for _ in range(count):
        x = evaluate(map, x, p)
    return x


def _by_secants(
    step: Callable[[Array], Array],
    x: Array,
    index: int,
    sizes: Array,
    reach: float,
    farthest: float = 0.0,
    error: float = 0.0,
) -> float:
    """The scale of one variable, from the shortest secant that is bent; infinite if none is.

    Its own value counts, and those that have `sizes`. The secants are `reach` times a power of
    ten. Given `farthest`, they grow that far, and further while a bend grows with them. One that
    moves a value by its size then counts as bent, and so does one whose slope has changed in any
    value that was linear at first.
    """
    axis, others = np.eye(1, len(x), index)[0], np.where(sizes > 0, sizes, np.inf)
    centre = _probe(step, x)

    @cache
    def slope(decade: int) -> tuple[Array, Array]:
        """That of a secant, and its error."""
        values = _probe(step, x + (length := reach / SHARE**decade) * axis)
        slopes = (values - centre) / length
        terms = np.abs(values) + np.abs(slopes * x[index])
        return slopes, max(ROUNDINGS * EPSILON, error) * terms / abs(length)

    def bend(decade: int, span: int = 1) -> float:
        (wide, least), (narrow, errors) = slope(decade), slope(decade - span)
        units = np.where(axis, 1.0, others * SHARE**decade / abs(reach))
        shares = (np.abs(wide - narrow) - errors) / (np.abs(narrow) + units)
        if farthest:
            shares = np.maximum(shares, (np.abs(wide) - least) * (1 - axis) / units)
        if decade > 0:
            first, changes = slope(0)[0], (np.abs(wide - narrow) - errors) / np.abs(narrow)
            is_linear = (np.abs(first - slope(-1)[0]) < SHARE * np.abs(first)) & np.isinf(others)
            shares = np.where(is_linear, np.maximum(shares, changes), shares)
        return float(np.nan_to_num(shares, nan=1.0).max())

    def hides_a_bend(decade: int) -> bool:
        """A tiny secant may also differ by noise, or by an integrator's absolute tolerance."""
        length = reach / SHARE**decade
        units = np.where(axis, max(abs(length), abs(x[index])), others)
        differs = bend(decade - 1, round(math.log(NEGLIGIBLE, SHARE)) - 1) > SHARE
        return differs and not noise_along(lambda t: step(x + t * length * axis), units)

    decade, is_above = 0, False  # above a bend that a tiny secant has shown
    while (is_bent := bend(decade) > SHARE) or is_above or hides_a_bend(decade):
        decade, is_above = decade - 1, not is_bent
        if SHARE**-decade < EPSILON:  # it is undefined or singular at the point
            return math.inf
    if not decade and not farthest:
        return math.inf
    while bend(decade + 1) <= SHARE:
        decade += 1
        is_growing = bend(decade) > max(bend(decade - 1), 0.0)
        if not (is_growing or reach / SHARE**decade < farthest) or SHARE**decade < EPSILON:
            return math.inf
    shares = {k: min(max(bend(k), ROUNDING), 1.0) for k in (decade, decade + 1)}
    return min(abs(reach) / SHARE**k / share for k, share in shares.items())

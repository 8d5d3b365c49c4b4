"""The error of a black box, measured from its values by Moré and Wild's difference table.

A k-th divided difference, scaled so that its weights have unit length, has the standard deviation
of independent errors in the values, whatever their spacing h is. That of a smooth function falls
like h^k. So the spacing is halved where the differences are largest, until they either reach
rounding or stop falling. See Moré and Wild, Estimating computational noise (2011).

The first spacing is wide. The error of an integrator or a root finder is smooth over short
distances, and shows only where the number of its steps changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from continuation.maps import differences
from continuation.maps.base import Map
from continuation.maps.derivatives import evaluate, moved_by
from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, generic, largest
from continuation.support.precision import HALF_DIGITS, ROUNDING, ROUNDINGS

# A table has twice as many intervals as this order. Its first spacing, in the variables' sizes, is
# the first of these at which the map is defined and has no kink or jump of its own.
ORDER, _SPACINGS = 8, (1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)
# Differences are not smooth if they fall more slowly than h^(ORDER/2) over so many halvings.
_HALVINGS = 4
# A jump in the value or the slope that is larger, in the variables' sizes, is part of the model.
_FEATURE = 1e-2
# A jump is about so many times the differences that it causes. An error that shows only as kinks
# is mostly smooth, and is taken to be the second multiple.
_PER_JUMP, _PER_KINK = 4, 30
#: A smaller jump in a value or a slope, in the variables' sizes, is no border collision.
JUMP = 1e-3
#: Noise makes differences of about twice the misfit of `two_sided_fit`, and a kink over so many.
CLEAR = 4


def measure_error(map: Map, local: Linearization) -> bool:
    """Let later linearizations know the map's error here. True if it is more than they assumed.

    An error that is stated is taken as it is. A map with exact derivatives is plain arithmetic.
    """
    if local.exact and not map.error:
        return False
    stages, assumed = map.capabilities.stages, max(local.error, map.derivatives.error)
    error = max(assumed, map.error or _measured(stages[0], local, len(stages), assumed))
    for part in (map, *stages):
        part.derivatives.error = max(error, part.derivatives.error)
    return error > local.error


def _measured(stage: Map, local: Linearization, count: int, error: float) -> float:
    length = len(local.x) // count
    x, sizes = local.x[:length], np.delete(local.sizes, slice(length, len(local.x)))

    def line(direction: Array, origin: float, t: float) -> Array:
        (moved,) = moved_by(x, local.p, local.varied, (t - origin) * direction[None])
        return evaluate(stage, *moved)

    # Along one line, the moves of the state and of the parameters may cancel. The second line runs
    # through the point, since at a rest point an adaptive integrator is worse than anywhere else.
    direction, units = sizes * generic(len(sizes)), np.maximum(sizes[:length], np.abs(x))
    across = np.append(-direction[:length], direction[length:])
    for way in (direction, 0.0), (across, (ORDER + 1) * _SPACINGS[0]):
        error = max(error, noise_along(partial(line, *way), units, error))
    return error


def noise_along(line: Callable[[float], Array], sizes: Array, known: float = 0.0) -> float:
    """The error of a function's values near t = 0, relative to their `sizes`.

    It is 0 if there is none beyond rounding, or beyond the error that is `known` already.
    The table lies to one side, since the point itself may be at a kink or an edge.
    """
    level = 0.0
    for spacing in _SPACINGS:
        try:
            with np.errstate(all="ignore"):
                level, is_feature = _roughness(line, spacing, sizes, known)
        except Exception:  # away from its orbits, a map may fail in any way
            continue
        if not is_feature:
            break
    return level if level > ROUNDING else 0.0  # a feature that is met everywhere is noise too


def difference_tables(
    line: Callable[[float], Array], places: Array
) -> Iterator[tuple[Array, Array, float]]:
    """Places, the values there, and their largest difference of the order ORDER.

    Each further table has half the spacing, and spans the places that gave that difference.
    """
    places, values = places.copy(), np.array([line(t) for t in places.tolist()])
    windows = np.arange(ORDER + 1) + np.arange(ORDER + 1)[:, None]
    while True:
        nodes = places[windows] / (places[-1] - places[0])
        weights = 1 / (nodes[:, :, None] - nodes[:, None] + np.eye(ORDER + 1)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        found = np.abs(np.einsum("wk,wkv->wv", weights, values[windows])).max(axis=1)
        yield places, values, float(found.max())
        worst = windows[found.argmax()]
        places[::2], values[::2] = places[worst], values[worst]
        places[1::2] = (places[:-1:2] + places[2::2]) / 2
        values[1::2] = [line(t) for t in places[1::2].tolist()]


def two_sided_fit(places: Array, values: Array) -> tuple[float, int, Array]:
    """The least misfit of a cubic that changes by a parabola in one cell of a table; that cell;
    and that parabola, in spacings from the middle of the cell.
    """
    fits, spacing = [], np.diff(places).mean()
    for cell in range(2, len(values) - 3):
        powers = np.vander((places - places[cell : cell + 2].mean()) / spacing, 4, increasing=True)
        basis = np.hstack([powers, powers[:, :-1] * (powers[:, 1:2] > 0)])
        terms = np.linalg.lstsq(basis, values - values[cell], rcond=None)[0]
        fits.append((largest(basis @ terms + values[cell] - values), cell, terms[4:]))
    return min(fits, key=lambda fit: fit[0])


def _roughness(
    line: Callable[[float], Array], spacing: float, sizes: Array, known: float
) -> tuple[float, bool]:
    """The error that one table shows, and whether it may come from a large kink or jump."""
    count, random = 2 * ORDER + 1, np.random.default_rng(0)
    first = np.arange(1, count + 1) + random.uniform(0, 0.5, count)  # uneven, against aliasing
    levels, extent = list[float](), 0.0
    for places, values, level in difference_tables(lambda t: line(t * spacing) / sizes, first):
        extent = extent or max(float(np.ptp(values, axis=0).max()), 1.0)
        levels.append(level / extent)
        is_at_end = places[0] == first[0] or places[-1] == first[-1]
        if not levels[-1] > max(ROUNDING / _PER_KINK, known / _PER_JUMP):
            return 0.0, False
        # A large irregularity is followed for twice as long, to be sure what kind it is.
        slopes = np.ldexp(levels, np.arange(len(levels))) / abs(spacing)
        is_large = bool(_PER_KINK * slopes[-2 * _HALVINGS :].max() > _FEATURE)
        span = _HALVINGS * (1 + is_large)
        is_slow = (levels[-k] * 2**ORDER > levels[-k - 2] for k in range(1, span, 2))
        if len(levels) > span and all(is_slow):
            break
    if is_at_end:  # where its size does not show
        return _PER_KINK * levels[-1], True
    # A jump stays as it is when the spacing is halved, and a kink's differences are halved too.
    # The last few of noise may have fallen by chance, but then no kink fits its values.
    recent = 1 if level > CLEAR * two_sided_fit(places, values)[0] else span // 2 - 1
    if max(levels[-recent:]) * _PER_JUMP > max(levels[-span:]):
        error = _PER_JUMP * float(np.mean(levels[-_HALVINGS:]))
        return error, error > _FEATURE
    return _PER_KINK * max(levels[-span:]), is_large


def error_remarks(map: Map, local: Linearization) -> list[str]:
    """What to say of a map whose error costs a result some of the digits that are printed."""
    error = max(map.derivatives.error, local.error)
    if error < 10 * ROUNDING:
        return []
    cause = (
        "so its `error` says"
        if map.error
        else "its values are noisy, as from float32, rounding or a solver's tolerance in it"
    )
    remark = f"The map is good to about {error:.0e} only: {cause}."
    if (slopes := differences.error_of(1, error)) > JUMP / ROUNDINGS and not local.exact:
        remark += (
            f" Multipliers may be off by {slopes:.0e}, and a kink may be missed if it changes a "
            f"slope by less than {ROUNDINGS * slopes:.0e}."
        )
    if error > math.sqrt(HALF_DIGITS):
        remark += " Points may be missed, and no type or criticality is certain."
    return [remark]

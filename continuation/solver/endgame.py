"""The endgame: the limit of a curve at an end where its equations are singular.

Near such an end each unknown is a Puiseux series in a path variable t that tends to zero,

    u(t) = u* + a t^w (1 + O(t^(1/c))),    with c the winding number.

From nodes at geometrically falling t, differences give each exponent w, which tells whether that
unknown has a limit. If all have, a polynomial in t^(1/c) extrapolates to it. This is the power
series endgame of homotopy continuation (Morgan, Sommese and Wampler).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from continuation.solver.follower import CurveNode
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING

Path = Callable[[CurveNode[Any]], float]

# Two exponents, and so an error, take four nodes. They span a factor of five in t.
_FIT_NODES, _FIT_RATIO = 4, 1.7
# The polynomial goes through so many nodes. A smaller ratio would magnify their errors more.
_NODES, _RATIO = 6, 1.3


class PowerLaws(NamedTuple):
    """The fit u = u* + a t^w to the last nodes, with an entry for each unknown."""

    #: The nodes, from the end backwards.
    nodes: list[CurveNode[Any]]
    #: The smaller of two successive estimates of w, and by how much they fall towards the end.
    #: Where u converges faster than any power, they rise. NaN if u turns back.
    exponents: Array
    errors: Array
    #: |u - u*| at the last node; infinite if w is not positive.
    remaining: Array
    #: How far u moved between the last two nodes, less its error, and between the first two.
    last_move: Array
    first_move: Array


class Limit(NamedTuple):
    u: Array
    #: Relative to `extent`, the largest scale that each unknown has had.
    error: float
    extent: Array


def geometric(
    nodes: Sequence[CurveNode[Any]], path: Path, ratio: float
) -> Iterator[tuple[float, CurveNode[Any]]]:
    """From the end backwards, nodes whose t grows by at least `ratio`, as long as it grows."""
    last = 0.0
    for node in reversed(nodes):
        t = path(node)
        if t > ratio * last:
            yield (last := t), node
        elif t < last / ratio:
            return


def power_laws(nodes: Sequence[CurveNode[Any]], path: Path) -> PowerLaws | None:
    """None if the nodes do not span enough of t."""
    found = list(islice(geometric(nodes, path, _FIT_RATIO), _FIT_NODES))
    if len(found) < _FIT_NODES:
        return None
    logs, used = np.log([t for t, _ in found]), [node for _, node in found]
    moves, widths = np.diff([node.u for node in used], axis=0), np.diff(logs)[:, None]
    with np.errstate(all="ignore"):
        slopes = moves / widths
        estimates = 2 * np.log(slopes[1:] / slopes[:-1]) / (widths[1:] + widths[:-1])
        remaining = np.abs(moves[0]) / np.maximum(np.expm1(estimates[0] * widths[0]), 0.0)
        errors = np.maximum(estimates[1] - estimates[0], 0.0)
    noise = (used[0].error + used[1].error + ROUNDING) * used[0].sizes
    last, first = np.maximum(np.abs(moves[0]) - noise, 0.0), np.abs(moves[-1])
    return PowerLaws(used, estimates.min(axis=0), errors, remaining, last, first)


def extrapolated(nodes: Sequence[CurveNode[Any]], path: Path, winding: int = 1) -> Limit | None:
    """The unknowns at t = 0, or None if there are too few nodes.

    Nodes next to the end are inaccurate, and far ones make the polynomial so. The run of nodes is
    used for which the sum of these two errors is least.
    """
    found = list(geometric(nodes, lambda node: max(path(node), 0.0) ** (1 / winding), _RATIO))
    if len(found) <= 2:
        return None
    extent = np.max([node.scale for node in nodes], axis=0)

    def fit(first: int) -> tuple[float, Limit]:
        ts, used = zip(*found[first : first + _NODES], strict=True)
        # Without the nearest node, the result moves also if the winding number is wrong.
        weights, fewer = _weights(ts), [0.0, *_weights(ts[1:])]
        values = np.array([node.u for node in used])
        truncation = float(np.linalg.norm((weights - fewer) @ values / extent))
        magnified = float(np.abs(weights) @ [node.error for node in used])
        return truncation + magnified, Limit(weights @ values, truncation, extent)

    return min(map(fit, range(max(len(found) - _NODES, 0) + 1)), key=lambda pair: pair[0])[1]


def _weights(ts: Sequence[float]) -> Array:
    """Lagrange's: what each value contributes at zero to the polynomial through all of them."""
    return np.array([math.prod(b / (b - a) for b in ts if b != a) for a in ts])

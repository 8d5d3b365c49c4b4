"""The sizes with which a curve of orbits sets out."""

from __future__ import annotations

import numpy as np

from continuation.maps.cycle import Cycle
from continuation.maps.linearization import Linearization
from continuation.maps.probing.couplings import can_be_probed, loop_reaches, slopes
from continuation.maps.probing.own_error import learn_error
from continuation.maps.probing.sizes import (
    NEGLIGIBLE,
    bend_lengths,
    is_small,
    knows_its_sizes,
    with_natural_sizes,
)
from continuation.orbits.systems.fixed_points import FixedPoints
from continuation.support.arrays import Array
from continuation.support.precision import VANISHED

# A variable is at least this share of what the parameters, or the other variables, push it by.
_DRIVEN = 0.1
# A variable that is not zero is taken to be at most this many times larger than it is.
_LARGEST_GAIN = 1e6
# A push is handed on through so many variables.
_LINKS = 4
# A variable is far from its origin if it is this many times larger than its natural size; and
# that size is at least the second share of it, or rounding would be all that is measured.
_FAR, _LEAST_SHARE = 5, 1e-4


def first_sizes(system: FixedPoints, u: Array, hint: Array | None) -> Array:
    """The state's sizes at a first node. `hint` holds sizes that it had on an earlier curve."""
    map, (x, p) = system.map, system.split(u)
    hint = np.abs(hint) if hint is not None and len(hint) == len(x) else np.zeros(len(x))
    sizes = np.maximum(map.sizes(x, p), hint)
    small = is_small(map, sizes)
    sizes = with_natural_sizes(map, x, p, sizes)
    provisional, scale = system.metric(u, np.where(sizes > VANISHED, sizes, 1.0))
    local = map.linearize(x, p, system.varied, provisional[: system.width])
    if learn_error(map, local):
        local = map.linearize(x, p, system.varied, provisional[: system.width])
    pushes = np.abs(local.by_parameter) @ scale[system.parameter_part]
    is_probed = (sizes <= VANISHED).any() and can_be_probed(map, local)
    couplings = _couplings(slopes(map, x, p) if is_probed else local.matrix)
    if not map.constraints:
        driven = _DRIVEN * pushes
        sizes = np.maximum(
            sizes, np.where(small, driven, np.minimum(driven, _LARGEST_GAIN * sizes))
        )
    sizes = _handed_on(sizes, small, couplings)
    if is_probed and (unknown := sizes <= VANISHED).any():
        sizes = _handed_on(sizes + loop_reaches(map, x, p, unknown), small, couplings)
        for _ in range(_LINKS):
            sizes = np.where(
                sizes > VANISHED, sizes, _driving(sizes, couplings * (sizes > VANISHED)[:, None])
            )
    sizes = np.where(sizes > VANISHED, sizes, sizes.max() if sizes.max() > VANISHED else 1.0)
    if knows_its_sizes(map):
        return sizes
    least = _least_sizes(system, local, scale[system.parameter_part], hint)
    system.ruler.set_origin(x, least)
    return np.asarray(np.minimum(sizes, least))


def _couplings(matrix: Array) -> Array:
    return np.asarray(np.abs(matrix - np.diag(np.diag(matrix))))


def _handed_on(sizes: Array, small: Array, couplings: Array) -> Array:
    for _ in range(min(int(small.sum()), _LINKS)):
        driven = _DRIVEN * couplings @ sizes
        sizes = np.where(small & (sizes < NEGLIGIBLE * driven), driven, sizes)
    return sizes


def _driving(sizes: Array, couplings: Array) -> Array:
    """How far each variable must move to move another by its size; or 0."""
    ways = np.divide(sizes[:, None], couplings, out=couplings + np.inf, where=couplings > 0)
    least = ways.min(axis=0)
    return np.where(np.isinf(least), 0.0, least)


def _least_sizes(system: FixedPoints, local: Linearization, ranges: Array, hint: Array) -> Array:
    """The natural sizes of the variables that are far from zero; infinite for the others."""
    map = system.map
    stage, copies = (map.stages[0], len(map.stages)) if isinstance(map, Cycle) else (map, 1)
    if stage.constraints or stage.angles:
        return np.full(len(local.x), np.inf)
    points, local = local.x.reshape(copies, -1), getattr(local, "parts", [local])[0]
    magnitudes = np.abs(points[0])
    known = np.maximum(hint[: len(magnitudes)], np.ptp(points, axis=0))
    pushes = np.abs(local.by_parameter) @ ranges
    # A factor such as a step size pushes a fixed point by nothing but its residual.
    known = np.maximum(known, np.where(pushes > NEGLIGIBLE * magnitudes, pushes, 0.0))
    if (known * _FAR >= magnitudes).all():
        return np.full(points.size, np.inf)
    bends = bend_lengths(stage, points[0], local.p)
    # Where the map is linear in a variable, its size is what the others make of it, or what it
    # takes to move them.
    natural = np.where(np.isnan(bends), known, np.minimum(np.maximum(bends, known), magnitudes))
    couplings = _couplings(local.matrix)
    for _ in range(_LINKS):
        driving = _driving(natural, couplings)
        driven = np.minimum(np.maximum((couplings * natural).max(axis=1), driving), magnitudes)
        natural = np.where(np.isnan(bends), np.maximum(natural, driven), natural)
    far = (natural > 0) & (natural * _FAR < magnitudes)
    return np.tile(np.where(far, np.maximum(natural, _LEAST_SHARE * magnitudes), np.inf), copies)

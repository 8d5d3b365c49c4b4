"""An orbit that lies exactly on a kink, such as x = 0 under max(0, ...).

It has other multipliers on each smooth piece that meets there, and counts as stable only if it is
so on all of them. Those are the multipliers of the whole map just beside it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from continuation.maps.base import MOST_SIMULTANEOUS, Map
from continuation.maps.linearization import Linearization
from continuation.maps.noise import JUMP
from continuation.maps.scales import NEGLIGIBLE
from continuation.support.arrays import Array, generic, largest
from continuation.support.linear import chained, eigenvalues


def is_on_kink(map: Map, local: Linearization) -> bool:
    """Whether the multipliers jump next to the orbit at which `local` linearizes the map."""
    for moduli in _beside(map, local, [(1,), (-1,)]):
        here = np.sort(np.abs(local.multipliers()))
        if largest((moduli - here) / (1 + here)) > JUMP + local.noise:
            return True
    return False


def most_unstable(map: Map, local: Linearization) -> int:
    """The largest number of unstable multipliers on any side of such an orbit."""
    found = _beside(map, local, orthants(local.dimension))
    return int(max((np.sum(moduli > 1 + local.noise) for moduli in found), default=0))


def orthants(length: int) -> Array:
    """The signs of each orthant. In a long state, those of the first variables repeat."""
    patterns = product((1, -1), repeat=min(length, MOST_SIMULTANEOUS))
    return np.array([np.resize(signs, length) for signs in patterns])


def _beside(map: Map, local: Linearization, patterns: Iterable[ArrayLike]) -> Iterator[Array]:
    """The sorted moduli of the multipliers in each orthant in which the map is valid."""
    first, p = map.capabilities.stages[0], local.p
    is_typed, can = first.derivatives.program is not None, first.capabilities
    if can.is_flow or (can.has_boundaries and not is_typed):  # such a map is one smooth piece
        return
    if local.leading < local.dimension:  # and so is a discretisation
        return
    whole, points = map.unrolled(local.x, p)
    if whole.derivatives.is_smooth or whole.constraints or whole.point_length:
        return
    sizes = local.sizes[: len(points[0])]
    for signs in patterns:
        move = NEGLIGIBLE * sizes * generic(len(sizes)) * np.resize(signs, len(sizes))
        steps = [(whole.at_step(n), point + move) for n, point in enumerate(points)]
        with suppress(ArithmeticError), np.errstate(all="ignore"):
            if all(value >= 0 for step, x in steps for value in step.boundaries(x, p).values()):
                factors = [step.linearize(x, p, (), sizes).matrix for step, x in steps]
                yield np.sort(np.abs(eigenvalues(chained(np.array(factors)))))

"""Building a whole diagram: the branches born on a branch, and those born on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from continuation.branch import Branch, Point
from continuation.following.follow import branches, finished
from continuation.orbits.points.kinds import NoOtherBranch
from continuation.support import limits
from continuation.support.checks import whole
from continuation.support.errors import InputError

# Two branches locate the point where they meet to within these shares of the parameter's range
# and of the state's size. A state of zero is off by rounding alone.
_SAME_PARAMETER, _SAME_STATE, _ZERO_STATE = 1e-8, 1e-6, 1e-12


def descendants(branch: Branch, depth: int, **options: Any) -> Iterator[Branch]:
    """Yield each branch born within `depth` generations, once. `options` go to `follow`.

    A branch born at PD1 of `main` is named `main_PD1`.
    """
    return finished(offspring(branch, depth, **options))


def offspring(branch: Branch, depth: int, **options: Any) -> Iterator[Branch]:
    """`descendants`, but a branch that an exception cuts short is yielded before it."""
    depth = whole(depth, "`depth`", 0, limits.DEPTH)
    if depth and len(branch.vary) > 1:
        raise InputError("`depth` needs a branch in one parameter.")
    known, generation = [branch], [branch]
    for _ in range(depth):
        parents, generation = generation, []
        for parent in parents:
            for point in parent.special_points:
                if point.type == "UZ" or _is_on_another(point, parent, known):
                    continue
                name = f"{parent.name}_{point.label}".lstrip("_")
                try:
                    for child in branches(point, vary=branch.vary, name=name, **options):
                        known.append(child)
                        generation.append(child)
                        yield child
                except NoOtherBranch:
                    continue


def _is_on_another(point: Point, own: Branch, known: Sequence[Branch]) -> bool:
    """Whether the branch that meets this one here has been followed already."""
    ((name, (low, high)),) = own.vary.items()
    return any(
        other.type == point.type
        and abs(other.parameters[name] - point.parameters[name]) < _SAME_PARAMETER * (high - low)
        and _same_orbit(point, other)
        for branch in known
        if branch is not own
        for other in branch.special_points
    )


def _same_orbit(a: Point, b: Point) -> bool:
    if len(a.state) != len(b.state):
        return True  # a cycle, or an orbit of another map, that has shrunk onto this one
    size = max(np.abs(a.state).max(), np.abs(b.state).max())
    tolerance = _SAME_STATE * size + _ZERO_STATE
    # Sorted, since a cycle may be seen from any of its points.
    return bool(np.allclose(np.sort(a.state), np.sort(b.state), rtol=0, atol=tolerance))

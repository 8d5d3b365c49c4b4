"""Cutting a step short at the first wall that it passes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.solver.course import Course
from continuation.solver.ends import Unresolved
from continuation.solver.follower import L, Node
from continuation.solver.samples import S
from continuation.solver.tolerances import CONVERGED, LARGEST_ERROR, QUIET, VANISHING
from continuation.support.arrays import Array, indices
from continuation.support.precision import TINY

# A wall's actual rounding error, as a share of its cautious noise level.
_LIKELY_ERROR = 1e-4
# The error of a node that the walls' noise levels allow for.
_ALLOWED_FOR = 1e-13


class Hit(NamedTuple):
    #: The walls that vanish there.
    names: tuple[str, ...]
    converged: bool


def vanishing(course: Course[L, Any], node: Node[L], values: Array) -> tuple[str, ...]:
    """The names of the walls that are zero at a node."""
    noise = np.maximum(course.wall_noise, course.wall_noise_at(node))
    names = zip(course.wall_names, np.abs(values) <= VANISHING * noise, strict=True)
    return tuple(name for name, vanishes in names if vanishes)


def first_wall(
    course: Course[L, S], samples: Sequence[S], node: Node[L]
) -> tuple[Node[L], Array, Hit | None]:
    """The node, or one before it on a wall; and the walls' values there."""
    if not course.wall_names:
        return node, course.wall_noise, None
    last = samples[-1]
    # A wall is no better known than the node: one that is zero all along must not seem crossed.
    noise = course.wall_noise * max(1.0, node.error / _ALLOWED_FOR)
    walls, hit = course.wall_values(node), None
    before, beyond, step = last.gauges[course.walls], walls, node.position - last.position
    for _ in course.wall_names:
        crossed = indices(walls < -noise * (QUIET if hit else 1))
        if not crossed:
            break
        # The clearest first: a faint function that vanishes with it would misplace the point.
        clarity = -walls / (noise + TINY) * (before > noise)
        index = crossed[int(clarity[crossed].argmax())]
        node = _on_wall(course, last.node, node, index, float(before[index]), float(walls[index]))
        walls, hit = course.wall_values(node), course.wall_names[index]
        noise = np.maximum(noise, course.wall_noise * node.error / _ALLOWED_FOR)
    if hit is None:
        return node, walls, None
    names = vanishing(course, node, walls)
    if node is last.node and len(samples) > 1:  # it was passed within the noise
        beyond, step = samples[-2].gauges[course.walls], last.position - samples[-2].position
    # Any function that is steep and zero here pins the place down.
    blur = np.abs(walls) + _LIKELY_ERROR * noise
    sharp = bool((blur * step < CONVERGED * np.abs(before - beyond)).any())
    if hit not in names:  # the function jumps
        if node.position - last.position > last.node.shortest:
            raise Unresolved
        names = (hit, *names)
    return node, walls, Hit(names, sharp and node.error <= LARGEST_ERROR)


def _on_wall(
    course: Course[L, Any], last: Node[L], beyond: Node[L], index: int, *ends: float
) -> Node[L]:
    if ends[0] <= 0:
        return last
    return course.locator.zero(lambda node: course.wall_values(node)[index], last, beyond, ends)

"""Cutting a step short at the first boundary that it passes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from continuation.solver.curve import Curve
from continuation.solver.ends import Unresolved
from continuation.solver.follower import CurveNode, L
from continuation.solver.samples import S
from continuation.solver.tolerances import (
    ACCURACY,
    CONVERGED,
    EXPECTED_NOISE,
    LARGEST_ERROR,
    NOISE_MARGIN,
    VANISHING,
)
from continuation.support.arrays import Array, indices, some
from continuation.support.precision import ROUNDING, TINY


class Hit(NamedTuple):
    #: The boundary functions that vanish there.
    names: tuple[str, ...]
    converged: bool


def vanishing(curve: Curve[L, Any], node: CurveNode[L], values: Array) -> tuple[str, ...]:
    """The names of the boundary functions that are zero at a node."""
    noise = np.maximum(curve.boundary_noise, curve.boundary_noise_at(node))
    names = zip(curve.boundary_names, np.abs(values) <= VANISHING * noise, strict=True)
    return tuple(name for name, vanishes in names if vanishes)


def newly_met(curve: Curve[L, S], samples: Sequence[S], names: Sequence[str]) -> tuple[str, ...]:
    """Those that vanish at the last sample, and did not at the one before."""
    before = samples[-2:][0]
    held = vanishing(curve, before.node, before.tests[curve.boundaries])
    return tuple(name for name in names if name not in held)


def first_boundary(
    curve: Curve[L, S], samples: Sequence[S], node: CurveNode[L]
) -> tuple[CurveNode[L], Array, Hit | None]:
    """The node, or one before it on a boundary; and the boundary functions there."""
    if not curve.boundary_names:
        return node, curve.boundary_noise, None
    last = samples[-1]
    # Their noise grows with the node's error. One that is zero all along must not seem crossed.
    noise = curve.boundary_noise * max(1.0, node.error / ROUNDING)
    boundaries, hit = curve.boundary_values(node), None
    if some((-noise < boundaries) & (boundaries < 0)):  # it may have faded, and its noise with it
        here = curve.boundary_noise_at(node) * max(1.0, node.error / ROUNDING)
        noise = np.minimum(noise, here)
    before, beyond, step = last.tests[curve.boundaries], boundaries, node.position - last.position
    for _ in curve.boundary_names:
        crossed = indices(boundaries < -noise * (NOISE_MARGIN if hit else 1))
        if not crossed:
            break
        # The clearest first: a faint function that vanishes with it would misplace the point.
        clarity = -boundaries / (noise + TINY) * (before > noise)
        index = crossed[int(clarity[crossed].argmax())]
        node = _on_boundary(
            curve, last.node, node, index, float(before[index]), float(boundaries[index])
        )
        boundaries, hit = curve.boundary_values(node), curve.boundary_names[index]
        noise = np.maximum(noise, curve.boundary_noise * node.error / ROUNDING)
    if hit is None:
        return node, boundaries, None
    names = vanishing(curve, node, boundaries)
    if node is last.node and len(samples) > 1:  # it was passed within the noise
        beyond, step = samples[-2].tests[curve.boundaries], last.position - samples[-2].position
    # Any function that is steep and zero here pins the place down.
    rounding_error = np.abs(boundaries) + EXPECTED_NOISE * noise
    sharp = bool((rounding_error * step < CONVERGED * np.abs(before - beyond)).any())
    if hit not in names:  # the function jumps
        if node.position - last.position > last.node.shortest:
            raise Unresolved
        names = (hit, *names)
    return node, boundaries, Hit(names, sharp and node.error <= LARGEST_ERROR)


def _on_boundary(
    curve: Curve[L, Any], last: CurveNode[L], beyond: CurveNode[L], index: int, *ends: float
) -> CurveNode[L]:
    if ends[0] <= 0:
        return last

    def margin(node: CurveNode[L]) -> float:
        return float(curve.boundary_values(node)[index])

    node = curve.locator.zero(margin, last, beyond, ends)
    if node.rounding_error > max(ACCURACY, NOISE_MARGIN * beyond.rounding_error):
        with suppress(ArithmeticError):  # another curve crosses, as one within an invariant edge
            return curve.locator.zero_across(margin, node, last, beyond)
    return node

"""The curves of cycles that are born at a codimension-2 point.

The normal form says which curves there are. Each starts at a zero of its test function on the
surface of small cycles: det(J - I) for a fold, and the product of a pair of multipliers less one
for a Neimark-Sacker point.
"""

from __future__ import annotations

import cmath
from functools import partial

import numpy as np

from continuation.branch import Point
from continuation.maps.linearization import Linearization
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.kinds import NoOtherBranch, kind_of
from continuation.periodic.points.meaning import meaning_of
from continuation.periodic.starts import OrbitStart, stepped
from continuation.periodic.switching.codim1 import require_least_period
from continuation.periodic.switching.surface import CycleSurface, fold_test
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.systems.small_cycles import Newborn
from continuation.support.arrays import Array, Ranges
from continuation.support.errors import ComputationError


def born_at(point: Point, vary: Ranges) -> dict[str, BranchStart]:
    """By the curve's type; at R4, the two folds are LP1 and LP2."""
    label, kind = point.label or "This point", kind_of(point.type, point.multipliers)
    assert kind.form is not None
    kind.check_way_out(label, len(vary))
    require_least_period(point)
    meaning, words, _ = meaning_of(point, vary)
    if not meaning.born:
        raise NoOtherBranch(
            f"No bifurcation curve of cycles is known to be born at {label}. What its normal form "
            f"says: {words}."
        )
    multiplier, count = (1j, 4) if point.type == "R4" else (-1.0, 2)
    surface = CycleSurface(point, vary, multiplier, count)
    # The pair that stays on the circle is the point's own, or else is born from +1.
    pair = cmath.exp(1j * count * point.angle) if kind.form.pairs else 1 + 0j
    starts = {}
    for number, curve in enumerate(meaning.born):
        try:
            if curve == "LP":
                first = surface.earliest(partial(_fold, surface, number))
            else:
                first = surface.earliest(partial(_neimark_sacker, surface, pair))
        except ArithmeticError as error:
            raise ComputationError(
                f"The {curve} curve that is born at {label} could not be followed in "
                f"{' and '.join(vary)}: {error}. The point may be nearly degenerate."
            ) from error
        if surface.is_inside(first.node):
            name = f"{curve}{number + 1}" if meaning.born.count(curve) > 1 else curve
            starts[name] = surface.branch_start(first, curve)
    if not starts:
        raise NoOtherBranch(f"What is born at {label} leaves the ranges at once. Widen them.")
    return starts


def _pair(local: Linearization, near: complex) -> Array:
    """The two multipliers next to a complex value and its conjugate, or next to +1."""
    multipliers = local.multipliers()
    distances = np.minimum(np.abs(multipliers - near), np.abs(multipliers - near.conjugate()))
    return np.asarray(multipliers[np.argsort(distances)[:2]])


def _rotation_test(near: complex, local: Linearization) -> float:
    """Also zero at a neutral saddle."""
    return float(_pair(local, near).prod().real - 1)


def _fold(surface: CycleSurface, number: int, amplitude: float) -> OrbitStart:
    return _start_at(surface, surface.zeros(amplitude, fold_test)[number], 1 + 0j)


def _neimark_sacker(surface: CycleSurface, near: complex, amplitude: float) -> OrbitStart:
    for cycle in surface.zeros(amplitude, partial(_rotation_test, near)):
        multiplier = complex(_pair(cycle.local.map, near)[0])
        if multiplier.imag:
            return _start_at(surface, cycle, multiplier)
    raise ArithmeticError("the cycles there are neutral saddles")


def _start_at(surface: CycleSurface, cycle: MapNode, multiplier: complex) -> OrbitStart:
    system = Newborn(surface.system, multiplier)
    first = surface.start_on(system, cycle)
    stepped(system, first.node, first.step)  # raises if it is too soon to go on
    return first

"""What happens at a located codimension-2 point, and how sure that is."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.linearization import Linearization
from continuation.periodic.points import centre_manifold
from continuation.periodic.points.centre_manifold import Centre, Term
from continuation.periodic.points.codim2 import Form, Unfolding, sign, spread
from continuation.periodic.points.kinds import is_codimension_2, kind_of
from continuation.periodic.points.series import room_to_grow
from continuation.periodic.systems.fixed_points import FixedPoints
from continuation.periodic.tolerances import ON_CIRCLE
from continuation.solver.ends import worded
from continuation.solver.tolerances import LARGEST_ERROR, SAME_POINT, UNCORRECTED
from continuation.support.arrays import Array, Ranges
from continuation.support.precision import ROUNDING

# With three moved trials, all understate an error tenfold in one case of a thousand.
_TRIALS = 3


def described(point: Point, vary: Ranges) -> Point:
    """A codimension-2 point with its normal form, and the words for that. Others as they are."""
    if not is_codimension_2(point.type):
        return point
    found, words, codes = meaning_of(point, vary)
    note, form = "; ".join(filter(None, [words, point.note])), Frozen(found.quantities)
    return replace(point, normal_form=form, note=note, codes=(*codes, *point.codes))


def meaning_of(point: Point, vary: Ranges) -> tuple[Unfolding, str, tuple[str, ...]]:
    """What is read off the normal form, its sentence, and its codes.

    Of a GPD on which a doubled cycle has shrunk onto the shorter orbit, it is that orbit's.
    """
    kind, map, x = kind_of(point.type, point.multipliers), point.map, np.array(point.state)
    assert kind.form is not None
    if shorter := map.shorter(x, point.parameters):
        map, x = shorter[0], x[: len(x) - map.constraints + shorter[0].constraints]
    found, attracts = Unfolding({}, doubt="shrinks"), False  # onto a point of another type
    if point.type == "GPD" or not shorter:
        system = FixedPoints(map, len(x), point.parameters, vary)
        try:
            found, attracts = _meaning(kind.form, system, system.join(x, point.parameters), point)
        except (ArithmeticError, np.linalg.LinAlgError):
            found = Unfolding({}, doubt="degenerate" if point.converged else "rounding")
    facts = {"period": map.capabilities.period, "is_symmetric": map.symmetric, "attracts": attracts}
    words = worded("unfolding", type=point.type, signs=found.signs, doubt=found.doubt, **facts)
    if map.symmetric and kind.symmetric_words and found.doubt != "shrinks":
        return found, f"{kind.symmetric_words}: {words}", ("symmetric",)
    return found, words, ("branch_point",) * (found.doubt == "branch_point")


def _meaning(form: Form, system: FixedPoints, u: Array, point: Point) -> tuple[Unfolding, bool]:
    """With whether all the other multipliers are stable."""
    sizes = system.metric(u, point.sizes[: system.length])[0]
    local = system.evaluate(u, sizes, None).map
    error = SAME_POINT if point.converged else 10.0**-point.digits if point.digits else UNCORRECTED
    random = np.random.default_rng(0)
    if not local.exact:
        # Beside a state that happens to be small, differences are shorter than they need be.
        growth = room_to_grow(local, form.order)
        sizes[: system.length] *= growth
        local = system.evaluate(u, sizes, None).map
        # The point itself was located with the short ones.
        order = form.located_by
        error = max(error, local.derivative_error(order) * growth ** (order - 1))
    error = max(error, local.error)
    moves = error * sizes * random.normal(size=(_TRIALS, len(u)))
    locals = [local, *(system.evaluate(u + move, sizes, None).map for move in moves)]

    pairs = _pairs(local.multipliers(), form.pairs, point.angle)
    centres = [_centre(form, local, pairs, None)]
    centres += [_centre(form, near, pairs, centres[0]) for near in locals[1:]]
    kept = centre_manifold.resonant_terms(centres[0], form.order)
    found = []
    for near, centre in zip(locals, centres, strict=True):
        taylor = partial(_taylor, near, None if near is local else random)
        found.append(
            centre_manifold.normal_form(near, taylor, centre, kept, form.order, form.removed)
        )
    terms = {term: np.array([trial[term] for trial in found]) for term in kept}

    multipliers = centres[0].multipliers
    read = form.read(lambda variable, *powers: terms[variable, powers] / multipliers[variable])
    if _has_further_resonance(form, terms):
        read = read._replace(doubt="resonant")
    elif 1 in form.multipliers and (doubt := _doubt_of_fold(form, locals, centres, error)):
        read = read._replace(doubt=doubt, born=())
    others = local.multipliers()
    for critical in multipliers:
        others = np.delete(others, np.abs(others - critical).argmin())
    quantities = dict(_supported(read.quantities, local.exact and local.error <= ROUNDING))
    return read._replace(quantities=quantities), bool((np.abs(others) < 1 - ON_CIRCLE).all())


def _pairs(multipliers: Array, count: int, angle: float) -> list[complex]:
    """The critical pairs, by rising angle. Where many lie by the circle, `angle` tells which."""
    upper = multipliers[multipliers.imag > 0]
    if len(upper) < count:
        raise ArithmeticError("a complex pair is missing")
    distances = np.abs(upper - cmath.exp(1j * angle)) if angle > 0 else np.abs(np.abs(upper) - 1)
    return sorted(upper[np.argsort(distances)[:count]].tolist(), key=cmath.phase)


def _centre(
    form: Form, local: Linearization, pairs: Sequence[complex], like: Centre | None
) -> Centre:
    multipliers = local.multipliers()
    nearest = [complex(multipliers[np.abs(multipliers - pair).argmin()]) for pair in pairs]
    if len(set(nearest)) < len(pairs) or not all(m.imag > 0 for m in nearest):
        raise ArithmeticError("a pair is real, or two are one, within the point's error")
    return centre_manifold.centre(local, [*form.multipliers, *(m / abs(m) for m in nearest)], like)


def _taylor(
    local: Linearization, random: np.random.Generator | None, directions: Array, degree: int
) -> Array:
    """A Taylor coefficient; with `random`, as wrong as it may be."""
    values = local.series(directions, degree)[degree - 2]
    if random is None:
        return values
    # Differences are in error relative to the map itself, however small this term is.
    size = np.abs(values).max(axis=1) if local.exact else local.row_units
    error = local.derivative_error(degree) * size[:, None]
    return np.asarray(values + error * random.normal(size=values.shape))


def _has_further_resonance(form: Form, terms: Mapping[Term, Array]) -> bool:
    """Whether a term is left that a turn of some pair's phase would change."""
    first = len(form.multipliers)
    for (variable, exponents), values in terms.items():
        for z in range(first, first + 2 * form.pairs, 2):
            turns = (variable == z) - (variable == z + 1)
            if exponents[z] - exponents[z + 1] != turns and sign(np.abs(values)):
                return True
    return False


def _doubt_of_fold(
    form: Form, locals: Sequence[Linearization], centres: Sequence[Centre], error: float
) -> str:
    """Empty if a fold's transversality condition, <p, f_p> != 0, holds beyond its error."""
    row = form.multipliers.count(1) - 1  # in a Jordan block, the left eigenvector is the last
    pushes = np.abs(
        [c.left[row] @ near.by_parameter for near, c in zip(locals, centres, strict=True)]
    )
    # Where its curve crosses branch points, a point is located to only half the digits.
    pushes = pushes[0] + (pushes - pushes[0]) * max(LARGEST_ERROR / error, 1.0)
    if any(map(sign, pushes.T)):
        return ""
    # It is zero only if it is also small: of order 1 is usual, with all unknowns in their sizes.
    size = (np.abs(pushes) * locals[0].sizes[len(locals[0].x) :]).max()
    return "branch_point" if size < math.sqrt(UNCORRECTED) else "rounding"


def _supported(quantities: Mapping[str, Any], exact: bool) -> Iterator[tuple[str, float]]:
    """Only the quantities, and the digits, that the accuracy supports."""
    for name, given in quantities.items():
        trials = np.resize(given, 1 + _TRIALS)
        value, error = float(trials[0]) if sign(trials) else 0.0, spread(trials)
        if math.isfinite(trials[0] + error) and (exact or value):
            yield name, value if exact or not error else round(value, -math.ceil(math.log10(error)))

"""Each codimension-2 point's normal form, and the quantities and signs that are read off it.

A coefficient multiplies its monomial, with no factorial. Real variables come first, then each
pair's z and conj z. See Kuznetsov and Meijer, Numerical Bifurcation Analysis of Maps.

Every value is an array of trials: the value itself, and then what became of it when the point and
the map's derivatives were moved by as much as they may be wrong. Any formula in numpy carries that
along, with all its cancellations and small divisors.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from continuation.periodic.points.centre_manifold import Term
from continuation.periodic.points.forms import CAUTION
from continuation.support.arrays import Array

#: Takes a variable and the exponents of a monomial in its equation. Gives the coefficient, relative
#: to that variable's multiplier.
Coefficients = Callable[..., Array]


class Unfolding(NamedTuple):
    #: Signs are whole numbers, and 0 where they cannot be told.
    quantities: Mapping[str, Any]
    #: The signs that decide what happens, in the order of `output/unfoldings.py`.
    signs: tuple[int, ...] = ()
    #: The condition that may hold and make the point degenerate, or the code of another doubt.
    doubt: str = ""
    #: The type of each curve of cycles that is born.
    born: tuple[str, ...] = ()


class Form(NamedTuple):
    read: Callable[[Coefficients], Unfolding]
    #: The critical multipliers that the kind fixes, as `centre` takes them.
    multipliers: tuple[complex, ...] = ()
    #: The number of further pairs, at any angle.
    pairs: int = 0
    order: int = 3
    #: The highest derivative in the condition that locates such a point.
    located_by: int = 1
    #: Resonant cubic terms that the quadratic ones can remove.
    removed: tuple[Term, ...] = ()


def spread(trials: Array) -> float:
    return float(np.abs(trials[1:] - trials[0]).max())


def sign(trials: Array) -> int:
    """0 if the value may be zero, or is not a number."""
    return int(np.sign(trials[0])) if abs(trials[0]) > CAUTION * spread(trials) else 0


def _ratio(above: Array, below: Array) -> Array:
    """Not a number if the divisor may be zero."""
    return above / below if sign(below) else above * math.nan


def _by_one_sign(name: str, value: Array, others: Mapping[str, Array]) -> Unfolding:
    quantities = {name: value, **others, f"sign_{name}": sign(value)}
    return Unfolding(quantities, (sign(value),), "" if sign(value) else f"{name} = 0")


def _cusp(g: Coefficients) -> Unfolding:
    """w + c w^3"""
    return _by_one_sign("c", g(0, 3).real, {})


def _generalised_flip(g: Coefficients) -> Unfolding:
    """-w + e w^5"""
    return _by_one_sign("e", -g(0, 5).real, {})._replace(born=("LP",))


def _chenciner(g: Coefficients) -> Unfolding:
    """lambda z (1 + d1 |z|^2 + d2 |z|^4)"""
    twist = g(0, 2, 1).imag
    l2 = g(0, 3, 2).real + twist**2 / 2
    return _by_one_sign("L2", l2, {"im_d1": twist, "L2_over_im_d1_squared": _ratio(l2, twist**2)})


def _resonance_1(g: Coefficients) -> Unfolding:
    """(x + y, y + a x^2 + b x y)"""
    a, b = g(1, 2, 0).real, g(1, 1, 1).real
    s = sign(a) * sign(b - 2 * a)
    quantities = {"s": s, "abs_a": np.abs(a), "b_over_a": _ratio(b, a)}
    return Unfolding(quantities, (s,), "" if s else "a (b - 2a) = 0")


def _resonance_2(g: Coefficients) -> Unfolding:
    """(-x + y, -y + C x^3 + D x^2 y)"""
    C, D = -g(1, 3, 0).real, -g(1, 2, 1).real
    d = -2 * D - 6 * C
    quantities, (s,), doubt, _ = _by_one_sign("C", C, {"D": D, "d": d, "D_over_C": _ratio(D, C)})
    return Unfolding({**quantities, "sign_d": sign(d)}, (s, sign(d)), doubt, ("NS",) * (s < 0))


def _resonance_3(g: Coefficients) -> Unfolding:
    """lambda z + B conj(z)^2 + C z |z|^2"""
    B, re_C = np.abs(g(0, 0, 2)), g(0, 2, 1).real
    re_c = (_ratio(re_C, B**2) - 1) / 3
    quantities = {"abs_B": B, "re_C": re_C, "re_c": re_c}
    return Unfolding(quantities, (sign(re_c),), "" if sign(B) else "B = 0")


def _resonance_4(g: Coefficients) -> Unfolding:
    """i z + C z |z|^2 + D conj(z)^3, with A = -i C / |D|"""
    D = np.abs(g(0, 0, 3))
    A = _ratio(g(0, 2, 1), D)
    quantities = {"re_A": A.real, "im_A": A.imag, "abs_A": np.abs(A), "abs_D": D}
    if not (folds := sign(np.abs(A) - 1)):
        return Unfolding(quantities, doubt="|A| = 1" if sign(D) else "D = 0")
    # |Im A| > (1 + (Re A)^2) / sqrt(1 - (Re A)^2), squared so that it holds for any Re A.
    rotating = sign(A.imag**2 * (1 - A.real**2) - (1 + A.real**2) ** 2)
    born = ("LP", "LP", *["NS"] * (rotating > 0)) if folds > 0 else ()
    return Unfolding(quantities, (folds, rotating, sign(A.real)), born=born)


def _fold_flip(g: Coefficients) -> Unfolding:
    """(x + a x^2 + s y^2 + c x^3 + d x y^2, -y + x y), once x and y are scaled"""
    b, e = g(0, 0, 2).real, -g(1, 1, 1).real
    s, a = sign(b) * sign(e), _ratio(g(0, 2, 0).real, e)
    if s == 0:
        return Unfolding({"s": s, "be": b * e, "a": a}, doubt="be = 0")
    c, d = g(0, 3, 0).real / e**2, g(0, 1, 2).real / np.abs(b * e)
    c_NS = 3 * s * c - a * (2 * a * s + 3 * s + d)
    quantities = {"s": s, "a": a, "c": c, "d": d, "c_NS": c_NS, "be": b * e}
    return Unfolding(quantities, (s, sign(c_NS)), born=("NS",) * (s > 0))


def _fold_neimark_sacker(g: Coefficients) -> Unfolding:
    """(x + x^2 + s |z|^2 + c x^3, lambda z (1 + a x + b x^2)), once x and z are scaled"""
    square = g(0, 2, 0, 0).real
    s = sign(square) * sign(g(0, 0, 1, 1).real)
    if s == 0:
        return Unfolding({"s": s}, doubt="a quadratic term of the fold is 0")
    a, b, c = g(1, 1, 1, 0) / square, g(1, 2, 1, 0) / square**2, g(0, 3, 0, 0).real / square**2
    quantities = {"s": s, "re_a": a.real, "im_a": a.imag, "re_b": b.real, "im_b": b.imag, "c": c}
    return Unfolding(quantities, (s * sign(a.real),), "" if sign(a.real) else "Re a = 0")


def _two_modes(*p: Array) -> Unfolding:
    """Their amplitudes grow by the factors 1 + p_j1 r_1^2 + p_j2 r_2^2."""
    p11, p12, p21, p22 = (term.real for term in p)
    theta, delta = _ratio(p12, p22), _ratio(p21, p11)
    quantities = {"p11": p11, "p12": p12, "p21": p21, "p22": p22, "theta": theta, "delta": delta}
    signs = sign(p11), sign(p22), sign(p11 * p22 - p12 * p21)
    return Unfolding({**quantities, "sign_p11": signs[0], "sign_p22": signs[1]}, signs)


def _flip_neimark_sacker(g: Coefficients) -> Unfolding:
    """(-x (1 + p11 x^2 + p12 |z|^2), lambda z (1 + p21 x^2 + p22 |z|^2))"""
    found = _two_modes(g(0, 3, 0, 0), g(0, 1, 1, 1), g(1, 2, 1, 0), g(1, 0, 2, 1))
    return found._replace(born=("NS",))


def _double_neimark_sacker(g: Coefficients) -> Unfolding:
    """z_j -> lambda_j z_j (1 + p_j1 |z_1|^2 + p_j2 |z_2|^2), the smaller angle first"""
    return _two_modes(g(0, 2, 1, 0, 0), g(0, 1, 0, 1, 1), g(2, 1, 1, 1, 0), g(2, 0, 0, 2, 1))


CP = Form(_cusp, (1.0,), located_by=2)
GPD = Form(_generalised_flip, (-1.0,), order=5, located_by=3)
CH = Form(_chenciner, pairs=1, order=5, located_by=3)
R1 = Form(_resonance_1, (1.0, 1.0), order=2)
R2 = Form(_resonance_2, (-1.0, -1.0))
R3 = Form(_resonance_3, (cmath.exp(2j * cmath.pi / 3),))
R4 = Form(_resonance_4, (1j,))
LPPD = Form(_fold_flip, (1.0, -1.0), removed=((1, (2, 1)), (1, (0, 3))))
LPNS = Form(
    _fold_neimark_sacker, (1.0,), 1, removed=((0, (1, 1, 1)), (1, (0, 2, 1)), (2, (0, 1, 2)))
)
PDNS = Form(_flip_neimark_sacker, (-1.0,), 1)
NSNS = Form(_double_neimark_sacker, pairs=2)

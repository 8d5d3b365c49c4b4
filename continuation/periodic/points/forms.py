"""The critical normal form coefficients of the fold, flip, pitchfork and Neimark-Sacker points.

The formulas, which docs/method.md lists, are those of Kuznetsov, Elements of Applied Bifurcation
Theory, with <q,q> = <p,q> = 1. For an implicit map they hold with E (see `Linearization`) in place
of the identity, and with q normalised on the state alone.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.periodic.points.centre_manifold import unit_state
from continuation.periodic.systems.bifurcations import bilinear
from continuation.solver.tolerances import ACCURACY, NOISE_MARGIN, SAME_POINT, SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.linear import Singular, solve
from continuation.support.precision import EPSILON, HALF_DIGITS, ROUNDING, TINY

# Along cos(phase) Re q - sin(phase) Im q, the harmonics in the phase of a Taylor coefficient
# are the forms of q and its conjugate. Four phases tell them apart. A row for each harmonic:
_PHASES = np.exp(0.25j * np.pi * np.arange(4))
_HARMONICS = np.array([_PHASES**0, 2 / _PHASES, 2 / _PHASES**2])
# B(q, h11) and B(conj q, h20) / 2, from the forms of their real and imaginary parts.
_MIXED = np.array([[1, 1j, 0, 0, 0, 0], [0, 0, 0.5, 0.5, 0.5j, -0.5j]])

# The relative error of a form by differences. With exact derivatives it is that of the point.
_DIFFERENCED_FORM_ERROR = 1e-5
#: A sign counts if the value is so many times its estimated error.
CAUTION = 10


class NormalForm(NamedTuple):
    coefficient: float = math.nan
    #: A coefficient smaller than this has no sign that can be trusted.
    noise: float = math.nan
    criticality: str = ""
    angle: float = math.nan
    #: Of the eigenvector, in the variables' sizes. A cubic coefficient grows with its square.
    length: float = 1.0
    #: How many times a resonance magnifies the error of the critical multiplier.
    gain: float = 0.0
    #: The sum of the moduli of a cubic coefficient's terms, which may cancel.
    terms: float = 0.0


def fold(local: Linearization) -> NormalForm:
    q, p = _eigenvectors(local, 1.0)
    return NormalForm(float(p @ _powers(local, q)[0]) / 2)


def flip(local: Linearization) -> NormalForm:
    return _real_cubic(local, -1.0)


def pitchfork(local: Linearization) -> NormalForm:
    """At a multiplier +1 whose quadratic term vanishes: x -> x + coefficient * x^3."""
    return _real_cubic(local, 1.0)


def _real_cubic(local: Linearization, multiplier: float) -> NormalForm:
    """<p, C(q,q,q) + 3 B(q, h)>/6 with (E - J) h = B(q,q), which at +1 is solved beside q."""
    q, p = _eigenvectors(local, multiplier)
    quadratic, cubic = _powers(local, q)
    if multiplier < 0:
        h = local.solve(1.0, quadratic)
    else:
        regular = np.outer(local.carried(q), local.carried(p)) - local.shifted(1.0)
        h = solve(regular, quadratic, local.sizes[: len(q)])
    terms = [cubic / 6, bilinear(local, q[:, None], h[:, None])[:, 0] / 2]
    return _cubic_form(local, q, p, terms, -multiplier, _error(local, _gain(local, h, quadratic)))


def neimark_sacker(local: Linearization, multiplier: complex) -> NormalForm:
    multiplier = complex(multiplier.real, abs(multiplier.imag)) / abs(multiplier)
    angle = cmath.phase(multiplier)
    q, p = _eigenvectors(local, multiplier)
    length = _relative(local, q)
    second, third = local.series((q[:, None] * _PHASES).real / length)
    b_conjugate, b_square = _HARMONICS[::2].dot(second.T) * length**2  # B(q, conj q), B(q, q)
    b_conjugate, cubic = b_conjugate.real, third.dot(_HARMONICS[1]) * length**3  # C(q,q,conj q)/2
    h11, h20 = local.solve(1.0, b_conjugate), local.solve(multiplier**2, b_square)
    gain = _gain(local, h20, b_square)
    if gain**2 * EPSILON > HALF_DIGITS:  # the change of h20 with the multiplier's last bit
        h20 = local.solve(_polished(local, multiplier, q, p) ** 2, b_square)
    a, b = q.real, q.imag
    forms = bilinear(
        local,
        np.array([a, b, a, b, a, b]).T,
        np.array([h11, h11, h20.real, h20.imag, h20.imag, h20.real]).T,
    )
    error = _error(local, max(gain, _gain(local, h11, b_conjugate)))
    error /= max(math.sin(angle), HALF_DIGITS) ** 2
    terms = [cubic, *_MIXED.dot(forms.T)]
    return _cubic_form(local, q, p / multiplier, terms, -1, error)._replace(angle=angle, gain=gain)


def _polished(local: Linearization, multiplier: complex, q: Array, p: Array) -> complex:
    """Next to a resonance, the multiplier's last bits show in the coefficient's sixth digit."""
    wide = q.astype(np.clongdouble)
    return complex(multiplier + p @ (local.matrix @ wide - multiplier * local.carried(wide)))


def _gain(local: Linearization, solution: Array, right_side: Array) -> float:
    return _relative(local, solution) / (largest(right_side / local.row_units) + TINY)


def _error(local: Linearization, gain: float) -> float:
    """The relative error of a form. A multiplier next to a resonant value magnifies it."""
    if gain * ACCURACY > 1:  # it is resonant to within the accuracy of the point
        return float(gain * ACCURACY)
    return form_error(local) + (ROUNDING if local.exact else SAME_POINT) * gain


def _cubic_form(
    local: Linearization,
    q: Array,
    p: Array,
    terms: list[Array],
    supercritical: float,
    error: float,
) -> NormalForm:
    stacked = np.array(terms)
    coefficient = sum(stacked.dot(p).real.tolist())
    size = sum(np.abs(stacked).dot(np.abs(p)).tolist())
    floor = max(noise_floor(local) * error / form_error(local), local.derivative_error(3))
    moduli = np.abs(q / local.sizes[: len(q)]).tolist()
    noise, length = error * size + max(moduli) ** 2 * floor, math.hypot(*moduli)
    word = "supercritical" if coefficient * supercritical > 0 else "subcritical"
    word = word if abs(coefficient) > noise else "degenerate"
    return NormalForm(coefficient, noise, word, length=length, terms=size)


def _eigenvectors(local: Linearization, multiplier: complex) -> tuple[Array, Array]:
    q, p = local.critical_vectors or local.eigenvectors(multiplier)
    q = unit_state(local, q)
    carried = local.carried(q)
    product = p.dot(carried)
    if abs(product) <= SINGULAR_RADIUS * np.abs(p).dot(np.abs(carried)):
        raise Singular("the critical multiplier is double")
    return q, p / product


def _powers(local: Linearization, q: Array) -> tuple[Array, Array]:
    """B(q, q) and C(q, q, q) for a real q."""
    length = _relative(local, q)
    second, third = local.series(q[:, None] / length)
    return 2 * length**2 * second[:, 0], 6 * length**3 * third[:, 0]


def _relative(local: Linearization, vector: Array) -> float:
    return largest(vector / local.sizes[: len(vector)])


def form_error(local: Linearization) -> float:
    """The relative error of a second or third derivative."""
    return max(ACCURACY if local.exact else _DIFFERENCED_FORM_ERROR, local.derivative_error(2))


def noise_floor(local: Linearization) -> float:
    """The error of one that vanishes, in the variables' sizes.

    Differences are in error relative to the map itself, however small its nonlinear part is.
    """
    return NOISE_MARGIN * EPSILON if local.exact else form_error(local) / CAUTION

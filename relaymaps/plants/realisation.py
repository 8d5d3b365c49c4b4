"""A plant as the user gives it, turned into x' = A x + B u with the output C x.

A transfer function is put in observer canonical form, in which the output is the first state
variable whatever the coefficients are. scipy's realisations cannot serve, since a coefficient may
be a formula in the parameters.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from continuation import InputError
from continuation.plugin import TINY, Array, Formula, Parameters

LARGEST_ORDER = 40
PLANT_KEYS = ("numerator", "denominator", "A", "B", "C")
_ONE_OF_EACH = "A relay loop needs a plant with one input and one output"


class Realisation(NamedTuple):
    """A, B and C hold formulas. The first state variable has a weight in the output."""

    A: Array
    B: Array
    C: Array
    #: The coefficients that the user gave.
    formulas: list[Formula]
    #: The one by which others are divided, and its name for a message.
    divisor: Formula
    divisor_name: str

    def matrices(self, p: Parameters) -> tuple[Array, Array, Array]:
        A, B, C = (np.array([f(p) for f in some.flat]) for some in (self.A, self.B, self.C))
        return A.reshape(self.A.shape), B, C

    def check(self, p: Parameters) -> None:
        if self.divisor(p) == 0:
            raise InputError(f"{self.divisor_name} is zero. Keep it away from zero.")


def described(numerator: Any, denominator: Any, A: Any, B: Any, C: Any) -> dict[str, Any]:
    """The options that were given, with a whole system turned into its coefficients."""
    given = {"numerator": numerator, "denominator": denominator, "A": A, "B": B, "C": C}
    given = {name: value for name, value in given.items() if value is not None}
    is_plain = isinstance(numerator, list | tuple | np.ndarray | str | float | int)
    if list(given) != ["numerator"] or is_plain:
        return given
    arrays = _coefficients_of(numerator).items()
    return {name: np.array(value, dtype=object).tolist() for name, value in arrays}


def _coefficients_of(system: Any) -> dict[str, Any]:
    """Those of a system from scipy.signal or python-control."""
    if getattr(system, "dt", None):
        raise InputError("The plant must be a continuous-time system; this one is sampled.")
    if hasattr(system, "A"):
        if np.any(system.D):
            raise InputError("The plant is improper: D must be zero, or its output would jump.")
        return {name: getattr(system, name) for name in "ABC"}
    if hasattr(system, "gain"):  # scipy's `to_tf` drops coefficients that are small in its units
        zeros, poles = (np.atleast_1d(np.poly(roots)) for roots in (system.zeros, system.poles))
        if np.iscomplexobj(zeros) or np.iscomplexobj(poles):
            raise InputError("The plant's complex zeros and poles must come in conjugate pairs.")
        return {"numerator": np.multiply.outer(system.gain, zeros), "denominator": poles}
    if not hasattr(system, "num"):
        raise InputError(f"Expected a scipy.signal or python-control system, not {system!r}.")
    return {"numerator": system.num, "denominator": system.den}


def realised(given: Mapping[str, Any]) -> Realisation:
    if list(given) == ["numerator", "denominator"]:
        return _observer_form(*(_polynomial(value, name) for name, value in given.items()))
    if list(given) == ["A", "B", "C"]:
        return _state_space(**given)
    raise InputError(
        "Give the plant as `numerator` and `denominator`, or as `A`, `B` and `C`; "
        f"here there is {', '.join(given) or 'none of them'}."
    )


def _formulas(values: Any, name: str, most: int = LARGEST_ORDER) -> Array:
    array = np.array(values, dtype=object)
    if max(array.shape, default=1) > most:
        raise InputError(f"`{name}` is too large: the plant's order is limited to {LARGEST_ORDER}.")
    if any(isinstance(entry, list | tuple | np.ndarray) for entry in array.flat):
        raise InputError(f"The rows of `{name}` differ in length. {_ONE_OF_EACH}.")
    formulas = [Formula(entry, f"`{name}`") for entry in array.flat]
    return np.array(formulas, dtype=object).reshape(array.shape)


def _polynomial(coefficients: Any, name: str) -> list[Formula]:
    array = _formulas(coefficients, name, LARGEST_ORDER + 1)
    # A row is one polynomial. So is a column to some programs, but several outputs to others.
    if array.ndim > 1 and array.size > array.shape[-1]:
        raise InputError(
            f"{_ONE_OF_EACH}, but `{name}` holds {array.size // array.shape[-1]} "
            "polynomials. Give the one from the relay to the output that it sees, as one list."
        )
    formulas = list(array.flat)
    while formulas and not formulas[0].names and formulas[0]({}) == 0:
        del formulas[0]
    if not formulas:
        raise InputError(f"The {name} is zero, so the loop cannot oscillate.")
    return formulas


def _observer_form(numerator: list[Formula], denominator: list[Formula]) -> Realisation:
    leading, order = denominator[0], len(denominator) - 1
    if len(numerator) > order:
        raise InputError(
            f"The plant is improper: its numerator has degree {len(numerator) - 1} and "
            f"its denominator degree {order}. It must be strictly proper, with a numerator"
            " of lower degree, or its output would jump at each switch. Add a fast pole."
        )
    digits = np.array([Formula(0), Formula(1)])
    A, C = digits[np.eye(order, k=1, dtype=int)], digits[np.eye(order, dtype=int)[0]]
    A[:, 0] = [Formula(f"-({a.text})/({leading.text})") for a in denominator[1:]]
    gains = [Formula(f"({b.text})/({leading.text})") for b in numerator]
    B = np.array([digits[0]] * (order - len(gains)) + gains)
    name = "The denominator's leading coefficient, which sets the plant's order,"
    return Realisation(A, B, C, numerator + denominator, leading, name)


def _vector(entries: Any, name: str, wanted: str) -> Array:
    formulas = _formulas(entries, name)
    if formulas.squeeze().ndim > 1:
        shape = " by ".join(map(str, formulas.shape))
        raise InputError(f"{_ONE_OF_EACH}, but {name} is {shape}. Give only {wanted}.")
    return formulas.ravel()


def _state_space(A: Any, B: Any, C: Any) -> Realisation:
    """The state variable that weighs most in the output is put first."""
    A = np.atleast_2d(_formulas(A, "A"))
    B = _vector(B, "B", "the column of the input that the relay drives")
    C = _vector(C, "C", "the row of the output that the relay sees")
    if A.shape != (len(B), len(C)) or not len(B) == len(C) > 0:
        raise InputError(
            f"A must be square, and B and C as long as it: one input and one output. Here A is "
            f"{' by '.join(map(str, A.shape))}, B has {len(B)} and C {len(C)} entries."
        )
    # A constant weight is preferred, since a formula may pass through zero.
    weights = [TINY if formula.names else abs(formula({})) for formula in C]
    if not max(weights):
        raise InputError("C is zero, so the loop cannot oscillate.")
    first = int(np.argmax(weights))
    places = [first, *(k for k in range(len(C)) if k != first)]
    ordered = A[np.ix_(places, places)], B[places], C[places]
    return Realisation(*ordered, [*A.flat, *B, *C], C[first], f"Entry {first + 1} of C")

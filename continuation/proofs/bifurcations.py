"""Enclosures of folds, period doublings and Neimark-Sacker points, to any number of digits.

The unknowns are the k points of the cycle, an eigenvector v at each, and the parameter:

    f(x_i) = x_{i+1},  f'(x_i) v_i = v_{i+1},  x_k = x_0,  v_k = mu v_0,  one entry of v_0 is 1.

For mu = 1 this is the system of Moore and Spence. For mu = exp(i theta), v is complex and theta is
one more unknown. Krawczyk's operator proves that there is exactly one solution, and that it is
regular, which is the condition of transversality. The other conditions of the theorems in
Kuznetsov's Elements of Applied Bifurcation Theory are then checked on the enclosure.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import reduce
from typing import Any

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx

from continuation.branch import Point
from continuation.expressions.derivatives import gradients, tangents
from continuation.expressions.graph import Node
from continuation.maps.batch import Batch
from continuation.proofs.balls import Balls, ball, column, function
from continuation.proofs.exact import ExactMap, NotProved
from continuation.proofs.intervals import krawczyk
from continuation.support import limits
from continuation.support.precision import HALF_DIGITS

# Digits that are carried beyond those asked for. Long cycles lose many, and get a second try.
_GUARD_DIGITS = 24
# The bounds are printed with so many more, so that they differ by less than the last digit.
_PRINTED = 2


def enclosed(point: Point, span: float, digits: int, texts: Mapping[str, str]) -> Point:
    """An LP, PD or NS point with its bounds. `span` is that of its range. Raises NotProved."""
    problem = _Problem(point, texts)
    with suppress(NotProved), ctx.workdps(digits + _GUARD_DIGITS):
        return problem.proved(span, digits)
    with ctx.workdps(2 * digits + 4 * _GUARD_DIGITS):
        return problem.proved(span, digits)


class _Problem:
    def __init__(self, point: Point, texts: Mapping[str, str]) -> None:
        self.point, (self.name,), p = point, point.varied, point.parameters
        map, points = point.map.unrolled(np.array(point.state), p)
        self.map = exact = ExactMap(map, points[0], p, texts, point.varied)
        self.period, self.length = len(points), len(points[0])
        #: The real vectors that make up an eigenvector; and the unknowns at each point.
        self.parts = 2 if point.type == "NS" else 1
        self.width = (1 + self.parts) * self.length
        if self.period * self.width > limits.BOX_UNKNOWNS:
            raise NotProved(f"its equations have more than {limits.BOX_UNKNOWNS} unknowns")

        sizes = np.abs(points).max(axis=0)
        _, matrices = Batch(map, points[0], p).jacobians(
            np.array(points), p, sizes, n=np.arange(self.period)
        )
        multiplier = {"LP": 1, "PD": -1}.get(point.type) or cmath.exp(1j * point.angle)
        values, vectors = np.linalg.eig(reduce(lambda product, a: a @ product, matrices))
        vector = vectors[:, np.abs(values - multiplier).argmin()].astype(complex)
        self.pivot = int(np.abs(vector).argmax())
        vector, self.guess = vector / vector[self.pivot], []
        for x, matrix in zip(points, matrices, strict=True):
            self.guess += [*x, *vector.real, *vector.imag][: self.width]
            vector = matrix @ vector
        self.guess += [p[self.name], point.angle][: self.parts]

        state, graph = exact.variables[:-1], exact.graph
        directions = [[graph.variable() for _ in state] for _ in range(self.parts)]
        inputs = [*state, *(node for vector in directions for node in vector), exact.variables[-1]]
        self.steps = []
        for outputs in exact.steps:
            rows = [*outputs, *(node for v in directions for node in _tangents(outputs, state, v))]
            zero, slopes = graph.number(0), gradients(rows, inputs)
            entries = [row.get(k, zero) for row in slopes for k in range(len(inputs))]
            self.steps.append(function(graph, inputs, [*rows, *entries]))

    def _step(self, z: Sequence[Any], index: int) -> tuple[list[Any], list[Any]]:
        """The image of a point with its eigenvector, and its Jacobian matrix row by row."""
        point = z[index * self.width : (index + 1) * self.width]
        found = self.steps[index % len(self.steps)]([*point, z[-self.parts]])
        return found[: self.width], found[self.width :]

    def _multiplier(self, z: Sequence[Any]) -> Any:
        return acb(0, z[-1]).exp() if self.parts == 2 else acb(1 if self.point.type == "LP" else -1)

    def _wrapped(self, gap: Any, variable: int) -> Any:
        """Less the whole turns of an angle."""
        if variable >= self.length or not self.map.periods[variable].ratio or not gap.is_finite():
            return gap
        turn = ball(self.map.periods[variable])
        return gap - turn * round(float(gap / turn))

    def system(self, box: Balls) -> tuple[Balls, Balls]:
        z, width, d = box.matrix.entries(), self.width, self.length
        residuals, jacobian, last = [], arb_mat(len(z), len(z)), (self.period - 1) * width
        for index in range(self.period):
            first, following = index * width, (index + 1) % self.period * width
            values, slopes = self._step(z, index)
            unknowns = [*range(first, first + width), len(z) - self.parts]
            for row in range(width):
                for place, unknown in enumerate(unknowns):
                    jacobian[first + row, unknown] = slopes[row * (width + 1) + place]
                if first < last or row < d:
                    values[row] = self._wrapped(values[row] - z[following + row], row)
                    jacobian[first + row, following + row] -= 1
            residuals += values
        # The last eigenvector meets mu times the first, in real and imaginary parts.
        mu = self._multiplier(z)
        for k in range(d):
            target, by_unknown = mu * acb(*z[d + k : width : d]), {d + k: mu}
            if self.parts == 2:
                by_unknown |= {2 * d + k: 1j * mu, len(z) - 1: 1j * target}
            for part in range(self.parts):
                row = last + (1 + part) * d + k
                residuals[row] -= (target.real, target.imag)[part]
                for place, slope in by_unknown.items():
                    jacobian[row, place] -= (slope.real, slope.imag)[part]
        for part in range(self.parts):
            jacobian[len(residuals), (1 + part) * d + self.pivot] = 1
            residuals.append(z[(1 + part) * d + self.pivot] - (1 - part))
        return Balls(column(residuals)), Balls(jacobian)

    def _krawczyk(self, box: Balls) -> tuple[Balls, bool]:
        return krawczyk(lambda z: self.system(z)[0], lambda z: self.system(z)[1], box)

    def _solution(self) -> list[Any]:
        """Each operator that fails is still a step of Newton's method, which doubles the digits."""
        centre, radius = Balls(column(self.guess)), arb(0, arb(2) ** -(ctx.prec // 2))
        around = Balls(column([radius] * len(self.guess)))
        for _ in range(ctx.prec.bit_length()):
            image, is_unique = self._krawczyk(centre + around)
            if is_unique:
                return list(self._krawczyk(image)[0].matrix.entries())
            centre = image.centre()
        raise NotProved("its equations are singular or not smooth there")

    def proved(self, span: float, digits: int) -> Point:
        z, point, width = self._solution(), self.point, self.width
        value, mu = z[-self.parts], self._multiplier(z)
        states = [z[first : first + self.length] for first in range(0, self.period * width, width)]
        sizes = np.resize(point.sizes, self.length) + np.abs(self.guess[: self.length])
        moved = np.abs(np.array(states[0], dtype=float) - self.guess[: self.length])
        shares = [*moved / sizes, abs(float(value) - self.guess[-self.parts]) / span]
        if max(shares) > HALF_DIGITS**0.5:
            raise NotProved("the solution of its equations lies elsewhere")
        for shift in range(0, self.period, len(self.steps))[1:]:
            gaps = (a - b for a, b in zip(states[shift], states[0], strict=True))
            if not any(self._wrapped(gap, k) != 0 for k, gap in enumerate(gaps)):
                raise NotProved("the cycle may have a shorter period")
        if self.parts == 2 and not all(mu**k != 1 for k in (1, 2, 3, 4)):
            raise NotProved("it may be a strong resonance")
        monodromy = arb_mat(self.length, self.length) ** 0
        for index in range(self.period):
            slopes = self._step(z, index)[1]
            rows = [slopes[row * (width + 1) :][: self.length] for row in range(self.length)]
            monodromy = arb_mat(rows) * monodromy
        _require_hyperbolic(monodromy, [mu, mu.conjugate()][: self.parts])
        vector = [acb(*z[self.length + k : width : self.length]) for k in range(self.length)]
        coefficient = self._coefficient(states, value, acb_mat(monodromy), vector, mu)
        if not coefficient != 0:
            raise NotProved("the coefficient of its normal form may be zero")
        size = 1 if value.contains(0) else abs(value)
        if not value.rad() < size * arb(10) ** -(digits + _PRINTED):
            raise NotProved("too many digits are lost")
        is_stable = (coefficient > 0) == (point.type == "PD")
        return replace(
            point,
            proved=True,
            lower=_decimal(value.lower(), digits + _PRINTED, ROUND_FLOOR),
            upper=_decimal(value.upper(), digits + _PRINTED, ROUND_CEILING),
            coefficient=float(coefficient),
            criticality="" if point.type == "LP" else ("subcritical", "supercritical")[is_stable],
        )

    def _coefficient(
        self, states: list[list[Any]], value: Any, matrix: Any, vector: list[Any], mu: Any
    ) -> Any:
        """Kuznetsov's a, c or d for the k-th iterate, with <q, q> = <p, q> = 1."""
        d, graph = self.length, self.map.graph
        jets = []
        for outputs in self.map.steps:  # the tangent map of the tangent map of the tangent map
            inputs = self.map.variables[:-1]
            for _ in range(3):
                changes = [graph.variable() for _ in inputs]
                outputs = [*outputs, *_tangents(outputs, inputs, changes)]
                inputs = [*inputs, *changes]
            jets.append(function(graph, [*inputs, self.map.variables[-1]], outputs[d:]))

        def forms(u: Any, v: Any, w: Any) -> tuple[Any, Any]:
            """B(u, v) and C(u, v, w), which the parts uv and uvw of the jet carry."""
            zero = [acb(0)] * d
            jet = [*u.entries(), *v.entries(), *zero, *w.entries(), *zero * 3]
            for index, x in enumerate(states):
                jet = jets[index % len(jets)]([*x, *jet, value])
            return acb_mat(d, 1, jet[2 * d : 3 * d]), acb_mat(d, 1, jet[6 * d :])

        identity = matrix**0
        q = acb_mat(d, 1, vector) / arb(sum((v * v.conjugate()).real for v in vector)).sqrt()
        # p solves (M - mu)' p + s e = 0 and q' p = 1, with s = 0.
        rows = (matrix - mu * identity).transpose().tolist()
        bordered = acb_mat([[*row, int(k == self.pivot)] for k, row in enumerate(rows)] + [[*q, 0]])
        p = acb_mat([bordered.solve(acb_mat(d + 1, 1, [0] * d + [1]), True).entries()[:d]])
        square, cube = forms(q, q, q.conjugate())
        if self.point.type == "LP":
            return (p * square)[0, 0].real / 2
        h20 = (mu * mu * identity - matrix).solve(square, True)
        if self.point.type == "PD":
            return (p * (cube / 6 + forms(q, h20, q)[0] / 2))[0, 0].real
        h11 = (identity - matrix).solve(forms(q, q.conjugate(), q)[0], True)
        terms = cube / 2 + forms(q, h11, q)[0] + forms(q.conjugate(), h20, q)[0] / 2
        return ((p * terms)[0, 0] / mu).real


def _tangents(outputs: Sequence[Node], inputs: Sequence[Node], by: Sequence[Node]) -> list[Node]:
    return tangents(outputs, dict(zip(inputs, by, strict=True)))


def _require_hyperbolic(matrix: Any, critical: Sequence[Any]) -> None:
    """That the critical multipliers are simple, and the only ones on the unit circle.

    The others are the zeros of a polynomial g. By Rouche's theorem it has none on the circle if
    there it is closer to h = prod(z - r), for approximate zeros r, than h is to zero.
    """
    coefficients = matrix.charpoly().coeffs()[::-1]
    for mu in critical:
        for k in range(1, len(coefficients)):
            coefficients[k] += mu * coefficients[k - 1]
        coefficients.pop()
    floats = np.array([complex(c) for c in coefficients])
    roots = [acb(complex(r)) for r in np.roots(floats)] if np.isfinite(floats).all() else []
    difference = acb_poly(coefficients[::-1]) - acb_poly.from_roots(roots)
    least = math.prod((abs(abs(root) - 1) for root in roots), start=arb(1))
    if not sum(abs(c) for c in difference.coeffs()) < least:
        raise NotProved("another multiplier may lie on the unit circle")


def _decimal(end: Any, digits: int, rounding: str) -> str:
    mantissa, exponent = map(int, end.man_exp())
    numerator, denominator = mantissa << max(exponent, 0), 1 << max(-exponent, 0)
    return str(Context(digits, rounding).divide(numerator, denominator))

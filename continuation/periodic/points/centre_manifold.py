"""The normal form on a centre manifold, for any set of critical multipliers.

The manifold x = H(w) and the map w -> G(w) on it solve the homological equation
f(H(w)) = E H(G(w)), one degree after the other. G gets the resonant terms and H all the rest.
A complex pair has the two variables z and conj z. Only derivatives along real lines are needed.
See Kuznetsov and Meijer, Numerical Bifurcation Analysis of Maps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.solver.tolerances import SINGULAR_RADIUS
from continuation.support.arrays import Array
from continuation.support.linear import solve
from continuation.support.precision import TINY

Exponents = tuple[int, ...]
#: A term of G: the variable in whose equation it stands, and its monomial.
Term = tuple[int, Exponents]
#: The map's Taylor coefficient of a given degree, along each column of real directions.
TaylorTerm = Callable[[Array, int], Array]

# Points per monomial in a fit. With so many to spare, random points are well conditioned.
_OVERSAMPLING = 3


class Monomials:
    """The basis of truncated polynomials, which are rows of coefficients.

    The monomials are ordered by degree, up to `order`, and within one from x^k to the last
    variable's power.
    """

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order
        self.exponents: list[Exponents] = [
            tuple(factors.count(variable) for variable in range(variables))
            for degree in range(1, order + 1)
            for factors in combinations_with_replacement(range(variables), degree)
        ]
        self.index = {exponents: index for index, exponents in enumerate(self.exponents)}
        #: The product of the monomials i and j is the monomial k where this is 1 at [k, i, j].
        self._products = np.zeros((len(self),) * 3, dtype=complex)
        for (i, a), (j, b) in product(enumerate(self.exponents), repeat=2):
            if sum(a) + sum(b) <= order:
                self._products[self.index[tuple(np.add(a, b).tolist())], i, j] = 1.0

    def __len__(self) -> int:
        return len(self.exponents)

    def of_degree(self, degree: int) -> slice:
        return slice(*(math.comb(self.variables + k, k) - 1 for k in (degree - 1, degree)))

    def at(self, points: Array) -> Array:
        """The value of each monomial (a row) at each point (a column)."""
        return np.asarray((points ** np.array(self.exponents)[:, :, None]).prod(axis=1))

    def linear(self, matrix: Array) -> Array:
        """The polynomials w -> matrix @ w."""
        polynomials = np.zeros((len(matrix), len(self)), dtype=complex)
        polynomials[:, : self.variables] = matrix
        return polynomials

    def substitution(self, inner: Array) -> Array:
        """The matrix with which `outer @ matrix` is the composition outer(inner(w))."""
        powers = np.zeros((len(self), len(self)), dtype=complex)
        powers[: self.variables] = inner
        times = (self._products @ inner.T).transpose(2, 0, 1)  # multiplies by each of `inner`
        for index, exponents in enumerate(self.exponents[self.variables :], self.variables):
            factor = exponents.index(max(exponents))
            rest = tuple(e - (variable == factor) for variable, e in enumerate(exponents))
            powers[index] = times[factor] @ powers[self.index[rest]]
        return powers


@cache
def monomials(variables: int, order: int) -> Monomials:
    return Monomials(variables, order)


@dataclass(frozen=True)
class Centre:
    """The critical subspace: J right = E right linear, and left E right is the identity."""

    linear: Array
    right: Array
    left: Array
    #: The columns of `right` are about as large as the state: unit eigenvectors times these.
    lengths: Array

    @property
    def multipliers(self) -> Array:
        return np.diag(self.linear)


def centre(local: Linearization, multipliers: Sequence[complex], like: Centre | None) -> Centre:
    """A complex multiplier stands for its pair, and one that is listed twice for a Jordan block.

    The eigenvectors take their signs and phases from those of a nearby point, if one is given.
    """
    found: list[tuple[complex, Array, Array]] = []
    for multiplier in dict.fromkeys(multipliers):
        q, p = local.eigenvectors(multiplier)
        q = unit_state(local, q)
        if like and (overlap := np.vdot(q / local.sizes[: len(q)] ** 2, like.right[:, len(found)])):
            q = q * (overlap / abs(overlap) if multiplier.imag else np.sign(overlap.real))
        found.append((multiplier, q, p))
        if multiplier.imag:
            found.append((multiplier.conjugate(), q.conj(), p.conj()))
    values, rights, lefts = zip(*found, strict=True)
    linear = np.diag(values)
    if len(set(multipliers)) < len(multipliers):
        q, p = _second_vectors(local, *found[0])
        linear, rights, lefts = values[0] * np.eye(2) + np.eye(2, k=1), (*rights, q), (p, *lefts)
    lengths = 1 / _relative(local, np.array(rights).T)
    right, left = np.array(rights).T * lengths, np.array(lefts)
    left = solve(left @ local.carried(right), left, np.ones(len(left)))
    return Centre(linear * lengths / lengths[:, None], right, left, lengths)


def unit_state(local: Linearization, q: Array) -> Array:
    """The multiple of q whose state has length one, and a largest entry that is positive."""
    state = q[: local.dimension]
    largest = state[np.abs(state).argmax()]
    return np.asarray(q / (np.sqrt(np.vdot(state, state).real) * largest / abs(largest)))


def _second_vectors(
    local: Linearization, multiplier: complex, q: Array, p: Array
) -> tuple[Array, Array]:
    """The generalised eigenvectors of a Jordan block, right and left."""
    sizes, shifted = local.sizes[: len(q)], local.shifted(multiplier)
    units = np.abs(local.matrix) @ sizes + local.carried(sizes)
    scaled = shifted * sizes / units[:, None]
    # The null vectors' outer product fills the rank that is lost, and moves neither solution.
    null = np.outer(p * units, q / sizes)
    regular, ones = scaled + null / np.abs(null).max(), np.ones(len(q))
    right = solve(regular, local.carried(q) / units, ones) * sizes
    return right, solve(regular.T, local.carried(p) * sizes, ones) / units


def resonant_terms(centre: Centre, order: int) -> list[Term]:
    """The terms that no change of coordinates removes, or none that leaves any digits."""
    multipliers = centre.multipliers
    nonlinear = monomials(len(multipliers), order).exponents[len(multipliers) :]
    terms = [
        (variable, exponents)
        for variable, exponents in product(range(len(multipliers)), nonlinear)
        if abs(np.prod(multipliers**exponents) - multipliers[variable]) < SINGULAR_RADIUS
    ]
    if np.triu(centre.linear, 1).any():  # in a Jordan block, x^k and x^(k-1) y in the second row
        return [(variable, powers) for variable, powers in terms if variable and powers[1] < 2]
    return terms


def normal_form(
    local: Linearization,
    taylor: TaylorTerm,
    centre: Centre,
    kept: Sequence[Term],
    order: int,
    removed: Sequence[Term] = (),
) -> dict[Term, complex]:
    """The coefficients of the terms `kept`, for eigenvectors of length one.

    `removed` are cubic terms among them that are to vanish too, by a resonant quadratic change.
    """
    basis = monomials(len(centre.linear), order)
    manifold, reduced = basis.linear(centre.right), basis.linear(centre.linear)
    for degree in range(2, order + 1):
        part = basis.of_degree(degree)
        substitution = basis.substitution(reduced)
        known = local.carried(manifold @ substitution[:, part])
        known -= _composed(local, taylor, centre, basis, manifold, degree)
        free = np.zeros(reduced.shape, dtype=bool)
        for variable, exponents in kept:
            free[variable, basis.index[exponents]] = True
        along, reduced[:, part] = _in_centre(centre, substitution[part, part], known, free[:, part])
        if degree < order:
            manifold[:, part] = _off_centre(local, centre, substitution[part, part], known, along)
    if removed:
        reduced = _simplified(basis, reduced, [term for term in kept if sum(term[1]) == 2], removed)
    reduced *= centre.lengths[:, None] / basis.at(centre.lengths[:, None]).T
    return {term: complex(reduced[term[0], basis.index[term[1]]]) for term in kept}


def _in_centre(centre: Centre, shift: Array, known: Array, free: Array) -> tuple[Array, Array]:
    """One degree's equation in the critical subspace: linear C - C shift - G = left known.

    C is H's part in that subspace. G may have only the entries `free`, and is then unique.
    """
    count, terms = free.shape
    units = np.eye(free.size).reshape(-1, count, terms)
    images = np.concatenate([centre.linear @ units - units @ shift, -units[free.ravel()]])
    matrix = images.reshape(-1, free.size).T
    solution = np.linalg.lstsq(matrix, (centre.left @ known).ravel(), rcond=None)[0]
    resonant = np.zeros(free.shape, dtype=complex)
    resonant[free] = solution[free.size :]
    return solution[: free.size].reshape(free.shape), resonant


def _off_centre(
    local: Linearization, centre: Centre, shift: Array, known: Array, along: Array
) -> Array:
    """H's terms of one degree, given their parts `along` the critical subspace.

    `shift` is triangular, so they are found in turn. The border makes a resonant one regular.
    """
    length, count = centre.right.shape
    bordered = np.zeros((length + count, length + count), dtype=complex)
    bordered[:length, length:] = local.carried(centre.right)
    bordered[length:, :length] = local.carried(centre.left.T).T
    sizes = np.append(local.sizes[:length], np.ones(count))
    terms = np.zeros(known.shape, dtype=complex)
    for k in range(len(shift)):
        bordered[:length, :length] = local.shifted(complex(shift[k, k]))
        right_side = np.append(known[:, k] + local.carried(terms @ shift[:, k]), along[:, k])
        terms[:, k] = solve(bordered, right_side, sizes)[:length]
    return terms


def _composed(
    local: Linearization,
    taylor: TaylorTerm,
    centre: Centre,
    basis: Monomials,
    manifold: Array,
    degree: int,
) -> Array:
    """The terms of f(H(w)) of this degree that H's lower ones give, fitted to values at some w."""
    values, fit = _fit(basis, tuple(np.sign(centre.multipliers.imag).tolist()), degree)
    parts = map(basis.of_degree, range(1, degree))
    curves = np.array([(manifold[:, part] @ values[part]).real for part in parts])
    total = sum(
        _along_curves(local, taylor, curves[: degree - power + 1], power)
        for power in range(2, degree + 1)
    )
    return np.asarray(total @ fit)


@cache
def _fit(basis: Monomials, signs: tuple[float, ...], degree: int) -> tuple[Array, Array]:
    """The monomials at some w for which H is real, and the least squares for those of a degree.

    `signs` are those of the imaginary parts of the multipliers.
    """
    top, parts = basis.of_degree(degree), np.array(signs)[:, None]
    count = _OVERSAMPLING * (top.stop - top.start)
    radii, turns = np.random.default_rng(0).uniform(size=(2, len(signs), count))
    points = (1 + radii) / 2 * np.exp(2j * np.pi * turns)
    points = np.where(parts < 0, np.roll(points, 1, axis=0).conj(), points)
    values = basis.at(np.where(parts == 0, points.real, points))
    return values, np.linalg.pinv(values[top])


def _along_curves(local: Linearization, taylor: TaylorTerm, curves: Array, power: int) -> Array:
    """With f_k the map's terms of degree `power`: the t^m term of f_k(c_0 + ... + c_m t^m).

    That is a polynomial in t, so its values at as many t as it has terms give it exactly.
    `curves` is indexed [m, entry of the state, curve].
    """
    last = len(curves) - 1
    sizes = [_relative(local, part).max() for part in curves]
    # The t at which the later parts rival the first: any other would drown one in rounding.
    rate = max(((size / sizes[0]) ** (1 / m) for m, size in enumerate(sizes) if m), default=1.0)
    rate = rate or 1.0
    powers, weights = _interpolation(power * last + 1)
    weights, powers = (
        weights[last] * rate**last,
        powers[: last + 1] / rate ** np.arange(last + 1)[:, None],
    )
    directions = curves.transpose(1, 2, 0) @ powers
    columns = directions.reshape(len(directions), -1)
    lengths = _relative(local, columns) + TINY
    values = taylor(columns / lengths, power) * lengths**power
    return np.asarray(values.reshape(directions.shape) @ weights)


@cache
def _interpolation(count: int) -> tuple[Array, Array]:
    """The powers of so many Chebyshev points, a row each, and the weights of each coefficient."""
    powers = np.vander(np.cos(np.pi * (np.arange(count) + 0.5) / count), increasing=True)
    return powers.T, np.linalg.inv(powers)


def _simplified(
    basis: Monomials, reduced: Array, changes: Sequence[Term], removed: Sequence[Term]
) -> Array:
    """G after the change of coordinates, made of the terms `changes`, that leaves none `removed`.

    Such a change leaves the quadratic terms alone, and moves the cubic ones linearly.
    """
    effects = []
    for variable, exponents in changes:
        change = basis.linear(np.eye(basis.variables))
        change[variable, basis.index[exponents]] = 1.0
        effects.append(reduced @ basis.substitution(change) - change @ basis.substitution(reduced))
    rows, columns = [term[0] for term in removed], [basis.index[term[1]] for term in removed]
    matrix = np.array(effects)[:, rows, columns].T
    amounts = np.linalg.lstsq(matrix, -reduced[rows, columns], rcond=None)[0]
    return np.asarray(reduced + np.tensordot(amounts, effects, 1))


def _relative(local: Linearization, columns: Array) -> Array:
    """The size of each column, in units of the state's sizes."""
    return np.asarray(np.abs(columns / local.sizes[: len(columns), None]).max(axis=0))

"""Dense linear algebra whose accuracy does not depend on the units of the unknowns.

LAPACK is called directly: for the small matrices of most maps, the checks in numpy's and
scipy's wrappers cost several times the solve.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import bandwidth, expm, lapack

from continuation.support.arrays import Array, largest, some
from continuation.support.precision import EPSILON, HUGE

# A row this much smaller than its own unknown is zero but for the error of the multiplier.
_VANISHING_ROW = 1e-6
# So many times round a cycle bring a subspace back to within this, if the moduli of its multipliers
# are 1e4 times the others'. A smaller gap costs those no digit that matters.
_SWEEPS, _RETURNED = 4, 1e-11


class Singular(ArithmeticError):
    """A matrix has no inverse."""


def equilibrated(matrix: Array, sizes: Array) -> tuple[Array, Array]:
    """The matrix in units of `sizes` with rows of size one, and what each row was divided by."""
    scaled = matrix * sizes
    rows = np.maximum.reduce(np.abs(scaled), axis=1, initial=0.0)
    rows[rows == 0] = 1.0
    return scaled / rows[:, None], rows


def solve(matrix: Array, right_side: Array, sizes: Array, nudge: bool = False) -> Array:
    """Solve for unknowns of typical magnitudes `sizes`.

    With `nudge`, a singular matrix is moved by a rounding error, and the solution is huge.
    """
    if right_side.size == 0:
        return right_side
    # Scaling the rows decides the pivots. Scaling the columns too would change nothing.
    rows = np.abs(matrix).dot(sizes)
    if 0.0 in rows.tolist():
        rows[rows == 0] = 1.0
    routine = lapack.zgesv if "c" in (matrix.dtype.kind, right_side.dtype.kind) else lapack.dgesv
    scaled, scaled_side = (matrix.T / rows).T, (right_side.T / rows).T
    _, _, solution, singular = routine(scaled, scaled_side)
    if singular and nudge:
        _, _, solution, singular = routine(scaled + np.diag(8 * EPSILON / sizes), scaled_side)
    if singular:
        raise Singular("the Jacobian matrix is singular there")
    return np.asarray(solution)


def solve_bordered(top: Array, row: Array, right_sides: Array, sizes: Array) -> Array:
    """`solve` for a matrix that is square once `row` is appended."""
    return solve(np.concatenate([top, row[None]]), right_sides, sizes)


def eigenvalues(matrix: Array) -> Array:
    """As complex numbers; the real ones have an imaginary part of exactly zero."""
    if len(matrix) < 2:
        return matrix.ravel().astype(complex)
    real, imaginary, _, _, failed = lapack.dgeev(
        matrix, compute_vl=0, compute_vr=0, lwork=40 * len(matrix)
    )
    if failed:
        raise Singular("the multipliers could not be computed there")
    found: Array = real.astype(complex)
    found.imag = imaginary
    return found


def balanced(matrix: Array) -> Array:
    """A similar matrix, in the units that make its rows and columns alike."""
    return np.asarray(lapack.dgebal(matrix, scale=1, permute=0)[0])


def exponential(matrix: Array) -> Array:
    """scipy's `expm`, but a triangular matrix is squared here.

    There scipy divides by the differences of neighbouring eigenvalues, which costs close ones
    most of their digits.
    """
    if all(bandwidth(matrix)):
        return np.asarray(expm(matrix))
    # Below a norm of 2, scipy squares nothing.
    squarings = max(math.frexp(np.abs(matrix).sum(axis=0).max())[1] - 1, 0)
    result: Array = expm(np.ldexp(matrix, -squarings))
    for left in reversed(range(squarings)):
        result = result.dot(result)
        np.fill_diagonal(result, np.exp(np.ldexp(matrix.diagonal(), -left)))
    return result


def chained(factors: Array) -> Array:
    """The product ... factors[1] @ factors[0], kept from overflowing."""
    product, *others = factors
    for factor in others:
        product = np.minimum(np.maximum(factor.dot(product), -HUGE), HUGE)
    return np.asarray(product)


def product_eigenvalues(factors: Array) -> Array:
    """Of `chained(factors)`, with the small ones that forming that product would lose.

    A basis is carried round the cycle and kept orthonormal. Where it comes back onto its own
    leading subspace, the product is block triangular, and each block is taken by itself.
    """
    basis = np.eye(factors.shape[1])
    for _ in range(_SWEEPS):
        start, triangles = basis, []
        for factor in factors:
            packed, reflectors, *_ = lapack.dgeqrf(factor.dot(basis))
            basis = lapack.dorgqr(packed, reflectors)[0]
            triangles.append(packed)
        turn = start.T @ basis
        cuts = [k for k in range(len(turn) + 1) if largest(turn[k:, :k]) < _RETURNED]
        if len(cuts) > len(turn):
            break
    product = chained(np.triu(triangles))
    return np.concatenate(
        [eigenvalues(turn[a:b, a:b] @ product[a:b, a:b]) for a, b in pairwise(cuts)]
    )


def null_vectors(matrix: Array, sizes: Array) -> tuple[Array, Array]:
    """The right and left null vectors of a square matrix that is singular up to rounding."""
    scaled, rows = equilibrated(matrix, sizes)
    # A row that vanishes is the singularity itself, and must not be blown up to size one.
    vanishing = rows < _VANISHING_ROW * sizes
    if some(vanishing):
        scaled[vanishing] *= (rows / sizes)[vanishing, None]
        rows[vanishing] = sizes[vanishing]
    left, _, right, failed = (lapack.zgesdd if scaled.dtype.kind == "c" else lapack.dgesdd)(scaled)
    if failed:
        raise Singular("the eigenvectors could not be computed there")
    return right[-1].conj() * sizes, left[:, -1].conj() / rows


def solve_both_ways(matrix: Array, right_side: Array, left_side: Array) -> tuple[Array, Array]:
    """Solve with a well-scaled real matrix and with its transpose, from one factorisation."""
    factors, pivots, solution, singular = lapack.dgesv(matrix, right_side)
    if singular:
        raise Singular("the bordered matrix is singular there")
    return solution, lapack.dgetrs(factors, pivots, left_side, trans=1)[0]

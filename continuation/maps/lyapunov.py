"""Lyapunov exponents by Benettin's method.

Orthonormal vectors Q go along the orbit: J(x_n) Q_n = Q_{n+1} R_n. Exponent k is the long-run
mean of log |R_n[k, k]|. The method is that of Benettin, Galgani, Giorgilli and Strelcyn (1980).
`growth` factorises given matrices, and `orthonormalised` is the same step as nodes of a graph.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from operator import add

import numpy as np
from scipy.linalg import lapack

from continuation.expressions.graph import Node
from continuation.expressions.lowering import quick_log
from continuation.support.arrays import Array, read_only
from continuation.support.precision import HUGE, ROUNDING, TINY


@lru_cache(maxsize=8)
def first_vectors(dimension: int, count: int) -> Array:
    """Orthonormal columns in general position, the same for every run."""
    columns = np.random.default_rng(0).normal(size=(dimension, min(dimension, count)))
    return read_only(np.linalg.qr(columns)[0])


def benettin_step(vectors: Array) -> tuple[Array, Array]:
    """Orthonormalise tangent vectors, and say how much each has grown.

    Parameters
    ----------
    vectors : array of shape (..., d, k)
        The images of k orthonormal columns, with k <= d.

    Returns
    -------
    tuple of two arrays
        Q and ``log |R[k, k]|`` of their QR factorisation. An annihilated vector has -inf.

    Examples
    --------
    >>> np.exp(benettin_step(np.array([[3.0, 0.0], [4.0, 2.0]]))[1])
    array([5. , 1.2])
    """
    if vectors.ndim == 2:  # numpy's wrapper takes five times as long as LAPACK
        triangle, reflectors, *_ = lapack.dgeqrf(vectors)
        basis = lapack.dorgqr(triangle, reflectors)[0]
    else:
        basis, triangle = np.linalg.qr(vectors)
    with np.errstate(divide="ignore"):
        return basis, np.log(np.abs(triangle.diagonal(0, -2, -1)))


def growth(matrices: Iterable[Array], count: int) -> Array:
    """log |R_n[k, k]| for up to `count` vectors, indexed [n, ..., k].

    Each item of `matrices` is a Jacobian matrix, or a stack of those of several orbits.
    """
    vectors, logarithms = None, []
    for matrix in matrices:
        vectors = first_vectors(matrix.shape[-1], count) if vectors is None else vectors
        vectors, grown = benettin_step(matrix @ vectors)
        logarithms.append(grown)
    return np.array(logarithms)


def orthonormalised(vectors: Sequence[Sequence[Node]]) -> tuple[list[list[Node]], list[Node]]:
    """Q and ``log |R[k, k]|``, by modified Gram-Schmidt."""
    apply, dimension = vectors[0][0].graph.apply, len(vectors[0])
    basis: list[list[Node]] = []
    logarithms = []
    for vector, fresh in zip(vectors, first_vectors(dimension, len(vectors)).T, strict=False):
        for earlier in basis:
            overlap = dot(vector, earlier)
            vector = [v - overlap * e for v, e in zip(vector, earlier, strict=True)]
        # A vector that the map has annihilated begins afresh. This is far below rounding.
        square = dot(vector, vector)
        vector = [v + math.copysign(1 / HUGE, f) for v, f in zip(vector, fresh, strict=True)]
        inverse = 1.0 / apply("sqrt", square + dimension * TINY)
        basis.append([v * inverse for v in vector])
        logarithms.append(0.5 * quick_log(square))
    return basis, logarithms


def dot(a: Sequence[Node], b: Sequence[Node]) -> Node:
    return reduce(add, [x * y for x, y in zip(a, b, strict=True)])


def ranked(exponents: Array) -> Array:
    """Largest first, along the first axis. What is only rounding error of the largest is -inf."""
    ranked = -np.sort(-exponents, axis=0)
    return np.where(ranked < ranked[0] + math.log(ROUNDING), -np.inf, ranked)


def kaplan_yorke(exponents: Array, complete: bool) -> Array:
    """j + (sum of the first j exponents) / |exponent j + 1|, for the last j with a sum >= 0.

    `exponents` is indexed [k, run]. If their sum is not negative, that takes all of them.
    """
    sums = np.cumsum(exponents, axis=0)
    whole = np.count_nonzero(sums >= 0, axis=0)
    runs, last = np.arange(len(whole)), len(exponents) - 1
    spare = np.where(whole > 0, sums[whole - 1, runs], 0.0)
    dimension = whole - spare / exponents[np.minimum(whole, last), runs]
    return np.where(whole <= last, dimension, whole if complete else np.nan)

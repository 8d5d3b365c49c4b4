"""Polynomials on the interval from 0 to 1, each given by its values at the `NODES`."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from continuation.plugin import Array

#: The solution is analytic, so few intervals of a high degree need the fewest unknowns.
DEGREE = 12
NODES: Array = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
#: Where the equation is made to hold, and the weights of these points in an integral.
GAUSS, WEIGHTS = (legendre.leggauss(DEGREE)[0] + 1) / 2, legendre.leggauss(DEGREE)[1] / 2
#: From the values at the nodes to the Chebyshev coefficients.
COEFFICIENTS: Array = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))


def interpolation(places: Array) -> Array:
    """Along a new last axis: the share of each node's value in the value at a place."""
    return np.asarray(chebyshev.chebvander(2 * places - 1, DEGREE) @ COEFFICIENTS)


def _integration(places: Array) -> Array:
    coefficients = np.linalg.inv(chebyshev.chebvander(2 * GAUSS - 1, DEGREE - 1))
    integrals = chebyshev.chebint(coefficients, lbnd=-1, scl=0.5)
    return np.asarray(chebyshev.chebvander(2 * places - 1, DEGREE) @ integrals)


#: From the slopes at the Gauss points to the rise since 0: at those points, and at the nodes.
RISE_TO_GAUSS, RISE_TO_NODES = _integration(GAUSS), _integration(NODES)
#: From the values at the nodes to the slopes there, and to the mean.
SLOPES: Array = chebyshev.chebvander(2 * NODES - 1, DEGREE - 1) @ chebyshev.chebder(
    COEFFICIENTS, scl=2
)
MEAN: Array = WEIGHTS @ interpolation(GAUSS)


def tails(values: Array) -> Array:
    """The larger of the last two coefficients, with the nodes along the second axis."""
    return np.asarray(np.abs(np.tensordot(COEFFICIENTS[-2:], values, (1, 1))).max(axis=0))

"""Piecewise polynomials, each piece given by its values at the Chebyshev points `NODES`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True, eq=False)
class Waveform:
    """Functions of time that repeat after one step, up to a factor."""

    #: The times at which the intervals begin and end, from zero.
    edges: Array
    #: Indexed by interval, node, and function.
    values: Array
    #: What each function is multiplied by in one step.
    factors: Array

    @property
    def span(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Array:
        """Of the nodes."""
        return np.asarray(self.edges[:-1, None] + self.lengths[:, None] * NODES)

    def __call__(self, times: Array) -> Array:
        """The functions' values, along a new last axis."""
        laps, times = np.divmod(times, self.span)
        index = np.searchsorted(self.edges[1:-1], times)
        shares = interpolation((times - self.edges[index]) / self.lengths[index])
        values = (shares[..., None, :] @ self.values[index])[..., 0, :]
        return np.asarray(values * self.factors ** laps[..., None].astype(int))

    @cached_property
    def slopes(self) -> Waveform:
        return replace(self, values=SLOPES @ self.values / self.lengths[:, None, None])

    @cached_property
    def first(self) -> Waveform:
        """The first function alone. Of an orbit, that is its height."""
        return Waveform(self.edges, self.values[..., :1], self.factors[:1])

    def repeated(self, count: int) -> Waveform:
        edges = np.append(0.0, np.cumsum(np.tile(self.lengths, count)))
        values = np.concatenate([self.values * self.factors**k for k in range(count)])
        return Waveform(edges, values, self.factors**count)

    @cached_property
    def whole(self) -> Waveform:
        """A full period of an orbit."""
        return self.repeated(2) if self.factors[0] < 0 else self

    @property
    def mean(self) -> float:
        """Of an orbit's height."""
        if self.factors[0] < 0:
            return 0.0
        return float(self.lengths @ self.values[..., 0] @ MEAN / self.span)

    @cached_property
    def swing(self) -> float:
        """The amplitude of an orbit's height, as far as the nodes show it."""
        return float(np.ptp(self.whole.values[..., 0])) / 2

    @property
    def amplitude(self) -> float:
        heights = self.whole.values[..., 0]
        return (_highest(heights) + _highest(-heights)) / 2


def _highest(values: Array) -> float:
    highest, series = float(values.max()), values @ COEFFICIENTS.T
    # No Chebyshev polynomial exceeds 1, so only these intervals can hold a higher value.
    for some in series[series[:, 0] + np.abs(series[:, 1:]).sum(axis=1) > highest]:
        turns = np.clip(chebyshev.chebroots(chebyshev.chebder(some)).real, -1, 1)
        highest = float(chebyshev.chebval(turns, some).max(initial=highest))
    return highest

"""Closed forms for the band-pass filter's symmetric 4-symbol orbits.

The bifurcation conditions are those of Illing, Ryan and Amann. Omega and Q may be arrays.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.plugin import EPSILON, TINY, Array

__all__ = [
    "corner",
    "existence",
    "neimark_sacker_conditions",
    "pitchfork_condition",
    "switching_interval",
    "unstable_count",
]

# A search for one orbit cuts its bracket into so many parts, which costs no more than two.
_CUTS = 64


def side(nu: int, sigma: int) -> int:
    """The sign of y_Z + 1: +1 before a mode's first corner, and -1 after it."""
    return -sigma if nu % 2 == 0 else sigma


def _omega_at(half_turns: float, Q: Any) -> Any:
    """The Omega at which omega is so many times pi; infinite if the filter does not ring."""
    with np.errstate(divide="ignore"):
        return half_turns * math.pi / np.sqrt(np.maximum(1 - 1 / (4 * np.square(Q)), 0.0))


def corner(nu: int, sigma: int, Q: Any) -> Any:
    """The corner collision at the upper end of M_nu's range.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Q : float or array
        The filter's quality factor.

    Returns
    -------
    float or array
        Its Omega, which is infinite if the filter does not ring.

    Examples
    --------
    >>> round(float(corner(2, -1, 1.5)), 6)
    9.996487
    """
    return _omega_at(nu + 1 if side(nu, sigma) > 0 else 2 * nu + 1, Q)


def existence(nu: int, sigma: int, Q: Any) -> tuple[Any, Any]:
    """The range of Omega in which the symmetric orbit exists.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Q : float or array
        The filter's quality factor.

    Returns
    -------
    low, high
        Both are infinite if it never does.

    Examples
    --------
    >>> [round(float(end), 4) for end in existence(3, -1, 1.5)]
    [9.9965, 23.3251]
    """
    if side(nu, sigma) > 0:
        return 0.0, corner(nu, sigma, Q)
    low = _omega_at(nu, Q) if nu else np.where(np.greater(Q, 0.5), 0.0, np.inf)[()]
    return low, corner(nu, sigma, Q)


class _Filter(NamedTuple):
    mu: Array
    #: Imaginary if the filter is overdamped, and never exactly zero, so that one may divide by it.
    omega: Array

    @classmethod
    def at(cls, Omega: Any, Q: Any) -> _Filter:
        mu = np.divide(Omega, 2 * np.asarray(Q))
        square = (Omega - mu) * (Omega + mu)
        return cls(mu, np.sqrt(np.where(square == 0, TINY, square) + 0j))

    def damped(self, t: Any) -> tuple[Array, Array]:
        """`BandPass.damped` for arrays."""
        slow = np.exp((-self.mu - 1j * self.omega) * t)
        split = slow * np.expm1(2j * self.omega * t) / 2
        return (slow + split).real, (split / (1j * self.omega)).real


def switching_interval(nu: int, sigma: int, Omega: Any, Q: Any) -> Any:
    """Half the period of the symmetric orbit, in delays.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Omega, Q : float or array
        The filter's centre angular frequency times the delay, and its quality factor.

    Returns
    -------
    float or array
        NaN where the orbit does not exist.

    Examples
    --------
    >>> round(float(switching_interval(2, -1, corner(2, -1, 1.5), 1.5)), 6)
    0.333333
    """
    return (1 + _wait(nu, sigma, Omega, Q)) / (nu + 1)


def _wait(nu: int, sigma: int, Omega: Any, Q: Any) -> Any:
    """The time z from a switch to the next crossing."""
    filter = _Filter.at(Omega, Q)
    first, last = existence(nu, sigma, Q)
    exists = (first <= Omega) & (Omega <= last)
    with np.errstate(all="ignore"):
        if side(nu, sigma) > 0:
            low = np.zeros_like(filter.mu)
            high = low + 1 / (2 * nu + 1)
        else:  # here the residual falls through its root
            half_turn = np.where(exists, math.pi / filter.omega.real, 1.0)
            excess = (nu + 1) * half_turn - 1
            low, high = half_turn, np.maximum(excess, -excess / max(nu, 1))
        parts = 2 if np.ndim(low) else _CUTS
        cuts, width = np.arange(1, parts).reshape(-1, *[1] * np.ndim(low)), high - low
        for _ in range(math.ceil(-math.log(EPSILON, parts))):
            width = width / parts
            z = low + cuts * width
            _, sines = filter.damped(np.array([z, (1 - nu * z) / (nu + 1)]))
            short = sines[0] < np.exp(-2 * filter.mu * z) * sines[1]
            low = low + short.sum(axis=0) * width
    return np.where(exists, low + width / 2, np.nan)[()]


def fixed_point(nu: int, sigma: int, Omega: float, Q: float) -> Array:
    """(y_Z, T, ..., T)."""
    filter, z = _Filter.at(Omega, Q), _wait(nu, sigma, Omega, Q)
    decay = np.exp(-filter.mu * z)
    cosine, _ = filter.damped((1 - nu * z) / (nu + 1))
    y = 2 * decay / (np.cos(filter.omega * z).real + decay * cosine) - 1
    return np.array([y, *[(1 + z) / (nu + 1)] * nu])


def _coefficients(nu: int, sigma: int, Omega: Any, Q: Any) -> tuple[Array, Array, Array]:
    """exp(-mu T) times: cos(omega T), mu sin(omega T) / omega, and exp(-mu T)."""
    filter, interval = _Filter.at(Omega, Q), switching_interval(nu, sigma, Omega, Q)
    with np.errstate(invalid="ignore"):
        cosine, sine = filter.damped(interval)
    return cosine, filter.mu * sine, np.exp(-2 * filter.mu * interval)


def pitchfork_condition(nu: int, sigma: int, Omega: Any, Q: Any) -> Any:
    """A function that vanishes where a multiplier of M_nu is -1.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Omega, Q : float or array
        The filter's centre angular frequency times the delay, and its quality factor.

    Returns
    -------
    float or array
        Its value.

    Examples
    --------
    >>> bool(abs(pitchfork_condition(3, -1, 16.2336970986, 1.5)) < 1e-9)
    True
    """
    c, s, square = _coefficients(nu, sigma, Omega, Q)
    return s - c + square if nu % 2 else c + s - 1


def neimark_sacker_conditions(nu: int, sigma: int, Omega: Any, Q: Any, angle: Any) -> Any:
    """Two functions that both vanish where exp(i angle) is a multiplier of M_nu.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Omega, Q : float or array
        The filter's centre angular frequency times the delay, and its quality factor.
    angle : float or array
        The multiplier's argument.

    Returns
    -------
    real, imaginary
        The second has a factor 2 that the paper's equation for the imaginary part lacks.

    Examples
    --------
    >>> len(neimark_sacker_conditions(3, -1, 14.78, 1.5, 1.5))
    2
    """
    c, s, square = _coefficients(nu, sigma, Omega, Q)
    f1, f2, f3 = 2 * c + square, s - c - square, c - s - square
    half = np.divide(angle, 2)
    sine = np.sin((nu + 1) * half)
    real = (f1 + np.cos(angle)) * sine / np.sin(half) + f2 * np.cos(nu * half)
    return real, 2 * sine * np.cos(half) + f3 * np.sin(nu * half)


def unstable_count(nu: int, sigma: int, Omega: Any, Q: Any) -> Any:
    """The number of multipliers of M_nu outside the unit circle, by Nyquist's criterion.

    With the trivial root 1, the multipliers solve G(m) = 1, where
    G(m) = (l1 m + l0) / (m^nu (m^2 + 2 c m + square)). On the circle, abs(G) exceeds 1 only up to
    one angle, so the phase of G there gives the Nyquist count. No root is computed, and the count
    stays right when the multipliers are within rounding of the circle.

    Parameters
    ----------
    nu, sigma : int
        The number of crossings within one delay, and the sign of the feedback.
    Omega, Q : float or array
        The filter's centre angular frequency times the delay, and its quality factor.

    Returns
    -------
    int or array
        It is -1 where the orbit does not exist.

    Examples
    --------
    >>> unstable_count(3, -1, [14, 15, 17], 1.5).tolist()
    [0, 2, 3]
    """
    c, s, square = _coefficients(nu, sigma, Omega, Q)
    l0, l1 = c + s + square, 1 + c - s
    at_minus_one = 2 * c * (1 + square) - l0 * l1  # has the sign of |G(-1)| - 1
    with np.errstate(all="ignore"):
        cosine = np.clip(np.nan_to_num(-1 - at_minus_one / (2 * square), nan=1.0), -1.0, 1.0)
        angle = np.arccos(cosine)
        sine = np.sin(angle)
        lag = (
            (nu + 1) * angle
            + np.arctan2((1 - square) * sine, (1 + square) * cosine + 2 * c)
            - np.arctan2(l1 * sine, l1 * cosine + l0)
        )
    count = np.where(cosine == -1, np.rint(lag / np.pi) - 1, 2 * np.floor(lag / (2 * np.pi)))
    return np.where(np.isnan(c), -1, np.maximum(np.nan_to_num(count), 0)).astype(int)[()]

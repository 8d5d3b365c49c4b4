"""Which symmetric orbits of the band-pass filter coexist at one point of the (Omega, Q) plane."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Array, number
from relaymaps import theory
from relaymaps.maps.bandpass_maps import SymmetricMap
from relaymaps.plants import bandpass
from relaymaps.plants.symbols import LARGEST_NU, checked_nu, checked_sigma

#: Of Omega and Q. Beyond these the closed forms lose their digits.
SMALLEST, LARGEST_Q = 1e-6, 1e6


@dataclass(frozen=True)
class Mode:
    """A symmetric 4-symbol orbit of the band-pass filter, as `modes` lists it.

    Attributes
    ----------
    nu, label
        The number of crossings within one delay, and the symbol sequence.
    period, amplitude
        The period in delays, and half the output's peak to peak.
    multiplier, unstable
        The largest modulus among the multipliers of M_nu, and how many exceed one.

    Examples
    --------
    >>> modes(14, 1.5)[0].label
    '[H, Z, Hbar, Zbar]_3^S'
    """

    nu: int
    label: str
    period: float
    amplitude: float
    multiplier: float
    unstable: int


def unstable_counts(sigma: int, Omega: Any, Q: Any) -> Iterator[tuple[int, Array]]:
    """`theory.unstable_count` for each nu in turn, as far as any orbit can be stable.

    Above the last nu that is past its mode's first corner, every other nu exists. But each is less
    stable than the one before, so the search ends at the first that is unstable everywhere.
    """
    last_past_corner = np.max(Omega / theory.corner(0, -1, Q))
    for nu in count():
        if nu > LARGEST_NU:
            raise InputError(
                f"Orbits with nu above the limit of {LARGEST_NU:,} are stable there. Lower Omega."
            )
        if theory.side(nu, sigma) < 0 and nu > last_past_corner:
            continue
        unstable = theory.unstable_count(nu, sigma, Omega, Q)
        yield nu, unstable
        if theory.side(nu, sigma) > 0 and nu > last_past_corner and np.all(unstable > 0):
            return


def modes(Omega: float, Q: float, sigma: int = -1, up_to: int | None = None) -> list[Mode]:
    """List the stable symmetric orbits of the band-pass filter that coexist.

    Parameters
    ----------
    Omega, Q : float
        The filter's centre angular frequency times the delay, and its quality factor.
    sigma : {-1, 1}, default -1
        The sign of the feedback.
    up_to : int, optional
        Also list the unstable orbits with nu up to this.

    Returns
    -------
    list of Mode
        In the order of nu.

    Examples
    --------
    >>> [mode.nu for mode in modes(40, 1.5)]
    [11, 12, 14]
    """
    p = {"Omega": number(Omega, "Omega"), "Q": number(Q, "Q")}
    bandpass.check(p)
    sigma = checked_sigma(sigma)
    if not (SMALLEST <= p["Q"] <= LARGEST_Q and SMALLEST <= p["Omega"] <= math.pi * LARGEST_NU):
        raise InputError(
            f"Q must lie between {SMALLEST:g} and {LARGEST_Q:g}, "
            f"and Omega between {SMALLEST:g} and {math.pi * LARGEST_NU:.0f}."
        )
    counts = {nu: n for nu, n in unstable_counts(sigma, p["Omega"], p["Q"]) if n == 0}
    for nu in range(0 if up_to is None else checked_nu(up_to) + 1):
        counts[nu] = theory.unstable_count(nu, sigma, p["Omega"], p["Q"])
    return [_mode(nu, sigma, p, int(n)) for nu, n in sorted(counts.items()) if n >= 0]


def _mode(nu: int, sigma: int, p: dict[str, float], unstable: int) -> Mode:
    map = SymmetricMap(nu, sigma)
    x = map.start(p)
    seen = map.observables(x, p)
    with np.errstate(all="ignore"):
        largest = float(np.abs(map.linearize(x, p, (), map.sizes(x, p)).multipliers()).max())
    # The count is exact, and must not be contradicted by the multiplier's last digit.
    largest = largest if unstable else min(largest, 1.0)
    return Mode(
        nu, str(seen["symbols"]), float(seen["period"]), float(seen["amplitude"]), largest, unstable
    )

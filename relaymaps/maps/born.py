"""The band-pass filter's two named orbits, which branch off a symmetric mode."""

from __future__ import annotations

import math

from continuation import Branch, ComputationError, InputError, follow
from continuation.plugin import HALF_DIGITS, Array, OnMap, Parameters
from relaymaps import theory
from relaymaps.maps.bandpass_maps import SequenceMap, SymmetricMap, require_ringing
from relaymaps.plants.symbols import Pattern, checked_nu, checked_sigma


class _BornOnMode(SequenceMap):
    """An orbit that branches off a symmetric mode, and is found by following it from there."""

    def _start_from(self, mode: int, type: str, p: Parameters) -> Array | OnMap:
        low, high = theory.existence(mode, self.sigma, p["Q"])
        require_ringing(p)
        if math.isinf(high) or theory.side(mode, self.sigma) > 0:
            return super().start(p)
        # The mode and what is born on it end by themselves, within this range.
        Omega, vary = p["Omega"], {"Omega": (low / 2 or high * HALF_DIGITS**0.5, 2 * high)}
        middle = {"Omega": (low + high) / 2, "Q": p["Q"]}
        points = follow(SymmetricMap(mode, self.sigma), middle, vary).special_points
        births = [q for q in points if q.type == type and q.observables["nu"] == mode]
        if not births:
            return super().start(p)
        at = [Omega] if vary["Omega"][0] < Omega < vary["Omega"][1] else []
        branch = follow(births[-1], vary=vary, at={"Omega": at})
        assert isinstance(branch, Branch)
        rows = [q for q in branch.points if q.observables["symbols"] == self.pattern.label]
        for point in rows:
            if point.type == "UZ":
                return OnMap(point.map, point.state.copy())
        if branch.failed:
            cause = next(end.detail for end in branch.ends if end.reason == "failure")
            raise ComputationError(f"The way from the mode to this orbit {cause}.")
        values = [point.parameters["Omega"] for point in rows]
        raise ComputationError(
            f"At Q = {p['Q']:g} the orbit {self.pattern.label} that is born on the mode exists "
            f"for Omega from {min(values):.8g} to {max(values):.8g}, not at Omega = {Omega:g}. "
            "Start in that range."
        )


class AsymmetricMap(_BornOnMode):
    """The asymmetric 4-symbol orbit that is born at the pitchfork of M_nu, over its full period.

    Parameters
    ----------
    nu : int
        That of the symmetric orbit.
    sigma : {-1, 1}, default -1
        The sign of the feedback.

    Examples
    --------
    >>> AsymmetricMap(3).describe()
    '[H, Z, Hbar, Zbar]_3^A'
    """

    def __init__(self, nu: int, sigma: int = -1) -> None:
        nu = checked_nu(nu)
        super().__init__(Pattern.alternating((nu, nu)).symbols, nu, sigma, symmetric=False)

    def start(self, p: Parameters) -> Array | OnMap:
        return self._start_from(self.pattern.nu, "PF", p)


class TwelveMap(_BornOnMode):
    """The symmetric 12-symbol orbit on which a mode ends, which is a 3-cycle of M_nu.

    Parameters
    ----------
    nu : int
        The orbit meets the mode on M_k, and has nu = 3 k + 1. Either number may be given, since
        `sigma` decides which of them is odd.
    sigma : {-1, 1}, default -1
        The sign of the feedback.

    Examples
    --------
    >>> TwelveMap(3).describe()
    '12 symbols, nu 10'
    """

    def __init__(self, nu: int, sigma: int = -1) -> None:
        nu, sigma = checked_nu(nu), checked_sigma(sigma)
        if theory.side(nu, sigma) < 0:
            nu = 3 * nu + 1
        if nu % 3 != 1:
            examples = "4, 10, 16" if sigma < 0 else "1, 7, 13"
            raise InputError(
                f"No 12-symbol orbit has nu = {nu} for sigma = {sigma:+d}. Use nu = {examples}, ..."
            )
        super().__init__(Pattern.alternating((nu,) * 3).symbols, nu, sigma, symmetric=True)

    def start(self, p: Parameters) -> Array | OnMap:
        if p["Q"] <= 0.5:
            raise ComputationError("The 12-symbol orbit exists only for Q above 1/2.")
        return self._start_from(self.pattern.nu // 3, "CC", p)

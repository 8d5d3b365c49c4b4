"""The band-pass filter with any symbol sequence."""

from __future__ import annotations

from collections.abc import Sequence

from continuation import InputError
from continuation.plugin import Parameters
from relaymaps.events import symbols
from relaymaps.events.symbols import Pattern
from relaymaps.maps.loop import LoopMap
from relaymaps.maps.options import checked_nu, checked_sigma, checked_symmetry
from relaymaps.maps.search import central_timing
from relaymaps.plants import bandpass


def checked_pattern(
    sequence: str | Sequence[str], nu: int, symmetric: bool | str | None
) -> Pattern:
    return symbols.parse(sequence, checked_nu(nu), checked_symmetry(symmetric))


def check_timing(pattern: Pattern) -> None:
    if len(set(pattern.lags)) > 1:  # even spacing fits all the others
        central_timing(pattern)


class SequenceMap(LoopMap):
    """Band-pass orbits with any symbol sequence, such as "H Z Hbar Zbar".

    `nu` counts the crossings between the first H and the Z that caused it. A sequence that can be
    symmetric is taken to be, unless `symmetric` is false. `symmetry` says the same as "S" or "A".
    """

    parameters = bandpass.PARAMETERS
    lookalikes = bandpass.LOOKALIKES

    def __init__(
        self,
        sequence: str | Sequence[str],
        nu: int,
        sigma: int = -1,
        symmetric: bool | None = None,
        symmetry: str | None = None,
    ) -> None:
        if symmetric is not None and symmetry is not None:
            raise InputError("`symmetric` and `symmetry` say the same thing. Give only one.")
        pattern = checked_pattern(sequence, nu, symmetry or symmetric)
        super().__init__(pattern, checked_sigma(sigma), order=2)

    def check(self, p: Parameters) -> None:
        bandpass.check(p)
        check_timing(self.pattern)

    def plant(self, p: Parameters) -> bandpass.BandPass:
        return bandpass.BandPass(p["Omega"], p["Q"])

    def with_pattern(self, pattern: Pattern) -> SequenceMap:
        return of_pattern(pattern, self.sigma)


def of_pattern(pattern: Pattern, sigma: int) -> SequenceMap:
    return SequenceMap(" ".join(pattern.symbols), pattern.nu, sigma, pattern.symmetric)

"""The sentences that say what happens next to a codimension-2 point.

They are made from the signs that `periodic/points/codim2.py` reads off its normal form.
"""

from collections.abc import Sequence
from typing import NamedTuple

_DOUBTS = {
    "degenerate": "the point is too degenerate to have this normal form",
    "rounding": "rounding hides the normal form",
    "resonant": "the angle is resonant as well",
    "branch_point": "the multiplier +1 belongs to a branch point, not to a fold",
}
_TIMES = {1: "", 2: " of twice the period", 3: " of three times the period"}


class _Orbit(NamedTuple):
    period: int
    is_symmetric: bool
    #: No other multiplier is unstable.
    attracts: bool

    def cycles(self, multiple: int) -> str:
        """What the orbits of so many times its period are called."""
        if not self.is_symmetric:
            return f"{multiple * self.period}-cycles"
        if multiple % 2:
            return "symmetric orbits" + _TIMES[multiple]
        return "asymmetric orbits" + _TIMES[multiple // 2]

    def stability(self, growth: int, things: str = "invariant curves") -> str:
        """Of things that attract within the centre manifold if `growth` is negative."""
        if growth == 0:
            return f"the stability of {things} is undecided"
        if growth > 0 or self.attracts:
            return f"{'unstable' if growth > 0 else 'stable'} {things} nearby"
        return f"{things} nearby attract only within the centre manifold"

    def neimark_sacker(self, growth: int) -> str:
        if growth == 0:
            return f"an NS curve of {self.cycles(2)} is born, of undecided criticality"
        return f"a {'sub' if growth > 0 else 'super'}critical NS curve of {self.cycles(2)} is born"

    def mixed(self, signs: Sequence[int], things: str, beyond: str) -> str:
        """Of the things that hold both of two modes, and what they may give birth to."""
        p11, p22, determinant = signs
        if p11 * p22 * determinant == 0:
            return _undecided("p11 p22 (theta delta - 1) = 0")
        if determinant < 0:
            return f"saddle-type {things} nearby"
        return (
            self.stability(p11, things) if p11 == p22 else f"{things} nearby give birth to {beyond}"
        )


def unfolding(
    type: str, signs: Sequence[int], doubt: str, period: int, is_symmetric: bool, attracts: bool
) -> str:
    if doubt == "shrinks":
        return "the orbit shrinks onto a shorter one"
    if doubt:
        return f"undecided: {_DOUBTS[doubt]}" if doubt in _DOUBTS else _undecided(doubt)
    return _generic(type, signs, _Orbit(period, is_symmetric, attracts))


def _undecided(equation: str) -> str:
    return f"undecided: {equation} within the accuracy"


def _generic(type: str, signs: Sequence[int], orbit: _Orbit) -> str:
    first, doubled, curves = signs[0], orbit.cycles(2), orbit.stability(signs[-1])
    match type:
        case "CP" if first < 0 and orbit.attracts:
            return "two stable orbits coexist inside the cusp"
        case "CP":
            which = "middle one" if first < 0 else "outer two"
            return f"three orbits inside the cusp, the {which} the most unstable"
        case "GPD":
            outer = "less" if first < 0 else "more"
            return f"a fold curve of {doubled} is born, the outer ones the {outer} stable"
        case "CH":
            outer = "more" if first < 0 else "less"
            return f"two invariant curves coexist nearby, the outer one the {outer} stable"
        case "R1":
            return curves
        case "R2":
            born = f"saddle {doubled} are born" if first > 0 else orbit.neimark_sacker(-signs[1])
            return f"{born}; {curves}"
        case "R3" | "R4" if type == "R3" or first < 0:
            return f"saddle {orbit.cycles(int(type[1]))} are born; {curves}"
        case "R4":
            also = " and an NS curve" * (signs[1] > 0)
            doubt = ", an NS curve is undecided" * (signs[1] == 0)
            return f"two fold curves{also} of {orbit.cycles(4)} are born{doubt}; {curves}"
        case "LPPD" if first < 0:
            return f"saddle {doubled} are born, and no invariant curve"
        case "LPPD":
            return orbit.neimark_sacker(signs[1])
        case "LPNS" if first > 0:
            return "saddle-type invariant curves nearby, and no torus"
        case "LPNS":
            return "the invariant curves nearby give birth to tori"
        case "PDNS":
            mixed = orbit.mixed(signs, "doubled invariant curves", "tori")
            return f"an NS curve of {doubled} is born; {mixed}"
    return f"two NS curves cross; {orbit.mixed(signs, '2-tori', '3-tori')}"

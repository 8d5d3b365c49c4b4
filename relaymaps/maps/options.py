"""The options that all relay maps share."""

from collections.abc import Sequence
from typing import Any

from continuation import InputError
from continuation.plugin import number, whole
from relaymaps.events.parsing import parse
from relaymaps.events.symbols import LARGEST_NU, Pattern


def checked_nu(nu: Any) -> int:
    return whole(nu, "nu", 0, LARGEST_NU)


def checked_sigma(sigma: Any) -> int:
    if abs(number(sigma, "sigma")) != 1:
        raise InputError(f"sigma must be -1 (negative feedback) or 1 (positive), not {sigma!r}.")
    return int(float(sigma))


def checked_symmetry(symmetric: Any) -> bool | None:
    words = {
        "s": True,
        "symmetric": True,
        "true": True,
        "a": False,
        "asymmetric": False,
        "false": False,
    }
    if symmetric is None:
        return None
    if str(symmetric).casefold() not in words:
        raise InputError(f"The symmetry must be true or 'S', or false or 'A', not {symmetric!r}.")
    return words[str(symmetric).casefold()]


def checked_pattern(
    sequence: str | Sequence[str], nu: Any, symmetric: Any, dead_zone: bool = False
) -> Pattern:
    return parse(sequence, checked_nu(nu), checked_symmetry(symmetric), dead_zone)

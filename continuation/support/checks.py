"""Numbers as they are given, checked."""

import math
from typing import Any

from continuation.support.errors import InputError


def number(value: Any, what: str) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not math.isfinite(result):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return result


def whole(value: Any, what: str, low: int, high: int) -> int:
    result = number(value, what)
    if not result.is_integer() or not low <= result <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(result)

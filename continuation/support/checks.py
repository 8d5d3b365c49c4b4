"""Numbers as they are given, checked."""

import math
from typing import Any

from continuation.support.errors import InputError


def number(value: Any, what: str) -> float:
    """A finite number, or else an InputError.

    Parameters
    ----------
    value : anything
    what : str
        Names it in the message.

    Returns
    -------
    float

    Examples
    --------
    >>> number("2.5", "`gain`")
    2.5
    """
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not math.isfinite(result):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return result


def whole(value: Any, what: str, low: int, high: int) -> int:
    """A whole number within bounds, or else an InputError.

    Parameters
    ----------
    value : anything
    what : str
        Names it in the message.
    low, high : int
        The least and the greatest that it may be.

    Returns
    -------
    int

    Examples
    --------
    >>> whole(3.0, "`order`", 1, 10)
    3
    """
    result = number(value, what)
    if not result.is_integer() or not low <= result <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(result)


def checked_error(value: Any) -> float:
    error = number(value, "`error`")
    if not 0 <= error < 1:
        raise InputError(
            f"`error` is the relative error of the map's values, such as 1e-8, not {value!r}."
        )
    return error

"""The two ways in which a request can fail, and help with spelling."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request is wrong. The message names the cause and what to do."""


class ComputationError(RuntimeError):
    """The request is well formed, but what it asks for was not found."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else all of them."""
    valid = list(choices)
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(valid)}." if valid else "There is none to choose from."

"""The two ways in which a request can fail, and help with spelling."""

import difflib
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path

# Words that people try, and that are spelt nothing like the right one.
_SYNONYMS = {
    **dict.fromkeys(("period", "cycle", "iterations"), "iterate"),
    **dict.fromkeys(("x0", "guess", "initial"), "start"),
    **dict.fromkeys(("range", "icp"), "vary"),
    **dict.fromkeys(("multiplier", "multipliers", "eigenvalues"), "largest_multiplier"),
    "variables": "state",
}


class InputError(ValueError):
    """The request is wrong. The message names the cause and what to do."""


class ComputationError(RuntimeError):
    """The request is well formed, but what it asks for was not found."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else all of them."""
    valid = list(choices)
    by_folded = {choice.casefold(): choice for choice in valid}
    if (meant := _SYNONYMS.get(word.casefold())) in valid:
        return f"Did you mean {meant!r}?"
    nearest = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(valid)}." if valid else "There is none to choose from."


def describe(error: BaseException) -> str:
    """An exception in a sentence; for a bug, with the last place in the user's own code."""
    if isinstance(error, InputError | ComputationError):
        return str(error)
    libraries = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib")))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)] or frames
    text = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
    if not own or isinstance(error, SyntaxError):
        return text
    frame = own[-1]
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno}: {frame.line})"

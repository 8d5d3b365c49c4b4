"""The two ways in which a request can fail, and help with spelling."""

import difflib
import re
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
_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """The request is wrong. The message names the cause and what to do.

    Examples
    --------
    >>> import continuation as ct
    >>> try:
    ...     ct.Equations(["x"], ["2x"])
    ... except ct.InputError as error:
    ...     print("an operator is missing" in str(error))
    True
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class ComputationError(RuntimeError):
    """The request is well formed, but what it asks for was not found.

    Examples
    --------
    >>> import continuation as ct
    >>> try:
    ...     ct.follow(ct.Equations(["x"], ["x + exp(p)"]), {"p": 0}, {"p": (0, 1)}, start=[0])
    ... except ct.ComputationError:
    ...     print("no fixed point")
    no fixed point
    """


def printable(text: str) -> str:
    """With control characters written out, so that no text from a file can steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def nearest_spelling(word: str, choices: Iterable[str]) -> str | None:
    """The choice that is most like the word, whatever their case, if it is at least half alike."""
    by_folded = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.5)
    return by_folded[found[0]] if found else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else all of them.

    Parameters
    ----------
    word : str
    choices : list of str

    Returns
    -------
    str

    Examples
    --------
    >>> suggestion("sigam", ["nu", "sigma"])
    "Did you mean 'sigma'?"
    """
    valid = list(choices)
    meant = _SYNONYMS.get(word.casefold())
    if meant in valid or (meant := nearest_spelling(word, valid)):
        return f"Did you mean {meant!r}?"
    return f"Choose from: {', '.join(valid)}." if valid else "There is none to choose from."


def describe(error: BaseException) -> str:
    """An exception in a sentence; for a bug, with the last place in the user's own code."""
    if isinstance(error, InputError | ComputationError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            f"this machine has not enough memory for it. {error}".rstrip(". ")
            + ". Ask for fewer rows, cells or unknowns, or use fewer --jobs."
        )
    libraries = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib")))
    frames = traceback.extract_tb(error.__traceback__)
    users = [frame for frame in frames if not frame.filename.startswith(libraries)] or frames
    text = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
    if not users or isinstance(error, SyntaxError):
        return text
    frame = users[-1]
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno}: {frame.line})"

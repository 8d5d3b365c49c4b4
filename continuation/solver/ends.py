"""How a step is refused and how a walk ends: as codes, which `output/` puts into words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Reason = Literal["range", "closed", "boundary", "start", "failure", "interrupted"]


@dataclass(frozen=True)
class End:
    """Why one end of a branch stopped.

    Attributes
    ----------
    reason
        "range" at an end of a parameter's range, "closed" on a closed curve, "boundary" where the
        curve itself ends, "start" at the point that a one-sided branch left, "failure" where the
        method stopped, and "interrupted" after Ctrl-C.
    detail
        The cause in a sentence. By default it is made from the fields below.
    code
        The cause, for a program to test, such as "unbounded". docs/method.md lists the codes.
    place
        The varied parameters there.
    facts
        What else the cause consists of, such as the `name` of the variable that is unbounded.

    Examples
    --------
    >>> End("boundary", code="unbounded", place={"p": 1.0}, facts={"name": "x"}).detail
    'x grows without bound next to p = 1'
    """

    reason: Reason
    detail: str = ""
    code: str = ""
    place: Mapping[str, float] = field(default_factory=dict, hash=False, repr=False)
    facts: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)

    def __post_init__(self) -> None:
        if self.code and not self.detail:
            from continuation.output.ends import sentence

            vars(self)["detail"] = sentence(self)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # An end that an earlier release pickled lacks the later fields.
        vars(self).update({"place": {}, "facts": {}, **state})


def worded(code: str, **facts: Any) -> str:
    """The sentence for a note on a point or a remark on a branch."""
    from continuation.output.notes import sentence

    return sentence(code, facts)


class Unresolved(Exception):
    """What happened in this step cannot be explained; a shorter one is needed."""


class Stuck(Exception):
    """No step, however short, succeeds. Its `__cause__`, if any, made the last one fail."""


class Halt(Exception):
    """The curve ends at the last sample, for a reason that only the next step showed."""

    def __init__(self, reason: Reason, code: str, **facts: Any) -> None:
        self.reason, self.code, self.facts = reason, code, facts

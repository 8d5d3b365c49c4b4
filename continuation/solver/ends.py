"""How a step is refused, and how a walk ends."""

from dataclasses import dataclass
from typing import Literal

OUT_OF_POINTS = "it reached `max_points`; raise that, or narrow the range"


@dataclass(frozen=True)
class End:
    """Why one end of a branch stopped. 'start' is the point that a one-sided branch left."""

    reason: Literal["range", "closed", "boundary", "start", "failure", "interrupted"]
    detail: str = ""


class Unresolved(Exception):
    """What happened in this step cannot be explained; a shorter one is needed."""


class Stuck(Exception):
    """No step, however short, succeeds."""


class Halt(Exception):
    """The curve ends at the last sample, for a reason that only the next step showed."""

    def __init__(self, end: End) -> None:
        self.end = end

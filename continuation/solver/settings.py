"""Step sizes and tolerances. Lengths are relative: the range of a parameter is about 1 long."""

from dataclasses import dataclass

from continuation.support import limits
from continuation.support.errors import InputError

# With a looser tolerance Newton's method would stop before it has told two branches apart.
_LOOSEST = 1e-4


@dataclass(frozen=True)
class Settings:
    max_step: float = 0.03
    min_step: float = 1e-13
    #: Newton's method stops at a correction this small.
    tolerance: float = 1e-12
    #: Per direction.
    max_points: int = 20_000
    #: The predictor goes through at most so many nodes.
    predictor_nodes: int = 3
    #: Whether the rows are to be drawn, and so should lie close where the curve bends.
    is_drawn: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.min_step < self.max_step <= 1:
            raise InputError(
                f"min_step = {self.min_step} and max_step = {self.max_step} must satisfy "
                "0 < min_step < max_step <= 1. They are fractions of the range."
            )
        if not 0 < self.tolerance <= _LOOSEST:
            raise InputError(f"tolerance = {self.tolerance} must lie above 0 and at most at 1e-4.")
        if not 2 <= self.max_points <= limits.POINTS:
            raise InputError(f"max_points = {self.max_points} must be 2 to {limits.POINTS}.")

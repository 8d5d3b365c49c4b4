"""Test functions along a curve: their samples, the events at their zeros, and the step control.

A sign test misses two zeros within one step. So each function g limits the next step to a multiple
of |g/g'|, and a step is taken again if the parabola through the last three values may have zeros
that they do not show. Each comes with a noise level, below which it has no sign.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from continuation.solver.ends import End
from continuation.solver.follower import CurveNode, L
from continuation.solver.tolerances import CONVERGED, NOISE_MARGIN
from continuation.support.arrays import Array, some

# A step may be so many times |g/g'|. Being under 2, that cannot leap the tip of a parabola, where
# two zeros may lie arbitrarily close together.
OVERSHOOT = 1.5
#: The safety factor on a parabola's sag, and the ratio of two steps that still count as even.
EVEN = 3.0


@dataclass(frozen=True, eq=False)
class Sample(Generic[L]):
    """A node with its test functions. A kind of curve may keep more in a subclass."""

    node: CurveNode[L]
    tests: Array
    #: How far from zero each test function must be to have a sign.
    noise: Array

    @property
    def position(self) -> float:
        return self.node.position

    def signs(self, margin: float = 1.0) -> Array:
        """Zero for a test function that lies within so many times its noise."""
        noise = self.noise if margin == 1 else margin * self.noise
        return np.subtract(self.tests > noise, self.tests < -noise, dtype=float)


S = TypeVar("S", bound=Sample[Any])


def is_shortest(before: Sample[Any], after: Sample[Any]) -> bool:
    """Whether no shorter step would show more of what happens between them."""
    return after.position - before.position <= before.node.shortest


@dataclass(eq=False)
class CurveEvent(Generic[S]):
    type: str
    sample: S
    #: The change in the number of unstable directions, in the direction of travel.
    change: int = 0
    converged: bool = True
    #: How far off its place may be, if that is known.
    error: float = 0.0
    #: The code of a note, and the `facts` for its sentence in `output/notes.py`.
    note: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: The boundary functions that vanish here.
    boundaries: tuple[str, ...] = ()
    #: The test functions that may touch zero here, or have a cusp, and so fit no parabola.
    touching: Sequence[int] = ()
    #: Set if the curve goes no further.
    end: End | None = None

    def within(self, error: float) -> Self:
        """The same, with its place known to this error."""
        return replace(self, error=error, converged=error < CONVERGED)


class Sides:
    """Which side of zero each test function is on, though rounding often hides its sign."""

    def __init__(self, signs: Array) -> None:
        #: Each test function's last and first definite sign; zero until it has had one. The arrays
        #: are replaced and never changed, so that earlier ones can be gone back to.
        self.now, self.first = signs.copy(), signs.copy()

    def adopt(self, signs: Array) -> None:
        """Give a side, with no event, to the test functions that have had none."""
        adopted = np.where(self.now == 0, signs, 0.0)
        self.now, self.first = self.now + adopted, self.first + adopted

    def move_to(self, signs: Array) -> None:
        self.adopt(signs)
        self.now = np.where(signs == 0, self.now, signs)


def is_calm(before: Array, now: Array) -> bool:
    """Whether all are so far from zero that, over even steps, neither check below can fail."""
    return not some((1 + EVEN) * np.abs(now - before) > np.abs(now))


def safe_step(before: Array, now: Array, step: float, noise: Array) -> float:
    """How long the next step may be, given how fast they approached zero in the last one."""
    fall = (before - now) * np.sign(now)
    distance = np.abs(now)
    approaching = (fall > noise) & (distance > NOISE_MARGIN * noise)
    steps = (distance[approaching] / fall[approaching]).tolist()
    return OVERSHOOT * step * min(steps) if steps else math.inf


def may_hide_zeros(positions: Sequence[float], values: Array, noise: Array) -> bool:
    """Whether one bends enough to vanish in the last step more often than its ends show."""
    (s0, s1, s2), (g0, g1, g2) = positions, values
    step, ratio = s2 - s1, (s2 - s1) / (s1 - s0)
    sag = EVEN * np.abs(g2 - g1 - ratio * (g1 - g0)) * (step / (s2 - s0))
    # The least sag at which a parabola with these ends touches zero, or stops being monotonic.
    if not some(sag > (room := np.abs(g1) + np.abs(g2))):
        return False
    room += 2 * np.sqrt(np.maximum(g1 * g2, 0.0))
    return some(sag > room + NOISE_MARGIN * (1 + ratio) * noise)

"""How one step of an orbit, a period or half a symmetric one, is cut into intervals.

The input changes fastest one delay after the output has crossed a level. The mesh is tied to those
times, its anchors, so that its short intervals move with the switches as the parameters change.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation.plugin import TINY, Array, newton_each
from relaymaps.smooth.loops import SmoothLoop
from relaymaps.smooth.polynomials import NODES, Waveform

# A crossing gets an anchor if the output goes so many eps beyond the level on both sides. With one
# eps more it must have one, and with one less it may keep it; so none comes and goes at every step.
_CLEAR = 2
# In an orbit that is not much larger than eps, this share of the amplitude stands for eps.
_SOFT = 0.15


class Anchor(NamedTuple):
    """The delayed output passes a height: so many dead zones, and an offset."""

    rising: int
    edge: int = 0
    offset: float = 0.0

    def height(self, loop: SmoothLoop) -> Any:
        return self.edge * loop.dead_zone + self.offset

    @property
    def mirrored(self) -> Anchor:
        return Anchor(-self.rising, -self.edge, -self.offset)


@dataclass(frozen=True)
class Mesh:
    """A step is made of pieces, each of which ends at an anchor and has an unknown duration."""

    anchors: tuple[Anchor, ...]
    #: For each piece, the share of it that each of its intervals takes.
    shares: tuple[tuple[float, ...], ...]
    symmetric: bool
    #: How many earlier steps are remembered, to cover the delay.
    depth: int
    #: How many multipliers are computed.
    leading: int

    @cached_property
    def widths(self) -> Array:
        return np.concatenate(self.shares)

    @cached_property
    def pieces(self) -> Array:
        """The piece of each interval."""
        return np.repeat(np.arange(len(self.shares)), list(map(len, self.shares)))

    @cached_property
    def begins(self) -> Array:
        """Where each interval begins, counted in pieces."""
        return np.asarray(np.cumsum(self.widths) - self.widths)

    @property
    def values(self) -> int:
        return len(self.widths) * len(NODES)

    @property
    def length(self) -> int:
        """The unknowns of one step: the heights at all nodes, then the pieces' durations."""
        return self.values + len(self.anchors)

    @property
    def sign(self) -> int:
        """What the orbit is multiplied by in one step."""
        return -1 if self.symmetric else 1

    def repeated(self, count: int) -> Mesh:
        mirrored = tuple(anchor.mirrored for anchor in self.anchors)
        steps = [mirrored if self.sign**k < 0 else self.anchors for k in range(count)]
        return replace(
            self,
            anchors=sum(steps, ()),
            shares=self.shares * count,
            symmetric=self.sign**count < 0,
            depth=-(-self.depth // count),
        )

    def as_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Mesh:
        anchors = tuple(Anchor(*anchor) for anchor in data["anchors"])
        return cls(**{**data, "anchors": anchors, "shares": tuple(map(tuple, data["shares"]))})

    def fits(self, orbit: Waveform, loop: SmoothLoop) -> bool:
        """Whether the orbit still has a crossing for each anchor, and no clear one without."""
        used = Counter(anchor._replace(rising=0) for anchor in self.repeated(2).anchors)
        levels, periods = [Anchor(0, edge) for edge in loop.edges], 1 if self.symmetric else 2

        def count(level: Anchor, clarity: float) -> int:
            return periods * len(_crossings(orbit, loop, level, clarity))

        are_crossed = all(count(level, _CLEAR - 1) >= used[level] for level in used)
        return are_crossed and all(count(level, _CLEAR + 1) <= used[level] for level in levels)


def anchors_of(orbit: Waveform, loop: SmoothLoop) -> tuple[tuple[Anchor, ...], Array]:
    """Those of one step, and their times. The step begins as near to time zero as it can."""
    found = [c for edge in loop.edges for c in _crossings(orbit, loop, Anchor(0, edge), _CLEAR)]
    if not found:  # a small orbit about a rest point away from the levels
        heights = orbit.whole.values[..., 0]
        middle = Anchor(0, 0, float(heights.max() + heights.min()) / 2)
        found = _crossings(orbit, loop, middle, _CLEAR)
    (rough, anchors), period = zip(*found, strict=True), orbit.whole.span
    times = (anchor_times(orbit, loop, anchors, np.array(rough)) + period / 2) % period - period / 2
    origin = times[np.abs(times).argmin()]
    ends = origin + period - (origin - times) % period
    step = np.argsort(ends)[: round(len(found) * orbit.span / period)]
    return tuple(anchors[k] for k in step), ends[step]


def anchor_times(
    orbit: Waveform, loop: SmoothLoop, anchors: Sequence[Anchor], guesses: Array
) -> Array:
    levels = np.array([anchor.height(loop) for anchor in anchors])

    def correction(t: Array, which: Array) -> Array:
        return np.asarray((orbit.first(t)[:, 0] - levels[which]) / orbit.first.slopes(t)[:, 0])

    return np.asarray(newton_each(correction, guesses - loop.delay, orbit.span)[0] + loop.delay)


def _crossings(
    orbit: Waveform, loop: SmoothLoop, level: Anchor, clarity: float
) -> list[tuple[float, Anchor]]:
    """In a full period, with rough times. Of several on one way across, the steepest is taken."""
    whole, band = orbit.first.whole, clarity * min(loop.eps, _SOFT * orbit.swing)
    times, heights = whole.times[:, :-1].ravel(), whole.values[:, :-1].ravel()
    top, found = int(heights.argmax()), []
    times = np.append(times[top:], times[: top + 1] + whole.span)
    margins = np.append(heights[top:], heights[: top + 1]) - level.height(loop)
    slopes = np.diff(margins) / (np.diff(times) + TINY)
    passing = np.where(np.diff(margins > 0), slopes, 0.0)
    beyond = np.flatnonzero(np.abs(margins) > band)
    for way in np.flatnonzero(np.diff(margins[beyond] > 0)).tolist():
        start, end = beyond[way : way + 2]
        rising = 1 if margins[end] > 0 else -1
        k = start + int((rising * passing[start:end]).argmax())
        found.append(
            (times[k] - margins[k] / slopes[k] + loop.delay, level._replace(rising=rising))
        )
    return found

"""How one step of an orbit, a period or half a symmetric one, is cut into intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation.plugin import Array
from relaymaps.smooth.collocation.loop import Loop
from relaymaps.smooth.collocation.polynomials import NODES


class Anchor(NamedTuple):
    """The delayed output passes a height: so many dead zones, and an offset."""

    rising: int
    edge: int = 0
    offset: float = 0.0

    def height(self, loop: Loop) -> Any:
        return self.edge * loop.dead_zone + self.offset

    @property
    def mirrored(self) -> Anchor:
        return Anchor(-self.rising, -self.edge, -self.offset)


@dataclass(frozen=True)
class Mesh:
    """A step is made of pieces, each of which ends at an anchor and has a duration of its own.

    The input switches at the anchors. So the short intervals move with the switches as the
    parameters change, and one mesh serves for a long stretch of a branch.
    """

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

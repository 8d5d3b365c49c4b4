"""A whole curve: both directions from its start, and every course that takes over on the way."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from continuation.solver.course import Leg
from continuation.solver.follower import leaves_box
from continuation.solver.walk import Walk


class Trail:
    """`halves` holds what has been walked so far, also after `run` was interrupted."""

    def __init__(
        self,
        start: Leg,
        both_ways: bool = True,
        progress: Callable[[], object] | None = None,
        back: Leg | None = None,
    ) -> None:
        """`back` is how the second direction sets out, if not straight back."""
        self.start, self.both_ways, self.progress, self.back = start, both_ways, progress, back
        self.halves: list[list[Walk[Any, Any]]] = []

    def run(self) -> None:
        leg = self.start
        if self.both_ways and self.back is None and leaves_box(leg.course.system, leg.node):
            leg = leg._replace(node=leg.node.reversed())
        self._walk(leg)
        if self.both_ways and self.halves[0][-1].log.end.reason != "closed":
            self._walk(self.back or leg._replace(node=leg.node.reversed()))
            self.halves[0][0].turn_back_from(self.halves[1][0])

    def _walk(self, first: Leg) -> None:
        half: list[Walk[Any, Any]] = []
        leg: Leg | None = first
        budget = first.course.settings.max_points
        while leg is not None:
            at_home = leg.course.is_same(first.course) and len(leg.node.u) == len(first.node.u)
            walk = Walk(leg.course, leg.node, leg.born, first.node if at_home else None)
            if half:
                _carry_sides(half[-1], walk)
            else:
                if self.halves:
                    walk.turn_back_from(self.halves[0][0])
                self.halves.append(half)
            half.append(walk)
            walk.run(leg.step, budget, self.progress)
            budget -= len(walk.log.samples)
            leg = leg.course.next_leg(walk.log) if budget > 0 else None


def _carry_sides(before: Walk[Any, Any], walk: Walk[Any, Any]) -> None:
    """Across a seamless join, a gauge that the join itself takes over zero has still crossed."""
    old, new = before.log.sides, walk.log.sides
    if before.log.last_event is None and len(old.now) == len(new.now):
        new.now, new.first = old.now.copy(), old.now.copy()

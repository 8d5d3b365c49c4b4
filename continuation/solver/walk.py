"""The walk along a whole curve: both directions from its start, each a chain of segments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from continuation.solver.curve import Start
from continuation.solver.ends import End
from continuation.solver.follower import leaves_box
from continuation.solver.segment import CurveSegment
from continuation.solver.tolerances import SAME_POINT

Half = list[CurveSegment[Any, Any]]


class Walk:
    """`halves` holds what has been walked so far, also after `run` was interrupted.

    A new segment begins at a restart (`Curve.stop`), and beyond an end (`Curve.next_start`).
    """

    def __init__(
        self,
        start: Start,
        both_ways: bool = True,
        progress: Callable[[], object] | None = None,
        back: Start | None = None,
    ) -> None:
        """`back` is how the second direction sets out, if not straight back."""
        self.start, self.both_ways, self.progress, self.back = start, both_ways, progress, back
        self.halves: list[Half] = []

    @property
    def segments(self) -> Half:
        return [segment for half in self.halves for segment in half]

    def run(self) -> None:
        start = self.start
        if self.both_ways and self.back is None and leaves_box(start.curve.system, start.node):
            start = start._replace(node=start.node.reversed())
        self._walk(start)
        if self.both_ways and self.halves[0][-1].log.end.reason != "closed":
            self._walk(self.back or start._replace(node=start.node.reversed()))
            self.halves[0][0].turn_back_from(self.halves[1][0])

    def _walk(self, first: Start) -> None:
        half: Half = [CurveSegment(first, first)]
        if self.halves:
            half[0].turn_back_from(self.halves[0][0])
        self.halves.append(half)
        budget = first.curve.settings.max_points
        while True:
            log, onward = half[-1].log, half[-1].run(budget, self.progress)
            budget -= len(log.samples)
            if onward is None and budget > 0:
                onward = half[-1].curve.next_start(log)
            if onward is None or (log.boundaries and _closes(half, onward)):
                return
            half.append(CurveSegment(onward, first))
            sides = half[-1].log.sides
            # A test function that the restart itself takes over zero has still crossed.
            if not (log.boundaries or log.last_event) and len(log.sides.now) == len(sides.now):
                sides.now, sides.first = log.sides.now.copy(), log.sides.now.copy()


def _closes(half: Half, onward: Start) -> bool:
    """A loop that sets out from a corner comes back to it on a boundary, and not within a step."""
    for segment in half[:-1]:
        if segment.log.samples[-1].position - segment.start.node.position > SAME_POINT:
            if not onward.curve.is_start(onward.node, segment.start):
                return False
            half[-1].log.end = End("closed")
            if segment is not half[0]:  # that corner has its point already
                half[-1].log.last_event = None
            return True
    return False

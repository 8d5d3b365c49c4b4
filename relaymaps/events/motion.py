"""A switched system as it runs, segment by segment."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from continuation import ComputationError
from relaymaps.events.orbit import Segment
from relaymaps.events.system import System

MOST_CROSSINGS = 20_000


class Motion(ABC):
    system: System
    #: Whether the last event counts as an iterate.
    is_iterate = False

    @abstractmethod
    def segments(self) -> Iterator[Segment]:
        """Moves it on. Raises ComputationError if it cannot go on, unless for want of events."""

    def record(self, iterates: int) -> tuple[list[Segment], list[int]]:
        """The segments up to so many iterates after a first crossing, and those iterates' places.

        Raises ComputationError if the events stop before that.
        """
        segments: list[Segment] = []
        places: list[int] = []
        for segment in self.segments():
            if segments and self.is_iterate:
                places.append(len(segments))
            if segments or segment.event.kind == "Z":
                segments.append(segment)
            if len(places) == iterates:
                return segments, places
        raise ComputationError("the oscillation has stopped")

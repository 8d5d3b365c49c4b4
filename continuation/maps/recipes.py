"""A map that can be stored or sent to another process, and is rebuilt only when it is needed."""

from __future__ import annotations

from continuation.maps.base import Map


class MapHandle:
    def __init__(self, map: Map) -> None:
        self._map = map

    def get(self) -> Map:
        return self._map

    def same_map(self, other):
        return self._map is other._map

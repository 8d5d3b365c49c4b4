"""An event map that finds its own first orbit, and can be simulated."""

from continuation.plugin import Array, OnMap, Parameters, Simulator
from relaymaps.maps.event_map import EventMap
from relaymaps.maps.search import find_orbit
from relaymaps.maps.simulator import RelaySimulator


class LoopMap(EventMap):
    def start(self, p: Parameters) -> Array | OnMap:
        return find_orbit(self, p)

    def simulator(self, p: Parameters) -> Simulator:
        return RelaySimulator(self, p, self)

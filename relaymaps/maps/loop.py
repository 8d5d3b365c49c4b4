"""An event map that finds its own first orbit, and can be simulated."""

from continuation import ComputationError
from continuation.plugin import Array, OnMap, Parameters, Simulator
from relaymaps.maps.event_map import EventMap
from relaymaps.maps.simulator import RelaySimulator
from relaymaps.maps.starting import advice, guesses, search


class LoopMap(EventMap):
    sigma: int

    def check(self, p: Parameters) -> None:
        if len(set(self.pattern.lags)) > 1:  # even spacing fits all the others
            guesses.central_timing(self.pattern)

    def start(self, p: Parameters) -> Array | OnMap:
        if found := search.best_orbit(self, p):
            return found.state if found.map.pattern == self.pattern else OnMap(*found)
        values = ", ".join(f"{name} = {value:g}" for name, value in p.items())
        raise ComputationError(
            f"No orbit {self._wanted()} was found{f' at {values}' if values else ''}. "
            f"The loop may not oscillate in this way. {self._instead(p)}"
        )

    def _wanted(self) -> str:
        return f"{self.pattern.label} for sigma = {self.sigma:+d}"

    def _instead(self, p: Parameters) -> str:
        return advice.alternatives(self, p)

    def simulator(self, p: Parameters) -> Simulator:
        return RelaySimulator(self, p, self)

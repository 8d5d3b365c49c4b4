"""The search for a tangency, from the places where two manifolds cross or nearly do."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from continuation.connections.bvp import LinearizedOrbit
from continuation.connections.growing.tangle import SaddlePair
from continuation.connections.orbit import OrbitSegment
from continuation.connections.results import ConnectingPoint, Manifold
from continuation.connections.tangency import Lobe, lobe_of, tip
from continuation.solver.tolerances import SAME_POINT, SINGULAR_RADIUS
from continuation.support import progress
from continuation.support.arrays import Array, Ranges

# Once a tangency is found, the manifolds are grown again at this share of the parameter's way to
# it, to reveal a nearer one. That is repeated at most so many times.
_CLOSE_BY, _LOOKS = 0.9, 4
# The steps of natural parameter continuation that take the saddles to another value.
_SADDLE_STEPS = 20


class TangencySearch:
    """Each near miss is closed by changing the one parameter, and slid to the tip of its lobe."""

    def __init__(self, manifold: Manifold, vary: Ranges) -> None:
        self.manifold, self.vary = manifold, vary
        ((self.name, self.range),) = vary.items()
        self.start = manifold.parameters[self.name]
        self._tips: list[tuple[Lobe, Array | None]] = []
        self._others: list[LinearizedOrbit] = []

    def close_near_misses(self) -> None:
        manifold = self.manifold
        self._close(
            [link.orbit(manifold.handle, manifold.parameters) for link in manifold.near_misses]
        )
        if not (manifold.special_points or manifold.coincide):
            self._look_further()

    def tips(self) -> list[tuple[Lobe, Array | None]]:
        """The tangencies in the range, as `tip` gives them, the nearest first."""
        inside = [found for found in self._tips if self._is_inside(found[0].local)]
        return sorted(inside, key=lambda found: self._distance(found[0].local))

    def others(self) -> list[LinearizedOrbit]:
        """Likewise the connecting orbits that led to no tip, as those at a corner do not."""
        return sorted(filter(self._is_inside, self._others), key=self._distance)

    def nearest(self) -> float | None:
        """The parameter at the nearest tangency, even if it is outside the range."""
        solutions = [lobe.local for lobe, _ in self._tips]
        return float(min(solutions, key=self._distance).u[-1]) if solutions else None

    def crossings(self) -> list[OrbitSegment]:
        """The listed connecting orbits: each once, at however many points it crosses."""
        orbits: list[OrbitSegment] = []
        for point in self.manifold.special_points:
            assert isinstance(point, ConnectingPoint) and point.link is not None
            orbit = point.link.orbit(point.handle, point.parameters)
            if not any(other.is_like(orbit, SINGULAR_RADIUS) for other in orbits):
                orbits.append(orbit.rescaled())
        return orbits

    def _is_inside(self, local: LinearizedOrbit) -> bool:
        return bool(self.range[0] <= local.u[-1] <= self.range[1])

    def _distance(self, local: LinearizedOrbit) -> float:
        return abs(float(local.u[-1]) - self.start)

    def _close(self, rough: Sequence[OrbitSegment]) -> None:
        for orbit in progress.counted(rough):
            with suppress(ArithmeticError):
                lobe = lobe_of(lobe_of(orbit, self.vary).local.orbit.rescaled(), self.vary)
                if lobe.local.error < orbit.steps.largest_error:
                    self._others.append(lobe.local)
                    self._tips.append(tip(lobe))
                    self._others.pop()

    def _look_further(self) -> None:
        """If nothing is in sight, look again from points on the way to each end of the range."""
        ways = {thirds / 3 * (end - self.start) for thirds in (1, 2, 3) for end in self.range}
        for way in sorted(ways - {0.0}, key=abs):
            if self.tips() or self.others():
                break
            self._look_from(self.start + way)
        # Where there are no lobes to see, there is no tip for a near miss to have passed by.
        for _ in range(_LOOKS if self.tips() and self.tips()[0][1] is not None else 0):
            way = float(self.tips()[0][0].local.u[-1]) - self.start
            self._look_from(self.start + _CLOSE_BY * way)
            if self._distance(self.tips()[0][0].local) > abs(way) - SAME_POINT * np.ptp(self.range):
                break

    def _look_from(self, value: float) -> None:
        ends = self.manifold.ends.orbit(self.manifold.handle, self.manifold.parameters)
        saddles = list(dict.fromkeys(ends.saddles.values()))
        with suppress(ArithmeticError):
            for between in np.linspace(self.start, value, _SADDLE_STEPS + 1)[1:].tolist():
                saddles = [saddle.moved({**ends.p, self.name: between}, {}) for saddle in saddles]
            self._close(SaddlePair(saddles[0], saddles[-1]).near_misses())

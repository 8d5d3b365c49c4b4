"""The event map of a linear plant under one relay, whose orbits are named by symbol sequences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from continuation.plugin import Array, Number, Parameters
from relaymaps.events.event_map import EventMap
from relaymaps.events.orbit import Order, Segment
from relaymaps.events.system import State
from relaymaps.plants.base import Plant
from relaymaps.plants.limits import FAINT, ringing
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern
from relaymaps.plants.system import RelayOrbit, RelaySystem

#: The observables that `relay.plant` adds, with their axis labels.
PLANT_LABELS = {
    "duty": "duty",
    "output_mean": "mean of the output",
    "ultimate_gain_estimate": "estimated ultimate gain",
    "ultimate_gain": "ultimate gain $K_u$",
    "ultimate_period": "ultimate period $P_u$",
}


class RelayMap(EventMap[RelayOrbit]):
    """See `RelayOrbit` for the state. A subclass says what the plant and the relay are."""

    axis_labels: Mapping[str, str] = MappingProxyType(
        {
            "x_H": "$x_H$",
            "y_H": "$y_H$",
            "period": "period $P$",
            "frequency": "inverse period $1/P$",
        }
    )
    observable_names: Sequence[str] = (
        "nu",
        "symbols",
        "period",
        "frequency",
        "x_H",
        "y_H",
        "amplitude",
    )
    main_observable = "x_H"
    boundary_types: Mapping[str, str] = MappingProxyType(
        {"CC": "corner collision", "GR": "grazing", "END": "tangential crossing"}
    )

    def __init__(self, pattern: Pattern, order: int) -> None:
        self.pattern = pattern
        super().__init__(
            pattern.order, [f"state_{k}" for k in range(2, order + 1)], 1 - pattern.oldest
        )

    def plant(self, p: Parameters) -> Plant:
        raise NotImplementedError

    def relay(self, p: Parameters) -> Relay:
        raise NotImplementedError

    def with_pattern(self, pattern: Pattern) -> RelayMap:
        """The same loop with another symbol sequence."""
        raise NotImplementedError

    def accepts(self, pattern: Pattern) -> bool:
        """Whether an orbit with this symbol sequence is the one that was asked for."""
        return pattern == self.pattern

    def system(self, p: Parameters) -> RelaySystem:
        return RelaySystem(self.plant(p), self.relay(p))

    def composed(self, x: Sequence[Number], p: Parameters) -> RelayOrbit:
        return RelayOrbit(self.system(p), self.pattern, x)

    def coordinates(self, state: State) -> State:
        return state[1:]

    def with_order(self, order: Order, anchor: int) -> RelayMap:
        return self.with_pattern(Pattern.of(order, anchor))

    def anchors(self, segments: Sequence[Segment]) -> list[int]:
        """The rising switches, of the upper edge if that is reached."""
        highest = max(segment.event.crossing for segment in segments)
        return [k for k, s in enumerate(segments) if s.event[:2] == ("H", highest)]

    def has_symmetry(self, p: Parameters) -> bool:
        return self.relay(p).is_symmetric

    def limits(self, orbit: RelayOrbit, plain: RelayOrbit) -> Mapping[str, Number]:
        return {FAINT: orbit.span / plain.span - 1 + ringing(plain)}

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        return self.orbit(x, p).observables()

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """Every H like the first; and those of the mirror image, if that is an orbit too."""
        orbit, first = self.orbit(x, p), self.pattern.crossings[0]
        signs = {self.order.switching.mirror.crossing(first): -1} if self.has_symmetry(p) else {}
        signs[first] = 1
        switches = [
            signs[s.event.crossing] * np.array(orbit.system.portrayed(s.end, s.mode))
            for s in orbit.segments
            if s.event.kind == "H" and s.event.crossing in signs
        ]
        return dict(zip(("x_H", "y_H"), np.array(switches).T, strict=True)) if switches[1:] else {}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return self.orbit(x, p).trajectory()

    def describe(self) -> str:
        pattern = self.pattern
        swings_once = len(pattern.symbols) <= 4 * len(
            {c.edge for c in pattern.full_period.crossings}
        )
        return pattern.label if swings_once else f"{len(pattern.symbols)} symbols, nu {pattern.nu}"

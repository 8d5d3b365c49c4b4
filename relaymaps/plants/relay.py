"""The relay: where it switches, what it feeds to the plant, and how much later."""

from __future__ import annotations

import math
from dataclasses import dataclass

from continuation.plugin import TINY, Number, value_of
from relaymaps.events.system import Crossing, Mirror, Switching, SwitchTraits

#: What may become of a loop with neither delay nor hysteresis.
SLIDES = "the output slides along the level: with no delay, each switch drives it straight back"
CHATTERS = "the relay chatters into rest: with no delay, it switches ever faster as the output dies"
REMEDY = "A delay, hysteresis, or more lag in the plant would make it oscillate"
_MIRROR = Mirror((0, 1), (-1, -1))
#: Without a dead zone, and with one. The mode is the relay's state, and that of one delay ago.
SWITCHING = (
    Switching((SwitchTraits(),), (0,), _MIRROR),
    Switching((SwitchTraits("zone"),), (0,), _MIRROR),
)


@dataclass(frozen=True)
class Relay:
    """At given parameters. Its numbers may carry derivatives."""

    #: The plant's input for r = -1 and for r = +1.
    inputs: tuple[Number, Number]
    delay: Number = 1.0
    threshold: Number = 0.0
    hysteresis: Number = 0.0
    dead_zone: Number | None = None

    def drive(self, state: int) -> Number:
        return self.inputs[state > 0] if state else 0.0

    def level(self, crossing: Crossing) -> Number:
        level = self.threshold + crossing.rising * self.hysteresis
        return level + crossing.edge * self.dead_zone if self.dead_zone is not None else level

    def margin(self, crossing: Crossing, output: Number) -> Number:
        """How far the output is from making this crossing."""
        return crossing.rising * (self.level(crossing) - output)

    @property
    def switching(self) -> Switching:
        return SWITCHING[self.dead_zone is not None]

    @property
    def crossings(self) -> list[Crossing]:
        """All that it has."""
        edges = (0,) if self.dead_zone is None else (1, -1)
        return [Crossing(rising, edge) for edge in edges for rising in (1, -1)]

    def state_at(self, output: float) -> int:
        """The state that goes with an output, if hysteresis is left aside."""
        if self.dead_zone is not None and abs(output - self.threshold) < self.dead_zone:
            return 0
        return 1 if output >= self.threshold else -1

    @property
    def half_swing(self) -> Number:
        """Half the step from the one input to the other: negative for negative feedback."""
        return (self.inputs[1] - self.inputs[0]) / 2

    @property
    def is_symmetric(self) -> bool:
        """Whether the mirror image of an orbit is an orbit too."""
        return value_of(self.threshold) == 0 and value_of(sum(self.inputs)) == 0

    @property
    def is_instant(self) -> bool:
        """With neither delay nor hysteresis, the input switches on the level itself."""
        return value_of(self.delay) == 0 and value_of(self.hysteresis) == 0

    def describing_gain(self, amplitude: float) -> float:
        """The modulus of its describing function, for a sine wave about the threshold."""
        harmonic, amplitude = 0j, amplitude or TINY
        for crossing in self.crossings:
            sine = min(max((self.level(crossing) - self.threshold) / amplitude, -1.0), 1.0)
            step = self.drive(crossing.after) - self.drive(crossing.before)
            harmonic += step * complex(crossing.rising * math.sqrt(1 - sine * sine), -sine)
        return abs(harmonic) / (math.pi * amplitude)

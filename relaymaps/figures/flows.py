"""The flows of a portrait: where the plant would go if its input were not switched."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from relaymaps.events.orbit import Orbit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {1: "#56B4E9", 0: "#999933", -1: "#CC79A7"}
_POINTS = 400
# A flow is drawn for so many of the plant's slowest times, and at least for a period.
_DURATION = 12


def draw_flows(ax: Axes, orbit: Orbit) -> None:
    """Each piece of the orbit, carried on beyond the switch that ends it."""
    plant, (low, high) = orbit.plant, sorted(orbit.relay.inputs)
    duration = max(orbit.period, _DURATION / plant.slowest)
    if plant.growth:
        duration = min(duration, _DURATION / plant.growth)
    times = (np.linspace(0, 1, _POINTS) ** 2 * duration).tolist()
    for leg in orbit.full_period:
        if leg.event.kind != "H":
            continue
        states = [plant.flow(leg.end, leg.drive, time) for time in times]
        xs, ys = [s[0] for s in states], [plant.companion(s, leg.drive) for s in states]
        colour = _COLOURS[1 if leg.drive == high else -1 if leg.drive == low else 0]
        label = "flow at input " + (f"{leg.drive:+.3g}".replace("-", "−") if leg.drive else "0")
        # The orbit alone sets the limits of the axes, since a flow may run away.
        limits = ax.dataLim.frozen()
        ax.plot(xs, ys, color=colour, linewidth=0.8, zorder=1.5, label=label)
        ax.dataLim.set(limits)

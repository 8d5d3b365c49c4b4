"""The plot kinds `portrait` and `trace`: an orbit with its Z and H events marked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from continuation import InputError, Point
from continuation.plugin import Array, PlotKind
from relaymaps.maps.relay_map import RelayMap
from relaymaps.plants.bandpass import BandPass
from relaymaps.plants.base import Plant
from relaymaps.plants.relay import Relay
from relaymaps.plants.system import RelayOrbit
from relaymaps.smooth.hopf import SmoothedLoopMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY = "0.6"
_MOST_PERIODS = 100
_COLOURS = {1: "#56B4E9", 0: "#999933", -1: "#CC79A7"}
_POINTS = 400
# A flow is drawn for so many of the plant's slowest times, and at least for a period.
_DURATION = 12
# Shares of a period that a trace shows before its first event, and after its last.
_BEFORE, _AFTER = 0.15, 0.05


def _loop(point: Point) -> tuple[Plant, Relay, RelayOrbit | None]:
    """With the sharp orbit, unless the relay is smoothed."""
    if isinstance(point.map, SmoothedLoopMap):
        sharp = point.map.loops.sharp
        return sharp.plant(point.parameters), sharp.relay(point.parameters), None
    general, x = point.map.cycle([point.state], point.parameters)
    if not isinstance(general, RelayMap):
        raise InputError("Portraits and traces show the orbits of relay maps only.")
    orbit = general.orbit(x, point.parameters)
    return orbit.plant, orbit.relay, orbit


def _levels(relay: Relay) -> set[float]:
    return {relay.level(crossing) for crossing in relay.crossings}


def _mark_events(ax: Axes, xs: Array, ys: Array, events: Array, anchor: int | None) -> None:
    ink, hollow = ax.xaxis.label.get_color(), ax.get_facecolor()
    for letter, shape, words in (("Z", "o", "crossing"), ("H", "s", "switch")):
        chosen = np.char.startswith(events, letter)
        label = rf"${letter}$, $\overline{{{letter}}}$: {words}"
        ax.plot(xs[chosen], ys[chosen], shape, ms=5, mfc=hollow, mec=ink, mew=0.9, label=label)
    if anchor is not None:
        ax.plot(xs[anchor], ys[anchor], "s", ms=5, color=ink, label="the $H$ that gives $x_H$")


def _draw_flows(ax: Axes, orbit: RelayOrbit) -> None:
    """Each piece of the orbit, carried on beyond the switch that ends it."""
    plant, (low, high) = orbit.plant, sorted(orbit.relay.inputs)
    duration = max(orbit.period, _DURATION / plant.slowest)
    if plant.growth:
        duration = min(duration, _DURATION / plant.growth)
    times = (np.linspace(0, 1, _POINTS) ** 2 * duration).tolist()
    for _, mode, _, _, end, event, *_ in orbit.full_period:
        if event.kind != "H":
            continue
        system, drive = orbit.system, orbit.relay.drive(mode[1])
        xs, ys = np.transpose([system.portrayed(system.flow(end, mode, t), mode) for t in times])
        colour = _COLOURS[1 if drive == high else -1 if drive == low else 0]
        label = "flow at input " + (f"{drive:+.3g}".replace("-", "−") if drive else "0")
        # The orbit alone sets the limits of the axes, since a flow may run away.
        limits = ax.dataLim.frozen()
        ax.plot(xs, ys, color=colour, linewidth=0.8, zorder=1.5, label=label)
        ax.dataLim.set(limits)


def _portrait(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    (plant, relay, orbit), path = _loop(point), point.trajectory()
    is_filter = isinstance(plant, BandPass)
    for level in _levels(relay):
        ax.axvline(level, color=_GREY, linewidth=0.8, label="switching level")
    ax.plot(path["x"], path["y"], color=colour)
    _mark_events(ax, path["x"], path["y"], path["event"], 0 if orbit else None)
    if is_filter:
        ax.plot(
            [0, 0],
            [-1, 1],
            "+",
            color=ax.xaxis.label.get_color(),
            ms=7,
            label="rest at constant input",
        )
    if orbit and options.get("flows", 1):
        _draw_flows(ax, orbit)
    ax.set(xlabel="$x$", ylabel="$y$" if is_filter else r"$\dot{x}$")


def _trace(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    """From just before the crossing that causes the H at t = 0, until `periods` after that H."""
    (_, relay, orbit), path = _loop(point), point.trajectory()
    period, periods, delay = float(path["t"][-1]), options.get("periods", 1.0), relay.delay
    if not 0 < periods <= _MOST_PERIODS:
        raise InputError(
            f"`periods` must lie above 0 and at most at {_MOST_PERIODS}, not at {periods:g}."
        )
    first, last = -delay - _BEFORE * period, (periods + _AFTER) * period
    laps = np.arange(np.floor(first / period), np.ceil(last / period))
    t = (path["t"][:-1] + period * laps[:, None]).ravel()
    x, events = (np.tile(path[name][:-1], len(laps)) for name in ("x", "event"))
    shown = (first <= t) & (t <= last)
    t, x, events = t[shown], x[shown], events[shown]
    for level in _levels(relay):
        ax.axhline(level, color=_GREY, linewidth=0.8, label="switching level")
    if delay:
        ax.axvspan(-delay, 0, color=_GREY, alpha=0.2, linewidth=0, zorder=0, label="one delay")
    ax.plot(t, x, color=colour)
    _mark_events(ax, t, x, events, int(np.abs(t).argmin()) if orbit else None)
    ax.margins(x=0)
    ax.set(xlabel="$t$", ylabel="$x$")


PORTRAIT = PlotKind(("flows",), _portrait)
TRACE = PlotKind(("periods",), _trace)

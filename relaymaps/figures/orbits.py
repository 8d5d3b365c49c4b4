"""The plot kinds `portrait` and `trace`: an orbit with its Z and H events marked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from continuation import InputError, Point
from continuation.plugin import Array, PlotKind
from relaymaps.events.orbit import Orbit
from relaymaps.figures.flows import draw_flows
from relaymaps.maps.event_map import EventMap
from relaymaps.plants.bandpass import BandPass

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _FAINT = "#222222", "0.6"
_MOST_PERIODS = 100
# Shares of a period that a trace shows before its first event, and after its last.
_BEFORE, _AFTER = 0.15, 0.05


def _orbit(point: Point) -> Orbit:
    general, x = point.map.cycle([point.state], point.parameters)
    if not isinstance(general, EventMap):
        raise InputError("Portraits and traces show the orbits of relay maps only.")
    return general.orbit(x, point.parameters)


def _levels(orbit: Orbit) -> set[float]:
    return {orbit.relay.level(crossing) for crossing in orbit.relay.crossings}


def _mark_events(ax: Axes, xs: Array, ys: Array, events: Array, anchor: int) -> None:
    for letter, shape, words in (("Z", "o", "crossing"), ("H", "s", "switch")):
        chosen = np.char.startswith(events, letter)
        label = rf"${letter}$, $\overline{{{letter}}}$: {words}"
        ax.plot(xs[chosen], ys[chosen], shape, ms=5, mfc="white", mec=_INK, mew=0.9, label=label)
    ax.plot(xs[anchor], ys[anchor], "s", ms=5, color=_INK, label="the $H$ that gives $x_H$")


def _portrait(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    orbit, path = _orbit(point), point.trajectory()
    is_filter = isinstance(orbit.plant, BandPass)
    for level in _levels(orbit):
        ax.axvline(level, color=_FAINT, linewidth=0.8, label="switching level")
    ax.plot(path["x"], path["y"], color=colour, linewidth=1.4)
    _mark_events(ax, path["x"], path["y"], path["event"], 0)
    if is_filter:
        ax.plot([0, 0], [-1, 1], "+", color=_INK, ms=7, label="rest at constant input")
    if options.get("flows", 1):
        draw_flows(ax, orbit)
    ax.set(xlabel="$x$", ylabel="$y$" if is_filter else r"$\dot{x}$")


def _trace(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    """From just before the crossing that causes the H at t = 0, until `periods` after that H."""
    orbit, path = _orbit(point), point.trajectory()
    period, periods, delay = float(path["t"][-1]), options.get("periods", 1.0), orbit.relay.delay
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
    for level in _levels(orbit):
        ax.axhline(level, color=_FAINT, linewidth=0.8, label="switching level")
    if delay:
        ax.axvspan(-delay, 0, color="0.93", zorder=0, label="one delay")
    ax.plot(t, x, color=colour, linewidth=1.4)
    _mark_events(ax, t, x, events, int(np.abs(t).argmin()))
    ax.margins(x=0)
    ax.set(xlabel="$t$", ylabel="$x$")


PORTRAIT = PlotKind(("flows",), _portrait)
TRACE = PlotKind(("periods",), _trace)

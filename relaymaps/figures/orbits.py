"""The plot kinds `portrait` and `trace`: an orbit with its Z and H events marked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from continuation import InputError, Point
from continuation.plugin import Array, PlotKind
from relaymaps.maps.event_map import EventMap
from relaymaps.plants.bandpass import BandPass
from relaymaps.plants.base import Plant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _FAINT = "#222222", "0.6"


def _orbit(point: Point) -> tuple[Mapping[str, Array], Plant]:
    general, _ = point.map.cycle([point.state], point.parameters)
    if not isinstance(general, EventMap):
        raise InputError("Portraits and traces show the orbits of relay maps only.")
    return point.trajectory(), general.plant(point.parameters)


def _mark_events(ax: Axes, xs: Array, ys: Array, events: Array, anchor: int) -> None:
    for letter, shape, words in (("Z", "o", "crossing"), ("H", "s", "switch")):
        chosen = np.char.startswith(events, letter)
        label = rf"${letter}$, $\overline{{{letter}}}$: {words}"
        ax.plot(xs[chosen], ys[chosen], shape, ms=5, mfc="white", mec=_INK, mew=0.9, label=label)
    ax.plot(xs[anchor], ys[anchor], "s", ms=5, color=_INK, label="the $H$ that gives $x_H$")


def _portrait(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    orbit, plant = _orbit(point)
    for level in {plant.level(1), plant.level(-1)}:
        ax.axvline(level, color=_FAINT, linewidth=0.8, label="switching level")
    ax.plot(orbit["x"], orbit["y"], color=colour, linewidth=1.4)
    _mark_events(ax, orbit["x"], orbit["y"], orbit["event"], 0)
    if isinstance(plant, BandPass):
        ax.plot([0, 0], [-1, 1], "+", color=_INK, ms=7, label="rest at constant input")
    ax.set(xlabel="$x$", ylabel="$y$" if isinstance(plant, BandPass) else r"$\dot{x}$")


def _trace(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    """From just before the crossing that causes the H at t = 0, until `periods` after that H."""
    orbit, plant = _orbit(point)
    period, periods = float(orbit["t"][-1]), options.get("periods", 1.0)
    if not 0 < periods <= 100:
        raise InputError(f"`periods` must lie above 0 and at most at 100, not at {periods:g}.")
    first, last = -plant.delay - 0.15 * period, (periods + 0.05) * period
    laps = np.arange(np.floor(first / period), np.ceil(last / period))
    t = (orbit["t"][:-1] + period * laps[:, None]).ravel()
    x, events = (np.tile(orbit[name][:-1], len(laps)) for name in ("x", "event"))
    shown = (first <= t) & (t <= last)
    t, x, events = t[shown], x[shown], events[shown]
    for level in {plant.level(1), plant.level(-1)}:
        ax.axhline(level, color=_FAINT, linewidth=0.8, label="switching level")
    ax.axvspan(-plant.delay, 0, color="0.93", zorder=0, label="one delay")
    ax.plot(t, x, color=colour, linewidth=1.4)
    _mark_events(ax, t, x, events, int(np.abs(t).argmin()))
    ax.margins(x=0)
    ax.set(xlabel="$t$", ylabel="$x$")


PORTRAIT = PlotKind((), _portrait)
TRACE = PlotKind(("periods",), _trace)

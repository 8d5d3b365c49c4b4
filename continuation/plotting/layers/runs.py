"""Simulations and censuses: a dot for each kept iterate."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from continuation.flows.rates import FLOW, SWITCHED
from continuation.outcome import Ensemble, Simulation, locations
from continuation.plotting import lines, style
from continuation.plotting.layer import Canvas, Layer, Spec
from continuation.plotting.lines import off_the_wrap, windows
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# A time series shows so many turns, and has dots on it up to so many iterates. That is as many as
# can be told apart, and so the number of turns in a space-time plot.
_SHOWN_TURNS, _DOTTED = 40, 200
_MANY_NODES = 6
#: The longest symbols for which a legend or a colour bar has room.
LONGEST_SYMBOLS = 40
#: A cycle up to this period has a colour in a chart, and is a few dots however many rows it has.
SHORT_PERIOD = len(style.PERIODS)
# A cycle whose multiplier is below this is superstable up to rounding. Its exponent is as far off
# the scale as minus infinity is.
_SUPERSTABLE = 1e-10
#: The words and the colour of all that is no cycle. The greys leave the hues to cycles and curves.
KINDS = {
    "quasiperiodic": ("torus", "#bdbdbd"),
    "chaotic": ("chaos", "#737373"),
    "rest": ("rest", "#e8dfc8"),
    "undecided": ("undecided", "#e3e3e3"),
    "undefined": ("undefined", "#fbe3f0"),
    "left": ("leaves the domain", "#f3ecd9"),
    "missing": ("not computed", "#f2f2f2"),
    "diverged": ("escape", "#ffffff"),
}


class RunsLayer(Layer[Simulation | Ensemble]):
    @property
    def runs(self) -> Sequence[Simulation]:
        return self.item.members if isinstance(self.item, Ensemble) else [self.item]

    @property
    def variables(self) -> list[str]:
        names = list(self.runs[0].columns)
        return [name for name in names if name != "t"] or names

    def columns(self) -> list[str]:
        """Beside its rows, a run has its parameters and its summary."""
        return [name for run in self.runs[:1] for name in (*run.columns, *single_values(run))]

    def is_empty(self) -> bool:
        return not any(len(column) for run in self.runs for column in run.columns.values())

    def default_axes(self) -> tuple[str, str]:
        # A flow's section pins a variable, up to rounding.
        spreads = {
            k: np.ptp(self.item[k])
            for k in self.variables[:3]
            if self.item[k].size and self.item[k].dtype.kind == "f"
        }
        moving = [
            k for k, spread in spreads.items() if spread > HALF_DIGITS * max(spreads.values())
        ]
        first, *others = moving if len(moving) > 1 else self.variables
        if others:
            return first, others[0]
        if isinstance(self.item, Simulation) and "t" in self.item.columns:
            return "t", first
        return next(iter(self.runs[0].parameters), first), first

    def default_panels(self, is_alone: bool) -> list[Spec]:
        """A single run also gets its time series, over as long as the eye can follow."""
        (panel,), run = super().default_panels(is_alone), self.item
        if not isinstance(run, Simulation) or len(run.columns.get("t", ())) < 2:
            return [panel]
        times, is_ring = run["t"], max(map(len, nodes_of(run).values()), default=0) >= _MANY_NODES
        name = lines.first_free(times, {name: run[name] for name in self.variables[:2]})
        turns = np.flatnonzero(np.diff(np.sign(np.diff(run[name]))))
        turns = turns[_DOTTED if is_ring else _SHOWN_TURNS :]
        last = min(max(turns.min(initial=len(times)), 2 * run.period), len(times) - 1)
        if is_ring:
            return [{"kind": "spacetime", "xlim": [times.item(0) - 0.5, times.item(last) + 0.5]}]
        series: Spec = {"x": "t", "y": name, "xlim": [times.item(0), times.item(last)]}
        kind = (run.handle.recipe or {}).get("name")
        # Of an orbit in continuous time, the section alone would show little.
        if (kind == FLOW and not has_left(run)) or (kind == SWITCHED and run.point):
            series = {"kind": "trace", "periods": 2}
            panel = {"kind": "portrait"} if run.point and panel["x"] != "t" else panel
        if kind in (FLOW, SWITCHED) and "x" in panel:  # or a torus could be taken for an orbit
            panel = {**panel, "title": "Poincaré section"}
        return [series] if panel.get("x") == "t" else [panel, *[series] * is_alone]

    def axis_labels(self) -> Mapping[str, str]:
        return self.runs[0].axis_labels

    def draw(self, canvas: Canvas) -> None:
        (run,) = self.runs
        colour, (xs, ys), ax = self.colour(canvas), places([run], canvas), canvas.ax
        if canvas.x == "t":
            xs = xs - self._head_start(canvas)
        in_time = "t" in run.columns and "t" in canvas.axes
        look: dict[str, Any] = {"color": colour, "marker": ".", "linestyle": "none"}
        # From one iterate to the next an angle may go either way round, so no line joins them.
        if in_time and not any(windows(run.angles, *canvas.axes)):
            shown = len(xs) if ax.get_autoscalex_on() else (xs == xs.clip(*ax.get_xlim())).sum()
            look = {"color": colour, "linewidth": style.thin()}
            look["marker"] = "." if shown < _DOTTED else ""
            ax.plot(xs, ys, markersize=2 * style.crowded(shown), **look)
        else:
            canvas.dots(xs, ys, colour, len(xs) if in_time else run.period or len(xs))
        canvas.name(self.legend_name(), **look)

    def _head_start(self, canvas: Canvas) -> float:
        """Runs that are far apart in time, by their transients, are drawn from the same start."""
        runs = [item for item in canvas.items if isinstance(item, Simulation) and len(item["t"])]
        spans = sorted((run["t"][0], run["t"][-1]) for run in runs)
        (run,) = self.runs
        if not (run.forcing and any(b[0] - a[1] > a[1] - a[0] for a, b in pairwise(spans))):
            return 0.0
        return float((run["t"][:1].sum() - spans[0][0]) // run.forcing * run.forcing)


class CensusLayer(RunsLayer):
    def draw(self, canvas: Canvas) -> None:
        runs = [(number, run) for number, run in enumerate(self.runs, 1) if not has_left(run)]
        # With more orbits than there are colours, it is a phase portrait.
        is_conservative = any(run.reason in ("conservative", "cancels") for run in self.runs)
        if len(runs) > len(style.COLOURS) or is_conservative:
            for number, run in runs:
                xs, ys = places([run], canvas)
                colour = style.COLOURS[number % len(style.COLOURS)]
                canvas.dots(xs, ys, colour, len(runs) * (run.period or len(xs)))
            return
        is_alone = sum(isinstance(item, Ensemble) and not item.swept for item in canvas.items) == 1
        look, names = dict(canvas.look), attractor_names(self.runs)
        prefix = look.pop("label", "" if is_alone else self.item.name)
        for number, run in runs:
            named = replace(run, name=f"{prefix} {names[number - 1]}".strip())
            RunsLayer(named).draw(replace(canvas, look=look))


def attractor_names(runs: Sequence[Simulation]) -> list[str]:
    """Of coexisting attractors: the number of each, what it is, its share, and where it lies."""
    names = []
    for number, (run, where) in enumerate(zip(runs, locations(runs), strict=True), 1):
        words = look_of(run.kind)[0]
        if run.period:
            has_word = len(set(run.symbols)) > 1 and len(run.symbols) <= LONGEST_SYMBOLS
            words = run.symbols if has_word else f"period {run.period}"
        words += "" if run.attracts else " (may not attract)"
        where = f"; {where.replace('-', '−')}" if where and run.kind != "undecided" else ""
        name = f"{number}: {words}, {run.share:.1%}{where}"
        names.append(name.replace("; ", "\n").replace("], ", "]\n") if "[" in where else name)
    return names


def look_of(kind: str) -> tuple[str, str]:
    """A plugin may have further kinds."""
    return KINDS.get(kind, (kind, "#54278f"))


def nodes_of(run: Simulation) -> dict[str, list[str]]:
    """The columns X_1, X_2, ... of each X that has them."""
    found: dict[str, list[str]] = {}
    for name in run.columns:
        if match := re.fullmatch(r"(.+?)_?([0-9]+)", name):
            found.setdefault(match[1], []).append(name)
    return {variable: names for variable, names in found.items() if len(names) > 1}


def has_left(run: Simulation) -> bool:
    """Its rows lead far away, and would dwarf those of its neighbours."""
    return run.kind in ("diverged", "undefined", "left")


def single_values(run: Simulation) -> dict[str, float]:
    superstable = run.lyapunov * max(run.period, 1) < math.log(_SUPERSTABLE)
    lyapunov = math.nan if superstable and run.period <= SHORT_PERIOD else run.lyapunov
    counts = {"period": run.period or math.nan, "bands": run.bands or math.nan}
    return {**run.summary, **counts, "lyapunov": lyapunov, **run.parameters}


def places(runs: Sequence[Simulation], canvas: Canvas) -> Array:
    """Indexed [x or y, iterate]."""
    xs, ys = [np.empty(0)], [np.empty(0)]
    for run in runs:
        values: dict[str, Any] = {**single_values(run), **run.columns}
        if canvas.is_stroboscopic(run.forcing, run.parameters):
            rows = run["t"] % run.forcing == 0
            values |= {name: run[name][rows] for name in run.columns.keys() & canvas.axes}
        x, y = np.broadcast_arrays(np.atleast_1d(values[canvas.x]), values[canvas.y])
        xs.append(x)
        ys.append(y)
    across, upwards = windows(runs[0].angles if runs else (), *canvas.axes)
    return np.array([off_the_wrap(np.hstack(xs), across), off_the_wrap(np.hstack(ys), upwards)])

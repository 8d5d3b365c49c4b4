"""The kinds of panel that are no diagrams: portraits, traces, cobwebs and space-time plots."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from continuation.branch import Point
from continuation.extensions import PlotKind
from continuation.flows.flow import Flow
from continuation.maps.angles import periods, wrapped
from continuation.maps.base import Map, state_names
from continuation.maps.batch import Batch
from continuation.maps.iteration import Iteration
from continuation.outcome import Simulation
from continuation.plotting import lines, pictures, style
from continuation.plotting.layer import Spec
from continuation.plotting.layers.runs import nodes_of
from continuation.plotting.text import axis_label
from continuation.result import Result
from continuation.support import registry
from continuation.support.arrays import Array
from continuation.support.errors import InputError, suggestion
from continuation.support.names import column_name
from continuation.support.precision import HALF_DIGITS

Subject = Point | Simulation
# The iterates of a cobweb, and the most periods of a trace. A path that never closes has half.
_ITERATES = 100
# A map's graph has a jump where it rises so many times as much as over the steps on both sides.
_JUMP = 10


@dataclass(frozen=True)
class View(PlotKind):
    """Its `draw` may also take a run, and gets the panel's `x`, `y` and `z` too."""

    #: Which subjects it takes. A periodic simulation that it declines is offered as its point,
    #: and then both are offered to a plugin's kind of the same name.
    shows: Callable[[Subject], bool]
    needs_map: bool = True


def views_named(name: str) -> list[View]:
    """The framework's and a plugin's: at least one."""
    installed = [entry.casefold() for entry in registry.registered(registry.EXTENSIONS)]
    views = [view for kind, view in _VIEWS.items() if kind == name.casefold()]
    if name.casefold() in installed:
        kind = registry.load(registry.EXTENSIONS, name, "kind of plot")
        if not isinstance(kind, PlotKind):
            raise InputError(f"{name!r} is not a kind of plot.")
        views.append(View(kind.keys, kind.draw, lambda subject: isinstance(subject, Point)))
    if not views:
        hint = suggestion(name, ["diagram", *_VIEWS, *installed])
        raise InputError(f"There is no kind of plot named {name!r}. {hint}")
    return views


def view_of(result: Result, name: str, kind: str) -> tuple[View, Any]:
    """What draws this point or simulation, and what it is given."""
    try:
        named = result[name]
    except KeyError as error:
        raise InputError(error.args[0]) from error
    subjects = [s for s in (named, getattr(named, "point", None)) if isinstance(s, Subject)]
    for view, subject in product(views_named(kind), subjects):
        if view.needs_map and not subject.handle.is_at_hand:
            raise InputError(f"Drawing {name!r} would run its map's file. Use `run --resume`.")
        if view.shows(subject):
            return view, subject
    raise InputError(f"A {kind} cannot show {name!r}. Name a special point or a periodic run.")


def _has_path(subject: Subject) -> bool:
    """Whether it is an orbit in continuous time. A periodic run is drawn as its point."""
    if isinstance(subject, Point):
        return "on_section" in subject.trajectory()
    return subject.point is None and isinstance(subject.handle.get(), Flow)


def _path_of(subject: Subject) -> Mapping[str, Array]:
    if isinstance(subject, Point):
        return subject.trajectory()
    flow, p = subject.handle.get(), subject.parameters
    points = np.array([subject[name] for name in flow.state]).T[-_ITERATES // 2 - 1 : -1]
    if not len(points):
        raise InputError("The run kept too few iterates to draw. Set `transient = 0`.")
    cycle, x = flow.cycle(list(points), p)
    return cycle.trajectory(x, p)


def _draw_path(
    ax: Axes, subject: Subject, path: Mapping[str, Array], x: str, y: str, colour: str
) -> None:
    map = subject.handle.get()
    angles = [(name, map.angles_from.get(name, 0.0), turn) for name, turn in map.angles.items()]
    # Only an angle that goes round is wrapped: a swing through zero stays in one piece.
    windows = lines.windows(
        [angle for angle in angles if np.ptp(path[angle[0]]) > angle[2] * (1 - HALF_DIGITS)], x, y
    )
    places = np.array([path[x], path[y]])
    width = style.width(isinstance(subject, Point) and not subject.unstable)
    # A step that takes no time is a reset, and no part of the motion.
    jumps = (np.diff(path["t"]) == 0) & ~np.isclose(places[:, 1:], places[:, :-1]).all(axis=0)
    ax.plot(*lines.in_windows(lines.broken(places, jumps), windows), color=colour, linewidth=width)
    if jumps.any():
        ax.plot(*lines.in_windows(places, windows), ":", c=colour, lw=style.thin(), label="reset")
    marked = lines.in_windows(places[:, path["on_section"]], windows)
    size = 2 * style.crowded(marked.size)
    ax.plot(*marked, ".", color=style.ink(), markersize=size, label="points of the map")
    ax.set(xlabel=axis_label(x, map.axis_labels), ylabel=axis_label(y, map.axis_labels))


def _chosen(columns: Mapping[str, Array], main: str, options: Spec) -> list[str]:
    """The columns, from the main observable on. Those that the panel names must exist."""
    names = [name for name in columns if name not in ("t", "part", "on_section", "event")]
    for name in filter(None, map(options.get, "xy")):
        if name not in (*names, "t"):
            raise InputError(f"The orbit has no coordinate {name!r}. {suggestion(name, names)}")
    first = names.index(main) if main in names else 0
    return names[first:] + names[:first]


def _portrait(ax: Axes, subject: Subject, colour: str, options: Spec) -> None:
    map, circle = subject.handle.get(), isinstance(subject, Point) and subject.circle
    columns = circle or _path_of(subject)
    names = _chosen(columns, map.main_observable, options)
    x = options.get("x") or next((name for name in names[:-1] if name != options.get("y")), "t")
    y = options.get("y") or next((name for name in names if name != x), "t")
    if isinstance(subject, Point) and circle:
        xs, ys = lines.closed_line(subject, x, y)
        ax.plot(xs, ys, color=colour, linewidth=style.width(not subject.unstable))
        ax.set(xlabel=axis_label(x, map.axis_labels), ylabel=axis_label(y, map.axis_labels))
    else:
        _draw_path(ax, subject, columns, x, y, colour)


def _trace(ax: Axes, subject: Subject, colour: str, options: Spec) -> None:
    path, count = _path_of(subject), options.get("periods", 1) if isinstance(subject, Point) else 1
    if not 0 < count <= _ITERATES:
        raise InputError(f"`periods` must lie above 0 and at most at {_ITERATES}, not {count:g}.")
    names = _chosen(path, subject.handle.get().main_observable, options)
    laps = np.arange(math.ceil(count))[:, None]
    # Over each period the time advances, and so does an angle that goes round.
    repeated = {n: (path[n] + laps * (path[n][-1] - path[n][0])).ravel() for n in ("t", *names)}
    repeated["on_section"] = np.tile(path["on_section"], len(laps))
    is_shown = repeated["t"] <= count * path["t"][-1]
    shown = {name: column[is_shown] for name, column in repeated.items()}
    _draw_path(ax, subject, shown, "t", options.get("y") or names[0], colour)
    ax.margins(x=0)


def _orbit(subject: Subject, count: int) -> tuple[Map, Array]:
    map = subject.handle.get()
    if isinstance(subject, Point):
        map, points = map.unrolled(subject.state, subject.parameters)
        states = np.array([*points, points[0]])[:, : len(points[0]) - map.constraints]
    else:
        names = state_names(map, len(subject.final["state"]))
        states = np.array([subject[name][:count] for name in names if name in subject.columns]).T
    simulator = map.simulator(subject.parameters)
    if not isinstance(simulator, Iteration) or states.shape[1:] != (1,) or map.repeats_after != 1:
        raise InputError("A cobweb needs a map of one variable, with no lag and no step number.")
    if not len(states):
        raise InputError("The run stopped before any iterate was kept. Set `transient = 0`.")
    return simulator.map, wrapped(map, states.T)[0]


def _graph(map: Map, p: Mapping[str, float], low: float, high: float) -> Array:
    """With gaps at its jumps, and at its poles, where one step goes against both neighbours."""
    xs = np.linspace(low, high, lines.SAMPLES)
    ys = wrapped(map, Batch(map, xs[:1], p).images(xs[:, None], p).T)[0]
    rises = np.diff(ys)
    around = np.array([np.roll(rises, 1), np.roll(rises, -1)])
    is_pole = (rises * around < 0).all(axis=0) & (np.abs(rises) > high - low)
    is_jump = np.abs(rises) > _JUMP * np.abs(around).max(axis=0)
    return lines.broken(np.array([xs, ys]), is_pole | is_jump)


def _cobweb(ax: Axes, subject: Subject, colour: str, options: Spec) -> None:
    count = options.get("iterates", _ITERATES)
    if count < 2:
        raise InputError("`iterates` must be at least 2.")
    with np.errstate(all="ignore"):
        map, orbit = _orbit(subject, int(count))
        name, turn = state_names(map, 1)[0], periods(map, 1)[0]
        margin = 2 * ax.get_xmargin() * (np.ptp(orbit) or abs(orbit[0]) or 1.0)
        low, high = orbit.min() - margin, orbit.max() + margin
        if turn:
            low = map.angles_from.get(name, 0.0)
            high = low + turn
        if not ax.get_autoscalex_on():
            low, high = ax.get_xlim()
        ax.plot(*_graph(map, subject.parameters, low, high), color=style.ink(), label="the map")
    ax.axline((low, low), (high, high), color=style.GREY, linewidth=style.thin())
    corners = np.repeat(orbit, 2)
    ax.plot(corners[:-1], corners[1:], color=colour, linewidth=style.thin())
    ax.plot(orbit[0], orbit[0], ".", color=colour)
    symbol = name if len(name) == 1 else rf"\mathrm{{{name.replace('_', ' ')}}}"
    ax.set(xlim=(low, high), xlabel=f"${symbol}_t$", ylabel=f"${symbol}_{{t+1}}$")
    if ax.get_autoscaley_on():
        ax.set_ylim(low, high)


def _spacetime(ax: Axes, run: Any, colour: str, panel: Spec) -> None:
    if not (variables := nodes_of(run)) or not len(times := run["t"]):
        raise InputError("A space-time plot needs a run with kept rows, of a map with `nodes`.")
    name = column_name(panel.get("z") or next(iter(variables)), variables)
    values = np.array([run[column] for column in variables[name]]).T
    look: dict[str, Any] = {}
    for angle, low, period in run.angles:
        if angle == variables[name][0]:
            look = {"cmap": "twilight", "vmin": low, "vmax": low + period}
    spans = (times[0] - 0.5, times[-1] + 0.5), (0.5, values.shape[1] + 0.5)
    image = pictures.draw_cells(ax, values, spans, **look)
    pictures.colour_bar(ax, image, axis_label(name, run.axis_labels))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(xlabel="$t$", ylabel="node")


_VIEWS = {
    "portrait": View((), _portrait, lambda s: bool(getattr(s, "circle", ())) or _has_path(s)),
    "trace": View(("periods",), _trace, _has_path),
    "cobweb": View(("iterates",), _cobweb, lambda _: True),
    "spacetime": View((), _spacetime, lambda s: isinstance(s, Simulation), needs_map=False),
}

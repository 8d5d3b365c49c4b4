"""A window in which to click on a branch and see that point's multipliers and orbit."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from continuation.branch import Branch, Point
from continuation.plotting import lines, style, ticks
from continuation.plotting.axes import key_for
from continuation.plotting.defaults import agree, apart, default_plots
from continuation.plotting.figure import diagram_of, draw_figure
from continuation.plotting.layers import layer_of
from continuation.plotting.looks import settings_of
from continuation.plotting.text import LOCK, axis_label, safe
from continuation.result import Result
from continuation.support.errors import InputError

# Multipliers beyond this are off the picture, so that the unit circle stays large.
_LARGEST = 3.0


class Explorer:
    """Left and right step along a branch; up and down go to its next and last special point."""

    def __init__(self, figure: Figure, result: Result, x: str | None = None, y: str | None = None):
        if not result.branches:
            raise InputError("This result has no branch to explore.")
        self.figure = figure
        axes = figure.subplot_mosaic("DDM;DDO")
        self.diagram, self.circle, self.orbit = axes["D"], axes["M"], axes["O"]
        # The branches choose the axes, and whatever else fits them is drawn too.
        self.x, self.y = x, y = diagram_of(Result(items=result.branches), {"x": x, "y": y}).axes()
        diagram, key = diagram_of(result, {"x": x, "y": y}), key_for(result.items.values())
        fitting = [item for item in diagram.items if layer_of(item).has(x, y)]
        self.branches = [item for item in fitting if isinstance(item, Branch)]
        fitting = [item for item in fitting if any(agree(item, b) for b in self.branches)]
        # Cells lie under everything, so they stay only if they are alone, and all belongs on them.
        cells = [item for item in fitting if layer_of(item).is_background]
        if len(cells) != 1 or not all(agree(cells[0], item) for item in fitting):
            fitting = [item for item in fitting if item not in cells]
        #: The items that have no place in this window, other than branches.
        placed = {*fitting, *result.branches.values()}
        self.left_out = {name: item for name, item in result.items.items() if item not in placed}
        diagram.items = fitting
        diagram.draw(self.diagram, key)
        ticks.give_room(self.diagram)
        self.diagram.legend(*key.legend())
        (self.cursor,) = self.diagram.plot([], [], **style.ring(2 * style.crowded(1)))
        self.cursor.set(fillstyle="none", mec=style.VERMILION, mew=2, zorder=style.POINTS + 1)
        hint = "Click on a branch.   ← → step along it.   ↑ ↓ go to special points."
        figure.suptitle(hint, size="small")
        figure.canvas.mpl_connect("button_press_event", self._clicked)
        figure.canvas.mpl_connect("key_press_event", self._pressed)
        self.select(self.branches[0], len(self.branches[0]) // 2)

    @property
    def point(self) -> Point:
        return self.branch.points[self.index]

    def select(self, branch: Branch, index: int) -> None:
        self.branch, self.index = branch, min(max(index, 0), len(branch) - 1)
        point = self.point
        self.cursor.set_data(*(place[self.index] for place in self._places(branch)))
        values = ", ".join(f"{name} = {point.parameters[name]:.10g}" for name in branch.vary)
        self.diagram.set_title(safe(f"{branch.name} {point.label}: {values}".replace(" :", ":")))
        self._show_multipliers(point)
        self._show_orbit(point)
        self.figure.canvas.draw_idle()

    def _places(self, branch: Branch) -> Any:
        return lines.places_of(branch, self.x, self.y, branch.all_phases)

    def _show_multipliers(self, point: Point) -> None:
        ax, multipliers = self.circle, point.multipliers
        ax.clear()
        circle = np.exp(2j * np.pi * np.linspace(0, 1, lines.SAMPLES))
        ax.plot(circle.real, circle.imag, color=style.GREY, linewidth=style.thin())
        outside = np.argsort(np.argsort(-np.abs(multipliers))) < point.unstable
        for chosen, shape, colour in ((~outside, "o", style.BLUE), (outside, "X", style.VERMILION)):
            ax.plot(multipliers.real[chosen], multipliers.imag[chosen], shape, color=colour)
        largest = np.abs(multipliers).max(initial=0.0)
        reach = min(1.2 * max(1, largest), _LARGEST)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        ax.set_title(f"multipliers: {point.unstable} unstable, largest {largest:.4g}")

    def _show_orbit(self, point: Point) -> None:
        ax = self.orbit
        ax.clear()
        try:
            columns = dict(point.trajectory()) if point.handle.is_at_hand else {}
        except InputError:  # its plugin is no longer installed
            columns = {}
        if not columns:  # what is stored must do, since rebuilding the map would run its file
            stored = point.phases or point.observables
            columns = {name: np.atleast_1d(values) for name, values in stored.items()}
            columns = {"t": np.arange(len(next(iter(columns.values()), [0]))), **columns}
        names = [name for name, column in columns.items() if column.dtype.kind in "fi"]
        x, y = (names[1:] if len(names) > 2 else [*names, "t"])[:2]
        continuous = columns["t"].dtype.kind == "f"
        ax.plot(columns[x], columns[y], "-" if continuous else "o", color=style.BLUE)
        ax.set(xlabel=axis_label(x, {}), ylabel=axis_label(y, {}))
        ax.set_title(safe(str(point.observables.get("symbols", "orbit"))), size="small", wrap=True)

    def _clicked(self, event: Any) -> None:
        if event.inaxes is not self.diagram or self.figure.canvas.widgetlock.locked():
            return
        nearest = []
        for branch in self.branches:
            xs, ys = self._places(branch)
            pixels = self.diagram.transData.transform(np.column_stack([xs.ravel(), ys.ravel()]))
            distances = np.hypot(*(pixels - [event.x, event.y]).T).reshape(xs.shape)
            distances = np.nan_to_num(distances, nan=np.inf).min(axis=1)
            distances -= style.crowded(1) * (branch["label"] != "")  # a marker is easier to hit
            nearest.append((distances.min(), int(distances.argmin()), branch))
        distance, index, branch = min(nearest, key=lambda candidate: candidate[0])
        if distance < self.figure.dpi / 2:  # half an inch
            self.select(branch, index)

    def _pressed(self, event: Any) -> None:
        special = [k for k, point in enumerate(self.branch.points) if point.label]
        index = self.index
        targets = {
            "left": index - 1,
            "right": index + 1,
            "up": min((k for k in special if k > index), default=index),
            "down": max((k for k in special if k < index), default=index),
        }
        if event.key in targets:
            self.select(self.branch, targets[event.key])


def show(result: Result, x: str | None, y: str | None) -> None:
    from matplotlib import pyplot

    def window(title: str) -> Figure:
        try:
            figure = pyplot.figure(title, (11, 6), layout="constrained")
        except Exception:  # each window system has its own way of saying that there is no screen
            figure = None
        if figure is None or figure.canvas.required_interactive_framework is None:
            raise InputError(
                "There is no display on which to open a window, or matplotlib has no window "
                "toolkit (install Tk or Qt). `continuation plot` draws to a file instead."
            )
        return figure

    # The arrow keys would otherwise also walk through the toolbar's zoom history.
    with LOCK, matplotlib.rc_context(settings_of() | {"keymap.back": [], "keymap.forward": []}):
        explorer = fill_windows(window, result, x, y)
        pyplot.show()
        del explorer  # matplotlib holds its handlers only weakly, so it had to live until here


def fill_windows(
    window: Callable[[str], Figure], result: Result, x: str | None, y: str | None
) -> Explorer | None:
    """One to explore the branches in, and one for all that does not fit their axes."""
    title, explorer = result.title or "continuation", None
    if result.branches:
        explorer = Explorer(window(title), result, x, y)
        result = Result(result.title, explorer.left_out)
    plots = default_plots(result)
    if explorer is None and (x or y):
        x, y = diagram_of(result, {"x": x, "y": y}).axes()
        names = [k for k, item in result.items.items() if layer_of(item).has(x, y)]
        plots = [{"panels": apart(result, {"x": x, "y": y, "branches": names})}]
    if explorer is None and not plots:
        raise InputError("This result has nothing to show.")
    for plot in plots:
        draw_figure(result, plot, window(f"{title}: {', '.join(result.items):.60}"))
    return explorer

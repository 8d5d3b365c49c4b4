"""A branch of orbits: thick where it is stable, with its special points marked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from continuation.branch import Branch
from continuation.plotting import marks, style
from continuation.plotting.layer import Canvas, Layer
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING

# An end has run off if its last few points share this little of the parameter's range.
_LAST_POINTS, _STANDING_STILL = 4, 1e-7
# The share of that range over which an asymptote is approached.
_APPROACH = 0.1


class BranchLayer(Layer[Branch]):
    @classmethod
    def draws(cls, item: Any) -> bool:
        return isinstance(item, Branch)

    def default_axes(self) -> tuple[str, str]:
        first, second, *_ = *self.item.vary, self.item.main_observable or "unstable"
        return first, second

    def places(self, canvas: Canvas) -> Array:
        """The coordinates to draw, indexed [x or y, point of the branch, line]."""
        every = self.item.all_phases if canvas.phases is None else canvas.phases
        return marks.places(self.item, canvas.x, canvas.y, every)

    def draw(self, canvas: Canvas) -> None:
        owner = canvas.owners.get(id(self.item))
        colour = self.colour(canvas) if owner is None else canvas.key.colour(owner)
        places = self.places(canvas)
        with _limits_without_runaway(canvas.ax, self.item, places):
            self.draw_lines(canvas, places, colour)
        marks.draw_points(canvas, self.item, places)
        if owner is None:
            canvas.key.add(style.NAMES, self.legend_name(), color=colour, **self.legend_line())

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        stability = [marks.unstable_between(a, b) == 0 for a, b in pairwise(self.item.points)]
        for stable, xs, ys in marks.stretches(self.item, places, stability):
            width = style.STABLE_WIDTH if stable else style.UNSTABLE_WIDTH
            canvas.ax.plot(xs, ys, color=colour, linewidth=width, solid_capstyle="butt")
            words = "stable" if stable else "unstable"
            canvas.key.add(style.LINES, words, color=style.NEUTRAL, linewidth=width)

    def legend_line(self) -> dict[str, Any]:
        return {"linewidth": style.CURVE_WIDTH, "linestyle": "-"}


@contextmanager
def _limits_without_runaway(ax: Axes, branch: Branch, places: Array) -> Iterator[None]:
    """Where only the state moves, the branch runs off, and must not set the limits of the axes."""
    name, (low, high) = next(iter(branch.vary.items()))
    values, kept = branch[name], np.ones(len(branch), dtype=bool)
    for inward in (slice(None), slice(None, None, -1)):
        distance = np.abs(values[inward] - values[inward][0]) / (high - low)
        if branch.curve or branch.points[inward][0].type:
            continue
        if distance[:_LAST_POINTS].max() < _STANDING_STILL:
            # A line of fixed points is left out alone; an asymptote, with its approach.
            left_out = np.logical_and.accumulate(distance < ROUNDING)
            if left_out.sum() < _LAST_POINTS:
                left_out = np.logical_and.accumulate(distance < _APPROACH)
            kept[inward] &= ~left_out
    before = ax.dataLim.frozen()
    yield
    kept |= branch["label"] != ""
    if kept.sum() > 1 and not kept.all():
        ax.dataLim.set(before)
        ax.update_datalim(places[:, kept].reshape(2, -1).T)

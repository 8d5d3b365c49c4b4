"""The portrait of an invariant circle: the closed curve, in the map's two main observables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from continuation.branch import Point
from continuation.plotting.views import View
from continuation.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def closed_line(point: Point, x: str, y: str) -> tuple[Array, Array]:
    """With a gap between the circles of a cycle, and wherever an angle wraps."""
    columns = point.circle
    gaps = np.diff(columns["t"]) < 0
    for name in (x, y):
        # From one point to the next, only a wrap can cover half of the whole range.
        gaps |= np.abs(np.diff(columns[name])) > np.ptp(columns[name]) / 2
    xs, ys = (np.insert(columns[name], np.flatnonzero(gaps) + 1, np.nan) for name in (x, y))
    return xs, ys


def _draw(ax: Axes, point: Point, colour: str, options: Mapping[str, float]) -> None:
    from continuation.plotting import style  # which loads matplotlib

    map, names = point.map, [name for name in point.circle if name not in ("t", "part")]
    names = names[names.index(map.main_observable) if map.main_observable in names else 0 :]
    x, y = names[:2] if len(names) > 1 else ("t", names[0])
    width = style.UNSTABLE_WIDTH if point.unstable else style.STABLE_WIDTH
    ax.plot(*closed_line(point, x, y), color=colour, linewidth=width)
    ax.set(xlabel=style.axis_label(x, map.axis_labels), ylabel=style.axis_label(y, map.axis_labels))


VIEW = View((), _draw, lambda subject: isinstance(subject, Point) and bool(subject.circle))

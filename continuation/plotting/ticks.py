"""Ticks whose labels have room, however narrow the axes or long the numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, ScalarFormatter

from continuation.plotting.text import POINTS_PER_INCH

# A digit's width, in units of the font's size. Two digits fit between labels.
_DIGIT = 0.6
# What varies by less than this share of its value is a constant with rounding errors.
_CONSTANT = 1e-10


class _RoomyLocator(AutoLocator):
    """matplotlib's takes every label to be three times as wide as high."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        size = axis.get_major_ticks(1)[0].label1.get_fontsize()
        digit = _DIGIT * size * axis.axes.figure.dpi / POINTS_PER_INCH
        for intervals in ("auto", *range(axis.get_tick_space(), 0, -1)):
            self.set_params(nbins=intervals, min_n_ticks=1 if intervals == 1 else 2)
            ticks = np.asarray(super().__call__())
            shown = ticks[(low <= ticks) & (ticks <= high)]
            texts = axis.get_major_formatter().format_ticks(shown.tolist())
            labels = [re.sub(r"\\[a-z]+|[${}]", "", text) for text in texts]
            pixels = axis.axes.get_xaxis_transform().transform(np.outer(shown, [1, 0]))[:, 0]
            if (np.abs(np.diff(pixels)) >= digit * (max(map(len, labels), default=0) + 2)).all():
                break
        return list(ticks)


def give_room(ax: Axes) -> None:
    """Once all is drawn."""
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        low, high = axis.get_data_interval()
        if getattr(ax, f"get_autoscale{name}_on")() and 0 <= high - low < _CONSTANT * abs(high):
            ax.set(**{f"{name}lim": axis.get_major_locator().nonsingular(high, high)})
        even = _RoomyLocator() if name == "x" else AutoLocator()
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "linear" and type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(even)
            # A common factor is written as a power of ten. Mathematics is slow to set, so no other.
            least, most = rcParams["axes.formatter.limits"]
            is_scaled = not 10.0 ** (least + 1) <= max(-low, high) < 10.0**most
            if is_scaled and type(formatter := axis.get_major_formatter()) is ScalarFormatter:
                formatter.set_useMathText(True)
        # Over up to two decades, powers of ten alone are too few.
        elif axis.get_scale() == "log" and round(decades := np.log10(high / low)) <= 2:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades >= 1 else even)
            axis.set_major_formatter("{x:.10g}")
            axis.set_minor_formatter(NullFormatter())

"""Grids of coloured cells as pictures, which stay small in a PDF or SVG file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from continuation.support.arrays import Array


def draw_cells(ax: Axes, values: Array, spans: Sequence[tuple[float, float]], **look: Any) -> Any:
    """`values` are numbers or colours, indexed [along x, along y]. They fill the spans evenly."""
    if not is_linear(ax):
        x, y = (np.linspace(*span, values.shape[k] + 1) for k, span in enumerate(spans))
        return ax.pcolormesh(x, y, values.swapaxes(0, 1), rasterized=True, **look)
    limits = ax.get_xlim(), ax.get_ylim()
    look |= {"extent": np.ravel(spans), "origin": "lower", "aspect": "auto"}
    image = ax.imshow(values.swapaxes(0, 1), interpolation="nearest", **look)
    ax.set_xlim(limits[0], auto=None)
    ax.set_ylim(limits[1], auto=None)
    ax.autoscale_view()
    return image


def colour_bar(ax: Axes, cells: Any, label: str, **more: Any) -> Any:
    return ax.figure.colorbar(cells, ax=ax, label=label, pad=0.02, **more)


def is_linear(ax: Axes) -> bool:
    return ax.get_xscale() == ax.get_yscale() == "linear"

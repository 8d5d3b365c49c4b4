"""Charts, basins and other tables: a colour for each cell, under everything else."""

import re
from collections import Counter
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize, TwoSlopeNorm, to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from continuation.plotting import style
from continuation.plotting.layer import Canvas, Layer
from continuation.plotting.layers import runs
from continuation.plotting.pictures import colour_bar, draw_cells
from continuation.plotting.style import Group
from continuation.plotting.text import axis_label
from continuation.result import Table
from continuation.support.arrays import Array
from continuation.support.errors import InputError
from continuation.support.names import column_name

# The colour of all other cycles.
_LONG = "#8c564b"
# This share of the exponents is below the colour scale, since they reach minus infinity.
_OUTLIERS = 0.02


class TableLayer(Layer[Table]):
    """Its rows are the nodes of a grid."""

    def draw(self, canvas: Canvas) -> None:
        table, others = self.item, [k for k in self.item.columns if k not in canvas.axes]
        z = column_name(canvas.panel.get("z") or others[0], table.columns)
        (xs, columns), (ys, rows) = (np.unique(table[k], return_inverse=True) for k in canvas.axes)
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[rows, columns] = table[z]
        colours, norm, ticks = colormaps[rcParams["image.cmap"]], None, None
        if table[z].dtype.kind == "i" and np.ptp(table[z]) < colours.N:
            edges = np.arange(table[z].min() - 0.5, table[z].max() + 1)
            # Low counts usually fill most of the picture, so they get more of the colours.
            colours = ListedColormap(colours(np.sqrt(np.linspace(0, 1, len(edges) - 1))))
            norm, ticks = BoundaryNorm(edges, colours.N), MaxNLocator(integer=True)
        mesh = canvas.ax.pcolormesh(xs, ys, grid, cmap=colours, norm=norm, rasterized=True)
        colour_bar(canvas.ax, mesh, axis_label(z, table.axis_labels), ticks=ticks).minorticks_off()


class _CellsLayer(Layer[Any]):
    """Of a `simulation.grids.Cells`."""

    is_background = True

    def columns(self) -> list[str]:
        return list(self.item.ranges)

    def draw_grid(self, canvas: Canvas, values: Array, **look: Any) -> Any:
        """`values` has a row for each cell."""
        ranges = self.item.ranges
        values = values.reshape(*self.item.cells, *values.shape[1:])
        values = values if canvas.x == next(iter(ranges)) else values.swapaxes(0, 1)
        spans = ranges[canvas.x], ranges[canvas.y]
        image = draw_cells(canvas.ax, values, spans, zorder=style.CELLS, **look)
        # A curve or an attractor that runs out of the cells does not widen the picture.
        if sum(hasattr(item, "cells") for item in canvas.items) == 1:
            if canvas.ax.get_autoscalex_on():
                canvas.ax.set_xlim(spans[0])
            if canvas.ax.get_autoscaley_on():
                canvas.ax.set_ylim(spans[1])
        return image


class ChartLayer(_CellsLayer):
    def draw(self, canvas: Canvas) -> None:
        words = set(self.item.columns.get("symbols", np.empty(0)).tolist()) - {""}
        # Words tell cycles of one period apart, but there are colours only for so many.
        are_letters = all(map(str.isalpha, words))
        usual = "symbols" if not are_letters or 1 < len(words) <= len(style.PERIODS) else "period"
        z = column_name(canvas.panel.get("z") or usual, self.item.columns)
        if z in ("period", "kind", "symbols"):
            self._draw_kinds(canvas, "period" if z == "kind" else z)
        elif z in self.item.ranges:
            raise InputError("`z` of a chart is what its runs give, such as `lyapunov`.")
        else:
            self._draw_values(canvas, z)

    def _draw_kinds(self, canvas: Canvas, z: str) -> None:
        most, values, kinds = len(style.PERIODS), self.item[z], self.item["kind"]
        named: list[Any] = list(range(1, most + 1))
        if z == "symbols":  # the commonest that are short enough to be read
            counts = Counter(s for s in values.tolist() if 0 < len(s) <= runs.LONGEST_SYMBOLS)
            named = sorted(symbols for symbols, _ in counts.most_common(most))
        # The cells of each class, with its words and its colour. The last that fits counts.
        classes = [(values == v, str(v), c) for v, c in zip(named, style.PERIODS, strict=False)]
        rest = (kinds == "periodic") & ~np.isin(values, named)
        classes.append((rest, f"> {most}" if z == "period" else "other cycles", _LONG))
        for kind in dict.fromkeys([*runs.KINDS, *np.unique(kinds[kinds != "periodic"]).tolist()]):
            classes.append((kinds == kind, *runs.look_of(kind)))
        cells, words, colours = zip(*(part for part in classes if part[0].any()), strict=True)
        codes = np.select(cells[::-1], range(len(cells))[::-1])
        look = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(cells) - 0.5}
        bar = colour_bar(canvas.ax, self.draw_grid(canvas, codes, **look), "")
        bar.ax.set_title(z, size="small", loc="left")
        bar.set_ticks(range(len(words)), labels=words, size="x-small")
        bar.ax.tick_params(which="both", length=0)

    def _draw_values(self, canvas: Canvas, z: str) -> None:
        values = self.item[z]
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [_OUTLIERS, 1]) if len(finite) else (-1, 1)
        colours, norm = colormaps[rcParams["image.cmap"]], Normalize(finite.min(initial=low), high)
        if re.fullmatch(r"lyapunov(_[0-9]+)?|transverse", z):
            # White is zero, even where only one sign occurs.
            reach = max(-low, high) or 1.0
            ends = (low if low < 0 else -reach), (high if high > _OUTLIERS * reach else reach)
            colours, norm = colormaps["RdBu_r"], TwoSlopeNorm(0.0, *ends)
        look = {"cmap": colours.with_extremes(bad="0.8"), "norm": norm}
        image = self.draw_grid(canvas, values.clip(norm.vmin, None), **look)
        if np.isnan(values).any():
            canvas.key.add(Group.LINES, "no value, as after an escape", Patch(color="0.8"))
        extend = "min" if (finite < norm.vmin).any() else "neither"
        colour_bar(canvas.ax, image, axis_label(z, self.axis_labels()), extend=extend)


class BasinsLayer(_CellsLayer):
    def columns(self) -> list[str]:
        return [*self.item.ranges, "attractor"][:2]

    def draw(self, canvas: Canvas) -> None:
        basins, is_flat = self.item, len(self.item.ranges) == 1
        names, tints = runs.attractor_names(basins.attractors), [runs.look_of("missing")[1]]
        for number, run in enumerate(basins.attractors, 1):
            colour, tint = style.GREY, runs.look_of(run.kind)[1]
            if is_a_set := not runs.has_left(run) and run.kind != "undecided":
                colour = style.for_fills(canvas.key.colour(f"{basins.name} {number}"))
                # Neighbours differ in lightness too, for readers who cannot tell their hues.
                tint = style.mixed(colour, "white", style.TINT * (1 + number % 2))
            tints.append(tint)
            if is_flat:
                xs, ys = (basins[name][basins["attractor"] == number] for name in canvas.axes)
                canvas.dots(xs, ys, colour, len(basins.attractors))
            elif is_a_set and run.reason != "unstable":  # a dot would say that it attracts
                xs, ys = (run[name] for name in canvas.axes)
                canvas.dots(xs, ys, style.mixed(colour, "black", 0.5), run.period or len(xs))
            if number <= 2 * len(style.COLOURS):  # beyond, the colours repeat
                patch = Patch(facecolor=tint, edgecolor=colour)
                canvas.key.add(Group.NAMES, names[number - 1], patch)
        if is_flat:
            axis = canvas.ax.yaxis if canvas.y == "attractor" else canvas.ax.xaxis
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            self.draw_grid(canvas, np.array(list(map(to_rgb, tints)))[basins["attractor"]])

"""A sweep: an orbit diagram under the branches, or a curve of one value per run."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from continuation.branch import Branch
from continuation.outcome import Ensemble
from continuation.plotting import lines, style
from continuation.plotting.layer import Canvas, Spec
from continuation.plotting.layers.runs import SHORT_PERIOD, RunsLayer, has_left, places
from continuation.plotting.pictures import draw_cells, is_linear
from continuation.support.arrays import Array

# From so many steps on, the columns of a density are too narrow to be seen as bars.
_DENSE = 150
_ROWS = 600
# A cell is two thirds opaque if it has this multiple of an even share of its column's iterates.
_DARK = 2.5
# If all but this share of the iterates lie in such a part of the height, the rest are left out.
_RARE, _FLATTENED = 0.01, 0.1


class SweepLayer(RunsLayer):
    item: Ensemble

    def default_axes(self) -> tuple[str, str]:
        """A flow's section or reset may pin the first variable."""
        swept, runs = self.item.swept, [run for run in self.runs if len(run.columns.get("t", ()))]
        if not runs:
            return swept, self.variables[0]
        last = {name: np.array([run[name][-1] for run in runs]) for name in self.variables[:2]}
        return swept, lines.first_free(np.array([run.parameters[swept] for run in runs]), last)

    def columns(self) -> list[str]:
        return [*super().columns(), "exponents"]

    def default_panels(self, is_alone: bool) -> list[Spec]:
        """Below the orbit diagram, the exponents and the means that were asked for."""
        measures = self.runs[0].measures
        names = ["exponents" if "lyapunov_2" in measures else "lyapunov"] * (
            "dimension" in measures
        )
        names += [name for name in measures if name.startswith("mean_")]
        swept, variable = self.default_axes()
        return [{"x": swept, "y": name} for name in (variable, *names)]

    def default_colour(self, canvas: Canvas) -> str:
        alone = all(item is self.item or isinstance(item, Branch) for item in canvas.items)
        grey = style.mixed(style.ink(), style.GREY, 0.5)
        return grey if alone else super().default_colour(canvas)

    def draw(self, canvas: Canvas) -> None:
        if not self.runs[0].columns.keys() & canvas.axes:
            self._draw_curve(canvas)
            return
        colour, runs = self.colour(canvas), [run for run in self.runs if not has_left(run)]
        counts = {
            id(run): run.period // run.forcing
            if canvas.is_stroboscopic(run.forcing, run.parameters)
            else run.period
            for run in runs
        }
        short = [run for run in runs if 0 < counts[id(run)] <= SHORT_PERIOD]
        rest = [run for run in runs if not 0 < counts[id(run)] <= SHORT_PERIOD]
        cycles, others = places(short, canvas), places(rest, canvas)
        if others.size and is_linear(canvas.ax) and canvas.ax.get_autoscaley_on():
            others = _without_outliers(canvas, others, cycles)
        xs, ys = np.hstack([cycles, others])
        is_dense = len(self.runs) >= _DENSE and canvas.x == self.item.swept and is_linear(canvas.ax)
        if is_dense and len(xs):
            self._draw_density(canvas, xs, ys, colour)
        else:
            # A cycle's dots lie on its branch. The closer they are, the smaller, so that both show.
            has_branch = any(isinstance(item, Branch) for item in canvas.items)
            least = max(_DENSE, len(runs) ** 2 // 2) * has_branch
            few = max(sum(counts[id(run)] for run in short), least)
            for dots, count in ((cycles, few), (others, len(xs))):
                if dots.size:
                    canvas.dots(dots[0], dots[1], colour, count, on_top=dots is cycles)
        canvas.name(self.legend_name(), color=colour, marker=".", linestyle="none")

    def _draw_curve(self, canvas: Canvas) -> None:
        """Of one number for each run. `exponents` stands for all the Lyapunov exponents."""
        words = {canvas.y: self.legend_name()}
        if canvas.y == "exponents":
            further = [name for name in self.columns() if re.fullmatch(r"lyapunov_[0-9]+", name)]
            words = {y: rf"$\lambda_{{{k}}}$" for k, y in enumerate(["lyapunov", *further], 1)}
        is_count = canvas.y in ("period", "bands")  # there is nothing between two counts
        look: dict[str, Any] = {"linestyle": "none" if is_count else "-", "linewidth": style.thin()}
        look |= {"marker": ".", "markersize": 2 * style.crowded(len(self.runs))}
        for y, name in words.items():
            colour = self.colour(canvas) if len(words) == 1 else canvas.key.colour(name)
            line = places(self.runs, replace(canvas, y=y))
            # Dots would only thicken a dense line, but a value between two gaps has no line.
            is_gap = np.pad(np.isnan(line[1]), 1, constant_values=True)
            dots = is_gap[:-2] & is_gap[2:] | (is_count or len(self.runs) < _DENSE)
            canvas.ax.plot(*line, color=colour, markevery=np.flatnonzero(dots), **look)
            labelled = replace(canvas, look={**canvas.look, "label": name})
            (labelled if len(words) > 1 else canvas).name(name, color=colour, **look)
        if is_count and is_linear(canvas.ax):
            canvas.ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        if canvas.y.startswith(("lyapunov", "exponents", "transverse")):
            canvas.ax.axhline(0, color=style.GREY, lw=style.thin(), zorder=0, label="zero")

    def _draw_density(self, canvas: Canvas, xs: Array, ys: Array, colour: str) -> None:
        ax = canvas.ax
        values = np.array([run.parameters[canvas.x] for run in self.runs])
        half_step = np.ptp(values) / (len(values) - 1) / 2
        across = (values.min() - half_step, values.max() + half_step)
        low, high = (ys.min(), ys.max()) if ax.get_autoscaley_on() else sorted(ax.get_ylim())
        margin = (high - low or abs(high) or 1.0) / _ROWS
        upwards = (low - margin, high + margin)
        # Every column gets the same number of runs.
        columns = len(values) // -(-len(values) // (2 * _ROWS))
        column = ((xs - across[0]) / (across[1] - across[0]) * columns).astype(int)
        row = np.floor((ys - upwards[0]) / (upwards[1] - upwards[0]) * _ROWS)
        shown = (row >= 0) & (row < _ROWS)
        cells = column[shown] * _ROWS + row[shown].astype(int)
        counts = np.bincount(cells, minlength=columns * _ROWS).reshape(columns, _ROWS)
        even = np.maximum(np.bincount(column, minlength=columns), 1)[:, None] / _ROWS
        opacity = -np.expm1(-counts / (_DARK * even))
        # A cycle's line would be only one cell thick.
        full = counts > _ROWS * even / (SHORT_PERIOD + 1)
        opacity[:, 1:][full[:, :-1]] = opacity[:, :-1][full[:, 1:]] = 1.0
        picture = np.tile(np.array(to_rgba(colour), np.float32), (columns, _ROWS, 1))
        picture[..., -1] = opacity
        image = draw_cells(ax, picture, (across, upwards), zorder=style.CLOUD)
        image.set_interpolation("antialiased")
        image.sticky_edges.y.clear()
        ax.autoscale_view()


def _without_outliers(canvas: Canvas, others: Array, cycles: Array) -> Array:
    """Near a pole of the map, a few iterates go far enough to flatten all others. Cycles stay."""
    ys = np.append(others[1], cycles[1])
    bulk = np.append(np.quantile(ys, [_RARE / 2, 1 - _RARE / 2]), cycles[1])
    if not 0 < np.ptp(bulk) < _FLATTENED * np.ptp(ys):
        return others
    is_far = (others[1] < bulk.min()) | (others[1] > bulk.max())
    words = f" {is_far.sum():,} of {len(ys):,} iterates lie beyond; `ylim` shows them"
    canvas.ax.text(0, 0.99, words, transform=canvas.ax.transAxes, va="top", size="x-small")
    return others[:, ~is_far]

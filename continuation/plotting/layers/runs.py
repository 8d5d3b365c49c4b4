"""Simulations, sweeps and censuses: a dot for each kept iterate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.outcome import Ensemble, Simulation
from continuation.plotting import style
from continuation.plotting.layer import Canvas, Layer
from continuation.support.arrays import Array

# So few dots are drawn large, and so many small and as a picture.
_FEW, _MANY, _RASTERIZED = 300, 5_000, 2_000
# Likewise large, if this share of the runs are cycles of a short period.
_MOSTLY, _SHORT_PERIOD = 0.8, 16


class RunsLayer(Layer[Simulation | Ensemble]):
    @classmethod
    def draws(cls, item: Any) -> bool:
        return isinstance(item, Simulation | Ensemble)

    @property
    def runs(self) -> Sequence[Simulation]:
        return self.item.members if isinstance(self.item, Ensemble) else [self.item]

    def columns(self) -> list[str]:
        """Beside its rows, a run has its parameters, `lyapunov` and `rotation`."""
        return [name for run in self.runs[:1] for name in (*run.columns, *_single_values(run))]

    def default_axes(self) -> tuple[str, str]:
        names = list(self.runs[0].columns)
        if isinstance(self.item, Ensemble) and self.item.swept:
            names.insert(0, self.item.swept)
        shown = [name for name in names if name != "t"] or names
        if len(shown) == 1:
            return next(iter(self.runs[0].parameters), shown[0]), shown[0]
        return shown[0], shown[1]

    def axis_labels(self) -> Mapping[str, str]:
        return self.runs[0].axis_labels

    def places(self, canvas: Canvas) -> tuple[Array, Array]:
        xs, ys = [], []
        for run in self.runs:
            values: dict[str, Any] = {**_single_values(run), **run.columns}
            x, y = np.broadcast_arrays(np.atleast_1d(values[canvas.x]), values[canvas.y])
            xs.append(x)
            ys.append(y)
        return np.concatenate(xs), np.concatenate(ys)

    def draw(self, canvas: Canvas) -> None:
        """Cycles are a few dots that should stand out; a cloud lies behind the branches."""
        colour, (xs, ys) = self.colour(canvas), self.places(canvas)
        cycles = np.mean([0 < run.period <= _SHORT_PERIOD for run in self.runs])
        few = len(xs) < _FEW or cycles > _MOSTLY
        canvas.ax.plot(
            xs,
            ys,
            ".",
            color=colour,
            markersize=7.0 if few else 2.2 if len(xs) <= _MANY else 1.4,
            markeredgewidth=0,
            zorder=style.DOTS if few else style.CLOUD,
            rasterized=len(xs) > _RASTERIZED,
        )
        canvas.key.add(style.NAMES, self.legend_name(), color=colour, marker=".", linestyle="none")


class CensusLayer(RunsLayer):
    @classmethod
    def draws(cls, item: Any) -> bool:
        return isinstance(item, Ensemble) and not item.swept

    def draw(self, canvas: Canvas) -> None:
        for number, run in enumerate(self.runs, 1):
            name = f"{self.item.name} {number}: {run.share:.0%}".strip()
            RunsLayer(replace(run, name=name)).draw(canvas)


def _single_values(run: Simulation) -> dict[str, float]:
    return {**run.parameters, "lyapunov": run.lyapunov, "rotation": run.rotation}

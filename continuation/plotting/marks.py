"""Drawing each kind of item: a branch, a bifurcation curve, a simulation, a table, a formula."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby, pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from continuation.branch import Branch, Point
from continuation.expressions.formula import Formula
from continuation.orbits.points.kinds import KINDS
from continuation.outcome import Ensemble, Simulation
from continuation.plotting import style
from continuation.plotting.smoothing import SUBDIVISIONS, smoothed
from continuation.plotting.style import Key
from continuation.result import Table
from continuation.support.arrays import Array

_DASHES = {"subcritical": (0, (3.5, 1.8)), "boundary": (0, (1, 1.3))}


def words_for(type: str, branch: Branch) -> str:
    return {**{kind.type: kind.words for kind in KINDS}, **branch.boundary_types}.get(type, type)


def places(branch: Branch, x: str, y: str, all_phases: bool) -> Array:
    """The coordinates to draw, indexed [x or y, point of the branch, point of the cycle]."""

    def coordinates(name: str) -> Array:
        count = len(branch.points[0].phases.get(name, ())) * all_phases
        if count and all(len(point.phases.get(name, ())) == count for point in branch.points):
            return np.array([point.phases[name] for point in branch.points])
        return np.asarray(branch[name].astype(float)[:, None])

    return np.array(np.broadcast_arrays(coordinates(x), coordinates(y)))


def unstable_between(a: Point, b: Point) -> int:
    if a.unstable_after is not None:
        return a.unstable_after
    return b.unstable if b.unstable_before is None else b.unstable_before


def _runs(values: Sequence[Any]) -> Iterator[tuple[Any, slice]]:
    """Each stretch of equal values between points, with its part of the smoothed line."""
    start = 0
    for value, group in groupby(values):
        end = start + len(list(group))
        yield value, slice(start * SUBDIVISIONS, end * SUBDIVISIONS + 1)
        start = end


@contextmanager
def limits_without_runaway(ax: Axes, branch: Branch, places: Array) -> Iterator[None]:
    """Where only the state moves, the branch runs off, and must not set the limits of the axes."""
    name, (low, high) = next(iter(branch.vary.items()))
    values, kept = branch[name], np.ones(len(branch), dtype=bool)
    for inward in (slice(None), slice(None, None, -1)):
        distance = np.abs(values[inward] - values[inward][0]) / (high - low)
        if not (branch.curve or branch.points[inward][0].type) and distance[:4].max() < 1e-7:
            still = np.logical_and.accumulate(distance < 1e-13)
            # A line of fixed points is left out alone; an asymptote, with its approach.
            kept[inward] &= ~(
                still if still.sum() > 3 else np.logical_and.accumulate(distance < 0.1)
            )
    before = ax.dataLim.frozen()
    yield
    kept |= branch["label"] != ""
    if kept.sum() > 1 and not kept.all():
        ax.dataLim.set(before)
        ax.update_datalim(places[:, kept].reshape(2, -1).T)


def draw_branch(ax: Axes, branch: Branch, places: Array, colour: str, key: Key) -> None:
    xs, ys = smoothed(places, [bool(p.boundaries) or p.type == "CP" for p in branch.points])
    pairs = list(pairwise(branch.points))
    if not branch.curve:
        for stable, part in _runs([unstable_between(a, b) == 0 for a, b in pairs]):
            width = style.STABLE_WIDTH if stable else style.UNSTABLE_WIDTH
            ax.plot(xs[part], ys[part], color=colour, linewidth=width, solid_capstyle="butt")
            key.add(1, "stable" if stable else "unstable", color="0.45", linewidth=width)
        return
    on_boundary = branch.curve in branch.boundary_types
    for sense, part in _runs(["boundary" if on_boundary else _sense(a, b) for a, b in pairs]):
        line: dict[str, Any] = {
            "linewidth": style.CURVE_WIDTH,
            "linestyle": _DASHES.get(sense, "-"),
        }
        ax.plot(xs[part], ys[part], color=colour, **line)
        if sense.endswith("critical"):
            key.add(1, sense, color="0.45", **line)


def curve_style(branch: Branch) -> dict[str, Any]:
    dashes = _DASHES["boundary"] if branch.curve in branch.boundary_types else "-"
    return {"linewidth": style.CURVE_WIDTH, "linestyle": dashes}


def _sense(a: Point, b: Point) -> str:
    """A codimension-2 point has none of its own, so the style changes exactly there."""
    return next((p.criticality for p in (a, b) if p.criticality.endswith("critical")), "")


def draw_points(
    ax: Axes, branch: Branch, places: Array, key: Key, types: Collection[str] | None, labels: bool
) -> None:
    xs, ys = places
    for type in dict.fromkeys(point.type for point in branch.special_points):
        if types is not None and type not in types:
            continue
        rows = [k for k, point in enumerate(branch.points) if point.type == type]
        look = style.marker(type, branch.boundary_types)
        size = look["markersize"] / xs.shape[1] ** 0.3
        ax.plot(xs[rows].ravel(), ys[rows].ravel(), zorder=4, **{**look, "markersize": size})
        if any(_is_in_view(ax, xs[k, 0], ys[k, 0]) for k in rows):
            key.add(2, words_for(type, branch), **look)
        for k in rows * labels:
            place = (xs[k, 0], ys[k, 0])
            ax.annotate(branch.points[k].label, place, (5, 5), textcoords="offset points", size=8)


def _is_in_view(ax: Axes, x: float, y: float) -> bool:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    return (ax.get_autoscalex_on() or left <= x <= right) and (
        ax.get_autoscaley_on() or bottom <= y <= top
    )


def simulation_columns(item: Simulation | Ensemble, names: Sequence[str]) -> list[Array] | None:
    """Beside its rows, a run has its parameters, `lyapunov` and `rotation`."""
    columns: list[list[Array]] = []
    for run in item.members if isinstance(item, Ensemble) else [item]:
        single = {**run.parameters, "lyapunov": run.lyapunov, "rotation": run.rotation}
        if not all(name in run.columns or name in single for name in names):
            return None
        values = [run.columns[n] if n in run.columns else np.array([single[n]]) for n in names]
        columns.append(list(np.broadcast_arrays(*values)))
    return [np.concatenate(parts) for parts in zip(*columns, strict=True)] or None


def draw_dots(ax: Axes, item: Simulation | Ensemble, xs: Array, ys: Array, colour: str) -> None:
    """Periodic orbits are a few dots that should stand out; a cloud lies behind the branches."""
    runs = item.members if isinstance(item, Ensemble) else [item]
    few = len(xs) < 300 or np.mean([0 < run.period <= 16 for run in runs]) > 0.8
    ax.plot(
        xs,
        ys,
        ".",
        color=colour,
        markersize=7.0 if few else 2.2 if len(xs) <= 5_000 else 1.4,
        markeredgewidth=0,
        zorder=3 if few else 1.5,
        rasterized=len(xs) > 2_000,
    )


def draw_table(ax: Axes, table: Table, x: str, y: str, z: str) -> None:
    """A grid of cells, coloured by one column."""
    (xs, columns), (ys, rows) = (np.unique(table[name], return_inverse=True) for name in (x, y))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[rows, columns] = table[z]
    colours = matplotlib.colormaps["viridis"]
    look: dict[str, Any] = {}
    counts = table[z].dtype.kind == "i" and np.ptp(table[z]) < colours.N
    if counts:
        edges = np.arange(table[z].min() - 0.5, table[z].max() + 1)
        # Low counts usually fill most of the picture, so they get the larger share of the colours.
        colours = ListedColormap(colours(np.linspace(0, 1, len(edges) - 1) ** 0.55))
        look["norm"] = BoundaryNorm(edges, colours.N)
    mesh = ax.pcolormesh(xs, ys, grid, cmap=colours, shading="nearest", rasterized=True, **look)
    assert ax.figure is not None
    bar = ax.figure.colorbar(mesh, ax=ax, label=style.axis_label(z, table.axis_labels))
    if counts:
        bar.locator = MaxNLocator(integer=True)
        bar.minorticks_off()


def draw_formula(ax: Axes, formula: Mapping[str, Any], key: Key) -> None:
    """A curve (x(t), y(t)); or, with y2, the band between two."""
    t = np.linspace(formula["range"][0], formula["range"][1], 400)
    with np.errstate(all="ignore"):
        x, y, *upper = (
            np.broadcast_to(Formula(formula[name])({**formula["values"], "t": t}), t.shape)
            for name in ("x", "y", "y2")
            if name in formula
        )
    if upper:
        ax.fill_between(x, y, upper[0], color="0.88", linewidth=0, zorder=0)
        key.add(1, formula.get("label", ""), Patch(color="0.88"))
    else:
        line: dict[str, Any] = {"color": "0.3", "linewidth": 1.0, "linestyle": "-."}
        ax.plot(x, y, **line)
        key.add(1, formula.get("label", ""), **line)

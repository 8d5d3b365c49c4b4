"""Which attractor each start reaches, over one or two variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Frozen
from continuation.extensions import Work, finish
from continuation.maps import request
from continuation.maps.base import Map, state_names
from continuation.maps.derivatives import Function
from continuation.outcome import Simulation, locations
from continuation.simulation.attractors import Tally, attractors, tallied
from continuation.simulation.grids import LENGTHS, Cells, Grid
from continuation.simulation.trial import (
    FEWEST_RUNS,
    Experiment,
    Exponents,
    RunOptions,
    Source,
    Start,
    computing,
    plan,
)
from continuation.support.arrays import Array, Ranges, read_only
from continuation.support.checks import number
from continuation.support.errors import InputError, suggestion
from continuation.support.names import respelt
from continuation.support.notebook import html_table
from continuation.support.precision import RUNAWAY
from continuation.support.registry import stored

COLUMNS = ("kind", "period", "attractor")


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class Basins(Cells):
    """A row for each cell: its coordinates, `kind`, `period` and `attractor`.

    That is a number from 1: `basins.attractors[number - 1]` is a run on it, with its `share`.

    Examples
    --------
    >>> import continuation as ct
    >>> found = ct.basins(ct.Equations(["x"], ["x + (x - x^3)/4"]), box={"x": (-1, 2)}, cells=6)
    >>> [(round(run["x"][-1]), round(run.share, 2)) for run in found.attractors]
    [(1, 0.67), (-1, 0.33)]
    """

    @property
    def headline(self) -> str:
        return f"basins on {self._extent}"

    def _repr_html_(self) -> str:
        names = ("share", "kind", "period", "lyapunov", "note")
        listed = {name: np.array([getattr(run, name) for run in self.attractors]) for name in names}
        listed["where"] = np.array(locations(self.attractors))
        numbers = np.arange(1, len(self.attractors) + 1)
        table = html_table("attractors", {"attractor": numbers, **listed}, range(len(numbers)))
        return super()._repr_html_() + table


def basins(
    source: Map | Function,
    parameters: Mapping[str, float] | None = None,
    box: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    *,
    cells: Sequence[int] | int | None = None,
    executor: Executor | None = None,
    start: Start | None = None,
    state: Sequence[str] | None = None,
    transient: int | None = None,
    keep: int | None = None,
    seed: int = 0,
    statistics: Sequence[str] = (),
    exponents: Exponents | None = None,
    name: str = "",
) -> Basins:
    """Find which attractor is reached from the centre of each cell of a box.

    Parameters
    ----------
    source : Map or callable
        A map that is iterated, or a function ``f(x, p)``.
    parameters : mapping, optional
        The parameters' values.
    box : mapping or sequence
        The ranges of one or two state variables.
    cells : int or pair of int, default 200
        The number of cells along each.
    executor : concurrent.futures.Executor, optional
        Does the pieces of the box.
    start : mapping or sequence, optional
        The other variables, by name or as a whole state.
    transient, keep : int, default 1,000
        The fewest iterates that are dropped, and the rows of each attractor.
    state, seed, statistics, exponents, name
        As for `simulate`.

    Returns
    -------
    Basins
        A row for each cell, and a run on each attractor.

    Examples
    --------
    >>> import continuation as ct
    >>> bistable = ct.Equations(["x"], ["x + (x - x^3)/4"])
    >>> ct.basins(bistable, box={"x": (-1, 2)}, cells=6)["attractor"]
    array([2, 2, 1, 1, 1, 1])
    """
    options = RunOptions(
        start, None, state, transient, keep, seed, None, statistics, exponents, name
    )
    result: Basins = finish(basins_work(source, parameters or {}, box, cells, options), executor)[0]
    return result


def basins_work(
    source: Source, parameters: Mapping[str, Any], box: Any, cells: Any, options: RunOptions
) -> Work:
    trial, start = plan(source, parameters, options._replace(start=None), LENGTHS), options.start
    if trial.history is not None or trial.origin is not None:
        raise InputError("Basins start from their cells. Give the other variables in `start`.")
    map = trial.handle.get() if trial.compiled_simulator else trial.iterated_map
    if map is None:
        raise InputError(
            "Basins need a map that is iterated, but the future of this system depends on a whole "
            "history. A simulation with `census` measures its basins."
        )
    if not isinstance(box, Mapping | Sequence | np.ndarray) or len(box) not in (1, 2):
        raise InputError(
            "`box` must give the ranges of one or two variables, such as "
            "{ x = [-2, 2], y = [-2, 2] }. `start` gives the others."
        )
    names = state_names(map, len(box) if start is None else np.size(start))
    grid = Grid.checked(_checked_box(box, names), cells, COLUMNS)
    x = _checked_start(map, names, grid, start)
    trial = replace(trial, history={"state": x.tolist()})
    parts = trial.pieces(len(grid), FEWEST_RUNS)
    pieces = [partial(_piece, trial, grid, x, part) for part in parts]
    return Work(pieces, partial(_combined, trial, grid, [len(part) for part in parts]))


def _checked_box(box: Any, names: Sequence[str]) -> Ranges:
    ranges = {}
    for typed, pair in box.items() if isinstance(box, Mapping) else zip(names, box, strict=False):
        name = respelt(typed, names)
        if name is None:
            hint = suggestion(str(typed), names)
            raise InputError(f"`box` names {typed!r}, which is no state variable. {hint}")
        if np.shape(pair) != (2,):
            raise InputError(f"In `box`, the range of {name} must be two numbers, [low, high].")
        low, high = sorted(number(end, f"Each end of the range of {name}") for end in pair)
        if not 0 < high - low < RUNAWAY:
            raise InputError(f"In `box`, the range of {name} is empty or too wide.")
        ranges[name] = (low, high)
    if len(ranges) < len(box):
        raise InputError("`box` has more ranges than different state variables.")
    return ranges


def _checked_start(map: Map, names: Sequence[str], grid: Grid, start: Any) -> Array:
    """The first cell's state."""
    first = {name: centre.item() for name, centre in grid.centres(range(1)).items()}
    if start is None or isinstance(start, Mapping):
        given = {respelt(name, names) or name: value for name, value in (start or {}).items()}
        for name in names:
            if name not in {*first, *given, *map.lagged}:
                raise InputError(f"{name} is not in `box`, so `start` has to give its value.")
        start = {**given, **first} if map.state else [first[name] for name in names]
    x = request.checked_start(map, start)
    return _starts(map, x, grid, range(1))[:, 0]


def _starts(map: Map, x: Array, grid: Grid, part: range) -> Array:
    """A lag that is not in the box has its variable's value."""
    starts, centres = np.repeat(x[:, None], len(part), axis=1), grid.centres(part)
    for index, name in enumerate(state_names(map, len(x))):
        source = name if name in centres else map.lagged.get(name, name)
        starts[index] = centres.get(source, x[index])
    return starts


def _piece(trial: Experiment, grid: Grid, x: Array, part: range) -> Tally:
    map = trial.handle.get()
    widths = [np.ptp(grid.ranges.get(name, 0.0)) for name in state_names(map, len(x))]
    with computing():
        runs = trial.from_states(_starts(map, x, grid, part), {}, widths=np.array(widths))
        return tallied(trial, runs, keeps_orbits=False)


def _in_box(run: Simulation, box: Ranges) -> Simulation:
    """Where the box leaves an angle's window, the rows get a window that is centred on the box."""
    columns, angles = dict(run.columns), []
    for name, low, turn in run.angles:
        if name in box and not low <= box[name][0] < box[name][1] <= low + turn:
            low = (sum(box[name]) - turn) / 2
            columns[name] = read_only(low + (run[name] - low) % turn)
        angles.append((name, low, turn))
    return replace(run, columns=Frozen(columns), angles=tuple(angles))


def _combined(
    trial: Experiment, grid: Grid, sizes: Sequence[int], tallies: Sequence[Tally | None]
) -> Basins:
    runs, numbers = attractors(trial, tallies, sizes)
    columns = grid.centres(range(len(grid)))
    columns["kind"] = np.array(["missing", *(run.kind for run in runs)])[numbers]
    columns["period"] = np.array([0, *(run.period for run in runs)])[numbers]
    columns["attractor"] = numbers
    return Basins(
        trial.name,
        Frozen({name: read_only(column) for name, column in columns.items()}),
        dict(trial.handle.get().axis_labels),
        attractors=tuple(_in_box(run, grid.ranges) for run in runs),
        ranges=Frozen(grid.ranges),
        cells=grid.cells,
        parameters=Frozen(trial.p),
    )

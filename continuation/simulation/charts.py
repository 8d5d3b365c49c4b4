"""What one start settles on, over two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Frozen
from continuation.extensions import Work, finish
from continuation.maps.simulator import History
from continuation.outcome import Reason
from continuation.simulation.decision import KINDS
from continuation.simulation.grids import LENGTHS, Cells, Grid
from continuation.simulation.results import measures_of, numbers_of
from continuation.simulation.settling import by_forcing, settle
from continuation.simulation.trial import (
    Experiment,
    Exponents,
    RunOptions,
    Source,
    Start,
    computing,
    varied_trial,
)
from continuation.support.arrays import Array, read_only
from continuation.support.errors import InputError
from continuation.support.registry import stored

COLUMNS = ("kind", "period", "lyapunov", "rotation", "symbols")
# The last stands for the cells of a piece that failed.
_KINDS = (*KINDS, "missing")
_LISTED_PERIODS = 8


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(Cells):
    """A table with a row for each cell of a rectangle of two parameters.

    Beside the parameters it has `kind`, `period`, `lyapunov`, `lyapunov_error`, `iterates`,
    `bands` and `transverse`; `rotation` if the map has an angle; `symbols` if it has letters; and
    what `statistics` and `exponents` ask for. `chart.grid("period")` is a column as an array.

    Examples
    --------
    >>> import continuation as ct
    >>> line = ct.Equations(["x"], ["a*x + b"])
    >>> ct.chart(line, vary={"a": (0, 2), "b": (1, 2)}, cells=2, start=[0]).grid("kind").tolist()
    [['periodic', 'periodic'], ['diverged', 'diverged']]
    """

    @property
    def headline(self) -> str:
        return f"chart of {self._extent}"


def chart(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    cells: Sequence[int] | int | None = None,
    executor: Executor | None = None,
    start: Start | None = None,
    history: History | None = None,
    state: Sequence[str] | None = None,
    transient: int | None = None,
    keep: int | None = None,
    seed: int = 0,
    perturbation: float | None = None,
    statistics: Sequence[str] = (),
    exponents: Exponents | None = None,
    name: str = "",
) -> Chart:
    """Simulate from the same start at the centre of each cell of a rectangle of two parameters.

    Parameters
    ----------
    source, parameters
        As for `simulate`.
    vary : mapping
        The ranges of the two parameters.
    cells : int or pair of int, default 200
        The number of cells along each.
    executor : concurrent.futures.Executor, optional
        Does the pieces of the chart.
    transient, keep : int, default 1,000
        The fewest iterates that are dropped, and on which an exponent is measured.
    exponents : int or "all", optional
        As for `simulate`, but by default only the largest is measured.
    start, history, state, seed, perturbation, statistics, name
        As for `simulate`.

    Returns
    -------
    Chart
        A row for each cell.

    Examples
    --------
    >>> import continuation as ct
    >>> henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
    >>> plane = {"a": (0, 1.2), "b": (0.29, 0.31)}
    >>> ct.chart(henon, vary=plane, cells=[6, 1], start=[0.1, 0.1])["period"]
    array([1, 1, 2, 2, 2, 0])
    """
    options = RunOptions(
        start, history, state, transient, keep, seed, perturbation, statistics, exponents, name
    )
    result: Chart = finish(chart_work(source, parameters or {}, vary, cells, options), executor)[0]
    return result


def chart_work(
    source: Source, parameters: Mapping[str, Any], vary: Any, cells: Any, options: RunOptions
) -> Work:
    if not isinstance(vary, Mapping) or len(vary) != 2:
        raise InputError(
            "A chart needs the ranges of two parameters, such as "
            "vary = { a = [0, 1.4], b = [-0.3, 0.3] }. For one, use a sweep."
        )
    trial, ranges = varied_trial(source, parameters, vary, options, LENGTHS)
    grid = Grid.checked(ranges, cells, COLUMNS)
    # A corner of the rectangle may be singular, and is not simulated.
    first = {name: centre.item() for name, centre in grid.centres(range(1)).items()}
    exponents = trial.effort.exponents if trial.has_spectrum else 1
    trial = replace(trial, p={**trial.p, **first}).trying(
        has_rows=False, is_precise=False, exponents=exponents
    )
    parts = trial.pieces(len(grid))
    pieces = [partial(_piece, trial, grid, part) for part in parts]
    return Work(pieces, partial(_combined, trial, grid, parts))


def _piece(trial: Experiment, grid: Grid, part: range) -> dict[str, Array]:
    """The cells' columns, with numbers for `kind`, and their `reason`."""
    groups = []
    with computing():
        for which, runs in by_forcing(trial.at_values(grid.centres(part))):
            verdicts = settle(runs, trial.effort_on(runs)).verdicts
            columns = {"kind": verdicts.kinds, "period": verdicts.periods}
            columns["lyapunov"] = verdicts.exponents[0]
            if any(runs.turns):
                columns["rotation"] = verdicts.rotations
            if verdicts.words.any():
                columns["symbols"] = verdicts.words.astype(str)
            columns |= numbers_of(verdicts) | measures_of(trial, runs, verdicts)
            groups.append((which, columns | {"reason": verdicts.reasons}))
    return _merged(groups, len(part))


def _merged(groups: Sequence[tuple[Any, Mapping[str, Array]]], count: int) -> dict[str, Array]:
    """Whole columns from those of some cells each. What no group has is empty, NaN or 0."""
    merged = {}
    for name in dict.fromkeys(name for _, columns in groups for name in columns):
        parts = [(which, columns[name]) for which, columns in groups if name in columns]
        merged[name] = column = np.zeros(count, np.result_type(*(values for _, values in parts)))
        if column.dtype == float:
            column[:] = np.nan
        for which, values in parts:
            column[which] = values
    return merged


def _combined(
    trial: Experiment,
    grid: Grid,
    parts: Sequence[range],
    done: Sequence[Mapping[str, Array] | None],
) -> Chart:
    missing = {"kind": len(KINDS), "period": 0, "lyapunov": np.nan, "reason": 0}
    blank = {name: np.array(value) for name, value in missing.items()}
    groups = [
        (slice(p.start, p.stop), piece or blank) for p, piece in zip(parts, done, strict=True)
    ]
    columns = grid.centres(range(len(grid))) | _merged(groups, len(grid))
    attracts = columns.pop("reason") < Reason.UNSTABLE
    remarks = tuple(_summary(columns["kind"], columns["period"], attracts))
    columns["kind"] = np.array(_KINDS)[columns["kind"]]
    return Chart(
        trial.name,
        Frozen({name: read_only(column) for name, column in columns.items()}),
        dict(trial.handle.get().axis_labels),
        remarks=remarks,
        ranges=Frozen(grid.ranges),
        cells=grid.cells,
        parameters=Frozen({k: v for k, v in trial.p.items() if k not in grid.ranges}),
    )


def _summary(kinds: Array, periods: Array, attracts: Array) -> Iterator[str]:
    counts = np.bincount(kinds)
    for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        words = _KINDS[code]
        if words == "periodic":
            found = np.bincount(periods[periods > 0])
            commonest = np.argsort(-found, kind="stable")[: np.count_nonzero(found)]
            words += ", period " + ", ".join(map(str, sorted(commonest[:_LISTED_PERIODS])))
            if len(commonest) > _LISTED_PERIODS:
                words += f" and {len(commonest) - _LISTED_PERIODS} more"
        elif words == "undefined":
            words += " (the map could not be evaluated)"
        yield f"{counts[code] / len(kinds):7.2%}   {words}"
    if not attracts.all():
        yield (
            f"in {np.count_nonzero(~attracts):,} of the cells the motion does not attract, or "
            "may not; a simulation there says why"
        )

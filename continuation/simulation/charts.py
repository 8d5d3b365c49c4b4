"""What one start settles on, over two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from continuation.branch import Frozen
from continuation.extensions import Work, finish
from continuation.outcome import Kind
from continuation.simulation.grids import KEEP, TRANSIENT, Cells, Grid
from continuation.simulation.settling import settled
from continuation.simulation.simulate import Source, Trial, computing
from continuation.simulation.sweeps import varied_trial
from continuation.support.arrays import Array, read_only
from continuation.support.errors import InputError
from continuation.support.registry import stored

COLUMNS = ("kind", "period", "lyapunov", "rotation", "symbols")
# The last stands for the cells of a piece that failed.
_KINDS = (*get_args(Kind), "missing")
# A cell is judged on `keep` iterates but no fewer than these, and once more on a longer passage.
_LEAST_JUDGED, _PATIENCE = 200, 4_000
_LISTED_PERIODS = 8


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(Cells):
    """A row for each cell: the two parameters, `kind`, `period` and `lyapunov`.

    A map with an angle has `rotation` too, and a relay system `symbols`. `chart.grid("period")`
    is a column as an array.
    """

    @property
    def headline(self) -> str:
        return f"chart of {self._extent}"


@stored
@dataclass(frozen=True, eq=False)
class ChartPiece:
    kinds: Array
    periods: Array
    exponents: Array
    rotations: Array
    attracts: Array
    #: Of the cells whose orbits have them, by place.
    symbols: dict[int, str] = field(default_factory=dict)

    @classmethod
    def missing(cls, count: int) -> ChartPiece:
        kinds, (exponents, rotations) = np.full(count, len(_KINDS) - 1), np.full((2, count), np.nan)
        return cls(kinds, np.zeros(count, dtype=int), exponents, rotations, np.full(count, True))


def chart(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    cells: Sequence[int] | int | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Chart:
    """Simulate from the same start at the centre of each cell of a rectangle of two parameters.

    `cells` gives their number along each. `options` are those of `simulate`.
    """
    work = chart_work(source, parameters or {}, vary or {}, cells, **options)
    result: Chart = finish(work, executor)[0]
    return result


def chart_work(
    source: Source,
    parameters: Mapping[str, Any],
    vary: Mapping[str, Any],
    cells: Any,
    **options: Any,
) -> Work:
    if not isinstance(vary, Mapping) or len(vary) != 2:
        raise InputError(
            "A chart needs the ranges of two parameters, such as "
            "vary = { a = [0, 1.4], b = [-0.3, 0.3] }. For one, use a sweep."
        )
    options = {"transient": TRANSIENT, "keep": KEEP, **options}
    trial, ranges = varied_trial(source, parameters, vary, **options)
    grid = Grid.checked(ranges, cells, COLUMNS)
    # A corner of the rectangle may be singular, and is not simulated.
    trial = replace(
        trial, p={**trial.p, **{k: v.item() for k, v in grid.centres(range(1)).items()}}
    )
    parts = trial.pieces(len(grid))
    pieces = [partial(_piece, trial, grid, part) for part in parts]
    return Work(pieces, partial(_combined, trial, grid, parts))


def _piece(trial: Trial, grid: Grid, part: range) -> ChartPiece:
    piece = ChartPiece.missing(len(part))
    with computing():
        batch = trial.at_values(grid.centres(part))
        effort = trial.among_many(batch, kick=True).without_rows()
        judged = max(trial.keep, _LEAST_JUDGED)
        effort = replace(effort, judged=judged, patience=_PATIENCE, exponents=1)
        for finding, _ in settled(batch, effort):
            own = finding.numbers
            if (
                finding.doubt == "unstable"
            ):  # a cell has no note to say so, and its colour would lie
                finding = replace(finding, kind="undecided", period=0, cycles=None)
            piece.kinds[own], piece.periods[own] = _KINDS.index(finding.kind), finding.period
            piece.exponents[own], piece.rotations[own] = finding.exponents[0], finding.rotations
            piece.attracts[own] = not finding.doubt
            if finding.cycles and trial.iterated_map is None:
                runs = trial.described(finding, [{}] * len(own), batch.take(own))
                piece.symbols.update(zip(own.tolist(), (run.symbols for run in runs), strict=True))
    return piece


def _combined(
    trial: Trial, grid: Grid, parts: Sequence[range], done: Sequence[ChartPiece | None]
) -> Chart:
    pieces = [own or ChartPiece.missing(len(part)) for own, part in zip(done, parts, strict=True)]
    kinds, periods = np.hstack([p.kinds for p in pieces]), np.hstack([p.periods for p in pieces])
    columns = grid.centres(range(len(grid)))
    columns |= {"kind": np.array(_KINDS)[kinds], "period": periods}
    columns["lyapunov"] = np.hstack([piece.exponents for piece in pieces])
    map = trial.handle.get()
    if map.angles:
        columns["rotation"] = np.hstack([piece.rotations for piece in pieces])
    found = zip(pieces, parts, strict=True)
    symbols = {part[k]: text for piece, part in found for k, text in piece.symbols.items() if text}
    if symbols:
        columns["symbols"] = np.array([symbols.get(k, "") for k in range(len(grid))])
    attracts = np.hstack([piece.attracts for piece in pieces])
    return Chart(
        trial.name,
        Frozen({name: read_only(column) for name, column in columns.items()}),
        dict(map.axis_labels),
        remarks=tuple(_summary(kinds, periods, attracts)),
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

"""The CSV files."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from continuation.branch import Branch
from continuation.outcome import Ensemble, Simulation
from continuation.result import Item, Result, Table
from continuation.support.arrays import Array


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
        return "'" + value if value.lstrip()[:1] in ("=", "+", "-", "@") else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if isinstance(value, float) and math.isnan(value) else value


def _csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def columns_csv(columns: Mapping[str, Array]) -> bytes:
    return _csv(list(columns), zip(*(column.tolist() for column in columns.values()), strict=True))


def _rows_csv(header: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    names = list(dict.fromkeys(header))
    return _csv(names, ([row.get(name) for name in names] for row in rows))


def points_csv(result: Result) -> bytes:
    own = ("unstable_before", "unstable_after", "angle", "coefficient", "criticality")
    own_too = ("converged", "note")
    tables = {name: table for name, table in result.tables.items() if table.special_points}
    firsts = [branch.points[0] for branch in result.branches.values()]
    firsts += [table.special_points[0] for table in tables.values()]
    header = ["branch", "label", "type"]
    header += [name for point in firsts for name in point.parameters]
    header += [name for point in firsts for name in point.observables]
    rows = (
        {
            **point.parameters,
            **point.observables,
            **{key: getattr(point, key) for key in ("label", "type", *own, *own_too)},
            "branch": name,
        }
        for name, item in result.items.items()
        if isinstance(item, Branch | Table)
        for point in item.special_points
    )
    return _rows_csv([*header, *own, *own_too], rows)


def branches_csv(result: Result, failed: Iterable[str]) -> bytes:
    header = ["branch", "varied", "curve", "from", "points", "derivatives"]
    header += ["first_end", "first_detail", "last_end", "last_detail"]
    rows: list[list[Any]] = [
        [name, " ".join(b.vary), b.curve, result.parents.get(name), len(b), b.derivatives]
        + [text for end in b.ends for text in (end.reason, end.detail)]
        for name, b in result.branches.items()
    ]
    rows += [
        [name, "", "", result.parents.get(name), 0, "", *["failure", result.failures[name]] * 2]
        for name in failed
    ]
    return _csv(header, rows)


def listed_runs(result: Result) -> list[tuple[str, Simulation]]:
    def runs(item: Item) -> Sequence[Simulation]:
        if isinstance(item, Simulation):
            return [item]
        if isinstance(item, Ensemble):
            return item.members
        return item.attractors if isinstance(item, Table) else ()

    return [(name, run) for name, item in result.items.items() for run in runs(item)]


def simulations_csv(runs: Sequence[tuple[str, Simulation]]) -> bytes:
    own = [
        "kind",
        "symbols",
        "lyapunov",
        "iterates_per_period",
        "rotation",
        "share",
        "exponents",
        "note",
    ]

    def parameters(run: Simulation) -> dict[str, float]:
        taken = ("name", *own)
        return {f"parameter_{k}" if k in taken else k: v for k, v in run.parameters.items()}

    rows = (
        {
            **parameters(run),
            **{key: getattr(run, key, None) for key in own},
            "name": name,
            "iterates_per_period": run.period or None,
            "exponents": str(list(run.exponents)),
        }
        for name, run in runs
    )
    return _rows_csv(["name", *own, *(name for _, run in runs for name in parameters(run))], rows)

"""The CSV files."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from continuation.outcome import Ensemble, Simulation
from continuation.result import Result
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
    firsts = [branch.points[0] for branch in result.branches.values()]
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
        for name, branch in result.branches.items()
        for point in branch.special_points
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


def simulations_csv(result: Result) -> bytes:
    runs = [
        (name, run)
        for name, item in result.simulations.items()
        for run in (item.members if isinstance(item, Ensemble) else [item])
    ]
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
        return {"parameter_" * (k in taken) + k: v for k, v in run.parameters.items()}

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

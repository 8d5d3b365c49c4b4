"""The CSV files."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from continuation.branch import Branch, Point
from continuation.outcome import Ensemble, Simulation
from continuation.result import Item, Result, Table
from continuation.support import progress
from continuation.support.arrays import Array

_CELLS_PER_BLOCK = 200_000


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


def columns_csv(columns: Mapping[str, Array]) -> Iterator[bytes]:
    """The file in blocks of rows, so that its size is no burden on memory."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise ValueError(f"The columns {', '.join(columns)} differ in length.")
    yield _csv(list(columns), ())
    rows = max(_CELLS_PER_BLOCK // max(len(columns), 1), 1)
    for start in progress.counted(range(0, max(lengths, default=0), rows)):
        texts = [_texts(column[start : start + rows]) for column in columns.values()]
        lines = map(",".join, zip(*texts, strict=True))
        yield "".join([(line or '""') + "\n" for line in lines]).encode()


def _texts(column: Array) -> list[str]:
    """Printing a number is the slow part, and a grid repeats its numbers, so each is done once."""
    is_real = column.dtype == float
    # As bits, so that 0 and -0 stay apart.
    _, firsts, places = np.unique(
        column.view(np.int64) if is_real else column, return_index=True, return_inverse=True
    )
    distinct = column[firsts]
    if is_real:
        texts = np.array(list(map(repr, distinct.tolist())), object)
        texts[np.isnan(distinct)] = ""
    else:
        quoted = (_csv([value, ""], ()).decode().removesuffix(",\n") for value in distinct.tolist())
        texts = np.array(list(quoted), object)
    return list(texts[places].tolist())


def _rows_csv(header: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    names = list(dict.fromkeys(header))
    return _csv(names, ([row.get(name) for name in names] for row in rows))


def summaries(result: Result, failed_branches: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    """The files that have rows from many items, by name."""
    points = [
        (name, point)
        for name, item in result.items.items()
        if isinstance(item, Branch | Table)
        for point in item.special_points
    ]
    yield "points.csv", _points_csv(result, points)
    yield "branches.csv", _branches_csv(result, failed_branches)
    coefficients = [
        (name, point.label, *pair) for name, point in points for pair in point.normal_form.items()
    ]
    if coefficients or any(branch.curve for branch in result.branches.values()):
        yield "normal_forms.csv", _csv(["branch", "label", "quantity", "value"], coefficients)
    if runs := _listed_runs(result):
        yield "simulations.csv", _simulations_csv(runs)


def _points_csv(result: Result, points: Sequence[tuple[str, Point]]) -> bytes:
    attributes = ("unstable_before", "unstable_after", "angle", "coefficient", "criticality")
    status = ("converged", "note")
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
            **{key: getattr(point, key) for key in ("label", "type", *attributes, *status)},
            "branch": name,
            "digits": point.digits or None,
            "proved": point.proved,
            # As numbers, so that a minus sign is not escaped.
            **{key: Decimal(text) for key in ("lower", "upper") if (text := getattr(point, key))},
        }
        for name, point in points
    )
    proofs = ["proved", "lower", "upper"] * any(point.proved is not None for _, point in points)
    return _rows_csv([*header, *attributes, *status, "digits", *proofs], rows)


def _branches_csv(result: Result, failed: Iterable[str]) -> bytes:
    header = ["branch", "varied", "curve", "from", "points", "derivatives"]
    header += ["first_end", "first_detail", "last_end", "last_detail", "period"]
    rows: list[list[Any]] = [
        [name, " ".join(b.vary), b.curve, result.parents.get(name), len(b), b.derivatives]
        + [text for end in b.ends for text in (end.reason, end.detail)]
        + [b.period or None]
        for name, b in result.branches.items()
    ]
    rows += [
        [name, "", "", result.parents.get(name), 0, "", *["failure", result.failures[name]] * 2, ""]
        for name in failed
    ]
    return _csv(header, rows)


def _listed_runs(result: Result) -> list[tuple[str, Simulation]]:
    def runs(item: Item) -> Sequence[Simulation]:
        if isinstance(item, Simulation):
            return [item]
        if isinstance(item, Ensemble):
            return item.members
        return item.attractors if isinstance(item, Table) else ()

    return [(name, run) for name, item in result.items.items() for run in runs(item)]


def _simulations_csv(runs: Sequence[tuple[str, Simulation]]) -> bytes:
    attributes = ["kind", "symbols", "lyapunov", "iterates_per_period", "rotation", "share"]
    attributes += ["exponents", "note"]

    def further(run: Simulation) -> dict[str, float]:
        return {k: v for k, v in run.summary.items() if k not in (*attributes, "period")}

    def parameters(run: Simulation) -> dict[str, float]:
        taken = ("name", *attributes, *further(run))
        return {f"parameter_{k}" if k in taken else k: v for k, v in run.parameters.items()}

    rows = (
        {
            **parameters(run),
            **further(run),
            **{key: getattr(run, key, None) for key in attributes},
            "name": name,
            "iterates_per_period": run.period or None,
            "exponents": str(list(run.exponents)),
        }
        for name, run in runs
    )
    names = [name for named in (parameters, further) for _, run in runs for name in named(run)]
    return _rows_csv(["name", *attributes, *names], rows)

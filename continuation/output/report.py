"""What the command line prints about a result."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from continuation.branch import Branch, Point
from continuation.outcome import Ensemble, Simulation
from continuation.result import Result

_ENDS = {"closed": "a closed curve", "boundary": "an end"}


def report(result: Result) -> Iterator[str]:
    if result.title:
        yield plain(result.title)
    for name, item in result.items.items():
        yield ""
        if isinstance(item, Branch):
            yield from _branch(item)
        elif isinstance(item, Simulation):
            yield f"{name}: {_verdict(item)}"
        elif isinstance(item, Ensemble):
            yield from _sweep(item) if item.swept else _census(item)
        else:
            rows = len(next(iter(item.columns.values()), ()))
            yield f"{name}: {rows} rows of {', '.join(item.columns)}"


def plain(title: str) -> str:
    """Without the marks that set mathematics in a figure."""
    title = "".join(c if c.isprintable() else " " for c in title)
    return re.sub(r"\$([^$]+)\$(?![0-9])", lambda match: match[1].replace("\\", ""), title)


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            c.rjust(w) if k in right else c.ljust(w)
            for k, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        yield ("  " + "   ".join(cells)).rstrip()


def _branch(branch: Branch) -> Iterator[str]:
    what = f"{branch.curve} curve, " * bool(branch.curve)
    inexact = "; derivatives by finite differences" * (branch.derivatives != "exact")
    yield f"{branch.name}: {what}{len(branch)} points in {' and '.join(branch.vary)}{inexact}"
    rows = [
        [
            point.label,
            *(_number(point.parameters[name], *span) for name, span in branch.vary.items()),
            _remarks(point),
        ]
        for point in branch.special_points
    ]
    yield from _aligned(rows, range(1, len(branch.vary) + 1)) if rows else ["  no special point"]
    last_points = branch.points[0], branch.points[-1]
    yield from dict.fromkeys(
        f"  {_ENDS.get(end.reason, end.reason)}" + f": {end.detail}" * bool(end.detail)
        for end, point in zip(branch.ends, last_points, strict=True)
        if end.reason not in ("range", "start") and not (end.reason == "boundary" and point.type)
    )


def _number(value: float, low: float, high: float) -> str:
    return (
        f"{value:.10f}"
        if 0.1 <= max(abs(low), abs(high)) < 1e6 and not 1e-13 < abs(value) < 1e-3
        else f"{value:.10e}"
    )


def _remarks(point: Point) -> str:
    remarks = [point.criticality, point.note, "NOT CONVERGED" * (not point.converged)]
    before, after = point.unstable_before, point.unstable_after
    if before is not None and after is not None and before != after:
        remarks.insert(2, f"unstable {before} -> {after}")
    return ", ".join(filter(None, remarks))


def _kind(run: Simulation) -> str:
    if run.kind == "periodic":
        return f"periodic, {run.symbols or f'period {run.period}'}"
    return run.kind + f" ({run.note})" * bool(run.note)


def _verdict(run: Simulation) -> str:
    rotation = f", rotation number {run.rotation:.6f}" * (not math.isnan(run.rotation))
    lyapunov = f", largest Lyapunov exponent {run.lyapunov:.3g}" * bool(run.exponents)
    return _kind(run) + rotation + lyapunov


def _sweep(sweep: Ensemble) -> Iterator[str]:
    yield f"{sweep.name}: sweep of {sweep.swept} in {len(sweep.members)} steps"
    rows = []
    for kind, group in groupby(sweep.members, _kind):
        first, *rest = (f"{run.parameters[sweep.swept]:.7g}" for run in group)
        rows.append([first + "".join(f" to {last}" for last in rest[-1:]), kind])
    yield from _aligned(rows[:20], ())
    if len(rows) > 20:
        yield f"  and {len(rows) - 20} more stretches, in simulations.csv"


def _census(census: Ensemble) -> Iterator[str]:
    yield f"{census.name}: census of attractors"
    yield from _aligned([[f"{run.share:.1%}", _verdict(run)] for run in census.members], [0])

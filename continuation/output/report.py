"""What the command line prints about a result."""

import re
from collections.abc import Iterator

from continuation.branch import Branch, Cell, End, Point
from continuation.output.layout import aligned
from continuation.periodic.points.kinds import is_codimension_2
from continuation.result import Result, Table
from continuation.support.precision import ROUNDING

_ENDS = {"closed": "a closed curve", "boundary": "an end", "start": "an end: its starting point"}
_DECIMALS = 10
_MOST_POINTS = 20  # of a table; a tangle has hundreds of crossings
# Values are printed without an exponent if their range reaches a size between these two,
_PLAIN_SIZES = (0.1, 1e6)
# unless they are smaller than this, and so would lose digits, without being zero up to rounding.
_SMALL = 1e-3


def report(result: Result) -> Iterator[str]:
    if result.title:
        yield plain(result.title)
    for item in result.items.values():
        yield ""
        if isinstance(item, Branch):
            yield from _branch(item)
            continue
        from continuation.output import verdicts  # it imports all of simulation

        if isinstance(item, Table):
            yield from (*_table(item), *verdicts.shares(item.attractors))
            yield from (f"  {remark}" for remark in item.remarks)
        else:
            yield from verdicts.lines(item)
    if result.notes:
        yield ""
    for name, note in result.notes:
        yield f"{name}: {note}"


def plain(title: str) -> str:
    """Without the marks that set mathematics in a figure."""
    title = "".join(c if c.isprintable() else " " for c in title)
    return re.sub(r"\$([^$]+)\$(?![0-9])", lambda match: match[1].replace("\\", ""), title)


def _table(table: Table) -> Iterator[str]:
    yield f"{table.name}: {table.headline}"
    points = table.special_points[:_MOST_POINTS]
    names = list(points[0].observables) if points else []
    columns = [_column([point.observables.get(name, "") for point in points]) for name in names]
    rows = [[q.label, *cells, _remarks(q)] for q, *cells in zip(points, *columns, strict=True)]
    heading = [["", *names, ""]] if len(names) > 1 else []
    yield from aligned(heading + rows, range(1, len(names) + 1))
    if more := len(table.special_points) - len(points):
        yield f"  and {more} more, in points.csv"


def _column(values: list[Cell]) -> list[str]:
    size = max((abs(value) for value in values if isinstance(value, float)), default=0.0) or 1.0
    return [_number(v, 0.0, size) if isinstance(v, float) else str(v) for v in values]


def _branch(branch: Branch) -> Iterator[str]:
    what = f"{branch.curve} curve, " if branch.curve else ""
    inexact = "" if branch.derivatives == "exact" else "; derivatives by finite differences"
    yield f"{branch.name}: {what}{len(branch)} points in {' and '.join(branch.vary)}{inexact}"
    rows = [
        [
            point.label,
            *(_number(point.parameters[name], *span) for name, span in branch.vary.items()),
            _remarks(point),
        ]
        for point in branch.special_points
    ]
    lines = aligned(rows, range(1, len(branch.vary) + 1))
    for point, line in zip(branch.special_points, lines, strict=True):
        yield line
        if point.note and is_codimension_2(point.type):
            yield f"      {point.note}"
        if point.proved:
            yield f"      proved: {point.lower} <= {point.varied[0]} <= {point.upper}"
    if not rows:
        yield "  no special point"
    ends = zip(branch.ends, (branch.points[0], branch.points[-1]), strict=True)
    yield from dict.fromkeys(_end(branch, *pair) for pair in ends if pair[0].reason != "range")
    yield from (f"  {remark}" for remark in branch.remarks)


def _end(branch: Branch, end: End, point: Point) -> str:
    words = f"  {_ENDS.get(end.reason, end.reason)}"
    words += f": {end.detail}" if end.detail else ""
    if end.reason == "closed" or end.place:
        return words
    place = ", ".join(f"{name} = {point.parameters[name]:.{_DECIMALS}g}" for name in branch.vary)
    return f"{words} ({place})"


def _number(value: float, low: float, high: float) -> str:
    smallest, largest = _PLAIN_SIZES
    if smallest <= max(abs(low), abs(high)) < largest and not ROUNDING < abs(value) < _SMALL:
        return f"{value:z.{_DECIMALS}f}"
    return f"{value:.{_DECIMALS}e}"


def _remarks(point: Point) -> str:
    remarks = [point.criticality, "" if is_codimension_2(point.type) else point.note]
    before, after = point.unstable_before, point.unstable_after
    if before is not None and after is not None and before != after:
        remarks.append(f"unstable {before} -> {after}")
    if not point.converged:
        remarks.append("NOT CONVERGED")
    if point.digits:
        remarks.append("1 digit" if point.digits == 1 else f"{point.digits} digits")
    return ", ".join(filter(None, remarks))

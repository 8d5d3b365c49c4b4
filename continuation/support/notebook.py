"""Columns as a table in a notebook."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from continuation.support.arrays import Array

_EDGE_ROWS, _MOST_SPECIAL = 3, 50


def html_table(caption: str, columns: Mapping[str, Array], special: Sequence[int] = ()) -> str:
    """The first and last rows, and those between them whose numbers are `special`."""
    rows = range(len(next(iter(columns.values()), ())))
    shown = sorted({*rows[:_EDGE_ROWS], *special[:_MOST_SPECIAL], *rows[-_EDGE_ROWS:]})
    lines = [_row("th", ["", *columns])]
    for before, index in zip([-1, *shown], shown, strict=False):
        if index > before + 1:
            lines.append(_row("td", ["…"] * (len(columns) + 1)))
        lines.append(_row("td", [index, *(column[index] for column in columns.values())]))
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.10g}"
    return escape(str(cell))

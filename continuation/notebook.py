"""A branch as a table in a notebook."""

import math
from collections.abc import Iterable
from html import escape

from continuation.branch import Branch

_EDGE_ROWS, _MOST_SPECIAL = 3, 50


def branch_table(branch: Branch) -> str:
    """The first and last rows, and the special points between them."""
    rows = list(branch)
    special = [k for k, row in enumerate(rows) if row["label"]][:_MOST_SPECIAL]
    shown = sorted({*range(len(rows))[:_EDGE_ROWS], *special, *range(len(rows))[-_EDGE_ROWS:]})
    lines = [_row("th", ["", *branch.columns])]
    for before, index in zip([-1, *shown], shown, strict=False):
        if index > before + 1:
            lines.append(_row("td", ["…"] * (len(branch.columns) + 1)))
        lines.append(_row("td", [index, *(rows[index].get(name, "") for name in branch.columns)]))
    caption = escape(f"{branch.name or 'Branch'}: {len(rows)} points")
    return f"<table><caption>{caption}</caption>{''.join(lines)}</table>"


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.10g}"
    return escape(str(cell))

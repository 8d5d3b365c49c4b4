"""The figure of a run file that asks for none: which panels it has, and what goes in each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams

from continuation.branch import Branch
from continuation.outcome import Ensemble
from continuation.periodic.searching.lattice import is_logarithmic, spans_decades
from continuation.plotting.layer import Spec
from continuation.plotting.layers import layer_of
from continuation.plotting.layers.branch import without_runaway
from continuation.plotting.lines import places_of
from continuation.result import Item, Result, Table
from continuation.support import limits

_MOST_STACKED = 4


def default_plots(result: Result) -> list[Spec]:
    """One figure, with a panel for each pair of axes that the items call for."""
    shared: dict[frozenset[str], dict[str, Any]] = {}
    others: list[Spec] = []
    starts = {result.parents.get(name) for name in result.tables}
    for name, item in result.items.items():
        # A branch without a bifurcation is there only to give a manifold or a chart its start.
        is_plain = isinstance(item, Branch) and all(q.type == "UZ" for q in item.special_points)
        if layer_of(item).is_empty() or (is_plain and name in starts):
            continue
        # A descendant is drawn with the branch that it comes from, if it has those columns.
        ancestry = item.ancestry if isinstance(item, Branch) else ()
        root = result.items.get(ancestry[0][0], item) if ancestry else item
        root = root if root is item or layer_of(item).has(*layer_of(root).default_axes()) else item
        first, *further = layer_of(root).default_panels(len(result.simulations) == 1)
        if first.get("kind", "portrait") == "portrait":
            axes = frozenset(str(value) for key, value in first.items() if key != "title")
            panel = shared.setdefault(axes, {**first, "branches": []})
            panel["branches"].append(name)
        else:
            further.insert(0, first)
        others += [{**panel, "simulations": [name]} for panel in further]
    parts = (part for panel in shared.values() for part in apart(result, panel))
    panels = [*({**part, **_scales(result, part)} for part in parts), *others][: limits.PANELS]
    plot: dict[str, Any] = {"file": "diagram.png", "title": result.title, "panels": panels}
    is_stack = len({panel.get("x", k) for k, panel in enumerate(panels)}) == 1
    if is_stack and len(panels) <= _MOST_STACKED and not result.tables:
        plot["columns"] = 1
    return [plot] if panels else []


def _scales(result: Result, panel: Spec) -> dict[str, str]:
    """An axis that spans decades is logarithmic if a linear one would hide the results."""
    items, scales = [result[name] for name in panel["branches"]], {}
    searched = [item for item in items if getattr(item, "soundings", None) is not None]
    for axis in panel.keys() & {"x", "y"}:
        name = panel[axis]
        low, high = _searched(searched[0], items, name) if searched else _crowded(items, name)
        if low > 0 and spans_decades(low, high):
            scales[f"{axis}scale"] = "log"
    return scales


def _searched(first: Branch, items: Sequence[Any], name: str) -> tuple[float, float]:
    """A side of a rectangle, if its curves call for a logarithmic axis."""
    low, high = first.vary.get(name, (0, 0))
    curves = [item for item in items if isinstance(item, Branch) and name in item.vary]
    values = np.hstack([np.empty(0), *(curve[name] for curve in curves)])
    return (low, high) if is_logarithmic(low, high, values) else (0, 0)


def _crowded(items: Sequence[Any], name: str) -> tuple[float, float]:
    """The range of branches, if their special points lie mostly within a margin of zero."""
    if not all(
        isinstance(b, Branch) and name in b.columns and without_runaway(b).all() for b in items
    ):
        return 0, 0
    values = np.hstack([places_of(b, name, name, b.all_phases).ravel() for b in items])
    marked = np.hstack([b[name][b["label"] != ""] for b in items])
    is_crowded = len(marked) and np.median(marked) < values.max() * rcParams["axes.xmargin"]
    return (values.min(), values.max()) if is_crowded else (0, 0)


def apart(result: Result, panel: Spec) -> list[Spec]:
    """Each chart or picture of basins gets a panel of its own, with what belongs on top of it."""
    pictures = [name for name in panel["branches"] if layer_of(result[name]).is_background]
    # Without cells, the manifolds and other tables of each setting are set apart likewise.
    for name in [] if pictures else [k for k in panel["branches"] if isinstance(result[k], Table)]:
        if not any(agree(result[name], result[other]) for other in pictures):
            pictures.append(name)
    others = [name for name in panel["branches"] if name not in pictures]
    on_top = {k: [name for name in others if agree(result[k], result[name])] for k in pictures}
    left = [name for name in others if not any(name in names for names in on_top.values())]
    panels: list[Spec] = [
        {**panel, "title": k, "branches": [k, *names]} for k, names in on_top.items()
    ]
    panels += [{**panel, "branches": left}] if left else []
    return panels if len(panels) > 1 else [panel]


def agree(*items: Item) -> bool:
    """Whether the parameters that both hold fixed have the same values."""
    first, second = map(_held, items)
    return all(math.isclose(first[name], second[name]) for name in first.keys() & second.keys())


def _held(item: Item) -> Mapping[str, float]:
    if not isinstance(item, Branch | Ensemble):
        points = getattr(item, "special_points", ())
        given = getattr(item, "parameters", points[0].parameters if points else {})
        return {k: v for k, v in given.items() if k not in getattr(item, "ranges", ())}
    parts = item.points if isinstance(item, Branch) else item.members
    moving = item.vary if isinstance(item, Branch) else ()
    first, last = parts[0].parameters, parts[-1].parameters
    return {k: value for k, value in first.items() if k not in moving and last.get(k) == value}

"""The figure of a run file that asks for none: which panels it has, and what goes in each."""

import math
from collections.abc import Mapping
from typing import Any

from continuation.branch import Branch
from continuation.outcome import Ensemble
from continuation.periodic.searching.lattice import spans_decades
from continuation.plotting.layer import Spec
from continuation.plotting.layers import layer_of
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
        first, *further = layer_of(item).default_panels(len(result.simulations) == 1)
        if first.keys() == {"x", "y"} or first.get("kind") == "portrait":
            panel = shared.setdefault(frozenset(first.values()), {**first, "branches": []})
            panel["branches"].append(name)
            panel |= _scales(item, panel)
        else:
            further.insert(0, first)
        others += [{**panel, "simulations": [name]} for panel in further]
    panels = [part for panel in shared.values() for part in apart(result, panel)]
    panels = [*panels, *others][: limits.PANELS]
    plot: dict[str, Any] = {"file": "diagram.png", "title": result.title, "panels": panels}
    is_stack = len({panel.get("x", k) for k, panel in enumerate(panels)}) == 1
    if is_stack and len(panels) <= _MOST_STACKED and not result.tables:
        plot["columns"] = 1
    return [plot] if panels else []


def _scales(item: Item, panel: Spec) -> dict[str, str]:
    """A searched rectangle that spans decades is searched, and so drawn, logarithmically."""
    if not isinstance(item, Branch) or item.soundings is None:
        return {}
    ranges = {f"{axis}scale": item.vary.get(panel[axis], (0, 0)) for axis in "xy"}
    return {key: "log" for key, ends in ranges.items() if ends[0] > 0 and spans_decades(*ends)}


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

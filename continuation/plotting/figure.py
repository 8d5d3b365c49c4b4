"""A whole figure from a [[plot]] table: panels, insets and one legend."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from continuation.branch import Branch, Point
from continuation.outcome import Ensemble, Simulation
from continuation.plotting import style, ticks
from continuation.plotting.axes import Diagram
from continuation.plotting.layer import Canvas
from continuation.plotting.layers import layer_of
from continuation.plotting.style import Key
from continuation.plotting.views import View, views_named
from continuation.result import Item, Result
from continuation.simulation.grids import Cells
from continuation.support.errors import InputError

Spec = Mapping[str, Any]
_LISTS = ("branches", "simulations", "tables")
_MOST_DEFAULT_PANELS = 9
# A range is wide if its ends are this factor apart.
_WIDE = 100
# Left out, so that the same result gives the same bytes.
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


def default_plots(result: Result) -> list[Spec]:
    """One figure, with a panel for each pair of axes that the items call for."""
    groups: dict[frozenset[str], dict[str, Any]] = {}
    for name, item in result.items.items():
        if not layer_of(item).is_empty():
            x, y = layer_of(item).default_axes()
            panel = groups.setdefault(frozenset((x, y)), {"x": x, "y": y, "branches": []})
            panel["branches"].append(name)
            panel |= _scales(item, panel)
    panels = [own for panel in groups.values() for own in _apart(result, panel)]
    panels = panels[:_MOST_DEFAULT_PANELS]
    return [{"file": "diagram.png", "title": result.title, "panels": panels}] if panels else []


def _scales(item: Item, panel: Spec) -> dict[str, str]:
    """A searched rectangle that spans decades is searched, and so drawn, logarithmically."""
    if not isinstance(item, Branch) or item.soundings is None:
        return {}
    ranges = {axis: item.vary.get(panel[axis], (0, 0)) for axis in "xy"}
    return {f"{k}scale": "log" for k, (low, high) in ranges.items() if 0 < _WIDE * low <= high}


def _apart(result: Result, panel: Spec) -> list[Spec]:
    """Each chart or picture of basins gets a panel of its own, with what belongs on top of it."""
    pictures = [name for name in panel["branches"] if isinstance(result[name], Cells)]
    others = [name for name in panel["branches"] if name not in pictures]
    on_top = {k: [name for name in others if _agree(result[k], result[name])] for k in pictures}
    left = [name for name in others if not any(name in names for names in on_top.values())]
    panels: list[Spec] = [
        {**panel, "title": k, "branches": [k, *names]} for k, names in on_top.items()
    ]
    panels += [{**panel, "branches": left}] if left else []
    return panels if len(panels) > 1 else [panel]


def _agree(*items: Item) -> bool:
    """Whether the parameters that both hold fixed have the same values."""
    first, second = map(_held, items)
    return all(math.isclose(first[name], second[name]) for name in first.keys() & second.keys())


def _held(item: Item) -> Mapping[str, float]:
    if not isinstance(item, Branch | Ensemble):
        return getattr(item, "parameters", {})
    parts = item.points if isinstance(item, Branch) else item.members
    moving = item.vary if isinstance(item, Branch) else ()
    first, last = parts[0].parameters, parts[-1].parameters
    return {k: value for k, value in first.items() if k not in moving and last.get(k) == value}


def figure_bytes(result: Result, plot: Spec) -> bytes:
    file, format = io.BytesIO(), Path(plot["file"]).suffix[1:].lower()
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings(record=True) as caught:
        # A missing glyph or a crowded layout still gives a figure.
        warnings.simplefilter("always", UserWarning)
        figure = draw_figure(result, plot)
        for image in figure.findobj(AxesImage) if format != "png" else ():
            image.set_interpolation("none")  # the file then holds the cells, not pixels
        figure.savefig(file, format=format, dpi=200, metadata=_NO_DATE[format])
    found = (re.search(r"Glyph (\d+) |glyph for .* \[U\+(\w+)\]", str(w.message)) for w in caught)
    if missing := dict.fromkeys(chr(int(m[1] or int(m[2], 16))) for m in found if m):
        warnings.warn(
            f"The font cannot draw {''.join(missing)!r:.60}, so {plot['file']} shows boxes there. "
            "Reword the text, or name a font that has them as font.family in a matplotlibrc file.",
            stacklevel=2,
        )
    return file.getvalue()


def draw_figure(result: Result, plot: Spec, figure: Figure | None = None) -> Figure:
    panels = plot["panels"]
    columns = min(plot.get("columns", 2), len(panels))
    rows = math.ceil(len(panels) / columns)
    single = len(panels) == 1
    size = plot.get("size", (7.0, 4.2) if single else (3.9 * columns + 1.7, 3.1 * rows + 0.3))
    figure, key = figure or Figure(layout="constrained"), Key()
    figure.set_size_inches(size)
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, index + 1)
        draw_panel(ax, result, panel, key)
        inherited = result.title if single and "title" not in plot else ""
        title = style.safe(panel.get("title", inherited))
        if single:
            ax.set_title(title)
        else:
            ax.set_title(f"({ascii_lowercase[index % 26]}) {title}", loc="left")
    if plot.get("title"):
        figure.suptitle(style.safe(plot["title"]), size=11)
    if key.entries and any(panel.get("legend", True) for panel in panels):
        figure.legend(*key.legend(), loc="outside right center", frameon=False)
    return figure


def draw_panel(ax: Axes, result: Result, panel: Spec, key: Key) -> None:
    ax.set(**{name: panel[name] for name in ("xscale", "yscale") if name in panel})
    ax.set(**{name: panel[name] for name in ("xlim", "ylim") if name in panel})
    if panel.get("kind", "diagram") == "diagram":
        diagram_of(result, panel).draw(ax, key)
    else:
        _draw_view(ax, result, panel, key)
    ax.set(**{name: style.safe(panel[name]) for name in ("xlabel", "ylabel") if name in panel})
    ticks.give_room(ax)
    if not panel.get("names", True):
        key.forget_names()
    if inset := panel.get("inset"):
        inner = ax.inset_axes(tuple(inset["box"]))
        draw_panel(inner, result, inset, key)
        inner.tick_params(labelsize=7)
        if inner.get_yscale() == "linear":
            inner.locator_params(axis="y", nbins=2)
        if (inner.get_xlabel(), inner.get_ylabel()) == (ax.get_xlabel(), ax.get_ylabel()):
            inner.set(xlabel="", ylabel="")
            ax.indicate_inset_zoom(inner, edgecolor="0.4", linewidth=0.6)
        for label in (inner.xaxis.label, inner.yaxis.label):
            label.set_fontsize(8)


def diagram_of(result: Result, panel: Spec) -> Diagram:
    def named(key: str) -> list[Item]:
        return [item for name in panel.get(key, ()) for item in result.family(name)]

    def slices(key: str) -> list[Branch]:
        return [item for item in named(key) if isinstance(item, Branch) and not item.curve]

    def curves_from(branch: Branch) -> list[Branch]:
        born = (
            result.items.get(k) for k, parent in result.parents.items() if parent == branch.name
        )
        return [item for item in born if isinstance(item, Branch) and item.curve]

    diagram = Diagram(
        [item for key in _LISTS for item in named(key)],
        panel.get("x"),
        panel.get("y"),
        panel.get("z"),
        phases=panel.get("phases"),
        shaded=[(branch, curves_from(branch)) for branch in slices("shade")],
        counted=slices("counts"),
        markers=panel.get("markers"),
        labels=panel.get("labels", False),
        formulas=panel.get("formula", []),
    )
    if not any(key in panel for key in _LISTS):
        diagram.items = list(result.items.values())
        if diagram.shaded or diagram.counted:
            diagram.items = [item for item in result.branches.values() if item.curve]
        # Of everything, show what belongs on these axes: no curves in a plain branch diagram.
        axes = diagram.axes()
        branches = [b for b in diagram.items if isinstance(b, Branch)]
        in_plane = any(set(b.vary) == set(axes) for b in branches)
        fitting = [b for b in branches if bool(b.curve) == in_plane and b.vary.keys() & set(axes)]
        others = [item for item in diagram.items if not isinstance(item, Branch)]
        diagram.x, diagram.y = axes
        diagram.items = [*(fitting or branches), *others]
    return diagram


def _draw_view(ax: Axes, result: Result, panel: Spec, key: Key) -> None:
    names = panel.get("points") or [
        item.name for name in panel["simulations"] for item in result.family(name)
    ]
    for name in names:
        view, subject = _view_of(result, name, panel["kind"])
        if not subject.handle.is_at_hand:
            raise InputError(
                f"Drawing {name!r} would run its map's file. Use `run --resume` for that."
            )
        words, colour = name, None
        if len(names) == 1:  # then it reads and looks as its branch does in a diagram
            layer = layer_of(result.items.get(name) or result[name.rpartition(".")[0]])
            words, colour = layer.legend_name(), layer.colour(Canvas(ax, key, "", ""))
        colour = colour or key.colour(name)
        view.draw(ax, subject, colour, {own: panel[own] for own in view.keys if own in panel})
        key.add(style.NAMES, words, color=colour)
    for artist, words in zip(*ax.get_legend_handles_labels(), strict=True):
        key.add(style.MARKERS, words, artist)


def _view_of(result: Result, name: str, kind: str) -> tuple[View, Point | Simulation]:
    try:
        named = result[name]
    except KeyError as error:
        raise InputError(error.args[0]) from error
    for view in views_named(kind):
        for subject in (named, getattr(named, "point", None)):
            if isinstance(subject, Point | Simulation) and view.shows(subject):
                return view, subject
    raise InputError(
        f"A {kind} cannot show {name!r}. Name a special point or a periodic simulation."
    )

"""A whole figure from a [[plot]] table: panels, insets and one legend."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine

from continuation.branch import Branch
from continuation.outcome import Ensemble
from continuation.plotting import postscript, style, ticks
from continuation.plotting.axes import Diagram, key_for
from continuation.plotting.defaults import agree
from continuation.plotting.layer import Canvas, Spec
from continuation.plotting.layers import layer_of
from continuation.plotting.looks import looks_by_item, settings_of, styled
from continuation.plotting.regions import curves_among
from continuation.plotting.style import Group, Key
from continuation.plotting.text import LOCK, in_lines, safe
from continuation.plotting.views import view_of
from continuation.result import Item, Result, Table
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.errors import InputError

_LISTS = ("branches", "simulations", "tables")
# Left out, so that the same result gives the same bytes.
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Side by side, panels have these shares of the width and the height of a figure that has one.
_PANEL_SIZE = (0.6, 0.73)
# The largest shares of a figure's width that a legend may take.
_AT_RIGHT, _ELSEWHERE = 0.22, 0.94


def figure_bytes(result: Result, plot: Spec) -> bytes:
    file, format = io.BytesIO(), Path(plot["file"]).suffix[1:].lower()
    settings = settings_of(plot.get("stylesheet", ""))
    dpi = plot.get("dpi", settings["savefig.dpi"])
    with LOCK, matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        # A missing glyph or a crowded layout still gives a figure.
        warnings.simplefilter("always", UserWarning)
        figure = Figure(
            dpi=None if dpi == "figure" else dpi, layout=(layout := ConstrainedLayoutEngine())
        )
        layout.execute(draw_figure(result, plot, figure))
        figure.set_layout_engine(None)  # or saving would draw it twice
        if format == "eps":
            postscript.make_opaque(figure)
        for image in figure.findobj(AxesImage) if format in _NO_DATE else ():
            image.set_interpolation("none")  # the file then holds the cells, not pixels
        figure.savefig(file, format=format, dpi=dpi, metadata=_NO_DATE.get(format))
    found = (re.search(r"Glyph (\d+) |glyph for .* \[U\+(\w+)\]", str(w.message)) for w in caught)
    if missing := dict.fromkeys(chr(int(m[1] or int(m[2], 16))) for m in found if m):
        warnings.warn(
            f"The font cannot draw {''.join(missing)!r:.60}, so {plot['file']} shows boxes there. "
            "Reword the text, or name a font that has them as font.family in a matplotlibrc file.",
            stacklevel=2,
        )
    return postscript.compacted(file.getvalue()) if format == "eps" else file.getvalue()


def draw_figure(result: Result, plot: Spec, figure: Figure | None = None) -> Figure:
    key, settings = key_for(result.items.values()), matplotlib.rcParams
    panels = [part for panel in plot["panels"] for part in _one_for_each(result, panel, key)]
    if not 0 < len(panels) <= limits.PANELS:
        raise InputError(f"It has {len(panels)} panels, and can have from 1 to {limits.PANELS}.")
    columns = min(plot.get("columns", max(2, math.isqrt(len(panels)))), len(panels))
    rows = math.ceil(len(panels) / columns)
    shares = (1, math.sqrt(rows)) if columns == 1 else np.multiply(_PANEL_SIZE, (columns, rows))
    figure = figure or Figure(layout="constrained")
    figure.set_size_inches(plot.get("size", np.multiply(shares, settings["figure.figsize"])))
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(panels))]
    for ax, panel in zip(axes, panels, strict=True):
        draw_panel(ax, result, panel, key)
    for column in range(columns):
        _share_ranges(axes[column::columns], panels[column::columns])
    figure.align_ylabels(axes[::columns])
    width = figure.get_figwidth()
    if plot.get("title"):
        figure.suptitle(in_lines(plot["title"], settings["figure.titlesize"], _ELSEWHERE * width))
    # One result's name alone tells nothing apart.
    entries = key.legend()[1]
    is_needed = len(entries) > 1 or not result.simulations.keys() & entries
    if entries and any(panel.get("legend", is_needed) for panel in panels):
        spare = (-len(panels) % columns / columns, 1 / rows)
        width -= _add_legend(figure, key, spare, may_grow="size" not in plot)
    for index, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        title = panel.get("title", "" if "title" in plot or len(panels) > 1 else result.title)
        if len(panels) > 1:
            title = f"({ascii_lowercase[index % len(ascii_lowercase)]}) {safe(title)}"
        title = in_lines(
            title, settings["axes.titlesize"], width / columns - 1
        )  # an inch for ticks
        ax.set_title(title, loc="left" if len(panels) > 1 else "center")
    return figure


def _named(result: Result, panel: Spec, *keys: str) -> list[Item]:
    return [item for key in keys for name in panel.get(key, ()) for item in result.family(name)]


def _one_for_each(result: Result, panel: Spec, key: Key) -> Iterator[Spec]:
    """With `each`: a panel for each member of that family, with the other items that agree."""
    if "each" not in panel:
        yield panel
        return
    family, members = panel["each"], result.family(panel["each"])
    listed = [item for item in _named(result, panel, *_LISTS) if item not in members]
    for member in members:
        part = {word: value for word, value in panel.items() if word not in _LISTS}
        part["simulations"] = [member.name, *(item.name for item in listed if agree(member, item))]
        looks = part["style"] = dict(panel.get("style", {}))
        is_census = isinstance(member, Ensemble) and not member.swept
        if not (is_census or isinstance(member, Table) or curves_among([member])):
            # The title names the member, so it needs no colour of its own, and no legend.
            looks[family] = {"color": key.colour(family), "label": ""} | looks.get(family, {})
        yield part | {"title": layer_of(member).legend_name()}


def _share_ranges(axes: Sequence[Axes], panels: Sequence[Spec]) -> None:
    """Of the panels in one column, those with the same horizontal axis get the same range."""
    groups: dict[tuple[str, str], list[Axes]] = {}
    for ax, panel in zip(axes, panels, strict=True):
        if "xlim" not in panel and panel.get("kind", "diagram") == "diagram":
            groups.setdefault((ax.get_xlabel(), ax.get_xscale()), []).append(ax)
    for group in groups.values():
        # Beside cells or shading, a margin would look like a region of its own.
        has_margins = all(ax.get_autoscalex_on() for ax in group)
        trimmed = [ax for ax in group if ax.get_autoscalex_on() and not has_margins]
        spans = [ax.dataLim.intervalx if ax in trimmed else ax.get_xlim() for ax in group]
        ends = [end for span in spans for end in span if math.isfinite(end)]
        for ax in group if len(group) > 1 else ():
            ax.set_xlim(min(ends), max(ends))


def _add_legend(figure: Figure, key: Key, spare: tuple[float, float], may_grow: bool) -> float:
    """At the first place where it fits. Returns the inches that it takes from the panels' width.

    `spare` is the width and the height that the last row leaves empty, as shares of the figure's.
    """

    def size_at(loc: Any, columns: int, **more: Any) -> Array:
        figure.legends.clear()
        legend = figure.legend(*key.legend(), loc=loc, ncols=columns, **more)
        return np.divide(legend.get_window_extent().size, figure.bbox.size)

    for columns in (1, 2) if spare[0] else ():
        size = size_at("center", columns, bbox_to_anchor=(1 - spare[0], 0, *spare))
        if (size < np.multiply(spare, _ELSEWHERE)).all():
            return 0.0
    across, upwards = size_at("outside right center", 1)
    has_bar = any(ax.get_label() == "<colorbar>" for ax in figure.axes)
    if across < _AT_RIGHT and upwards < 1 and not has_bar:
        return float(across * figure.get_figwidth())
    # Most columns are narrower than the widest, so one more is tried than is sure to fit.
    for columns in range(int(_ELSEWHERE / across) + 1, 0, -1):
        across, upwards = size_at("outside lower center", columns)
        if across < _ELSEWHERE:
            break
    figure.set_figheight(figure.get_figheight() * (1 + upwards * may_grow))
    return 0.0


def draw_panel(ax: Axes, result: Result, panel: Spec, key: Key) -> None:
    ax.set(**{name: panel[name] for name in ("xscale", "yscale", "xlim", "ylim") if name in panel})
    if panel.get("kind", "diagram") == "diagram":
        diagram_of(result, panel).draw(ax, key)
    else:
        _draw_view(ax, result, panel, key)
    ax.set(**{name: safe(panel[name]) for name in ("xlabel", "ylabel") if name in panel})
    ticks.give_room(ax)
    if not panel.get("names", True):
        key.forget_names()
    if inset := panel.get("inset"):
        inner = ax.inset_axes(tuple(inset["box"]), zorder=style.POINTS + 2)
        draw_panel(inner, result, inset, key)
        inner.tick_params(labelsize="x-small")
        for axis in (inner.xaxis, inner.yaxis):
            axis.label.set_fontsize("small")
        if (inner.get_xlabel(), inner.get_ylabel()) == (ax.get_xlabel(), ax.get_ylabel()):
            inner.set(xlabel="", ylabel="")
            ax.indicate_inset_zoom(inner, edgecolor=style.ink(), linewidth=style.thin())


def diagram_of(result: Result, panel: Spec) -> Diagram:
    def slices(key: str) -> list[Branch]:
        return [b for b in _named(result, panel, key) if isinstance(b, Branch) and not b.curve]

    def born(branch: Branch) -> list[Item]:
        items = (*result.items.values(), *result.repeats)
        return [item for item in items if result.parents.get(item.name) == branch.name]

    looks = looks_by_item(result, panel.get("style", {}))
    shaded = [(branch, curves_among(born(branch))) for branch in slices("shade")]
    diagram = Diagram(_named(result, panel, *_LISTS), panel, looks, shaded, slices("counts"))
    if not any(panel.get(key) for key in _LISTS):
        # An empty list leaves out its own kind, and no other.
        wanted = {name for key in _LISTS if key not in panel for name in getattr(result, key)}
        items = [item for name, item in result.items.items() if name in wanted]
        diagram.items = curves_among(items) if shaded or diagram.counted else items
        # Of everything, show what belongs on these axes: no curves in a plain branch diagram.
        x, y = diagram.axes()
        branches = [item for item in diagram.items if isinstance(item, Branch)]
        in_plane = any(b.vary.keys() == {x, y} for b in branches)
        fitting = [b for b in branches if bool(b.curve) == in_plane and b.vary.keys() & {x, y}]
        diagram.items = [*(fitting or branches), *(i for i in diagram.items if i not in branches)]
        diagram.panel = {**panel, "x": x, "y": y}
    return diagram


def _draw_view(ax: Axes, result: Result, panel: Spec, key: Key) -> None:
    names = panel.get("points") or [item.name for item in _named(result, panel, *_LISTS)]
    looks = looks_by_item(result, panel.get("style", {}))
    for name in names:
        view, subject = view_of(result, name, panel["kind"])
        item = result[name if isinstance(result[name], Item) else name.rpartition(".")[0]]
        canvas, layer = Canvas(ax, key, look=looks.get(item.name, {})), layer_of(item)
        if len(names) == 1 or name == item.name:  # it reads and looks as it does in a diagram
            words, colour = layer.legend_name(), layer.colour(canvas)
        else:
            words, colour = name, canvas.look.get("color") or key.colour(name)
        options = {word: panel[word] for word in (*view.keys, "x", "y", "z") if word in panel}
        with styled(ax, canvas.look):
            view.draw(ax, subject, colour, options)
        canvas.name(words if view.needs_map else "", color=colour)
    for artist, words in zip(*ax.get_legend_handles_labels(), strict=True):
        key.add(Group.MARKERS, words, artist)

"""One diagram on one pair of axes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from continuation.branch import Branch
from continuation.expressions.formula import Formula
from continuation.plotting import regions, ticks
from continuation.plotting.layer import Canvas, Spec
from continuation.plotting.layers import layer_of
from continuation.plotting.lines import SAMPLES
from continuation.plotting.looks import Look, checked_look, looks_by_item, styled
from continuation.plotting.style import GREY, TINT, Group, Key, ink, thin
from continuation.plotting.text import axis_label
from continuation.result import Item, Result
from continuation.support.errors import InputError
from continuation.support.names import column_name

# A legend with more entries would hide data, and goes below the axes.
_INSIDE = 5


@dataclass
class Diagram:
    items: Sequence[Item]
    panel: Spec
    #: By the name of an item.
    looks: Mapping[str, Look] = field(default_factory=dict)
    #: For each region to shade: a branch in one parameter, and the curves that bound it.
    shaded: Sequence[tuple[Branch, Sequence[Branch]]] = ()
    #: The branches in one parameter that give the regions their counts.
    counted: Sequence[Branch] = ()

    def _with_bounds(self) -> list[Item]:
        return list(dict.fromkeys([*self.items, *(c for _, curves in self.shaded for c in curves)]))

    def axes(self) -> tuple[str, str]:
        """The columns to draw: those asked for, as the items spell them, or the first's own."""
        if not (layers := list(map(layer_of, self._with_bounds()))):
            raise InputError("There is nothing to draw.")
        columns = [name for layer in layers for name in layer.columns()]
        usual = zip("xy", layers[0].default_axes(), strict=True)
        x, y = (column_name(self.panel.get(axis) or name, columns) for axis, name in usual)
        return x, y

    def draw(self, ax: Axes, key: Key) -> None:
        x, y = self.axes()
        if not (items := [item for item in self._with_bounds() if layer_of(item).has(x, y)]):
            raise InputError(f"Nothing in the plot has both of the columns {x!r} and {y!r}.")
        canvas = Canvas(ax, key, x, y, self.panel, items)
        for item in items:
            with styled(ax, look := self.looks.get(item.name, {})):
                layer_of(item).draw(replace(canvas, look=look))
        for formula in self.panel.get("formula", ()):
            _draw_formula(canvas, formula)
        regions.shade_searched(canvas)
        regions.draw_crossed(canvas, self.shaded, self.counted)
        labels = layer_of(items[0]).axis_labels()
        ax.set(xlabel=axis_label(x, labels), ylabel=axis_label(y, labels))


def _draw_formula(canvas: Canvas, formula: Spec) -> None:
    """A curve (x(t), y(t)); or, with y2, the band between two."""
    (first, last), words = formula["range"], formula.get("label", "")
    t = np.linspace(first, last, SAMPLES)
    with np.errstate(all="ignore"):
        x, y, *upper = (
            np.broadcast_to(Formula(formula[name])({**formula["values"], "t": t}), t.shape)
            for name in ("x", "y", "y2")
            if name in formula
        )
    look: dict[str, Any] = {"color": GREY, "alpha": TINT, "linewidth": 0, "zorder": 0}
    if upper:
        canvas.ax.fill_between(x, y, upper[0], **look)
        canvas.key.add(Group.LINES, words, Patch(**look))
    else:
        (line,) = canvas.ax.plot(x, y, "-.", color=ink(), linewidth=thin())
        canvas.key.add(Group.LINES, words, line)


def key_for(items: Iterable[Item]) -> Key:
    return Key([colour for item in items for colour in layer_of(item).fixed_colours()])


def _flattened(items: Any) -> list[Item]:
    if isinstance(items, Item):
        return [items]
    if isinstance(items, str) or not isinstance(items, Result | Iterable):
        raise InputError(f"Expected branches or simulations to draw, but got {items!r:.60}.")
    parts = items.items.values() if isinstance(items, Result) else items
    return [item for part in parts for item in _flattened(part)]


def plot(
    items: Item | Result | Iterable[Item],
    x: str | None = None,
    y: str | None = None,
    *,
    z: str | None = None,
    ax: Axes | None = None,
    labels: bool = False,
    legend: bool = True,
    markers: Sequence[str] | None = None,
    shade: bool = False,
    counts: bool = False,
    phases: bool | None = None,
    style: Mapping[str, Look] | None = None,
    color: Any = None,
    linewidth: float | None = None,
    linestyle: str | None = None,
    marker: str | None = None,
    markersize: float | None = None,
    alpha: float | None = None,
    zorder: float | None = None,
    label: str | None = None,
) -> Axes:
    """Draw branches, curves, simulations and tables on one pair of axes.

    Parameters
    ----------
    items : Branch, Simulation, Ensemble, table, Result, or a list of these
        Those that lack one of the two columns are left out.
    x, y : str, optional
        Columns. By default, the usual ones of the first item.
    z : str, optional
        The column that colours a chart or a table.
    ax : matplotlib.axes.Axes, optional
        By default, new axes. A second call with the same axes adds to their legend.
    labels : bool, default False
        Whether to write each special point's label.
    legend : bool, default True
        Whether to draw the legend.
    markers : list of str, optional
        The types of special point to mark. By default, all.
    shade, counts : bool, default False
        Given curves and a branch in one parameter that crosses them: whether to fill the region
        where its orbit is stable, and to write each region's number of unstable multipliers.
    phases : bool, optional
        Whether to draw every point of a cycle. False draws one point in each period of a forcing.
    style : dict, optional
        For the name of an item or a family, a dict of the words below.
    color, linewidth, linestyle, marker, markersize, alpha, zorder, label : optional
        As in matplotlib, for all the items. `linewidth` is that of the thickest stretch.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import continuation as ct
    >>> from matplotlib.figure import Figure
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> branch = ct.follow(logistic, {"r": 2.5}, {"r": (2, 3.2)}, start=[0.6])
    >>> ax = ct.plot(branch, ax=Figure().add_subplot(), color="C3", label="fixed point")
    >>> ax.get_legend().get_texts()[0].get_text()
    'fixed point'
    """
    listed = _flattened(items)
    words = {"color": color, "linewidth": linewidth, "linestyle": linestyle, "marker": marker}
    words |= {"markersize": markersize, "alpha": alpha, "zorder": zorder, "label": label}
    shared = checked_look({word: value for word, value in words.items() if value is not None})
    result = items if isinstance(items, Result) else Result(items={i.name: i for i in listed})
    looks = looks_by_item(result, {k: checked_look(look) for k, look in (style or {}).items()})
    panel = {"x": x, "y": y, "z": z, "markers": markers, "labels": labels, "phases": phases}
    diagram = Diagram(listed, panel, {i.name: {**shared, **looks.get(i.name, {})} for i in listed})
    shades_itself = regions.searched_curves(listed, *diagram.axes())
    if (shade and not shades_itself) or counts:
        curves = regions.curves_among(listed)
        slices = [item for item in listed if isinstance(item, Branch) and not item.curve]
        if not curves or not slices:
            raise InputError("Regions need bifurcation curves, and a branch that crosses them.")
        diagram.items = [item for item in listed if item not in slices]
        diagram.shaded = [(branch, curves) for branch in slices] if shade else []
        diagram.counted = slices if counts else []
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    # Kept with the axes, so that a second call adds to the colours and the legend of the first.
    key: Key = vars(ax).setdefault("_continuation_key", key_for(listed))
    diagram.draw(ax, key)
    ticks.give_room(ax)
    handles, texts = key.legend()
    if legend and texts:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3}
        place: Any = below if len(texts) > _INSIDE or ax.images else {}
        ax.legend(handles, texts, fontsize="small", frameon=False, **place)
    return ax

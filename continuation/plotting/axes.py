"""One diagram on one pair of axes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from continuation.branch import Branch
from continuation.outcome import Ensemble, Simulation
from continuation.plotting import marks, style
from continuation.plotting.style import Key
from continuation.result import Item, Result, Table
from continuation.support.errors import InputError
from continuation.support.names import column_name


@dataclass
class Diagram:
    items: Sequence[Item]
    x: str | None = None
    y: str | None = None
    z: str | None = None
    #: For each region to shade: a branch in one parameter, and the curves that bound it.
    shaded: Sequence[tuple[Branch, Sequence[Branch]]] = ()
    #: The branches in one parameter that give the regions their counts.
    counted: Sequence[Branch] = ()
    #: The types of special point to mark; None for all.
    markers: Sequence[str] | None = None
    labels: bool = False
    #: Whether to draw every point of a cycle; None leaves it to the map.
    phases: bool | None = None
    formulas: Sequence[Mapping[str, Any]] = field(default_factory=list)

    def axes(self) -> tuple[str, str]:
        """The columns to draw: those asked for, as the items spell them, or the first's own."""
        items = [*self.items, *(curve for _, curves in self.shaded for curve in curves)]
        if not items:
            raise InputError("There is nothing to draw.")
        columns = [name for item in items for name in _columns(item)]
        x, y = default_axes(items[0])
        return column_name(self.x or x, columns), column_name(self.y or y, columns)

    def draw(self, ax: Axes, key: Key) -> None:
        x, y = self.axes()
        items = [item for item in self.items if {x, y} <= set(_columns(item))]
        if not items and not self.shaded:
            raise InputError(f"Nothing in the plot has both of the columns {x!r} and {y!r}.")
        owners = {id(curve): branch for branch, curves in self.shaded for curve in curves}
        items += [c for _, curves in self.shaded for c in curves if all(c is not i for i in items)]
        for item in items:
            self._draw_item(ax, item, x, y, key, owners.get(id(item)))
        for formula in self.formulas:
            marks.draw_formula(ax, formula, key)
        self._draw_regions(ax, x, y, key, [i for i in items if isinstance(i, Branch) and i.curve])
        first = items[0] if items else self.shaded[0][0]
        labels = (first.members[0] if isinstance(first, Ensemble) else first).axis_labels
        ax.set(xlabel=style.axis_label(x, labels), ylabel=style.axis_label(y, labels))

    def _draw_item(
        self, ax: Axes, item: Item, x: str, y: str, key: Key, owner: Branch | None
    ) -> None:
        if isinstance(item, Table):
            others = [name for name in item.columns if name not in (x, y)]
            marks.draw_table(ax, item, x, y, column_name(self.z or others[0], item.columns))
        elif isinstance(item, Branch):
            name = marks.words_for(item.curve, item) if item.curve else _legend_name(item)
            look = marks.curve_style(item)
            every = item.all_phases if self.phases is None else self.phases
            places = marks.places(item, x, y, every)
            several = owner is not None and len(self.shaded) > 1
            colour = key.colour(
                owner.name
                if several and owner
                else name
                if item.curve
                else item.name or str(id(item))
            )
            with marks.limits_without_runaway(ax, item, places):
                marks.draw_branch(ax, item, places, colour, key)
            marks.draw_points(ax, item, places, key, self.markers, self.labels)
            key.add(0, "" if several else name + " curve" * bool(item.curve), color=colour, **look)
        elif isinstance(item, Ensemble) and not item.swept:
            for number, run in enumerate(item.members, 1):
                named = replace(run, name=f"{item.name} {number}: {run.share:.0%}".strip())
                self._draw_item(ax, named, x, y, key, None)
        elif columns := marks.simulation_columns(item, [x, y]):
            colour = key.colour(item.name or str(id(item)))
            marks.draw_dots(ax, item, columns[0], columns[1], colour)
            key.add(0, _legend_name(item), color=colour, marker=".", linestyle="none")

    def _draw_regions(self, ax: Axes, x: str, y: str, key: Key, curves: Sequence[Branch]) -> None:
        if not (self.shaded or self.counted):
            return
        from continuation.plotting.regions import Regions

        ax.margins(0)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        several = len(self.shaded) > 1
        for branch, own in self.shaded:
            colour, opacity = (key.colour(branch.name), 0.22) if several else ("0.5", 0.2)
            Regions(ax, x, y, [branch], own).shade_stable(colour, opacity)
            patch = Patch(facecolor=colour, alpha=2 * opacity if several else opacity)
            key.add(
                0 if several else 1, _legend_name(branch) if several else "stable region", patch
            )
        if self.counted:
            Regions(ax, x, y, self.counted, curves).write_counts()


def _legend_name(item: Item) -> str:
    """A family's member mode_nu2 reads 'mode, nu = 2'."""
    name, columns = item.name, _columns(item)
    values = ""
    while (tag := re.fullmatch(r"(.+)_(\w+?)(-?[0-9][0-9.e+-]*)", name)) and tag[2] in columns:
        name, values = tag[1], f", {style.axis_label(tag[2], {})} = {tag[3]}{values}"
    return name + values


def _columns(item: Item) -> list[str]:
    if isinstance(item, Branch | Table):
        return [name for name, column in item.columns.items() if column.dtype.kind != "U"]
    runs = item.members if isinstance(item, Ensemble) else [item]
    return [
        name for run in runs[:1] for name in (*run.columns, *run.parameters, "lyapunov", "rotation")
    ]


def default_axes(item: Item) -> tuple[str, str]:
    if isinstance(item, Branch):
        first, second, *_ = *item.vary, item.main_observable or "unstable"
        return first, second
    names = list(item.columns)
    if isinstance(item, Table):
        return names[0], names[1]
    if isinstance(item, Ensemble):
        names = names[not item.swept :]
    shown = [name for name in names if name != "t"] or names
    if len(shown) == 1:
        run = item if isinstance(item, Simulation) else item.members[0]
        return next(iter(run.parameters), shown[0]), shown[0]
    return shown[0], shown[1]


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
    ax: Axes | None = None,
    labels: bool = False,
    legend: bool = True,
    markers: Sequence[str] | None = None,
    shade: bool = False,
    counts: bool = False,
) -> Axes:
    """Draw branches, curves and simulations on `ax`, or on new axes, and return the axes.

    `x` and `y` are columns. `labels` writes each special point's label, and `markers` keeps only
    some types. Given curves and a branch in one parameter that crosses them, `shade` fills the
    region where the orbit is stable, and `counts` writes each region's unstable multipliers.
    """
    listed = _flattened(items)
    diagram = Diagram(listed, x, y, markers=markers, labels=labels)
    if shade or counts:
        curves = [item for item in listed if isinstance(item, Branch) and item.curve]
        slices = [item for item in listed if isinstance(item, Branch) and not item.curve]
        if not curves or not slices:
            raise InputError(
                "Regions need bifurcation curves, and a branch that runs through them."
            )
        diagram.items = [item for item in listed if all(item is not s for s in slices)]
        diagram.shaded = [(branch, curves) for branch in slices] * shade
        diagram.counted = slices * counts
    diagram.axes()
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    # Kept with the axes, so that a second call adds to the colours and the legend of the first.
    key: Key = vars(ax).setdefault("_continuation_key", Key())
    diagram.draw(ax, key)
    if legend and key.entries:
        ax.legend(*key.legend(), fontsize="small", frameon=False)
    return ax

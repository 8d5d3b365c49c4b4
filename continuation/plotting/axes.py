"""One diagram on one pair of axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes

from continuation.branch import Branch
from continuation.plotting import marks, style
from continuation.plotting.layer import Canvas
from continuation.plotting.layers import layer_of
from continuation.plotting.regions import draw_regions, shade_searched, sounded
from continuation.plotting.style import Key
from continuation.result import Item, Result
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
        columns = [name for item in items for name in layer_of(item).columns()]
        x, y = layer_of(items[0]).default_axes()
        return column_name(self.x or x, columns), column_name(self.y or y, columns)

    def draw(self, ax: Axes, key: Key) -> None:
        x, y = self.axes()
        items = [item for item in self.items if {x, y} <= set(layer_of(item).columns())]
        if not items and not self.shaded:
            raise InputError(f"Nothing in the plot has both of the columns {x!r} and {y!r}.")
        items += [c for _, curves in self.shaded for c in curves if all(c is not i for i in items)]
        owners = {}
        if len(self.shaded) > 1:
            owners = {id(curve): branch.name for branch, own in self.shaded for curve in own}
        canvas = Canvas(
            ax, key, x, y, self.z, self.markers, self.labels, self.phases, items, owners
        )
        for item in items:
            layer_of(item).draw(canvas)
        for formula in self.formulas:
            marks.draw_formula(ax, formula, key)
        shade_searched(canvas)
        if self.shaded or self.counted:
            draw_regions(canvas, self.shaded, self.counted)
        labels = layer_of(items[0] if items else self.shaded[0][0]).axis_labels()
        ax.set(xlabel=style.axis_label(x, labels), ylabel=style.axis_label(y, labels))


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
) -> Axes:
    """Draw branches, curves and simulations on `ax`, or on new axes, and return the axes.

    `x` and `y` are columns, and `z` is the one that colours a chart or a table. `labels` writes
    each special point's label, and `markers` keeps only some types.
    Given curves and a branch in one parameter that crosses them, `shade` fills the
    region where the orbit is stable, and `counts` writes each region's unstable multipliers.
    """
    listed = _flattened(items)
    diagram = Diagram(listed, x, y, z, markers=markers, labels=labels)
    shades_itself = bool(sounded(listed, *diagram.axes()))
    if (shade and not shades_itself) or counts:
        curves = [item for item in listed if isinstance(item, Branch) and item.curve]
        slices = [item for item in listed if isinstance(item, Branch) and not item.curve]
        if not curves or not slices:
            raise InputError(
                "Regions need bifurcation curves, and a branch that runs through them."
            )
        diagram.items = [item for item in listed if all(item is not s for s in slices)]
        diagram.shaded = [(branch, curves) for branch in slices] if shade else []
        diagram.counted = slices if counts else []
    diagram.axes()
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    # Kept with the axes, so that a second call adds to the colours and the legend of the first.
    key: Key = vars(ax).setdefault("_continuation_key", Key())
    diagram.draw(ax, key)
    if legend and key.entries:
        ax.legend(*key.legend(), fontsize="small", frameon=bool(ax.images), edgecolor="none")
    return ax

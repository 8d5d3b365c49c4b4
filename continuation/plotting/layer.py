"""How one kind of item is drawn. Each kind is a subclass of `Layer`, under layers/."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import Normal, Stroke

from continuation.branch import Point
from continuation.plotting import style
from continuation.plotting.labels import add_label
from continuation.plotting.lines import SAMPLES
from continuation.plotting.style import Group, Key
from continuation.plotting.text import axis_label
from continuation.result import Item, Table
from continuation.support.arrays import Array

T = TypeVar("T", bound=Item)
#: A figure or a panel as plain data, with the keys of [[plot]].
Spec = Mapping[str, Any]
# Over a parameter, the lines of more phases of a forcing than this run together.
_MOST_PHASES = 4


@dataclass(frozen=True)
class Canvas:
    """Where a layer draws, and what the panel asks for."""

    ax: Axes
    key: Key
    x: str = ""
    y: str = ""
    panel: Spec = field(default_factory=dict)
    #: All that this panel draws, for a layer that needs its neighbours.
    items: Sequence[Item] = ()
    #: What `style` says of the item that is being drawn, in matplotlib's words.
    look: Spec = field(default_factory=dict)

    @property
    def axes(self) -> tuple[str, str]:
        return self.x, self.y

    @property
    def has_table(self) -> bool:
        return any(isinstance(item, Table) for item in self.items)

    def is_stroboscopic(self, forcing: int, parameters: Collection[str]) -> bool:
        """Whether a forced map gets one point in each period of its forcing."""
        is_blot = forcing > _MOST_PHASES and self.x in parameters
        phases = self.panel.get("phases")
        return forcing > 1 and (is_blot if phases is None else not phases)

    def name(self, words: str, **line: Any) -> None:
        """Enter the item that is being drawn in the legend, as its `style` has it."""
        self.key.add(Group.NAMES, self.look.get("label", words), **{**line, **self.look})

    def outlined(self, xs: Array, ys: Array, **look: Any) -> None:
        """A line, which over coloured cells has an edge in the background's colour."""
        for line in self.ax.plot(xs, ys, **look):
            if self.has_table:
                solid = {"dash_offset": 0, "dash_list": None}
                width = line.get_linewidth() + 2 * style.thin()
                edge = Stroke(linewidth=width, foreground=style.paper(), dashes=solid)
                line.set_path_effects([edge, Normal()])

    def dots(
        self, xs: Array, ys: Array, colour: str, count: int, on_top: bool | None = None
    ) -> None:
        """`count` is that of the distinct ones. By default a few lie on top of branches."""
        size = style.crowded(count)
        on_top = size >= style.crowded(1) / 2 if on_top is None else on_top
        height = style.POINTS - 1 if on_top else style.CLOUD
        look: dict[str, Any] = {"color": colour, "markersize": 2 * size, "markeredgewidth": 0}
        if count < len(xs):  # a dot that is drawn again and again gets a jagged edge
            look["markevery"] = np.unique(xs + 1j * ys, return_index=True)[1]
        self.ax.plot(xs, ys, ".", zorder=height, rasterized=len(xs) > SAMPLES, **look)

    def mark(self, points: Sequence[Point], places: Array, words: str, look: Spec) -> None:
        """Special points of one type, at `places` indexed [x or y, point, point of its cycle]."""
        if (types := self.panel.get("markers")) is not None and points[0].type not in types:
            return
        ax, (xs, ys), look = self.ax, places, self.key.distinct(words, look)
        size = look["markersize"] * style.crowded(xs.shape[1]) / style.crowded(1)
        ax.plot(xs.ravel(), ys.ravel(), zorder=style.POINTS, **{**look, "markersize": size})
        for point, x, y in zip(points, xs[:, 0], ys[:, 0], strict=True):
            (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
            if left <= x <= right and bottom <= y <= top:
                self.key.add(Group.MARKERS, words, **look)
            if self.panel.get("labels") and point.label:
                add_label(ax, point.label, np.array([(x, y)]))


class Layer(Generic[T]):
    #: Whether it covers its panel, so that no second one like it fits there.
    is_background = False

    def __init__(self, item: T) -> None:
        self.item = item

    def columns(self) -> list[str]:
        """The names that can be an axis."""
        return [name for name, column in self.item.columns.items() if column.dtype.kind != "U"]

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.columns())

    def is_empty(self) -> bool:
        """Whether the default figure leaves it out."""
        return len(self.columns()) < 2 or not any(map(len, self.item.columns.values()))

    def default_axes(self) -> Sequence[str]:
        return self.columns()[:2]

    def default_panels(self, is_alone: bool) -> list[Spec]:
        """The first is shared by all items that have it. `is_alone`: no other simulation is."""
        return [dict(zip("xy", self.default_axes(), strict=True))]

    def axis_labels(self) -> Mapping[str, str]:
        return getattr(self.item, "axis_labels", {})

    def legend_name(self) -> str:
        """A family's member mode_nu2 reads 'mode, nu = 2'."""
        name, columns = self.item.name, [*self.columns(), *getattr(self.item, "parameters", ())]
        values = ""
        while (tag := re.fullmatch(r"(.+)_(\w+?)(-?[0-9][0-9.e+-]*)", name)) and tag[2] in columns:
            name, values = tag[1], f", {axis_label(tag[2], {})} = {tag[3]}{values}"
        return name + values

    def fixed_colours(self) -> Sequence[str]:
        """Those that have the same meaning in every figure."""
        return ()

    def colour(self, canvas: Canvas) -> str:
        return canvas.look.get("color") or self.default_colour(canvas)

    def default_colour(self, canvas: Canvas) -> str:
        return canvas.key.colour(self.item.name or str(id(self.item)))

    def draw(self, canvas: Canvas) -> None:
        """Called only if it has the columns of both axes."""
        raise NotImplementedError

"""What a plugin can add beside maps: run-file tables and kinds of plot."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from continuation.branch import Point
    from continuation.maps.base import Map


@dataclass(frozen=True)
class Work:
    """Independent pieces, which may run in other processes and so must pickle."""

    pieces: Sequence[Callable[[], Any]]
    #: Makes the result from the pieces' values, in order. A piece that failed gives None.
    #: Without it, each piece's value is a result of its own.
    combine: Callable[[list[Any]], Any] | None = None


@dataclass(frozen=True)
class TableKind:
    """A run-file table, [[NAME]] after its entry point, whose work gives a `Table`."""

    #: Its keys beside `name`.
    keys: Sequence[str]
    #: Gets the name, the keys that were given and the file's map, if it has one. It checks them,
    #: raising InputError, and computes nothing.
    plan: Callable[[str, Mapping[str, Any], Map | None], Work]


@dataclass(frozen=True)
class PlotKind:
    """A panel with `kind = "NAME"`, after its entry point. It shows the panel's `points`."""

    #: Its own keys, each a number.
    keys: Sequence[str]
    #: Draws one point in one colour, given the own keys' values.
    draw: Callable[[Axes, Point, str, Mapping[str, float]], None]

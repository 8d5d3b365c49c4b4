"""What a plugin can add beside maps: run-file tables and kinds of plot."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes

    from continuation.branch import Point
    from continuation.maps.base import Map

#: Has pieces done, each of which yields, and gives each one's values in the pieces' order. It may
#: read ahead. After the values of a piece that failed, its iterator raises.
Spread = Callable[[Iterable[Callable[[], Iterator[Any]]]], Iterator[Iterator[Any]]]


def in_turn(pieces: Iterable[Callable[[], Iterator[Any]]]) -> Iterator[Iterator[Any]]:
    """The `Spread` that does each piece here, when its values are asked for."""
    return (piece() for piece in pieces)


@dataclass(frozen=True)
class Work:
    """Independent pieces, which may run in other processes and so must pickle."""

    pieces: Sequence[Callable[[], Any]] = ()
    #: Makes the result from the pieces' values, in order. A piece that failed gives None.
    #: Without it, each piece's value is a result of its own. A piece may also yield: its value is
    #: then the list of all that it yielded, even if it failed on the way.
    combine: Callable[[list[Any]], Any] | None = None
    #: In place of `pieces`, for work whose later pieces depend on its earlier ones. It runs in the
    #: main process, has its pieces done by the function that it is given, and yields the results.
    #: Text that it yields is a line for the terminal.
    direct: Callable[[Spread], Iterator[Any]] | None = None


def finish(work: Work, executor: Executor | None = None) -> list[Any]:
    """The results of some work, for a Python function that mirrors a table. Errors pass through."""
    if work.direct is not None:
        return list(work.direct(in_turn))
    done = list((executor.map if executor else map)(_values, work.pieces))
    if work.combine is None:
        return [value for values, _ in done for value in values]
    return [work.combine([values if yields else values[0] for values, yields in done])]


def _values(piece: Callable[[], Any]) -> tuple[list[Any], bool]:
    value = piece()
    return (list(value), True) if isinstance(value, Iterator) else ([value], False)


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

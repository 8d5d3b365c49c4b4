"""Everything that one run file produced."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from continuation.branch import Branch, Point, canonical_label
from continuation.outcome import Ensemble, Simulation
from continuation.support.arrays import Array
from continuation.support.errors import suggestion
from continuation.support.notebook import html_table


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. A chart, basins, a manifold and what a plugin computes are tables.

    ``table["x"]`` is a column, and ``table["HOM1"]`` a special point. A subclass that is marked
    `stored` is written, loaded and resumed with all its own fields.

    Attributes
    ----------
    name : str
        Also names its file, tables/NAME.csv.
    columns : dict of arrays
    axis_labels : dict of str, optional
        For figures, by column.
    special_points : tuple of Point, optional
        Rows of points.csv and of the terminal's table, and starts for ``from = "NAME.LABEL"``.
    attractors : tuple of Simulation, optional
        Runs with their shares, which are listed as a census's are.
    remarks : tuple of str, optional
        Lines for the terminal.

    Examples
    --------
    >>> import numpy as np
    >>> Table("squares", {"k": np.arange(3), "square": np.arange(3) ** 2})["square"]
    array([0, 1, 4])
    """

    name: str
    columns: Mapping[str, Array] = field(repr=False)
    axis_labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    _: KW_ONLY
    special_points: tuple[Point, ...] = field(default=(), repr=False)
    attractors: tuple[Simulation, ...] = field(default=(), repr=False)
    remarks: tuple[str, ...] = field(default=(), repr=False)

    @property
    def headline(self) -> str:
        """What follows its name on the terminal and in a notebook."""
        return f"{len(next(iter(self.columns.values()), ()))} rows of {', '.join(self.columns)}"

    @property
    def companions(self) -> Mapping[str, Mapping[str, Array]]:
        """Further small tables, by the suffix that each adds to the name of its file."""
        return {}

    def __getitem__(self, key: str) -> Any:
        """A column, or a special point by its label."""
        if key in self.columns:
            return self.columns[key]
        points = {point.label: point for point in self.special_points}
        if canonical_label(key) in points:
            return points[canonical_label(key)]
        hint = suggestion(str(key), [*points, *self.columns])
        raise KeyError(f"The table has no point or column {key!r}. {hint}")

    def _repr_html_(self) -> str:
        return html_table(f"{self.name}: {self.headline}", self.columns)


Item = Branch | Simulation | Ensemble | Table


@dataclass(frozen=True, eq=False)
class Result:
    """All that a run file gave, as `run` and `load` return it.

    ``result["main"]`` is a branch, a simulation or a table, and ``result["main.NS1"]`` a point.

    Attributes
    ----------
    title : str
    items : dict
        Everything by name. `branches`, `simulations` and `tables` are its parts.
    families : dict
        For each name in the run file, the names of the items that it gave.
    parents : dict
        For an item that has `from`, the name of the item that it came from.
    failures : dict
        Why an item is missing, by name.
    run_file : str
        The file's text.
    plots : tuple of dict
        Its [[plot]] tables, as plain data.
    notes : tuple of (str, str)
        The name of a table and what else it has to say, such as that it found no start.
    repeats : tuple of Branch
        Those that a table gave once more, from another start. They are not among the `items`,
        but their names still give them.

    Examples
    --------
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> main = ct.follow(logistic, {"r": 2.5}, {"r": (2, 3.2)}, start=[0.6])
    >>> result = ct.Result(items={"main": main})
    >>> round(result["main.PD1"].parameters["r"], 9)
    3.0
    """

    title: str = ""
    items: Mapping[str, Item] = field(default_factory=dict)
    families: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    parents: Mapping[str, str] = field(default_factory=dict, repr=False)
    failures: Mapping[str, str] = field(default_factory=dict)
    run_file: str = field(default="", repr=False)
    plots: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    notes: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    repeats: tuple[Branch, ...] = field(default=(), repr=False)

    @cached_property
    def _named(self) -> dict[str, Item]:
        return {**self.items, **{branch.name: branch for branch in self.repeats}}

    @property
    def branches(self) -> dict[str, Branch]:
        return {name: item for name, item in self.items.items() if isinstance(item, Branch)}

    @property
    def simulations(self) -> dict[str, Simulation | Ensemble]:
        return {k: v for k, v in self.items.items() if isinstance(v, Simulation | Ensemble)}

    @property
    def tables(self) -> dict[str, Table]:
        return {name: item for name, item in self.items.items() if isinstance(item, Table)}

    def family(self, name: str) -> list[Item]:
        """The computed items that a name stands for."""
        return [self._named[k] for k in self.families.get(name, (name,)) if k in self._named]

    def __iter__(self) -> Iterator[str]:
        """The names of the items."""
        return iter(self.items)

    def __getitem__(self, key: str) -> Any:
        if key in self._named:
            return self._named[key]
        name, _, label = key.rpartition(".")
        if name in self._named:
            return self._named[name][label]
        if key in self.failures:
            raise KeyError(f"{key!r} could not be computed: {self.failures[key]}")
        raise KeyError(f"The result has nothing named {key!r}. {suggestion(key, self.items)}")

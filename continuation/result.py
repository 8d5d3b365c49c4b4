"""Everything that one run file produced."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from continuation.branch import Branch
from continuation.outcome import Ensemble, Simulation
from continuation.support.arrays import Array
from continuation.support.errors import suggestion


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, computed by a plugin's run-file table."""

    name: str
    columns: Mapping[str, Array] = field(repr=False)
    axis_labels: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __getitem__(self, key: str) -> Array:
        return self.columns[key]


Item = Branch | Simulation | Ensemble | Table


@dataclass(frozen=True, eq=False)
class Result:
    """`result["mode23"]` is a branch, simulation or table; `result["mode23.NS1"]` a point."""

    title: str = ""
    items: Mapping[str, Item] = field(default_factory=dict)
    #: For each name in the run file, the items that it gave: itself, or its family's members,
    #: and what `depth` added.
    families: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    #: For an item that has `from`: the name of the item that it came from.
    parents: Mapping[str, str] = field(default_factory=dict, repr=False)
    #: Why an item is missing, by name.
    failures: Mapping[str, str] = field(default_factory=dict)
    #: The run file's text, and its [[plot]] tables as checked plain data.
    run_file: str = field(default="", repr=False)
    plots: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)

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
        return [self.items[k] for k in self.families.get(name, (name,)) if k in self.items]

    def __getitem__(self, key: str) -> Any:
        if key in self.items:
            return self.items[key]
        name, _, label = key.rpartition(".")
        if name in self.items:
            return self.items[name][label]
        if key in self.failures:
            raise KeyError(f"{key!r} could not be computed: {self.failures[key]}")
        raise KeyError(f"The result has nothing named {key!r}. {suggestion(key, self.items)}")

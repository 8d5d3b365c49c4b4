"""What `from` refers to: checked before computing, and looked up afterwards."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from continuation.branch import Branch, Point, canonical_label
from continuation.orbits.points.kinds import KINDS
from continuation.outcome import Ensemble, Simulation
from continuation.result import Item, Result
from continuation.support.errors import InputError, suggestion

#: Stands for every point at which a branch gains or loses stability, or ends while stable.
EDGES = "EDGES"


@dataclass(frozen=True)
class Origin:
    """A name from the run file or of a computed item; and a label, TYPE*, EDGES or nothing."""

    name: str
    label: str
    #: The run-file entry that has to be computed first.
    entry: str

    def __str__(self) -> str:
        return f"{self.name}.{self.label}".rstrip(".")

    @property
    def type(self) -> str:
        match = re.fullmatch(r"(R[1-4]|[A-Z]+)([1-9][0-9]{0,8}|\*)", self.label)
        return match[1] if match else ""

    def check_label(self, boundary_types: Iterable[str]) -> None:
        types = dict.fromkeys([*(kind.type for kind in KINDS), *boundary_types])
        if self.label != EDGES and self.type not in types:
            number = re.sub(r"^R[1-4]|\D", "", self.label).lstrip("0") or "1"
            hint = suggestion(self.label, [*(type + number for type in types), "edges"])
            raise InputError(
                f"`from` has no label {self.label!r}: a label is a type and a number. {hint}"
            )

    def sources(self, result: Result) -> list[tuple[str, str, Point | Simulation]]:
        """Each start: the suffix that it adds to a name, the item that it is on, and itself."""
        names = [
            name for name in result.families.get(self.name, (self.name,)) if name in result.items
        ]
        if self.name in names:  # a branch stands for itself here, not for its descendants too
            names = [self.name]
        found = [
            (name.removeprefix(self.name) + suffix, name, source)
            for name in names
            for suffix, source in self._on(result.items[name])
        ]
        if names and not found and self.label != EDGES and not self.label.endswith("*"):
            branch = result.items[names[0]]
            labels = [point.label for point in getattr(branch, "special_points", ())]
            raise InputError(
                f"`from` asks for {self.label}, which {self.name!r} does not have. "
                f"Its points are: {', '.join(labels) or 'none'}. "
                + suggestion(self.label, labels)
                * bool(labels)
            )
        return found

    def _on(self, item: Item) -> list[tuple[str, Point | Simulation]]:
        if isinstance(item, Simulation):
            return [("", item)]
        if isinstance(item, Ensemble):
            if item.swept:
                return [("", item.members[-1])]
            return [(f"_{k}", run) for k, run in enumerate(item.members, 1) if run.point]
        assert isinstance(item, Branch)
        if self.label == EDGES:
            return [(f"_{point.label}", point) for point in item.special_points if _is_edge(point)]
        if self.label.endswith("*"):
            return [(f"_{p.label}", p) for p in item.special_points if p.type == self.type]
        return [("", item[self.label])] if self.label in item else []


def _is_edge(point: Point) -> bool:
    return (point.unstable_before == 0) != (point.unstable_after == 0)


def entry_of(name: str, members: Mapping[str, str], growing: Collection[str]) -> str | None:
    """The entry that gives an item. `growing` are those whose items are named only as they come."""
    if name in members:
        return members[name]
    prefixes = [
        known for known in members if members[known] in growing and name.startswith(known + "_")
    ]
    return members[max(prefixes, key=len)] if prefixes else None


def parse_origin(
    text: str, members: Mapping[str, str], growing: Collection[str], simulations: Collection[str]
) -> Origin:
    entry = entry_of(text, members, growing)
    if entry is not None and entry in simulations:
        return Origin(text, "", entry)
    name, _, label = text.rpartition(".")
    entry = entry_of(name, members, growing)
    if text in members or (entry is not None and entry in simulations):
        raise InputError(
            f"`from` = {text!r} must name a branch and one of its points, such as "
            f"'{text if text in members else 'main'}.PD1', or a simulation alone."
        )
    if entry is None:
        raise InputError(
            f"`from` names {name or text!r}, which is not in this file. "
            + suggestion(name or text, members)
        )
    return Origin(name, canonical_label(label), entry)

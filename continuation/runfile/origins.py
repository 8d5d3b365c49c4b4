"""What `from` refers to: checked before computing, and looked up afterwards."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from continuation.branch import Point, canonical_label
from continuation.outcome import Ensemble, Simulation
from continuation.result import Item, Result, Table
from continuation.support.errors import InputError, suggestion

#: Stands for every point at which a branch gains or loses stability, or ends while stable.
EDGES = "EDGES"
_MOST_NAMED = 5
Start = Point | Simulation | Table


@dataclass(frozen=True)
class Origin:
    """A name from the run file or of a computed item; and a label, TYPE*, EDGES or nothing."""

    name: str
    label: str
    #: The run-file entry that has to be computed first.
    entry: str
    #: The key that says so.
    key: str = "from"

    def __str__(self) -> str:
        return f"{self.name}.{self.label}".rstrip(".")

    @property
    def type(self) -> str:
        match = re.fullmatch(r"(R[1-4]|[A-Z]+)([1-9][0-9]{0,8}|\*)", self.label)
        return match[1] if match else ""

    @property
    def is_many(self) -> bool:
        """Whether it stands for any number of points, none included."""
        return self.label == EDGES or self.label.endswith("*")

    def lack(self, result: Result, used: Collection[str]) -> str:
        """What to say if it gave no start, or none on some of the items that it names."""
        if self.label == EDGES:
            wanted = "point at which its stability changes"
        elif self.is_many:
            wanted = f"{self.type} point"
        else:
            wanted = self.label or "periodic orbit"
        if not used:
            return f"nothing to start from: {self.name} has no {wanted}"
        unused = [name for name in self._names(result) if name not in used]
        if self.is_many or not unused:
            return ""
        more = f" and {len(unused) - _MOST_NAMED} more" if unused[_MOST_NAMED:] else ""
        return f"no {wanted} to start from on {', '.join(unused[:_MOST_NAMED])}{more}"

    def _names(self, result: Result) -> list[str]:
        if self.name in result.items:  # it stands for itself here, not for its descendants too
            return [self.name]
        return [item.name for item in result.family(self.name)]

    def check_label(self, types: Collection[str]) -> None:
        if not types:
            raise InputError(_no_point(self.key, str(self), "main"))
        if self.label != EDGES and self.type not in types:
            number = re.sub(r"^R[1-4]|\D", "", self.label).lstrip("0") or "1"
            hint = suggestion(self.label, [*(type + number for type in types), "edges"])
            raise InputError(
                f"`{self.key}` has no label {self.label!r}: a label is a type and a number. {hint}"
            )

    def sources(self, result: Result) -> list[tuple[str, str, Start]]:
        """Each start: the suffix that it adds to a name, the item that it is on, and itself."""
        names = self._names(result)
        found = [
            (name.removeprefix(self.name) + suffix, name, source)
            for name in names
            for suffix, source in self._on(result.items[name])
        ]
        if names and not found and self.label and not self.is_many:
            branch = result.items[names[0]]
            labels = [point.label for point in getattr(branch, "special_points", ())]
            hint = suggestion(self.label, labels) if labels else ""
            raise InputError(
                f"`{self.key}` asks for {self.label}, which {self.name!r} does not have. "
                f"Its points are: {', '.join(labels) or 'none'}. {hint}"
            )
        return found

    def _on(self, item: Item) -> list[tuple[str, Start]]:
        if isinstance(item, Simulation):
            return [("", item)]
        if isinstance(item, Ensemble):
            return [("", item.members[-1])] if item.swept else _periodic(item.members)
        if isinstance(item, Table) and not self.label:
            return _periodic(item.attractors) if item.attractors else [("", item)]
        points = item.special_points
        if self.label == EDGES:
            return [(f"_{point.label}", point) for point in points if _is_edge(point)]
        if self.label.endswith("*"):
            return [(f"_{point.label}", point) for point in points if point.type == self.type]
        return [("", point) for point in points if point.label == self.label]


def _periodic(attractors: Iterable[Simulation]) -> list[tuple[str, Start]]:
    return [(f"_{number}", run) for number, run in enumerate(attractors, 1) if run.point]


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
    key: str,
    text: str,
    members: Mapping[str, str],
    growing: Collection[str],
    starts: Collection[str],
) -> Origin:
    """`starts` are the entries that may be named without a label."""
    name, _, label = text.rpartition(".")
    whole, entry = entry_of(text, members, growing), entry_of(name, members, growing)
    # A name may hold a dot too, as in run_r3.5; a label begins with a letter.
    is_labelled = text not in members and entry is not None and label[:1].isalpha()
    if whole is not None and whole in starts and not is_labelled:
        return Origin(text, "", whole, key)
    if text in members:
        raise InputError(_no_point(key, text, text))
    if entry is None:
        raise InputError(
            f"`{key}` names {name or text!r}, which is not in this file. "
            + suggestion(name or text, members)
        )
    return Origin(name, canonical_label(label), entry, key)


def _no_point(key: str, text: str, example: str) -> str:
    return (
        f"`{key}` = {text!r} must name a branch and one of its points, such as "
        f"'{example}.PD1', or a simulation alone."
    )

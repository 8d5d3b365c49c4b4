"""What `from` refers to: checked before computing, and looked up afterwards."""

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
        words = {EDGES: "point at which its stability changes", "": "periodic orbit"}
        wanted = words.get(self.label, self.label.replace("*", " point"))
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
        if self.is_many:
            chosen = _is_edge if self.label == EDGES else lambda point: point.type == self.type
            return [(f"_{point.label}", point) for point in filter(chosen, points)]
        return [("", point) for point in points if point.label == self.label]


def _periodic(attractors: Iterable[Simulation]) -> list[tuple[str, Start]]:
    return [(f"_{number}", run) for number, run in enumerate(attractors, 1) if run.point]


def _is_edge(point: Point) -> bool:
    return (point.unstable_before == 0) != (point.unstable_after == 0)


@dataclass(frozen=True)
class Names:
    """What a run file may refer to."""

    #: Every name that is known beforehand, with the entry that it belongs to.
    members: Mapping[str, str]
    #: The entries whose items are named only as they come, and those that need no label.
    growing: Collection[str]
    starts: Collection[str]

    def entry_of(self, name: str) -> str | None:
        roots = [k for k, entry in self.members.items() if entry in self.growing]
        root = max((k for k in roots if name.startswith(f"{k}_")), key=len, default="")
        return self.members.get(name) or self.members.get(root)

    def origin(self, key: str, text: str) -> Origin:
        name, _, label = text.rpartition(".")
        whole, entry = self.entry_of(text), self.entry_of(name)
        # A name may hold a dot too, as in run_r3.5; a label begins with a letter.
        is_labelled = text not in self.members and entry is not None and label[:1].isalpha()
        if whole is not None and whole in self.starts and not is_labelled:
            return Origin(text, "", whole, key)
        if text in self.members:
            raise InputError(_no_point(key, text, text))
        if entry is None:
            hint = suggestion(name or text, self.members)
            raise InputError(f"`{key}` names {name or text!r}, which is not in this file. {hint}")
        return Origin(name, canonical_label(label), entry, key)


def _no_point(key: str, text: str, example: str) -> str:
    return (
        f"`{key}` = {text!r} must name a branch and one of its points, such as "
        f"'{example}.PD1', or a simulation alone."
    )

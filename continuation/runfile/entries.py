"""What every table of a run file is. Each kind is a subclass of `Entry` in `tables/`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

from continuation.extensions import Work
from continuation.maps.base import Map, OnMap
from continuation.runfile.model import Model, members
from continuation.runfile.origins import Origin
from continuation.runfile.section import Section
from continuation.support.errors import InputError

#: The keys of a table that may have a map and parameters of its own, and be a family.
MODEL_KEYS = ("map", "parameters", "for_each")


@dataclass(frozen=True)
class Member:
    """One item that an entry asks for; with `from`, one for each start that is named."""

    suffix: str
    #: To the work, from the item's name and then what each of the entry's `links` names.
    work: Callable[..., Work]
    #: All else that the result depends on, as plain data or dataclasses of it.
    inputs: object


def named_work(function: Callable[..., Any], name: str, *starts: Any) -> Work:
    """A member's `work` that is one call."""
    return Work([partial(function, *starts, name=name)])


@dataclass(frozen=True)
class Context:
    """What the rest of the file gives an entry."""

    model: Model
    #: The entry that `from` names, already planned.
    parent: Entry | None
    #: The first start in the file, for a map that has none of its own.
    guess: Any


class Entry(ABC):
    #: Its keys beside `name`.
    keys: Sequence[str] = ()
    #: Those that `--set KEY=VALUE` gives to every table of this kind, not only to some.
    shared_keys: ClassVar[Sequence[str]] = ()
    #: The keys that name another item, or a point of one. `from` may name many, the others one.
    links: ClassVar[Sequence[str]] = ("from",)
    #: The key of [[plot]] that lists its items.
    drawn_as: ClassVar[Literal["branches", "simulations", "tables"]] = "tables"
    #: Whether another table may start from its name alone, without a label.
    is_a_start: ClassVar[bool] = False

    def __init__(self, kind: str, name: str, section: Section) -> None:
        #: The table's name in the file, for messages only.
        self.kind = kind
        self.name, self.section = name, section
        self.origins: dict[str, Origin] = {}
        self.members: list[Member] = []
        #: A typical member's map and parameters, against which `from` and plots are checked.
        self.map: Map | None = None
        self.parameters: Mapping[str, float] = {}
        self.varied: tuple[str, ...] = ()
        #: By each member's suffix.
        self.model_of: dict[str, Model] = {}

    @abstractmethod
    def plan(self, context: Context) -> None:
        """Check the keys, raising InputError, and set `members` and `map`. Computes nothing."""

    @property
    def origin(self) -> Origin | None:
        return self.origins.get("from")

    @property
    def needs(self) -> set[str]:
        """The entries that have to be computed first."""
        return {origin.entry for origin in self.origins.values()}

    @property
    def grows(self) -> bool:
        """Whether it gives items NAME_... whose names are known only as they come."""
        return "from" in self.section

    @property
    def point_types(self) -> Sequence[str]:
        """Once it is planned: the types of the labelled points that its items can have."""
        return ()

    @property
    def guess(self) -> Any:
        """A start that it offers to tables that have none."""
        return None

    def takes(self, key: str) -> bool:
        """Whether `--set KEY=VALUE` may mean this table."""
        return key in self.keys

    def trial_start(self) -> OnMap | None:
        """Where `continuation check` tests the map, if anywhere."""
        return None

    def try_out(self, start: OnMap) -> None:  # noqa: B027 - most tables have nothing more to test
        """For `continuation check`: raises ComputationError if the work could not begin there."""

    def repeats(self, found: Sequence[tuple[str, str, Any]]) -> dict[str, str]:
        """The name of each item that only repeats an earlier one, and the name of that one.

        Each item comes after the names of its job and of the item on which that started.
        """
        return {}

    def models(self, base: Model) -> Iterator[tuple[str, Model]]:
        """For each member of the family: the suffix of its name, and its map and parameters."""
        shared = base.updated(self.section)
        for suffix, values in members(self.section):
            model = shared
            with self.section.placing("for_each"):
                for key, value in values.items():
                    try:
                        model = model.with_value(key, value)
                    except InputError as error:
                        if key not in self.keys:
                            raise
                        advice = f"Write a [[{self.kind}]] for each value of `{key}`."
                        raise InputError(
                            f"`for_each` takes no key of its table. {advice}"
                        ) from error
            self.model_of[suffix] = model
            yield suffix, model

    def refuse_with_from(self, *keys: str) -> None:
        for key in keys:
            if key in self.section:
                self.section.fail(f"`{key}` cannot be used with `from`, which brings its own.", key)

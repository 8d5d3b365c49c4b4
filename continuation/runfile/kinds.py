"""Finding the kinds of table that a run file may have, built in or from a plugin."""

import pkgutil
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module

from continuation.extensions import TableKind, Work
from continuation.maps.recipes import MapHandle
from continuation.runfile import tables
from continuation.runfile.entries import Context, Entry, Member
from continuation.runfile.section import Section
from continuation.support import registry
from continuation.support.errors import InputError

#: Makes an entry from the table's name, the entry's name and its keys.
EntryKind = Callable[[str, str, Section], Entry]


class _PlainEntry(Entry):
    """A table that is declared as a `TableKind`: numbers in, a `Table` out."""

    links = ()

    def __init__(self, declared: TableKind, kind: str, name: str, section: Section) -> None:
        super().__init__(kind, name, section)
        self._declared, self.keys = declared, declared.keys

    def takes(self, key: str) -> bool:
        return key in self.section  # its other keys may well be the map's options too

    def plan(self, context: Context) -> None:
        options = {key: self.section.numbers(key) for key in self.keys if key in self.section}
        map = context.model.build() if context.model.name else None
        work = self._declared.plan(self.name, options, map)
        if not isinstance(work, Work):
            raise InputError(f"The plugin for [[{self.kind}]] is broken: it returned no Work.")
        inputs = [self.kind, map and MapHandle(map).recipe, options]
        self.members.append(Member("", lambda name: work, inputs))


def table_kinds(wanted: Iterable[str]) -> dict[str, EntryKind]:
    """The kinds of these names. If one is unknown, all that there are, to suggest from."""
    built_in = [module.name for module in pkgutil.iter_modules(tables.__path__)]
    installed = [name.casefold() for name in registry.registered(registry.EXTENSIONS)]
    names = {name.casefold() for name in wanted}
    if names <= {*built_in, *installed}:
        found = {
            name: registry.load(registry.EXTENSIONS, name, "table")
            for name in names - set(built_in)
        }
        built_in = [name for name in built_in if name in names]
    else:
        found = registry.load_all(registry.EXTENSIONS)
    found |= {name: import_module(f"{tables.__name__}.{name}").TABLE for name in built_in}
    return {name.casefold(): kind for name, table in found.items() if (kind := _as_kind(table))}


def _as_kind(table: object) -> EntryKind | None:
    if isinstance(table, TableKind):
        return partial(_PlainEntry, table)
    return table if isinstance(table, type) and issubclass(table, Entry) else None

"""A whole run file, checked before anything is computed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from continuation.extensions import TableKind
from continuation.maps.request import parameter_name
from continuation.runfile import entries
from continuation.runfile.entries import KEYS, Entry
from continuation.runfile.origins import entry_of, parse_origin
from continuation.runfile.overrides import overridden
from continuation.runfile.plots import PlotReader
from continuation.runfile.reading import parse_toml, read_text
from continuation.runfile.section import Section, Source
from continuation.runfile.system import System, members
from continuation.support import limits, registry
from continuation.support.errors import InputError

_TOP_KEYS = ["title", "map", "parameters", "branch", "simulation", "plot"]


@dataclass(frozen=True)
class Plan:
    title: str
    text: str
    #: In the file's order.
    entries: Mapping[str, Entry]
    plots: tuple[Mapping[str, Any], ...]


def read_plan(path: Path, overrides: Mapping[str, Any]) -> Plan:
    """Raises InputError, naming the line, for anything that is wrong with the file."""
    source = Source(str(path), read_text(path))
    top = Section(parse_toml(source.text, source.name), source)
    tables = _table_kinds(top)
    top.allow([*_TOP_KEYS, *tables])
    found = _entries(top, {**KEYS, **{name: ["name", *kind.keys] for name, kind in tables.items()}})
    system = System(path.parent.resolve()).updated(top)
    for key, value in overrides.items():
        try:
            system = overridden(system, found, key, value)
        except InputError as error:
            raise InputError(f"--set {key}={value}: {error}") from error
    _check_system(top, system, found)

    owners = _member_names(found)
    growing = [name for name, e in found.items() if "depth" in e.section or "from" in e.section]
    simulations = [name for name, entry in found.items() if entry.kind == "simulation"]
    for entry in found.values():
        if "from" in entry.section:
            with entry.section.placing("from"):
                entry.origin = parse_origin(
                    entry.section.text("from"), owners, growing, simulations
                )
    guess = next((e.section.numbers("start") for e in found.values() if _has_guess(e)), None)
    for entry in in_order(found):
        parent = found[entry.origin.entry] if entry.origin else None
        if entry.origin and parent and entry.origin.label:
            with entry.section.placing("from"):
                if parent.map is None:
                    raise InputError(f"`from` names {parent.name!r}, which is not a branch.")
                entry.origin.check_label(parent.map.boundary_types)
        with entry.section.placing():
            if entry.kind == "branch":
                entries.plan_branch(entry, system, parent)
            elif entry.kind == "simulation":
                entries.plan_simulation(entry, system, parent, guess)
            else:
                entries.plan_table(entry, system, tables[entry.kind])

    reader = PlotReader(found, lambda name: entry_of(name, owners, growing), system.parameters)
    plots: dict[str, Mapping[str, Any]] = {}
    for number, section in enumerate(top.tables("plot"), 1):
        figure = reader.figure(section, f"figure{number}.png")
        if plots.setdefault(figure["file"].casefold(), figure) is not figure:
            section.fail(f"Two plots are written to {figure['file']!r}.", "file")
    text = source.text + "".join(f"\n# Run with --set {k}={v!r}\n" for k, v in overrides.items())
    return Plan(top.text("title", ""), text, found, tuple(plots.values()))


def in_order(found: Mapping[str, Entry]) -> list[Entry]:
    """Each entry after the one that it starts from."""
    graph = {name: [entry.origin.entry] if entry.origin else [] for name, entry in found.items()}
    try:
        return [found[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError as error:
        circle = error.args[1]
        found[circle[0]].section.fail(f"`from` goes in a circle: {' -> '.join(circle)}.", "from")


def _has_guess(entry: Entry) -> bool:
    return entry.kind == "branch" and "start" in entry.section and "map" not in entry.section


def _table_kinds(top: Section) -> dict[str, TableKind]:
    """Plugins are loaded only if the file has a table that is not built in."""
    unknown = [key for key in top.data if key.casefold() not in _TOP_KEYS]
    installed = {name.casefold() for name in registry.registered(registry.EXTENSIONS)}
    if any(key.casefold() not in installed for key in unknown):
        kinds = registry.load_all(registry.EXTENSIONS)
    else:
        with top.placing():
            kinds = {key: registry.load(registry.EXTENSIONS, key, "table") for key in unknown}
    return {name.casefold(): kind for name, kind in kinds.items() if isinstance(kind, TableKind)}


def _entries(top: Section, keys: Mapping[str, list[str]]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for kind in [key for key in top.data if key in keys]:
        for number, section in enumerate(top.tables(kind), 1):
            section.allow(keys[kind])
            name = section.file_name("name", f"{kind}{number}")
            if name in found:
                section.fail(f"The name {name!r} is used twice.", "name")
            found[name] = Entry(kind, name, section)
    if not found:
        top.fail("There is nothing to compute. Add a [[branch]] or a [[simulation]].")
    return found


def _member_names(found: Mapping[str, Entry]) -> dict[str, str]:
    """Every name that is known beforehand, with the entry that it belongs to."""
    owners: dict[str, str] = {}
    files: set[str] = set()
    for entry in found.values():
        suffixes = [suffix for suffix, _ in members(entry.section) if suffix]
        for name in [entry.name, *(entry.name + suffix for suffix in suffixes)]:
            if name.casefold() in files:
                entry.section.fail(f"The name {name!r} is used twice, letter case aside.", "name")
            owners[name] = entry.name
            files.add(name.casefold())
        if len(owners) > limits.MEMBERS + len(found):
            entry.section.fail(
                f"The file asks for more than the limit of {limits.MEMBERS:,} items."
            )
    return owners


def _check_system(top: Section, system: System, found: Mapping[str, Entry]) -> None:
    """Where the file's own map is complete, its faults are reported at its own lines."""
    if not system.name or any(
        "map" in e.section or "for_each" in e.section for e in found.values()
    ):
        return
    with top.table("map").placing():
        map = system.build()
    values = top.table("parameters")
    for key in values.data:
        with values.placing(key):
            parameter_name(map, key)
    given = {parameter_name(map, name): value for name, value in system.parameters.items()}
    used = [e for e in found.values() if "parameters" not in e.section and "from" not in e.section]
    if used and map.parameters is not None and given.keys() >= set(map.parameters):
        try:
            map.check(given)
        except InputError as error:
            named = [key for key in values.data if key in re.findall(r"\w+", str(error))]
            (values if named else top.table("map")).fail(str(error), *named[:1])

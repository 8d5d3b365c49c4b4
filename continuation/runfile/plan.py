"""A whole run file, checked before anything is computed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from continuation.maps.request import parameter_name
from continuation.runfile.entries import Context, Entry
from continuation.runfile.kinds import EntryKind, table_kinds
from continuation.runfile.model import Model, members
from continuation.runfile.origins import Names
from continuation.runfile.plots import PlotReader
from continuation.runfile.reading import parse_toml, read_text
from continuation.runfile.section import FileLines, Section
from continuation.support import limits
from continuation.support.errors import InputError, suggestion

_TOP_KEYS = ["title", "field", "map", "parameters", "plot"]


@dataclass(frozen=True)
class RunFile:
    title: str
    text: str
    #: In the file's order.
    entries: Mapping[str, Entry]
    plots: tuple[Mapping[str, Any], ...]


def read_plan(path: Path, overrides: Mapping[str, Any]) -> RunFile:
    """Raises InputError, naming the line, for anything that is wrong with the file."""
    text = read_text(path)
    top = Section(parse_toml(text, str(path)), FileLines(str(path), text.split("\n")))
    with top.placing():
        kinds = table_kinds(key for key in top.data if key.casefold() not in _TOP_KEYS)
    top.allow([*_TOP_KEYS, *kinds])
    found = _entries(top, kinds)
    model = Model(path.parent.resolve()).updated(top)
    for key, value in overrides.items():
        try:
            model = _overridden(model, found, key, value)
        except InputError as error:
            raise InputError(f"--set {key}={value}: {error}") from error
    _check_model(top, model, found)

    names = _names(found)
    for entry in found.values():
        for key, link in entry.section.given(entry.links, entry.section.text).items():
            with entry.section.placing(key):
                entry.origins[key] = names.origin(key, link)
    guess = next((e.guess for e in found.values() if e.guess is not None), None)
    for entry in _in_order(found):
        for key, origin in entry.origins.items():
            if origin.label:
                with entry.section.placing(key):
                    origin.check_label(found[origin.entry].point_types)
        with entry.section.placing():
            entry.plan(Context(model, found[entry.origin.entry] if entry.origin else None, guess))

    reader = PlotReader(found, names, model)
    plots: dict[str, Mapping[str, Any]] = {}
    for number, section in enumerate(top.tables("plot"), 1):
        with section.placing():
            figure = reader.figure(section, f"figure{number}.png")
        if plots.setdefault(figure["file"].casefold(), figure) is not figure:
            section.fail(f"Two plots are written to {figure['file']!r}.", "file")
    text += "".join(f"\n# Run with --set {k}={v!r}\n" for k, v in overrides.items())
    return RunFile(top.text("title", ""), text, found, tuple(plots.values()))


def _in_order(found: Mapping[str, Entry]) -> list[Entry]:
    """Each entry after the one that it starts from."""
    graph = {name: sorted(entry.needs) for name, entry in found.items()}
    try:
        return [found[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError as error:
        circle = error.args[1]
        found[circle[0]].section.fail(f"`from` goes in a circle: {' -> '.join(circle)}.", "from")


def _entries(top: Section, kinds: Mapping[str, EntryKind]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for kind in [key for key in top.data if key in kinds]:
        for number, section in enumerate(top.tables(kind), 1):
            entry = kinds[kind](kind, f"{kind}{number}", section)
            section.allow(["name", *entry.keys])
            entry.name = section.file_name("name", entry.name)
            if found.setdefault(entry.name, entry) is not entry:
                section.fail(f"The name {entry.name!r} is used twice.", "name")
    if not found:
        top.fail("There is nothing to compute. Add a [[branch]] or a [[simulation]].")
    return found


def _names(found: Mapping[str, Entry]) -> Names:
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
            entry.section.fail(f"The file has more than the limit of {limits.MEMBERS:,} items.")
    growing = {name for name, entry in found.items() if entry.grows}
    return Names(owners, growing, {name for name, entry in found.items() if entry.is_a_start})


def _check_model(top: Section, model: Model, found: Mapping[str, Entry]) -> None:
    """Where the file's own map is complete, its faults are reported at its own lines."""
    if not model.name or any("map" in e.section or "for_each" in e.section for e in found.values()):
        return
    with top.table("map").placing():
        map = model.build()
    values = top.table("parameters")
    for key in values.data:
        with values.placing(key):
            parameter_name(map, key)
    given = {parameter_name(map, name): value for name, value in model.parameters.items()}
    used = [e for e in found.values() if "parameters" not in e.section and "from" not in e.section]
    if used and map.parameters is not None and given.keys() >= set(map.parameters):
        try:
            map.check(given)
        except InputError as error:
            named = [key for key in values.data if key in re.findall(r"\w+", str(error))]
            (values if named else top.table("map")).fail(str(error), *named[:1])


def _overridden(model: Model, found: Mapping[str, Entry], key: str, value: Any) -> Model:
    """Apply NAME.KEY to an entry; or KEY to the model, or else to every entry that takes it."""
    name, _, inner = key.strip().rpartition(".")
    if name in ("map", "parameters") and name not in found:
        return model.with_value(inner, value)
    if name not in found:
        name = name.removesuffix(".parameters")
    if name:
        if name not in found:
            raise InputError(f"There is no table named {name!r}. {suggestion(name, found)}")
        entry, section = found[name], found[name].section
        values = section.table("parameters").data
        is_parameter = inner in {**model.parameters, **values} and inner not in entry.keys
        if is_parameter and "parameters" in entry.keys:
            section.data["parameters"] = {**values, inner: value}
        else:
            section.data[inner] = value
            section.allow(["name", *entry.keys])
        return model
    takers = [entry for entry in found.values() if entry.takes(inner)]
    if inner in model.parameters or inner in ("name", "from", "map", "parameters") or not takers:
        _reach_shadowed(found, inner, value)
        return model.with_value(inner, value)
    if not any(inner in entry.shared_keys for entry in takers):
        takers = [entry for entry in takers if inner in entry.section] or takers
    for entry in takers:
        entry.section.data[inner] = value
    return model


def _reach_shadowed(found: Mapping[str, Entry], name: str, value: Any) -> None:
    """If every table has a value for it, the file's is not used, and theirs are meant."""
    places = []
    for entry in (e for e in found.values() if "parameters" in e.keys and "from" not in e.section):
        tables = {key: entry.section.data.get(key) for key in ("for_each", "parameters", "map")}
        if not (keys := [k for k, t in tables.items() if isinstance(t, dict) and name in t]):
            return
        places.append((entry.section.data[keys[0]], [value] if keys[0] == "for_each" else value))
    for table, given in places:
        table[name] = given

"""--set KEY=VALUE: changing a run file's values from outside."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from continuation.runfile import entries
from continuation.runfile.entries import KEYS, Entry
from continuation.runfile.reading import parse_toml
from continuation.runfile.system import System
from continuation.support.errors import InputError, suggestion


def parse_overrides(settings: Sequence[str]) -> dict[str, Any]:
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip() or not text.strip():
            raise InputError(f"--set needs KEY=VALUE, such as Q=2, not {setting!r}.")
        try:
            overrides[key.strip()] = parse_toml(f"value = {text}", "--set")["value"]
        except InputError:
            overrides[key.strip()] = text
    return overrides


def overridden(system: System, found: Mapping[str, Entry], key: str, value: Any) -> System:
    """Apply NAME.KEY to an entry; or KEY to the system, or else to every entry that takes it."""
    name, _, inner = key.strip().rpartition(".")
    if name in ("map", "parameters") and name not in found:
        return system.with_value(inner, value)
    if name not in found:
        name = name.removesuffix(".parameters")
    if name:
        if name not in found:
            raise InputError(f"There is no table named {name!r}. {suggestion(name, found)}")
        section = found[name].section
        keys = KEYS.get(found[name].kind)
        if (
            keys
            and inner not in keys
            and inner in {**system.parameters, **section.table("parameters").data}
        ):
            section.data["parameters"] = {**section.table("parameters").data, inner: value}
            return system
        section.data[inner] = value
        if keys:
            section.allow(keys)
        return system
    takers = [e for e in found.values() if inner in KEYS.get(e.kind, e.section.data)]
    if inner in system.parameters or inner in ("name", "from", "map", "parameters") or not takers:
        _reach_shadowed(found, inner, value)
        return system.with_value(inner, value)
    if inner not in ("transient", "keep", "seed", *entries.SETTINGS):  # which suit every table
        takers = [entry for entry in takers if inner in entry.section] or takers
    for entry in takers:
        entry.section.data[inner] = value
    return system


def _reach_shadowed(found: Mapping[str, Entry], name: str, value: Any) -> None:
    """If every table has a value of its own, the file's is not used, and theirs are meant."""
    sections = [e.section for e in found.values() if e.kind in KEYS and "from" not in e.section]
    owners = [
        next(
            (
                key
                for key in ("for_each", "parameters", "map")
                if _sets(section.data.get(key), name)
            ),
            "",
        )
        for section in sections
    ]
    if all(owners):
        for section, key in zip(sections, owners, strict=True):
            section.data[key][name] = [value] if key == "for_each" else value


def _sets(table: Any, name: str) -> bool:
    return isinstance(table, dict) and name in table

"""Whether an earlier run's result is still that of this run's job.

A fingerprint is a hash of all that is known to go into a job: its table, its start, and the code
and data that its map refers to. A user's map may read more whenever it is called, so a result is
also stored with evidence: a hash of the files that the map names or opens, and of its values beside
the result's points.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from continuation.branch import Branch
from continuation.maps import sources
from continuation.maps.base import Map
from continuation.maps.files import MapFiles
from continuation.maps.recipes import MapHandle
from continuation.maps.request import checked_start
from continuation.outcome import Simulation
from continuation.result import Item, Table
from continuation.runfile.entries import Entry
from continuation.runfile.model import Model
from continuation.support import registry
from continuation.support.arrays import Array

Call = tuple[Map, Array, Mapping[str, float]]
# Of a branch's points, a chart's cells or a sweep's runs, so many are checked.
_PLACES = 16
# How far beside a point the map is called, for its size. A fixed point may outlast a change.
_NUDGE = 1e-3
_version = cache(version)


def fingerprint(name: str, entry: Entry, model: Model | None, *inputs: object) -> str:
    code = entry.map and sources.code_digest(entry.map)
    if code and model:  # each member of a family may have read its own data
        code = sources.code_digest(model.build())
    return _hash(name, list(map(str, entry.origins.values())), code, *inputs)


def _hash(*inputs: object) -> str:
    text = json.dumps([*inputs, _version(registry.DISTRIBUTION)], sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """An array's `repr` would leave out most of it."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, MapHandle):
        return value.recipe
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def evidence(entry: Entry, model: Model | None, item: Item | None = None) -> str:
    """For an item, or else for a job's pieces. The map is called only where the work has been."""
    if entry.map is None or sources.code_digest(entry.map) is None:
        return ""
    values = []
    with suppress(Exception), np.errstate(all="ignore"):
        for call in _calls(entry, model, item):
            values.append(_value(*call))
    return _hash(values, (MapFiles.current() or MapFiles()).data_digests())


def _calls(entry: Entry, model: Model | None, item: Item | None) -> Iterator[Call]:
    if isinstance(item, Branch):
        for point in (*_some(item.points), *_some(item.special_points)):
            yield point.map, point.state, point.parameters
        return
    if model is not None:
        map, start, p = _first_call(entry, model)
        yield map, start, p
        if isinstance(item, Table) and entry.varied:  # a chart
            for row in _some(np.flatnonzero(item["kind"] != "missing").tolist()):
                yield map, start, {**p, **{name: item[name].item(row) for name in entry.varied}}
    runs = [item] if isinstance(item, Simulation) else getattr(item, "members", ())
    for run in _some(runs or getattr(item, "attractors", ())):
        yield run.handle.get(), np.array(run.final["state"]), run.parameters


def _some(places: Sequence[Any]) -> Sequence[Any]:
    return places[:: len(places) // _PLACES + 1]


def _first_call(entry: Entry, model: Model) -> Call:
    map, p, section = model.build(), dict(model.parameters), entry.section
    for key in ("vary", "sweep"):
        for name, (first, last) in section.numbers(key, {}).items():
            p[name] = first + _NUDGE * (last - first)
    if "start" in section and "box" not in section:
        return map, checked_start(map, section.numbers("start")), p
    box = section.numbers("box") or [1.0] * max(len(map.state), 1)
    sides = box.values() if isinstance(box, dict) else box
    return map, np.array([np.mean(side) for side in sides]), p


def nudged(state: Array, sizes: Array) -> Array:
    """A place close by that lies on no line of symmetry."""
    return state + _NUDGE * sizes * np.random.default_rng(0).uniform(0.5, 1, len(state))


def _value(map: Map, state: Array, p: Mapping[str, float]) -> list[str] | str:
    x = nudged(state, np.where(np.abs(state) > _NUDGE, state, _NUDGE))
    try:  # the last digits may depend on the order of the calls
        first, second = ([f"{v:.11e}" for v in np.ravel(map(x.copy(), p))] for _ in range(2))
    except (ArithmeticError, ValueError):
        return "undefined"
    return first if first == second else "random"

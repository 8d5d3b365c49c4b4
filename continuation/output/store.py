"""The stored result: result.json, and an .npz file per item. It holds data only, never code.

An item is JSON text in the array `item`. Each array in it is a reference {"array": [pool, start,
length]} into a flat array of that name, each dataclass is {"type": name, "fields": {...}}, each
mapping {"table": {...}}, and each map {"map": index} into the list of recipes beside the item.
"""

from __future__ import annotations

import io
import json
import os
import pkgutil
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import continuation
from continuation.branch import Branch, End, Frozen, Point
from continuation.maps.recipes import MapHandle, relocated
from continuation.outcome import Ensemble, Simulation
from continuation.result import Item, Result, Table
from continuation.support import registry
from continuation.support.arrays import Array, read_only
from continuation.support.errors import InputError

FORMAT = 1
INDEX = "result.json"
_BASIC = {kind.__name__: kind for kind in (Branch, End, Ensemble, Point, Simulation, Table)}
_POOLS = {"f": "real", "c": "complex", "i": "integer", "b": "boolean", "U": "text"}
_DAMAGED = (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, RecursionError)


def item_file(name: str) -> str:
    return f"store/{name}.npz"


def _type_named(name: str) -> type:
    """Only this package's own modules are imported, whatever the name is."""
    if name not in _BASIC and name not in registry.STORED:
        for module in pkgutil.walk_packages(continuation.__path__, "continuation."):
            if module.name.split(".")[1] not in ("__main__", "cli", "plotting", "runfile"):
                import_module(module.name)
    return _BASIC.get(name) or registry.STORED[name]


def _stored_type(value: object) -> type:
    """Of a subclass that is not marked as stored, what its nearest such ancestor has is kept."""
    for kind in type(value).__mro__:
        if kind in (_BASIC.get(kind.__name__), registry.STORED.get(kind.__name__)):
            return kind
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


class _Encoder:
    def __init__(self) -> None:
        self.pools: dict[str, list[Array]] = {}
        self.lengths: dict[str, int] = {}
        self.maps: list[Any] = []
        self._handles: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            pool = _POOLS[value.dtype.kind]
            start = self.lengths.get(pool, 0)
            self.pools.setdefault(pool, []).append(value.ravel())
            self.lengths[pool] = start + value.size
            shape = {} if value.ndim == 1 else {"shape": value.shape}
            return {"array": [pool, start, value.size], **shape}
        if isinstance(value, MapHandle):
            if id(value) not in self._handles:
                if value.recipe not in self.maps:
                    self.maps.append(value.recipe)
                self._handles[id(value)] = self.maps.index(value.recipe)
            return {"map": self._handles[id(value)]}
        if is_dataclass(value):
            kind = _stored_type(value)
            given = {
                field.name: self.encode(getattr(value, field.name))
                for field in fields(kind)
                if field.default is MISSING
                or repr(getattr(value, field.name)) != repr(field.default)
            }
            return {"type": kind.__name__, "fields": given}
        if isinstance(value, Mapping):
            return {"table": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, np.generic):
            return value.item()
        return [self.encode(item) for item in value]


def item_bytes(item: Item) -> bytes:
    encoder = _Encoder()
    text = json.dumps({"item": encoder.encode(item), "maps": encoder.maps})
    arrays: dict[str, Any] = {name: np.concatenate(parts) for name, parts in encoder.pools.items()}
    file = io.BytesIO()
    np.savez(file, item=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def read_item(folder: Path, name: str) -> Item:
    file = folder / item_file(name)
    try:
        if Path(name).name != name:
            raise ValueError("its name has a folder in it")
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            pools = {key: read_only(archive[key]) for key in archive.files}
        stored = json.loads(pools["item"].tobytes())
        handles = [MapHandle(relocated(recipe, folder)) for recipe in stored["maps"]]

        def decode(value: Any) -> Any:
            if isinstance(value, list):
                return tuple(map(decode, value))
            if not isinstance(value, dict):
                return value
            if "array" in value:
                pool, start, length = value["array"]
                return pools[pool][start : start + length].reshape(value.get("shape", length))
            if "map" in value:
                return handles[value["map"]]
            inner = {
                k: decode(v) for k, v in value["fields" if "type" in value else "table"].items()
            }
            return _type_named(value["type"])(**inner) if "type" in value else Frozen(inner)

        item: Item = decode(stored["item"])
        if item.name != name:
            raise ValueError(f"it holds {item.name!r}")
    except (*_DAMAGED, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file} is missing or damaged ({error}). Run the file again.") from error
    return item


def index_bytes(result: Result, finished: Mapping[str, list[str]]) -> bytes:
    """`finished` lists the items of each job that ran to its end, by fingerprint, for resuming."""
    index = {field.name: getattr(result, field.name) for field in fields(result)}
    index |= {"items": list(result.items), "finished": finished}
    return json.dumps({"format": FORMAT, **index}, indent=1).encode()


def read_index(folder: Path) -> dict[str, Any]:
    file = folder / INDEX
    if not file.is_file():
        raise InputError(
            f"{folder} holds no stored result: there is no {INDEX}. Give a run's output folder."
        )
    try:
        index: dict[str, Any] = json.loads(file.read_bytes())
        is_newer = index["format"] > FORMAT
    except _DAMAGED as error:
        raise InputError(f"{file} is damaged ({error}). Run the file again.") from error
    if is_newer:
        raise InputError(
            f"{file} has format {index['format']}, and this release reads up to {FORMAT}. "
            "Upgrade relaymaps."
        )
    return index


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a run's output folder. No code is run until one of its points is followed again."""
    index = read_index(Path(folder))
    try:
        index["notes"] = tuple(map(tuple, index.get("notes", ())))
        own = {field.name: index[field.name] for field in fields(Result)}
        own["families"] = {name: tuple(members) for name, members in own["families"].items()}
        own["plots"], names = tuple(own["plots"]), list(own["items"])
    except _DAMAGED as error:
        raise InputError(
            f"{Path(folder, INDEX)} is damaged ({error!r}). Run the file again."
        ) from error
    return Result(**{**own, "items": {name: read_item(Path(folder), name) for name in names}})

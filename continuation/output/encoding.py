"""A value as an .npz file that holds data only, never code.

The value is JSON text in the array `item`. Each array in it is a reference {"array": [pool, start,
length]} into a flat array of that name, with a "shape" unless it is flat itself. Each dataclass is
{"type": name, "fields": {...}}, each mapping {"table": {...}}, and each map {"map": index} into
the list of recipes beside the value.
"""

import json
import pkgutil
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

import continuation
from continuation.branch import Branch, End, Frozen, Point
from continuation.maps.recipes import MapHandle, Recipe, portable, relocated
from continuation.outcome import Ensemble, Simulation
from continuation.result import Table
from continuation.support.arrays import Array, read_only
from continuation.support.registry import STORED

_POOLS = {"f": "real", "c": "complex", "i": "integer", "b": "boolean", "U": "text"}
# Entries of an array that are copied at once, on their way to the file.
_BLOCK = 2**16
_USUAL = tuple(map(np.dtype, (float, complex, int, bool)))
STORED.update({kind.__name__: kind for kind in (Branch, End, Ensemble, Point, Simulation, Table)})


def type_named(name: str) -> type:
    """A stored type is known once its module is imported. No file has a say in what that is."""
    modules = pkgutil.walk_packages(continuation.__path__, "continuation.")
    while name not in STORED and (module := next(modules, None)):
        if module.name.split(".")[1] not in ("__main__", "cli", "plotting", "runfile"):
            import_module(module.name)
    return STORED[name]


@cache
def layout(given: type) -> tuple[str, dict[str, Any]]:
    """The name under which a dataclass is stored, and its fields with their defaults.

    Of a subclass that is not marked as stored, what its nearest such ancestor has is kept.
    """
    for kind in given.__mro__:
        if kind is STORED.get(kind.__name__):
            return kind.__name__, {f.name: f.default for f in fields(kind) if f.init}
    raise TypeError(f"a {given.__name__} cannot be stored")


def _is_default(value: Any, default: Any) -> bool:
    is_simple = type(value) is type(default) and isinstance(value, str | int | float | tuple)
    return value is default or (is_simple and repr(value) == repr(default))  # NaN != NaN


class Encoder:
    """For results, which are immutable: lists come back as tuples, and mappings as `Frozen`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pools: dict[str, list[Array]] = {}
        self._lengths: dict[str, int] = {}
        self._maps: list[Recipe | None] = []
        self._handles: dict[int, int] = {}

    def write(self, file: IO[bytes], value: Any, tag: str) -> None:
        """`tag` says what the value is the result of. Raises TypeError if it cannot be stored."""
        item, maps = self.encode(value), [portable(map, self._folder) for map in self._maps]
        text = json.dumps({"item": item, "maps": maps, "tag": tag})
        pools = {"item": [np.frombuffer(text.encode(), np.uint8)], **self._pools}
        with zipfile.ZipFile(file, "w") as archive:
            for name, parts in pools.items():
                _write_pool(archive, name, parts)

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, (str, int, float)):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, MapHandle):
            if id(value) not in self._handles:
                if value.recipe not in self._maps:
                    self._maps.append(value.recipe)
                self._handles[id(value)] = self._maps.index(value.recipe)
            return {"map": self._handles[id(value)]}
        if isinstance(value, Mapping):
            return {"table": {key: self.encode(item) for key, item in value.items()}}
        if is_dataclass(value):
            kind, defaults = layout(value.__class__)
            items = {name: getattr(value, name) for name in defaults}
            given = {k: self.encode(v) for k, v in items.items() if not _is_default(v, defaults[k])}
            return {"type": kind, "fields": given}
        if isinstance(value, np.generic):
            return self.encode(value.item())
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        return [self.encode(item) for item in value]

    def _array(self, array: Array) -> dict[str, Any]:
        if array.dtype.kind not in (*_POOLS, "u"):
            raise TypeError(f"an array of type {array.dtype} cannot be stored")
        # Narrow numbers and long columns of text have their own pools, and so keep their width.
        is_usual = array.size <= _BLOCK if array.dtype.kind == "U" else array.dtype in _USUAL
        pool = _POOLS[array.dtype.kind] if is_usual else array.dtype.str[1:]
        start = self._lengths.get(pool, 0)
        self._pools.setdefault(pool, []).append(array)
        self._lengths[pool] = start + array.size
        shape = {} if array.ndim == 1 else {"shape": array.shape}
        return {"array": [pool, start, array.size], **shape}


def _write_pool(archive: zipfile.ZipFile, name: str, parts: Sequence[Array]) -> None:
    """As `numpy.savez` would write the parts joined, but without joining them in memory."""
    kind = np.result_type(*{part.dtype for part in parts})
    header = {"descr": kind.str, "fortran_order": False, "shape": (sum(p.size for p in parts),)}
    member = zipfile.ZipInfo(f"{name}.npy")
    if kind.kind == "U":  # four bytes a letter, and mostly the same few words
        member.compress_type = zipfile.ZIP_DEFLATED
    with archive.open(member, "w", force_zip64=True) as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for part in parts:
            flat = part.reshape(-1)
            for start in range(0, flat.size, _BLOCK):
                stream.write(flat[start : start + _BLOCK].astype(kind, copy=False).tobytes())


def read(file: IO[bytes], folder: Path) -> tuple[Any, str]:
    """The value and its tag. A damaged file can raise any exception."""
    with np.load(file, allow_pickle=False) as archive:
        pools = {key: read_only(archive[key]) for key in archive.files}
    stored = json.loads(pools.pop("item").tobytes())
    handles = [MapHandle(relocated(recipe, folder)) for recipe in stored["maps"]]

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        match value:
            case {"array": [pool, start, length]}:
                return pools[pool][start : start + length].reshape(value.get("shape", length))
            case {"map": index}:
                return handles[index]
            case {"table": table}:
                return Frozen({key: decode(item) for key, item in table.items()})
            case {"complex": parts}:
                return complex(*parts)
        given = {key: decode(item) for key, item in value["fields"].items()}
        return type_named(value["type"])(**given)

    return decode(stored["item"]), stored.get("tag", "")

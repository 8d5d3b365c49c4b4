"""The finished pieces of work that is not finished itself, kept for --resume.

Each is a file with a checksum and a value. The value is in pickle's format, which is many times
faster than the store's, but can name no code but `_rebuilt`.
"""

import io
import json
import pickle
import re
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from continuation.branch import Frozen
from continuation.maps.recipes import MapHandle, portable, relocated
from continuation.output.encoding import layout, type_named


class KeptPieces:
    """`evidence` says what the map computes now. A piece that was kept with other is not given."""

    def __init__(self, folder: Path, fingerprint: str, evidence: Callable[[], str] = str) -> None:
        self._folder, self._fingerprint, self._evidence = folder, fingerprint, cache(evidence)
        # One handle for all pieces, so that the map is built once.
        self._handle = cache(lambda text: MapHandle(relocated(json.loads(text), folder.parent)))

    def _checksum(self, key: str, data: bytes) -> bytes:
        return b"%d" % zlib.crc32(data, zlib.crc32(f"{key} {self._evidence()}".encode()))

    def get(self, key: str) -> Any:
        """What was kept under this key; None if nothing was, or if it is damaged."""
        with suppress(Exception):
            file = self._folder / f"{self._fingerprint}_{key}"
            checksum, _, data = file.read_bytes().partition(b"\n")
            if checksum == self._checksum(key, data):
                return _DataUnpickler(data, self._handle).load()
        return None

    def add(self, key: str, value: Any) -> None:
        """Raises TypeError for a value that is not plain data."""
        _DataPickler(record := io.BytesIO(), self._folder.parent).dump(value)
        file, data = self._folder / f"{self._fingerprint}_{key}", record.getvalue()
        self._folder.mkdir(exist_ok=True)
        file.unlink(missing_ok=True)  # it may be a link
        file.write_bytes(self._checksum(key, data) + b"\n" + data)


class _DataPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, folder: Path) -> None:
        super().__init__(file, protocol=5)
        self._folder = folder

    def reducer_override(self, value: Any) -> Any:
        """Pickle asks about all but numbers, text and the built-in containers."""
        kind: type = type(value)
        if value is _rebuilt:
            return NotImplemented
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "fciubU":
            shape = value.shape if kind is np.ndarray else None
            return _rebuilt, ("array", value.dtype.str, shape, value.tobytes())
        if kind is Frozen:
            return _rebuilt, ("table", dict(value))
        if kind is complex:
            return _rebuilt, ("complex", value.real, value.imag)
        if kind is MapHandle and value.recipe is not None:
            return _rebuilt, ("map", json.dumps(portable(value.recipe, self._folder)))
        name, defaults = layout(kind)
        if name != kind.__name__:  # it would come back as an ancestor
            raise TypeError(f"a {kind.__name__} cannot be stored")
        return _rebuilt, (name, {field: getattr(value, field) for field in defaults})


def _rebuilt(handle: Callable[[str], MapHandle], *parts: Any) -> Any:
    match parts:
        case "array", dtype, shape, data:
            array = np.frombuffer(bytearray(data), dtype)
            return array[0] if shape is None else array.reshape(shape)
        case "table", table:
            return Frozen(table)
        case "complex", real, imaginary:
            return complex(real, imaginary)
        case "map", recipe:
            return handle(recipe)
    return type_named(parts[0])(**parts[1])


class _DataUnpickler(pickle.Unpickler):
    def __init__(self, data: bytes, handle: Callable[[str], MapHandle]) -> None:
        super().__init__(io.BytesIO(data))
        self._handle = handle

    def find_class(self, module: str, name: str) -> Any:
        return partial(_rebuilt, self._handle)


def remove_pieces(folder: Path, spare: Collection[str] = ()) -> None:
    for file in folder.glob("*"):
        if (job := re.fullmatch(r"([0-9a-f]{64})(_\w+)?", file.name)) and job[1] not in spare:
            file.unlink()
    with suppress(OSError):  # absent, or not empty
        folder.rmdir()

"""The finished pieces of work that is not finished itself, kept for --resume.

Each job has one file, to which a record is appended per piece: a line with its key and length,
then its values as `encoding` writes them. A kill can only cut the last record short.
"""

from __future__ import annotations

import io
import json
import re
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from continuation.maps.recipes import MapHandle, Recipe
from continuation.output import encoding

_FINGERPRINT = re.compile(r"[0-9a-f]{64}")
_HEADING = re.compile(rb"(\w+) (\d+)\n")
_LONGEST_HEADING = 200


class KeptPieces:
    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._file = folder / fingerprint
        self._handles: dict[str, MapHandle] = {}

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        """Where each record is. What follows the last whole one is cut off."""
        places: dict[str, tuple[int, int]] = {}
        if self._file.is_symlink():
            self._file.unlink()
        with suppress(FileNotFoundError), self._file.open("r+b") as file:
            size, end = self._file.stat().st_size, 0
            while heading := _HEADING.fullmatch(file.readline(_LONGEST_HEADING)):
                start, length = file.tell(), int(heading[2])
                if start + length > size:
                    break
                places[heading[1].decode()] = start, length
                end = file.seek(start + length)
            file.truncate(end)
        return places

    def get(self, key: str) -> Any:
        """What was kept under this key; None if nothing was, or if it is damaged."""
        if key not in self._places:
            return None
        start, length = self._places[key]
        with self._file.open("rb") as file, suppress(Exception):
            file.seek(start)
            value, tag = encoding.read(io.BytesIO(file.read(length)), self._handle, frozen=False)
            return value if tag == self._file.name + key else None
        return None

    def _handle(self, recipe: Recipe | None) -> MapHandle:
        """One for all pieces, so that the map is built once."""
        return self._handles.setdefault(json.dumps(recipe), MapHandle(recipe))

    def add(self, key: str, value: Any) -> None:
        """Raises TypeError for a value that is not plain data."""
        record = io.BytesIO()
        encoding.ExactEncoder().write(record, value, self._file.name + key)
        self._places.pop(key, None)
        self._file.parent.mkdir(exist_ok=True)
        with self._file.open("ab") as file:
            file.write(f"{key} {record.tell()}\n".encode() + record.getvalue())


def remove_pieces(folder: Path, spare: Collection[str] = ()) -> None:
    for file in folder.glob("*"):
        if _FINGERPRINT.fullmatch(file.name) and file.name not in spare:
            file.unlink()
    with suppress(OSError):  # absent, or not empty
        folder.rmdir()

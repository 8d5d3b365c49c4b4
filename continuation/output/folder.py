"""The output folder. A file in it is whole or absent, and only its own files are ever removed."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from continuation.support.errors import InputError

# A line per file written: its checksum and its name. The line is written before the file, so
# that a kill cannot leave a file of ours that the next run would take for the user's.
_JOURNAL, _PARTIAL = ".written", ".partial"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: The files of this run, and the user's files that had to be renamed to make way.
        self.written: dict[str, None] = {}
        self.moved: list[str] = []
        self._checksums: dict[str, set[str]] = {}

    def open(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with (self.path / _JOURNAL).open("a+", encoding="utf-8", errors="replace") as journal:
                journal.seek(0)
                lines = journal.read().split("\n")
        except (FileExistsError, NotADirectoryError, PermissionError, ValueError) as error:
            raise InputError(
                f"{self.path} cannot be the output folder: {getattr(error, 'strerror', error)}. "
                "Choose another with --out."
            ) from error
        for line in filter(None, lines):
            checksum, _, name = line.partition(" ")
            self._checksums.setdefault(name, set()).add(checksum)

    def _is_ours(self, name: str) -> bool:
        """Whether this folder holds the file just as it was written."""
        file = self.path / name
        if name not in self._checksums or not file.is_file() or not self._holds(file):
            return False
        return hashlib.sha256(file.read_bytes()).hexdigest() in self._checksums[name]

    def _holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.path.resolve())

    def write(self, name: str, data: bytes) -> None:
        file = self.path / name
        if not self._holds(file.parent):
            raise InputError(
                f"{file.parent} leads out of the output folder. Choose another with --out."
            )
        file.parent.mkdir(exist_ok=True)
        if name not in self.written and os.path.lexists(file) and not self._is_ours(name):
            spares = (file.with_name(f"{file.stem}.yours{n or ''}{file.suffix}") for n in count())
            self.moved.append(str(file.rename(next(s for s in spares if not os.path.lexists(s)))))
        checksum = hashlib.sha256(data).hexdigest()
        with self._staged(data) as partial:
            with (self.path / _JOURNAL).open("a", encoding="utf-8") as journal:
                journal.write(f"\n{checksum} {name}")
            partial.replace(file)
        self._checksums[name] = {checksum}
        self.written[name] = None

    @contextmanager
    def _staged(self, data: bytes) -> Iterator[Path]:
        """A whole file to move into place. If it is not moved, it is removed."""
        partial = self.path / _PARTIAL
        try:
            self._write_partial(data)
            yield partial
        finally:
            partial.unlink(missing_ok=True)

    def _write_partial(self, data: bytes) -> None:
        partial = self.path / _PARTIAL
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(data)

    def remove_stale(self, spare: Collection[str] = ()) -> None:
        """Remove what earlier runs wrote and this one has not, unless it was edited since."""
        stale = self._checksums.keys() - self.written.keys() - set(spare)
        for name in sorted(stale, key=lambda name: "/" in name):  # the summaries go first
            if self._is_ours(name):
                (self.path / name).unlink()
                if "/" in name:
                    with suppress(OSError):  # not empty yet
                        (self.path / name).parent.rmdir()
            del self._checksums[name]
        self.tidy_journal()

    def tidy_journal(self) -> None:
        lines = sorted((name, c) for name, checksums in self._checksums.items() for c in checksums)
        with self._staged("\n".join(f"{c} {name}" for name, c in lines).encode()) as partial:
            partial.replace(self.path / _JOURNAL)

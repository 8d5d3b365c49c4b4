"""The output folder. A file in it is whole or absent, and only its own files are ever removed."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from continuation.support.errors import InputError

# A line per file written: its checksum and its name. The line is written before the file, so
# that a kill cannot leave a file of ours that the next run would take for the user's.
_JOURNAL = ".written"
_PARTIAL, _LOCK = ".partial", ".lock"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: The files of this run, and the user's files that had to be renamed to make way.
        self.written: dict[str, None] = {}
        self.moved: list[str] = []
        self._checksums: dict[str, set[str]] = {}

    @contextmanager
    def held(self) -> Iterator[None]:
        """For one writer at a time. The system releases the lock however its holder ends."""
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # a file system without locks
                lock.acquire()
        except Timeout as error:
            raise InputError(
                f"{self.path} is in use by another run. Wait for it to end, or choose another "
                "folder with --out."
            ) from error
        except _UNFIT as error:
            raise self._unfit(error) from error
        try:
            self._read_journal()
            yield
        finally:
            with suppress(OSError):
                (self.path / _LOCK).unlink()
            lock.release()

    def _unfit(self, error: Exception) -> InputError:
        return InputError(
            f"{self.path} cannot be the output folder: {getattr(error, 'strerror', error)}. "
            "Choose another with --out."
        )

    def _read_journal(self) -> None:
        try:
            with (self.path / _JOURNAL).open("a+", encoding="utf-8", errors="replace") as journal:
                journal.seek(0)
                lines = journal.read().split("\n")
        except _UNFIT as error:
            raise self._unfit(error) from error
        for checksum, _, name in (line.partition(" ") for line in lines):
            if name and name.isprintable():
                self._checksums.setdefault(name, set()).add(checksum)

    def _is_ours(self, name: str) -> bool:
        """Whether this folder holds the file just as it was written."""
        file = self.path / name
        if name not in self._checksums or not os.path.isfile(file) or not self._holds(file):  # noqa: PTH113 - never raises
            return False
        # Nobody edits a stored item, so one that differs is damaged, and not worth keeping.
        return file.suffix == ".npz" or _checksum(file) in self._checksums[name]

    def _holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.path.resolve())

    def subfolder(self, name: str) -> Path:
        """Its path, with nothing else in its place. It is not made."""
        path = self.path / name
        if not self._holds(path):
            raise InputError(f"{path} leads out of the output folder. Choose another with --out.")
        if os.path.lexists(path) and not path.is_dir():
            self._move_away(path)
        return path

    def _move_away(self, file: Path) -> None:
        spares = (file.with_name(f"{file.stem}.yours{n or ''}{file.suffix}") for n in count())
        self.moved.append(str(file.rename(next(s for s in spares if not os.path.lexists(s)))))

    def write(self, name: str, data: bytes) -> None:
        with self.writing(name) as stream:
            stream.write(data)

    @contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """A stream whose content becomes the file, unless an exception cuts it short."""
        file = self.path / name
        self.subfolder(name.rpartition("/")[0]).mkdir(exist_ok=True)
        with self._staged() as partial:
            with partial.open("xb") as stream:
                yield stream
            if name not in self.written and os.path.lexists(file) and not self._is_ours(name):
                self._move_away(file)
            checksum = _checksum(partial)
            with (self.path / _JOURNAL).open("a", encoding="utf-8") as journal:
                journal.write(f"\n{checksum} {name}")
            self._checksums.setdefault(name, set()).add(checksum)
            partial.replace(file)
        self._checksums[name] = {checksum}
        self.written[name] = None

    @contextmanager
    def _staged(self) -> Iterator[Path]:
        """Where to write a file before moving it into place. If it is not moved, it is removed."""
        partial = self.path / _PARTIAL
        partial.unlink(missing_ok=True)
        try:
            yield partial
        finally:
            partial.unlink(missing_ok=True)

    def retain(self, name: str) -> bool:
        """Count an earlier run's file as this run's, if it is still as it was written."""
        if is_ours := self._is_ours(name):
            self.written[name] = None
        return is_ours

    def remove(self, name: str) -> None:
        """Unless it is not ours, or was edited since."""
        if self._is_ours(name):
            (self.path / name).unlink()
            if "/" in name:
                with suppress(OSError):  # not empty yet
                    (self.path / name).parent.rmdir()
        self._checksums.pop(name, None)

    def remove_stale(self, spare: Collection[str] = ()) -> None:
        """Remove what earlier runs wrote and this one has not."""
        stale = self._checksums.keys() - self.written.keys() - set(spare)
        for name in sorted(stale, key=lambda name: "/" in name):  # the summaries go first
            self.remove(name)
        self.tidy_journal()

    def tidy_journal(self) -> None:
        lines = sorted((name, c) for name, checksums in self._checksums.items() for c in checksums)
        with self._staged() as partial:
            partial.write_text("\n".join(f"{c} {name}" for name, c in lines), encoding="utf-8")
            partial.replace(self.path / _JOURNAL)


_UNFIT = (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError, ValueError)


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

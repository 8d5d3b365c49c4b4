"""The output folder. A file in it is whole or absent, and a writer removes only what it made."""

import hashlib
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

from continuation.support.errors import InputError

# A line per file written: its checksum and its name. The line is written before the file, so
# that a kill cannot leave a file of ours that the next run would take for the user's.
_JOURNAL = ".written"
# In place of a checksum: a figure that was asked for by name, which no run removes; a file that
# could not be brought up to date; and, before a mark of the run file, the folder's owner.
_EXTRA, _OUTDATED, _OWNER = "extra", "outdated", "owner"
_LINE = re.compile(rf"(?m)^([0-9a-f]{{64}}|{_EXTRA}|{_OUTDATED}|{_OWNER}) (.+)$")
_PARTIAL, _LOCK = ".continuation.partial", ".continuation.lock"
_UNFIT = (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError, ValueError)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: The files of this run, and the user's files that had to be renamed to make way.
        self.written: dict[str, None] = {}
        self.moved: list[str] = []
        #: Files that could not be replaced, since another program has them open.
        self.in_use: set[str] = set()
        self._journal: dict[str, set[str]] = {}
        self._owner: set[str] = set()
        #: Each name in the journal, by what it is to a disk that ignores letter case.
        self._spellings: dict[str, str] = {}

    @contextmanager
    def held(self) -> Iterator[None]:
        """For one writer at a time. The system releases the lock however its holder ends."""
        from filelock import FileLock, Timeout

        # A soft lock would outlive a killed run.
        lock = FileLock(self.path / _LOCK, timeout=0, fallback_to_soft=False)
        with self._usable():
            self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout as error:
            raise self._refusal("is in use by another run, which has to end first") from error
        except (OSError, NotImplementedError):  # a network disk may have no locks
            pass
        try:
            with self._usable():
                self._read_journal()
            yield
        finally:
            with suppress(OSError):
                (self.path / _LOCK).unlink()
            lock.release()

    @property
    def failures(self) -> dict[str, str]:
        cause = "it is open in another program, and is not up to date. Close it, and use --resume."
        return dict.fromkeys(sorted(self.in_use), cause)

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except _UNFIT as error:
            raise self._refusal(f"cannot be used: {getattr(error, 'strerror', error)}") from error

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"The folder {self.path} {cause}. You can choose another with --out.")

    def _read_journal(self) -> None:
        with (self.path / _JOURNAL).open("a+", encoding="utf-8", errors="replace") as journal:
            journal.seek(0)
            text = journal.read()
        lines = [line for line in _LINE.findall(text) if line[1].isprintable()]
        if text.strip() and not lines:
            self._move_away(self.path / _JOURNAL)
        for mark, name in lines:
            self._note(mark, name)

    def _note(self, mark: str, name: str) -> None:
        if mark == _OWNER:
            self._owner.add(name)
        else:
            self._journal.setdefault(name, set()).add(mark)
            self._spellings[name.casefold()] = name

    def _record(self, mark: str, name: str) -> None:
        with (self.path / _JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write(f"\n{mark} {name}")
        self._note(mark, name)

    def claim(self, run_file: Path | None) -> None:
        """For the results of this run file, or of `save`. Refuses the folder of another.

        A run file is known by its path and by its path from here, so that the folder may move,
        alone or with the project. Both are hashed, since the folder may be shared.
        """
        paths = ["save"] if run_file is None else [str(run_file)]
        if run_file is not None and run_file.drive == self.path.resolve().drive:
            paths.append(Path(os.path.relpath(run_file, self.path.resolve())).as_posix())
        marks = {hashlib.sha256(os.fsencode(os.path.normcase(p))).hexdigest() for p in paths}
        has_results = any(_EXTRA not in marks for marks in self._journal.values())
        if self._owner and has_results and not self._owner & marks:
            raise self._refusal(
                "holds the results of another run file, or of `save`. If yours has only been "
                f"renamed or moved, delete the lines that begin with `{_OWNER}` in its {_JOURNAL}"
            )
        for name in filter(self._is_ours, self._journal):
            try:  # Windows refuses this for a file that is open
                (self.path / name).replace(self.path / name)
            except PermissionError as error:
                raise InputError(
                    f"{self.path / name} is open in another program, or is write-protected. "
                    "Close it, and run again. Nothing was changed."
                ) from error
        self._owner = marks
        self.tidy_journal()

    def _is_ours(self, name: str) -> bool:
        """Whether this folder holds the file just as it was written."""
        file = self.path / name
        if name not in self._journal or not os.path.isfile(file) or not self._holds(file):  # noqa: PTH113 - never raises
            return False
        # Nobody edits a stored item, so one that differs is damaged, and not worth keeping.
        return file.suffix == ".npz" or _checksum(file) in self._journal[name]

    def _holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.path.resolve())

    def subfolder(self, name: str) -> Path:
        """Its path, with nothing else in its place. It is not made."""
        path = self.path / name
        if not self._holds(path):
            raise self._refusal(f"has a link, {name}, that leads out of it")
        if os.path.lexists(path) and not path.is_dir():
            self._move_away(path)
        return path

    def _move_away(self, file: Path) -> None:
        spares = (file.with_name(f"{file.stem}.yours{n or ''}{file.suffix}") for n in count())
        self.moved.append(str(file.rename(next(s for s in spares if not os.path.lexists(s)))))

    def write(self, name: str, data: bytes, is_extra: bool = False) -> None:
        with self.writing(name, is_extra) as stream:
            stream.write(data)

    @contextmanager
    def writing(self, name: str, is_extra: bool = False) -> Iterator[IO[bytes]]:
        """A stream whose content becomes the file, unless an exception cuts it short."""
        file = self.path / name
        self.subfolder(name.rpartition("/")[0]).mkdir(exist_ok=True)
        with self._staged() as partial:
            with partial.open("xb") as stream:
                yield stream
            with self._unless_in_use(name):
                if (spelling := self._spellings.get(name.casefold(), name)) != name:
                    self.remove(spelling)
                    file.parent.mkdir(exist_ok=True)
                if name not in self.written and os.path.lexists(file):
                    is_spared = _EXTRA in self._journal.get(name, ()) and not is_extra
                    if is_spared or not self._is_ours(name):
                        self._move_away(file)
                marks = {_checksum(partial), *[_EXTRA] * is_extra}
                for mark in marks:
                    self._record(mark, name)
                partial.replace(file)
                self._journal[name], self.written[name] = marks, None

    @contextmanager
    def _unless_in_use(self, name: str) -> Iterator[None]:
        """A table or a figure that the user has opened meanwhile does not stop the computing."""
        try:
            yield
        except PermissionError:
            if name.endswith((".npz", ".json")):
                raise
            self.in_use.add(name)
            self._record(_OUTDATED, name)
        else:
            self.in_use.discard(name)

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
        if is_current := self._is_ours(name) and _OUTDATED not in self._journal[name]:
            self.written[name] = None
        return is_current

    def remove(self, name: str) -> None:
        """Unless it is not ours, was edited since, or was asked for by name."""
        if _EXTRA in self._journal.get(name, ()):
            return
        with self._unless_in_use(name):
            if self._is_ours(name):
                (self.path / name).unlink()
                if "/" in name:
                    with suppress(OSError):  # not empty yet
                        (self.path / name).parent.rmdir()
            self._journal.pop(name, None)

    def remove_stale(self, spare: Collection[str] = ()) -> None:
        """Remove what earlier runs wrote and this one has not."""
        stale = self._journal.keys() - self.written.keys() - self.in_use - set(spare)
        for name in sorted(stale, key=lambda name: "/" in name):  # the summaries go first
            self.remove(name)
        self.tidy_journal()

    def tidy_journal(self) -> None:
        lines = [f"{_OWNER} {mark}" for mark in sorted(self._owner)]
        for name, marks in sorted(self._journal.items()):
            lines += [f"{mark} {name}" for mark in sorted(marks)]
        with self._staged() as partial:
            partial.write_text("\n".join(lines), encoding="utf-8")
            partial.replace(self.path / _JOURNAL)


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

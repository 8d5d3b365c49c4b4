"""The files that a user's map reads or runs, so that --resume can tell when one has changed.

Python's audit hooks are the one way to learn what a function opens. A hook stays for good, so
this one is added only when a map's file is first executed, and does nothing outside a run.
"""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

#: Whether each file was ever opened for writing.
Opened = dict[Path, bool]
_EVENTS = frozenset({"open", "ctypes.dlopen", "subprocess.Popen"})


@cache
def watch(prefix: str, current: Callable[[], Opened | None]) -> None:
    """Note in `current()` what is opened by the modules whose names have this prefix."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and (opened := current()) is not None and _is_called_by(prefix):
            names = arguments[1] if event == "subprocess.Popen" else arguments[0]
            writes = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            for name in names if isinstance(names, list | tuple) else [names]:
                if isinstance(name, str | os.PathLike):
                    file = Path(os.fsdecode(name)).absolute()
                    opened[file] = writes or opened.get(file, False)

    sys.addaudithook(hook)


def _is_called_by(prefix: str) -> bool:
    """Other than by way of a library that is being imported, or of a warning's quoted line."""
    frame: FrameType | None = sys._getframe()
    while frame and not (module := str(frame.f_globals.get("__name__"))).startswith(prefix):
        is_aside = frame.f_code.co_name == "<module>" or module == "linecache"
        frame = None if is_aside else frame.f_back
    return frame is not None


def digests(opened: Opened, packages: set[str]) -> list[str]:
    """Of those that were only read, and are no part of a library or of one of these packages."""
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), "/proc", "/sys"]
    folders += [f for name in packages for f in getattr(sys.modules.get(name), "__path__", ())]
    found = set()
    for file in [file for file, writes in opened.copy().items() if not writes]:
        with suppress(OSError, ValueError):
            source = Path(source_from_cache(file)) if file.suffix == ".pyc" else file
            if source.is_file() and not any(map(source.is_relative_to, folders)):
                found.add(_digest(source, source.stat().st_mtime_ns, source.stat().st_size))
    return sorted(found)


@cache
def _digest(file: Path, *version: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

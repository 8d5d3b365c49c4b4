"""The other files on which a user's map depends, so that --resume can tell when one has changed.

They are those that its code names, whoever opens them. The command adds those that it is seen to
open. Only an audit hook can see that, and a hook stays for good, so the library never adds one.
"""

import ast
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

from continuation.support import registry

#: Whether each file was ever opened for writing.
Opened = dict[Path, bool]
#: A file, its time of change and its size.
Version = tuple[Path, int, int]
# A larger file would delay every run, and is known by its time of change.
_LARGEST_READ = 2**24


def named(code: Iterable[Path], options: Iterable[str]) -> set[Path]:
    """These Python files, and all that they or the map's options name, from there or from here.

    A text may be a path, an environment variable, a folder, or the end of a name, such as ".csv".
    """
    found, files, texts = set[Path](), set(code), set(options)
    roots = {Path.cwd()}
    while not files <= found:
        for file in (file for file in files - found if file.suffix == ".py"):
            roots.add(file.parent)
            with suppress(OSError, SyntaxError, ValueError, RecursionError):
                texts.update(_texts(ast.parse(file.read_bytes())))
        found |= files
        texts |= {os.environ[name] for name in texts & os.environ.keys()}
        parts = {part for text in texts for part in re.split(r"[/\\*}]|%\w+", text)}
        endings = tuple(part for part in parts if re.fullmatch(r"([\W_].*)?\.\w+", part))
        paths = {root / os.path.expanduser(text) for root in roots for text in texts}  # noqa: PTH111 - never raises
        folders = filter(os.path.isdir, {*roots, *paths, *(path.parent for path in paths)})
        beside = (file for folder in folders for file in folder.glob("*"))
        files = {
            file
            for file, *_ in versions(
                q for q in beside if q.name in parts or q.name.endswith(endings)
            )
        }
    return found


def _texts(node: ast.AST) -> Iterator[str]:
    """Strings and the paths of imports; but not what only a script does, nor what is written to."""
    parts: Iterable[ast.AST] = ast.iter_child_nodes(node)
    match node:
        case ast.Constant(value=str(text)) if not text.endswith(".log"):
            yield text
        case ast.alias(name=module) | ast.ImportFrom(module=str(module)):
            yield from (module.replace(".", "/") + end for end in (".py", "/__init__.py"))
        case (
            ast.If(test=ast.Compare(left=ast.Name("__name__"), ops=[ast.Eq()]), orelse=rest)
            | ast.Call(ast.Attribute(attr="write_text" | "write_bytes"), rest)
            | ast.Call(ast.Attribute(attr="save" | "savetxt" | "to_csv"), [_, *rest])
            | ast.Call(ast.Name("open"), [_, ast.Constant("w" | "a" | "wb" | "ab"), *rest])
        ):
            parts = rest
    for part in parts:
        yield from _texts(part)


@cache
def watch(prefix: str, current: Callable[[], Opened | None]) -> None:
    """Note in `current()` what is opened by the modules whose names have this prefix."""
    events = {"open", "ctypes.dlopen", "subprocess.Popen"}

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in events and (opened := current()) is not None and _is_called_by(prefix):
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


def versions(files: Iterable[Path]) -> set[Version]:
    """Of those that hold something, and are no part of a library, of this package or a plugin."""
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), "/proc", "/sys"]
    folders += [f for k in registry.packages() for f in getattr(sys.modules.get(k), "__path__", ())]
    found = set()
    for given in files:
        with suppress(OSError, ValueError):
            file = Path(source_from_cache(given) if given.suffix == ".pyc" else given).resolve()
            status = file.stat()
            if file.is_file() and status.st_size and not any(map(file.is_relative_to, folders)):
                found.add((file, status.st_mtime_ns, status.st_size))
    return found


@cache
def digest(version: Version) -> str:
    file, changed, size = version
    with suppress(OSError):
        if size <= _LARGEST_READ:
            return hashlib.sha256(file.read_bytes()).hexdigest()
    return f"{changed} {size}"

"""The Python files that hold maps. A run executes each once, and sends it to its workers."""

from __future__ import annotations

import hashlib
import pickle
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from importlib import invalidate_caches
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from continuation.maps import opened
from continuation.support import registry
from continuation.support.errors import ComputationError, InputError, describe

MODULE_PREFIX = "continuation_map_file_"

_in_use: ContextVar[MapFiles | None] = ContextVar("map_files", default=None)
# Executing a file changes sys.path and sys.modules, which all threads share.
_importing = threading.RLock()
# Each thread of a worker has its own copy of the maps, which may keep scratch arrays.
_received = threading.local()


class MapFile(NamedTuple):
    source: bytes
    #: Its functions, classes and other callable objects.
    maps: dict[str, Any]
    #: Of its text, and of the code and data that its maps refer to, wherever those came from.
    digest: str


class MapFiles:
    """The files of one run, or of one loaded result, as they were when first needed.

    `is_watched` adds an audit hook to the process, and so is for the command alone.
    """

    def __init__(self, parcel: bytes = b"", is_watched: bool = False) -> None:
        self._files: dict[Path, MapFile] = {}
        #: Of each map that a class has made: the digest and the pickle of each attribute.
        self._attributes: dict[str, dict[str, tuple[str, bytes]]] = {}
        self._parcel = parcel
        #: The texts among the options of their maps, which may name further files.
        self.options: set[str] = set()
        self._named: set[opened.Version] = set()
        self._opened: opened.Opened | None = {} if is_watched else None

    @staticmethod
    def current() -> MapFiles | None:
        return _in_use.get()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within, the name of a map's file stands for this version of it."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def __iter__(self) -> Iterator[Path]:
        return iter(self._files)

    def __getitem__(self, path: Path) -> MapFile:
        with _importing:
            if self._parcel and not self._files:
                if getattr(_received, "parcel", b"") != self._parcel:
                    _received.contents, _received.parcel = _unpacked(self._parcel), self._parcel
                self._files, self._attributes = _received.contents
            if path not in self._files:
                if self._opened is not None:
                    opened.watch(MODULE_PREFIX, _opened_now)
                self._files[path] = _executed(path, _read(path))
        return self._files[path]

    def pin(self, key: str, map: object) -> list[str]:
        """Give a new map the data that the first one with its key had, and return their digests.

        A constructor may read a file, or draw random numbers. Text and whole numbers are left
        alone, since they may name a scratch file or a process.
        """
        first = self._attributes.setdefault(key, {})
        for name, value in vars(map).items():
            if isinstance(value, str | int | Path):
                continue
            digest = _digest([value])
            with suppress(Exception):
                if name not in first:
                    first[name] = digest, pickle.dumps(value)
                elif first[name][0] != digest:
                    vars(map)[name] = pickle.loads(first[name][1])
        return [digest for digest, _ in first.values()]

    def note_data(self) -> None:
        """Before any work: find the other files that the maps name, as they are now."""
        self._named = opened.versions(opened.named(self._files, self.options))

    def data_digests(self) -> list[str]:
        """Of those, and of the ones seen to be read. One that has changed since is an output."""
        read = (file for file, writes in dict(self._opened or {}).items() if not writes)
        named = {file for file, *_ in self._named}
        found = {version for version in opened.versions(read) if version[0] not in named}
        found |= self._named & opened.versions(named)
        return sorted({opened.digest(q) for q in found if q[0] not in self._files})

    def __reduce__(self) -> tuple[Any, ...]:
        if self._files and not self._parcel:
            files = [
                (str(path), file.source, file.digest, _by_value(path, file.maps))
                for path, file in self._files.items()
            ]
            self._parcel = pickle.dumps((files, self._attributes))
        return MapFiles, (self._parcel,)


def _opened_now() -> opened.Opened | None:
    files = _in_use.get()
    return files._opened if files else None


def path_hash(path: Path) -> str:
    return hashlib.sha256(bytes(path)).hexdigest()[:16]


def has_run(path: Path) -> bool:
    return MODULE_PREFIX + path_hash(path) in sys.modules


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"The map's file {path} cannot be read ({getattr(error, 'strerror', error)}). "
            "In a run file, its path counts from that file's folder. For a stored result, work "
            "in the folder of the map's file."
        ) from error


def _new_module(path: Path) -> ModuleType:
    module = ModuleType(MODULE_PREFIX + path_hash(path))
    module.__file__, sys.modules[module.__name__] = str(path), module
    return module


def _executed(path: Path, source: bytes) -> MapFile:
    module = _new_module(path)
    try:
        with _importing_from(path.parent):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        raise InputError(f"Running {path.name} failed: {describe(error)}") from error
    maps = {name: value for name, value in vars(module).items() if callable(value)}
    return MapFile(source, maps, _digest([source, *maps.values()]))


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Afterwards the user's modules are forgotten: they may be edited, or have namesakes."""
    known, writing = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writing
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for an import inside a function
        new = {name: sys.modules[name] for name in set(sys.modules) - known}
        for name in [name for name, module in new.items() if module and _is_users(module)]:
            del sys.modules[name]


def _is_users(module: ModuleType | None) -> bool:
    """Whether it is Python source that is not installed. None is one that was forgotten."""
    if not isinstance(module, ModuleType):
        return module is None
    names = vars(module)  # a lazy module would load on getattr
    file = names.get("__file__") or ""
    place = file or next(iter(names.get("__path__", ())), "")  # a folder without __init__.py
    return (
        (file.endswith(".py") or place != file)
        and not {"site-packages", "dist-packages"} & set(Path(place).parts)
        and not place.startswith(sysconfig.get_path("stdlib"))
        and names["__name__"].partition(".")[0] not in registry.packages()
    )


def _by_value(path: Path, maps: dict[str, Any]) -> bytes:
    """With the user's modules and data; empty if they hold something like a C library."""
    import cloudpickle

    with _importing, _importing_from(path.parent):
        names = sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        modules = {m for m in sys.modules.copy().values() if m and _is_users(m)}
        modules = {module for module in modules if module.__name__ in names}
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(maps))
        except Exception:
            return b""
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _unpacked(parcel: bytes) -> tuple[dict[Path, MapFile], Any]:
    """Executing the text comes first, since it may also set up a library, such as its precision.

    The pickled maps serve where what the text imports or reads is absent, or has changed.
    """
    files, (sent, attributes) = {}, pickle.loads(parcel)
    for name, source, digest, maps in sent:
        path, file = Path(name), None
        with suppress(InputError):
            file = _executed(path, source)
        if file is None or file.digest != digest:
            module = _new_module(path)
            try:
                file = MapFile(source, pickle.loads(maps), digest)
            except Exception as error:
                raise ComputationError(
                    f"what {path.name} imports or reads is missing on a worker, or has changed "
                    "since the run began, and its map cannot be pickled"
                ) from error
            vars(module).update(file.maps)
        files[path] = file
    return files, attributes


def _digest(values: list[Any]) -> str:
    """Of their pickles, in which code stands as its parts. What cannot be pickled is left out."""
    digest, numbers = hashlib.sha256(), dict[int, tuple[int, Any]]()

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if id(value) not in numbers:
                if (parts := _parts(value)) is None:
                    return None
                numbers[id(value)] = len(numbers), value  # alive, so that its id stays its own
                values.extend(parts)
            return numbers[id(value)][0]

    for value in values:  # the list grows
        with suppress(Exception):
            Pickler(SimpleNamespace(write=digest.update)).dump(value)
    return digest.hexdigest()


def _parts(value: Any) -> list[Any] | None:
    """Of what pickle would give by name, or in an order that differs between processes."""
    match value:
        case set() | frozenset():
            return sorted(value, key=repr)
        case CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case FunctionType():
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
            if _is_users(sys.modules.get(value.__module__)):
                parts += [value.__globals__.get(name) for name in _names(value.__code__)]
            return parts
        case type() if _is_users(sys.modules.get(value.__module__)):
            return [*value.__bases__, *vars(value).values()]
        case ModuleType() if _is_users(value):
            return [item for name, item in vars(value).items() if not name.startswith("__")]
        case ModuleType():
            return [value.__name__]
        case property(fget=function) | cached_property(func=function):
            return [function]
        case staticmethod(__func__=function) | classmethod(__func__=function):
            return [function]
    # Such as a function that numba has compiled, or that has a cache.
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else None


def _names(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names(part))]

"""Where a map's code comes from: an entry point, or a Python file."""

from __future__ import annotations

import hashlib
import inspect
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from continuation.maps.base import Map
from continuation.maps.function import FunctionMap
from continuation.maps.stated import STATED, state_facts
from continuation.maps.typed import Equations
from continuation.support import registry
from continuation.support.errors import InputError, describe, suggestion
from continuation.support.names import respelt

EQUATIONS = "equations"
_FILE_MODULE = "continuation_map_file_"


def is_file(name: str) -> bool:
    return name.rpartition(":")[0].lower().endswith(".py") or name.lower().endswith(".py")


def has_run(name: str) -> bool:
    """Whether this process has run the file that a name is in."""
    path, modules = name.rpartition(":")[0], list(sys.modules.items())
    return any(key.startswith(_FILE_MODULE) and module.__file__ == path for key, module in modules)


def find(name: str) -> Any:
    """The class or function that a name stands for. For "file.py:name", this runs the file."""
    if name == EQUATIONS:
        return Equations
    if not is_file(name):
        return registry.load(registry.MAPS, name, "map")
    path, _, attribute = name.rpartition(":")
    if name.lower().endswith(".py"):
        raise InputError(f"Say which function of the file is the map: '{Path(name).name}:NAME'.")
    module = _run_file(Path(path))
    if not callable(getattr(module, attribute, None)):
        own = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(
            f"{Path(path).name} has no map {attribute!r}. {suggestion(attribute, own)}"
        )
    return getattr(module, attribute)


def _run_file(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"The map's file {path} cannot be read ({getattr(error, 'strerror', error)}). "
            "In a run file, its path counts from that file's folder."
        ) from error
    # Named after its content and its neighbours' dates, so that an edit makes it run again.
    beside = _beside(path)
    dates = repr([(file, file.stat().st_mtime_ns) for file in beside if file != path]).encode()
    key = _FILE_MODULE + hashlib.sha256(bytes(path) + source + dates).hexdigest()[:16]
    if key not in sys.modules:
        module = sys.modules[key] = types.ModuleType(key)
        module.__file__ = str(path)
        try:
            with _importing_from(path.parent, beside):
                exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[key]
            raise InputError(f"Running {path.name} failed: {describe(error)}") from error
    return sys.modules[key]


def _beside(path: Path) -> list[Path]:
    """The Python files that a map's file can import from its own folder."""
    packages = [file.parent for file in path.parent.glob("*/__init__.py")]
    files = [*path.parent.glob("*.py"), *(f for package in packages for f in package.rglob("*.py"))]
    return sorted(file for file in files if file.is_file())


@contextmanager
def _importing_from(folder: Path, own: list[Path]) -> Iterator[None]:
    """Afterwards its own modules are forgotten, since another folder may have namesakes."""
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
        for name in set(sys.modules) - known:
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if file in own and name.partition(".")[0] not in _installed_packages():
                del sys.modules[name]


def _installed_packages() -> set[str]:
    entries = registry.registered(registry.MAPS).values()
    return {"continuation", *(entry.module.partition(".")[0] for entry in entries)}


def option_parameters(source: Any) -> dict[str, inspect.Parameter]:
    """The options that a map class or function takes."""
    if isinstance(source, Map):
        return {}
    if isinstance(source, type):
        parameters = list(inspect.signature(source.__init__).parameters.values())[1:]  # type: ignore[misc]
        parameters = [] if source.__init__ is object.__init__ else parameters  # type: ignore[misc]
    else:
        state = inspect.Parameter("state", inspect.Parameter.KEYWORD_ONLY, default=None)
        parameters = [state, *list(inspect.signature(source).parameters.values())[2:]]
    return {p.name: p for p in parameters if p.kind != p.VAR_POSITIONAL}


def option_name(source: Any, key: str) -> str | None:
    options = option_parameters(source)
    named = [name for name, option in options.items() if option.kind != option.VAR_KEYWORD]
    return respelt(key, named) or (key if len(named) < len(options) else None)


def build(name: str, given: Mapping[str, Any]) -> Map:
    source = find(name)
    if not callable(source) or (isinstance(source, type) and not issubclass(source, Map)):
        raise InputError(
            f"{name} is neither a function f(x, p) nor a subclass of continuation.Map."
        )
    known, options = option_parameters(source), {}
    stated = {}
    for key, value in given.items():
        if key.casefold() in STATED and respelt(key, known) is None:
            stated[key.casefold()] = value
            continue
        if (option := option_name(source, key)) is None:
            if key.casefold() == "state" and isinstance(source, Map | type):
                continue  # a class names its own
            hint = suggestion(key, [*known, "name", *STATED])
            if key.casefold() in ("time", "period"):
                hint = (
                    "Only typed equations take the step number. Let a function make one whole "
                    "period's steps, or count them in a state variable."
                )
            raise InputError(f"The map has no option {key!r}. {hint}")
        options[option] = value
    for key, parameter in known.items():
        required = parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        if required and key not in options:
            raise InputError(f"The map {name} needs the option `{key}`.")
    if isinstance(source, Map):
        map = source
    else:
        map = source(**options) if isinstance(source, type) else FunctionMap(source, **options)
    states = [value for key, value in given.items() if key.casefold() == "state"]
    if states and not map.state:
        vars(map)["state"] = FunctionMap(map, states[0]).state
    state_facts(map, stated)
    vars(map)["_source_name"] = name  # even if the map is a frozen dataclass
    return map


def name_of(map: Map) -> str | None:
    """The name from which `build` or `build_class` makes a map of this kind again."""
    if isinstance(map, Equations):
        return EQUATIONS
    if "_source_name" in vars(map) or isinstance(map, FunctionMap):
        return vars(map).get("_source_name")
    kind = type(map)
    package = kind.__module__.partition(".")[0]
    for name, entry in registry.registered(registry.MAPS).items():
        if entry.attr == kind.__qualname__ and entry.module.partition(".")[0] == package:
            return name
    if package.startswith(_FILE_MODULE):
        return f"{sys.modules[package].__file__}:{kind.__qualname__}"
    importable = package != "__main__" and kind.__qualname__.isidentifier()
    return f"{kind.__module__}:{kind.__qualname__}" if importable else None


def build_class(name: str, options: Mapping[str, Any]) -> Map:
    """For a plugin's successor map that has no entry point of its own."""
    module, _, attribute = name.partition(":")
    try:
        kind = getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(f"The map {name} is not installed: {error}.") from error
    if not (isinstance(kind, type) and issubclass(kind, Map)):
        raise InputError(f"{name} is not a subclass of continuation.Map.")
    return kind(**options)


def code_of(map: Map) -> bytes:
    """A map's own source, by which an edit to it is noticed."""
    name = name_of(map) or ""
    if is_file(name):
        return b"".join(file.read_bytes() for file in _beside(Path(name.rpartition(":")[0])))
    own = map.function if isinstance(map, FunctionMap) else type(map)
    file = getattr(sys.modules.get(getattr(own, "__module__", "")), "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""

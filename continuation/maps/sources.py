"""Where a map's code comes from: an entry point, or a Python file."""

from __future__ import annotations

import hashlib
import inspect
import json
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from continuation.maps.base import Map
from continuation.maps.files import MODULE_PREFIX, MapFile, MapFiles
from continuation.maps.function import FunctionMap
from continuation.maps.stated import STATED, state_facts
from continuation.maps.typed import Equations
from continuation.support import registry
from continuation.support.errors import InputError, suggestion
from continuation.support.names import respelt

EQUATIONS = "equations"

_AS_DICT = ' If it is a parameter, write the function as f(x, p), and use p["{}"] in it.'


def is_file(name: str) -> bool:
    return name.rpartition(":")[0].lower().endswith(".py") or name.lower().endswith(".py")


def _file_of(name: str) -> MapFile:
    return (MapFiles.current() or MapFiles())[Path(name.rpartition(":")[0])]


def find(name: str) -> Any:
    """The class or function that a name stands for. For "file.py:name", this runs the file."""
    if name == EQUATIONS:
        return Equations
    if not is_file(name):
        return registry.load(registry.MAPS, name, "map")
    path, _, attribute = name.rpartition(":")
    if name.lower().endswith(".py"):
        raise InputError(f"Say which function of the file is the map: '{Path(name).name}:NAME'.")
    maps = _file_of(name).maps
    if attribute not in maps:
        hint = suggestion(attribute, [key for key in maps if key[0] != "_"])
        raise InputError(f"{Path(path).name} has no map {attribute!r}. {hint}")
    return maps[attribute]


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
            hint = "" if isinstance(source, type) else _AS_DICT.format(key)
            raise InputError(f"The map {name} needs the option `{key}`.{hint}")
    if isinstance(source, Map):
        map = source
    else:
        map = source(**options) if isinstance(source, type) else FunctionMap(source, **options)
    if is_file(name) and (files := MapFiles.current()):
        with suppress(TypeError):  # its options are not plain data, so it is never built again
            files.options.update(
                re.findall(r'"(.*?)"', json.dumps(plain(options), ensure_ascii=False))
            )
            if isinstance(source, type):
                vars(map)["_digests"] = files.pin(json.dumps([name, plain(map.options())]), map)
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
    if package.startswith(MODULE_PREFIX):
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


def plain(value: Any) -> Any:
    """As lists, dicts, text and numbers; raises TypeError for anything else."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{value!r} is not plain data")


def is_mentioned(word: str, name: str) -> bool:
    """Whether a map's file has this word: all that a function says of its parameters."""
    return is_file(name) and word in re.findall(
        r"\w+", _file_of(name).source.decode("utf-8", "replace")
    )


def code_digest(map: Map) -> str | None:
    """What changes with a map's code and data; None for typed equations and the shipped maps."""
    name = vars(map).get("_source_name", "")
    if is_file(name):
        return " ".join([_file_of(name).digest, *vars(map).get("_digests", ())])
    module = getattr(map, "function", type(map)).__module__
    if module.partition(".")[0] in registry.packages(registry.DISTRIBUTION):
        return None
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return hashlib.sha256(file.read_bytes() if file.is_file() else b"").hexdigest()

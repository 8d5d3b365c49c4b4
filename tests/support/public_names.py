"""The public names of the installed packages, with their parameters, as plain data."""

import inspect
from importlib import import_module

MODULES = ("continuation", "continuation.plugin", "relaymaps", "relaymaps.theory")
CONSOLE = (
    "BAD_INPUT",
    "DONE",
    "FAILED",
    "INTERRUPTED",
    "complain",
    "reader_may_leave",
    "run_command",
)
# Plugins were promised the hooks of Map, but not what the relay maps add for their own use.
RELAY_MAPS = ("AsymmetricMap", "PlantMap", "SequenceMap", "SymmetricMap", "TwelveMap")


def parameters(value):
    """A 'name kind default' for each, or None if it is no function or class of the project's."""
    own = getattr(value, "__module__", "").startswith(("continuation", "relaymaps"))
    if not own or not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    if inspect.isclass(value):
        value = value.__new__ if issubclass(value, tuple) else value.__init__
    if not inspect.isfunction(value):
        return None
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(value).parameters.values()
    ]


def described():
    found = {}
    for name in (*MODULES, "continuation.console"):
        module = import_module(name)
        for key in getattr(module, "__all__", CONSOLE):
            value = getattr(module, key)
            found[f"{name}.{key}"] = parameters(value)
            if inspect.isclass(value) and found[f"{name}.{key}"] and key not in RELAY_MAPS:
                for member, inner in inspect.getmembers(value):
                    if not member.startswith("_"):
                        found[f"{name}.{key}.{member}"] = parameters(inner)
    found |= {
        f"continuation.Map.{member}": parameters(inner)
        for member, inner in inspect.getmembers(import_module("continuation").Map)
        if not member.startswith("_")
    }
    return found

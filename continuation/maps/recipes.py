"""A map that can be stored or sent to another process, and is rebuilt only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from continuation.maps import sources
from continuation.maps.base import Map
from continuation.maps.cycle import Cycle
from continuation.maps.stated import stated_facts
from continuation.support.errors import InputError

#: Plain data: {"name": ..., "options": {...}}, or {"stages": [recipes], "length": n} for a cycle.
Recipe = Mapping[str, Any]


class MapHandle:
    def __init__(self, source: Map | Recipe | None) -> None:
        self._map = source if isinstance(source, Map) else None
        self._recipe = None if isinstance(source, Map) else source

    @property
    def recipe(self) -> Recipe | None:
        """None for a map that only this process knows, such as a function typed at the prompt."""
        if self._recipe is None and self._map is not None:
            self._recipe = _recipe(self._map)
        return self._recipe

    @property
    def is_at_hand(self) -> bool:
        """Whether `get` can do without running code that only a stored result names."""
        return self._map is not None or (self._recipe is not None and _is_installed(self._recipe))

    def get(self) -> Map:
        if self._map is None:
            if self._recipe is None:
                raise InputError("The map of this point could not be stored, so it cannot go on.")
            self._map = _rebuilt(self._recipe)
        return self._map

    def same_map(self, other: MapHandle) -> bool:
        return self._map is other._map or (self.recipe is not None and self.recipe == other.recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return MapHandle, (self.recipe or self._map,)


def relocated(recipe: Recipe | None, near: Path) -> Recipe | None:
    """If a map's file is gone, a project may have moved: look in the folders above `near`."""
    if recipe is None:
        return None
    if "stages" in recipe:
        return {**recipe, "stages": [relocated(stage, near) for stage in recipe["stages"]]}
    file, _, attribute = recipe["name"].rpartition(":")
    if not sources.is_file(recipe["name"]) or Path(file).exists():
        return recipe
    tails = [Path(*Path(file).parts[-count:]) for count in (1, 2)]
    places = (folder / tail for folder in near.resolve().parents[:3] for tail in tails)
    return {**recipe, "name": f"{next(filter(Path.is_file, places), file)}:{attribute}"}


def _recipe(map: Map) -> Recipe | None:
    if isinstance(map, Cycle):
        stages = [_recipe(stage) for stage in map.stages]
        return {"stages": stages, "length": map.length} if all(stages) else None
    name = sources.name_of(map)
    try:
        options = {**map.options(), **stated_facts(map)} if name else {}
        return {"name": name, "options": _plain(options)} if name else None
    except TypeError:
        return None


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{value!r} is not plain data")


def _rebuilt(recipe: Recipe) -> Map:
    if "stages" in recipe:
        distinct = {repr(stage): stage for stage in recipe["stages"]}
        built = {key: _rebuilt(stage) for key, stage in distinct.items()}
        return Cycle([built[repr(stage)] for stage in recipe["stages"]], recipe["length"])
    name = recipe["name"]
    is_class = ":" in name and not sources.is_file(name)
    return (sources.build_class if is_class else sources.build)(name, recipe["options"])


def _is_installed(recipe: Recipe) -> bool:
    if "stages" in recipe:
        return all(map(_is_installed, recipe["stages"]))
    return ":" not in recipe["name"] or sources.has_run(recipe["name"])

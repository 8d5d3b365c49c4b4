"""A map that can be stored or sent to another process, and is rebuilt only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from continuation.maps import sources
from continuation.maps.base import Map
from continuation.maps.cycle import Cycle
from continuation.maps.files import MapFiles, has_run, path_hash
from continuation.maps.stated import stated_facts
from continuation.support.errors import InputError

#: Plain data: {"name": ..., "options": {...}}, or {"stages": [recipes], "length": n} for a cycle.
Recipe = Mapping[str, Any]


class MapHandle:
    def __init__(self, source: Map | Recipe | None) -> None:
        self._map = source if isinstance(source, Map) else None
        self._recipe = None if isinstance(source, Map) else source
        self._files = MapFiles.current()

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
            with (self._files or MapFiles.current() or MapFiles()).in_use():
                self._map = _rebuilt(self._recipe)
        return self._map

    def same_map(self, other: MapHandle) -> bool:
        return self._map is other._map or (self.recipe is not None and self.recipe == other.recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return MapHandle, (self.recipe or self._map,)


def portable(recipe: Recipe | None, folder: Path) -> Recipe | None:
    """As it is stored in `folder`, which may be shared: its paths tell nothing of this machine.

    A path counts from that folder. A distant file has only its name, under a hash of its path.
    """

    def shortened(name: str) -> str:
        file, place = Path(name), folder.resolve()
        common = next((above for above in file.parents if place.is_relative_to(above)), None)
        names_home = Path.home() in file.parents and not place.is_relative_to(Path.home())
        if (
            common
            and not names_home
            and (common in file.parents[:2] or Path.cwd() in (common, *common.parents))
        ):
            return Path(os.path.relpath(file, place)).as_posix()
        return f"{path_hash(file)}/{file.name}"

    return _with_files(recipe, shortened)


def relocated(recipe: Recipe | None, folder: Path) -> Recipe | None:
    """As it is read from `folder`. A file that has moved is sought above it, and where we work."""

    def found(name: str) -> str:
        place, parts = folder.resolve(), PureWindowsPath(name).parts  # which takes either slash
        tails = [Path(*parts[-count:]) for count in (2, 1)]
        nearby = [above / tail for above in (*place.parents[:3], Path.cwd()) for tail in tails]
        known = [file for file in MapFiles.current() or () if path_hash(file) == parts[0]]
        places = [*known, *filter(os.path.isfile, [place / name, *nearby]), nearby[-1]]
        return os.path.normpath(places[0])

    return _with_files(recipe, found)


def _with_files(recipe: Recipe | None, changed: Callable[[str], str]) -> Recipe | None:
    if recipe and "stages" in recipe:
        return {**recipe, "stages": [_with_files(stage, changed) for stage in recipe["stages"]]}
    if recipe and sources.is_file(recipe["name"]):
        file, _, attribute = recipe["name"].rpartition(":")
        return {**recipe, "name": f"{changed(file)}:{attribute}"}
    return recipe


def _recipe(map: Map) -> Recipe | None:
    if isinstance(map, Cycle):
        stages = [_recipe(stage) for stage in map.stages]
        return {"stages": stages, "length": map.length} if all(stages) else None
    name = sources.name_of(map)
    try:
        options = {**map.options(), **stated_facts(map)} if name else {}
        return {"name": name, "options": sources.plain(options)} if name else None
    except TypeError:
        return None


def _rebuilt(recipe: Recipe) -> Map:
    if "stages" in recipe:
        distinct = {repr(stage): stage for stage in recipe["stages"]}
        built = {key: _rebuilt(stage) for key, stage in distinct.items()}
        stages = [built[repr(stage)] for stage in recipe["stages"]]
        return (stages[0].capabilities.cycle_class or Cycle)(stages, recipe["length"])
    name = recipe["name"]
    is_class = ":" in name and not sources.is_file(name)
    return (sources.build_class if is_class else sources.build)(name, recipe["options"])


def _is_installed(recipe: Recipe) -> bool:
    if "stages" in recipe:
        return all(map(_is_installed, recipe["stages"]))
    file, colon, _ = recipe["name"].rpartition(":")
    return not colon or has_run(Path(file))

"""Writing a result as it grows, so that an interrupted run keeps what it has."""

import os
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from continuation.branch import Branch
from continuation.outcome import Ensemble
from continuation.output import store, tables
from continuation.output.encoding import Encoder
from continuation.output.folder import Folder
from continuation.output.pieces import KeptPieces, remove_pieces
from continuation.result import Item, Result, Table
from continuation.support import progress
from continuation.support.errors import InputError, describe
from continuation.support.names import checked_file_name

_PLACES = {Branch: "branches", Table: "tables", object: "simulations"}
_PIECES = ".pieces"
# A table of more cells takes seconds to write, and is not begun again after Ctrl-C.
_MANY_CELLS = 2_000_000
# Rewriting the summaries after each of thousands of items would take quadratic time. So beyond
# this many items they are rewritten only so often that it takes this share of the time.
_FEW_ITEMS, _SHARE_OF_TIME = 200, 0.1


def _csv_files(item: Item) -> dict[str, Item]:
    """Its CSV files, each with what has the columns. Basins' attractors are written as a census."""
    place = next(place for kind, place in _PLACES.items() if isinstance(item, kind))
    files = {f"{place}/{item.name}.csv": item}
    if isinstance(item, Table) and item.attractors:
        files[f"{_PLACES[object]}/{item.name}.csv"] = Ensemble(item.name, item.attractors)
    return files


class Writer:
    """All of it but `folder` is for use while the folder is held."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        #: Why parts of an earlier run could not be resumed.
        self.damage: list[str] = []
        self._summarised: list[Item | str] | None = None
        self._next_summaries = 0.0
        #: What an earlier run finished. It stays resumable until this run has ended.
        self.earlier: dict[str, Sequence[str]] = {}
        self.earlier_notes: Sequence[tuple[str, str]] = ()
        #: The CSV files that are yet to be written, of items that are stored.
        self._pending: dict[str, Item] = {}

    def begin(self, run_file: Path | None, resume: bool) -> None:
        """Clear out this run file's last run, but with `resume` not what may serve again."""
        self.folder.claim(run_file)
        if not resume:
            remove_pieces(self.folder.subfolder(_PIECES))
        elif (self.folder.path / store.INDEX).exists():
            try:
                index = store.read_index(self.folder.path)
            except InputError as error:
                self.damage.append(str(error).removesuffix(store.RUN_AGAIN))
            else:
                self.earlier, self.earlier_notes = index["finished"], index["notes"]
        names = [name for names in self.earlier.values() for name in names]
        spared = [store.INDEX, *map(store.item_file, names)] if names else []
        spared += [f"{place}/{name}.csv" for place in _PLACES.values() for name in names]
        self.folder.remove_stale(spared)

    def earlier_items(self, fingerprint: str, tag_of: Callable[[Item], str]) -> list[Item]:
        """All that an earlier run stored for this job, or nothing."""
        try:
            names = self.earlier.get(fingerprint, ())
            found = [store.read_item(self.folder.path, name) for name in names]
            if changed := [item.name for item, tag in found if tag != tag_of(item)]:
                raise InputError(f"{changed[0]} was computed with another map.")
        except InputError as error:
            self.damage.append(str(error).removesuffix(store.RUN_AGAIN))
            return []
        for item, tag in found:
            if not self.folder.retain(store.item_file(item.name)):
                self.store(item, tag)
            files = _csv_files(item).items()
            self._pending |= {file: part for file, part in files if not self.folder.retain(file)}
        return [item for item, _ in found]

    def kept_pieces(self, fingerprint: str, evidence: Callable[[], str]) -> KeptPieces:
        return KeptPieces(self.folder.subfolder(_PIECES), fingerprint, evidence)

    def store(self, item: Item, tag: str) -> None:
        self.earlier = {key: names for key, names in self.earlier.items() if item.name not in names}
        for file in _csv_files(item):
            self.folder.remove(file)  # a kill must not leave it beside another item
        file = store.item_file(item.name)
        with progress.measuring(f"writing {file}"), self.folder.writing(file) as stream:
            Encoder(self.folder.path).write(stream, item, tag)
        self._pending |= _csv_files(item)

    def summaries_are_due(self, items: int) -> bool:
        return items < _FEW_ITEMS or time.monotonic() >= self._next_summaries

    def summaries(
        self, result: Result, finished: Mapping[str, Sequence[str]], failed_branches: Sequence[str]
    ) -> None:
        began = time.monotonic()
        self.folder.write(store.INDEX, store.index_bytes(result, {**self.earlier, **finished}))
        content = [*result.items.values(), *failed_branches]
        if content != self._summarised or self.folder.in_use:
            for name, data in tables.summaries(result, failed_branches):
                self.folder.write(name, data)
            self._summarised = content
        self._next_summaries = began + (time.monotonic() - began) / _SHARE_OF_TIME

    def tables(self) -> None:
        """The items' own CSV files. They come last: --resume can write them from the store."""
        for file, item in list(self._pending.items()):
            with progress.measuring(f"writing {file}"), self.folder.writing(file) as stream:
                if sum(map(len, item.columns.values())) > _MANY_CELLS:
                    del self._pending[file]
                stream.writelines(tables.columns_csv(item.columns))
            for suffix, columns in item.companions.items() if isinstance(item, Table) else ():
                with self.folder.writing(f"{file.removesuffix('.csv')}_{suffix}.csv") as stream:
                    stream.writelines(tables.columns_csv(columns))
            self._pending.pop(file, None)

    def clear_up(self, unfinished: Collection[str]) -> None:
        """Remove all that is stale, but the pieces of the jobs with these fingerprints."""
        remove_pieces(self.folder.subfolder(_PIECES), unfinished)
        self.folder.remove_stale()

    def figures(self, result: Result, plots: Sequence[Mapping[str, Any]] = ()) -> dict[str, str]:
        """Draw these extra plots, or else the result's own. Returns why any could not be drawn."""
        failures = {}
        with progress.measuring("drawing"):
            from continuation.plotting.defaults import default_plots
            from continuation.plotting.figure import figure_bytes

            for plot in progress.counted(plots or result.plots or default_plots(result)):
                try:
                    data = figure_bytes(result, plot)
                except Exception as error:  # a plugin's drawing code must not lose other figures
                    failures[plot["file"]] = describe(error)
                else:
                    self.folder.write(plot["file"], data, is_extra=bool(plots))
        self.folder.tidy_journal()
        return failures


def save(
    result: Result | Item | Iterable[Item] | Mapping[str, Item], folder: str | os.PathLike[str]
) -> None:
    """Write results as a run does, without figures, so that `load` and the commands open them.

    Parameters
    ----------
    result : Result, or one or several branches, simulations, ensembles or tables
        The keys of a dict name its items. An item without a name is item1, item2 and so on.
    folder : path
        It is made if need be. What an earlier `save` wrote there is replaced.

    Raises
    ------
    InputError
        If two items have one name, or the folder holds the results of a run file.

    Notes
    -----
    A map is stored by name and options. The points of a function that is defined in your script
    can be read and drawn after loading, but cannot be followed further.

    Examples
    --------
    >>> import tempfile
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ct.save(ct.simulate(logistic, {"r": 3.2}, start=[0.3], name="run"), folder)
    ...     ct.load(folder)["run"].period
    2
    """
    result = _as_result(result)
    writer = Writer(Folder(Path(folder)))
    with writer.folder.held():
        writer.folder.claim(None)
        for item in (*result.items.values(), *result.repeats):
            writer.store(item, "")
        writer.summaries(result, {}, ())
        writer.tables()
        writer.clear_up(())


def _as_result(given: Any) -> Result:
    result = given if isinstance(given, Result) else Result()
    given = result.items if given is result else given
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, Item) else [given]
        pairs = [(getattr(item, "name", ""), item) for item in listed]
    items: dict[str, Item] = {}
    for number, (name, item) in enumerate(pairs, 1):
        if not isinstance(item, Item):
            raise InputError(f"`save` takes results, such as a branch, not {item!r:.60}.")
        name = checked_file_name(name or f"item{number}", "The name")
        if name.casefold() in map(str.casefold, items):
            raise InputError(f"Two items are named {name!r}. Give `save` a dict with their names.")
        items[name] = item if item.name == name else replace(item, name=name)
    return replace(result, items=items)

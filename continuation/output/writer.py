"""Writing a result as it grows, so that an interrupted run keeps what it has."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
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
        self._earlier: dict[str, Sequence[str]] = {}
        self._earlier_notes: Sequence[tuple[str, str]] = ()
        #: The CSV files that are yet to be written, of items that are stored.
        self._pending: dict[str, Item] = {}

    def begin(self, resume: bool) -> None:
        """Clear out the last run, but with `resume` not what may serve again."""
        if not resume:
            remove_pieces(self.folder.subfolder(_PIECES))
        elif (self.folder.path / store.INDEX).exists():
            try:
                index = store.read_index(self.folder.path)
            except InputError as error:
                self.damage.append(str(error).removesuffix(store.RUN_AGAIN))
            else:
                self._earlier, self._earlier_notes = dict(index.finished), index.outline.notes
        names = [name for names in self._earlier.values() for name in names]
        spared = [store.INDEX, *map(store.item_file, names)] if names else []
        spared += [f"{place}/{name}.csv" for place in _PLACES.values() for name in names]
        self.folder.remove_stale(spared)

    def earlier_items(self, fingerprint: str) -> list[Item]:
        """All that an earlier run stored for this job, or nothing."""
        try:
            names = self._earlier.get(fingerprint, ())
            items = [store.read_item(self.folder.path, name, fingerprint) for name in names]
        except InputError as error:
            self.damage.append(str(error).removesuffix(store.RUN_AGAIN))
            return []
        for item in items:
            if not self.folder.retain(store.item_file(item.name)):
                self.store(item, fingerprint)
            else:
                files = _csv_files(item).items()
                self._pending |= {file: own for file, own in files if not self.folder.retain(file)}
        return items

    def earlier_notes(self, name: str) -> list[str]:
        return [note for about, note in self._earlier_notes if about == name]

    def kept_pieces(self, fingerprint: str) -> KeptPieces:
        return KeptPieces(self.folder.subfolder(_PIECES), fingerprint)

    def store(self, item: Item, fingerprint: str) -> None:
        self._earlier = {
            key: names for key, names in self._earlier.items() if item.name not in names
        }
        for file in _csv_files(item):
            self.folder.remove(file)  # a kill must not leave it beside another item
        file = store.item_file(item.name)
        with progress.measuring(f"writing {file}"), self.folder.writing(file) as stream:
            Encoder().write(stream, item, fingerprint)
        self._pending |= _csv_files(item)

    def summaries_are_due(self, items: int) -> bool:
        return items < _FEW_ITEMS or time.monotonic() >= self._next_summaries

    def summaries(
        self, result: Result, finished: Mapping[str, Sequence[str]], failed_branches: Sequence[str]
    ) -> None:
        began = time.monotonic()
        self.folder.write(store.INDEX, store.index_bytes(result, {**self._earlier, **finished}))
        content = [*result.items.values(), *failed_branches]
        if content != self._summarised:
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
            self._pending.pop(file, None)

    def forget_earlier(self) -> None:
        self._earlier = {}

    def clear_up(self, unfinished: Collection[str]) -> None:
        """Remove all that is stale, but the pieces of the jobs with these fingerprints."""
        remove_pieces(self.folder.subfolder(_PIECES), unfinished)
        self.folder.remove_stale()

    def figures(self, result: Result, plots: Iterable[Mapping[str, Any]] = ()) -> dict[str, str]:
        """Draw these plots, or else the result's own. Returns why any could not be drawn."""
        failures = {}
        with progress.measuring("drawing"):
            from continuation.plotting.figure import default_plots, figure_bytes

            for plot in progress.counted(list(plots) or result.plots or default_plots(result)):
                try:
                    data = figure_bytes(result, plot)
                except Exception as error:  # a plugin's drawing code must not lose other figures
                    failures[plot["file"]] = describe(error)
                else:
                    self.folder.write(plot["file"], data)
        self.folder.tidy_journal()
        return failures

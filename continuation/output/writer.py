"""Writing a result as it grows, so that an interrupted run keeps what it has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from continuation.branch import Branch
from continuation.output import store, tables
from continuation.output.folder import Folder
from continuation.result import Item, Result, Table
from continuation.support.errors import InputError, describe

_PLACES = {Branch: "branches", Table: "tables", object: "simulations"}
# The summaries are rewritten after each of this many items, and then as they grow by this factor.
_FEW_ITEMS, _GROWTH = 200, 1.02


class Writer:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._summarised = 0
        #: What an earlier run finished. It stays resumable until this run has ended.
        self._earlier: dict[str, list[str]] = {}

    def begin(self, resume: bool) -> dict[str, list[Item]]:
        """Clear out the last run. With `resume`, return its finished items by fingerprint."""
        self.folder.open()
        stored: dict[str, list[Item]] = {}
        with suppress(InputError, KeyError):
            finished = store.read_index(self.folder.path)["finished"] if resume else {}
            for fingerprint, names in finished.items():
                with suppress(InputError):
                    stored[fingerprint] = [
                        store.read_item(self.folder.path, name) for name in names
                    ]
                    self._earlier[fingerprint] = names
        self.folder.remove_stale(self._spared() | ({store.INDEX} if stored else set()))
        return stored

    def _spared(self) -> set[str]:
        return {store.item_file(name) for names in self._earlier.values() for name in names}

    def item(self, item: Item) -> None:
        place = next(place for kind, place in _PLACES.items() if isinstance(item, kind))
        self._earlier = {
            key: names for key, names in self._earlier.items() if item.name not in names
        }
        self.folder.write(store.item_file(item.name), store.item_bytes(item))
        self.folder.write(f"{place}/{item.name}.csv", tables.columns_csv(item.columns))

    def is_due(self, items: int) -> bool:
        """Rewriting the summaries after each of thousands of items would take quadratic time."""
        return items < _FEW_ITEMS or items > _GROWTH * self._summarised

    def summaries(
        self, result: Result, finished: Mapping[str, list[str]], failed_branches: Iterable[str]
    ) -> None:
        self._summarised = len(result.items)
        self.folder.write(store.INDEX, store.index_bytes(result, {**self._earlier, **finished}))
        self.folder.write("points.csv", tables.points_csv(result))
        self.folder.write("branches.csv", tables.branches_csv(result, failed_branches))
        if runs := tables.listed_runs(result):
            self.folder.write("simulations.csv", tables.simulations_csv(runs))

    def forget_earlier(self) -> None:
        self._earlier = {}

    def figures(self, result: Result, plots: Iterable[Mapping[str, Any]] = ()) -> dict[str, str]:
        """Draw these plots, or else the result's own. Returns why any could not be drawn."""
        from continuation.plotting.figure import default_plots, figure_bytes

        failures = {}
        for plot in list(plots) or result.plots or default_plots(result):
            try:
                data = figure_bytes(result, plot)
            except Exception as error:  # a plugin's drawing code must not lose the other figures
                failures[plot["file"]] = describe(error)
            else:
                self.folder.write(plot["file"], data)
        self.folder.tidy_journal()
        return failures

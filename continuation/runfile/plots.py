"""The [[plot]] tables, checked and turned into the plain data that `plotting` draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from continuation.branch import canonical_label
from continuation.circles.rows import column_names
from continuation.expressions.formula import Formula
from continuation.maps.angles import winding_names
from continuation.periodic.points.kinds import KINDS
from continuation.runfile.entries import Entry
from continuation.runfile.section import Section
from continuation.support import limits
from continuation.support.checks import whole
from continuation.support.errors import InputError, suggestion
from continuation.support.names import column_name
from continuation.support.precision import RUNAWAY

FORMATS = (".png", ".svg", ".pdf", ".eps")
_FIGURE_KEYS = ["file", "size", "columns", "panel", "dpi", "stylesheet"]
_ITEMS = ["branches", "simulations", "tables", "shade", "counts"]
_TEXTS = ["title", "x", "y", "z", "xlabel", "ylabel", "kind"]
# Of branches; of simulations and basins; and of manifolds.
_OWN_COLUMNS = (
    *("unstable", "angle", "coefficient", "largest_multiplier"),
    *("t", "lyapunov", "rotation", "attractor", "period", "bands", "iterates"),
    *("exponents", "lyapunov_error", "dimension", "transverse"),
    *("length", "arm"),
)
_STATISTICS = ("mean", "std", "min", "max")
_PANEL_KEYS = [
    *_TEXTS,
    *_ITEMS,
    *(
        "points",
        "markers",
        "xlim",
        "ylim",
        "xscale",
        "yscale",
        "legend",
        "labels",
        "phases",
        "names",
    ),
    *("formula", "inset", "style", "each"),
]


class PlotReader:
    """`entry_of` gives the entry behind an item's name, or None."""

    def __init__(
        self,
        entries: Mapping[str, Entry],
        entry_of: Callable[[str], str | None],
        parameters: Mapping[str, float],
        folder: Path,
    ) -> None:
        self.folder = folder
        self.entries, self.entry_of, self.parameters = entries, entry_of, parameters

    def figure(self, section: Section, default_file: str) -> dict[str, Any]:
        shared = self._panel(section, _FIGURE_KEYS, {})
        file = section.file_name("file", default_file)
        if not file.lower().endswith(FORMATS):
            section.fail(f"`file` must end in {', '.join(FORMATS)}, unlike {file!r}.", "file")
        figure: dict[str, Any] = {"file": file}
        parts = section.tables("panel")
        if len(parts) > limits.PANELS:
            section.fail(f"A figure can have {limits.PANELS} panels at most.", "panel")
        if parts and "title" in shared:
            figure["title"] = shared.pop("title")
        figure["panels"] = [self._complete(part, self._panel(part, [], shared)) for part in parts]
        figure["panels"] = figure["panels"] or [self._complete(section, shared)]
        if "size" in section:
            figure["size"] = section.tuple_of("size", 2)
            if not all(1 <= inches <= 30 for inches in figure["size"]):
                section.fail("`size` is a width and a height, each from 1 to 30 inches.", "size")
        if "columns" in section:
            if section.number("columns") not in range(1, limits.PANELS + 1):
                section.fail(f"`columns` must be from 1 to {limits.PANELS}.", "columns")
            figure["columns"] = int(section.number("columns"))
        if "dpi" in section:
            with section.placing("dpi"):
                figure["dpi"] = whole(section.number("dpi"), "`dpi`", 30, limits.DPI)
            if math.prod(figure.get("size", ())) * figure["dpi"] ** 2 > limits.PIXELS:
                section.fail(f"`size` and `dpi` give more than {limits.PIXELS:,} pixels.", "dpi")
        if "stylesheet" in section:
            from continuation.plotting.looks import stylesheet_text  # which loads matplotlib

            with section.placing("stylesheet"):
                figure["stylesheet"] = stylesheet_text(section.text("stylesheet"), self.folder)
        return figure

    def _looks(self, table: Section) -> dict[str, Any]:
        from continuation.plotting.looks import checked_look

        looks = {}
        for name, look in table.data.items():
            with table.placing(name):
                looks[self._item(name, "style")] = checked_look(look)
        return looks

    def _item(self, name: str, key: str) -> str:
        if self.entry_of(name) is None:
            hint = suggestion(name, self.entries)
            raise InputError(f"`{key}` names {name!r}, which is not in this file. {hint}")
        return name

    def _panel(
        self, section: Section, extra: list[str], inherited: Mapping[str, Any]
    ) -> dict[str, Any]:
        typed = {key.casefold(): key for key in section.data}
        name = section.text(typed["kind"]) if "kind" in typed else inherited.get("kind", "diagram")
        view_keys: Collection[str] = ()
        if name.casefold() != "diagram":
            from continuation.plotting.views import views_named

            with section.placing("kind"):
                view_keys = [key for view in views_named(name) for key in view.keys]
        section.allow([*_PANEL_KEYS, *extra, *view_keys])
        panel = {**inherited, **{key: section.text(key) for key in _TEXTS if key in section}}
        panel["kind"] = name.casefold()
        panel |= {
            key: section.flag(key)
            for key in ("legend", "labels", "phases", "names")
            if key in section
        }
        panel |= {key: section.number(key) for key in view_keys if key in section}
        for key in ("xlim", "ylim"):
            if key in section:
                low, high = panel[key] = sorted(section.tuple_of(key, 2))
                if not 0 < high - low < RUNAWAY:
                    section.fail(f"`{key}` must be two different numbers.", key)
        for key in ("xscale", "yscale"):
            if key in section:
                panel[key] = section.text(key).casefold()
                if panel[key] not in ("linear", "log"):
                    section.fail(f"`{key}` must be 'linear' or 'log'.", key)
        panel |= {key: self._names(section, key) for key in _ITEMS if key in section}
        if "style" in section:
            panel["style"] = {**panel.get("style", {}), **self._looks(section.table("style"))}
        if "each" in section:
            with section.placing("each"):
                panel["each"] = self._item(section.text("each"), "each")
        if "points" in section:
            panel["points"] = self._points(section)
        if "markers" in section:
            panel["markers"] = self._types(section)
        if "formula" in section:
            panel["formula"] = [self._formula(table) for table in section.tables("formula")]
        if "inset" in section:
            if section.path.endswith("inset"):
                section.fail("An inset cannot have an inset.", "inset")
            table = section.table("inset")
            dropped = ("title", "inset", "xlim", "ylim", "xlabel", "ylabel", "each")
            inset = self._panel(
                table, ["box"], {k: v for k, v in panel.items() if k not in dropped}
            )
            inset["box"] = table.tuple_of("box", 4) if "box" in table else [0.6, 0.6, 0.36, 0.36]
            if not all(0 <= value <= 1 for value in inset["box"]) or 0 in inset["box"][2:]:
                table.fail(
                    "`box` is left, bottom, width and height, as shares of the panel.", "box"
                )
            panel["inset"] = self._complete(table, inset)
        return panel

    def _names(self, section: Section, key: str) -> list[str]:
        # A chart and basins are tables, but simulations too.
        kinds = {"simulations": ("simulations", "tables"), "tables": ("tables",)}
        wanted = kinds.get(key, ("branches",))
        fitting = [name for name, entry in self.entries.items() if entry.drawn_as in wanted]
        for name in section.texts(key):
            if self.entry_of(name) not in fitting:
                section.fail(
                    f"`{key}` names {name!r}, which is not one. {suggestion(name, fitting)}", key
                )
        return section.texts(key)

    def _points(self, section: Section) -> list[str]:
        for text in section.texts("points"):
            name = text if self.entry_of(text) else text.rpartition(".")[0]
            with section.placing("points"):
                self._item(name or text, "points")
        return section.texts("points")

    def _types(self, section: Section) -> list[str]:
        known = [kind.type for kind in KINDS]
        for entry in self.entries.values():
            known += [*entry.point_types, *(entry.map.boundary_types if entry.map else ())]
        types = list(map(canonical_label, section.texts("markers")))
        for type in set(types) - set(known):
            section.fail(f"`markers` has no type {type!r}. {suggestion(type, known)}", "markers")
        return types

    def _formula(self, table: Section) -> dict[str, Any]:
        table.allow(["x", "y", "y2", "range", "label"])
        formula: dict[str, Any] = {"x": table.text("x", "t"), "y": table.text("y")}
        formula |= {key: table.text(key) for key in ("y2", "label") if key in table}
        if "range" not in table:
            table.fail("`range` is missing: the values that t runs through.")
        formula["range"], formula["values"] = table.tuple_of("range", 2), {}
        for key in formula.keys() & {"x", "y", "y2"}:
            with table.placing(key):
                for name in set(Formula(formula[key], f"`{key}`").names) - {"t"}:
                    known = column_name(name, self.parameters)
                    formula["values"][name] = self.parameters[known]
        formula["values"] = dict(sorted(formula["values"].items()))
        return formula

    def _single_runs(self) -> list[str]:
        return [
            name
            for name, entry in self.entries.items()
            if entry.drawn_as == "simulations" and not (entry.varied or "census" in entry.section)
        ]

    def _complete(self, section: Section, panel: dict[str, Any]) -> dict[str, Any]:
        """Check the axes against the columns that the items will have, where those are known."""
        if panel["kind"] != "diagram":
            if panel["kind"] in ("cobweb", "spacetime") and not panel.get("points"):
                panel.setdefault("simulations", self._single_runs())
            if not (panel.get("points") or panel.get("simulations") or "each" in panel):
                section.fail(
                    f'A plot of kind {panel["kind"]!r} needs `points`, such as ["main.UZ1"], '
                    "or `simulations`."
                )
            return panel
        columns = list(_OWN_COLUMNS)
        for entry in self.entries.values():
            map = entry.map
            plain = map and map.state and not map.capabilities.has_observables
            if map is None or not (map.observable_names or plain):
                return panel
            observables = list(map.observable_names or map.state)
            if entry.origin:  # a circle or a manifold has the state too
                observables += map.state
            columns += [*entry.parameters, *entry.varied, *observables, *winding_names(map)]
            columns += column_names(observables)
            columns += [f"{kind}_{name}" for name in observables for kind in _STATISTICS]
            columns += [f"lyapunov_{k + 1}" for k in range(1, len(map.state))]
        for key in panel.keys() & {"x", "y"}:
            with section.placing(key):
                for entry in self.entries.values():
                    if entry.map and panel[key] in entry.map.lookalikes:
                        raise InputError(entry.map.lookalikes[panel[key]])
                if column_name(panel[key], columns) == "symbols":
                    raise InputError("`symbols` is text, and cannot be an axis.")
        return panel

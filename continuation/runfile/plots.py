"""The [[plot]] tables, checked and turned into the plain data that `plotting` draws.

matplotlib is imported only for the keys that need it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from continuation.branch import canonical_label
from continuation.expressions.formula import Formula
from continuation.maps.angles import winding_names
from continuation.periodic.points.kinds import KINDS
from continuation.runfile.entries import Entry
from continuation.runfile.model import Model
from continuation.runfile.origins import Names
from continuation.runfile.section import Section
from continuation.support import limits
from continuation.support.checks import whole
from continuation.support.errors import InputError, suggestion
from continuation.support.names import checked_file_name, column_name
from continuation.support.precision import RUNAWAY

_FORMATS = (".png", ".svg", ".pdf", ".eps")
_FIGURE_KEYS = ["file", "size", "columns", "panel", "dpi", "stylesheet"]
# What each list may name. A chart and basins are tables, but simulations too.
_LISTS = {"simulations": ("simulations", "tables"), "tables": ("tables",)}
_LISTS |= dict.fromkeys(("branches", "shade", "counts"), ("branches",))
# Of branches; of simulations and basins; and of manifolds and circles.
_COLUMNS = (
    *("unstable", "angle", "coefficient", "largest_multiplier"),
    *("t", "lyapunov", "rotation", "attractor", "period", "bands", "iterates"),
    *("exponents", "lyapunov_error", "dimension", "transverse"),
    *("length", "arm", "error"),
)
_LONGEST_SIDE = 30


def checked_figure_name(name: str, what: str) -> str:
    if not checked_file_name(name, what).lower().endswith(_FORMATS):
        raise InputError(f"{what} {name!r} must end in {', '.join(_FORMATS)}.")
    return name


def _range(section: Section, key: str) -> list[float]:
    low, high = sorted(section.tuple_of(key, 2))
    if not 0 < high - low < RUNAWAY:
        section.fail(f"`{key}` must be two different numbers.", key)
    return [low, high]


def _scale(section: Section, key: str) -> str:
    if (scale := section.text(key).casefold()) not in ("linear", "log"):
        section.fail(f"`{key}` must be 'linear' or 'log'.", key)
    return scale


#: How each is read. Those with None have a meaning that depends on the rest of the file.
_PANEL_KEYS: dict[str, Callable[[Section, str], Any] | None] = {
    **dict.fromkeys(("title", "x", "y", "z", "xlabel", "ylabel", "each"), Section.text),
    **dict.fromkeys(("legend", "labels", "phases", "names"), Section.flag),
    **dict.fromkeys((*_LISTS, "points"), Section.texts),
    **{"xlim": _range, "ylim": _range, "xscale": _scale, "yscale": _scale},
    **dict.fromkeys(("kind", "markers", "formula", "inset", "style")),
}


@dataclass(frozen=True)
class PlotReader:
    entries: Mapping[str, Entry]
    names: Names
    model: Model

    def figure(self, section: Section, default_file: str) -> dict[str, Any]:
        shared, parts = self._panel(section, _FIGURE_KEYS, {}), section.tables("panel")
        with section.placing("file"):
            file = checked_figure_name(section.text("file", default_file), "`file` =")
        if len(parts) > limits.PANELS:
            section.fail(f"A figure can have {limits.PANELS} panels at most.", "panel")
        figure: dict[str, Any] = {"file": file}
        if parts and "title" in shared:
            figure["title"] = shared.pop("title")
        figure["panels"] = [self._complete(part, self._panel(part, [], shared)) for part in parts]
        figure["panels"] = figure["panels"] or [self._complete(section, shared)]
        for key, (low, high) in {"columns": (1, limits.PANELS), "dpi": (30, limits.DPI)}.items():
            if key in section:
                figure[key] = whole(section.number(key), f"`{key}`", low, high)
        if "size" in section:
            figure["size"] = section.tuple_of("size", 2)
            if not all(1 <= inches <= _LONGEST_SIDE for inches in figure["size"]):
                raise InputError(f"`size` is a width and a height, of 1 to {_LONGEST_SIDE} inches.")
            if math.prod(figure["size"]) * figure.get("dpi", 1) ** 2 > limits.PIXELS:
                raise InputError(f"`size` and `dpi` give more than {limits.PIXELS:,} pixels.")
        if "stylesheet" in section:
            from continuation.plotting.looks import stylesheet_text

            figure["stylesheet"] = stylesheet_text(section.text("stylesheet"), self.model.folder)
        return figure

    def _panel(
        self, section: Section, extra: list[str], inherited: Mapping[str, Any]
    ) -> dict[str, Any]:
        typed = next((key for key in section.data if key.casefold() == "kind"), "kind")
        kind, readers = section.text(typed, inherited.get("kind", "diagram")), dict(_PANEL_KEYS)
        if kind.casefold() != "diagram":
            from continuation.plotting.views import views_named

            with section.placing("kind"):
                readers |= {key: Section.number for view in views_named(kind) for key in view.keys}
        section.allow([*readers, *extra])
        panel = {**inherited, "kind": kind.casefold()}
        panel |= {key: read(section, key) for key in section.data if (read := readers.get(key))}
        for key in (*_LISTS, "points", "each"):
            for name in section.texts(key):
                self._check_name(section, key, name)
        for name, look in section.table("style").data.items():
            from continuation.plotting.looks import checked_look

            self._check_name(section, "style", name)
            with section.table("style").placing(name):
                panel["style"] = {**panel.get("style", {}), name: checked_look(look)}
        if "markers" in section:
            panel["markers"] = self._types(section)
        if "formula" in section:
            panel["formula"] = [self._formula(table) for table in section.tables("formula")]
        if "inset" in section:
            panel["inset"] = self._inset(section.table("inset"), panel)
        return panel

    def _inset(self, table: Section, panel: Mapping[str, Any]) -> dict[str, Any]:
        dropped = ("title", "inset", "xlim", "ylim", "xlabel", "ylabel", "each")
        if "inset" in map(str.casefold, table.data):
            table.fail("An inset cannot have an inset.", "inset")
        inset = self._panel(table, ["box"], {k: v for k, v in panel.items() if k not in dropped})
        inset["box"] = table.tuple_of("box", 4) if "box" in table else [0.6, 0.6, 0.36, 0.36]
        if not all(0 <= value <= 1 for value in inset["box"]) or 0 in inset["box"][2:]:
            table.fail("`box` is left, bottom, width and height, as shares of the panel.", "box")
        return self._complete(table, inset)

    def _check_name(self, section: Section, key: str, name: str) -> None:
        if key == "points" and not self.names.entry_of(name):
            name = name.rpartition(".")[0] or name
        kinds = _LISTS.get(key)
        known = [k for k, entry in self.entries.items() if not kinds or entry.drawn_as in kinds]
        if self.names.entry_of(name) not in known:
            what, hint = "one" if kinds else "in this file", suggestion(name, known)
            section.fail(f"`{key}` names {name!r}, which is not {what}. {hint}", key)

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
        for key in sorted(formula.keys() & {"x", "y", "y2"}):
            with table.placing(key):
                for name in sorted(set(Formula(formula[key], f"`{key}`").names) - {"t"}):
                    known = column_name(name, self.model.parameters)
                    formula["values"][name] = self.model.parameters[known]
        return formula

    def _complete(self, section: Section, panel: dict[str, Any]) -> dict[str, Any]:
        """Check the axes against the columns that the items will have, where those are known."""
        if panel["kind"] in ("cobweb", "spacetime") and not panel.get("points"):
            runs = [e for e in self.entries.values() if e.drawn_as == "simulations"]
            single = [e.name for e in runs if not (e.varied or "census" in e.section)]
            panel.setdefault("simulations", single)
        if panel["kind"] != "diagram":
            if not (panel.get("points") or panel.get("simulations") or "each" in panel):
                section.fail('This `kind` needs `points`, such as ["main.UZ1"], or `simulations`.')
            return panel
        columns = list(_COLUMNS)
        for entry in self.entries.values():
            map = entry.map
            plain = map and map.state and not map.capabilities.has_observables
            if map is None or not (map.observable_names or plain):
                return panel
            observables = list(map.observable_names or map.state)
            if entry.origin:  # a circle or a manifold has the state too
                observables += map.state
            columns += [*entry.parameters, *entry.varied, *observables, *winding_names(map)]
            columns += [f"{k}_{x}" for x in observables for k in ("mean", "std", "min", "max")]
            columns += [f"lyapunov_{k + 1}" for k in range(1, len(map.state))]
        for key in panel.keys() & {"x", "y"}:
            with section.placing(key):
                for entry in self.entries.values():
                    if entry.map and panel[key] in entry.map.lookalikes:
                        raise InputError(entry.map.lookalikes[panel[key]])
                if column_name(panel[key], columns) == "symbols":
                    raise InputError("`symbols` is text, and cannot be an axis.")
        return panel

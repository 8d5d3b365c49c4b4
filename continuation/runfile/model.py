"""The map and parameters of a run file, and of each member of a family."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from continuation.flows.rates import FLOW, SWITCHED, map_for
from continuation.maps import sources
from continuation.maps.base import Map
from continuation.maps.request import parameter_name
from continuation.runfile.section import Section, constant, number_if_possible
from continuation.support import limits
from continuation.support.errors import InputError, describe, suggestion
from continuation.support.names import respelt, spelt_out

_LONGEST_TAG = 30
_TYPED = (sources.EQUATIONS, FLOW, SWITCHED)
# Keys of [map] that a map's own parameter may share a name with. The parameter goes first.
_FACTS = ("angles", "error", "time", "period")


@dataclass(frozen=True)
class Model:
    """A map's name and options, with parameter values, as far as the file has given them."""

    folder: Path
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    #: The parameters that were written as formulas, or with more digits than a float holds.
    texts: Mapping[str, str] = field(default_factory=dict)

    def updated(self, section: Section) -> Model:
        """With a section's own `map` and `parameters`. Another map keeps the options it takes."""
        model = self
        if "map" in section:
            if isinstance(section.data["map"], str):
                section.data["map"] = {"name": section.data["map"]}
            model = model._with_map(section.table("map"))
        values = section.table("parameters")
        for key, value in values.data.items():
            with values.placing(key):
                model = model._with_parameter(key, value)
        return model

    def _with_map(self, table: Section) -> Model:
        options = dict(table.data)
        keys = {key.casefold(): key for key in options}
        name = self.name
        if "name" in keys:
            name = table.text(keys["name"])
            del options[keys["name"]]
            if sources.is_file(name):
                path, colon, attribute = name.replace("\\", "/").rpartition(":")
                name = f"{os.path.normpath(self.folder / path)}:{attribute}" if colon else name
        elif "rates" in keys:
            with table.placing():
                name = map_for({key: options[typed] for key, typed in keys.items()})
        elif not name or "equations" in keys:
            name = sources.EQUATIONS
            if not keys.keys() & {"state", "equations"}:
                for key in options:
                    hint = suggestion(key, ["name", "state", "equations", "rates"])
                    table.fail(f"`name` is missing, and {key!r} is unknown without it. {hint}", key)
                table.fail("Give the map's `name`, or its `state` and `equations`.")
        with table.placing("name"):
            source = sources.find(name)
        is_typed_anew = "state" in keys and keys.keys() & {"equations", "rates"}
        is_same = name == self.name and not is_typed_anew
        taken = sources.option_parameters(source)
        kept = {
            key: value
            for key, value in self.options.items()
            if is_same or (key in taken and not (key in _FACTS and name in _TYPED))
        }
        model = replace(self, name=name, options=kept)
        with table.placing():
            return model.with_options(options)

    def with_options(self, options: Mapping[str, Any]) -> Model:
        source = sources.find(self.name)
        typed = self.name in _TYPED
        checked = {}
        for key, value in options.items():
            key = sources.option_name(source, key) or (_fact(key) or key)
            checked[key] = value if typed and key not in _FACTS else number_if_possible(value)
        if len(checked) < len(options):
            raise InputError("One of the map's options is given twice, in different spellings.")
        return replace(self, options={**self.options, **checked})

    def _with_parameter(self, name: str, value: Any) -> Model:
        name = next((k for k in self.parameters if spelt_out(k) == spelt_out(name)), name)
        texts = {key: text for key, text in self.texts.items() if key != name}
        if isinstance(text := getattr(value, "text", value), str):
            texts[name] = text
        parameters = {**self.parameters, name: constant(value, f"`{name}`")}
        return replace(self, parameters=parameters, texts=texts)

    def with_value(self, name: str, value: Any) -> Model:
        """Set a parameter or an option, whichever `name` is."""
        if not self.name or spelt_out(name) in map(spelt_out, self.parameters):
            return self._with_parameter(name, value)
        source = sources.find(self.name)
        if sources.option_name(source, name) and not (self.name in _TYPED and _fact(name)):
            return self.with_options({name: value})
        try:
            spelling = self._spelling(name)
        except InputError as error:
            if _fact(name):
                return self.with_options({name: value})
            if spelt_out(name) in getattr(source, "lookalikes", ()):
                raise
            options = () if self.name in _TYPED else sources.option_parameters(source)
            raise InputError(
                f"{name!r} is neither a parameter nor an option of the map. "
                + suggestion(name, [*self.parameters, *options])
                + " List a function's parameters in [parameters]." * sources.is_file(self.name)
            ) from error
        return self._with_parameter(spelling, value)

    def _spelling(self, name: str) -> str:
        """Of one of the map's parameters: as the file has spelt it so far, or else as the map."""
        built = self.build()
        is_open = built.parameters is None and name not in built.state
        if is_open and not respelt(name, self.parameters) and sources.is_mentioned(name, self.name):
            return name
        wanted = parameter_name(built, name, self.parameters)
        return next((k for k in self.parameters if parameter_name(built, k) == wanted), wanted)

    def build(self) -> Map:
        if not self.name:
            raise InputError("There is no [map]. Give its `name`, or its `state` and `equations`.")
        try:
            return sources.build(self.name, self.options)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The map cannot be built: {describe(error)}") from error


def _fact(key: str) -> str:
    return key.casefold() if key.casefold() in _FACTS else ""


def members(section: Section) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each member of a family, the suffix of its name and the values that it sets."""
    table = section.table("for_each")
    for key, values in table.data.items():
        if not isinstance(values, list) or not values:
            section.fail(f"`for_each` needs a list of values for {key!r}.", "for_each")
    if (count := math.prod(map(len, table.data.values()))) > limits.MEMBERS:
        section.fail(f"There are {count:,} members; the limit is {limits.MEMBERS:,}.", "for_each")
    for chosen in product(*(enumerate(values, 1) for values in table.data.values())):
        pairs = dict(zip(table.data, chosen, strict=True))
        suffix = "".join(_tag(key, *numbered) for key, numbered in pairs.items())
        yield suffix, {key: value for key, (_, value) in pairs.items()}


def _tag(key: str, index: int, value: Any) -> str:
    """Such as _r3.5. A value that is no number is known by its place in the list."""
    value, name = number_if_possible(value), re.sub(r"\W", "", spelt_out(key))[:_LONGEST_TAG]
    is_number = isinstance(value, int | float) and abs(value) <= sys.float_info.max
    return f"_{name}{value:.12g}" if is_number else f"_{name}{index}"

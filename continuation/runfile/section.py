"""One table of a run file: its keys in any letter case, its values typed, its errors placed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple, NoReturn

from continuation.expressions.formula import Formula
from continuation.support.errors import InputError, suggestion
from continuation.support.names import checked_file_name

_DEEPEST_LIST = 3
_LONGEST_TEXT = 1_000


class PlacedError(InputError):
    """Already says where in the file it is."""


class FileLines(NamedTuple):
    name: str
    lines: list[str]


@dataclass(eq=False)
class Section:
    data: dict[str, Any]
    source: FileLines
    #: Such as "plot.panel". It is the table of this index that follows its parent's header.
    path: str = ""
    index: int = 0
    parent: Section | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.data, Mapping):
            self.fail(f"`{self.path}` must be a table, not {self.data!r:.60}.")
        self.data = {key.strip(): value for key, value in self.data.items()}

    def _line(self, key: str = "") -> int:
        """From 0: that of a key, or else of the table's header, or else of the parent's."""
        pattern = rf"^\s*\[+\s*{re.escape(self.path)}\s*\]"
        first, skipped = self.parent._line() if self.parent else 0, self.index
        if key:
            pattern = rf"""^[^#]*(?<![\w-]){re.escape(key)}["']?\s*[=.\]]"""
            first, skipped = self._line(), 0
        lines = islice(enumerate(self.source.lines), first, None)
        found = (number for number, line in lines if re.match(pattern, line, re.IGNORECASE))
        return next(islice(found, skipped, None), first)

    def allow(self, keys: Iterable[str]) -> Section:
        """Respell the keys as `keys` does, and refuse any other."""
        valid = {key.casefold(): key for key in keys}
        data = {}
        for typed, value in self.data.items():
            key = valid.get(re.sub(r"[- ]", "_", typed.casefold()))
            if key is None:
                self.fail(f"Unknown key {typed!r:.60}. {suggestion(typed, valid.values())}", typed)
            if key in data:
                self.fail(f"`{key}` is given twice.", typed)
            data[key] = value
        self.data = data
        return self

    def fail(self, message: str, key: str = "") -> NoReturn:
        where = f", in [{self.path}]" if self.path else ""
        raise PlacedError(f"{self.source.name}, line {self._line(key) + 1}{where}: {message}")

    @contextmanager
    def placing(self, key: str = "") -> Iterator[None]:
        """Give this table's place to an error from within; by default, that of a key it names."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            named = re.findall(r"[`']([^`' ]+)[`']", str(error))
            self.fail(str(error), key or next((word for word in named if self._holds(word)), ""))

    def _holds(self, word: str) -> bool:
        inner = [value for value in self.data.values() if isinstance(value, Mapping)]
        return any(word in table for table in (self.data, *inner))

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def _child(self, data: Any, key: str, index: int = 0) -> Section:
        return Section(data, self.source, f"{self.path}.{key}".lstrip("."), index, self)

    def table(self, key: str) -> Section:
        value = self.data.get(key, {})
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, Mapping):
            self.fail(f"`{key}` must be one table of names and values, not {value!r:.60}.", key)
        return self._child(value, key)

    def tables(self, key: str) -> list[Section]:
        value = self.data.get(key, [])
        listed = value if isinstance(value, list) else [value]
        return [self._child(item, key, index) for index, item in enumerate(listed)]

    def text(self, key: str, default: str | None = None) -> str:
        value = self.data.get(key, default)
        if value is None:
            self.fail(f"`{key}` is missing.")
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            self.fail(f"`{key}` must be text in quotes, not {value!r:.60}.", key)
        if len(str(value)) > _LONGEST_TEXT:
            self.fail(f"`{key}` is longer than the limit of {_LONGEST_TEXT:,} characters.", key)
        return unicodedata.normalize("NFC", str(value)).strip()

    def texts(self, key: str) -> list[str]:
        value = self.data.get(key, [])
        listed = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in listed):
            self.fail(f"`{key}` must be a list of names in quotes.", key)
        return [unicodedata.normalize("NFC", item).strip() for item in listed]

    def file_name(self, key: str, default: str | None = None) -> str:
        with self.placing(key):
            return checked_file_name(self.text(key, default), f"`{key}` =")

    def flag(self, key: str) -> bool:
        word = str(self.data[key]).strip().casefold()
        if word not in ("true", "false"):
            self.fail(f"`{key}` must be true or false, not {self.data[key]!r:.60}.", key)
        return word == "true"

    def given(self, keys: Collection[str], read: Callable[[str], Any]) -> dict[str, Any]:
        """Those of `keys` that the table has, each with its value as `read` gives it."""
        return {key: read(key) for key in self.data if key in keys}

    def numbers(self, key: str, default: Any = None) -> Any:
        """A number, or lists and tables of numbers. Each may be a constant formula in quotes."""
        if key not in self.data:
            return default
        with self.placing(key):
            return _numbers(self.data[key], f"`{key}`", 0, per_node=key == "start")

    def number(self, key: str) -> float:
        value = self.numbers(key)
        if not isinstance(value, float):
            self.fail(f"`{key}` must be one number.", key)
        return value

    def tuple_of(self, key: str, length: int) -> list[float]:
        value = self.numbers(key)
        if not isinstance(value, list) or [type(v) for v in value] != [float] * length:
            self.fail(f"`{key}` must be a list of {length} numbers.", key)
        return value


def _numbers(value: Any, what: str, depth: int, per_node: bool) -> Any:
    """With `per_node`, a formula in the node's number `i` stays text."""
    if isinstance(value, Mapping) and depth == 0:
        return {key.strip(): _numbers(item, f"`{key}`", 1, per_node) for key, item in value.items()}
    if isinstance(value, list) and depth < _DEEPEST_LIST:
        items = [_numbers(item, what, depth + 1, per_node) for item in value]
        if len({len(item) if isinstance(item, list) else -1 for item in items}) > 1:
            raise InputError(f"{what} mixes numbers and lists, or lists of different lengths.")
        return items
    if per_node and isinstance(value, str) and "i" in Formula(value, what).names:
        return value
    return constant(value, what)


class LongFloat(float):
    """A number that was written with more digits than a float holds. Proofs use them all."""

    text: str


def written_float(text: str) -> float:
    if not math.isfinite(float(text)) or Decimal(text) == Decimal(repr(float(text))):
        return float(text)
    number = LongFloat(text)
    number.text = text.replace("_", "")
    return number


def constant(value: Any, what: str) -> float:
    """A number, or the value of a formula without names."""
    if type(value) is float and math.isfinite(value):
        return value
    formula = Formula(value, what)
    if formula.names:
        raise InputError(f"{what} must be a number, or a formula of numbers, not {value!r:.60}.")
    return float(formula({}))


def number_if_possible(value: Any) -> Any:
    """For a map's options, whose types only the map knows: "2" is 2, and "L" stays text."""
    if not isinstance(value, str):
        return value
    try:
        number = constant(value, "")
    except InputError:
        return value
    return int(number) if number.is_integer() and math.ulp(number) <= 1 else number

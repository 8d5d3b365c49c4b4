"""The stored result: result.json, and an .npz file per item.

Each format only adds fields that have defaults, so one reader serves. Format 3 has codes beside
the sentences of notes, and the paths of maps' files count from the folder.
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from continuation.branch import Branch, Point
from continuation.maps.files import MapFiles
from continuation.output import encoding
from continuation.result import Item, Result
from continuation.support.errors import InputError

FORMAT = 3
INDEX = "result.json"
RUN_AGAIN = " Run the file again."
# The index, with the type of each entry. `str` as a key stands for any.
_ENTRIES: dict[str, Any] = {"title": str, "run_file": str, "items": [str], "notes": [[str]]}
_ENTRIES |= {"families": {str: [str]}, "finished": {str: [str]}, "repeats": [str]}
_ENTRIES |= {"parents": {str: str}, "failures": {str: str}, "plots": [dict]}


def item_file(name: str) -> str:
    return f"store/{name}.npz"


def index_bytes(result: Result, finished: Mapping[str, Sequence[str]]) -> bytes:
    """`finished` has the items of each job that ran to its end, by the job's fingerprint."""
    index = {field.name: getattr(result, field.name) for field in fields(result)}
    index |= {"items": list(result.items), "repeats": [branch.name for branch in result.repeats]}
    return json.dumps({"format": FORMAT, **index, "finished": finished}, indent=1).encode()


def read_index(folder: Path) -> dict[str, Any]:
    """The fields of the result, with names in place of items; and `format` and `finished`."""
    file = folder / INDEX
    if not file.is_file():
        raise InputError(f"{folder} holds no stored result, {INDEX}. Give a run's output folder.")
    try:
        index = json.loads(file.read_bytes())
        if index["format"] > FORMAT:
            raise InputError(
                f"{file} has format {index['format']}, and this release reads up to {FORMAT}. "
                "Upgrade relaymaps."
            )
        index = {"notes": [], "finished": {}, "repeats": [], **index}  # which older ones lack
        given = {key: _checked(index[key], shape) for key, shape in _ENTRIES.items()}
        for plot in given["plots"]:
            if not (_checked(plot["file"], str) and _checked(plot["panels"], [dict])):
                raise ValueError("a figure has no name or no panel")
        given["notes"] = tuple((name, note) for name, note in given["notes"])
        return given | {"format": index["format"]}
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{file} is damaged ({error!r:.200}).{RUN_AGAIN}") from error


def _checked(value: Any, shape: Any) -> Any:
    """With its lists as tuples."""
    kind: Any = shape if isinstance(shape, type) else type(shape)
    if not isinstance(value, kind):
        raise TypeError(f"a {kind.__name__} was expected")
    if isinstance(shape, dict):
        return {key: _checked(part, shape[str]) for key, part in value.items()}
    return tuple(_checked(part, shape[0]) for part in value) if isinstance(shape, list) else value


def read_item(folder: Path, name: str) -> tuple[Item, str]:
    """The item, and the tag that says what it is the result of."""
    file = folder / item_file(name)
    try:
        if Path(name).name != name:
            raise ValueError("its name has a folder in it")
        with file.open("rb") as stream:
            item, tag = encoding.read(stream, folder)
        if not isinstance(item, Item) or item.name != name:
            raise ValueError("it holds something else")
    except MemoryError:
        raise
    except Exception as error:  # zipfile and numpy raise a dozen types, by where the damage is
        raise InputError(f"{file} is missing or damaged ({error}).{RUN_AGAIN}") from error
    return item, tag


def _upgraded(item: Item) -> Item:
    """Up to format 2, ancestry was only in a branch's name, and a code only in a note's words."""

    def coded(point: Point) -> Point:
        if point.note == "several multipliers cross together":
            return replace(point, codes=("together",))
        if point.note.startswith(("degenerate pitchfork", "fold–pitchfork", "pitchfork–Neimark")):
            return replace(point, codes=("symmetric",))
        return point

    if not isinstance(item, Branch):
        return item
    births = re.finditer(r"_((?:PD|PF|BP|BC|CC|GR)[0-9]+)", "" if item.curve else item.name)
    ancestry = tuple((item.name[: birth.start()], birth[1]) for birth in births)
    return replace(item, points=tuple(map(coded, item.points)), ancestry=ancestry)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open what `run` or `save` has written.

    No code from the result is run until one of its points is followed again.

    Parameters
    ----------
    folder : path
        The output folder, which holds result.json. Every earlier format opens.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no result, or a damaged one.

    Examples
    --------
    >>> import tempfile
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ct.save(ct.follow(logistic, {"r": 2.5}, {"r": (2, 3.2)}, start=[0.6], name="b"), folder)
    ...     result = ct.load(folder)
    >>> round(result["b.PD1"].parameters["r"], 9)
    3.0
    """
    index = read_index(Path(folder))
    with MapFiles().in_use():
        items = {name: read_item(Path(folder), name)[0] for name in index["items"]}
        index["repeats"] = tuple(read_item(Path(folder), name)[0] for name in index["repeats"])
    index["items"] = {k: _upgraded(v) for k, v in items.items()} if index["format"] < 3 else items
    return Result(**{field.name: index[field.name] for field in fields(Result)})

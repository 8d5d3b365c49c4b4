"""What a run file may state of any map, beside that map's own options."""

from collections.abc import Mapping
from typing import Any

from continuation.maps.angles import checked_angles
from continuation.maps.base import Map
from continuation.support.checks import number
from continuation.support.errors import InputError

STATED = ("angles", "error")


def state_facts(map: Map, given: Mapping[str, Any]) -> None:
    """Check the facts, and put them on the map, even if it is a frozen dataclass."""
    facts: dict[str, Any] = {}
    if "error" in given:
        facts["error"] = checked_error(given["error"])
    if "angles" in given:
        facts["angles"] = checked_angles(given["angles"], map.state)
    if facts:
        vars(map).update(facts, _stated=facts)


def stated_facts(map: Map) -> Mapping[str, Any]:
    """What `state_facts` has put on this map."""
    return dict(vars(map).get("_stated", {}))


def checked_error(value: Any) -> float:
    error = number(value, "`error`")
    if not 0 <= error < 1:
        raise InputError(
            f"`error` is the relative error of the map's values, such as 1e-8, not {value!r}."
        )
    return error

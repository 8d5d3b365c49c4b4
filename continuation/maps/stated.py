"""What a run file may state of any map, beside that map's own options."""

from collections.abc import Mapping
from typing import Any

from continuation.maps.angles import checked_angles
from continuation.maps.base import Map, attach_formulas
from continuation.maps.formulas import Formulas
from continuation.maps.typed.reading import BESIDE, EquationGraph, Texts
from continuation.support.checks import checked_error
from continuation.support.errors import InputError

STATED = ("angles", "error", *BESIDE)


class _StatedFormulas(Formulas):
    """Those of a map that is not typed itself. They are read beside the identity map."""

    def __init__(self, texts: Texts) -> None:
        reading = EquationGraph(texts)
        if reading.lagged:
            raise InputError("Only typed equations can keep the earlier values of a variable.")
        super().__init__(reading.program, *reading.beside, reading.texts)
        self._texts = texts

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._texts,)


def state_facts(map: Map, given: Mapping[str, Any]) -> None:
    """Check the facts, and put them on the map, even if it is a frozen dataclass."""
    facts: dict[str, Any] = {}
    if "error" in given:
        facts["error"] = checked_error(given["error"])
    if "angles" in given:
        facts["angles"] = checked_angles(given["angles"], map.state)
    texts = {key: given[key] for key in BESIDE if given.get(key)}
    for key in texts:
        if not map.state:
            raise InputError(f"`{key}` names variables, so the map needs `state` too.")
        hook, can = "boundaries" if key == "domain" else "observables", map.capabilities
        if can.has_boundaries if key == "domain" else can.has_observables:
            raise InputError(f"This map has `{hook}` of its own, so it cannot take `{key}`.")
    if texts:
        attach_formulas(map, _StatedFormulas(Texts(map.state, map.state, **texts)))
    if facts or texts:
        vars(map).update(facts, _stated=facts | texts)


def stated_facts(map: Map) -> Mapping[str, Any]:
    """What `state_facts` has put on this map."""
    return dict(vars(map).get("_stated", {}))

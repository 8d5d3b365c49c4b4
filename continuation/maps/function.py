"""A plain function f(x, p) as a map."""

from collections.abc import Sequence

from continuation.arrays import Array, Number, Parameters
from continuation.errors import InputError
from continuation.maps.base import Map
from continuation.maps.derivatives import Function


class FunctionMap(Map):
    def __init__(self, function: Function, state: Sequence[str] = ()) -> None:
        self.function = function
        self.state = tuple(state)

    def __call__(self, x: Array, p: Parameters) -> Sequence[Number] | Array:
        return self.function(x, p)  # type: ignore[no-any-return]


def as_map(source: Map | Function, state: Sequence[str] | None = None) -> Map:
    if isinstance(source, Map):
        return source
    if isinstance(source, type) or not callable(source):
        raise InputError(
            f"Expected a map, a function f(x, p) or a special point, but got {source!r}. "
            "A map class must be called with its options first."
        )
    return FunctionMap(source, state or ())

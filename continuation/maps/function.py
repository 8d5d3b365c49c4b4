"""A plain function f(x, p) as a map."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

from continuation.expressions.graph import Graph
from continuation.expressions.periodic import Window, lifted
from continuation.expressions.program import Program
from continuation.expressions.tracing import trace
from continuation.maps.base import Map, windows
from continuation.maps.derivatives import Function
from continuation.maps.generated import TracedDerivatives
from continuation.maps.stated import STATED, state_facts, stated_facts
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import InputError, describe
from continuation.support.names import checked_variables

_NUMBA = (
    "The map is compiled by numba, which cannot take p, the dict of parameters. Let it take "
    'numbers, and wrap it: def f(x, p): return compiled(x, p["a"], p["b"]).'
)


class FunctionMap(Map):
    """A function f(x, p) as a map, with what a run file could state of it in [map].

    Wherever a map is expected, a plain function serves too. This class is for saying more.

    Parameters
    ----------
    function : callable
        Takes the state as an array and the parameters as a dict, and returns the next state.
    state : list of str, optional
        The names of the variables; by default x1, x2 and so on.
    **keywords
        `angles`, `observe`, `domain`, `symbols` and `error` are as in `Equations`, unless the
        function has an argument of that name. All others are passed on to the function.

    Examples
    --------
    >>> map = FunctionMap(lambda x, p: x / 2, ["u", "v"], observe={"total": "u + v"})
    >>> import numpy as np
    >>> map.observables(np.array([1.0, 2.0]), {})
    {'u': 1.0, 'v': 2.0, 'total': 3.0}
    """

    def __init__(
        self, function: Callable[..., Any], state: Sequence[str] | None = None, **keywords: Any
    ) -> None:
        try:
            signature = inspect.signature(function)
            signature.bind_partial(None, None)
            taken: Collection[str] = signature.parameters
        except ValueError:  # compiled code may have no signature
            taken = ()
        except TypeError as error:
            raise InputError("A map takes the state and the parameters: f(x, p).") from error
        self.state = checked_variables(state, "`state`") if state else ()
        stated = {key: keywords.pop(key) for key in STATED if key in keywords and key not in taken}
        self.function, self.keywords = function, keywords
        state_facts(self, stated)

    def __call__(self, x: Array, p: Parameters) -> Any:
        try:
            return self.function(x, p, **self.keywords)
        except ZeroDivisionError as error:  # a pole or a bug: the place lets the user tell
            raise ArithmeticError(f"the map is undefined there: {describe(error)}") from error
        except (KeyError, TypeError, AttributeError) as error:
            if isinstance(error, KeyError) or "'dict'" in str(error):
                error.add_note(f"In f(x, p), p is a dict with the keys: {', '.join(p)}.")
            raise
        except Exception as error:
            if _is_numba(error) and (_is_numba(self.function) or "'dict'" in str(error)):
                raise InputError(_NUMBA) from error
            raise

    @property
    def _code(self) -> Function:
        return partial(self.function, **self.keywords)

    @cached_property
    def derivatives(self) -> TracedDerivatives:
        periods = {index: window.period for index, window in windows(self).items()}
        return TracedDerivatives(self, self._code, periods)

    def retrace(self) -> None:
        self.derivatives.forget()

    def as_program(self, x: Array, p: Parameters) -> Program | None:
        program = self.derivatives.program_at(x, p)
        return program and _with_angles(program, tuple(windows(self).items()))

    def _as_typed(self, x: Array, p: Parameters, graph: Graph) -> Program | None:
        return trace(self._code, x, p, graph)

    def options(self) -> Mapping[str, Any]:
        return {"state": list(self.state), **self.keywords, **stated_facts(self)}


@lru_cache(1)
def _with_angles(program: Program, angles: tuple[tuple[int, Window], ...]) -> Program:
    """The same object each time, since compiled loops are kept for each program."""
    return lifted(program, dict(angles))[0]


def _is_numba(item: object) -> bool:
    return type(item).__module__.partition(".")[0] == "numba"


def as_map(source: Map | Callable[..., Any], state: Sequence[str] | None = None) -> Map:
    if isinstance(source, Map):
        return source
    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class. Call it with its options first.")
    if not callable(source):
        raise InputError(
            "Expected a map, a function f(x, p) or a special point such as branch['PD1'], "
            f"but got {source!r:.80}."
        )
    return FunctionMap(source, state)

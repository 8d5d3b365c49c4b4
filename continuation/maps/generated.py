"""The derivatives of a Python function, from generated code if it can be traced."""

from collections.abc import Mapping

from continuation.expressions.program import Program
from continuation.expressions.purity import Surroundings
from continuation.expressions.tracing import trace
from continuation.maps.derivatives import Derivatives, Function
from continuation.support.arrays import Array, Parameters


class TracedDerivatives(Derivatives):
    """`code` is the user's own part of `function`. It is traced when it is first needed."""

    may_have_kinks = True

    def __init__(self, function: Function, code: Function, periods: Mapping[int, float]) -> None:
        super().__init__(function)
        self.code, self.periods = code, periods
        self.exact = not Surroundings(code).need_floats
        self._traced_for: tuple[object, ...] = ()

    def forget(self) -> None:
        self.program, self._traced_for, self.error = None, (), 0.0

    def program_at(self, x: Array, p: Parameters) -> Program | None:
        if self._traced_for != (len(x), *p):
            self.program, self._traced_for = trace(self.code, x, p), (len(x), *p)
        return self.program

    def __getstate__(self) -> dict[str, object]:
        """Generated code does not pickle."""
        return {**vars(self), "program": None, "_traced_for": ()}

"""Any linear plant under a delayed relay with a threshold and hysteresis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Array, Formula, OnMap, Parameters
from relaymaps.events.symbols import Pattern
from relaymaps.maps.loop import LoopMap
from relaymaps.maps.options import checked_nu, checked_sigma, checked_symmetry
from relaymaps.maps.search import find_orbit
from relaymaps.maps.sequence import check_timing, checked_pattern
from relaymaps.plants import realisation
from relaymaps.plants.linear import LinearPlant


class PlantMap(LoopMap):
    """A strictly proper plant, given as numerator and denominator or as A, B and C.

    Any number may be a formula in the parameters. From Python, `numerator` may instead be a whole
    scipy.signal or python-control system. The relay goes to +1 as the output rises through
    threshold + hysteresis and to -1 as it falls through threshold - hysteresis, and the input is
    sigma times the relay's state one delay earlier. The orbit has frequency `nu`, and two
    crossings a period unless `sequence` says otherwise.
    """

    extra_parameters = True
    observable_names = (*LoopMap.observable_names, "duty")

    def __init__(
        self,
        numerator: Any = None,
        denominator: Any = None,
        *,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        delay: float | str = 1.0,
        sigma: int = -1,
        threshold: float | str = 0.0,
        hysteresis: float | str = 0.0,
        nu: int | None = None,
        sequence: str | Sequence[str] | None = None,
        symmetric: bool | None = None,
    ) -> None:
        given = {"numerator": numerator, "denominator": denominator, "A": A, "B": B, "C": C}
        given = {name: value for name, value in given.items() if value is not None}
        if list(given) == ["numerator"] and not isinstance(
            numerator, list | tuple | np.ndarray | str | float | int
        ):
            given = realisation.coefficients_of(numerator)
        self._realisation = _realise(given)
        relay = {"delay": delay, "threshold": threshold, "hysteresis": hysteresis}
        self._relay = {name: Formula(value, f"`{name}`") for name, value in relay.items()}
        self._loop = {**given, **relay, "sigma": sigma}
        formulas = [*self._realisation.formulas, *self._relay.values()]
        self.parameters = tuple(dict.fromkeys(name for f in formulas for name in f.names))
        self._insists = checked_symmetry(symmetric)
        if sequence is None:
            pattern = Pattern((checked_nu(nu or 0),) * (2 if self._insists is False else 1))
        else:
            pattern = checked_pattern(
                sequence, _lowest_nu(sequence) if nu is None else nu, symmetric
            )
        super().__init__(pattern, checked_sigma(sigma), self._realisation.order)
        self._last: tuple[tuple[float, ...], LinearPlant] | None = None

    def options(self) -> Mapping[str, Any]:
        pattern = self.pattern
        order = {
            "nu": pattern.nu,
            "sequence": " ".join(pattern.symbols),
            "symmetric": self._insists,
        }
        return {**self._loop, **order}

    def with_pattern(self, pattern: Pattern) -> PlantMap:
        symbols, symmetric = pattern.symbols, pattern.symmetric
        return PlantMap(**self._loop, nu=pattern.nu, sequence=symbols, symmetric=symmetric)

    def plant(self, p: Parameters) -> LinearPlant:
        key = tuple(p[name] for name in self.parameters or ())
        plain = all(isinstance(value, float) for value in key)
        if plain and self._last and self._last[0] == key:
            return self._last[1]
        relay = {name: formula(p) for name, formula in self._relay.items()}
        plant = LinearPlant(*self._realisation.matrices(p), **relay)
        if plain:
            self._last = key, plant
        return plant

    def check(self, p: Parameters) -> None:
        try:
            self._realisation.check(p)
            delay, hysteresis = self._relay["delay"](p), self._relay["hysteresis"](p)
            if not delay > 0:
                raise InputError(f"The delay must be positive, not {delay:g}.")
            if not hysteresis >= 0:
                raise InputError(f"The hysteresis must be zero or positive, not {hysteresis:g}.")
            self.plant(p)
        except ArithmeticError as error:
            raise InputError(f"The plant is not defined at these parameters: {error}.") from error
        if not realisation.reaches_output(*self._realisation.matrices(p)):
            raise InputError("The input does not reach the output, so the loop cannot oscillate.")
        check_timing(self.pattern)

    def start(self, p: Parameters) -> OnMap:
        map = self
        if self.symmetric and self.plant(p).threshold != 0:
            if self._insists:
                raise InputError("A symmetric orbit needs threshold 0. Drop `symmetric`.")
            map = self.with_pattern(self.pattern.repeated(2))
        self.plant(p).require_oscillation()
        return OnMap(map, find_orbit(map, p))

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        """The symmetry is of use only while the threshold stays zero."""
        moves = any(name in varied for name in self._relay["threshold"].names)
        if self.symmetric and (moves or self.plant(p).threshold != 0):
            return self.cycle([x, x], p)
        return OnMap(self, x)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        orbit = self.orbit(x, p)
        return {**orbit.observables(), "duty": orbit.duty}


def _realise(given: Mapping[str, Any]) -> realisation.Realisation:
    result: realisation.Realisation
    if list(given) == ["numerator", "denominator"]:
        result = realisation.TransferFunction(**given)
    elif list(given) == ["A", "B", "C"]:
        result = realisation.StateSpace(**given)
    else:
        raise InputError(
            "Give the plant as `numerator` and `denominator`, or as `A`, `B` and `C`; "
            f"here there is {', '.join(given) or 'none of them'}."
        )
    if result.order > realisation.LARGEST_ORDER:
        raise InputError(
            f"The plant has order {result.order}; the limit is {realisation.LARGEST_ORDER}."
        )
    return result


def _lowest_nu(sequence: str | Sequence[str]) -> int:
    for nu in range(1, 2 * len(sequence)):
        try:
            return checked_pattern(sequence, nu - 1, None).nu
        except InputError:
            continue
    return 0

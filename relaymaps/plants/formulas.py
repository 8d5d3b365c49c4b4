"""A loop as the user gives it, with formulas for numbers, and the loop at given parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Formula, Parameters
from relaymaps.plants.linear import LinearPlant
from relaymaps.plants.realisation import PLANT_KEYS, realised
from relaymaps.plants.relay import Relay

_SETTINGS = ("delay", "threshold", "hysteresis", "dead_zone")


class LoopFormulas:
    """`options` are those of a `PlantMap` that describe the plant and the relay."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        realisation = realised({key: options[key] for key in options if key in PLANT_KEYS})
        settings = {key: options[key] for key in _SETTINGS if key in options}
        levels = options["levels"] if "levels" in options else [-options["sigma"], options["sigma"]]
        if isinstance(levels, str) or np.shape(np.array(levels, dtype=object)) != (2,):
            raise InputError(
                "`levels` must be the plant's two inputs, for r = -1 and for r = +1, such as "
                f'[1, -1] or ["load + m", "load - m"]; not {levels!r:.60}.'
            )
        self.realisation = realisation
        self._levels = [Formula(level, "Each of `levels`") for level in levels]
        self._settings = {name: Formula(value, f"`{name}`") for name, value in settings.items()}
        zone = self._settings.get("dead_zone")
        if zone and not zone.names and zone({}) == 0:
            del self._settings["dead_zone"]
        self.has_dead_zone = "dead_zone" in self._settings
        self._plant_names = _names(realisation.formulas)
        self.names = _names([*realisation.formulas, *self._settings.values(), *self._levels])
        self._last: tuple[list[float], LinearPlant] | None = None

    def relay(self, p: Parameters) -> Relay:
        low, high = (level(p) for level in self._levels)
        return Relay((low, high), **{name: value(p) for name, value in self._settings.items()})

    def plant(self, p: Parameters) -> LinearPlant:
        """The last one is kept, with all that it has worked out, while its own numbers stay."""
        if self._last:
            key = self._key(p, self._last[1])
            if all(isinstance(value, float) for value in key) and key == self._last[0]:
                return self._last[1]
        plant = LinearPlant(*self.realisation.matrices(p), self.relay(p))
        key = self._key(p, plant)
        if all(isinstance(value, float) for value in key):
            self._last = key, plant
        return plant

    def _key(self, p: Parameters, plant: LinearPlant) -> list[float]:
        return [p[name] for name in (self._plant_names if plant.has_time_scale else self.names)]

    def check(self, p: Parameters) -> None:
        try:
            self.realisation.check(p)
            relay = self.relay(p)
            for name in ("delay", "hysteresis", "dead_zone"):
                value = getattr(relay, name)
                if value is not None and not value >= 0:
                    words = name.replace("_", " ")
                    raise InputError(f"The {words} must be zero or positive, not {value:g}.")
            plant = self.plant(p)
        except ArithmeticError as error:
            raise InputError(f"The plant is not defined at these parameters: {error}.") from error
        if not any(plant.markov):
            raise InputError("The input does not reach the output, so the loop cannot oscillate.")

    def stays_instant(self, p: Parameters, varied: Sequence[str]) -> bool:
        """Whether the relay has no delay and no hysteresis, whatever `varied` are."""
        names = _names(self._settings[key] for key in ("delay", "hysteresis"))
        return self.relay(p).is_instant and set(names).isdisjoint(varied)

    def typed(self) -> tuple[list[str], list[str], dict[str, str]]:
        """The state, the rates and the definitions of the loop with no delay and no hysteresis."""
        A, B, C, *_ = self.realisation
        *rows, weights = ([f.text for f in row] for row in (*np.column_stack([A, B]), C))
        state = [f"plant_{k}" for k in range(1, len(rows) + 1)]
        low, high, threshold = (f"({f.text})" for f in (*self._levels, self._settings["threshold"]))
        zone = f"({self._settings['dead_zone'].text})" if self.has_dead_zone else "0"

        def product(row: Sequence[str], names: Sequence[str]) -> str:
            terms = [
                f"({a})*({x})" for a, x in zip(row, names, strict=True) if a not in ("0", "0.0")
            ]
            return " + ".join(terms) or "0"

        define = {
            "plant_r": f"(1 + sign(plant_1 - {threshold} - {zone}))/2",
            "plant_u": f"{high}*plant_r + {low}*(1 - sign(plant_1 - {threshold} + {zone}))/2",
            "plant_0": f"(plant_1 - ({product(weights[1:], state[1:])}))/({weights[0]})",
        }
        rates = [product(row, ["plant_0", *state[1:], "plant_u"]) for row in rows]
        return state, [product(weights, rates), *rates[1:]], define


def _names(formulas: Iterable[Formula]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for formula in formulas for name in formula.names))

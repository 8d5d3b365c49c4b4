"""The smoothed loop z' = A z + B drive(z[0](t - delay) - threshold), where drive is a tanh."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation import InputError
from continuation.plugin import Array, Derivatives, Number, Parameters
from relaymaps.maps.bandpass_maps import of_pattern
from relaymaps.maps.plant_map import PlantMap
from relaymaps.maps.relay_map import RelayMap
from relaymaps.plants.base import Plant
from relaymaps.plants.realisation import PLANT_KEYS
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern, checked_nu, checked_sigma, parse

_FILTER_KEYS = ("nu", "sigma", "sequence", "symmetric")


class SmoothLoop(NamedTuple):
    """Its numbers may be complex, or carry derivatives. A `height` is output minus threshold."""

    A: Array
    B: Array
    delay: Number
    eps: Number
    threshold: Number
    dead_zone: Number
    #: The input far below the threshold, and far above it.
    below: Number
    above: Number
    #: A size for each state variable, in which they can be compared.
    units: Array

    @classmethod
    def of(cls, plant: Plant, relay: Relay, eps: Number) -> SmoothLoop:
        *columns, forced = (
            plant.velocity(unit[:-1], unit[-1]) for unit in np.eye(plant.order + 1).tolist()
        )
        zone = 0.0 if relay.dead_zone is None else relay.dead_zone
        settings = relay.delay, eps, relay.threshold, zone, *relay.inputs
        return cls(np.array(columns).T, np.array(forced), *settings, plant.units)

    @property
    def numbers(self) -> Array:
        """All that can depend on the parameters, in one row."""
        return np.concatenate([self.A.ravel(), self.B, self[2:-1]])

    def with_numbers(self, numbers: Array) -> SmoothLoop:
        n = len(self.B)
        A, B, settings = np.split(numbers, [n * n, n * n + n])
        return SmoothLoop._make([A.reshape(n, n), B, *settings, self.units])

    @property
    def edges(self) -> tuple[int, ...]:
        """The heights at which the sharp relay switches, in dead zones. Close ones are one."""
        return (-1, 1) if self.dead_zone > self.eps else (0,)

    @property
    def is_symmetric(self) -> bool:
        return bool(self.threshold == 0 and self.below + self.above == 0)

    def _steps(self, height: Number) -> tuple[Number, Number]:
        lower, upper = height + self.dead_zone, height - self.dead_zone
        return np.tanh(lower / self.eps), np.tanh(upper / self.eps)

    def drive(self, height: Number) -> Number:
        lower, upper = self._steps(height)
        return (self.below + self.above) / 2 + (self.above * upper - self.below * lower) / 2

    def gain(self, height: Number) -> Number:
        """The derivative of `drive`."""
        lower, upper = self._steps(height)
        slopes = self.above * (1 - upper * upper) - self.below * (1 - lower * lower)
        return slopes / (2 * self.eps)


class Loops:
    """The smoothed loop at any parameters. `keys` are the options of the sharp one."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = {name: value for name, value in keys.items() if value is not None}
        self.sharp: RelayMap
        if any(name in self.keys for name in PLANT_KEYS):
            self.sharp = PlantMap(**self.keys)
            self.keys = {**self.sharp.options(), "sequence": keys.get("sequence")}
            if self.keys["hysteresis"] != 0:
                raise InputError(
                    "A relay with `hysteresis` has a memory, so no function of the output can "
                    "stand for it. Drop `hysteresis`, or use relay.plant."
                )
        else:
            self.sharp = _filter(self.keys)
        self.parameters = tuple(dict.fromkeys([*(self.sharp.parameters or ()), "eps"]))

    def at(self, p: Parameters) -> SmoothLoop:
        return SmoothLoop.of(self.sharp.plant(p), self.sharp.relay(p), p["eps"])

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self._numbers)

    def _numbers(self, x: Array, p: Parameters) -> Array:
        return self.at(p).numbers

    def check(self, p: Parameters) -> None:
        if not p["eps"] > 0:
            raise InputError(
                f"eps must be positive, not {p['eps']:g}. The sharp relay, eps = 0, is "
                "relay.symmetric or relay.plant."
            )
        self.sharp.check(p)


def _filter(keys: Mapping[str, Any]) -> RelayMap:
    if others := [name for name in keys if name not in _FILTER_KEYS]:
        raise InputError(
            f"`{others[0]}` belongs to a plant, and there is none. Give `numerator` and "
            "`denominator`, or `A`, `B` and `C`; or drop it, for the band-pass filter."
        )
    nu, sigma = checked_nu(keys.get("nu", 0)), checked_sigma(keys.get("sigma", -1))
    sequence = keys.get("sequence", Pattern.simple(nu).symbols)
    return of_pattern(parse(sequence, nu, keys.get("symmetric")), sigma)

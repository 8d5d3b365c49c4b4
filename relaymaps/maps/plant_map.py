"""Any linear plant under a relay with a delay, a threshold, hysteresis, levels and a dead zone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType
from typing import Any

from continuation import ComputationError, InputError
from continuation.plugin import (
    ROUNDING,
    Array,
    Number,
    OnMap,
    Parameters,
    Simulator,
    Successor,
    value_of,
)
from relaymaps.events.conditions import follows_its_cause
from relaymaps.events.event_map import EventLinearization
from relaymaps.maps.relay_map import PLANT_LABELS
from relaymaps.maps.sliding import SlidingMap
from relaymaps.maps.starting import LoopMap, kicks
from relaymaps.plants import obstacles, realisation
from relaymaps.plants.formulas import LoopFormulas
from relaymaps.plants.limits import SHRINKS, limits, slope_error
from relaymaps.plants.linear import LinearPlant
from relaymaps.plants.relay import REMEDY, Relay
from relaymaps.plants.symbols import Pattern, checked_nu, checked_sigma, checked_symmetry, parse
from relaymaps.plants.system import RelayOrbit
from relaymaps.plants.ultimate import tuning

# With neither delay nor hysteresis the rest point solves the equations too, with period zero.
# A step of fewer radians of the fastest pole is that solution.
_SHRUNK = 1e-3
_SLIDES = "the output goes on after each switch"


class _PlantLinearization(EventLinearization):
    @cached_property
    def noise(self) -> float:
        orbit = self.map.orbit(self.x, self.p)
        return super().noise + slope_error(orbit)


class PlantMap(LoopMap):
    """A strictly proper linear plant under a relay. Any number may be a formula in the parameters.

    The relay's state r goes to +1 as the output rises through threshold + hysteresis, and to -1 as
    it falls through threshold - hysteresis. The plant's input is sigma r(t - delay).

    Parameters
    ----------
    numerator, denominator : sequence
        The transfer function's coefficients, highest power first. `numerator` may instead be a
        whole scipy.signal or python-control system.
    A, B, C : array_like
        Or a state-space form, with one input and one output.
    delay : float or str, default 1
        It may be zero.
    sigma : {-1, 1}, default -1
        The sign of the feedback.
    threshold, hysteresis : float or str, default 0
        Where the relay switches.
    nu : int, default 0
        The number of crossings within one delay, in the orbit to start from.
    sequence : str, optional
        That orbit's events. By default it swings once each way in a period.
    symmetric : bool, optional
        Whether it has to be symmetric, or asymmetric.
    levels : pair, optional
        The inputs for r = -1 and for r = +1, in place of `sigma`.
    dead_zone : float or str, optional
        Within this distance of the threshold, r and the input are 0.

    Examples
    --------
    >>> import continuation as ct
    >>> integrator = PlantMap([1], [1, 0], delay="L")
    >>> round(float(ct.follow(integrator, {"L": 1}, {"L": (1, 2)})["period"][-1]), 9)
    8.0
    """

    extra_parameters = True
    _linearization = _PlantLinearization
    observable_names = (*LoopMap.observable_names, *PLANT_LABELS)
    boundary_types = MappingProxyType({**LoopMap.boundary_types, "SL": "sliding"})
    axis_labels = MappingProxyType({**LoopMap.axis_labels, **PLANT_LABELS})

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
        levels: Sequence[float | str] | None = None,
        dead_zone: float | str | None = None,
    ) -> None:
        self.sigma = checked_sigma(sigma)
        if levels is not None and self.sigma > 0:
            raise InputError("`levels` takes the place of `sigma`. Give only one of them.")
        given = realisation.described(numerator, denominator, A, B, C)
        settings = {"delay": delay, "threshold": threshold, "hysteresis": hysteresis}
        if dead_zone is not None:
            settings["dead_zone"] = dead_zone
        feedback = {"sigma": self.sigma} if levels is None else {"levels": levels}
        self._loop = {**given, **settings, **feedback}
        self._formulas = LoopFormulas(self._loop)
        self.parameters = self._formulas.names
        self._insists, has_zone = checked_symmetry(symmetric), self._formulas.has_dead_zone
        # Under a bias or a dead zone, a user cannot know how crossings and switches interleave.
        self._any_order = sequence is None
        if sequence is None:
            pattern = Pattern.simple(checked_nu(nu or 0), has_zone)
            pattern = pattern.full_period if self._insists is False else pattern
        else:
            pattern = parse(sequence, nu, symmetric, has_zone)
        super().__init__(pattern, len(self._formulas.realisation.B))

    def options(self) -> Mapping[str, Any]:
        sequence = None if self._any_order else " ".join(self.pattern.symbols)
        return {
            **self._loop,
            "nu": self.pattern.nu,
            "sequence": sequence,
            "symmetric": self._insists,
        }

    def with_pattern(self, pattern: Pattern) -> PlantMap:
        return self._with(pattern.nu, pattern.symbols, pattern.symmetric)

    def _with(self, nu: int, sequence: Sequence[str] | None, symmetric: bool) -> PlantMap:
        other = PlantMap(**self._loop, nu=nu, sequence=sequence, symmetric=symmetric)
        other._formulas = self._formulas  # with the plant that it keeps
        return other

    def accepts(self, pattern: Pattern) -> bool:
        if not self._any_order:
            return super().accepts(pattern)
        crossings = pattern.full_period.crossings
        swings_once = len(set(crossings)) == len(crossings)
        return (
            swings_once
            and pattern.nu == self.pattern.nu
            and self._insists in (None, pattern.symmetric)
        )

    def plant(self, p: Parameters) -> LinearPlant:
        return self._formulas.plant(p)

    def relay(self, p: Parameters) -> Relay:
        return self._formulas.relay(p)

    def check(self, p: Parameters) -> None:
        self._formulas.check(p)
        super().check(p)

    def start(self, p: Parameters) -> OnMap:
        if self.symmetric and not self.relay(p).is_symmetric:
            if self._insists:
                raise InputError(
                    "A symmetric orbit needs threshold 0 and opposite `levels`. Drop `symmetric`."
                )
            sequence = None if self._any_order else self.pattern.symbols
            return self._with(self.pattern.nu, sequence, False).start(p)
        obstacles.require_reach(self.plant(p), self.relay(p))
        obstacles.require_isolated(self.plant(p), self.relay(p))
        try:
            found = super().start(p)
        except ComputationError:
            for history in kicks(self, p) if self._may_slide(p) else ():
                with suppress(ComputationError):
                    return self._sliding.simulator(p).settled(history["state"], 1)
            raise
        if isinstance(found, OnMap):
            return found
        return OnMap(self.with_pattern(self.pattern) if self._any_order else self, found)

    def _wanted(self) -> str:
        if self._any_order and self.constraints > 1:
            return f"with nu = {self.pattern.nu}"
        return self.pattern.label if "levels" in self._loop else super()._wanted()

    def _instead(self, p: Parameters) -> str:
        if fate := obstacles.fate_at_level(self.plant(p), self.relay(p)):
            return f"Next to the switching level {fate}. {REMEDY}."
        return super()._instead(p)

    def require_defined(self, orbit: RelayOrbit) -> None:
        # A step that lands on a delay of zero may be left with its rounding error.
        shortest = _SHRUNK if orbit.relay.is_instant else ROUNDING
        if value_of(orbit.span) * orbit.plant.fastest < shortest:
            raise ArithmeticError(SHRINKS)

    def limits(self, orbit: RelayOrbit, plain: RelayOrbit) -> Mapping[str, Number]:
        return limits(orbit, plain)

    # With no delay and no hysteresis, the output may slide along the level

    @cached_property
    def _sliding(self) -> SlidingMap:
        return SlidingMap(self._loop)

    def _may_slide(self, p: Parameters) -> bool:
        return self.relay(p).is_instant and self.plant(p).relative_degree == 1

    @cached_property
    def _departures(self) -> list[str]:
        """The boundary functions that are the output's speed after a switch that has no delay."""
        return [
            name
            for name, (kind, k, exit) in self.borders.items()
            if kind == "corner" and follows_its_cause(self.order, k)
            if exit == self.order.events[k].crossing.reversed
        ]

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        values = super().boundaries(x, p)
        speeds = [values[name] for name in self._departures] if self._may_slide(p) else []
        return {**values, _SLIDES: min(speeds, default=1.0)}

    def boundary_type(self, names: Sequence[str]) -> str:
        type = super().boundary_type([name for name in names if name != _SLIDES])
        return "SL" if _SLIDES in names and type == "CC" else type

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.boundary_type(names) == "SL":
            return self._sliding.onset(self.orbit(x, p), p)
        return super().successors(x, p, [name for name in names if name != _SLIDES])

    def simulator(self, p: Parameters) -> Simulator:
        is_instant = self._formulas.stays_instant(p, self._formulas.names)
        return (
            self._sliding.simulator(p)
            if is_instant and self._may_slide(p)
            else super().simulator(p)
        )

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        plant, orbit = self.plant(p), self.orbit(x, p)
        segments, drive = [] if self.symmetric else orbit.segments, orbit.relay.drive
        area = sum(plant.area(s.start, drive(s.mode[1]), s.duration) for s in segments)
        return {
            **orbit.observables(),
            "duty": float(orbit.time_at(1) / orbit.period),
            "output_mean": area / orbit.period,
            **tuning(plant, orbit.relay, orbit.amplitude),
        }

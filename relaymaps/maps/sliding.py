"""The orbits of `relay.plant` that slide: its loop with no delay, typed as a switched flow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Array, History, OnMap, Parameters, Successor
from relaymaps.events.neighbours import NEAR_LEVEL
from relaymaps.events.orbit import Orbit, Order
from relaymaps.events.system import Crossing, Event
from relaymaps.maps.relay_map import PLANT_LABELS, RelayMap
from relaymaps.plants.formulas import LoopFormulas
from relaymaps.plants.system import RelayOrbit
from relaymaps.plants.ultimate import tuning
from relaymaps.switched.flow_map import SwitchedFlow
from relaymaps.switched.motion import FlowSimulator
from relaymaps.switched.stepping import EventStep


class SlidingMap(SwitchedFlow):
    """`loop` holds the options of a `PlantMap`. The state is the plant's, with the output first."""

    axis_labels = MappingProxyType({**RelayMap.axis_labels, **PLANT_LABELS})
    main_observable = "x_H"
    all_phases = False

    def __init__(self, loop: Mapping[str, Any], order: Mapping[str, Any] | None = None) -> None:
        self._loop, self.formulas = loop, LoopFormulas(loop)
        state, rates, define = self.formulas.typed()
        observe = {"plant_slope": rates[0], "plant_input": "plant_u", "plant_high": "plant_r"}
        super().__init__(state, rates, define, observe=observe, order=order)
        self.parameters = self.formulas.names
        self.observable_names = (*RelayMap.observable_names, *PLANT_LABELS)

    def options(self) -> Mapping[str, Any]:
        return {"loop": self._loop, "order": super().options().get("order")}

    def _step(self, room: int) -> EventStep:
        field = self.equations.field(self.switching.sliding)
        shown = {"x_H": field.state[0], "y_H": field.rates[0]}
        return EventStep(field, self.switching, shown, True, room)

    def check(self, p: Parameters) -> None:
        self.formulas.check(p)

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        if not self.formulas.stays_instant(p, varied):
            raise InputError(
                "An orbit slides only with no delay and no hysteresis, so it cannot be followed "
                "in them. Start the branch where one of them is positive."
            )
        return super().settle(x, p, varied)

    def onset(self, orbit: RelayOrbit, p: Parameters) -> Iterator[Successor]:
        """The sliding orbits that meet one which is about to slide."""
        map, count = self.with_symmetry(p), len(self.switching.switches) - 1
        # The upper edge of a dead zone is the first switch, and the lower edge the second.
        crossed = [segment for segment in orbit.full_period if segment.event.kind == "Z"]
        places = [int(s.event.crossing.edge < 0) for s in crossed]
        events = tuple(
            Event("Z", Crossing(s.event.crossing.rising, 0, k), k)
            for s, k in zip(crossed, places, strict=True)
        )
        side = crossed[0].mode[0]
        mode = (*[1 if side > 0 else -1, -1 if side < 0 else 1][:count], 0)
        order, waits = Order(map.switching, events, mode, ()), [s.duration for s in crossed]
        found = map.recut(Orbit(map.system(p), order, crossed[0].start, (), waits), 0.0)
        same, x = (orbit.pattern.symmetric and found.map.shortened(found.state, p)) or found
        vanishing = np.array(list(same.borders))[np.abs(same.margins(x, p)) < NEAR_LEVEL]
        return same.successors(x, p, vanishing.tolist())

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        typed: Mapping[str, Any] = super().observables(x, p)
        orbit, amplitude = self.orbit(x, p), (typed["max_plant_1"] - typed["min_plant_1"]) / 2
        last = orbit.full_period[-1]
        return {
            "nu": 0,
            "symbols": f"[{', '.join(typed['events'].split())}]_0^{'S' if self.symmetric else 'A'}",
            "period": typed["period"],
            "frequency": 1 / typed["period"],
            "x_H": typed["plant_1"],
            "y_H": orbit.system.velocity(last.end, last.mode)[0],
            "amplitude": amplitude,
            "duty": typed["mean_plant_high"],
            "output_mean": typed["mean_plant_1"],
            **tuning(self.formulas.plant(p), self.formulas.relay(p), amplitude),
        }

    def phases(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        return {}

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        path, names = super().trajectory(x, p), {"x": "1", "y": "slope", "input": "input"}
        columns = {name: path[f"plant_{typed}"] for name, typed in names.items()}
        return {"t": path["t"], **columns, "event": path["event"], "on_section": path["on_section"]}

    def simulator(self, p: Parameters) -> FlowSimulator:
        return _SlidingSimulator(self, p)


class _SlidingSimulator(FlowSimulator):
    """It takes the histories of `relay.plant` too."""

    def checked(self, history: History) -> History:
        is_plain = history.keys() <= {"state", "crossings", "relay", "before"}
        return super().checked({"state": history.get("state", [])} if is_plain else history)

    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        if start is not None and isinstance(start.map, RelayMap):
            orbit = start.map.orbit(start.state, self.p)
            start = OnMap(self.map, np.array(orbit.state_at(orbit.segments[-1].duration / 2)))
        return super().near(start, distance, random)

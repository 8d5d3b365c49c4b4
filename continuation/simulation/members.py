"""Many runs, each of which becomes a `Simulation` when it is first asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History
from continuation.outcome import Kind, Simulation
from continuation.simulation.motion.stacks import Stack
from continuation.support.arrays import Array
from continuation.support.registry import stored


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class Alike(Stack[Simulation]):
    """Runs with one verdict. The fields are those of `Simulation`: first what they share."""

    name: str
    handle: MapHandle
    kind: Kind
    period: int
    note: str
    attracts: bool
    axis_labels: Mapping[str, str]
    angles: tuple[tuple[str, float, float], ...]

    parameters: Sequence[Mapping[str, float]]
    columns: Sequence[Mapping[str, Array]]
    finals: Sequence[History]
    points: Sequence[Point | None] | None
    #: [exponent, run], with NaN for none.
    exponents: Array
    rotations: Array
    reason: str = ""
    symbols: Sequence[str] = ()
    #: The further fields that hold a number, and the `measures`.
    numbers: Mapping[str, Array] = field(default_factory=dict)
    measures: Mapping[str, Array] = field(default_factory=dict)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"numbers": {}, "measures": {}, **state})  # an earlier release had none

    def __len__(self) -> int:
        return len(self.rotations)

    def at(self, place: int) -> Simulation:
        point = None if self.points is None else self.points[place]
        stored_symbols = str(point.observables.get("symbols", "")) if point else ""
        return Simulation(
            self.name,
            self.handle,
            self.parameters[place],
            self.columns[place],
            self.kind,
            dict(self.finals[place]),
            tuple([value for value in self.exponents[:, place].tolist() if not math.isnan(value)]),
            self.symbols[place] if self.symbols else stored_symbols,
            self.period,
            self.rotations.item(place),
            point,
            note="; ".join(filter(None, [self.note, point.note if point else ""])),
            axis_labels=self.axis_labels,
            attracts=self.attracts,
            angles=self.angles,
            reason=self.reason,
            measures=Frozen({name: values.item(place) for name, values in self.measures.items()}),
            **{name: values.item(place) for name, values in self.numbers.items()},
        )


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Members(Stack[Simulation]):
    groups: tuple[Alike, ...]
    #: For each run in order: the index of its group, and its place there.
    places: Array
    _made: dict[int, Simulation] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, groups: Sequence[Alike], numbers: Sequence[Array]) -> Members:
        """In the order of the `numbers`, which each group has for its runs."""
        places = [(np.full(len(group), k), np.arange(len(group))) for k, group in enumerate(groups)]
        return cls(tuple(groups), np.hstack(places).T[np.argsort(np.hstack(numbers))])

    @classmethod
    def joined(cls, parts: Sequence[Members]) -> Members:
        groups: tuple[Alike, ...] = ()
        places = []
        for part in parts:
            places.append(part.places + np.array([len(groups), 0]))
            groups += part.groups
        return cls(groups, np.vstack(places))

    def replaced(self, which: Array, others: Members) -> Members:
        """With other runs at some places."""
        both, order = Members.joined([self, others]), np.arange(len(self))
        order[which] = len(self) + np.arange(len(which))
        return Members(both.groups, both.places[order])

    def __len__(self) -> int:
        return len(self.places)

    def at(self, place: int) -> Simulation:
        if place not in self._made:
            group, within = self.places[place].tolist()
            self._made[place] = self.groups[group].at(within)
        return self._made[place]

    def __repr__(self) -> str:
        return f"<{len(self):,} simulations>"

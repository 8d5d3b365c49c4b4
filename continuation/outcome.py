"""The result of a simulation: plain, immutable data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from continuation.branch import Point
from continuation.support.arrays import Array
from continuation.support.errors import suggestion

if TYPE_CHECKING:
    from continuation.maps.recipes import MapHandle

Kind = Literal["rest", "periodic", "quasiperiodic", "chaotic", "diverged", "undefined", "undecided"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """One run. `simulation["x_H"]` is a column, with a row per kept iterate."""

    name: str
    handle: MapHandle = field(repr=False)
    parameters: Mapping[str, float]
    columns: Mapping[str, Array] = field(repr=False)
    kind: Kind
    #: Where the run stopped, in the form that `history` takes; plain lists and numbers.
    final: Mapping[str, Any] = field(repr=False)
    #: The leading Lyapunov exponents per iterate, largest first.
    exponents: tuple[float, ...] = ()
    #: Of a periodic orbit: its symbol sequence if it has one, and its period in iterates.
    symbols: str = ""
    period: int = 0
    #: Turns per iterate: the mean advance of the map's first angle. Without angles, only a
    #: quasiperiodic orbit has one, between 0 and 1/2.
    rotation: float = math.nan
    #: A periodic orbit as a point from which a branch can start.
    point: Point | None = field(default=None, repr=False)
    #: In a census, the share of the starts that reached this attractor.
    share: float = math.nan
    note: str = ""
    axis_labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    #: False for a motion that is not known to draw its neighbours in; `note` says why.
    attracts: bool = field(default=True, repr=False)
    #: For each variable that is an angle: its name, the low end of its window, and its period.
    angles: tuple[tuple[str, float, float], ...] = field(default=(), repr=False)

    @property
    def lyapunov(self) -> float:
        """The largest Lyapunov exponent, per iterate."""
        return self.exponents[0] if self.exponents else math.nan

    def __getitem__(self, key: str) -> Array:
        return _column(self.columns, key)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The runs of a sweep in their order, or one run per attractor of a census."""

    name: str
    members: Sequence[Simulation]
    #: The swept parameter; empty for a census.
    swept: str = ""

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        """The members' rows together, led by the swept parameter or the attractor's number."""
        if not self.members:
            return {}
        names = list(self.members[0].columns)
        lengths = [len(member[names[0]]) for member in self.members]
        keys = [m.parameters.get(self.swept, number) for number, m in enumerate(self.members, 1)]
        joined = {name: np.concatenate([m[name] for m in self.members]) for name in names}
        return {self.swept or "attractor": np.repeat(keys, lengths), **joined}

    def __getitem__(self, key: str) -> Array:
        return _column(self.columns, key)


def _column(columns: Mapping[str, Array], key: str) -> Array:
    if key not in columns:
        raise KeyError(f"The simulation has no column {key!r}. {suggestion(str(key), columns)}")
    return columns[key]

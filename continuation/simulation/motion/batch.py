"""What a verdict asks of some runs of one system, however they are computed.

In every array the last axis counts the runs. `which` picks some of them by their places.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History
from continuation.outcome import Kind
from continuation.support.arrays import Array, read_only
from continuation.support.errors import describe

#: How far, relatively, a start is moved off an orbit, so that it can leave an unstable one.
PERTURBATION = 1e-4
#: A variable's size counts as no less than this share of the size that it began with.
FLOOR = 1e-3


def orbit_point(
    handle: MapHandle, x: Array, p: Mapping[str, float], multipliers: Array, unstable: int
) -> Point:
    """A run needs no observables, so a bug in them is shown in a note and costs nothing else."""
    point = Point(handle, read_only(x), Frozen(p), Frozen(), multipliers, unstable)
    try:
        return replace(point, observables=Frozen(handle.get().observables(x, p)))
    except Exception as error:
        return replace(point, note=f"the map's `observables` failed: {describe(error)}")


class Stop(NamedTuple):
    """Runs that could not go on, for one reason."""

    which: Array
    kind: Kind
    note: str = ""


@dataclass(frozen=True)
class Cycles:
    """Periodic orbits of one period, each next to the end of a run."""

    which: Array
    period: int
    #: The leading exponents per iterate, largest first: [exponent, run].
    exponents: Array
    unstable: Array
    #: For the runs at some places in `which`, given their parameters: their orbits as points.
    points: Callable[[Array, Sequence[Mapping[str, float]]], Sequence[Point] | None]
    #: One period of each orbit, as `Passage.series` would hold it.
    series: Callable[[], Array]


class Batch(ABC):
    """Runs that are about to go on, each with its own parameters and history. Immutable."""

    #: Each run's number, rising. It keeps it when it is taken into another batch.
    numbers: Array
    #: About how many numbers one iterate of one run gives.
    width: int
    #: Whether it runs on generated code.
    fast = False
    #: Whether its last digits are renewed at every iterate (see `shake`).
    shaken = False

    def __len__(self) -> int:
        return len(self.numbers)

    @abstractmethod
    def take(self, which: Array) -> Self: ...

    @classmethod
    @abstractmethod
    def joined(cls, batches: Sequence[Self]) -> Self: ...

    @abstractmethod
    def parameters(self) -> Sequence[Frozen[float]]: ...

    @abstractmethod
    def histories(self) -> Sequence[History]: ...

    @abstractmethod
    def advance(self, transient: int, keep: int) -> Passage:
        """Drop so many iterates, in constant memory, and keep the next."""

    @abstractmethod
    def in_turn(
        self, final: History, orbit: Point | None, transient: int, keep: int
    ) -> tuple[Self, Passage]:
        """Advance the first few runs one after another: their starts, and the passage.

        The first goes on from `final`, the end of a run on `orbit`, and each other from the last.
        Left exactly where it was, a run would not notice that its orbit has become unstable.
        """

    def shake(self) -> Self:
        """The same runs with noise as small as rounding error, if the system allows it."""
        return self

    def freed(self, kick: bool, ends: Batch) -> Self:
        """These runs, whose `ends` do not attract, such that rounding cannot hold them.

        With `kick` their starts cannot either; without it, those that their starts hold are left
        out. All are, if the system has no way to free them.
        """
        return self.take(np.arange(0))


class Passage(ABC):
    """The iterates that a batch went through."""

    end: Batch
    stops: Sequence[Stop]
    #: What repeats if a run is periodic: [iterate, column, run]. NaN after a stop.
    series: Array
    #: The name of each of its columns, for messages.
    names: Sequence[str]
    #: The least size of each column: [column, run].
    floors: Array
    #: Periods are multiples of this. Zero: the system itself never repeats.
    repeats_after = 1
    #: The relative error of the system's values, if it is more than rounding.
    error = 0.0
    #: Whether each run's map was seen to be random, or to keep state.
    random: Array

    @abstractmethod
    def columns(self, which: Array) -> Sequence[Frozen[Array]]:
        """Each run's rows, as its result has them."""

    @abstractmethod
    def growth(self, which: Array, count: int) -> Array:
        """The logarithmic growth of up to `count` leading perturbations: [iterate, one, run].

        NaN where there is no derivative.
        """

    @abstractmethod
    def cycles(self, periods: Array, count: int, closed: bool) -> Iterator[Cycles]:
        """The orbits next to the runs that have `closed` with these periods, or are about to.

        Each comes in its shortest form, with up to `count` exponents. A run that has none, or the
        period 0, is left out.
        """

    def rotations(self, which: Array, weights: Array) -> Array | None:
        """The weighted mean advance of the first angle over the last iterates, if there is one."""
        return None

    def stretches(self, which: Array, across: bool) -> Array:
        """Whether each run lies in an invariant subspace `across` which, or else within which,
        perturbations grow.
        """
        return np.zeros(len(which), dtype=bool)

    def is_neutral(self, growth: Array) -> Array:
        """Whether runs with this `growth` preserve volume, so that they cannot attract."""
        return np.zeros(growth.shape[-1], dtype=bool)

    def grows_on(self, which: Array, growing: Array, fast: bool) -> Array:
        """Whether the columns that are `growing` would go on doing so, as far as can be checked."""
        return np.ones(len(which), dtype=bool)

    def advice(self, column: int, place: int) -> str:
        """What to do about a column that grows steadily."""
        return ""

    def signature(self, place: int) -> str:
        """What tells apart runs that have not settled."""
        return ""

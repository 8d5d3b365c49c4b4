"""What simulation asks of a system. An iterate is whatever the system counts in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from continuation.support.arrays import Array
from continuation.support.errors import ComputationError

if TYPE_CHECKING:
    from continuation.maps.base import OnMap

#: All that the future depends on, as plain lists and numbers.
History = Mapping[str, Any]
#: How many Lyapunov exponents are measured unless a user asks for another number.
EXPONENTS = 3


class Stretch(NamedTuple):
    """The rows that `Simulator.advance` has kept, and the history at which they end.

    Examples
    --------
    >>> from continuation.plugin import Stretch
    >>> Stretch({"x": [0.5, 0.25]}, {"state": [0.25]}).final
    {'state': [0.25]}
    """

    #: A row per iterate. A column `t` must be named in `Simulator.clock`.
    columns: Mapping[str, Array]
    final: History
    #: Why it has fewer rows than were asked for.
    stop: Literal["", "rest", "diverged", "left", "undefined", "undecided"] = ""
    #: Words on that stop, for the user.
    note: str = ""


class Simulator(ABC):
    """Runs a system forward whose future depends on more than a state, as a relay's does.

    `Map.simulator` gives one for each set of parameters. Runs, sweeps, charts and censuses then
    reach their verdicts from its rows, its `growth` and its `cycle`.

    Examples
    --------
    >>> import continuation as ct
    >>> simulator = ct.Equations(["x"], ["a*x"]).simulator({"a": 0.5})
    >>> simulator.advance({"state": [8.0]}, transient=1, keep=2).columns["x"]
    array([2., 1.])
    """

    #: The column that only counts time, if there is one.
    clock = ""
    #: Whether every run is known to stay bounded. Steady growth is then not taken for divergence.
    is_bounded = False

    @abstractmethod
    def checked(self, history: History) -> History:
        """A user's history, completed. Raises InputError."""

    @abstractmethod
    def near(self, start: OnMap | None, distance: float, random: np.random.Generator) -> History:
        """A history this far, relatively, from a state of a map; by default, from its own orbit."""

    @abstractmethod
    def scattered(
        self, box: Sequence[Sequence[float]] | None, random: np.random.Generator
    ) -> History:
        """A random history, for a census; `box` holds a range for each state variable."""

    @abstractmethod
    def advance(self, history: History, transient: int, keep: int) -> Stretch:
        """Drop so many iterates, in constant memory, and keep the next."""

    @abstractmethod
    def growth(self, history: History, count: int) -> Array:
        """The logarithmic growth of the leading perturbations in each of the next iterates."""

    @abstractmethod
    def cycle(self, history: History, period: int) -> tuple[OnMap, float]:
        """The periodic orbit next to a history, in its shortest form, and its iterates per step.

        Raises ComputationError if there is none.
        """

    def on_map(self, history: History) -> OnMap:
        """A map, and its state, that go on as this history does. Raises ComputationError."""
        raise ComputationError("this simulator cannot give the state of a map")

    def signature(self, history: History) -> str:
        """What tells apart runs that have not settled."""
        return ""

"""What a map can do, as one record."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array, Parameters

if TYPE_CHECKING:
    from continuation.maps.base import Map
    from continuation.maps.cycle import Cycle
    from continuation.maps.formulas import Formulas
    from continuation.maps.typed.ring import Ring


def _as_given(map: Map, x: Array, p: Parameters) -> tuple[Map, Array]:
    return map, x


def _as_listed(map: Map, x: Array, p: Parameters, local: Linearization, found: Array) -> Array:
    return local.listed(found)


class Capabilities(NamedTuple):
    """What a map can do. The framework reads this, and never inspects the map's class.

    The framework's own kinds of map extend `Map.capabilities` to fill in the fields with defaults.
    """

    #: The maps of a cycle's steps, in order. Any other map is its own only stage.
    stages: tuple[Map, ...]
    #: Whether an orbit takes a time, which the observable `period` gives.
    is_flow: bool
    #: Which hooks it gives, in place of their defaults.
    has_start: bool
    has_sizes: bool
    has_jacobian: bool
    has_observables: bool
    has_boundaries: bool
    has_cycle: bool
    has_lift: bool
    #: What `observe`, `domain` and `symbols` have added to its observables and boundaries.
    formulas: Formulas | None
    #: Whether the state lists a point for each stage, as a `Cycle`'s does.
    is_cycle: bool = False
    #: Whether its observables describe the whole orbit through a state, as extremes and means do.
    observes_orbits: bool = False
    #: The nodes, if the variables lie on a ring.
    ring: Ring | None = None
    #: What the defaults of `linearize` and `cycle` build. None stands for `Cycle`.
    linearization: type[Linearization] = Linearization
    cycle_class: type[Cycle] | None = None
    #: The form of the map in which Newton's method is to start from a guess.
    posed: Callable[[Map, Array, Parameters], tuple[Map, Array]] = _as_given
    #: The multipliers that a result shows, of those found next to a fixed point.
    listed: Callable[[Map, Array, Parameters, Linearization, Array], Array] = _as_listed

    @property
    def period(self) -> int:
        return len(self.stages)

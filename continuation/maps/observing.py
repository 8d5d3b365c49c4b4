"""A map's observables at many states at once."""

import numpy as np

from continuation.maps.base import Map, state_names
from continuation.support.arrays import Array, Parameters


def numeric_observables(map: Map, states: Array, p: Parameters) -> dict[str, Array]:
    """A column for each observable that is a number, from a state in each row.

    A flow's period, extremes and means are left out. They describe an orbit, and not a state.
    """
    if map.capabilities.has_observables and not map.capabilities.observes_orbits:
        rows = [map.observables(x, p) for x in states]
        names = [name for row in rows[:1] for name in row if not isinstance(row[name], str)]
        return {name: np.array([row[name] for row in rows]) for name in names}
    columns = dict(zip(state_names(map, states.shape[1] - map.constraints), states.T, strict=False))
    if formulas := map.capabilities.formulas:
        columns.update(zip(formulas.observed, formulas.at(states, p).observed, strict=True))
    return columns

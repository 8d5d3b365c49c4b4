"""A subclass of `Layer` for each kind of item, and the choice among them."""

from typing import Any

from continuation.branch import Branch
from continuation.outcome import Ensemble, Simulation
from continuation.plotting.layer import Layer
from continuation.plotting.layers.branch import BranchLayer
from continuation.plotting.layers.cells import BasinsLayer, ChartLayer, TableLayer
from continuation.plotting.layers.circles import CirclesLayer
from continuation.plotting.layers.curve import CurveLayer, TongueLayer
from continuation.plotting.layers.runs import CensusLayer, RunsLayer
from continuation.plotting.layers.states import CriticalLayer, ManifoldLayer, OrbitsLayer
from continuation.plotting.layers.sweep import SweepLayer
from continuation.result import Item

# By the names under which tables are stored, so that drawing imports none of their numerics.
_TABLES: dict[str, type[Layer[Any]]] = {"Chart": ChartLayer, "Basins": BasinsLayer}
_TABLES |= {"Manifold": ManifoldLayer, "CriticalCurves": CriticalLayer}
_TABLES |= {"Orbits": OrbitsLayer, "Table": TableLayer}


def layer_of(item: Item) -> Layer[Any]:
    if isinstance(item, Branch):
        if item.tongue or item.curve:
            return TongueLayer(item) if item.tongue else CurveLayer(item)
        return CirclesLayer(item) if item.points[0].circle else BranchLayer(item)
    if isinstance(item, Simulation):
        return RunsLayer(item)
    if isinstance(item, Ensemble):
        return SweepLayer(item) if item.swept else CensusLayer(item)
    return next(_TABLES[k.__name__] for k in type(item).__mro__ if k.__name__ in _TABLES)(item)

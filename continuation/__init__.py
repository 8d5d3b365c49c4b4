"""Continuation and bifurcation analysis of maps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from continuation.branch import Branch, Point
    from continuation.following.descendants import descendants
    from continuation.following.family import Branches
    from continuation.following.follow import follow
    from continuation.maps.base import Map
    from continuation.maps.typed import Equations
    from continuation.outcome import Ensemble, Simulation
    from continuation.output.store import load
    from continuation.plotting.axes import plot
    from continuation.result import Result
    from continuation.runfile.runner import run
    from continuation.simulation.ensembles import census, sweep
    from continuation.simulation.simulate import simulate
    from continuation.support.errors import ComputationError, InputError

# Imported on first use, so that `continuation --help` need not wait for numpy.
_HOMES = {
    "Branch": "branch",
    "Branches": "following.family",
    "ComputationError": "support.errors",
    "Ensemble": "outcome",
    "Equations": "maps.typed",
    "InputError": "support.errors",
    "Map": "maps.base",
    "Point": "branch",
    "Result": "result",
    "Simulation": "outcome",
    "census": "simulation.ensembles",
    "descendants": "following.descendants",
    "follow": "following.follow",
    "load": "output.store",
    "plot": "plotting.axes",
    "run": "runfile.runner",
    "simulate": "simulation.simulate",
    "sweep": "simulation.ensembles",
}

__all__ = [
    "Branch",
    "Branches",
    "ComputationError",
    "Ensemble",
    "Equations",
    "InputError",
    "Map",
    "Point",
    "Result",
    "Simulation",
    "census",
    "descendants",
    "follow",
    "load",
    "plot",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'continuation' has no attribute {name!r}")
    return getattr(import_module(f"continuation.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

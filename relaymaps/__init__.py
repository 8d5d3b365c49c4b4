"""Periodic orbits of time-delayed relay systems, as maps for `continuation`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relaymaps.coexistence import Mode as Mode
    from relaymaps.coexistence import modes as modes
    from relaymaps.maps.bandpass_maps import SequenceMap as SequenceMap
    from relaymaps.maps.bandpass_maps import SymmetricMap as SymmetricMap
    from relaymaps.maps.born import AsymmetricMap as AsymmetricMap
    from relaymaps.maps.born import TwelveMap as TwelveMap
    from relaymaps.maps.plant_map import PlantMap as PlantMap
    from relaymaps.smooth.smooth_map import SmoothMap as SmoothMap
    from relaymaps.switched.flow_map import SwitchedFlow as SwitchedFlow

# Imported on first use, so that `relaymaps --help` need not wait for numpy.
_HOMES = {
    "AsymmetricMap": "maps.born",
    "Mode": "coexistence",
    "PlantMap": "maps.plant_map",
    "SequenceMap": "maps.bandpass_maps",
    "SmoothMap": "smooth.smooth_map",
    "SwitchedFlow": "switched.flow_map",
    "SymmetricMap": "maps.bandpass_maps",
    "TwelveMap": "maps.born",
    "modes": "coexistence",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relaymaps' has no attribute {name!r}")
    return getattr(import_module(f"relaymaps.{_HOMES[name]}"), name)

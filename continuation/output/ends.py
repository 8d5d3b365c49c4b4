"""The sentence for each way in which a branch can end."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from continuation.solver.ends import End

#: By `End.code`. The fields are the end's `place` and its `facts`.
SENTENCES = {
    # Any curve
    "range": "{place}",
    "point": "{type} at {place}",
    "limit": "{name} at {place}",
    "unbounded": "{name} grows without bound next to {place}",
    "max_points": "stopped at {place}: it reached `max_points`; raise that, or narrow the range",
    "not_resolved": "stopped at {place}: {cause}",
    # Fixed points and cycles
    "no_derivative": (
        "stopped at {place}: the map beyond has no derivative there. Start another "
        "branch on that side"
    ),
    "not_persistent": (
        "stopped at {place}: the branch point does not persist: the branches part as parameters "
        "move"
    ),
    "multipliers_part": (
        "stopped at {place}: the multipliers that cross together part as the parameters move"
    ),
    "line": (
        "only the state moves at {place}: it runs off to infinity, or along a line of fixed points"
    ),
    "vanishes": "next to {place} the orbit shrinks to nothing",
    "retraces": "{type} at {place}: it meets its own image and would retrace itself",
    "shrinks": "{where} {place} the orbit shrinks onto a shorter or more symmetric one",
    "merges": "{where} {place} the orbit merges with another, such as a more symmetric one",
    "degenerate_pitchfork": (
        "at {place} the fold meets its mirror image in a degenerate pitchfork, and would retrace "
        "itself"
    ),
    "equilibrium": "at {place} the orbit shrinks to an equilibrium",
    "repeats": "from {place} it repeats itself, shifted in the state",
    "underflow": "{name} shrinks to 0 next to {place}",
    "edge": "the edge of the map's domain, next to {place}, where {name} reaches {value:.6g}",
    "undefined": "the edge of the map's domain, next to {place}: {cause}",
    "further_boundaries": "next to {place} it meets further boundaries: {names}",
    "short_of_bound": "stopped at {place}: {cause}",
    "canard": "stopped at {place}: the orbit changes too abruptly there, as in a canard explosion",
    "noisy": (
        "stopped at {place}: {cause}. The map is good to about {noise:.0e} only; tighten its "
        "tolerance"
    ),
    "tip": "the tongue closes in a tip at {place}",
    "narrows": "next to {place} the tongue narrows, to a tip or to less than rounding can resolve",
    # Invariant circles
    "locking": "at {place}, locking at {rotation} lies just ahead",
    "saddle": "at {place}, the rotation slows towards {rotation}, next to a saddle {saddle}",
    "circle_shrinks": "at {place}, the circle shrinks onto {onto}",
    "circle_undefined": "at {place}, the circle meets a boundary of the map: {cause}",
    "circle_not_smooth": (
        "at {place}, loss of smoothness: {harmonics} harmonics no longer resolve the circle"
    ),
    "grid_limit": (
        "stopped at {place}: the circle needs more than {points} points, which is the limit for "
        "a map of {dimension} variables"
    ),
    # Connecting orbits
    "orbit_too_long": "at {place} {cause}",
    "orbit_outside": "at {place} the orbit reaches the boundary of the map",
    "orbit_meets_border": "at {place} the orbit meets a border of the map",
    "neutral_saddle": "at {place} a multiplier of the saddle reaches the unit circle",
    "shallow_crossing": (
        "at {place} the manifolds cross at so small an angle that rounding hides where"
    ),
    "snakes": (
        "the orbit snakes: it grows longer without end, while its tangencies repeat at "
        "{low:.8g} and {high:.8g}"
    ),
}


def sentence(end: End) -> str:
    return SENTENCES[end.code].format(place=spelt(end.place), **end.facts)


def spelt(place: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in place.items())

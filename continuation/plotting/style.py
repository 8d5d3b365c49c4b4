"""What colours, widths and markers mean. Their sizes follow matplotlib's settings."""

from collections.abc import Collection, Mapping
from enum import IntEnum, auto
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from continuation.plotting.text import safe

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness. Their
# yellow, too faint for a line, is darkened. Their black is the ink's, so a brown takes its place.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#8C8000", "#8C510A")
BLUE, VERMILION, _GREEN, _PURPLE, _SKY, _ORANGE, _OLIVE, _BROWN = COLOURS
#: Of guides, and of the legend's entries that hold for any colour.
GREY = "0.5"
# The colour of a kind of bifurcation, the same in every figure. Any other is a boundary, in ink.
_KINDS = {"LP": BLUE, "PD": VERMILION, "NS": _GREEN, "PF": _PURPLE, "BP": "#7B52C4"}
_KINDS |= {"GR": _SKY, "SL": _OLIVE, "TAN": _ORANGE, "HB": _BROWN}
#: Of periods 1 to 16, in charts and shading. They are light enough for curves to show on them,
#: and a period differs most from its double and its neighbours.
PERIODS = (
    *("#c6dbef", "#fdd49e", "#a1d99b", "#f4a3a8", "#bcaee0", "#fff27a", "#c9a27e", "#6fd0c8"),
    *("#f58fd2", "#6f9fe0", "#d9ef8b", "#f7903f", "#4daf6e", "#d95f6a", "#9a76c9", "#b5b545"),
)
#: The opacity of a fill in one of `COLOURS`, under lines of the same.
TINT = 0.25
#: Heights (zorder), round matplotlib's 2 for lines. Nothing up to CLOUD has to stay sharp.
CELLS, SHADING, CLOUD, POINTS = -1, 0, 1, 4
_FILLED = {"LP": "^", "PD": "v", "NS": "s", "PF": "D", "BP": "P", "HB": "H", "CH": "*"}
_FILLED |= {"HOM": "o", "HET": "s", "TAN": "X", "LPPD": "<", "LPNS": ">", "PDNS": "p", "NSNS": "h"}
_HOLLOW = {"UZ": "d", "CP": "^", "GPD": "v", "R1": "<", "R2": ">", "R3": "p", "R4": "s"}
# Markers shrink with this power of their number, so as not to hide what they show.
_CROWDING = 0.22


class Group(IntEnum):
    """The parts of a legend, in their order."""

    NAMES = auto()
    LINES = auto()
    MARKERS = auto()


class Key:
    """What a figure has used so far: a colour for each name, and the entries of its legend."""

    def __init__(self, reserved: Collection[str] = ()) -> None:
        """The `reserved` colours have a meaning, and go to no name while others are left."""
        colours = rcParams["axes.prop_cycle"]
        is_chosen = colours != rcParamsDefault["axes.prop_cycle"]
        palette = colours.by_key().get("color", COLOURS) if is_chosen else COLOURS
        self._palette = sorted(map(to_hex, palette), key=set(map(to_hex, reserved)).__contains__)
        self._palette += [mixed(colour, ink(), 2 / 3) for colour in self._palette]
        self._colours: dict[str, str] = {}
        self._entries: dict[str, tuple[Group, Artist]] = {}
        self._markers: dict[tuple[str, str], str] = {}

    def colour(self, name: str) -> str:
        following = self._palette[len(self._colours) % len(self._palette)]
        return self._colours.setdefault(name, following)

    def distinct(self, words: str, look: Mapping[str, Any]) -> dict[str, Any]:
        """A marker's look, with a spare shape if other words have that one in the same colour."""
        for shape in (look["marker"], *"DPph"):
            if self._markers.setdefault((shape, look["markerfacecolor"]), words) == words:
                break
        return {**look, "marker": shape}

    def add(self, group: Group, words: str, artist: Artist | None = None, **line: Any) -> None:
        """Without `artist`, `line` describes a line. Words that are there already are ignored."""
        if words and safe(words) not in self._entries:
            self._entries[safe(words)] = group, artist or Line2D([], [], **line)

    def forget_names(self) -> None:
        """Take the names out of the legend, and start the colours afresh."""
        self._colours = {}
        self._entries = {k: v for k, v in self._entries.items() if v[0] != Group.NAMES}

    def legend(self) -> tuple[list[Artist], list[str]]:
        if len(self._colours) > len(self._palette):  # the colours repeat, and no longer tell
            self.forget_names()
        ordered = sorted(self._entries, key=lambda words: self._entries[words][0])
        return [self._entries[words][1] for words in ordered], ordered


def ink() -> str:
    """Black, or whatever stands out from the background of the style in use."""
    return to_hex(rcParams["text.color"])


def paper() -> str:
    return to_hex(rcParams["axes.facecolor"] if rcParams["axes.facecolor"] != "none" else "white")


def mixed(colour: Any, other: Any, share: float) -> str:
    """`share` is that of the first."""
    return to_hex(tuple(share * np.array(to_rgb(colour)) + (1 - share) * np.array(to_rgb(other))))


def for_fills(colour: str) -> str:
    """As tints, the sky blue would pass for the blue, and the orange for the vermilion."""
    return {to_hex(_SKY): "#d9c400", to_hex(_ORANGE): _KINDS["BP"]}.get(colour, colour)


def thin() -> float:
    return float(rcParams["lines.linewidth"]) / 2


def width(is_stable: bool) -> float:
    return float(rcParams["lines.linewidth"]) * 2 if is_stable else thin()


def crowded(count: float) -> float:
    """The size of each of so many markers."""
    return float(rcParams["lines.markersize"] / max(count, 1) ** _CROWDING)


def colour_of(type: str) -> str:
    return _KINDS.get(type) or ink()


def marker(type: str, boundary_types: Mapping[str, str], ends: bool = False) -> dict[str, Any]:
    """That of a boundary is filled where a branch ends there."""
    shapes = dict(zip(boundary_types, cycle("oXPD"))) | _FILLED | _HOLLOW
    shape, is_filled = shapes.get(type, "X"), type in _FILLED or (ends and type not in _HOLLOW)
    # The shapes are made to look equally large, and a filled one loses its edge.
    size = crowded(1) * {"*": 1.7, "D": 0.9, "P": 1.3}.get(shape, 1) + 2 * thin() * is_filled
    look = ring(size) | {"marker": shape}
    if is_filled:  # with an edge, so that close neighbours stay apart
        look |= {"markeredgecolor": paper(), "markerfacecolor": colour_of(type)}
    return look


def ring(size: float) -> dict[str, Any]:
    edge = {"markeredgewidth": thin(), "markeredgecolor": ink(), "markerfacecolor": paper()}
    return {"marker": "o", "linestyle": "none", "markersize": size, **edge}

"""How things look: colours, markers, and text that cannot break a figure."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from itertools import cycle
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from continuation.support.names import spelt_out

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness. Their
# yellow, too faint for a line on white, is darkened.
COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C8000")
INK, NEUTRAL = "#222222", "0.45"
#: The groups of a legend, in their order.
NAMES, LINES, MARKERS = range(3)
#: Heights (zorder), from the bottom. Lines lie at matplotlib's own 2.
CELLS, SHADING, CLOUD, DOTS, POINTS = -1, 0, 1.5, 3, 4
STABLE_WIDTH, UNSTABLE_WIDTH, CURVE_WIDTH = 2.6, 0.9, 1.5
SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "mathtext.fontset": "dejavusans",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    "svg.hashsalt": "continuation",
    "pdf.fonttype": 42,
    "text.usetex": False,
}
# A shape, and whether it is filled.
_MARKERS: dict[str, tuple[Any, bool]] = {
    "LP": ("^", True),
    "PD": ("v", True),
    "NS": ("s", True),
    "PF": ("D", True),
    "BP": ("P", True),
    "UZ": ("d", False),
    "HB": ("H", True),
    "HOM": ("o", True),
    "HET": ("s", True),
    "TAN": ("X", True),
    "CP": ("^", False),
    "GPD": ("v", False),
    "CH": ("*", True),
    "R1": ("<", False),
    "R2": (">", False),
    "R3": ("p", False),
    "R4": ("s", False),
    "LPPD": ("<", True),
    "LPNS": (">", True),
    "PDNS": ("p", True),
    "NSNS": ("h", True),
}
# Filled where a branch ends there.
_BOUNDARY_SHAPES = "oXh8"
_WORDS = {"lyapunov": "Lyapunov exponent", "rotation": "rotation number"}
_GREEK = {spelt_out(chr(code)) for code in range(0x3B1, 0x3CA) if code not in (0x3BF, 0x3C2)}
_GREEK |= set(map(spelt_out, "ΓΔΘΛΞΠΣΦΨΩ"))


class Key:
    """What a figure has used so far: a colour per name, and the entries of its legend."""

    def __init__(self) -> None:
        self._colours: dict[str, str] = {}
        self._unused = cycle(COLOURS)
        self.entries: dict[tuple[int, str], Artist] = {}

    def colour(self, name: str) -> str:
        if name not in self._colours:
            self._colours[name] = next(self._unused)
        return self._colours[name]

    def add(self, group: int, words: str, artist: Artist | None = None, **line: Any) -> None:
        """`group` is NAMES, LINES or MARKERS. Without `artist`, `line` describes a line."""
        if words:
            self.entries.setdefault((group, safe(words)), artist or Line2D([], [], **line))

    def forget_names(self) -> None:
        """Take the names out of the legend, and start the colours afresh."""
        self._colours, self._unused = {}, cycle(COLOURS)
        self.entries = {entry: artist for entry, artist in self.entries.items() if entry[0]}

    def legend(self) -> tuple[list[Artist], list[str]]:
        ordered = sorted(self.entries, key=lambda entry: entry[0])
        if sum(group == NAMES for group, _ in ordered) > 2 * len(COLOURS):
            ordered = [entry for entry in ordered if entry[0]]  # the colours no longer tell
        return [self.entries[entry] for entry in ordered], [words for _, words in ordered]


def marker(type: str, boundary_types: Mapping[str, str], ends: bool = False) -> dict[str, Any]:
    own = dict(zip(boundary_types, cycle(_BOUNDARY_SHAPES)))
    shape, filled = _MARKERS.get(type) or (own.get(type, "X"), ends)
    return {
        "marker": shape,
        "linestyle": "none",
        "markersize": {"*": 10, "D": 5, "s": 5.5}.get(shape, 6.5) + (1.3 if filled else 0),
        "markeredgewidth": 0.6 if filled else 0.9,
        "markeredgecolor": "white" if filled else INK,  # so that close neighbours stay apart
        "markerfacecolor": INK if filled else "white",
    }


@cache
def safe(text: str) -> str:
    """Mathematics between dollar signs is set as such; anything that does not parse stays text."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    if "$" not in text:
        return text
    try:
        parts = re.split(r"(?<!\\)\$", text)
        # A sign that would close mathematics, but has a digit after it, is a price.
        if len(parts) % 2 and not any(part[:1].isdigit() for part in parts[2::2]):
            MathTextParser("path").parse(text.replace("\n", " "))
            return text
    except (ValueError, RecursionError):
        pass
    return re.sub(r"(?<!\\)\$", r"\\$", text)


def axis_label(name: str, labels: Mapping[str, str]) -> str:
    """A short name becomes mathematics: Omega, x_H, m2. A word stays a word."""
    if name in labels:
        return safe(labels[name])
    match = re.fullmatch(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]+))?", spelt_out(name))
    if not match or (len(match[1]) > 1 and match[1] not in _GREEK):
        return safe(_WORDS.get(name, name))
    symbol = "\\" + match[1] if match[1] in _GREEK else match[1]
    index = match[2] or match[3]
    return f"${symbol}_{{{index}}}$" if index else f"${symbol}$"

"""Titles and the names of axes, as text that cannot break a figure."""

import re
import threading
from collections.abc import Mapping
from functools import cache

from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

from continuation.support.names import spelt_out

#: matplotlib's settings and its parser of mathematics serve one thread at a time.
LOCK = threading.RLock()
POINTS_PER_INCH = 72
_WORDS = {
    "lyapunov": "Lyapunov exponent",
    "exponents": "Lyapunov exponents",
    "rotation": "rotation number",
    "dimension": "Kaplan-Yorke dimension",
    "transverse": "transverse exponent",
    "largest_multiplier": "largest multiplier",
}
_GREEK = set(map(spelt_out, "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"))
_DOLLAR = r"(?<!\\)\$"


@cache
def safe(text: str) -> str:
    """Mathematics between dollar signs is set as such; anything that does not parse stays text."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    if "$" not in text:
        return text
    try:
        parts = re.split(_DOLLAR, text)
        # A sign that would close mathematics, but has a digit after it, is a price.
        if len(parts) % 2 and not any(part[:1].isdigit() for part in parts[2::2]):
            with LOCK:
                MathTextParser("path").parse(text.replace("\n", " "))
            return text
    except (ValueError, RecursionError):
        pass
    return re.sub(_DOLLAR, r"\\$", text)


def in_lines(text: str, size: str | float, inches: float) -> str:
    """In lines no wider than this. matplotlib's own wrapping would break mathematics apart."""
    lines, font = [], FontProperties(size=size)
    for paragraph in safe(text).split("\n"):
        lines.append("")
        for word in re.findall(r"(?:\\\$|\$[^$]*\$|\S)+", paragraph):
            longer = f"{lines[-1]} {word}".lstrip()
            with LOCK:
                width, _, _ = text_to_path.get_text_width_height_descent(
                    longer, font, bool(re.search(_DOLLAR, longer))
                )
            if lines[-1] and width > POINTS_PER_INCH * inches:
                lines.append(word)
            else:
                lines[-1] = longer
    return "\n".join(lines)


def axis_label(name: str, labels: Mapping[str, str]) -> str:
    """A short name becomes mathematics: Omega, x_H, m2. A word stays a word."""
    if name in labels:
        return safe(labels[name])
    if match := re.fullmatch(r"(mean|std|min|max)_(.+)", name):
        return f"{match[1]} of {axis_label(match[2], labels)}"
    if match := re.fullmatch(r"lyapunov_([0-9]+)", name):
        return f"Lyapunov exponent {match[1]}"
    match = re.fullmatch(
        r"([A-Z]?[a-z]*)(?:_?([0-9]+)|_([A-Za-z0-9]+)|((?<=[a-z]{2})[A-Z]|[LR]))?", spelt_out(name)
    )
    letter = match and {"eps": "epsilon"}.get(match[1], match[1])
    if not match or not letter or (len(letter) > 1 and letter not in _GREEK):
        return safe(_WORDS.get(name, name))
    symbol = "\\" + letter if letter in _GREEK else letter
    index = match[2] or match[3] or match[4]
    return f"${symbol}_{{{index}}}$" if index else f"${symbol}$"

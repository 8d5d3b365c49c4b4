"""What a user may say about how things look: an item's `style`, and a figure's `stylesheet`."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from continuation.plotting import style
from continuation.result import Result
from continuation.support.errors import InputError, suggestion

Look = Mapping[str, Any]
_WORDS = (
    *("color", "linewidth", "linestyle", "alpha", "zorder", "label"),
    *("marker", "markersize", "markerfacecolor", "markeredgecolor", "markeredgewidth"),
)


def checked_look(given: Any) -> dict[str, Any]:
    """With short words such as lw written out."""
    if not isinstance(given, Mapping):
        raise InputError(f'A style is a table such as {{ color = "C3" }}, not {given!r:.60}.')
    try:
        look = normalize_kwargs({word.casefold(): value for word, value in given.items()}, Line2D)
        for word in look.keys() - set(_WORDS):
            raise InputError(f"A style has no {word!r}. {suggestion(word, _WORDS)}")
        Line2D([], []).set(**look)
        to_rgba(look.get("color", "k"))
    except (TypeError, ValueError) as error:
        raise InputError(f"This style cannot be drawn: {error!s:.200}") from error
    numbers = {w: float(look[w]) for w in look.keys() & {"linewidth", "markersize"}}
    return look | numbers | {word: str(look[word]) for word in look.keys() & {"label"}}


def looks_by_item(result: Result, named: Mapping[str, Look]) -> dict[str, Look]:
    """A family's look goes to its members and their descendants, unless one has its own."""
    looks: dict[str, Look] = {}
    for name in sorted(named, key=len):
        members = [item.name for item in result.family(name)]
        if name not in result.families:
            members += [known for known in result.items if known.startswith(f"{name}_")]
            if not members:
                hint = suggestion(name, result.items)
                raise InputError(f"`style` names {name!r}, which is not there. {hint}")
        looks |= {member: {**looks.get(member, {}), **named[name]} for member in members}
    return looks


@contextmanager
def styled(ax: Axes, look: Look) -> Iterator[None]:
    """Give a look to the lines that are drawn within, and keep the ratios of their widths.

    Special points keep their markers, and so do guides, which have a label.
    """
    count = len(ax.lines)
    yield
    lines = [line for line in ax.lines[count:] if str(line.get_label()).startswith("_")]
    lines = [line for line in lines if line.zorder < style.POINTS]
    widest = max((line.get_linewidth() for line in lines), default=0.0) or 1.0
    for line in lines if look else ():
        width = line.get_linewidth() / widest * look.get("linewidth", widest)
        line.set(**{**look, "linewidth": width, "label": line.get_label()})


def stylesheet_text(name: str, folder: Path) -> str:
    """What is stored of a stylesheet: the name of one of matplotlib's, or the text of a file."""
    if name in ("default", *matplotlib.style.available):
        return name
    try:
        return (folder / name).read_text(encoding="utf-8-sig") + "\n"
    except (OSError, ValueError) as error:
        raise InputError(
            f"`stylesheet` = {name!r} is no UTF-8 file beside the run file, and none of "
            f"matplotlib's styles. {suggestion(name, matplotlib.style.available)}"
        ) from error


def settings_of(stylesheet: str = "") -> dict[Any, Any]:
    """Ours, under the stylesheet's. A stored result may come from anyone, so it starts no LaTeX."""
    settings = dict(matplotlib.style.library.get(stylesheet, {}))
    if "\n" in stylesheet:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "stylesheet")).write_text(stylesheet, encoding="utf-8")
            settings = _read(file)
    settings = {k: v for k, v in settings.items() if k not in ("text.usetex", "backend")}
    return _read(Path(__file__).with_name("figure.mplstyle")) | settings


def _read(file: Path) -> dict[Any, Any]:
    return dict(matplotlib.rc_params_from_file(file, use_default_template=False))

"""What an EPS file needs beyond matplotlib's: it has no transparency, and pictures are bulky."""

import re
import zlib

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from continuation.plotting import style

_PICTURE = re.compile(
    rb"(?m)^(\d+ \d+ 8 \[.*\])\n{\ncurrentfile DataString readhexstring pop\n"
    rb"} bind false 3 colorimage\n([0-9a-f\n]+)\n"
)
# The procedure is read whole before it runs, so that the data follow `exec`.
_COMPRESSED = (
    b"{ /Hex currentfile /ASCIIHexDecode filter def\n"
    b"%s Hex /FlateDecode filter false 3 colorimage Hex flushfile } exec\n%s>\n"
)
_BYTES_PER_LINE = 64


def make_opaque(figure: Figure) -> None:
    """What lies under the lines becomes one picture. All else is mixed with the background."""
    in_pictures = set()
    for ax in figure.findobj(Axes):
        if ax.images or ax.collections or ax.patches:
            ax.set_rasterization_zorder(style.CLOUD + 0.5)
            ax.set_axisbelow(False)
            in_pictures |= {part for part in ax.get_children() if part.zorder <= style.CLOUD}
    artists: list[Line2D | Patch] = [*figure.findobj(Line2D), *figure.findobj(Patch)]
    for artist in artists:
        if (alpha := artist.get_alpha()) is not None and artist not in in_pictures:
            colour = artist.get_color() if isinstance(artist, Line2D) else artist.get_facecolor()
            artist.set(alpha=None, color=style.mixed(colour, style.paper(), alpha))


def compacted(eps: bytes) -> bytes:
    """Without its date, and with its pictures compressed, as PostScript 3 allows."""

    def compressed(picture: re.Match[bytes]) -> bytes:
        data = zlib.compress(bytes.fromhex(picture[2].decode()))
        return _COMPRESSED % (picture[1], data.hex("\n", -_BYTES_PER_LINE).encode())

    return _PICTURE.sub(compressed, re.sub(rb"%%CreationDate.*\n", b"", eps, count=1))

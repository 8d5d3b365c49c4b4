"""Labels that overprint nothing: each in turn takes the best free one of a few places.

adjustText and textalloc place labels once, so that they collide when the axes shrink or are
zoomed, and neither can put one on a line. These are placed each time that the axes are drawn.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text

from continuation.plotting import style
from continuation.support.arrays import Array

# A label is tried at so many distances from its point, an em apart, and the corners come first.
_RINGS = 4
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])


def add_label(ax: Axes, text: str, places: Array) -> None:
    """Beside one place; or on a line, whose places are rows, near the middle of its visible part.

    It is left out if there is no room, or if another curve has given it there.
    """
    placer = next((artist for artist in ax.artists if isinstance(artist, _Placer)), None)
    if placer is None:
        ax.add_artist(placer := _Placer()).set_in_layout(False)
    halo = [withStroke(linewidth=style.width(True), foreground=style.paper())]
    leader = {"arrowstyle": "-", "linewidth": style.thin(), "color": style.ink(), "shrinkA": 0}
    label = ax.annotate(text, places[0], (0, 0), textcoords="offset points", arrowprops=leader)
    label.set(size="small", ha="center", va="center", zorder=style.POINTS + 1)
    label.set(in_layout=False, path_effects=halo)
    placer.labels.append((label, places))


class _Placer(Artist):
    """Draws nothing. It comes before the labels, and places them. Lengths are in pixels."""

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[tuple[Annotation, Array]] = []

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        others = filter(None, [*ax.child_axes, ax.get_legend()])
        taken = np.reshape([part.get_tightbbox(renderer).extents for part in others], (-1, 2, 2))
        ink = np.empty(0, complex)
        for line in ax.lines:
            pixels = line.get_transform().transform(line.get_xydata())
            if line.zorder >= style.POINTS:
                taken = np.vstack([taken, _boxes(pixels, line.get_markersize() * point)])
            elif line.get_linestyle() != "None":
                ink = np.union1d(ink, pixels.round() @ [1, 1j])
        written: dict[str, list[Array]] = {}
        for label, places in sorted(self.labels, key=lambda pair: len(pair[1]) > 1):
            pixels, is_beside = ax.transData.transform(places), len(places) == 1
            crossing = np.setdiff1d(ink, pixels.round() @ [1, 1j]).view(float).reshape(-1, 2)
            pixels = pixels[_overlap(_boxes(pixels, point), ax.bbox.get_points()[None])]
            twins = written.setdefault(label.get_text(), [])
            label.set_visible(len(pixels) > 0 and not _overlap(twins, _boxes(pixels, 0)).any())
            if not label.get_visible():
                continue
            size = Text.get_window_extent(label, renderer).size + point
            if is_beside:
                anchors, offsets, cost = _beside(pixels, size, float(label.get_fontsize()) * point)
                # The line that leads to it crosses another label or marker only as a last resort.
                apart = taken[~_overlap(taken, _boxes(pixels, point))]
                leaders = [anchors + share * offsets for share in np.linspace(0, 1, 2 * _RINGS)]
                cost += cost.max() * np.any([_overlap(_boxes(q, 0), apart) for q in leaders], 0)
            else:
                anchors, offsets, cost = _along(pixels)
                # Beside a crossing or a marker, it could be taken for another line's.
                obstacles = np.vstack([taken, _boxes(crossing, 0)])
                cost += _overlap(_boxes(anchors, 3 * size), obstacles)
            options = _boxes(anchors + offsets, size)
            is_inside = (options[:, 0] > ax.bbox.min) & (options[:, 1] < ax.bbox.max)
            cost += _overlap(options, _boxes(crossing, 0))
            cost[_overlap(options, taken) | ~is_inside.all(axis=1)] = np.inf
            label.set_visible(bool(np.isfinite(cost[best := cost.argmin()])))
            if label.get_visible():
                label.xy = ax.transData.inverted().transform(anchors[best])
                label.xyann = tuple(offsets[best] / point)
                assert label.arrow_patch is not None
                label.arrow_patch.set_visible(bool(is_beside and best >= len(_DIRECTIONS)))
                taken = np.vstack([taken, options[best, None]])
                twins.append(_boxes(pixels, point)[0] if is_beside else options[best])


def _beside(anchor: Array, size: Array, em: float) -> tuple[Array, Array, Array]:
    """Anchors, offsets and costs. To lie on a line costs 1, and is better than to be further."""
    rings = np.arange(_RINGS).repeat(len(_DIRECTIONS))
    sides = np.tile(_DIRECTIONS, (_RINGS, 1))
    gaps = (rings + 0.6) * em  # the first just clears a marker
    return anchor.repeat(len(rings), axis=0), sides * (gaps[:, None] + size / 2), 2.0 * rings


def _along(pixels: Array) -> tuple[Array, Array, Array]:
    """Likewise. The cost grows from the middle of the line to 1/2 at its ends."""
    lengths = np.hypot(*np.diff(pixels, axis=0, prepend=pixels[:1]).T).cumsum()
    shares = np.linspace(0, 1, _RINGS * len(_DIRECTIONS) + 1)
    anchors = pixels[np.searchsorted(lengths, shares * lengths[-1])]
    return anchors, np.zeros_like(anchors), np.abs(shares - 0.5)


def _boxes(centres: Array, size: Array | float) -> Array:
    """Indexed [box, lower left or upper right corner, x or y]."""
    return np.stack([centres - size / 2, centres + size / 2], axis=1)


def _overlap(boxes: Any, others: Array) -> Array:
    """For each of the boxes, whether it meets any of the others."""
    low, high = np.reshape(boxes, (-1, 2, 1, 2)).swapaxes(0, 1)
    return np.asarray(((low < others[:, 1]) & (high > others[:, 0])).all(axis=2).any(axis=1))

"""A branch of orbits: thick where it is stable, with its special points marked."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from continuation.branch import Branch, End, Point, unstable_between
from continuation.periodic.points import kinds
from continuation.plotting import lines, style
from continuation.plotting.layer import Canvas, Layer
from continuation.plotting.style import Group
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# The share of the parameter's range over which an asymptote is approached.
_APPROACH = 0.1
# The ends of a branch of a flow have no label. By code and name: the type of marker, and words.
_LIMITS = {
    ("equilibrium", None): ("HB", "equilibrium (Hopf point)"),
    ("unbounded", "the period"): ("HOM", "infinite period"),
}


class BranchLayer(Layer[Branch]):
    def default_axes(self) -> tuple[str, str]:
        first, second, *_ = *self.item.vary, self.item.main_observable or "unstable"
        # A flow's section or reset may pin a variable. Another column then shows the orbit.
        columns = self.item.columns
        if second in columns and np.any(columns.get(f"max_{second}", 0)):
            names = [second, f"max_{second}", *(k for k in columns if f"max_{k}" in columns)]
            names += ["period"] * ("period" in columns)
            # One that stands still for a stretch is pinned there.
            choices = {name: columns[name] for name in names if np.diff(columns[name]).all()}
            second = lines.first_free(columns[first], {"": columns[first], **choices}) or names[1]
        return first, second

    def places(self, canvas: Canvas) -> Array:
        """The coordinates to draw, indexed [x or y, point of the branch, line]."""
        if canvas.is_stroboscopic(self.item.forcing, self.item.vary) and not self.item.curve:
            return lines.places_of(self.item, *canvas.axes, True)[..., :: self.item.forcing]
        every = canvas.panel.get("phases")
        every = self.item.all_phases if every is None else every
        return lines.places_of(self.item, *canvas.axes, every)

    def draw(self, canvas: Canvas) -> None:
        colour, places = self.colour(canvas), self.places(canvas)
        before = canvas.ax.dataLim.frozen()
        self.draw_lines(canvas, places, colour)
        if 1 < (kept := without_runaway(self.item)).sum() < len(kept):
            canvas.ax.dataLim.set(before)
            canvas.ax.update_datalim(np.transpose([_extent(values, kept) for values in places]))
        self._draw_points(canvas, places)
        canvas.name(self.entry(canvas), color=colour, **self.legend_line())

    def draw_lines(self, canvas: Canvas, places: Array, colour: str) -> None:
        stability = [self._stability(a, b) for a, b in pairwise(self.item.points)]
        for words, (xs, ys) in lines.stretches(self.item, places, stability, canvas.axes):
            look: dict[str, Any] = {"linewidth": style.width(words == "stable")}
            look["linestyle"] = "--" if words == "neutral" else "-"
            canvas.ax.plot(xs, ys, color=colour, solid_capstyle="butt", **look)
            # At the tip of a pitchfork, a few steps are neutral to within rounding.
            if words != "neutral" or np.ptp(ys) > np.ptp(places[1]) / 100:
                canvas.key.add(Group.LINES, words, color=style.GREY, **look)

    def _draw_points(self, canvas: Canvas, places: Array) -> None:
        """A boundary at which a branch ends is marked apart from one that it passes."""
        branch, boundaries = self.item, self.item.boundary_types
        ends = dict(zip((0, len(branch) - 1), branch.ends, strict=True))
        groups: dict[tuple[str, bool, str], list[int]] = {}
        for row, point in enumerate(branch.points):
            end = ends.get(row, End("range"))
            if point.label:
                is_end = end.reason == "boundary" and not branch.curve and point.type in boundaries
                words = self.words_for(point.type, point.codes) + ", branch ends" * is_end
                groups.setdefault((point.type, is_end, words), []).append(row)
            elif limit := _LIMITS.get((end.code, end.facts.get("name"))):
                points = [replace(point, type=limit[0])]
                canvas.mark(points, places[:, [row]], limit[1], style.marker(limit[0], {}))
        for (type, is_end, words), rows in groups.items():
            points = [branch.points[row] for row in rows]
            canvas.mark(points, places[:, rows], words, style.marker(type, boundaries, is_end))

    def words_for(self, type: str, codes: tuple[str, ...] = ()) -> str:
        return self.item.boundary_types.get(type) or kinds.words_for(type, codes)

    def _stability(self, a: Point, b: Point) -> str:
        """In a family of orbits at one value of the parameter, none attracts."""
        if unstable_between(a, b):
            return "unstable"
        name, (low, high) = next(iter(self.item.vary.items()))
        still = abs(a.parameters[name] - b.parameters[name]) < HALF_DIGITS * (high - low)
        neutral = still and all((np.abs(p.multipliers - 1) < HALF_DIGITS).any() for p in (a, b))
        return "neutral" if neutral else "stable"

    def legend_name(self) -> str:
        return self._descent[1] or super().legend_name()

    def default_colour(self, canvas: Canvas) -> str:
        root, words = self._descent
        return canvas.key.colour(f"{root}, {words}") if words else super().default_colour(canvas)

    @property
    def _descent(self) -> tuple[str, str]:
        """Its oldest ancestor, and words such as 'period 4', which only a descendant has."""
        branch = self.item
        if not (branch.ancestry and branch.period):
            return branch.name, ""
        return branch.ancestry[0][0], f"period {branch.period}"

    def entry(self, canvas: Canvas) -> str:
        """Descendants of different branches are told apart."""
        root, words = self._descent
        others = (BranchLayer(item)._descent for item in canvas.items if isinstance(item, Branch))
        if words and any(name != root and said for name, said in others):
            ancestor = BranchLayer(replace(self.item, name=root, ancestry=())).legend_name()
            return f"{ancestor}, {words}" if ancestor else words
        return self.legend_name()

    def legend_line(self) -> dict[str, Any]:
        return {}


def without_runaway(branch: Branch) -> Array:
    """The points that set the limits of the axes. Where only the state moves, it runs off."""
    name, (low, high) = next(iter(branch.vary.items()))
    values, kept = branch[name], np.ones(len(branch), dtype=bool)
    for end, inward in zip(branch.ends, (slice(None), slice(None, None, -1)), strict=True):
        # A line of fixed points is left out alone; an asymptote, with its approach.
        if reach := {"line": HALF_DIGITS, "unbounded": _APPROACH}.get(end.code):
            distance = np.abs(values[inward] - values[inward][0]) / (high - low)
            kept[inward] &= bool(branch.curve) | ~np.logical_and.accumulate(distance < reach)
    return np.asarray(kept | (branch["label"] != ""))


def _extent(values: Array, kept: Array) -> tuple[float, float]:
    """What runs off need not be what is drawn. An end that stays in proportion is shown whole."""
    low, high = np.fmin.reduce(values[kept], axis=None), np.fmax.reduce(values[kept], axis=None)
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    span = high - low
    return (least if low - least <= span else low), (most if most - high <= span else high)

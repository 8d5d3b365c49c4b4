"""Every cycle of one least period in a box, by branch and prune (see docs/proofs.md).

The unknowns are all the points of the cycle. A box of them is contracted, and halved if it does
not shrink. One that has become tiny is given to Krawczyk's operator.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, cycle
from typing import NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.cycle import least_periods
from continuation.periodic.searching.box import Box
from continuation.proofs.covering import Covering
from continuation.proofs.enclosures import CycleEquations, bounds
from continuation.proofs.exact import ExactMap
from continuation.proofs.intervals import ENTRIES, Interval, product_error
from continuation.solver.tolerances import ACCURACY, SINGULAR_RADIUS
from continuation.support.arrays import Array, largest
from continuation.support.precision import EPSILON, ROUNDING

# A grid serves up to so many variables, and branch and prune alone up to so many unknowns.
_GRID_VARIABLES, _PLAIN_UNKNOWNS = 4, 24
# The cells that are wanted. The finer grid pays once a full shift has as many periodic points.
_CELLS = (256, 2048)
# Krawczyk's box is so many times as wide as what is left. The error must be under half of the rest.
_INFLATION = 8
# A box is halved unless a contraction leaves at most this share of its radii.
_PROGRESS = 0.7
# Work is counted in interval operations, of about 10 ns. A call on a few boxes costs as much as one
# on so many, a box as so many operations beside the map's, and an entry of a matrix as one.
_CALL, _BOX = 1000, 150
# One period may take so much, and so much more for each orbit that is proved, up to so many.
_WORK, _WORK_PER_ORBIT, _MOST_ORBITS = 2e8, 1e7, 100_000

_TOO_MUCH = "the proof reached its limit of work"
_UNDECIDED = "the box may hold an orbit at a bifurcation, or at a point where the map is not smooth"


class Enclosed(NamedTuple):
    #: Indexed [cycle, point, variable]. Each is within its error, in units of the box, of a true
    #: cycle of this least period, and those are all distinct.
    cycles: Array
    errors: Array
    #: Why the box may hold others, as a clause; empty if it is proved that it does not.
    doubt: str


#: Is told the enclosures and the entries of matrices that are about to be computed.
_Spend = Callable[..., None]


class _OutOfWork(Exception):
    pass


class CycleProver:
    """Of one map at given parameters. Raises NotProved if the map has no formula to work on."""

    def __init__(
        self, map: Map, p: Mapping[str, float], texts: Mapping[str, str], box: Box
    ) -> None:
        self.equations = CycleEquations(ExactMap(map, box.inside, p, texts))
        self.asked = box
        #: Each angle is searched all the way round.
        self.box = replace(box, high=np.where(box.periods > 0, box.low + box.periods, box.high))
        #: In units of the box. A smaller one is not halved, since its rounding would show.
        self._least_radius = ROUNDING * largest(
            np.maximum(-box.low, self.box.high) / self.box.widths
        )
        self._coverings: dict[int, Covering] = {}

    def all_cycles(self, period: int, effort: float = 1.0) -> Enclosed:
        """`effort` scales the work that is allowed before any orbit has been proved."""
        cycles, errors = [np.empty((0, period, self.equations.length))], [np.empty(0)]
        work, proved, doubt = 0, 0, ""
        if not self._has_grid(period) and period * self.equations.length > _PLAIN_UNKNOWNS:
            return Enclosed(cycles[0], errors[0], "the cycles have too many unknowns")

        def spend(enclosures: int, entries: int = 0) -> None:
            nonlocal work
            work += (enclosures + _CALL) * (3 * self.equations.steps[0].cost + _BOX) + entries
            if work > effort * _WORK + _WORK_PER_ORBIT * proved or proved > _MOST_ORBITS:
                raise _OutOfWork

        try:
            for boxes in self._candidates(period, spend):
                for found in self._pruned(boxes, spend):
                    cycles.append(found.cycles)
                    errors.append(found.errors)
                    proved, doubt = proved + len(found.cycles), doubt or found.doubt
        except _OutOfWork:
            doubt = doubt or _TOO_MUCH
        return self._distinct(np.concatenate(cycles), np.concatenate(errors), doubt)

    def extended(self, known: Enclosed, guesses: Sequence[Array]) -> tuple[Enclosed, list[bool]]:
        """With those of some computed cycles that can be proved; and which those are."""
        found = [self._verified(guess[None], np.array([ACCURACY])) for guess in guesses]
        proved = [bool(np.isfinite(errors[0])) for _, errors in found]
        cycles, errors = zip(known[:2], *compress(found, proved), strict=True)
        return self._distinct(np.concatenate(cycles), np.concatenate(errors), known.doubt), proved

    def _distinct(self, cycles: Array, errors: Array, doubt: str) -> Enclosed:
        """Those that meet the box, each once, without those of a shorter period.

        Each is alone within several times its error, so enclosures that overlap are of one cycle.
        """
        box, stride = self.asked, len(self.equations.steps)
        margins = errors[:, None] * self.box.widths
        kept = least_periods(cycles, 2 * margins, box.periods, stride) == cycles.shape[1]
        kept &= (np.abs(box.difference(cycles, box.clipped(cycles))).max(axis=1) <= margins).all(1)
        cycles, errors = cycles[kept], errors[kept]
        kept = self.box.first_copies(cycles, errors, stride) == np.arange(len(cycles))
        return Enclosed(cycles[kept], errors[kept], doubt)

    def _has_grid(self, period: int) -> bool:
        return period > 1 and self.equations.length <= _GRID_VARIABLES

    def _candidates(self, period: int, spend: _Spend) -> Iterator[Interval]:
        box = self.box
        if not self._has_grid(period):
            high = box.high + ROUNDING * box.periods  # a turn may be longer than its float
            boxes = Interval(box.low, high).each(lambda ends: np.tile(ends, (1, period, 1)))
            for cut in cycle(np.eye(boxes.low.size, dtype=bool).reshape(-1, *boxes.low.shape[1:])):
                if 2 * len(boxes) > _CELLS[0]:  # so many cost little more than one
                    break
                boxes = Interval.joined(boxes.halves(cut))
            yield boxes
            return
        wanted = _CELLS[2**period >= _CELLS[1]]
        if wanted not in self._coverings:
            self._coverings[wanted] = Covering(self.equations, box, wanted)
        for boxes in self._coverings[wanted].candidates(period, spend):
            yield (boxes & bounds(box)).non_empty()

    def _pruned(self, waiting: Interval, spend: _Spend) -> Iterator[Enclosed]:
        """The cycles in some boxes, as they are proved."""
        size = waiting.low[:1].size
        entries = size**2
        while len(waiting):
            count = max(ENTRIES // entries, 1)
            boxes, waiting = waiting[:count], waiting[count:]
            spend(boxes.low[..., 0].size, len(boxes) * entries)
            smaller = self.equations.contracted(boxes, self.box)
            kept = (smaller.low <= smaller.high).all(axis=(1, 2))
            before, boxes = boxes[kept].radius / self.box.widths, smaller[kept]
            radii = boxes.radius / self.box.widths
            sizes, going = radii.max(axis=(1, 2)), np.ones(len(boxes), dtype=bool)
            if len(tiny := np.flatnonzero(sizes < SINGULAR_RADIUS)):
                spend(2 * boxes.low[tiny, :, 0].size, 2 * len(tiny) * entries)
                cycles, errors = self._verified(boxes[tiny].middle, sizes[tiny])
                proved = np.isfinite(errors)
                is_least = before[tiny].max(axis=(1, 2)) < self._least_radius
                going[tiny] = ~proved & ~is_least
                doubt = _UNDECIDED if (is_least & ~proved).any() else ""
                yield Enclosed(cycles[proved], errors[proved], doubt)
            stuck = radii.sum(axis=(1, 2)) > _PROGRESS * before.sum(axis=(1, 2))
            longest = radii.reshape(-1, size).argmax(axis=1)[going & stuck, None]
            cut = (np.arange(size) == longest).reshape(-1, *radii.shape[1:])
            halves = boxes[going & stuck].halves(cut)
            waiting = Interval.joined([waiting, boxes[going & ~stuck], *halves])

    def _verified(self, cycles: Array, radii: Array) -> tuple[Array, Array]:
        """For each guess, the only cycle within its radius, and its error; NaN if not proved.

        Radii and errors are in units of the box.
        """
        count, period, _ = cycles.shape
        widths = np.tile(self.box.widths, period)[:, None]
        radii = radii[:, None, None] + self._least_radius
        box = Interval.around(cycles.reshape(count, -1, 1), _INFLATION * radii * widths)
        enclosure, proved = self.equations.krawczyk(box)
        going, before = np.flatnonzero(proved), np.inf
        while True:  # quadratically, down to rounding
            now = enclosure[going]
            after, size = ((v / widths).max(axis=(1, 2)) for v in (now.radius, now.magnitude))
            is_wide = (after < before / 2) & (after > ROUNDING * size + EPSILON**2)
            if not is_wide.any():
                break
            going, before = going[is_wide], after[is_wide]
            enclosure[going] &= self.equations.krawczyk(enclosure[going])[0]
        # It may lie just beyond the edge of a power.
        slopes = self.equations.linearized(enclosure.reshaped(cycles.shape))[1]
        proved &= np.isfinite(slopes.middle).all(axis=(1, 2, 3))
        # A variable that is zero as far as its enclosure shows is given as zero.
        middle = np.where(enclosure.low * enclosure.high <= 0, 0.0, enclosure.middle)
        distances = (enclosure - Interval.point(middle)).magnitude
        errors = ((distances + product_error(0) * np.abs(middle)) / widths).max(axis=(1, 2))
        errors += product_error(0) * self.box.periods.any()
        alone = Interval.around(middle, 4 * errors[:, None, None] * widths).is_inside(box)
        return middle.reshape(cycles.shape), np.where(proved & alone, errors, np.nan)

"""Which side of zero each gauge is on, given that its sign is often hidden by rounding."""

from __future__ import annotations

from copy import copy

import numpy as np

from continuation.orbits.watching.sample import Sample
from continuation.orbits.watching.survey import Surveyor
from continuation.support.arrays import Array


class Sides:
    """`born` says that the orbit is new at the first sample: a gauge that is zero has no past."""

    def __init__(self, surveyor: Surveyor, sample: Sample, born: bool) -> None:
        self._circle, self._born = surveyor.circle, born
        #: Each gauge's last and first definite sign; zero until it has had one.
        self.now = sample.signs()
        self.now[surveyor.walls] = 1.0
        self.first = self.now.copy()

    @property
    def first_unstable(self) -> int:
        """The number of unstable multipliers just after the first sample."""
        return int(np.count_nonzero(self.first[self._circle] > 0))

    def copy(self) -> Sides:
        twin = copy(self)
        twin.now, twin.first = self.now.copy(), self.first.copy()
        return twin

    def adopt(self, signs: Array) -> None:
        """Give a side, with no event, to the gauges that have had none."""
        adopted = np.where(self.now == 0, signs, 0.0)
        self.now += adopted
        self.first += adopted

    def move_to(self, signs: Array) -> None:
        self.adopt(signs)
        self.now = np.where(signs == 0, self.now, signs)

    def signs_at(self, last: Sample, sample: Sample) -> Array:
        """In a map that preserves area, a multiplier on the circle counts as inside.

        Only its mirror image in the circle, which it meets there, tells such a one from a
        multiplier that has been too close to the circle for its side to show.
        """
        signs = sample.signs()
        sides, own = self.now[self._circle], signs[self._circle]
        for index in np.flatnonzero((sides > 0) & (own == 0)).tolist():
            signs[index] -= last.has_mirror_image(index)
        for index in np.flatnonzero((sides == 0) & (own > 0)).tolist():
            was_on_circle = not self._born or abs(last.free[index].imag) > 1e-5
            if was_on_circle and sample.has_mirror_image(index):
                self.now[index] = self.first[index] = -1.0
        return signs

"""Which side of zero each gauge is on, given that its sign is often hidden by rounding."""

from __future__ import annotations

import numpy as np

from continuation.arrays import Array
from continuation.curves.sample import Sample
from continuation.curves.survey import Surveyor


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
            signs[index] -= _has_mirror_image(last.free, index)
        for index in np.flatnonzero((sides == 0) & (own > 0)).tolist():
            was_on_circle = not self._born or abs(last.free[index].imag) > 1e-5
            if was_on_circle and _has_mirror_image(sample.free, index):
                self.now[index] = self.first[index] = -1.0
        return signs


def _has_mirror_image(multipliers: Array, index: int) -> bool:
    own = multipliers[index]
    return bool(np.abs(multipliers * own.conjugate() - 1).min() < 1e-3 * min(abs(own) - 1, 1e-3))

"""Finding every time at which a linear function of a linear system's state changes sign.

Time is cut into pieces on which a polynomial matches the function to rounding. Between two
extrema of that polynomial there is at most one change of sign, so none is skipped.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from continuation.plugin import HUGE, ROUNDING, Array, LinearFlow
from relaymaps.events.roots import horner, root, turning_points

# The polynomial's degree, and the radians by which a mode that is still alive may turn or decay.
_DEGREE, _PIECE = 8, 0.5
_FIT = np.linalg.inv(np.vander(np.linspace(-1, 1, _DEGREE + 1), increasing=True)).T
# So many pieces are looked at in one array operation.
_BLOCK = 8
_NODES = _DEGREE * np.arange(_BLOCK)[:, None] + np.arange(_DEGREE + 1)
_MOST_BLOCKS = 25_000
# The fit's error grows with the ninth power of the piece's length. Twelve e-folds of decay for
# each e-fold of length leave room for the powers of t that repeated poles bring.
_DECAY_PER_LENGTH = 12


class Scanner:
    """All vectors are in the flow's units."""

    def __init__(self, flow: LinearFlow, poles: Array, fastest: float) -> None:
        self._flow, self._poles = flow, poles.tolist()
        #: The length of a piece while every mode is alive.
        self.piece = _PIECE / fastest
        self._blocks: dict[int, Array] = {}

    def sign_changes(
        self, row: Array, level: float, sign: int, z: Array, horizon: float
    ) -> Iterator[float]:
        """Of row . z(t) - level before `horizon`. `sign` is its first, or 0 if that is unknown."""
        if not horizon > 0:
            return
        now, doublings = 0.0, math.ceil(math.log2(min(horizon / self.piece, 1.0)))
        for _ in range(_MOST_BLOCKS):
            step = self.piece * 2.0**doublings
            propagators = self._block(doublings)
            nodes = _NODES[: math.ceil(min((horizon - now) / step, _BLOCK))]
            rows = row @ propagators
            values = (rows @ z - level)[nodes]
            noises = ROUNDING * ((np.abs(rows) @ np.abs(z))[nodes].max(axis=1) + abs(level))
            fits = values @ _FIT
            spreads = np.abs(fits[:, 1:]).sum(axis=1)
            pieces = zip(fits.tolist(), spreads.tolist(), noises.tolist(), strict=True)
            for k, (fit, spread, noise) in enumerate(pieces):
                if not abs(fit[0]) + spread < HUGE:
                    return
                if not sign and abs(values[k, 0]) > noise:
                    sign = 1 if values[k, 0] > 0 else -1
                if sign * fit[0] > spread or abs(fit[0]) + spread <= noise:
                    continue
                for a, b in pairwise([-1.0, *turning_points(fit, -1.0), 1.0]):
                    value = horner(fit, b)
                    if abs(value) > noise and value * sign <= 0:
                        time = now + step * (k + (root(fit, a, b) + 1) / 2)
                        if sign and time < horizon:
                            yield time
                        sign = 1 if value > 0 else -1
            z, now = propagators[-1] @ z, now + step * _BLOCK
            if now >= horizon:
                return
            while max(self._allowed_from(2 * step), 2 * step) <= now:
                step, doublings = 2 * step, doublings + 1
        raise ArithmeticError("the plant rings too many times between two events")

    def _block(self, doublings: int) -> Array:
        """The propagators to a block's nodes."""
        if doublings not in self._blocks:
            one = self._flow.propagator(self.piece * 2.0**doublings / _DEGREE)
            powers = np.array([np.eye(len(one)), one])
            while len(powers) <= _DEGREE * _BLOCK:
                powers = np.concatenate([powers, powers[-1] @ powers[1:]])
            self._blocks[doublings] = powers
        return self._blocks[doublings]

    def _allowed_from(self, step: float) -> float:
        """When pieces may be so long: a mode may be resolved less well as it decays."""
        waits = [
            _DECAY_PER_LENGTH * math.log(excess) / -pole.real if pole.real < 0 else math.inf
            for pole in self._poles
            if (excess := step * abs(pole) / _PIECE) > 1
        ]
        return max(waits, default=0.0)

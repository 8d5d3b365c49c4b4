"""From evidence to verdicts: two tables, in each of which the first row that holds is taken."""

from __future__ import annotations

from typing import get_args

import numpy as np

from continuation.outcome import Kind, Reason
from continuation.simulation.evidence import SHEAR, STRETCHING, Evidence
from continuation.simulation.motion.subspaces import EQUAL
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

KINDS: tuple[Kind, ...] = get_args(Kind)
REST, PERIODIC, QUASIPERIODIC, CHAOTIC, DIVERGED, LEFT, UNDEFINED, UNDECIDED = range(len(KINDS))

#: The kind of a run that has stopped.
STOPS = {
    Reason.ESCAPED: DIVERGED,
    Reason.UNBOUNDED: DIVERGED,
    Reason.LEFT: LEFT,
    Reason.UNDEFINED: UNDEFINED,
    Reason.FAILED: UNDEFINED,
    Reason.REST: REST,
    Reason.HALTED: UNDECIDED,
}

# An estimate differs from zero if it is so many standard errors away.
_SIGNIFICANT = 4.0


def decide(e: Evidence, is_last: bool) -> tuple[Array, Array, Array]:
    """Each run's kind and `Reason`, and whether it is undecided for want of a long transient.

    A run that contracts is left to close on its cycle; a dear one, only if that is plain.
    """
    n, noise, is_random, transverse = e.length, e.runs.error, e.runs.random, e.verdicts.transverse
    zero, stretching, distance = max(HALF_DIGITS, noise), e.weighted * n, e.verdicts.distances
    is_stable, is_unstable = (sign * e.rate * e.verdicts.periods > zero for sign in (-1, 1))

    margin = _SIGNIFICANT * (e.transverse_error + 1 / (n or 1))
    is_held = transverse > margin
    is_unsure = (np.abs(transverse) < margin) & (e.transverse_error * n > 1) & (not is_last)
    # What repels does not hold a run whose small variables are growing.
    is_leaving = e.is_leaving & (is_held | is_unstable | (stretching > SHEAR)) & (not is_last)

    closes = e.repeats & ~e.is_forced & ~is_leaving & (~np.isnan(e.rate) | bool(n))
    # Or it closes in on a stable cycle at the rate of its multipliers, to within a quarter.
    predicted, seen = e.rate * n, np.array([np.log(distance / e.first_distance), stretching])
    approaches = (predicted < -1) & (np.abs(seen - predicted) < -predicted / 4).all(axis=0)
    is_periodic = closes | (is_stable & (approaches | (distance <= max(EQUAL, noise))))
    is_periodic &= e.is_resolved
    contracts = (stretching < -1) & ~e.is_forced & ~is_random

    # Averages over a curve with a jump converge as 1/n, and over one with a kink as 1/n^2.
    tolerance = (n or 1) ** -1.5
    # The exponent along a torus is zero. That along a forcing is not among those measured.
    excess = np.where(e.is_forced, e.weighted, np.abs(e.weighted)) - 2 * e.weighted_error
    # Its average converges only as 1/n if the curve has kinks, or if the tangent vector is sheared.
    # So does that of weak chaos. Then it takes averages that converge as 1/n^2, or the last window.
    # Narrow bands of chaos may do that by chance. But kinks leave the tangent vector bounded, and
    # shear is accepted only on a curve so smooth that the averages are equal.
    is_regular = (e.weighted_error * n < 1) | (e.disagreement < EQUAL)
    is_plain = e.weighted_error < _SIGNIFICANT * tolerance
    # On a slow spiral into a cycle they agree anyway. It returns far closer than a curve's 1/n.
    is_regular &= e.closest > tolerance
    is_plain |= is_regular & (e.disagreement * n < np.minimum(e.closest, 1 / (n or 1)))
    # So may a run that closes in on a neutral cycle. Only one curve in n returns as close as that.
    is_plain &= (e.closest * n**2 > 1) | is_last
    is_zero = (is_plain & (excess < tolerance)) | (is_last & (e.weighted_error * n < SHEAR))
    is_moving = e.moves & ~e.repeats & ~is_leaving
    is_level = (stretching < SHEAR) & ~contracts & ~is_random
    stretches = (e.exponent > _SIGNIFICANT * e.error) & (e.exponent * n > STRETCHING)
    # The plain mean alone could be that of a slow swing in the vector's length.
    is_chaos = is_moving & stretches & (stretching > SHEAR) & ~e.drifts & ~is_unsure

    kinds = _first(
        (is_periodic, PERIODIC),
        (e.grows_on, DIVERGED),
        (
            is_moving & is_level & is_zero & (e.disagreement < tolerance) & ~e.may_lock,
            QUASIPERIODIC,
        ),
        (is_chaos & e.is_late, CHAOTIC),
        otherwise=UNDECIDED,
    )
    may_close = contracts & (e.runs.is_cheap | (stretching < -SHEAR))
    waits = (kinds == UNDECIDED) & (is_chaos | e.grows | may_close) & ~e.is_late
    on_cycle, on_set = kinds == PERIODIC, (kinds == QUASIPERIODIC) | (kinds == CHAOTIC)
    unsolved = on_cycle & np.isnan(e.rate)
    is_neutral = np.where(unsolved, np.abs(e.weighted) < zero, ~is_stable)
    # A map may preserve volume in other coordinates than its own. Its determinants then cancel.
    # They also do on an orbit that fills the whole space, as it may if all variables are angles.
    cancelled = np.where(e.volume_error * n < 1, 2 * e.volume_error, 0.0)
    cancels = (np.abs(e.volume) < zero + cancelled) & (not all(e.runs.turns))
    is_free = on_set | (kinds == UNDECIDED)
    is_rough = is_moving & e.recurs & ~e.drifts & (e.is_forced | (stretching > -STRETCHING))
    reasons = _first(
        (kinds == DIVERGED, Reason.GROWS),
        (unsolved & ~(stretching < np.inf), Reason.NO_DERIVATIVE),
        ((on_cycle & is_unstable) | (unsolved & (stretching > SHEAR)), Reason.UNSTABLE),
        (on_cycle & is_neutral, Reason.NEUTRAL),
        (on_set & is_held, Reason.HELD),
        (is_free & (e.dilation < zero), Reason.CONSERVATIVE),
        (is_free & cancels, Reason.CANCELS),
        ((kinds != UNDECIDED) | is_random, Reason.NONE),
        (~e.is_resolved, Reason.UNRESOLVED),
        (np.isnan(e.exponent), Reason.NO_EXPONENT),
        (e.repeats & e.is_forced, Reason.FORCED),
        (is_rough & ~stretches, Reason.ROUGH),
        otherwise=Reason.NONE,
    )
    return kinds, reasons, waits


def _first(*rows: tuple[Array, int], otherwise: int) -> Array:
    found = np.full(len(rows[0][0]), otherwise)
    for condition, value in reversed(rows):
        found[condition] = value
    return found

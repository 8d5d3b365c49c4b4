"""Runs that floating-point arithmetic can hold in an invariant subspace, stable or not.

That takes a variable that stands still, such as an extinct species, or variables that are equal
or opposite, as in synchrony. On any other invariant set, rounding itself is the disturbance.
"""

from __future__ import annotations

import numpy as np

from continuation.maps.iteration import first_tangents
from continuation.simulation.motion.orbits import MOST_ENTRIES
from continuation.simulation.motion.stepper import States, Stepper
from continuation.simulation.series import PARTS
from continuation.support.arrays import Array

#: Relative to their sizes, values this close are equal. Rounding has not yet led them apart.
EQUAL = 1e-9
# Growth has to be so many times its standard error, and its finite length's.
_SIGNIFICANT = 2.0


def ties(rows: Array, sizes: Array) -> Array:
    """For each variable and run: 0 if it stands still, or else 1 + the first variable that it
    equals in all the rows, which may be itself. Negative if it is that one's opposite.
    """
    dimension = len(sizes)
    tied = np.repeat(np.arange(1, dimension + 1)[:, None], sizes.shape[1], axis=1)
    last, tolerances = rows[-1], EQUAL * sizes
    for index in range(dimension):
        for sign in (1, -1):
            near = np.abs(last[:index] - sign * last[index]) <= tolerances[index]
            own = np.flatnonzero(near.any(axis=0))
            if len(own):
                first = near[:, own].argmax(axis=0)
                gaps = np.abs(rows[:, first, own] - sign * rows[:, index, own]).max(axis=0)
                equal = gaps <= tolerances[index, own]
                tied[index, own[equal]] = sign * (first[equal] + 1)
        own = np.flatnonzero(np.abs(last[index] - rows[0, index]) <= tolerances[index])
        still = np.ptp(rows[:, index, own], axis=0) <= tolerances[index, own]
        tied[index, own[still]] = 0
    return tied


def is_confined(tied: Array) -> Array:
    return np.asarray((tied != np.arange(1, len(tied) + 1)[:, None]).any(axis=0))


def stretches(
    stepper: Stepper, first: States, rows: Array, sizes: Array, tied: Array, across: bool
) -> Array:
    """Whether perturbations `across` each run's subspace, or within it, grow along its rows."""
    dimension, runs = sizes.shape
    # The subspace has a direction for each group of tied variables.
    along = np.sign(tied.T)[:, :, None] * (np.abs(tied.T)[:, :, None] == np.arange(dimension) + 1)
    along = along / np.sqrt(np.maximum((along**2).sum(axis=1, keepdims=True), 1))
    within = along @ along.transpose(0, 2, 1)
    onto = np.eye(dimension) - within if across else within
    vector = onto @ (sizes.T * first_tangents(dimension, 1).T)[..., None]
    lengths = np.empty((len(rows), runs))
    size = max(MOST_ENTRIES // (runs * dimension**2), 1)
    for begin in range(0, len(rows), size):
        part = rows[begin : begin + size]
        states = States(first.x, first.steps + begin, first.shared, first.varied).along(part)
        matrices = stepper.matrices(states, np.tile(sizes, len(part)))
        for index, matrix in enumerate(matrices.reshape(-1, runs, dimension, dimension), begin):
            vector = onto @ (matrix @ vector)
            lengths[index] = np.sqrt(((vector[..., 0] / sizes.T) ** 2).sum(axis=1))
            vector /= lengths[index][:, None, None]
    means = np.array([part.mean(axis=0) for part in np.array_split(np.log(lengths), PARTS)])
    error = means.std(axis=0) / np.sqrt(PARTS - 1) + 1 / len(rows)
    return np.asarray(means.mean(axis=0) > _SIGNIFICANT * error)

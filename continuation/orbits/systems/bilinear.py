"""A map's second derivative as a bilinear form, from its series along single directions."""

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array
from continuation.support.precision import TINY


def bilinear(local: Linearization, us: Array, vs: Array) -> Array:
    """B(u, v) for each pair of real columns. Rows past the state's move the varied parameters."""
    pairs, both = us.shape[1], np.concatenate([us, vs], axis=1)
    # Each vector gets half the variables' size, so that neither drowns the other in their sum.
    lengths = np.maximum.reduce(np.abs(both / local.sizes[: len(us), None])) * 2.0 + TINY
    both = both / lengths
    us, vs = both[:, :pairs], both[:, pairs:]
    second = local.quadratic(np.concatenate([us + vs, us - vs], axis=1))
    factors = lengths[:pairs] * lengths[pairs:] * 0.5
    return np.asarray((second[:, :pairs] - second[:, pairs:]) * factors)

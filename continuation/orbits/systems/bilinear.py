"""A map's second derivative as a bilinear form, from its series along single directions."""

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array
from continuation.support.precision import TINY


def bilinear(local: Linearization, us: Array, vs: Array) -> Array:
    """B(u, v) for each pair of real columns. Rows past the state's move the varied parameters."""
    sizes = local.sizes[: len(us), None]
    u_lengths, v_lengths = (np.maximum.reduce(np.abs(w / sizes)) * 2 + TINY for w in (us, vs))
    us, vs = us / u_lengths, vs / v_lengths
    second = local.quadratic(np.concatenate([us + vs, us - vs], axis=1))
    pairs = us.shape[1]
    return np.asarray((second[:, :pairs] - second[:, pairs:]) * (u_lengths * v_lengths / 2))

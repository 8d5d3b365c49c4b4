"""A map's second derivative as a bilinear form, from its series along single directions."""

import numpy as np

from continuation.maps.linearization import Linearization
from continuation.support.arrays import Array


def bilinear(local: Linearization, us: Array, vs: Array) -> Array:
    """B(u, v) for each pair of real columns. Rows past the state's move the varied parameters."""
    sizes = local.sizes[: len(us), None]
    u_lengths, v_lengths = (np.abs(w / sizes).max(axis=0) + 1e-300 for w in (us, vs))
    us, vs = us / u_lengths, vs / v_lengths
    second, _ = local.series(np.concatenate([us + vs, us - vs], axis=1) / 2)
    pairs = us.shape[1]
    return np.asarray((second[:, :pairs] - second[:, pairs:]) * (2 * u_lengths * v_lengths))

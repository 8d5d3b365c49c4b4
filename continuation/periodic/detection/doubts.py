"""Remarks on the stretches of a curve on which its test functions do not tell all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from continuation.maps.sides import is_on_kink, most_unstable
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitSample
from continuation.periodic.tolerances import BASELINE
from continuation.solver.ends import worded
from continuation.support.arrays import indices


def undecided_stability(parts: Sequence[tuple[Monitor, Sequence[OrbitSample]]]) -> Iterator[str]:
    """For the steps of a branch at both of whose ends rounding hides a multiplier's side."""
    (name,), count, values = parts[0][0].names, 0, list[float]()
    for curve, samples in parts:
        tests, noise = np.array([s.tests for s in samples]), np.array([s.noise for s in samples])
        is_hidden = (np.abs(tests) <= noise)[:, curve.circle]
        # The short steps at a special point show nothing in any case.
        is_long = np.diff([sample.position for sample in samples]) > BASELINE
        counts = (is_hidden[1:] & is_hidden[:-1]).sum(axis=1) * is_long
        for k in indices(counts):
            count = max(count, counts.item(k))
            values += [curve.coordinates(sample.node)[name] for sample in samples[k : k + 2]]
    if count:
        yield worded(
            "neutral_multipliers", count=count, name=name, low=min(values), high=max(values)
        )


def unlocated(curve: Monitor, samples: Sequence[OrbitSample]) -> Iterator[str]:
    """Multipliers that a map only counts have no test function."""
    for before, after in pairwise(sample.node for sample in samples):
        if before.local.map.unlisted != after.local.map.unlisted:
            yield worded("unlocated", place=curve.coordinates(after))


def along_kink(curve: Monitor, samples: Sequence[OrbitSample]) -> Iterator[str]:
    """The multipliers of a branch that lies on a kink are those of one side.

    They do not decide if another side is more unstable, or if a growing mode turns to another side.
    """
    map, middle = curve.system.map, samples[len(samples) // 2].node
    is_branch = len(curve.names) == 1 and middle.position > BASELINE and len(samples) > 2
    for sample in samples if is_branch and is_on_kink(map, middle.local.map) else ():
        growing = sample.free[np.abs(sample.free) >= 1]
        if np.angle(growing).any() or most_unstable(map, sample.node.local.map) > len(growing):
            curve.is_on_kink = True
            yield worded("on_kink")
            return

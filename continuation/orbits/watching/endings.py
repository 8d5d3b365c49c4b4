"""Telling that a walk is going nowhere, or nowhere new."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from continuation.orbits.systems.fixed_points import FixedPoints
from continuation.orbits.watching.multipliers import OrbitEvent, OrbitSample


def runs_off(samples: Sequence[OrbitSample], system: FixedPoints) -> bool:
    """Whether the parameters have all but stopped, for longer than a whole range takes."""
    parameters = system.parameter_part
    for sample in reversed(samples):
        if np.abs(sample.node.tangent / sample.node.scale)[parameters].max() > 1e-9:
            return False
        if samples[-1].position - sample.position > 1.5:
            return True
    return False


def stands_still(samples: Sequence[OrbitSample], system: FixedPoints) -> bool:
    """Whether the state has come a good way with no change at all in the parameters."""
    now, parameters = samples[-1].node, system.parameter_part
    moves = (sample.node.u - now.u for sample in reversed(samples))
    *_, longest = takewhile(lambda move: np.abs(move / now.scale)[parameters].max() < 1e-13, moves)
    return bool(np.abs(longest).max() > 0.05 * np.abs(now.u[: system.length]).max())


def repetition(
    samples: Sequence[OrbitSample], events: Sequence[OrbitEvent], system: FixedPoints
) -> OrbitSample | None:
    """Where a variable is an angle, a branch can wind on for ever.

    If an event has just occurred for the third time, at even shifts of the state, this gives its
    second time.
    """
    if len(events) < 3 or events[-1].sample.position < samples[-2].position:
        return None
    now, index = events[-1].sample.node, system.length
    value, tolerance = now.u[index], 1e-9 * now.sizes[index]
    same = [
        event.sample
        for event in events
        if event.type == events[-1].type and abs(event.sample.node.u[index] - value) < tolerance
    ]
    if len(same) < 3:
        return None
    first, second = (sample.node.u - now.u for sample in same[-3:-1])
    is_shift = now.length(first - 2 * second) < 1e-7 and now.length(second) > 1e-3
    return same[-2] if is_shift else None

"""Telling that a walk is going nowhere, or nowhere new."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from continuation.orbits.systems.fixed_points import FixedPoints
from continuation.orbits.watching.events import Event
from continuation.orbits.watching.sample import Sample
from continuation.solver.follower import Stuck
from continuation.support.arrays import Array

# So many steps in a row that get nowhere are a failure.
_CRAWL = 300


def require_progress(samples: Sequence[Sample], events: Sequence[Event]) -> None:
    if np.abs(samples[-1].node.u).max() > 1e100:
        raise Stuck("the state grows without bound")
    if len(samples) > _CRAWL:
        since = samples[-_CRAWL].position
        eventful = any(e.sample.position > since and e.type != "BC" for e in events[-1:])
        if samples[-1].position - since < _CRAWL * 1e-5 and not eventful:
            raise Stuck("the steps have become too short: the map is rough or noisy there")


def runs_off(samples: Sequence[Sample], system: FixedPoints) -> bool:
    """Whether the parameters have all but stopped, for longer than a whole range takes."""
    parameters = system.parameter_part
    for sample in reversed(samples):
        if np.abs(sample.node.tangent / sample.node.scale)[parameters].max() > 1e-9:
            return False
        if samples[-1].position - sample.position > 1.5:
            return True
    return False


def stands_still(samples: Sequence[Sample], system: FixedPoints) -> bool:
    """Whether the state has come a good way with no change at all in the parameters."""
    now, parameters = samples[-1].node, system.parameter_part
    moves = (sample.node.u - now.u for sample in reversed(samples))
    *_, longest = takewhile(lambda move: np.abs(move / now.scale)[parameters].max() < 1e-13, moves)
    return bool(np.abs(longest).max() > 0.05 * np.abs(now.u[: system.length]).max())


def repetition(
    samples: Sequence[Sample], events: Sequence[Event], system: FixedPoints
) -> Sample | None:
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


def extrapolated_resonance(samples: Sequence[Sample]) -> tuple[Sample, bool] | None:
    """The end of an NS curve where the matrix is diagonal, and the defining system singular.

    The curve is smooth in the angle there, so it is extended from where it was still accurate.
    The second value says whether that has converged.
    """
    last, cosine = samples[-1], round(samples[-1].node.u[-1])
    known: dict[float, Array] = {}
    for sample in reversed(samples):
        angle = math.acos(min(cosine * sample.node.u[-1], 1.0))
        if len(known) < 5 and 1.3 * max(known, default=1e-3) < angle < 0.5:
            known[angle] = sample.node.u

    def at_zero(angles: list[float]) -> Array:
        return np.asarray(
            sum(math.prod(b / (b - a) for b in angles if b != a) * known[a] for a in angles)
        )

    if len(known) < 3:
        return None
    u = at_zero(list(known))
    converged = last.node.length(u - at_zero(list(known)[:-1])) < 1e-8
    u[-1] = cosine
    # From a bound of the range, it must not lead on to a point outside.
    if last.node.length(u - last.node.u) > (0.01 if last.node.bound is None else 1e-5):
        return None
    return replace(last, node=replace(last.node, u=u, position=last.position + 1e-9)), converged

"""The end of a curve of folds that shrinks onto the orbit that it was born from."""

from __future__ import annotations

import math

import numpy as np

from continuation.orbits.systems.fixed_points import MapNode, row_units
from continuation.orbits.watching.multipliers import OrbitSample
from continuation.orbits.watching.survey import Survey
from continuation.solver.course import Log
from continuation.solver.ends import End
from continuation.support.arrays import Array

# A fold curve ends this far from where it collapses, before rounding takes over.
_COLLAPSED = 4e-3
# Parameters that move this slowly, this near to a collapse, have arrived.
_HALTED, _NEAR = 1e-4, 0.05
# The share of the distance left that one step may cover.
_APPROACH = 0.6


def step_limit(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    return _APPROACH * _distance_to_collapse(survey, before, now)


def collapsed(survey: Survey, log: Log[OrbitSample]) -> End | None:
    if not _distance_to_collapse(survey, *log.samples[-2:]) < _COLLAPSED:
        return None
    return End(
        "boundary",
        f"next to {survey.place(log.samples[-1].node)} the fold shrinks onto a degenerate "
        "pitchfork or period doubling, and would retrace itself",
    )


def ending(survey: Survey, log: Log[OrbitSample], end: End) -> End:
    """The true reason for the end of a walk."""
    return end


def _distance_to_collapse(survey: Survey, before: OrbitSample, now: OrbitSample) -> float:
    """How soon a curve of folds of a mirror pair, or of a doubled cycle, reaches the parent orbit.

    The parameters come to a halt there, as at a cusp; but they also cease to unfold the fold.
    """
    if survey.family != "+1":
        return np.inf
    parameters = survey.system.parameter_part

    scale, units = now.node.scale[parameters], row_units(now.node.local.map)

    def measures(node: MapNode) -> Array:
        assert node.local.borders is not None
        left = node.local.borders[1] / row_units(node.local.map)
        unfolding = left @ node.local.map.by_parameter * scale / math.hypot(*(left * units))
        return np.array([math.hypot(*unfolding), math.hypot(*(node.tangent[parameters] / scale))])

    was, still = measures(before.node), measures(now.node)
    if not (still < was).all():
        return np.inf
    distance = float((now.position - before.position) * (still / (was - still)).max())
    # A state that shrinks to zero is measured in ratios, and would never seem to arrive.
    return 0.0 if still[1] < _HALTED and distance < _NEAR else distance

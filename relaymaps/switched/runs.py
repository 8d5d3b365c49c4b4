"""The periodic orbit that a start leads to, for typed rates that switch."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from continuation import ComputationError
from continuation.plugin import TINY, OnMap, Parameters, counted
from relaymaps.events.event_map import OnEventMap
from relaymaps.events.motion import Motion
from relaymaps.events.system import State

if TYPE_CHECKING:
    from relaymaps.switched.flow_map import SwitchedFlow

# A start is simulated for these numbers of iterates in turn, until it returns to within this share
# of its size after at most so many.
_RUNS, _RETURNS, _LONGEST_PERIOD = [2**k for k in range(3, 12)], 1e-3, 16


def settled(flow: SwitchedFlow, state: State, p: Parameters, iterate: int) -> OnMap:
    """The orbit on which a run settles; or failing that, the shortest that it passes near."""
    map = flow.with_symmetry(p)
    periods = range(1, _LONGEST_PERIOD + 1) if iterate == 1 else [iterate]
    motion, unstable = map.motion(p, {"state": state}), []
    iterates = (motion.column[:, None] for _ in motion.segments() if motion.is_iterate)
    try:
        for count in counted(_RUNS):
            points, is_last = list(islice(iterates, max(count, 2 * iterate))), count == _RUNS[-1]
            for period in (k for k in periods if k < len(points)):
                distance = motion.simulator.distances(points[-1 - period], points[-1])
                if is_last or distance < _RETURNS:
                    found = _true_orbit(map, copy(motion), period, p, iterate)
                    if found and _is_stable(found, p):
                        return OnMap(*found)
                    unstable += [found] if found else []
                    if found or not is_last:
                        break
    except ComputationError as error:
        if not unstable:
            raise ComputationError(
                f"The run from `start` leads to no periodic orbit. {error} Try another `start`."
            ) from error
    if not unstable:
        wanted = f"of {iterate} iterates" if iterate > 1 else f"of up to {_LONGEST_PERIOD} iterates"
        raise ComputationError(
            f"The run from `start` comes near no periodic orbit {wanted}. Try another `start`, "
            "or begin at parameters at which a simulation is periodic."
        )
    return OnMap(*unstable[0])


def _true_orbit(
    map: SwitchedFlow, motion: Motion, period: int, p: Parameters, least: int
) -> OnEventMap | None:
    with suppress(ComputationError, ArithmeticError):
        found, iterates = map.orbit_near(motion, period, p)
        is_long_enough = iterates * (1 + found.map.symmetric) >= least
        if is_long_enough and found.map.is_true_orbit(found.state, p):
            return found
    return None


def _is_stable(found: OnEventMap, p: Parameters) -> bool:
    map, x = found
    local = map.linearize(x, p, (), map.sizes(x, p) + TINY)
    return bool(np.abs(local.multipliers()).max(initial=0.0) <= 1)

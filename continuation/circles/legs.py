"""From one grid to the next, over narrow tongues, and to the end of a branch of circles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from continuation.branch import End
from continuation.circles import endings, resonances
from continuation.circles.course import CircleCourse, CircleLog, CircleSample, TooCoarse
from continuation.circles.equations.resolution import (
    TOLERANCE,
    allowed,
    coarser_grid,
    grids,
    needs_finer,
    refined,
    regridded,
)
from continuation.circles.equations.system import PARAMETER, CircleNode
from continuation.circles.leaps import Leap
from continuation.maps.derivatives import Undefined
from continuation.solver.course import Leg
from continuation.solver.samples import Event
from continuation.solver.settings import Settings
from continuation.solver.tolerances import BESIDE

# A step is dear, and next to a tongue no shorter one helps. So the walk gives up at this share
# of `max_step`, and goes on to shorter steps only where no resonance is to blame.
_HASTY_STEP = 0.01
# A new grid starts with a step so many times the last.
_GROWTH = 1.5
# From this grid on, a leap over a tongue ahead is tried before the grid is made finer still.
_DEAR_GRID = 135
# How the walk is told to hand over. It is seen only if the run is interrupted just then.
_REGRID = End("interrupted")


@dataclass(eq=False)
class Journey:
    """What the legs of one branch share."""

    first: CircleNode
    at: Mapping[str, Sequence[float]]
    settings: Settings
    remarks: list[str] = field(default_factory=list)
    #: The tongues that were stepped over.
    tongues: list[str] = field(default_factory=list)

    def leg(self, node: CircleNode, step: float, patient: bool = False) -> Leg:
        shortest = _HASTY_STEP * min(self.settings.max_step, BESIDE if patient else 1.0)
        settings = replace(
            self.settings,
            min_step=max(self.settings.min_step, shortest),
            tolerance=max(self.settings.tolerance, TOLERANCE),
        )
        return Leg(_Stretch(self, node, settings, patient), node, min(step, settings.max_step))


class _Stretch(CircleCourse):
    def __init__(
        self, journey: Journey, first: CircleNode, settings: Settings, patient: bool
    ) -> None:
        super().__init__(first, journey.at, settings)
        self.journey, self.patient = journey, patient
        self.finer = [count for count in grids(self.family) if count > self.count]
        self.next_count = self.count

    def step_limit(self, before: CircleSample, now: CircleSample) -> float:
        return min(super().step_limit(before, now), endings.step_to_point(now.node))

    def stop(self, log: CircleLog) -> End | None:
        before, last = log.samples[-2:]
        if home := endings.home_between(self.journey.first, before.node, last.node):
            return self._close(log, home)
        if last.node.bound is not None:
            return None
        if words := endings.reached(self.journey.first, before, last, self.wanted):
            return End("boundary", f"at {self.place(last.node)}, {words}")
        self.next_count = self._next_grid(last)
        return _REGRID if self.next_count != self.count else None

    def _close(self, log: CircleLog, home: CircleNode) -> End:
        """An `at` point there is counted at the start."""
        since, value = log.samples[-2].position, home.u[PARAMETER]
        log.stop_at(self.sample(home))
        log.events = [
            e
            for e in log.events
            if e.sample.position < since or e.sample.node.u[PARAMETER] != value
        ]
        return End("closed")

    def _next_grid(self, last: CircleSample) -> int:
        if needs_finer(last.node, last.error):
            return self.finer[0] if self.finer else self.count
        return coarser_grid(last.node)

    def next_leg(self, log: CircleLog) -> Leg | None:
        if log.end is _REGRID:
            return self._regridded(log)
        return self._when_stuck(log) if log.end.reason == "failure" else None

    def _when_stuck(self, log: CircleLog) -> Leg | None:
        """A leap or shorter steps, whichever is likelier to help; or else the true end."""
        node = log.samples[-1].node
        slower = None if self.patient else self.journey.leg(node, self.settings.min_step, True)
        if slower and not isinstance(log.obstacle, TooCoarse | ArithmeticError):
            return slower  # the circles were found, and only the gauges asked for shorter steps
        fraction = resonances.strongest(node)
        if fraction is not None and not resonances.saddle_beside(node, fraction):
            leg = self._leap(log, Leap(node, fraction))
            if leg is not None:
                return leg
        if slower and self.count < _DEAR_GRID:
            return slower
        if words := endings.obstacle(node, self.settings.max_step):
            log.end = End("boundary", f"at {self.place(node)}, {words}")
        elif not self.finer:
            log.end = End("failure", f"stopped at {self.place(node)}: {endings.too_large(node)}")
        elif slower:
            return slower
        elif isinstance(log.obstacle, Undefined):
            words = f"the circle meets a boundary of the map: {log.obstacle}"
            log.end = End("boundary", f"at {self.place(node)}, {words}")
        return None

    def _regridded(self, log: CircleLog) -> Leg:
        before, last = log.samples[-2:]
        count, length = self.next_count, last.position - before.position
        step = min(_GROWTH * length, self.step_limit(before, last))
        if count > max(self.count, _DEAR_GRID) and (leg := self._early_leap(log)):
            return leg
        try:
            return self.journey.leg(regridded(last.node, count), step)
        except ArithmeticError:
            # The finer grid sees a tongue here that this one does not: go on, and try again.
            return self.journey.leg(last.node, step)

    def _early_leap(self, log: CircleLog) -> Leg | None:
        node = log.samples[-1].node
        fraction = resonances.strongest(node)
        if fraction is None or resonances.distance(node, fraction) > self.settings.max_step:
            return None
        return self._leap(log, Leap(node, fraction, early=True))

    def _leap(self, log: CircleLog, leap: Leap) -> Leg | None:
        """The circle beyond the tongue becomes the last sample, and the next leg's first."""
        found = leap.landing()
        if found is None:
            return None
        last, far = log.samples[-1], self.measured(*found)
        passed = [value for _, value in self.targets if _between(last, value, far)]
        changes = (far.signs() * last.signs() < 0)[self.own].any()
        if (far.gauges[self.walls] < 0).any() or (leap.early and (passed or changes)):
            return None
        for value in passed:
            self._visit(log, leap, value, far)
        log.samples.append(far)
        log.sides.move_to(far.signs())
        self.journey.tongues.append(self._shown(leap.fraction))
        if changes:
            self.journey.remarks.append(
                f"The circle turns or changes its stability between {self.place(last.node)} and "
                f"{far.node.u[PARAMETER]:.10g}, where the tongue {self._shown(leap.fraction)} "
                "hides the point."
            )
        return self.journey.leg(far.best, (far.position - last.position) / 2)

    def _visit(self, log: CircleLog, leap: Leap, value: float, far: CircleSample) -> None:
        """An `at` value within a leap may still lie outside the tongue."""
        last = log.samples[-1]
        start, end = (float(sample.node.u[PARAMETER]) for sample in (last, far))
        position = float(
            np.interp((value - start) / (end - start), [0, 1], [last.position, far.position])
        )
        with suppress(ArithmeticError):
            node, error = refined(leap.at(value), hold=True)
            if error <= allowed(node):
                sample = self.measured(replace(node, position=position), error)
                log.events.append(Event("UZ", sample))
                return
        self.journey.remarks.append(missing(self.family.name, value, self._shown(leap.fraction)))

    def _shown(self, fraction: Fraction) -> str:
        return resonances.shown(self.family, fraction)


def _between(a: CircleSample, value: float, b: CircleSample) -> bool:
    return bool((a.node.u[PARAMETER] - value) * (b.node.u[PARAMETER] - value) < 0)


def missing(name: str, value: float, tongue: str, type: str = "UZ") -> str:
    where = f"the tongue {tongue}" if tongue else "a resonance"
    if type == "UZ":
        return f"There is no row at {name} = {value:.10g}, which lies in or next to {where}."
    return f"There is no row for the {type} point near {name} = {value:.6g}, next to {where}."

"""A branch of circles as the walk sees it: test functions, special points, and changes of grid.

The test functions are the parameter's share of the tangent, which vanishes at a fold, and
exp(lambda) - 1 for each normal Lyapunov exponent lambda.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from continuation.branch import End, Point
from continuation.circles import ends, fourier, grids, resonances
from continuation.circles.collocation import (
    PARAMETER,
    CircleNode,
    Collocation,
    circle_of,
    units_of,
)
from continuation.circles.exponents import Cocycle
from continuation.circles.resonances import distance, shown
from continuation.circles.rows import point_of
from continuation.maps import differences
from continuation.maps.angles import nearest
from continuation.periodic.implicit import condensed
from continuation.periodic.rows import BranchCurve
from continuation.solver.curve import Log, Start
from continuation.solver.ends import Unresolved, worded
from continuation.solver.locating import Bracket
from continuation.solver.newton import NoConvergence
from continuation.solver.samples import CurveEvent, Sample
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    ACCURACY,
    CONVERGED,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SIGNIFICANT_NOISE,
)
from continuation.support.arrays import Array, largest
from continuation.support.precision import HALF_DIGITS, ROUNDING

_FOLD = 0
# Next to a tongue no shorter step helps. So the walk pauses to try a leap each time that its steps
# have been halved this often. That decides only how much work is spent, and where the rows lie.
_PAUSE_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class CircleSample(Sample[Collocation]):
    #: What is reported: the node itself, or the same circle on a finer grid.
    best: CircleNode
    error: float
    cocycle: Cocycle
    #: Before an event here, if there is one.
    unstable: int

    @property
    def exponents(self) -> Array:
        return self.cocycle.exponents.values

    @property
    def is_resolved(self) -> bool:
        return self.error <= grids.allowed(self.best)

    @property
    def value(self) -> float:
        return float(self.node.u[PARAMETER])


CircleLog = Log[CircleSample]
CircleEvent = CurveEvent[CircleSample]


@dataclass(eq=False)
class CircleRequest:
    """What the segments of one branch share."""

    at: Mapping[str, Sequence[float]]
    settings: Settings
    #: The tongues that were stepped over.
    tongues: list[str] = field(default_factory=list)


class CircleCurve(BranchCurve[Collocation, CircleSample]):
    """One segment of the branch, on the grid of its `first` node, which the `earlier` led to."""

    def __init__(
        self,
        request: CircleRequest,
        first: CircleNode,
        earlier: Sequence[CircleNode] = (),
        pauses: int = 0,
    ) -> None:
        self.request, self.earlier, self.pauses = request, earlier, pauses
        self.problem = problem = first.local.problem
        self.count, given = len(first.local.circle), request.settings
        shortest = given.max_step / 2 ** (_PAUSE_HALVINGS * (pauses + 1)) if pauses < 2 else 0.0
        # Each resonance puts a spike in the tangent, which a higher-order predictor would magnify.
        settings = replace(
            given,
            min_step=max(given.min_step, shortest, LARGEST_ERROR),
            tolerance=max(given.tolerance, ACCURACY),
            predictor_nodes=1,
        )
        noise = problem.margin_errors(first.local.circle, grids.aimed(first) * units_of(first))
        boundaries = dict(zip(problem.boundaries, noise.tolist(), strict=True))
        names = {problem.name: PARAMETER}
        super().__init__(problem, settings, problem.dimension, names, request.at, boundaries)

    def _nodes(self, log: CircleLog) -> list[CircleNode]:
        return [*self.earlier, *(sample.best for sample in log.samples)]

    def _restart(self, log: CircleLog, node: CircleNode, step: float, pauses: int = 0) -> Start:
        curve = CircleCurve(self.request, node, self._nodes(log)[:-1], pauses)
        return Start(curve, node, min(step, self.settings.max_step))

    # Measuring

    def sample(
        self, node: CircleNode, near: Sequence[CircleSample] = (), boundaries: Array | None = None
    ) -> CircleSample:
        return self._measured(node, grids.error_of(node), boundaries)

    def _measured(
        self, node: CircleNode, error: float, boundaries: Array | None = None
    ) -> CircleSample:
        cocycle, level = _cocycle(node, error), _noise(node)
        special = np.append(ends.speed(node), np.expm1(cocycle.exponents.values))
        tests, noise = self.laid_out(node, special, np.full(len(special), level), boundaries)
        unstable = int(np.count_nonzero(cocycle.exponents.values > SIGNIFICANT_NOISE * level))
        return CircleSample(node, tests, noise, node, error, cocycle, unstable)

    def boundary_values(self, node: CircleNode) -> Array:
        return self.problem.margins(circle_of(node))

    def arrive(
        self, log: CircleLog, node: CircleNode, boundaries: Array, on_boundary: bool
    ) -> CircleSample:
        error = grids.error_of(node)
        if not error <= grids.allowed(node):
            if grids.needs_finer(node, error):
                raise NoConvergence(f"its error is {error:.1g} with {self.count} points")
            raise Unresolved(grids.too_noisy(error))
        sample = self._measured(node, error, boundaries)
        return sample if node.bound is None else self._refined(sample)

    def _refined(self, sample: CircleSample) -> CircleSample:
        """At a value that was asked for, no effort is spared."""
        if sample.error <= grids.aimed(sample.node):
            return sample
        return replace(self._measured(*grids.refined(sample.node)), node=sample.node)

    def step_limit(self, before: CircleSample, now: CircleSample) -> float:
        """Where a failure is dear, a step at most doubles. None passes through a fixed point."""
        is_dear = self.earlier and self.count > fourier.FEW
        doubled = 2 * (now.position - before.position) if is_dear else math.inf
        return min(super().step_limit(before, now), doubled, ends.shrinking(now.node)[1] / 2)

    def point(self, sample: CircleSample, unstable: int, special: bool) -> Point:
        circle, exponents = circle_of(sample.best), sample.cocycle.reported(special)
        return point_of(self.problem, circle, exponents, sample.error, sample.unstable, special)

    # Special points

    def chosen_event(self, node: CircleNode, near: Sequence[CircleSample]) -> CircleEvent:
        event = super().chosen_event(node, near)
        sample = self._refined(event.sample)
        return replace(event, sample=sample, converged=sample.is_resolved)

    def crossings(
        self, log: CircleLog, sample: CircleSample, flipped: Sequence[int]
    ) -> list[CircleEvent]:
        samples, waiting = [*log.samples, sample], [index for index in flipped if index != _FOLD]
        events = self._fold(Bracket.of(samples, _FOLD)) if _FOLD in flipped else []
        explained = sum(abs(event.change) for event in events)
        if explained and len(waiting) > 1:
            raise Unresolved("several exponents pass zero at a fold")
        while len(waiting) > explained:
            found = self.crossing(Bracket.of(samples, waiting[0]))
            events += found
            if not (found or sample.signs()[_FOLD]):
                log.remarks.append(worded("hidden_by_saddle", place=self.coordinates(sample.node)))
            del waiting[: max(sum(abs(event.change) for event in found), 1)]
        return events

    def _fold(self, bracket: Bracket[CircleSample]) -> list[CircleEvent]:
        sample = self.sample(bracket.zero(self.locator, ends.speed))
        values = sample.exponents
        if not len(values):
            return []
        index = int(np.abs(values).argmin())
        before, after = (float(end.exponents[index]) for end in bracket.samples)
        if abs(values[index]) > max(abs(after - before) / NOISE_MARGIN, _noise(sample.node)):
            raise Unresolved("the branch turns although no exponent vanishes")
        if not self.problem.range[0] <= sample.value <= self.problem.range[1]:
            raise Unresolved("the fold lies beyond the range")
        change = int(np.sign(after - before))
        sample = replace(sample, unstable=index + (change < 0))
        return [CurveEvent("LP", sample, change, sample.node.error < CONVERGED)]

    def events_at(self, sample: CircleSample, index: int, side: int) -> list[CircleEvent]:
        # Where rounding hides the parameter's motion, nothing tells a fold from the other points.
        if index == _FOLD or not sample.signs()[_FOLD]:
            return []
        values = sample.exponents
        together = np.flatnonzero(
            np.abs(values - values[index - 1]) < NOISE_MARGIN * _noise(sample.node)
        )
        sample = replace(sample, unstable=int(together[0] if side > 0 else together[-1] + 1))
        if len(together) > 1:
            type, note = "NS", "second_frequency"
        elif not sample.cocycle.exponents.orientable[index - 1]:
            type, note = "PD", "circle_doubles"
        else:
            type, note = "BP", "circles_cross"
        return [CurveEvent(type, sample, side * len(together), note=note)]

    def boundary_event(self, sample: CircleSample, names: tuple[str, ...]) -> CircleEvent:
        type, facts = self.problem.map.boundary_type(names), {"names": ", ".join(names)}
        return CurveEvent(type, sample, note="circle_touches", facts=facts, boundaries=names)

    # Going on, or ending

    def stop(self, log: CircleLog) -> End | Start | None:
        before, last = log.samples[-2:]
        if (node := last.node).bound is not None:
            return None
        room = self.problem.room(self.request.at, last.value, ends.speed(node))
        may_fold = before.cocycle.exponents.orientable & last.cocycle.exponents.orientable
        exponents = before.exponents[may_fold], last.exponents[may_fold]
        if end := ends.limit(self._nodes(log), exponents, room):
            return self._ended(log, end)
        if (count := grids.next_grid(node, last.error)) != self.count:
            # If the finer grid sees a tongue here that this one does not, it is tried further on.
            with suppress(ArithmeticError):
                return self._restart(
                    log, grids.regridded(node, count), self.step_limit(before, last)
                )
        return None

    def next_start(self, log: CircleLog) -> Start | None:
        """Where no step succeeds: a leap, or else shorter steps, or else a truer end."""
        if log.end.code != "not_resolved":
            return None
        node, no_circle = log.samples[-1].node, isinstance(log.obstacle, ArithmeticError)
        fractions, reach = resonances.ahead(node), 2 * self.settings.max_step / 2**_PAUSE_HALVINGS
        fractions += [f for f in resonances.within(node, reach) if f not in fractions]
        # Of the tongues in the way of the last step, the widest has the least denominator.
        fractions.sort(key=lambda f: f.denominator if distance(node, f) < reach else math.inf)
        for fraction in fractions if no_circle else ():
            with suppress(ArithmeticError):
                if 2 * fraction.denominator < self.count and (start := self._leap(log, fraction)):
                    return start
        # On the finest grid a step is dear, and far shorter ones would gain nothing.
        is_finest = self.count == grids.grid_for(self.problem, fourier.MOST)
        is_exhausted = no_circle and log.samples[-1].error > grids.aimed(node)
        is_final = self.pauses > 1 or (is_finest and (self.pauses or is_exhausted))
        if no_circle and (is_final or self.pauses):
            end = ends.obstacle(self._nodes(log), log.obstacle)
            if end and (is_final or end.code == "locking"):
                log.end = self._ended(log, end)
                return None
        if is_final:
            return None
        step = min(self.settings.min_step, node.position - log.earlier(0).position or math.inf)
        return self._restart(log, node, step, self.pauses + 1)

    def _ended(self, log: CircleLog, end: End) -> End:
        if end.facts.get("unstable", log.samples[-1].unstable) != log.samples[-1].unstable:
            log.remarks.append(worded("hidden_by_saddle", place=end.place))
        return end

    def _leap(self, log: CircleLog, fraction: Fraction) -> Start | None:
        """The circle beyond the tongue becomes the last sample, and the next segment's first."""
        last, name, tongue = log.samples[-1], self.problem.name, shown(self.problem, fraction)
        leap = resonances.Leap(self._nodes(log), fraction)
        found = leap.landing()
        if found is None or ((far := self._measured(*found)).signs()[self.boundaries] < 0).any():
            return None

        def remark(code: str, **facts: object) -> None:
            log.remarks.append(worded(code, tongue=tongue, **facts))

        for value in self.request.at.get(name, ()):  # it may lie outside the tongue
            if 0 < (share := (value - last.value) / (far.value - last.value)) < 1:
                position = last.position + share * (far.position - last.position)
                try:
                    node, error = leap.to(PARAMETER, value)
                    sample = self._measured(replace(node, position=position), error)
                    log.events.append(CurveEvent("UZ", sample))
                except ArithmeticError:
                    remark("no_row", type="UZ", place={name: value})
        log.samples.append(far)
        log.sides.move_to(far.signs())
        self.request.tongues.append(tongue)
        if (far.signs() * last.signs() < 0)[self.special].any():
            remark("hidden_by_tongue", place={name: last.value}, end=far.value)
        return self._restart(log, far.best, (far.position - last.position) / 2)

    def start_near(self, start: Start, last: CircleNode, node: CircleNode) -> None:
        """The first circle may come back on another grid, and with another origin of its angle."""

    def is_start(self, node: CircleNode, start: Start) -> bool:
        new, old = circle_of(node), circle_of(start.node)
        means = nearest(new.series[0], old.series[0], self.problem.periods) - old.series[0]
        waves = fourier.amplitudes(new.series)[0] - fourier.amplitudes(old.series)[0]
        apart = np.array([means * (new.winding == 0), waves]) / units_of(node)
        return max(largest(apart), abs(new.rotation - old.rotation)) < node.largest_error


def _noise(node: CircleNode) -> float:
    """How far from zero a test function must be to have a sign."""
    error = differences.error_of(1, node.noise) if node.noise else 0.0
    return max(HALF_DIGITS, NOISE_MARGIN * error)


def _cocycle(node: CircleNode, error: float) -> Cocycle:
    """The map's derivative may have more harmonics than the circle, and then needs its own grid."""
    local, problem = node.local, node.local.problem
    n, count = problem.dimension, len(local.circle)
    matrices = condensed(local.derivatives, n, problem.length)[0][:, :, :n]
    # The highest harmonics average out, and leave an error of about their square. That is relative
    # to the determinant where it is least, unless it passes straight through zero.
    signs, logarithms = np.linalg.slogdet(matrices)
    least = math.exp(-np.ptp(logarithms)) if signs.all() and not np.ptp(signs) else 1.0
    aim = max(math.sqrt(ROUNDING) * least, ROUNDING, _noise(node) if node.noise else 0.0)
    while count < fourier.MOST and fourier.tail(matrices) > aim:
        count = 2 * count + 1
        derivatives = problem.linearized(local.circle, local.units, count)[2]
        matrices = condensed(derivatives, n, problem.length)[0][:, :, :n]
    tangents = fourier.values_of(local.circle.velocity, count) / local.units[:-1]
    error = max(error, fourier.tail(matrices), ROUNDING)
    return Cocycle(matrices, tangents[:, :n], local.circle.rotation, error)

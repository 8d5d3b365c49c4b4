"""One curve in one direction: it misses no zero of a test function, and ends with a reason."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Generic

import numpy as np

from continuation.solver.boundaries import Hit, first_boundary, newly_met
from continuation.solver.curve import Curve, Log, Start
from continuation.solver.ends import End, Halt, Stuck, Unresolved
from continuation.solver.follower import TURN, CurveNode, Follower, L, interpolate
from continuation.solver.newton import NoConvergence
from continuation.solver.samples import (
    EVEN,
    S,
    Sides,
    is_calm,
    is_shortest,
    may_hide_zeros,
)
from continuation.solver.tolerances import (
    CONVERGED,
    NOISE_MARGIN,
    SAME_POINT,
    SAME_POSITION,
    VANISHING,
)
from continuation.support.arrays import Array, indices, largest, some
from continuation.support.precision import ROUNDING, RUNAWAY

# The walk gives up after so many steps without an event that cover this share of `max_step`.
_CRAWL, _CRAWLED = 300, 0.1


class CurveSegment(Generic[L, S]):
    """`home` is the start of the whole walk, at which the curve closes if it gets there."""

    def __init__(self, start: Start, home: Start) -> None:
        self.curve: Curve[L, S] = start.curve
        self.start, self.home = start, home
        sample = self.curve.sample(start.node)
        signs = sample.signs(NOISE_MARGIN if start.born else 1.0)
        signs[self.curve.boundaries] = 1.0
        self.log = Log([sample], Sides(signs), start.born)
        #: For going back: the number of events, and the sides, at each sample.
        self._milestones: dict[S, tuple[int, Array, Array]] = {}
        #: A sample just beyond the start, in the other direction.
        self._behind: S | None = None
        #: The last sample after two calm steps in a row.
        self._settled: S | None = None
        #: Each test function had a sign at the last sample, and the one that it had before.
        self._is_steady = False

    def turn_back_from(self, other: CurveSegment[L, S]) -> None:
        """A test function with no side at the shared start takes the other half's first one."""
        if not self.log.born:
            # The first step is too short to lift a test function out of its noise.
            self._behind = other.log.samples[:3][-1]
            self.log.sides.adopt(other.log.sides.first)

    def run(self, budget: int, progress: Callable[[], object] | None = None) -> Start | None:
        """Take at most `budget` steps. Returns the restart, if the curve asks for one."""
        curve, log = self.curve, self.log
        try:
            end = self._steps(budget, progress)
        except Halt as halt:
            end = curve.end_at(log.samples[-1].node, halt.reason, halt.code, **halt.facts)
        except Stuck as error:
            log.obstacle = error.__cause__ or NoConvergence(str(error))
            failure = curve.end_at(
                log.samples[-1].node, "failure", "not_resolved", cause=str(error)
            )
            end = curve.ending(log, failure)
        if isinstance(end, Start):
            return end
        log.end = end or curve.ending(log, curve.end_at(log.samples[-1].node, "range", "range"))
        if log.end.reason in ("range", "closed"):
            self._events_at_end()
        return None

    def _steps(self, budget: int, progress: Callable[[], object] | None) -> End | Start | None:
        curve, log = self.curve, self.log
        follower = Follower(curve.system, log.samples[0].node, curve.settings, self.start.step)
        for node in follower:
            last = log.samples[-1]
            self._milestones[last] = len(log.events), log.sides.now, log.sides.first
            try:
                end = self._step_to(node)
            except (Unresolved, ArithmeticError) as error:
                follower.retreat((node.position - last.position) / 2, error)
                continue
            if not (log.last_event and log.last_event.end) and self._leapt_a_dip():
                before = log.samples[-3]
                self._forget_after(before)
                follower.go_back(before.node, (last.position - before.position) / 2)
                continue
            if outcome := end or self._dead_end(budget) or curve.stop(log):
                return outcome
            follower.limit(min(curve.step_limit(*log.samples[-2:]), self._after_excursion()))
            if progress is not None:
                progress()
        return None

    def _step_to(self, node: CurveNode[L]) -> End | None:
        """Go as far as the node, or a boundary or the start before it; or raise Unresolved."""
        curve, log = self.curve, self.log
        closing = self._closing(node)
        node, boundaries, hit = first_boundary(curve, log.samples, closing or node)
        if node is not log.samples[-1].node:
            self._accept(curve.arrive(log, node, boundaries, hit is not None))
        if log.last_event is not None:
            return log.last_event.end
        if hit is not None:
            return self._end_on_boundary(hit)
        return End("closed") if closing else None

    def _end_on_boundary(self, hit: Hit) -> End:
        curve, log, last = self.curve, self.log, self.log.samples[-1]
        event, log.boundaries = curve.boundary_event(last, hit.names), hit.names
        # A function that vanishes all along the curve does not make a special point of another.
        met = newly_met(curve, log.samples, hit.names) or hit.names
        if not event.type or (met != hit.names and not curve.boundary_event(last, met).type):
            return curve.end_at(last.node, "boundary", "limit", name=met[0])
        # An event that has an error was located again, by a system of its own.
        converged = event.error < CONVERGED if event.error else hit.converged
        log.last_event = replace(event, converged=converged, error=event.sample.node.error)
        return curve.end_at(event.sample.node, "boundary", "point", type=event.type)

    def _accept(self, sample: S) -> None:
        curve, log, last = self.curve, self.log, self.log.samples[-1]
        found = curve.touches(log, sample)
        touching = [index for event in found for index in event.touching]
        if not self._is_settled(sample) and self._may_hide_zeros(sample, touching):
            raise Unresolved
        # A calm step takes no function through zero.
        is_known = self._is_steady and sample is self._settled
        signs = log.sides.now if is_known else curve.signs(log, sample)
        changed = not is_known and some(signs != log.sides.now)
        flipped = indices((signs * log.sides.now < 0)[curve.special]) if changed else []
        flipped = [index for index in flipped if index not in touching]
        if flipped or sample.node.kink:
            found += curve.crossings(log, sample, flipped)
        for index in curve.targets:
            nodes = self._targets_between(last.node, sample.node, index)
            found += [curve.chosen_event(node, (last, sample)) for node in nodes]
        if changed:
            log.sides.move_to(signs)
        self._is_steady = is_known or not (changed or some(signs == 0))
        log.events += found
        log.samples.append(sample)
        if final := next((event for event in found if event.end), None):
            log.stop_at(final.sample)
            log.last_event = final

    def _targets_between(
        self, left: CurveNode[L], right: CurveNode[L], index: int
    ) -> Iterator[CurveNode[L]]:
        """The nodes strictly within a step at which an unknown has one of its chosen values."""
        values, locator = self.curve.targets[index], self.curve.locator

        def within(*ends: float) -> list[float]:
            return values[bisect_right(values, min(ends)) : bisect_left(values, max(ends))]

        nodes, slopes = [left, right], (left.tangent.item(index), right.tangent.item(index))
        start, reach = left.u.item(index), 2 * slopes[0] * (right.position - left.position)
        if slopes[0] * slopes[1] < 0 and not right.kink and within(start, start + reach):
            # The unknown turns back within the step, and may pass a value twice or touch it.
            turn = locator.zero(lambda node: node.tangent.item(index), left, right, slopes)
            tip, rounding = turn.u.item(index), ROUNDING * turn.sizes.item(index)
            for value in set(within(tip - rounding, tip + rounding)[:1]) - {right.u.item(index)}:
                turn = replace(turn, u=turn.u.copy())
                turn.u[index] = value
                yield turn
            nodes.insert(1, turn)
        for a, b in pairwise(nodes):
            for value in within(a.u[index], b.u[index]):
                yield locator.at_value(index, value, a, b)

    def _is_settled(self, sample: S) -> bool:
        """Most steps are far from any zero, and need none of the closer checks."""
        *earlier, last = self.log.samples[-2:]
        if not is_calm(last.tests, sample.tests):
            return False
        if self.curve.calm is last:
            ratio = (sample.position - last.position) / (last.position - earlier[0].position)
            self._settled = sample if 1 / EVEN < ratio < EVEN else None
        self.curve.calm = sample
        return self._settled is sample

    def _may_hide_zeros(self, sample: S, touching: list[int]) -> bool:
        three = [*self.log.samples[-2:], sample]
        if len(three) < 3 or any(s.node.kink for s in three[1:]) or is_shortest(three[1], sample):
            return False
        return may_hide_zeros(
            [s.position for s in three], *self.curve.smooth_tests(three, touching)
        )

    def _after_excursion(self) -> float:
        """A test function that was only just over zero is flat, and may dip again nearby.

        Steps that grow at the usual rate could leap that, with no bend to show in a parabola.
        """
        pair = self.log.events[-2:]
        if len(pair) < 2 or pair[0].change * pair[1].change >= 0:
            return np.inf
        first, second = (event.sample.position for event in pair)
        way = self.log.samples[-1].position - first
        return way / 2 if second - first > SAME_POINT else np.inf

    def _leapt_a_dip(self) -> bool:
        """A test function that fell and now rises may have been to zero in the step before."""
        three = self.log.samples[-3:]
        if len(three) < 3 or three[2] is self._settled or any(s.node.kink for s in three):
            return False
        if not some(_dips(*(sample.tests for sample in three))) or is_shortest(three[0], three[1]):
            return False
        since = (event for event in self.log.events if event.sample.position >= three[0].position)
        values, noise = self.curve.smooth_tests(three, [k for e in since for k in e.touching])
        noise[~_dips(*values)] = np.inf
        return may_hide_zeros([-s.position for s in three[::-1]], values[::-1], noise)

    def _forget_after(self, sample: S) -> None:
        log = self.log
        del log.samples[log.samples.index(sample) + 1 :]
        count, log.sides.now, log.sides.first = self._milestones[sample]
        del log.events[count:]
        log.last_event, log.boundaries, self._is_steady = None, (), False

    def _closing(self, node: CurveNode[L]) -> CurveNode[L] | None:
        """The walk's start, if this step passes through it in the direction in which it was left.

        The step is cut by a section through the start, and the curve says if that point is it.
        """
        curve, last = self.curve, self.log.samples[-1].node
        home = curve.start_near(self.home, last, node)
        if home is None:
            closing = self._at_first_parameter(last, node)
            return closing if closing and curve.is_start(closing, self.home) else None
        position = last.position + float((home.u - last.u).dot(last.normal))
        ahead = last.position + SAME_POSITION < position <= node.position
        if not ahead or home.tangent @ last.normal <= 0:
            return None
        passing = interpolate(last, node, position, last.normal)
        # The cubic itself is off by less than TURN^3 of the step.
        if last.length(passing - home.u) > TURN**2 * (node.position - last.position) + last.noise:
            return None
        closing = curve.locator.node_at(position, last, last, node)
        # At a branch point the corrector fails, and the interpolated node has to do.
        is_home = curve.is_start(closing, self.home) or not closing.corrected
        return replace(closing, u=home.u) if is_home else None

    def _at_first_parameter(self, left: CurveNode[L], right: CurveNode[L]) -> CurveNode[L] | None:
        """The section for a start with other unknowns: the parameter that moved most there."""
        first, names = self.home.node, self.home.curve.names
        name = max(names, key=lambda name: abs((first.tangent / first.scale)[names[name]]))
        index, value = self.curve.names[name], first.u.item(names[name])
        ends = left.u.item(index) - value, right.u.item(index) - value
        heading = np.sign(first.tangent[names[name]])
        if not heading * ends[0] < -ROUNDING * left.sizes[index] or heading * ends[1] < 0:
            return None
        return self.curve.locator.at_value(index, value, left, right)

    def _dead_end(self, budget: int) -> End | None:
        curve, samples, events = self.curve, self.log.samples, self.log.events
        last = samples[-1].node
        if len(samples) > budget:
            return curve.end_at(last, "failure", "max_points")
        if largest(last.u) > RUNAWAY:
            return curve.end_at(last, "boundary", "unbounded", name="the state")
        if len(samples) > _CRAWL:
            since = samples[-_CRAWL].position
            eventful = any(e.sample.position > since and e.type != "BC" for e in events[-1:])
            if last.position - since < _CRAWLED * curve.settings.max_step and not eventful:
                raise Stuck("the steps have become too short to get anywhere")
        return None

    def _events_at_end(self) -> None:
        """At a special point exactly on the end, a test function vanishes but keeps its sign."""
        curve, log = self.curve, self.log
        last = log.samples[-1]
        nearby = log.samples[-2] if len(log.samples) > 1 else self._behind
        if nearby is None:
            return
        was = nearby.signs(VANISHING)
        # A test function may also lose its sign because its noise has grown.
        uncrossed = (was * log.sides.now >= 0) & (
            np.abs(was * nearby.tests) > NOISE_MARGIN * last.noise
        )
        vanished = (last.signs(NOISE_MARGIN) == 0) & uncrossed
        found = curve.events_at_end(log, indices(vanished[curve.special]))
        log.events += found
        if names := tuple(curve.boundary_names[k] for k in indices(vanished[curve.boundaries])):
            event = curve.boundary_event(last, names)
            if event.type:
                log.last_event, log.boundaries = event, names


def _dips(a: Array, b: Array, c: Array) -> Array:
    """Which functions are nearest to zero at the middle one of three values of one sign."""
    return np.asarray(((a - b) * b > 0) & ((c - b) * b > 0))

"""A curve of fixed points, or of their bifurcations, as the walk sees it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from continuation.maps.cycle import aligned
from continuation.maps.derivatives import evaluate
from continuation.maps.noise import measure_error
from continuation.periodic.detection import (
    collapse,
    events,
    kinks,
    meetings,
    obstacles,
    singular_ends,
    stepping,
    tongue_ends,
)
from continuation.periodic.detection.monitor import Monitor
from continuation.periodic.detection.multipliers import OrbitEvent, OrbitLog, OrbitSample
from continuation.periodic.systems.fixed_points import MapNode
from continuation.periodic.systems.small_cycles import TongueEdge
from continuation.periodic.tolerances import BASELINE, NOT_MOVING, ON_CIRCLE
from continuation.solver.curve import Start
from continuation.solver.ends import End, Halt, Stuck, Unresolved
from continuation.solver.follower import TURN, correct_holding
from continuation.solver.locating import Bracket
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import (
    CONVERGED,
    LARGEST_ERROR,
    NOISE_MARGIN,
    SAME_POINT,
    SHORT_STEP,
    SINGULAR_RADIUS,
)
from continuation.support.arrays import Array, indices, largest, some
from continuation.support.precision import EPSILON, ROUNDING

# The points, other than folds, that a multiplier makes as it tends to +1.
_AT_ONE = ("BP", "LPPD", "LPNS", "R1")
# An identity of the map is checked at so many random states, within this share of their sizes.
_CHECKS, _SPREAD = 4, 0.1


class OrbitCurve(Monitor):
    #: Stop at a pitchfork, from which the branch would only retrace its mirror image.
    mirrored = False
    #: The longest next step that the ends in sight allow.
    _approach = np.inf

    def arrive(
        self, log: OrbitLog, node: MapNode, boundaries: Array, on_boundary: bool
    ) -> OrbitSample:
        self.system.confirm(node)
        # On the brink of a canard, Newton's last correction may lead to a state with no image.
        if self.is_flow and np.isnan(self.observables(node).get("period", 0.0)):
            raise Unresolved("the orbit does not close there")
        last, self.is_line = log.samples[-1], self._is_line(log, node)
        if node.local.map.is_rough and self._has_more_noise(node):
            raise Halt("failure", "not_resolved", cause="the map is noisy there")  # and start again
        near = log.samples[-2:] if len(log.samples) > 2 else [last]
        at_resonance = node.bound is not None and node.bound >= self.system.width
        if at_resonance or (on_boundary and node.local.map.noise > LARGEST_ERROR):
            # Multipliers or normal forms blow up there, so they are measured just before.
            position = max(node.position - SINGULAR_RADIUS, (last.position + node.position) / 2)
            inside = self.locator.node_at(position, last.node, last.node, node)
            sample = replace(self.sample(inside, near), node=node)
        else:
            sample = self.sample(node, near, boundaries)
        if self.is_line and len(self.system.varied) == 1:
            index = sample.nearest_to_one()
            if abs(sample.free[index] - 1) > sample.noise[index] / 2:
                raise Stuck("beyond, rounding error hides the multipliers")
        if not node.kink:
            stepping.check(self, last, sample)
        if self._kinks:
            self._kinks.check(last.node, node)
        return sample

    @cached_property
    def _kinks(self) -> kinks.KinkWatch | None:
        """A Python function does not declare its borders."""
        abilities = self.system.map.capabilities
        is_smooth = all(stage.derivatives.is_smooth for stage in abilities.stages)
        has_borders = not all(map(self._is_edge, self.boundary_names))
        may_hide = len(self.names) == 1 and not (is_smooth or has_borders)
        return kinks.KinkWatch(self.system) if may_hide else None

    def _is_edge(self, name: str) -> bool:
        """Whether a boundary function belongs to the `domain`. A cycle's names add the point."""
        formulas = self.system.map.capabilities.formulas
        return any(edge in name for edge in formulas.domain) if formulas else False

    def _has_more_noise(self, node: MapNode) -> bool:
        """Measure a black box's error just ahead. If it has risen, the next step knows that."""
        local = node.local.map
        if not local.exact:
            # The table of values extends towards larger parameters, by twice this share.
            behind = (node.tangent < 0) * node.sizes * _SPREAD
            local = copy(local)
            local.p = self.system.split(node.u - behind)[1]
            measure_error(self.system.map, local)
        has_risen = local.error > max(node.noise, EPSILON)
        node.noise = local.error if has_risen else node.noise
        return has_risen

    def _is_line(self, log: OrbitLog, node: MapNode) -> bool:
        """On a line of orbits a multiplier is +1 throughout, and its rounding makes no fold."""
        if self.speed(node) > BASELINE:
            return False
        nodes, part = [*log.nodes[1:], node], self.system.parameter_part
        spread = np.ptp([each.u[part] for each in nodes], axis=0) / node.sizes[part]
        error = NOISE_MARGIN * max(each.error for each in nodes) + ROUNDING
        return node.position - nodes[0].position > BASELINE and largest(spread) < error

    def signs(self, log: OrbitLog, sample: OrbitSample) -> Array:
        """In a map that preserves area, a multiplier on the circle counts as inside.

        Only its mirror image in the circle, which it meets there, tells such a one from a
        multiplier that has been too close to the circle for its side to show.
        """
        signs, last = sample.signs(), log.samples[-1]
        sides, seen = log.sides.now[self.circle], signs[self.circle]
        if not some(sides != seen):
            return signs
        for index in indices((sides > 0) & (seen == 0)):
            # A real pair that only fades into the noise has not reached the circle.
            if abs(sample.free[index].imag) > sample.noise[index]:
                outside = (s for s in reversed(log.samples) if s.signs()[index] > 0)
                signs[index] -= next(outside, last).has_mirror_image(index)
        for index in indices((sides == 0) & (seen > 0)):
            was_on_circle = not log.born or abs(last.free[index].imag) > ON_CIRCLE
            if was_on_circle and sample.has_mirror_image(index):
                log.sides.adopt(-np.eye(1, len(signs), index)[0])
        return signs

    def step_limit(self, before: OrbitSample, now: OrbitSample) -> float:
        limit = min(stepping.step_limit(self, before, now), self._approach)
        return self._kinks.step_limit(before.node, now.node, limit) if self._kinks else limit

    def events_at(self, sample: OrbitSample, index: int, side: int) -> list[OrbitEvent]:
        if index >= self.circle.stop:
            return events.test_events(self, sample, index) if sample.noise[index] < np.inf else []
        return [events.on_circle(self, sample, index, side)] if sample.free[index].imag >= 0 else []

    def events_at_end(self, log: OrbitLog, vanished: Sequence[int]) -> list[OrbitEvent]:
        if vanished and self.family and self._is_on_line_of_fixed_points(log.samples[-1].node):
            return []
        found = super().events_at_end(log, vanished)
        return found or (events.on_bound(self, log) if log.end.reason == "range" else [])

    def labelled_events(self, log: OrbitLog) -> list[OrbitEvent]:
        found = [event for event in log.events if event.type != "UZ"]
        if (last := log.last_event) and last.note == "meets_edge":  # that is the branch point
            before = last.sample.position - SINGULAR_RADIUS
            found = [e for e in found if e.sample.position < before or e.type not in ("BP", "PF")]
        found = events.merged(kinks.one_for_each_kink(found))
        return [*found, *(event for event in log.events if event.type == "UZ")]

    def _is_on_line_of_fixed_points(self, node: MapNode) -> bool:
        """As where a step size or a coupling is zero. Every test function vanishes there."""
        local = node.local.map
        try:
            q = local.eigenvectors(1.0)[0].real
            x = local.x + _SPREAD * q / largest(q / local.sizes[: len(q)])
            residual = evaluate(self.system.map, x, local.p) - local.carried(x)
        except ArithmeticError:
            return False
        return largest(residual / local.row_units) < max(ROUNDING, local.error)

    def crossings(
        self, log: OrbitLog, sample: OrbitSample, flipped: Sequence[int]
    ) -> list[OrbitEvent]:
        samples, last = [*log.samples, sample], log.samples[-1]
        multipliers = [index for index in flipped if index < self.circle.stop]
        if sample.node.kink:
            kink = kinks.kink_near(self.system, last.node, sample.position - last.position)
            if kink is None:
                raise Stuck("beyond, rounding error hides where the curve lies")
            change = -int(log.sides.now[multipliers].sum())
            found = [kinks.border_collision(last, change, kink)]
        elif self._has_more_noise(last.node):
            raise Unresolved
        else:
            found = events.multiplier_events(self, samples, multipliers)
            found = list(map(self._kinks.checked, found)) if self._kinks else found
            for index in flipped[len(multipliers) :]:
                found += events.test_crossing(self, Bracket.of(samples, index))
        return self._unless_at_infinity(log, found)

    def _unless_at_infinity(self, log: OrbitLog, found: list[OrbitEvent]) -> list[OrbitEvent]:
        """On the way there a multiplier tends to +1, until rounding throws it to either side."""
        has_stopped = self.speed(log.samples[-1].node) < NOT_MOVING
        is_doubtful = any(e.type in _AT_ONE and (has_stopped or not e.converged) for e in found)
        if is_doubtful and (end := singular_ends.at_infinity(self, log, True)):
            raise Halt(end.reason, end.code, **end.facts)
        return found

    def touches(self, log: OrbitLog, sample: OrbitSample) -> list[OrbitEvent]:
        event = None if sample.node.kink else meetings.touched(self, log.samples, sample)
        if event is None:
            return []
        if not event.type:
            event = events.classify(self, event.sample, "+1", 1.0, True).within(event.error)
        signs = sample.signs()
        event.change = sum(int(signs[k]) for k in event.touching if signs[k] * log.sides.now[k] < 0)
        return self._unless_at_infinity(log, [self._ended_if_retracing(event, log.samples[-1])])

    def _ended_if_retracing(self, event: OrbitEvent, last: OrbitSample) -> OrbitEvent:
        """Past the point where it was born, a cycle or a mirror pair only repeats itself."""
        sample = event.sample
        if (shorter := collapse.halved(self.system, sample.node)) is not None:
            # The pitchfork of the second iterate is the shorter orbit's multiplier -1.
            event.type = "PF" if shorter.symmetric else "PD"
            event.sample = sample.with_form(sample.form._replace(coefficient=np.nan))
        elif not (self.mirrored and event.type == "PF" and self._is_mirror(sample.node, last)):
            return event
        end = self.end_at(sample.node, "boundary", "retraces", type=event.type)
        return replace(event, note="retraces", end=end)

    def _is_mirror(self, turn: MapNode, beside: OrbitSample) -> bool:
        """Whether the orbit across a turn from this one has the same multipliers."""
        node = beside.node
        guess = np.append(2 * turn.u[:-1] - node.u[:-1], node.u[-1])
        try:
            twin = correct_holding(
                self.system, guess, len(guess) - 1, node, self.settings.tolerance
            )
        except ArithmeticError:
            return False
        ours, theirs = (np.sort(np.abs(n.local.map.multipliers())) for n in (node, twin))
        noise = NOISE_MARGIN * float(beside.noise[self.circle].max())
        return bool(np.allclose(ours, theirs, rtol=noise + LARGEST_ERROR, atol=noise))

    def boundary_event(self, sample: OrbitSample, names: tuple[str, ...]) -> OrbitEvent:
        event = CurveEvent(
            self.system.map.boundary_type(names), sample.with_form(), boundaries=names
        )
        if len(self.names) == 1 and self._is_edge(names[0]) and meetings.is_at_one(sample):
            # The branch's own equations are singular there, and the branch point's are not.
            event.note, found = "meets_edge", meetings.branch_point(self, sample.node, BASELINE)
            if found:
                node = replace(found[0], position=sample.position)
                event.sample, event.error = replace(event.sample, node=node), node.error
        return event

    def stop(self, log: OrbitLog) -> End | Start | None:
        node = log.samples[-1].node
        # The boundary functions' noise grows with the variables, and must stay within its margin.
        if self.boundary_names and some(node.sizes > NOISE_MARGIN * self.boundary_sizes):
            self.boundary_noise = np.maximum(self.boundary_noise, self.boundary_noise_at(node))
            self.boundary_sizes = np.maximum(self.boundary_sizes, node.sizes)
        system, to_collapse = self.system, collapse.distance(self, *log.samples[-2:])
        to_period, to_tip = stepping.distance_to_infinite_period(self, log), np.inf
        still = np.inf if to_period < CONVERGED else node.noise
        if still and (end := obstacles.explosion(self, log, still)):
            return end
        if to_period < CONVERGED:
            return self.end_at(node, "boundary", "unbounded", name="the period")
        if isinstance(system, TongueEdge):
            if system.origin is not None or system.is_held(node.u):
                to_tip, to_collapse = to_collapse, np.inf
            if end := tongue_ends.tongue_end(self, system, log, to_tip):
                return end
            to_tip = min(to_tip, tongue_ends.distance_to_tip(system, log.samples[-1]))
        # The steps close in on a singular end geometrically.
        self._approach = min(to_collapse, to_period, to_tip) / 2
        return self._repeated(log) or singular_ends.after_step(self, log, to_collapse)

    def ending(self, log: OrbitLog, end: End) -> End:
        return singular_ends.at_end(self, log, end)

    def next_start(self, log: OrbitLog) -> Start | None:
        """Before giving up, look for noise just ahead."""
        node = log.samples[-1].node
        if log.end.code not in ("not_resolved", "noisy"):
            return None
        if not (self._has_more_noise(node) or node.noise > log.samples[0].node.noise):
            return None
        log.end = End("interrupted")
        return Start(self, replace(node, position=0.0, kink=False), BASELINE)

    def _repeated(self, log: OrbitLog) -> End | None:
        """The lift of an angle winds on for ever. It ends one turn after it repeats a point."""
        events, n = log.events, self.system.length
        if not events or events[-1].sample.position < log.samples[-2].position:
            return None
        now, type = events[-1].sample.node, events[-1].type
        same = [
            event.sample
            for event in events
            if event.type == type != "UZ"
            and abs(event.sample.node.u[n] - now.u[n]) < SAME_POINT * now.sizes[n]
        ]
        if len(same) <= 2 or not self._commutes(now, now.u - same[-2].node.u):
            return None
        log.stop_at(same[-2])
        return self.end_at(same[-2].node, "boundary", "repeats")

    def _commutes(self, node: MapNode, shift: Array) -> bool:
        """Whether shifting any state shifts its image alike: on the map, away from the branch."""
        system, local = self.system, node.local.map
        if node.length(shift) < BASELINE:  # any smooth map nearly commutes with that
            return False
        moves = np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (_CHECKS, len(node.u)))
        shift, allowed = shift[: system.length], node.largest_error * local.row_units
        for x, p in map(system.split, node.u + moves * np.minimum(node.sizes, node.scale)):
            try:
                change = evaluate(system.map, x + shift, p) - evaluate(system.map, x, p)
            except ArithmeticError:
                return False
            if some(np.abs(change - local.carried(shift)) > allowed):
                return False
        return True

    def start_near(self, start: Start, last: MapNode, node: MapNode) -> MapNode | None:
        """A cycle is the same from any of its points, and after whole turns of its angles."""
        home, other, n = start.node, start.curve, self.system.length
        if other is not self and not (
            isinstance(other, OrbitCurve)
            and len(home.u) == len(node.u)
            and self.system.handle.same_map(other.system.handle)
        ):
            return None
        map = self.system.map
        if not map.capabilities.is_cycle:
            return None if self.has_phases else home
        # Aligning is dear, and only of use if the step passes the parameters of the start.
        sag = TURN * (node.position - last.position) + node.largest_error
        for k in self.names.values():
            low, high = sorted((last.u.item(k), node.u.item(k)))
            if max(low - home.u.item(k), home.u.item(k) - high) > sag * last.scale.item(k):
                return home
        u, ahead = (
            np.append(aligned(map, v[:n], last.u[:n]), v[n:])
            for v in (home.u, home.u + SHORT_STEP * home.tangent)
        )
        return replace(home, u=u, tangent=(ahead - u) / SHORT_STEP)

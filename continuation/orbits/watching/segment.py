"""Walking along one map's part of a branch, in one direction, missing nothing on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.branch import End
from continuation.orbits.points import branch_points, kinds
from continuation.orbits.systems.bifurcations import BranchPoints
from continuation.orbits.systems.fixed_points import VANISHING, MapNode
from continuation.orbits.watching import endings, events, stepping
from continuation.orbits.watching.events import Event, Unresolved
from continuation.orbits.watching.sample import Sample
from continuation.orbits.watching.sides import Sides
from continuation.orbits.watching.survey import UNCORRECTED, Surveyor, estimates
from continuation.solver.follower import KINK_STEP, Follower, Stuck, interpolate
from continuation.support.arrays import Array

# Where multipliers or normal forms blow up at an end, they are measured this far before it.
_INSIDE = 1e-6
# A fold curve ends this far from where it collapses, before rounding takes over.
_COLLAPSED = 4e-3
# A gauge that vanishes at the start is clear of its noise by this sample, unless it stays zero.
_FIRST_SAMPLES = 3
RETRACES = "the branch ends; it would only retrace itself"


class Segment:
    """Collects `samples` and `events` until it reaches its `end`.

    `born` says that the orbit is new at the first node, so that a multiplier on the circle there
    has no side yet. `home` is a node at which the curve closes if it gets there.
    """

    def __init__(
        self, surveyor: Surveyor, first: MapNode, born: bool, home: MapNode | None
    ) -> None:
        self.surveyor, self.system, self.home = surveyor, surveyor.system, home
        self.samples = [surveyor.sample(first, None)]
        self.events: list[Event] = []
        self.end = End("interrupted")
        #: The event at which the segment ended, if it ended at one.
        self.last_event: Event | None = None
        #: Stop at a pitchfork, from which the branch would only retrace its mirror image.
        self.mirrored = False
        self._born, self.sides = born, Sides(surveyor, self.samples[0], born)
        #: For going back: the number of events, and the sides, at each sample.
        self._milestones: dict[Sample, tuple[int, Sides]] = {}
        #: A sample just beyond the start, in the other direction.
        self._behind: Sample | None = None

    def vanishing_at(self, sample: Sample) -> tuple[str, ...]:
        """The names of the boundary functions that are zero there."""
        return self._vanishing(sample.node, sample.gauges[self.surveyor.walls])

    def _vanishing(self, node: MapNode, values: Array) -> tuple[str, ...]:
        noise = np.maximum(self.surveyor.boundary_noise, self.system.boundary_noise(node))
        names = zip(self.surveyor.boundary_names, np.abs(values) <= VANISHING * noise, strict=True)
        return tuple(name for name, vanishes in names if vanishes)

    def turn_back_from(self, other: Segment) -> None:
        """A gauge that has no side at the shared start takes the first that the other half saw."""
        if not self._born:
            self._behind = other.samples[:_FIRST_SAMPLES][-1]
            self.sides.adopt(other.sides.first)

    def walk(self, first_step: float, budget: int, progress: Callable[[], object] | None) -> None:
        follower = Follower(self.system, self.samples[0].node, self.surveyor.settings, first_step)
        end = None
        try:
            for node in follower:
                last = self.samples[-1]
                self._milestones[last] = len(self.events), self.sides.copy()
                try:
                    end = self._accept(*self._shorten(node))
                except (Unresolved, ArithmeticError) as error:
                    step = node.position - last.position
                    if step / 2 < self.surveyor.settings.min_step:
                        raise Stuck(
                            str(error) or "the multipliers change too fast to follow"
                        ) from error
                    follower.retreat(step / 2)
                    continue
                if stepping.leapt_a_dip(self.samples[-3:], self.events):
                    before, end = self.samples[-3], None
                    self._forget_after(before)
                    follower.go_back(before.node, (last.position - before.position) / 2)
                    continue
                if end := end or self._dead_end(budget):
                    break
                follower.limit(stepping.step_limit(self.surveyor, *self.samples[-2:]))
                if progress is not None:
                    progress()
        except Stuck as error:
            cause = f"stopped at {self._place()}: {error}"
            stuck = End("range" if self._is_beside_bound() else "failure", cause)
            self.end = self._resonance() or stuck
            return
        self.end = end or self._resonance() or End("range", self._place())
        if self.end.reason in ("range", "closed"):
            self._look_underfoot()

    def _forget_after(self, sample: Sample) -> None:
        del self.samples[self.samples.index(sample) + 1 :]
        count, self.sides = self._milestones[sample]
        del self.events[count:]
        self.sides, self.last_event = self.sides.copy(), None

    def stop_at(self, sample: Sample) -> None:
        """Make this the last sample, with no event of its own."""
        self.events = [e for e in self.events if e.sample.position < sample.position]
        self.samples = [*(s for s in self.samples if s.position < sample.position), sample]
        self.last_event = None

    def _dead_end(self, budget: int) -> End | None:
        if len(self.samples) > budget:
            raise Stuck("it reached `max_points`; raise that, or narrow the range")
        endings.require_progress(self.samples, self.events)
        if turn := endings.repetition(self.samples, self.events, self.system):
            self.stop_at(turn)
            return End("boundary", "from here it repeats itself, shifted in the state")
        if stepping.distance_to_collapse(self.surveyor, *self.samples[-2:]) < _COLLAPSED:
            return End(
                "boundary",
                f"next to {self._place()} the fold shrinks onto a degenerate pitchfork or "
                "period doubling, and would retrace itself",
            )
        return self._only_the_state_moves() if endings.runs_off(self.samples, self.system) else None

    def _only_the_state_moves(self) -> End:
        return End(
            "boundary",
            f"only the state moves at {self._place()}: it runs off to infinity, "
            "or along a line of fixed points",
        )

    def _is_beside_bound(self) -> bool:
        """The map may be singular on the bound itself, and differences reach across it."""
        node = self.samples[-1].node
        reach = 1e-6 if node.local.map.exact else 1e-3
        bounds = enumerate(self.system.vary.values(), self.system.length)
        return len(self.samples) > 1 and any(
            abs(node.u[index] - pair[int(node.tangent[index] > 0)]) < reach * node.sizes[index]
            for index, pair in bounds
        )

    def _resonance(self) -> End | None:
        """An NS curve ends at R1 or R2, if it has got there."""
        last, converged = self.samples[-1], True
        gap = 1 - abs(last.node.u[-1])
        if self.surveyor.family != "complex" or gap > 1e-5:
            return None
        is_regular = gap < 1e-11 and abs(last.node.tangent[-1]) > 1e-4
        if not is_regular and (found := endings.extrapolated_resonance(self.samples)):
            last, converged = found
            self.stop_at(last)
        elif gap > 1e-11:
            return None
        (kind,) = kinds.revealed_by(self.surveyor.family, round(last.node.u[-1]))
        self.last_event = Event(kind.type, last, converged=converged)
        return End("boundary", f"{kind.type} at {self._place()}")

    def _look_underfoot(self) -> None:
        """A special point exactly at the end has no far side on which its gauge changes sign."""
        last = self.samples[-1]
        nearby = self.samples[-2] if len(self.samples) > 1 else self._behind
        if nearby is None:
            return
        was = nearby.signs(1e3)
        # A gauge may also lose its sign because its noise has grown, as at a resonance.
        uncrossed = (was * self.sides.now >= 0) & (np.abs(was * nearby.gauges) > 30 * last.noise)
        vanished = np.flatnonzero((last.signs(30) == 0) & uncrossed).tolist()
        self.events += events.standing(self.surveyor, last, vanished, self.sides.now)
        if len(self.system.varied) > 1 and not self.surveyor.family:
            return  # on a boundary's own curve, other functions vanish all along
        walls = range(self.surveyor.walls.start, self.surveyor.walls.stop)
        if names := tuple(
            n for n, k in zip(self.surveyor.boundary_names, walls, strict=True) if k in vanished
        ):
            self.last_event = Event(self.system.map.boundary_type(names), last, boundaries=names)

    def _place(self, node: MapNode | None = None) -> str:
        _, p = self.system.split((node or self.samples[-1].node).u)
        return ", ".join(f"{name} = {p[name]:.10g}" for name in self.system.varied)

    def _shorten(self, node: MapNode) -> tuple[MapNode, Array, End | None, Event | None]:
        """Cut the step short where the curve closes or meets a boundary.

        The second value holds the boundary functions at the node that is left.
        """
        surveyor, last = self.surveyor, self.samples[-1]
        end = None
        closing = self._closing(node)
        if closing is not None:
            node, end = closing, End("closed")
        walls, hit = surveyor.boundaries(node), None
        before, beyond, step = last.gauges[surveyor.walls], walls, node.position - last.position
        for _ in surveyor.boundary_names:
            crossed = np.flatnonzero(walls < -surveyor.boundary_noise * (30 if hit else 1)).tolist()
            if not crossed:
                break
            # The clearest first: a faint function that vanishes with it would misplace the point.
            clarity = (before - walls) / (surveyor.boundary_noise + 1e-300)
            index = crossed[int(clarity[crossed].argmax())]
            node, hit = self._on_boundary(node, walls, index), surveyor.boundary_names[index]
            walls = surveyor.boundaries(node)
        if hit is None:
            return node, walls, end, None
        names = self._vanishing(node, walls)
        if node is last.node and len(self.samples) > 1:  # it was passed within the noise
            earlier = self.samples[-2]
            beyond, step = earlier.gauges[surveyor.walls], last.position - earlier.position
        # Any function that is steep and zero here pins the place down.
        blur = np.abs(walls) + 1e-4 * surveyor.boundary_noise
        sharp = bool((blur * step < 1e-8 * np.abs(before - beyond)).any())
        if hit not in names:  # the function jumps
            if node.position - last.position > KINK_STEP:
                raise Unresolved
            names = (hit, *names)
        type = self.system.map.boundary_type(names)
        event = Event(type, last, converged=sharp and node.error < UNCORRECTED, boundaries=names)
        return node, walls, End("boundary", f"{type} at {self._place(node)}"), event

    def _on_boundary(self, beyond: MapNode, walls: Array, index: int) -> MapNode:
        surveyor, last = self.surveyor, self.samples[-1]
        before = float(last.gauges[surveyor.walls][index])
        if before <= 0:
            return last.node
        ends = before, float(walls[index])
        return surveyor.zero(lambda n: surveyor.boundaries(n)[index], last.node, beyond, ends)

    def _closing(self, node: MapNode) -> MapNode | None:
        home, last = self.home, self.samples[-1].node
        if home is None:
            return None
        position = last.position + float((home.u - last.u) @ last.normal)
        if not last.position + 1e-12 < position <= node.position or home.tangent @ last.normal <= 0:
            return None
        passing = interpolate(last, node, position, last.normal)
        if last.length(passing - home.u) > 0.05 * (node.position - last.position):
            return None
        closing = self.surveyor.node_at(position, last, last, node)
        same = last.length(closing.u - home.u) < 1e-7 or closing.error >= UNCORRECTED
        return replace(closing, u=home.u) if same else None

    def _accept(
        self, node: MapNode, walls: Array, end: End | None, final: Event | None
    ) -> End | None:
        """Add the node and what happened on the way to it, or raise Unresolved."""
        surveyor, last = self.surveyor, self.samples[-1]
        if node is last.node:
            return self._finish(last, end, final)
        if isinstance(self.system, BranchPoints) and abs(node.u[-1]) > 1e3 * max(
            branch_points.IMPERFECTION, node.error
        ):
            raise Stuck("the branch point does not persist: the branches part as parameters move")
        at_resonance = node.bound is not None and node.bound >= self.system.width
        singular = at_resonance or bool(final and node.local.map.noise > 1e-7)
        sample = self._measure(node, walls, singular)

        found, touching = [], None
        entry = None if node.kink else events.side_entry(surveyor, last, sample)
        if entry is not None:
            event, touching = entry
            found.append(event)
        if not node.kink and stepping.leaps_the_circle(surveyor, last, sample):
            raise Unresolved
        shortest = node.kink or node.position - last.position <= KINK_STEP
        if not (shortest or stepping.is_resolved(surveyor, self.samples, sample, touching)):
            raise Unresolved
        signs = self.sides.signs_at(last, sample)
        flipped = np.flatnonzero((signs * self.sides.now < 0)[: surveyor.chosen.stop]).tolist()
        if node.kink:
            if not events.derivative_jumps(last.node, node):
                raise Stuck("beyond, rounding error hides where the curve lies")
            change = sum(int(signs[index]) for index in flipped if index < surveyor.circle.stop)
            found.append(Event("BC", last, change, note=events.NOT_SMOOTH))
        elif flipped:
            found += events.crossings(surveyor, [*self.samples, sample], flipped)
        if any(event.type in ("LP", "BC") for event in found) and endings.stands_still(
            self.samples, self.system
        ):
            return self._only_the_state_moves()  # nothing folds there, whatever rounding says

        self.sides.move_to(signs)
        if entry is not None and (retraced := self._retraces(entry[0])):
            turn = found.pop(0)
            self.events += [e for e in found if e.sample.position < turn.sample.position]
            self.samples.append(turn.sample)
            return self._finish(turn.sample, retraced, turn)
        self.events += found
        self.samples.append(sample)
        return self._finish(sample, end, final)

    def _finish(self, sample: Sample, end: End | None, final: Event | None) -> End | None:
        if final is not None:
            final.sample = sample
        self.last_event = final
        return end

    def _measure(self, node: MapNode, walls: Array, singular: bool) -> Sample:
        last = self.samples[-1]
        near = last.multipliers, last.free
        if len(self.samples) > 2 and np.abs(last.multipliers).max(initial=0.0) < 10:
            near = estimates(self.samples[-2], last, node.position)
        if singular:
            position = max(node.position - _INSIDE, (last.position + node.position) / 2)
            inside = self.surveyor.node_at(position, last.node, last.node, node)
            return replace(self.surveyor.sample(inside, near), node=node)
        return self.surveyor.sample(node, near, walls)

    def _retraces(self, event: Event) -> End | None:
        """Past the point where it was born, a cycle or a mirror pair only repeats itself."""
        shorter = self.system.map.shorter(*self.system.split(event.sample.node.u))
        if shorter is not None:
            # The pitchfork of the second iterate is the shorter orbit's multiplier -1.
            event.type = "PF" if shorter[0].symmetric else "PD"
            event.form = event.form._replace(coefficient=np.nan)
        elif not (self.mirrored and event.type == "PF"):
            return None
        event.note = RETRACES
        return End("boundary", f"{event.type}: it meets its own image and would retrace itself")

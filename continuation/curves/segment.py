"""Walking along one map's part of a branch, in one direction, missing nothing on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.arrays import Array
from continuation.branch import End
from continuation.curves import branch_points, events, gauges, kinds
from continuation.curves.augmented import BranchPoints
from continuation.curves.events import Event, Unresolved
from continuation.curves.follower import KINK_STEP, Follower, Stuck, interpolate
from continuation.curves.sample import Sample
from continuation.curves.survey import UNCORRECTED, Surveyor, estimates
from continuation.curves.systems import MapNode
from continuation.maps.linearization import chordal_distance

# How far a multiplier may move in one step and still be recognised.
_LARGEST_MOVE = 0.5
# Where multipliers or normal forms blow up at an end, they are measured this far before it.
_INSIDE = 1e-6
# Boundary functions within this many noise levels of zero vanish together.
_TOGETHER = 1e3
# So many steps in a row that get nowhere are a failure.
_CRAWL = 400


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
        self._sides = _signs(self.samples[0])
        self._sides[surveyor.walls] = 1.0
        if not born:
            circle = self._sides[surveyor.circle]
            circle[circle == 0] = -1.0
        #: The number of unstable multipliers just after the first node.
        self.unstable = int(np.count_nonzero(self._sides[surveyor.circle] > 0))

    @property
    def entered_by(self) -> tuple[str, ...]:
        """The boundary functions that vanish at the first node."""
        first = self.samples[0]
        return self._vanishing(first.node, first.gauges[self.surveyor.walls])

    def _vanishing(self, node: MapNode, values: Array) -> tuple[str, ...]:
        noise = np.maximum(self.surveyor.boundary_noise, self.system.boundary_noise(node))
        names = zip(self.surveyor.boundary_names, np.abs(values) <= _TOGETHER * noise, strict=True)
        return tuple(name for name, vanishes in names if vanishes)

    def turn_back_from(self, other: Segment) -> None:
        """A test function that vanishes at the shared start has the other half's sign behind it."""
        near, tested = other.samples[:3][-1], self.surveyor.tested
        signs = _signs(near)[tested]
        self._sides[tested] = np.where(self._sides[tested] == 0, signs, self._sides[tested])

    def walk(self, first_step: float, budget: int, progress: Callable[[], object] | None) -> None:
        follower = Follower(self.system, self.samples[0].node, self.surveyor.settings, first_step)
        try:
            for node in follower:
                last = self.samples[-1]
                try:
                    node, end, event = self._shorten(node)
                    end = self._accept(node, end, event)
                except (Unresolved, ArithmeticError) as error:
                    step = node.position - last.position
                    if step / 2 < self.surveyor.settings.min_step:
                        raise Stuck(str(error) or "the multipliers cannot be followed") from error
                    follower.retreat(step / 2)
                    continue
                if end is not None:
                    self.end = end
                    return
                if len(self.samples) > budget:
                    raise Stuck("it reached `max_points`; raise that, or narrow the range")
                if np.abs(node.u).max() > 1e100:
                    raise Stuck("the state grows without bound")
                if len(self.samples) > _CRAWL and (
                    node.position - self.samples[-_CRAWL].position < _CRAWL * 1e-7
                ):
                    raise Stuck("the steps have become too short: the map is rough or noisy there")
                follower.limit(self._step_limit())
                if progress is not None:
                    progress()
        except Stuck as error:
            self.end = End("failure", f"stopped at {self._place()}: {error}")
        else:
            self.end = End("range", self._place())

    def _place(self, node: MapNode | None = None) -> str:
        _, p = self.system.split((node or self.samples[-1].node).u)
        return ", ".join(f"{name} = {p[name]:.10g}" for name in self.system.varied)

    def _shorten(self, node: MapNode) -> tuple[MapNode, End | None, Event | None]:
        """Cut the step short where the curve closes or meets a boundary."""
        surveyor, last = self.surveyor, self.samples[-1]
        end = None
        closing = self._closing(node)
        if closing is not None:
            node, end = closing, End("closed")
        self._walls, hit = surveyor.boundaries(node), None
        for _ in surveyor.boundary_names:
            crossed = np.flatnonzero(
                self._walls < -surveyor.boundary_noise * (30 if hit else 1)
            ).tolist()
            if not len(crossed):
                break
            before = last.gauges[surveyor.walls]
            index = min(crossed, key=lambda i: (before[i] / (before[i] - self._walls[i]), i))
            node, hit = self._on_boundary(node, index), surveyor.boundary_names[index]
            self._walls = surveyor.boundaries(node)
        if hit is None:
            return node, end, None
        names = self._vanishing(node, self._walls)
        if hit not in names:  # the function jumps
            if node.position - last.position > KINK_STEP:
                raise Unresolved
            names = (hit, *names)
        type = self.system.map.boundary_type(names)
        event = Event(type, last, converged=node.error < UNCORRECTED, boundaries=names)
        return node, End("boundary", f"{type} at {self._place(node)}"), event

    def _on_boundary(self, beyond: MapNode, index: int) -> MapNode:
        surveyor, last = self.surveyor, self.samples[-1]
        before = float(last.gauges[surveyor.walls][index])
        if before <= 0:
            return last.node
        ends = before, float(self._walls[index])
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

    def _accept(self, node: MapNode, end: End | None, final: Event | None) -> End | None:
        """Add the node and what happened on the way to it, or raise Unresolved."""
        surveyor, last = self.surveyor, self.samples[-1]
        if node is last.node:
            return self._finish(last, end, final)
        if node.bound is not None and node.bound >= self.system.width:
            (kind,) = kinds.revealed_by(surveyor.family, float(node.u[node.bound]))
            end, final = (
                End("boundary", f"{kind.type} at {self._place(node)}"),
                Event(kind.type, last),
            )
        if isinstance(self.system, BranchPoints) and abs(node.u[-1]) > 1e3 * max(
            branch_points.IMPERFECTION, node.error
        ):
            raise Stuck("the branch point does not persist: the branches part as parameters move")
        sample = self._measure(node, final is not None)

        found, touching = [], None
        entry = events.side_entry(surveyor, last, sample)
        if entry is not None:
            event, touching = entry
            found.append(event)
        if node.position - last.position > KINK_STEP and not self._is_resolved(sample, touching):
            raise Unresolved
        signs = _signs(sample)
        flipped = np.flatnonzero((signs * self._sides < 0)[: surveyor.chosen.stop]).tolist()
        if flipped:
            found += events.crossings(surveyor, [*self.samples, sample], flipped)

        newly_outside = (signs > 0) & (self._sides == 0)
        self.unstable += int(np.count_nonzero(newly_outside[surveyor.circle]))
        self._sides = np.where(signs == 0, self._sides, signs)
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

    def _measure(self, node: MapNode, at_event: bool) -> Sample:
        last = self.samples[-1]
        near = last.multipliers, last.free
        if len(self.samples) > 2 and np.abs(last.multipliers).max(initial=0.0) < 10:
            near = estimates(self.samples[-2], last, node.position)
        if at_event and (node.bound is not None or node.local.map.noise > 1e-7):
            position = max(node.position - _INSIDE, (last.position + node.position) / 2)
            inside = self.surveyor.node_at(position, last.node, last.node, node)
            return replace(self.surveyor.sample(inside, near), node=node)
        return self.surveyor.sample(node, near, self._walls)

    def _retraces(self, event: Event) -> End | None:
        """Past the point where it was born, a cycle or a mirror pair only repeats itself."""
        shorter = self.system.map.shorter(*self.system.split(event.sample.node.u))
        if shorter is not None:
            # The pitchfork of the second iterate is the shorter orbit's multiplier -1.
            event.type = "PF" if shorter[0].symmetric else "PD"
            event.form = event.form._replace(coefficient=np.nan)
        elif not (self.mirrored and event.type == "PF"):
            return None
        return End("boundary", f"{event.type}: it meets its own image and would retrace itself")

    def _is_resolved(self, sample: Sample, touching: int | None) -> bool:
        last = self.samples[-1]
        noise = np.maximum(last.noise, sample.noise)
        moves = chordal_distance(last.free, sample.free)
        if (moves > _LARGEST_MOVE + noise[self.surveyor.circle]).any():
            return False
        if len(self.samples) < 2:
            return True
        if touching is not None:
            noise[touching] = np.inf
        three = (self.samples[-2], last, sample)
        noise = np.maximum(noise, three[0].noise)
        positions, values = [s.position for s in three], [s.gauges for s in three]
        return not gauges.may_hide_zeros(positions, values, noise)

    def _step_limit(self) -> float:
        before, now = self.samples[-2:]
        step, watched = now.position - before.position, self.surveyor.walls.stop
        noise = np.maximum(before.noise, now.noise)
        noise[self.surveyor.chosen] = np.inf  # passing two at once does no harm
        turn = self._distance_to_turn(before, now)
        if turn < 0.1 and len(now.free):
            # Step over a turn. Creeping up on one that is a branch point would end on top of it.
            nearest = np.abs(now.free - 1).argmin()
            if now.free[nearest].imag == 0:
                noise[nearest] = np.inf
        limit = gauges.step_limit(
            before.gauges[:watched], now.gauges[:watched], step, noise[:watched]
        )
        return min(limit, 1.5 * turn, _collision_limit(before.free, now.free, step))

    def _distance_to_turn(self, before: Sample, now: Sample) -> float:
        """How soon the one varied parameter will reverse, at the present rate."""
        a, b = (s.node.tangent[-1] / s.node.scale[-1] for s in (before, now))
        if len(self.system.varied) > 1 or not 1e-7 < abs(b) < min(abs(a), 0.3) or a * b < 0:
            return np.inf
        return float((now.position - before.position) * b / (a - b))


def _signs(sample: Sample) -> Array:
    return np.asarray(np.sign(sample.gauges) * (np.abs(sample.gauges) > sample.noise))


def _collision_limit(before: Array, now: Array, step: float) -> float:
    """A complex pair can meet at +1 or -1, cross there and return, all at a constant modulus."""
    pairs = (now.imag > 0) & (np.abs(np.abs(now.real) - 1) < 0.5)
    if not pairs.any():
        return np.inf
    poles = np.sign(now.real[pairs])
    was, distance = (np.abs(values[pairs] - poles) ** 2 for values in (before, now))
    return gauges.step_limit(was, distance, step, np.full(len(poles), 1e-13))

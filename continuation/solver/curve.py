"""What a kind of curve tells the walk: its test functions, what their zeros mean, where it ends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Generic, NamedTuple

import numpy as np

from continuation.solver.ends import End, Reason
from continuation.solver.follower import CurveNode, DefiningSystem, L
from continuation.solver.locating import Bracket, Locator
from continuation.solver.samples import CurveEvent, S, Sides, safe_step
from continuation.solver.settings import Settings
from continuation.solver.tolerances import CONVERGED, LARGEST_ERROR, SHORT_STEP
from continuation.support.arrays import Array
from continuation.support.precision import ROUNDING

# At a zero, unlike a pole, a function is below this share of its values at the bracket's ends.
_FALLEN = 1e-4


@dataclass(eq=False)
class Log(Generic[S]):
    """What a segment has found so far."""

    samples: list[S]
    sides: Sides
    #: The curve is born at the first sample, so a test function that is zero there has no past.
    born: bool = False
    events: list[CurveEvent[S]] = field(default_factory=list)
    #: The event at which it ended, if it ended at one.
    last_event: CurveEvent[S] | None = None
    #: The boundary functions that vanish at the last sample, if it ended on a boundary.
    boundaries: tuple[str, ...] = ()
    #: It stays "interrupted" in a segment that was restarted.
    end: End = field(default_factory=lambda: End("interrupted"))
    #: If it got stuck: what made the last step fail.
    obstacle: BaseException | None = None
    #: What the user should know beside the points and the end, a sentence each.
    remarks: list[str] = field(default_factory=list)

    @property
    def nodes(self) -> list[CurveNode[Any]]:
        return [sample.node for sample in self.samples]

    def earlier(self, length: float) -> S:
        """The last sample that lies this far behind, or the first. Short steps show only noise."""
        behind = self.samples[-1].position - length
        return next((s for s in reversed(self.samples) if s.position < behind), self.samples[0])

    def stop_at(self, sample: S) -> None:
        """Make this the last sample, with no event of its own."""
        self.events = [e for e in self.events if e.sample.position < sample.position]
        self.samples = [*(s for s in self.samples if s.position < sample.position), sample]
        self.last_event = None


class Start(NamedTuple):
    """Where a segment sets out. The default first step only measures slopes."""

    curve: Curve[Any, Any]
    node: CurveNode[Any]
    step: float = SHORT_STEP
    born: bool = False


class Curve(ABC, Generic[L, S]):
    """A kind of curve. A subclass gives `sample` and `events_at`; the other hooks have defaults.

    A sample's `tests` are, in order: the test functions of its special points (`special`), the
    boundary functions, which are positive where the curve may go (`boundaries`), and the distances
    from the bounds of the system's box.

    Parameters
    ----------
    system, settings
        The defining system, and the step sizes and tolerances.
    count
        The number of test functions for special points.
    names
        The index of each unknown by which a place is told, and which `at` may name.
    at
        The values of those unknowns at which a point is wanted.
    boundaries
        The noise of each boundary function, by its name.
    """

    def __init__(
        self,
        system: DefiningSystem[L],
        settings: Settings,
        count: int,
        names: Mapping[str, int],
        at: Mapping[str, Sequence[float]] | None = None,
        boundaries: Mapping[str, float] | None = None,
    ) -> None:
        self.system, self.settings, self.names = system, settings, names
        self.locator = Locator(system, settings.tolerance)
        #: The values of `at` in rising order, by the index of their unknown.
        self.targets = {names[name]: sorted(set(values)) for name, values in (at or {}).items()}
        self.boundary_names = list(boundaries or ())
        self.boundary_noise = np.array(list((boundaries or {}).values()))
        #: The last sample that a step has reached with all test functions far from zero.
        self.calm: S | None = None
        self.special = slice(0, count)
        self.boundaries = slice(count, count + len(self.boundary_names))
        bounds = [(0, 0.0)] * self.boundaries.stop
        bounds += [(index, bound) for index, pair in system.box.items() for bound in pair]
        indices, self._bounds = np.array(bounds).reshape(-1, 2).T
        self._bounded = indices.astype(int)

    # Measuring

    @abstractmethod
    def sample(
        self, node: CurveNode[L], near: Sequence[S] = (), boundaries: Array | None = None
    ) -> S:
        """Measure a node; see `laid_out`. `near` holds up to two samples next to it, in order."""

    def laid_out(
        self, node: CurveNode[L], special: Array, noise: Array, boundaries: Array | None = None
    ) -> tuple[Array, Array]:
        """A sample's `tests` and `noise`. The boundary functions are computed if not given."""
        tests, levels = node.u[self._bounded] - self._bounds, node.sizes[self._bounded] * ROUNDING
        tests[self.special], levels[self.special] = special, noise
        if self.boundary_names:
            known = self.boundary_values(node) if boundaries is None else boundaries
            tests[self.boundaries], levels[self.boundaries] = known, self.boundary_noise
        return tests, levels

    def boundary_values(self, node: CurveNode[L]) -> Array:
        return np.empty(0)

    def boundary_noise_at(self, node: CurveNode[L]) -> Array:
        return self.boundary_noise

    def coordinates(self, node: CurveNode[L]) -> dict[str, float]:
        return {name: node.u.item(index) for name, index in self.names.items()}

    # Stepping

    def arrive(self, log: Log[S], node: CurveNode[L], boundaries: Array, on_boundary: bool) -> S:
        """The sample at the end of a step. Unresolved or ArithmeticError shortens the step."""
        return self.sample(node, log.samples[-2:], boundaries)

    def smooth_tests(self, samples: Sequence[S], ignored: Sequence[int]) -> tuple[Array, Array]:
        """The test functions at each of some samples, to fit parabolas to; and their noise."""
        noise = reduce(np.maximum, [sample.noise for sample in samples])
        for index in ignored:
            noise[index] = np.inf
        return np.array([sample.tests for sample in samples]), noise

    def signs(self, log: Log[S], sample: S) -> Array:
        return sample.signs()

    def step_limit(self, before: S, now: S) -> float:
        return self.safe_step(before, now)

    def safe_step(self, before: S, now: S, ignored: int | None = None) -> float:
        """How far the next step may go without leaping a pair of zeros."""
        if now is self.calm:
            return np.inf
        was, tests = before.tests[: self.boundaries.stop], now.tests[: self.boundaries.stop]
        noise = np.maximum(before.noise, now.noise)[: len(tests)]
        if ignored is not None:
            noise[ignored] = np.inf
        return safe_step(was, tests, now.position - before.position, noise)

    # What zeros mean

    @abstractmethod
    def events_at(self, sample: S, index: int, side: int) -> list[CurveEvent[S]]:
        """The events at a sample where a test function passes zero, going to `side`."""

    def crossings(self, log: Log[S], sample: S, flipped: Sequence[int]) -> list[CurveEvent[S]]:
        """The events that explain why these test functions have a new sign at `sample`."""
        samples = [*log.samples, sample]
        return [event for k in flipped for event in self.crossing(Bracket.of(samples, k))]

    def crossing(self, bracket: Bracket[S]) -> list[CurveEvent[S]]:
        index, near = bracket.index, bracket.samples
        node = bracket.zero(self.locator, lambda n: float(self.sample(n, near).tests[index]))
        sample = self.sample(node, near)
        if not self.is_zero(sample, bracket):
            return []
        return [
            replace(event, converged=event.converged and node.error < CONVERGED)
            for event in self.events_at(sample, index, bracket.sign)
        ]

    def is_zero(self, sample: S, bracket: Bracket[S]) -> bool:
        """A test function may also change its sign at a pole or a jump."""
        index = bracket.index
        ends = max(abs(end.tests[index]) for end in bracket.samples)
        return not abs(sample.tests[index]) > max(_FALLEN * ends, sample.noise[index])

    def touches(self, log: Log[S], sample: S) -> list[CurveEvent[S]]:
        """The events in the step to `sample` that no change of sign reveals."""
        return []

    def events_at_end(self, log: Log[S], vanished: Sequence[int]) -> list[CurveEvent[S]]:
        """The events for the test functions that vanish exactly at the last sample."""
        last, sides = log.samples[-1], log.sides.now
        return [event for k in vanished for event in self.events_at(last, k, -int(sides[k]))]

    def boundary_event(self, sample: S, names: tuple[str, ...]) -> CurveEvent[S]:
        """With an empty type there is no special point, and the boundary's name is the reason."""
        return CurveEvent("BC", sample, boundaries=names)

    def chosen_event(self, node: CurveNode[L], near: Sequence[S]) -> CurveEvent[S]:
        """The event for a node at one of the `targets`."""
        sample = self.sample(node, near)
        return CurveEvent("UZ", sample, converged=node.error <= LARGEST_ERROR, error=node.error)

    # Ending

    def end_at(self, node: CurveNode[L], reason: Reason, code: str, **facts: Any) -> End:
        """`output/ends.py` has the sentence for each code."""
        return End(reason, code=code, place=self.coordinates(node), facts=facts)

    def stop(self, log: Log[S]) -> End | Start | None:
        """Asked after every step: an End ends the walk, and a Start restarts it.

        A restart is the same point with other unknowns, as on a finer mesh. It makes no row, and
        the test functions keep their sides.
        """
        return None

    def ending(self, log: Log[S], end: End) -> End:
        """The true reason for an end at a bound or in a failure, if the curve knows better."""
        return end

    def next_start(self, log: Log[S]) -> Start | None:
        """Asked at any end: what goes on from there, as beyond a boundary or an unsolvable gap."""
        return None

    # Closing

    def start_near(
        self, start: Start, last: CurveNode[L], node: CurveNode[L]
    ) -> CurveNode[L] | None:
        """The node of a start in this curve's unknowns; None if it has other ones.

        If several values of the unknowns stand for it, this is the one next to the given step.
        """
        return start.node if start.curve.system is self.system else None

    def is_start(self, node: CurveNode[L], start: Start) -> bool:
        """Whether a node is the point of that start. Override it for one with other unknowns."""
        home = self.start_near(start, node, node)
        return home is not None and node.length(node.u - home.u) < node.largest_error

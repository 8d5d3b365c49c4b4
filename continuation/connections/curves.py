"""Connecting orbits in one parameter, and tangencies in two, as the walk sees them.

The walk restarts whenever the orbit has to be lengthened, trimmed or measured in other units.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from continuation.branch import Point
from continuation.connections.bvp import LinearizedOrbit, OrbitSystem, has_stalled
from continuation.connections.orbit import FITS, TOLERATED, OrbitSegment, TooLong
from continuation.connections.results import ConnectingPoint
from continuation.connections.saddles import NoSaddle
from continuation.connections.steps import Outside
from continuation.connections.tangency import Tangency, TangencySystem, lobe_of, tip
from continuation.maps.recipes import MapHandle
from continuation.periodic.rows import BranchCurve
from continuation.solver.curve import Log, Start
from continuation.solver.ends import End, Unresolved, worded
from continuation.solver.follower import CurveNode, DefiningSystem, L
from continuation.solver.locating import Bracket
from continuation.solver.samples import CurveEvent, Sample
from continuation.solver.settings import Settings
from continuation.solver.tolerances import (
    CONVERGED,
    LARGEST_ERROR,
    SAME_POINT,
    SHORT_STEP,
    SINGULAR_RADIUS,
)
from continuation.support.arrays import Array, Ranges, largest

# The walk restarts when the orbit's length or units, or the depth of its lobes, are off by this
# factor. A step that takes them further than its square is refused.
_SLACK = 3.0
# An orbit that has grown by the first factor runs away. Where no step succeeds, a saddle that has
# slowed down by the second is about to bifurcate.
_UNBOUNDED, _SLOWED = 1e6, 100.0
# An orbit this near to the first, in units, has come back to it. Its phase is known no better.
_HOME = 1e-3
_END_CODES = {TooLong: "orbit_too_long", Outside: "orbit_outside", NoSaddle: "neutral_saddle"}


@dataclass(frozen=True)
class ConnectionRequest:
    """What all the segments of one branch share."""

    vary: Ranges
    at: Mapping[str, Sequence[float]]
    settings: Settings
    handle: MapHandle


class _Connections(BranchCurve[L, Sample[L]]):
    """`first` is the orbit at the start of the branch."""

    def __init__(
        self,
        system: DefiningSystem[L],
        bvp: OrbitSystem,
        request: ConnectionRequest,
        first: LinearizedOrbit,
        count: int,
    ) -> None:
        super().__init__(system, request.settings, count, bvp.names, request.at)
        self.bvp, self.request, self.first = bvp, request, first

    @abstractmethod
    def linearized(self, node: CurveNode[L]) -> LinearizedOrbit: ...

    @abstractmethod
    def restart(self, log: Log[Sample[L]], orbit: OrbitSegment) -> Start:
        """From the last sample, with its orbit made longer or shorter."""

    def orbit(self, node: CurveNode[L]) -> OrbitSegment:
        return self.bvp.split(node.u, self.linearized(node).orbit)

    def point(self, sample: Sample[L], unstable: int, special: bool) -> Point:
        return ConnectingPoint.of(self.orbit(sample.node), self.request.handle, special)

    def arrive(
        self, log: Log[Sample[L]], node: CurveNode[L], boundaries: Array, on_boundary: bool
    ) -> Sample[L]:
        if not self.linearized(node).orbit.is_long_enough(TOLERATED):
            raise Unresolved("the orbit leaves the saddles too fast")
        return self.sample(node)

    def needs_restart(self, node: CurveNode[L]) -> bool:
        orbit = self.linearized(node).orbit
        return (
            not orbit.is_long_enough(FITS)
            or largest(np.log(orbit.resized().units / orbit.units)) > math.log(_SLACK)
            or len(orbit.points) > _SLACK / 2 * len(orbit.fitted().points)
        )

    def stop(self, log: Log[Sample[L]]) -> End | Start | None:
        before, last = (sample.node for sample in log.samples[-2:])
        try:
            if last.bound is not None or not self.needs_restart(last):
                return None
            if (self.linearized(last).orbit.units / self.first.orbit.units).min() > _UNBOUNDED:
                return self.end_at(last, "boundary", "unbounded", name="the orbit")
            curve, node, *_ = self.restart(log, self.orbit(last).resized().fitted())
        except ArithmeticError as error:
            return self._end_from(last, error)
        step = max(last.position - before.position, SHORT_STEP)
        return Start(curve, replace(node, position=last.position), step)

    def _end_from(self, node: CurveNode[L], error: ArithmeticError) -> End:
        if code := _END_CODES.get(type(error)):
            return self.end_at(node, "boundary", code, cause=str(error))
        return self.end_at(node, "failure", "not_resolved", cause=str(error))

    def ending(self, log: Log[Sample[L]], end: End) -> End:
        """A look just ahead tells rounding, a boundary or a border of the map from a failure."""
        node = log.samples[-1].node
        local = self.linearized(node)
        if end.reason != "failure":
            return end
        if local.error > CONVERGED:
            return self.end_at(node, "boundary", "shallow_crossing")
        for side, saddle in local.orbit.saddles.items():
            if saddle.rate(side) < self.first.orbit.saddles[side].rate(side) / _SLOWED:
                return self.end_at(node, "boundary", "neutral_saddle")
        try:
            if not self.bvp.borders_ahead(node, local):
                return end
        except ArithmeticError as error:
            return self._end_from(node, error)
        log.last_event = CurveEvent("BC", log.samples[-1])
        return self.end_at(node, "boundary", "orbit_meets_border")

    def start_near(self, start: Start, last: CurveNode[L], node: CurveNode[L]) -> None:
        """The first orbit may come back with another length, or shifted along itself."""

    def is_start(self, node: CurveNode[L], start: Start) -> bool:
        return self._is_first(node)

    def _is_first(self, node: CurveNode[L]) -> bool:
        home, box = self.first.orbit, self.bvp.box
        moved = [(node.u[k] - home.p[name]) / np.ptp(box[k]) for name, k in self.names.items()]
        orbit = self.linearized(node).orbit
        return largest(np.array(moved)) < _HOME and orbit.is_like(home, _HOME)


_Node = CurveNode[LinearizedOrbit]
_Sample = Sample[LinearizedOrbit]


class _Fold(NamedTuple):
    parameter: float
    #: About how many of the orbit's points are away from the saddles.
    duration: float


class CrossingCurve(_Connections[LinearizedOrbit]):
    """A connecting orbit in one parameter. Where its curve turns back, the manifolds touch.

    The second test function vanishes when the orbit has slid by whole periods along the manifolds,
    where the curve may close. The parameter may move too little to show that.
    """

    def __init__(
        self,
        bvp: OrbitSystem,
        request: ConnectionRequest,
        first: LinearizedOrbit,
        folds: Sequence[_Fold] = (),
    ) -> None:
        super().__init__(bvp, bvp, request, first, 2)
        #: Those of the earlier segments in this direction.
        self._earlier = folds

    @classmethod
    def start(cls, local: LinearizedOrbit, request: ConnectionRequest) -> Start:
        bvp = OrbitSystem(local.orbit, request.vary)
        direction = local.directions[:, 0] * math.copysign(1.0, local.directions[-1, 0])
        return Start(cls(bvp, request, local), bvp.node(local, direction))

    def linearized(self, node: _Node) -> LinearizedOrbit:
        return node.local

    def sample(
        self, node: _Node, near: Sequence[Any] = (), boundaries: Array | None = None
    ) -> _Sample:
        local, moves = node.local, node.tangent / node.local.units
        noise = (sum(local.slope_errors(len(moves) - 1)) + node.error) * abs(moves[local.held[0]])
        lap = math.sin(math.pi * (local.orbit.phase - self.first.orbit.phase))
        return Sample(
            node, *self.laid_out(node, np.array([moves[-1], lap]), np.array([noise, _HOME]))
        )

    def step_limit(self, before: _Sample, now: _Sample) -> float:
        """The lobes repeat with each period of sliding, so a step is at most an eighth of one."""
        slid = abs(now.node.local.orbit.phase - before.node.local.orbit.phase)
        limit = (now.position - before.position) / (8 * max(slid, SAME_POINT))
        return min(limit, super().step_limit(before, now))

    def arrive(
        self, log: Log[_Sample], node: _Node, boundaries: Array, on_boundary: bool
    ) -> _Sample:
        if has_stalled(node, self.settings.tolerance):
            raise Unresolved("Newton's method does not converge there")
        return super().arrive(log, node, boundaries, on_boundary)

    def is_zero(self, sample: _Sample, bracket: Bracket[Any]) -> bool:
        """A tangent has no pole. The curve has turned, even if noise hides the place."""
        return True

    def events_at(self, sample: _Sample, index: int, side: int) -> list[CurveEvent[Any]]:
        if index == 0:
            return [CurveEvent("TAN", sample)]
        is_home = sample.position > _HOME and self._is_first(sample.node)
        return [CurveEvent("", sample, end=End("closed"))] if is_home else []

    def events_at_end(self, log: Log[Any], vanished: Sequence[int]) -> list[CurveEvent[Any]]:
        return super().events_at_end(log, [index for index in vanished if index == 0])

    def _folds(self, log: Log[_Sample]) -> list[_Fold]:
        nodes = [event.sample.node for event in log.events if event.type == "TAN"]
        return [
            *self._earlier,
            *(_Fold(node.u.item(-1), node.local.orbit.duration) for node in nodes),
        ]

    def stop(self, log: Log[_Sample]) -> End | Start | None:
        last, folds = log.samples[-1].node, self._folds(log)
        # The tangent's error is rounding times the square of the sensitivity.
        if last.local.sensitivity > max(1 / LARGEST_ERROR, _SLACK**2 * self.first.sensitivity):
            return self.end_at(last, "boundary", "shallow_crossing")
        # In homoclinic snaking the tangencies converge, while the orbit lingers ever longer.
        within = SINGULAR_RADIUS * self.bvp.units[-1]
        alike = [
            fold.duration for fold in folds if abs(fold.parameter - folds[-1].parameter) < within
        ]
        if len(alike) > 2 and all(later > earlier + 0.5 for earlier, later in pairwise(alike[-3:])):
            low, high = sorted(fold.parameter for fold in folds[-2:])
            return self.end_at(last, "boundary", "snakes", low=low, high=high)
        return super().stop(log)

    def restart(self, log: Log[_Sample], orbit: OrbitSegment) -> Start:
        node, bvp = log.samples[-1].node, OrbitSystem(orbit, self.request.vary)
        # The marked point is in both orbits, and tells which other entries are.
        shift, size = (orbit.mark - self.bvp.orbit.mark) * len(orbit.units), orbit.points.size
        places = np.arange(len(node.u) - 1) + shift
        shared = np.append((places >= 0) & (places < size), True)
        held = int(np.abs(shared * node.tangent / self.bvp.units).argmax())
        local = bvp.solved(bvp.join(orbit), orbit, [int(np.append(places, size)[held])])
        curve = CrossingCurve(bvp, self.request, self.first, self._folds(log))
        return Start(curve, bvp.node(local, local.directions[:, 0] * np.sign(node.tangent[held])))

    def next_start(self, log: Log[_Sample]) -> Start | None:
        """The orbit goes on through a kink of the map, and may turn back there."""
        last = log.samples[-1]
        if log.end.code != "orbit_meets_border":
            return None
        if (beyond := self.bvp.past_corner(last.node)) is None:
            log.last_event = CurveEvent("BC", last, note="jumps")
            return None
        turns, log.last_event = beyond.tangent[-1] * last.node.tangent[-1] < 0, None
        log.events.append(
            CurveEvent("TAN", last, note="touch_at_corner") if turns else CurveEvent("BC", last)
        )
        curve = CrossingCurve(self.bvp, self.request, self.first, self._folds(log))
        return Start(curve, replace(beyond, position=last.position))


class TangencyCurve(_Connections[Tangency]):
    """A tangency in two parameters. It has no test function."""

    @classmethod
    def start(cls, orbit: OrbitSegment, request: ConnectionRequest, free: str) -> Start:
        """From near a tangency, which is reached by changing the parameter `free`."""
        (held,) = request.vary.keys() - {free}
        system, node = _on_curve(orbit, request, held, np.array([1.0, 0.0]))
        return Start(cls(system, system.bvp, request, node.local.lobe.local, 0), node)

    def linearized(self, node: CurveNode[Tangency]) -> LinearizedOrbit:
        return node.local.lobe.local

    def sample(
        self, node: CurveNode[Tangency], near: Sequence[Any] = (), boundaries: Array | None = None
    ) -> Sample[Tangency]:
        return Sample(node, *self.laid_out(node, np.empty(0), np.empty(0)))

    def events_at(self, sample: Sample[Tangency], index: int, side: int) -> list[CurveEvent[Any]]:
        return []

    def arrive(
        self,
        log: Log[Sample[Tangency]],
        node: CurveNode[Tangency],
        boundaries: Array,
        on_boundary: bool,
    ) -> Sample[Tangency]:
        if _misfit(node.local) > _SLACK**2:
            raise Unresolved("the lobes change too fast")
        return super().arrive(log, node, boundaries, on_boundary)

    def needs_restart(self, node: CurveNode[Tangency]) -> bool:
        return _misfit(node.local) > 1 or super().needs_restart(node)

    def restart(self, log: Log[Sample[Tangency]], orbit: OrbitSegment) -> Start:
        node = log.samples[-1].node
        held = list(self.request.vary)[node.local.lobe.held[1] - self.bvp.orbit.points.size]
        hidden = node.local.gradient is None
        system, first = _on_curve(orbit, self.request, held, node.tangent[-2:], hidden)
        return Start(TangencyCurve(system, system.bvp, self.request, self.first, 0), first)

    def point(self, sample: Sample[Tangency], unstable: int, special: bool) -> Point:
        point = super().point(sample, unstable, special)
        assert isinstance(point, ConnectingPoint)
        return touching(point, special and sample.node.local.gradient is None)


def touching(point: ConnectingPoint, hidden: bool) -> ConnectingPoint:
    """A point where the manifolds touch. Rounding may have `hidden` the lobe's other tangency."""
    if hidden:
        point = replace(point, note=worded("one_tangency"), codes=("one_tangency",))
    return replace(point, touching=True)


def _misfit(tangency: Tangency) -> float:
    """Above 1 when lobes that were hidden by rounding have come to show, or the reverse."""
    lobe, gradient = tangency.lobe, tangency.gradient
    return (
        abs(lobe.slope) / (_SLACK * lobe.floor)
        if gradient is None
        else 1 / lobe.visibility(gradient)
    )


def _on_curve(
    orbit: OrbitSegment, request: ConnectionRequest, held: str, heading: Array, lower: bool = False
) -> tuple[TangencySystem, CurveNode[Tangency]]:
    lobe, gradient = tip(lobe_of(orbit, request.vary, held), lower)
    system = TangencySystem(lobe.bvp)
    return system, system.node(lobe, gradient, heading)

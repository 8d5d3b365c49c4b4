"""A curve of a map that discretises something, and changes its mesh on the way."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps.leading import LeadingLinearization
from continuation.maps.linearization import Refit
from continuation.periodic.detection.curve import OrbitCurve
from continuation.periodic.detection.multipliers import OrbitLog, OrbitSample
from continuation.periodic.points.branch_points import solved
from continuation.periodic.starts import OrbitStart, SystemMaker, oriented, unoriented
from continuation.periodic.systems.bifurcations import OnBoundary
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.tolerances import REACH
from continuation.solver.curve import Start
from continuation.solver.ends import End, Unresolved
from continuation.solver.follower import correct
from continuation.solver.samples import CurveEvent
from continuation.solver.tolerances import SAME_POINT, SHORT_STEP
from continuation.support.arrays import Array, read_only
from continuation.support.precision import EPSILON

# The observables of one orbit on two meshes agree to this share.
_SAME_ORBIT = 1e-5
# Parameters that move by less, per length of the curve, have all but stopped.
_STOPPING = 0.1


class RefittingCurve(OrbitCurve):
    """It asks each node's linearization the three questions that are listed there for a mesh."""

    make: SystemMaker
    #: The last sample on the mesh before.
    previous: OrbitSample | None = None
    #: Each limit that was reached, with its own system and unknowns.
    _limits: Mapping[OrbitSample, tuple[FixedPoints, Array]] = MappingProxyType({})

    @abstractmethod
    def on_mesh(self, orbit: OrbitStart) -> RefittingCurve:
        """The same curve with the unknowns of another mesh."""

    def multipliers(self, node: MapNode, near: Sequence[OrbitSample]) -> tuple[Array, Array]:
        """They keep their places across a change of mesh, since their sides are carried over."""
        if not near and self.previous and len(self.previous.free) == self.circle.stop:
            near = [self.previous]
        return super().multipliers(node, near)

    def signs(self, log: OrbitLog, sample: OrbitSample) -> Array:
        if self.previous and len(log.samples) == 1:  # a test function may have changed its sense
            signs, carried = log.samples[0].signs()[self.tested], log.sides.now[self.tested]
            log.sides.now[self.tested] = np.where(signs == 0, carried, signs)
        return super().signs(log, sample)

    def arrive(
        self, log: OrbitLog, node: MapNode, boundaries: Array, on_boundary: bool
    ) -> OrbitSample:
        if not node.local.map.is_resolved:
            raise Unresolved("the mesh does not resolve what lies beyond")
        return super().arrive(log, node, boundaries, on_boundary)

    def stop(self, log: OrbitLog) -> End | Start | None:
        return self._at_limit(log) or super().stop(log) or self._refitted(log)

    def _refitted(self, log: OrbitLog) -> End | Start | None:
        before, last = log.samples[-2:]
        if last.node.bound is not None:
            return None
        try:
            refit = last.node.local.map.refitted()
            if refit is None:
                return None
            orbit = self._start_on(last.node, refit)
        except ArithmeticError as error:
            failure = self.end_at(last.node, "failure", "not_resolved", cause=str(error))
            return self._outgrown(last.node) or failure
        curve = self.on_mesh(orbit)
        curve.previous = last
        step = min(last.position - before.position, self.step_limit(before, last))
        return Start(curve, orbit.node, max(step, SHORT_STEP))

    def ending(self, log: OrbitLog, end: End) -> End:
        outgrown = self._outgrown(log.samples[-1].node) if end.reason == "failure" else None
        return outgrown or super().ending(log, end)

    def _outgrown(self, node: MapNode) -> End | None:
        local = node.local.map
        if not isinstance(local, LeadingLinearization) or self.speed(node) > _STOPPING:
            return None
        name = local.unbounded
        return self.end_at(node, "boundary", "unbounded", name=name) if name else None

    def _start_on(self, node: MapNode, refit: Refit) -> OrbitStart:
        old = self.system
        # What rounding has left of a zero would be taken for the size of its variable.
        here = node.u.copy()
        here[: old.length][(np.abs(here) < EPSILON * node.sizes)[: old.length]] = 0.0
        u, ahead = (
            np.append(refit.carried(*old.split(v)), v[old.length :])
            for v in (here, here + SHORT_STEP * node.tangent)
        )
        system = self.make(refit.map, u[: old.length - len(node.u)], old.split(node.u)[1])
        guess = oriented(unoriented(system, u), ahead - u)
        first = correct(system, u, guess.normal, guess, self.settings.tolerance)
        for index, values in self.targets.items():  # one that was hit must not be passed again
            if node.u[index] in values:
                first.u[index - len(node.u)] = node.u[index]
        return OrbitStart(system, replace(first, position=0.0))

    def is_start(self, node: MapNode, start: Start) -> bool:
        """With other unknowns, as on another mesh, the start is known by what a result shows."""
        if not ((self.previous or self.has_phases) and isinstance(start.curve, RefittingCurve)):
            return super().is_start(node, start)
        ours, theirs = _shown(self.system, node.u), _shown(start.curve.system, start.node.u)
        return len(ours) == len(theirs) and all(map(_agree, ours, theirs))

    def _at_limit(self, log: OrbitLog) -> End | None:
        before, last = log.samples[-2:]
        limit, node = last.node.local.map.limit(), last.node
        if limit is None:
            return None
        if len(self.system.varied) > 1:
            if before.node.local.map.limit() is not None:
                return None  # it set out from there
            return self.end_at(node, "boundary", "vanishes")
        p = self.system.split(node.u)[1]
        system = OnBoundary(limit.map, len(limit.state), p, self.system.vary, 0)
        if not (found := solved(system, system, unoriented(system, system.join(limit.state, p)))):
            return None
        u, left = found[0].u, found[0].u[-1] - node.u[-1]
        if not (left * node.tangent[-1] >= 0 and abs(left) < REACH * node.scale[-1]):
            return None
        position = node.position + max(abs(left) / node.scale[-1], SAME_POINT)
        moved = replace(node, u=np.append(node.u[:-1], u[-1]), position=position)
        sample, names = replace(last.with_form(), node=moved), tuple(system.boundary_names(u)[:1])
        self._limits = {**self._limits, sample: (system, u)}
        type = system.map.boundary_type(names)
        log.last_event = CurveEvent(type, sample, boundaries=names).within(found[0].error)
        return self.end_at(moved, "boundary", "point", type=type)

    def point(self, sample: OrbitSample, unstable: int, special: bool) -> Point:
        """A limit is a point of its own map, with the multipliers of the orbit next to it."""
        point = super().point(sample, unstable, special)
        if sample not in self._limits:
            return point
        system, u = self._limits[sample]
        x, p = system.split(u)
        return replace(
            point,
            handle=system.handle,
            state=read_only(x),
            observables=Frozen(system.map.observables(x, p)),
            tangent=np.empty(0),
            sizes=read_only(system.map.sizes(x, p)),
        )


def _shown(system: FixedPoints, u: Array) -> list[float | str]:
    """The parameters, and the observables; for a cycle, their values at its points in any order."""
    x, p = system.split(u)
    phases = [value for values in system.map.phases(x, p).values() for value in sorted(values)]
    return [*p.values(), *(phases or system.map.observables(x, p).values())]


def _agree(a: float | str, b: float | str) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    return math.isclose(a, b, rel_tol=_SAME_ORBIT, abs_tol=SAME_POINT)

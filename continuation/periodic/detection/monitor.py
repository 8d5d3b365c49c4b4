"""What is measured at a node of a curve of orbits: multipliers, test functions and boundaries."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from continuation.branch import Cell, Frozen, Point
from continuation.maps.base import state_names
from continuation.maps.linearization import match
from continuation.maps.sides import most_unstable
from continuation.periodic.detection.multipliers import (
    OrbitSample,
    circle_noise,
    circle_tests,
    estimates,
    free_multipliers,
)
from continuation.periodic.points import kinds
from continuation.periodic.points.forms import NormalForm
from continuation.periodic.points.kinds import Kind
from continuation.periodic.rows import BranchCurve
from continuation.periodic.systems.fixed_points import Evaluation, FixedPoints, MapNode
from continuation.solver.settings import Settings
from continuation.solver.tolerances import ACCURACY, CONVERGED, NOISE_MARGIN
from continuation.support.arrays import (
    NOTHING,
    Array,
    all_finite,
    indices,
    largest,
    read_only,
    some,
)
from continuation.support.precision import EPSILON, ROUNDING

# How far rounding may take the multiplier +1 of a vertical branch.
_STANDING_NOISE = 1e-2
_NO_FORM = NormalForm()


class Monitor(BranchCurve[Evaluation, OrbitSample]):
    """Its test functions are one for each free multiplier (`circle`), and one for each kind of
    codimension-2 point that no multiplier reveals (`tested`).
    """

    system: FixedPoints
    #: Whether the orbits lie on a kink of the map all along. It is set after the walk.
    is_on_kink = False

    def __init__(
        self,
        system: FixedPoints,
        kind: Kind | None,
        first: MapNode,
        at: Mapping[str, Sequence[float]],
        settings: Settings,
    ) -> None:
        self.kind, self.family = kind, kind.family if kind else ""
        self.kinds_tested = kinds.tested_on(self.family)
        free = first.local.map.leading - len(system.critical(first.u))
        self.circle, self.tested = slice(0, free), slice(free, free + len(self.kinds_tested))
        names = system.boundary_names(first.u)
        boundaries = dict(zip(names, system.boundary_noise(first), strict=True)) if names else {}
        varied = {name: index for index, name in enumerate(system.varied, system.length)}
        super().__init__(system, settings, self.tested.stop, varied, at, boundaries)
        #: The sizes at which the boundaries' noise was measured.
        self.boundary_sizes = first.sizes
        #: The multipliers' noise, once it has been found to be more than was estimated.
        self.least_noise = 0.0
        #: The parameters have not moved, beyond their error, on all the way so far.
        self.is_line = False
        #: What a bug in the map's `observables` raised. It is held back, to lose no point.
        self.bug: Exception | None = None
        self.is_flow = system.map.capabilities.is_flow
        #: The state is one point of a cycle that the map keeps itself, and differs at the others.
        self.has_phases = not system.map.capabilities.is_cycle and bool(
            system.map.phases(*system.split(first.u))
        )
        self._known: dict[MapNode, tuple[Mapping[str, Cell], Mapping[str, Array]]] = {}

    def boundary_values(self, node: MapNode) -> Array:
        return self.system.boundary_values(node.u) if self.boundary_names else self.boundary_noise

    def boundary_noise_at(self, node: MapNode) -> Array:
        return self.system.boundary_noise(node)

    def multipliers(self, node: MapNode, near: Sequence[OrbitSample]) -> tuple[Array, Array]:
        """All the multipliers and the free ones, each in the order that they have nearby."""
        expected = estimates(near, node.position) if near else None
        everything = node.local.map.multipliers(expected and expected[0])
        if not self.family:
            return everything, everything
        free = free_multipliers(self.system, node.u, everything)
        return everything, match(free, expected[1]) if expected else free

    def sample(
        self, node: MapNode, near: Sequence[OrbitSample] = (), boundaries: Array | None = None
    ) -> OrbitSample:
        multipliers, free = self.multipliers(node, near)
        critical = self.system.critical(node.u)
        form = normal_form(self.kind, node, critical[0], multipliers) if self.kind else _NO_FORM
        tests, noise = circle_tests(node, free), circle_noise(node, free, critical)
        if self.least_noise:
            noise = np.maximum(noise, self.least_noise)
        # By Cramer's rule det(J - E) is proportional to dp/ds, and has no sign if that has none.
        if len(self.names) == 1 and len(free) and (self.is_line or self.speed(node) < ACCURACY):
            noise[np.abs(free - 1).argmin()] += _STANDING_NOISE
        if self.kinds_tested:
            values, levels = np.array([test(node, free, form) for _, test in self.kinds_tested]).T
            tests, noise = np.concatenate([tests, values]), np.concatenate([noise, levels])
            if not all_finite(tests + noise):
                unknown = ~np.isfinite(tests + noise)
                tests[unknown], noise[unknown] = 0.0, np.inf
        return OrbitSample(
            node, *self.laid_out(node, tests, noise, boundaries), multipliers, free, form
        )

    def smooth_tests(
        self, samples: Sequence[OrbitSample], ignored: Sequence[int]
    ) -> tuple[Array, Array]:
        """Two multipliers m and n that meet on the real axis move like a square root there.

        (m - 1)(n - 1), (m + 1)(n + 1) and m n - 1 have the same zeros, and are smooth.
        """
        values, noise = super().smooth_tests(samples, ignored)
        free = np.array([sample.free for sample in samples])
        is_real = free.imag == 0
        if not some(is_real != is_real[0]):
            return values, noise
        for k in indices((free.imag > 0).any(axis=0) & is_real.any(axis=0)):
            row = free[free[:, k].imag.argmax()]
            pair = [k, np.abs(row - row[k].conjugate()).argmin()]
            m, n = free[:, pair].T
            products = np.array([(m - 1) * (n - 1), (m + 1) * (n + 1), m * n - 1]).T
            if largest(products.imag) < ACCURACY:
                values, noise = (
                    np.hstack([values, products.real]),
                    np.append(noise, [noise[pair].sum()] * 3),
                )
                noise[pair] = np.inf
        return values, noise

    def speed(self, node: MapNode) -> float:
        """How fast the fastest varied parameter moves along the curve, in its own scale."""
        tangent, scale, speed = node.tangent, node.scale, 0.0
        for k in self.names.values():
            speed = max(speed, abs(tangent.item(k) / scale.item(k)))
        return speed

    def name_of(self, index: int) -> str:
        """That of the variable or parameter that an unknown stands for."""
        system = self.system
        if index >= system.length:
            return system.varied[index - system.length]
        length = system.map.point_length or system.length
        names = state_names(system.map, length)
        name = names[index % length] if index % length < len(names) else "the state"
        return system.map.lagged.get(name, name)

    def unstable(self, sides: Array) -> int:
        return int(np.count_nonzero(sides[self.circle] > 0))

    def observables(self, node: MapNode) -> Mapping[str, Cell]:
        return self._observed(node)[0]

    def period(self, node: MapNode) -> float:
        """The time that the orbit takes, if the map comes from a flow; else NaN."""
        return float(self.observables(node).get("period", math.nan)) if self.is_flow else math.nan

    def extremes(self, node: MapNode) -> Array:
        """A row for each variable: its least and greatest value along a flow's orbit, or NaN."""
        row, names = self.observables(node), self.system.map.state
        found = [[row.get(f"min_{x}", math.nan), row.get(f"max_{x}", math.nan)] for x in names]
        return np.array(found, dtype=float).reshape(-1, 2)

    def _observed(self, node: MapNode) -> tuple[Mapping[str, Cell], Mapping[str, Array]]:
        if node not in self._known:
            map, (x, p) = self.system.map, self.system.split(node.u)
            try:
                self._known[node] = map.observables(x, p), map.phases(x, p)
            except Exception as error:
                self.bug, self._known[node] = self.bug or error, ({}, {})
        return self._known[node]

    def point(self, sample: OrbitSample, unstable: int, special: bool) -> Point:
        system, node, form = self.system, sample.node, sample.form
        x, p = system.split(node.u)
        observables, phases = self._observed(node)
        if self.is_on_kink and not special:
            unstable = max(unstable, most_unstable(system.map, node.local.map))
        is_hidden = form.criticality == "degenerate" and node.noise > CONVERGED
        return Point(
            system.handle,
            read_only(x),
            Frozen(p),
            Frozen(observables),
            read_only(
                system.map.capabilities.listed(system.map, x, p, node.local.map, sample.multipliers)
            ),
            unstable + node.local.map.unlisted,
            angle=form.angle,
            coefficient=form.coefficient,
            criticality="undecided" if is_hidden else form.criticality,
            tangent=read_only(node.tangent[: system.width]) if special else NOTHING,
            varied=system.varied,
            sizes=read_only(node.sizes[: system.length]) if special else NOTHING,
            phases=Frozen(phases),
            jumps=system.map.jumps(x, p) or None,
        )


def normal_form(kind: Kind, node: MapNode, critical: complex, multipliers: Array) -> NormalForm:
    """With the error that the node's own error gives it, where the multipliers magnify that."""
    local = node.local.map
    try:
        form = kind.normal_form(local, critical) if kind.normal_form else NormalForm()
    except ArithmeticError:  # a second multiplier is critical, or a derivative is infinite
        return NormalForm(criticality="degenerate")
    noise = form.noise
    if form.terms and node.rounding_error > ROUNDING:  # they are solved for with J - E
        gaps = np.sort(np.abs(multipliers - 1))[int(kind.family == "branch") :]
        noise += (
            NOISE_MARGIN * node.rounding_error * form.terms / gaps.clip(EPSILON).min(initial=1.0)
        )
    if kind.family == "complex":  # next to a resonance, the pair must be exactly in its place
        miss = min(np.abs(multipliers - cmath.exp(1j * form.angle)).tolist())
        error = NOISE_MARGIN * (miss + node.error) + (0.0 if local.exact else local.noise)
        if not (NOISE_MARGIN * miss < math.sin(form.angle) ** 2 and error * form.gain < 1):
            noise = max(noise, abs(form.coefficient))
    if not noise > form.noise:
        return form
    has_sign = abs(form.coefficient) > noise
    return form._replace(noise=noise, criticality=form.criticality if has_sign else "degenerate")

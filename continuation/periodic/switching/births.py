"""The curves of cycles that are born at an orbit with a root of unity as a multiplier.

In two parameters the small cycles round it form a surface. With their amplitude and phase held, and
the parameters free, each is a regular solution, which neither the shorter orbit nor a neighbour can
attract. The normal form says which curves there are. Each starts at a zero of its test function on
that surface: det(J - I) for a fold, and the product of a pair of multipliers less one for a
Neimark-Sacker point.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.branch import Point
from continuation.maps import request
from continuation.maps.base import OnMap
from continuation.maps.linearization import Linearization
from continuation.maps.scales import SHARE
from continuation.periodic.branches import BranchStart
from continuation.periodic.points.kinds import NoOtherBranch, kind_of
from continuation.periodic.points.meaning import meaning_of
from continuation.periodic.points.series import reach
from continuation.periodic.starts import OrbitStart, first_node, oriented, stepped, unoriented
from continuation.periodic.switching.codim1 import critical, repeated
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.periodic.systems.small_cycles import Newborn, Pinned, scaled_shift
from continuation.solver.follower import correct
from continuation.solver.roots import bracketed_root, nearby_root
from continuation.solver.settings import Settings
from continuation.solver.tolerances import CONVERGED, SAME_POINT
from continuation.support.arrays import Array, Ranges, largest
from continuation.support.errors import ComputationError

# Amplitudes to set out at, in turn. At 1 the map's nonlinear terms rival its linear ones.
_AMPLITUDES = np.geomspace(1e-3, 0.3, 6).tolist()
# In narrow ranges the same fractions of the first are tried, until the start is this share of a
# range from the origin.
_NEAR_ORIGIN = 1e-4
# So many values of a test tell its harmonics apart up to the fourth.
_PHASES = 9
# The way from one cycle to another is halved at most so many times.
_HALVINGS = 3
# A first step's share of the distance from the origin, over which everything changes.
_FIRST_STEP = 0.1

#: A real function of a cycle.
Test = Callable[[Linearization], float]


class CycleSurface:
    """The cycles of `count` points near x + Re(z multiplier^j q), with z as their coordinate."""

    def __init__(self, point: Point, vary: Ranges, multiplier: complex, count: int) -> None:
        p, varied = point.parameters, tuple(vary)
        parent, node = repeated(point, 1, vary)
        map, x, local = parent.map, node.u[: parent.length], node.local.map
        request.check_unknowns(len(x), count)
        q = _at_full_reach(local, local.eigenvectors(multiplier)[0])

        def cycle(z: complex) -> OnMap:
            points = [x + (z * multiplier**j * q).real for j in range(count)]
            longer = map.cycle(points, p)
            return longer.map.settle(longer.state, p, varied)

        longer, state = cycle(0)
        self.count, self.system = count, FixedPoints(longer, len(state), p, vary)
        #: How often a test repeats round the origin, once `zeros_round` has seen it.
        self.repeats = count
        # `Map.cycle` is linear or nearly so.
        steps = _AMPLITUDES[0] * np.array([1, 1j] if multiplier.imag else [1])
        axes = np.array([cycle(z).state - cycle(-z).state for z in steps]) / (2 * _AMPLITUDES[0])
        hint = SHARE * np.abs(axes).max(axis=0)
        if len(state) == count * len(x):
            hint = np.tile(np.maximum(local.sizes[: len(x)], SHARE * np.abs(q)), count)
        #: The shorter orbit itself, as a cycle.
        self.origin = unoriented(self.system, self.system.join(state, p), hint)
        self._axes = np.pad(axes, ((0, 0), (0, len(vary))))
        self._rows = np.linalg.pinv(self._axes / self.origin.sizes).T / self.origin.sizes

    def displacement(self, z: complex) -> Array:
        return np.asarray(self._parts(z) @ self._axes)

    def row(self, direction: complex) -> Array:
        """Measures the component of z along a direction of length one."""
        return np.asarray(self._parts(direction) @ self._rows)

    def _parts(self, z: complex) -> Array:
        return np.array([z.real, z.imag][: len(self._axes)])

    def coordinate(self, node: MapNode) -> complex:
        return complex(*(self._rows @ (node.u - self.origin.u)))

    def ray(self, phase: float) -> Pinned:
        """The cycles of one phase."""
        return Pinned(self.system, self.row(1j * cmath.exp(1j * phase)), self.origin.u)

    def at(self, z: complex, near: MapNode, halvings: int = _HALVINGS) -> MapNode:
        """The cycle with this coordinate, as a node of its ray that heads outwards."""
        known = self.coordinate(near)
        guess, heading = near.u + self.displacement(z - known), oriented(near, self.displacement(z))
        ray, outwards = self.ray(cmath.phase(z)), self.row(z / abs(z))
        try:
            return correct(ray, guess, outwards, heading, Settings.tolerance)
        except ArithmeticError:
            if not halvings or near is self.origin:
                raise
        # A tongue may open only at an amplitude at which the cycles are far from round.
        return self.at(z, self.at((z + known) / 2, near, halvings - 1), halvings - 1)

    def zeros(self, amplitude: float, test: Test) -> list[MapNode]:
        """The small cycles of this amplitude at which a test vanishes."""
        if self.count > 2:
            return self.zeros_round(self.at(amplitude, self.origin), test)
        # Doubled cycles have no phase. Those of one amplitude lie along the curve of doublings.
        guess = self.origin.u + self.displacement(amplitude)
        system = Pinned(self.system, self.row(1), guess)
        first = first_node(system, guess, self.origin.sizes[: system.length])
        step = nearby_root(lambda step: test(stepped(system, first, step).local.map), amplitude**2)
        return [stepped(system, first, step)]

    def zeros_round(self, first: MapNode, test: Test) -> list[MapNode]:
        """Where a test falls through zero and where it rises, at the amplitude of `first`.

        One step of the cycle turns z by a count-th of the circle, so a test repeats so often,
        and is close to a sine. Its extremes then bracket its zeros, however close those are.
        """
        start, period = self.coordinate(first), 2 * math.pi / self.count
        nodes = {0.0: first}

        def value(phase: float) -> float:
            if phase not in nodes:
                nearest = min(nodes, key=lambda known: abs(known - phase))
                if abs(phase - nearest) > 2 / self.count:  # too far for Newton's method
                    value((phase + nearest) / 2)
                    return value(phase)
                nodes[phase] = self.at(start * cmath.exp(1j * phase), nodes[nearest])
            return test(nodes[phase].local.map)

        steps = np.fft.fftfreq(_PHASES)
        values = np.array([value(step * period) for step in steps.tolist()])
        harmonics = np.fft.rfft(values).conj() * 2 / _PHASES
        # A symmetry of the map makes it repeat more often still.
        multiple = 1 + int(np.abs(harmonics[1:]).argmax())
        self.repeats, harmonic = self.count * multiple, harmonics[multiple]
        period, peak = period / multiple, cmath.phase(harmonic) / self.repeats
        half_width = math.acos(np.clip(-values.mean() / abs(harmonic), -1, 1)) / self.repeats
        zeros = []
        for side in (1, -1):
            # Of a cycle's points, the one nearest to phase zero is to come first.
            top = peak - period * round((peak + side * half_width) / period)
            a, b = sorted((top, top + side * period / 2))
            if not value(top) > 0 > value(top + side * period / 2):
                raise ArithmeticError("no cycle there has the critical multiplier")
            zeros.append(nodes[bracketed_root(value, a, b, value(a), value(b))])
        return zeros

    def start_on(
        self, system: FixedPoints, cycle: MapNode, bordered: Callable[[MapNode], MapNode] = copy
    ) -> OrbitStart:
        """Next to a cycle on the curve of another system, heading outwards."""
        u = np.append(cycle.u, system.extras)
        sizes, scale = system.metric(u, cycle.sizes[: system.length])
        local = system.evaluate(u, sizes, None)
        guess = bordered(replace(cycle, u=u, sizes=sizes, scale=scale, local=local, position=0.0))
        outwards = self.displacement(self.coordinate(cycle))
        guess = oriented(guess, np.pad(outwards, (0, len(system.extras))))
        node = correct(system, u, guess.normal, guess, Settings.tolerance)
        return OrbitStart(system, replace(node, position=0.0), self.first_step(node), newborn=True)

    def branch_start(self, first: OrbitStart, curve: str) -> BranchStart:
        """One way only, with the origin as the first row."""
        kind, system, node = kind_of(curve, np.empty(0)), first.system, first.node
        angle = cmath.phase(system.critical(node.u)[0])
        make = critical(kind, system.vary, angle, node.sizes[: system.length])
        return BranchStart(first, make, curve, kind, born=True, both_ways=False, origin=self.origin)

    def earliest(self, at_amplitude: Callable[[float], OrbitStart]) -> OrbitStart:
        """As near to the origin as rounding lets a curve be followed, or as makes no difference."""
        exact, origin = self.origin.local.map.exact, self.origin

        def tried(amplitude: float) -> OrbitStart | None:
            with suppress(ArithmeticError):
                start = at_amplitude(amplitude)
                return start if start.node.error < (SAME_POINT if exact else CONVERGED) else None
            return None

        *small, last = _AMPLITUDES
        found = next(filter(None, map(tried, small)), None) or at_amplitude(last)
        for share in _AMPLITUDES[:1:-1]:
            gaps = (found.node.u[: len(origin.u)] - origin.u) / origin.scale
            is_beside = largest(gaps[self.system.parameter_part]) < _NEAR_ORIGIN
            if is_beside or (nearer := tried(share * small[0])) is None:
                break
            found = nearer
        return found

    def first_step(self, node: MapNode) -> float:
        width = self.system.width
        distance = np.linalg.norm((node.u[:width] - self.origin.u) / node.scale[:width])
        return _FIRST_STEP * float(distance)

    def is_inside(self, node: MapNode) -> bool:
        """Whether a node lies within the ranges, and where the map is valid."""
        box, u = self.system.box, node.u[: self.system.width]
        margin = Settings.tolerance * node.sizes
        if not all(low - margin[k] <= u[k] <= high + margin[k] for k, (low, high) in box.items()):
            return False
        return not self.system.boundary_names(u) or self.system.boundary_values(u).min() >= 0


def _at_full_reach(local: Linearization, q: Array) -> Array:
    """The multiple of q at which the map's nonlinear terms are as large as its linear ones.

    At phase zero, the first variable is at its largest.
    """
    q = q / np.abs(q / local.sizes[: len(q)]).max()
    q = q * (abs(q[0]) / q[0] if q[0] else 1)
    directions = np.array([q.real, q.imag, (q.real + q.imag) / 2]).T
    return np.asarray(q * reach(local, directions))


def fold_test(local: Linearization) -> float:
    """det(J - E), of which only the two factors that are small here keep their size."""
    matrix = scaled_shift(local)
    return float(np.linalg.slogdet(matrix)[0] * np.linalg.svd(matrix, compute_uv=False)[-2:].prod())


def born_at(point: Point, vary: Ranges) -> list[BranchStart]:
    label, kind = point.label or "This point", kind_of(point.type, point.multipliers)
    assert kind.form is not None
    meaning, words, _ = meaning_of(point, vary)
    if not meaning.born:
        raise NoOtherBranch(
            f"No bifurcation curve of cycles is known to be born at {label}. What its normal form "
            f"says: {words}."
        )
    multiplier, count = (1j, 4) if point.type == "R4" else (-1.0, 2)
    surface = CycleSurface(point, vary, multiplier, count)
    # The pair that stays on the circle is the point's own, or else is born from +1.
    pair = cmath.exp(1j * count * point.angle) if kind.form.pairs else 1 + 0j
    starts = []
    for number, curve in enumerate(meaning.born):
        try:
            first = surface.earliest(partial(_start, surface, curve, number, pair))
        except ArithmeticError as error:
            raise ComputationError(
                f"The {curve} curve that is born at {label} could not be followed in "
                f"{' and '.join(vary)}: {error}. The point may be nearly degenerate."
            ) from error
        if surface.is_inside(first.node):
            name = f"{curve}{number + 1}" if meaning.born.count(curve) > 1 else curve
            starts.append(replace(surface.branch_start(first, curve), name=name))
    if not starts:
        raise NoOtherBranch(f"What is born at {label} leaves the ranges at once. Widen them.")
    return starts


def _pair(local: Linearization, near: complex) -> Array:
    """The two multipliers next to a complex value and its conjugate, or next to +1."""
    multipliers = local.multipliers()
    distances = np.minimum(np.abs(multipliers - near), np.abs(multipliers - near.conjugate()))
    return np.asarray(multipliers[np.argsort(distances)[:2]])


def _rotation_test(near: complex, local: Linearization) -> float:
    """Also zero at a neutral saddle."""
    return float(_pair(local, near).prod().real - 1)


def _start(
    surface: CycleSurface, curve: str, number: int, pair: complex, amplitude: float
) -> OrbitStart:
    """On the fold of that number, or where the multipliers next to `pair` are on the circle."""
    if curve == "LP":
        found = [(surface.zeros(amplitude, fold_test)[number], 1 + 0j)]
    else:
        cycles = surface.zeros(amplitude, partial(_rotation_test, pair))
        pairs = ((cycle, complex(_pair(cycle.local.map, pair)[0])) for cycle in cycles)
        found = [(cycle, multiplier) for cycle, multiplier in pairs if multiplier.imag]
    if not found:
        raise ArithmeticError("the cycles there are neutral saddles")
    cycle, multiplier = found[0]
    first = surface.start_on(Newborn(surface.system, multiplier), cycle)
    stepped(first.system, first.node, first.step)  # raises if it is too soon to go on
    return first

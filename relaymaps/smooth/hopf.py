"""The Hopf points, at which an orbit shrinks onto the loop's rest point.

The defining system is the standard one: the rest point z, and a solution q of the characteristic
equation i omega q = A q + B gain(z) exp(-i omega delay) q[0], with q[0] = 1.

Its other roots are too many to compute, but those that are unstable can be counted. As the delay
grows from zero, a pair crosses the imaginary axis only at a frequency where the loop's gain has
modulus 1: to the right if that modulus falls there, and to the left if it rises.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np

from continuation import InputError, Map
from continuation.plugin import HALF_DIGITS, Array, Linearization, Number, OnMap, Parameters
from relaymaps.maps.relay_map import RelayMap
from relaymaps.smooth.loops import Loops, SmoothLoop
from relaymaps.smooth.polynomials import Waveform

OBSERVABLES = ("period", "frequency", "amplitude", "output_mean")
LABELS = {**RelayMap.axis_labels, "eps": r"$\varepsilon$", "output_mean": "mean of the output"}
#: A trajectory has so many points evenly in time, beside those of the mesh.
POINTS = 600


class SmoothedLoopMap(Map):
    """What the orbits of a smoothed loop and its Hopf points have in common."""

    is_flow = True
    observable_names = OBSERVABLES
    axis_labels = LABELS
    main_observable = "amplitude"
    boundary_types = MappingProxyType({"HB": "Hopf"})

    def __init__(self, loops: Loops) -> None:
        self.loops, self.parameters = loops, loops.parameters
        self.lookalikes = loops.sharp.lookalikes
        self.extra_parameters = loops.sharp.extra_parameters

    def check(self, p: Parameters) -> None:
        self.loops.check(p)

    def _refused(self, *arguments: Any, **named: Any) -> NoReturn:
        """A mesh serves one orbit only, so nothing may iterate the map away from it."""
        raise InputError(
            "relay.smooth follows periodic orbits. It cannot be simulated or searched, and has no "
            "invariant circles or manifolds. Use the sharp loop, relay.symmetric or relay.plant."
        )

    simulator = as_program = many = _refused


class _HopfLinearization(Linearization):
    loop: SmoothLoop

    def listed(self, multipliers: Array) -> Array:
        return np.array([np.nan], dtype=complex)

    @property
    def unlisted(self) -> int:
        margin = HALF_DIGITS * abs(self.x[-2])  # which leaves out the pair on the axis
        return unstable_roots(self.loop, self.loop.gain(self.x[0] - self.loop.threshold), margin)


def unstable_roots(loop: SmoothLoop, gain: float, margin: float) -> int:
    """How many roots of det(s - A - B gain exp(-s delay) C) have a real part above `margin`."""
    identity, units = np.eye(len(loop.B)), loop.units
    A = loop.A * units / units[:, None] - margin * identity
    B, C = loop.B / units * units[0] * gain * math.exp(-margin * loop.delay), identity[0]

    def response(frequencies: Array) -> Array:
        return np.linalg.solve(1j * frequencies[:, None, None] * identity - A, B[:, None])[:, 0, 0]

    # Those frequencies are among the eigenvalues of this Hamiltonian matrix.
    hamiltonian = np.block([[A, np.outer(B, B)], [-np.outer(C, C), -A.T]])
    found = np.linalg.eigvals(hamiltonian).imag
    frequencies = np.sort(found[found > 0])
    between = (np.append(0.0, frequencies[:-1]) + frequencies) / 2
    directions = -np.diff(np.append(np.abs(response(between)) > 1, 0))
    turns = (frequencies * loop.delay - np.angle(response(frequencies)) % math.tau) / math.tau
    without_delay = np.count_nonzero(np.linalg.eigvals(A + np.outer(B, C)).real > 0)
    return int(without_delay + 2 * directions @ np.ceil(turns))


class HopfMap(SmoothedLoopMap):
    """A rest point with an infinitesimal sine wave on it, in equations that are regular there.

    The unknowns are the rest point; the cosine and the sine part of the wave, whose output is
    cos(omega t); omega; and the share of the relay's gain that the wave can spare. Hopf points are
    the boundary on which it can spare none. The rest point's other characteristic roots are only
    counted, so its largest multiplier is given as NaN.
    """

    def __init__(self, loop: Mapping[str, Any], order: int) -> None:
        super().__init__(Loops(loop))
        self.constraints, self._order = 3 * order, order

    def __call__(self, x: Array, p: Parameters) -> Array:
        loop, n = self.loops.at(p), self._order
        rest, omega, height = x[:n], x[-2], x[0] - loop.threshold
        cosine, sine = np.append(1.0, x[n : 2 * n - 1]), np.append(0.0, x[2 * n - 1 : -2])
        gain, lag = (1 - x[-1]) * loop.gain(height), omega * loop.delay
        return np.concatenate(
            [
                loop.A @ rest + loop.B * loop.drive(height),
                loop.A @ cosine + loop.B * (gain * np.cos(lag)) - sine * omega,
                loop.A @ sine + loop.B * (gain * np.sin(lag)) + cosine * omega,
            ]
        )

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        local = _HopfLinearization(self.derivatives, x, p, varied, sizes, self.constraints)
        local.loop = self.loops.at(p)
        local.image, columns = self.derivatives.first(x, p, varied, sizes)
        local.matrix, local.by_parameter = np.hsplit(columns, [len(x)])
        return local

    def start(self, p: Parameters) -> Array:
        raise InputError(
            "relay.hopf only holds the Hopf points of relay.smooth. Follow a branch of that map, "
            "and start `from` its HB point."
        )

    def next_to(self, orbit: Waveform, p: Parameters) -> OnMap:
        """A guess, from a small orbit."""
        omega = 2 * math.pi / orbit.whole.span
        now, quarter, half, last = orbit(orbit.whole.span * np.arange(4) / 4)
        rest = (now + half) / 2 + np.eye(self._order)[0] * self.loops.at(p).threshold
        wave = now - half + 1j * (quarter - last)
        wave = (wave / wave[0])[1:]
        return OnMap(self, np.concatenate([rest, wave.real, wave.imag, [omega, 0.0]]))

    def sizes(self, x: Array, p: Parameters) -> Array:
        n = self._order
        wave = np.hypot(x[n : 2 * n - 1], x[2 * n - 1 : -2])
        rest = np.abs(x[:n]) + p["eps"] * np.append(1.0, wave)
        return np.concatenate([rest, wave, wave, [abs(x[-2]), 1.0]])

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        return {"gain to spare": x[-1]}

    def boundary_type(self, names: Sequence[str]) -> str:
        return "HB"

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        period = 2 * math.pi / float(x[-2])
        return dict(zip(OBSERVABLES, (period, 1 / period, 0.0, float(x[0])), strict=True))

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        loop, plant = self.loops.at(p), self.loops.sharp.plant(p)
        drive = loop.drive(x[0] - loop.threshold)
        second = plant.companion(x[: self._order].tolist(), drive)
        at_rest = {"x": x[0], "y": second, "input": drive, "event": ""}
        times = np.linspace(0, 2 * math.pi / x[-2], POINTS)
        return {"t": times, **{name: np.full(POINTS, value) for name, value in at_rest.items()}}

"""The map `relay.smooth`: one step of the smoothed loop's orbits, on a mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from continuation import ComputationError, InputError, Map
from continuation.plugin import Array, Derivatives, Linearization, OnMap, Parameters, number
from relaymaps.smooth import starting
from relaymaps.smooth.fitting import half_differences
from relaymaps.smooth.hopf import OBSERVABLES, POINTS, SmoothedLoopMap
from relaymaps.smooth.linearization import OrbitLinearization
from relaymaps.smooth.loops import Loops
from relaymaps.smooth.mesh import Mesh
from relaymaps.smooth.step import Step, periodic_state

# Rounding keeps a tighter accuracy out of reach; with a looser one, a mesh can miss a switch.
_TIGHTEST, _LOOSEST = 1e-10, 1e-5
# Halves that differ by less than this share of the amplitude repeat one another.
_SAME_HALVES = 1e-6


class _Smooth(Derivatives):
    """So that the walk seeks no kink, which would take dense matrices."""

    @property
    def is_smooth(self) -> bool:
        return True


class SmoothMap(SmoothedLoopMap):
    """A relay loop with tanh(x / eps) in place of sign x, where eps is a parameter.

    Parameters
    ----------
    nu, sigma : int
        With these alone it is the band-pass filter, whose other parameters are Omega and Q. They
        name the orbit of the sharp relay from which it starts.
    numerator, denominator, A, B, C, delay, threshold, levels, dead_zone, sequence, symmetric
        With these it is the loop of `PlantMap`.
    hysteresis
        Is refused unless it is zero, since no function of the output has a memory.
    accuracy : float, default 1e-8
        That of the orbit, and of the multipliers near the unit circle; from 1e-10 to 1e-5.
    mesh
        Not for a user to give: each stored point keeps its mesh there.

    Examples
    --------
    >>> p = {"Omega": 7, "Q": 1.5, "eps": 0.01}
    >>> map, x = SmoothMap(nu=2).start(p)
    >>> round(map.observables(x, p)["period"], 1)
    0.7
    """

    def __init__(
        self,
        nu: int | None = None,
        sigma: int | None = None,
        *,
        numerator: Any = None,
        denominator: Any = None,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        delay: float | str | None = None,
        threshold: float | str | None = None,
        hysteresis: float | str | None = None,
        levels: Sequence[float | str] | None = None,
        dead_zone: float | str | None = None,
        sequence: str | Sequence[str] | None = None,
        symmetric: bool | None = None,
        accuracy: float = 1e-8,
        mesh: Mapping[str, Any] | None = None,
    ) -> None:
        plant = {"numerator": numerator, "denominator": denominator, "A": A, "B": B, "C": C}
        relay = {"sigma": sigma, "delay": delay, "threshold": threshold, "levels": levels}
        relay |= {"hysteresis": hysteresis, "dead_zone": dead_zone}
        orbit = {"nu": nu, "sequence": sequence, "symmetric": symmetric}
        super().__init__(Loops({**plant, **relay, **orbit}))
        self.accuracy = number(accuracy, "`accuracy`")
        if not _TIGHTEST <= self.accuracy <= _LOOSEST:
            raise InputError(
                f"`accuracy` must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not at {accuracy!r}."
            )
        self._mesh: Mesh | None = None
        if mesh is not None:
            try:
                self._take(Mesh.from_data(mesh))
            except (TypeError, KeyError, ValueError) as error:
                raise InputError(
                    "The mesh is chosen for you. Drop `mesh`; `accuracy` sets how fine it is."
                ) from error

    def _take(self, mesh: Mesh) -> None:
        self._mesh, self.symmetric, self.constraints = mesh, mesh.symmetric, mesh.length

    def on(self, mesh: Mesh) -> SmoothMap:
        other = copy(self)
        other._take(mesh)
        return other

    def options(self) -> Mapping[str, Any]:
        mesh = self._mesh and self._mesh.as_data()
        return {**self.loops.keys, "accuracy": self.accuracy, "mesh": mesh}

    @property
    def mesh(self) -> Mesh:
        if self._mesh is None:
            raise InputError(
                "relay.smooth finds its own first orbit, from the sharp one that `nu` names. "
                "Drop `start` and `box`."
            )
        return self._mesh

    def step(self, x: Array, p: Parameters) -> Step:
        return Step(self.mesh, self.loops.at(p), x)

    def __call__(self, x: Array, p: Parameters) -> Array:
        return self.step(x, p).image

    @cached_property
    def derivatives(self) -> Derivatives:
        return _Smooth(self)

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        loops = self.loops
        local = OrbitLinearization(loops.derivatives, x, p, varied, sizes, self.mesh, loops.at(p))
        local.map = self
        return local

    def start(self, p: Parameters) -> OnMap:
        return starting.first_orbit(self, p)

    def sizes(self, x: Array, p: Parameters) -> Array:
        step = self.step(x, p)
        heights = np.full(self.mesh.values, np.abs(step.waveform.values[..., 0]).max())
        durations = np.full(len(self.mesh.anchors), step.waveform.span)
        states = np.abs(step.states).max(axis=(0, 1))
        return periodic_state(self.mesh, states, heights, durations)

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        step = self.step(x, p)
        orbit, period = step.waveform, step.waveform.whole.span
        values = period, 1 / period, orbit.amplitude, orbit.mean + step.loop.threshold
        return dict(zip(OBSERVABLES, values, strict=True))

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        """One period from a switch of the input. `event` marks the clear crossings and switches."""
        step, plant = self.step(x, p), self.loops.sharp.plant(p)
        orbit, loop, copies = step.waveform.whole, step.loop, 2 if self.symmetric else 1
        switches = np.cumsum(np.tile(step.durations[-1], copies))
        events = {}
        for time, anchor in zip(switches, self.mesh.repeated(copies).anchors, strict=True):
            if not anchor.offset:
                bar = "" if anchor.rising > 0 else "bar"
                events[(time - loop.delay) % orbit.span], events[time] = f"Z{bar}", f"H{bar}"
        events[0.0] = events.get(switches[-1], "")
        times = np.union1d(orbit.times[:, :-1], np.linspace(0, orbit.span, POINTS)[:-1])
        times = np.union1d(times, [*events, switches[-1]])
        states, drives = orbit(times), loop.drive(orbit(times - loop.delay)[:, 0])
        states[:, 0] += loop.threshold
        return {
            "t": times,
            "x": states[:, 0],
            "y": np.array(list(map(plant.companion, states.tolist(), drives.tolist()))),
            "input": drives,
            "event": np.array([events.get(time, "") for time in times.tolist()]),
        }

    # Longer and shorter orbits

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        """The symmetry is of use only while the relay keeps it."""
        if self.symmetric and not self.loops.sharp.stays_symmetric(p, varied):
            return self.cycle([x, x], p)
        return OnMap(self, x)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        if any((point != points[0]).any() for point in points):
            raise ComputationError("A longer orbit of relay.smooth starts `from` a PF or a PD.")
        step, count = self.step(points[0], p), len(points)
        mesh, heights = self.mesh.repeated(count), step.waveform.repeated(count).values[..., 0]
        start, durations = points[0][: step.order], np.tile(step.durations[-1], count)
        return OnMap(self.on(mesh), periodic_state(mesh, start, heights, durations))

    def shorter(self, x: Array, p: Parameters) -> tuple[Map, int] | None:
        mesh, step = self.mesh, self.step(x, p)
        half, odd = divmod(len(mesh.anchors), 2)
        if odd or mesh.shares[:half] != mesh.shares[half:]:
            return None
        same, mirrored = half_differences(step.waveform, step.loop)
        first = mesh.anchors[:half], mesh.shares[:half], bool(mirrored < same)
        halved = Mesh(*first, 2 * mesh.depth, mesh.leading)
        return (self.on(halved), 1) if min(same, mirrored) < _SAME_HALVES else None

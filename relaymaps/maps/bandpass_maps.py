"""The band-pass filter's maps: that of any sequence, and M_nu in closed form.

Each stands for the other where it can: M_nu is quick, and the events give all else.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from continuation import ComputationError, InputError, Map
from continuation.plugin import (
    Array,
    Linearization,
    Number,
    OnMap,
    Parameters,
    Simulator,
    Successor,
)
from relaymaps import theory
from relaymaps.maps.half_step import half_step, half_steps, head_of
from relaymaps.maps.relay_simulator import RelaySimulator
from relaymaps.maps.shift import shift_linearization
from relaymaps.maps.starting import LoopMap
from relaymaps.plants import bandpass
from relaymaps.plants.limits import FAINT, FAINTEST
from relaymaps.plants.relay import Relay
from relaymaps.plants.symbols import Pattern, checked_nu, checked_sigma, parse

# If its own orbit does not exist, those with nu so near are named.
_NEARBY = 4
_SWITCH_FOLLOWS, _SWITCH_IN_TIME = "Z before H", "H before the next Z"


class SequenceMap(LoopMap):
    """The band-pass filter's orbits with any symbol sequence. Its parameters are Omega and Q.

    Parameters
    ----------
    sequence : str or sequence of str
        The events of one full period, such as "H Z Hbar Zbar".
    nu : int
        The number of crossings between the first H and the Z that caused it.
    sigma : {-1, 1}, default -1
        The sign of the feedback.
    symmetric : bool, optional
        By default, a sequence that can be symmetric is taken to be.
    symmetry : {"S", "A"}, optional
        Says the same as `symmetric`.

    Examples
    --------
    >>> SequenceMap("H Z Hbar Zbar", nu=3).describe()
    '[H, Z, Hbar, Zbar]_3^S'
    """

    parameters = bandpass.PARAMETERS
    lookalikes = bandpass.LOOKALIKES

    def __init__(
        self,
        sequence: str | Sequence[str],
        nu: int,
        sigma: int = -1,
        symmetric: bool | None = None,
        symmetry: str | None = None,
    ) -> None:
        if symmetric is not None and symmetry is not None:
            raise InputError("`symmetric` and `symmetry` say the same thing. Give only one.")
        pattern = parse(sequence, checked_nu(nu), symmetry or symmetric)
        self.sigma = checked_sigma(sigma)
        super().__init__(pattern, order=2)

    def check(self, p: Parameters) -> None:
        bandpass.check(p)
        super().check(p)

    def plant(self, p: Parameters) -> bandpass.BandPass:
        return bandpass.at(p)

    def relay(self, p: Parameters) -> Relay:
        return bandpass.relay(self.sigma)

    def with_pattern(self, pattern: Pattern) -> SequenceMap:
        return of_pattern(pattern, self.sigma)

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        """If all lags are equal, a step is one of M_nu, which is far quicker."""
        map, points = super().unrolled(x, p)
        if len(set(self.pattern.lags)) > 1:
            return map, points
        states = [np.append(self.sigma * point[0], point[1:-1]) for point in points]
        return SymmetricMap(self.pattern.nu, self.sigma), states


def require_ringing(p: Parameters) -> None:
    """Just above Q = 1/2, only M_nu resolves what follows a mode's first corner."""
    plant = bandpass.at(p)
    if p["Q"] > 0.5 and math.pi < plant.omega < -plant.mu * math.pi / math.log(FAINTEST):
        raise ComputationError(f"So near Q = 1/2, only relay.symmetric can be followed: {FAINT}.")


def of_pattern(pattern: Pattern, sigma: int) -> SequenceMap:
    return SequenceMap(" ".join(pattern.symbols), pattern.nu, sigma, pattern.symmetric)


class SymmetricMap(Map):
    """The half-period map M_nu of the band-pass filter, whose parameters are Omega and Q.

    Its fixed points are the symmetric 4-symbol orbits. The state (y_Z, T_1, ..., T_nu) is taken at
    the crossing at which the input is -1, and T_1 is the latest interval between crossings.

    Parameters
    ----------
    nu : int
        The number of crossings between a switch and the crossing that caused it.
    sigma : {-1, 1}, default -1
        The sign of the feedback.

    Examples
    --------
    >>> import continuation as ct
    >>> mode = ct.follow(SymmetricMap(3), {"Omega": 14, "Q": 1.5}, {"Omega": (14, 15)})
    >>> round(mode["NS1"].parameters["Omega"], 6)
    14.783796
    """

    parameters = bandpass.PARAMETERS
    lookalikes = bandpass.LOOKALIKES
    symmetric = is_flow = True
    axis_labels = LoopMap.axis_labels
    observable_names = LoopMap.observable_names
    main_observable = "x_H"
    boundary_types = LoopMap.boundary_types

    def __init__(self, nu: int, sigma: int = -1) -> None:
        self.nu, self.sigma = checked_nu(nu), checked_sigma(sigma)
        self.side = theory.side(self.nu, self.sigma)
        self.state = ("y_Z", *(f"T_{k}" for k in range(1, self.nu + 1)))

    def __call__(self, x: Array, p: Parameters) -> Array:
        return np.concatenate([half_step(self.side, *head_of(x), p), x[1:-1]])[: len(x)]

    def linearize(
        self, x: Array, p: Parameters, varied: Sequence[str], sizes: Array
    ) -> Linearization:
        return shift_linearization(self.derivatives, self.side, x, p, varied, sizes)

    def many(self, states: Array, p: Parameters) -> tuple[Array, Array, Array] | None:
        return half_steps(self.side, states, p)

    def check(self, p: Parameters) -> None:
        bandpass.check(p)

    def start(self, p: Parameters) -> Array:
        Omega, Q, nu, sigma = p["Omega"], p["Q"], self.nu, self.sigma
        low, high = theory.existence(nu, sigma, Q)
        if low <= Omega <= high:
            return theory.fixed_point(nu, sigma, Omega, Q)
        orbit = f"The symmetric orbit with nu = {nu} and sigma = {sigma:+d}"
        if math.isinf(low):
            raise ComputationError(
                f"{orbit} does not exist for Q <= 1/2, where this nu needs sigma = {-sigma:+d}. "
                f"Change sigma, or use nu = {nu + 1}."
            )
        other = self.other_map(p)
        hint = f" There its mode has nu = {other.nu}." if other else ""
        near = range(max(nu - _NEARBY, 0), nu + _NEARBY + 1)
        ranges = {k: theory.existence(k, sigma, Q) for k in near}
        if others := [str(k) for k, (first, last) in ranges.items() if first < Omega < last]:
            hint += f" Nearby values of nu that have an orbit there: {', '.join(others)}."
        raise ComputationError(
            f"{orbit} exists at Q = {Q:g} only for Omega from {low:.10g} to {high:.10g}, "
            f"not at Omega = {Omega:g}.{hint}"
        )

    def other_map(self, p: Parameters) -> SymmetricMap | None:
        """The map that holds this one's mode at p, if that is another."""
        nu = self.nu + self.side
        if nu < 0:
            return None
        low, high = theory.existence(nu, self.sigma, p["Q"])
        return SymmetricMap(nu, self.sigma) if low < p["Omega"] < high else None

    def sizes(self, x: Array, p: Parameters) -> Array:
        sizes = np.abs(x)
        sizes[0] = max(sizes[0], 1.0)
        return sizes

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        # Near Q = 1/2 both x_H and z are exponentially small, but omega * delta is not.
        Omega, (y, delta) = p["Omega"], head_of(x)
        turns = (1 - 0.25 / (p["Q"] * p["Q"])) * (Omega * delta / math.pi) ** 2
        return {
            _SWITCH_FOLLOWS: delta,
            _SWITCH_IN_TIME: 1 - turns,
            "Z transversal": (y + 1) * self.side,
        }

    def boundary_type(self, names: Sequence[str]) -> str:
        return "CC"

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        if self.side < 0 and _SWITCH_IN_TIME in names:
            general, state = self._general(x, p)
            values = general.boundaries(state, p)
            touching = [name for name in values if name.endswith("off the level")]
            for successor in general.successors(state, p, touching):
                yield successor._replace(persists=False)
        elif (_SWITCH_IN_TIME if self.side > 0 else _SWITCH_FOLLOWS) in names:
            nu = self.nu + self.side
            state = np.array([-x[0], *[1 / max(nu, self.nu)] * nu])
            yield Successor(SymmetricMap(nu, self.sigma), state, True)

    def describe(self) -> str:
        return f"nu {self.nu}"

    @cached_property
    def _sequence_map(self) -> SequenceMap:
        return of_pattern(Pattern.simple(self.nu), self.sigma)

    def _general(self, x: Array, p: Parameters) -> tuple[SequenceMap, Array]:
        """The same point for the general event machinery, which serves all but the map itself."""
        y, delta = head_of(x)
        interval = half_step(self.side, y, delta, p)[1]
        state = np.empty(len(x) + 1)
        state[0], state[1:-1], state[-1] = self.sigma * y, x[1:], interval - delta
        return self._sequence_map, state

    def observables(self, x: Array, p: Parameters) -> Mapping[str, float | int | str]:
        general, state = self._general(x, p)
        return general.composed(state.tolist(), p).observables()

    def trajectory(self, x: Array, p: Parameters) -> Mapping[str, Array]:
        general, state = self._general(x, p)
        return general.trajectory(state, p)

    def cycle(self, points: Sequence[Array], p: Parameters) -> OnMap:
        if points[1:]:
            require_ringing(p)
        return self._sequence_map.cycle([self._general(point, p)[1] for point in points], p)

    def simulator(self, p: Parameters) -> Simulator:
        return RelaySimulator(self._sequence_map, p, self.other_map(p) or self)

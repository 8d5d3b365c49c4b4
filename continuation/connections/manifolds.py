"""`manifold`: the arms of a saddle's manifolds, and their crossings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from continuation.branch import Frozen, Point
from continuation.connections import arms, crossings, stable, unstable
from continuation.connections.arms import Arm
from continuation.connections.crossings import Sweep
from continuation.connections.orbit import Orbit
from continuation.connections.passage import Sheet
from continuation.connections.results import ConnectingPoint, Link, Manifold, columns_of
from continuation.connections.saddles import Saddle, Side
from continuation.connections.starts import natural_size, saddles_of
from continuation.maps.recipes import MapHandle
from continuation.outcome import Simulation
from continuation.solver.tolerances import CONVERGED, SAME_POINT
from continuation.support.arrays import Array, read_only
from continuation.support.checks import number
from continuation.support.errors import ComputationError, InputError
from continuation.support.threads import few_blas_threads

#: The most crossings that are listed, and the most rough orbits of each kind that are refined.
MOST_CROSSINGS = 200
# The lengths that are tried by default, in the manifold's natural size.
_LENGTHS = (2, 4, 8)
# A first look, that only measures how far each variable moves, may be this coarse.
_ROUGH_SAG = 1e-3
# A point this near to a polygon lies on its arm.
_ON_ARM = 40 * arms.SAG
# Crossings this near to a saddle only repeat those further out, and are not listed.
_AT_SADDLE = 1e-3
_NEAR_MISSES = 18
# In the plane the polygons show all crossings but the shallowest, and those on preimages of the
# arms. For these, the first so many that a sweep finds are refined too.
_BESIDE_POLYGONS = 12
# The most pieces of a stable set that are drawn beside its arms.
_MOST_PIECES = 4


def manifold(
    source: Point | Simulation,
    to: Point | Simulation | None = None,
    *,
    length: float | None = None,
    name: str = "",
) -> Manifold:
    """The unstable manifold of a saddle, the stable manifold of `to`, and their crossings.

    `source` is a fixed point or cycle on a branch, such as branch["UZ1"]. `to` is one of the same
    map at the same parameters; by default, the same. A manifold is drawn if it is one-dimensional.
    `length` is that of each arm; by default, enough to show the first crossings.

    Raises InputError if the points are no saddles, or neither manifold is one-dimensional.
    """
    wanted = checked_length(length)
    with np.errstate(all="ignore"), few_blas_threads():
        try:
            return _Drawing(*saddles_of(source, to)).finished(wanted, name)
        except ArithmeticError as error:
            raise ComputationError(f"The manifolds cannot be computed: {error}.") from error


def checked_length(length: object) -> float | None:
    if length is not None and not number(length, "`length`") > 0:
        raise InputError(f"`length` must be positive, not {length!r}.")
    return None if length is None else number(length, "`length`")


@dataclass(frozen=True)
class _Crossing:
    sheet: Sheet
    index: int
    #: How far it lies along the unstable manifold, and along the stable one.
    lengths: tuple[float, float]


@dataclass
class _Attempt:
    """What one length of the arms shows."""

    length: float
    arms: dict[Side, list[Arm]] = field(default_factory=dict)
    sweeps: list[Sweep] = field(default_factory=list)
    orbits: list[Sheet] = field(default_factory=list)
    crossings: list[_Crossing] = field(default_factory=list)
    #: There were more rough orbits than were refined.
    partial: bool = False


class _Drawing:
    def __init__(self, source: Saddle, target: Saddle) -> None:
        self.source, self.target, self.steps = source, target, source.steps
        self.saddles: dict[Side, Saddle] = {"unstable": source, "stable": target}
        self.sides = [side for side, own in self.saddles.items() if own.dimension(side) == 1]
        #: Otherwise the dimensions do not add up to an isolated crossing.
        self.may_cross = source.unstable == target.unstable
        self.size = natural_size(self.saddles[self.sides[0]], self.sides[0])
        self.units = self._units()

    def _units(self) -> Array:
        """How far each variable moves along the first stretch of the manifold."""
        length, sizes = _LENGTHS[0] * self.size, self.steps.sizes
        if self.sides[0] == "unstable":
            fans = unstable.fans(self.source, self.size)
            first = [arm for fan in fans for arm in fan.grow(length, sizes, _ROUGH_SAG)]
        else:
            first = stable.from_saddle(self.target, length, sizes)
        offsets = [self.steps.between(arm.states[0], arm.states) for arm in first]
        moves = np.abs(np.concatenate(offsets)).max(axis=0)
        return np.where(moves > SAME_POINT * sizes, moves, sizes)

    def finished(self, length: float | None, name: str) -> Manifold:
        lengths = [length] if length else [_rounded(self.size * factor) for factor in _LENGTHS]
        for trial in lengths:
            attempt = self._attempt(trial, is_last=trial == lengths[-1])
            orbits = {crossing.sheet for crossing in attempt.crossings}
            # A lobe has a crossing at each end, and these belong to two orbits.
            if len(orbits) > 1 or any(sweep.arrives for sweep in attempt.sweeps):
                break
        return self._table(attempt, name)

    def _attempt(self, length: float, is_last: bool) -> _Attempt:
        attempt, units = _Attempt(length), self.units
        # A short arm is small, and is drawn as finely for its size.
        fine = units * min(1.0, length / (_LENGTHS[0] * self.size))
        if "unstable" in self.sides:
            attempt.arms["unstable"] = []
            for fan in unstable.fans(self.source, min(self.size, length)):
                attempt.arms["unstable"] += [
                    a.thinned(fine) for a in fan.grow(length, fine, arms.SAG)
                ]
                if self.may_cross:
                    attempt.sweeps.append(self._forward(fan, length))
            promising = (s.arrives or next(s.crossings(), None) for s in attempt.sweeps)
            if not (is_last or any(promising)):
                return attempt
        if "stable" in self.sides:
            drawn = [arm.thinned(fine) for arm in stable.from_saddle(self.target, length, fine)]
            attempt.arms["stable"] = drawn
            if self.may_cross and "unstable" not in self.sides:
                attempt.sweeps = [self._backward(arm, length) for arm in drawn]
        if self.may_cross and len(self.sides) == 2:
            leaving, arriving = attempt.arms.values()
            self._refine(attempt, crossings.polygon_crossings(leaving, arriving, units))
            for sweep in attempt.sweeps:
                crossings.refined(islice(sweep.crossings(), _BESIDE_POLYGONS), attempt.orbits)
            self._add_pieces(attempt, fine)
        else:
            for sweep in attempt.sweeps:
                self._refine(attempt, sweep.crossings())
        attempt.crossings = [c for sheet in attempt.orbits for c in self._shown(sheet, attempt)]
        return attempt

    def _forward(self, fan: unstable.Fan, length: float) -> Sweep:
        seeds, saddles = fan.seeds(fan.shares), (self.source, self.target)
        return Sweep.of(
            "unstable", saddles, self.units, seeds, lambda place: seeds[:1], fan.taken, length
        )

    def _backward(self, arm: Arm, length: float) -> Sweep:
        def homeward(place: float) -> Array:
            return arm.orbit(float(np.interp(place, range(len(arm.places)), arm.places)))

        saddles = arm.saddle, self.source
        return Sweep.of("stable", saddles, self.units, arm.states, homeward, 0, length)

    def _refine(self, attempt: _Attempt, rough: Iterator[Orbit]) -> None:
        crossings.refined(islice(rough, MOST_CROSSINGS), attempt.orbits)
        attempt.partial |= next(rough, None) is not None

    def _along(self, sheet: Sheet, side: Side, attempt: _Attempt) -> Array:
        """How far along one manifold each point of an orbit lies; infinite if beyond its arms."""
        points, stride = sheet.orbit.points, self.saddles[side].stride(side)
        outward = points if side == "unstable" else points[::-1]
        along = np.full(len(points), np.inf)
        if side not in attempt.arms:
            # The steps to the saddle are a path within the manifold, which has no arms to measure.
            hops = np.linalg.norm(self.steps.between(outward[:-stride], outward[stride:]), axis=1)
            for start in range(min(stride, len(points))):
                along[start::stride] = np.cumsum(np.append(0.0, hops[start::stride]))
            along[along > attempt.length] = np.inf
        for arm in attempt.arms.get(side, ()):
            if len(arm.edges):
                distances, lengths = arm.locate(outward, self.units)
                along = np.where(distances < _ON_ARM, np.minimum(along, lengths), along)
        if side == "stable":
            return along[::-1]
        # What lies beyond an arm's end has its images there too, however near they come to it.
        for start in range(stride):
            along[start::stride][np.logical_or.accumulate(np.isinf(along[start::stride]))] = np.inf
        return along

    def _shown(self, sheet: Sheet, attempt: _Attempt) -> list[_Crossing]:
        leaving, arriving = (self._along(sheet, side, attempt) for side in self.saddles)
        away = (sheet.orbit.excursions / self.units).max(axis=1) > _AT_SADDLE
        shown = np.flatnonzero(away & np.isfinite(leaving + arriving)).tolist()
        return [_Crossing(sheet, k, (float(leaving[k]), float(arriving[k]))) for k in shown]

    def _add_pieces(self, attempt: _Attempt, units: Array) -> None:
        """A map that folds the plane has more to its stable set than the arms: their preimages."""
        drawn = attempt.arms["stable"]
        most = len(drawn) + 2 * _MOST_PIECES
        for sheet in attempt.orbits:
            orbit = sheet.orbit
            signs = np.sign(np.linalg.det(sheet.slopes))
            folded = np.flatnonzero((signs != signs[-1]) | (signs == 0))
            if not len(folded) or len(drawn) >= most:
                continue
            away = (orbit.excursions / self.units).max(axis=1) > _AT_SADDLE
            off = np.flatnonzero(np.isinf(self._along(sheet, "stable", attempt)) & away)
            # Only a first preimage of what is drawn: each has others, without end.
            if not len(off) or off[-1] > folded[-1] or self._is_far(sheet, off[-1], attempt):
                continue
            index = int(off[-1])
            normal = crossings.angles(sheet)[1][index]
            rest = replace(orbit, source=None, points=orbit.points[index:], units=units, mark=0)
            for sign in (1, -1):
                direction = sign * np.array([normal[1], -normal[0]])
                piece = stable.through(rest, direction, len(drawn) + 1, attempt.length)
                drawn.append(piece.thinned(units))

    def _is_far(self, sheet: Sheet, index: int, attempt: _Attempt) -> bool:
        return bool(np.isinf(self._along(sheet, "unstable", attempt)[index]))

    def _table(self, attempt: _Attempt, name: str) -> Manifold:
        steps, p, handle = self.steps, self.source.p, MapHandle(self.steps.map)
        drawn = [
            arm for own in attempt.arms.values() for arm in sorted(own, key=lambda a: a.number)
        ]
        counts = [len(arm.states) for arm in drawn]
        state = columns_of(steps, np.concatenate([arm.states for arm in drawn]), p)
        columns = {
            "side": np.repeat([arm.side for arm in drawn], counts),
            "arm": np.repeat([arm.number for arm in drawn], counts),
            "length": np.concatenate([arm.lengths for arm in drawn]),
        }
        columns |= {_free_name(k, columns): values for k, values in state.items()}
        ends = dict.fromkeys([self.source, self.target])
        saddles = columns_of(steps, np.concatenate([saddle.points for saddle in ends]), p)
        share = math.ceil(_NEAR_MISSES / max(len(attempt.sweeps), 1))
        misses = [orbit for sweep in attempt.sweeps for orbit in sweep.near_misses(share)]
        periods = zip(steps.names, steps.periods.tolist(), strict=True)
        return Manifold(
            name,
            Frozen({key: read_only(values) for key, values in columns.items()}),
            dict(steps.map.axis_labels),
            special_points=self._points(attempt, handle),
            remarks=tuple(self._remarks(attempt, drawn)),
            handle=handle,
            parameters=Frozen(p),
            saddles=Frozen(
                {_free_name(k, ("side", "arm", "length")): v for k, v in saddles.items()}
            ),
            axes=_axes(list(columns)[3:], steps.map.main_observable),
            periods=Frozen({key: period for key, period in periods if period}),
            near_misses=tuple(map(Link.of, misses)),
        )

    def _points(self, attempt: _Attempt, handle: MapHandle) -> tuple[Point, ...]:
        nearest = sorted(attempt.crossings, key=lambda c: max(c.lengths))[:MOST_CROSSINGS]
        type = "HOM" if self.target is self.source else "HET"
        angles = {sheet: crossings.angles(sheet)[0] for sheet in {c.sheet for c in nearest}}
        return tuple(
            replace(
                ConnectingPoint.of(replace(crossing.sheet.orbit, mark=crossing.index), handle),
                type=type,
                label=f"{type}{count}",
                angle=float(angles[crossing.sheet][crossing.index]),
                converged=crossing.sheet.error < CONVERGED,
            )
            for count, crossing in enumerate(sorted(nearest, key=lambda c: c.lengths), 1)
        )

    def _remarks(self, attempt: _Attempt, drawn: Sequence[Arm]) -> Iterator[str]:
        for side, saddle in self.saddles.items():
            if side not in self.sides:
                yield f"the {side} manifold has {saddle.dimension(side)} dimensions: not drawn"
        short: dict[tuple[str, str], list[Arm]] = {}
        for arm in drawn:
            if arm.end:
                short.setdefault((arm.side, arm.end), []).append(arm)
        for (kind, end), own in short.items():
            numbers = ", ".join(str(arm.number) for arm in own)
            if len(own) == 1:
                yield f"{kind} arm {numbers} ends at length {own[0].lengths[-1]:.6g}: {end}"
            else:
                yield f"each of the {kind} arms {numbers} ends early: {end}"
        if not self.may_cross:
            yield (
                f"no crossing is sought: the saddles have {self.source.unstable} and "
                f"{self.target.unstable} unstable multipliers, so none would be isolated"
            )
        elif not attempt.crossings and any(sweep.arrives for sweep in attempt.sweeps):
            yield "the manifolds run together, closer than can be told apart: no isolated crossing"
        if attempt.partial or len(attempt.crossings) > MOST_CROSSINGS:
            yield "there are more crossings than are listed; a shorter `length` lists them all"


def _rounded(length: float) -> float:
    """Up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return math.ceil(length / unit) * unit


def _free_name(name: str, taken: Sequence[str] | dict[str, Array]) -> str:
    return f"state_{name}" if name in taken else name


def _axes(names: list[str], main: str) -> tuple[str, str]:
    """The map's main observable and the next one, as a simulation shows them."""
    first = names.index(main) if main in names[:-1] else 0
    return names[first], names[first + 1]

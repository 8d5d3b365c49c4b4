"""Manifolds and connecting orbits as plain, immutable data."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from continuation.branch import Frozen, Point
from continuation.connections.orbit import OrbitSegment
from continuation.connections.saddles import Saddle
from continuation.connections.steps import Steps
from continuation.maps.observing import numeric_observables
from continuation.maps.recipes import MapHandle
from continuation.periodic.searching.box import Box
from continuation.result import Table
from continuation.solver.ends import worded
from continuation.support.arrays import Array, Ranges, read_only
from continuation.support.registry import stored

T = TypeVar("T")


@stored
@dataclass(frozen=True, eq=False)
class Link:
    """An `OrbitSegment` between two saddles, without its map and parameters."""

    points: Array
    mark: int
    #: The points of the two saddles, with the map's auxiliary unknowns.
    source: Array
    target: Array
    sizes: Array
    units: Array

    @classmethod
    def of(cls, orbit: OrbitSegment) -> Link:
        steps, saddles = orbit.steps, orbit.saddles.values()
        source, target = (read_only(steps.whole_states(x.points, orbit.p)) for x in saddles)
        return cls(read_only(orbit.points), orbit.mark, source, target, steps.sizes, orbit.units)

    def orbit(self, handle: MapHandle, p: Mapping[str, float]) -> OrbitSegment:
        n, known = len(self.sizes), np.concatenate([self.source, self.target])
        steps = Steps(handle.get(), known, p, self.sizes)
        source = Saddle.near(steps, self.source[:, :n], p)
        same = np.array_equal(self.source, self.target)
        target = source if same else Saddle.near(steps, self.target[:, :n], p)
        return OrbitSegment(source, target, np.array(self.points), self.units, self.mark)


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class ConnectingPoint(Point):
    """A point of an orbit from saddle to saddle. The multipliers are those of the first saddle."""

    #: Kept at labelled points only.
    link: Link | None = field(default=None, repr=False)
    #: The manifolds touch here.
    touching: bool = False

    @classmethod
    def of(cls, orbit: OrbitSegment, handle: MapHandle, special: bool = True) -> ConnectingPoint:
        assert orbit.source is not None
        steps, p = orbit.steps, orbit.p
        x = steps.whole_states(orbit.points[orbit.mark][None], p)[0]
        state = dict(zip(steps.names, x.tolist(), strict=False))
        point = cls(
            handle,
            read_only(x),
            Frozen(p),
            Frozen(state | dict(steps.map.observables(x, p))),
            read_only(orbit.source.multipliers),
            orbit.source.unstable,
        )
        return replace(point, link=Link.of(orbit)) if special else point

    def as_tangency(self, hidden: bool) -> ConnectingPoint:
        """The manifolds touch here. Rounding may have `hidden` the lobe's other tangency."""
        if hidden:
            return replace(
                self, touching=True, note=worded("one_tangency"), codes=("one_tangency",)
            )
        return replace(self, touching=True)

    def trajectory(self) -> Mapping[str, Array]:
        """The connecting orbit, with this point at t = 0. An unlabelled row has only itself."""
        if self.link is None:
            return {name: np.array([value]) for name, value in {"t": 0, **self.observables}.items()}
        orbit = self.link.orbit(self.handle, self.parameters)
        times = np.arange(len(orbit.points)) - orbit.mark
        return {"t": times, **columns_of(orbit.steps, orbit.points, orbit.p)}


@stored
@dataclass(frozen=True, eq=False, kw_only=True)
class Manifold(Table):
    """The arms of a stable and an unstable manifold, as `manifold` returns them.

    Attributes
    ----------
    columns
        `side` ("unstable" or "stable"), `arm`, the `length` along the arm, the state and the map's
        observables, with a row for each vertex of a polygon.
    special_points
        The crossings. ``manifold["HOM1"]`` is the first, and its `trajectory()` the whole orbit.
    parameters
        The values of the parameters.
    saddles
        The state and observables at the points of the saddles.
    remarks
        Sentences that say why an arm ends early, and what is not drawn or listed.

    Examples
    --------
    >>> import continuation as ct
    >>> linear = ct.Equations(["x", "y"], ["m*x", "y/2"])
    >>> branch = ct.follow(linear, {"m": 2}, {"m": (2, 3)}, start=[0, 0], at={"m": 2})
    >>> ct.manifold(branch["UZ1"], length=1).headline
    '2 unstable and 2 stable arms, up to 1 long; no crossing'
    """

    handle: MapHandle = field(repr=False)
    parameters: Mapping[str, float]
    #: Columns for the points of the saddles.
    saddles: Mapping[str, Array] = field(repr=False)
    #: The two columns that draw it by default, and the period of each that is an angle.
    axes: tuple[str, str] = field(repr=False)
    periods: Mapping[str, float] = field(repr=False)
    #: For seeking a tangency: the saddles, and rough orbits along which the manifolds nearly meet.
    ends: Link = field(repr=False)
    near_misses: tuple[Link, ...] = field(default=(), repr=False)
    #: The range of each variable in which the stable side has all its preimages, if one was given.
    box: Ranges | None = field(default=None, repr=False)
    #: The two manifolds run together, closer than rounding can tell apart.
    coincide: bool = field(default=False, repr=False)

    @property
    def headline(self) -> str:
        sides, numbers = self.columns["side"], self.columns["arm"]
        counts = [(len(set(numbers[sides == side])), side) for side in ("unstable", "stable")]
        arms = " and ".join(f"{count} {side}" for count, side in counts if count)
        found = len(self.special_points)
        crossings = {0: "no crossing", 1: "1 crossing"}.get(found, f"{found} crossings")
        return f"{arms} arms, up to {self.columns['length'].max():.4g} long; {crossings}"


def columns_of(steps: Steps, states: Array, p: Mapping[str, float]) -> dict[str, Array]:
    """The state, and then the map's observables that are real numbers."""
    whole = steps.whole_states(states, p)
    columns = dict(zip(steps.names, whole.T, strict=False))
    observed = numeric_observables(steps.map, whole, p)
    return columns | {k: v for k, v in observed.items() if v.dtype.kind == "f" and k not in columns}


def renamed(values: Mapping[str, T], taken: Container[str]) -> Mapping[str, T]:
    """A variable gives way if the table has another column of its name."""
    return Frozen({f"state_{key}" if key in taken else key: x for key, x in values.items()})


def ranges_of(box: Box, steps: Steps) -> Ranges:
    return {name: (box.low.item(k), box.high.item(k)) for k, name in enumerate(steps.names)}


def table_of(
    steps: Steps, p: Mapping[str, float], curves: Sequence[Array], **labels: Array
) -> Mapping[str, Array]:
    """The columns for some curves: first the `labels` of their vertices, then `columns_of`."""
    states = np.concatenate([np.empty((0, steps.dimension)), *curves])
    columns = {**labels, **renamed(columns_of(steps, states, p), labels)}
    return Frozen({key: read_only(values) for key, values in columns.items()})

"""The result of a continuation: plain, immutable data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar

import numpy as np

from continuation.solver.ends import End as End
from continuation.support.arrays import NOTHING, Array, read_only
from continuation.support.errors import suggestion
from continuation.support.notebook import html_table

if TYPE_CHECKING:
    from continuation.maps.base import Map
    from continuation.maps.recipes import MapHandle

Cell = float | int | str
V = TypeVar("V")


class Frozen(dict[str, V]):
    """A dict that cannot be changed. Unlike a MappingProxyType it pickles, and pandas takes it."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("A result cannot be changed. Copy it first, with dict(...).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


@dataclass(frozen=True, eq=False)
class Point:
    """A fixed point or cycle on a branch. The fields from `type` on describe a special point.

    Examples
    --------
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> point = ct.follow(logistic, {"r": 2.5}, {"r": (2, 3.5)}, start=[0.6])["PD1"]
    >>> round(point.parameters["r"], 10), point.multipliers.real.round(10), point.criticality
    (3.0, array([-1.]), 'supercritical')
    """

    handle: MapHandle = field(repr=False)
    state: Array = field(repr=False)
    parameters: Mapping[str, float]
    observables: Mapping[str, Cell]
    multipliers: Array = field(repr=False)
    #: Multipliers outside the unit circle. Those on it are not counted.
    unstable: int
    type: str = ""
    label: str = ""
    unstable_before: int | None = None
    unstable_after: int | None = None
    #: These three are also set on every point of a bifurcation curve.
    angle: float = math.nan
    coefficient: float = math.nan
    criticality: str = ""
    #: False if the point is only bracketed, not located to full accuracy.
    converged: bool = True
    note: str = ""
    #: The boundary functions that vanish here.
    boundaries: tuple[str, ...] = ()
    #: The direction of the branch in (state, varied parameters), for leaving it; may be empty.
    tangent: Array = field(default_factory=lambda: NOTHING, repr=False)
    varied: tuple[str, ...] = ()
    #: The typical magnitude of each state variable on the branch, likewise.
    sizes: Array = field(default_factory=lambda: NOTHING, repr=False)
    #: Of a cycle: observables at every one of its points.
    phases: Mapping[str, Array] = field(default_factory=dict, repr=False)
    #: At a codimension-2 point: the coefficients of its normal form, by name.
    normal_form: Mapping[str, float] = field(default_factory=dict, repr=False)
    #: How many digits of its place are right, if it is not converged and that is known; else 0.
    digits: int = 0
    #: Of an invariant circle: columns that draw it, once round; `state` is then one point on it.
    circle: Mapping[str, Array] = field(default_factory=dict, repr=False)
    #: Of an invariant circle: its Fourier series, to go on from.
    harmonics: Array = field(default_factory=lambda: NOTHING, repr=False)

    #: The codes of what `note` says, such as "together".
    codes: tuple[str, ...] = ()
    #: Whether `prove` has enclosed it; None if that was not tried. The parameter's bounds are then
    #: given as decimal text.
    proved: bool | None = None
    lower: str = ""
    upper: str = ""
    #: For each observable that jumps along the orbit, the phases of the forcing at which it does.
    jumps: Mapping[str, Sequence[float]] | None = field(default=None, repr=False)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # A point that an earlier release pickled lacks the later fields.
        vars(self).update(normal_form=Frozen(), circle=Frozen(), harmonics=np.empty(0))
        vars(self).update(state)

    @property
    def map(self) -> Map:
        """The map of which `state` is a fixed point. It changes along a branch at a boundary."""
        return self.handle.get()

    def trajectory(self) -> Mapping[str, Array]:
        """Columns that draw one period of the orbit."""
        return self.circle or self.map.trajectory(self.state, self.parameters)


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A curve of fixed points, or of bifurcations.

    `branch["NS1"]` is a special point and `branch["Omega"]` a column. Iterating gives the rows.

    Examples
    --------
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> branch = ct.follow(logistic, {"r": 2.5}, {"r": (2, 3.5)}, start=[0.6])
    >>> [point.label for point in branch.special_points], branch["r"][[0, -1]], branch.failed
    (['PD1'], array([2. , 3.5]), False)
    """

    name: str
    #: The range of each varied parameter.
    vary: Mapping[str, tuple[float, float]]
    #: In order along the branch, special points included.
    points: tuple[Point, ...]
    #: Why it stopped at the first point, and at the last.
    ends: tuple[End, End]
    #: On a two-parameter curve, the type of the points that it is made of.
    curve: str = ""
    derivatives: Literal["exact", "finite differences"] = "exact"
    #: Copied from the map, so that drawing a stored branch needs none of its code.
    axis_labels: Mapping[str, str] = field(default_factory=dict)
    main_observable: str = ""
    all_phases: bool = True
    boundary_types: Mapping[str, str] = field(default_factory=dict)
    #: The number of points in the cycle that it starts as; 0 where that has no meaning.
    period: int = 0
    #: What else the user should know, a sentence each.
    remarks: tuple[str, ...] = ()
    #: On an edge of an Arnold tongue, its rotation number, such as "1/5".
    tongue: str = ""
    #: On the first curve that a search of a rectangle gives: straight stretches of the lines across
    #: it, to shade by. A row each: the period; 0, 1 or 2 for no, some or several stable orbits;
    #: and both parameters at each end.
    soundings: Array | None = None
    #: From the map: each angle's name, the lower end of its window, and its period.
    angles: tuple[tuple[str, float, float], ...] = ()

    #: The branches that it descends from, the oldest first: the name of each, and the label of
    #: the point at which the next was born.
    ancestry: tuple[tuple[str, str], ...] = ()
    #: The number of steps after which a forced map repeats.
    forcing: int = 1

    @property
    def failed(self) -> bool:
        return any(end.reason in ("failure", "interrupted") for end in self.ends)

    @cached_property
    def special_points(self) -> tuple[Point, ...]:
        """The labelled points: along the branch, but those of one type in label order."""
        labelled = [point for point in self.points if point.label]
        by_number = sorted(labelled, key=lambda point: int(point.label[len(point.type) :]))
        queues = {p.type: iter([q for q in by_number if q.type == p.type]) for p in labelled}
        return tuple(next(queues[point.type]) for point in labelled)

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        """Every parameter, `unstable`, `label` and the observables, as read-only arrays."""
        rows = list(self)
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}
        return Frozen({name: read_only(column) for name, column in columns.items()})

    def keys(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[dict[str, Cell]]:
        for point in self.points:
            row: dict[str, Cell] = {**point.parameters}
            row.update(unstable=point.unstable, label=point.label, **point.observables)
            # A circle's later multipliers may be NaN, which this passes over.
            row["largest_multiplier"] = max(np.abs(point.multipliers).tolist(), default=0.0)
            if self.curve:
                row.update(
                    angle=point.angle, coefficient=point.coefficient, criticality=point.criticality
                )
            yield row

    def __contains__(self, key: str) -> bool:
        return key in self.columns or canonical_label(key) in self._by_label

    def __getitem__(self, key: str) -> Any:
        if key in self.columns:
            return self.columns[key]
        if canonical_label(key) in self._by_label:
            return self._by_label[canonical_label(key)]
        hint = suggestion(str(key), [*self._by_label, *self.columns])
        raise KeyError(f"The branch has no point or column {key!r}. {hint}")

    @cached_property
    def _by_label(self) -> dict[str, Point]:
        return {point.label: point for point in self.special_points}

    def __repr__(self) -> str:
        labels = ", ".join(self._by_label) or "no special point"
        return f"<Branch {self.name!r} in {', '.join(self.vary)}: {len(self)} points; {labels}>"

    def _repr_html_(self) -> str:
        caption = f"{self.name or 'Branch'}: {len(self)} points"
        return html_table(caption, self.columns, np.flatnonzero(self["label"] != "").tolist())


def unstable_between(a: Point, b: Point) -> int:
    """The number of unstable multipliers between two neighbouring points of a branch."""
    if a.unstable_after is not None:
        return a.unstable_after
    return b.unstable if b.unstable_before is None else b.unstable_before


def canonical_label(label: str) -> str:
    """Labels are upper case, and SN is another spelling of LP."""
    upper = str(label).strip().upper()
    return "LP" + upper[2:] if upper.startswith("SN") else upper

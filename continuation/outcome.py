"""The result of a simulation: plain, immutable data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from continuation.branch import Frozen, Point
from continuation.support.arrays import Array
from continuation.support.errors import suggestion
from continuation.support.precision import HALF_DIGITS

if TYPE_CHECKING:
    from continuation.maps.recipes import MapHandle

Kind = Literal[
    "rest", "periodic", "quasiperiodic", "chaotic", "diverged", "left", "undefined", "undecided"
]
# Words on where an attractor lies name at most so many variables.
_MOST_NAMED = 3


class Reason(IntEnum):
    """What there is to say about a run beside its kind."""

    NONE = 0
    # Why it has stopped, or is known to diverge
    ESCAPED, UNBOUNDED, GROWS, LEFT = auto(), auto(), auto(), auto()
    UNDEFINED, FAILED, REST, HALTED = auto(), auto(), auto(), auto()
    # Why it is undecided
    ROUGH, FORCED, NO_EXPONENT, UNRESOLVED = auto(), auto(), auto(), auto()
    WANDERS, CRISIS, TOO_MANY = auto(), auto(), auto()
    # Why it is not known to attract
    UNSTABLE, ROUNDED, HELD, NO_DERIVATIVE, NEUTRAL = auto(), auto(), auto(), auto(), auto()
    CONSERVATIVE, CANCELS = auto(), auto()

    @property
    def attracts(self) -> bool:
        return self < Reason.UNSTABLE


NOTES = {
    Reason.ESCAPED: "{variable} grows without bound",
    Reason.GROWS: "{variable} grows steadily; if it counts the steps, declare it as `time`, and if "
    "it is an angle, in `angles`",
    Reason.LEFT: "it has left the map's domain",
    Reason.UNDEFINED: "the map could not be evaluated: the next {variable} has no finite value",
    Reason.FAILED: "the map could not be evaluated",
    Reason.ROUGH: "no exponent is positive, but averages do not converge as on a smooth torus; it "
    "may be a strange nonchaotic attractor, or too slow for this run",
    Reason.FORCED: "it stands still or repeats, but the map goes on changing with the step number",
    Reason.NO_EXPONENT: "no Lyapunov exponent: the map has no derivative there",
    Reason.UNRESOLVED: "it repeats, but rounding leaves too few digits to tell its period; put the "
    "origin nearer to the motion, or to a point that it passes very closely",
    Reason.WANDERS: "it does not keep returning to where it was",
    Reason.CRISIS: "it is chaotic, but weak noise carries it off for good; it may be a transient "
    "or part of a larger attractor, next to a crisis, or the map may conserve a quantity",
    Reason.TOO_MANY: "there are too many attractors to list; the map may conserve a quantity",
    Reason.UNSTABLE: "it does not attract: the orbit is unstable, and only the exact start "
    "holds it",
    Reason.ROUNDED: "it does not attract: underflow or rounding holds the run on an unstable "
    "cycle; iterate the logarithm of the distance from that",
    Reason.HELD: "it does not attract: it is unstable against a change in the variables that stand "
    "still or move as one",
    Reason.NO_DERIVATIVE: "it may not attract: the map has no derivative there",
    Reason.NEUTRAL: "it may not attract: a multiplier lies on the unit circle",
    Reason.CONSERVATIVE: "it does not attract: the map preserves volume there",
    Reason.CANCELS: "it may not attract: the determinants cancel along it, as they do if the map "
    "preserves volume in other coordinates",
}
RANDOM = "the map is random, or keeps state that the exponents leave out"
ON_ITS_WAY = "the rows are still on their way to it; raise `transient`"


@dataclass(frozen=True, eq=False)
class Simulation:
    """One run, with a verdict on what it has settled on.

    `run["x"]` is a column, with a row for each kept iterate. `run["mean_x"]` and any other name in
    `summary` is a single value.

    Examples
    --------
    >>> import continuation as ct
    >>> run = ct.simulate(ct.Equations(["x"], ["3.2*x*(1 - x)"]), start=[0.3], statistics=["x"])
    >>> run.kind, run.period, round(run["mean_x"], 6)
    ('periodic', 2, 0.65625)
    """

    name: str
    handle: MapHandle = field(repr=False)
    parameters: Mapping[str, float]
    columns: Mapping[str, Array] = field(repr=False)
    kind: Kind
    #: Where the run stopped, in the form that `history` takes; plain lists and numbers.
    final: Mapping[str, Any] = field(repr=False)
    #: The leading Lyapunov exponents per iterate, largest first.
    exponents: tuple[float, ...] = ()
    #: Of a periodic orbit: its symbol sequence if it has one, and its period in iterates.
    symbols: str = ""
    period: int = 0
    #: Turns per iterate: the mean advance of the map's first angle. Without angles, only a
    #: quasiperiodic orbit has one, between 0 and 1/2.
    rotation: float = math.nan
    #: A periodic orbit as a point from which a branch can start.
    point: Point | None = field(default=None, repr=False)
    #: In a census, the share of the starts that reached this attractor.
    share: float = math.nan
    note: str = ""
    axis_labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    #: False for a motion that is not known to draw its neighbours in; `note` says why.
    attracts: bool = field(default=True, repr=False)
    #: For each variable that is an angle: its name, the low end of its window, and its period.
    angles: tuple[tuple[str, float, float], ...] = field(default=(), repr=False)

    #: The code of `note`, such as "unstable" or "conservative".
    reason: str = field(default="", repr=False)
    #: The standard error of `lyapunov`, and the number of iterates on which the verdict rests.
    lyapunov_error: float = math.nan
    iterates: int = 0
    #: The number of pieces of a chaotic set, which the run visits in turn.
    bands: int = 0
    #: The largest exponent across an invariant subspace in which the run lies, such as synchrony.
    transverse: float = math.nan
    #: After how many iterates a map that depends on the step number repeats, or 0 if it never does.
    forcing: int = field(default=1, repr=False)
    #: What `statistics` and `exponents` asked for: `mean_x`, `lyapunov_2`, `dimension` and so on.
    measures: Mapping[str, float] = field(default_factory=Frozen, repr=False)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"measures": Frozen(), **state})  # an earlier release had none

    @property
    def lyapunov(self) -> float:
        """The largest Lyapunov exponent, per iterate."""
        return self.exponents[0] if self.exponents else math.nan

    @property
    def dimension(self) -> float:
        """The Kaplan-Yorke dimension, if `exponents` asked for enough of them."""
        return self.measures.get("dimension", math.nan)

    @property
    def summary(self) -> dict[str, float]:
        """Each number that describes the whole run, by its name in tables and figures."""
        names = "lyapunov", "lyapunov_error", "rotation", "iterates", "bands", "transverse"
        return {name: getattr(self, name) for name in ("period", *names)} | dict(self.measures)

    def __getitem__(self, key: str) -> Any:
        known = self.columns if key in self.columns else {**self.summary, **self.columns}
        return _column(known, key)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The runs of a sweep in their order, or one run per attractor of a census.

    `ensemble["x"]` joins the members' rows. A name in `Simulation.summary`, such as "lyapunov",
    gives one value for each member.

    Examples
    --------
    >>> import continuation as ct
    >>> logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    >>> ct.sweep(logistic, vary={"r": (2.9, 3.5)}, steps=3, start=[0.3])["period"]
    array([1, 2, 4])
    """

    name: str
    members: Sequence[Simulation]
    #: The swept parameter; empty for a census.
    swept: str = ""

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        """The members' rows together, led by the swept parameter or the attractor's number."""
        if not self.members:
            return {}
        names = list(self.members[0].columns)
        lengths = [len(member[names[0]]) for member in self.members]
        keys = [m.parameters.get(self.swept, number) for number, m in enumerate(self.members, 1)]
        joined = {name: np.concatenate([m[name] for m in self.members]) for name in names}
        return {self.swept or "attractor": np.repeat(keys, lengths), **joined}

    def __getitem__(self, key: str) -> Array:
        if key not in self.columns and self.members and key in self.members[0].summary:
            return np.array([member.summary[key] for member in self.members])
        return np.asarray(_column(self.columns, key))


def _column(columns: Mapping[str, Any], key: str) -> Any:
    if key not in columns:
        raise KeyError(f"The simulation has no column {key!r}. {suggestion(str(key), columns)}")
    return columns[key]


def locations(runs: Sequence[Simulation]) -> list[str]:
    """Where each of some coexisting attractors lies, such as "x = 0, y in [0.2, 0.8]".

    The words name the variables in which they differ most. A run that has left gets none.
    Cycles that span the same ranges, such as two out of phase, are each given by one point.
    """
    stays = [run.kind not in ("diverged", "undefined", "left") for run in runs]
    stays = [s and all(map(len, run.columns.values())) for s, run in zip(stays, runs, strict=True)]
    shown = [run for run, s in zip(runs, stays, strict=True) if s]
    if not shown:
        return [""] * len(runs)
    names = [name for name in shown[0].columns if name != "t"] or ["t"]
    bounds = np.array([[(run[name].min(), run[name].max()) for name in names] for run in shown])
    sizes = np.abs(bounds).max(axis=(0, 2))
    bounds[np.abs(bounds) < HALF_DIGITS * np.maximum(sizes, HALF_DIGITS * sizes.max())[:, None]] = 0
    differences = np.ptp(bounds, axis=0).max(axis=1) / np.where(sizes > 0, sizes, 1.0)
    chosen = np.sort(np.argsort(-differences.round(2), kind="stable")[:_MOST_NAMED])
    # Far from the origin, it takes more digits to tell them apart.
    spans = np.ptp(bounds, axis=(0, 2))
    ratios = np.divide(sizes, spans, np.ones(len(names)), where=spans > HALF_DIGITS * sizes)
    digits = 3 + np.log10(np.maximum(ratios, 1))

    def words(k: int, low: float, high: float) -> str:
        first, last = (f"{value:.{int(digits[k])}g}" for value in (low, high))
        return f"{names[k]} = {first}" if first == last else f"{names[k]} in [{first}, {last}]"

    def least_point(run: Simulation) -> str:
        points = np.array([run[names[k]] for k in chosen])
        point = min(points.T.tolist(), key=lambda x: [float(f"{value:.6g}") for value in x])
        return ", ".join(words(k, value, value) for k, value in zip(chosen, point, strict=True))

    texts = [", ".join(words(k, *ranges[k]) for k in chosen) for ranges in bounds]
    distinct = (
        least_point(run) if run.period and texts.count(text) > 1 else text
        for run, text in zip(shown, texts, strict=True)
    )
    return [next(distinct) if s else "" for s in stays]

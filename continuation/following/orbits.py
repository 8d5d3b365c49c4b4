"""Every fixed point and cycle in a box, at one setting of the parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import compress
from typing import Any

import numpy as np

from continuation.branch import Frozen, Point
from continuation.extensions import Work, finish
from continuation.following.starts import computing
from continuation.maps.angles import wrapped
from continuation.maps.base import Map, OnMap, state_names
from continuation.maps.batch import Batch
from continuation.maps.cycle import cycle_length, needs_cycle
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.maps.recipes import MapHandle
from continuation.maps.request import checked_parameters
from continuation.periodic.searching.box import Box, checked_box
from continuation.periodic.searching.guess import as_point, is_within_boundaries
from continuation.periodic.searching.multistart import (
    Findings,
    Multistart,
    rightmost_first,
)
from continuation.proofs.cycles import CycleProver, Enclosed
from continuation.proofs.exact import NotProved, texts_of
from continuation.result import Table
from continuation.support import limits
from continuation.support.arrays import Array, read_only
from continuation.support.checks import whole
from continuation.support.errors import InputError
from continuation.support.linear import product_eigenvalues
from continuation.support.precision import HALF_DIGITS
from continuation.support.registry import stored

_COLUMNS = ("label", "period", "unstable", "kind", "proved")


@stored
@dataclass(frozen=True, eq=False)
class Orbits(Table):
    """The result of `orbits`: a row for each orbit, by period and then by stability.

    ``table["kind"]`` is a column, and ``table["PO1"]`` a `Point`, from which `follow`, `simulate`
    and `manifold` can start.

    Attributes
    ----------
    columns
        `label`, `period`, the state and other observables of one point, `unstable`, `kind`,
        `multiplier_1_re`, `multiplier_1_im` and so on by falling modulus, and `proved`.
    counts
        The columns `period`, `orbits` and `complete`, which is true only if it is proved that the
        box holds no other orbit of that period.
    remarks
        What was proved, and why the rest was not.

    Examples
    --------
    >>> from continuation import Equations
    >>> table = orbits(Equations(["x"], ["2*x*(1 - x)"]), box={"x": (0, 1)})
    >>> table["kind"].tolist(), table["PO1"].state.round(12).tolist()
    (['stable node', 'unstable node'], [0.5])
    """

    counts: Mapping[str, Array] = field(default_factory=dict, repr=False)
    #: For drawing: the state at every point of every orbit, with its `period` and `unstable`.
    phases: Mapping[str, Array] = field(default_factory=dict, repr=False)

    @property
    def headline(self) -> str:
        count = len(self.special_points)
        return f"{count:,} orbit{'s' * (count != 1)} in the box"

    @property
    def companions(self) -> Mapping[str, Mapping[str, Array]]:
        return {"counts": self.counts}


def orbits(
    source: Map | Function,
    parameters: Mapping[str, float] | None = None,
    box: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None = None,
    *,
    periods: Sequence[int] | int = 1,
    state: Sequence[str] | None = None,
    name: str = "",
    executor: Executor | None = None,
) -> Orbits:
    """List the fixed points and cycles that lie in a box, with their multipliers.

    For typed equations, and for a function that can be traced, interval arithmetic proves each
    orbit and that there is no other. Other maps are searched from random guesses.

    Parameters
    ----------
    source
        A map, or a function ``f(x, p)``.
    parameters : optional
        The value of each parameter, if the map has any.
    box
        A range for each state variable, by name or in order. An angle needs none.
    periods : default 1
        Every least period up to this one, or a list of them.
    state : optional
        The names of a function's variables. By default they are the keys of `box`.
    name : optional
        The name of the result.
    executor : optional
        Computes the periods side by side.

    Returns
    -------
    Orbits

    Examples
    --------
    >>> from continuation import Equations
    >>> found = orbits(Equations(["x"], ["r*x*(1 - x)"]), {"r": 3.9}, {"x": (0, 1)}, periods=5)
    >>> found.counts["orbits"].tolist(), bool(found.counts["complete"].all())
    ([2, 1, 2, 1, 2], True)
    """
    map = as_map(source, state or (list(box) if isinstance(box, Mapping) else None))
    map.retrace()
    work = orbits_work(map, parameters or {}, texts_of(map, parameters or {}), box, periods, name)
    result: Orbits = finish(work, executor)[0]
    return result


def orbits_work(
    map: Map,
    parameters: Mapping[str, Any],
    texts: Mapping[str, str],
    box: Any,
    periods: Any,
    name: str,
) -> Work:
    p, stride = checked_parameters(map, parameters), cycle_length(map, 1)
    what = "`periods`, or each of its entries,"
    if np.ndim(periods):
        listed = [cycle_length(map, whole(k, what, 1, limits.ITERATE)) for k in periods]
    else:
        listed = [stride, *range(stride, whole(periods, what, 1, limits.ITERATE) + 1, stride)]
    if not listed:
        raise InputError("`periods` is empty. Give the longest period, or a list such as [1, 3].")
    wanted = sorted(set(listed))
    search = BoxSearch(MapHandle(map), p, texts, checked_box(map, box or {}, wanted[-1]))
    return Work([partial(search, k) for k in wanted], partial(_table, search, wanted, name))


@dataclass(frozen=True, eq=False)
class BoxSearch:
    """Gives the orbits of a period: by proof as far as that goes, and then from guesses."""

    handle: MapHandle
    p: Mapping[str, float]
    #: See `ExactMap`.
    texts: Mapping[str, str]
    box: Box
    #: By period. A copy at other parameters shares them, and so their compiled code.
    _guessers: dict[int, Multistart] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return BoxSearch, (self.handle, self.p, self.texts, self.box)

    @cached_property
    def _prover(self) -> CycleProver:
        return CycleProver(self.handle.get(), self.p, self.texts, self.box)

    def __call__(self, period: int, effort: float = 1.0) -> Findings:
        with computing():
            try:
                proved = self._prover.all_cycles(period, effort)
                found = Findings(()) if not proved.doubt else self._guessed(period)
                guesses = [orbit.state.reshape(period, -1) for orbit in found.orbits]
                proved, is_proved = self._prover.extended(proved, guesses)
            except NotProved as cause:
                return replace(self._guessed(period), doubt=str(cause))
            unproved = compress(found.orbits, np.logical_not(is_proved))
            points = [*self._points(proved), *unproved]
        points.sort(key=lambda point: (point.unstable, point.state.tolist()))
        return replace(found, orbits=tuple(points), doubt=proved.doubt)

    def _guessed(self, period: int) -> Findings:
        return self.guesser(period).thoroughly(self.p)

    def guesser(self, period: int) -> Multistart:
        if period not in self._guessers:
            with computing():
                self._guessers[period] = Multistart(self.handle.get(), self.p, self.box, period)
        return self._guessers[period]

    def _points(self, proved: Enclosed) -> Iterator[Point]:
        map, p, box = self.handle.get(), self.p, self.box
        cycles = rightmost_first(proved.cycles, box, map.repeats_after)
        count, period, length = cycles.shape
        steps = np.arange(count * period) % map.repeats_after
        batch = Batch(map, box.inside, p)
        matrices = batch.jacobians(cycles.reshape(-1, length), p, box.widths, n=steps)[1]
        matrices = matrices.reshape(count, period, length, length) * box.widths
        multipliers = _multipliers(matrices / box.widths[:, None])
        counts = (np.abs(multipliers) > 1 + HALF_DIGITS).sum(axis=1).tolist()
        first, is_bounded = None, bool(map.boundaries(box.inside, p))
        for cycle, values, unstable in zip(cycles, multipliers, counts, strict=True):
            if first is None or map.capabilities.has_cycle:
                orbit = map.cycle(list(cycle), p) if needs_cycle(map, period) else (map, cycle[0])
                first = replace(as_point(OnMap(*orbit), p, box.widths), proved=True)
            x = first.state if map.capabilities.has_cycle else cycle.ravel()
            if not is_bounded or is_within_boundaries(first.map, x, p, box.widths):
                most = np.abs(x.reshape(-1, length)).max(axis=0)
                sizes = np.resize(np.where(most > 0, most, box.widths), len(x))
                yield replace(first, state=x, sizes=sizes, multipliers=values, unstable=unstable)


def _multipliers(matrices: Array) -> Array:
    """Of cycles whose Jacobian matrices are indexed [cycle, point, row, column]."""
    with np.errstate(all="ignore"):
        products = reduce(lambda earlier, factors: factors @ earlier, matrices.swapaxes(0, 1))
        found = np.linalg.eigvals(np.nan_to_num(products)).astype(complex)
        found = np.take_along_axis(found, np.argsort(-np.abs(found), axis=1), axis=1)
        # The product's rounding hides its small eigenvalues, but the determinant gives the least.
        lost = np.abs(found) < HALF_DIGITS**0.25 * np.abs(found[:, :1])
        last = np.linalg.det(matrices).prod(axis=1) / found[:, :-1].prod(axis=1)
    found[:, -1] = np.where(lost[:, -1], last.real, found[:, -1])
    for index in np.flatnonzero(lost[:, :-1].any(axis=1)):
        found[index] = product_eigenvalues(matrices[index])
    return found


def _kind(multipliers: Sequence[complex]) -> str:
    is_on_circle = [abs(abs(m) - 1) <= HALF_DIGITS for m in multipliers]
    if any(is_on_circle):
        return (
            "centre" if all(is_on_circle) and all(m.imag for m in multipliers) else "non-hyperbolic"
        )
    sides, turns = {abs(m) > 1 for m in multipliers}, any(m.imag for m in multipliers)
    if len(sides) > 1:
        return "saddle focus" if turns else "saddle"
    return f"{'unstable' if True in sides else 'stable'} {'focus' if turns else 'node'}"


def _table(
    search: BoxSearch, periods: Sequence[int], name: str, done: Sequence[Findings | None]
) -> Orbits:
    findings = [found or Findings((), doubt="the search failed") for found in done]
    rows: list[dict[str, Any]] = []
    map, points = search.handle.get(), list[Point]()
    for period, found in zip(periods, findings, strict=True):
        for orbit in found.orbits:
            multipliers = sorted(
                orbit.multipliers.tolist(), key=lambda m: (-abs(m), -m.real, -m.imag)
            )
            label = f"PO{len(points) + 1}"
            kind = _kind(multipliers) if orbit.converged else "non-hyperbolic"
            with np.errstate(all="ignore"):
                shown = orbit.map.observables(orbit.state, orbit.parameters)
            row: dict[str, Any] = {"label": label, "period": period}
            row |= {f"orbit_{k}" if k in _COLUMNS else k: value for k, value in shown.items()}
            row |= {"unstable": orbit.unstable, "kind": kind}
            for rank, value in enumerate(multipliers, 1):
                row |= {f"multiplier_{rank}_re": value.real, f"multiplier_{rank}_im": value.imag}
            rows.append(row | {"proved": bool(orbit.proved)})
            points.append(
                replace(
                    orbit,
                    state=read_only(orbit.state),
                    sizes=read_only(np.maximum(orbit.sizes, np.abs(orbit.state))),
                    observables=Frozen(shown),
                    multipliers=read_only(np.array(multipliers, dtype=complex)),
                    type="PO",
                    label=label,
                    note=f"period {period}, {kind}",
                    proved=bool(orbit.proved),
                )
            )
    unfilled = (*_COLUMNS[:2], *map.state, *_COLUMNS[2:])
    names = dict.fromkeys(key for row in rows for key in row) or unfilled
    counts = {
        "period": periods,
        "orbits": [len(found.orbits) for found in findings],
        "complete": [not found.doubt for found in findings],
    }
    return Orbits(
        name,
        _frozen({key: [row.get(key, np.nan) for row in rows] for key in names}),
        dict(map.axis_labels),
        special_points=tuple(points),
        remarks=tuple(_remarks(periods, findings)),
        counts=_frozen(counts),
        phases=_frozen(_phases(map, points, [row["period"] for row in rows]) if points else {}),
    )


def _phases(map: Map, points: Sequence[Point], periods: Sequence[int]) -> dict[str, Array]:
    if map.capabilities.has_cycle or map.capabilities.has_observables or map.constraints:
        each = [o.map.phases(o.state, o.parameters) or o.observables for o in points]
        names = [name for name, value in each[0].items() if not isinstance(value, str)]
        names = [name for name in names if all(name in shown for shown in each)]
        columns = {name: np.hstack([shown[name] for shown in each]) for name in names}
        lengths = [np.size(shown[names[0]]) for shown in each]
    else:
        states = np.concatenate([orbit.state for orbit in points]).reshape(sum(periods), -1).T
        columns = dict(zip(state_names(map, len(states)), wrapped(map, states), strict=True))
        lengths = list(periods)
    unstable = np.repeat([orbit.unstable for orbit in points], lengths)
    return columns | {"period": np.repeat(periods, lengths), "unstable": unstable}


def _frozen(columns: Mapping[str, Any]) -> Mapping[str, Array]:
    return Frozen({key: read_only(np.array(values)) for key, values in columns.items()})


def _remarks(periods: Sequence[int], findings: Sequence[Findings]) -> Iterator[str]:
    for doubt in dict.fromkeys(found.doubt for found in findings):
        alike = {k: f for k, f in zip(periods, findings, strict=True) if f.doubt == doubt}
        counts = ", ".join(str(len(found.orbits)) for found in alike.values())
        is_run = len(alike) > 2 and max(alike) - min(alike) < len(alike)
        which = f"{min(alike)} to {max(alike)}" if is_run else ", ".join(map(str, alike))
        counted = f"Orbits of period {which}: {counts}."
        if not doubt:
            yield f"{counted} It is proved that the box holds no other."
            continue
        guesses = sum(found.guesses for found in alike.values())
        yield (
            f"{counted} The count is not complete, since {doubt}. "
            f"The box was searched from {guesses:,} guesses."
        )
    if any(found.unfinished for found in findings):
        yield "Some orbits were seldom met, so others are likely to be missing. Try a smaller box."
    if any(found.singular for found in findings):
        yield "Some solutions are not isolated, or are at a bifurcation. They are left out."

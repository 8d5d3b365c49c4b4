"""Many runs: a sweep that carries the state along, and a census from random starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.branch import Point
from continuation.extensions import Work
from continuation.maps import request
from continuation.maps.base import OnMap
from continuation.maps.function import as_map
from continuation.outcome import Ensemble, Simulation
from continuation.simulation.simulate import PERTURBATION, Source, Trial, plan
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.checks import number, whole
from continuation.support.errors import InputError

STEPS, SWEEP_TRANSIENT, SWEEP_KEEP = 50, 1_000, 200
# Relative to its extent, how closely two runs must agree to be on one attractor.
_SAME = {"periodic": 1e-4, "quasiperiodic": 0.02, "chaotic": 0.15}


def sweep(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    steps: int = STEPS,
    **options: Any,
) -> Ensemble:
    """Simulate at `steps` even values from the first in `vary` to the second, up or down.

    Each run goes on from the last. Two varied parameters move together along a line.
    `options` are those of `simulate`.
    """
    return _done(sweep_work(source, parameters or {}, vary or {}, steps, **options), None)


def census(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    *,
    starts: int = 100,
    box: Sequence[Sequence[float]] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Ensemble:
    """The attractors reached from seeded random starts, each with its `share`, largest first.

    `box` holds a range for each state variable. `options` are those of `simulate`.
    """
    return _done(census_work(source, parameters or {}, starts, box, **options), executor)


def _done(work: Work, executor: Executor | None) -> Ensemble:
    futures = [executor.submit(piece) for piece in work.pieces] if executor else None
    values = [f.result() for f in futures] if futures else [piece() for piece in work.pieces]
    ensemble: Ensemble = work.combine(values) if work.combine else values[0]
    return ensemble


def _checked_count(count: Any, what: str, keep: int) -> int:
    count = whole(count, what, 1, limits.MEMBERS)
    if count * keep > limits.KEEP:
        raise InputError(f"{what} times `keep` is {count * keep:,}; the limit is {limits.KEEP:,}.")
    return int(count)


def sweep_work(
    source: Source,
    parameters: Mapping[str, Any],
    vary: Mapping[str, Any],
    steps: int,
    **options: Any,
) -> Work:
    options = {"transient": SWEEP_TRANSIENT, "keep": SWEEP_KEEP, **options}
    if not isinstance(vary, Mapping) or not vary or any(np.shape(v) != (2,) for v in vary.values()):
        raise InputError(
            "A sweep needs the first and last value of a parameter, such as r = [3, 4]."
        )
    map = source.handle.get() if isinstance(source, Point | Simulation) else as_map(source)
    known = source.parameters if isinstance(source, Point | Simulation) else None
    ranges = request.checked_ranges(map, vary, known or None)
    ends = dict(zip(ranges, vary.values(), strict=True))
    others = {k: v for k, v in parameters.items() if request.parameter_name(map, k) not in ends}
    first = plan(source, {**others, **{name: pair[0] for name, pair in ends.items()}}, **options)
    request.check_domain(map, first.p, ranges)
    steps = _checked_count(steps, "`steps`", first.keep)
    values = {
        name: np.linspace(float(a), float(b), steps).tolist() for name, (a, b) in ends.items()
    }
    return Work([partial(_swept, first, values)])


def _swept(first: Trial, values: Mapping[str, Sequence[float]]) -> Ensemble:
    members: list[Simulation] = []
    try:
        for run in _steps(first, values):
            members.append(run)
    except BaseException as error:
        if members:
            vars(error)["sweep"] = Ensemble(first.name, tuple(members), next(iter(values)))
        raise
    return Ensemble(first.name, tuple(members), next(iter(values)))


def _steps(first: Trial, values: Mapping[str, Sequence[float]]) -> Iterator[Simulation]:
    history = start = first.first_history()
    random = np.random.default_rng(first.seed)
    for point in zip(*values.values(), strict=True):
        changes = dict(zip(values, point, strict=True))
        run = first.at(changes, history).run()
        if history is not start and (run.kind == "diverged" or (run.point and run.point.unstable)):
            run = first.at(changes, start).run()  # the state carried along was in no basin
        yield run
        if run.kind == "diverged":
            continue
        history = run.final
        if run.point is not None:
            # Left exactly on an orbit, the next run would not notice that it has become unstable.
            simulator = first.handle.get().simulator(run.parameters)
            history = simulator.near(OnMap(run.point.map, run.point.state), PERTURBATION, random)


def census_work(
    source: Source, parameters: Mapping[str, Any], starts: int, box: Any, **options: Any
) -> Work:
    base = plan(source, parameters, **options)
    if base.history is not None or base.origin is not None:
        raise InputError("A census chooses its own starts: drop `start`, `history` and `from`.")
    starts = _checked_count(starts, "`census`", base.keep)
    if box is not None:
        box = request.in_state_order(base.handle.get(), box, "`box`")
        if np.shape(np.array(box, dtype=object))[1:] != (2,):
            raise InputError(
                "`box` must hold a range for each variable, such as [[-1, 1], [0, 2]]."
            )
        box = [[number(end, "Each end in `box`") for end in pair] for pair in box]
    simulator = base.handle.get().simulator(base.p)
    histories = (
        simulator.scattered(box, np.random.default_rng([base.seed, k])) for k in range(starts)
    )
    return Work([base.at({}, history).run for history in histories], partial(_tallied, base.name))


def _tallied(name: str, runs: list[Simulation | None]) -> Ensemble:
    groups: list[list[Simulation]] = []
    for run in filter(None, runs):
        group = next((group for group in groups if _same_attractor(group[0], run)), None)
        if group is None:
            groups.append([run])
        else:
            group.append(run)
    groups.sort(key=len, reverse=True)
    return Ensemble(name, tuple(replace(g[0], share=len(g) / len(runs)) for g in groups))


def _same_attractor(a: Simulation, b: Simulation) -> bool:
    if (a.kind, a.period, a.note) != (b.kind, b.period, b.note):
        return False
    if a.kind not in _SAME:
        return True
    ours, theirs = (_extent(run) for run in (a, b))
    return ours.shape == theirs.shape and bool(
        (np.abs(ours - theirs) <= _SAME[a.kind] * np.abs(ours).max() + 1e-12).all()
    )


def _extent(run: Simulation) -> Array:
    if run.point is not None:
        trajectory = run.point.trajectory().values()
        columns = [column for column in trajectory if column.dtype.kind in "fi"]
    else:
        clock = run.handle.get().simulator(run.parameters).clock
        columns = [column for name, column in run.columns.items() if name != clock]
    return np.array([[column.min(), column.max()] for column in columns])

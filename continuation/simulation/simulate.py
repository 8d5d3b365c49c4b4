"""One run, from its start to a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.branch import Frozen, Point
from continuation.maps import request
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History
from continuation.outcome import Simulation
from continuation.simulation.verdict import judge
from continuation.support import limits
from continuation.support.arrays import Array, read_only
from continuation.support.checks import number, whole
from continuation.support.errors import InputError
from continuation.support.threads import few_blas_threads

Source = Map | Function | Point | Simulation
PERTURBATION = 1e-4
TRANSIENT, KEEP = 5_000, 2_000
# The verdict looks at no fewer iterates than this, however few are kept.
_LEAST_JUDGED = 1_000


@dataclass(frozen=True)
class Trial:
    """A checked request for a run. It pickles if the map's handle does."""

    handle: MapHandle
    p: Mapping[str, float]
    transient: int
    keep: int
    seed: int
    name: str
    perturbation: float
    history: History | None = None
    #: The map and state to start next to.
    origin: tuple[MapHandle, Array] | None = None
    #: The most iterates that an undecided run is given.
    patience: int = 40_000

    def first_history(self) -> History:
        simulator = self.handle.get().simulator(self.p)
        if self.history is not None:
            return self.history
        start = self.origin and OnMap(self.origin[0].get(), self.origin[1])
        with np.errstate(all="ignore"):
            return simulator.near(start, self.perturbation, np.random.default_rng(self.seed))

    def run(self) -> Simulation:
        map = self.handle.get()
        simulator = map.simulator(self.p)
        with np.errstate(all="ignore"), few_blas_threads():
            kept = judged = simulator.advance(self.first_history(), self.transient, 0)
            before = kept.final
            if not kept.stop:
                kept = judged = simulator.advance(before, 0, self.keep)
            if not kept.stop and self.keep < _LEAST_JUDGED:
                judged = simulator.advance(before, 0, _LEAST_JUDGED)
            verdict = judge(simulator, self.p, before, judged)
            length = max(self.keep, _LEAST_JUDGED)
            while (
                verdict["kind"] == "undecided" and not judged.stop and 4 * length <= self.patience
            ):
                length *= 4
                verdict = judge(
                    simulator, self.p, before, judged := simulator.advance(before, 0, length)
                )
        columns = Frozen({name: read_only(column) for name, column in kept.columns.items()})
        return Simulation(
            self.name,
            self.handle,
            Frozen(self.p),
            columns,
            final=kept.final,
            axis_labels=dict(map.axis_labels),
            **verdict,
        )

    def at(self, changes: Mapping[str, float], history: History | None) -> Trial:
        """One of many runs, none of which may take long."""
        return replace(self, p={**self.p, **changes}, history=history, patience=4 * _LEAST_JUDGED)


def plan(
    source: Source,
    parameters: Mapping[str, Any] | None = None,
    *,
    start: Sequence[float] | Array | float | None = None,
    history: History | None = None,
    state: Sequence[str] | None = None,
    transient: int = TRANSIENT,
    keep: int = KEEP,
    seed: int = 0,
    perturbation: float | None = None,
    name: str = "",
) -> Trial:
    from_result = isinstance(source, Point | Simulation)
    if (start is not None) + (history is not None) + from_result > 1:
        raise InputError(
            "A simulation has one start: give only one of `start`, `history` and `from`."
        )
    origin, inherited = None, {}
    if isinstance(source, Point | Simulation):
        map, inherited = source.handle.get(), dict(source.parameters)
        if isinstance(source, Point):
            origin = source.handle, np.array(source.state)
            map = map.stages[0] if isinstance(map, Cycle) else map
        else:
            history = source.final
    else:
        map = as_map(source, state)
    given = {request.parameter_name(map, k): v for k, v in (parameters or {}).items()}
    p = request.checked_parameters(map, {**inherited, **given} if inherited else parameters or {})
    if start is not None:
        origin = MapHandle(map), request.checked_start(map, start)
    if history is not None and not isinstance(source, Simulation):
        if not isinstance(history, Mapping):
            raise InputError("`history` must be a table, such as { state = [0.1, 0.2] }.")
        history = map.simulator(p).checked(history)
    if perturbation is None:
        perturbation = PERTURBATION if start is None else 0.0
    return Trial(
        MapHandle(map),
        p,
        whole(transient, "`transient`", 0, limits.TRANSIENT),
        whole(keep, "`keep`", 1, limits.KEEP // max(len(map.state) // 10, 1)),
        whole(seed, "`seed`", 0, 2**53),
        name,
        number(perturbation, "`perturbation`"),
        history,
        origin,
    )


def simulate(
    source: Source, parameters: Mapping[str, float] | None = None, **options: Any
) -> Simulation:
    """Run a system forward, and say what it settles on.

    `source` is a map or a function f(x, p); or a point of a branch, or an earlier simulation to
    go on from, whose parameters `parameters` may change. A map starts at `start` or from
    `history`, and otherwise from its own periodic orbit. An orbit is first disturbed by
    `perturbation`, relatively, with random numbers from `seed`. The first `transient` iterates are
    dropped, and the next `keep` kept. `state` names a function's variables, and `name` the result.
    """
    return plan(source, parameters, **options).run()

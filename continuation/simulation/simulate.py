"""One run, from its start to a verdict."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.branch import Point
from continuation.maps import request
from continuation.maps.angles import nearest, periods
from continuation.maps.base import Map, OnMap
from continuation.maps.cycle import Cycle
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.maps.iteration import Iteration
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History
from continuation.outcome import Simulation
from continuation.simulation.members import Alike, Members
from continuation.simulation.motion.batch import PERTURBATION, Batch, Passage
from continuation.simulation.motion.generated import Generated
from continuation.simulation.motion.iterated import Iterated
from continuation.simulation.motion.simulated import Simulated
from continuation.simulation.motion.stepper import States, Stepper
from continuation.simulation.settling import Effort, settled
from continuation.simulation.verdict import Finding
from continuation.support import limits
from continuation.support.arrays import Array
from continuation.support.checks import number, whole
from continuation.support.errors import InputError
from continuation.support.threads import few_blas_threads

Source = Map | Function | Point | Simulation
TRANSIENT, KEEP = 5_000, 2_000
# The verdict looks at no fewer iterates than this, however few are kept.
_LEAST_JUDGED = 1_000
# The longest passage that an undecided run is given: alone; among up to _FEW on generated code; and
# otherwise.
_PATIENCE_ALONE, _PATIENCE_AMONG_FEW, _PATIENCE, _FEW = 40_000, 16_000, 4_000, 2_000
# A piece of work has about so many iterates, likewise: a second or so.
_ITERATES_PER_PIECE = {True: 64_000_000, False: 20_000}
# Nor has it more runs than this, divided by the numbers in a row of each.
_NUMBERS_PER_PIECE = 65_536
_MOST_SHOWN = 6
# Relative to the variables' sizes, a distance that shows in a figure.
_VISIBLE = 1e-2


@contextmanager
def computing() -> Iterator[None]:
    with np.errstate(all="ignore"), few_blas_threads():
        yield


@dataclass(frozen=True)
class Trial:
    """A checked request for a run, or for many like it. It pickles if the map's handle does."""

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

    def check_rows(self, runs: int, what: str) -> None:
        """For so many runs that keep their rows."""
        rows = runs * self.keep
        width = len(self.handle.get().state) or (len(self.origin[1]) if self.origin else 1)
        if rows > limits.KEEP:
            raise InputError(f"{what} is {rows:,}; the limit is {limits.KEEP:,}.")
        if rows * width > limits.KEPT_NUMBERS:
            raise InputError(
                f"{what} is {rows:,}, which for {width:,} variables makes {rows * width:,} "
                f"numbers; the limit is {limits.KEPT_NUMBERS:,}."
            )

    def first_history(self, changes: Mapping[str, float]) -> History:
        if self.history is not None:
            return self.history
        simulator = self.handle.get().simulator({**self.p, **changes})
        start = self.origin and OnMap(self.origin[0].get(), self.origin[1])
        return simulator.near(start, self.perturbation, np.random.default_rng(self.seed))

    @property
    def iterated_map(self) -> Map | None:
        """None if the system has a simulator of its own."""
        simulator = self.handle.get().simulator(self.p)
        return simulator.map if type(simulator) is Iteration else None

    def at_values(self, varied: Mapping[str, Array]) -> Batch:
        """A run from the start for each value of the varied parameters; without any, one."""
        count = len(next(iter(varied.values()), [0]))
        if self.iterated_map is not None and (self.history or self.origin):
            history = self.first_history({})
            x = np.repeat(np.array(history["state"], dtype=float)[:, None], count, axis=1)
            return self.from_states(x, varied, history.get("step", 0))
        changes = [{name: own.item(k) for name, own in varied.items()} for k in range(count)]
        return self.from_histories([self.first_history(own) for own in changes], varied)

    def from_histories(
        self, histories: Sequence[History], varied: Mapping[str, Array], widths: Array | float = 0.0
    ) -> Batch:
        if self.iterated_map is not None:
            x = np.array([history["state"] for history in histories], dtype=float).T
            return self.from_states(x, varied, histories[0].get("step", 0), widths)
        p = [
            {**self.p, **{name: own.item(k) for name, own in varied.items()}}
            for k in range(len(histories))
        ]
        return Simulated.of(self.handle.get(), p, histories, self.seed)

    def from_states(
        self, x: Array, varied: Mapping[str, Array], step: int = 0, widths: Array | float = 0.0
    ) -> Batch:
        """For an ordinary map: a run from each column of x. `widths` are those of their box."""
        map, states = self.iterated_map, States(x, np.full(x.shape[1], step), self.p, varied)
        assert map is not None
        program = map.as_program(x[:, 0], states.parameters(0))
        stepper = Stepper(map) if program is None else Generated(map, program)
        return Iterated.of(stepper, states, self.seed, widths)

    def among_many(self, batch: Batch, kick: bool) -> Effort:
        patience = _PATIENCE_AMONG_FEW if batch.fast and len(batch) <= _FEW else _PATIENCE
        return Effort(self.transient, self.keep, max(self.keep, _LEAST_JUDGED), patience, kick=kick)

    def pieces(self, count: int) -> list[range]:
        """So many runs like this one, in pieces. These do not depend on who does them."""
        map, fast, width = self.iterated_map, False, 1
        # When a run file is checked, the point that a table starts from is not there yet.
        if map is not None and (self.history or self.origin or map.start(self.p) is not None):
            with computing():
                x = np.array(self.first_history({})["state"], dtype=float)
                fast, width = map.as_program(x, self.p) is not None, len(x)
        size = _ITERATES_PER_PIECE[fast] // (self.transient + max(self.keep, _LEAST_JUDGED))
        size = max(min(size, _NUMBERS_PER_PIECE // width), count // limits.MEMBERS, 1)
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def run(self) -> Simulation:
        effort = Effort(self.transient, self.keep, max(self.keep, _LEAST_JUDGED), _PATIENCE_ALONE)
        with computing():
            (run,) = self.results(settled(self.at_values({}), effort))
        if run.kind == "undefined":
            if self.origin and (map := self.iterated_map):
                request.check_real(map, np.array(self.first_history({})["state"]), self.p)
            state = ", ".join(f"{value:.6g}" for value in run.final["state"][:_MOST_SHOWN])
            run = replace(run, note=f"{run.note}, at [{state}]")
        elif self.iterated_map and not run.note:
            start = np.array(self.first_history({})["state"])
            if is_on_its_way(run, start):
                run = replace(run, note="the rows are still on their way to it; raise `transient`")
        return run

    def results(self, findings: Iterable[tuple[Finding, Passage]]) -> Members:
        """The runs in the order of their numbers, each with its rows in the finding's passage."""
        groups, numbers = [], []
        for finding, kept in findings:
            places = np.searchsorted(kept.end.numbers, finding.numbers)
            groups.append(self.described(finding, kept.columns(places), kept.end.take(places)))
            numbers.append(finding.numbers)
        return Members.of(groups, numbers)

    def described(
        self, finding: Finding, rows: Sequence[Mapping[str, Array]], ends: Batch
    ) -> Alike:
        """The runs of a finding, given their columns and where those end."""
        map, parameters = self.handle.get(), ends.parameters()
        return Alike(
            name=self.name,
            handle=self.handle,
            kind=finding.kind,
            period=finding.period,
            note=finding.note,
            attracts=not finding.doubt,
            axis_labels=dict(map.axis_labels),
            angles=tuple((k, map.angles_from.get(k, 0.0), turn) for k, turn in map.angles.items()),
            parameters=parameters,
            columns=rows,
            finals=ends.histories(),
            points=finding.cycles and finding.cycles[0].points(finding.cycles[1], parameters),
            exponents=finding.exponents,
            rotations=finding.rotations,
        )


def is_on_its_way(run: Simulation, sizes: Array) -> bool:
    """Whether the rows of an ordinary map end visibly apart from the cycle that they approach."""
    orbit, end = run.point, np.array(run.final["state"])
    if orbit is None or orbit.map.constraints % len(end):
        return False  # the orbit's state is no list of states
    points = nearest(orbit.state.reshape(-1, len(end)), end, periods(orbit.map, len(end)))
    sizes = np.abs([sizes, end, *points]).max(axis=0)
    return bool((np.abs(points - end) > _VISIBLE * sizes).any(axis=1).all())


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
    if sum([start is not None, history is not None, from_result]) > 1:
        raise InputError(
            "A simulation has one start: give only one of `start`, `history` and `from`."
        )
    origin, inherited = None, {}
    if isinstance(source, Point | Simulation):
        map, inherited = source.handle.get(), dict(source.parameters)
        if isinstance(source, Point):
            origin = source.handle, np.array(source.state)
            map = map.unrolled(origin[1], inherited)[0] if isinstance(map, Cycle) else map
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
    trial = Trial(
        MapHandle(map),
        p,
        whole(transient, "`transient`", 0, limits.TRANSIENT),
        whole(keep, "`keep`", 1, limits.KEEP),
        whole(seed, "`seed`", 0, 2**53),
        name,
        number(perturbation, "`perturbation`"),
        history,
        origin,
    )
    trial.check_rows(1, "`keep`")
    return trial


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

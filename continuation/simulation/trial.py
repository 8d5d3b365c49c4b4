"""A checked request for one run or for many like it, and the runs that it makes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from continuation.branch import Point
from continuation.maps import request
from continuation.maps.base import Map, OnMap
from continuation.maps.batch import Batch
from continuation.maps.derivatives import Function
from continuation.maps.function import as_map
from continuation.maps.iteration import Iteration
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import EXPONENTS, History
from continuation.maps.transitions import CompiledSimulator
from continuation.outcome import Simulation
from continuation.simulation.evidence import SHORTEST
from continuation.simulation.motion.compiled import Compiled
from continuation.simulation.motion.iterated import Iterated, Vectorised
from continuation.simulation.motion.runs import CALL, PERTURBATION, Runs
from continuation.simulation.motion.simulated import Lanes, Simulated
from continuation.simulation.settling import Effort, by_forcing
from continuation.support import limits
from continuation.support.arrays import Array, Ranges
from continuation.support.checks import number, whole
from continuation.support.errors import InputError, suggestion
from continuation.support.names import respelt
from continuation.support.threads import few_blas_threads

Source = Map | Function | Point | Simulation
Start = Sequence[float] | Mapping[str, float] | Array | float
Exponents = int | Literal["all"]

# A piece of work has about so many operations, which take about a second; and so many numbers in a
# row of all its runs.
_OPERATIONS_PER_PIECE, _NUMBERS_PER_PIECE = 2**32, 2**18
# Where runs fill the lanes of compiled code, or share the cost of finding an attractor, a piece has
# at least so many. Its size and the number of pieces grow alike.
FEWEST_RUNS = 64


@contextmanager
def computing() -> Iterator[None]:
    with np.errstate(all="ignore"), few_blas_threads():
        yield


class RunOptions(NamedTuple):
    """The arguments of `simulate`, unchecked."""

    start: Any = None
    history: Any = None
    state: Sequence[str] | None = None
    transient: Any = None
    keep: Any = None
    seed: Any = 0
    perturbation: Any = None
    statistics: Any = ()
    exponents: Any = None
    name: str = ""


@dataclass(frozen=True)
class Experiment:
    """It pickles if the map's handle does."""

    handle: MapHandle
    p: Mapping[str, float]
    effort: Effort
    name: str
    perturbation: float
    #: Whether results have a column for each exponent, and the dimension.
    has_spectrum: bool
    history: History | None = None
    #: The map and state to start next to.
    origin: tuple[MapHandle, Array] | None = None

    def check_rows(self, runs: int, what: str, stride: int = 1) -> None:
        """For so many runs that keep their rows, with a forcing of this period."""
        rows = runs * self.effort.lengths(stride)[1]
        width = len(self.handle.get().state) or (len(self.origin[1]) if self.origin else 1)
        if rows > limits.KEEP:
            raise InputError(f"{what} is {rows:,}; the limit is {limits.KEEP:,}.")
        if rows * width > limits.KEPT_NUMBERS:
            raise InputError(
                f"{what} is {rows:,}, which for {width:,} variables makes {rows * width:,} "
                f"numbers; the limit is {limits.KEPT_NUMBERS:,}."
            )

    def trying(self, **changes: Any) -> Experiment:
        """The same with another `Effort`."""
        return replace(self, effort=replace(self.effort, **changes))

    def first_history(self, changes: Mapping[str, float]) -> History:
        if self.history is not None:
            return self.history
        simulator = self.handle.get().simulator({**self.p, **changes})
        start = self.origin and OnMap(self.origin[0].get(), self.origin[1])
        return simulator.near(start, self.perturbation, np.random.default_rng(self.effort.seed))

    @property
    def iterated_map(self) -> Map | None:
        """None if the system has a simulator of its own."""
        simulator = self.handle.get().simulator(self.p)
        return simulator.map if type(simulator) is Iteration else None

    @property
    def compiled_simulator(self) -> CompiledSimulator | None:
        """One that serves the map at all parameters."""
        simulator = (map := self.handle.get()).simulator(self.p)
        is_compiled = isinstance(simulator, CompiledSimulator) and simulator.map is map
        return simulator if is_compiled else None  # type: ignore[return-value]

    def at_values(self, varied: Mapping[str, Array]) -> Runs:
        """A run from the start for each value of the varied parameters; without any, one."""
        count = len(next(iter(varied.values()), [0]))
        if self.iterated_map is not None and (self.history or self.origin):
            history = self.first_history({})
            x = np.repeat(np.array(history["state"], dtype=float)[:, None], count, axis=1)
            return self.from_states(x, varied, history.get("step", 0))
        if self.compiled_simulator:
            return self.from_histories([self.first_history({})] * count, varied)
        changes = [{name: values.item(k) for name, values in varied.items()} for k in range(count)]
        return self.from_histories([self.first_history(change) for change in changes], varied)

    def from_histories(
        self, histories: Sequence[History], varied: Mapping[str, Array], widths: Array | float = 0.0
    ) -> Runs:
        if self.iterated_map is not None:
            x = np.array([history["state"] for history in histories], dtype=float).T
            return self.from_states(x, varied, histories[0].get("step", 0), widths)
        if simulator := self.compiled_simulator:
            return Lanes(simulator, varied, histories, self.effort.statistics)
        return Simulated(self.handle.get(), self.p, varied, histories)

    def from_states(
        self, x: Array, varied: Mapping[str, Array], step: int = 0, widths: Array | float = 0.0
    ) -> Runs:
        """A run from each column of x. `widths` are those of their box."""
        if (map := self.iterated_map) is None:
            return self.from_histories([{"state": state} for state in x.T.tolist()], varied)
        p = {**self.p, **{name: values.item(0) for name, values in varied.items()}}
        batch, known = Batch(map, x[:, 0], p), np.reshape(widths, (-1, 1))
        batch.program = batch.program or map.as_program(x[:, 0], p)  # also beyond any boundaries
        has_many = batch.is_fast and not varied and map.repeats_after == 1
        kind = Compiled if batch.program else Vectorised if has_many else Iterated
        runs = kind(batch, self.p, varied, np.ascontiguousarray(x))
        runs.steps[:], runs.scales = step, np.where(known > 0, known, runs.scales)
        return runs

    def effort_on(self, runs: Runs) -> Effort:
        """With as many exponents as there can be, and the statistics by the system's own names."""
        exponents = min(self.effort.exponents, runs.most_exponents)
        return replace(self.effort, exponents=exponents, statistics=self.statistics(runs.variables))

    def statistics(self, variables: Sequence[str]) -> list[str]:
        formulas = (map := self.iterated_map) and map.capabilities.formulas
        known, spellings = [*variables, *(formulas.observed if formulas else ())], []
        for name in self.effort.statistics:
            if (spelling := respelt(name, known)) is None:
                raise InputError(
                    f"`statistics` names {name!r}, which is no variable and is not in `observe`. "
                    f"{suggestion(name, known)}"
                )
            spellings.append(spelling)
        return spellings

    def sample(self) -> Runs | None:
        """One run of an ordinary map, with its forcing, if its start is known."""
        map = self.iterated_map
        # When a run file is checked, the point that a table starts from is not there yet.
        if map is None or not (self.history or self.origin or map.start(self.p) is not None):
            return None
        with computing():
            return next(by_forcing(self.at_values({})))[1]

    def pieces(self, count: int, fewest: int = 1) -> list[range]:
        """So many runs like this one, in pieces. These do not depend on who does them."""
        cost, width, stride = CALL, 1, 1
        if self.compiled_simulator:
            fewest = FEWEST_RUNS
        elif runs := self.sample():
            cost, stride = runs.cost, runs.stride
            fewest = FEWEST_RUNS if isinstance(runs, Compiled) else fewest
            cost //= FEWEST_RUNS if isinstance(runs, Vectorised) else 1  # they share each call
            width = len(runs.x) * self.effort_on(runs).exponents * stride
        iterates = self.effort.transient + max(self.effort.keep, SHORTEST) * stride
        size = max(
            _OPERATIONS_PER_PIECE // (cost * iterates),
            math.isqrt(fewest * count) if fewest > 1 else count // limits.MEMBERS,
        )
        size = max(min(size, _NUMBERS_PER_PIECE // width), fewest)
        return [range(first, min(first + size, count)) for first in range(0, count, size)]


def plan(
    source: Source,
    parameters: Mapping[str, Any] | None,
    options: RunOptions,
    lengths: tuple[int, int],
) -> Experiment:
    """`lengths` are the default `transient` and `keep`."""
    start, history, perturbation = options.start, options.history, options.perturbation
    if sum([start is not None, history is not None, isinstance(source, Point | Simulation)]) > 1:
        raise InputError(
            "A simulation has one start: give only one of `start`, `history` and `from`."
        )
    origin, inherited = None, {}
    if isinstance(source, Point | Simulation):
        map, inherited = source.handle.get(), dict(source.parameters)
        if isinstance(source, Point):
            origin = source.handle, np.array(source.state)
            map = map.unrolled(origin[1], inherited)[0] if map.capabilities.is_cycle else map
        else:
            history = source.final
    else:
        map = as_map(source, options.state)
    map.retrace()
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
    trial = Experiment(
        MapHandle(map),
        p,
        _checked_effort(options, *lengths),
        options.name,
        number(perturbation, "`perturbation`"),
        options.exponents is not None,
        history,
        origin,
    )
    trial.check_rows(1, "`keep`")
    if (iterated := trial.iterated_map) and iterated.state:
        trial.statistics(iterated.state)
    return trial


def _checked_effort(options: RunOptions, transient: int, keep: int) -> Effort:
    statistics, exponents = options.statistics, options.exponents
    statistics = [statistics] if isinstance(statistics, str) else statistics
    if not isinstance(statistics, Sequence) or not all(isinstance(s, str) for s in statistics):
        raise InputError('`statistics` must be a list of names, such as ["x", "total"].')
    if isinstance(exponents, str) and exponents.casefold() == "all":
        exponents = limits.DIMENSION
    if options.transient is not None:
        transient = whole(options.transient, "`transient`", 0, limits.TRANSIENT)
    return Effort(
        transient,
        keep if options.keep is None else whole(options.keep, "`keep`", 1, limits.KEEP),
        whole(
            EXPONENTS if exponents is None else exponents,
            '`exponents`, unless it is "all",',
            1,
            limits.DIMENSION,
        ),
        tuple(dict.fromkeys(statistics)),
        seed=whole(options.seed, "`seed`", 0, 2**53),
        default_transient=options.transient is None,
        default_keep=options.keep is None,
        is_precise=bool(statistics) or exponents is not None,
    )


def varied_trial(
    source: Source,
    parameters: Mapping[str, Any],
    vary: Mapping[str, Any],
    options: RunOptions,
    lengths: tuple[int, int],
    steps: int = 0,
) -> tuple[Experiment, Ranges]:
    """The trial at the first values in `vary`, and the ranges from their low ends."""
    map = source.handle.get() if isinstance(source, Point | Simulation) else as_map(source)
    known = source.parameters if isinstance(source, Point | Simulation) else None
    ranges = request.checked_ranges(map, vary, known or None)
    others = {k: v for k, v in parameters.items() if request.parameter_name(map, k) not in ranges}
    firsts = {name: pair[0] for name, pair in zip(ranges, vary.values(), strict=True)}
    trial = plan(source, {**others, **firsts}, options, lengths)
    request.check_domain(map, trial.p, ranges, steps)
    return trial.trying(kick=True), ranges

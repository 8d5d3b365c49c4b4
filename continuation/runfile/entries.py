"""The [[branch]] and [[simulation]] tables, and those that plugins add: from keys to work."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import chain
from typing import Any

from continuation.branch import Branch, Point
from continuation.extensions import TableKind, Work
from continuation.following.descendants import descendants
from continuation.following.follow import checked_request, follow
from continuation.maps import request
from continuation.maps.base import Map
from continuation.maps.recipes import MapHandle
from continuation.orbits.points.kinds import KINDS
from continuation.outcome import Simulation
from continuation.runfile.origins import Origin
from continuation.runfile.section import Section
from continuation.runfile.system import System, members
from continuation.simulation import ensembles, simulate
from continuation.solver.settings import Settings
from continuation.support import limits, progress
from continuation.support.checks import whole
from continuation.support.errors import InputError

SETTINGS = [setting.name for setting in fields(Settings)]
_COMMON = ["name", "from", "start", "map", "parameters", "for_each"]
KEYS = {
    "branch": [*_COMMON, "vary", "at", "iterate", "depth", *SETTINGS],
    "simulation": [
        *_COMMON,
        *("transient", "keep", "seed", "perturbation", "history"),
        *("sweep", "steps", "census", "box"),
    ],
}


@dataclass
class Member:
    """One item that an entry asks for; with `from`, one for each point that is named."""

    suffix: str
    #: From the item's name and its starting point, if it has one, to the work.
    work: Callable[[str, Point | Simulation | None], Work]
    #: All that the result depends on, as plain data.
    inputs: Any


@dataclass
class Entry:
    kind: str
    name: str
    section: Section
    origin: Origin | None = None
    members: list[Member] = field(default_factory=list)
    #: A typical member's map and parameters, against which `from` and plots are checked.
    map: Map | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    varied: tuple[str, ...] = ()


def _systems(entry: Entry, base: System) -> Iterator[tuple[str, System]]:
    own = base.updated(entry.section)
    for suffix, values in members(entry.section):
        system = own
        with entry.section.placing("for_each"):
            for key, value in values.items():
                system = system.with_value(key, value)
        yield suffix, system


def _numbers(section: Section, keys: list[str]) -> dict[str, Any]:
    return {key: section.numbers(key) for key in keys if key in section}


def _refuse_with_from(section: Section, keys: tuple[str, ...]) -> None:
    for key in keys:
        if key in section:
            section.fail(f"`{key}` cannot be used with `from`, which brings its own.", key)


def plan_branch(entry: Entry, base: System, parent: Entry | None) -> None:
    section = entry.section
    if "vary" not in section:
        section.fail("`vary` is missing. Give a range, such as vary = { r = [0, 4] }.")
    options: dict[str, Any] = {key: section.number(key) for key in SETTINGS if key in section}
    Settings(**options)
    options |= _numbers(section, ["vary", "at", "start", "iterate"])
    depth = whole(_numbers(section, ["depth"]).get("depth", 0), "`depth`", 0, limits.DEPTH)
    if parent is None:
        for suffix, system in _systems(entry, base):
            entry.map = system.build()
            given = options["vary"], options.get("start"), options.get("iterate", 1)
            entry.parameters, ranges, _ = checked_request(entry.map, system.parameters, *given)
            own = {**options, "parameters": entry.parameters}
            entry.members.append(_branch_member(suffix, MapHandle(entry.map), own, depth))
    else:
        _refuse_with_from(section, ("start", "iterate", "map", "parameters", "for_each"))
        assert parent.map is not None and entry.origin is not None
        entry.map, entry.parameters = parent.map, parent.parameters
        with section.placing("vary"):
            ranges = request.checked_ranges(entry.map, options["vary"], entry.parameters)
            request.check_domain(entry.map, entry.parameters, ranges)
        with section.placing("from"):
            _check_way_out(entry.origin, len(ranges))
        entry.members.append(_branch_member("", None, options, depth))
    assert entry.map is not None
    entry.varied = tuple(ranges)
    with section.placing("at"):
        request.checked_targets(entry.map, options.get("at"), ranges)
    if depth and len(ranges) > 1:
        section.fail("`depth` needs a branch in one parameter.", "depth")


def _check_way_out(origin: Origin, parameters: int) -> None:
    for kind in KINDS:
        if kind.type == origin.type and kind.type != "BC":
            kind.check_way_out(origin.label, parameters)


def _branch_member(
    suffix: str, handle: MapHandle | None, options: dict[str, Any], depth: int
) -> Member:
    def work(name: str, source: Point | Simulation | None) -> Work:
        return Work([partial(_follow, name, source or handle, options, depth)])

    return Member(suffix, work, [handle and handle.recipe, options, depth])


def _follow(
    name: str, source: Any, options: dict[str, Any], depth: int
) -> Branch | Iterator[Branch]:
    start = source.get() if isinstance(source, MapHandle) else source
    branch = follow(start, name=name, progress=progress.tick, **options)
    inherited = {key: options[key] for key in ("at", *SETTINGS) if key in options}
    born = descendants(branch, depth, progress=progress.tick, **inherited)
    return chain([branch], born) if depth else branch


def plan_simulation(entry: Entry, base: System, parent: Entry | None, guess: Any) -> None:
    """`guess` is the start of the file's first branch, for a map that has no start of its own."""
    section = entry.section
    options = _numbers(
        section, ["start", *(key for key in KEYS["simulation"] if key not in [*_COMMON, "history"])]
    )
    if "history" in section:
        history = section.table("history")
        options["history"] = {key.casefold(): history.numbers(key) for key in history.data}
    for key, needed in (("steps", "sweep"), ("box", "census")):
        if key in options and needed not in options:
            section.fail(f"`{key}` belongs to a `{needed}`.", key)
    if "sweep" in options and "census" in options:
        section.fail("Give `sweep` or `census`, not both.", "census")
    if parent is not None:
        _refuse_with_from(section, ("start", "history", "map", "census"))
        assert parent.map is not None
    for suffix, system in _systems(entry, base):
        entry.map = map = parent.map if parent and parent.map else system.build()
        own, parameters = dict(options), dict(system.parameters)
        if parent is not None:  # only what the table itself sets overrides the point's values
            named = [*section.table("parameters").data, *section.table("for_each").data]
            wanted = {request.parameter_name(map, name, parent.parameters) for name in named}
            parameters = {
                k: v for k, v in parameters.items() if request.parameter_name(map, k) in wanted
            }
        elif type(map).start is Map.start and not own.keys() & {"start", "history", "census"}:
            if guess is None:
                section.fail("This map has no start of its own. Give `start`.")
            own = {"start": guess, "perturbation": simulate.PERTURBATION, **own}
        entry.parameters = {**(parent.parameters if parent else {}), **parameters}
        _simulation_work(map, entry.parameters, own, "", None)
        entry.varied = tuple(own.get("sweep", ()))
        inputs = [MapHandle(map).recipe, parameters, own]
        entry.members.append(
            Member(suffix, partial(_simulation_work, map, parameters, own), inputs)
        )


def _simulation_work(
    map: Map,
    parameters: Mapping[str, float],
    options: Mapping[str, Any],
    name: str,
    source: Point | Simulation | None,
) -> Work:
    own, start = {**options, "name": name}, source or map
    if "sweep" in own:
        vary, steps = own.pop("sweep"), own.pop("steps", ensembles.STEPS)
        return ensembles.sweep_work(start, parameters, vary, steps, **own)
    if "census" in own:
        starts, box = own.pop("census"), own.pop("box", None)
        return ensembles.census_work(start, parameters, starts, box, **own)
    return Work([simulate.plan(start, parameters, **own).run])


def plan_table(entry: Entry, base: System, kind: TableKind) -> None:
    options = _numbers(entry.section, list(kind.keys))
    map = base.build() if base.name else None
    work = kind.plan(entry.name, options, map)
    if not isinstance(work, Work):
        raise InputError(f"The plugin for [[{entry.kind}]] is broken: it returned no Work.")
    inputs = [entry.kind, map and MapHandle(map).recipe, options]
    entry.members.append(Member("", lambda name, source: work, inputs))

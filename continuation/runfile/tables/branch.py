"""The table [[branch]]."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

from continuation.branch import Branch
from continuation.extensions import Work
from continuation.following.descendants import offspring
from continuation.following.follow import branches, checked_request
from continuation.maps import request
from continuation.maps.base import OnMap, own_start
from continuation.maps.recipes import MapHandle
from continuation.orbits.points.kinds import KINDS
from continuation.orbits.searching.guess import find_cycle
from continuation.runfile.entries import MODEL_KEYS, Context, Entry, Member
from continuation.runfile.model import Model
from continuation.runfile.origins import Start
from continuation.runfile.section import Section
from continuation.solver.settings import Settings
from continuation.support import limits, progress
from continuation.support.arrays import Ranges
from continuation.support.checks import whole

_SETTINGS = tuple(setting.name for setting in fields(Settings))


@dataclass(frozen=True)
class _Options:
    vary: Mapping[str, Sequence[float]]
    at: Mapping[str, Sequence[float] | float] | None
    start: Sequence[float] | float | None
    iterate: int
    depth: int
    settings: Settings

    @classmethod
    def read(cls, section: Section) -> _Options:
        if "vary" not in section:
            section.fail("`vary` is missing. Give a range, such as vary = { r = [0, 4] }.")
        return cls(
            settings=Settings(**section.given(_SETTINGS, section.number)),
            vary=section.numbers("vary"),
            at=section.numbers("at"),
            start=section.numbers("start"),
            iterate=whole(section.numbers("iterate", 1), "`iterate`", 1, limits.ITERATE),
            depth=whole(section.numbers("depth", 0), "`depth`", 0, limits.DEPTH),
        )


class BranchEntry(Entry):
    keys = ("from", "start", *MODEL_KEYS, "vary", "at", "iterate", "depth", *_SETTINGS)
    shared_keys = _SETTINGS
    drawn_as = "branches"

    @property
    def grows(self) -> bool:
        return super().grows or "depth" in self.section

    @property
    def point_types(self) -> Sequence[str]:
        return [*(kind.type for kind in KINDS), *(self.map.boundary_types if self.map else ())]

    @property
    def guess(self) -> Any:
        return None if "map" in self.section else self.section.numbers("start")

    def plan(self, context: Context) -> None:
        self.options = options = _Options.read(self.section)
        parent = context.parent
        ranges = self._plan_from(parent) if parent else self._plan_members(context.model)
        assert self.map is not None
        self.varied = tuple(ranges)
        with self.section.placing("at"):
            request.checked_targets(self.map, options.at, ranges)
        if options.depth and len(ranges) > 1:
            self.section.fail("`depth` needs a branch in one parameter.", "depth")

    def _plan_members(self, base: Model) -> Ranges:
        options = self.options
        for suffix, model in self.models(base):
            self.map = model.build()
            self.parameters, ranges, _ = checked_request(
                self.map, model.parameters, options.vary, options.start, options.iterate
            )
            handle = MapHandle(self.map)
            work = partial(_work, options, self.parameters, start=handle)
            self.members.append(Member(suffix, work, [handle.recipe, self.parameters, options]))
        return ranges

    def _plan_from(self, parent: Entry) -> Ranges:
        self.refuse_with_from("start", "iterate", *MODEL_KEYS)
        assert parent.map is not None and self.origin is not None
        self.map, self.parameters = parent.map, parent.parameters
        with self.section.placing("vary"):
            ranges = request.checked_ranges(self.map, self.options.vary, self.parameters)
            request.check_domain(self.map, self.parameters, ranges)
        with self.section.placing("from"):
            for kind in KINDS:
                if kind.type == self.origin.type and kind.type != "BC":
                    kind.check_way_out(self.origin.label, len(ranges))
        self.members.append(Member("", partial(_work, self.options, None), self.options))
        return ranges

    def trial_start(self) -> OnMap | None:
        assert self.map is not None
        if self.options.start is None:
            return own_start(self.map, self.parameters)
        return OnMap(self.map, request.checked_start(self.map, self.options.start))

    def try_out(self, start: OnMap) -> None:
        find_cycle(start, self.parameters, self.options.iterate)


def _work(
    options: _Options, parameters: Mapping[str, float] | None, name: str, start: Start | MapHandle
) -> Work:
    return Work([partial(_follow, options, parameters, name, start)])


def _follow(
    options: _Options, parameters: Mapping[str, float] | None, name: str, start: Any
) -> Iterator[Branch]:
    source = start.get() if isinstance(start, MapHandle) else start
    inherited = {"at": options.at, "progress": progress.tick, **asdict(options.settings)}
    own: dict[str, Any] = {"start": options.start, "iterate": options.iterate, "name": name}
    followed = []
    for branch in branches(source, parameters, options.vary, **own, **inherited):
        followed.append(branch)
        yield branch
    for branch in followed:
        yield from offspring(branch, options.depth, **inherited)


TABLE = BranchEntry

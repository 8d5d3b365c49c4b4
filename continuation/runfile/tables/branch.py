"""The table [[branch]]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from continuation.extensions import Spread, Work, in_turn
from continuation.following import request as requests
from continuation.following.curve_types import followed, has_pieces
from continuation.following.family import Found
from continuation.following.request import Arguments, Request
from continuation.following.starts import check_way_out, first_point
from continuation.maps.base import OnMap, own_start
from continuation.maps.recipes import MapHandle
from continuation.periodic.points.kinds import KINDS
from continuation.proofs.exact import texts_of
from continuation.runfile.entries import MODEL_KEYS, Context, Entry, Member
from continuation.runfile.model import Model
from continuation.runfile.origins import Start
from continuation.runfile.repeats import repeats_among
from continuation.runfile.section import Section
from continuation.solver.settings import Settings
from continuation.support import progress

_REQUEST = ("vary", "at", "iterate", "depth", "tongues", "prove")
_SETTINGS = ("max_step", "min_step", "tolerance", "max_points")


def _options(section: Section) -> Arguments:
    if "vary" not in section:
        section.fail("`vary` is missing. Give a range, such as vary = { r = [0, 4] }.")
    prove = section.data.get("prove", False)
    return Arguments(
        tongues=section.data.get("tongues"),
        prove=prove if isinstance(prove, bool) else section.numbers("prove"),
        settings=Settings(**section.given(_SETTINGS, section.number)),
        **section.given(("vary", "at", "start", "box", "iterate", "depth"), section.numbers),
    )


class BranchEntry(Entry):
    keys = ("from", "start", "box", *MODEL_KEYS, *_REQUEST, *_SETTINGS)
    shared_keys = _SETTINGS
    drawn_as = "branches"

    @property
    def grows(self) -> bool:
        vary = self.section.data.get("vary")
        in_plane = isinstance(vary, dict) and len(vary) == 2
        return in_plane or any(key in self.section for key in ("from", "box", "depth", "tongues"))

    @property
    def point_types(self) -> Sequence[str]:
        return [
            *(kind.type for kind in KINDS),
            "TAN",
            *(self.map.boundary_types if self.map else ()),
        ]

    @property
    def guess(self) -> Any:
        return None if "map" in self.section else self.section.numbers("start")

    def plan(self, context: Context) -> None:
        options, parent = _options(self.section), context.parent
        if parent is None:
            self._plan_members(options, context.model)
        else:
            texts = (
                parent._request.texts if isinstance(parent, BranchEntry) else context.model.texts
            )
            self._plan_from(replace(options, texts=texts), parent)
        self.varied = tuple(self._request.vary)

    def _plan_members(self, options: Arguments, base: Model) -> None:
        for suffix, model in self.models(base):
            self.map = model.build()
            options = replace(options, texts=texts_of(self.map, model.texts))
            self._request = requests.from_map(self.map, model.parameters, options)
            self.parameters, handle = self._request.parameters, MapHandle(self.map)
            work = partial(_work, self._request, start=handle)
            self.members.append(Member(suffix, work, [handle.recipe, self.parameters, options]))

    def _plan_from(self, options: Arguments, parent: Entry) -> None:
        self.refuse_with_from("start", "box", *MODEL_KEYS)
        assert parent.map is not None and self.origin is not None
        self.map, self.parameters = parent.map, parent.parameters
        self._request = requests.from_point(self.map, self.parameters, options)
        if self.origin.type or self._request.iterate > 1:
            with self.section.placing("iterate" if self._request.iterate > 1 else "from"):
                check_way_out(self.origin.type, self.origin.label, self._request)
        self.members.append(Member("", partial(_work, self._request), options))

    def repeats(self, found: Sequence[tuple[str, str, Any]]) -> dict[str, str]:
        return repeats_among(found)

    def trial_start(self) -> OnMap | None:
        map, request = self.map, self._request
        assert map is not None
        if request.box is not None:
            return OnMap(map, request.box.inside)
        if request.start is not None:
            return OnMap(map, request.start)
        if map.capabilities.has_start and not request.unset:
            return own_start(map, self.parameters)
        orbit = first_point(map, request)[0]
        self.parameters = orbit.parameters  # where the check compares derivatives
        if map.capabilities.has_start:
            return own_start(map, self.parameters)
        return OnMap(map, orbit.state[: len(map.state)].copy())

    def try_out(self, start: OnMap) -> None:
        assert self.map is not None
        if self._request.box is None:
            first_point(self.map, self._request)


def _work(request: Request, name: str, start: Start | MapHandle) -> Work:
    direct = partial(_followed, start, replace(request, name=name, progress=progress.tick))
    # A single branch is one piece, so that the members of a family run side by side.
    return Work(direct=direct) if has_pieces(request) else Work([partial(direct, in_turn)])


def _followed(start: Start | MapHandle, request: Request, spread: Spread) -> Found:
    return followed(start.get() if isinstance(start, MapHandle) else start, request, spread)


TABLE = BranchEntry

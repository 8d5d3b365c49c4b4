"""The table [[simulation]]: one run, a sweep or a census."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from continuation.extensions import Work
from continuation.maps import request
from continuation.maps.base import Map, OnMap
from continuation.maps.recipes import MapHandle
from continuation.maps.simulator import History
from continuation.runfile.entries import MODEL_KEYS, Context, Entry, Member
from continuation.runfile.model import Model
from continuation.runfile.section import Section
from continuation.simulation import ensembles, simulate


@dataclass(frozen=True)
class _Options:
    """A field for each key. None leaves the default to the function that takes it."""

    start: Sequence[float] | float | None = None
    history: History | None = None
    transient: int | None = None
    keep: int | None = None
    seed: int | None = None
    perturbation: float | None = None
    sweep: Mapping[str, Sequence[float]] | None = None
    steps: int | None = None
    census: int | None = None
    box: Sequence[Sequence[float]] | None = None

    @classmethod
    def read(cls, section: Section) -> _Options:
        for key, needed in (("steps", "sweep"), ("box", "census")):
            if key in section and needed not in section:
                section.fail(f"`{key}` belongs to a `{needed}`.", key)
        if "sweep" in section and "census" in section:
            section.fail("Give `sweep` or `census`, not both.", "census")
        options = cls(**section.given(set(_KEYS) - {"history"}, section.numbers))
        if "history" not in section:
            return options
        table = section.table("history")
        return replace(options, history={key.casefold(): table.numbers(key) for key in table.data})

    def of_each_run(self) -> dict[str, Any]:
        keys = ("start", "history", "transient", "keep", "seed", "perturbation")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}


_KEYS = tuple(field.name for field in fields(_Options))


class SimulationEntry(Entry):
    keys = ("from", *MODEL_KEYS, *_KEYS)
    shared_keys = ("transient", "keep", "seed")
    drawn_as = "simulations"
    is_a_start = True

    def plan(self, context: Context) -> None:
        self.options, parent = _Options.read(self.section), context.parent
        if parent is not None:
            self.refuse_with_from("start", "history", "map", "census")
        for suffix, model in self.models(context.model):
            if parent is None:
                self.map = map = model.build()
                options, parameters = self._with_a_start(map, context.guess), model.parameters
            else:
                assert parent.map is not None
                self.map = map = parent.map
                options, parameters = self.options, self._set_here(map, model, parent)
            self.parameters = {**(parent.parameters if parent else {}), **parameters}
            _work(options, self.parameters, "", map)  # to check the options
            self.varied = tuple(options.sweep or ())
            work = partial(_work, options, parameters)
            inputs = [MapHandle(map).recipe, parameters, options]
            self.members.append(
                Member(suffix, work if parent else partial(work, start=map), inputs)
            )

    def _with_a_start(self, map: Map, guess: Any) -> _Options:
        given = any(key in self.section for key in ("start", "history", "census"))
        if given or type(map).start is not Map.start:
            return self.options
        if guess is None:
            self.section.fail("This map has no start of its own. Give `start`.")
        push = self.options.perturbation
        push = simulate.PERTURBATION if push is None else push
        return replace(self.options, start=guess, perturbation=push)

    def _set_here(self, map: Map, model: Model, parent: Entry) -> dict[str, float]:
        """Only what the table itself sets overrides the values of the point that it starts from."""
        named = [*self.section.table("parameters").data, *self.section.table("for_each").data]
        wanted = {request.parameter_name(map, name, parent.parameters) for name in named}
        values = model.parameters.items()
        return {k: v for k, v in values if request.parameter_name(map, k) in wanted}

    def trial_start(self) -> OnMap | None:
        if self.map is None or self.options.start is None:
            return None
        return OnMap(self.map, request.checked_start(self.map, self.options.start))


def _work(
    options: _Options, parameters: Mapping[str, float], name: str, start: simulate.Source
) -> Work:
    each = {**options.of_each_run(), "name": name}
    if options.sweep is not None:
        steps = ensembles.STEPS if options.steps is None else options.steps
        return ensembles.sweep_work(start, parameters, options.sweep, steps, **each)
    if options.census is not None:
        return ensembles.census_work(start, parameters, options.census, options.box, **each)
    return Work([simulate.plan(start, parameters, **each).run])


TABLE = SimulationEntry

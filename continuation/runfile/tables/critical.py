"""The table [[critical]]: the critical curves of a planar map."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from continuation.connections.critical import CriticalCurves, checked, critical
from continuation.maps.recipes import MapHandle
from continuation.runfile.entries import MODEL_KEYS, Context, Entry, Member, named_work


class CriticalEntry(Entry):
    keys = (*MODEL_KEYS, "box", "images")
    links = ()

    def plan(self, context: Context) -> None:
        options = {"box": self.section.numbers("box"), "images": self.section.numbers("images", 1)}
        for suffix, model in self.models(context.model):
            self.map = model.build()
            self.parameters, *_ = checked(self.map, model.parameters, **options)
            piece = partial(_curves, handle := MapHandle(self.map), self.parameters, **options)
            inputs = [self.kind, handle.recipe, self.parameters, options]
            self.members.append(Member(suffix, partial(named_work, piece), inputs))


def _curves(handle: MapHandle, p: Mapping[str, float], **options: Any) -> CriticalCurves:
    return critical(handle.get(), p, **options)


TABLE = CriticalEntry

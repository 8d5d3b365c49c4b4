"""The table [[manifold]]."""

from functools import partial

from continuation.connections.growing.contours import planar_box
from continuation.connections.manifolds import checked_length, manifold
from continuation.runfile.entries import Context, Entry, Member, named_work


class ManifoldEntry(Entry):
    keys = ("from", "to", "length", "box")
    links = ("from", "to")
    is_a_start = True
    point_types = ("HOM", "HET")

    def plan(self, context: Context) -> None:
        parent = context.parent
        if parent is None:
            self.section.fail('`from` is missing. Name a saddle, such as from = "main.UZ1".')
        for key, origin in self.origins.items():
            if not origin.label:
                self.section.fail(f'`{key}` must name a saddle, such as "main.UZ1".', key)
        self.map, self.parameters = parent.map, parent.parameters
        with self.section.placing("length"):
            length = checked_length(self.section.numbers("length"))
        box = self.section.numbers("box")
        if box is not None and self.map is not None:
            with self.section.placing("box"):
                planar_box(self.map, box)
        piece = partial(manifold, length=length, box=box)
        self.members.append(Member("", partial(named_work, piece), [length, box]))


TABLE = ManifoldEntry

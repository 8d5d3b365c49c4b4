"""Whether two starts of one table have given the same branch, as the two folds of a cusp do."""

from collections.abc import Sequence
from typing import Any

from continuation.branch import Branch, Point
from continuation.following.starts import computing, rows_at
from continuation.periodic.searching.identity import JUST_SHORT, repeats, same_orbit, same_place


def repeats_among(found: Sequence[tuple[str, str, Branch]]) -> dict[str, str]:
    """As `Entry.repeats`. They are judged in order, so the number of workers does not matter."""
    known: dict[Any, list[tuple[str, str, Branch]]] = {}
    repeated = {}
    for job, parent, branch in found:
        first = branch.points[0]
        held = frozenset(pair for pair in first.parameters.items() if pair[0] not in branch.vary)
        for other, its_parent, earlier in (alike := known.setdefault((branch.curve, held), [])):
            maps = (row.handle.same_map(first.handle) for row in earlier.points)
            if job != other and (parent == its_parent or any(maps)) and _is_repeat(branch, earlier):
                repeated[branch.name] = earlier.name
                break
        else:
            alike.append((job, parent, branch))
    return repeated


def _is_repeat(branch: Branch, earlier: Branch) -> bool:
    """A mirror image is none, since its orbits are others."""
    first, other = branch.points[0], earlier.points[0]
    if first.circle or other.circle:  # each shrinks onto the point where the other is born
        pairs = (branch, other), (earlier, first)
        return all(
            a.ends[1].code == "circle_shrinks" and same_place(a.points[-1], b, a.vary, JUST_SHORT)
            for a, b in pairs
        )
    if type(first) is not Point:  # of connecting orbits only the curves can be compared
        return bool(branch.curve) and repeats(branch, [earlier])
    with computing():
        if not branch.curve:
            return repeats(branch, [earlier])
        adds_nothing = repeats(branch, [earlier]) or not (branch.special_points or earlier.failed)
        rows = [row for row in branch.points if not row.type]
        if not (adds_nothing and rows):
            return False
        middle = rows[len(rows) // 2]
        return any(same_orbit(found, middle) for found in rows_at(middle, earlier))

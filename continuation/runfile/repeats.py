"""Whether two starts of one table have given the same branch, as the two folds of a cusp do."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from continuation.branch import Branch, Point
from continuation.following.starts import computing
from continuation.periodic.searching.identity import JUST_SHORT, repeats, same_orbit, same_place
from continuation.periodic.switching.predictors import starts_at
from continuation.solver.follower import correct_holding
from continuation.solver.settings import Settings
from continuation.support.errors import ComputationError, InputError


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
        return adds_nothing and bool(rows) and _lies_on(rows[len(rows) // 2], earlier)


def _lies_on(point: Point, curve: Branch) -> bool:
    """Nearness proves nothing, so this solves for the curve's own point abreast of the other."""
    places = np.column_stack(
        [(curve[k] - point.parameters[k]) / np.ptp(v) for k, v in curve.vary.items()]
    )
    for rows, (a, b) in zip(pairwise(curve.points), pairwise(places), strict=True):
        if a @ b <= 0:  # the point is within the circle that has this step as its diameter
            row, fastest = min(rows, key=lambda row: bool(row.type)), int(np.abs(b - a).argmax())
            with suppress(ArithmeticError, ComputationError, InputError):
                start = starts_at(replace(row, type=curve.curve), curve.vary)[0].first
                system, u = start.system, start.node.u.copy()
                u[index := system.length + fastest] = point.parameters[system.varied[fastest]]
                x, p = system.split(
                    correct_holding(system, u, index, start.node, Settings.tolerance).u
                )
                found = replace(row, state=x, parameters=p)
                if same_place(found, point, curve.vary) and same_orbit(found, point):
                    return True
    return False

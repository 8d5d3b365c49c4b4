"""Features of a typed or traced map that a step of a branch has leapt over.

The step control sees the map only at the rows. Here its values and Jacobian matrix are enclosed
along the chords of all steps at once. Each should stay about as near to its values at a step's
ends as it varies from step to step. A stretch on which that cannot be shown is cut into shorter
ones, and one whose enclosure lies wholly further away is a feature, for a second walk to slow at.

A variable that falls through many decades is far from its chord. So a feature must also show on
the path along which such variables change in equal ratios.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from continuation.branch import Branch
from continuation.expressions.derivatives import gradient_count, gradients
from continuation.expressions.graph import Node, reached, substituted
from continuation.expressions.program import Program
from continuation.maps import angles
from continuation.maps.base import Map
from continuation.maps.typed import Equations
from continuation.periodic.systems.fixed_points import FixedPoints, MapNode
from continuation.proofs.enclosures import NodeRanges
from continuation.proofs.intervals import Interval
from continuation.proofs.rules import RULES
from continuation.solver.settings import Settings
from continuation.solver.tolerances import SAME_POINT
from continuation.support.arrays import Array
from continuation.support.precision import HALF_DIGITS

# A stretch is cut into so many parts.
_PARTS = 8
# A polynomial up to this degree has no narrow feature, and is not checked.
_LOW_DEGREE = 4
# A change by less than this share of the variables' sizes is no feature.
_LEAST_CHANGE = 1e-4
# The most derivatives that are enclosed in a round.
_WORK = 5e6

#: Gives places [variable, chord], from the indices of chords and a share of each.
_Path = Callable[[Array, Array], Array]


class Feature(NamedTuple):
    """Where one unknown lies between `low` and `high`, it may move by `step` at a time."""

    #: In the state; or among the varied parameters, counted from their end and so negative.
    unknown: int
    low: float
    high: float
    step: float


def step_limit(features: Sequence[Feature], system: FixedPoints, node: MapNode) -> float:
    """The longest step from a node that passes over none of the features."""
    limits = [np.inf]
    for index, low, high, step in features:
        place = index if index >= 0 else system.length + len(system.varied) + index
        if index < system.length and (speed := node.tangent[place]):
            near, far = sorted((end - node.u[place]) / speed for end in (low, high))
            limits.append(max(near, step / abs(speed)) if far > 0 else np.inf)
    return float(min(limits))


def checked_program(map: Map, x: Array, p: Mapping[str, float]) -> Program | None:
    """The graph of a map whose steps can be checked."""
    program_of = map.as_program if isinstance(map, Equations) else map.derivatives.program_at
    program = None if map.constraints else program_of(x, p)
    return program if program and not np.isnan(_degree(program)) else None


def leapt_features(branch: Branch) -> list[Feature]:
    rows, period, varied = branch.points, branch.period, list(branch.vary)
    p = rows[0].parameters
    map, (x, *_) = rows[0].map.unrolled(np.array(rows[0].state), p)
    is_plain = len(rows) > 2 and all(len(row.state) == period * len(x) for row in rows)
    if not is_plain or (program := checked_program(map, x, p)) is None:
        return []
    work = gradient_count(program.lift, program.state) * len(rows) * period * _PARTS
    if _degree(program) <= _LOW_DEGREE or work > _WORK:
        return []
    names = tuple(dict.fromkeys([*varied, *p]))
    ranges, entries = _ranges(program, names)
    # Indexed [row, point, variable], with the parameters and the step number after the state.
    places = np.empty((len(rows), period, len(x) + len(names) + 1))
    places[..., : len(x)] = np.reshape([row.state for row in rows], (-1, period, len(x)))
    places[..., len(x) : -1] = [[[row.parameters[name] for name in names]] for row in rows]
    places[..., -1] = np.arange(period) % map.repeats_after
    sizes = np.abs(places[..., : len(x)]).max(axis=1)
    sizes = sizes[1:] + np.median(sizes, axis=0)
    # A variable that is nearly zero has no size of its own, and takes that of the others.
    sizes = np.where(sizes > HALF_DIGITS * sizes.max(), sizes, sizes.max() or 1.0)
    units = np.array([sizes[:, k] / (1 if by is None else sizes[:, by]) for k, by in entries])
    turns = np.pad(angles.periods(map, len(x)), (0, len(names) + 1))
    ends = np.array([places[:-1], angles.nearest(places[1:], places[:-1], turns)])
    spans = np.hstack([sizes, [np.ptp(list(branch.vary.values()), axis=1)] * len(sizes)])
    shares = np.abs(ends[1] - ends[0])[..., : spans.shape[1]] / spans[:, None]
    # At a border the whole map has the values of either side.
    on_border = np.array([bool(row.boundaries) for row in rows])
    checked = np.flatnonzero(np.repeat(~(on_border[1:] | on_border[:-1]), period))

    def leaving(which: Array, in_ratios: bool) -> list[tuple[int, float, float, float]]:
        path = partial(_along, ends.reshape(2, -1, len(turns)), (turns == 0) & in_ratios)
        return list(_outside(ranges, _bands(ranges, path, shares, units), path, which))

    features, found = [], leaving(checked, False)
    confirmed = {each[0] for each in found and leaving(np.unique([f[0] for f in found]), True)}
    for chord, first, last, part in (each for each in found if each[0] in confirmed):
        step, point = divmod(chord, period)
        k = int(shares[step, point].argmax())
        index = point * len(x) + k if k < len(x) else k - len(x) - len(varied)
        start, end = ends[:, step, point, k].tolist()
        low, high = sorted(start + share * (end - start) for share in (first, last))
        # The part that shows it may span its tails, and its core is then several times narrower.
        features.append(Feature(index, low, high, abs(part * (end - start)) / (_PARTS / 2)))
    return features


def _along(ends: Array, in_ratios: Array, which: Array, shares: Array) -> Array:
    """Places [variable, chord] at some shares of some chords."""
    a, b = ends[:, which].swapaxes(1, 2)
    places = a + shares * (b - a)
    if in_ratios.any():
        places = np.where(in_ratios[:, None] & (a * b > 0), a * (b / a) ** shares, places)
    return np.asarray(places)


def _bands(ranges: NodeRanges, path: _Path, shares: Array, units: Array) -> Interval:
    """Where each quantity is expected to stay on each chord. `shares` are the chords' lengths."""
    lengths, chords = shares.max(axis=(1, 2)), np.arange(shares[..., 0].size)
    samples = path(np.tile(chords, 3), np.repeat([0, 0.5, 1], len(chords)))
    values = ranges(Interval.point(samples))[0].middle
    before, middle, after = values.reshape(-1, 3, *shares.shape[:2]).swapaxes(0, 1)

    # A step that only measures slopes shows little, so the nearest longer ones are neighbours too.
    steps, shortest = np.arange(len(lengths)), HALF_DIGITS**0.5
    longer = np.append(np.flatnonzero(lengths > shortest), -1)
    earlier = longer[np.searchsorted(longer[:-1], steps) - 1]
    later = longer[np.searchsorted(longer[:-1], steps, "right")]

    def of_neighbours(each: Array) -> Array:
        padded = np.concatenate([each, np.zeros_like(each[:, :1])], axis=1)
        return np.asarray(np.fmax.reduce(padded[:, [earlier, steps - 1, steps + 1, later]], axis=1))

    # A quantity that is constant on the branch still changes along a chord, in the second order.
    change, squares = np.abs(after - before), (lengths[:, None] + shortest) ** 2
    sag = of_neighbours(np.abs(middle - (before + after) / 2) / squares) * squares
    # A step that is longer than the default must not hide more than that would.
    strides = np.maximum(lengths[:, None] / Settings.max_step, 1)
    slack = 2 * (np.fmax(change, of_neighbours(change)) / strides + 2 * sag)
    slack += _LEAST_CHANGE * units[..., None]
    bands = Interval(np.minimum(before, after) - slack, np.maximum(before, after) + slack)
    return bands.reshaped((len(bands), -1))


def _outside(
    ranges: NodeRanges, bands: Interval, path: _Path, which: Array
) -> Iterator[tuple[int, float, float, float]]:
    """The chords on which a quantity leaves its band: between which shares, in parts how long."""
    shares, part = np.zeros(len(which)), 1.0
    while part > SAME_POINT and 0 < len(which) <= _PARTS * bands.low.shape[1]:
        which, part = np.repeat(which, _PARTS), part / _PARTS
        shares = (shares[:, None] + part * np.arange(_PARTS)).ravel()
        a, b = path(which, shares), path(which, shares + part)
        found, band = ranges(Interval(np.minimum(a, b), np.maximum(a, b)))[0], bands[:, which]
        in_doubt = ((found.low < band.low) | (found.high > band.high)).any(axis=0)
        is_outside = ((found.high < band.low) | (found.low > band.high)).any(axis=0)
        for chord in np.unique(which[is_outside]).tolist():
            doubtful = in_doubt & (which == chord)
            gaps = np.flatnonzero(np.rint(np.diff(shares[doubtful]) / part) > 1)
            for run in np.split(shares[doubtful], gaps + 1):
                yield chord, float(run[0]), float(run[-1]) + part, part
            in_doubt[doubtful] = False
        which, shares = which[in_doubt], shares[in_doubt]


@lru_cache(2)  # for the lines of a plane, in its two directions
def _ranges(
    program: Program, names: Sequence[str]
) -> tuple[NodeRanges, list[tuple[int, int | None]]]:
    """Of the map's values and Jacobian matrix, and the row and column of each."""
    graph, used = program.graph, program.arguments({name: name for name in names})
    order = list(dict.fromkeys([*used, *names]))
    outputs = _within_period(program)
    nodes: dict[tuple[int, int | None], Node] = {(k, None): node for k, node in enumerate(outputs)}
    for row, gradient in enumerate(gradients(outputs, program.state)):
        nodes |= {(row, column): node for column, node in gradient.items()}
    variables = [
        *program.state,
        *(graph.parameter(order.index(k)) for k in names),
        graph.input("n"),
    ]
    return NodeRanges(variables, {}, list(nodes.values())), list(nodes)


@lru_cache(1)
def _degree(program: Program) -> float:
    """As a polynomial; infinite if it is none, and NaN if intervals cannot evaluate it."""
    degrees: dict[Node, float] = {}
    for node in reached(outputs := _within_period(program)):
        given = [degrees[operand] for operand in node.operands]
        if not given:
            degrees[node] = node.value is None
        elif node.operation not in RULES:
            return np.nan
        elif node.operation == "*" or (node.operation == "/" and not given[1]):
            degrees[node] = sum(given)
        else:
            degrees[node] = max(given) if node.operation in ("+", "-", "negate") else np.inf
    return max(degrees[node] for node in outputs)


def _within_period(program: Program) -> list[Node]:
    """The map for step numbers that need no mod to lie within the period of its forcing."""
    graph, n = program.graph, program.graph.input("n")
    clocks = [m for m in reached(program.lift) if m.operation == "mod" and m.operands[0] is n]
    clocks += [graph.apply("mod", clock, clock.operands[1]) for clock in clocks]  # as users type it
    return substituted(program.lift, dict.fromkeys(clocks, n))

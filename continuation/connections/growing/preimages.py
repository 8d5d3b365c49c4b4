"""The stable set of a planar map within a box: the stable arms and all their preimages.

The preimage of some curves is the zero set of d(f(x)), where d is the signed distance from them.
That needs no inverse, and finds every branch of one. It is repeated, rank by rank, until the
preimages reach no cell of the grid that is not drawn already.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from continuation.connections.growing import contours
from continuation.connections.growing.contours import OFFSETS, PlanarMap, Polygons
from continuation.connections.growing.polygons import Arm, TooManyPoints
from continuation.support.arrays import Array

# The highest rank, and the most points of all ranks. In a chaotic basin the set fills whole areas.
_MOST_RANKS, _MOST_POINTS = 200, 100_000
# Other preimages are sought for so many points of the arms, from a grid of so many by so many.
_TRIED = 6


def has_other_preimages(stable: Sequence[Arm], arms: Sequence[Arm]) -> bool:
    """Whether Newton's method finds two preimages of some point of the stable arms."""
    steps, p = stable[0].saddle.steps, stable[0].saddle.p
    drawn = np.concatenate([arm.states for arm in arms])
    middle, widths = drawn.mean(axis=0), np.maximum(np.ptp(drawn, axis=0), stable[0].metric.units)
    targets = np.array(
        [x for arm in stable[:2] for x in arm.states[:: 1 + 2 * len(arm.states) // _TRIED]]
    )
    scattered = np.random.default_rng(0).uniform(-1, 1, (len(targets) * _TRIED**2, len(middle)))
    found = steps.preimages(
        np.repeat(targets, _TRIED**2, axis=0), p, middle + widths * scattered, widths
    )
    groups = found.reshape(len(targets), _TRIED**2, -1)
    apart = np.abs(steps.between(groups[:, :, None], groups[:, None])) / widths
    return bool((apart > steps.largest_error**0.5).any())


def preimages(plane: PlanarMap, stable: Sequence[Arm]) -> Iterator[Arm]:
    """Further arms, which are cut to the box. The plane gets remarks on what is left out."""
    numbers = count(max(arm.number for arm in stable) + 1)

    def in_box(left: Array, right: Array, shares: Array) -> tuple[Array, Array]:
        states = left + shares * (right - left)
        return states, np.where(plane.is_in_box(states)[:, None], states, np.nan)

    try:
        for states in map(contours.joined, _ranks(plane, stable)):
            # These polygons are as true as they get, so only their ends at the box are located.
            seeds, inside = in_box(states, states, np.zeros(1))
            inside = plane.metric.refined(seeds, inside, in_box, plane.finest, sag=np.inf)[1]
            for curve in plane.drawn(inside):
                yield replace(stable[0], number=next(numbers), states=curve, end="")
    except TooManyPoints:
        plane.remark("too_many_preimages")


def _orbits_return(plane: PlanarMap, nodes: Array) -> bool:
    """Whether an orbit from the box leaves the grid and comes back. No rank leads to its start.

    So few nodes are tried that all their steps cost as much as one image of the grid.
    """
    every = math.isqrt(_MOST_RANKS)
    states = contours.nodes_of([line[1::every] for line in plane.lines()]).reshape(-1, 2)
    has_left = np.zeros(len(states), dtype=bool)
    for _ in range(_MOST_RANKS):
        states = plane.images(states)
        is_within = (states >= nodes[0, 0]) & (states <= nodes[-1, -1])
        is_within |= (plane.box.periods > 0) & np.isfinite(states)
        if (has_left & is_within.all(axis=1)).any():
            return True
        has_left = ~is_within.all(axis=1)
    return False


def _ranks(plane: PlanarMap, stable: Sequence[Arm]) -> Iterator[list[Array]]:
    steps, lines = plane.steps, _wide_lines(plane, stable)
    nodes, units = contours.nodes_of(lines), np.array([np.ptp(line) for line in lines])
    images = plane.images(nodes.reshape(-1, 2))
    if _orbits_return(plane, nodes):
        plane.remark("orbits_return")
    # A curve can pass through the image of a cell only if it is this near to each corner's image.
    corners, reach = images.reshape(nodes.shape), np.full(nodes.shape[:2], 1 / plane.cells)
    around = sliding_window_view(np.pad(corners, [(1, 1), (1, 1), (0, 0)], "edge"), nodes.shape)
    for moved in (moved for row in around for (moved,) in row):
        reach = np.fmax(reach, np.linalg.norm(steps.between(corners, moved) / units, axis=2))
    octaves, values = np.ceil(np.log2(reach.ravel())), np.empty(len(images))

    def cells_of(curve: Array) -> tuple[Array, ...]:
        return tuple(map(np.searchsorted, lines, plane.box.turned(curve).T))

    def distance(points: Array) -> Array:
        return target.locate(plane.images(points)).distance

    def is_new(points: Array, _: Array) -> Array:
        return np.asarray(target.locate(plane.images(points)).is_on & ~arms.locate(points).is_on)

    pairs = zip(stable[::2], stable[1::2], strict=True)
    curves = [x for pair in pairs if len(x := _paired(*pair, units / plane.cells)) > 1]
    arms, is_drawn, size = Polygons(steps, curves, units), np.zeros(np.add(reach.shape, 1), bool), 0
    for _ in range(_MOST_RANKS):
        target = Polygons(steps, curves, units)
        for curve in curves:
            is_drawn[cells_of(curve)] = True
        for octave in np.unique(octaves):
            rows = octaves == octave
            values[rows] = target.locate(images[rows], 2**octave + target.longest_edge).distance
        found = contours.split(plane.zeros(distance, nodes, values.reshape(reach.shape), is_new))
        if not (curves := [curve for curve in found if not is_drawn[cells_of(curve)].all()]):
            return
        yield curves
        if (size := size + sum(map(len, curves))) > _MOST_POINTS:
            break
    raise TooManyPoints


def _wide_lines(plane: PlanarMap, stable: Sequence[Arm]) -> list[Array]:
    """An orbit may leave the box on its way, so a coarser grid surrounds the box and the arms."""
    box, states = plane.box, np.concatenate([arm.states for arm in stable])
    lows, highs = np.minimum(box.low, states.min(axis=0)), np.maximum(box.high, states.max(axis=0))
    middles = np.where(box.periods > 0, box.low + box.high, lows + highs) / 2
    radii = np.where(box.periods > 0, box.periods / 2, highs - lows)
    lines = []
    for fine, middle, radius, shift in zip(plane.lines(), middles, radii, OFFSETS, strict=True):
        coarse = middle + radius * (np.linspace(-1, 1, plane.cells // 2) + shift / plane.cells)
        lines.append(np.concatenate([coarse[coarse < fine[0]], fine, coarse[coarse > fine[-1]]]))
    return lines


def _paired(first: Arm, second: Arm, longest: Array) -> Array:
    """The two arms of one point as one curve, with no edge much longer than `longest`."""
    edges = np.concatenate([-first.edges[::-1], second.edges])
    parts = np.ceil(np.abs(edges / longest).max(axis=1)).astype(int)
    moves = np.repeat(edges / np.maximum(parts, 1)[:, None], parts, axis=0)
    return np.asarray(first.states[-1] + np.cumsum(np.vstack([np.zeros(2), moves]), axis=0))

"""Orthogonal collocation for one step of the delay equation, as an implicit map.

On each interval the state is a polynomial that satisfies z' = A z + B drive(z[0](t - delay)) at the
Gauss points, as in AUTO and DDE-BIFTOOL.

The unknowns are the plant's state, then each remembered step from the oldest on, and last the new
step. A step holds heights and durations; see `Mesh`. Of a symmetric orbit every second step is
mirrored, so that at a fixed point all steps are equal.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from continuation.plugin import Array
from relaymaps.smooth.loops import SmoothLoop
from relaymaps.smooth.mesh import Mesh
from relaymaps.smooth.polynomials import (
    DEGREE,
    GAUSS,
    NODES,
    RISE_TO_GAUSS,
    RISE_TO_NODES,
    SLOPES,
    Waveform,
    interpolation,
)


def periodic_state(mesh: Mesh, start: Array, heights: Array, durations: Array) -> Array:
    step = np.concatenate([heights.ravel(), durations])
    return np.concatenate([start, np.tile(step, mesh.depth + 1)])


def _kron(a: Array, b: Array) -> Array:
    """np.kron, whose checks take longer than the product does."""
    return np.asarray(a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)


class Step:
    """With `like`, each delayed time stays in the interval that it has there.

    The equations are then analytic, and x and the loop may be complex.
    """

    def __init__(self, mesh: Mesh, loop: SmoothLoop, x: Array, like: Step | None = None) -> None:
        self.mesh, self.loop, self.x = mesh, loop, x
        self.order = n = len(loop.B)
        steps, count = x[n:].reshape(mesh.depth + 1, -1), len(mesh.widths)
        self.durations = steps[:, mesh.values :]
        self._signs = np.repeat(float(mesh.sign) ** np.arange(mesh.depth, -1, -1), count)
        self._heights = steps[:, : mesh.values].reshape(-1, len(NODES)) * self._signs[:, None]
        self._lengths = (self.durations[:, mesh.pieces] * mesh.widths).ravel()
        self.lengths = self._lengths[-count:]
        begins = np.cumsum(self._lengths) - self._lengths - self._lengths[:-count].sum()

        # The output is needed one delay before each Gauss point and each anchor.
        points = begins[-count:, None] + self.lengths[:, None] * GAUSS
        times = np.append(points, np.cumsum(self.durations[-1])) - loop.delay
        if like is None:
            if not (self.durations > 0).all():
                raise ArithmeticError("two switches of the input merge there")
            if not (times[0] >= begins[0] and loop.eps > 0):
                raise ArithmeticError("the period changes too fast there")
        self._sources: Array = like._sources if like else np.searchsorted(begins[1:], times)
        #: Where each of those times lies in its interval, from 0 to 1.
        self.places = (times - begins[self._sources]) / self._lengths[self._sources]
        self._shares = interpolation(self.places)
        self.delayed = (self._shares * self._heights[self._sources]).sum(axis=1)

    @cached_property
    def _responses(self) -> tuple[Array, Array, Array]:
        """For each interval and node: the state there, by the state at the interval's start and
        by the input at each Gauss point; and the map from a forcing to the slopes at those.
        """
        n, loop, h = self.order, self.loop, self.lengths[:, None, None]
        A, B = loop.A * loop.units / loop.units[:, None], loop.B / loop.units
        inverse = np.linalg.inv(np.eye(DEGREE * n) - h * _kron(RISE_TO_GAUSS, A))
        slopes = inverse @ np.hstack([np.tile(A, (DEGREE, 1)), _kron(np.eye(DEGREE), B[:, None])])
        rises = h * (RISE_TO_NODES @ slopes.reshape(len(h), DEGREE, -1))
        rises = rises.reshape(len(h), len(NODES), n, -1)
        return rises[..., :n] + np.eye(n), rises[..., n:], inverse

    def _propagated(self, start: Array, forced: Array) -> Array:
        """The state at each edge, from the first and what each interval adds; a column each."""
        states = [start]
        for transition, added in zip(self._responses[0][:, -1], forced, strict=True):
            states.append(transition @ states[-1] + added)
        return np.array(states)

    @cached_property
    def states(self) -> Array:
        """The plant's, at each node of the new step."""
        free, driven, _ = self._responses
        drives = self.loop.drive(self.delayed[: len(free) * DEGREE]).reshape(-1, 1, DEGREE, 1)
        forced = driven @ drives
        start = self.x[: self.order] / self.loop.units
        edges = self._propagated(start[:, None], forced[:, -1])
        return np.asarray((free @ edges[:-1, None] + forced)[..., 0] * self.loop.units)

    @cached_property
    def image(self) -> Array:
        mesh, loop = self.mesh, self.loop
        misses = self.states[..., 0] - loop.threshold - self._heights[-len(mesh.widths) :]
        levels = [anchor.height(loop) for anchor in mesh.anchors]
        return np.concatenate(
            [
                mesh.sign * self.states[-1, -1],
                self.x[self.order + mesh.length :],
                misses.ravel(),
                self.delayed[-len(levels) :] - levels,
            ]
        )

    @cached_property
    def delayed_slopes(self) -> Array:
        slopes = self._heights @ SLOPES.T / self._lengths[:, None]
        return np.asarray((self._shares * slopes[self._sources]).sum(axis=1))

    def _delayed_by_x(self) -> tuple[Array, Array]:
        """The derivative of `delayed`, and the few entries of x that its columns belong to: the
        plant's state, the heights in the intervals that are read, and all durations.
        """
        mesh, sources, n = self.mesh, self._sources, self.order
        step, interval = np.divmod(sources, len(mesh.widths))
        (read, places), pieces = np.unique(sources, return_inverse=True), len(mesh.anchors)
        by_heights = np.zeros((len(sources), len(read), len(NODES)))
        by_heights[np.arange(len(sources)), places] = self._shares * self._signs[sources, None]
        # A piece that lasts longer moves a delayed time by as much of it as lies within the delay.
        now = np.append(mesh.begins[:, None] + mesh.widths[:, None] * GAUSS, np.arange(pieces) + 1)
        then = step * pieces + mesh.begins[interval] + mesh.widths[interval] * self.places
        passed = np.array([now + mesh.depth * pieces, then])[..., None]
        passed = np.clip(passed - np.arange(self.durations.size), 0, 1)
        within = (passed[0] - passed[1]) * self.delayed_slopes[:, None]
        matrix = np.hstack(
            [np.zeros((len(sources), n)), by_heights.reshape(len(sources), -1), within]
        )
        steps = np.arange(n, len(self.x)).reshape(-1, mesh.length)
        heights = steps[:, : mesh.values].reshape(-1, len(NODES))[read]
        return matrix, np.r_[:n, heights.ravel(), steps[:, mesh.values :].ravel()]

    def rows(self) -> Array:
        """The derivative by x of the image, without the rows that only pass the steps on."""
        mesh, loop, n = self.mesh, self.loop, self.order
        free, driven, inverse = self._responses
        count, pieces = len(free), len(mesh.anchors)
        delayed, columns = self._delayed_by_x()
        gains = loop.gain(self.delayed[:-pieces]).reshape(count, 1, DEGREE)
        # Only the output is needed at every node, and the whole state at the last.
        wanted = np.concatenate([driven[:, :, 0], driven[:, -1]], axis=1) * gains
        forced = wanted @ delayed[:-pieces].reshape(count, DEGREE, -1)
        # A longer interval acts as a forcing in proportion to the state's own slope.
        rises = interpolation(GAUSS) @ SLOPES @ (self.states / loop.units)
        rises = (inverse @ rises.reshape(count, -1, 1)).reshape(count, DEGREE, n)
        rises = RISE_TO_NODES @ rises / self.durations[-1, mesh.pieces, None, None]
        forced[np.arange(count), :, mesh.pieces - pieces] += np.hstack(
            [rises[..., 0], rises[:, -1]]
        )
        edges = self._propagated(np.eye(n, len(columns)) / loop.units[:, None], forced[:, -n:])
        misses = (free[:, :, 0] @ edges[:-1] + forced[:, :-n]).reshape(mesh.values, -1)
        ends = mesh.sign * edges[-1] * loop.units[:, None]
        rows = np.zeros((n + mesh.length, len(self.x)), order="F")
        rows[:, columns] = np.concatenate([ends, misses * loop.units[0], delayed[-pieces:]])
        rows[range(n, n + mesh.values), range(-mesh.length, -pieces)] -= 1.0
        return rows

    @cached_property
    def waveform(self) -> Waveform:
        """The new step: the height, and then the plant's other state variables."""
        values = self.states - np.eye(self.order)[0] * self.loop.threshold
        edges = np.append(0.0, np.cumsum(self.lengths))
        return Waveform(edges, values, np.full(self.order, float(self.mesh.sign)))

"""A map from typed equations. With a kink, a condition or a jump in them it has smooth pieces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from continuation.expressions.graph import Graph
from continuation.expressions.program import Program
from continuation.maps.angles import periods, wrapped
from continuation.maps.base import MOST_SIMULTANEOUS, Map, OnMap, Successor, attach_formulas
from continuation.maps.capabilities import Capabilities
from continuation.maps.derivatives import Derivatives, moved_by
from continuation.maps.formulas import SYMBOLS
from continuation.maps.sides import orthants
from continuation.maps.simulator import Simulator
from continuation.maps.typed.model import typed_model
from continuation.maps.typed.pieces import Piece, SideChange, Sides
from continuation.maps.typed.reading import Texts
from continuation.solver.tolerances import VANISHING
from continuation.support.arrays import Array, Number, Parameters, generic, largest
from continuation.support.checks import checked_error
from continuation.support.errors import InputError
from continuation.support.linear import eigenvalues
from continuation.support.precision import HALF_DIGITS, ROUNDING, VANISHED


class Equations(Map):
    """A map from typed formulas. Every name in them that is not a variable is a parameter.

    Parameters
    ----------
    state : list of str
        The names of the variables.
    equations : list of str
        The next value of each variable.
    define : dict of str, optional
        Named parts of the formulas. Each may use those before it.
    time : str, optional
        The name of the step number, if the map depends on it.
    period : int, optional
        After how many steps such a map repeats.
    nodes : int, optional
        Repeat each variable X on a ring, as X_1, X_2 and so on. X[i+1] is its neighbour.
    angles : dict, optional
        The period of each variable that is an angle, as a number or a formula such as "2*pi".
    observe : dict of str, optional
        Further columns, each a formula. A condition gives 1 or 0.
    domain : list of str, optional
        Inequalities that every orbit must satisfy, such as "x >= 0".
    symbols : dict of str, optional
        A condition for each letter, from which the column `symbols` spells an orbit.
    error : float, default 0
        The relative error of the map's values, if that is more than rounding.
    piece, step_number, border_roots : optional
        For stored results only. They hold each switch on one side, hold the step number, and say
        which of the roots that vanish on a border are auxiliary unknowns.

    Examples
    --------
    >>> from continuation import follow
    >>> henon = Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
    >>> branch = follow(henon, {"a": 0.2, "b": 0.3}, {"a": (0.2, 0.5)}, start=[1, 0.3])
    >>> round(branch["PD1"].parameters["a"], 10)
    0.3675
    """

    parameters: Sequence[str]
    extra_parameters = True

    def __init__(
        self,
        state: Sequence[str],
        equations: Sequence[str],
        define: Mapping[str, str] | None = None,
        piece: Sequence[int] | None = None,
        *,
        angles: Mapping[str, float | str] | None = None,
        time: str | None = None,
        period: int | None = None,
        nodes: int | None = None,
        observe: Mapping[str, str] | None = None,
        domain: Sequence[str] | None = None,
        symbols: Mapping[str, str] | None = None,
        error: float = 0.0,
        step_number: int = 0,
        border_roots: Sequence[int] = (),
    ) -> None:
        texts = Texts(state, equations, define, time, nodes, observe, domain, symbols)
        self._model = model = typed_model(texts, angles, period)
        self.error = checked_error(error)
        given = texts._asdict() | {"angles": angles, "period": period, "error": self.error or None}
        self._given = {key: value for key, value in given.items() if value is not None}
        self.state, self.parameters = model.reading.state, model.typed.parameters
        self.lagged, self.repeats_after = model.reading.lagged, model.repeats_after
        self.angles = {self.state[k]: window.period for k, window in model.windows.items()}
        self.angles_from = {self.state[k]: window.low for k, window in model.windows.items()}
        attach_formulas(self, model.formulas)
        if piece is not None and len(piece) != len(model.reading.switches):
            raise InputError(f"`piece` needs {len(model.reading.switches)} sides, one per switch.")
        self._hold(model.pieces.piece(piece, border_roots) if piece else None, step_number)
        # Shared by them all, so that the stages of a cycle are one object where they are one map.
        self._parts = {(id(self._piece), self._n): self}

    def _hold(self, piece: Piece | None, n: int) -> Equations:
        self._piece, self._n = piece, n
        self._program = self._model.typed if piece is None else piece.program
        self.constraints = len(self._program.state) - len(self.state)
        return self

    def _part(self, piece: Piece | None, n: int) -> Equations:
        """Another piece or step of the same equations, which are not read again."""
        if (key := (id(piece), n)) not in self._parts:
            self._parts[key] = copy(self)._hold(piece, n)
        return self._parts[key]

    def options(self) -> Mapping[str, Any]:
        held = {"piece": self._piece and list(self._piece.sides), "step_number": self._n}
        held["border_roots"] = self._piece and list(self._piece.chosen)
        return {**self._given, **{key: value for key, value in held.items() if value}}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.options())

    def __call__(self, x: Array, p: Parameters) -> list[Number]:
        return self._program(x.tolist(), self._program.arguments(p), self._n)

    def check(self, p: Parameters) -> None:
        self._model.check(p)

    @property
    def _is_as_typed(self) -> bool:
        """A subclass may compute more than its equations say."""
        return type(self).__call__ is Equations.__call__

    @cached_property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(ring=self._model.reading.ring)

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self, self._program if self._is_as_typed else None, self._n)

    def as_program(self, x: Array, p: Parameters) -> Program | None:
        return self._model.program if self._is_as_typed else None

    def _as_typed(self, x: Array, p: Parameters, graph: Graph) -> Program | None:
        return self._model.as_typed(graph) if self._is_as_typed else None

    def unwrapped(self, x: Array, p: Parameters) -> list[Number]:
        lift, length = self._model.unwrapped, len(self.state)
        return [*lift(x[:length].tolist(), lift.arguments(p), self._n), *x[length:]]

    def at_step(self, n: int) -> Map:
        if not self.repeats_after:
            return copy(self)._hold(None, n)  # there is no end to these, so they are not kept
        n %= self.repeats_after
        return self._part(self._piece if n == self._n else None, n)

    def unrolled(self, x: Array, p: Parameters) -> tuple[Map, list[Array]]:
        return self._part(None, 0), [x[: len(self.state)]]

    def simulator(self, p: Parameters) -> Simulator:
        return Map.simulator(self._part(None, 0), p)

    def settle(self, x: Array, p: Parameters, varied: Sequence[str]) -> OnMap:
        if self._piece is not None or not self._model.pieces.indices:
            return OnMap(self, x)
        values, x = self._program.arguments(p), wrapped(self, x)
        pieces = self._model.pieces
        piece = pieces.piece(self._sides_to_follow(x, p, varied), pieces.roots_at(values))
        return OnMap(self._part(piece, self._n), self._with_roots(piece, x, values))

    def boundaries(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        return {**self._margins(x, p), **self._model.formulas.boundaries(x, p, self._n)}

    def _formula_values(self, x: Array, p: Parameters) -> Mapping[str, float | str]:
        values = self._model.formulas.observables(x, p, self._n)
        if self._piece is None or SYMBOLS not in values:
            return values
        if min(self._margins(x, p).values(), default=np.inf) > HALF_DIGITS * max(largest(x), 1.0):
            return values
        # On a border, rounding must not give the point the letter of the other side.
        given, moved = self._program.arguments(p), x.copy()
        margins, gradients = self._piece.margins.jacobian(x.tolist(), given, self._n)
        for margin, gradient in zip(margins, gradients, strict=True):
            depth = abs(margin) + ROUNDING * np.abs(gradient) @ np.abs(x) + VANISHED
            if depth > 2 * margin and gradient.any():
                moved += gradient * (depth - margin) / (gradient @ gradient)
        return values | {SYMBOLS: self._model.formulas.observables(moved, p, self._n)[SYMBOLS]}

    def _margins(self, x: Array, p: Parameters) -> Mapping[str, Number]:
        if self._piece is None or not self._piece.borders:
            return {}
        margins = self._piece.margins(x.tolist(), self._program.arguments(p), self._n)
        return dict(zip(self._piece.borders, margins, strict=True))

    def successors(self, x: Array, p: Parameters, names: Sequence[str]) -> Iterator[Successor]:
        """Beyond a jump these hold no orbit here, and beyond the domain there are none."""
        if self._piece is None or not self._piece.borders.keys() >= set(names):
            return
        values, margins = self._program.arguments(p), self._margins(x, p)
        point, located = np.array(x[: len(self.state)]), max(abs(margins[name]) for name in names)
        vanished = [self._piece.root_of[name] for name in names if name in self._piece.root_of]
        met = [border for name in names if (border := self._piece.borders[name])]
        held = {border.switch for border in self._piece.borders.values() if border}
        sides = self._sides_at(point, values)
        sides = tuple(self._piece.sides[k] if k in held else side for k, side in enumerate(sides))
        pieces, seen = self._model.pieces, {self._piece.sides}
        for first in _crossings(sides, met):
            first, here = self._made_true(first, point, values, located)
            doubtful = [border for border in here if border.switch not in held]
            for crossed in (first, *_crossings(first, doubtful)):
                piece = pieces.piece(crossed, self._piece.chosen)
                state = self._with_roots(piece, point, values)
                state[len(point) :][[*vanished, *self._roots_on(piece, met)]] = 0.0
                image = piece.program.step(state.tolist(), values, self._n)
                if piece.sides not in seen and np.isfinite(image).all():
                    seen.add(piece.sides)
                    yield Successor(*self._turned_back(piece, state, values), True)

    def _sides_at(self, x: Array, values: Sequence[float]) -> Sides:
        return self._model.pieces.sides_at(x.tolist(), values, self._n)

    def _sides_to_follow(self, x: Array, p: Parameters, varied: Sequence[str]) -> Sides:
        """On a kink: those of the steepest piece that meets there within the domain."""
        values, pieces = self._program.arguments(p), self._model.pieces
        here, found = self._sides_at(x, values), dict[Sides, tuple[float, int]]()
        sizes = np.abs([*x, *(p[name] for name in varied)])
        moves = orthants(len(sizes)) * (ROUNDING * sizes + VANISHED) * generic(len(sizes))
        for beside, moved in moved_by(x, p, varied, moves):
            if min(self.boundaries(beside, p).values(), default=0.0) >= 0:
                found[self._sides_at(beside, self._program.arguments(moved))] = -1.0, 0
        if found.keys() <= {here}:
            return here
        image = self._model.lift.step(x.tolist(), values, self._n)
        for sides in found:
            program = pieces.piece(sides).program
            value, matrix = program.jacobian(x.tolist(), values, self._n)
            if np.allclose(value, image, ROUNDING, 0) and np.isfinite(matrix).all():
                # Where a rate is zero all are flat, and the longest formula is not the constant.
                found[sides] = largest(eigenvalues(matrix)), program.size
        best = max(found, key=found.__getitem__)
        return best if found[best][0] >= 0 else here

    def _with_roots(self, piece: Piece, x: Array, values: Sequence[float]) -> Array:
        """On a border, rounding may have made a root's argument negative."""
        return np.array([*x, *np.nan_to_num(piece.roots.step(x.tolist(), values, self._n))])

    @staticmethod
    def _roots_on(piece: Piece, met: Sequence[SideChange]) -> list[int]:
        switches = {border.switch for border in met}
        borders = ((piece.borders[name], root) for name, root in piece.root_of.items())
        return [root for border, root in borders if border and border.switch in switches]

    def _made_true(
        self, sides: Sides, x: Array, values: Sequence[float], located: float
    ) -> tuple[Sides, list[SideChange]]:
        """A jump may throw other switches over too. Their true sides, and the borders at x."""
        here: list[SideChange] = []
        for _ in sides:  # each round mends at least the innermost
            piece = self._model.pieces.piece(sides)
            margins, slopes = piece.margins.jacobian(x.tolist(), values, self._n, self.parameters)
            noise = HALF_DIGITS * np.nan_to_num(np.abs(slopes)) @ np.abs([*x, *values])
            noise += VANISHING * located  # such a margin vanishes with those that were located
            found = list(zip(piece.borders.values(), margins.tolist(), noise, strict=True))
            here = [border for border, margin, most in found if border and abs(margin) <= most]
            wrong = [
                (border, -margin) for border, margin, most in found if border and margin < -most
            ]
            if not wrong:
                break
            border, excess = wrong[0]
            sides = (*sides[: border.switch], border.beyond(excess), *sides[border.switch + 1 :])
        return sides, here

    def _turned_back(self, piece: Piece, x: Array, values: Sequence[float]) -> OnMap:
        """Once round a circle, a branch is to be on the piece that it began on, not on its copy."""
        pieces, turn, best = self._model.pieces, periods(self, len(x)), (piece, x)
        for index, turns in product(np.flatnonzero(turn), (-1, 1)):
            moved = best[1] + turns * turn * (np.arange(len(x)) == index)
            sides = pieces.turned(best[0].sides, best[1].tolist(), moved.tolist(), values, self._n)
            if pieces.stairs(sides) < pieces.stairs(best[0].sides):
                best = pieces.piece(sides, piece.chosen), moved
        return OnMap(self._part(best[0], self._n), best[1])


def _crossings(sides: Sides, borders: Sequence[SideChange]) -> Iterator[Sides]:
    """The sides beyond all these borders, and then beyond fewer and fewer of them."""
    few = len(borders) <= MOST_SIMULTANEOUS
    for count in range(len(borders), 0, -1) if few else [len(borders)]:
        for chosen in combinations(borders, count):
            crossed = {border.switch: border.side for border in chosen}
            yield tuple(crossed.get(index, side) for index, side in enumerate(sides))


def _rebuilt(kind: type[Equations], options: Mapping[str, Any]) -> Equations:
    map = Map.__new__(kind)
    Equations.__init__(map, **options)
    return map

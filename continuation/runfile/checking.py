"""Testing a run file's maps at their starts, without following anything."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from continuation.maps.base import Map, OnMap, own_start
from continuation.maps.derivatives import Derivatives
from continuation.maps.request import checked_start
from continuation.orbits.searching.guess import find_cycle
from continuation.runfile.plan import Plan
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError, describe

_AGREEMENT = 1e-6


def findings(plan: Plan) -> Iterator[tuple[str, str, bool]]:
    """For each table without `from`: its name, what was found, and whether all is well."""
    for entry in plan.entries.values():
        if entry.origin or entry.map is None:
            continue
        if entry.kind != "branch" and "start" not in entry.section:
            continue
        section, p = entry.section, entry.parameters
        try:
            with np.errstate(all="ignore"):
                given = (
                    checked_start(entry.map, section.numbers("start"))
                    if "start" in section
                    else None
                )
                guess = own_start(entry.map, p) if given is None else OnMap(entry.map, given)
                finding, agrees = _compare_jacobians(guess.map, guess.state, p)
                yield entry.name, finding, agrees
                if agrees and entry.kind == "branch":
                    find_cycle(
                        guess, p, int(section.number("iterate")) if "iterate" in section else 1
                    )
        except (ComputationError, ArithmeticError) as error:
            yield entry.name, f"no start: {error}", False
        except (Exception, SystemExit) as error:
            yield entry.name, describe(error), False


def _compare_jacobians(map: Map, start: Array, p: Parameters) -> tuple[str, bool]:
    sizes = np.where(start == 0, 1.0, np.abs(start))
    numerical = Derivatives(map)
    # Beside the start too: a wrong term may vanish at a fixed point.
    for x in (start, start + 1e-3 * sizes * np.random.default_rng(0).uniform(0.5, 1, len(start))):
        try:
            _, expected = numerical.first(x, p, (), sizes)
        except ArithmeticError:
            if x is start:
                raise
            break
        own = map.linearize(x, p, (), sizes).matrix
        if own.shape != expected.shape:
            return f"the map's own Jacobian has shape {own.shape}, not {expected.shape}", False
        scale = np.abs(expected) @ sizes + 1e-3 * sizes
        errors = np.abs(own - expected) * sizes / scale[:, None]
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        if errors[row, column] > _AGREEMENT:
            return (
                f"the map's own Jacobian is WRONG: row {row + 1}, column {column + 1} is "
                f"{own[row, column]:.8g}, but the numerical one has {expected[row, column]:.8g}",
                False,
            )
    if type(map).jacobian is not Map.jacobian or type(map).linearize is not Map.linearize:
        return "the map's own Jacobian agrees with the numerical one", True
    return f"derivatives are {'exact' if numerical.exact else 'by finite differences'}", True

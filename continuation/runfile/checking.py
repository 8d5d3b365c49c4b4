"""Testing a run file's maps at their starts, without following anything."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from continuation.maps.base import Map
from continuation.maps.derivatives import Derivatives
from continuation.runfile.fingerprints import nudged
from continuation.runfile.plan import RunFile
from continuation.support.arrays import Array, Parameters
from continuation.support.errors import ComputationError, describe

# Relative to its row, how far an entry may be from one that finite differences gave.
_AGREEMENT = 1e-6
# A row of smaller entries is judged as if they were this large, since they are mostly rounding.
_SMALLEST_ROW = 1e-3


class Finding(NamedTuple):
    name: str
    text: str
    passed: bool


def findings(plan: RunFile) -> Iterator[Finding]:
    """One for each table that has a start of its own, and a second if its work cannot begin."""
    for entry in plan.entries.values():
        if entry.origin:
            continue
        try:
            with np.errstate(all="ignore"):
                if (start := entry.trial_start()) is None:
                    continue
                text, agrees = _compare_jacobians(start.map, start.state, entry.parameters)
                yield Finding(entry.name, text, agrees)
                if agrees:
                    entry.try_out(start)
        except (ComputationError, ArithmeticError) as error:
            yield Finding(entry.name, f"no start: {error}", False)
        except (Exception, SystemExit) as error:
            yield Finding(entry.name, describe(error), False)


def _compare_jacobians(map: Map, start: Array, p: Parameters) -> tuple[str, bool]:
    sizes = np.where(start == 0, 1.0, np.abs(start))
    numerical = Derivatives(map)
    # Beside the start too: a wrong term may vanish at a fixed point.
    for x in (start, nudged(start, sizes)):
        try:
            _, expected = numerical.first(x, p, (), sizes)
        except ArithmeticError:
            if x is start:
                raise
            break
        given = map.linearize(x, p, (), sizes).matrix
        if given.shape != expected.shape:
            return f"the map's own Jacobian has shape {given.shape}, not {expected.shape}", False
        scale = np.abs(expected) @ sizes + _SMALLEST_ROW * sizes
        errors = np.abs(given - expected) * sizes / scale[:, None]
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        if errors[row, column] > _AGREEMENT:
            return (
                f"the map's own Jacobian is WRONG: row {row + 1}, column {column + 1} is "
                f"{given[row, column]:.8g}, but the numerical one has {expected[row, column]:.8g}",
                False,
            )
    if map.capabilities.has_jacobian:
        return "the map's own Jacobian agrees with the numerical one", True
    return f"derivatives are {'exact' if numerical.exact else 'by finite differences'}", True

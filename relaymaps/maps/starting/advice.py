"""A relay map that finds its own first orbit, or else says what the loop does instead."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from continuation import ComputationError, InputError
from continuation.plugin import Array, OnMap, Parameters, Simulator
from relaymaps.maps.relay_map import RelayMap
from relaymaps.maps.relay_simulator import RelaySimulator
from relaymaps.maps.starting import guesses, search
from relaymaps.maps.starting.search import Found
from relaymaps.plants.symbols import Pattern, parse

# The simplest orbits are sought for nu up to the first, and within the second of the one asked for.
_LOWEST, _NEARBY = 4, 2
# A run gets so many iterates to settle, on an orbit of up to so many swings.
_TRANSIENT, _LONGEST_PERIOD = 100, 6


class LoopMap(RelayMap):
    sigma: int

    def check(self, p: Parameters) -> None:
        if len(set(self.pattern.lags)) > 1:  # even spacing fits all the others
            guesses.central_timing(self.pattern)

    def start(self, p: Parameters) -> Array | OnMap:
        if found := search.best_orbit(self, p):
            return found.state if found.map.pattern == self.pattern else OnMap(*found)
        values = ", ".join(f"{name} = {value:g}" for name, value in p.items())
        raise ComputationError(
            f"No orbit {self._wanted()} was found{f' at {values}' if values else ''}. "
            f"The loop may not oscillate in this way. {self._instead(p)}"
        )

    def _wanted(self) -> str:
        return f"{self.pattern.label} for sigma = {self.sigma:+d}"

    def _instead(self, p: Parameters) -> str:
        return _alternatives(self, p)

    def simulator(self, p: Parameters) -> Simulator:
        return RelaySimulator(self, p, self)


def _alternatives(map: RelayMap, p: Parameters) -> str:
    """Sentences that name the orbits that there are, or say what becomes of a run."""
    with np.errstate(all="ignore"):
        settled, stops = _runs(map, p)
        patterns = [*_same_sequence(map, p), *_simplest(map, p), *settled]
    values: dict[tuple[str, ...], set[int]] = {}
    for pattern in patterns:
        values.setdefault(pattern.symbols, set()).add(pattern.nu)
    named = [
        f'sequence "{" ".join(symbols)}" with nu = {", ".join(str(nu) for nu in sorted(nus))}'
        for symbols, nus in values.items()
    ]
    sentences = ["After a kick from rest it comes to rest, or runs away."] if stops else []
    if named:
        sentences.append(f"These have an orbit there: {'; '.join(named)}.")
    else:
        sentences.append("Try the other sign of feedback, or a simulation from another history.")
    return " ".join(sentences)


def _same_sequence(map: RelayMap, p: Parameters) -> Iterator[Pattern]:
    """With one more or one fewer period in the delay; `_simplest` covers the shortest."""
    pattern, dead_zone = map.pattern, map.relay(p).dead_zone is not None
    if map.accepts(Pattern.simple(pattern.nu, dead_zone)) or map.accepts(
        Pattern.simple(pattern.nu, dead_zone).full_period
    ):
        return
    for nu in (pattern.nu - 2, pattern.nu + 2):
        with suppress(InputError):
            other = map.with_pattern(parse(pattern.symbols, nu, pattern.symmetric, dead_zone))
            if found := search.best_orbit(other, p):
                yield found.map.pattern


def _simplest(map: RelayMap, p: Parameters) -> Iterator[Pattern]:
    asked, relay = map.pattern.nu, map.relay(p)
    tried = {*range(_LOWEST + 1), *range(max(asked - _NEARBY, 0), asked + _NEARBY + 1)}
    for nu in sorted(tried) if relay.delay else [0]:
        pattern = Pattern.simple(nu, relay.dead_zone is not None)
        other = map.with_pattern(pattern if relay.is_symmetric else pattern.full_period)
        yield from (found.map.pattern for found in islice(search.simple_orbits(other, p), 1))


def _runs(map: RelayMap, p: Parameters) -> tuple[list[Pattern], bool]:
    """The orbits on which runs settle, and whether all of them stop instead."""
    settled: list[Found] = []
    stops = True
    for history in search.kicks(map, p):
        motion = map.motion(p, history)
        try:
            if len(list(islice((e for e in motion if motion.is_iterate), _TRANSIENT))) < _TRANSIENT:
                continue
        except (ComputationError, ArithmeticError):
            stops = False
            continue
        stops = False
        for period in range(1, _LONGEST_PERIOD + 1):
            with suppress(ComputationError, ArithmeticError):
                settled.append(search.settled_orbit(map, p, motion, period))
                break
    return [found.map.pattern for found in settled], stops

"""Symbol sequences: how the order of a relay's events is named, and read from a user's text.

Crossing Z_j changes the relay's state, and switches the input at H_j, one delay later. Z_0 rises.
The whole order is fixed by the crossings and their lags: how many come between Z_j and H_j.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from continuation import InputError
from continuation.plugin import Array, number, suggestion, whole
from relaymaps.events.orbit import Order
from relaymaps.events.system import Crossing, Event
from relaymaps.plants.relay import SWITCHING

LARGEST_NU, MOST_SYMBOLS = 4_000, 2_000
_Events = Sequence[tuple[str, Crossing]]


def symbol(kind: str, crossing: Crossing) -> str:
    return SWITCHING[1].symbol(Event(kind, crossing, 0))


@dataclass(frozen=True)
class Pattern:
    """One step: a period, or if it is `symmetric`, half a period that its mirror image follows."""

    lags: tuple[int, ...]
    crossings: tuple[Crossing, ...]
    symmetric: bool

    @classmethod
    def alternating(cls, lags: Sequence[int]) -> Pattern:
        """For a relay with two states, where an odd number of crossings is half a period."""
        crossings = tuple(Crossing((-1) ** j) for j in range(len(lags)))
        return cls(tuple(lags), crossings, len(lags) % 2 == 1)

    @classmethod
    def simple(cls, nu: int, dead_zone: bool = False) -> Pattern:
        """The symmetric orbit that swings out once in half a period, across a narrow dead zone."""
        if dead_zone:
            return cls((2 * nu, 2 * nu + 1), (Crossing(1, 1), Crossing(-1, 1)), True)
        return cls.alternating((nu,))

    @classmethod
    def of(cls, order: Order, anchor: int) -> Pattern:
        """H_0 is the order's event number `anchor`, counted from 1."""
        twice = order.repeated(2)
        step = [
            k for k in range(anchor - 1, anchor - 1 + len(order.events)) if twice.events[k].slot
        ]
        lags = tuple(twice.stages[k + 1][1][0] for k in step)
        return cls(lags, tuple(twice.events[k].crossing for k in step), order.symmetric)

    def retimed(self, intervals: Array, delay: float) -> Pattern:
        """The order in which the switches come, for these intervals after a step's crossings."""
        times = np.append(0.0, np.cumsum(intervals))
        laps, since = np.divmod(times[:-1] + delay, times[-1])
        last = laps * len(intervals) + np.searchsorted(times, since, "right") - 1
        lags = last.astype(int) - np.arange(len(intervals))
        return Pattern(tuple(lags.tolist()), self.crossings, self.symmetric)

    @property
    def section(self) -> int:
        """The number of the last crossing before H_0. A step goes from there."""
        return self.lags[0]

    @cached_property
    def nu(self) -> int:
        """The crossings between Z_0 and H_0, without those into a dead zone."""
        return sum(self.crossing(j).after != 0 for j in range(1, self.section + 1))

    def crossing(self, number: int) -> Crossing:
        laps, index = divmod(number, len(self.lags))
        crossing = self.crossings[index]
        return SWITCHING[0].mirror.crossing(crossing) if self.symmetric and laps % 2 else crossing

    def last_crossing_before(self, switch: int) -> int:
        return switch + self.lags[switch % len(self.lags)]

    def repeated(self, times: int) -> Pattern:
        crossings = tuple(map(self.crossing, range(times * len(self.lags))))
        return Pattern(self.lags * times, crossings, self.symmetric and times % 2 == 1)

    @property
    def full_period(self) -> Pattern:
        return self.repeated(2) if self.symmetric else self

    @cached_property
    def oldest(self) -> int:
        """The earliest crossing that has yet to take effect at the section."""
        number = 0
        while self.last_crossing_before(number - 1) == self.section:
            number -= 1
        return number

    @cached_property
    def numbered(self) -> list[tuple[str, int]]:
        """The kind and number of each event of a step, from just after the section."""
        events, switch = [], self.oldest
        for crossing in range(self.section, self.section + len(self.lags)):
            while self.last_crossing_before(switch) == crossing:
                events.append(("H", switch))
                switch += 1
            events.append(("Z", crossing + 1))
        return events

    @cached_property
    def order(self) -> Order:
        events = tuple(Event(kind, self.crossing(j), int(kind == "H")) for kind, j in self.numbered)
        pending = tuple(map(self.crossing, range(self.oldest, self.section + 1)))
        switching, mode = SWITCHING[bool(pending[0].edge)], (pending[-1].after, pending[0].before)
        return Order(switching, events, mode, (pending,), self.symmetric)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """A full period, from H_0 on."""
        symbols = [symbol(kind, self.crossing(j)) for kind, j in self.full_period.numbered]
        return (*symbols[-self.oldest :], *symbols[: -self.oldest])

    @cached_property
    def label(self) -> str:
        return f"[{', '.join(self.symbols)}]_{self.nu}^{'S' if self.symmetric else 'A'}"

    def unknowns(self, delay: float, intervals: Array, order: int) -> Array:
        """A map's x for these intervals after a step's crossings, with the plant's state zero."""
        *firsts, span = accumulate(intervals.tolist(), initial=0.0)

        def time_of(crossing: int) -> float:
            return firsts[crossing % len(firsts)] + crossing // len(firsts) * span

        past = [intervals.item(j % len(firsts)) for j in range(self.oldest, self.section)]
        times = [time_of(j) + delay * (kind == "H") for kind, j in self.numbered]
        gaps = zip(self.numbered, pairwise([time_of(self.section), *times]), strict=True)
        waits = [end - begins for (kind, _), (begins, end) in gaps if kind == "Z"]
        return np.array([*[0.0] * (order - 1), *reversed(past), *waits])


def checked_nu(nu: Any) -> int:
    return whole(nu, "nu", 0, LARGEST_NU)


def checked_sigma(sigma: Any) -> int:
    if abs(number(sigma, "sigma")) != 1:
        raise InputError(f"sigma must be -1 (negative feedback) or 1 (positive), not {sigma!r}.")
    return int(float(sigma))


def checked_symmetry(symmetric: Any) -> bool | None:
    word = str(symmetric).casefold()
    if symmetric is None or word in ("s", "symmetric", "true", "a", "asymmetric", "false"):
        return None if symmetric is None else word[0] in "st"
    raise InputError(f"The symmetry must be true or 'S', or false or 'A', not {symmetric!r}.")


_MEANINGS = {
    symbol(kind, Crossing(rising, edge)): (kind, Crossing(rising, edge))
    for edge in (0, 1, -1)
    for kind in "HZ"
    for rising in (1, -1)
}


def parse(
    sequence: str | Sequence[str], nu: Any, symmetric: Any, dead_zone: bool = False
) -> Pattern:
    """The pattern of one full period, whose first H has `nu` crossings after its cause.

    If `nu` is None, it is the least that the sequence allows.
    """
    symmetric, words = checked_symmetry(symmetric), _words(sequence, dead_zone)
    events, refused = [_MEANINGS[word] for word in words], f"The sequence '{' '.join(words):.120}'"
    if reason := _misordered(events):
        raise InputError(f"{refused} is impossible: {reason}.")
    first = events.index(("H", max(crossing for kind, crossing in events if kind == "H")))
    events = events[first:] + events[:first]
    tried = range(2 * len(words)) if nu is None else [checked_nu(nu)]
    lags = next((found for k in tried if isinstance(found := _lags(events, k), tuple)), None)
    if lags is None:
        nu = tried[0]
        raise InputError(f"{refused} is impossible with nu = {nu}: {_lags(events, nu)}.")
    full = Pattern(lags, _of_kind("H", events), False)
    half = Pattern(lags[: len(lags) // 2], full.crossings[: len(lags) // 2], True)
    mirrors = half.repeated(2) == full
    if symmetric and not mirrors:
        raise InputError(
            f"{refused} cannot be symmetric: its second half is not its first half "
            f"with the bars{' and the signs' if dead_zone else ''} exchanged."
        )
    return half if mirrors and symmetric is not False else full


def _of_kind(letter: str, events: _Events) -> tuple[Crossing, ...]:
    return tuple(crossing for kind, crossing in events if kind == letter)


def _misordered(events: _Events) -> str:
    """Why no relay can have these events in a period, or else ''."""
    groups = {letter: _of_kind(letter, events) for letter in "ZH"}
    if len(groups["Z"]) != len(groups["H"]) or not events:
        return (
            f"it has {len(groups['Z'])} crossings (Z, Zbar) and {len(groups['H'])} switches "
            "(H, Hbar), but every crossing causes one switch"
        )
    for kind, group in groups.items():
        for a, b in pairwise([*group, group[0]]):
            if b not in (exits := SWITCHING[bool(a.edge)].exits(0, a.after)):
                following = " or ".join(symbol(kind, crossing) for crossing in exits)
                rule = f"after {symbol(kind, a)} must come {following}"
                rule = rule if a.edge else f"{kind} and {kind}bar must alternate"
                return f"{rule}, also from its end back to its start. Give one full period"
    return ""


def _lags(events: _Events, nu: int) -> tuple[int, ...] | str:
    """Those of the events from H_0 on; or else the reason why they cannot have this nu."""
    crossings, switches = (_of_kind(letter, events) for letter in "ZH")
    # Go back from H_0 to its cause, past nu crossings that are not into a dead zone.
    lag, passed, cause = 0, 0, switches[0]
    while passed <= nu and (passed, crossing := crossings[~lag % len(crossings)]) != (nu, cause):
        lag, passed = lag + 1, passed + (crossing.after != 0)
    if passed > nu:
        rule = "Use another nu" if cause.edge else f"nu must be {'even' if nu % 2 else 'odd'}"
        return (
            f"the last crossing before its {symbol('H', cause)} is a {symbol('Z', crossings[-1])}, "
            f"and a {symbol('Z', cause)} causes that switch. {rule}"
        )
    if any(c != crossings[(j - lag - 1) % len(crossings)] for j, c in enumerate(switches)):
        return "its switches do not come in the order of the crossings that cause them"
    counts = accumulate((1 if kind == "Z" else -1 for kind, _ in events), initial=lag)
    lags = tuple(count for count, (kind, _) in zip(counts, events, strict=False) if kind == "H")
    early = "a switch would come before the crossing that causes it. Use a larger nu"
    return early if min(lags) < 0 else lags


def _words(sequence: str | Sequence[str], dead_zone: bool) -> list[str]:
    text = sequence if isinstance(sequence, str) else " ".join(map(str, np.ravel(sequence)))
    text = re.sub("[\u0304\u0305]", "bar", text).replace("−", "-")  # an overline, a minus sign
    valid = [word for word, (_, crossing) in _MEANINGS.items() if bool(crossing.edge) == dead_zone]
    spelling = {word.casefold(): word for word in valid}
    words = re.findall(r"[^\s,\[\]]+", text)
    if len(words) > MOST_SYMBOLS:
        raise InputError(f"The sequence has {len(words):,} symbols; the limit is {MOST_SYMBOLS:,}.")
    for word in words:
        if word.casefold() in spelling:
            continue
        advice = suggestion(word, valid)
        if word.capitalize() in _MEANINGS:
            advice = (
                "With a dead zone, and only then, each symbol ends in + for the upper edge "
                "or - for the lower."
            )
        raise InputError(f"The sequence has no symbol {word!r}. {advice}")
    return [spelling[word.casefold()] for word in words]

"""Symbol sequences: the order in which a periodic orbit's events happen.

Crossing Z_j rises for even j and falls for odd j, and switches the input at H_j, one delay later.
The whole order is fixed by the lags: how many crossings come between Z_j and H_j.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation import InputError
from continuation.plugin import Array, suggestion

LARGEST_NU = 4_000
MOST_SYMBOLS = 2_000
_SYMBOLS = ("H", "Hbar", "Z", "Zbar")


class Event(NamedTuple):
    kind: str
    number: int

    @property
    def rising(self) -> int:
        return -1 if self.number % 2 else 1

    @property
    def symbol(self) -> str:
        return self.kind + "bar" * (self.number % 2)


@dataclass(frozen=True)
class Pattern:
    """The lags of one period; or, if there is an odd number, of half a symmetric period."""

    lags: tuple[int, ...]

    @property
    def nu(self) -> int:
        return self.lags[0]

    @property
    def symmetric(self) -> bool:
        return len(self.lags) % 2 == 1

    def last_crossing_before(self, switch: int) -> int:
        return switch + self.lags[switch % len(self.lags)]

    def repeated(self, times: int) -> Pattern:
        return Pattern(self.lags * times)

    @cached_property
    def oldest(self) -> int:
        """The earliest crossing that has yet to take effect at the section, Z_nu."""
        number = 0
        while self.last_crossing_before(number - 1) == self.nu:
            number -= 1
        return number

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """One step of the map: from just after the section to its return."""
        events, switch = [], self.oldest
        for crossing in range(self.nu, self.nu + len(self.lags)):
            while self.last_crossing_before(switch) == crossing:
                events.append(Event("H", switch))
                switch += 1
            events.append(Event("Z", crossing + 1))
        return tuple(events)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """A full period, from H_0 on."""
        events = self.repeated(2).events if self.symmetric else self.events
        symbols = [event.symbol for event in events]
        return (*symbols[-self.oldest :], *symbols[: -self.oldest])

    @cached_property
    def label(self) -> str:
        return f"[{', '.join(self.symbols)}]_{self.nu}^{'S' if self.symmetric else 'A'}"

    def delay_equations(self) -> Array:
        """A row per crossing: how often each time between events counts towards its delay."""
        count, order = len(self.lags), {event: k for k, event in enumerate(self.events)}

        def place(kind: str, number: int, first: int) -> int:
            laps, rest = divmod(number - first, count)
            return order[Event(kind, first + rest)] + 2 * count * laps

        spans = [
            np.arange(place("Z", j, self.nu + 1), place("H", j, self.oldest)) + 1
            for j in range(count)
        ]
        return np.array([np.bincount(span % (2 * count), minlength=2 * count) for span in spans])


def parse(sequence: str | Sequence[str], nu: int, symmetric: bool | None) -> Pattern:
    """The pattern of one full period, whose first H has `nu` crossings after its own."""
    symbols = _words(sequence)
    text = " ".join(symbols[:24])
    crossings, switches = ([s for s in symbols if s[0] == kind] for kind in "ZH")
    if len(crossings) != len(switches) or not switches:
        raise InputError(
            f"The sequence '{text}' is impossible: it has {len(crossings)} crossings (Z, Zbar) and "
            f"{len(switches)} switches (H, Hbar), but every crossing causes one switch."
        )
    for group in (crossings, switches):
        if any(a == b for a, b in zip(group, group[1:] + group[:1], strict=True)):
            plain = group[0][0]
            raise InputError(
                f"The sequence '{text}' is impossible: {plain} and {plain}bar must alternate, also "
                "from its end back to its start. Give one full period."
            )
    first = symbols.index("H")
    symbols = symbols[first:] + symbols[:first]
    latest = next(symbol for symbol in reversed(symbols) if symbol[0] == "Z")
    if (latest == "Zbar") != (nu % 2 == 1):
        raise InputError(
            f"The sequence '{text}' is impossible with nu = {nu}: the last crossing before its H "
            f"is a {latest}, and a Z causes that H, so nu must be {'even' if nu % 2 else 'odd'}."
        )
    lags, pending = [], nu
    for symbol in symbols:
        if symbol[0] == "H":
            lags.append(pending)
        pending += 1 if symbol[0] == "Z" else -1
    if min(lags) < 0:
        raise InputError(
            f"The sequence '{text}' is impossible with nu = {nu}: a switch would come before the "
            "crossing that causes it. Use a larger nu."
        )
    half = len(lags) // 2
    mirrors = half % 2 == 1 and lags[:half] == lags[half:]
    if symmetric and not mirrors:
        raise InputError(
            f"The sequence '{text}' cannot be symmetric: its second half is not its first half "
            "with the bars exchanged."
        )
    return Pattern(tuple(lags[:half] if mirrors and symmetric is not False else lags))


def _words(sequence: str | Sequence[str]) -> list[str]:
    text = sequence if isinstance(sequence, str) else " ".join(map(str, np.ravel(sequence)))
    text = re.sub("[\u0304\u0305]", "bar", text)  # an overline
    spelling = {symbol.casefold(): symbol for symbol in _SYMBOLS}
    words = re.findall(r"[^\s,\[\]]+", text)
    if len(words) > MOST_SYMBOLS:
        raise InputError(f"The sequence has {len(words):,} symbols; the limit is {MOST_SYMBOLS:,}.")
    for word in words:
        if word.casefold() not in spelling:
            raise InputError(f"The sequence has no symbol {word!r}. {suggestion(word, _SYMBOLS)}")
    return [spelling[word.casefold()] for word in words]

"""Reading a symbol sequence as a user types it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import cycle

import numpy as np

from continuation import InputError
from continuation.plugin import suggestion
from relaymaps.events.symbols import Pattern, symbol
from relaymaps.plants.relay import Crossing

MOST_SYMBOLS = 2_000
# A message quotes no more of a sequence.
_QUOTED = 24
_MEANINGS = {
    symbol(kind, Crossing(rising, edge)): (kind, Crossing(rising, edge))
    for edge in (0, 1, -1)
    for kind in "HZ"
    for rising in (1, -1)
}


def parse(
    sequence: str | Sequence[str], nu: int, symmetric: bool | None, dead_zone: bool = False
) -> Pattern:
    """The pattern of one full period, whose first H has `nu` crossings after its own."""
    words = _words(sequence, dead_zone)
    refused = f"The sequence '{' '.join(words[:_QUOTED])}'"
    events = [_MEANINGS[word] for word in words]
    _check_order(events, refused)
    first = events.index(("H", max(crossing for kind, crossing in events if kind == "H")))
    events = events[first:] + events[:first]
    crossings, switches = ([c for kind, c in events if kind == own] for own in "ZH")
    pending = _first_lag(crossings, switches[0], nu, refused)
    if any(
        switch != crossings[(j - pending - 1) % len(crossings)] for j, switch in enumerate(switches)
    ):
        raise InputError(
            f"{refused} is impossible with nu = {nu}: its switches do not come in the order of "
            "the crossings that cause them."
        )
    lags = []
    for kind, _ in events:
        if kind == "H":
            lags.append(pending)
        pending += 1 if kind == "Z" else -1
    if min(lags) < 0:
        raise InputError(
            f"{refused} is impossible with nu = {nu}: a switch would come before the "
            "crossing that causes it. Use a larger nu."
        )
    full = Pattern(tuple(lags), tuple(switches), False)
    half = Pattern(full.lags[: len(lags) // 2], full.crossings[: len(lags) // 2], True)
    mirrors = half.repeated(2) == full
    if symmetric and not mirrors:
        raise InputError(
            f"{refused} cannot be symmetric: its second half is not its first half "
            f"with the bars{' and the signs' if dead_zone else ''} exchanged."
        )
    return half if mirrors and symmetric is not False else full


def _check_order(events: Sequence[tuple[str, Crossing]], refused: str) -> None:
    groups = {own: [crossing for kind, crossing in events if kind == own] for own in "ZH"}
    if len(groups["Z"]) != len(groups["H"]) or not events:
        raise InputError(
            f"{refused} is impossible: it has {len(groups['Z'])} crossings (Z, Zbar) and "
            f"{len(groups['H'])} switches (H, Hbar), but every crossing causes one switch."
        )
    for kind, group in groups.items():
        for a, b in zip(group, group[1:] + group[:1], strict=True):
            if b in a.exits:
                continue
            rule = f"{kind} and {kind}bar must alternate"
            if a.edge:
                following = " or ".join(symbol(kind, crossing) for crossing in a.exits)
                rule = f"after {symbol(kind, a)} must come {following}"
            raise InputError(
                f"{refused} is impossible: {rule}, also from its end back to its start. "
                "Give one full period."
            )


def _first_lag(crossings: Sequence[Crossing], cause: Crossing, nu: int, refused: str) -> int:
    """Go back from the first H to its cause, past `nu` crossings that are not into a dead zone."""
    passed = 0
    for lag, crossing in enumerate(cycle(reversed(crossings))):
        if passed == nu and crossing == cause:
            return lag
        passed += crossing.after != 0
        if passed > nu:
            break
    rule = "Use another nu."
    if not cause.edge:
        rule = f"nu must be {'even' if nu % 2 else 'odd'}."
    raise InputError(
        f"{refused} is impossible with nu = {nu}: the last crossing before its "
        f"{symbol('H', cause)} is a {symbol('Z', crossings[-1])}, and a {symbol('Z', cause)} "
        f"causes that switch. {rule}"
    )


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

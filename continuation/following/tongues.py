"""The Arnold tongues of the Neimark-Sacker curves that a request gives."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from continuation.branch import Branch
from continuation.extensions import Spread
from continuation.following import starts
from continuation.following.family import Found
from continuation.following.request import Request
from continuation.orbits.switching.tongues import edges, tips
from continuation.support.errors import ComputationError


def tongues_of(found: Sequence[Branch], request: Request, spread: Spread) -> Found:
    """Of the orbit itself, and not of the longer cycles that `depth` adds."""
    curves = [branch for branch in found if branch.curve == "NS"]
    if not curves:
        yield "There is no Neimark–Sacker curve, and so no Arnold tongue."
        return
    period, reached = min(curve.period for curve in curves), set()
    pieces = (
        partial(_edges, curve, fraction, request.onward(curve.name))
        for curve in curves
        if curve.period == period
        for fraction in request.tongues
    )
    for values in spread(pieces):
        for value in values:
            if isinstance(value, Branch):
                reached.add(Fraction(value.tongue))
            yield value
    if missing := [str(fraction) for fraction in request.tongues if fraction not in reached]:
        yield f"No tongue {', '.join(missing)} was found to start within the ranges."


def _edges(curve: Branch, fraction: Fraction, request: Request) -> Found:
    try:
        with starts.starting():
            own = tips(curve, fraction)
        for suffix, route in starts.computed(edges(own, request.vary)) if own else ():
            yield from starts.traced(route, request, suffix)
    except ComputationError as error:
        yield str(error)

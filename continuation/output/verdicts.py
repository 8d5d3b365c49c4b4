"""What the command line prints about simulations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from continuation.outcome import Ensemble, Simulation
from continuation.output.layout import aligned
from continuation.simulation.simulate import is_on_its_way

_MOST_STRETCHES, _MOST_ATTRACTORS = 20, 40


def lines(item: Simulation | Ensemble) -> Iterator[str]:
    if isinstance(item, Simulation):
        yield f"{item.name}: {_verdict(item)}"
    elif item.swept:
        yield from _sweep(item)
    else:
        yield f"{item.name}: census of attractors"
        yield from shares(item.members)


def shares(attractors: Sequence[Simulation]) -> Iterator[str]:
    listed, others = attractors[:_MOST_ATTRACTORS], attractors[_MOST_ATTRACTORS:]
    yield from aligned([[_percent(run.share), _verdict(run)] for run in listed], [0])
    if others:
        share = sum(run.share for run in others)
        yield f"  and {len(others)} more with {_percent(share)} in all, in simulations.csv"


def _percent(share: float) -> str:
    return "<0.1%" if (text := f"{share:.1%}") == "0.0%" else text


def _kind(run: Simulation) -> str:
    words: str = run.kind
    if run.kind == "periodic":
        words = f"periodic, {run.symbols or f'period {run.period}'}"
    return f"{words} ({run.note})" if run.note else words


def _verdict(run: Simulation) -> str:
    parts = [_kind(run)]
    if not math.isnan(run.rotation):
        parts.append(f"rotation number {run.rotation:.6f}")
    if run.exponents:
        parts.append(f"largest Lyapunov exponent {run.lyapunov:.3g}")
    return ", ".join(parts)


def _sweep(sweep: Ensemble) -> Iterator[str]:
    yield f"{sweep.name}: sweep of {sweep.swept} in {len(sweep.members)} steps"
    rows = []
    for kind, group in groupby(sweep.members, _kind):
        first, *rest = (f"{run.parameters[sweep.swept]:.7g}" for run in group)
        rows.append([f"{first} to {rest[-1]}" if rest else first, kind])
    yield from aligned(rows[:_MOST_STRETCHES], ())
    if len(rows) > _MOST_STRETCHES:
        yield f"  and {len(rows) - _MOST_STRETCHES} more stretches, in simulations.csv"
        if doubtful := sum(not run.attracts for run in sweep.members):
            yield f"  in {doubtful} of the steps the motion does not attract, or may not"
    if late := _on_their_way(sweep.members):
        yield f"  in {late} of the steps the rows have yet to reach their cycle; raise `transient`"


def _on_their_way(runs: Sequence[Simulation]) -> int:
    cycles = [run for run in runs if run.point and set(run.final) <= {"state", "step"}]
    if not cycles:
        return 0
    sizes = np.abs([run.final["state"] for run in cycles]).max(axis=0)
    return sum(is_on_its_way(run, sizes) for run in cycles)

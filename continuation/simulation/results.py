"""From verdicts, which are arrays, to the `Simulation` of each run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from continuation.maps.lyapunov import kaplan_yorke
from continuation.outcome import NOTES, RANDOM, Reason
from continuation.simulation.decision import KINDS, QUASIPERIODIC
from continuation.simulation.evidence import Verdicts
from continuation.simulation.members import Alike, Members
from continuation.simulation.motion.runs import MOST_NUMBERS, Runs, groups
from continuation.simulation.motion.stacks import StackedRows
from continuation.simulation.motion.window import BLOCKS
from continuation.simulation.settling import Settled, by_forcing, settle
from continuation.simulation.trial import Experiment
from continuation.support.arrays import Array

# Next to p/q up to this q, a run must slip by so much of the way from one point to the next.
_LOW_ORDER, _LEAST_SLIP = 32, 0.1


def simulations(trial: Experiment, starts: Runs) -> Members:
    found: list[Alike] = []
    numbers = []
    for which, runs in by_forcing(starts):
        for places, alike in described(trial, settle(runs, trial.effort_on(runs))):
            found.append(alike)
            numbers.append(which[places])
    return Members.of(found, numbers)


def numbers_of(verdicts: Verdicts) -> dict[str, Array]:
    """What every result has beside the exponent."""
    return {
        "lyapunov_error": verdicts.errors,
        "iterates": verdicts.iterates,
        "bands": verdicts.bands,
        "transverse": verdicts.transverse,
    }


def measures_of(trial: Experiment, runs: Runs, verdicts: Verdicts) -> dict[str, Array]:
    """What `exponents` and `statistics` ask for."""
    exponents, found = verdicts.exponents, {}
    if trial.has_spectrum:
        found = {f"lyapunov_{k}": values for k, values in enumerate(exponents[1:], 2)}
        # On a torus the first exponent is zero, whichever way its error falls.
        zeroed = (verdicts.kinds == QUASIPERIODIC) & (np.abs(exponents) * verdicts.lengths < 1)
        is_complete = len(exponents) == len(runs.x)
        found["dimension"] = kaplan_yorke(np.where(zeroed, 0.0, exponents), is_complete)
    for place, name in enumerate(trial.statistics(runs.variables)):
        names = (f"{word}_{name}" for word in ("mean", "std", "min", "max"))
        found |= zip(names, verdicts.statistics[:, place], strict=True)
    return found


def described(trial: Experiment, settled: Settled) -> Iterator[tuple[Array, Alike]]:
    """The runs in groups that have one verdict, each with their places."""
    runs, verdicts, map = settled.runs, settled.verdicts, trial.handle.get()
    remarks = settled.remarks()
    keys = verdicts.kinds, verdicts.periods, verdicts.reasons, verdicts.variables, verdicts.orbits
    places: dict[tuple[object, ...], list[int]] = {}
    for place, key in enumerate(zip(*(k.tolist() for k in keys), remarks, strict=True)):
        places.setdefault((*key, runs.random.item(place)), []).append(place)
    for first, *others in places.values():
        part = settled.take(which := np.array([first, *others]))
        alike, parameters = part.verdicts, part.runs.parameters_of_each()
        kind, reason = KINDS[alike.kinds[0]], Reason(alike.reasons[0])
        note = NOTES.get(reason, "").format(variable=runs.variables[alike.variables[0]])
        note = remarks[first] or note
        cycles = alike.orbits[0]
        rotations = alike.rotations
        if kind == "quasiperiodic" and not any(runs.turns):
            rotations = _frequencies(part.runs, alike.lengths)
        members = Alike(
            name=trial.name,
            handle=trial.handle,
            kind=kind,
            period=alike.periods.item(0),
            note="; ".join(filter(None, [RANDOM * runs.random.item(first), note])),
            reason=reason.name.lower() if reason else "",
            attracts=reason.attracts,
            axis_labels=dict(map.axis_labels),
            angles=tuple((k, map.angles_from.get(k, 0.0), v) for k, v in map.angles.items()),
            parameters=parameters,
            columns=_rows(part),
            finals=part.finals.histories(),
            points=cycles.points(alike.places, parameters) if cycles else None,
            symbols=alike.words.tolist() if alike.words.any() else (),
            exponents=alike.exponents,
            rotations=rotations,
            numbers=numbers_of(alike) | {"forcing": np.full(len(which), runs.forcing)},
            measures=measures_of(trial, runs, alike),
        )
        yield which, members


def _rows(settled: Settled) -> StackedRows:
    """The last is `t`, the iterate's number, unless the system has a `t` of its own."""
    runs, counts = settled.runs, settled.counts
    columns = dict(zip(settled.names, settled.rows[: counts.max()].swapaxes(0, 1), strict=True))
    is_timed = runs.counts_steps and "t" not in (*columns, *runs.p, *runs.varied)
    return StackedRows(columns, counts, settled.first_steps if is_timed else None)


def _frequencies(runs: Runs, lengths: Array) -> Array:
    """Turns per iterate of the variable that swings most, in a window like the verdict's."""
    found, most = np.empty(len(runs)), MOST_NUMBERS // BLOCKS  # a spectrum takes many arrays
    for which in groups(lengths, lengths * len(runs.x) * BLOCKS):
        part = runs.take(which)
        widest = (np.ptp(part.extremes, axis=0) / part.sizes(part.extremes)).argmax(axis=0)
        series = part.series(min(lengths.item(which[0]), most // len(runs.x)))
        found[which] = _rotations(series[:, widest, np.arange(len(which))].T)
    return found


def _rotations(values: Array) -> Array:
    """For each row, the spectrum's peak, refined by how far its phase moves in one iterate."""
    count, runs = values.shape[1] - 1, np.arange(len(values))
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t)))
    values = values - np.average(values[:, 1:], axis=1, weights=weights)[:, None]
    earlier, later = (np.fft.rfft(weights * part) for part in (values[:, :-1], values[:, 1:]))
    peak = np.abs(earlier).argmax(axis=1)
    refined = np.abs(np.angle(later[runs, peak] / earlier[runs, peak])) / (2 * np.pi)
    # Next to 1/2 a line overlaps its mirror image, and only the peak's place can be trusted.
    found = np.where(np.abs(refined - peak / count) < 1 / count, refined, peak / count)
    # A rational one is that of a cycle of q curves. Then every q-th iterate goes round one of them.
    orders = np.arange(2, min(_LOW_ORDER, count // _LOW_ORDER) + 1)[:, None]
    locked = np.abs(found * orders - np.round(found * orders)) * count <= _LEAST_SLIP
    order = np.where(locked, orders, count).min(axis=0, initial=count)
    for q in np.unique(order[order < count]).tolist():
        found[order == q] = _rotations(values[order == q, ::q]) / q
    return np.asarray(found)

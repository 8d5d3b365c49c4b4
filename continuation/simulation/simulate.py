"""One run, from its start to a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.maps import request
from continuation.maps.angles import nearest, periods
from continuation.maps.derivatives import Undefined, call
from continuation.maps.simulator import History
from continuation.outcome import ON_ITS_WAY, Simulation
from continuation.simulation.results import simulations
from continuation.simulation.trial import (
    Experiment,
    Exponents,
    RunOptions,
    Source,
    Start,
    computing,
    plan,
)
from continuation.support.arrays import Array

# The default `transient` and `keep`.
_LENGTHS = 5_000, 2_000
_MOST_SHOWN = 6
# Relative to the variables' sizes, a distance that shows in a figure.
_VISIBLE = 1e-2


def simulate(
    source: Source,
    parameters: Mapping[str, float] | None = None,
    *,
    start: Start | None = None,
    history: History | None = None,
    state: Sequence[str] | None = None,
    transient: int | None = None,
    keep: int | None = None,
    seed: int = 0,
    perturbation: float | None = None,
    statistics: Sequence[str] = (),
    exponents: Exponents | None = None,
    name: str = "",
) -> Simulation:
    """Run a system forward, and say what it settles on.

    Parameters
    ----------
    source : Map, callable, Point or Simulation
        A map or a function ``f(x, p)``; a point of a branch, to start next to; or an earlier
        simulation, to go on from.
    parameters : mapping, optional
        The parameters' values. They override those of a point or a simulation.
    start : sequence of float, optional
        The first state. Without it or `history`, a map starts next to its own periodic orbit.
    history : mapping, optional
        All that the future depends on, in the form of `Simulation.final`.
    state : sequence of str, optional
        Names for the variables of a function.
    transient : int, optional
        The number of iterates before the kept rows. By default it is at least 5,000, and lasts
        until there is a verdict.
    keep : int, optional
        The number of rows. By default it is 2,000, or eight periods of a forcing if that is more.
        The exponents are measured on at least as many iterates.
    seed : int, default 0
        The seed of the random numbers that disturb the start.
    perturbation : float, optional
        The relative size of that disturbance: by default 1e-4 for an orbit, and 0 for `start`.
    statistics : sequence of str, optional
        Variables or names in `observe` whose mean, standard deviation and extremes are wanted.
    exponents : int or "all", optional
        How many Lyapunov exponents to measure, with the Kaplan-Yorke dimension. By default up to
        three are measured, without the dimension.
    name : str, optional
        The name of the result.

    Returns
    -------
    Simulation
        The verdict, the numbers on which it rests, and the rows.

    Examples
    --------
    >>> import continuation as ct
    >>> henon = ct.Equations(["x", "y"], ["1 - 1.4*x^2 + y", "0.3*x"])
    >>> run = ct.simulate(henon, start=[0, 0], exponents="all", keep=100_000)
    >>> run.kind, round(run.lyapunov, 2), round(run.dimension, 2)
    ('chaotic', 0.42, 1.26)
    """
    options = RunOptions(
        start, history, state, transient, keep, seed, perturbation, statistics, exponents, name
    )
    return run(single_trial(source, parameters, options))


def single_trial(
    source: Source, parameters: Mapping[str, Any] | None, options: RunOptions
) -> Experiment:
    return plan(source, parameters, options, _LENGTHS).trying(is_alone=True, is_precise=True)


def run(trial: Experiment) -> Simulation:
    with computing():
        starts = trial.at_values({})
        (found,) = simulations(trial, starts)
    if (map := trial.iterated_map) is None:
        return found
    if found.kind in ("undefined", "left"):
        if trial.origin:
            request.check_real(map, starts.x[:, 0], trial.p)
        x, note = np.array(found.final["state"]), found.note
        try:
            with computing():
                call(map.at_step(found.final.get("step", 0)), x, trial.p)
        except Undefined as error:
            # A map that raises this itself has said why in full.
            has_reason = isinstance(error.__cause__, Undefined)
            note = str(error.__cause__) if has_reason else f"{note} ({error})"
        state = ", ".join(f"{value:.6g}" for value in x[:_MOST_SHOWN])
        return replace(found, note=f"{note}, at [{state}]")
    if not found.note and is_on_its_way(found, starts.x[:, 0]):
        return replace(found, note=ON_ITS_WAY, reason="on_its_way")
    return found


def is_on_its_way(run: Simulation, sizes: Array) -> bool:
    """Whether the rows of an ordinary map end visibly apart from the cycle that they approach."""
    orbit, end = run.point, np.array(run.final["state"])
    if orbit is None or orbit.map.constraints % len(end):
        return False  # the orbit's state is no list of states
    points = nearest(orbit.state.reshape(-1, len(end)), end, periods(orbit.map, len(end)))
    sizes = np.abs([sizes, end, *points]).max(axis=0)
    return bool((np.abs(points - end) > _VISIBLE * sizes).any(axis=1).all())

"""The first smoothed orbit: the sharp one, solved at a small eps and followed from there."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from continuation import Branch, ComputationError, Map, follow
from continuation.plugin import HALF_DIGITS, OnMap, Parameters, find_fixed_point
from relaymaps.maps.bandpass_maps import SequenceMap, SymmetricMap
from relaymaps.maps.relay_map import RelayMap
from relaymaps.plants.symbols import Pattern
from relaymaps.plants.system import RelayOrbit
from relaymaps.smooth.fitting import Errors, fitted
from relaymaps.smooth.polynomials import NODES, Waveform

if TYPE_CHECKING:
    from relaymaps.smooth.smooth_map import SmoothMap

# The first eps that is tried, as a share of the sharp orbit's amplitude. It changes the period by
# a smaller share than this. Next to a corner, a tenth and a hundredth of it are tried.
_SLIGHT = 0.02
# The error of the first mesh, which only has to let Newton's method converge; and the most meshes.
_ROUGH, _REFITS = 1e-6, 12


def first_orbit(map: SmoothMap, p: Parameters) -> OnMap:
    try:
        sharp = _sharp_orbit(map.loops.sharp, p)
    except ComputationError as error:
        raise ComputationError(
            f"relay.smooth starts from the sharp relay's orbit. {error}"
        ) from error
    cause = "it is no longer the same orbit"
    for eps in dict.fromkeys(min(p["eps"], _SLIGHT * sharp.amplitude / k) for k in (1, 10, 100)):
        slight = {**p, "eps": eps}
        try:
            found = _smoothed(map, _waveform(sharp), slight)
        except (ComputationError, ArithmeticError) as error:
            cause = str(error) if isinstance(error, ArithmeticError) else "Newton's method fails"
            continue
        period = float(found.map.observables(found.state, slight)["period"])
        if abs(period / sharp.period - 1) < _SLIGHT:
            return found if eps == p["eps"] else _softened(found, slight, p["eps"])
    raise ComputationError(
        f"The sharp relay's orbit could not be smoothed: {cause}. If it lies next to a corner or "
        "a fold, start a little further from that."
    )


def _sharp_orbit(map: Map, p: Parameters) -> RelayOrbit:
    if isinstance(map, SequenceMap) and map.pattern == Pattern.simple(map.pattern.nu):
        # The corner between a mode's two values of nu is smoothed away, so either names it.
        map = SymmetricMap(map.pattern.nu, map.sigma)
        map = map.other_map(p) or map
    start = map.start(p)
    map, guess = start if isinstance(start, OnMap) else (map, np.array(start))
    general, x = map.cycle([find_fixed_point(map, guess, p)], p)
    assert isinstance(general, RelayMap)
    return general.orbit(x, p)


def _waveform(sharp: RelayOrbit) -> Waveform:
    segments = [s for s in sharp.segments if s.duration > HALF_DIGITS * sharp.span]
    parts = NODES[:-1:2] ** 2  # densest after an event, where a stiff plant is fast
    edges = np.append([s.begins + s.duration * parts for s in segments], sharp.span)
    edges[0] = 0.0
    times = edges[:-1, None] + np.diff(edges)[:, None] * NODES
    values = np.array([[sharp.state_at(time) for time in row] for row in times.tolist()], float)
    values[..., 0] -= sharp.relay.threshold
    factor = -1.0 if sharp.pattern.symmetric else 1.0
    return Waveform(edges, values, np.full(sharp.plant.order, factor))


def _smoothed(map: SmoothMap, orbit: Waveform, p: Parameters) -> OnMap:
    """Solve and refit, until the mesh serves the orbit and its multipliers."""
    loop = map.loops.at(p)
    fit = fitted(orbit, loop, Errors(orbit, loop), _ROUGH)
    found = OnMap(map.on(fit.mesh), fit.state(orbit, loop))
    for _ in range(_REFITS):
        x = find_fixed_point(*found, p)
        refit = found.map.linearize(x, p, (), found.map.sizes(x, p)).refitted()
        if refit is None:
            return OnMap(found.map, x)
        found = OnMap(refit.map, refit.carried(x, dict(p)))
    raise ArithmeticError("no mesh resolves it to the `accuracy` that was asked for")


def _softened(start: OnMap, p: Parameters, eps: float) -> OnMap:
    # Only the last point is wanted, so a step may cover the whole range.
    branch = follow(start.map, p, {"eps": (p["eps"], eps)}, start=start.state, max_step=1)
    assert isinstance(branch, Branch)
    last = branch.points[-1]
    if last.parameters["eps"] == eps:
        return OnMap(last.map, np.array(last.state))
    widest = max(branch.points, key=lambda point: point.parameters["eps"])
    fate = {"HB": "shrinks to rest in a Hopf point", "LP": "turns back in a fold"}
    raise ComputationError(
        f"The orbit does not last until eps = {eps:g}. On the way from the sharp relay it "
        f"{fate.get(widest.type, 'is lost')} at eps = {widest.parameters['eps']:.8g}. Start "
        "below that, or at other parameters."
    )

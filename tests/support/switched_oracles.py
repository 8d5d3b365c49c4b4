"""Switched systems by plain methods, with nothing from the package."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


class Level(NamedTuple):
    """A switch on the sign of height(t, x), which may act late, or reset the state as it rises."""

    height: object
    delay: float = 0.0
    hysteresis: float = 0.0
    reset: object = None


def integrated(rates, levels, x, times, max_step=0.05):
    """The state at these times, for x' = rates(t, x, sides) after a history that stood still.

    Nothing may slide. A reset must take the state back below its level.
    """
    sides = [1 if level.height(0, x) >= 0 else -1 for level in levels]
    applied, due, t, rows = list(sides), [], 0.0, []

    def event(k):
        def margin(t, x):
            return sides[k] * levels[k].height(t, x) + levels[k].hysteresis

        margin.terminal, margin.direction = True, -1
        return margin

    events = [event(k) for k in range(len(levels))]
    for stop in times:
        while t < stop:
            keys = {"rtol": 1e-12, "atol": 1e-14, "max_step": max_step, "events": events}
            span = t, min([stop, *(time for time, _ in due)])
            path = solve_ivp(lambda t, x: rates(t, x, applied), span, x, "DOP853", **keys)
            t, x = path.t[-1], path.y[:, -1]
            for k in (k for k, found in enumerate(path.t_events) if len(found)):
                if levels[k].reset:
                    x = np.array(levels[k].reset(t, x))
                else:
                    sides[k] *= -1
                    due.append((t + levels[k].delay, k))
            for _, k in (entry for entry in due if entry[0] <= t):
                applied[k] *= -1
            due = [entry for entry in due if entry[0] > t]
        rows.append(x)
    return np.array(rows)


def forced_relay(tau, b, x, periods):
    """For x' = -sign(x(t - tau)) + b cos(2 pi t): x and the logarithm of a perturbation, by period.

    Between the extrema of x, which are known, there is at most one crossing.
    """
    side = drive = 1 if x >= 0 else -1
    due, change, size, rows = deque(), 1.0, 0.0, []
    for _ in range(periods):
        t = 0.0
        while t < 1:

            def path(s, t=t, x=x, drive=drive):
                wave = math.sin(math.tau * s) - math.sin(math.tau * t)
                return x - drive * (s - t) + b * wave / math.tau

            turn = math.acos(drive / b) / math.tau if b > 1 else 1
            end = min(s for s in (turn, 1 - turn, 1) if s > t)
            end = min(end, due[0][0]) if due else end
            if side * path(end) < 0:
                t = brentq(path, t, end, xtol=1e-16) if side * x > 0 else t
                due.append([t + tau, -change / (b * math.cos(math.tau * t) - drive)])
                x, side = 0.0, -side
                continue
            x, t = path(end), end
            if due and due[0][0] == t:
                change -= 2 * drive * due.popleft()[1]
                drive = -drive
        norm = math.hypot(change, *(shift for _, shift in due)) or 1e-300
        due = deque([time - 1, shift / norm] for time, shift in due)
        change, size = change / norm, size + math.log(norm)
        rows.append((x, size))
    return rows

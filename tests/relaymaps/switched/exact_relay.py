"""x' = -sign(x(t - tau)) + b cos(2 pi t) by its closed form, with nothing from the package."""

import math
from collections import deque

from scipy.optimize import brentq


def forced_relay(tau, b, x, periods):
    """x at the end of each period, and the logarithm of a perturbation's size there.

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

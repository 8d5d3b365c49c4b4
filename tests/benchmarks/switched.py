"""Switched systems, beside an event-driven scipy loop: python tests/benchmarks/switched.py"""

import math
import time
from collections import deque
from pathlib import Path

from scipy.integrate import solve_ivp

import continuation as ct
from relaymaps import SwitchedFlow

REFERENCE = Path(__file__).parents[1] / "reference" / "switched"
FORCED = ["x"], ["-sign(x(t - tau)) + b*cos(2*pi*t)"]


def seconds(work, *arguments, **keys):
    start = time.process_time()
    work(*arguments, **keys)
    return time.process_time() - start


def by_scipy(tau, b, periods):
    """The forced relay from x = 0.1, as one would write it: no verdict, and no exponent."""
    t, x, side, drive, due = 0.0, 0.1, 1, 1, deque()
    while t < periods:

        def crossing(t, x):
            return x[0]

        crossing.terminal, crossing.direction = True, -side
        path = solve_ivp(
            lambda t, x, drive=drive: [b * math.cos(math.tau * t) - drive],
            (t, min([*due, periods])),
            [x],
            "DOP853",
            events=crossing,
            rtol=1e-12,
            atol=1e-12,
            max_step=0.1,  # or a pair of crossings is skipped
        )
        t, x = path.t[-1], path.y[0, -1]
        if path.status:
            side = -side
            due.append(t + tau)
        elif due and t == due[0]:
            drive = -drive
            due.popleft()
    return x


if __name__ == "__main__":
    map = SwitchedFlow(*FORCED, period=1)
    ct.simulate(map, {"tau": 0.62, "b": 3.5})  # pays for imports and compiling
    for file in sorted(REFERENCE.glob("*.toml")):
        print(f"{file.stem}: {seconds(ct.run, file, out=False):.2f} s, with compiling")
    cascade = seconds(ct.follow, map, {"tau": 0.2, "b": 1.5}, {"tau": (0.0015, 0.2)}, start=[0.1])
    print(f"a branch through 14 corners, to 60 events: {cascade:.1f} s")
    simulator, start = map.simulator({"tau": 0.9, "b": 0.3}), {"state": [0.1]}
    simulator.advance(start, 0, 10_000)
    ours, theirs = seconds(simulator.advance, start, 0, 300_000), seconds(by_scipy, 0.9, 0.3, 300)
    print(f"a period of one run: {ours / 0.3:.2f} us; scipy {theirs / 300e-6:.0f} us")
    plane, begun = {"tau": (0.2, 1.55), "b": (0, 2.8)}, time.process_time()
    chart = ct.chart(SwitchedFlow(*FORCED, period=1), {"tau": 1, "b": 1}, plane, start=[0.1])
    ours, periods = time.process_time() - begun, chart["iterates"].sum()
    print(f"a chart of 200 by 200: {ours:.0f} s for {periods:,} periods, with its verdicts")
    print(f"scipy would take {periods * theirs / 300 / 3600:.0f} hours for as many periods")

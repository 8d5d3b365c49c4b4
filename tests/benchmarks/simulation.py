"""Simulation beside loops written by hand: python tests/benchmarks/simulation.py [PEER_PYTHON]

PEER_PYTHON is the interpreter of an environment that has pynamicalsys, numba and matplotlib. All
times are processor seconds, the least of a few tries.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import continuation as ct
from continuation.expressions import machine
from continuation.simulation.trial import RunOptions, plan

PEER = Path(__file__).with_name("simulation_peer.py")
LOGISTIC = ct.Equations(["x"], ["r*x*(1 - x)"])
HENON = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
CHAOS = {"a": 1.4, "b": 0.3}
PLANE = {"a": (0, 1.4), "b": (-0.3, 0.3)}

_HENON = '[map]\nstate = ["x", "y"]\nequations = ["1 - a*x^2 + y", "b*x"]\n'
CIRCLE = ct.Equations(["x"], ["x + W - K/(2*pi)*sin(2*pi*x)"], angles={"x": 1})
PREY = ct.Equations(["x", "y"], ["a*x*(1 - x) - x*y", "b*x*y"])
RUN_FILES = {
    "sweep": '[map]\nstate = ["x"]\nequations = ["r*x*(1 - x)"]\n'
    "[[simulation]]\nstart = [0.3]\nsweep = { r = [2.8, 4] }\nsteps = 1000",
    "exponents": _HENON + "[parameters]\na = 1.4\nb = 0.3\n"
    "[[simulation]]\nstart = [0.1, 0.1]\ntransient = 1000\nkeep = 100000",
    "chart": _HENON + "[[chart]]\nstart = [0.1, 0.1]\ncells = [500, 500]\n"
    "vary = { a = [0, 1.4], b = [-0.3, 0.3] }",
}


def sweep_by_hand():
    x, rows, exponents = 0.3, [], []
    for r in np.linspace(2.8, 4, 1000).tolist():
        for _ in range(1000):
            x = r * x * (1 - x)
        total = 0.0
        for _ in range(200):
            x = r * x * (1 - x)
            rows.append(x)
            total += math.log(abs(r * (1 - 2 * x)) + 1e-300)
        exponents.append(total / 200)


def exponents_by_hand(a=1.4, b=0.3, count=100_000):
    x, y, u, v, w, z, first, second = 0.1, 0.1, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0
    for _ in range(count):
        u, v, w, z = -2 * a * x * u + v, b * u, -2 * a * x * w + z, b * w
        x, y = 1 - a * x * x + y, b * x
        length = math.hypot(u, v)
        u, v, first = u / length, v / length, first + math.log(length)
        overlap = u * w + v * z
        w, z = w - overlap * u, z - overlap * v
        length = math.hypot(w, z)
        w, z, second = w / length, z / length, second + math.log(length)
    return first / count, second / count


def chart_by_hand():
    """The largest exponent alone, in blocks that stay in the cache."""
    cells = np.reshape(np.meshgrid(*(np.linspace(*span, 500) for span in PLANE.values())), (2, -1))
    for a, b in np.array_split(cells, 31, axis=1):
        x, y, u, v, total = (np.full(len(a), value) for value in (0.1, 0.1, 1.0, 0.0, 0.0))
        for _ in range(1000):
            x, y = 1 - a * x * x + y, b * x
        for _ in range(1000):
            u, v = -2 * a * x * u + v, b * u
            x, y = 1 - a * x * x + y, b * x
            length = np.sqrt(u * u + v * v)
            u, v, total = u / length, v / length, total + np.log(length)


def sweep(map=LOGISTIC, steps=1000, restart=False):
    return ct.sweep(map, {}, {"r": (2.8, 4)}, steps=steps, start=[0.3], restart=restart)


def seconds(work, tries=5):
    times = []
    for _ in range(tries):
        start = time.process_time()
        with np.errstate(all="ignore"):
            work()
        times.append(time.process_time() - start)
    return min(times)


def command(*words):
    """The processor seconds of a whole process, and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in RUN_FILES.items():
            Path(folder, f"{name}.toml").write_text(text)
        before = os.times()
        done = subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True)
        return sum(os.times()[2:4]) - sum(before[2:4]), done.stdout


def show(name, ours, other, what, target):
    print(f"{name:<34}{ours:7.3f} s{ours / other:8.3f} times {what} ({other:.3f} s); {target}")


def beside_hand():
    hand, carried = seconds(sweep_by_hand), seconds(sweep)
    show("sweep of 1,000", carried, hand, "by hand", "target 1")
    function = seconds(lambda: sweep(lambda x, p: [p["r"] * x[0] * (1 - x[0])]))
    show("  as a plain function", function, hand, "by hand", "target 2")
    restarted = seconds(lambda: sweep(steps=10_000, restart=True))
    show("  of 10,000, with restart", restarted, hand, "1,000 by hand", "target 2")
    options = {"start": [0.1, 0.1], "transient": 1000}
    run = seconds(lambda: ct.simulate(HENON, CHAOS, keep=100_000, **options))
    hand = seconds(exponents_by_hand)
    show("exponents over 100,000", run, hand, "by hand", "target 0.5")
    long = seconds(lambda: ct.simulate(HENON, CHAOS, start=[0.1, 0.1], transient=30_000_000), 2)
    show("30 million iterates", long, hand, "100,000 by hand", "target 2")
    chart = seconds(lambda: ct.chart(HENON, vary=PLANE, cells=500, **options), 2)
    hand = seconds(chart_by_hand, 2)
    show("chart of 500 by 500", chart, hand, "by hand", "target 0.5")
    box = {"x": (-2, 2), "y": (-2, 2)}
    basins = seconds(lambda: ct.basins(HENON, {"a": 1.08, "b": 0.3}, box, cells=500), 2)
    show("basins of 500 by 500", basins, hand, "that chart by hand", "target 0.4")
    plane = {"W": (0, 1), "K": (0, 1)}
    tori = seconds(lambda: ct.chart(CIRCLE, vary=plane, cells=600, start=[0.1]), 1)
    show("circle map, 600 by 600", tori, hand, "that chart by hand", "target 6")
    plane = {"a": (2, 3.6), "b": (2.8, 3.8)}
    prey = seconds(lambda: ct.chart(PREY, vary=plane, cells=200, start=[0.3, 0.3]), 1)
    show("predator and prey, 200 by 200", prey, hand, "that chart by hand", "no target")
    return {"sweep": carried, "exponents": run, "chart": chart}


def rings():
    for nodes in (100, 1000):
        ring = ct.Equations(
            ["x"], ["f + (f[i+1] + f[i-1] - 2*f)/10"], {"f": "4*x*(1 - x)"}, nodes=nodes
        )
        first = seconds(partial(ct.simulate, ring, start=["0.5 + sin(i^2)/3"]), 1)
        print(f"{f'chaotic ring of {nodes}, compiled anew':<34}{first:7.3f} s")


def printers():
    """Python beside machine code in one lane, for the bare iterate and the window of three maps."""
    ricker = ct.Equations(["x", "y"], ["x*exp(2.5*(1 - x) - y)", "4.9*x*(1 - exp(-y))"])
    ratios, operations = [], []
    for map, p in (HENON, CHAOS), (ricker, {}), (CIRCLE, {"W": 0.61, "K": 0.6}):
        runs = plan(map, p, RunOptions(start=[0.3] * len(map.state)), (1, 1)).at_values({})
        for loop in runs.kernel().plain, runs.kernel(1, (), ())._summing[0]:

            def each(kernel, count, loop=loop):
                values = np.full((len(loop.carried) + len(loop.constants), 1), 0.3)
                nothing = np.empty((count, 0, 1))
                return seconds(lambda: kernel(values.copy(), nothing, nothing), 3) / count

            machine._compiled.cache_clear()
            python, began = each(loop._interpret, 3000), time.process_time()
            each(code := machine.MachineCode(loop, 1, False), 1)
            operations.append((time.process_time() - began) / python * loop.work)
            ratios.append(python / each(code, 300_000))
    print(
        f"machine code is {min(ratios):.0f} to {max(ratios):.0f} times as fast as Python, in the "
        f"mean {geometric_mean(ratios):.0f}; compiling takes {geometric_mean(operations):,.0f} "
        "operations of Python"
    )


def beside_peer(python, ours):
    for name in ("sweep", "exponents", "chart"):
        first, later = map(float, command(python, PEER, name)[1].split())
        peer = "numba" if name == "chart" else "pynamicalsys"
        show(name, ours[name], later, peer, "target 0.5")
        own = float(command(sys.executable, __file__, "--first", name)[1])
        show("  the first call", own, first, peer, "no target" if name == "chart" else "target 0.1")
        whole = command(sys.executable, "-m", "continuation", "run", f"{name}.toml")[0]
        script = command(python, PEER, name, "figure.png")[0]
        show("  the whole command", whole, script, "its script", "target 1")


FIRST_CALLS = {
    "sweep": sweep,
    "exponents": lambda: ct.simulate(HENON, CHAOS, start=[0.1, 0.1], transient=1000, keep=100_000),
    "chart": lambda: ct.chart(HENON, vary=PLANE, cells=500, start=[0.1, 0.1]),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--first"]:
        print(seconds(FIRST_CALLS[sys.argv[2]], 1))
    else:
        measured = beside_hand()
        rings()
        printers()
        if sys.argv[1:]:
            beside_peer(sys.argv[1], measured)

"""CPU time of whole branches of circles, at default settings: python tests/benchmarks/circles.py"""

import time

import continuation as ct
from relaymaps import SymmetricMap

LOGISTIC = ct.Equations(["x", "y"], ["r*x*(1 - y)", "x"])


def logistic_point():
    return ct.follow(LOGISTIC, {"r": 1.9}, {"r": (1.9, 2.1)}, start=[0.47, 0.47])["NS1"]


def relay_point(Q):
    return ct.follow(SymmetricMap(3), {"Omega": 14.0, "Q": Q}, {"Omega": (14, 15)})["NS1"]


def prey_point():
    prey = ct.Equations(["x", "y"], ["a*x*(1 - x) - x*y", "x*y/0.31"])
    return ct.follow(prey, {"a": 2.4}, {"a": (2.4, 2.9)}, start=[0.31, 0.66])["NS1"]


def bogdanov_point():
    bogdanov = ct.Equations(["x", "y"], ["x + Y", "Y"], {"Y": "y + e*y + x*(x - 1)/2 - x*y/10"})
    return ct.follow(bogdanov, {"e": -0.01}, {"e": (-0.01, 0.01)}, start=[0, 0])["NS1"]


CASES = {
    "delayed logistic, to r = 2.16": (logistic_point(), {"r": (2, 2.16)}),
    "delayed logistic, to its locking": (logistic_point(), {"r": (2, 2.2)}),
    "predator and prey, to its breakup": (prey_point(), {"a": (2.5, 3.6)}),
    "Bogdanov's map, towards its saddle": (bogdanov_point(), {"e": (-0.02, 0.05)}),
    "M_3 at Q = 1.93, to the saddle": (relay_point(1.93), {"Omega": (14.5, 14.7)}),
    "M_3 at Q = 1.5, to the saddle": (relay_point(1.5), {"Omega": (14.7, 14.9)}),
}

for name, (point, vary) in CASES.items():
    start = time.process_time()
    branch = ct.follow(point, vary=vary)
    seconds = time.process_time() - start
    grid = max(len(p.harmonics) // len(p.state) - 1 for p in branch.points)
    print(f"{name:34} {len(branch):3} rows, up to {grid:4} points, {seconds:4.1f} s")

"""Branches of plants that autotuners are tried on: python tests/benchmarks/plants.py"""

import time
from statistics import median

import numpy as np

import continuation as ct
from relaymaps import PlantMap


def lags(*times):
    return (np.poly([-1 / time for time in times]) * np.prod(times)).tolist()


TIMES = 0.02, 0.1, 0.5, 2, 10, 100
PLANTS = [
    *(([1], lags(T)) for T in TIMES),
    *(([1], lags(T, T)) for T in TIMES),
    *(([1], lags(1, T, T)) for T in TIMES),
    *(([1], [*lags(T), 0]) for T in TIMES),
    *(([1], lags(*[1] * order)) for order in range(3, 7)),
    *(([1], lags(1, a, a**2, a**3)) for a in (0.1, 0.5, 0.9)),
    *(([-a, 1], lags(1, 1, 1)) for a in (0.1, 0.5, 1)),
    *(([1], np.polymul([1, 1], [T * T, 1.4 * T, 1]).tolist()) for T in (0.1, 0.5, 1)),
]


def seconds(plant, **relay):
    start = time.process_time()
    branch = ct.follow(PlantMap(*plant, delay="L", **relay), {"L": 1}, {"L": (0, 5)})
    assert not branch.failed
    return time.process_time() - start


if __name__ == "__main__":
    seconds(PLANTS[0])  # pays for imports
    for relay in ({}, {"hysteresis": 0.01, "levels": [1.5, -0.5]}):
        times = [seconds(plant, **relay) for plant in PLANTS]
        print(f"{len(times)} plants, {relay}: median {median(times):.2f} s, top {max(times):.2f} s")

"""The smoothed 2,3-mode at eps = 0.01, from Omega = 1 to 25: python tests/benchmarks/smooth.py"""

import time

import continuation as ct
from relaymaps import SmoothMap

began = time.process_time()
branch = ct.follow(SmoothMap(2, -1), {"Omega": 7, "Q": 1.5, "eps": 0.01}, {"Omega": (1, 25)})
lengths = [len(point.state) for point in branch.points]
print(branch)
print(f"{time.process_time() - began:.1f} CPU seconds, {min(lengths)} to {max(lengths)} unknowns")

"""CPU time of a plane from a box, with `depth = 1`: python tests/benchmarks/planes.py [NAME ...]

It uses only public names, so that it can be run on an earlier release too.
"""

import sys
import time

import continuation as ct

#: The equations in x and y, the box, the fixed parameters and the rectangle.
MODELS = {
    "delayed_ricker": (
        ["x*exp(r*(1 - (1 - m)*x - m*y))", "x"],
        [(0.1, 4), (0.1, 4)],
        {},
        {"r": (0.5, 4.5), "m": (0, 0.8)},
    ),
    "henon": (["a - x^2 + b*y", "x"], [(-3, 3), (-3, 3)], {}, {"a": (-1.5, 2.5), "b": (-1.2, 1.2)}),
    "ricker_competition": (
        ["x*exp(r - x - 0.5*y)", "y*exp(s - y - 0.4*x)"],
        [(0.05, 6), (0.05, 6)],
        {},
        {"r": (1, 3), "s": (1, 3)},
    ),
    "delayed_logistic": (
        ["r*x*(1 - y) + e", "x"],
        [(-1, 2), (-1, 2)],
        {},
        {"r": (0.5, 3), "e": (-0.2, 0.3)},
    ),
    "predator_prey": (
        ["a*x*(1 - x) - x*y", "x*y/b"],
        [(0.01, 1), (0.01, 4)],
        {},
        {"a": (1.5, 4.5), "b": (0.1, 0.6)},
    ),
    "cubic": (
        ["y", "-b*x + d*y - y^3"],
        [(-3, 3), (-3, 3)],
        {},
        {"d": (-2.5, 3), "b": (-0.8, 1.3)},
    ),
}


def plane(name):
    equations, box, fixed, vary = MODELS[name]
    return ct.follow(ct.Equations(["x", "y"], equations), fixed, vary, box=box, depth=1)


if __name__ == "__main__":
    ct.follow(ct.Equations(["x"], ["a*x"]), {}, {"a": (0, 0.5)}, start=[0])  # imports
    for name in sys.argv[1:] or MODELS:
        start = time.process_time()
        found = plane(name)
        seconds = time.process_time() - start
        curves = " ".join(f"{curve.curve}{curve.period}" for curve in found)
        print(f"{name}: {seconds:.2f} s, {len(found.special_points)} points on {curves}")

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
    "gumowski": (
        ["y + a*x + 2*(1 - a)*b*x^2/(1 + x^2)", "-b*x"],
        [(-5, 5), (-5, 5)],
        {},
        {"a": (-1.5, 1.5), "b": (0.2, 1.3)},
    ),
    "neurons": (
        ["a*tanh(x) - b*tanh(y) + 0.1", "1.5*tanh(x) + 0.3*tanh(y)"],
        [(-6, 6), (-3, 3)],
        {},
        {"a": (-3, 3), "b": (-1, 3)},
    ),
    "cournot": (
        ["x + a*x*(1 - 2*x - y)", "y + b*y*(1.1 - 2*y - x)"],
        [(0.02, 2), (0.02, 2)],
        {},
        {"a": (1, 4), "b": (1, 4)},
    ),
    "rulkov": (
        ["a/(1 + x^2) + y", "y - 0.3*(x - b)"],
        [(-3, 3), (-8, 4)],
        {},
        {"a": (0.5, 5), "b": (-2, 1)},
    ),
    "two_stages": (
        ["a*y*exp(-y - 0.5*x)", "0.8*x + b*y"],
        [(0.01, 20), (0.01, 20)],
        {},
        {"a": (2, 40), "b": (0.05, 0.9)},
    ),
    "burgers": (
        ["(1 - a)*x - y^2", "(1 + b)*y + x*y"],
        [(-4, 4), (-4, 4)],
        {},
        {"a": (0.1, 2.5), "b": (-0.5, 1.2)},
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

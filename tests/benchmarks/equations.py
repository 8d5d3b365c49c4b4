"""What a typed map costs to compile, and to step and differentiate beside Python by hand."""

import time

import numpy as np

import continuation as ct


def seconds(work, repeats=1):
    began = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - began) / repeats


def ring(count):
    """Coupled logistic maps, compiled as far as their Jacobian matrix."""
    own = [f"r*x{k}*(1 - x{k})" for k in range(count)]
    equations = [
        f"(1 - e)*{own[k]} + e/2*({own[k - 1]} + {own[k + 1 - count]})" for k in range(count)
    ]
    map = ct.Equations([f"x{k}" for k in range(count)], equations)
    x, p = np.full(count, 0.3), {"r": 3.0, "e": 0.1}
    map(x, p), map.linearize(x, p, ["r"], np.ones(count + 1))


def by_hand(x, values):
    x, y = x
    a, b = values
    return 1 - a * x * x + y, b * x


def main():
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
    x, p, sizes = np.array([0.6, 0.2]), {"a": 1.4, "b": 0.3}, np.ones(3)
    program, state, values = henon.as_program(x, p), x.tolist(), [1.4, 0.3]
    local, directions = henon.linearize(x, p, ["a"], sizes), np.ones((2, 4))
    print(f"1,000 equations with their Jacobian compile in {seconds(lambda: ring(1000)):.2f} s")
    for name, work in {
        "a step by hand": lambda: by_hand(state, values),
        "a generated step": lambda: program.step(state, values),
        "a linearization": lambda: henon.linearize(x, p, ["a"], sizes),
        "series to third order in four directions": lambda: local.series(directions),
    }.items():
        print(f"Henon, {name}: {1e6 * seconds(work, 50_000):.2f} microseconds")


if __name__ == "__main__":
    main()

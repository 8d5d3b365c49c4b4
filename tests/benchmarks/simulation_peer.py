"""The same work with pynamicalsys, in its own environment: python simulation_peer.py WORK [FIGURE]

Prints the processor seconds of a first and of a later call. With FIGURE it is instead the script
that a user would write: one call, and a picture.
"""

import sys
import time

import numpy as np
from pynamicalsys import DiscreteDynamicalSystem

# A whole chart takes minutes, so this many of its 500 rows are timed.
CHART_ROWS = 5


def sweep():
    system = DiscreteDynamicalSystem(model="logistic map")
    return system.bifurcation_diagram([0.3], 0, (2.8, 4, 1000), 1200, transient_time=1000)


def exponents():
    system = DiscreteDynamicalSystem(model="henon map")
    system.lyapunov([0.1, 0.1], 101_000, [1.4, 0.3], transient_time=1000)
    return system


def chart():
    system = DiscreteDynamicalSystem(model="henon map")
    return [
        [
            system.lyapunov([0.1, 0.1], 2000, [a, b], transient_time=1000)[0]
            for a in np.linspace(0, 1.4, 500)
        ]
        for b in np.linspace(-0.29, 0.29, CHART_ROWS)
    ]


def draw(work, found, file):
    from matplotlib.figure import Figure

    ax = Figure().add_subplot()
    if work == "sweep":
        ax.plot(np.repeat(found[0], found[1].shape[1]), found[1].ravel(), ",")
    elif work == "exponents":
        ax.plot(*found.trajectory([0.1, 0.1], 100_000, [1.4, 0.3]).T, ",")
    else:
        ax.imshow(found)
    ax.figure.savefig(file, dpi=200)


if __name__ == "__main__":
    work = {"sweep": sweep, "exponents": exponents, "chart": chart}[sys.argv[1]]
    if sys.argv[2:]:
        draw(sys.argv[1], work(), sys.argv[2])
    else:
        for _ in range(2):
            start = time.process_time()
            work()
            print(time.process_time() - start)

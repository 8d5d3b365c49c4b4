"""CPU time of manifolds, connections and critical curves: python tests/benchmarks/manifolds.py"""

import resource
import time

import continuation as ct

HENON = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
DUOPOLY = ct.Equations(["x", "y"], ["x + a*x*(7 - x - y/2)", "y + b*y*(5 - y - x/2)"])
DUFFING = ct.Flow(["x", "y"], ["y", "-b*y + x - x^3 + a*cos(t)"], period="2*pi")
BOX = {"x": (0, 12), "y": (0, 8)}


def saddle(map, a, b, start):
    return ct.follow(map, {"a": a, "b": b}, {"a": (a, a + 0.01)}, start=start, at={"a": a})["UZ1"]


def timed(name, function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    print(f"{name:40} {len(result['x']):7,} rows, {time.process_time() - start:5.2f} s")
    return result


henon, duffing = saddle(HENON, 1.4, 0.3, [0.6, 0.2]), saddle(DUFFING, 0.3, 0.25, [-0.15, 0.02])
ct.manifold(henon, length=2)  # loads the modules
tangle = timed("Henon's manifolds", ct.manifold, henon)
timed("the same, 200 long", ct.manifold, henon, length=200)
print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")
touch = timed("a crossing, to its tangency", ct.follow, tangle["HOM1"], vary={"a": (1, 1.4)})
timed("the tangency's curve", ct.follow, touch["TAN1"], vary={"a": (1, 2), "b": (0.1, 0.4)})
timed("Duffing's manifolds, 6 long", ct.manifold, duffing, length=6)
monopoly = saddle(DUOPOLY, 0.24, 0.6, [7, 0])
timed("a duopoly's stable set, with holes", ct.manifold, monopoly, length=30, box=BOX)
timed(
    "its critical curves, with 4 images", ct.critical, DUOPOLY, monopoly.parameters, BOX, images=4
)

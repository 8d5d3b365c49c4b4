"""Seeded random maps, and a judge of their branches that shares no code with the tool.

`python tests/support/random_maps.py FIRST LAST` judges the maps with those seeds, and their curves.
"""

import sys
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

import continuation as ct

SPAN = (-2.0, 2.0)


@dataclass
class RandomMap:
    """x' = c + A x + p (v + w x) + a few products, each under a bell so that nothing overflows.

    A second parameter s, which is 0 on a branch, adds a linear term to each equation.
    """

    seed: int

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        n = self.n = int(random.integers(1, 5))
        self.A = random.normal(size=(n, n)) * 0.7 / np.sqrt(n)
        self.v, self.w = random.normal(size=(2, n)) * 0.5
        self.terms = [(i, *random.integers(n, size=3), random.normal()) for i in 2 * [*range(n)]]
        self.start, self.c = random.normal(size=n) * 0.5, np.zeros(n)
        random = np.random.default_rng([self.seed, 2])
        self.by_s = [
            *zip(random.normal(size=(n, 2)) * 0.4, random.integers(n, size=n), strict=True)
        ]
        self.c = self.start - self(self.start, 0.0)

    def __call__(self, x, p):
        image = self.c + self.A @ x + p * (self.v + self.w * x)
        for i, j, k, m, weight in self.terms:
            image[i] += weight * x[j] * x[k] / (1 + x[m] * x[m] / 4)
        return image

    def typed(self, origin, unit):
        """In the variables y = origin + unit * x, and the parameter likewise (the last entries)."""
        x = [f"((y{k} - ({origin[k]:.17g}))/{unit[k]:.17g})" for k in range(self.n)]
        p, equations = f"((q - ({origin[-1]:.17g}))/{unit[-1]:.17g})", []
        for i in range(self.n):
            parts = [f"({self.c[i]:.17g})", f"{p}*(({self.v[i]:.17g}) + ({self.w[i]:.17g})*{x[i]})"]
            parts += [f"({self.A[i, j]:.17g})*{x[j]}" for j in range(self.n)]
            parts += [
                f"({weight:.17g})*{x[j]}*{x[k]}/(1 + {x[m]}^2/4)"
                for row, j, k, m, weight in self.terms
                if row == i
            ]
            (constant, slope), j = self.by_s[i]
            parts += [f"s*(({constant:.17g}) + ({slope:.17g})*{x[j]})"]
            equations.append(f"({origin[i]:.17g}) + {unit[i]:.17g}*({' + '.join(parts)})")
        return ct.Equations([f"y{k}" for k in range(self.n)], equations)

    def follow(self, origin=None, unit=None, at=()):
        """The branch, and its rows as (x, p) in the map's own variables."""
        origin = np.zeros(self.n + 1) if origin is None else origin
        unit = np.ones(self.n + 1) if unit is None else unit

        def q(values):
            return [origin[-1] + unit[-1] * value for value in values]

        branch = ct.follow(
            self.typed(origin, unit),
            {"q": origin[-1], "s": 0},
            {"q": q(SPAN)},
            start=origin[:-1] + unit[:-1] * self.start,
            at={"q": q(at)},
            max_points=3000,
        )
        rows = np.array([[*point.state, point.parameters["q"]] for point in branch.points])
        return branch, (rows - origin) / unit

    def jacobian(self, u):
        """By x and p, from complex steps."""
        moved = u + 1e-30j * np.eye(len(u))
        return np.array([self(z[:-1], z[-1]).imag for z in moved]).T * 1e30

    def multipliers(self, u):
        return np.linalg.eigvals(self.jacobian(u)[:, :-1])

    def between(self, a, b, share):
        u = a + share * (b - a)
        for _ in range(4):
            matrix = np.vstack([self.jacobian(u) - np.eye(self.n, self.n + 1), b - a])
            u = u - np.linalg.solve(matrix, np.append(self(u[:-1], u[-1]) - u[:-1], 0))
        return u


def complaints(map, branch, rows):
    """False rows, false points, and changes of stability that no point explains."""
    found = [end.detail for end in branch.ends if end.reason == "failure"]
    tame = np.abs(rows).max(axis=1) < 1e4  # further out the judge itself loses its digits
    for point, u, is_tame in zip(branch.points, rows, tame, strict=True):
        if np.abs(map(u[:-1], u[-1]) - u[:-1]).max() > 1e-8 * max(1, np.abs(u).max() ** 2):
            found.append(f"no fixed point at {u}")
        if is_tame and point.type not in ("", "UZ") and not _holds(point, map.multipliers(u)):
            found.append(f"a false {point.label} at {u}")
    for (before, after), (a, b), is_tame in zip(pairwise(branch.points), pairwise(rows), tame):  # noqa: B905
        if is_tame and np.abs(a - b).max() > 1e-6:
            claimed = before.unstable if before.unstable_after is None else before.unstable_after
            moduli = np.abs(map.multipliers(map.between(a, b, 0.5)))
            if not (moduli > 1 + 1e-9).sum() <= claimed <= (moduli > 1 - 1e-9).sum():
                found.append(f"a wrong count between {a} and {b}, before {after.label}")
    return found


def _holds(point, multipliers):
    if point.type == "NS":
        distances = np.abs(np.abs(multipliers[multipliers.imag != 0]) - 1)
    else:
        distances = np.abs(multipliers - {"LP": 1, "PD": -1}.get(point.type, np.inf))
    return point.converged and distances.min(initial=1) < 1e-7


def special(branch, rows):
    """The types and places of the bifurcations, in the order of the parameter."""
    pairs = zip(branch.points, rows, strict=True)
    found = [(u[-1], q.type) for q, u in pairs if q.type not in ("", "UZ") and abs(u).max() < 1e3]
    return [type for _, type in sorted(found)], sorted(place for place, _ in found)


def other_units(map):
    random = np.random.default_rng([map.seed, 1])
    unit = 10.0 ** random.integers(-6, 7, map.n + 1)
    return unit * random.choice([0, 30, -300, 1000], map.n + 1), unit, random.uniform(*SPAN, 3)


def curves_judged(seed, labels=("LP1", "PD1", "NS1", "NS2")):
    """Where the curves' points differ in other units, in which the steps fall elsewhere."""
    map, found = RandomMap(seed), []
    branches = map.follow()[0], map.follow(*other_units(map))[0]
    for label in (label for label in labels if label in branches[0]):
        curves = [ct.follow(b[label], vary={**b.vary, "s": (-1.5, 1.5)}) for b in branches]
        found += [end.detail for c in curves for end in c.ends if end.reason == "failure"]
        ours, theirs = (
            sorted((p.type, p.parameters["s"]) for p in c.special_points) for c in curves
        )
        same = [
            a[0] == b[0] and abs(a[1] - b[1]) < 1e-8 for a, b in zip(ours, theirs, strict=False)
        ]
        if len(ours) != len(theirs) or not all(same):
            found.append(f"the curve of {label} has {ours}, and moved {theirs}")
    return found


def judged(seed):
    """What is wrong with one map's branch: as it stands, and in other units and origins."""
    map = RandomMap(seed)
    plain, moved = map.follow(), map.follow(*other_units(map))
    found = complaints(map, *plain) + [f"moved: {text}" for text in complaints(map, *moved)]
    (types, places), (other_types, other_places) = special(*plain), special(*moved)
    if types != other_types or not np.allclose(places, other_places, rtol=0, atol=1e-8):
        found.append(f"moved: {other_types} at {other_places}, not {types} at {places}")
    return found, len(types), len(plain[1]), len(moved[1])


if __name__ == "__main__":
    totals = np.zeros(4, dtype=int)
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        found, *counts = judged(seed)
        found += curves_judged(seed)
        totals += [bool(found), *counts]
        for text in found[:3]:
            print(seed, text, flush=True)
    print("{} maps with complaints; {} points; {} rows, and {} when moved".format(*totals))

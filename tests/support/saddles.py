"""Saddles of the maps whose manifolds are tested."""

import numpy as np

import continuation as ct

HENON = ["1 - a*x^2 + y", "b*x"]
EQUATIONS = {
    "henon": HENON,
    "generalized_henon": ["y", "a - b*x - y^2 + R*x*y + S*y^3"],
    "delayed_logistic": ["r*x*(1 - y) + eps", "x"],
    "mcmillan": ["y", "-x + 2*mu*y/(1 + y^2)"],
}


def saddle(map, p, start, iterate=1, **options):
    """`map` may be a list of equations in x, y and z."""
    if isinstance(map, list):
        map = ct.Equations(list("xyz"[: len(map)]), map, **options)
    name, value = next(iter(p.items()))
    vary, at = {name: (value, value + 1e-3)}, {name: value}
    return ct.follow(map, p, vary, start=start, at=at, iterate=iterate, max_step=0.5)["UZ1"]


def henon(a=1.4, b=0.3, x=0.6):
    return saddle(HENON, {"a": a, "b": b}, [x, b * x])


def parameters(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


def numbers(text):
    return [float(word) for word in text.split()]


def arms(manifold, side, names=("x", "y")):
    """Each arm's lengths and states."""
    for number in np.unique(manifold["arm"][manifold["side"] == side]):
        rows = (manifold["side"] == side) & (manifold["arm"] == number)
        yield manifold["length"][rows], np.array([manifold[name][rows] for name in names]).T


def nearest_on(manifold, side, x):
    """The distance of a point from a side's polygons, and the length at its foot."""
    found = []
    for lengths, states in arms(manifold, side):
        edges, offsets = np.diff(states, axis=0), x - states[:-1]
        shares = np.clip((offsets * edges).sum(axis=1) / (edges**2).sum(axis=1), 0, 1)
        distances = np.linalg.norm(offsets - shares[:, None] * edges, axis=1)
        k = distances.argmin()
        found.append((distances[k], lengths[k] + shares[k] * (lengths[k + 1] - lengths[k])))
    return min(found)

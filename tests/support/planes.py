"""The reference maps' curves in two parameters, computed once for the tests that build on them."""

from functools import cache

from helpers import REFERENCE, read_csv

import continuation as ct

# For each extra map: the point's b, and a line in b that crosses a curve through it.
_NEAR = {"delay_lpns": 1.0, "delay_pdns": -1.0, "delay_nsns": -1.0, "delay_r4": -1.0}


@cache
def curves(name):
    """By branch. Those of an extra map are named after the point that they start from."""
    if name not in _NEAR:
        branches = ct.run(REFERENCE / "maps" / f"{name}.toml", out=False).branches
        return {key: branch for key, branch in branches.items() if branch.curve}
    (row,) = (row for row in read_csv(REFERENCE / "extra_maps.csv") if row["map"] == name)
    map, b = ct.Equations(row["state"].split(), row["equations"].split(";")), _NEAR[name]
    if name == "delay_lpns":
        line = ct.follow(map, {"a": 0.01, "b": 0.98}, {"a": (-0.02, 0.02)}, start=[0.15] * 3)
    else:
        start = [0.003] * len(map.state)
        line = ct.follow(map, {"a": 0.01, "b": -0.99}, {"b": (-1.05, -0.95)}, start=start)
    vary = {"a": (-0.1, 0.1), "b": (b - 0.1, b + 0.1)}
    return {point.label: ct.follow(point, vary=vary) for point in line.special_points}


def places(text):
    """'a=1 b=2' as a dict."""
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


def points_at(name, type, parameters):
    """Each point of this type at these parameters, with its curve."""
    return [
        (point, curve)
        for curve in curves(name).values()
        for point in curve.special_points
        if point.type == type
        and all(abs(point.parameters[k] - value) < 1e-7 for k, value in parameters.items())
    ]


def largest_first(point):
    """The point of a cycle whose first coordinate is the largest."""
    return max(point.state.reshape(-1, len(point.map.state)).tolist())

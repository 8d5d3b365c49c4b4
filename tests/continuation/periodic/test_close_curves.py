"""Two bifurcation curves that come close are told apart, and two that cross are passed."""

import math

import numpy as np
import pytest
from helpers import reasons, types

import continuation as ct

# Each has its bifurcation where g = 0: the equations, a start, its period, and the point's label.
MAPS = {
    "fold of a cycle": (["-x*(1 + g + (x^2 - 1)^2/4)"], [1.2], 2, "LP1"),
    "fold": (["x + g + (x - b - 1)^2"], [1.6], 1, "LP1"),
    "period doubling": (["b - (1 + g)*(x - b) + (x - b)^3"], [0.3], 1, "PD1"),
    "Neimark-Sacker": (["y", "0.5*y - (1 + g)*x - y^3"], [0, 0], 1, "NS1"),
    "pitchfork": (["(1 + g)*x - x^3"], [0], 1, "PF1"),
    "branch point": (["x + g*(x - b - 1) - (x - b - 1)^2"], [1.3], 1, "BP1"),
    "border collision": (["g + x/2 - abs(x)/4"], [-0.2], 1, "BC1"),
}


def curve_of(kind, g):
    equations, start, period, label = MAPS[kind]
    map = ct.Equations(["x", "y"][: len(start)], equations, {"g": g})
    line = ct.follow(map, {"a": 0.1, "b": 0.3}, {"a": (0.1, 0.5)}, start=start, iterate=period)
    return ct.follow(line[label], vary={"a": (-1, 1), "b": (-0.5, 0.5)})


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
@pytest.mark.parametrize("kind", MAPS)
def test_a_curve_keeps_to_its_arm_of_a_hyperbola(kind, gap):
    gap = max(gap, 1e-4) if kind == "branch point" else gap  # whose system sees only g^2
    curve = curve_of(kind, f"a^2 - sin(b)^2 - {gap}^2")
    assert (types(curve), reasons(curve)) == ([], ["range", "range"])
    assert curve["a"] == pytest.approx(np.hypot(np.sin(curve["b"]), gap), abs=1e-8)


@pytest.mark.parametrize("kind", MAPS)
def test_a_curve_goes_straight_through_a_crossing(kind):
    curve = curve_of(kind, "(a - sin(b))*(a + b + b^2)")
    assert (types(curve), reasons(curve), len(curve) < 100) == ([], ["range", "range"], True)
    assert curve["a"] == pytest.approx(np.sin(curve["b"]), abs=1e-9)


@pytest.mark.parametrize(("gap", "last"), [(0, -0.5), (1e-3, 0.5)])
def test_the_same_by_differences(gap, last):
    def flip(x, p):
        return [(math.sin(p["b"]) ** 2 + gap**2 - p["a"] ** 2 - 1) * math.sin(x[0])]

    line = ct.follow(flip, {"a": 0.1, "b": 0.3}, {"a": (0.1, 0.5)}, start=[0])
    curve = ct.follow(line["PD1"], vary={"a": (-1, 1), "b": (-0.5, 0.5)})
    assert curve["a"][curve["b"] == -0.5] == pytest.approx([math.sin(last)], abs=1e-5)

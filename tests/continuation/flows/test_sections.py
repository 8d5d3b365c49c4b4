"""A branch does not depend on its section, which its orbits may touch, miss or cross anew."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import continuation as ct
from continuation.periodic.searching.identity import same_orbit

pytestmark = pytest.mark.slow


def circles(growth, section, **keys):
    """In polar coordinates r' = r growth, with s = r^2, and the angle turns at the speed 1."""
    define = {"s": "x^2 + y^2", "g": growth}
    return ct.Flow(["x", "y"], ["g*x - y", "g*y + x"], define, section=section, **keys)


@pytest.mark.parametrize("level", [0.5, -0.5])
@pytest.mark.parametrize("rate", [1, -1])  # the second needs multiple shooting
def test_a_row_is_on_the_section_or_nearest_to_it(level, rate):
    flow = circles(f"{rate}*(m - s)", f"y - ({level})", observe={"sum": "x + y"})
    branch = ct.follow(flow, {"m": 1}, {"m": [-1, 1]}, start=[0.75**0.5, level])
    m = branch["m"]
    y = np.clip(level, -np.sqrt(m), np.sqrt(m))
    x = np.sqrt(np.maximum(m - y**2, 0))
    assert np.array([branch[k] for k in ("x", "y", "sum")]) == pytest.approx(
        np.array([x, y, x + y]), abs=1e-7
    )
    multipliers = [point.multipliers[0] for point in branch.points]
    assert multipliers == pytest.approx(np.exp(-4 * math.pi * rate * m), rel=1e-7)
    assert not branch.special_points and (np.diff(m) > 0).all()
    assert branch.ends[0].code == "equilibrium" and abs(branch.ends[0].place["m"]) < 1e-7


@pytest.mark.parametrize(("first", "iterate"), [(0.5, 1), (2, 2)])
def test_an_orbit_gains_or_loses_a_crossing(first, iterate):
    flow = circles("(m - s)/10", "y*(1 - y)", symbols={"L": "x < 0", "R": "x >= 0"})
    branch = ct.follow(flow, {"m": first}, {"m": [0.5, 2]}, start=[first**0.5, 0], iterate=iterate)
    assert [end.reason for end in branch.ends] == ["range", "range"] and not branch.special_points
    assert branch["period"] == pytest.approx(2 * math.pi, abs=1e-9)
    assert list(branch["symbols"]) == ["LR" if m > 1 else "R" for m in branch["m"]]
    assert sorted(branch.points[-1].phases["x"]) == pytest.approx([-1, 2**0.5], abs=1e-9)


def test_a_fold_beyond_the_section_is_stored_compared_and_continued():
    """The folds are at s = b/2 and a = -b^2/4."""
    start, parameters, vary = [0.9, 0.8], {"a": 0.3, "b": 1}, {"a": [-1, 0.3]}
    one, other = (
        ct.follow(circles("(a + b*s - s^2)/4", section), parameters, vary, start=start)
        for section in ("y - 0.8", "y - 0.9")
    )
    assert [point.label for point in one.special_points] == ["LP1"]
    fold = pickle.loads(pickle.dumps(one["LP1"]))
    assert fold.parameters["a"] == pytest.approx(-0.25, abs=1e-10)
    assert same_orbit(fold, other["LP1"]) and not same_orbit(fold, one.points[0])
    curve = ct.follow(fold, vary={"a": [-3, 0], "b": [0.5, 3]})
    assert curve["a"] == pytest.approx(-(curve["b"] ** 2) / 4, abs=1e-9)
    assert curve["y"] == pytest.approx(np.minimum(np.sqrt(curve["b"] / 2), 0.8), abs=1e-8)


def test_morris_lecar_goes_from_one_hopf_point_to_the_other():
    """The trace of the Jacobian matrix vanishes at the equilibria of those two currents."""
    rates = [
        "(I - 4.4*0.5*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84) - 2*(V + 60))/20",
        "0.04*(0.5*(1 + tanh((V - 2)/30)) - w)*cosh((V - 2)/60)",
    ]
    flow = ct.Flow(["V", "w"], rates, section="V + 20")
    branch = ct.follow(flow, {"I": 120}, {"I": [50, 250]}, start=[-20, 0.1])
    assert [point.label for point in branch.special_points] == ["LP1", "LP2"]

    def currents(V):
        m, w = (1 + np.tanh((V + 1.2) / 18)) / 2, (1 + np.tanh((V - 2) / 30)) / 2
        slope = 4.4 * m * (1 + (1 - m) * (V - 120) / 9) + 8 * w + 2
        trace = -slope / 20 - 0.04 * np.cosh((V - 2) / 60)
        return trace, 4.4 * m * (V - 120) + 8 * w * (V + 84) + 2 * (V + 60)

    zeros = (brentq(lambda V: currents(V)[0], *bracket) for bracket in ((-40, -10), (-10, 20)))
    hopf = [currents(V)[1] for V in zeros]
    assert [end.place["I"] for end in branch.ends] == pytest.approx(hopf, abs=1e-5)


def test_a_section_is_not_moved_out_of_the_domain():
    """The peak of y, to which it would go, is at y > 0."""
    flow = circles("m - s", "y + 0.5", domain=["y <= 0"])
    end = ct.follow(flow, {"m": 1}, {"m": [-1, 1]}, start=[0.8, -0.5]).ends[0]
    assert "only touches the section" in end.detail
    assert end.place["m"] == pytest.approx(0.25, abs=1e-6)

"""Connecting orbits in one parameter, and tangencies in one and two."""

import math
from functools import cache

import numpy as np
import pytest
from helpers import REFERENCE, read_csv, reasons, types
from saddles import EQUATIONS, henon, numbers, parameters, saddle

import continuation as ct

TANGENCIES = read_csv(REFERENCE / "tangencies.csv")
BOGDANOV = ["x + y + e*y + k*x*(x - 1) - x*y/10", "y + e*y + k*x*(x - 1) - x*y/10"]


@cache
def primary():
    return ct.follow(ct.manifold(henon(), length=1.8)["HOM1"], vary={"a": (1, 1.4)}, at={"a": 1.3})


def assert_is(point, row):
    assert point.converged
    assert point.parameters[row["free"]] == pytest.approx(float(row["value"]), abs=1e-11)
    orbit = point.trajectory()
    assert np.hypot(orbit["x"] - float(row["x"]), orbit["y"] - float(row["y"])).min() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("row", [TANGENCIES[0], *TANGENCIES[2:]], ids=lambda row: row["map"])
def test_a_tangency_is_sought_before_the_manifolds_cross(row):
    value = float(row["value"])
    p = {row["free"]: round(value - 0.1, 2), **parameters(row["parameters"])}
    ends = (numbers(row[f"saddle_{side}"]) for side in ("unstable", "stable"))
    manifold = ct.manifold(*(saddle(EQUATIONS[row["map"]], p, x) for x in ends), length=4)
    assert manifold.special_points == ()
    branch = ct.follow(manifold, vary={row["free"]: (value - 0.2, value + 0.02)}, max_step=0.1)
    assert_is(branch["TAN1"], row)
    assert branch[row["free"]].min() == branch["TAN1"].parameters[row["free"]]


def test_a_crossing_turns_back_at_the_tangency_as_its_partner():
    branch = primary()
    assert (types(branch), reasons(branch)) == (["UZ", "TAN", "UZ"], ["range", "range"])
    assert_is(branch["TAN1"], TANGENCIES[0])
    partner = read_csv(REFERENCE / "homoclinic.csv")[0]
    ends = sorted(point.state[0] for point in (branch.points[0], branch.points[-1]))
    assert ends[0] == pytest.approx(float(partner["x"]), abs=1e-10)
    assert ends[1] > ends[0] + 1e-3


def test_the_curve_of_a_tangency():
    vary = {"a": (1, 2), "b": (0.15, 0.35)}
    curve = ct.follow(primary()["TAN1"], vary=vary, at={"b": 0.2}, max_step=0.1)
    assert (curve.curve, reasons(curve)) == ("TAN", ["range", "range"])
    assert_is(curve["UZ1"], TANGENCIES[1])


@pytest.mark.slow
def test_wrong_requests():
    plane = {"a": (1, 2), "b": (0.1, 0.4)}
    manifold = ct.manifold(henon(a=1.14), length=3)
    with pytest.raises(ct.InputError, match="start from a tangency"):
        ct.follow(primary()["UZ1"], vary=plane)
    with pytest.raises(ct.InputError, match="sought in one parameter"):
        ct.follow(manifold, vary=plane)
    with pytest.raises(ct.ComputationError, match=r"one at a = 1\.153569811: widen"):
        ct.follow(manifold, vary={"a": (1.14, 1.145)})


def escapes(e, k):
    """Whether the unstable arm of Bogdanov's map that turns round the origin gets out anywhere."""
    trace = 2 + e - 0.1 + k
    multiplier = trace / 2 + np.sqrt(trace**2 / 4 - (0.9 + e))
    t = 1e-7 * multiplier ** np.linspace(0, 1, 400)
    x, y = 1 - t, -t * (multiplier - 1) / multiplier
    for _ in range(150):
        y = y + e * y + k * x * (x - 1) - x * y / 10
        x = x + y
        if x.max() > 2:
            return True
    return False


@pytest.mark.slow
def test_lobes_are_one_point_while_rounding_hides_them_and_part_as_they_grow():
    manifold = ct.manifold(saddle(BOGDANOV, {"e": 0.01, "k": 0.1}, [1, 0]), length=3.5)
    (point,) = ct.follow(manifold, vary={"e": (0, 0.05)}).points
    assert point.label == "TAN1"
    assert "one point" in point.note
    vary = {"e": (0, 0.05), "k": (0.1, 0.4)}
    last = ct.follow(point, vary=vary, at={"k": 0.4}, max_step=0.1)["UZ1"]
    assert last.note == ""
    for each in (point, last):
        e, k = each.parameters["e"], each.parameters["k"]
        assert (escapes(e - 1e-9, k), escapes(e + 1e-9, k)) == (False, True)

    loop = ct.follow(last, vary={"e": (0, 0.05)})
    assert (types(loop), reasons(loop)) == (["TAN", "TAN"], ["closed", "closed"])
    lower, upper = (loop[label].parameters["e"] for label in ("TAN1", "TAN2"))
    assert lower == pytest.approx(last.parameters["e"], abs=1e-13)
    assert 1e-7 < upper - lower < 1e-6


def test_lozis_manifolds_touch_at_a_corner():
    point = saddle(["1 - a*abs(x) + y", "b*x"], {"a": 1.7, "b": 0.5}, [0.4, 0.2])
    branch = ct.follow(ct.manifold(point, length=3)["HOM1"], vary={"a": (1.2, 1.8)})
    assert (types(branch), reasons(branch)) == (["TAN"], ["range", "range"])
    assert "corner" in branch["TAN1"].note
    assert np.abs(branch["TAN1"].trajectory()["x"]).min() < 1e-7
    with pytest.raises(ct.InputError, match="do not touch smoothly"):
        ct.follow(branch["TAN1"], vary={"a": (1, 2), "b": (0.4, 0.6)})


def test_a_branch_ends_where_the_orbit_leaves_the_domain():
    point = saddle(["1 - a*x^2 + y + 0*sqrt(x + 0.9)", "b*x"], {"a": 1.4, "b": 0.3}, [0.6, 0.2])
    branch = ct.follow(ct.manifold(point, length=1.8)["HOM1"], vary={"a": (1, 1.4)})
    assert reasons(branch) == ["boundary", "range"]
    assert branch["a"].min() > 1.2


def test_manifolds_that_cross_already_give_the_tangency_of_their_crossings():
    manifold = ct.manifold(henon(a=1.45), henon(a=1.45, x=-1.1))
    assert_is(ct.follow(manifold, vary={"a": (1.4, 1.46)}, max_step=0.1)["TAN1"], TANGENCIES[2])


def test_a_loop_is_walked_once_although_its_orbit_changes_in_size_and_length():
    point = saddle(["y", "-b*x + a*y - y^3"], {"a": 2.75, "b": 0.2}, [0, 0])
    loop = ct.follow(ct.manifold(point)["HOM1"], vary={"b": (-1.5, 1.5)}, max_step=0.1)
    assert reasons(loop) == ["closed", "closed"]
    assert len({round(each.parameters["b"], 6) for each in loop.special_points}) == 4
    assert types(loop) == ["TAN"] * 4


def test_a_tangency_reaches_the_quadratic_map():
    curve = ct.follow(primary()["TAN1"], vary={"a": (1, 2), "b": (0, 0.3)}, max_step=0.1)
    assert reasons(curve) == ["range", "range"]
    # There the third image of the critical point is the fixed point.
    (merging,) = (a.real for a in np.roots([1, -2, 2, -2]) if a.imag == 0)
    assert curve["a"].max() == pytest.approx(merging, abs=1e-10)


@pytest.mark.slow
def test_a_noisy_map_has_its_tangency():
    """The turn is about as wide as the noise. A walk may stop in it and say so, but not miss it."""

    class Noisy(ct.Map):
        state, error = ("x", "y"), 1e-8

        def __call__(self, x, p):
            x, y = map(float, x)
            noise = self.error * math.sin(1e13 * x + p["phase"])
            return [1 - p["a"] * x**2 + y + noise, p["b"] * x]

    found = []
    for phase in range(3):
        start = saddle(Noisy(), {"a": 1.16, "b": 0.3, "phase": phase}, [0.6, 0.2])
        crossing = ct.manifold(start, length=1.9).special_points[0]
        branch = ct.follow(crossing, vary={"a": (1.15, 1.16)}, max_step=0.3)
        assert types(branch) == ["TAN"] or "rounding hides" in branch.ends[0].detail
        found += [point.parameters["a"] for point in branch.special_points]
    assert found
    assert found == pytest.approx([float(TANGENCIES[0]["value"])] * len(found), abs=1e-6)


@pytest.mark.slow
def test_a_crossing_that_no_tangency_ends():
    # Area is preserved. The saddle meets a centre at a = -1, and runs off to infinity at a = 0.
    manifold = ct.manifold(saddle(EQUATIONS["henon"], {"a": -0.8, "b": -1}, [1.8, -1.8]))
    branch = ct.follow(manifold["HOM1"], vary={"a": (-1.1, 0)}, max_step=0.1)
    assert (types(branch), reasons(branch)) == ([], ["boundary", "boundary"])
    assert "rounding hides" in branch.ends[0].detail
    assert "without bound" in branch.ends[1].detail


@pytest.mark.slow
def test_an_orbit_that_snakes_ends_once_its_tangencies_repeat():
    # Standing pulses of a bistable lattice grow wider at every second fold.
    point = saddle(["y", "2*y - x + 2*(mu*y - 2*y^3 + y^5)"], {"mu": 0.3}, [0, 0])
    branch = ct.follow(ct.manifold(point, length=1.8)["HOM1"], vary={"mu": (0.25, 1)}, max_step=0.1)
    assert [end.code for end in branch.ends] == ["range", "snakes"]
    folds = [point for point in branch.points if point.type]
    widths = [np.count_nonzero(point.trajectory()["x"] > 0.6) for point in folds[::2]]
    assert np.diff(widths).tolist() == [2] * (len(widths) - 1)
    # The energy is equal in both stable states at mu = 3/4, which the snake straddles.
    assert branch.ends[1].facts["low"] < 0.75 < branch.ends[1].facts["high"]
    assert folds[-1].parameters["mu"] == pytest.approx(folds[-3].parameters["mu"], abs=1e-6)


@pytest.mark.slow
def test_the_manifolds_of_a_forced_oscillator_touch_near_melnikovs_value():
    flow = ct.Flow(["x", "v"], ["v", "-v/4 + x - x^3 + F*cos(t)"], period="2*pi")
    manifold = ct.manifold(saddle(flow, {"F": 0.3}, [-0.15, 0.02]), length=3.2)
    assert (list(manifold.columns)[3:], manifold.remarks) == (["x", "v"], ())
    branch = ct.follow(manifold["HOM1"], vary={"F": (0.1, 0.3)}, max_step=0.1)
    melnikov = math.cosh(math.pi / 2) / (3 * math.sqrt(2) * math.pi)
    assert branch["TAN1"].parameters["F"] == pytest.approx(melnikov, rel=0.005)

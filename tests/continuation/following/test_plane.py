import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import REFERENCE, read_csv, reasons
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure

import continuation as ct
from continuation.following.starts import rows_at
from continuation.periodic.searching.identity import repeats
from relaymaps import SymmetricMap

approx = pytest.approx
HENON = ct.Equations(["x", "y"], ["a - x^2 + b*y", "x"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("henon", ["LP", "NS", "PD"]),
        ("delayed_logistic", ["LP", "NS"]),
        ("generalized_henon", ["LP", "NS", "PD", "PD"]),
        ("adaptive_control", ["NS", "PD"]),
        ("fish", ["NS", "PD"]),
    ],
)
def test_every_listed_point_from_the_first_start(name, expected):
    file = tomllib.loads((REFERENCE / "maps" / f"{name}.toml").read_text("utf-8"))
    first, *others = file["branch"]
    ends = {
        key: [end for table in others for end in table["vary"][key]] for key in others[0]["vary"]
    }
    vary = {key: (min(own), max(own)) for key, own in ends.items()}
    curves = ct.follow(ct.Equations(**file["map"]), file["parameters"], vary, start=first["start"])
    assert sorted(curve.curve for curve in curves) == expected
    assert not any(curve.failed for curve in curves)
    assert "UZ" not in {point.type for point in curves.special_points}
    for row in read_csv(REFERENCE / "maps" / f"{name}.csv"):
        place = approx([float(row[key]) for key in vary], rel=1e-9, abs=1e-10)
        found = [p.type for p in curves.special_points if [p.parameters[k] for k in vary] == place]
        assert row["branch"] == "main" or row["type"] in found


@pytest.mark.slow
def test_the_curves_of_the_relays_mode():
    vary = {"Omega": (1, 30), "Q": (0.3, 100)}
    curves = ct.follow(SymmetricMap(nu=2), {"Omega": 7, "Q": 1.5}, vary, at={"Q": 1.5})
    assert sorted(curve.curve for curve in curves) == ["CC", "CC", "NS", "NS", "NS", "PF"]
    crossings = sorted(p.parameters["Omega"] for p in curves.special_points if p.type == "UZ")
    assert crossings == approx(
        [4.7503859985, 9.9964866109, 14.7837958935, 16.2336970986, 23.3251354253]
    )
    assert sorted(p.type for p in curves.special_points if p.type != "UZ") == (
        ["CH", "CH", "GPD", "R2", "R2", "R4"]
    )


@pytest.fixture(scope="module")
def cascade():
    vary = {"a": (-0.5, 1.5), "b": (-0.5, 0.5)}
    return ct.follow(HENON, {}, vary, box={"x": (-3, 3), "y": (-3, 3)}, depth=1, name="h")


@pytest.mark.slow
def test_from_a_box_to_the_doubled_cycles_curves(cascade):
    fold, first, second = (cascade[name] for name in ("h_LP1", "h_PD1", "h_PD2"))
    assert (len(cascade), fold.period, first.period, second.period) == (3, 1, 1, 2)
    assert any("For the longer cycles" in remark for remark in cascade.remarks)
    assert fold["a"] == approx(-((1 - fold["b"]) ** 2) / 4)
    assert first["a"] == approx(3 * (1 - first["b"]) ** 2 / 4)
    assert second["a"] == approx((5 - 6 * second["b"] + 5 * second["b"] ** 2) / 4)


@pytest.mark.parametrize("axes", ["ab", "ba"])
def test_the_figure_shades_where_each_orbit_is_stable(cascade, axes):
    ax = ct.plot(cascade, *axes, ax=Figure().add_subplot())
    shades = [fill.get_paths()[0] for fill in ax.collections if hasattr(fill, "levels")]
    for a, b in np.random.default_rng(0).uniform([-0.48, -0.48], [1.48, 0.48], (200, 2)):
        edges = np.array([-((1 - b) ** 2), 3 * (1 - b) ** 2, 5 - 6 * b + 5 * b * b]) / 4
        if np.abs(edges - a).min() > 0.02:
            inside = [path.contains_point((a, b) if axes == "ab" else (b, a)) for path in shades]
            assert inside == [edges[0] < a < edges[1], edges[1] < a < edges[2]]


def test_a_cycles_own_curves_and_the_one_that_it_is_born_on():
    vary = {"a": (0, 1.5), "b": (-0.2, 0.4)}
    own, birth = ct.follow(HENON, {"a": 0.9, "b": 0.1}, vary, iterate=2)
    assert (own.period, birth.period, birth.curve) == (2, 1, "PD")
    assert birth["a"] == approx(3 * (1 - birth["b"]) ** 2 / 4)


def test_a_loop_that_the_starts_own_lines_miss():
    map = ct.Equations(["x"], ["(-1.04 + (a - 0.7)^2 + (b - 0.7)^2)*x + x^3"])
    (loop,) = ct.follow(map, {"a": 0.1, "b": 0.1}, {"a": (0, 1), "b": (0, 1)}, start=[0])
    assert reasons(loop) == ["closed", "closed"]
    assert np.hypot(loop["a"] - 0.7, loop["b"] - 0.7) == approx(0.2)


def test_a_short_curve_between_the_lines_is_found_from_its_ends():
    # The trace passes from -2 to 2 within 0.02 of a = 0.4, and the determinant is b + 0.6.
    map = ct.Equations(["x", "y"], ["y", "-(b + 0.6)*x + 2.5*tanh((a - 0.4)/0.02)*y + y^3"])
    curves = ct.follow(map, {"a": 0.1, "b": 0.1}, {"a": (0, 1), "b": (0, 1)}, start=[0, 0])
    (torus,) = (curve for curve in curves if curve.curve == "NS")
    assert sorted(torus["a"][[0, -1]]) == approx(0.4 + 0.02 * math.atanh(0.8) * np.array([-1, 1]))


def test_a_border_and_the_curve_beyond_it():
    map = ct.Equations(["x"], ["p + x/2 - 2*max(x - q, 0)"])
    (border,) = ct.follow(map, {"p": -1, "q": 1}, {"p": (-1, 2), "q": (0, 2)}, start=[-2])
    assert (border.curve, border["p"]) == ("BC", approx(border["q"] / 2))


@pytest.mark.slow
def test_every_region_of_one_period_in_a_map_that_jumps():
    """A 5-cycle has one, two or three points on the right, and each order has two borders."""
    map = ct.Equations(["x"], ["if(x < 0, a*x + m, 0.6*x - 1)"])
    curves = ct.follow(map, {}, {"m": (0.02, 6), "a": (0.05, 0.98)}, box=[(-2, 7)], iterate=5)
    words = sorted(curve.points[1].observables["symbols"] for curve in curves)
    assert words == ["LLLLR", "LLLLR", "LLRLR", "LLRLR", "LRLRR", "LRLRR"]


def test_a_rectangle_without_a_curve():
    curves = ct.follow(HENON, {}, {"a": (0, 0.1), "b": (0, 0.1)})
    assert (len(curves), "met: none" in curves.remarks[-1]) == (0, True)


def test_an_interruption_keeps_the_curves_so_far():
    count = iter(range(10**6))

    def progress():
        if next(count) == limit:
            raise KeyboardInterrupt

    request = HENON, {"a": 0, "b": 0}, {"a": (-0.5, 1.5), "b": (-0.5, 0.5)}
    limit = -1
    ct.follow(*request, progress=progress, max_step=0.3)
    limit = 2 * next(count) - 2
    with pytest.raises(KeyboardInterrupt) as caught:
        ct.follow(*request, progress=progress, max_step=0.3)
    assert [curve.failed for curve in caught.value.branches] == [False, True]


@pytest.mark.slow
def test_the_shading_has_no_hole_where_a_pitchfork_hands_on_stability():
    """The origin is stable for |d| < 1 + b, and the pair beyond for 1 + b < d < 2 + 2b."""
    map = ct.Equations(["x", "y"], ["y", "-b*x + d*y - y^3"])
    curves = ct.follow(map, {}, {"d": (-2.5, 3), "b": (-0.8, 1.3)}, box=[(-3, 3)] * 2)
    _, stable, d, b, _, _ = curves[0].soundings.T
    is_clear = np.abs(d - 1 - b) > 1e-3
    assert (stable == 0).any()
    assert not ((stable == 0) & (b < 1) & (-1 - b < d) & (d < 2 + 2 * b) & is_clear).any()


def test_a_region_is_shaded_up_to_where_its_orbit_runs_off():
    """The fixed point is stable in a triangle, but has no curve on its side t = 1 + d."""
    linear = ct.Equations(["x", "y"], ["t*x + y + 1", "-d*x"])
    curves = ct.follow(linear, {"t": 0, "d": 0}, {"t": (-3, 1.5), "d": (-0.5, 2)})
    (shading,) = ct.plot(curves, ax=Figure().add_subplot()).findobj(QuadContourSet)
    assert shading.get_paths()[0].contains_points([(0.9, 0), (1.1, 0)]).tolist() == [True, False]


@pytest.mark.slow
def test_two_orbits_that_bifurcate_on_one_curve():
    """In Kopel's duopoly a stable 2-cycle and a saddle 2-cycle have the same pitchfork curve."""
    map = ct.Equations(["x", "y"], ["(1-r)*x + r*m*y*(1-y)", "(1-r)*y + r*m*x*(1-x)"])
    curves = ct.follow(map, {}, {"m": (3.3, 3.4), "r": (0.87, 0.93)}, box=[(-1, 1)] * 2, iterate=2)
    assert sorted(curve["unstable"][1] for curve in curves if curve.curve == "PF") == [0, 1]


def test_a_variable_that_is_only_rounding_error_makes_no_cycle():
    map = ct.Equations(["x", "y"], ["r*x*(1 - x) - x*y", "x*y"])
    p = {"r": 3.0}
    noise = map.cycle([np.array([2 / 3, 3e-13]), np.array([2 / 3, 5e-13])], p)
    assert noise.map.shorter(noise.state, p)[1] == 1
    map = ct.Equations(["x", "y"], ["r*x*(1 - x)", "-y"])
    small = map.cycle([np.array([2 / 3, 3e-13]), np.array([2 / 3, -3e-13])], p)
    assert small.map.shorter(small.state, p) is None


def test_a_curve_between_two_births_is_given_once():
    """The NS curve of the 2-cycle leads from LPPD to R2, and rounding may stop it just short."""
    map = ct.Equations(["x", "y", "z"], ["y", "z", "m + x/2 + n*y - z^2"])
    flip = ct.follow(map, {"m": 0.09, "n": 0.5}, {"m": (0.05, 1)}, start=[0.3] * 3)["PD1"]
    flips, first = ct.follow(flip, vary={"m": (-0.2, 1.1), "n": (-0.2, 1.2)}, depth=1)
    (second,) = ct.follow(flips["R21"], vary=flips.vary)
    assert repeats(second, [replace(first, points=first.points[:-2])])
    assert not repeats(second, [replace(first, points=first.points[: len(first) // 2])])


def test_a_curve_that_lies_on_a_side_of_the_rectangle():
    """Henon's map preserves area at b = -1, and has its NS curve there."""
    curves = ct.follow(HENON, {"a": 0.3, "b": -0.5}, {"a": (-1.5, 4), "b": (-1, 0)}, start=[0, 0])
    (curve,) = (curve for curve in curves if curve.curve == "NS")
    found = {point.type: point.parameters["a"] for point in curve.special_points}
    assert found == approx({"R1": -1, "R4": 0, "R3": 1.25, "R2": 3}, abs=1e-9)


def test_a_stable_cycle_on_the_edge_of_the_domain_is_shaded_throughout():
    """Juveniles and adults alternate, (J, 0) and (0, A). That is stable where c > 1."""
    equations = ["b*A/(1 + c*J + A)", "J/(2 + 2*J + 2*c*A)"]
    map = ct.Equations(["J", "A"], equations, domain=["J >= 0", "A >= 0"])
    vary = {"b": (3, 8), "c": (0.5, 2)}
    first, *_ = ct.follow(map, {"b": 4, "c": 1.5}, vary, start=[0.67, 0], iterate=2)
    _, is_stable, _, c, *_ = first.soundings.T
    assert (c[is_stable == 0] < 1).all()
    assert is_stable.sum() > 64 * 42


def test_the_shading_does_not_pass_to_another_orbit_beyond_a_fold():
    """Left of the fold only a negative population is stable, which lies outside the box."""
    map = ct.Equations(["N"], ["r*N^2/(1 + N^2) - H"])
    (fold,) = ct.follow(map, {}, {"r": (1, 6), "H": (0, 2)}, box=[(0, 10)])
    _, is_stable, r, H, *_ = fold.soundings.T
    order = np.argsort(fold["H"])
    beyond = np.interp(H, fold["H"][order], fold["r"][order]) - r
    assert beyond[is_stable == 1].max() < 1e-3
    assert beyond[is_stable == 0].min() > -1e-3


def test_the_shading_does_not_pass_to_another_orbit_at_a_branch_point():
    """For c < 1 the host alone is stable, and the orbit with the parasitoid is not."""
    map = ct.Equations(["H", "P"], ["H*exp(r*(1 - H) - P)", "c*H*(1 - exp(-P))"])
    first, *_ = ct.follow(map, {"r": 1, "c": 2}, {"r": (0.2, 1.9), "c": (0.5, 3)}, start=[0.6, 0.4])
    _, is_stable, _, c, *_ = first.soundings.T
    assert c[is_stable == 1].min() == pytest.approx(1)


@pytest.mark.parametrize("equation", ["a - x^2 + b*x", "if(x < 0, 0.5*x, b*x) + a - b/4"])
def test_a_curve_passes_through_its_own_orbits_and_none_beside_them(equation):
    map = ct.Equations(["x"], [equation])
    vary = {"a": (-0.5, 2), "b": (0.1, 0.6)}
    curve, *_ = ct.follow(map, {"a": 0.4, "b": 0.3}, vary, start=[0.5], at={"b": [0.47]})
    point = curve["UZ1"]
    others = replace(curve, points=tuple(row for row in curve.points if row is not point))
    (found,) = rows_at(point, others)
    assert found.state == approx(point.state, abs=1e-10)
    beside = replace(point, parameters={**point.parameters, "a": point.parameters["a"] + 1e-5})
    assert not list(rows_at(beside, others))


@pytest.mark.slow
def test_the_plane_of_a_ring_from_no_coupling():
    """The synchronous orbits double at a = 3/4 and 5/4, whatever the coupling."""
    equations, define = ["(1 - e)*f + e/2*(f[i+1] + f[i-1])"], {"f": "1 - a*x^2"}
    ring = ct.Equations(["x"], equations, define, nodes=3)
    curves = ct.follow(ring, {}, {"a": (0.3, 1.6), "e": (0, 0.6)}, start=[0.6] * 3, depth=1)
    upright = {round(c["a"][0], 8) for c in curves if np.ptp(c["a"]) < 1e-8 < np.ptp(c["e"])}
    assert upright >= {0.75, 1.25}

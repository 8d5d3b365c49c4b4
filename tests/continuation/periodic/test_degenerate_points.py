"""A special point has one label, and its defining and non-degeneracy conditions hold."""

import math
from contextlib import suppress

import numpy as np
import pytest
from helpers import fault, reasons, types, values

import continuation as ct
from continuation.maps.function import FunctionMap

approx = pytest.approx
NONTWIST = ct.Equations(["x", "y"], ["y' = y - b*sin(2*pi*x)", "x' = mod(x + a*(1 - y'^2), 1)"])
HENON = ct.Equations(["x", "y"], ["x*cos(a) - (y - x^2)*sin(a)", "x*sin(a) + (y - x^2)*cos(a)"])


@pytest.mark.parametrize("b", [0.2, 0.3, 0.55])
def test_a_collision_of_twin_cycles_has_one_label(b):
    branch = ct.follow(
        NONTWIST, {"a": 0.56, "b": b}, {"a": (0.45, 0.6)}, start=[0.3, 0.4], iterate=2
    )
    assert len(types(branch)) == 1 and types(branch)[0] in ("BP", "PF")
    assert values(branch, "a") == approx([0.5 / (1 - b * b / 4)], abs=1e-10)


@pytest.mark.slow
def test_a_loop_of_cycles_has_one_label_at_each_collision():
    (loop,) = (b for b in fault("double_labels").branches.values() if reasons(b) == ["closed"] * 2)
    assert sorted(values(loop, "a")) == approx([0.5, 0.5 / (1 - 0.3**2 / 4)], abs=1e-10)


@pytest.mark.parametrize("period", [5, 6, 7])
def test_cycles_of_a_map_that_preserves_area_shrink_onto_their_resonance(period):
    resonance, found = 2 * math.pi / period, {}
    for phase in resonance * np.array([0.5, 1, 2.5, 3]):
        start, span = 0.35 * np.array([np.cos(phase), np.sin(phase)]), (-0.05, 0.05)
        with suppress(ct.ComputationError):
            p, vary = {"a": resonance + 0.04}, {"a": np.add(resonance, span)}
            branch = ct.follow(HENON, p, vary, start=start, iterate=period)
            found[tuple(set(branch["unstable"]))] = branch
    assert sorted(found) == [(0,), (1,)]
    for branch in found.values():
        assert (types(branch), branch.ends[0].code) == ([], "shrinks")
        assert branch["a"][0] == approx(resonance, abs=1e-8 if period < 7 else 1e-3)


@pytest.mark.parametrize("origin", [0, 30.3])
def test_a_line_of_cycles_is_followed_without_a_fold(origin):
    """At p = 1 the map is its own inverse, and cancellation makes its multiplier ragged."""
    x = f"(x - {origin})"
    map = ct.Equations(["x"], [f"{origin} + p*log(2 - exp({x}))"])
    main = ct.follow(map, {"p": 0.5}, {"p": (0.2, 2)}, start=[origin])
    line = ct.follow(main["PD1"], vary=main.vary)
    assert (types(line), line.ends[1].code, line["p"]) == ([], "line", approx(1))
    assert np.ptp(line.points[-1].state) > 5


@pytest.mark.slow
def test_rounding_on_a_tongues_edge_is_not_taken_for_a_branch_point():
    (point,) = fault("tongue_note")["ns_11_64_b"].special_points
    assert (point.type, point.note) == ("LPPD", "undecided: rounding hides the normal form")
    # The multipliers are +1 and -1, and each step has the determinant r x.
    assert np.prod(point.parameters["r"] * point.phases["x"]) == approx(-1, abs=1e-3)


PREY = ct.Equations(["x", "y"], ["r*x*(1 - x) - x*y", "c*x*y"], domain=["x >= 0", "y >= 0"])


@pytest.mark.parametrize("c", [2, 2.5, 3.1])
def test_a_branch_point_on_the_edge_of_the_domain_has_one_label(c):
    both = ct.follow(PREY, {"r": 2.5, "c": c}, {"c": (0.5, 3.2)}, start=[1 / c, 1.5 - 2.5 / c])
    assert (types(both), values(both, "c")) == (["BC"], approx([5 / 3], abs=1e-10))
    assert both["BC1"].codes == ("meets_edge",)


def test_cancellation_does_not_blur_a_branch_point_on_the_edge():
    hosts = ct.Equations(["H", "P"], ["H*exp(1 - H/K - P)", "H*(1 - exp(-P))"], domain=["P >= 0"])
    point = ct.follow(hosts, {"K": 2}, {"K": (0.5, 3)}, start=[1.3, 0.3])["BC1"]
    assert (point.parameters["K"], point.converged) == (approx(1, abs=1e-12), True)


def test_an_orbit_on_the_edge_of_the_domain_keeps_its_bifurcations():
    alone = ct.follow(PREY, {"r": 2.5, "c": 1}, {"c": (0.5, 3.2)}, start=[0.6, 0])
    assert (types(alone), values(alone, "c")) == (["BP"], approx([5 / 3], abs=1e-10))
    assert reasons(alone) == ["range", "range"]
    invaded = ct.follow(alone["BP1"], vary=alone.vary)
    assert (invaded["y"].min(), invaded["c"].max()) == approx((0, 3.2), abs=1e-10)


@pytest.mark.parametrize(
    ("slope", "error"), [(-2, 0), (-2, 1e-9), (-2, 1e-6), (0.2, 0), (0.2, 1e-9)]
)
def test_a_kink_in_a_black_box_is_one_border_collision(slope, error):
    def kinked(x, p):
        return [p["p"] + x[0] / 2 + slope * max(math.fsum([x[0], -1]), 0)]

    map = FunctionMap(kinked, ["x"], error=error)
    branch = ct.follow(map, {"p": -1}, {"p": (-1, 2)}, start=[-2])
    assert (types(branch), reasons(branch)) == (["BC"], ["range", "range"])
    point = branch["BC1"]
    assert abs(point.parameters["p"] - 0.5) < 3 * 10.0 ** -(point.digits or 8)
    assert point.unstable_after == (slope == -2)


@pytest.mark.slow
def test_the_buck_converter_with_an_integrator_in_it():
    branch = fault("buck_as_function")["main"]
    assert (types(branch), reasons(branch)) == (["BC", "PD"], ["range", "range"])
    assert values(branch, "E") == approx([11.3 + 3.8 / 8.4, 24.5165728286], abs=1e-6)


def test_the_buck_converter_with_its_switching_time_as_an_unknown():
    (branch,) = fault("constrained_state").branches.values()
    assert values(branch, "E") == approx([11.3 + 3.8 / 8.4, 24.5165728286], abs=1e-9)


@pytest.mark.parametrize(("start", "span"), [(1.5, (2, 4)), (3.4, (0, 2.8))])
def test_noise_that_sets_in_along_the_branch_is_measured(start, span):
    def logistic(x, p):
        noise = 1e-6 * (span[0] < p["p"] < span[1]) * math.sin(1e11 * x[0] + 3e11 * p["p"])
        return [p["p"] * x[0] * (1 - x[0]) + noise]

    branch = ct.follow(logistic, {"p": start}, {"p": (1.2, 3.44)}, start=[1 - 1 / start])
    assert (types(branch), values(branch)) == (["PD"], approx([3], abs=1e-4))
    assert (reasons(branch), len(branch) < 100) == (["range", "range"], True)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-11, 1e-9])
def test_a_curve_that_is_resonant_all_along_has_no_chenciner_point(noise):
    """At the angle 2 pi / 3 the coefficient has a pole, so only the map's error gives it a sign."""

    def thirds(x, p):
        z = complex(*x) - complex(math.sin(p["b"]), p["b"] / 3)
        turned = np.exp(2j * math.pi / 3) * (1 + p["a"] - p["b"] ** 2 / 10) * z
        move = turned + (0.5 + 0.2j) * z.conjugate() ** 2 - z * abs(z) ** 2 - z
        return x + [move.real, move.imag] + noise * math.sin(1e12 * x[0] + 7e11 * x[1])

    branch = ct.follow(thirds, {"a": -0.1, "b": 0.5}, {"a": (-0.2, 0.2)}, start=[0.48, 0.17])
    curve = ct.follow(branch["NS1"], vary={"a": (-0.3, 0.5), "b": (0.3, 0.9)})
    allowed = {"degenerate", "undecided"} if noise else {"degenerate"}
    assert types(curve) == []
    assert {*curve["criticality"], branch["NS1"].criticality} <= allowed


@pytest.mark.parametrize(("damping", "count"), [(0, 1), (1e-3, 0)])
def test_a_branch_says_if_its_multipliers_never_leave_the_circle(damping, count):
    map = ct.Equations(["x", "y"], ["y", f"p*y - {1 - damping}*x - y^3"])
    remarks = ct.follow(map, {"p": 0}, {"p": (-1, 1)}, start=[0, 0]).remarks
    assert [remark[:20] for remark in remarks] == ["2 of the multipliers"] * count

"""Ends that belong to the mathematics are no failures, have a true reason, and come quickly."""

import gc
import math
import pickle

import numpy as np
import pytest
from helpers import fault, reasons, scalar, types, values

import continuation as ct
from continuation.maps.function import FunctionMap
from continuation.plugin import value_of
from continuation.solver.follower import CurveNode, in_ratios

approx = pytest.approx


def test_the_edge_of_the_domain():
    branch = fault("edge_of_domain")["b"]
    assert (types(branch), values(branch)) == (["LP"], approx([-0.25]))
    assert reasons(branch) == ["boundary", "range"]
    assert "edge of the map's domain" in branch.ends[0].detail
    assert (branch["x"][0], branch["p"][0]) == approx((0, 0), abs=1e-10)
    assert np.sqrt(branch["x"]) + branch["p"] == approx(branch["x"], abs=1e-12)


@pytest.mark.parametrize("origin", [0, 30])
@pytest.mark.parametrize("b", [0.5, 0.7, 1.5])
def test_a_fractional_power_ends_at_its_threshold(b, origin):
    x = f"(x - {origin})"
    branch = scalar(f"{origin} + p*{x}/(1 + {x}^{b})", origin + 2 ** (1 / b), 3, (0.5, 4))
    assert (types(branch), reasons(branch)) == ([], ["boundary", "range"])
    assert branch["p"][0] == approx(1, abs=1e-3 if origin else 1e-8)
    # Each row is on the curve, measured across it: at the threshold it is steep or flat.
    x, excess = branch["x"] - origin, branch["p"] - 1
    assert np.minimum(np.abs(x - np.abs(excess) ** (1 / b)), np.abs(x**b - excess)).max() < 1e-8
    assert len(branch) < 300


@pytest.mark.parametrize("reach", [1.7, 2, 3, 5])
def test_an_edge_away_from_zero(reach):
    branch = scalar("x + p - asin(x)", 0, 0, (-reach, reach))
    assert reasons(branch) == ["boundary", "boundary"]
    assert branch["p"][[0, -1]] == approx([-math.pi / 2, math.pi / 2], abs=1e-6)


def test_a_function_that_says_where_it_is_undefined():
    def harvest(x, p):
        if p["p"] > 0.7:
            raise ArithmeticError("the quota is spent")
        return [math.sin(x[0]) / 2 + p["p"]]

    branch = ct.follow(harvest, {"p": 0.1}, {"p": (0, 1)}, start=[0.2])
    assert (reasons(branch), branch["p"][-1]) == (["range", "boundary"], approx(0.7, abs=1e-7))


@pytest.mark.parametrize(
    ("equation", "x", "p", "limit"),
    [
        ("p*x + 1", 2, 0.5, 1),
        ("x + 1 - (1 - p)^3*x", 8, 0.5, 1),
        ("x + p - tanh(x)", 0.5, 0.5, 1),
        ("x/2 + 1/(2 - p)", 2, 1, 2),
    ],
)
def test_a_state_that_grows_without_bound(equation, x, p, limit):
    branch = scalar(equation, x, p, (0, 2))
    assert reasons(branch) == ["range", "boundary"]
    assert "x grows without bound" in branch.ends[1].detail
    assert limit - 1e-4 < branch["p"].max() < limit
    assert len(branch) < 200


@pytest.mark.parametrize("small", [1e-12, 1e-16])
def test_a_fold_far_out_is_not_taken_for_infinity(small):
    branch = scalar(f"p*x + 1 + {small}*x^2", 2, 0.5, (0, 2))
    assert (types(branch), reasons(branch)) == (["LP"], ["range", "range"])
    assert 1 - branch["LP1"].parameters["p"] == approx(2 * math.sqrt(small), rel=1e-4)


def test_a_state_that_grows_exponentially_has_no_end():
    branch = scalar("x/2 + exp(20000*p)/2", 1, 0, (0, 1), at={"p": 0.005})
    assert math.log(branch["UZ1"].state[0]) == approx(100)


def test_a_power_law_is_predicted_exactly_and_a_line_is_left_alone():
    def nodes(curve, slope):
        for x in (4.0, 8.0):
            u, tangent = np.array([x, curve(x)]), np.array([1, slope(x)])
            yield CurveNode(u, tangent, np.abs(u), np.array([1, 1e9]), None)

    x, y = in_ratios(*nodes(lambda x: x**-1.5, lambda x: -1.5 * x**-2.5), 4.0)
    assert (x > 12, y) == (True, approx(x**-1.5, rel=1e-12))
    assert in_ratios(*nodes(lambda x: 9 - x, lambda x: -1), 0.5) is None


def test_a_range_that_begins_at_zero():
    (branch,) = fault("range_from_zero").branches.values()
    assert (types(branch), values(branch, "r")) == (["BP", "PD"], approx([1, math.e**2]))
    assert (reasons(branch), len(branch) < 300) == (["boundary", "range"], True)
    assert np.log(branch["r"]) == approx(branch["x"], abs=1e-9)


def test_a_curve_that_reaches_a_singular_end_of_its_range():
    curve = fault("curve_to_zero")["branch2"]
    assert reasons(curve) == ["range", "range"]
    assert (curve["K"][0], curve["r"][0]) == (approx(15, abs=1e-7), 0)
    assert "extrapolated" in curve.remarks[0]


@pytest.mark.parametrize(("c", "high"), [(10, 5), (7, 5), (10, 4), (3, 6), (12, 5)])
def test_cancellation_next_to_a_singular_bound_makes_up_no_point(c, high):
    map = ct.Equations(["H", "P"], [f"p*H*exp(-P/{c})", f"H*(1 - exp(-P/{c}))"])
    branch = ct.follow(map, {"p": 2}, {"p": (1, high)}, start=[1.4 * c, 0.7 * c], max_points=999)
    # At p = 1 the branch crosses the line P = 0, all of whose points are fixed there.
    assert (types(branch), values(branch), reasons(branch)) == (["BP"], [1], ["range", "range"])
    assert branch["P"] == approx(c * np.log(branch["p"]), abs=1e-6)


@pytest.mark.parametrize(
    ("equations", "start", "words"),
    [
        (
            ["S - p*S*I + R/10", "I + p*S*I - I/5", "R + I/5 - R/10"],
            [0.4, 0.2, 0.4],
            r"S \+ I \+ R",
        ),
        (["S + 2*(p*I - S)/9", "I - (p*I - S)/9", "R/2"], [0.5, 1, 0], r"S \+ 2\*I is"),
        (["S*exp(p - S)", "I*exp(S - p)", "R/2"], [0.5, 1, 0], "that changes like"),
        (["S*exp(p*(I - S))", "I*exp(p*(S - I))", "R/2"], [1, 1, 0], "that changes like"),
    ],
)
def test_a_conserved_quantity_is_named(equations, start, words):
    map = ct.Equations(["S", "I", "R"], equations)
    with pytest.raises(ct.ComputationError, match=words + ".* conserved.*Eliminate one variable"):
        ct.follow(map, {"p": 0.5}, {"p": (0.1, 4)}, start=start)


def test_a_bug_in_observables_loses_no_point():
    class Buggy(ct.Map):
        def __call__(self, x, p):
            return p["r"] * x * (1 - x)

        def observables(self, x, p):
            return {"x": x[0], "y": x[0] if p["r"] < 3.2 else x[1]}

    with pytest.raises(IndexError) as raised:
        ct.follow(Buggy(), {"r": 2.5}, {"r": (2, 3.5)}, start=[0.6])
    branch = raised.value.branch
    assert (values(branch, "r"), branch["r"][-1]) == (approx([3]), 3.5)
    assert branch.points[-1].state == approx([5 / 7])


def test_a_tongue_reaches_its_tip_by_differences():
    def circle(x, p):
        return [x[0] + p["W"] - p["K"] / (2 * math.pi) * math.sin(2 * math.pi * x[0])]

    map = FunctionMap(circle, ["x"], angles={"x": 1})
    half = ct.follow(map, {"W": 0.5, "K": 0.8}, {"W": (-0.5, 1)}, start=[0.1], iterate=2)
    edge = ct.follow(half["LP1"], vary={"W": (-0.5, 1), "K": (0, 1)})
    assert reasons(edge) == ["range", "range"]
    assert (edge["W"].min(), edge["K"].min()) == pytest.approx((0.5, 0), abs=1e-6)


def test_a_step_size_of_zero_is_not_taken_for_a_shrinking_orbit():
    euler = ct.Equations(["x", "y"], ["x + h*(1 - (b + 1)*x + x^2*y)", "y + h*(b*x - x^2*y)"])
    branch = ct.follow(euler, {"b": 1.5, "h": 0.1}, {"b": (1, 3)}, start=[1, 1.5])
    curve = ct.follow(branch["NS1"], vary={"b": (0, 4), "h": (0, 0.5)})
    assert curve["b"] == approx(2 - curve["h"], abs=1e-8)
    assert (curve["h"].min(), types(curve), reasons(curve)) == (0, [], ["range", "range"])


@pytest.mark.parametrize("a", [0.6, 0.9, 1.3])
def test_an_extrapolated_end_does_not_magnify_the_rounding_beside_it(a):
    """The Brusselator has its Hopf point at b = 1 + a^2."""
    euler = ct.Equations(["x", "y"], ["x + h*(a - (b + 1)*x + x^2*y)", "y + h*(b*x - x^2*y)"])
    branch = ct.follow(euler, {"a": a, "b": 1, "h": 0.1}, {"b": (1, 4)}, start=[a, 1 / a])
    curve = ct.follow(branch["NS1"], vary={"b": (0, 4), "h": (0, 0.5)})
    assert curve["b"][curve["h"].argmin()] == approx(1 + a**2, abs=1e-10)


@pytest.mark.parametrize(("period", "W"), [(1, 0.0), (3, 1 / 3), (7, 2 / 7)])
def test_a_tongue_of_the_circle_map_ends_at_its_tip_with_no_cusp(period, W):
    map = ct.Equations(["x"], ["x + W - K/(2*pi)*sin(2*pi*x)"], angles={"x": 1})
    vary = {"W": (W - 0.03 - 0.2 / period, W + 0.03 + 0.2 / period), "K": (0, 1)}
    cycles = ct.follow(map, {"W": W, "K": 0.8}, {"W": vary["W"]}, box={"x": (0, 1)}, iterate=period)
    edge = ct.follow(cycles[0]["LP1"], vary=vary)
    tip = edge.points[edge["K"].argmin()].parameters
    assert tip == approx({"W": W, "K": 0}, abs=1e-13)
    assert (types(edge), reasons(edge)) == ([], ["range", "range"])


def test_an_ns_curve_that_runs_into_the_threshold_of_its_orbit():
    escape = "(1 + y/k)^(-k)"
    may = ct.Equations(["x", "y"], [f"l*x*{escape}", f"x*(1 - {escape})"])
    branch = ct.follow(may, {"l": 2, "k": 0.5}, {"k": (0.05, 3)}, start=[3, 1.5])
    curve = ct.follow(branch["NS1"], vary={"k": (0.05, 3), "l": (0.5, 5)})
    assert (types(curve), sorted(reasons(curve))) == (["R1"], ["boundary", "range"])
    assert curve["R11"].parameters == approx({"k": 1, "l": 1}, abs=1e-4)


def test_a_finished_branch_frees_its_nodes_at_once():
    def nodes():
        return sum(isinstance(thing, CurveNode) for thing in gc.get_objects())

    gc.disable()
    try:
        before = nodes()
        ct.follow(ct.Equations(["x"], ["r*x*(1 - x)"]), {"r": 2}, {"r": (2, 3.5)}, start=[0.5])
        assert nodes() == before
    finally:
        gc.enable()


def test_a_start_at_zero_does_not_make_rounding_a_line_of_fixed_points():
    def neuron(x, p):
        return [0.7 * x[0] - 1 / (1 + math.exp(-x[0] / 0.002)) + p["a"]]

    end = ct.follow(neuron, {"a": 0.5}, {"a": (-0.5, 0.5)}, start=[0]).ends[0]
    assert "edge of the map's domain, next to a = -0.425" in end.detail  # exp(709.78) overflows


@pytest.mark.parametrize(
    ("formula", "start", "span", "kind", "place"),
    [
        ("p*X/(1 + X/7)", 7, (1, 5), "BP", 1),
        ("X + 0.4*X*(1 - X/3) - p/10", 2.4, (0, 3), "LP", 3),
        ("p*tanh(X)", 1.9, (1, 3), "PF", 1),
    ],
)
@pytest.mark.parametrize("origin", [0, 0.7, 30.3])
def test_a_fold_or_branch_point_on_an_end_of_the_range(formula, start, span, kind, place, origin):
    branch = scalar(
        f"{origin} + {formula}".replace("X", f"(x - {origin})"), origin + start, 2, span
    )
    assert (types(branch), values(branch), reasons(branch)) == (
        [kind],
        approx([place], rel=1e-12),
        ["range"] * 2,
    )
    assert (branch["p"].min(), branch["p"].max()) == approx(span, abs=1e-12)


@pytest.mark.parametrize(
    ("factor", "words"), [(5, "x grows without"), (0.2, "x shrinks to 0"), (0.3, "x shrinks to 0")]
)
def test_a_curve_of_a_map_that_is_linear_in_logarithms(factor, words):
    """log x = log(factor)/(2 - b) on c = -1, and every normal form is zero."""
    map = ct.Equations(["x"], [f"x(t+1) = {factor}*x(t)^b*x(t-1)^c"])
    branch = ct.follow(map, {"b": 1.5, "c": -0.8}, {"c": (-2, -0.7)}, start=[factor**3.3])
    curve = ct.follow(branch["NS1"], vary={"b": (1, 3), "c": (-3, 3)})
    assert (types(curve), reasons(curve)) == ([], ["range", "boundary"])
    assert words in curve.ends[1].detail
    assert (curve["b"][-1], len(curve) < 200) == (approx(2, abs=0.03), True)


def test_a_step_size_of_zero_is_no_resonance():
    """The differential equation has its Hopf point at K = 0.3 + 2*0.45."""
    steps = ["x + h*x*(1 - x/K - y/(x + 0.3))", "y + h*y*(x/(x + 0.3) - 0.6)"]
    map = ct.Equations(["x", "y"], steps)
    branch = ct.follow(map, {"h": 0.3, "K": 0.8}, {"K": (0.5, 3)}, start=[0.45, 0.3])
    curve = ct.follow(branch["NS1"], vary={"K": (0, 3), "h": (0, 3)})
    assert (types(curve), reasons(curve)) == ([], ["range", "range"])
    assert (curve["K"][-1], curve["h"][-1]) == approx((1.2, 0), abs=1e-7)


def test_a_root_of_a_negative_python_float_is_the_edge_of_the_domain():
    def ricker(x, p):
        return [x[0] * math.exp(p["r"] - float(x[0]) ** 0.5)]  # fixed at r^2

    branch = ct.follow(ricker, {"r": 1}, {"r": (-1, 2)}, start=[1])
    assert reasons(branch) == ["boundary", "range"]
    assert branch["r"][0] == approx(0, abs=1e-3)


def test_a_curve_that_looks_the_same_at_every_scale_stops_short_of_its_corner():
    queue = ct.Equations(["q"], ["(1 - w)*q + w*(c/sqrt(q) - 5)"])
    line = ct.follow(queue, {"w": 0.1, "c": 5}, {"w": (0.1, 1)}, start=[0.7])
    curve = ct.follow(line["PD1"], vary={"w": (0, 1), "c": (0, 30)})
    assert (reasons(curve), types(curve), len(curve) < 300) == (["range"] * 2, ["GPD"], True)
    assert "just short of w = 0" in curve.remarks[0]
    assert curve["w"] * (1 + curve["c"] / (2 * curve["q"] ** 1.5)) == approx(2)


def test_a_curve_on_which_the_state_is_the_logarithm_of_a_parameter():
    ages = ct.Equations(["J", "A"], ["b*A*exp(-A - 0.3*J)", "0.5*J + s*A"])
    line = ct.follow(ages, {"b": 0.1, "s": 0.1}, {"s": (0.01, 0.9)}, start=[-3, -1.8])
    curve = ct.follow(line["PD1"], vary={"b": (0, 1), "s": (0, 1)})
    assert (reasons(curve), len(curve) < 200) == (["boundary", "range"], True)
    assert "grows without bound" in curve.ends[0].detail


def test_a_pole_that_all_but_cancels_is_no_border():
    selection = ct.Equations(["q"], ["q*(1 - s*q)/(1 - s*q^2 - 0.3*(1 - q)^2)"])
    branch = ct.follow(selection, {"s": 0.5}, {"s": (0.1, 1)}, start=[1])
    assert (types(branch), reasons(branch)) == ([], ["range"] * 2)


def test_a_doubled_cycle_that_runs_into_a_pole_within_a_narrow_window():
    rivals = ct.Equations(["x", "y"], ["5.69*x/(1 + x + c*y)", "3*y/(1 + y + 0.7*x)"])
    main = ct.follow(rivals, {"c": 1.5}, {"c": (1.45, 1.6)}, start=[-34, 26])
    doubled = ct.follow(main["PD1"], vary={"c": (0, 3)})
    assert (reasons(doubled), doubled.failed) == (["start", "boundary"], False)
    assert "grows without bound next to c = 1.44776" in doubled.ends[1].detail


def test_a_cycle_that_runs_off_until_one_point_underflows():
    hosts = ct.Equations(["N", "P"], ["N*exp(0.577*(1 - N) - P)", "c*N*(1 - exp(-P))"])
    main = ct.follow(hosts, {"c": 0.2}, {"c": (0.1, 0.3)}, start=[2.8, -1])
    doubled = ct.follow(main["PD1"], vary={"c": (0, 6)})
    assert (reasons(doubled), doubled.failed) == (["start", "boundary"], False)
    assert "grows without bound" in doubled.ends[1].detail


def test_depth_does_not_go_on_from_the_line_of_fixed_points_at_a_rate_of_zero():
    firms = ct.Equations(["x", "y"], ["x + v*x*(7 - x - y/2)", "y + 0.358*y*(5 - y - x/2)"])
    found = ct.follow(firms, {"v": 0.1}, {"v": (0, 0.5)}, start=[6, 2], depth=2)
    assert [branch.name for branch in found if branch.failed] == []
    assert found["PD1"].period == 2


def test_a_curve_on_which_the_state_is_one_over_a_parameter():
    hosts = ct.Equations(["H", "P"], ["2*H*exp(-P^(1 - m))", "c*H*(1 - exp(-P^(1 - m)))"])
    line = ct.follow(hosts, {"c": 0.257, "m": 0.2}, {"m": (0, 0.9)}, start=[4.7, 0.6])
    curve = ct.follow(line["NS1"], vary={"m": (0, 0.9), "c": (0, 3)})
    assert any("H grows without bound" in end.detail for end in curve.ends)
    assert curve["m"] == approx(1 - 1 / (2 * math.log(2)), abs=1e-10)
    assert len(curve) < 150


def test_a_cycle_of_which_one_point_underflows():
    hosts = ct.Equations(["N", "P"], ["N*exp(3.79*(1 - N) - P)", "c*N*(1 - exp(-P))"])
    main = ct.follow(hosts, {"c": 2.3}, {"c": (2, 2.5)}, start=[0.7, 1.1])
    doubled = ct.follow(main["PD1"], vary={"c": (0, 6)})
    assert (doubled.failed, "N shrinks to 0" in doubled.ends[1].detail) == (False, True)


def test_a_point_on_an_end_of_the_range_is_found_from_within():
    class Guarded(ct.Map):
        def __call__(self, x, p):
            assert value_of(p["p"]) >= 1
            return p["p"] * x / (1 + x / 7)

    branch = ct.follow(Guarded(), {"p": 2}, {"p": (1, 5)}, start=[7])
    assert (types(branch), values(branch)) == (["BP"], [1])


def test_an_end_has_a_code_and_survives_pickling():
    end = pickle.loads(pickle.dumps(scalar("p*x + 1", 2, 0.5, (0, 2)).ends[1]))
    assert (end.code, end.facts, end.place) == ("unbounded", {"name": "x"}, approx({"p": 1}))


def test_a_branch_that_turns_on_an_end_of_its_range_has_both_halves():
    branch = scalar("x + 0.4*x*(1 - x/3) - p/10", 2.4, 2, (0, 3))
    assert (types(branch), sorted(branch["x"][[0, -1]])) == (["LP"], approx([0, 3]))


def test_an_ns_curve_that_touches_an_end_of_its_range():
    map = ct.Equations(["x", "y"], ["y", "a*y - (1 + b - (a - 0.3)^2)*x - y^3"])
    line = ct.follow(map, {"a": 0.5, "b": 0}, {"b": (0, 0.5)}, start=[0, 0])
    curve = ct.follow(line["NS1"], vary={"a": (-1, 1), "b": (0, 0.5)})
    assert (curve["a"].min(), curve.remarks) == (approx(0.3 - math.sqrt(0.5)), ())


def test_a_curve_that_only_touches_an_end_of_its_range_goes_on():
    map = ct.Equations(["x"], ["x + a + b*x - x^3"])
    line = ct.follow(map, {"a": 0, "b": 0.3}, {"a": (-1, 1)}, start=[0.5])
    curve = ct.follow(line["LP1"], vary={"a": (-1, 1), "b": (0, 0.5)})
    assert (types(curve), curve["b"][[0, -1]].tolist()) == (["CP"], [0.5, 0.5])
    assert curve["CP1"].parameters == approx({"a": 0, "b": 0}, abs=1e-12)


@pytest.mark.slow
def test_a_multiplier_that_only_touches_one_on_an_end_makes_no_fold():
    """In Ueda's oscillator it is about 1 - 117 B^2, and the branch goes straight on."""
    flow = ct.Flow(["x", "v"], ["v", "-0.08*v - x^3 + B*cos(t)"], period="2*pi")
    assert types(ct.follow(flow, {"B": 0.2}, {"B": (0, 0.3)}, start=[-0.2, 0])) == []


def test_a_cycle_that_runs_into_two_poles_has_no_branch_point_there():
    """Damped Newton steps for x^3 - 2x + 2. As h falls to 0, the multiplier tends to +1."""
    map = ct.Equations(["x"], ["x - h*(x^3 - 2*x + 2)/(3*x^2 - 2)"])
    branch = ct.follow(map, {"h": 1}, {"h": (0, 2)}, start=[0], iterate=2)
    assert (types(branch), branch.failed) == (["PD", "LP"], False)


def test_a_steep_branch_to_infinity_takes_few_steps_at_a_loose_tolerance():
    """Far out y is about -x^3/36, and the residual is 1e9 times a correction."""
    map = ct.Equations(["x", "y"], ["1.85*x + 0.72*y + 0.02*x^3", "b*y - 1.17*x - 0.5"])
    branch = ct.follow(map, {"b": -1}, {"b": (-1, 1.2)}, start=[0.2, -0.3], tolerance=5e-9)
    assert branch.ends[1].code == "unbounded"
    assert len(branch) < 200

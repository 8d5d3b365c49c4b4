import math

import numpy as np
import pytest
from helpers import REFERENCE, read_csv, reasons, types, values
from pytest import approx

import continuation as ct
from continuation.maps.function import FunctionMap
from continuation.plugin import Formula

LIFT = "theta + W - K/(2*pi)*sin(2*pi*theta)"


def lift(x, p):
    return x + p["W"] - p["K"] / (2 * np.pi) * np.sin(2 * np.pi * x)


def wrapped_and_opaque(x, p):
    return [math.fmod(float(lift(x[0], p)) + 5, 1)]


SPELLINGS = {
    "angles": ct.Equations(["theta"], [LIFT], angles={"θ": 1}),
    "mod": ct.Equations(["theta"], [f"mod({LIFT}, 1)"]),
    "centred": ct.Equations(["theta"], [f"({LIFT} + 1/2) % 1 - 1/2"]),
    "inner mod": ct.Equations(["theta"], [LIFT.replace("theta", "(theta%1)")], angles={"theta": 1}),
    "function": FunctionMap(lift, ["theta"], angles={"theta": 1}),
    "opaque": FunctionMap(wrapped_and_opaque, ["theta"], angles={"theta": 1}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("row", read_csv(REFERENCE / "circle_tongues.csv"), ids=lambda r: r["q"])
def test_a_tongue_is_a_closed_branch_with_two_folds(spelling, row):
    map, edges = SPELLINGS[spelling], [float(row["low"]), float(row["high"])]
    p = {"K": float(row["fixed_value"]), "W": 0.7 * edges[0] + 0.3 * edges[1]}
    start = [float(row["state_low"]) + 0.03]
    branch = ct.follow(map, p, {"W": (-0.5, 1)}, start=start, iterate=int(row["q"]))
    assert (types(branch), reasons(branch)) == (["LP", "LP"], ["closed", "closed"])
    assert sorted(values(branch, "W")) == approx(edges, abs=1e-10)
    assert set(branch["winding"]) == {int(row["p"])}
    low = -0.5 if spelling == "centred" else 0
    assert low - 1e-12 < branch["theta"].min() < branch["theta"].max() < low + 1


def test_a_fixed_point_that_makes_whole_turns():
    branch = ct.follow(SPELLINGS["mod"], {"K": 1, "W": 2.05}, {"W": (0, 3)}, start=[0.1])
    assert sorted(values(branch, "W")) == approx([2 - 1 / (2 * math.pi), 2 + 1 / (2 * math.pi)])
    assert set(branch["winding"]) == {2}
    edge = ct.follow(branch["LP1"], vary={"W": (0, 3), "K": (0.1, 1.5)})
    assert np.abs(edge["W"] - 2) == approx(edge["K"] / (2 * math.pi), rel=1e-10)


def test_a_winding_cycle_doubles():
    branch = ct.follow(SPELLINGS["angles"], {"K": 1, "W": 1}, {"K": (0.5, 3.3)}, start=[0.01])
    doubled = ct.follow(branch["PD1"], vary={"K": (0.5, 3.3)})
    assert values(branch, "K") + values(doubled, "K") == approx([2, math.pi])
    assert set(doubled["winding"]) == {2}


@pytest.mark.parametrize(
    ("equations", "angles"),
    [
        (["mod(2.5*x, 1)", "y"], {}),
        (["mod(a*x, 1)", "y"], {}),
        (["mod(x + a*x*(1 - x), 1)", "y"], {}),
        (["mod(x + if(x < 0.001, a, b), 1)", "y"], {}),
        (["mod(x + a, 1)", "y/2 + x"], {}),
        (["mod(x + a, b)", "y"], {}),
        (["mod(2*x, 1)", "y/2 + cos(2*pi*x)"], {"x": 1}),
        (["mod(2.5*x + sin(y), 1)", "mod(y + a, 2*pi)"], {"y": 2 * math.pi}),
        (["mod(x + y, 1)", "mod(1.5*y, 1)"], {}.fromkeys("x", 1)),
        (["mod(2*x + y, 1)", "mod(x + y, 1)"], {"x": 1, "y": 1}),
        (["y' = mod(y + a*sin(2*pi*x), 1)", "x' = mod(x + y', 1)"], {"x": 1, "y": 1}),
        (["mod(2*x - x(t-1), 3)", "y"], {"x": 3, "x_lag1": 3}),
    ],
)
def test_mod_makes_an_angle_only_of_a_map_that_is_smooth_on_the_circle(equations, angles):
    assert ct.Equations(["x", "y"], equations).angles == angles


def test_the_beta_map_jumps():
    map = ct.Equations(["x"], ["mod(2.5*x + p, 1)"])
    branch = ct.follow(map, {"p": 0.1}, {"p": (-2, 2)}, start=[0.6])
    assert (types(branch), values(branch)) == (["BC", "BC"], approx([-0.5, 1]))
    assert "winding" not in branch.columns


def test_a_circle_map_with_kinks_closes():
    map = ct.Equations(["x"], ["x + p + abs(mod(x, 1) - 1/2)/2"], angles={"x": 1})
    branch = ct.follow(map, {"p": -0.1}, {"p": (-0.5, 0.5)}, start=[0.3])
    assert (types(branch), reasons(branch)) == (["BC", "BC"], ["closed", "closed"])
    assert sorted(values(branch)) == approx([-0.25, 0], abs=1e-12)


def test_each_angle_has_its_winding():
    map = ct.Equations(["x", "y"], ["mod(x + p - sin(x), 2*pi)", "mod(y - 2 - sin(2*pi*y)/9, 1)"])
    branch = ct.follow(map, {"p": 6}, {"p": (4, 8)}, start=[0, 0])
    assert (set(branch["winding"]), set(branch["winding_y"])) == ({1}, {-2})


def test_a_declared_angle_is_checked_at_the_parameters_given():
    map = ct.Equations(["x"], ["x + p - sin(m*x)/4"], angles={"x": "2*pi"})
    branch = ct.follow(map, {"p": 0, "m": 1}, {"p": (-1, 1)}, start=[0])
    assert sorted(values(branch)) == approx([-0.25, 0.25])
    with pytest.raises(ct.InputError, match="does not repeat when x grows"):
        ct.follow(map, {"p": 0, "m": 1.5}, {"p": (-1, 1)}, start=[0])


@pytest.mark.parametrize(
    ("angles", "message"),
    [(["x"], "each angle's period"), ({"y": 1}, "no state variable"), ({"x": 0}, "positive")],
)
def test_wrong_angles(angles, message):
    with pytest.raises(ct.InputError, match=message):
        ct.Equations(["x"], ["x"], angles=angles)


def test_a_function_in_a_file_keeps_its_angles_and_error(here):
    (here / "circle.py").write_text(
        "import numpy as np\ndef f(x, p):\n    return x + p['W'] - np.sin(x)/2\n"
    )
    (here / "run.toml").write_text(
        '[map]\nname = "circle.py:f"\nstate = ["x"]\nangles = { x = "2*pi" }\nerror = 1e-14\n'
        "[parameters]\nW = 6.2\n"
        '[[branch]]\nname = "b"\nstart = [0.1]\nvary = { W = [5, 7] }\n'
    )
    ct.run("run.toml", "out")
    branch = ct.load("out")["b"]
    assert sorted(values(branch, "W")) == approx([2 * math.pi - 0.5, 2 * math.pi + 0.5])
    assert (branch["LP1"].map.angles, branch["LP1"].map.error) == ({"x": 2 * math.pi}, 1e-14)


def test_taking_off_the_whole_part_wraps_an_angle():
    circle = ct.Equations(["theta"], ["u - floor(u)"], {"u": LIFT})
    branch = ct.follow(circle, {"W": 0, "K": 1}, {"W": (-0.3, 0.3)}, start=[0.5])
    assert types(branch) == ["LP", "LP"] and reasons(branch) == ["closed", "closed"]
    assert sorted(values(branch, "W")) == approx([-1 / (2 * math.pi), 1 / (2 * math.pi)])


@pytest.mark.parametrize("peak", ["exp(-((x - 0.3)/1e-4)^2)", "1/(1 + ((x - 0.3)/1e-5)^4)"])
def test_a_narrow_peak_that_does_not_come_round_again_makes_no_angle(peak):
    assert not ct.Equations(["x"], [f"mod(x + m - sin(2*pi*x)/10 + {peak}/20, 1)"]).angles
    assert ct.Equations(["x"], ["mod(x + m + exp(-(sin(pi*x)/1e-3)^2)/20, 1)"]).angles == {"x": 1}


def test_a_period_must_hold_within_a_range_unless_only_its_ends_are_visited():
    map = ct.Equations(["x"], ["x + 0.3 - sin(k*x)/2"], angles={"x": "2*pi"})
    with pytest.raises(ct.InputError, match=r"passes through k = 1.*does not repeat"):
        ct.follow(map, {"k": 1}, {"k": (1, 2)}, start=[0.6])
    assert set(ct.sweep(map, {}, {"k": (1, 3)}, start=[0.6], steps=3)["k"]) == {1, 2, 3}


@pytest.mark.parametrize(
    "term", ["min(k, 0)*x", "max(k - 3, 0)*x", "1e-9*k*x", "max(y - 20, 0)*x", "1e-12*x*y"]
)
def test_a_term_that_is_small_or_off_at_most_values_rules_out_an_angle(term):
    assert ct.Equations(["x", "y"], [f"mod(x + a + {term}, 1)", "y/2 + 15"]).angles == {}


@pytest.mark.parametrize("term", ["(n == 7)", "(n > 5000)", "1e-6*n", "n*max(x - 50, 0)"])
def test_a_forcing_that_seldom_differs_has_no_period(term):
    map = ct.Equations(["x"], [f"a*x + cos(pi*n) + {term}"], time="n", period=2)
    with pytest.raises(ct.InputError, match="do not repeat"):
        map.check({"a": 0.5})


@pytest.mark.parametrize(
    ("term", "period"),
    [
        ("sin(x)^2 + abs(cos(x)) + tan(x)", "pi"),
        ("sin(x)*cos(3*x + a) + tanh(sin(x) - a*cos(x))^6", "pi"),
        ("atan2(sin(x), a + cos(x))", "2*pi"),
        ("a*x + (1 - a)*x - x + cos(4*a*x)", "pi"),
        ("(x - floor(x) < a)/7 + (-1)^floor(2*x) + max(x, x + a) - x", 1),
        ("(a - 0.5)*x^2 + if(a > 1, x^2, sin(x))", "2*pi"),
        ("sin(mod(x, pi/2))^4 + cos(mod(x, pi/2))^4", "pi/2"),
        ("sin(x)^4 + cos(x)^4", "pi/2"),
    ],
)
def test_a_declared_period_is_accepted_and_a_part_of_it_refused(term, period):
    ct.Equations(["x"], [f"x + {term}"], angles={"x": period}).check({"a": 0.5})
    with pytest.raises(ct.InputError, match="does not repeat"):
        ct.Equations(["x"], [f"x + {term}"], angles={"x": f"{period}/2"}).check({"a": 0.5})


def test_what_is_proved_to_repeat_does():
    random, proved = np.random.default_rng(0), 0
    forms = ["({} + {})", "({} - {})", "({}*{})", "min({}, {})", "if({} < 0.3, {}, a)", "abs({})"]
    forms += ["sin(pi*{})", "cos(pi*{})", "tan(pi*{}/2)", "tanh({})", "mod({}, 2)", "({})^5"]

    def formula(depth):
        if not depth:
            return random.choice(["x", "2*x", "x/2", "a", "sin(pi*x)", "cos(pi*x)"])
        return random.choice(forms).format(formula(depth - 1), formula(depth - 1))

    for _ in range(400):
        typed = Formula(text := formula(random.integers(1, 4)))
        if ct.Equations(["x", "y"], ["mod(x + a, 1)", f"y + {text}"]).angles:
            proved += 1
            for x, a in random.uniform(-1, 1, (3, 2)).tolist():
                assert typed({"x": x + 1, "a": a}) == pytest.approx(typed({"x": x, "a": a}), 1e-5)
    assert proved > 40


@pytest.mark.parametrize("term", ["cos(pi*n^2)", "mod(n*(n + 1), 2)", "sin(pi*n)*n/1000"])
def test_a_period_that_holds_only_at_whole_steps_is_accepted(term):
    ct.Equations(["x"], [f"a*x + 1 + {term}"], time="n", period=2).check({"a": 0.5})


def test_an_angle_that_a_condition_resets_is_an_angle():
    assert ct.Equations(["x"], ["mod(if(sin(2*pi*x) < a, x + 0.3, 0.1), 1)"]).angles == {"x": 1}
    wrapped = ct.Equations(["x"], ["if(a > 0, mod(x + a, 1), 0.1)"], angles={"x": 1})
    assert wrapped.unwrapped(np.array([0.75]), {"a": 0.5}) == [1.25]


@pytest.mark.parametrize("tau", [0.15, 0.35, 0.45, 0.65, 0.95])
def test_the_cut_of_atan2_is_no_motion(tau):
    """The kicked oscillator of Guevara and Glass. Its lift has a closed form without a cut."""
    map = ct.Equations(["x"], ["mod(atan2(sin(2*pi*x), b + cos(2*pi*x))/(2*pi) + tau, 1)"])
    x, count, p = 0.1, 20_000, {"b": 0.8, "tau": tau}
    for _ in range(count):
        phase = 2 * math.pi * x
        x += tau - math.atan(0.8 * math.sin(phase) / (1 + 0.8 * math.cos(phase))) / (2 * math.pi)
    run = ct.simulate(map, p, start=[0.1])
    assert run.rotation == approx(x / count, abs=1e-4)
    if run.point:
        winding = run.point.observables["winding"]
        assert winding / len(run.point.state) == approx(x / count, abs=1e-4)

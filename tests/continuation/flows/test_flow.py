"""Differential equations as maps, as a user meets them. The expected values are closed forms."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import quad

import continuation as ct
from relaymaps import SwitchedFlow

DUFFING = (["x", "v"], ["v", "-0.3*v + x - x^3 + F*cos(w*t)"])
#: In polar coordinates, r' = r (m - r^2) and the angle turns at the speed 1.
HOPF = (["x", "y"], ["m*x - y - x*(x^2 + y^2)", "x + m*y - y*(x^2 + y^2)"])


def test_the_rows_of_a_forced_linear_oscillator():
    flow = ct.Flow(
        ["x", "v"], ["v", "1 - x - 0.4*v + cos(w*t)"], period="2*pi/w", observe={"power": "v^2"}
    )
    branch = ct.follow(flow, start=[1, 0], parameters={"w": 1}, vary={"w": [0.5, 2]})
    w = branch["w"]
    response = 1 / (1 - w**2 + 0.4j * w)
    expected = {
        "x": 1 + response.real,
        "period": 2 * np.pi / w,
        "max_x": 1 + abs(response),
        "min_v": -w * abs(response),
        "mean_x": 1 + 0 * w,
        "mean_power": (w * abs(response)) ** 2 / 2,
    }
    for name, values in expected.items():
        assert branch[name] == pytest.approx(values, abs=1e-9), name


def test_an_epidemic_that_falls_far_keeps_its_digits():
    flow = ct.Flow(["I"], ["I*(-80*sin(t) + r - I)"], period="2*pi")
    # 1/I obeys a linear equation, whose periodic solution is an integral over the past.
    integral = quad(lambda t: math.exp(80 * (math.cos(t) - 1) + t), -2 * math.pi, 0, epsabs=0)[0]
    expected = (1 - math.exp(-2 * math.pi)) / integral
    assert flow(np.array([expected]), {"r": 1.0}) == pytest.approx([expected], rel=1e-12)
    assert 0 < flow.observables(np.array([expected]), {"r": 1.0})["min_I"] < 1e-60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "w", "angles", "rates"),
    [
        ([-0.1, 0], 0.1, None, DUFFING[1]),
        ([0, 0], 2, None, DUFFING[1]),
        ([3.1, 0], 2, {"x": "2*pi"}, ["v", "-0.3*v - sin(x) + F*cos(w*t)"]),
    ],
)
def test_a_strongly_unstable_orbit_obeys_liouvilles_formula(start, w, angles, rates):
    flow = ct.Flow(["x", "v"], rates, period="2*pi/w", angles=angles)
    branch = ct.follow(
        flow, start=start, parameters={"F": 0.1, "w": w}, vary={"w": [0.1, 2]}, at={"w": [0.12]}
    )
    point = pickle.loads(pickle.dumps(branch["UZ1"]))
    assert [end.reason for end in branch.ends] == ["range", "range"]
    assert abs(point.multipliers).max() > 1e18 and point.unstable == 1
    assert np.prod(point.multipliers).real == pytest.approx(math.exp(-5 * math.pi), rel=1e-9, abs=0)
    path = point.trajectory()
    assert path["x"][-1] == pytest.approx(path["x"][0], abs=1e-10) and np.ptp(path["x"]) < 0.21


@pytest.mark.slow
def test_a_section_leaves_only_the_floquet_multipliers_however_far_apart():
    rates = ["m*x*(x^2 + y^2 - 1) - y", "m*y*(x^2 + y^2 - 1) + x", "x - 9*z"]
    flow = ct.Flow(["x", "y", "z"], rates, section="y")
    branch = ct.follow(
        flow, start=[1, 0, 0], parameters={"m": 0.1}, vary={"m": [0.1, 4]}, at={"m": [0.2, 3.5]}
    )
    for label, m in (("UZ1", 0.2), ("UZ2", 3.5)):
        exponents = np.sort(np.log(branch[label].multipliers.real))
        assert exponents == pytest.approx([-18 * math.pi, 4 * math.pi * m], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "section", "start", "words", "place"),
    [
        (HOPF, "y", [1.2, 0], "shrinks to an equilibrium", 0.0),
        (HOPF, "y - 0.2", [1.2, 0.2], "shrinks to an equilibrium", 0.0),
        (
            (["x", "y"], ["x*(1 - x^2 - y^2) - y*(m - y)", "y*(1 - x^2 - y^2) + x*(m - y)"]),
            *("y", [1, 0], "period grows without bound", 1.0),
        ),
    ],
)
def test_a_branch_says_why_it_ends(system, section, start, words, place):
    flow = ct.Flow(*system, section=section)
    branch = ct.follow(flow, start=start, parameters={"m": 1.5}, vary={"m": [-1, 2]})
    assert words in branch.ends[0].detail and not any(point.label for point in branch.points)
    assert branch.ends[0].place["m"] == pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize("damping", [0.1, 0.5, 1.5])
def test_a_spiral_into_the_origin_comes_to_rest(damping):
    flow = ct.Flow(["x", "y"], ["y", "-d*(1 - x^2)*y - x"], section="y")
    assert "comes to rest" in ct.simulate(flow, {"d": damping}, start=[0.6, 1]).note


@pytest.mark.parametrize("level", ["2/3", "0.6666666667", "0.66666667"])
def test_an_equilibrium_on_the_section_is_no_orbit(level):
    """Newton's method goes from this start to the focus inside Rosenzweig and MacArthur's cycle."""
    rates = ["N*(1 - N/K) - N*P/(1 + N)", "0.5*N*P/(1 + N) - 0.2*P"]
    flow = ct.Flow(["N", "P"], rates, section=f"N - {level}")
    branch = ct.follow(flow, {"K": 3}, {"K": [2.9, 3.1]}, start=[0.6, 1])
    assert min(branch["max_N"] - branch["min_N"]) > 1 and not branch["unstable"].any()


@pytest.mark.parametrize(
    ("rates", "keys", "words"),
    [
        (["-x + cos(t)"], {}, "needs the `period`"),
        (["-x + cos(t)"], {"section": "x"}, "needs the `period`"),
        (["-x + cos(t)"], {"period": 6.283}, "do not repeat"),
        (["-x + cos(t)"], {"period": "-2*pi"}, "must be positive"),
        (["-x + cos(t)"], {"period": "x"}, "formula in the parameters"),
        (["-x + cos(t)"], {"period": "2*pi", "angles": {"x": 1}}, "when x grows"),
        (["-x"], {"period": 1}, "needs a `section`"),
        (["-x"], {"section": "x > 1"}, "smooth formula in the state"),
        (["-abs(x) + cos(t)"], {"period": "2*pi"}, "SwitchedFlow"),
        (["-x", "1"], {"section": "x"}, "`rates` has the wrong length"),
    ],
)
def test_bad_input(rates, keys, words):
    with pytest.raises(ct.InputError, match=words):
        ct.simulate(ct.Flow(["x"], rates, **keys), start=[0.5])


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (ct.Flow(["x", "y"], ["x^2", "cos(t)"], period="2*pi"), "blows up.* at t = 2$"),
        (ct.Flow(["x", "y"], ["1e9*(cos(t) - x)", "0"], period="2*pi"), "too stiff"),
        (ct.Flow(["x", "y"], ["1 - x", "x - y"], section="y - 2"), "comes to rest"),
        (ct.Flow(["x", "y"], ["-y", "x"], section="y - 2"), "never returns"),
    ],
)
def test_an_orbit_with_no_image_says_why(flow, words):
    with pytest.raises(ArithmeticError, match=words):
        flow(np.array([0.5, 0.0]), {})


def test_a_simulated_limit_cycle_has_period_one():
    run = ct.simulate(ct.Flow(*HOPF, section="y"), start=[0.1, 0.5], parameters={"m": 0.25})
    assert (run.kind, run.period) == ("periodic", 1) and not run["y"].any()
    assert run.lyapunov == pytest.approx(-math.pi, rel=1e-8)


@pytest.mark.slow
def test_a_cycle_is_stored_and_drawn_as_one_orbit(tmp_path):
    (tmp_path / "run.toml").write_text(f"""
        map = {{ state = ["x", "v"], rates = {DUFFING[1]}, period = "2*pi/w" }}
        parameters = {{ w = 1.2, F = 0.28 }}
        simulation = [{{ name = "two", start = [0.5, 0.4] }}]
        [[plot]]
        file = "orbit.png"
        simulations = ["two"]
        panel = [{{ kind = "portrait" }}, {{ kind = "trace", y = "v", periods = 1.5 }}]
    """)
    ct.run(tmp_path / "run.toml", out=tmp_path / "out")
    point = ct.load(tmp_path / "out")["two"].point
    path = point.trajectory()
    assert path["t"][path["on_section"]] == pytest.approx(np.arange(3) * 2 * np.pi / 1.2)
    assert point.observables["period"] == path["t"][-1]
    assert 0 <= point.observables["max_x"] - path["x"].max() < 1e-4
    assert imread(tmp_path / "out" / "orbit.png")[..., :3].std() > 0.05


def test_a_variable_that_is_only_rounding_noise_along_the_orbit():
    """The orbit is x = sin 2t, y = 0, and its multipliers are exp(pi (p +- 0.3 i))."""
    rates = ["2*cos(2*t) + (p - s)*u - (0.3 + s)*y", "(p - s)*y + (0.3 + s)*u"]
    flow = ct.Flow(["x", "y"], rates, {"u": "x - sin(2*t)", "s": "u^2 + y^2"}, period="pi")
    point = ct.follow(flow, {"p": -0.1}, {"p": (-0.1, 0.1)}, start=[0, 0])["NS1"]
    assert (point.parameters["p"], point.angle) == pytest.approx((0, 0.3 * math.pi), abs=1e-10)
    assert point.criticality == "supercritical"


@pytest.mark.slow
def test_a_chenciner_point_of_a_forced_system():
    """About the orbit (sin t, 0), the radius obeys r' = r (a + b r^2 - r^4)."""
    rates = ["cos(t) + growth*u - 0.13*y", "growth*y + 0.13*u"]
    define = {"u": "x - sin(t)", "s": "u^2 + y^2", "growth": "a + b*s - s^2"}
    flow = ct.Flow(["x", "y"], rates, define, period="2*pi")
    branch = ct.follow(flow, {"a": -0.1, "b": -0.3}, {"a": [-0.1, 0.1]}, start=[0, 0])
    point = ct.follow(branch["NS1"], vary={"a": [-0.1, 0.1], "b": [-0.5, 0.5]})["CH1"]
    assert dict(point.parameters) == pytest.approx({"a": 0, "b": 0}, abs=1e-9)
    # With a unit eigenvector r^2 = 2 |z|^2, so a period multiplies z by 1 - 2 pi 4 |z|^4.
    assert point.normal_form["L2"] == pytest.approx(-8 * math.pi, rel=1e-9)


@pytest.mark.parametrize(
    ("work", "rate", "vary"),
    [
        (ct.follow, "cos(w*t)", {"w": [1, 2]}),
        (ct.follow, "sign(cos(w*t))", {"w": [1, 2]}),
        (ct.sweep, "cos(w*t)", {"w": [1, 2]}),
        (ct.sweep, "F*cos(w*t)", {"F": [0, 1], "w": [1, 2]}),
        (ct.chart, "F*cos(w*t)", {"F": [0, 1], "w": [1, 2]}),
        (ct.chart, "F*sign(cos(w*t))", {"F": [0, 1], "w": [1, 2]}),
    ],
)
def test_a_period_that_holds_only_at_the_ends_of_a_range_is_refused(work, rate, vary):
    flow = (SwitchedFlow if "sign" in rate else ct.Flow)(["x"], [f"{rate} - x"], period="2*pi")
    with pytest.raises(ct.InputError, match=r"passes through .*w = 1\.\d+.*do not repeat"):
        work(flow, {name: low for name, (low, _) in vary.items()}, vary=vary, start=[0])


@pytest.mark.slow
def test_lorenzs_unstable_orbit_goes_from_a_hopf_point_to_a_homoclinic_orbit():
    rates = ["10*(y - x)", "r*x - y - x*z", "x*y - 8/3*z"]
    flow = ct.Flow(["x", "y", "z"], rates, section="z - r + 1")
    ends = ct.follow(flow, {"r": 24}, {"r": (10, 26)}, start=[9.2, 10.3, 23]).ends
    assert ends[0].detail.startswith("the period grows without bound")
    assert [end.place["r"] for end in ends] == pytest.approx([13.9265574, 470 / 19], abs=1e-7)


@pytest.mark.parametrize("m", [0.25, 0.01])
def test_a_run_alone_returns_when_it_does_among_others(m):
    flow, keys = ct.Flow(*HOPF, section="y"), {"start": [0.1, 0.5], "keep": 200}
    one, two = (ct.sweep(flow, vary={"m": (m, 1)}, steps=k, restart=True, **keys) for k in (1, 2))
    assert one.members[0].period == 1 and one.members[0].final == two.members[0].final


def test_a_smooth_flow_has_no_symbols_of_its_own():
    assert "symbols" not in ct.Flow(*HOPF, section="y").observables(np.array([1.0, 0]), {"m": 1})


@pytest.mark.slow
def test_a_disease_free_orbit_is_decided_however_unstable():
    """Its multipliers are exp(-0.02) and exp(28 (R - 1))."""
    rates = ["0.02*(1 - S) - new", "new - 28*I"]
    flow = ct.Flow(["S", "I"], rates, {"new": "28*R*(1 + 0.08*cos(2*pi*t))*S*I"}, period=1)
    endemic = ct.follow(flow, {"R": 2}, {"R": [0.5, 2]}, start=[0.5, 0.0004])
    free = ct.follow(endemic["BP1"], vary={"R": [0.5, 15]}, at={"R": [12.8]})
    assert [end.reason for end in free.ends] == ["range", "range"] and not free.remarks
    exponents = np.sort(np.log(free["UZ1"].multipliers.real))
    assert exponents == pytest.approx([-0.02, 28 * 11.8], abs=1e-9)


@pytest.mark.parametrize("e", [0.01, 0.001])
def test_a_canard_explosion_is_no_infinite_period(e):
    """Van der Pol's is at a = -e/8 - 3 e^2/32 - 173 e^3/1024."""
    flow = ct.Flow(["x", "y"], ["y - x^2 - x^3/3", "e*(a - x)"], section="x - a")
    end = ct.follow(flow, {"a": -0.5, "e": e}, {"a": (-0.5, 0.5)}, start=[-0.5, 1.3]).ends[1]
    assert (end.reason, end.code) == ("failure", "canard")
    assert end.place["a"] == pytest.approx(-e / 8 - 3 * e**2 / 32 - 173 * e**3 / 1024, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("e", "codes"), [(0.1, {"equilibrium"}), (0.08, {"equilibrium", "canard"})]
)
def test_fitzhugh_nagumo_reaches_both_folds_and_ends_where_it_says(e, codes):
    """It is symmetric about I = 7/8, and its Hopf points have v^2 = 1 - 0.8 e.

    At e = 0.08 the orbits by a fold differ in the last digit of I, so rounding may stop the walk.
    """
    flow = ct.Flow(["v", "w"], ["v - v^3/3 - w + I", "e*(v + 0.7 - 0.8*w)"], section="v")
    branch = ct.follow(flow, {"I": 0.8, "e": e}, {"I": (0, 2)}, start=[0, 0])
    assert [point.type for point in branch.special_points] == ["LP", "LP"]
    folds, v = [point.parameters["I"] for point in branch.special_points], math.sqrt(1 - 0.8 * e)
    assert sum(folds) == pytest.approx(1.75)
    hopfs = 0.875 + (v / 4 + v**3 / 3) * np.array([-1, 1])
    for end, hopf, fold in zip(branch.ends, hopfs, folds, strict=True):
        assert end.code in codes
        assert end.place["I"] == pytest.approx(fold if end.code == "canard" else hopf, abs=1e-7)


@pytest.mark.slow
def test_every_row_of_an_exploding_orbit_has_a_path():
    selkov = ct.Flow(["x", "y"], ["1 - x*y^2", "a*y*(x*y - 1)"], section="y - 1.1")
    branch = ct.follow(selkov, {"a": 1.1}, {"a": (1.1, 2)}, start=[1.5, 1.1])
    assert np.isfinite(branch["period"]).all() and branch["max_x"][-1] > 20


def test_a_formula_that_is_only_rounding_along_the_orbit_does_not_stop_it():
    """The divergence is that too, on this orbit at a fold."""
    define = {"s": "x^2 + y^2", "g": "-(s - r^2)^2"}
    flow = ct.Flow(
        ["x", "y"], ["g*x - y", "g*y + x"], define, section="y", observe={"e": "s - r^2"}
    )
    rows = [flow.observables(np.array([r, 0.0]), {"r": r}) for r in np.linspace(0.5, 1.5, 300)]
    assert [row["period"] for row in rows] == pytest.approx([2 * math.pi] * 300, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("a", [7, 10])
def test_the_brusselators_canard_is_no_infinite_period_and_no_border(a):
    """Its one equilibrium is no saddle, and its rates are smooth."""
    flow, hopf = (
        ct.Flow(["x", "y"], ["a - (b + 1)*x + x^2*y", "b*x - x^2*y"], section="x - a"),
        1 + a * a,
    )
    branch = ct.follow(flow, {"a": a, "b": 1.2 * hopf}, {"b": (0, 1.3 * hopf)}, start=[a, 1])
    assert branch.ends[0].reason == "failure" and not branch.special_points
    assert hopf < branch.ends[0].place["b"] < hopf + 0.3


@pytest.mark.slow
def test_an_equilibrium_on_a_section_through_zero_is_no_orbit():
    """Newton's method goes from this start to the equilibrium, whose Hopf point is at b = 0."""
    flow = ct.Flow(["x", "y"], ["y", "b - x + x^2 - x*y"], section="y")
    branch = ct.follow(flow, {"b": -0.1}, {"b": (-0.15, 1)}, start=[0.1, 0])
    assert [end.code for end in branch.ends] == ["range", "equilibrium"]
    assert branch.ends[1].place["b"] == pytest.approx(0, abs=1e-7)

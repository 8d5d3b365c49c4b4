"""What a paper reports of a run, each against a closed form or a plain loop."""

import math

import numpy as np
import pytest
from helpers import read_csv

import continuation as ct
from continuation.maps.function import FunctionMap
from continuation.maps.lyapunov import growth, kaplan_yorke
from continuation.outcome import locations
from continuation.simulation.motion.cycles import amplification
from continuation.simulation.motion.window import replayed
from relaymaps import SwitchedFlow

approx = pytest.approx
LOGISTIC = ct.Equations(["x"], ["r*x*(1 - x)"], observe={"high": "x > 0.5", "square": "x^2"})
COUPLED = ct.Equations(
    ["x", "y"],
    ["(1 - c)*f + c*g", "s*((1 - c)*g + c*f)"],
    {"f": "r*x*(1 - x)", "g": "r*y/s*(1 - y/s)"},
)


def coupled(x, p):
    f, g = (p["r"] * v * (1 - v) for v in map(float, x))
    return [(1 - p["c"]) * f + p["c"] * g, (1 - p["c"]) * g + p["c"] * f]


def test_statistics_are_exact_on_a_cycle_whatever_is_kept():
    r = 3.2
    run = ct.simulate(LOGISTIC, {"r": r}, start=[0.3], keep=3, statistics=["x", "high"])
    mean, half = (r + 1) / (2 * r), math.sqrt((r - 3) * (r + 1)) / (2 * r)
    found = [run[f"{word}_x"] for word in ("mean", "std", "min", "max")]
    assert found == approx([mean, half, mean - half, mean + half], abs=1e-12)
    assert (run["mean_high"], run["square"]) == (1, approx(run["x"] ** 2))


def test_statistics_of_chaos_and_of_a_torus():
    run = ct.simulate(LOGISTIC, {"r": 4}, start=[0.3], keep=200_000, statistics=["x", "square"])
    found = run["mean_x"], run["std_x"], run["mean_square"], run["min_x"], run["max_x"]
    assert found == approx((1 / 2, 8**-0.5, 3 / 8, 0, 1), abs=5e-3)
    driven = ct.Equations(["x"], ["1e6 + cos(n)"], time="n")
    run = ct.simulate(driven, start=[0], statistics=["x"])
    assert (run["mean_x"] - 1e6, run["std_x"]) == approx((0, 0.5**0.5), abs=1e-8)


def test_the_mean_of_a_condition_is_a_staircase_and_words_tell_its_steps_apart():
    """The words of a contraction with one jump are those of a rotation."""
    map = ct.Equations(["x"], ["if(x < 0, a*x + m, a*x + m - 1)"], observe={"right": "x >= 0"})
    options = {"start": [0.1], "statistics": ["right"]}
    sweep = ct.sweep(map, {"a": 0.7}, {"m": (0.003, 0.997)}, steps=200, **options)
    assert (np.diff(sweep["mean_right"]) >= -1e-12).all()
    for run in sweep.members:
        assert run["mean_right"] == approx(run.symbols.count("R") / run.period)
    assert {"LLLLR", "LLRLR"} <= {run.symbols for run in sweep.members}
    chart = ct.chart(map, vary={"m": (0, 1), "a": (0.6, 0.8)}, cells=[100, 1], **options)
    assert np.char.count(chart["symbols"], "R") == approx(chart["mean_right"] * chart["period"])
    assert np.char.str_len(chart["symbols"]).tolist() == chart["period"].tolist()


@pytest.mark.parametrize("count", [4, pytest.param(17, marks=pytest.mark.slow)])
def test_a_whole_spectrum(count):
    """Uncoupled tent maps and contractions have the logarithms of their slopes."""
    slopes = [1.9, 1.5, *np.linspace(0.8, 0.2, count - 2)]
    names = [f"x{k}" for k in range(count)]
    equations = [f"{s}*min({x}, 1 - {x})" for s, x in zip(slopes, names, strict=True)]
    run = ct.simulate(ct.Equations(names, equations), start=[0.3] * count, exponents="all")
    exact = np.log(slopes)
    assert run.exponents == approx(exact, abs=2e-3)
    assert run[f"lyapunov_{count}"] == run.exponents[-1]
    whole = np.count_nonzero(np.cumsum(exact) >= 0)
    assert run.dimension == approx(whole - exact[:whole].sum() / exact[whole], abs=0.01)


def test_the_kaplan_yorke_dimension():
    exponents = np.array([[-1, -2], [0, -1], [1, -4], [1, -0.5]], dtype=float).T
    assert kaplan_yorke(exponents, True) == approx([0, 1, 1.25, 2])
    assert np.isnan(kaplan_yorke(exponents, False)[3])


def test_benettins_method_on_a_constant_matrix():
    matrix = np.array([[2.0, 1, 0], [1, 1, 0], [3, 1, 0.1]])
    expected = np.log(sorted(np.abs(np.linalg.eigvals(matrix)), reverse=True))
    assert growth([matrix] * 60, 3)[-1] == approx(expected)


def test_error_bars_are_as_large_as_the_scatter():
    henon = ct.Equations(["x", "y"], ["1 - 1.4*x^2 + y + 1e-9*a*b", "0.3*x"])
    chart = ct.chart(henon, vary={"a": (0, 1), "b": (0, 1)}, cells=20, start=[0, 0], exponents=2)
    assert chart["lyapunov"].mean() == approx(0.4192, abs=0.003)
    assert chart["lyapunov_error"].mean() == approx(chart["lyapunov"].std(), rel=0.3)
    assert chart["lyapunov"] + chart["lyapunov_2"] == approx(math.log(0.3))
    assert chart["dimension"].mean() == approx(1.258, abs=0.003)


@pytest.mark.parametrize(
    ("r", "bands"), [(3.9, 1), (3.7, 1), (3.65, 2), (3.58, 4), (3.8565, 3), (3.573, 8)]
)
def test_bands(r, bands):
    """They merge at r = 3.5748, 3.5926 and 3.6786."""
    assert ct.simulate(LOGISTIC, {"r": r}, start=[0.3]).bands == bands


@pytest.mark.parametrize("r", [2.8, 3.2, pytest.param(3.9, marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_typed", [True, False])
def test_the_exponent_across_synchrony(r, is_typed):
    run = ct.simulate(
        COUPLED if is_typed else coupled, {"r": r, "c": 0.3, "s": 1}, start=[0.3, 0.4]
    )
    assert run.transverse - run.lyapunov == approx(
        math.log(0.4), abs=max(5 * run.lyapunov_error, 1e-6)
    )


def test_synchrony_in_other_units_and_no_synchrony():
    run = ct.simulate(COUPLED, {"r": 3.9, "c": 0.3, "s": 37}, start=[0.3, 9])
    assert run.transverse == approx(0.495 + math.log(0.4), abs=0.03)
    assert math.isnan(
        ct.simulate(COUPLED, {"r": 3.9, "c": 0.01, "s": 1}, start=[0.3, 0.4]).transverse
    )


def test_a_sweep_from_synchrony_gives_the_transverse_exponent_on_both_sides_of_zero():
    options = {"steps": 8, "start": [0.3, 0.3], "exponents": 2}
    sweep = ct.sweep(COUPLED, {"r": 3.9, "s": 1}, {"c": (0.05, 0.4)}, **options)
    assert sweep["transverse"] == approx(
        0.495 + np.log(1 - 2 * np.linspace(0.05, 0.4, 8)), abs=0.03
    )


def test_the_transverse_exponent_of_a_cycle_is_exact_for_complex_multipliers():
    """Each node has the determinant 1/2, with or without the coupling."""
    equations = ["1 + x/5 - y/2 + c*(u - x)", "x + 1", "1 + u/5 - v/2 + c*(x - u)", "u + 1"]
    map = ct.Equations(["x", "y", "u", "v"], equations)
    run = ct.simulate(map, {"c": 0.05}, start=[0.1, 0.2, 0.3, 0.4])
    assert (run.period, run.transverse) == (1, approx(math.log(0.5) / 2, abs=1e-12))


def test_the_rate_at_which_a_predator_would_invade():
    map = ct.Equations(["N", "P"], ["N*exp(1 - N - P)", "c*N*P"])
    assert ct.simulate(map, {"c": 0.6}, start=[0.5, 0.5]).transverse == approx(math.log(0.6))


@pytest.mark.parametrize("is_typed", [True, False])
def test_a_run_that_leaves_the_domain(is_typed):
    map = ct.Equations(["x"], ["x/2 - c"], domain=["x >= 0"])
    if not is_typed:
        map = FunctionMap(lambda x, p: [float(x[0]) / 2 - p["c"]], ["x"], domain=["x >= 0"])
    run = ct.simulate(map, {"c": 1}, start=[30], transient=0)
    assert (run.kind, run["x"].tolist(), run.iterates) == ("left", [14, 6, 2, 0], 4)
    assert ct.simulate(map, {"c": 0}, start=[30]).period == 1  # on the edge


def test_attractors_are_named_by_where_they_lie(run_text):
    text = """
[map]
state = ["N"]
equations = ["N + N*(N - 1)*(4 - N)/20"]
domain = ["N >= 0"]
[[basins]]
name = "b"
box = { N = [0, 8] }
cells = 8
statistics = ["N"]
"""
    _, out, _ = run_text(text)
    assert "; at N = 4\n" in out and "; at N = 0\n" in out
    assert locations(ct.load("out")["b"].attractors) == ["N = 4", "N = 0", ""]
    assert float(read_csv("out/simulations.csv")[0]["mean_N"]) == approx(4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"statistics": ["hgih"]}, "high"),
        ({"statistics": 3}, "list of names"),
        ({"exponents": 0}, "exponents"),
        ({"exponents": "some"}, "all"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(ct.InputError, match=words):
        ct.simulate(LOGISTIC, {"r": 3}, start=[0.3], **options)


def test_cycles_that_differ_only_in_phase_are_told_apart():
    pair = ct.Equations(["x", "y"], ["r*x*(1 - x)", "r*y*(1 - y)"])
    found = ct.basins(pair, {"r": 3.2}, {"x": (0.1, 0.9), "y": (0.12, 0.8)}, cells=6)
    low, high = (4.2 + np.array([-1, 1]) * np.sqrt(4.2 * 0.2)) / 6.4
    assert sorted(locations(found.attractors)) == [f"x = {low:.3}, y = {y:.3}" for y in (low, high)]


def test_the_rotation_number_of_a_black_box_with_two_angles():
    def driven(x, p):
        return [float(x[0]) + 1.3 + 0.05 * math.sin(2 * math.pi * x[1]), float(x[1]) + 0.618034]

    map = FunctionMap(driven, ["x", "y"], angles={"x": 1, "y": 1})
    run = ct.simulate(map, start=[0.1, 0.2], transient=10, keep=10)
    assert run.rotation == approx(1.3, abs=1e-8)


@pytest.mark.slow
def test_a_section_is_no_invariant_subspace():
    rates = ["-y - z", "x + 0.2*y", "0.2 + z*(x - 2.5)"]
    run = ct.simulate(ct.Flow(["x", "y", "z"], rates, section="1/(9 - y) - 1/8"), start=[4, 1, 1])
    assert run.period == 1 and math.isnan(run.transverse)


@pytest.mark.slow
def test_a_long_cycle_of_a_switched_system_keeps_its_small_exponent():
    """The variable y only decays, at the rate 12, and nothing depends on it."""
    rates = ["-x/20 - sign(x(t - 1.25)) + cos(2*pi*t)", "-12*y + x"]
    run = ct.simulate(SwitchedFlow(["x", "y"], rates, period=1), start=[0.1, 0], exponents=2)
    assert (run.period, run.exponents[1]) == (5, approx(-12, abs=1e-3))


@pytest.mark.parametrize("length", [1, 2, 5, 8, 37])
def test_rounding_errors_are_propagated_as_by_a_plain_loop(length):
    random = np.random.default_rng(length)
    factors, points = random.normal(size=(length, 4, 3, 3)), random.normal(size=(length, 3, 4))
    periods = np.array([length, 1, length // 2 + 1, length])
    for cycle, found in enumerate(amplification(factors, points, periods, 0.0)):
        error, largest = np.zeros(3), 0.0
        for step in range(2 * length):
            before, now = (step - 1) % periods[cycle], step % periods[cycle]
            error = factors[before, cycle] @ error + np.abs(points[now, :, cycle])
            largest = max(largest, np.abs(error).max())
        assert found == approx(largest)


def test_a_window_gives_the_mean_and_the_trend_of_a_line():
    line = np.arange(1024.0)[:, None, None]
    step, run = replayed((0.0,), False, line, 3 * line, 1 - line / 100)
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    summary = step.summary(run, step.aimed(zero, one, 1), 64, np.zeros((2, 1)), 4096 * one)
    assert (summary.moments[0].item(), summary.column_changes.item()) == approx((1534.5, 1536))
    assert (summary.weighted_growth.item(), summary.growth_changes.item()) == approx(
        (-4.115, -5.12)
    )

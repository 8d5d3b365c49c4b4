"""Maps whose values are less than exact: integrators, single precision, noise."""

import math
import re
import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pytest
from helpers import reasons, scalar, types, values
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import brentq

import continuation as ct
from continuation.maps.noise import noise_along
from continuation.periodic.detection.kinks import locate

approx = pytest.approx


def follow(function, a, span, start):
    return ct.follow(function, {"a": a}, {"a": span}, start=start)


def assert_honest(point, exact):
    """The digits that it claims are right."""
    digits = 8 if point.converged else point.digits
    assert digits and point.parameters["a"] == approx(exact, rel=10.0**-digits)


def measured(branch):
    """The error that its remark gives."""
    return float(re.search(r"good to about (\S+) only", branch.remarks[0])[1])


@pytest.mark.slow
def test_the_pitchfork_of_a_driven_pendulum():
    calls = []

    def pendulum(x, p):
        def field(t, u):
            return [u[1], -0.5 * u[1] - math.sin(u[0]) + p["a"] * math.cos(2 * t / 3)]

        calls.append(x)
        return solve_ivp(field, (0, 3 * np.pi), x, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]

    branch = follow(pendulum, 0.95, (0.95, 1.1), [-0.83, 1.93])
    assert (types(branch), values(branch, "a")) == (["PF"], approx([1.0043194774], abs=1e-8))
    assert_honest(branch["PF1"], 1.0043194774)
    assert branch.points[-1].unstable == 1  # still the symmetric orbit
    assert len(calls) < 8600 / 4


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, None])
def test_a_loose_integrator_is_pointed_at(tolerance):
    def stock(x, p):  # x' = a - x^2, whose time-1 map folds at a = 0
        return odeint(lambda u, t: p["a"] - 1 - u**2, x, [0, 0.5], rtol=tolerance)[-1]

    branch = follow(stock, 1.5, (0.5, 1.6), [0.7])
    assert (types(branch), reasons(branch)) == (["LP"], ["range", "range"])
    assert not branch["LP1"].converged
    assert_honest(branch["LP1"], 1)
    assert (tolerance or 1.49e-8) / 30 < measured(branch) < (tolerance or 1.49e-8) * 30


def henon(x, p):
    return np.array([1 - p["a"] * x[0] ** 2 + x[1], 0.3 * x[0]])


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (lambda values: values.astype(np.float32), "noisy"),
        (lambda values: values.astype(np.float32).tolist(), "noisy"),
        (lambda values: np.round(values.astype(float), 6), "noisy"),
        (lambda values: values + 1e-9 * math.sin(1e13 * values[0]), "noisy"),
    ],
)
def test_lost_digits_are_counted(spoilt, words):
    branch = follow(lambda x, p: spoilt(henon(x, p)), 0.2, (0.1, 0.6), [1, 0.3])
    assert (types(branch), reasons(branch)) == (["PD"], ["range", "range"])
    assert not branch["PD1"].converged and branch["PD1"].digits >= 3
    assert_honest(branch["PD1"], 0.3675)
    assert words in branch.remarks[0]
    doubled = ct.follow(branch["PD1"], vary={"a": (0.1, 1)})
    assert types(doubled) == ["PD"]
    assert_honest(doubled["PD1"], 0.9125)


def slightly_off(x, p):
    return [p["a"] * math.sin(x[0]) + 1e-9]


def test_a_branch_point_that_is_only_just_avoided_gets_a_remark():
    branch = follow(slightly_off, 0.5, (0.5, 2), [0])
    assert types(branch) == []
    assert "only just avoided near a = 1" in branch.remarks[0]
    assert scalar("x + (p*x - x^3 + 0.3)/2", 0.3, -1, (-1, 1)).remarks == ()


def test_a_branch_point_within_the_stated_error_is_reported():
    class Stated(ct.Map):
        error = 1e-8

        def __call__(self, x, p):
            return slightly_off(x, p)

    branch = follow(Stated(), 0.5, (0.5, 2), [0])
    assert types(branch) == ["PF"]
    assert_honest(branch["PF1"], 1)
    assert np.abs(branch["x1"]).max() < 1e-5


@pytest.mark.parametrize("k", [1e2, 1e4, 1e5])
def test_differences_follow_a_steep_map(k):
    def steep(x, p):  # its slope is -1 where cosh(k (x - 1)) = sqrt(k / 50)
        return [p["a"] - math.tanh(k * (x[0] - 1)) / 50]

    branch, offset = follow(steep, 0.5, (0.5, 1.5), [0.5]), math.acosh(math.sqrt(k / 50)) / k
    flip = offset + math.tanh(k * offset) / 50
    assert (types(branch), values(branch, "a")) == (
        ["PD"] * 2,
        approx([1 - flip, 1 + flip], abs=1e-9),
    )


@pytest.mark.parametrize("tolerances", [{}, {"rtol": 1e-6}, {"rtol": 1e-9, "atol": 1e-12}])
@pytest.mark.slow
def test_an_integrators_absolute_tolerance_is_not_the_size_of_a_variable_at_zero(tolerances):
    def epidemic(x, p):
        def field(t, u):
            cases = p["a"] * (1 + 0.3 * np.cos(2 * np.pi * t)) * u[0] * u[1]
            return [0.1 * (1 - u[0]) - cases, cases - 5.1 * u[1]]

        return solve_ivp(field, (0, 1), x, **tolerances).y[:, -1]

    def pendulum(x, p):
        def field(t, u):
            return [u[1], -0.1 * u[1] - (0.25 + p["a"] * np.cos(t)) * np.sin(u[0])]

        return solve_ivp(field, (0, 2 * np.pi), x, **tolerances).y[:, -1]

    # The mean rates of infection and recovery are equal; Mathieu's monodromy has the eigenvalue -1.
    for branch, kind, exact in (
        (follow(epidemic, 4.8, (4.5, 5.5), [1, 0]), "BP", 5.1),
        (follow(pendulum, 0.02, (0, 0.3), [0, 0]), "PD", 0.100218488148),
    ):
        assert types(branch) == [kind]
        assert_honest(branch.special_points[0], exact)


def test_a_codimension_2_point_by_differences_says_how_many_digits_it_has():
    def host_parasitoid(x, p):
        escape = math.exp(-0.2 * x[1])
        return [x[0] * math.exp(p["r"] * (1 - x[0] / p["K"])) * escape, x[0] * (1 - escape)]

    typed = ct.Equations(["x", "y"], ["x*exp(r*(1 - x/K) - 0.2*y)", "x*(1 - exp(-0.2*y))"])
    found = []
    for map in (typed, host_parasitoid):
        branch = ct.follow(map, {"r": 1, "K": 10}, {"K": (1, 40)}, start=[6.7, 1.7])
        found.append(ct.follow(branch["PD1"], vary={"K": (1, 40), "r": (0.5, 1.5)})["GPD1"])
    exact, rough = found
    assert exact.converged and not rough.converged and rough.digits >= 4
    assert rough.parameters == approx(exact.parameters, rel=10.0**-rough.digits)


def test_a_root_finder_with_a_loose_tolerance():
    def implicit(x, p):
        return [brentq(lambda y: y + y**3 - p["r"] * x[0] * (1 - x[0]), -5, 5, xtol=1e-5)]

    branch = ct.follow(implicit, {"r": 3}, {"r": (2.5, 7)}, start=[0.57])
    # There r (1 - x) = 1 + x^2 and r (2x - 1) = 1 + 3 x^2.
    x = brentq(lambda x: (1 + x * x) * (2 * x - 1) - (1 + 3 * x * x) * (1 - x), 0, 1, xtol=1e-15)
    (point,) = branch.special_points
    assert not point.converged and 1e-6 < measured(branch) < 1e-4
    assert point.parameters["r"] == approx((1 + x * x) / (1 - x), rel=10.0**-point.digits)


def test_a_root_finder_with_a_loose_relative_tolerance():
    def implicit(x, p):
        return [brentq(lambda y: y + y**3 - p["a"] + 2 * x[0], -5, 5, rtol=1e-3)]

    (point,) = follow(implicit, 1.8, (1.8, 2.1), [0.55]).special_points
    assert not point.converged
    assert_honest(point, math.sqrt(3) + 3**-1.5)


@pytest.mark.parametrize("start", [0, 0.01])
def test_noise_on_an_orbit_at_zero(start):
    def noisy(x, p):
        return [p["a"] * math.sin(x[0]) + 1e-11 * math.sin(1e15 * x[0] + 1e14 * p["a"])]

    branch = follow(noisy, -0.5, (-1.5, 0), [start])
    assert (types(branch), reasons(branch)) == (["PD"], ["range", "range"])
    assert_honest(branch["PD1"], -1)


@pytest.mark.parametrize(("level", "rate"), [(1e-7, 1e14), (1e-7, 1.7e14), (1e-6, 1e13)])
def test_noise_that_begins_far_from_the_start(level, rate):
    def logistic(x, p):
        return [p["a"] * x[0] * (1 - x[0]) + level * math.sin(rate * x[0]) * (p["a"] > 2.7)]

    branch = follow(logistic, 1.5, (1.4, 3.2), [0.3])
    assert (types(branch), reasons(branch)) == (["PD"], ["range", "range"])
    assert not branch["PD1"].converged
    assert_honest(branch["PD1"], 3)
    assert [point.multipliers[0] for point in branch.points] == approx(2 - branch["a"], abs=1e-3)


def test_a_map_is_called_from_the_callers_thread_only():
    with closing(sqlite3.connect(":memory:")) as table:

        def halving(x, p):
            return table.execute("select ? * 0.5 + ?", (float(x[0]), float(p["a"]))).fetchone()

        branch = follow(halving, 0.1, (0.1, 0.2), [0.2])
    assert branch["x1"] == approx(2 * branch["a"])


@pytest.mark.parametrize("deviation", [1e-12, 1e-8, 1e-4])
@pytest.mark.parametrize("seed", range(3))
def test_the_measured_error_covers_independent_noise(deviation, seed):
    random = np.random.default_rng(seed)
    found = noise_along(lambda t: np.exp([3 * t]) + random.normal(0, deviation), np.ones(1))
    assert 2 * deviation < found < 100 * deviation


@pytest.mark.parametrize("place", [0.0, 0.013, 0.05, 0.16])
@pytest.mark.parametrize(
    "feature",
    [abs, np.sign, lambda t: abs(t) ** 1.5, lambda t: np.tanh(30 * t), lambda t: np.tanh(1e3 * t)],
)
def test_a_feature_of_the_model_is_no_noise(feature, place):
    assert noise_along(lambda t: np.array([math.sin(t) + feature(t - place) / 5]), np.ones(1)) == 0


def test_an_integrator_at_a_rest_point_away_from_zero(capsys):
    def flow(x, p):
        def field(u, t):
            return [p["a"] * (u[0] - 1) - u[1] - (u[0] - 1) ** 3, u[0] - 1 + p["a"] * u[1]]

        return odeint(field, x, [0, 1])[-1]

    branch = ct.follow(flow, {"a": -0.5}, {"a": (-1, 1)}, start=[1, 0])
    assert [abs(point.multipliers[0]) for point in branch.points] == approx(
        np.exp(branch["a"]), rel=1e-4
    )
    assert abs(branch["NS1"].parameters["a"]) < 10.0 ** -branch["NS1"].digits < 1e-3
    assert not capsys.readouterr().err


def test_a_start_that_rounding_has_moved_off_zero_is_no_sign_of_noise():
    def momentum(u, p):
        x, v = map(float, u)
        push = 0.3 * v - p["h"] * (x**3 - x)
        return [x + push, push]

    branch = ct.follow(momentum, {"h": 1}, {"h": (0.1, 2.5)}, start=[-1, 3e-17])
    assert (types(branch), branch["PD1"].parameters["h"], branch.remarks) == (
        ["PD"],
        approx(1.3),
        (),
    )


@pytest.mark.parametrize(("level", "jump"), [(1e-8, 0.2), (1e-6, 0.2), (1e-6, 1)])
def test_a_kink_that_noise_blurs_is_no_doubling(level, jump):
    def kinked(x, p):
        return [p["a"] - 0.95 * x[0] - jump * max(x[0] - 1, 0) + level * math.sin(1e13 * x[0])]

    (point,) = follow(kinked, 1.2, (1, 3), [0.6]).special_points
    assert (point.type, point.unstable_before, point.unstable_after) == ("BC", 0, 1)
    assert point.parameters["a"] == approx(1.95, rel=10.0**-point.digits)


def scattered(*numbers):
    """Noise from -1 to 1 that is the same at each call."""
    return zlib.crc32(np.array(numbers, dtype=float).tobytes()) / 2**31 - 1


@pytest.mark.parametrize("place", [0.56, 0.61])
@pytest.mark.parametrize(
    ("level", "jump"),
    [(1e-10, 0.02), (1e-8, 0.02), (1e-8, 0.1), (1e-6, 0.2), (1e-6, -1), (1e-5, -1)],
)
def test_a_kink_in_noise_is_one_point_though_no_stability_changes(level, jump, place):
    def kinked(x, p):
        smooth = p["a"] * x[0] * (1 - x[0]) + level * scattered(x[0], p["a"])
        return [smooth - jump * max(x[0] - place, 0)]

    branch = follow(kinked, 2.1, (2, 2.7), [0.52])
    assert (types(branch), reasons(branch)) == (["BC"], ["range", "range"])
    assert branch["BC1"].converged or branch["BC1"].digits >= 2
    assert_honest(branch["BC1"], 1 / (1 - place))


def test_a_remark_gives_the_weakest_kink_that_noise_lets_one_see():
    def kinked(jump):
        return lambda x, p: [
            p["a"] + x[0] / 2 - jump * max(x[0] - 1, 0) + 1e-6 * scattered(x[0], p["a"])
        ]

    smooth = follow(kinked(0), 0.4, (0.3, 1), [0.8])
    weakest = float(re.search(r"less than (\S+)\.", smooth.remarks[0])[1])
    assert types(smooth) == [] and weakest < 0.2
    assert types(follow(kinked(weakest), 0.4, (0.3, 1), [0.8])) == ["BC"]


@pytest.mark.parametrize("place", [-0.95, -0.3, 0.0, 0.123, 0.5])
def test_a_kink_and_a_jump_are_located_from_values(place):
    def found(feature):
        line = lambda t: np.array([math.cos(t), math.sin(t) + feature(t - place)])  # noqa: E731
        return locate(line, np.linspace(-1, 1, 17), 1e-13, 1e-3)

    kink, jump = found(lambda t: max(t + t * t, 0) * (t > 0) / 50), found(lambda t: (t > 0) / 50)
    assert (kink.is_jump, jump.is_jump) == (False, True)
    assert abs(kink.distance - place) <= kink.error < 1e-7
    assert abs(jump.distance - place) <= jump.error < 1e-9
    assert found(lambda t: math.hypot(t, 1e-5)) is None


@pytest.mark.parametrize("level", [1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize(
    ("equation", "start", "criticality"),
    [
        ("-a*x - x^3/3", 0, "subcritical"),
        ("1 - a*(x - 1) + (x - 1)^3/50", 1, "supercritical"),
        ("(a + 2)*x*(1 - x)", 0.6, "supercritical"),
    ],
)
def test_a_very_noisy_map_claims_nothing_false(equation, start, criticality, level):
    """Each has the one multiplier -a."""
    typed = ct.Equations(["x"], [equation])

    def noisy(x, p):
        return [typed(x.astype(float), p)[0] + level * scattered(x[0], p["a"])]

    branch = follow(noisy, 0.5, (0.3, 1.5), [start])
    for point in branch.special_points:
        assert (point.type, point.converged) == ("PD", False)
        assert point.criticality in (criticality, "undecided")
        assert_honest(point, 1)
    is_wrong = (branch["unstable"] != (branch["a"] > 1)) & (np.abs(branch["a"] - 1) > 0.02)
    assert not is_wrong.any() or "undecided" in " ".join(branch.remarks)
    assert reasons(branch) == ["range", "range"]


@pytest.mark.parametrize("level", [0, 1e-10])
def test_a_start_that_is_zero_but_for_noise_keeps_its_size(level):
    def linear(x, p):
        image = p["a"] + 0.4 * float(x[0]) + 0.3 * (float(x[1]) - 1), float(x[0])
        return [value + level * scattered(value, k) for k, value in enumerate(image)]

    branch = follow(linear, 0.3, (0.1, 0.5), [0.2, 0.2])
    assert (reasons(branch), len(branch) < 100) == (["range", "range"], True)
    assert branch["x1"] == approx((branch["a"] - 0.3) / 0.3, abs=1e-8)


@pytest.mark.parametrize("level", [0, 1e-8, 1e-6])
@pytest.mark.parametrize(
    ("equations", "span", "start", "iterate"),
    [
        (["a + 0.5*x + 1.2*max(x - 1, 0)"], (0.2, 1), [0.4], 1),
        (["x*exp(a*(1 - x)) - 0.3*max(x - 1.5, 0)"], (2.1, 2.5), [0.63], 2),
        (["a*x*(1 - y) - 0.5*max(x - 0.4, 0)", "x"], (1.4, 2.4), [0.3, 0.3], 1),
        (["a*x*(1 - x) + 0.2*abs(x - 0.55) - 0.3*max(x - 0.6, 0)"], (2, 2.7), [0.5], 1),
    ],
)
def test_a_black_box_has_the_points_of_its_typed_form(equations, span, start, iterate, level):
    typed = ct.Equations(list("xy"[: len(start)]), equations)

    def black_box(x, p):
        return [v + level * scattered(v) for v in typed(x.astype(float), {"a": float(p["a"])})]

    exact, found = (
        ct.follow(map, {"a": span[0]}, {"a": span}, start=start, iterate=iterate)
        for map in (typed, black_box)
    )
    assert (types(found), reasons(found)) == (types(exact), reasons(exact))
    for point, right in zip(found.special_points, exact.special_points, strict=True):
        assert point.unstable_after == right.unstable_after
        assert_honest(point, right.parameters["a"])


@pytest.mark.parametrize("excess", [1, 3, 10])
def test_noise_beyond_the_stated_error_is_no_kink(excess):
    random, grid = np.random.default_rng(0), np.linspace(-0.03, 0.03, 17)

    def line(t):
        return np.array([math.sin(t) + excess * random.uniform(-1e-5, 1e-5)])

    assert not any(locate(line, grid, 1e-5, 1e-3) for _ in range(40))


def test_a_root_in_a_black_box_is_a_kink():
    kink = locate(
        lambda t: np.array([math.sqrt(max(t - 0.1, 0))]), np.linspace(-1, 1, 17), 1e-13, 1e-3
    )
    assert abs(kink.distance - 0.1) <= kink.error < 1e-8 and not kink.is_jump


@pytest.mark.parametrize("deviation", [1e-7, 1e-6, 1e-5])
def test_noise_on_one_side_only_is_not_taken_for_a_kink(deviation):
    random = np.random.default_rng(0)

    def line(t):
        return np.array([t + deviation * math.sin(random.uniform(0, 100)) * (t > 0)])

    assert all(noise_along(line, np.ones(1)) > deviation for _ in range(50))

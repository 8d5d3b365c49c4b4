import math
import pickle

import numpy as np
import pytest
from helpers import types, values
from pytest import approx

import continuation as ct


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize(
    "spelling",
    [
        "x(t+1) = x(t)*exp(p*(1 - x(t-{k})))",
        "x*exp(p*(1 - x[n-{k}]))",
        "x' = x[n]*exp(p*(1 - x[n - delay]))",
        "x(n) = x(n-1)*exp(p*(1 - x(n-{more})))",
    ],
)
def test_rickers_map_with_a_lag(spelling, k):
    map = ct.Equations(["x"], [spelling.format(k=k, more=k + 1)], {"delay": k})
    branch = ct.follow(map, {"p": 0.1}, {"p": (0.05, 1.2)}, start=[0.9])
    assert (types(branch), len(map.state)) == (["NS"], k + 1)
    assert values(branch) == approx([2 * math.cos(k * math.pi / (2 * k + 1))], rel=1e-11)


@pytest.mark.parametrize(
    ("state", "start", "before"),
    [
        (["x", "y"], [1, 2], 1),
        (["x", "y"], {"y": 2, "x": 1}, 1),
        (["x", "y"], {"y": 2, "x": 1, "x_lag1": 5}, 5),
        (["x", "y"], [1, 2, 5], 5),
        (["x", "x(t-1)", "y"], [1, 5, 2], 5),
    ],
)
def test_a_start_may_leave_out_the_lags(state, start, before):
    map = ct.Equations(state, ["y(t+1) = x - y/2", "x(t+1) = x(t-1)/3 + y(t+1)/4"])
    run = ct.simulate(map, {}, start=start, transient=0, keep=5)
    x, y, expected = 1, 2, []
    for _ in range(5):
        y = x - y / 2
        x, before = before / 3 + y / 4, x
        expected.append(x)
    assert run["x"] == approx(expected)


@pytest.mark.parametrize(
    "rate", ["p + 0.1*cos(pi*n)", "p + (-1)^n/10", "p + if(n%2 == 0, .1, -.1)"]
)
@pytest.mark.parametrize("iterate", [1, 2])
def test_a_forced_logistic_map(rate, iterate):
    map, vary = ct.Equations(["x"], [f"({rate})*x*(1 - x)"], time="n", period=2), {"p": (2.5, 3.4)}
    branch = ct.follow(map, {"p": 2.8}, vary, start=[0.55], at={"p": [2.8]}, iterate=iterate)
    assert branch["UZ1"].phases["x"] == approx([0.54551, 0.71899], abs=1e-5)
    assert (types(branch), values(branch)) == (["UZ", "PD"], approx([2.8, 3.3203095859], abs=1e-10))
    last = ct.follow(pickle.loads(pickle.dumps(branch))["PD1"], vary=vary).points[-1]
    x = last.phases["x"]
    assert np.roll(x, -1) == approx(np.array([3.5, 3.3, 3.5, 3.3]) * x * (1 - x))
    assert abs(x[0] - x[2]) > 0.01


def test_a_point_that_every_step_fixes_is_an_orbit_of_the_period():
    map = ct.Equations(["x"], ["(p + cos(2*pi*n/3))*x*(1 - x)"], time="n", period=3)
    branch = ct.follow(map, {"p": 0.6}, {"p": (0.55, 2)}, start=[0])
    (p,) = values(branch)
    assert (p + 1) * (p - 0.5) ** 2 == approx(1)


def test_a_forced_map_with_a_border():
    map = ct.Equations(["x"], ["p + if(x > 0 and n%2 < 1, -x/2, x/2) + n%2"], time="n", period=2)
    branch = ct.follow(map, {"p": -1}, {"p": (-2, 1)}, start=[-1])
    assert (types(branch), values(branch)) == (["BC"], approx([-2 / 3]))


def test_a_map_that_never_repeats_is_simulated_only():
    map = ct.Equations(["x"], ["x/2 + p*cos(n)"], time="n")
    x, expected = 0.0, []
    for n in range(9):
        expected.append(x := x / 2 + math.cos(n))
    assert ct.simulate(map, {"p": 1}, start=[0], transient=3, keep=6)["x"] == approx(expected[3:])
    with pytest.raises(ct.InputError, match="never repeats"):
        ct.follow(map, {"p": 1}, {"p": (0, 2)}, start=[0])


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("x/2 + cos(n)", {"time": "n", "period": 6}, "do not repeat"),
        ("x/2", {"period": 2}, "needs `time`"),
        ("x/2 + n", {}, 'add time = "n"'),
        ("x/2 + k", {"time": "k"}, "already defined"),
        ("x/2", {"time": "x"}, "appears twice"),
        ("x(k - 1)", {}, "For a product"),
        ("x(t - p)", {}, "cannot be a parameter"),
        ("x(t - 0.5)", {}, "whole number"),
        ("x(t + 1)", {}, "before it is known"),
        ("x(t) = x/2", {}, "at which step"),
        ("y(t - 1)", {}, "not in `state`"),
        ("x[0]", {}, "its own name"),
        ("x(t - 5000)", {}, "limit"),
    ],
)
def test_what_is_refused(equation, options, message):
    with pytest.raises(ct.InputError, match=message):
        map = ct.Equations(["x"], [equation], **options)
        ct.follow(map, {"p": 1, "k": 2}, {"p": (0, 2)}, start=[0])

"""The Taylor integrator and its derivatives, against closed forms and Runge-Kutta."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from continuation.expressions import loop as loops
from continuation.expressions.elementary import FUNCTIONS
from continuation.plugin import Formula, Loop, Outcome, Program, Rates, VectorField


def ending(state, rates, duration, events=(), returning=False):
    """A program for the state at the end, the time that has passed, and the outcome."""
    typed = Rates(state, rates)
    longest = typed.formula(duration, "") if isinstance(duration, str) else duration
    events = [typed.formula(text, "") for text in events]
    field = VectorField(typed.variables, typed.time, typed.rates)
    end = field.until(typed.variables, 0.0, longest, events, returning=returning)
    outputs = [*end.state, end.elapsed, end.outcome]
    return Program(typed.graph, len(state), typed.parameters, outputs)


def path(state, rates, x, duration):
    typed = Rates(state, rates)
    return VectorField(typed.variables, typed.time, typed.rates).solution(x, 0.0, duration, {})


ARGUMENT = "(0.5 + 0.3*sin(x + t))"
RATES = [
    *(f"{name}({ARGUMENT}{' + 1' * (name == 'arccosh')})" for name in FUNCTIONS if name != "exp2"),
    *(f"{ARGUMENT}^{power}" for power in ("-2", "7", "1.5", "x")),
    *(f"{name}({ARGUMENT}, 1 + x)" for name in ("hypot", "atan2")),
    *("t*x/(1 + t)", "2^(-x)/(1 + x^2)", "sin(t^2)"),
]


@pytest.mark.parametrize("rate", RATES)
def test_every_function_against_runge_kutta(rate):
    formula = Formula(rate)
    expected = solve_ivp(
        lambda t, x: [formula({"t": t, "x": x[0]})], (0, 2), [0.3], "DOP853", rtol=1e-13, atol=1e-15
    )
    assert path(["x"], [rate], [0.3], 2.0)([2.0])[0] == pytest.approx(expected.y[:, -1], rel=1e-11)


@pytest.mark.parametrize(
    ("rate", "start", "duration", "expected"),
    [
        ("-x", 1.0, 200.0, math.exp(-200)),
        ("-x", 1.0, -3.0, math.exp(3)),
        ("-x", 0.7, 0.0, 0.7),
        ("1e15*x", 1.0, 2e-15, math.exp(2)),
        ("1e-15*x", 1e-80, 2e15, 1e-80 * math.exp(2)),
        ("sin(t)^12", 0.0, 2 * math.pi, 2 * math.pi * 924 / 4096),
        ("exp(-1e4*(t - 3)^2)", 1.0, 7.0, 1 + math.sqrt(math.pi) / 100),
        ("tanh(1000*(t - 1))", 1.0, 3.0, 2.0),
        ("1/(1 + exp(1000*(1 - t)))", 1.0, 3.0, 3.0),
        ("sin(t)^100", 1.0, math.pi, 1 + math.pi * math.comb(100, 50) / 2**100),
        (
            "((1 - cos(t))/2)^12.5",
            1.0,
            math.pi,
            1 + math.sqrt(math.pi) * math.gamma(13) / math.gamma(13.5),
        ),
        ("t^1.5", 0.0, 4.0, 12.8),
        ("x^2.5", 0.0, 1.0, 0.0),
        ("-5000*(x - 1)", 0.0, 1.0, 1.0),
    ],
)
def test_relative_accuracy_at_any_scale_and_through_narrow_features(
    rate, start, duration, expected
):
    end = ending(["x"], [rate], duration).step([start], [])
    assert end == pytest.approx((expected, duration, Outcome.DURATION), rel=1e-13, abs=0)


def test_derivatives_to_the_fifth_order_by_the_state_and_the_duration():
    """x' = -x^2 has the flow x/(1 + x T)."""
    program = ending(["x"], ["-x^2"], "T")
    found = program.series(np.array([0.8]), [2.0], 0, ["T"], np.array([[0.3], [-0.5]]), 5)[:, 0, 0]
    circle = np.exp(2j * np.pi * np.arange(64) / 64)
    x, duration = 0.8 + 0.3 * circle, 2 - 0.5 * circle
    assert found == pytest.approx(np.fft.fft(x / (1 + x * duration))[2:6].real / 64, rel=1e-11)


def test_derivatives_are_controlled_where_the_state_stands_still():
    program = ending(["x", "v"], ["v", "-w^2*x"], 1.0)
    c, s = math.cos(30), math.sin(30)
    expected = np.array([[c, s / 30], [-30 * s, c]])
    assert program.jacobian([0.0, 0.0], [30.0])[1][:2] == pytest.approx(expected, rel=1e-13)


def test_a_return_and_its_time_have_exact_derivatives():
    """In polar coordinates r' = a r and the angle turns at the speed w."""
    program = ending(["x", "y"], ["a*x - w*y", "w*x + a*y"], math.inf, ["y"], returning=True)
    circle = np.exp(2j * np.pi * np.arange(64) / 64)
    x, a, w = 1.5 + circle, 0.1 + 0.2 * circle, 2 + 0.5 * circle
    exact = np.fft.fft([x * np.exp(2 * np.pi * a / w), 0 * x, 2 * np.pi / w]).real.T / 64
    direction = np.array([1, 0, 0.2, 0.5])
    values, matrix = program.jacobian([1.5, 0.0], [0.1, 2.0], 0, ["a", "w"])
    higher = program.series(np.array([1.5, 0]), [0.1, 2.0], 0, ["a", "w"], direction[:, None], 5)
    found = np.array([values, matrix @ direction, *higher[..., 0]])[:, :3]
    assert found == pytest.approx(exact[:6], abs=1e-12)


@pytest.mark.parametrize("depth", [0.5, 1e-6, 1e-12, -1e-12])
def test_no_crossing_is_skipped_however_shallow(depth):
    program = ending(["x", "v"], ["v", "-x"], 4.0, ["2 - x", "x + 1 - depth"])
    _, _, elapsed, outcome = program.step([1.0, 0.0], [depth])
    expected = (math.acos(depth - 1), 1) if depth > 0 else (4.0, Outcome.DURATION)
    assert (elapsed, outcome) == pytest.approx(expected, abs=2e-15 / math.sqrt(abs(depth)))


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("rate", "elapsed"), [("s - t", 2.0), ("t*(s - t)", 1.5), ("t^2*(s - t)", 4 / 3)]
)
def test_an_event_that_starts_at_zero_and_rises_is_not_reported(rate, elapsed, scale):
    end = ending(["x"], [rate], math.inf, ["x"]).step([0.0], [scale])
    assert end[1:] == pytest.approx((elapsed * scale, 0), rel=1e-13)


@pytest.mark.parametrize(
    ("rate", "duration", "elapsed", "outcome"),
    [
        ("x^2", 2.0, 1.0, Outcome.SINGULAR),
        ("-1/(2*x)", 2.0, 1.0, Outcome.SINGULAR),
        ("sqrt(x - 2)", 2.0, 0.0, Outcome.SINGULAR),
        ("1e9*(cos(t) - x)", 1.0, None, Outcome.TOO_MANY_STEPS),
    ],
)
def test_a_failure_gives_nan_and_its_reason(rate, duration, elapsed, outcome):
    x, time, found = ending(["x"], [rate], duration, ["x + 1"]).step([1.0], [])
    assert math.isnan(x) and found == outcome
    assert elapsed is None or time == pytest.approx(elapsed, abs=1e-12)


def test_a_motion_that_meets_no_event_ends_at_its_equilibrium():
    x, _, found = ending(["x"], ["2 - x"], math.inf, ["x + 1"]).step([1.0], [])
    assert (x, found) == (pytest.approx(2, rel=1e-14), Outcome.AT_REST)


def test_extremes_and_means_come_from_the_polynomials():
    solution = path(["x", "v"], ["v", "-x"], [0.0, 2.0], 5.0)
    assert np.array(solution.extremes()) == pytest.approx(np.array([[-2, -2], [2, 2]]), rel=1e-14)
    assert solution.means() == pytest.approx([0.4 * (1 - math.cos(5)), 0.4 * math.sin(5)], 1e-14)
    assert solution(np.array([0.3, 4.0]))[0] == pytest.approx(2 * np.sin([0.3, 4.0]), rel=1e-14)


def test_a_lane_gets_the_same_bits_alone_among_others_and_in_python(monkeypatch):
    def images(starts):
        program = ending(["x", "v"], ["v", "x - x^3 - v/4 + 0.3*cos(t)"], 2 * math.pi)
        loop = Loop(dict(zip(program.state, program.outputs, strict=False)))
        return loop.run(dict.fromkeys(program.state, starts), 2).state

    starts = np.linspace(-2, 2, 41)
    together = images(starts)
    assert (images(starts[7:8]) == together[:, 7:8]).all()
    monkeypatch.setattr(loops, "_WORTH_COMPILING", math.inf)
    assert (images(starts[5:8]) == together[:, 5:8]).all()
    monkeypatch.setattr(loops, "_machine", lambda: None)
    assert (images(starts) == together).all()

"""Rates with a removable 0/0, against quadrature and scipy's `exprel`."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exprel

import continuation as ct
from relaymaps import SwitchedFlow

P = {"a": 0.1, "b": 4.0, "h": -40.0, "k": 10.0}


def rate(V):
    return 1 / exprel(-(V + 40) / 10)


def ghk(V):
    u = (V + 40) / 13
    return (0.1 - 2 * math.exp(-u)) / exprel(-u)


def over(function):
    return lambda V: function(u) / u if (u := (V + 40) / 10) else 1.0


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("0.1*(V + 40)/(1 - exp(-(V + 40)/10))", rate),
        ("(0.1*V + 4)/(1 - exp(-0.1*V - 4))", rate),
        ("-0.1*(V + 40)/expm1(-(V + 40)/10)", rate),
        ("1/(exp((h - V)/k) - 1)*(h - V)/k", rate),
        ("(a*V + b)*(1 - exp(-(V - h)/k))^-1", rate),
        ("(V + 40)/(10 - 10*exp(-4)*exp(-V/10))", rate),
        ("(V + 40)^2/(1 - exp(-(V + 40)/10))^2", lambda V: 100 * rate(V) ** 2),
        ("(V + 40)*((0.1 - 2*exp(-(V + 40)/13))/(1 - exp(-(V + 40)/13)))/13", ghk),
        ("(a - b/2*exp(-(V - h)/13))/(1 - exp(-(V - h)/13))*(V - h)/13", ghk),
        ("(V + 40)^3/(1 - exp(-(V + 40)/10))", lambda V: 10 * (V + 40) ** 2 * rate(V)),
        ("(1 - exp(-(V + 40)/10))/(V + 40)", lambda V: 0.1 / rate(V)),
        ("sin((V + 40)/10)/(0.1*V + 4)", over(math.sin)),
        ("(V + 40)/k/sinh((V + 40)/k)", lambda V: 1 / over(math.sinh)(V)),
        ("(V + 40)/k/tanh((V + 40)/k)", lambda V: 1 / over(math.tanh)(V)),
        # These two have nothing to cancel.
        ("(V - h)/(1 + exp(-(V - h)/k))", lambda V: (V + 40) / (1 + math.exp(-(V + 40) / 10))),
        ("(V - h)/(1 - exp((b - V)/k + 9))", lambda V: (V + 40) / -math.expm1((94 - V) / 10)),
    ],
)
def test_the_integral_through_the_zero_and_its_derivative(text, function):
    flow = ct.Flow(["V", "y"], ["45*sin(t)", text], period="2*pi", observe={"shown": text})
    for start in (-40.0, -85.0):

        def integral(start):
            return quad(lambda t: function(start + 45 - 45 * math.cos(t)), 0, 2 * math.pi)[0]

        local = flow.linearize(np.array([start, 0.0]), P, (), np.ones(2))
        slope = (integral(start + 1e-3) - integral(start - 1e-3)) / 2e-3
        assert local.image[1] == pytest.approx(integral(start), rel=1e-11)
        assert local.matrix[1, 0] == pytest.approx(slope, rel=1e-6, abs=1e-10)
        assert flow.observables(local.x, P)["shown"] == pytest.approx(function(start), rel=1e-14)


def test_a_true_pole_stays():
    flow = ct.Flow(["V", "y"], ["sin(t)", "(V - h)/(1 - exp(-V))"], period="2*pi")
    with pytest.raises(ArithmeticError, match="blows up"):
        flow(np.array([-1.0, 0.0]), {"h": 1e-3})


@pytest.mark.slow
def test_hodgkin_and_huxleys_equations_as_printed():
    define = {
        "am": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))",
        "an": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))",
    }
    rates = [
        "I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)",
        "am*(1 - m) - 4*exp(-(V + 65)/18)*m",
        "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
        "an*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
    ]
    flow = ct.Flow(["V", "m", "h", "n"], rates, define, section="V + 40")
    branch = ct.follow(flow, {"I": 10}, {"I": [10, 11]}, start=[-65, 0.05, 0.6, 0.32])
    assert branch["period"][0] == pytest.approx(14.638325, abs=1e-6)  # by scipy's DOP853
    assert not branch["unstable"].any()


@pytest.mark.slow
def test_in_a_switched_system():
    rates = ["I - 0.1*(V + 40)/(1 - exp(-(V + 40)/10))"]
    flow = SwitchedFlow(["V"], rates, resets=[{"when": "V > -20", "set": {"V": -60}}])
    branch = ct.follow(flow, {"I": 3}, {"I": [3, 4]}, start=[-40])
    period = quad(lambda V: 1 / (3 - rate(V)), -60, -20)[0]
    assert branch["period"][0] == pytest.approx(period, rel=1e-10)

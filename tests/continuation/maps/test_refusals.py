"""What is wrong with a map or a request is said in the user's terms."""

import re

import pytest

import continuation as ct
from continuation.plugin import Formula


def refused(words):
    return pytest.raises(ct.InputError, match=re.escape(words))


@pytest.mark.parametrize(
    ("state", "equations", "keys", "words"),
    [
        ("N", ["dN/dt = r*N"], {}, "in `rates`"),
        ("N", ["r*sin^2(N)"], {}, "sin(x)^2"),
        ("x", ["if x > 0 then 1"], {}, "if(x < 0, a, b)"),
        ("x", ["x⁻"], {}, "not a whole number"),
        ("x", ["x(t - 1, 2)"], {}, "an earlier value is x(t-1)"),
        ("x", ["sin(x, 2)"], {}, "takes one argument"),
        ("x", ["x(1 - x)"], {}, "write x*(...)"),
        ("xy", ["x' = y", "x' = 1"], {}, "gives x twice"),
        ("xy", ["x(t+1) = y(t)", "y(t) = x(t-1)"], {}, "at the same step"),
        (["x", "y(t-1)"], ["x"], {}, "but not 'y'"),
        (["pi"], ["1"], {}, "is taken"),
        ("x", ["x"], {"time": 1}, "names the step number"),
        ("x", ["x"], {"error": 2}, "relative error"),
        ("x", ["x"], {"define": {"y": "x' = 1"}}, "only the right-hand side"),
        ("x", ["x"], {"observe": {"symbols": "x"}}, "is taken"),
        ("x", ["x"], {"symbols": {"+": "x > 0"}}, "letters or digits"),
        ("x", ["x"], {"domain": {"x": 0}}, "list of inequalities"),
        ("x", ["x"], {"nodes": 3, "symbols": {"L": "x < 0"}}, "from node to node"),
        ("i", ["i"], {"nodes": 3}, "number of the node"),
        ("x", ["x" + " + x" * 100], {"nodes": 5000}, "characters in all"),
    ],
)
def test_wrong_equations(state, equations, keys, words):
    with refused(words):
        ct.Equations(list(state), equations, **keys)


def test_rates_with_left_sides():
    with refused("no left sides"):
        ct.Flow(["x", "v"], ["v' = -x + cos(t)", "x' = v"], period="2*pi")


@pytest.mark.parametrize(
    ("p", "vary", "at", "words"),
    [
        ({"theta": 0.5, "θ": 0.5}, {"theta": (0, 1)}, None, "given twice"),
        ({"theta": 0.5, "x": 1}, {"theta": (0, 1)}, None, "is a state variable"),
        ({"theta": 0.5, "label": 1}, {"theta": (0, 1)}, None, "names a column"),
        ({"theta": 0.5}, {"theta": (1, 1)}, None, "empty or too wide"),
        ({"theta": 0.5}, {"theta": (0, 1), "θ": (0, 1)}, None, "same parameter twice"),
        ({"theta": 0.5}, {"theta": (0, 1)}, {"b": [1]}, "not varied"),
    ],
)
def test_wrong_requests(p, vary, at, words):
    with refused(words):
        ct.follow(ct.Equations(["x"], ["theta*x + b"]), p | {"b": 1}, vary, start=[2], at=at)


class Own(ct.Map):
    def __call__(self, x, p):
        return x / 2

    def observables(self, x, p):
        return {"label": 1.0}


@pytest.mark.parametrize(
    ("map", "words"),
    [
        (lambda x: x, "f(x, p)"),
        (lambda x, p: None, "must return a list"),
        (lambda x, p: [x[0], x[0]], "2 values for a state of length 1"),
        (Own, "is a class"),
        (Own(), "name of another column"),
        ("x/2", "Expected a map"),
    ],
)
def test_wrong_functions(map, words):
    with refused(words):
        ct.follow(map, {"a": 0.5}, {"a": (0, 1)}, start=[1])


@pytest.mark.parametrize(
    ("state", "keys", "words"),
    [
        (None, {"angles": {"x": 1}}, "needs `state` too"),
        (None, {"domain": ["x > 0"]}, "needs `state` too"),
        (["x"], {"observe": {"y": "x(t-1)"}}, "Only typed equations"),
    ],
)
def test_wrong_facts_of_a_function(state, keys, words):
    with refused(words):
        ct.FunctionMap(lambda x, p: x, state, **keys)


def test_a_formula_outside_its_domain():
    with pytest.raises(ArithmeticError, match="outside its domain"):
        Formula("log(a)")({"a": -1.0})

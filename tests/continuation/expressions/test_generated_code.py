"""Generated code against an evaluation that shares nothing with it: Python's, on cmath."""

import ast
import cmath
import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import continuation as ct
from continuation.expressions import code
from continuation.expressions.graph import Graph
from continuation.expressions.operations import OPERATIONS
from continuation.maps.derivatives import Derivatives
from continuation.plugin import Formula

# Each form is defined, and not steep, for any real operands.
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / (2 + cos({})))", "-{}", "({})**2", "({})**3"),
    *("sin({})", "cos({})", "tanh({}/2)", "atan({}/2)", "asinh({}/2)", "exp(sin({}))"),
    *("tan(sin({})/2)", "sinh(sin({}))", "cosh(cos({}))", "expm1(cos({}))", "log1p(sin({})/2)"),
    *("asin(sin({})/2)", "acos(sin({})/2)", "atanh(sin({})/2)", "acosh(3 + sin({}))"),
    *("log(2 + sin({}))", "log2(2 + sin({}))", "log10(2 + sin({}))", "sqrt(2 + sin({}))"),
    *("cbrt(2 + sin({}))", "(2 + sin({}))**cos({})", "(2 + sin({}))**-1.5", "2**sin({})"),
    *("hypot(sin({}), 2 + cos({}))", "atan2(sin({}), 2 + cos({}))"),
    *("abs({})", "max({}, {})", "min({}, {})", "mod({}, 0.7)", "mod({}, 2 + sin({}))"),
    *("floor({})", "ceil({})", "sign({})", "heaviside({})", "where(lt({}, {}), {}, {})"),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "a", "x", "y", "0.3", "1.7"]),
    lambda inner: st.sampled_from(FORMS).flatmap(
        lambda form: st.tuples(*[inner] * form.count("{}")).map(lambda own: form.format(*own))
    ),
    max_leaves=6,
)
POINT, DIRECTION = np.array([0.4321, -0.8765, 1.2345]), np.array([0.6, -0.3, 0.5])


def in_complex_numbers(text):
    """The function along DIRECTION, with each switch held as it is at POINT."""
    held, place = [], [0]

    def decided(value):
        if place[0] == len(held):
            held.append(complex(value).real)
        place[0] += 1
        return held[place[0] - 1]

    names = vars(cmath) | {
        "expm1": lambda z: cmath.exp(z) - 1,
        "log1p": lambda z: cmath.log(1 + z),
        "log2": lambda z: cmath.log(z, 2),
        "cbrt": lambda z: z ** (1 / 3),
        "hypot": lambda u, v: cmath.sqrt(u * u + v * v),
        "atan2": lambda u, v: cmath.atan(u / v),
        "abs": lambda z: z if decided(z) >= 0 else -z,
        "max": lambda u, v: u if decided(u - v) >= 0 else v,
        "min": lambda u, v: u if decided(u - v) <= 0 else v,
        "mod": lambda u, v: u - v * math.floor(decided(u / v)),
        "floor": lambda z: math.floor(decided(z)),
        "ceil": lambda z: math.ceil(decided(z)),
        "sign": lambda z: np.sign(decided(z)),
        "heaviside": lambda z: float(decided(z) >= 0),
        "lt": lambda u, v: decided(u - v) < 0,
        "where": lambda c, u, v: u if c else v,
    }

    def along(t):
        place[0] = 0
        return eval(text, names, dict(zip("xya", (POINT + t * DIRECTION).tolist(), strict=True)))

    along(0)
    assume(all(abs(value - round(value)) > 1e-9 for value in held))
    return along


def typed(text):
    return ast.unparse(_Comparisons().visit(ast.parse(text)))


class _Comparisons(ast.NodeTransformer):
    def visit_Call(self, node):
        self.generic_visit(node)
        return (
            ast.Compare(node.args[0], [ast.Lt()], node.args[1:]) if node.func.id == "lt" else node
        )


def agree_with_contour_integrals(text):
    along, radius = in_complex_numbers(text), 0.04
    circle = [along(radius * cmath.exp(2j * math.pi * k / 32)) for k in range(32)]
    expected = (np.fft.fft(circle).real / 32)[:6] / radius ** np.arange(6)
    slack = 1e-13 * (1 + np.abs(circle).max()) / radius ** np.arange(6) + 1e-10 * np.abs(expected)
    map, x, p = ct.Equations(["x", "y"], [typed(text), "x"]), POINT[:2], {"a": float(POINT[2])}
    piece, state = map.settle(x, p, ["a"])
    assume(not piece.constraints and not map.angles)
    for derivatives in (map.derivatives, piece.derivatives, Derivatives(map)):
        values, matrix = derivatives.first(state, p, ["a"], np.ones(3))
        for order in (2, 3, 5):
            series = derivatives.series(state, p, ["a"], DIRECTION[:, None], order)
            found = np.array([values[0], matrix[0] @ DIRECTION, *(term[0, 0] for term in series)])
            assert (np.abs(found - expected[: order + 1]) <= slack[: order + 1]).all()
        assert derivatives.exact
    change = map.linearize(x, p, ["a"], np.ones(3)).change_along(DIRECTION)
    assert change[0] @ DIRECTION / 2 == pytest.approx(expected[2], abs=slack[2])
    program = map.as_program(x, p)
    block = np.array([x, x]).T, [np.full(2, value) for value in program.arguments(p)]
    images, matrices = program.jacobians(*block, varied=["a"])
    assert images[0] == pytest.approx(expected[0], abs=slack[0])
    assert program.steps(*block)[0] == pytest.approx(expected[0], abs=slack[0])
    assert matrices[:, 0] @ DIRECTION == pytest.approx(expected[1], abs=slack[1])


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=1)
@given(st.just(["(x*y + a)", "(y - x*a)", "(x*x)", "(a*y)"]))
def test_each_operation(form, operands):
    agree_with_contour_integrals(f"x*{form.format(*operands)}")


@settings(max_examples=60)
@given(EXPRESSIONS)
def test_random_expressions(text):
    agree_with_contour_integrals(text)


@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("x + 1/(1 + exp(1000*x))", 2, 1),
        ("x + 1/(1 + exp(353*x))", 2, 1),  # exp is finite, and its derivative is not
        ("x*exp(200*x)/(1 + exp(200*x))", 2, 1),
        ("exp(200*x)*(1/(1 + exp(200*x)))", 1, 0),
        ("log(1 + exp(200*x))", 400, 200),
        ("x + 1/cosh(1000*x)^2 + exp(-exp(1000*x))", 2, 1),
        ("x*tanh(exp(1000*x)) + 1/(1 + x^2000)", 2, 1),
        ("if(x < 0, sqrt(-x) + log(-x) + 1/(x - 2), 3*x)", 6, 3),
        ("x + heaviside(-x)*sqrt(-x) + (1 - heaviside(x))*log(-x)", 2, 1),
        ("x + sqrt(2*max(-x, 0))", 2, 1),
    ],
)
def test_a_finite_result_has_finite_derivatives(text, value, slope):
    map, x = ct.Equations(["x"], [text]), np.array([2.0])
    for derivatives in (map.derivatives, Derivatives(map)):
        values, matrix = derivatives.first(x, {}, (), x)
        assert [values[0], matrix[0, 0]] == pytest.approx([value, slope], abs=1e-12)
        assert np.abs(derivatives.series(x, {}, (), np.array([[0.01]]))).max() < 1e-12
        assert derivatives.exact
    images, matrices = map.as_program(x, {}).jacobians(x[:, None], [])
    assert [images[0, 0], matrices[0, 0, 0]] == pytest.approx([value, slope], abs=1e-12)


def test_a_power_with_a_parameter_as_exponent_at_zero():
    map = ct.Equations(["x"], ["x^z"])
    arguments = np.zeros(1), {"z": 2.0}, ["z"]
    assert map.derivatives.first(*arguments, np.ones(2))[1].tolist() == [[0, 0]]
    assert np.ravel(map.derivatives.series(*arguments, np.ones((1, 1)))).tolist() == [1, 0]


def test_every_variable_acting_on_every_other():
    names, x = [f"x{k}" for k in range(250)], np.linspace(0, 1, 250)
    map = ct.Equations(names, [f"{n}*total*a" for n in names], {"total": "+".join(names)})
    expected = np.column_stack([2 * (x.sum() * np.eye(250) + x[:, None]), x * x.sum()])
    assert np.allclose(map.derivatives.first(x, {"a": 2.0}, ["a"], np.ones(251))[1], expected)
    _, matrices = map.as_program(x, {}).jacobians(x[:, None], [2.0], varied=["a"])
    assert np.allclose(matrices[0], expected)


def test_maps_and_formulas_pickle():
    map = ct.Equations(["x"], ["abs(x) + a"]).settle(np.array([-1.0]), {"a": 1}, ()).map
    map.derivatives.first(np.ones(1), {"a": 1}, (), np.ones(1))
    assert pickle.loads(pickle.dumps(map))(np.array([3.0]), {"a": 1}) == [-2]
    assert pickle.loads(pickle.dumps(Formula("2*a")))({"a": 4.0}) == 8


@pytest.fixture
def sources(monkeypatch):
    seen, compiled = [], code._compiled
    monkeypatch.setattr(code, "_compiled", lambda text: seen.append(text) or compiled(text))
    return seen


def compile_everything(map):
    x, p = np.full(len(map.state), 0.3), dict.fromkeys(map.parameters, 0.7)
    for own, state in ((map, x), map.settle(x, p, ())):
        own(state, p), own.boundaries(state, p)
    program = map.as_program(x, p)
    program.jacobians(x[:, None], program.arguments(p), varied=map.parameters)
    program.series(x, program.arguments(p), 0, (), x[:, None], 3)


def assert_only_our_own_words(sources):
    own = {"given0", "given1", "given2", "given3", "n", "abs", "float"}
    own |= {"ArithmeticError", "ValueError", *code._ON_ARRAYS}
    for node in (node for text in sources for node in ast.walk(ast.parse(text))):
        if isinstance(node, ast.Name):
            assert node.id in own or re.fullmatch("(x|p|v|w_)[0-9]+", node.id)
        if isinstance(node, ast.Constant):
            assert isinstance(node.value, float) or node.value in OPERATIONS
        assert not isinstance(node, ast.Attribute)


def test_no_name_of_the_users_reaches_the_compiler(sources):
    text = "if(exit < __import__, abs(open(t-1))*lambda, mod(exit, print)) + part*clock"
    map = ct.Equations(["exit", "open"], [text, "exit"], {"part": "eval/exec"}, time="clock")
    compile_everything(map)
    assert len(sources) > 4
    assert_only_our_own_words(sources)
    assert Graph().input("exit()").name == "n"
    with pytest.raises(ValueError, match="no operation"):
        Graph().apply("exit", 1.0)


WORDS = [
    *"xy19.e+-*/^%(),<>=!|&[]' ²−;:#\"\\\n",
    *("**", "<=", "==", " if ", " else ", " and ", " or ", " not ", "if(", "mod(", "abs(", "max("),
    *("floor(", "sqrt(", "step(", "x(t-1)", "y[n]", "x(t+1)=", "n", "pi", "exit", "__x__", "1e308"),
]


@settings(max_examples=400)
@given(EXPRESSIONS, st.lists(st.tuples(st.integers(0, 99), st.sampled_from(WORDS)), max_size=3))
def test_any_text_gives_a_map_or_a_clean_error(sources, text, insertions):
    text = typed(text)
    for place, word in insertions:
        place %= len(text) + 1
        text = text[:place] + word + text[place:]
    sources.clear()
    try:
        map = ct.Equations(["x", "y"], [text, "x"], time="n")
    except ct.InputError:
        return
    compile_everything(map)
    assert_only_our_own_words(sources)

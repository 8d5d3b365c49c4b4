"""The loop, through each of its printers, against plain Python and high precision."""

import math
import signal
import subprocess
import sys
import threading
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from continuation.expressions import loop as loops
from continuation.expressions import rolling
from continuation.expressions.graph import Graph
from continuation.expressions.loop import Loop
from continuation.expressions.lowering import quick_log
from continuation.expressions.operations import SMOOTH, computed

PRINTERS = ("python", "numpy", "machine", "rolled")


def use(printer, patch):
    if printer in ("machine", "rolled"):
        pytest.importorskip("llvmlite")
    patch.setattr(loops, "_WORTH_COMPILING", math.inf if printer == "python" else 0)
    if printer == "numpy":
        patch.setattr(loops, "_machine", lambda: None)
    if printer == "rolled":
        patch.setattr(rolling, "MOST_OPERATIONS", 0)


@pytest.fixture(params=PRINTERS)
def printer(request, monkeypatch):
    use(request.param, monkeypatch)
    return request.param


def variables(count):
    graph = Graph()
    return [graph.variable() for _ in range(count)]


@pytest.mark.parametrize("lanes", [1, 37])
def test_orbits_sums_records_and_exits_are_those_of_a_plain_loop(printer, lanes):
    x, y, total, a, push = variables(5)
    image = 1 - a * x * x + y + push
    loop = Loop(
        {x: image, y: 0.3 * x, total: total + x.apply("<", 0.0)},
        until=image.apply("abs").apply("<", 10.0).apply("not"),
        record=[x],
        fed=[push],
    )
    values = np.linspace(1.6, 1.0, lanes)
    pushes = np.random.default_rng(0).normal(0, 0.01, (60, lanes))
    end = loop.run({x: 0.1, y: 0.0, total: 0, a: values, push: pushes}, 60)
    for lane, value in enumerate(values):
        u, v, orbit = 0.1, 0.0, []
        while len(orbit) < 60 and abs(u) < 10:
            u, v, orbit = 1 - value * u * u + v + pushes[len(orbit), lane], 0.3 * u, [*orbit, u]
        assert end.state[:, lane].tolist() == [u, v, sum(point < 0 for point in orbit)]
        assert (end.steps[lane], end.stopped[lane]) == (len(orbit), abs(u) >= 10)
        np.testing.assert_equal(end.recorded[:, 0, lane], orbit + [math.nan] * (60 - len(orbit)))
    assert end.stopped[0] and end.stopped.all() == (lanes == 1)


def test_no_lanes_and_no_steps(printer):
    (x,) = variables(1)
    assert Loop({x: x + 1}).run({x: []}, 5)[x].shape == (0,)
    assert Loop({x: x + 1}).run({x: 2.0}, 0)[x].tolist() == [2.0]


def test_a_nested_loop_ends_for_each_lane_by_itself(printer):
    root, square, x, count = variables(4)
    better = (root + square / root) / 2
    heron = Loop({root: better}, until=root.apply("<=", better))
    inner = heron.nested({root: x + 1, square: x}, 100)
    outer = Loop({x: inner[root], count: count + inner[heron.count]}, x.apply("<", 3.0))
    starts = np.geomspace(2, 1e9, 30)
    end = outer.run({x: starts, count: 0}, 10)
    np.testing.assert_allclose(end[x], starts ** (0.5**end.steps), rtol=1e-15)
    assert end.steps[[0, -1]].tolist() == [1, 6] and 2 < end[count][0] < 10 < end[count][-1]


def test_convolutions_give_catalans_numbers(printer):
    first, products, x = variables(3)
    catalan = Loop({first: first * 0}, record=[first + products], convolutions={products: (0, 0)})
    expected = [math.comb(2 * n, n) // (n + 1) for n in range(12)]
    assert catalan.run({first: 1.0}, 12).recorded[:, 0, 0].tolist() == expected
    outer = Loop({x: catalan.nested({first: x}, 12).recorded(11, 0)})
    assert outer.run({x: np.full(30, 2.0)}, 1)[x].tolist() == [expected[-1] * 2.0**12] * 30


SPECIAL = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-310, -1e-20, 1e18, -800.0, 1.7e308, math.nan]
BINARY = ("+", "-", "*", "/", "min", "max", "mod", "<", "<=", "==", "power", "hypot", "arctan2")
UNARY = (*(name for name in SMOOTH if name not in BINARY), "abs", "sign", "floor", "exponent")


def every_operation(lanes=slice(None)):
    a, b = variables(2)
    x, y = np.array([(u, v) for u in SPECIAL for v in SPECIAL])[lanes].T
    nodes = [*(a.apply(name) for name in UNARY), *(a.apply(name, b) for name in BINARY)]
    return x, y, Loop({}, record=nodes).run({a: x, b: y}, 1).recorded[0]


def test_every_operation_follows_ieee_arithmetic(printer):
    x, y, found = every_operation()
    pairs = np.array([x, y]).T.tolist()
    for name, row in zip((*UNARY, *BINARY), found, strict=True):
        expected = [computed(name, *pair[: 1 + (name in BINARY)]) for pair in pairs]
        np.testing.assert_allclose(row, expected, rtol=5e-16, err_msg=name)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_bits_do_not_depend_on_the_printer_or_on_the_other_lanes(monkeypatch):
    use("python", monkeypatch)
    expected = every_operation()[2]
    use("machine", monkeypatch)
    for lanes in (slice(None), slice(5, 100, 7), slice(40, 43)):
        np.testing.assert_equal(every_operation(lanes)[2], expected[:, lanes])


def exact_wave(x, first):
    """sin for `first` = 1 and cos for 0, by the series in exact fractions."""
    pi = Fraction("3.141592653589793238462643383279502884197169399375105820974944")
    r = Fraction(x) - 2 * pi * round(Fraction(x) / (2 * pi))
    r = Fraction(round(r * 2**200), 2**200)
    return sum((-1) ** (n // 2) * r**n / math.factorial(n) for n in range(first, 60, 2))


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos"])
def test_vector_functions_are_within_two_units_in_the_last_place(name):
    random = np.random.default_rng(1)
    near_zeros = np.pi / 2 * np.append(random.integers(1, 600_000, 30), [29, 204551])
    waves = np.concatenate([random.uniform(-9, 9, 100), near_zeros, [1e7, -3e15]])
    points, exact = {
        "exp": (np.append(random.uniform(-745, 709, 500), random.normal(size=500)), Decimal.exp),
        "log": (np.exp(np.append(random.uniform(-744, 709, 500), waves[:100] / 9)), Decimal.ln),
        "sin": (waves, lambda x: exact_wave(x, 1)),
        "cos": (waves, lambda x: exact_wave(x, 0)),
    }[name]
    (x,) = variables(1)
    found = Loop({x: x.apply(name)}).run({x: points}, 1)[x]
    for point, value in zip(points.tolist(), found.tolist(), strict=True):
        assert abs(Fraction(value) - Fraction(exact(Decimal(point)))) <= 2 * math.ulp(value)


@pytest.mark.slow
def test_a_ring_is_rolled_into_code_whose_length_does_not_grow(monkeypatch):
    machine = pytest.importorskip("continuation.expressions.machine")
    use("machine", monkeypatch)
    lengths, compiled = [], machine._compiled
    monkeypatch.setattr(machine, "_compiled", lambda s, o: lengths.append(len(s)) or compiled(s, o))
    for count in (300, 900):
        x = variables(count)
        mean = sum(x) / count
        f = [own * (2.2 * (1 - own)).apply("exp") for own in x]
        ring = {x[i]: 0.8 * f[i] + 0.1 * f[i - 1] + 0.1 * mean for i in range(count)}
        state = np.linspace(0.2, 1.5, count)
        end = Loop(ring).run(dict(zip(x, state, strict=True)), 50)
        for _ in range(50):
            images = state * np.exp(2.2 * (1 - state))
            state = 0.8 * images + 0.1 * np.roll(images, 1) + 0.1 * state.mean()
        np.testing.assert_allclose(end.state[:, 0], state, rtol=1e-9)
    assert lengths[-1] < 1.5 * lengths[0]


def test_a_run_that_returns_to_python_on_its_way_loses_nothing(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("continuation.expressions.machine"), "_FUEL", 50)
    use("machine", monkeypatch)
    (x,) = variables(1)
    end = Loop({x: x + 1}, x.apply("==", 99.0), [x]).run({x: np.arange(100.0)}, 80)
    assert end.steps.tolist() == [min(80, 100 - k) for k in range(100)]
    assert end.recorded[:, 0, 3].tolist() == list(range(3, 83))


def test_ctrl_c_ends_an_endless_run():
    (x,) = variables(1)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        Loop({x: 4 * x * (1 - x)}).run({x: 0.3}, 10**14)


def test_a_small_job_does_not_load_llvm():
    script = """
import sys
from continuation.expressions.graph import Graph
from continuation.expressions.loop import Loop
from continuation.expressions.lowering import quick_log
x = Graph().variable()
print(Loop({x: x + 1}).run({x: 0}, 1000)[x], "llvmlite" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["[1000.]", "False"]


def test_the_quick_logarithm_is_accurate_over_the_whole_range(printer):
    (x,), random = variables(1), np.random.default_rng(2)
    values = np.append(np.exp(random.uniform(-690, 700, 200)), random.uniform(0.5, 2, 200))
    loop = Loop({}, record=[quick_log(x)])
    found = loop.run({x: np.append(values, [1.0, 0.0, 1e-310, math.nan])}, 1).recorded[0, 0]
    np.testing.assert_allclose(found[:-4], np.log(values), rtol=1e-15, atol=1e-13)
    np.testing.assert_equal(found[-4:], [0.0, -math.inf, -math.inf, math.nan])

import cmath
import math
from itertools import groupby

import numpy as np
import pytest
from helpers import REFERENCE, read_csv
from hypothesis import given, settings
from hypothesis import strategies as st
from planes import curves, places, points_at

import continuation as ct
from continuation.maps.function import as_map
from continuation.maps.recipes import MapHandle
from continuation.periodic.points.meaning import described

ROWS = read_csv(REFERENCE / "normal_forms.csv")
POINTS = [list(rows) for _, rows in groupby(ROWS, lambda r: (r["map"], r["type"], r["parameters"]))]
HENON_PLANE = {"a": (-4.0, 4.0), "b": (0.3, 3.0)}


@pytest.mark.parametrize("rows", POINTS, ids=lambda rows: f"{rows[0]['map']}-{rows[0]['type']}")
def test_reference_values(rows):
    found = points_at(rows[0]["map"], rows[0]["type"], places(rows[0]["parameters"]))
    assert found
    for point, _ in found:
        for row in rows:
            assert point.normal_form[row["quantity"]] == pytest.approx(
                float(row["value"]), rel=1e-8
            )


@pytest.mark.parametrize(
    ("name", "branch", "label", "words"),
    [
        ("henon", "lp", "R11", "undecided"),
        ("henon", "pd", "R21", "undecided criticality"),
        ("henon", "pd", "LPPD1", "undecided criticality"),
        ("delayed_logistic", "ns", "R41", "undecided: |A| = 1"),
        ("delayed_logistic", "ns", "R11", "stable invariant curves nearby"),
        ("adaptive_control", "ns", "R41", "two fold curves of 4-cycles are born; unstable"),
        ("generalized_henon", "lp", "LPPD1", "a subcritical NS curve of 2-cycles"),
        ("generalized_henon", "lp", "LPPD2", "a supercritical NS curve of 2-cycles"),
        ("generalized_henon", "ns", "R41", "saddle 4-cycles"),
        ("fish", "pd", "GPD1", "a fold curve of 2-cycles is born"),
    ],
)
def test_words(name, branch, label, words):
    note = curves(name)[branch][label].note
    assert words in note
    assert ("undecided" in note) == ("undecided" in words)


def turned(x, y, angle, real, imaginary):
    """exp(i angle) (x + i y) (real + i imaginary), in real numbers."""
    u, v = x * real - y * imaginary, x * imaginary + y * real
    return [u * math.cos(angle) - v * math.sin(angle), u * math.sin(angle) + v * math.cos(angle)]


def resonant(w, count, c, size):
    """lambda z (1 + c |z|^2) + size conj(z)^(count - 1)"""
    x, y = w
    square = x * x + y * y
    u, v = turned(x, y, 2 * math.pi / count, 1 + c.real * square, c.imag * square)
    power = (
        [x * x - y * y, -2 * x * y] if count == 3 else [x**3 - 3 * x * y * y, y**3 - 3 * x * x * y]
    )
    return [u + size * power[0], v + size * power[1]]


def known_forms(a, b, c, d):
    """For each type: the number of variables, the normal form, and its invariants."""

    def chenciner(w):
        r = w[0] ** 2 + w[1] ** 2
        return turned(*w, 0.9, 1 + b * r * r, a * r + c * r * r)

    def fold_ns(w):
        x, r = w[0], w[1] ** 2 + w[2] ** 2
        pair = turned(*w[1:], 0.9, 1 + a * x + b * x * x, d * x + a * x * x)
        return [x + x * x + math.copysign(1, d) * r + c * x**3, *pair]

    def flip_ns(w):
        r, s = w[0] ** 2, w[1] ** 2 + w[2] ** 2
        return [-w[0] * (1 + a * r + b * s), *turned(*w[1:], 0.9, 1 + c * r + d * s, r - s)]

    def double_ns(w):
        r, s = w[0] ** 2 + w[1] ** 2, w[2] ** 2 + w[3] ** 2
        first = turned(*w[:2], 0.9, 1 + a * r + b * s, r)
        return first + turned(*w[2:], 2.3, 1 + c * r + d * s, s - r)

    def fold_flip(w):
        x, y = w
        return [x + a * x * x + np.sign(b) * y * y + c * x**3 + d * x * y * y, -y + x * y]

    modes = {"sign_p11": np.sign(a), "sign_p22": np.sign(d), "theta": b / d, "delta": c / a}
    return {
        "CP": (1, lambda w: [w[0] + a * w[0] ** 3], {"sign_c": np.sign(a)}),
        "GPD": (1, lambda w: [-w[0] + a * w[0] ** 5], {"sign_e": np.sign(a)}),
        "CH": (2, chenciner, {"L2_over_im_d1_squared": b / a**2 + 0.5}),
        "R1": (
            2,
            lambda w: [w[0] + w[1], w[1] + a * w[0] ** 2 + b * w[0] * w[1]],
            {"b_over_a": b / a},
        ),
        "R2": (
            2,
            lambda w: [w[1] - w[0], -w[1] + a * w[0] ** 3 + b * w[0] ** 2 * w[1]],
            {"sign_C": np.sign(a), "D_over_C": b / a},
        ),
        "R3": (2, lambda w: resonant(w, 3, complex(a, b), c), {"re_c": (a / c**2 - 1) / 3}),
        "R4": (
            2,
            lambda w: resonant(w, 4, complex(a, b), c),
            {"re_A": a / abs(c), "im_A": b / abs(c)},
        ),
        "LPPD": (2, fold_flip, {"s": np.sign(b), "a": a, "c": c, "d": d}),
        "LPNS": (3, fold_ns, {"s": np.sign(d), "re_a": a, "im_a": d, "re_b": b, "im_b": a, "c": c}),
        "PDNS": (3, flip_ns, modes),
        "NSNS": (4, double_ns, modes),
    }


def hidden(form, count, random, others=(0.4, -1.7)):
    """The form and two hyperbolic directions, seen through shears and a linear map with units."""
    n = count + len(others)
    linear = 10 ** random.uniform(-3, 3, (n, 1)) * np.linalg.qr(random.normal(size=(n, n)))[0]
    shears = [
        (k % n, *random.uniform(-1, 1, (2, n)) * (np.arange(n) != k % n)) for k in range(n + 1)
    ]

    def sheared(w, steps, sign):
        w = list(w)
        for k, first, second in steps:
            u, v = first @ w, second @ w
            w[k] = w[k] + sign * u * v * (1 + u + v * v) / 2
        return w

    def function(x, p):
        w = sheared(np.linalg.inv(linear) @ x, shears[::-1], -1)
        image = [*form(w[:count]), *(m * own for m, own in zip(others, w[count:], strict=True))]
        return linear @ sheared([value + p["a"] for value in image], shears, 1)

    return function, np.abs(linear).max(axis=1)


def at_origin(function, sizes, type):
    handle, state, p = MapHandle(as_map(function, None)), np.zeros(len(sizes)), {"a": 0.0, "b": 0.0}
    point = ct.Point(handle, state, p, {}, np.empty(0), 0, type, sizes=sizes)
    return described(point, {"a": (-1.0, 1.0), "b": (-1.0, 1.0)})


@pytest.mark.parametrize("type", known_forms(1, 1, 1, 1))
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_invariants_survive_a_change_of_coordinates(type, seed):
    random = np.random.default_rng(seed)
    count, form, invariants = known_forms(*random.uniform(0.3, 2, 4) * random.choice([-1, 1], 4))[
        type
    ]
    point = at_origin(*hidden(form, count, random), type)
    assert {name: point.normal_form[name] for name in invariants} == pytest.approx(invariants, 1e-7)
    assert "; stable" not in f"; {point.note}"  # one of the other multipliers is unstable


@pytest.mark.parametrize(
    ("type", "coefficients"),
    [("CP", (0, 1, 1, 1)), ("GPD", (0, 1, 1, 1)), ("CH", (1, -0.5, 1, 1)), ("R1", (1, 2, 1, 1)),
     ("R2", (0, 1, 1, 1)), ("R3", (1, 1, 0, 1)), ("R4", (1, 1, 0, 1)), ("LPPD", (1, 0, 1, 1)),
     ("LPNS", (0, 1, 1, 1)), ("PDNS", (1, 1, 1, 1)), ("NSNS", (1, 1, 1, 0))],
)  # fmt: skip
def test_a_hidden_degenerate_point_is_undecided(type, coefficients):
    with np.errstate(all="ignore"):
        count, form, _ = known_forms(*np.array(coefficients, dtype=float))[type]
    point = at_origin(*hidden(form, count, np.random.default_rng(1)), type)
    assert point.note.startswith("undecided") or "; undecided" in point.note
    assert all(abs(value) < 1e12 for value in point.normal_form.values())


def test_a_further_resonance_leaves_the_point_undecided():
    def form(w):
        x, y = w
        z = x**4 - 6 * x * x * y * y + y**4, 4 * x * y * (y * y - x * x)  # conj(z)^4
        u, v = turned(x, y, 2 * math.pi / 5, 1 + (x * x + y * y) ** 2, 0)
        return [u + z[0], v + z[1]]

    point = at_origin(*hidden(form, 2, np.random.default_rng(2)), "CH")
    assert point.note == "undecided: the angle is resonant as well"


def test_a_branch_point_is_not_taken_for_a_fold():
    map = ct.Equations(["x", "y"], ["a*x + x^2 + y^2", "b*y + x*y"])
    line = ct.follow(map, {"a": 0.5, "b": -0.5}, {"b": (-1.5, 0)}, start=[0, 0])
    point = ct.follow(line["PD1"], vary={"a": (0, 1.5), "b": (-1.5, 0)})["LPPD1"]
    assert "belongs to a branch point" in point.note


def test_a_cycle_has_the_normal_form_of_its_iterate():
    once = ["y", "a - b*x - y^2 - x*y/2 - 0.3*y^3"]
    twice = ct.Equations(["x", "y"], ["z", "a - b*y - z^2 - y*z/2 - 0.3*z^3"], {"z": once[1]})
    p, start, found = {"a": 1.9, "b": 0.7}, [1.046, 0.235], []
    for map, iterate in ((ct.Equations(["x", "y"], once), 2), (twice, 1)):
        line = ct.follow(map, {**p, "a": 1.96}, {"a": (1.95, 1.97)}, start=start, iterate=iterate)
        found.append(ct.follow(line["NS1"], vary={"a": (1.9, 4), "b": (0.3, 1)}).special_points)
    assert [point.type for point in found[0]] == ["R4", "R3", "R2"]
    for cycle, fixed in zip(*found, strict=True):
        assert cycle.normal_form == pytest.approx(fixed.normal_form, rel=1e-7)
    assert "8-cycles" in found[0][0].note


def test_differences_give_only_the_digits_that_they_support():
    def plain(x, p):
        x, y = map(float, x)
        return [
            y,
            p["a"] - p["b"] * x - y * y - x * y / 2 - 0.3 * math.pow(y, 3) + 0 * cmath.exp(x).real,
        ]

    line = ct.follow(plain, {"a": 0.1, "b": 0.9}, {"a": (0, 1)}, start=[0.05, 0.05])
    curve = ct.follow(line["NS1"], vary=HENON_PLANE)
    assert curve.derivatives == "finite differences"
    for point in curve.special_points:
        exact = curves("generalized_henon")["ns"][point.label]
        assert point.note == exact.note
        for name, value in point.normal_form.items():
            digits = len(f"{value:.15f}".rstrip("0").partition(".")[2])
            assert digits < 12
            assert abs(value - exact.normal_form[name]) <= 2 * 10.0**-digits
            assert value == pytest.approx(exact.normal_form[name], rel=0.05)


def test_a_flip_that_meets_branch_points_on_a_bound_is_undecided():
    """Kopel's duopoly. At m = r = 1 the origin has the multipliers +1 and -1."""
    map = ct.Equations(["x", "y"], ["(1-r)*x + r*m*y*(1-y)", "(1-r)*y + r*m*x*(1-x)"])
    curves = ct.follow(map, {"m": 2, "r": 0.5}, {"m": (0.5, 2), "r": (0.5, 1)}, start=[0.5, 0.5])
    notes = [point.note for point in curves.special_points if point.type == "LPPD"]
    assert notes
    assert all("undecided" in note for note in notes)


def test_the_tip_of_a_tongue_on_a_circle_of_fixed_points_is_no_cusp():
    """With a = 0 the map turns the unit circle by w. The folds lie on w = a and w = -a."""
    define = {"g": "exp((1 - x^2 - y^2)/4)", "t": "w + a*y"}
    map = ct.Equations(["x", "y"], ["g*(x*cos(t) - y*sin(t))", "g*(x*sin(t) + y*cos(t))"], define)
    line = ct.follow(map, {"w": 0, "a": 0.2}, {"w": (-1, 1)}, start=[1, 0])
    edge = ct.follow(line["LP1"], vary={"w": (-1, 1), "a": (0, 0.4)})
    assert np.abs(edge["w"]) == pytest.approx(edge["a"], abs=1e-9)
    assert (edge["a"].min(), edge.special_points) == (0, ())


def test_an_eigenvector_with_equal_entries_keeps_its_sign_in_every_trial():
    """At (2, 1/4) the eigenvector is (1, -1), and the normal form is (x + y, y + x^2)."""
    map = ct.Equations(["x", "y"], ["a*x + y", "x^2 + b"])
    fold = ct.follow(map, {"a": 0.5, "b": -0.4}, {"b": (-1, 0.2)}, start=[-0.4, -0.2])["LP1"]
    point = ct.follow(fold, vary={"a": (0.1, 2.5), "b": (-2.5, 2)})["R11"]
    assert point.normal_form["s"] == -1

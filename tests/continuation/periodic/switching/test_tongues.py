import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from helpers import REFERENCE, read_csv
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from planes import largest_first

import continuation as ct
from continuation.periodic.switching.tongues import checked_fractions

ROWS = [row for row in read_csv(REFERENCE / "tongues.csv") if row["map"] != "circle"]
# Smaller than the reference maps' own, since far from their tips the edges only cost time.
PLANES = {
    "delayed_logistic": {"r": (1.2, 2.6), "eps": (-0.2, 0.6)},
    "generalized_henon": {"a": (-0.8, 0.5), "b": (0.85, 1.3)},
    "adaptive_control": {"b": (-0.53, -0.515), "k": (0.6, 1.1)},
}


@cache
def start(name):
    return ct.run(REFERENCE / "maps" / f"{name}.toml", out=False)["main.NS1"]


def edges_of(point, vary, tongues, **options):
    return [
        branch
        for branch in ct.follow(point, vary=vary, tongues=tongues, **options)
        if branch.tongue
    ]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['map']}-{row['p']}-{row['q']}")
def test_reference_edges(row):
    fraction, free, fixed = f"{row['p']}/{row['q']}", row["free"], row["fixed"]
    at = {fixed: float(row["fixed_value"])}
    edges = edges_of(start(row["map"]), PLANES[row["map"]], [fraction], at=at)
    assert [(e.tongue, e.curve, e.period, e.failed) for e in edges] == [
        (fraction, "LP", int(row["q"]), False)
    ] * 2
    for edge in edges:
        tip = edge.points[0].parameters
        assert (tip[free], tip[fixed]) == pytest.approx(
            (float(row["tip_free"]), float(row["tip_fixed"]))
        )
    points = sorted((edge["UZ1"] for edge in edges), key=lambda point: point.parameters[free])
    for point, side in zip(points, ("low", "high"), strict=True):
        assert point.parameters[free] == pytest.approx(float(row[side]), abs=1e-10)
        state = list(map(float, row[f"state_{side}"].split()))
        assert largest_first(point) == pytest.approx(state, abs=1e-9)


@pytest.mark.parametrize(("unit", "shift"), [(1e-7, 0), (1e-3, 1)])
def test_edges_do_not_depend_on_the_unit_or_the_origin(unit, shift):
    x, y = (f"(({name} - {shift})/{unit})" for name in "xy")
    map = ct.Equations(["x", "y"], [f"{shift} + {unit}*(r*{x}*(1 - {y}) + eps)", "x"])
    line = ct.follow(map, {"r": 1.9, "eps": 0}, {"r": (1.5, 2.5)}, start=[shift + 0.47 * unit] * 2)
    edges = edges_of(line["NS1"], {"r": (1.5, 2.4), "eps": (-0.2, 0.3)}, ["1/7"], at={"eps": 0})
    found = sorted(edge["UZ1"].parameters["r"] for edge in edges)
    assert found == pytest.approx([float(ROWS[0]["low"]), float(ROWS[0]["high"])], abs=1e-10)


def normal_form(q, size, angle="t"):
    """z -> exp(i angle) z (1 + a - |z|^2 + size conj(z)^q / |z|^2), as a polynomial."""
    define = {"c1": "x", "s1": "-y"}
    for k in range(2, q):  # the powers of conj z
        define |= {f"c{k}": f"x*c{k - 1} + y*s{k - 1}", f"s{k}": f"x*s{k - 1} - y*c{k - 1}"}
    define |= {
        "g": "1 + a - x^2 - y^2",
        "u": f"g*x + {size}*c{q - 1}",
        "v": f"g*y + {size}*s{q - 1}",
        "w": angle,
    }
    map = ct.Equations(["x", "y"], ["u*cos(w) - v*sin(w)", "u*sin(w) + v*cos(w)"], define)
    return ct.follow(map, {"a": -0.1, "t": 0.4}, {"a": (-0.1, 0.1)}, start=[0, 0])["NS1"]


@pytest.mark.parametrize("q", [5, 12])
def test_edges_neither_merge_nor_fall_onto_the_fixed_point(q):
    """To leading order they are t = 2 pi / q +- a^(q/2 - 1), at |z| = sqrt(a)."""
    tip, levels = 2 * math.pi / q, [1e-4, 1e-3, 0.01, 0.04]
    vary = {"a": (-0.05, 0.05), "t": (0.3, 1.5)}
    edges = edges_of(normal_form(q, 1), vary, [f"1/{q}"], at={"a": levels})
    assert [edge.ends[1].reason for edge in edges] == ["range", "range"]
    for a, *pair in zip(levels, *(edge.special_points for edge in edges), strict=True):
        offsets = sorted(point.parameters["t"] - tip for point in pair)
        width = a ** (q / 2 - 1)
        assert offsets == pytest.approx([-width, width], rel=0.15, abs=1e-14)
        first, second = (complex(*point.state[:2]) for point in pair)
        assert [abs(first), abs(second)] == pytest.approx([math.sqrt(a)] * 2, rel=0.1)
        assert ((first / second) ** q).real < -0.5  # opposite phases


def test_a_tongue_of_no_width_is_one_line():
    (line,) = edges_of(normal_form(7, 0), {"a": (-0.05, 0.2), "t": (0.3, 1.5)}, ["1/7"])
    assert "too narrow to resolve" in line.remarks[0]
    assert line.special_points == ()
    assert line["a"][-1] == 0.2
    assert line["t"] == pytest.approx(2 * math.pi / 7, abs=1e-12)
    assert line["x"] ** 2 + line["y"] ** 2 == pytest.approx(line["a"], abs=1e-12)


@pytest.mark.parametrize("q", [5, 12])
def test_a_tongue_between_two_tips_is_followed_once(q):
    tip = 2 * math.pi / q
    point = normal_form(q, 0.1, f"{tip} + 0.2*(t^2 + x^2 + y^2 - 0.1)")
    edges = edges_of(point, {"a": (-0.1, 0.3), "t": (-0.5, 0.5)}, [f"1/{q}"])
    assert len(edges) == 2
    for edge in edges:
        assert "closes in a tip" in edge.ends[1].detail
        assert edge["t"][[0, -1]] == pytest.approx([-math.sqrt(0.1), math.sqrt(0.1)])
        assert edge["a"].max() == pytest.approx(0.1, rel=0.6)


def test_the_edges_of_a_closed_tongue_meet_in_its_cusp():
    vary = {"a": (-0.5, 0.5), "b": (0.85, 1.4)}
    first, second = edges_of(start("generalized_henon"), vary, ["2/9"])
    assert first.points[-1].type == second.points[-1].type == "CP"
    assert first.points[-1].parameters == pytest.approx(second.points[-1].parameters, abs=1e-8)


def test_iteration_locks_inside_a_tongue_and_not_outside():
    edges = edges_of(
        start("delayed_logistic"), PLANES["delayed_logistic"], ["1/7"], at={"eps": 0.0}
    )
    low, high = sorted(edge["UZ1"].parameters["r"] for edge in edges)

    def locks(r):
        orbit = [0.5, 0.6]
        for _ in range(10_000):
            orbit.append(r * orbit[-1] * (1 - orbit[-2]))
        return np.abs(np.subtract(orbit[-7:], orbit[-14:-7])).max() < 1e-9

    shares = (-0.05, 0.05, 0.95, 1.05)
    assert [locks(low + share * (high - low)) for share in shares] == [False, True, True, False]


def test_the_figure_shades_and_labels_each_tongue():
    edges = edges_of(start("delayed_logistic"), PLANES["delayed_logistic"], 6)
    ax = ct.plot(edges, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["1/5", "1/6"]
    tints = [each.get_paths() for each in ax.collections if isinstance(each, PolyCollection)]
    for eps, expected in ((0.28, [True, False]), (0.33, [False, False])):
        inside = [any(path.contains_point((1.68, eps)) for path in tint) for tint in tints]
        assert inside == expected


def test_which_fractions_are_asked_for():
    assert list(map(str, checked_fractions(8))) == [
        "1/5",
        "2/5",
        "1/6",
        "1/7",
        "2/7",
        "3/7",
        "1/8",
        "3/8",
    ]
    assert checked_fractions(["2/10", "4/5", " 2 / 11"]) == [Fraction(1, 5), Fraction(2, 11)]


@pytest.mark.parametrize(
    ("value", "words"),
    [(4, "5 to 64"), (["1/4"], "R4"), ([0.2], "in quotes"), (True, "in quotes"), ([], "in quotes"),
     (["1/0"], "between 0 and 1"), (["1/500"], "above 64")],
)  # fmt: skip
def test_wrong_fractions(value, words):
    with pytest.raises(ct.InputError, match=words):
        checked_fractions(value)


def test_an_odd_map_has_tongues_of_mirror_pairs():
    map = ct.Equations(["x", "y"], ["y", "a*y - b*x - y^3 + 0.4*x*y^2"])
    line = ct.follow(map, {"a": 0.5, "b": 0.9}, {"b": (0.8, 1.2)}, start=[0, 0])
    edges = edges_of(line["NS1"], {"a": (0.3, 1.5), "b": (0.8, 1.03)}, ["1/5"], at={"b": 1.02})
    low, high = sorted(edge["UZ1"].parameters["a"] for edge in edges)

    def locks(a):
        x = [0.3, 0.1]
        for _ in range(20_000):
            x.append(a * x[-1] - 1.02 * x[-2] - x[-1] ** 3 + 0.4 * x[-2] * x[-1] ** 2)
        return np.abs(np.subtract(x[-5:], x[-10:-5])).max() < 1e-8

    shares = (-0.1, 0.1, 0.9, 1.1)
    assert [locks(low + share * (high - low)) for share in shares] == [False, True, True, False]


def test_two_tips_within_one_step_of_the_curve():
    point = normal_form(5, 1, f"{2 * math.pi / 5} + t^2 - 1e-6")
    edges = edges_of(point, {"a": (-0.1, 1e-3), "t": (-0.5, 0.5)}, ["1/5"])
    assert sorted({round(edge["t"][0], 10) for edge in edges}) == [-1e-3, 1e-3]


def test_a_chosen_value_next_to_the_tip_is_found():
    levels = [1e-9, 1e-7, 1e-3]
    vary = {"a": (-0.05, 0.05), "t": (0.3, 1.5)}
    for edge in edges_of(normal_form(5, 1), vary, ["1/5"], at={"a": levels}):
        assert [point.parameters["a"] for point in edge.special_points] == levels
        squares = [point.state[:2] @ point.state[:2] for point in edge.special_points]
        assert squares == pytest.approx(levels, rel=0.1)


CIRCLE = ct.Equations(["t"], ["t + W - K/(2*pi)*sin(2*pi*t)"], angles={"t": 1})


@pytest.mark.parametrize(
    "row",
    [row for row in read_csv(REFERENCE / "tongues.csv") if row["map"] == "circle"],
    ids=lambda row: f"{row['p']}-{row['q']}-{row['fixed_value']}",
)
def test_reference_edges_of_the_circle_map(row):
    level, ends = float(row["fixed_value"]), [float(row["low"]), float(row["high"])]
    vary = {"W": (ends[0] - 0.1, ends[1] + 0.1), "K": (0, 1.02)}
    p = {"W": sum(ends) / 2, "K": level}
    line = ct.follow(CIRCLE, p, {"W": vary["W"]}, iterate=int(row["q"]))
    edges = [ct.follow(line[label], vary=vary, at={"K": level}) for label in ("LP1", "LP2")]
    assert sorted(edge["UZ1"].parameters["W"] for edge in edges) == pytest.approx(ends, abs=1e-10)
    for edge in edges:
        assert edge["W"][edge["K"] == 0] == pytest.approx([float(row["tip_free"])], abs=1e-10)


def test_a_narrow_tongue_of_the_circle_map_reaches_its_tip():
    (line,) = ct.follow(CIRCLE, {"K": 0.9}, {"W": (0.29, 0.32)}, box={}, iterate=7)
    edge = ct.follow(line["LP1"], vary={"W": (0, 1), "K": (0, 0.95)})
    assert [end.reason for end in edge.ends] == ["range", "range"]
    assert edge.special_points == ()
    assert edge["W"][edge["K"] == 0] == pytest.approx([2 / 7], abs=1e-12)


def test_a_fold_that_is_followed_inwards_ends_on_its_tip():
    row, map = ROWS[0], start("delayed_logistic").map
    line = ct.follow(map, {"r": 2.19, "eps": 0}, {"r": (2.1, 2.3)}, start=[0.9, 0.7], iterate=7)
    edge = ct.follow(line["LP1"], vary={"r": (2, 2.4), "eps": (-0.2, 0.01)})
    lowest = edge["eps"].argmin()
    assert not edge.failed
    assert (edge["r"][lowest], edge["eps"][lowest]) == pytest.approx(
        (float(row["tip_free"]), float(row["tip_fixed"])), abs=1e-10
    )


@pytest.mark.slow
def test_an_edge_keeps_to_its_fold_where_another_all_but_crosses():
    """At a = -0.766 it turns within 1e-5 of the range. Shorter steps find the same cusp there."""
    edge, other = edges_of(start("generalized_henon"), {"a": (-4, 4), "b": (0.3, 3)}, ["3/11"])
    assert edge["CP3"].parameters["a"] == pytest.approx(-0.76589533, abs=1e-7)
    assert edge.ends[1].reason == other.ends[1].reason == "range"


def test_a_tongue_that_joins_two_curves_is_followed_once():
    map = ct.Equations(["x", "y"], ["t + w/(1 + exp(-x)) + 6/(1 + exp(-y))", "3 - 6/(1 + exp(-x))"])
    vary = {"t": (-8, -3), "w": (5, 6.5)}
    found = ct.follow(map, {"t": -7, "w": 5}, vary, start=[-2, 2], tongues=["1/6"])
    assert [curve.curve for curve in found] == ["NS", "NS", "LP", "LP"]
    assert all("closes in a tip" in edge.ends[1].detail for edge in found[2:])


def test_a_tongue_that_opens_only_far_from_its_tip():
    """Kaldor's map is odd, so its 1/9 tongue is as narrow as one of 18-cycles."""
    map = ct.Equations(["y", "k"], ["y + a*(atan(y) - 0.6*k - s*y)", "0.2*k + atan(y)"])
    line = ct.follow(map, {"a": 1, "s": 0.7}, {"a": (1, 2)}, start=[0, 0])
    edges = edges_of(line["NS1"], {"a": (0.5, 4), "s": (0.3, 0.9)}, ["1/9"])
    ends = [edge.points[-1] for edge in edges]
    # The 9-cycles of that s, followed in a alone, turn at both edges.
    cycles = ct.follow(map, ends[0].parameters, {"a": (3, 4)}, start=ends[0].state[:2], iterate=9)
    turns = [point.parameters["a"] for point in cycles.special_points]
    assert (min(turns), max(turns)) == pytest.approx(
        sorted(end.parameters["a"] for end in ends), abs=1e-11
    )
    assert max(turns) - min(turns) > 1e-8


def test_wide_swings_are_not_taken_for_a_narrow_tongue():
    map = ct.Equations(["x"], ["x*exp(r - a*x - x(t-1))"])
    line = ct.follow(map, {"r": 0.5, "a": 0.3}, {"r": (0.1, 3)}, start=[0.4])
    edges = edges_of(line["NS1"], {"r": (0.1, 8), "a": (-0.9, 4)}, ["1/6"])
    assert [edge.ends[1].reason for edge in edges] == ["range", "range"]
    far = max((edge.points[-1] for edge in edges), key=lambda point: point.parameters["r"])
    x, (r, a) = far.phases["x"], (far.parameters[name] for name in "ra")
    assert (r, x.min() < 1e-10) == (8, True)
    # In logarithms all points have the same size.
    assert np.log(np.roll(x, -1) / x) == pytest.approx(r - a * x - np.roll(x, 1), abs=1e-9)
    steps = [[[1 - a * now, -past], [1, 0]] for now, past in zip(x, np.roll(x, 1), strict=True)]
    assert max(abs(np.linalg.eigvals(np.linalg.multi_dot(steps[::-1])))) == pytest.approx(1)

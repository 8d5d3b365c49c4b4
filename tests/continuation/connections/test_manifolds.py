"""Arms against closed forms, and crossings against reference values and a second method."""

import math
from functools import cache
from itertools import accumulate

import numpy as np
import pytest
from helpers import REFERENCE, read_csv
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from saddles import EQUATIONS, HENON, arms, henon, nearest_on, numbers, parameters, saddle

import continuation as ct

HOMOCLINIC = read_csv(REFERENCE / "homoclinic.csv")
FIRST = np.array([float(HOMOCLINIC[0][name]) for name in "xy"])


@cache
def reference_manifold(map, values, start):
    return ct.manifold(saddle(EQUATIONS[map], parameters(values), numbers(start)))


def states(manifold):
    return np.array([point.state for point in manifold.special_points])


def has_crossing(manifold, x, within=1e-10):
    return np.abs(states(manifold)[:, : len(x)] - x).max(axis=1).min() < within


@pytest.mark.parametrize("row", HOMOCLINIC, ids=lambda row: row["map"])
def test_reference_crossings_at_the_default_length(row):
    manifold = reference_manifold(row["map"], row["parameters"], row["saddle"])
    x = np.array([float(row["x"]), float(row["y"])])
    (point,) = (p for p in manifold.special_points if np.abs(p.state - x).max() < 1e-11)
    assert (point.type, point.converged) == ("HOM", True)
    assert point.angle == pytest.approx(float(row["angle"]), abs=1e-9)
    for side in ("unstable", "stable"):
        distance, length = nearest_on(manifold, side, x)
        assert distance < 1e-6
        if row[f"length_{side}"]:
            assert length == pytest.approx(float(row[f"length_{side}"]), rel=1e-6)


def test_the_crossings_are_those_of_the_polygons_counted_along_the_unstable_one():
    manifold = reference_manifold(*(HOMOCLINIC[0][key] for key in ("map", "parameters", "saddle")))
    found = []
    for lengths, one in arms(manifold, "unstable"):
        for _, other in arms(manifold, "stable"):
            a, b = (each[1:, 0] + 1j * each[1:, 1] for each in (one, other))
            left = ((b - a[:-1, None]) * np.diff(a).conj()[:, None]).imag > 0
            right = ((a[:, None] - b[:-1]) * np.diff(b).conj()).imag > 0
            rows, _ = np.nonzero((left[:, 1:] != left[:, :-1]) & (right[1:] != right[:-1]))
            found += [(lengths[k + 1], *one[k + 1]) for k in rows]
    assert len(found) >= 4
    assert states(manifold) == pytest.approx(np.array(sorted(found))[:, 1:], abs=0.02)
    assert manifold["HOM2"].trajectory()["x"][-1] == pytest.approx(0.6313544770895, abs=1e-6)


@pytest.mark.slow
def test_mcmillans_manifolds_coincide():
    manifold = ct.manifold(saddle(EQUATIONS["mcmillan"], {"mu": 2}, [0, 0]), length=6)
    x, y = manifold["x"], manifold["y"]
    assert np.abs(x**2 * y**2 + x**2 + y**2 - 4 * x * y).max() < 1e-6
    for row in read_csv(REFERENCE / "exact_manifolds.csv"):
        distance, length = nearest_on(manifold, row["manifold"], [float(row[k]) for k in "xy"])
        assert distance < 1e-6
        assert length == pytest.approx(float(row["length"]), rel=1e-6)
    assert manifold.special_points == ()
    assert "no isolated crossing" in manifold.remarks[-1]
    with pytest.raises(ct.ComputationError, match="They coincide"):
        ct.follow(manifold, vary={"mu": (1.5, 3)})


def test_layers_that_nearly_coincide_are_told_apart():
    # The lobes are 1e-5 wide, and longer arms come back as near. Only two orbits cross each way.
    equations = ["x + y + k*sin(x)", "y + k*sin(x)"]
    point = saddle(equations, {"k": 0.3}, [0, 0], angles={"x": "2*pi"})
    x, y = states(ct.manifold(point, length=3.9)).T
    assert len(x) == 4
    assert np.minimum(np.abs(x - np.pi), np.abs(x - y / 2 - np.pi)).max() < 1e-10


@pytest.mark.slow
def test_crossings_are_listed_although_the_arms_come_back_to_the_saddle():
    equations = ["y", "-x + 4*y/(1 + y^2) + e*y"]
    x, y = states(ct.manifold(saddle(equations, {"e": 1e-4}, [0, 0]), length=5.4)).T
    # The map is reversible, and its loops cross on the diagonal next to McMillan's.
    assert np.abs(x[np.abs(x - y) < 1e-10] - 2**0.5).min() < 1e-3


def test_a_stable_manifold_that_is_a_closed_curve_is_drawn_once():
    # The circle (x - 1/2)^2 + (y - 1/2)^2 = const is stable if x and y are averaged.
    equations = ["r*(x*(1 - x) + y*(1 - y))/2"] * 2
    fixed = 1 - 1 / 3.5
    manifold = ct.manifold(saddle(equations, {"r": 3.5}, [fixed, fixed]), length=5)
    girth = 2 * np.pi * 2**0.5 * (fixed - 0.5)
    assert [each[-1] for each, _ in arms(manifold, "stable")] == pytest.approx(
        [girth] * 2, rel=1e-6
    )
    assert any("closes on itself" in remark for remark in manifold.remarks)


@settings(max_examples=4, phases=[Phase.generate])
@given(
    st.sampled_from([-40, -1.3, 1.2, 3]),
    st.sampled_from([-0.7, -0.01, 0, 0.3]),
    st.floats(0.2, 2),
)
def test_a_linear_saddle_in_bent_coordinates(unstable, stable, c):
    # With v = y - c x^2 and u = x - v^2 / 3, the map multiplies u and v.
    v, u = f"(y - {c}*x^2)", f"(x - (y - {c}*x^2)^2/3)"
    image = f"(m*{u} + ({stable}*{v})^2/3)"
    point = saddle([image, f"{stable}*{v} + {c}*{image}^2"], {"m": unstable}, [0, 0])
    manifold = ct.manifold(point, length=1.5)
    for side in ("unstable", "stable"):
        drawn = list(arms(manifold, side))
        assert [lengths[-1] for lengths, _ in drawn] == pytest.approx([1.5, 1.5], rel=1e-6)
        assert drawn[0][1][1] @ drawn[1][1][1] < 0
        for _, each in drawn:
            x, y = (each[1:] + each[:-1]).T / 2
            off = y - c * x**2 if side == "unstable" else x - (y - c * x**2) ** 2 / 3
            assert np.abs(off).max() < 1.5e-6
    assert manifold.special_points == ()


def test_a_stable_manifold_goes_on_where_the_map_folds_it():
    # u = x - y^2 is doubled, and y is folded at y = 1/2, beyond which points have two preimages.
    equations = ["m*(x - y^2) + (y*(1 - y)/2)^2", "y*(1 - y)/2"]
    manifold = ct.manifold(saddle(equations, {"m": 2}, [0, 0]), length=3)
    (_, up), _ = arms(manifold, "stable")
    assert up[:, 1].max() > 1.5
    assert np.abs(up[:, 0] - up[:, 1] ** 2).max() < 1e-6


def test_every_crossing_of_a_drawn_preimage_is_listed():
    # x does not feel y, so the stable set is the upright lines through the preimages of its x.
    a = 3.9
    manifold = ct.manifold(saddle(["a*x*(1 - x)", "y/5 + x"], {"a": a}, [0.74, 0.9]), length=4)
    lines = np.unique([each[0, 0].round(9) for _, each in arms(manifold, "stable")])
    assert len(lines) == 5
    for line in lines:
        images = accumulate(range(5), lambda x, _: a * x * (1 - x), initial=line)
        assert min(abs(x - (1 - 1 / a)) for x in images) < 1e-7
        sides = [each[1:, 0] > line for _, each in arms(manifold, "unstable")]
        passages = sum(np.count_nonzero(np.diff(each)) for each in sides)
        assert np.count_nonzero(np.abs(states(manifold)[:, 0] - line) < 1e-8) == passages


def test_a_preimage_that_the_map_turns_over_twice():
    # At x^2 = a both variables are reversed, so the determinant has the sign it has at the saddle.
    point = saddle(["a*x - x^3", "(0.5 - x^2)*y"], {"a": 2.8}, [0, 0])
    root = math.sqrt(2.8)
    found = states(ct.manifold(point, length=1.75))
    assert all(np.abs(found - [x, 0]).max(axis=1).min() < 1e-10 for x in (root, -root))


def test_the_corners_of_lozis_manifolds():
    a, b = 1.7, 0.5
    point = saddle(["1 - a*abs(x) + y", "b*x"], {"a": a, "b": b}, [0.4, 0.2])
    manifold = ct.manifold(point, length=3)
    (x, y), (unstable, stable) = point.state, sorted(np.roots([1, a, -b]))
    # The stable line bends where it meets x = 0, and the unstable one at the image of that place.
    assert nearest_on(manifold, "stable", [0, y - x * b / stable])[0] < 1e-6
    assert nearest_on(manifold, "unstable", [1 + y - x * b / unstable, 0])[0] < 1e-6
    assert manifold.remarks == ()


def test_a_stable_arm_does_not_turn_back_at_a_hairpin():
    point = saddle(["1 - a*abs(x) + y", "b*x"], {"a": 1.55, "b": 0.6}, [0.4, 0.2])
    for _, each in arms(ct.manifold(point, length=12), "stable"):
        headings = np.diff(each, axis=0) / np.linalg.norm(np.diff(each, axis=0), axis=1)[:, None]
        assert (headings[1:] * headings[:-1]).sum(axis=1).min() > -0.999


def test_arms_stop_at_the_boundary():
    class Fenced(ct.Map):
        state = ("x", "y")

        def __call__(self, x, p):
            return [p["m"] * x[0], x[1] / 2]

        def boundaries(self, x, p):
            return {"fence": 1 - x[0] - 2 * x[1]}

    manifold = ct.manifold(saddle(Fenced(), {"m": 3}, [0, 0]), length=2)
    ends = [lengths[-1] for side in ("unstable", "stable") for lengths, _ in arms(manifold, side)]
    assert ends == pytest.approx([1, 2, 0.5, 2], abs=1e-6)
    assert (manifold["x"] + 2 * manifold["y"]).max() <= 1
    assert ["boundary" in remark for remark in manifold.remarks] == [True, True]


def test_a_cycle_has_the_arms_and_crossings_of_its_iterate():
    p = {"a": 1.4, "b": 0.3}
    cycle = saddle(HENON, p, [-0.47, 0.29], iterate=2)
    twice = ["1 - a*(1 - a*x^2 + y)^2 + b*x", "b*(1 - a*x^2 + y)"]
    one, other = (saddle(twice, p, x) for x in cycle.state.reshape(2, 2))
    whole, between = ct.manifold(cycle, length=1.7), ct.manifold(other, one, length=1.7)
    assert whole.headline.startswith("4 unstable and 4 stable arms")
    assert {point.type for point in whole.special_points} == {"HOM"}
    assert {point.type for point in between.special_points} == {"HET"}
    assert all(has_crossing(whole, x) for x in states(between))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "side"),
    [
        ([*HENON, "0.9*z + x/20"], "unstable"),
        (["y/b", "x - 1 + a*(y/b)^2", "3*z + x"], "stable"),
    ],
)
def test_in_three_dimensions_one_side_is_drawn_and_crossings_are_found(equations, side):
    manifold = ct.manifold(saddle(equations, {"a": 1.4, "b": 0.3}, [0.6, 0.2, 0]), length=2.5)
    assert set(manifold["side"]) == {side}
    assert "2 dimensions" in manifold.remarks[0]
    assert has_crossing(manifold, FIRST)


@pytest.mark.parametrize(
    ("equations", "p", "start", "length", "count"),
    [
        (["y", "-b*x + a*y - y^3", "z/50000"], {"a": 300, "b": 0.9}, [0, 0], 5000, 8),
        ([*HENON, "z/1000"], {"a": 1e4, "b": -1}, [0.01, -0.01], 2.2, 3),
        ([*HENON, "z/2 + x/1000"], {"a": 1e4, "b": -1}, [0.01, -0.01], 2.2, 3),
        ([*HENON, "z/10"], {"a": 1.4, "b": 0.3}, [0.6, 0.2], 4.5, 8),
    ],
)
def test_shooting_finds_the_crossings_of_the_plane(equations, p, start, length, count):
    """A third variable changes nothing, so the polygons of the planar map tell which there are.

    The strong saddles have a horseshoe that is far smaller than the length. So orbits can stay in
    it for any number of steps, and no list is complete.
    """
    plane = ct.manifold(saddle(equations[:2], p, start), length=length)
    space = ct.manifold(saddle(equations, p, [*start, 0]), length=length)
    assert len(plane.special_points) == count
    assert all(has_crossing(space, x, 1e-7) for x in states(plane))
    assert ("incomplete" in space.remarks[-1]) == (p["a"] > 2)


def test_shooting_backwards_finds_the_crossings_of_a_strong_saddle():
    equations, p = ["y/b", "x - 1 + a*(y/b)^2"], {"a": 1e4, "b": -1}
    plane = ct.manifold(saddle(equations, p, [0.01, -0.01]), length=2.2)
    space = ct.manifold(saddle([*equations, "1000*z"], p, [0.01, -0.01, 0]), length=2.2)
    assert len(plane.special_points) == 3
    assert all(has_crossing(space, x, 1e-7) for x in states(plane))


def test_a_map_that_depends_on_the_step_is_taken_a_period_at_a_time():
    # The two steps swap the sign of x, and together are two of Henon's.
    equations = ["-cos(pi*n)*(1 - a*x^2 + y)", "cos(pi*n)*b*x"]
    point = saddle(equations, {"a": 1.4, "b": 0.3}, [0.6, 0.2], time="n", period=2)
    assert states(ct.manifold(point, length=1.8)) == pytest.approx(FIRST[None], abs=1e-10)


def test_units_and_origins_change_nothing():
    equations = ["1001 - a*(x - 1000)^2 + 1e6*y", "1e-6*b*(x - 1000)"]
    manifold = ct.manifold(saddle(equations, {"a": 1.4, "b": 0.3}, [1000.6, 2e-7]))
    found = (states(manifold) - [1000, 0]) * [1, 1e6]
    assert np.abs(found - FIRST).max(axis=1).min() < 1e-10


def test_a_function_that_gives_no_derivatives():
    def plain(x, p):
        return [1 - p["a"] * math.pow(float(x[0]), 2) + x[1], p["b"] * x[0]]

    manifold = ct.manifold(saddle(plain, {"a": 1.4, "b": 0.3}, [0.6, 0.2]), length=1.8)
    assert states(manifold) == pytest.approx(FIRST[None], abs=1e-10)


@pytest.mark.slow
def test_an_implicit_map():
    class Implicit(ct.Map):
        state, constraints = ("x", "y"), 1

        def start(self, p):
            return [0.6, 0.2, 0.4]

        def __call__(self, x, p):
            return [1 + x[1] - p["a"] * x[2], 0.3 * x[0], np.exp(x[2]) - np.exp(x[0] ** 2)]

    manifold = ct.manifold(saddle(Implicit(), {"a": 1.4}, None), length=1.7)
    assert has_crossing(manifold, [*FIRST, FIRST[0] ** 2])


def test_on_a_cylinder_an_orbit_comes_home_after_a_turn():
    equations = ["x + y + k*sin(x)", "y + k*sin(x)"]
    manifold = ct.manifold(saddle(equations, {"k": 1.5}, [0, 0], angles={"x": "2*pi"}), length=5)
    assert 0 <= manifold["x"].min() < manifold["x"].max() < 2 * np.pi
    # The map is reversible, so its manifolds cross on the line x = pi, once each way round.
    on_line = states(manifold)[np.abs(states(manifold)[:, 0] - np.pi) < 1e-10]
    assert sorted(np.sign(on_line[:, 1])) == [-1, 1]
    assert np.nanmax(np.abs(np.diff(ct.plot(manifold).lines[0].get_xdata()))) < 0.2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ct.manifold(henon(a=0.2)), "attracts in every direction"),
        (lambda: ct.manifold(saddle(["m*x", "3*y"], {"m": 2}, [0, 0])), "repels"),
        (lambda: ct.manifold(henon(), henon(a=1.3)), "`to` has a = 1.3"),
        (
            lambda: ct.manifold(henon(), saddle(["a*x", "b*y"], {"a": 1.4, "b": 0.3}, [0, 0])),
            "same",
        ),
        (lambda: ct.manifold(henon(), length=-1), "must be positive"),
        (lambda: ct.manifold("main.UZ1"), "must be a saddle"),
    ],
)
def test_wrong_requests(call, words):
    with pytest.raises(ct.InputError, match=words):
        call()


def test_two_surfaces_are_refused():
    map = ct.Equations(list("wxyz"), ["m*w", "3*x", "y/2", "z/3"])
    with pytest.raises(ct.InputError, match="must be a curve"):
        ct.manifold(saddle(map, {"m": 2}, [0, 0, 0, 0]))


@pytest.mark.slow
def test_a_heteroclinic_list_is_incomplete_where_an_orbit_can_go_round_the_target():
    """The target's homoclinic orbits have steps that add up to between 4 and 6."""
    equations, p = ["1 - a*x^2 + y", "b*x", "z/5"], {"a": 1.4, "b": 0.3}
    source, target = (saddle(equations, p, [x, 0.3 * x, 0]) for x in (-1.13, 0.63))
    short, long = (ct.manifold(source, target, length=length) for length in (2.5, 6))
    assert short.special_points and "incomplete" not in short.remarks[-1]
    assert "incomplete" in long.remarks[-1]

"""Critical curves against closed forms."""

import pickle

import numpy as np
import pytest
from helpers import read_csv
from matplotlib.figure import Figure

import continuation as ct

SQUARE = {"x": (-2, 2), "y": (-2, 2)}
# LC_-1 is x = 0, LC is y = b, and LC_1 is the parabola y = b + ((x - b) / a)^2.
QUADRATIC, P = ["a*x + y", "b + x^2"], {"a": 0.7, "b": -0.82}


def curves_of(equations, p=None, box=SQUARE, images=1, **options):
    return ct.critical(ct.Equations(["x", "y"], equations, **options), p, box, images=images)


def arms(curves, rank, names=("x", "y")):
    """The vertices of each polygon, and the middles of its edges."""
    for number in np.unique(curves["arm"][curves["rank"] == rank]):
        rows = (curves["rank"] == rank) & (curves["arm"] == number)
        states = np.array([curves[name][rows] for name in names])
        yield np.hstack([states, (states[:, 1:] + states[:, :-1]) / 2])


def assert_quadratic(curves, unit=1.0, origin=0.0):
    (fold,), (image,), (parabola,) = (
        [(arm - origin) / unit for arm in arms(curves, rank)] for rank in (-1, 0, 1)
    )
    assert np.abs(fold[0]).max() < 1e-9
    assert (fold[1].min(), fold[1].max()) == pytest.approx((-2, 2), abs=1e-8)
    assert image[1] == pytest.approx(P["b"], abs=1e-9)
    x, y = parabola
    assert y == pytest.approx(P["b"] + ((x - P["b"]) / P["a"]) ** 2, abs=2e-5)
    assert y.max() == pytest.approx(P["b"] + 4, abs=1e-7)


def test_the_quadratic_map():
    curves = curves_of(QUADRATIC, P, images=2)
    assert list(curves.columns) == ["rank", "arm", "x", "y"]
    assert set(curves["rank"]) == {-1, 0, 1}
    assert_quadratic(curves)


def test_units_and_origins_change_nothing():
    equations = ["5 + a*(x - 5) + (y - 5)", "5 + 1e-4*b + 1e4*(x - 5)^2"]
    box = dict.fromkeys("xy", (5 - 2e-4, 5 + 2e-4))
    assert_quadratic(curves_of(equations, P, box, images=2), 1e-4, 5)


@pytest.mark.slow
def test_a_function_that_gives_no_derivatives():
    def step(x, p):
        return [p["a"] * float(x[0]) + float(x[1]), p["b"] + float(x[0]) ** 2]

    assert_quadratic(ct.critical(step, P, SQUARE, images=2, state=["x", "y"]))


def test_the_number_of_preimages_changes_across_the_image():
    """Kopel's duopoly. The preimages of (u, v) are the real roots of a quartic."""
    curves = curves_of(["(x + 3*y*(1 - y))/2", "(y + 3*x*(1 - x))/2"], box=[(-1, 2), (-1, 2)])
    folds = list(arms(curves, -1))
    assert len(folds) == 2
    for x, y in folds:
        assert (x - 0.5) * (y - 0.5) == pytest.approx(1 / 36, abs=3e-6)

    def count(u, v):
        x = np.polynomial.Polynomial([0, 1])
        y = 2 * v - 3 * x * (1 - x)
        return np.count_nonzero((x + 3 * y * (1 - y) - 2 * u).roots().imag == 0)

    for arm in arms(curves, 0):
        for u, v in arm.T[20 : arm.shape[1] // 2 : 50]:
            near = [count(u + du, v + dv) for du in (-1e-5, 1e-5) for dv in (-1e-5, 1e-5)]
            assert max(near) - min(near) == 2


@pytest.mark.parametrize("second", ["0.5*x", "0.5*x + 2*y"])
def test_a_kink_is_one_curve_whether_it_folds_the_plane_or_not(second):
    curves = curves_of(["1 - 1.7*abs(x) + y", second])
    (fold,), (image,) = arms(curves, -1), arms(curves, 0)
    assert np.abs(fold[0]).max() < 1e-12
    assert image[1] == pytest.approx((image[0] - 1) * 2 * ("y" in second), abs=1e-8)


def test_each_side_of_a_jump_has_an_image_and_an_unused_switch_has_none():
    curves = curves_of(["if(x^2 + y^2 < 1, x/2, 3 + x + abs(y)/2)", "y"])
    circle, *rays = sorted(arms(curves, -1), key=lambda arm: -np.ptp(arm[1]))
    assert np.hypot(*circle) == pytest.approx(1, abs=1e-5)
    assert sorted(np.abs(x).min() for x, _ in rays) == pytest.approx([1, 1], abs=1e-4)
    images = [arm for arm in arms(curves, 0) if np.ptp(arm[1]) > 1]
    (x, y), (u, v) = sorted(images, key=lambda arm: arm[0].max())
    assert np.hypot(2 * x, y) == pytest.approx(1, abs=1e-5)
    assert np.hypot(u - 3 - np.abs(v) / 2, v) == pytest.approx(1, abs=1e-5)


def test_an_image_is_cut_where_the_next_step_jumps():
    curves = curves_of(["y", "abs(x) + if(x < 1, 0, 1)"], box=[(-0.5, 0.5), (-2, 2)], images=2)
    heights = [(y.min(), y.max()) for _, y in arms(curves, 1)]
    assert np.array(sorted(heights)) == pytest.approx(np.array([(0, 2), (2, 3)]), abs=1e-5)


def test_roots_do_not_magnify_the_rounding_of_a_border():
    """In Puu's duopoly a firm that produces nothing gets no answer, exactly."""
    equations = ["max(sqrt(y) - y, 0)", "max(sqrt(x/6) - x, 0)"]
    curves = curves_of(equations, box=[(0.1, 0.2), (0, 0.05)], images=4)
    assert curves["x"][curves["rank"] == -1] == pytest.approx(1 / 6)
    assert not curves["y"][curves["rank"] == 2].any()


def test_an_angle_and_a_forcing():
    curves = curves_of(["x + 2*sin(x)", "y/2"], box={"y": (0, 1)}, angles={"x": "2*pi"})
    assert sorted(x.mean() for x, _ in arms(curves, -1)) == pytest.approx(
        np.pi * np.array([2, 4]) / 3
    )
    forced = curves_of(["abs(x) + cos(pi*n)/(-2)", "y/2"], time="n", period=2)
    assert sorted(x.mean() for x, _ in arms(forced, -1)) == pytest.approx([-0.5, 0, 0.5])


def test_curves_end_at_the_edge_of_the_domain():
    curves = curves_of(QUADRATIC, P, domain=["y >= 0"], images=2, observe={"sum": "x + y"})
    assert curves["y"][curves["rank"] == -1].min() == pytest.approx(0, abs=2e-6)
    assert set(curves["rank"]) == {-1, 0}
    assert curves["sum"] == pytest.approx(curves["x"] + curves["y"])


@pytest.mark.parametrize(
    "equations",
    [["1 - 1.4*x^2 + y", "0.3*x"], ["x", "y/x"], ["sin(0.3*x + 0.7*y)", "0.9*x + 2.1*y"]],
)
def test_an_invertible_map_a_pole_and_a_flattening_have_none(equations):
    curves = curves_of(equations)
    assert (len(curves["x"]), curves.headline) == (0, "no critical curve")
    assert "keeps its sign" in curves.remarks[0]


def test_a_closed_curve_that_is_smaller_than_a_cell_is_found():
    """The determinant is x^2 + y^2 - 1e-6, and a cell is 0.01 wide."""
    curves = curves_of(["x^3/3 + x*y^2 - 1e-6*x", "y"])
    (circle,) = arms(curves, -1)
    assert np.hypot(*circle) == pytest.approx(1e-3, abs=4e-6)
    assert np.ptp(circle, axis=1) == pytest.approx([2e-3, 2e-3], abs=1e-5)


@pytest.mark.parametrize("slope", [0, 0.7])
def test_two_curves_within_one_cell_get_a_remark_but_a_double_zero_does_not(slope):
    def curves(gap):
        return curves_of([f"(x - {slope}*y)^3/3 - {gap}*x", "y"])

    (remark,) = curves(1e-8).remarks
    assert "narrower than a cell" in remark
    assert "keeps its sign" in curves(0).remarks[0]


def test_images_that_grow_too_long_are_left_out_with_a_remark(monkeypatch):
    monkeypatch.setattr("continuation.connections.critical.MOST_POINTS", 20_000)
    curves = curves_of(["y", "1.9 - x^2"], box=[(-1, 1), (-1, 1)], images=100)
    assert f"rank {curves['rank'].max() + 1} and above" in curves.remarks[0]


TEXT = """\
[map]
state = ["x", "y"]
equations = ["a*x + y", "b + x^2"]
[parameters]
a = 0.7
b = -0.82
[[critical]]
name = "lc"
box = { x = [-2, 2], y = [-2, 2] }
images = 2
"""


def test_a_run_file_is_stored_resumed_and_drawn(run_text, here, monkeypatch):
    status, shown, _ = run_text(TEXT)
    assert status == 0
    assert "lc: 1 critical curve, and its images under 2 steps" in shown
    assert list(read_csv(here / "out/tables/lc.csv")[0]) == ["rank", "arm", "x", "y"]
    assert (here / "out/diagram.png").exists()
    monkeypatch.setattr("continuation.connections.critical._folds", None)
    assert run_text(TEXT, "--resume")[0] == 0
    curves = pickle.loads(pickle.dumps(ct.load(here / "out")["lc"]))
    assert_quadratic(curves)
    assert "1 critical curve" in curves._repr_html_()


def test_the_figure_keeps_to_the_box_if_the_images_run_off():
    ax = ct.plot(curves_of(QUADRATIC, P, images=8), ax=Figure().add_subplot())
    assert len(ax.lines) == 3
    assert np.abs([ax.get_xlim(), ax.get_ylim()]).max() < 2.5


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("box = { x = [-2, 2], y = [-2, 2] }", "", "`box` is missing"),
        ("images = 2", "images = 101", "`images`"),
        (", y = [-2, 2]", "", "each state variable"),
        ("b = -0.82", "", "no value"),
    ],
)
def test_a_wrong_table_is_refused_before_computing(run_text, here, old, new, words):
    status, _, errors = run_text(TEXT.replace(old, new))
    assert (status, words in errors) == (2, True)
    assert not (here / "out").exists()


def test_a_map_of_three_variables_is_refused():
    with pytest.raises(ct.InputError, match="two variables"):
        ct.critical(ct.Equations(list("xyz"), ["y", "z", "x^2"]), {}, [(0, 1)] * 3)

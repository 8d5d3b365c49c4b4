"""The preimages of a stable manifold, against closed forms and plain iteration."""

import numpy as np
import pytest
from helpers import read_csv
from saddles import arms, henon, saddle
from scipy.spatial import KDTree

import continuation as ct

DUOPOLY = ["x + v*x*(7 - x - y/2)", "y + w*y*(5 - y - x/2)"]


def duopoly(w=0.55, **options):
    return saddle(DUOPOLY, {"v": 0.24, "w": w}, [7, 0], **options)


def stable_states(manifold):
    return np.concatenate([states for _, states in arms(manifold, "stable")])


def test_without_a_box_it_says_that_preimages_are_left_out():
    manifold = ct.manifold(duopoly(), length=30)
    assert np.abs(stable_states(manifold)[:, 1]).max() < 1e-12
    assert "a `box` adds them" in manifold.remarks[-1]
    # The right arm ends at 7 + 1 / v, which is mapped onto the origin.
    assert any("4.166" in text and "a preimage of a fixed" in text for text in manifold.remarks)
    assert ct.manifold(henon(), length=1).remarks == ()


@pytest.mark.parametrize(
    ("box", "options"),
    [([(-1, 12), (-1, 8)], {}), ([(0, 12), (0, 8)], {"domain": ["x >= 0", "y >= 0"]})],
)
def test_the_long_edge_of_a_duopolys_basin(box, options):
    manifold = ct.manifold(duopoly(**options), length=30, box=box)
    (right, _), (left, _), (_, edge) = arms(manifold, "stable")
    assert (right[-1], left[-1]) == pytest.approx((1 / 0.24, 7), abs=1e-4)
    x, y = edge.T
    assert 1 + 0.55 * (5 - y - x / 2) == pytest.approx(0, abs=1e-9)
    # Its ends are the two preimages of the origin that lie off the first axis.
    corner = np.linalg.solve([[1, 0.5], [0.5, 1]], [7 + 1 / 0.24, 5 + 1 / 0.55])
    assert (x.min(), x.max()) == pytest.approx((0, corner[0]), abs=1e-3)
    assert not any("left out" in text or "incomplete" in text for text in manifold.remarks)


def test_a_box_far_from_the_saddle_gets_its_part():
    _, _, (_, edge) = arms(ct.manifold(duopoly(), length=30, box=[(1, 2), (5, 7)]), "stable")
    assert sorted(edge[[0, -1], 0]) == pytest.approx([1, 2], abs=1e-8)


@pytest.mark.slow
def test_the_stable_set_is_the_edge_between_two_basins():
    """In Kopel's duopoly the diagonal and its preimages part the basins of two equilibria."""
    equations = ["(x + m*y*(1 - y))/2", "(y + m*x*(1 - x))/2"]
    manifold = ct.manifold(saddle(equations, {"m": 3.4}, [0.7, 0.7]), box=[(0, 1.05)] * 2)

    def iterated(x, y, count):
        for _ in range(count):
            x, y = (x + 3.4 * y * (1 - y)) / 2, (y + 3.4 * x * (1 - x)) / 2
            yield x - y

    drawn = stable_states(manifold)
    assert np.abs(list(iterated(*drawn.T, 30))).min(axis=0).max() < 1e-5
    x, y = np.meshgrid(np.linspace(0.01, 1.04, 300), np.linspace(0.012, 1.04, 301))
    *_, last = iterated(x, y, 300)
    changes = np.diff(np.sign(last), axis=1) != 0
    edges = np.column_stack([x[:, 1:][changes], y[:, 1:][changes]])
    assert len(edges) > 800
    assert KDTree(drawn).query(edges)[0].max() < 0.01


def test_a_preimage_that_is_smaller_than_a_cell_is_found():
    """The stable set holds the line x = 0, and the circle on which the first factor vanishes."""
    point = saddle(["m*x*((x - 1)^2 + y^2 - 1e-6)", "y/2"], {"m": 2}, [0, 0])
    manifold = ct.manifold(point, length=1, box=[(0.9, 1.1), (-1, 1)])
    x, y = stable_states(manifold).T
    on_circle = np.abs(np.hypot(x - 1, y) - 1e-3) < 1e-6
    assert np.ptp(y[on_circle]) == pytest.approx(2e-3, abs=1e-5)


def test_orbits_that_go_far_out_and_come_back_get_a_remark():
    """Points next to x = 1 are thrown out to about 40, from where they fall back."""
    point = saddle(["m*x*exp(-x^2/50) + 40*x^2*exp(-100*(x - 1)^2)", "y/2"], {"m": 1.1}, [0, 0])
    manifold = ct.manifold(point, length=1, box=[(-2, 2), (-1, 1)])
    assert any("go far beyond it and come back" in remark for remark in manifold.remarks)


def test_a_dense_stable_set_is_cut_short_with_a_remark(monkeypatch):
    monkeypatch.setattr("continuation.connections.growing.preimages._MOST_POINTS", 3000)
    manifold = ct.manifold(henon(), length=2, box=[(-2, 2), (-1, 1)])
    assert "higher rank are left out" in manifold.remarks[-1]
    assert len(manifold.special_points) == 1


def test_a_box_in_a_run_file(run_text, here):
    text = f"""\
[map]
state = ["x", "y"]
equations = {DUOPOLY}
[parameters]
v = 0.24
w = 0.55
[[branch]]
name = "edge"
start = [7, 0]
vary = {{ v = [0.2, 0.24] }}
at = {{ v = [0.24] }}
[[manifold]]
name = "set"
from = "edge.UZ1"
length = 30
box = {{ x = [-1, 12], y = [-1, 8] }}
"""
    assert run_text(text.replace(", y = [-1, 8]", ""))[0] == 2
    assert run_text(text)[0] == 0
    rows = [row for row in read_csv(here / "out/tables/set.csv") if row["side"] == "stable"]
    assert max(float(row["y"]) for row in rows) == pytest.approx(5 + 1 / 0.55, abs=1e-4)
    assert ct.load(here / "out")["set"].box == {"x": (-1, 12), "y": (-1, 8)}

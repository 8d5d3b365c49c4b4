"""Circles from a run file: stored, resumed, gone on from, and drawn."""

import numpy as np
import pytest
from helpers import read_csv
from matplotlib.figure import Figure

import continuation as ct

# Circles x^2 + y^2 = s at p = s^2 - s/2, unstable for s < 1/4.
FOLD = """\
[map]
state = ["x", "y"]
define = { s = "x^2 + y^2", g = "1 + p + s/2 - s^2" }
equations = ["g*(cos(b)*x - sin(b)*y)", "g*(sin(b)*x + cos(b)*y)"]
[parameters]
p = -0.1
b = 1
[[branch]]
name = "main"
start = [0, 0]
vary = { p = [-0.1, 0.1] }
depth = 1
[[branch]]
name = "circle"
from = "main.NS1"
vary = { p = [-0.1, 0.1] }
at = { p = [-0.04] }
max_step = 0.2
"""
PORTRAIT = '[[plot]]\nkind = "portrait"\npoints = ["circle.UZ1", "circle.UZ2"]\n'


def test_stored_resumed_and_gone_on_from(run_text, here):
    status, output, _ = run_text(FOLD + PORTRAIT)
    assert status == 0
    assert "LP1 -0.0625000000 unstable 1 -> 0" in " ".join(output.split())
    rows = read_csv(here / "out" / "branches" / "circle.csv")
    assert {"rotation", "lyapunov", "unstable", "error", "min_x", "max_y"} <= set(rows[0])
    result = ct.load(here / "out")
    assert list(result.items) == ["main", "circle"]  # `depth` leaves circles out
    curve = result["circle.UZ2"].trajectory()
    assert curve["x"] ** 2 + curve["y"] ** 2 == pytest.approx(0.4, abs=1e-10)

    stored = (here / "out" / "store" / "circle.npz").stat().st_mtime_ns
    more = '[[branch]]\nname = "b"\nfrom = "circle.UZ1"\nvary = { b = [1, 1.2] }\nmax_step = 0.5\n'
    assert run_text(FOLD + more, "--resume")[0] == 0
    assert (here / "out" / "store" / "circle.npz").stat().st_mtime_ns == stored
    assert ct.load(here / "out")["b"]["max_x"] == pytest.approx(0.1**0.5, abs=1e-10)


def test_a_band_is_thick_where_stable_and_the_plane_shows_the_curves(run_text, here):
    run_text(FOLD)
    circle = ct.load(here / "out")["circle"]

    def drawn(x, y, pick):
        ax = ct.plot(circle, x, y, ax=Figure().add_subplot(), markers=[])
        assert len(ax.patches) == 2 * (x == "p")
        width = pick(line.get_lw() for line in ax.lines)
        return np.vstack([line.get_xydata() for line in ax.lines if line.get_lw() == width])

    thick, thin = (drawn("p", "x", pick)[:, 1] for pick in (max, min))
    assert [np.abs(thick).min(), thin.min(), thin.max()] == pytest.approx([0.5, -0.5, 0.5])
    assert thick.max() ** 2 == pytest.approx(0.25 + 0.1625**0.5)
    for pick, square in ((max, 0.4), (min, 0.1)):
        assert np.square(drawn("x", "y", pick)).sum(axis=1) == pytest.approx(square)

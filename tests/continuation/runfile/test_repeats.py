"""Several starts of one table may lie on one branch, which is then given once."""

from pathlib import Path

import pytest
from helpers import read_csv

import continuation as ct
from continuation.output.writer import Writer
from continuation.plotting.figure import draw_figure

approx = pytest.approx

TEXT = """\
map = {{ state = {state}, equations = {equations} }}
parameters = {{ a = {a}, b = {b} }}
[[branch]]
name = "main"
start = {start}
vary = {{ a = [-2, 2] }}
[[branch]]
name = "next"
from = "main.{type}*"
vary = {{ a = [-2, 2]{plane} }}
"""
PLANE = ", b = [-2, 2]"


def text_of(equations, type, start, a=0, b=0, plane=PLANE):
    state = ["x", "y"][: len(equations)]
    return TEXT.format(**locals())


CUSP = text_of(["x + (a + b*x - x^3)/10"], "LP", [1], b=1)
# The multiplier is -1 on the unit circle of the parameters, which has no special point.
BUBBLE = ["(a^2 + b^2 - 2)*x + x^3"]


def names_in(text):
    Path("run.toml").write_text(text)
    return [branch.name for branch in ct.run("run.toml", False).family("next")]


@pytest.fixture(autouse=True)
def no_figures(here, monkeypatch):
    monkeypatch.setattr(Writer, "figures", lambda *arguments: {})


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_two_folds_of_a_cusp_give_one_curve(jobs, run_text):
    for resume in ([], ["--resume"]):
        status, out, _ = run_text(CUSP, "--jobs", jobs, *resume)
        assert (status, out.count("CP1"), out.count("next_LP2 is next_LP1 again")) == (0, 1, 1)
        assert [row["type"] for row in read_csv("out/points.csv")] == ["LP", "LP", "CP"]
        assert [row["branch"] for row in read_csv("out/branches.csv")] == ["main", "next_LP1"]


def test_the_name_of_a_repeat_still_gives_it(run_text):
    text = CUSP + 'at = { b = [0.75] }\n[[simulation]]\nname = "s"\nfrom = "next_LP2.UZ1"\n'
    assert run_text(text + 'transient = 0\n[[plot]]\nbranches = ["next_LP2"]')[::2] == (0, "")
    ct.save(ct.load("out"), "copy")
    result = ct.load("copy")
    assert result["next_LP2.CP1"].parameters == approx({"a": 0, "b": 0}, abs=1e-9)
    assert result["s"].parameters == result["next_LP2.UZ1"].parameters
    assert draw_figure(result, result.plots[0]).axes[0].lines


@pytest.mark.parametrize("plane", [PLANE, ""])
def test_a_bubble_gives_one_closed_curve_and_one_branch_of_cycles(plane):
    text = text_of(BUBBLE, "PD", [0], plane=plane).replace("-2, 2", "-1.5, 1.5")
    assert names_in(text) == ["next_PD1"]


@pytest.mark.slow
def test_circles_between_two_points_are_given_once():
    scale = "(1.1 - a^2/10 - x^2 - y^2)"
    equations = [f"{scale}*(x*cos(1) - y*sin(1)) + b", f"{scale}*(x*sin(1) + y*cos(1))"]
    assert names_in(text_of(equations, "NS", [0, 0], plane="")) == ["next_NS1"]


def test_curves_that_are_close_or_are_mirror_images_stay():
    close = text_of(["x + (a + x/1000 - x^3)/10 + b/100"], "LP", [1], a=1)
    assert names_in(close) == ["next_LP1", "next_LP2"]
    # On the circle x^2 + a^2 = 1, the multiplier of y is -1 at x = +-b, whatever the sign of x.
    mirrored = text_of(["x + (1 - x^2 - a^2)/10", "(x^2 - b^2 - 1)*y + y^3"], "PD", [1, 0], b=0.5)
    assert len(names_in(mirrored.replace("b = [-2, 2]", "b = [0.2, 0.8]"))) == 4


def test_members_of_a_family_share_a_curve_only_at_the_same_parameters():
    family = CUSP.replace("start =", "for_each = { b = [1, 1.5] }\nstart =")
    assert names_in(family) == ["next_b1_LP1"]
    family = CUSP.replace("start =", "for_each = { c = [10, 20] }\nstart =").replace("/10", "/c")
    assert names_in(family) == ["next_c10_LP1", "next_c20_LP1"]

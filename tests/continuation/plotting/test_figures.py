import os
from pathlib import Path

import numpy as np
import pytest
from helpers import LOGISTIC, MODE, python, scalar
from matplotlib import pyplot
from matplotlib.backend_bases import KeyEvent, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import continuation as ct
from continuation.plotting.explorer import Explorer
from continuation.plotting.figure import draw_figure
from continuation.plotting.lines import smoothed
from relaymaps import PlantMap

approx = pytest.approx


def axes():
    return Figure().add_subplot()


def test_thickness_changes_exactly_at_the_special_point():
    branch = scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5))
    ax = ct.plot(branch)
    pyplot.close(ax.figure)
    thick, thin, marker = ax.lines
    assert thick.get_linewidth() > 2 * thin.get_linewidth()
    assert [thick.get_xdata()[-1], thin.get_xdata()[0], *marker.get_xdata()] == approx([3, 3, 3])
    words = [text.get_text() for text in ax.get_legend().get_texts()]
    assert words == ["stable", "unstable", "period doubling"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$p$", "$x$")


def test_smoothing_follows_a_circle_and_keeps_a_corner():
    angle = np.linspace(0, 3, 12)
    x, y = smoothed(np.array([np.cos(angle), np.sin(angle)])[..., None], [False] * 12)
    assert np.hypot(x, y)[6:-6] == approx(1, abs=2e-3)  # the chords sag by 9e-3
    t = np.linspace(-1, 1, 5)
    x, y = smoothed(np.array([t, t + np.abs(t) / 3])[..., None], t == 0)
    assert y == approx(x + np.abs(x) / 3)


def plane():
    """Stable where a < 1 and b + a/2 < 1; the slice passes three of the regions."""
    map = ct.Equations(["x", "y"], ["-a*x + x^3", "(b + a/2)*y - y^3"])
    main = ct.follow(map, {"a": 0, "b": 0.25}, {"a": (0, 2)}, start=[0, 0])
    curves = [ct.follow(point, vary={"a": (0, 2), "b": (0, 1.5)}) for point in main.special_points]
    return main, curves


def test_regions_are_shaded_and_counted():
    main, curves = plane()
    ax = ct.plot([main, *curves], ax=axes(), shade=True, counts=True)
    assert sorted(text.get_text() for text in ax.texts) == ["0", "1", "2"]
    for text in ax.texts:
        a, b = text.get_position()
        assert int(text.get_text()) == int(a > 1) + int(b + a / 2 > 1)
    (shade,) = ax.collections[0].get_paths()
    inside = [shade.contains_point(point) for point in [(0.5, 0.5), (0.5, 0.9), (1.1, 0.1)]]
    assert inside == [True, False, False]


def test_a_region_with_a_missing_curve_gets_no_count():
    main, curves = plane()
    ax = ct.plot([main, curves[1]], ax=axes(), shade=True, counts=True)
    assert ([text.get_text() for text in ax.texts], len(ax.collections)) == (["2"], 0)


def test_a_curve_changes_its_dashes_at_the_chenciner_point(here):
    Path("run.toml").write_text(
        MODE + '[[branch]]\nname = "ns"\nfrom = "mode.NS2"\nvary = { Omega = [1, 25], Q = [1, 2] }'
    )
    dashed, solid, _ = ct.plot(ct.run("run.toml", False)["ns"], ax=axes()).lines
    assert (dashed.get_linestyle(), solid.get_linestyle()) == ("--", "-")
    assert [dashed.get_ydata()[-1], solid.get_ydata()[0]] == approx([1.708623618592] * 2)


@pytest.mark.slow
def test_formats_panels_and_redrawing(run_text, command):
    plots = '[[plot]]\nfile = "a.svg"\n[[plot]]\nfile = "b.pdf"\ny = "period"\n'
    panels = """[[plot.panel]]\ninset = { xlim = [14, 17] }
[[plot.panel]]\nkind = "portrait"\npoints = ["mode.NS2"]"""
    assert run_text(MODE + plots + panels)[0] == 0
    assert b"<svg" in Path("out/a.svg").read_bytes()
    drawn = Path("out/b.pdf").read_bytes()
    result = ct.load("out")
    diagram, portrait = draw_figure(result, result.plots[1]).axes
    assert (diagram.get_xlabel(), diagram.child_axes[0].get_xlim()) == (r"$\Omega$", (14, 17))
    filled = [line for line in portrait.lines if "gives" in line.get_label()]
    assert filled[0].get_xdata() == approx([result["mode.NS2"].observables["x_H"]])
    Path("out/b.pdf").unlink()
    assert command("plot", "out")[0] == 0
    assert Path("out/b.pdf").read_bytes() == drawn
    assert command("plot", "out", "--y", "amplitude")[0] == 0
    assert Path("out/amplitude_vs_Omega.png").exists()
    assert command("plot", "out", "--y", "amplitdue")[0] == 2


def test_exploring_with_mouse_and_keys(run_text):
    run_text(MODE)
    figure = Figure()
    canvas, result = FigureCanvasAgg(figure), ct.load("out")
    explorer = Explorer(figure, result)
    canvas.draw()
    target = result["mode.NS1"]
    place = explorer.diagram.transData.transform([4.7504, target.observables["x_H"]])
    canvas.callbacks.process("button_press_event", MouseEvent("", canvas, *place, button=1))
    assert explorer.point is target
    shown = np.concatenate([line.get_xydata() @ [1, 1j] for line in explorer.circle.lines[1:]])
    assert np.abs(shown - np.exp(1.7943637805796j)).min() < 1e-10
    assert explorer.orbit.lines[0].get_xdata()[0] == target.observables["x_H"]
    index = explorer.index
    for key in ("right", "right", "left"):
        canvas.callbacks.process("key_press_event", KeyEvent("", canvas, key))
    assert explorer.index == index + 1
    canvas.callbacks.process("key_press_event", KeyEvent("", canvas, "up"))
    assert explorer.point.label == "CC1"


def test_show_without_a_display(run_text):
    run_text(LOGISTIC)
    shown = python("-m", "continuation", "show", "out", env={**os.environ, "MPLBACKEND": "Agg"})
    assert (shown.returncode, "no display" in shown.stderr) == (2, True)


def test_a_branch_that_runs_off_does_not_set_the_limits():
    branch = scalar("p*x*(1 - x)", 0.5, 2, (0, 4))
    ax = ct.plot([branch, ct.descendants(branch, 1)], ax=Figure().subplots())
    assert branch["x"].min() < -1e6
    assert -2 < ax.get_ylim()[0] < -1 < 0.9 < ax.get_ylim()[1] < 1.2


def test_what_is_drawn_is_shown_whole_if_only_something_else_runs_off():
    room = PlantMap([15], [3600, 1], delay=0, hysteresis=0.5, threshold="T - 20")
    ax = ct.plot(ct.follow(room, {"T": 21}, {"T": (0, 40)}), ax=Figure().subplots())
    assert ax.dataLim.extents == pytest.approx([5.5, -14, 34.5, 15], abs=1e-6)


def test_two_rows_that_differ_by_rounding_put_no_bump_in_a_straight_line():
    x = np.array([0, 0.3, 0.6, np.nextafter(0.6, 1), 0.9])
    places = np.array([x, [0, 0.1, 0.2, 0.2, 0.3]])[..., None]
    xs, ys = smoothed(places, [False] * 5)[..., 0]
    assert ys == approx(xs / 3, abs=1e-12)

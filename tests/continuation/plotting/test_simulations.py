"""The pictures of simulations, and what keeps any figure legible."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import LOGISTIC, ROOT, scalar
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import continuation as ct
from continuation.plotting.defaults import default_plots
from continuation.plotting.explorer import fill_windows
from continuation.plotting.figure import draw_figure, figure_bytes

approx = pytest.approx
FAULTS = ROOT / "tests" / "continuation" / "simulation" / "faults"
MAP = ct.Equations(["x"], ["r*x*(1 - x)"])


def drawn(items, *columns, **options):
    return ct.plot(items, *columns, ax=Figure().add_subplot(), **options)


def first_axes(result):
    return draw_figure(result, (result.plots or default_plots(result))[0]).axes[0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_orbit_diagram_is_a_density_under_the_branches_and_stays_small():
    branch = scalar("p*x*(1 - x)", 0.6, 2.9, (2.8, 4))
    sweep = ct.sweep(branch.points[0].map, vary={"p": (2.8, 4)}, steps=400, start=[0.3], name="s")
    ax = drawn([branch, ct.descendants(branch, 3), sweep])
    (image,) = ax.images
    assert image.zorder < min(line.zorder for line in ax.lines)
    _, _, bottom, top = image.get_extent()
    _, row, _ = np.flatnonzero(image.get_array()[:, 0, 3])  # a cycle's line is three cells thick
    assert bottom + (row + 0.5) * (top - bottom) / 600 == approx(1 - 1 / 2.8, abs=2e-3)
    assert legend(ax)[:3] == ["period 2", "period 4", "period 8"]
    for file in ("a.pdf", "a.svg"):
        plot = {"file": file, "panels": [{}]}
        assert len(figure_bytes(ct.Result(items={"s": sweep}), plot)) < 300_000


def test_a_sparse_sweep_hides_no_branch_and_neutral_families_are_not_stable():
    ax = first_axes(ct.run(FAULTS / "dots_hide_branches.toml", False))
    dots = [line for line in ax.lines if line.get_marker() == "."]
    lines = [line for line in ax.lines if line.get_marker() == "None"]
    height, width = min(line.zorder for line in lines), max(line.get_linewidth() for line in lines)
    # Only the dots of cycles lie on top. A dot is half as wide as its marker's size.
    (cycles,) = (line for line in dots if line.zorder >= height)
    assert cycles.get_markersize() / 2 < 0.7 * width
    upright = [line for line in lines if np.ptp(line.get_xdata()) < 1e-9]
    assert 0.5 in [round(line.get_xdata()[0], 6) for line in upright]
    assert max(line.get_linewidth() for line in upright) < 1


def test_minus_infinity_does_not_flatten_the_exponent():
    ax = first_axes(ct.run(FAULTS / "exponent_floor.toml", False, set={"steps": 51}))
    assert -4 < ax.get_ylim()[0] < 0 < ax.get_ylim()[1] < 1


def test_a_time_series_and_its_cobweb(here):
    Path("run.toml").write_text(
        (FAULTS / "no_time_series.toml").read_text() + '[[plot]]\nkind = "cobweb"\n'
    )
    result = ct.run("run.toml", False)
    t, x = first_axes(result).lines[0].get_data()
    assert (t.tolist(), x[0]) == (list(range(1, 51)), approx(0.315))
    graph, _, web, _ = draw_figure(result, result.plots[1]).axes[0].lines
    assert graph.get_ydata() == approx(3.5 * graph.get_xdata() * (1 - graph.get_xdata()))
    assert web.get_xydata()[:3].ravel() == approx([x[0], x[0], x[0], x[1], x[1], x[1]])


def test_no_line_crosses_the_wrap_of_an_angle():
    map = ct.Equations(["x"], ["x + W - sin(2*pi*x)/8"], angles={"x": 1})
    branch = ct.follow(map, {"W": 0}, {"W": (-1, 1)}, start=[0.01])
    heights = [line.get_ydata() for line in drawn(branch).lines if line.get_marker() == "None"]
    assert max(np.nanmax(np.abs(np.diff(y, axis=0))) for y in heights) < 0.1
    assert np.nanmin(np.hstack(heights)) < 0.02 < 0.98 < np.nanmax(np.hstack(heights))


def test_a_chart_lies_under_curves_whichever_way_round():
    map = ct.Equations(["x"], ["a - b*x^2"])
    chart = ct.chart(map, vary={"a": (0, 1.2), "b": (0.9, 1)}, cells=[4, 2], start=[0.1])
    (image,) = drawn(chart).images
    assert (image.get_array().tolist(), image.zorder) == ([[0, 0, 0, 1], [0, 0, 0, 1]], -1)
    (image,) = drawn(chart, "b", "a", z="lyapunov").images
    assert list(image.get_extent()) == [0.9, 1, 0, 1.2]
    assert image.get_array()[1:].ravel().tolist() == approx(chart["lyapunov"][2:], abs=0.02)


def test_basins_have_their_attractors_in_them():
    map = ct.Equations(["x", "y"], ["x + (x - x^3)/4", "y/2"])
    ax = drawn(ct.basins(map, box={"x": (-1, 2), "y": (-1, 1)}, cells=[6, 2]))
    assert [line.get_xdata()[-1] for line in ax.lines] == approx([1, -1])
    assert legend(ax) == ["1: period 1, 66.7%; x = 1, y = 0", "2: period 1, 33.3%; x = −1, y = 0"]
    assert (ax.get_xlim(), ax.get_ylim()) == ((-1, 2), (-1, 1))


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("span", [(3.000011, 3.000019), (2.1, 3.4), (0.3, 20)])
def test_tick_labels_do_not_collide(span, scale):
    result = ct.Result(items={"b": scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5))})
    figure = draw_figure(result, {"size": (3.6, 2), "panels": [{"xlim": span, "xscale": scale}]})
    FigureCanvasAgg(figure).draw()
    labels = [t for t in figure.axes[0].get_xticklabels(which="both") if t.get_text()]
    boxes = [t.get_window_extent() for t in labels if span[0] <= t.get_position()[0] <= span[1]]
    assert boxes
    assert all(a.x1 < b.x0 for a, b in pairwise(boxes))


def test_a_title_that_the_font_cannot_draw(here):
    Path("run.toml").write_text(LOGISTIC.replace("Logistic", "分岔图"), "utf-8")
    with pytest.warns(UserWarning, match="cannot draw '分岔图'") as caught:
        ct.run("run.toml", "out")
    assert (len(caught), Path("out/diagram.png").exists()) == (1, True)


def test_show_has_a_window_for_what_is_no_branch():
    map = ct.Equations(["x", "y"], ["x + p*(x - x^3)", "y/2"])
    basins = ct.basins(map, {"p": 0.25}, {"x": (-1, 2), "y": (-1, 1)}, cells=2)
    branch = ct.follow(map, {"p": 0.25}, {"p": (0.1, 0.5)}, start=[1, 0])
    for items in ({"b": basins}, {"f": branch, "b": basins}):
        figures = defaultdict(Figure)
        fill_windows(figures.__getitem__, ct.Result(items=items), None, None)
        assert [len(figure.axes[0].images) for figure in figures.values()] == [0, 1][-len(items) :]
    assert "periodic" in basins._repr_html_().rpartition("attractors")[2]


def test_a_resumed_run_draws_the_cobweb_of_a_map_in_a_file(run_text):
    Path("own.py").write_text("def f(x, p):\n    return [3.5 * x[0] * (1 - x[0])]")
    text = '[map]\nname = "own.py:f"\n[[simulation]]\nstart = [0.1]\n[[plot]]\nkind = "cobweb"'
    assert (run_text(text)[0], run_text(text, "--resume")[0]) == (0, 0)


def test_basins_lie_only_under_the_runs_of_their_own_parameters():
    map = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
    items = {"basins": ct.basins(map, {"a": 0.5}, box={"x": (-2, 2), "y": (-2, 2)}, cells=(4, 4))}
    items |= {f"a{a}": ct.simulate(map, {"a": a}, start=[0, 0], keep=50) for a in (0.5, 1.4)}
    (plot,) = default_plots(ct.Result(items=items))
    assert [panel["branches"] for panel in plot["panels"]] == [["basins", "a0.5"], ["a1.4"]]


@pytest.mark.parametrize("steps", [20, 150])
def test_a_few_far_iterates_do_not_flatten_an_orbit_diagram(steps):
    """Newton's method without a root has Cauchy's distribution: 99% lies within 64 sqrt(c)."""
    newton = ct.Equations(["x"], ["x - (x^2 + c)/(2*x)"])
    sweep = ct.sweep(newton, vary={"c": (0.5, 1)}, steps=steps, start=[0.4], transient=0)
    ax = drawn(sweep)
    assert np.ptp(sweep["x"]) > 1000 > 200 > np.ptp(ax.get_ylim())
    assert "iterates lie beyond" in ax.texts[0].get_text()


def test_no_shade_discolours_a_chart():
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
    plane = {"a": (0.1, 1), "b": (0.1, 0.4)}
    curves = ct.follow(henon, {"a": 0.2, "b": 0.3}, plane, start=[1.1, 0.3])
    chart = ct.chart(henon, vary=plane, cells=4, start=[0.1, 0.1])
    alone, together = (drawn(items) for items in (curves, [chart, curves]))
    legends = [[text.get_text() for text in ax.get_legend().texts] for ax in (alone, together)]
    assert ["stable region" in legend for legend in legends] == [True, False]


@pytest.mark.parametrize(
    ("equation", "gaps"), [("mod(2.1*x, 1)", 2), ("1/(x - 0.4321)", 1), ("sqrt(abs(x - 0.5))", 0)]
)
def test_a_cobweb_s_graph_has_gaps_only_at_jumps_and_poles(equation, gaps):
    run = ct.simulate(
        ct.Equations(["x"], [f"0.999*{equation}"]), start=[0.3], keep=5, transient=0, name="r"
    )
    panel = {"kind": "cobweb", "simulations": ["r"], "xlim": (0.01, 0.99)}
    graph = draw_figure(ct.Result(items={"r": run}), {"panels": [panel]}).axes[0].lines[0]
    assert np.isnan(graph.get_xdata()).sum() == gaps

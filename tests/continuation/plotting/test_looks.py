"""What makes a figure fit to print, and what a user can say about it."""

import io
import re
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import LOGISTIC, scalar
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import rgb_to_hsv, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import continuation as ct
from continuation.plotting import style
from continuation.plotting.defaults import default_plots
from continuation.plotting.explorer import Explorer
from continuation.plotting.figure import draw_figure, figure_bytes
from continuation.plotting.labels import add_label
from continuation.plotting.lines import first_free
from relaymaps import SwitchedFlow

approx = pytest.approx
MAP = ct.Equations(["x"], ["r*x*(1 - x)"])
SWEEP = '[[simulation]]\nname = "s"\nsweep = { r = [3, 3.2] }\nsteps = 3\n'


def drawn(items, *columns, **options):
    return ct.plot(items, *columns, ax=Figure().add_subplot(), **options)


def rendered(result, plot=None):
    figure = draw_figure(result, plot or (result.plots or default_plots(result))[0])
    FigureCanvasAgg(figure).draw()
    return figure


def figure_of(text):
    Path("run.toml").write_text(text)
    return rendered(ct.run("run.toml", False))


def words(legend):
    return [text.get_text() for text in legend.get_texts()]


@pytest.fixture(scope="module")
def plane():
    """The fold and the period doublings of a fixed point and its 2-cycle."""
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "b*x"])
    vary = {"a": (-0.5, 1.5), "b": (-0.5, 0.5)}
    main = ct.follow(henon, {"a": 0.1, "b": 0.3}, {"a": vary["a"]}, start=[1.2, 0.4])
    doubled = ct.follow(main["PD1"], vary={"a": vary["a"]})
    points = main["LP1"], main["PD1"], doubled["PD1"]
    return [ct.follow(point, vary=vary, name=f"c{k}") for k, point in enumerate(points)]


def test_a_kind_has_one_colour_and_periods_are_written(plane):
    for curves in (plane, plane[::-1], plane[2:]):
        ax = drawn(curves)
        colours = [line.get_color() for line in ax.lines if line.get_marker() == "None"]
        assert colours == [style.colour_of(curve.curve) for curve in curves]
    assert [text.get_text() for text in drawn(plane).texts] == ["1", "1", "2"]
    assert words(drawn(plane).get_legend()).count("period doubling curve") == 1
    assert len({style.colour_of(kind) for kind in ("LP", "PD", "NS", "PF", "BP", "BC")}) == 6


def test_a_curve_is_faint_where_it_bounds_no_stable_orbit():
    map = ct.Equations(["x", "y"], ["-a*x + x^3", "b*y - y^3"])
    main = ct.follow(map, {"a": 0.5, "b": 0.5}, {"a": (0, 2)}, start=[0, 0])
    ax = drawn(ct.follow(main["PD1"], vary={"a": (0, 2), "b": (0, 2)}))
    bold, faint = sorted(ax.lines[:2], key=lambda line: -line.get_linewidth())
    assert (bold.get_ydata().max(), faint.get_ydata().min()) == approx((1, 1))
    assert faint.get_alpha() < 1


def test_labels_do_not_overprint():
    at = {"p": np.linspace(2.99, 3.01, 9)}
    result = ct.Result(items={"b": scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5), at=at)})
    ax = rendered(result, {"panels": [{"labels": True}]}).axes[0]
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert len(boxes) == len(ax.texts) > 8
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_label_with_room_lies_next_to_its_point_and_off_the_branch():
    ax = drawn(scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5)), labels=True)
    FigureCanvasAgg(ax.figure).draw()
    (label,), box = ax.texts, Text.get_window_extent(ax.texts[0])
    assert not label.arrow_patch.get_visible()
    assert [box.count_contains(ax.transData.transform(q.get_xydata())) for q in ax.lines] == [0] * 3


def test_a_period_is_not_written_where_another_curve_crosses():
    """Both lines have their middle at the crossing."""
    ax = Figure().add_subplot(xlim=(-1, 1), ylim=(-1, 1))
    for slope in (1, -1):
        places = np.outer(np.linspace(-1, 1, 200), [1, slope])
        ax.plot(*places.T)
        add_label(ax, str(slope), places)
    FigureCanvasAgg(ax.figure).draw()
    assert [0.05 < abs(text.xy[0]) < 0.5 for text in ax.texts] == [True, True]


def test_lines_and_text_stand_out_from_any_background():
    tent = ct.Equations(["x"], ["if(x < 0, a*x, b*x) + m"])
    main = ct.follow(tent, {"m": -1, "a": 0.5, "b": 0.2}, {"m": (-1, 1)}, start=[-2])
    border = ct.follow(main["BC1"], vary={"m": (-1, 1), "a": (0.1, 0.9)})
    for sheet, ink in (("default", "#000000"), ("dark_background", "#ffffff")):
        with matplotlib.style.context(sheet):
            assert drawn(border).lines[0].get_color() == ink


def test_no_branch_is_grey_as_the_legend_s_stability_is():
    branches = [scalar("x/2 + p", 0, 0, (0, 1), name=f"b{k}") for k in range(16)]
    colours = {to_rgb(line.get_color()) for line in drawn(branches).lines}
    assert len(colours) == 16
    assert min(np.ptp(colour) for colour in colours) > 0.2


def test_a_legend_takes_the_place_that_the_panels_leave():
    result = ct.Result(items={"b": scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5))})
    figure = rendered(result, {"panels": [{}] * 3})
    box, (_, right, below) = figure.legends[0].get_window_extent(), figure.axes
    assert below.bbox.x1 < box.x0 < box.x1 < right.bbox.x1
    assert 0 < box.y0 < box.y1 < right.bbox.y0


def test_a_flow_s_cycle_is_drawn_whole_by_default():
    flow = ct.Flow(["x", "y"], ["(1 - x^2 - y^2)*x - y", "(1 - x^2 - y^2)*y + x"], section="y")
    portrait, trace = rendered(
        ct.Result(items={"r": ct.simulate(flow, start=[1, 0], name="r")})
    ).axes
    assert np.hypot(*portrait.lines[0].get_data()) == approx(1)
    assert trace.lines[0].get_ydata() == approx(np.cos(trace.lines[0].get_xdata()), abs=1e-9)


@pytest.mark.slow
def test_the_ends_of_a_flow_s_branch_are_marked():
    """The Bogdanov-Takens form. Its cycle is born at m = 0, and ends in a homoclinic orbit."""
    flow = ct.Flow(["x", "y"], ["y", "m - x + x^2 - x*y"], section="y")
    branch = ct.follow(flow, {"m": -0.1}, {"m": (-0.4, 0.1)}, start=[-0.4, 0])
    ax = drawn(branch, labels=True)
    assert words(ax.get_legend())[-2:] == ["infinite period", "equilibrium (Hopf point)"]
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == approx([-0.2136, 0], abs=1e-3)
    assert (len(ax.texts), len(drawn(branch, markers=["HB"]).lines)) == (0, len(ax.lines) - 1)


@pytest.mark.slow
def test_a_tongue_s_tint_fades_without_an_edge():
    map = ct.Equations(["x", "y"], ["r*x*(1 - y) + e", "x"])
    main = ct.follow(map, {"r": 1.8, "e": 0}, {"r": (1.8, 2.3)}, start=[0.45, 0.45])
    _, *edges = ct.follow(main["NS1"], vary={"r": (1, 3.2), "e": (-0.3, 0.7)}, tongues=["1/5"])
    ax = drawn(edges, legend=False)
    ax.texts[0].set_text("")
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    middle = np.linspace((1.68, 0.27), (2.3, 0.55), 100)
    columns, rows = ax.transData.transform(middle).astype(int).T
    reds = np.asarray(canvas.buffer_rgba())[::-1][rows, columns, 0].astype(int)
    assert (reds[0] < 220, reds[-1], np.diff(reds).max() < 10) == (True, 255, True)


def test_a_reset_is_dotted_and_is_no_part_of_the_motion():
    neuron = SwitchedFlow(["v"], ["2 - v"], resets=[{"when": "v > 1", "set": {"v": 0}}])
    result = ct.Result(items={"r": ct.simulate(neuron, start=[0], name="r")})
    motion, resets, _ = rendered(result).axes[0].lines
    assert np.nanmin(np.diff(motion.get_ydata())) > -1e-9
    assert (resets.get_linestyle(), np.diff(resets.get_ydata()).min()) == (":", approx(-1))


def test_a_long_run_of_a_ring_shows_a_hundred_oscillations():
    ring = ct.Equations(["x"], ["x[i-1]"], nodes=8)
    run = ct.simulate(ring, start=["i"], transient=0, keep=2000, name="r")
    assert np.ptp(rendered(ct.Result(items={"r": run})).axes[0].get_xlim()) == approx(800, abs=8)


def test_an_unstable_orbit_that_some_cells_stay_on_gets_no_attractor_s_dot():
    map = ct.Equations(["x", "y"], ["x + (x - x^3)/4", "y/2"])
    basins = ct.basins(map, box={"x": (-1.5, 1.5), "y": (-1, 1)}, cells=[3, 2])
    assert len(basins.attractors) == 3
    assert sorted(line.get_xdata()[-1] for line in drawn(basins).lines) == approx([-1, 1])


def test_the_cobweb_of_a_cycle_closes():
    cycle = ct.follow(MAP, {"r": 3.2}, {"r": (3.1, 3.3)}, start=[0.5], iterate=2, at={"r": [3.2]})
    plot = {"panels": [{"kind": "cobweb", "points": ["c.UZ1"]}]}
    web = rendered(ct.Result(items={"c": cycle}), plot).axes[0].lines[2].get_xydata()
    assert web[-1] == approx(web[0])
    assert np.unique(web.round(9)) == approx(np.sort(np.roots([3.2**2, -3.2 * 4.2, 4.2])))


def test_a_chart_on_a_logarithmic_axis_keeps_its_cells():
    chart = ct.chart(
        ct.Equations(["x"], ["a - b*x^2"]), vary={"a": (0.2, 1), "b": (0.9, 1)}, cells=4, start=[0]
    )
    ax = rendered(ct.Result(items={"c": chart}), {"panels": [{"xscale": "log"}]}).axes[0]
    assert ax.collections[0].get_coordinates()[0, :, 0].tolist() == approx([0.2, 0.4, 0.6, 0.8, 1])


@pytest.mark.parametrize(("high", "scale"), [(10, "linear"), (1000, "log")])
def test_an_axis_is_logarithmic_if_the_points_would_be_lost_at_its_low_end(high, scale):
    result = ct.Result(items={"b": scalar("p*x/(1 + x^3)", 1, 2, (1.05, high))})
    ax = rendered(result).axes[0]
    assert (ax.get_xscale(), ax.get_yscale()) == (scale, "linear")


def test_a_run_is_drawn_by_the_variables_that_move():
    map = ct.Equations(["x", "y", "z"], ["1 - 1.4*x^2 + z", "1/8", "0.3*x"])
    ax = drawn(ct.simulate(map, start=[0, 0, 0]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "$z$")


def test_time_series_over_the_same_times_share_a_panel():
    runs = {
        f"r{r}": ct.simulate(MAP, {"r": r}, start=[0.1], transient=0, keep=20, name=f"r{r}")
        for r in (1.5, 1.8)
    }
    (ax,) = rendered(ct.Result(items=runs)).axes
    assert len(ax.lines) == 2


def test_a_common_factor_of_the_ticks_is_a_power_of_ten():
    ax = rendered(ct.Result(items={"b": scalar("x/2 + 2e6*p", 4e6, 1, (1, 2))})).axes[0]
    assert "10^{6}" in ax.yaxis.get_offset_text().get_text()
    assert "$" not in ax.get_xticklabels()[1].get_text()


def test_a_variable_that_is_zero_up_to_rounding_is_not_chosen():
    p, noise = np.linspace(1, 2, 20), np.random.default_rng(0).normal(0, 1e-29, 20)
    assert first_free(p, {"x": noise, "max_x": np.sqrt(p)}) == "max_x"


def test_a_relay_whose_extremes_are_linear_is_not_drawn_at_its_threshold():
    relay = SwitchedFlow(["x"], ["-sign(x(t - 1) - c)"])
    ax = drawn(ct.follow(relay, {"c": 1}, {"c": (1, 2)}, start=[0.5]))
    c, heights = ax.lines[0].get_data()
    assert heights == approx(c + 1)
    pupil = SwitchedFlow(["x"], ["if(x(t - 1) > c, -x, 3 - x)"])
    assert "period" in drawn(ct.follow(pupil, {"c": 1}, {"c": (1, 2)}, start=[0.5])).get_ylabel()


def test_a_branch_point_with_a_flip_is_not_called_a_fold():
    map = ct.Equations(["x", "y"], ["a*x - x^2", "-b*y + y^3 + x*y"])
    main = ct.follow(map, {"a": 0.5, "b": 0.5}, {"b": (0, 2)}, start=[0, 0])
    curve = ct.follow(main["PD1"], vary={"a": (0, 1.5), "b": (0, 2)})
    assert words(drawn(curve).get_legend())[-1] == "branch point–flip"


def test_one_run_needs_no_legend_and_each_point_of_its_cycle_is_drawn_once():
    result = ct.Result(items={"r": ct.simulate(MAP, {"r": 3.2}, start=[0.3], name="r")})
    figure = rendered(result, {"panels": [{"x": "r", "y": "x"}]})
    assert (figure.legends, len(figure.axes[0].lines[0].get_markevery())) == ([], 2)
    assert rendered(result, {"panels": [{"legend": True}]}).legends


def test_the_pictures_in_an_eps_file_are_compressed():
    chart = ct.chart(
        ct.Equations(["x"], ["a - b*x^2"]), vary={"a": (0, 1), "b": (0.9, 1)}, cells=4, start=[0]
    )
    eps = figure_bytes(ct.Result(items={"c": chart}), {"file": "a.eps", "panels": [{}]})
    width, height, data = re.search(rb"(\d+) (\d+) 8 \[.*exec\n([0-9a-f\n]+)>", eps).groups()
    pixels = zlib.decompress(bytes.fromhex(data.decode()))
    assert len(pixels) == 3 * int(width) * int(height) > 20 * len(eps)
    assert bytes.fromhex(style.PERIODS[1][1:]) in pixels


def test_a_long_title_and_a_wide_legend_leave_the_data_their_room(plane):
    title = r"Where the fixed point of $x \mapsto 1 - a x^2 + y$ LOSES ITS STABILITY, " * 3
    figure = rendered(ct.Result(title, {curve.name: curve for curve in plane}))
    ax = figure.axes[0]
    assert ax.bbox.width > 0.68 * figure.bbox.width
    for part in (ax.title, *figure.legends):
        assert figure.bbox.count_contains(part.get_window_extent().corners()) == 4


def test_stacked_panels_share_their_range(here):
    panels = (
        '[[plot]]\ncolumns = 1\n[[plot.panel]]\n[[plot.panel]]\ny = "lyapunov"\nsimulations = ["s"]'
    )
    upper, lower = figure_of(LOGISTIC + SWEEP + panels).axes
    assert upper.get_xlim() == lower.get_xlim()


def test_an_angle_on_its_wrap_is_one_level_line():
    map = ct.Equations(["q", "p"], ["p' = mod(p + k*sin(q), 2*pi)", "q' = mod(q + p', 2*pi)"])
    branch = ct.follow(map, {"k": 0.97}, {"k": (0.5, 1.5)}, start=[0.1, 3.1], iterate=2)
    heights = np.concatenate([line.get_ydata() for line in drawn(branch).lines])
    assert np.unique(heights.round(6)).tolist() == approx([0, np.pi], abs=1e-6)


@pytest.mark.parametrize("level", [2000, 0])
def test_a_constant_gets_a_readable_axis(level):
    branch = scalar(f"{level} + p*(x - {level})/3", level, 1, (0.5, 2))
    errors = np.random.default_rng(0).normal(0, 1e-15 * (level or 1), len(branch))
    pairs = zip(branch.points, level + errors, strict=True)
    noisy = replace(branch, points=tuple(replace(q, observables={"x": x}) for q, x in pairs))
    low, high = drawn(noisy).get_ylim()
    assert low < level - 0.01 * (level or 1) < level + 0.01 * (level or 1) < high


def test_a_time_series_is_a_line():
    (line,) = drawn(ct.simulate(MAP, {"r": 3.9}, start=[0.3], keep=1000)).lines
    assert (line.get_linestyle(), len(line.get_xdata())) == ("-", 1000)


def test_a_series_of_a_map_that_never_repeats_keeps_its_own_times():
    drift = ct.Equations(["x"], ["x/2 + n/1000"], time="n")
    runs = [ct.simulate(drift, start=[0], transient=wait, keep=5) for wait in (0, 500)]
    assert [line.get_xdata()[0] for line in drawn(runs).lines] == [run["t"][0] for run in runs]


def test_a_forced_map_s_orbit_diagram_can_have_one_point_in_each_period():
    map = ct.Equations(["x"], ["x/2 + a*cos(2*pi*n/3)"], time="n", period=3)
    sweep = ct.sweep(map, vary={"a": (1, 2)}, steps=2, start=[0], keep=30)
    (dots,) = drawn(sweep, phases=False).lines
    assert dots.get_ydata() == approx(-4 / 7 * dots.get_xdata())
    assert len(drawn(sweep).lines[0].get_xdata()) == 3 * len(dots.get_xdata()) == 60


def test_a_sweep_draws_its_periods_statistics_and_exponents(here):
    text = '[map]\nstate = ["x", "y"]\nequations = ["r*x*(1 - x)", "y/2"]\n[[simulation]]\n'
    text += 'start = [0.3, 1]\nsweep = { r = [2.8, 3.2] }\nsteps = 2\nstatistics = ["x"]\n'
    _, exponents, mean = figure_of(text + 'exponents = "all"').axes
    assert exponents.lines[1].get_ydata() == approx([np.log(0.5), np.log(0.4)], abs=1e-3)
    assert mean.lines[0].get_ydata() == approx([1 - 1 / 2.8, 4.2 / 6.4])
    (dots,) = figure_of(text + '[[plot]]\ny = "period"').axes[0].lines
    assert (list(dots.get_ydata()), dots.get_linestyle()) == ([1, 2], "None")


def test_a_census_of_an_area_preserving_map_is_a_phase_portrait():
    map = ct.Equations(["q", "p"], ["p' = p + sin(q)/4", "q' = q + p'"], angles={"q": 2 * np.pi})
    ax = drawn(ct.census(map, starts=5, box={"q": (0, 6), "p": (1.5, 2.5)}, keep=50))
    assert (len(ax.lines), ax.get_legend()) == (5, None)


def test_style_by_item_and_by_family(here):
    text = LOGISTIC + "depth = 1\n" + SWEEP + "[[plot]]\n"
    text += 'style = { main = { color = "C3", lw = 4, label = "prey" }, s = { color = "green" } }'
    figure = figure_of(text)
    lines = [line for line in figure.axes[0].lines if line.zorder != style.POINTS]
    assert {line.get_color() for line in lines} == {"C3", "green"}
    assert lines[0].get_linewidth() == 4 > 2 * lines[1].get_linewidth()
    legend = figure.legends[0]
    assert (words(legend)[:2], legend.legend_handles[0].get_color()) == (["prey", "s"], "C3")


def test_plot_takes_the_same_words():
    branch = scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5), name="b")
    look = {"color": "C3", "linestyle": ":", "label": "prey"}
    for ax in (drawn(branch, **look), drawn(branch, style={"b": look})):
        assert (ax.lines[0].get_color(), ax.lines[0].get_linestyle()) == ("C3", ":")
        assert words(ax.get_legend())[0] == "prey"


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ('style = { mian = { color = "C3" } }', "Did you mean 'main'"),
        ('style = { main = { colour = "C3" } }', "Did you mean 'color'"),
        ('style = { main = { color = "reddish" } }', "reddish"),
        ('style = { main = "red" }', "is a table"),
        ('stylesheet = "ggplto"', "Did you mean 'ggplot'"),
        ('each = "mian"', "Did you mean 'main'"),
        ("dpi = 1e6", "1,200"),
    ],
)
def test_a_wrong_look_is_refused_before_computing(key, message, run_text):
    status, out, error = run_text(f"{LOGISTIC}[[plot]]\n{key}")
    assert (status, out, message in error) == (2, "", True), error


@pytest.mark.slow
def test_stylesheets_dpi_and_eps(run_text, command, caplog):
    Path("paper.mplstyle").write_text("figure.facecolor: ff0000\nsavefig.facecolor: auto")
    plot = '[[plot]]\nfile = "{}"\nsize = [4, 3]\ndpi = 50\nstylesheet = "{}"\n'
    text = (
        LOGISTIC + SWEEP + plot.format("a.png", "paper.mplstyle") + plot.format("b.eps", "ggplot")
    )
    assert run_text(text)[::2] == (0, "")
    Path("paper.mplstyle").unlink()
    postscript = Path("out/b.eps").read_bytes()
    assert command("plot", "out")[0] == 0
    image = Image.open(io.BytesIO(Path("out/a.png").read_bytes()))
    assert (image.size, image.getpixel((0, 0))[:3]) == ((200, 150), (255, 0, 0))
    assert postscript.startswith(b"%!PS-Adobe-3.0 EPSF")
    assert (Path("out/b.eps").read_bytes(), caplog.text) == (postscript, "")


def test_each_member_of_a_family_gets_a_panel(here):
    text = (
        LOGISTIC + '[[simulation]]\nname = "runs"\nfor_each = { r = [2.8, 3.2, 3.5] }\nkeep = 20\n'
    )
    axes = figure_of(text + '[[plot]]\neach = "runs"').axes
    assert [ax.get_title("left")[-3:] for ax in axes] == ["2.8", "3.2", "3.5"]
    assert [len(set(ax.lines[0].get_ydata().round(6))) for ax in axes] == [1, 2, 4]
    assert len({to_hex(ax.lines[0].get_color()) for ax in axes}) == 1


def test_an_empty_list_leaves_out_only_its_own_kind(here):
    for key, has_dots in (("tables", True), ("simulations", False)):
        lines = figure_of(f"{LOGISTIC}{SWEEP}[[plot]]\n{key} = []").axes[0].lines
        assert {line.get_marker() for line in lines} == {"None", "v", *"." * has_dots}


def test_a_ring_is_drawn_as_nodes_against_time(here):
    text = '[map]\nstate = ["x"]\nnodes = 8\nequations = ["x[i-1]"]\n'
    text += '[[simulation]]\nstart = ["i"]\ntransient = 0\nkeep = 5\n'
    for plot in ("", '[[plot]]\nkind = "spacetime"\nz = "x"'):
        (image,) = figure_of(text + plot).axes[0].images
        assert image.get_array()[:, 0].tolist() == [8, 1, 2, 3, 4, 5, 6, 7]
        assert image.get_array()[0].tolist() == [8, 7, 6, 5, 4]


def test_show_keeps_apart_what_belongs_to_other_values():
    map = ct.Equations(["x"], ["r*x*(1 - x) + c"])
    items = {"b": ct.follow(map, {"r": 2.5, "c": 0}, {"r": (2, 3.2)}, start=[0.6])}
    for c in (0, 0.02):
        items[f"c{c}"] = ct.sweep(map, {"c": c}, {"r": (2, 3.2)}, steps=3, start=[0.3])
    assert list(Explorer(Figure(), ct.Result(items=items)).left_out) == ["c0.02"]


def test_threads_leave_matplotlib_s_settings_alone():
    result = ct.Result(items={"b": scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5))})
    before = dict(matplotlib.rcParams)
    plot = {"file": "a.svg", "panels": [{}], "stylesheet": "ggplot"}
    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(lambda _: figure_bytes(result, plot), range(4)))) == 1
    assert dict(matplotlib.rcParams) == before


def test_a_styled_result_in_several_panels_has_one_entry_in_its_own_colour(here):
    panels = "".join(f'[[plot.panel]]\ny = "{y}"\n' for y in ("x", "lyapunov", "exponents"))
    figure = figure_of(
        '[map]\nstate = ["x", "y"]\nequations = ["1 - a*x^2 + y", "0.3*x"]\n'
        '[[simulation]]\nname = "s"\nsweep = { a = [0.1, 0.3] }\nsteps = 3\nstart = [0, 0]\n'
        'exponents = 2\n[[plot]]\nfile = "f.png"\nx = "a"\n'
        f'style = {{ s = {{ color = "green" }} }}\n{panels}'
    )
    legend = figure.legends[0]
    assert words(legend) == ["s", r"$\lambda_{1}$", r"$\lambda_{2}$"]
    assert {handle.get_color() for handle in legend.legend_handles} == {"green"}


@pytest.mark.parametrize(
    ("section", "start", "label"),
    [("x", [0, -1], "max of $x$"), ("x - m/2", [0.5, -1], "max of $x$"), ("y", [1, 0], "$x$")],
)
def test_a_variable_that_the_section_holds_fixed_is_drawn_by_its_maximum(section, start, label):
    rates = ["(m - x^2 - y^2)*x - y", "(m - x^2 - y^2)*y + x"]
    branch = ct.follow(
        ct.Flow(["x", "y"], rates, section=section), {"m": 1}, {"m": (0.5, 1)}, start=start
    )
    ax = drawn(branch)
    assert ax.get_ylabel() == label
    assert ax.lines[0].get_ydata() == approx(np.sqrt(ax.lines[0].get_xdata()), rel=1e-4)


def test_a_sweep_is_drawn_by_a_variable_that_the_section_leaves_free():
    flow = ct.Flow(["x", "y"], ["(m - x^2 - y^2)*x - y", "(m - x^2 - y^2)*y + x"], section="x")
    sweep = ct.sweep(flow, {"m": 1}, {"m": (0.5, 1)}, steps=5, start=[0, -1])
    assert drawn(sweep).get_ylabel() == "$y$"


def test_the_cycles_of_a_sparse_sweep_lie_on_top_of_their_branch():
    logistic = ct.Equations(["x"], ["r*x*(1 - x)"])
    branch = ct.follow(logistic, {"r": 2.0}, {"r": (2, 2.9)}, start=[0.5])
    line, dots = drawn([branch, ct.sweep(logistic, vary={"r": (2, 2.9)}, start=[0.3])]).lines
    assert dots.zorder > line.zorder


def test_a_long_forcing_is_drawn_once_in_each_period():
    map = ct.Equations(["x"], ["x/2 + a*cos(2*pi*n/6)"], time="n", period=6)
    branch = ct.follow(map, {"a": 1.0}, {"a": (1, 2)}, start=[0.0])
    items = [branch, ct.sweep(map, vary={"a": (1, 2)}, steps=3, start=[0.0])]
    line, dots = drawn(items).lines
    assert dots.get_ydata() == pytest.approx(np.interp(dots.get_xdata(), *line.get_data()))
    assert len(drawn(items, phases=True).lines) == 6 + 1


def test_six_basins_have_six_hues():
    map = ct.Equations(["x", "y"], ["x - sin(2*pi*x)/9", "y/2"])
    basins = ct.basins(map, box={"x": (-0.4, 5.4), "y": (-1, 1)}, cells=[30, 2])
    tints = np.unique(drawn(basins).images[0].get_array().reshape(-1, 3), axis=0)
    hues = np.sort(rgb_to_hsv(tints)[:, 0])
    assert len(hues) == 6 and np.diff(hues).min() > 0.06


def test_no_two_entries_of_a_legend_share_their_marker():
    henon, p = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"]), {"a": 1.4}
    orbits = ct.orbits(henon, p, {"x": (-2, 2), "y": (-1, 1)})
    legend = drawn([orbits, ct.manifold(orbits["PO2"], length=1)]).get_legend()
    words = [text.get_text() for text in legend.get_texts()]
    handles = dict(zip(words, legend.legend_handles, strict=True))
    assert handles["saddle"].get_marker() != handles["unstable orbit"].get_marker()


@pytest.mark.slow
def test_a_stable_manifold_that_would_hide_the_unstable_one_is_dashed():
    loop = ct.Equations(["x", "y"], ["x + Y", "Y"], {"Y": "y + a*x*(x - 1)/3"})
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
    for map, is_dashed in (loop, True), (henon, False):
        branch = ct.follow(map, {"a": 1.4}, {"a": (1.4, 1.5)}, start=[1, 0], at={"a": 1.4})
        assert drawn(ct.manifold(branch["UZ1"], length=3)).lines[1].is_dashed() == is_dashed

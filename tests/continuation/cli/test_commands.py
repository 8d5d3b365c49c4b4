import os
from pathlib import Path

import pytest
from helpers import LOGISTIC, MODE, ROOT, python, read_csv

import continuation as ct

JACOBIAN = """\
import continuation as ct
class Logistic(ct.Map):
    state = ("x",)
    def __call__(self, x, p):
        return [p["r"] * x[0] * (1 - x[0])]
    def jacobian(self, x, p):
        return [[p["r"] * (1 - FACTOR * x[0])]]
"""


def test_help_needs_no_numpy():
    imports = python("-X", "importtime", "-m", "continuation", "--help")
    assert "run" in imports.stdout
    assert "numpy" not in imports.stderr


@pytest.mark.slow
def test_a_plain_branch_loads_only_the_linear_algebra_of_scipy(here):
    Path("run.toml").write_text(LOGISTIC)
    code = "import sys, continuation.cli as c; c.main(['run', 'run.toml']); print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "scipy.linalg" in loaded
    unused = {f"scipy.{part}" for part in ("fft", "optimize", "spatial", "special", "ndimage")}
    assert not loaded & {*unused, "llvmlite", "cloudpickle", "distributed"}
    assert not loaded & {
        f"continuation.{part}" for part in ("simulation", "circles", "connections")
    }


def test_new_lists_and_copies_but_never_overwrites(command):
    assert "mode23 " in command("new")[1]
    assert command("new", "mode23")[0] == 0
    assert Path("mode23.toml").read_bytes() == (ROOT / "runs" / "mode23.toml").read_bytes()
    assert command("new", "mode23")[0] == 2
    assert "Did you mean 'mode23'" in command("new", "mode32")[2]


def test_new_groups_by_field_with_the_simplest_first(command):
    groups = {text.split("\n")[0]: text.split() for text in command("new")[1].split("\n\n")}
    classic = groups["Classic maps"]
    assert classic.index("logistic") < classic.index("henon_manifolds")
    assert "thermostat" in groups["Relay control"]
    assert "thermostat" not in classic


def test_maps_lists_options_and_parameters(command):
    _, out, _ = command("maps")
    assert "options: nu, sigma = -1\n  parameters: Omega, Q" in out.partition("relay.symmetric")[2]


@pytest.mark.parametrize(("factor", "status", "word"), [("2", 0, "agrees"), ("2.01", 1, "WRONG")])
def test_check_compares_the_jacobian(factor, status, word, command):
    Path("own.py").write_text(JACOBIAN.replace("FACTOR", factor))
    text = LOGISTIC.replace('equations = ["r*x*(1 - x)"]', 'name = "own.py:Logistic"')
    Path("run.toml").write_text(text)
    found, out, _ = command("check", "run.toml")
    assert (found, word in out, Path("out").exists()) == (status, True, False)


@pytest.mark.parametrize(
    ("value", "words"), [("[x[0] + 1]", "main: no start"), ("misspelt", "main: NameError")]
)
def test_check_says_why_a_branch_could_not_begin(value, words, command):
    Path("own.py").write_text(f"def step(x, p):\n    return {value}")
    Path("run.toml").write_text(
        LOGISTIC.replace('equations = ["r*x*(1 - x)"]', 'name = "own.py:step"')
    )
    status, out, _ = command("check", "run.toml")
    assert (status, "its map fails" in out, words in out) == (1, True, True), out


def test_plot_draws_the_branches_that_are_named(run_text, command):
    run_text(LOGISTIC + "depth = 1")
    assert command("plot", "out", "--branches", "main_PD1", "--file", "a.svg")[0] == 0
    figure = Path("out/a.svg").read_text("utf-8")
    assert ("<!-- period 2 -->" in figure, "<!-- main -->" in figure) == (True, False)
    assert "Did you mean 'main'" in command("plot", "out", "--branches", "mian")[2]
    assert "must end in .png" in command("plot", "out", "--file", "a.jpg")[2]


def test_a_maps_own_jacobian_is_used(run_text):
    Path("own.py").write_text(JACOBIAN.replace("FACTOR", "2"))
    run_text(LOGISTIC.replace('equations = ["r*x*(1 - x)"]', 'name = "own.py:Logistic"'))
    (row,) = read_csv("out/points.csv")
    assert (float(row["r"]), float(row["coefficient"])) == pytest.approx((3, 9))


@pytest.mark.slow
def test_a_broken_plugin_breaks_nothing_else(here):
    Path("broken-1.dist-info").mkdir()
    Path("broken-1.dist-info/METADATA").write_text(
        "Metadata-Version: 2.1\nName: broken\nVersion: 1"
    )
    Path("broken-1.dist-info/entry_points.txt").write_text(
        "[continuation.maps]\nshaky = shaky:Map\n[continuation.extensions]\nwobbly = shaky:KIND"
    )
    Path("shaky.py").write_text("raise RuntimeError('no good')")
    Path("run.toml").write_text(MODE)
    environment = {**os.environ, "PYTHONPATH": str(here)}
    listed = python("-m", "continuation", "maps", env=environment)
    assert (listed.returncode, "relay.symmetric" in listed.stdout) == (0, True)
    assert listed.stderr.startswith("warning: The plugin 'shaky' of the package broken")
    assert python("-m", "continuation", "run", "run.toml", env=environment).returncode == 0


@pytest.mark.slow
def test_a_backend_inherited_from_a_notebook_stops_nothing(here):
    Path("run.toml").write_text(LOGISTIC)
    environment = {**os.environ, "MPLBACKEND": "no_such_inline"}
    done = python("-m", "continuation", "run", "run.toml", env=environment)
    assert (done.returncode, done.stderr, Path("out/run/diagram.png").exists()) == (0, "", True)


def test_a_table_that_finds_nothing_to_start_from_says_so(run_text):
    table = '[[branch]]\nname = "{}"\nfrom = "{}"\nvary = {{ r = [2, 3.5] }}\n'
    text = LOGISTIC + table.format("pf", "main.PF*") + table.format("more", "pf.PD*")
    status, out, _ = run_text(text)
    assert status == 0
    assert "pf: nothing to start from: main has no PF point" in out
    assert "more: nothing to start from: pf has no PD point" in out
    assert ct.load("out").notes[0][0] == "pf"


def test_members_of_a_family_that_lack_the_point_are_named(run_text):
    text = LOGISTIC.replace("r*x", "a*r*x").replace("r = 2.5", "r = 2.5\na = 1")
    text += 'for_each = { a = [0.8, 1] }\n[[branch]]\nfrom = "main.PD1"\nvary = { r = [2, 3.5] }'
    assert "branch2: no PD1 to start from on main_a0.8\n" in run_text(text)[1]


def test_a_list_of_orbits_names_its_columns_and_writes_each_in_one_form(run_text):
    text = '[map]\nstate = ["x", "y"]\nequations = ["0.04 + (x - 0.04)^2", "x"]\n'
    _, out, _ = run_text(text + "[[orbits]]\nbox = { x = [0, 2], y = [0, 2] }\n")
    rows = [line.split()[:3] for line in out.splitlines()]
    assert rows[rows.index(["x", "y"]) + 1 :][:2] == [
        ["PO1", "0.0400000000", "0.0400000000"],
        ["PO2", "1.0400000000", "1.0400000000"],
    ]

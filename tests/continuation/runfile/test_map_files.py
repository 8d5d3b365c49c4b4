"""A map in a Python file: a run uses one version of it, and resumes only what that computes."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import python

import continuation as ct
from continuation.maps import opened
from continuation.output.writer import Writer
from continuation.runfile import cluster as clusters
from continuation.runfile.runner import Runner, workers_for

approx = pytest.approx

RUN = """\
[map]
name = "own.py:step"
state = ["x"]
[parameters]
r = 2.5
a = 1
[[branch]]
name = "b"
start = [0.6]
vary = { r = [2.2, 3.3] }
"""
FAMILY = RUN + "for_each = { a = [1, 2, 3, 4] }\n"
STEP = "def step(x, p):\n    return [{} * p['r'] * x[0] * (1 - x[0])]\n"
READ = "float((Path(__file__).parent / 'gain.csv').read_text())"
CLASS = f"""\
import continuation
class step(continuation.Map):
    def __init__(self):
        self.gain = {READ}
    def __call__(self, x, p):
        return [self.gain * p['r'] * x[0] * (1 - x[0])]
"""
# Each is the logistic map with a gain, and so doubles its period at r = 3 / gain.
MAPS = {
    "data": f"GAIN = {READ}\n" + STEP.format("GAIN"),
    "module": "from lib import consts\n" + STEP.format("consts.GAIN"),
    "closure": f"def make(g):\n    return lambda: g\ngain = make({READ})\n" + STEP.format("gain()"),
    "constructor": CLASS,
    "each call": STEP.format(READ),
}


@pytest.fixture(autouse=True)
def no_figures(here, monkeypatch):
    monkeypatch.setattr(Writer, "figures", lambda *arguments: {})


def project(code, gain, text=RUN, folder="."):
    Path(folder, "lib").mkdir(parents=True, exist_ok=True)
    Path(folder, "own.py").write_text("from pathlib import Path\n" + code)
    Path(folder, "gain.csv").write_text(str(gain))
    Path(folder, "lib/consts.py").write_text(f"GAIN = {gain}")
    Path(folder, "run.toml").write_text(text)


def doublings(result):
    return [branch["PD1"].parameters["r"] for branch in result.branches.values()]


@pytest.mark.parametrize("kind", MAPS)
def test_resume_follows_what_the_map_computes(kind, command):
    for gain, is_reused in ((1, False), (1, True), (1.1, False), (1.1, True)):
        project(MAPS[kind], gain)
        status, out, _ = command("run", "run.toml", "--resume")
        assert (status, "Not computed again: b" in out) == (0, is_reused)
        assert doublings(ct.load("out/run")) == approx([3 / gain])


def test_a_change_that_leaves_the_fixed_points_is_noticed():
    text = RUN.replace("0.6", "0").replace("2.2, 3.3", "-1.5, -0.5").replace("2.5", "-0.6")
    for gain in (1, 1.25):
        project(MAPS["each call"], gain, text)
        assert doublings(ct.run("run.toml", resume=True)) == approx([-1 / gain])


@pytest.mark.parametrize("kind", ["data", "each call"])
def test_runs_and_what_starts_from_them_are_computed_again(kind):
    text = RUN[: RUN.index("[[")] + '[[simulation]]\nname = "s"\nstart = [0.3]\ntransient = 100\n'
    text += 'keep = 5\n[[simulation]]\nname = "t"\nfrom = "s"\ntransient = 0\nkeep = 5'
    for gain in (1, 1.1):
        project(MAPS[kind], gain, text)
        result = ct.run("run.toml", resume=True)
        assert [result[name]["x"][-1] for name in "st"] == approx([1 - 1 / (2.5 * gain)] * 2)


@pytest.mark.parametrize(
    "table",
    [
        "[[simulation]]\nsweep = { r = [2.2, 2.8] }\nsteps = 2\nkeep = 1",
        "[[chart]]\nvary = { r = [2.2, 2.8], a = [0, 1] }\ncells = 2",
    ],
)
def test_a_change_far_from_the_start_is_noticed(table, command):
    text = RUN[: RUN.index("[[")] + table + "\nstart = [0.3]\ntransient = 100"
    for gain, is_reused in ((1, False), (1, True), (0.9, False)):
        project(STEP.format(f"(1 if p['r'] < 2.5 else {READ})"), gain, text)
        assert ("Not computed again" in command("run", "run.toml", "--resume")[1]) == is_reused


@pytest.mark.parametrize("cached", ["", "@functools.cache\n"])
def test_a_change_in_a_file_that_shows_at_no_checked_place_is_noticed(cached, command):
    """The gain acts only far from the start and from the attractor, on the run's second step."""
    code = f"import functools\n{cached}def gain():\n    return {READ}\n"
    code += "def step(x, p):\n    g = gain()\n    return [x[0] / 2 * (g if 3 < x[0] < 5 else 1)]"
    text = '[map]\nname = "own.py:step"\n[[simulation]]\nname = "s"\nstart = [8]\ntransient = 0'
    for gain, is_reused in ((1, False), (1, True), (0.5, False)):
        project(code, gain, text)
        assert ("Not computed again" in command("run", "run.toml", "--resume")[1]) == is_reused
        assert ct.load("out/run")["s"]["x1"][:2].tolist() == [4, 2 * gain]


HIDDEN = """\
import os
def step(x, p, source=""):
    {}
    return [x[0] / 2 * (gain if 3 < x[0] < 5 else 1)]
"""
HIDDEN_RUN = """\
map = { name = "own.py:step", source = "tables/other" }
simulation = [{ name = "s", start = [8], transient = 0, keep = 2 }]
"""


@pytest.mark.parametrize(
    ("line", "file"),
    [
        (f"gain = {READ} if 3 < x[0] < 5 else 1", "gain.csv"),
        ("gain = float(Path('tables', f'gain{len(x)}.dat').read_text())", "tables/gain1.dat"),
        ("gain = float(Path('tables/%d_gain.dat' % len(x)).read_text())", "tables/1_gain.dat"),
        ("gain = float(Path(source).read_text())", "tables/other"),
        ("gain = float(Path(os.environ['GAIN_FILE']).read_text())", "tables/by_variable"),
        ("import late; gain = late.gain()", "late.dat"),
    ],
)
def test_the_library_notices_a_change_in_any_file_that_the_map_names(line, file, monkeypatch):
    """The gain acts at no place that is checked. A file that nothing names may change."""
    monkeypatch.setenv("GAIN_FILE", "tables/by_variable")
    project(HIDDEN.format(line), 1, HIDDEN_RUN)
    Path("late.py").write_text(
        "import pathlib\ngain = lambda: float(pathlib.Path('late.dat').read_text())"
    )
    Path("tables").mkdir()
    for gain, reused in ((1, []), (1, ["s"]), (0.5, [])):
        Path(file).write_text(str(gain))
        Path("notes.txt").write_text(str(reused))
        runner = Runner(Path("run.toml"), None, {})
        runner.carry_out(workers_for(1), True)
        assert (runner.reused, runner.result()["s"]["x1"].tolist()) == (reused, [4, 2 * gain])


@pytest.mark.parametrize(
    "line", ["Path('seen').write_text('1')", "with open('seen', 'a') as file: file.write('1')"]
)
def test_a_file_that_the_map_writes_now_and_then_does_not_keep_it_from_resuming(line, command):
    project(HIDDEN.format(f"gain = 1\n    if 3 < x[0] < 5:\n        {line}"), 1, HIDDEN_RUN)
    command("run", "run.toml")
    assert Path("seen").exists()
    assert "Not computed again: s" in command("run", "run.toml", "--resume")[1]


def test_a_file_that_is_edited_during_a_run_is_not_taken_for_the_one_that_was_read(monkeypatch):
    project(HIDDEN.format(f"gain = {READ}"), 1, HIDDEN_RUN)
    publish = Runner._publish
    with monkeypatch.context() as patch:
        edit = partial(Path("gain.csv").write_text, "0.5")
        patch.setattr(Runner, "_publish", lambda *given: (edit(), publish(*given)))
        ct.run("run.toml")
    assert ct.run("run.toml", resume=True)["s"]["x1"].tolist() == [4, 1]


def test_a_large_file_is_known_by_its_time_of_change(monkeypatch, command):
    monkeypatch.setattr(opened, "_LARGEST_READ", 0)
    project(HIDDEN.format(f"gain = {READ}"), 1, HIDDEN_RUN)
    for seconds, is_reused in ((1, False), (1, True), (2, False)):
        os.utime("gain.csv", (seconds, seconds))
        assert ("Not computed again" in command("run", "run.toml", "--resume")[1]) == is_reused


def test_the_command_notices_a_file_that_nothing_names(command):
    project(HIDDEN.format("gain = float(Path(chr(103)).read_text())"), 1, HIDDEN_RUN)
    for gain, is_reused in ((1, False), (1, True), (0.5, False)):
        Path("g").write_text(str(gain))
        assert ("Not computed again" in command("run", "run.toml", "--resume")[1]) == is_reused


def test_the_library_adds_no_audit_hook(monkeypatch):
    opened.watch.cache_clear()
    monkeypatch.setattr("sys.addaudithook", lambda hook: pytest.fail("It would stay for good."))
    project(MAPS["each call"], 1)
    assert doublings(ct.run("run.toml", resume=True)) == approx([3])


@pytest.mark.skipif(os.name != "posix", reason="runs a shell")
def test_a_change_in_a_program_that_the_map_runs_is_noticed(command):
    code = "import subprocess\nsubprocess.run(['sh', 'model.sh'], check=True)\n" + STEP.format(1)
    project(code, 1)
    for script, is_reused in (("true", False), ("true", True), (": other", False)):
        Path("model.sh").write_text(script)
        assert ("Not computed again" in command("run", "run.toml", "--resume")[1]) == is_reused


def test_the_files_that_a_map_writes_do_not_keep_it_from_resuming(command):
    code = "def step(x, p):\n    with open('log', 'a') as log:\n        log.write('.')\n"
    project(code + "    open('log').close()\n" + STEP.format(1).partition("\n")[2], 1)
    command("run", "run.toml")
    assert "Not computed again: b" in command("run", "run.toml", "--resume")[1]
    runner = Runner(Path("run.toml"), None, {})
    runner.carry_out(workers_for(1), True)
    assert runner.reused == ["b"]


def test_the_pieces_of_an_interrupted_run_are_not_reused_for_another_map():
    code = MAPS["each call"].replace(
        "    return",
        "    if p['r'] > 2.6 and Path('stop').exists(): raise KeyboardInterrupt\n    return",
    )
    text = RUN[: RUN.index("[[")] + '[[simulation]]\nname = "s"\nstart = [0.3]\ntransient = 100\n'
    text += "keep = 1\nsweep = { r = [2.2, 2.8] }\nsteps = 3"
    project(code, 1, text)
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        ct.run("run.toml")
    Path("stop").unlink()
    project(code, 0.9, text)
    found = ct.run("run.toml", resume=True)["s"]["x"]
    assert found == approx([1 - 1 / (0.9 * r) for r in (2.2, 2.5, 2.8)])


@pytest.mark.slow
def test_another_process_resumes_a_class_with_sets_and_caches():
    code = "import functools\nNAMES = {'a', 'b', 'c', 'd'}\n"
    code += "@functools.cache\ndef one():\n    return len(NAMES) / 4\n"
    project(code + CLASS.replace("self.gain *", "one() * self.gain *"), 1)
    ct.run("run.toml")
    out = python("-m", "continuation", "run", "run.toml", "--resume").stdout
    assert "Not computed again: b" in out


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["data", "module", "constructor"])
def test_workers_compute_the_map_that_the_run_began_with(kind):
    project(MAPS[kind], 1, FAMILY)
    runner = Runner(Path("run.toml"), False, {})
    project(MAPS[kind].replace("p['r']", "1.05 * p['r']"), 1.1, FAMILY)
    runner.carry_out(workers_for(2), False)
    assert doublings(runner.result()) == approx([3] * 4)


@pytest.mark.slow
def test_a_map_that_cannot_be_pickled_runs_in_workers_unless_its_data_change():
    code = "import threading\nLOCK = threading.Lock()\n" + MAPS["data"].replace(
        "[GAIN", "[bool(LOCK) * GAIN"
    )
    project(code, 1)
    runner = Runner(Path("run.toml"), False, {})
    assert doublings(ct.run("run.toml", False, jobs=2)) == approx([3])
    project(code, 1.1)
    runner.carry_out(workers_for(2), False)
    assert "has changed since the run began" in runner.result().failures["b"]


def test_threads_share_the_run_s_map():
    project(MAPS["module"], 1, FAMILY)
    with ThreadPoolExecutor(4) as threads:
        assert doublings(ct.run("run.toml", False, executor=threads)) == approx([3] * 4)


@pytest.mark.slow
def test_a_dask_worker_with_threads_needs_no_copy_and_its_loss_ends_the_run(here, monkeypatch):
    from distributed import LocalCluster

    project("import time\ntime.sleep(0.1)\n" + MAPS["module"], 1, FAMILY, "project")
    runner, orphan = (Runner(Path("project/run.toml"), False, {}) for _ in range(2))
    shutil.rmtree("project")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": here}
    with (
        LocalCluster(n_workers=1, threads_per_worker=4, **options) as cluster,
        clusters.on_dask(cluster.scheduler_address) as workers,
    ):
        runner.carry_out(workers, False)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        monkeypatch.setattr(clusters, "PATIENCE_SECONDS", 1)
        orphan.carry_out(workers, False)
    assert doublings(runner.result()) == approx([3] * 4)
    assert "has no worker left" in orphan.result().failures["b_a4"]


def test_a_family_may_be_the_only_place_that_gives_a_function_s_parameter(command):
    text = RUN[: RUN.index("[p")] + "[[simulation]]\nfor_each = { r = [2, 2.5] }\nstart = [0.3]"
    project(STEP.format(1), 1, text)
    runs = ct.run("run.toml", False).simulations.values()
    assert [run["x"][-1] for run in runs] == approx([0.5, 0.6])
    project(STEP.format(1), 1, text.replace("{ r", "{ rr"))
    assert "'rr' is neither" in command("run", "run.toml")[2]


def stored_bytes(folder):
    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    return b"".join(file.read_bytes() for file in files)


@pytest.mark.parametrize("out", ["secret/lab/project/out", "shared/out"])
def test_a_stored_result_names_no_folder_of_its_maker(out, here, monkeypatch):
    missing = "(1 if p['a'] == 1 else open(Path(__file__).parent / 'absent'))"
    folder = here / "secret/lab/project"
    project(STEP.format(missing), 1, RUN + "for_each = { a = [1, 2] }", folder)
    monkeypatch.chdir(folder)
    assert "absent" in ct.run(folder / "run.toml", here / out).failures["b_a2"]
    assert b"secret" not in stored_bytes(here / out)
    assert os.fsencode(here) not in stored_bytes(here / out)
    doubled = ct.follow(ct.load(here / out)["b_a1.PD1"], vary={"r": (2.5, 3.5)})
    assert doubled["PD1"].parameters["r"] == approx(1 + 6**0.5)


def test_a_distant_result_is_resumed_from_any_working_folder(command):
    project(MAPS["data"], 1, RUN, "a/b/c")
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    for is_reused in (False, True):
        out = command("run", "../a/b/c/run.toml", "--resume")[1]
        assert ("Not computed again" in out) == is_reused


def test_a_path_that_windows_stored_is_found_again():
    project(STEP.format(1), 1)
    ct.run("run.toml")
    with np.load("out/run/store/b.npz") as archive:
        arrays = dict(archive)
    stored = json.loads(arrays["item"].tobytes())
    stored["maps"][0]["name"] = r"C:\Users\someone\project\own.py:step"
    arrays["item"] = np.frombuffer(json.dumps(stored).encode(), np.uint8)
    np.savez("out/run/store/b.npz", **arrays)
    doubled = ct.follow(ct.load("out/run")["b.PD1"], vary={"r": (2.5, 3.5)})
    assert doubled["PD1"].parameters["r"] == approx(1 + 6**0.5)

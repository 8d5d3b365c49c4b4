import json
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import LOGISTIC, MODE, read_csv

import continuation as ct
from continuation.runfile.plan import read_plan
from continuation.runfile.processes import Processes

approx = pytest.approx
FAMILY = (
    MODE.replace("Omega = 7.0", "Omega = 2.0")
    + """for_each = { nu = [0, 2, 3, 4] }
[[simulation]]
name = "census"
census = 4
transient = 300
[[atlas]]
name = "atlas"
Omega = [1, 20]
Q = [0.4, 2]
cells = [1100, 3]
"""
)
OWN_FILE = """\
[map]
name = "own.py:step"
state = ["x"]
[parameters]
a = 1
r = 2.5
[[branch]]
name = "b"
start = [0.6]
for_each = { a = [1, 2, 3] }
vary = { r = [2.5, 3.5] }
"""


def own_map(trouble):
    """A map file that runs this statement part of the way along its second branch."""
    Path("own.py").write_text(
        "import os, pathlib, signal, time\n"
        "def step(x, p):\n"
        f"    if p['a'] == 2 and p['r'] > 3.2: {trouble}\n"
        "    return [p['r'] * x[0] * (1 - x[0])]\n"
    )


def contents(folder):
    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def test_the_files_of_a_run(run_text):
    status, out, error = run_text(MODE)
    assert (status, error) == (0, "")
    assert "NS1    4.7503859985   subcritical" in out
    observables = "nu,symbols,period,frequency,x_H,y_H,amplitude"
    files = contents("out")
    stability = "unstable_before,unstable_after,angle,coefficient,criticality"
    assert files["points.csv"].startswith(
        f"branch,label,type,Omega,Q,{observables},{stability}".encode()
    )
    assert files["branches/mode.csv"].startswith(f"Omega,Q,unstable,label,{observables},".encode())
    assert files["diagram.png"].startswith(b"\x89PNG")
    (row,) = read_csv("out/branches.csv")
    assert (row["first_end"], row["last_end"]) == ("range", "boundary")
    written = [float(row["x_H"]) for row in read_csv("out/branches/mode.csv")]
    assert written == ct.load("out")["mode"]["x_H"].tolist()


def test_set_reaches_parameters_options_and_tables(run_text):
    arguments = ["--set", "Q=0.45", "--set", "nu=4", "--set", "mode.vary={Omega=[6, 9]}"]
    assert run_text(MODE, *arguments)[0] == 0
    assert [float(row["Omega"]) for row in read_csv("out/points.csv")] == approx([8.1393324067779])
    status, _, error = run_text(MODE, "--set", "Qq=2")
    assert (status, "Did you mean 'Q'" in error) == (2, True)


def test_depth_and_a_branch_from_a_simulation(run_text):
    text = LOGISTIC + 'depth = 2\n[[simulation]]\nname = "three"\nparameters = { r = 3.83 }\n'
    assert run_text(text + '[[branch]]\nfrom = "three"\nvary = { r = [3.8, 3.835] }')[0] == 0
    found = [(row["branch"], row["type"], float(row["r"])) for row in read_csv("out/points.csv")]
    assert found == [
        ("main", "PD", approx(3)),
        ("main_PD1", "PD", approx(1 + 6**0.5)),
        ("branch2", "LP", approx(1 + 8**0.5)),
    ]


@pytest.mark.slow
def test_every_way_of_running_gives_the_same_files(run_text, here):
    from distributed import LocalCluster

    status, _, error = run_text(FAMILY)
    assert (status, "mode_nu3: The symmetric orbit" in error) == (1, True)
    serial = contents("out")
    assert {f"branches/mode_nu{nu}.csv" for nu in (0, 2, 4)} < set(serial)
    assert run_text(FAMILY, "--jobs", 2)[0] == 1
    assert contents("out") == serial
    with ThreadPoolExecutor(2) as executor:
        ct.run("run.toml", "threads", executor=executor)
    assert contents("threads") == serial
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, local_directory=here, **options) as cluster:
        assert run_text(FAMILY, "--scheduler", cluster.scheduler_address)[0] == 1
    assert contents("out") == serial


def test_a_bug_in_the_map_is_shown_and_loses_nothing(run_text):
    own_map("return misspelt")
    status, _, error = run_text(OWN_FILE)
    assert status == 1
    assert "NameError" in error
    assert "own.py, line 3" in error
    assert "Traceback" not in error
    assert [row["branch"] for row in read_csv("out/points.csv")] == ["b_a1", "b_a2", "b_a3"]
    assert read_csv("out/branches.csv")[1]["last_end"] == "failure"
    assert "Traceback" in run_text(OWN_FILE, "--debug")[2]


@pytest.mark.slow
def test_a_worker_that_dies_loses_only_its_own_item(run_text):
    own_map("os._exit(1)")
    assert run_text(OWN_FILE, "--jobs", 2)[0] == 1
    assert list(ct.load("out").branches) == ["b_a1", "b_a3"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    ("sent", "jobs", "kept"),
    [("SIGINT", 1, ["b_a1", "b_a2"]), ("SIGINT", 2, ["b_a1", "b_a2"]), ("SIGKILL", 1, ["b_a1"])],
)
@pytest.mark.slow
def test_an_interrupted_run_keeps_its_work_and_resumes(sent, jobs, kept, run_text):
    own_map("os.path.exists('go') or (pathlib.Path('stuck').touch(), time.sleep(200))")
    Path("run.toml").write_text(OWN_FILE)
    arguments = ["-m", "continuation", "run", "run.toml", "--out", "out", "--jobs", str(jobs)]
    with subprocess.Popen(
        [sys.executable, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (Path("stuck").exists() and Path("out/branches/b_a1.csv").exists()):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(getattr(signal, sent))
        assert "Traceback" not in process.communicate(timeout=100)[1]
    stored = ct.load("out").branches
    assert list(stored)[:2] == kept
    if "b_a2" in kept:
        assert (stored["b_a2"].ends[1].reason, "PD1" in stored["b_a2"]) == ("interrupted", True)
    Path("go").touch()
    status, out, _ = run_text(OWN_FILE, "--resume")
    assert status == 0
    assert "Not computed again: b_a1" in out
    assert ct.load("out")["b_a2"]["r"][-1] == 3.5


@pytest.mark.slow
def test_ctrl_c_keeps_the_branch_under_way_where_no_signal_can_be_sent(run_text, monkeypatch):
    """As on Windows, where `wait` also takes few handles."""
    wait, real_wait = Processes.wait, multiprocessing.connection.wait

    def interrupted(self, wanted):
        if Path("stuck").exists():
            raise KeyboardInterrupt
        return wait(self, wanted)

    def limited(handles, timeout=None):
        assert len(handles) <= 3
        return real_wait(handles, timeout)

    own_map("pathlib.Path('stuck').touch(); time.sleep(200)")
    monkeypatch.setattr("continuation.runfile.processes._IS_POSIX", False)
    monkeypatch.setattr(Processes, "wait", interrupted)
    monkeypatch.setattr(multiprocessing.connection, "wait", limited)
    assert run_text(OWN_FILE.replace("1, 2, 3", "1, 2"), "--jobs", 100)[0] == 130
    assert "PD1" in ct.load("out")["b_a2"]


@pytest.mark.slow
def test_resume_computes_what_has_changed(run_text):
    text = LOGISTIC + '[[branch]]\nname = "two"\nfrom = "main.PD1"\nvary = { r = [2, 3.5] }\n'
    run_text(text)
    first = contents("out")
    assert "Not computed again: main, two\n" in run_text(text, "--resume")[1]
    assert contents("out") == first
    assert "Not computed again: main\n" in run_text(text + "max_step = 0.1", "--resume")[1]
    assert "Not computed" not in run_text(text, "--resume", "--set", "r=2.6")[1]

    own_map("pass")
    run_text(OWN_FILE)
    own_map("pass  # edited")
    assert "Not computed" not in run_text(OWN_FILE, "--resume")[1]
    assert json.loads(Path("out/result.json").read_text())["items"] == ["b_a1", "b_a2", "b_a3"]


def test_set_adds_a_key_that_no_table_has_and_a_parameter_of_one_table(run_text):
    assert run_text(LOGISTIC, "--set", "depth=1")[0] == 0
    assert [row["branch"] for row in read_csv("out/branches.csv")] == ["main", "main_PD1"]
    assert run_text(MODE, "--set", "mode.Q=2")[0] == 0
    assert {row["Q"] for row in read_csv("out/points.csv")} == {"2.0"}
    assert run_text(MODE + "parameters = { Q = 3 }", "--set", "Q=2")[0] == 0
    assert {row["Q"] for row in read_csv("out/points.csv")} == {"2.0"}
    assert "--set Q=2" in ct.load("out").run_file


def project(folder, gain):
    """A map whose file imports a helper, and doubles its period at r = 3 / gain."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "helper.py").write_text(f"GAIN = {gain}")
    Path(folder, "own.py").write_text(
        "import helper\ndef step(x, p): return [helper.GAIN * p['r'] * x[0] * (1 - x[0])]"
    )
    Path(folder, "run.toml").write_text(OWN_FILE.replace("for_each = { a = [1, 2, 3] }", ""))
    return ct.run(Path(folder, "run.toml"), Path(folder, "out"), resume=True)["b.PD1"]


def test_helpers_belong_to_their_folder_and_an_edit_is_noticed(here):
    for folder, gain in (("one", 1), ("two", 1.1), ("one", 1.15)):
        assert project(folder, gain).parameters["r"] == pytest.approx(3 / gain)


def test_a_stored_map_is_found_after_a_move_and_refused_after_a_change(here):
    project("one", 1)
    Path("one").rename("moved")
    doubled = ct.follow(ct.load("moved/out")["b.PD1"], vary={"r": (2.5, 3.5)})
    assert doubled["PD1"].parameters["r"] == pytest.approx(1 + 6**0.5)
    Path("moved/helper.py").write_text("GAIN = 1.1")
    with pytest.raises(ct.InputError, match="must have changed"):
        ct.follow(ct.load("moved/out")["b.PD1"], vary={"r": (2.5, 3.5)})


@pytest.mark.slow
def test_a_dying_worker_has_already_sent_the_branches_that_it_finished(run_text):
    own_map("abs(x[0] - 1 + 1 / p['r']) > 0.1 and os._exit(1)")
    assert run_text(OWN_FILE + "depth = 1", "--jobs", 2)[0] == 1
    assert list(ct.load("out").branches) == ["b_a1", "b_a1_PD1", "b_a2", "b_a3", "b_a3_PD1"]


def test_a_sweep_keeps_its_steps_before_a_bug(run_text):
    own_map("return misspelt")
    sweep = '[[simulation]]\nname = "s"\nsweep = { r = [2.5, 3.5] }\nsteps = 3'
    assert run_text(OWN_FILE + sweep, "--set", "s.a=2")[0] == 1
    assert ("s", "INCOMPLETE: it was cut short") in ct.load("out").notes
    assert [row["r"] for row in read_csv("out/simulations.csv")] == ["2.5", "3.0"]


CIRCLE = """\
[map]
state = ["x"]
{}
[parameters]
a = 0.1
[[branch]]
name = "b"
start = [0.1]
vary = {{ a = [0, 0.2] }}
"""


@pytest.mark.parametrize("map", ['equations = ["a + sin(x)/2"]', 'name = "own.py:step"'])
def test_facts_about_any_map_may_be_formulas_and_be_set(map, here):
    Path("own.py").write_text("import numpy\ndef step(x, p): return p['a'] + numpy.sin(x) / 2")
    Path("run.toml").write_text(CIRCLE.format(map + '\nAngles = { x = "2*pi" }\nERROR = "2^-30"'))
    built = read_plan(Path("run.toml"), {}).entries["b"].map
    assert (built.angles, built.error) == ({"x": approx(6.283185307179586)}, 2**-30)
    assert read_plan(Path("run.toml"), {"error": 1e-6}).entries["b"].map.error == 1e-6


def test_a_parameter_s_text_goes_with_its_value(here):
    Path("run.toml").write_text(
        LOGISTIC.replace("2.5", '"5/2"') + 'for_each = { r = [2.4, "7/3"] }'
    )
    models = read_plan(Path("run.toml"), {}).entries["main"].model_of.values()
    assert [dict(model.texts) for model in models] == [{}, {"r": "7/3"}]


def test_a_parameter_may_be_named_like_a_fact_and_another_map_has_its_own_facts(here):
    text = CIRCLE.format('equations = ["a + sin(x)/period"]\nangles = { x = "2*pi" }')
    text += 'for_each = { period = [2, 3] }\n[[branch]]\nname = "c"\nvary = { a = [0, 1] }\n'
    Path("run.toml").write_text(text + 'map = { state = ["y"], equations = ["a + y/2"] }')
    entries = read_plan(Path("run.toml"), {}).entries
    assert (entries["b"].parameters["period"], dict(entries["c"].map.angles)) == (3, {})


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "seconds"), [("KeyboardInterrupt", 100), ("MemoryError", 0)])
def test_a_sweep_resumes_from_its_last_step(stop, seconds, run_text, monkeypatch):
    monkeypatch.setattr("continuation.runfile.workers.KEEPING_SECONDS", seconds)
    Path("m.py").write_text(
        "import os\ndef f(x, p):\n"
        f"    if p['r'] > 3.3 and not os.path.exists('go'):\n        raise {stop}\n"
        "    return [p['r'] * x[0] * (1 - x[0])]\n"
    )
    text = '[map]\nname = "m.py:f"\n[[simulation]]\nname = "s"\nstart = [0.3]\n'
    text += "sweep = { r = [2.8, 3.7] }\nsteps = 4\ntransient = 200"
    assert run_text(text)[0] in (1, 130)
    Path("go").touch()
    assert "Not computed again: 2 pieces of s" in run_text(text, "--resume")[1]
    resumed = Path("out/simulations/s.csv").read_bytes()
    assert run_text(text)[0] == 0
    assert Path("out/simulations/s.csv").read_bytes() == resumed


def test_an_executor_hands_back_a_sweep_in_stretches(here, monkeypatch):
    class Lost(ThreadPoolExecutor):
        left = 3

        def submit(self, *arguments):
            self.left -= 1
            if self.left < 0:
                raise ConnectionError
            return super().submit(*arguments)

    monkeypatch.setattr("continuation.runfile.workers.KEEPING_SECONDS", -1)
    text = '[map]\nstate = ["x"]\nequations = ["r*x*(1 - x)"]\n[[simulation]]\nname = "s"\n'
    Path("run.toml").write_text(text + "start = [0.3]\nsweep = { r = [3.2, 4] }\nsteps = 6")
    with Lost(1) as lost, ThreadPoolExecutor(1) as whole:
        assert len(ct.run("run.toml", executor=lost)["s"].members) == 3
        resumed = ct.run("run.toml", executor=whole, resume=True)
    assert resumed["s"]["x"].tolist() == ct.run("run.toml", False)["s"]["x"].tolist()

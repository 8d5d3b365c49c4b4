import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import LOGISTIC, MODE, REFERENCE, python, read_csv

import continuation as ct
from continuation.output.folder import Folder

approx = pytest.approx


def names():
    return {file.relative_to("out").as_posix() for file in Path("out").rglob("*") if file.is_file()}


def test_a_new_run_removes_its_own_stale_files_and_no_others(run_text):
    run_text(LOGISTIC + '[[simulation]]\nname = "s"\n[[plot]]\nfile = "old.svg"')
    Path("out/branches/mine.csv").write_text("mine")
    Path("out/points.csv").write_text("edited")
    _, _, error = run_text(MODE)
    assert names() == {
        *(
            "points.csv",
            "points.yours.csv",
            "branches.csv",
            "result.json",
            "diagram.png",
            ".written",
        ),
        *("branches/mode.csv", "branches/mine.csv", "store/mode.npz"),
    }
    assert Path("out/points.yours.csv").read_text() == "edited"
    assert "points.yours.csv" in error


def test_a_full_disk_leaves_whole_files(run_text, monkeypatch):
    write, budget = Folder._write_partial, iter(range(11))

    def filling(self, data):
        if next(budget, None) is None:
            write(self, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, data)

    monkeypatch.setattr(Folder, "_write_partial", filling)
    status, _, error = run_text(LOGISTIC + "depth = 2")
    assert (status, "No space left" in error) == (1, True)
    assert ".partial" not in names()
    assert len(read_csv("out/branches/main.csv")) == len(ct.load("out")["main"])


def test_names_and_titles_stay_text(run_text):
    text = LOGISTIC.replace('"main"', '"=1+$x"').replace('"Logistic"', r"'5$ or $\oops{$'")
    assert run_text(text)[0] == 0
    assert read_csv("out/points.csv")[0]["branch"] == "'=1+$x"
    assert Path("out/diagram.png").exists()


def test_opening_and_drawing_a_result_runs_no_code(run_text):
    Path("own.py").write_text(
        "open('ran', 'w').close()\ndef step(x, p):\n    return [p['r'] * x[0] * (1 - x[0])]\n"
    )
    run_text(LOGISTIC.replace('equations = ["r*x*(1 - x)"]', 'name = "own.py:step"'))
    Path("ran").unlink()
    assert python("-m", "continuation", "plot", "out").returncode == 0
    assert not Path("ran").exists()
    code = (
        "import continuation as ct\n"
        "two = ct.follow(ct.load('out')['main.PD1'], vary={'r': (2, 3.5)})\n"
        "print(two['PD1'].parameters['r'])"
    )
    assert float(python("-c", code).stdout) == approx(1 + 6**0.5)
    assert Path("ran").exists()


def test_format_1_opens_whole(command):
    """The folder was stored by release 0.1.0. Never write it again: add one per new format."""
    shutil.copytree(REFERENCE / "stored_format_1", "stored")
    result = ct.load("stored")
    assert list(result.items) == [
        "mode",
        "ns",
        "kink",
        "kink_PD1",
        "plant",
        "orbit",
        "sweep",
        "atlas",
    ]
    assert result["mode.NS1"].parameters["Omega"] == approx(14.783795893494, rel=1e-12)
    assert result["ns.CH1"].parameters["Q"] == approx(1.708623618592, rel=1e-11)
    assert result["orbit"].symbols == "[H, Z, Hbar, Zbar]_3^S"
    assert result["sweep"]["Omega"].tolist() == [13, 13, 14, 14]
    assert result["atlas"]["nu"][0] == "3 4"
    assert "[[atlas]]" in result.run_file
    asymmetric = ct.follow(result["mode.PF1"], vary={"Omega": (16, 17)})
    assert asymmetric["LP1"].parameters["Omega"] == approx(16.229601367, rel=1e-10)
    for name in ("kink_PD1", "plant", "ns"):
        point = result[name].points[-1]
        image = np.array(point.map(np.array(point.state), point.parameters))
        free = len(image) - point.map.constraints
        assert image == approx([*point.state[:free], *[0] * point.map.constraints], abs=1e-11)
    assert command("plot", "stored")[0] == 0


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("result.json", lambda data: data[:50], "damaged"),
        ("result.json", lambda data: json.dumps({"format": 99}).encode(), "Upgrade"),
        ("store/main.npz", lambda data: data[:500], "damaged"),
    ],
)
def test_a_result_that_cannot_be_opened(file, change, message, run_text, command):
    run_text(LOGISTIC)
    Path("out", file).write_bytes(change(Path("out", file).read_bytes()))
    status, _, error = command("plot", "out")
    assert (status, message in error) == (2, True)
    assert run_text(LOGISTIC, "--resume")[0] == 0

"""What earlier releases wrote keeps opening. Never write a sample again; add one."""

import json
import pickle
import shutil
from dataclasses import fields
from pathlib import Path

import pytest
from helpers import MODE, REFERENCE

import continuation as ct
from continuation.output.report import report
from continuation.output.tables import summaries

approx = pytest.approx


def test_a_result_pickled_by_the_first_release_loads_and_goes_on():
    result = pickle.loads((REFERENCE / "pickled_by_0_1_0.pickle").read_bytes())
    assert list(result.items) == ["mode", "logistic", "orbit", "sweep", "atlas"]
    parts = [result, *result.items.values(), result["mode.NS1"], result["mode"].ends[0]]
    absent = [f.name for part in parts for f in fields(part) if not hasattr(part, f.name)]
    assert absent == [], "a new field needs a default that the class itself holds"
    assert "  NS1   14.7837958935   supercritical, unstable 0 -> 2" in report(result)
    assert result["sweep"]["Omega"].tolist() == [12, 12, 13, 13]
    assert result["atlas"]["Q"].tolist() == [1, 1, 2, 2]
    assert ct.simulate(result["orbit"], transient=0).symbols == result["orbit"].symbols
    doubled = ct.follow(result["logistic.PD1"], vary={"r": (3.4, 3.55)})
    assert doubled["PD1"].parameters["r"] == approx(3.5440903596, abs=1e-9)
    asymmetric = ct.follow(result["mode.PF1"], vary={"Omega": (16, 17)})
    assert asymmetric["LP1"].parameters["Omega"] == approx(16.229601367, rel=1e-10)


def test_format_1_gets_the_later_fields_and_is_not_resumed(run_text):
    shutil.copytree(REFERENCE / "stored_format_1", "out")
    result = ct.load("out")
    point = result["ns.CH1"]
    assert (result.notes, result["mode"].remarks, result["atlas"].special_points) == ((), (), ())
    assert (point.digits, dict(point.normal_form)) == (0, {})
    assert dict(summaries(result, []))["branches.csv"].count(b"\n") == 1 + len(result.branches)
    status, out, _ = run_text(MODE, "--resume")
    assert (status, "Not computed again" in out) == (0, False)
    assert json.loads(Path("out/result.json").read_text())["format"] == 2

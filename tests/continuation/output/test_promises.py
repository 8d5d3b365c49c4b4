"""What earlier releases wrote keeps opening. Never write a sample again; add one."""

import json
import pickle
import shutil
from dataclasses import fields, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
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
    assert result["kink_PD1"].ancestry == (("kink", "PD1"),)
    assert (point.digits, dict(point.normal_form)) == (0, {})
    assert dict(summaries(result, []))["branches.csv"].count(b"\n") == 1 + len(result.branches)
    status, out, _ = run_text(MODE, "--resume")
    assert (status, "Not computed again" in out) == (0, False)
    assert json.loads(Path("out/result.json").read_text())["format"] == 3


def test_format_2_gets_the_codes_that_its_notes_stood_for(here):
    map = ct.Equations(["x", "y"], ["-p*x + x^3", "-p*y + y^3"])
    branch = ct.follow(map, {"p": 0.5}, {"p": (0.5, 1.5)}, start=[0, 0], name="b")
    assert branch["PD1"].codes == ("together",)
    ct.save(replace(branch, points=tuple(replace(q, codes=()) for q in branch.points)), "out")
    index = Path("out/result.json")
    index.write_text(json.dumps({**json.loads(index.read_text()), "format": 2}))
    assert ct.load("out")["b.PD1"].codes == ("together",)


@pytest.mark.slow
def test_format_2_opens_whole_and_goes_on(command):
    """The folder was stored by release 0.2.0, and holds its run file."""
    shutil.copytree(REFERENCE / "stored_format_2", "stored")
    result = ct.load("stored")
    assert {path.stem for path in Path("stored/store").iterdir()} == set(result.items)
    assert result["saddle.PD1"].parameters["a"] == approx(0.75 * 0.7**2)
    assert result["ns.R11"].parameters == approx({"r": 3, "e": -1 / 3})
    assert result["ns.R11"].normal_form
    assert result["ns_1_7_a"].tongue == "1/7"
    assert result["circle"]["rotation"][0] == approx(np.arccos(11 / 18) / (2 * np.pi), abs=1e-6)
    assert result["locked"]["winding"].tolist() == [1] * len(result["locked"].points)
    assert result["chart"]["period"][:2].tolist() == [1, 1]
    assert set(result["basins"]["period"]) == {2}
    assert result["restarted"]["a"].tolist() == result["sweep"]["a"].tolist()
    assert command("plot", "stored")[0] == 0

    # The meaning of each map's state is part of the format.
    for label, name, end, column in [
        ("zone", "d", 0.2, "period"),
        ("smooth", "Omega", 7.002, "period"),
        ("lagged", "r", 2.3, "x"),
    ]:
        point = result[label].points[0]
        again = ct.follow(point, vary={name: (point.parameters[name], end)}).points[0]
        assert again.observables[column] == approx(point.observables[column], rel=1e-7)
    touch = ct.follow(result["w.HOM1"], vary={"a": (1.1, 1.4)})
    assert touch["TAN1"].parameters["a"] == approx(result["touch.TAN1"].parameters["a"], abs=1e-9)
    curve = ct.follow(result["touch.TAN1"], vary={"a": (1.1, 1.4), "b": (0.29, 0.31)})
    assert curve["a"][-1] == approx(result["tangency"]["a"][-1], abs=1e-9)


@pytest.mark.slow
def test_format_3_opens_whole_and_goes_on(command):
    """The folder was stored by release 0.3.0, and holds its run file and a map's file."""
    shutil.copytree(REFERENCE / "stored_format_3", "stored")
    result = ct.load("stored")
    assert {path.stem for path in Path("stored/store").iterdir()} == set(result.items)
    doubling = result["proved.PD1"]
    assert doubling.proved and Decimal(doubling.lower) < Decimal("0.3675") < Decimal(doubling.upper)
    assert result["proved_PD1"].ancestry == (("proved", "PD1"),)
    assert result["proved"]["symbols"][0] == "R"
    assert result["cycles"]["period"].tolist() == [1, 1, 2, 4] and result["cycles"]["proved"].all()
    assert sum(result["chaos"].exponents) == approx(np.log(0.3))
    assert result["chart"]["period"].tolist() == [1, 1, 2, 2]
    assert result["fold"]["x"][result["fold"]["rank"] == -1] == approx(0, abs=1e-9)
    assert command("plot", "stored")[0] == 0

    for label, name, end, column, exact in [
        ("ring", "r", 2.2, "x_3", 1 - 1 / 2.2),
        ("function", "r", 1.95, "N", 1),
        ("forced", "k", 3.2, "x", -3.2 / (1 + 3.2**2)),
        ("section", "m", 1.2, "max_y", 1.2**0.5),
        ("delayed", "tau", 1.2, "period", 2 * np.log(2 * np.exp(1.2) - 1)),
        ("reset", "I", 2.2, "period", np.log(2.2 / 1.2)),
    ]:
        point = result[label].points[0]
        again = ct.follow(point, vary={name: (point.parameters[name], end)})
        assert again[column][-1] == approx(exact, rel=1e-9)

"""Curves in (Omega, Q), and the orbits that coexist there."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import python, reasons, types, values
from hypothesis import given
from hypothesis import strategies as st

import continuation as ct
from relaymaps import SymmetricMap, modes, theory
from relaymaps.cli import main

approx = pytest.approx


@pytest.fixture(scope="module")
def mode():
    return ct.follow(SymmetricMap(2), {"Omega": 7, "Q": 1.5}, {"Omega": (1, 25)})


def curve(point, low):
    return ct.follow(point, vary={"Omega": (1, 60), "Q": (low, 5)})


def test_the_lower_curve_crosses_critical_damping_smoothly(mode):
    lower = ct.follow(
        mode["NS1"], vary={"Omega": (1, 60), "Q": (0.3, 5)}, at={"Q": [0.499, 0.5, 0.501]}
    )
    assert types(lower) == ["UZ", "UZ", "UZ", "R4"]
    *around, Omega = values(lower, "Omega")
    assert (Omega, lower["R41"].parameters["Q"]) == approx(
        (5.153296168974, 3.964518447094), rel=1e-11
    )
    assert around[1] == approx(4.0048004659003, rel=1e-11)
    assert abs(np.diff(around, 2)[0]) < 1e-5
    conditions = theory.neimark_sacker_conditions(2, -1, lower["Omega"], lower["Q"], lower["angle"])
    assert np.abs(conditions).max() < 1e-11


@pytest.mark.parametrize("low", [0.6, 0.3])
def test_the_upper_curve_has_its_chenciner_point_and_no_other(mode, low):
    upper = curve(mode["NS2"], low)
    assert (types(upper), reasons(upper)) == (["CH"], ["range", "range"])
    assert dict(upper["CH1"].parameters) == approx(
        {"Omega": 14.67502094094, "Q": 1.708623618592}, rel=1e-11
    )
    assert set(upper["criticality"][upper["Q"] > 1.709]) == {"subcritical"}
    conditions = theory.neimark_sacker_conditions(3, -1, upper["Omega"], upper["Q"], upper["angle"])
    assert np.abs(conditions).max() < 1e-11


def test_pitchfork_and_corner_curves_meet_their_closed_forms(mode):
    pitchfork = curve(mode["PF1"], 0.6)
    assert theory.pitchfork_condition(3, -1, pitchfork["Omega"], pitchfork["Q"]) == approx(
        0, abs=1e-11
    )
    assert abs(theory.pitchfork_condition(3, -1, 16, 1.5)) > 1e-3
    for label, nu, half_turns in (("CC1", 2, 3), ("CC2", 3, 7)):
        corner = curve(mode[label], 0.3)
        assert corner["Omega"] == approx(theory.corner(nu, -1, corner["Q"]), rel=1e-10)
        assert corner["Omega"] * np.sqrt(1 - 0.25 / corner["Q"] ** 2) == approx(
            half_turns * math.pi
        )


def test_a_curve_ends_where_rounding_would_decide_it():
    slow = ct.follow(SymmetricMap(0), {"Omega": 2, "Q": 1.5}, {"Omega": (1, 25)})
    pitchfork = curve(slow["PF1"], 0.3)
    assert "rounding" in pitchfork.ends[1].detail
    assert types(pitchfork) == ["GPD"]
    assert (np.diff(pitchfork["Q"][pitchfork["Omega"] < 20]) < 0).all()


@pytest.mark.parametrize(
    ("Omega", "Q", "sigma", "stable"),
    [
        (14, 1.5, -1, [3, 4]),
        (40, 1.5, -1, [11, 12, 14]),
        (40, 1.5, 1, [10, 12, 13, 15]),
        (30, 0.45, -1, list(range(0, 15, 2))),
    ],
)
def test_coexisting_orbits(Omega, Q, sigma, stable, capsys):
    assert (
        main(["modes", "--Omega", str(Omega), "--Q", str(Q), "--sigma", str(sigma), "--json"]) == 0
    )
    assert [row["nu"] for row in json.loads(capsys.readouterr().out)] == stable


@given(
    Omega=st.floats(0.5, 25),
    Q=st.floats(0.05, 0.45) | st.floats(0.6, 100),
    sigma=st.sampled_from([-1, 1]),
)
def test_no_stable_orbit_is_left_out(Omega, Q, sigma):
    everything = modes(Omega, Q, sigma, up_to=45)
    assert [m.nu for m in modes(Omega, Q, sigma)] == [m.nu for m in everything if m.multiplier <= 1]


def test_physical_units_and_the_limit_of_all(capsys):
    frequency = 14 / (2 * math.pi * 2e-3)
    listed = python(
        "-m", "relaymaps", "modes", "--frequency", frequency, "--delay", 2e-3, "--Q", 1.5, "--json"
    )
    assert json.loads(listed.stdout)[0]["period"] == approx(2e-3 * 0.61079869994574)
    assert main(["modes", "--Omega", "14", "--Q", "1.5", "--all"]) == 0
    assert "up to nu = 14" in capsys.readouterr().out
    assert main(["modes", "--omega", "14", "--Q", "1.5"]) == 2
    assert main(["modes", "--Omega", "14", "--Q", "-1"]) == 2


def test_the_atlas(here):
    Path("run.toml").write_text(
        '[[atlas]]\nname = "a"\nOmega = [14, 40]\nQ = [0.45, 1.5]\ncells = [14, 2]'
    )
    table = ct.run("run.toml", False)["a"]
    cells = dict(zip(zip(table["Omega"], table["Q"], strict=True), table["stable"], strict=True))
    assert [cells[14, 1.5], cells[40, 1.5], cells[30, 0.45]] == [2, 3, 8]


def test_the_asymmetric_fold_ends_on_the_degenerate_pitchfork(mode):
    ranges = {"Omega": (1, 60), "Q": (0.6, 50)}
    pitchforks = ct.follow(mode["PF1"], vary=ranges)
    # Computed separately, in high precision.

    resonance = {"Omega": 19.7793583814, "Q": 15.1400684752}
    assert pitchforks["R21"].parameters == approx(resonance, rel=1e-10)
    fold = ct.follow(mode["PF1"], vary={"Omega": (1, 25)})["LP1"]
    folds = ct.follow(fold, vary={**ranges, "Q": (0.6, 5)})
    assert [point.type for point in folds.special_points] == ["CC", "LPPD"]
    assert [end.reason for end in folds.ends] == ["boundary", "boundary"]
    assert folds.points[-1].parameters == approx(pitchforks["GPD1"].parameters, abs=1e-3)

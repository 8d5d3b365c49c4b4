"""Curves in (Omega, Q)."""

import math

import numpy as np
import pytest
from helpers import reasons, types, values

import continuation as ct
from relaymaps import SymmetricMap, theory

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


def test_the_asymmetric_fold_ends_on_the_degenerate_pitchfork(mode):
    ranges = {"Omega": (1, 60), "Q": (0.6, 50)}
    pitchforks = ct.follow(mode["PF1"], vary=ranges)
    # Computed separately, in high precision.

    resonance = {"Omega": 19.7793583814, "Q": 15.1400684752}
    assert pitchforks["R21"].parameters == approx(resonance, rel=1e-10)
    fold = ct.follow(mode["PF1"], vary={"Omega": (1, 25)})["LP1"]
    folds = ct.follow(fold, vary={**ranges, "Q": (0.6, 5)})
    assert [point.type for point in folds.special_points] == ["CC", "LPPD", "GPD"]
    assert [end.reason for end in folds.ends] == ["boundary", "boundary"]
    assert folds.points[-1].parameters == approx(pitchforks["GPD1"].parameters, abs=1e-9)

"""What is born at a corner, and branches that lie on one."""

import math
import tomllib

import numpy as np
import pytest
from helpers import REFERENCE
from pytest import approx

import continuation as ct
from relaymaps import PlantMap

FAULTS = REFERENCE / "faults" / "relay"
UNDAMPED = {"numerator": [1], "denominator": [1, 0, 1], "levels": [0.5, -0.5], "delay": "tau"}


def plant_of(name):
    keys = tomllib.loads((FAULTS / f"{name}.toml").read_text())["map"]
    return PlantMap(**{key: value for key, value in keys.items() if key != "name"})


@pytest.fixture(scope="module")
def hump():
    return ct.follow(plant_of("born_at_a_corner"), {"L": 1.3}, {"L": (1.3, 1.34)})


def test_from_follows_the_cycle_that_is_born_at_a_corner(hump):
    assert hump["CC1"].parameters["L"] == approx(1.3269103690, abs=1e-9)
    (doubled,) = ct.follow(hump["CC1"], vary={"L": (1.3, 1.34)}, iterate=2, at={"L": [1.328]})
    assert doubled["UZ1"].observables["period"] == approx(7.785231490, abs=1e-8)
    assert doubled["period"][-1] == approx(7.849466955, abs=1e-8)
    assert doubled["UZ1"].unstable == 0


def test_a_period_that_is_not_born_at_a_corner_is_refused(hump):
    with pytest.raises(ct.InputError, match="No 3-cycle is born"):
        ct.follow(hump["CC1"], vary={"L": (1.3, 1.34)}, iterate=3)


@pytest.mark.slow
def test_depth_finds_the_cycle_that_is_born_at_a_corner():
    map, vary = plant_of("born_at_a_corner"), {"L": (1.3, 1.34)}
    _, doubled = ct.follow(map, {"L": 1.3}, vary, depth=1, at={"L": [1.328]})
    assert doubled["UZ1"].observables["period"] == approx(7.785231490, abs=1e-8)


@pytest.mark.parametrize("nu", [0, 1])
def test_a_pitchfork_on_a_corner_has_the_criticality_of_its_branch(nu):
    vary = {"tau": (4, 5)}
    branch = ct.follow(PlantMap(**UNDAMPED, nu=nu), {"tau": 4}, vary)
    assert "lies on a corner" in branch.remarks[0]
    point = branch["PF1"]
    assert point.parameters["tau"] == approx(1.5 * math.pi)
    assert point.criticality == "supercritical" and math.isnan(point.coefficient)

    born = ct.follow(point, vary=vary).points[-1]
    path = born.trajectory()
    crossings = path["t"][np.char.startswith(path["event"], "Z")]
    intervals = np.diff(crossings, append=crossings[0] + path["t"][-1])
    assert sorted(intervals) == approx([3 * math.pi - 5, 15 - 3 * math.pi])
    assert born.unstable == 0


@pytest.mark.slow
def test_a_run_on_a_corner_starts_the_branch_of_its_symmetric_orbit():
    run = ct.simulate(plant_of("periodic_but_no_orbit"), {"tau": 4.5})
    orbit = ct.follow(run, vary={"tau": (4.4, 4.6)}, at={"tau": [4.5]})["UZ1"]
    assert orbit.observables["period"] == approx(4.5) and orbit.unstable == 0
    assert orbit.observables["symbols"].endswith("^S")


def test_a_branch_that_only_passes_corners_keeps_its_coefficients(hump):
    assert not hump.remarks


@pytest.mark.slow
def test_a_vertical_branch_has_no_fold_and_ends_as_its_period_grows():
    result = ct.run(FAULTS / "vertical_branch.toml", out=False)
    angle = math.atan(1 / math.tanh(0.3))
    assert result["main.PF1"].parameters["al"] == approx(angle, abs=1e-10)
    vertical, curve = result["asymmetric"], result["curve"]
    assert not vertical.special_points and vertical["al"] == approx(angle, abs=1e-7)
    for branch in (vertical, curve):
        assert not branch.failed
        assert any("period grows without bound" in end.detail for end in branch.ends)
    assert curve["tau"].max() == approx(math.log(1 + math.sqrt(2)), abs=1e-4)


def test_a_corner_with_too_many_orders_is_undecided(monkeypatch):
    monkeypatch.setattr("relaymaps.events.neighbours._MOST_CANDIDATES", 1)
    motor = PlantMap([1], [1, 1, 0], dead_zone="d")
    branch = ct.follow(motor, {"d": 0.1}, {"d": (0.1, 1)})
    assert branch.failed and "undecided whether the branch goes on" in branch.ends[1].detail

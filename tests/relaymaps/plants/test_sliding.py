"""Orbits of `relay.plant` that slide. The values are those of reference/switched/sliding.toml."""

import pytest
from helpers import types
from pytest import approx

import continuation as ct
from relaymaps import PlantMap

FORMS = {
    "transfer function": {"numerator": [1, "-2*rho", "rho^2"], "denominator": [1, 3, 3, 1]},
    "state space": {
        "A": [[-1, 0, 0], [1, -1, 0], [0, 1, -1]],
        "B": [0.5, 0, 0],
        "C": [2, "-4*(1 + rho)", "2*(1 + rho)^2"],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(("form", "rho"), [("transfer function", 1), ("state space", 2.2)])
def test_a_branch_goes_through_the_onset_of_sliding(form, rho):
    plant = PlantMap(**FORMS[form], delay=0)
    branch = ct.follow(plant, {"rho": rho}, {"rho": (0.9, 2.2)}, at={"rho": [1]})
    assert types(branch) == ["UZ", "SL"]
    assert branch["SL1"].parameters["rho"] == approx(2.0988410676, rel=1e-9)
    assert branch["UZ1"].observables["period"] == approx(8.8607064541, rel=1e-9)
    assert branch["duty"] == approx(0.5)


def test_a_run_slides_and_its_orbit_cannot_be_followed_in_the_delay():
    run = ct.simulate(PlantMap(**FORMS["transfer function"], delay=0), {"rho": 1})
    assert run.point.observables["period"] == approx(8.8607064541, rel=1e-9)
    plant = PlantMap(**FORMS["transfer function"], delay="L")
    with pytest.raises(ct.InputError, match="slides only with no delay"):
        ct.follow(plant, {"rho": 1, "L": 0}, {"L": (0, 1)})


@pytest.mark.slow
def test_a_sliding_orbit_is_drawn_on_the_level_and_attracts_a_plain_history():
    plant = PlantMap(**FORMS["transfer function"], delay=0)
    point = ct.follow(plant, {"rho": 1}, {"rho": (1, 1.01)}).points[0]
    path = point.trajectory()
    slides = abs(path["input"]) < 1 - 1e-9
    assert slides.any() and path["x"][slides] == approx(0, abs=1e-12)
    run = ct.simulate(plant, {"rho": 1}, history={"state": [0.3, 0, 0], "relay": 1})
    assert run.point.observables["period"] == approx(point.observables["period"])

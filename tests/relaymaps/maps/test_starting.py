import re

import pytest

import continuation as ct
from relaymaps import PlantMap, SequenceMap, SymmetricMap, theory


def named(map, p):
    with pytest.raises(ct.ComputationError) as caught:
        map.start(p)
    listed = re.findall(r'sequence "([^"]+)" with nu = ([\d, ]*\d)', str(caught.value))
    return {(text, int(nu)) for text, values in listed for nu in values.split(",")}


def test_a_sequence_without_an_orbit_names_those_that_have_one():
    eight, p = "H Zbar Hbar Z H Zbar Hbar Z", {"Omega": 15.0, "Q": 1.5}
    others = named(SequenceMap(eight, 4), p)
    ranges = {nu: theory.existence(nu, -1, 1.5) for nu in range(7)}
    existing = {nu for nu, (low, high) in ranges.items() if low < 15 < high}
    assert {nu for text, nu in others if text != eight} == existing
    assert (eight, 6) in others


def test_a_plant_names_the_orbits_of_its_own_sign_of_feedback():
    # Under positive feedback a lag has just the orbits with an odd number of crossings.
    assert named(PlantMap([1], [1, 1], sigma=1), {}) == {("H Z Hbar Zbar", nu) for nu in (1, 3)}


def test_a_mode_names_its_neighbours():
    with pytest.raises(ct.ComputationError, match=r"have an orbit there: 3, 4, 6\."):
        SymmetricMap(2).start({"Omega": 14, "Q": 1.5})

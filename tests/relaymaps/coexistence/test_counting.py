import json
import math
from pathlib import Path

import pytest
from helpers import python
from hypothesis import given
from hypothesis import strategies as st

import continuation as ct
from relaymaps import modes
from relaymaps.cli import main

approx = pytest.approx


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

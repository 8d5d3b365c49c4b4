"""Every shipped run file runs to its end and draws its figures."""

import pytest
from helpers import ROOT, read_csv
from matplotlib.image import imread

import continuation as ct

SHORTER = {
    "atlas": ["cells=[20, 10]"],
    "census": ["steps=4", "census.census=4", "transient=300", "keep=50"],
    "henon": ["keep=2000"],
    "logistic": ["steps=10"],
    "saddle_cycle": ["steps=2", "transient=300", "keep=100"],
    "tori": ["steps=2", "transient=300", "keep=100", "torus.for_each={ Omega = [14.8, 14.82] }"],
    "torus_coexistence": ["transient=300", "keep=100"],
}


@pytest.mark.parametrize("file", sorted((ROOT / "runs").glob("*.toml")), ids=lambda file: file.stem)
def test_run_file(file, command, here):
    settings = [word for setting in SHORTER.get(file.stem, []) for word in ("--set", setting)]
    status, _, errors = command("run", file, *settings)
    assert (status, errors) == (0, "")
    folder = here / "out" / file.stem
    for plot in ct.load(folder).plots or [{"file": "diagram.png"}]:
        assert imread(folder / plot["file"])[..., :3].std() > 0.05
    assert {row["converged"] for row in read_csv(folder / "points.csv")} <= {"true"}

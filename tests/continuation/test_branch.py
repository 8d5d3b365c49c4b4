import dataclasses
import pickle

import pandas as pd
import pytest
from helpers import ROOT, python, scalar

import continuation as ct


@pytest.fixture(scope="module")
def branch():
    return scalar("p*x*(1 - x)", 0.6, 2.5, (2, 3.5), name="<main>", at={"p": [2, 3.25]})


def test_points_and_columns_by_name(branch):
    assert list(branch["label"][branch["label"] != ""]) == ["UZ1", "PD1", "UZ2"]
    assert branch["uz2"].parameters["p"] == 3.25
    assert branch["x"] == pytest.approx(1 - 1 / branch["p"])
    assert list(branch["unstable"]) == list(branch["p"] > 3 + 1e-9)
    with pytest.raises(KeyError, match="Did you mean 'PD1'"):
        branch["PD2"]


def test_results_cannot_be_changed(branch):
    with pytest.raises(ValueError, match="read-only"):
        branch["x"][0] = 0
    with pytest.raises(TypeError):
        branch["PD1"].parameters["p"] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        branch.name = "other"


def test_pandas_notebooks_and_pickle(branch):
    for source in (branch, branch.columns, dict(branch), pickle.loads(pickle.dumps(branch))):
        frame = pd.DataFrame(source)
        assert (list(frame), len(frame)) == (
            ["p", "unstable", "label", "x", "largest_multiplier"],
            len(branch),
        )
    html = branch._repr_html_()
    assert "<td>PD1</td>" in html
    assert "&lt;main&gt;" in html


def test_wrong_requests_are_named():
    with pytest.raises(ct.InputError, match="outside the range"):
        scalar("p*x", 0, 5, (0, 1))
    with pytest.raises(TypeError, match="'maxstep'"):
        scalar("p*x", 0, 0.5, (0, 1), maxstep=0.1)


def test_the_framework_loads_neither_matplotlib_nor_the_plugin():
    code = (
        "import sys, continuation as ct\n"
        "ct.follow(lambda x, p: [p['a'] * x[0]], {'a': 0}, {'a': (0, 2)}, start=[0])\n"
        "print({'matplotlib', 'relaymaps'} & set(sys.modules))"
    )
    assert python("-c", code).stdout == "set()\n"


def test_the_plugin_uses_only_public_modules():
    imports = {
        line.split()[1]
        for file in (ROOT / "relaymaps").rglob("*.py")
        for line in file.read_text(encoding="utf-8").splitlines()
        if line.strip().startswith(("from continuation", "import continuation"))
    }
    assert imports == {"continuation", "continuation.plugin", "continuation.console"}


def test_a_result_iterates_over_its_names(branch):
    assert list(ct.Result(items={"main": branch})) == ["main"]

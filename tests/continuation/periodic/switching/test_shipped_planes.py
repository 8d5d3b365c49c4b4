"""What the two run files on codimension-2 points show is checked by other means."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import continuation as ct
import relaymaps
from continuation.periodic.switching.births import CycleSurface, _rotation_test

PLANE = {"Omega": (4, 22), "Q": (1, 30)}


@pytest.fixture(scope="module")
def mode():
    line = ct.follow(relaymaps.SymmetricMap(2, -1), {"Omega": 7, "Q": 1.5}, {"Omega": (4, 17)})
    return {label: ct.follow(line[label], vary=PLANE) for label in ("NS1", "PF1")}


def test_the_relays_fold_is_born_at_a_degenerate_pitchfork(mode):
    point = mode["PF1"]["GPD1"]
    assert point.note.startswith("degenerate pitchfork: a fold curve of asymmetric orbits")
    legend = ct.plot(mode["PF1"], ax=Figure().add_subplot()).get_legend()
    assert "degenerate pitchfork" in [text.get_text() for text in legend.get_texts()]
    (folds,) = ct.follow(point, vary=PLANE, at={"Q": 1.5})
    assert max(np.abs(row.multipliers - 1).min() for row in folds.points) < 1e-7
    # The asymmetric orbits of one Q turn there.
    pitchfork = ct.follow(
        relaymaps.SymmetricMap(3, -1), {"Omega": 16, "Q": 1.5}, {"Omega": (16, 17)}
    )
    turn = ct.follow(pitchfork["PF1"], vary={"Omega": (16, 17)})["LP1"]
    assert folds["UZ1"].parameters == pytest.approx(turn.parameters, rel=1e-10)


def test_only_saddles_are_born_at_the_relays_r4(mode):
    point = mode["NS1"]["R41"]
    assert point.normal_form["abs_A"] < 1
    surface = CycleSurface(point, PLANE, 1j, 4)
    for phase in np.linspace(0, np.pi / 2, 12):
        multipliers = surface.at(0.02 * np.exp(1j * phase), surface.origin).local.map.multipliers()
        assert np.count_nonzero(np.abs(multipliers) > 1) == 1


def test_only_saddles_are_born_at_the_relays_r2(mode):
    point = mode["PF1"]["R21"]
    assert point.normal_form["C"] > 0
    (cycle,) = CycleSurface(point, PLANE, -1.0, 2).zeros(
        0.02, lambda local: _rotation_test(1, local)
    )
    pair = sorted(cycle.local.map.multipliers(), key=lambda m: abs(m - 1))[:2]
    assert np.isreal(pair).all()  # a neutral saddle, where C < 0 would give an NS point


@pytest.mark.parametrize(("fraction", "level"), [("1/7", -0.88), ("2/11", -0.52)])
def test_the_period_chart_agrees_with_the_tongues(fraction, level):
    map = ct.Equations(["x", "y"], ["y", "a - b*x - y^2 - 0.5*x*y - 0.3*y^3"])
    line = ct.follow(map, {"a": level, "b": 1.1}, {"b": (1.1, 1.36)}, start=[-0.6, -0.6])
    vary = {"a": (-1, level + 0.01), "b": (1.1, 1.36)}
    _, *edges = ct.follow(line["NS1"], vary=vary, tongues=[fraction], at={"a": level})
    low, high = sorted(edge["UZ1"].parameters["b"] for edge in edges)
    window = {"a": (level - 1e-9, level + 1e-9), "b": (2 * low - high, 2 * high - low)}
    chart = ct.chart(map, {}, window, cells=[2, 15], start=[-0.3, -0.3], transient=5000)
    inside = (low < chart["b"]) & (chart["b"] < high)
    assert ((chart["period"] == edges[0].period) == inside).all()

"""A plugin's simulator, written against the first release, serves every kind of simulation."""

import math

import numpy as np
import pytest

import continuation as ct
from continuation.plugin import OnMap, Simulator, Stretch, find_fixed_point

approx = pytest.approx
INNER = ct.Equations(["u"], ["a*u - b*u^3"])


class Clocked(Simulator):
    clock = "t"

    def __init__(self, p):
        self.p = p

    def checked(self, history):
        return {"u": float(history["u"])}

    def near(self, start, distance, random):
        return {"u": (start.state[0] if start else 0.5) + distance * random.normal()}

    def scattered(self, box, random):
        return {"u": random.uniform(-1, 1)}

    def advance(self, history, transient, keep):
        u, rows = history["u"], []
        for _ in range(transient + keep):
            rows.append(u := self.p["a"] * u - self.p["b"] * u**3)
        return Stretch({"t": 0.5 * np.arange(keep), "u": np.array(rows[transient:])}, {"u": u})

    def growth(self, history, count):
        u = self.advance(history, 0, count).columns["u"]
        return np.log(np.abs(self.p["a"] - 3 * self.p["b"] * u**2) + 1e-300)[:, None]

    def cycle(self, history, period):
        points = self.advance(history, 0, period).columns["u"][:, None]
        map, x = INNER.cycle(list(points), self.p)
        return OnMap(map, find_fixed_point(map, x, self.p)), period


class System(ct.Map):
    parameters = ("a", "b")

    def simulator(self, p):
        return Clocked(p)


def test_a_sweep():
    sweep = ct.sweep(System(), {"b": 1}, {"a": (1.8, 2.8)}, steps=6)
    assert [run.period for run in sweep.members[::2]] == [1, 2, 0]
    assert sweep.members[0].lyapunov == approx(math.log(0.6))
    assert (sweep.members[-1].kind, list(sweep.columns)) == ("chaotic", ["a", "t", "u"])


@pytest.mark.parametrize("a", [2.2, 2.5])
def test_a_census_finds_mirror_images(a):
    census = ct.census(System(), {"a": a, "b": 1}, starts=12, transient=200, keep=1000)
    assert sorted(np.sign(run["u"].mean()) for run in census.members) == [-1, 1]


def test_a_chart_but_no_basins():
    chart = ct.chart(System(), vary={"a": (1.6, 2.4), "b": (1, 2)}, cells=2, history={"u": 0.1})
    assert chart["period"].tolist() == [1, 1, 2, 2]
    with pytest.raises(ct.InputError, match="census"):
        ct.basins(System(), {"a": 2, "b": 1}, {"u": (0, 1)})


def test_a_slow_drift_is_no_divergence():
    """It rises at an even pace for millions of iterates, towards u = 1."""
    run = ct.simulate(System(), {"a": 1 + 1e-7, "b": 1e-7}, history={"u": 0.5})
    assert run.kind == "undecided"


@pytest.mark.slow
@pytest.mark.parametrize(("is_bounded", "kind"), [(False, "diverged"), (True, "undecided")])
def test_steady_growth_is_divergence_unless_it_is_known_to_end(monkeypatch, is_bounded, kind):
    monkeypatch.setattr(Clocked, "is_bounded", is_bounded)
    assert ct.simulate(System(), {"a": 1.0002, "b": 1e-30}, history={"u": 0.5}).kind == kind

"""The walk on plain curves in the plane, with no map behind them."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from continuation.solver.curve import Curve, Start
from continuation.solver.follower import CurveNode
from continuation.solver.locating import Bracket
from continuation.solver.samples import CurveEvent, Sample
from continuation.solver.settings import Settings
from continuation.solver.walk import Walk

approx = pytest.approx


@dataclass
class Local:
    residual: np.ndarray
    gradient: np.ndarray
    rounding = np.zeros(1)

    def solve(self, row, right_sides):
        return np.linalg.solve([self.gradient, row], right_sides)


class UnitCircle:
    def __init__(self, box=None, unit=1.0):
        self.box, self.weights = box or {}, np.array([1, unit**-2])

    def evaluate(self, u, sizes, near):
        return Local(np.array([self.weights @ u**2 - 1]), 2 * self.weights * u)

    def measure(self, u, near):
        return near.sizes, near.scale


class Monitored(Curve):
    """One test function, whose zeros are events; and a boundary at x = `boundary`."""

    def __init__(self, system, test, boundary=-2.0, at=None):
        super().__init__(system, Settings(), 1, {"x": 0, "y": 1}, at, {"fence": 1e-14})
        self.test, self.boundary = test, boundary

    def boundary_values(self, node):
        return node.u[:1] - self.boundary

    def sample(self, node, near=(), boundaries=None):
        return Sample(node, *self.laid_out(node, [self.test(*node.u)], [1e-14], boundaries))

    def events_at(self, sample, index, side):
        return [CurveEvent("UP" if side > 0 else "DOWN", sample)]


def walked(curve, angle=0.0):
    u, ones = np.array([math.cos(angle), math.sin(angle)]), np.ones(2)
    node = CurveNode(u, np.array([-u[1], u[0]]), ones, ones, curve.system.evaluate(u, ones, None))
    walk = Walk(Start(curve, node))
    walk.run()
    return [[segment.log for segment in half] for half in walk.halves]


@given(height=st.floats(0.1, 0.9), exponent=st.floats(-5, -2))
def test_every_zero_is_found_once_on_a_closed_curve(height, exponent):
    gap = 10**exponent
    ((log,),) = walked(Monitored(UnitCircle(), lambda x, y: (y - height) ** 2 - gap**2))
    assert log.end.reason == "closed"
    assert [event.type for event in log.events] == ["DOWN", "UP"] * 2
    heights = [event.sample.node.u[1] - height for event in log.events]
    assert heights == approx([-gap, gap, gap, -gap], abs=1e-10)


def test_it_ends_on_a_boundary_and_on_a_bound_and_lands_on_targets():
    curve = Monitored(UnitCircle({1: (-0.6, 2)}), lambda x, y: 1.0, boundary=-0.8, at={"x": [0.0]})
    (up,), (down,) = walked(curve)
    assert (up.end.reason, up.last_event.boundaries) == ("boundary", ("fence",))
    assert up.samples[-1].node.u == approx([-0.8, 0.6], abs=1e-13)
    assert [(e.type, *e.sample.node.u) for e in up.events] == [("UZ", 0, approx(1))]
    assert (down.end.reason, *down.samples[-1].node.u) == ("range", approx(0.8), -0.6)


def test_a_pole_is_no_zero():
    ((log,),) = walked(Monitored(UnitCircle(), lambda x, y: 1 / (y - 0.5)))
    assert log.events == []


class Stretched(Monitored):
    """Restarts every half radian, with y in another unit."""

    def __init__(self, unit=1.0, at=None):
        system = UnitCircle(unit=unit)
        super().__init__(system, lambda x, y: y / unit - 0.5, at=at)
        self.names, self.unit, self.at = {"x": 0}, unit, at

    def stop(self, log):
        node = log.samples[-1].node
        if node.position < 0.5:
            return None
        curve, factors = Stretched(2 * self.unit, self.at), np.array([1.0, 2.0])
        u, sizes = node.u * factors, node.sizes * factors
        local = curve.system.evaluate(u, sizes, None)
        return Start(curve, CurveNode(u, node.tangent * factors, sizes, sizes, local))

    def is_start(self, node, start):
        return node.u / [1, self.unit] == approx(start.node.u)


def test_restarts_lose_no_zero_and_the_curve_still_closes():
    (logs,) = walked(Stretched(at={"x": [0.0]}), angle=1.0)
    events = [(event.type, event.sample.node.u[0]) for log in logs for event in log.events]
    root = math.sqrt(0.75)
    assert events == [("UZ", 0), ("DOWN", approx(-root)), ("UZ", 0), ("UP", approx(root))]
    assert (len(logs) > 10, logs[-1].end.reason) == (True, "closed")
    assert logs[-1].samples[-1].node.u[0] == math.cos(1)


def test_restarts_share_the_budget_of_points():
    curve = Stretched()
    curve.settings = Settings(max_points=60)
    for logs in walked(curve, angle=1.0):
        assert (logs[-1].end.code, len(logs) > 1) == ("max_points", True)
        assert "`max_points`" in logs[-1].end.detail


@pytest.mark.parametrize(("depth", "count"), [(1e-3, 2), (1e-9, 2), (0, 1), (-1e-9, 0)])
def test_a_chosen_value_next_to_a_turn(depth, count):
    ((log,),) = walked(Monitored(UnitCircle(), lambda x, y: 1.0, at={"y": [1 - depth]}))
    assert [event.sample.node.u[1] for event in log.events] == [1 - depth] * count
    for event in log.events:
        assert abs(event.sample.node.u[0]) == approx(math.sqrt(2 * depth - depth**2), abs=1e-7)


@pytest.mark.parametrize(("value", "noise"), [(1e-6, 1e-3), (-1e-6, 1e-3), (1e-3, 1.0)])
def test_a_zero_next_to_a_sample_is_bracketed_like_any_other(value, noise):
    """The middle sample is within its noise of zero, and its neighbours are not."""
    ones = np.ones(1)
    samples = [
        Sample(CurveNode(ones, ones, ones, ones, None, position), test * ones, level * ones)
        for position, test, level in [(0, -1, 1e-3), (1, value, noise), (2, 1, 1e-3)]
    ]
    bracket = Bracket.of(samples, 0)
    assert bracket.left.tests[0] < bracket.level == 0 < bracket.right.tests[0]

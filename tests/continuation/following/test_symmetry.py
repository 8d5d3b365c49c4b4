import numpy as np
import pytest
from helpers import reasons

import continuation as ct

approx = pytest.approx


def ring(count):
    sites = range(count)
    return ct.Equations(
        [f"x{k}" for k in sites],
        [f"0.9*f{k} + 0.05*(f{(k - 1) % count} + f{(k + 1) % count})" for k in sites],
        {f"f{k}": f"p*x{k}*(1 - x{k})" for k in sites},
    )


def leaving(map, start, span, label):
    main = ct.follow(map, {"p": span[0]}, {"p": span}, start=start)
    return main[label], ct.follow(main[label], vary={"p": span})


def pattern(state):
    """Which sites are equal: each is numbered by the first that has its value."""
    return tuple(int(np.argmax(np.abs(state - value) < 1e-8)) for value in state)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_both_axes_and_both_diagonals(unit):
    map = ct.Equations(["x", "y"], ["p*x - x^3", f"p*y - y^3/{unit}^2"])
    _, found = leaving(map, [0, 0], (0, 1.64), "BP1")
    ends = np.array([branch.points[-1].state / [1, unit] for branch in found])
    assert ends == approx(0.8 * np.array([[1, 0], [1, 1], [1, -1], [0, 1]]), abs=1e-9)
    assert [branch["unstable"][-1] for branch in found] == [1, 0, 0, 1]
    assert all(reasons(branch) == ["start", "range"] for branch in found)
    assert [branch["p"][0] for branch in found] == approx([1] * 4)


def test_three_copies_have_thirteen_lines():
    map = ct.Equations(["x", "y", "z"], [f"p*{v} - {v}^3" for v in "xyz"])
    _, found = leaving(map, [0, 0, 0], (0, 1.25), "BP1")
    assert (
        len({tuple(np.rint(2 * branch.points[-1].state)) for branch in found}) == len(found) == 13
    )


def test_two_folds_at_once():
    map = ct.Equations(["x", "y"], ["x + (x^2 + p)/4", "y + (y^2 + p)/4"])
    main = ct.follow(map, {"p": -1}, {"p": (-1, 1)}, start=[1, 1])
    (other,) = ct.descendants(main, 1)
    assert (other["x"], other["p"]) == (approx(-other["y"], abs=1e-7), approx(-(other["x"] ** 2)))


def test_a_ring_of_three_doubles_in_six_ways():
    point, found = leaving(ring(3), [0.6] * 3, (2.5, 3.3), "PD2")
    assert point.parameters["p"] == approx(2 + 1 / 0.85)
    cycles = [branch.points[-1].state.reshape(2, 3) for branch in found]
    equal = sorted(pattern(a) for a, _ in cycles if len(set(pattern(a))) == 2)
    assert equal == [(0, 0, 2), (0, 1, 0), (0, 1, 1)]
    resting = [int(np.argmin(np.abs(a - b))) for a, b in cycles if np.sort(a) == approx(np.sort(b))]
    assert (sorted(resting), len(found)) == ([0, 1, 2], 6)


def test_a_ring_of_four_doubles_in_four_ways():
    point, found = leaving(ring(4), [0.6] * 4, (2.5, 3.2), "PD2")
    assert point.parameters["p"] == approx(2 + 1 / 0.9)
    patterns = sorted(pattern(branch.points[-1].state[:4]) for branch in found)
    assert patterns == [(0, 0, 2, 2), (0, 1, 0, 3), (0, 1, 1, 0), (0, 1, 2, 1)]


def test_on_a_ring_of_three_steady_branches_pass_through():
    point, found = leaving(ring(3), [0] * 3, (0.9, 1.6), "BP2")
    assert sorted(pattern(b.points[-1].state) for b in found) == [(0, 0, 2), (0, 1, 0), (0, 1, 1)]
    for branch in found:
        assert reasons(branch) == ["range", "range"]
        assert branch["p"].min() < point.parameters["p"] - 1e-3


def test_a_continuous_symmetry_has_no_single_branch():
    map = ct.Equations(["x", "y"], ["(p - x^2 - y^2)*x", "(p - x^2 - y^2)*y"])
    with pytest.raises(ct.InputError, match="continuum"):
        leaving(map, [0, 0], (0, 1.5), "BP1")


def coupled(equations, state):
    mix = [f"(1 - c)*f{k} + c/2*(f{(k + 1) % 3} + f{(k + 2) % 3})" for k in range(3)]
    names = [f"{name}{k}" for name in state for k in range(3)]
    define = {f"f{k}": equations.replace("#", str(k)) for k in range(3)}
    return ct.Equations(names, mix + names[:-3], define)


@pytest.mark.parametrize(
    ("map", "span", "label", "multiplier"),
    [
        # The uneven modes have the multipliers of one site, with f' scaled by s = 1 - 3c/2.
        (coupled("p*x#*(1 - x#)", "x"), (2.5, 4), "PD2", lambda p, s: -s * (2 - p)),
        (coupled("p*x#*(1 - x#)", "x"), (0.1, 0.95), "BP1", lambda p, s: s * (2 - p)),
        (coupled("p*x#*(1 - y#)", "xy"), (1.5, 3), "NS2", lambda p, s: s * (p - 1)),
    ],
)
def test_the_curve_along_which_they_cross_together(map, span, label, multiplier):
    p = sum(span) / 2
    main = ct.follow(map, {"p": p, "c": 0.1}, {"p": span}, start=[1 - 1 / p] * len(map.state))
    curve = ct.follow(main[label], vary={"p": span, "c": (0.05, 0.3)})
    assert reasons(curve) == ["range", "range"]
    assert multiplier(curve["p"], 1 - 1.5 * curve["c"]) == approx(1, abs=1e-9)


def test_multipliers_that_cross_together_by_chance_have_no_curve():
    map = ct.Equations(["x", "y"], ["-p*x + x^3", "-(p + q)*y + y^3"])
    main = ct.follow(map, {"p": 0.5, "q": 0}, {"p": (0.5, 1.5)}, start=[0, 0])
    curve = ct.follow(main["PD1"], vary={"p": (0.5, 1.5), "q": (-1, 1)})
    assert "part as the parameters move" in curve.ends[0].detail


def neurons(count):
    """An odd ring, whose branches are singled out only by the terms of order 2 count - 1."""
    names = [f"x{k}" for k in range(count)]
    inputs = (f"tanh(x{(k - 1) % count}) + tanh(x{(k + 1) % count})" for k in range(count))
    return ct.Equations(names, [f"0.3*{x} + w*({s})" for x, s in zip(names, inputs, strict=True)])


def test_a_ring_at_rest_whose_start_is_simulated():
    rest, *born = ct.follow(neurons(3), {"w": -0.5}, {"w": (-0.8, -0.4)}, depth=1)
    assert "starts at [0, 0, 0]" in rest.remarks[0]
    ends = [np.sort(np.abs(b.points[-1].state)) for b in born if b.name.startswith("BP1")]
    assert any("between its first two rows" in remark for b in born for remark in b.remarks)
    # Three of the kind (s, -s, 0), and three with two equal neurons.
    assert sorted(bool(end[0] < 1e-9) for end in ends) == [False] * 3 + [True] * 3


def test_depth_says_where_it_found_no_branch():
    found = ct.follow(neurons(5), {"w": -0.3}, {"w": (-0.5, -0.3)}, start=[0] * 5, depth=1)
    assert any("no single branch was found" in remark for remark in found.remarks)


@pytest.mark.slow
def test_a_box_follows_a_rings_branches_down_to_their_point():
    """Next to it the equations are too flat to solve."""
    found = ct.follow(neurons(3), {"w": -0.8}, {"w": (-0.8, -0.66)}, box=[(-2, 2)] * 3)
    assert not any(branch.failed for branch in found)
    assert sorted(branch["w"].max() for branch in found) == pytest.approx(
        [-0.7] * 12 + [-0.66], abs=1e-5
    )

"""Small maps on which continuation tools go wrong, all with default settings."""

import math

import numpy as np
import pytest
from helpers import reasons, scalar, types, values
from hypothesis import given
from hypothesis import strategies as st

import continuation as ct
from continuation.plugin import find_fixed_point
from continuation.support.linear import eigenvalues

approx = pytest.approx


@given(width=st.floats(-4, -1), start=st.floats(-1, 1))
def test_two_crossings_within_a_step(width, start):
    gap = 10**width
    branch = scalar(f"(p^2 - 1 - {gap}^2)*x", 0, start, (-1, 1))
    assert (types(branch), values(branch)) == (["PD", "PD"], approx([-gap, gap], abs=1e-11))


def test_a_multiplier_that_only_touches_the_circle():
    assert types(scalar("(p^2 - 1)*x", 0, -0.7, (-1, 1))) == []


def test_a_narrow_resonance_tongue_at_constant_modulus():
    map = ct.Equations(["x", "y"], ["y", "-0.81*x + (p^2 - 1.810001)*y"])
    branch = ct.follow(map, {"p": -1}, {"p": (-1, 1)}, start=[0, 0])
    assert (types(branch), values(branch)) == (["PD", "PD"], approx([-1e-3, 1e-3], rel=1e-8))


def test_one_multiplier_leaves_as_another_enters():
    map = ct.Equations(["x", "y"], ["-(1 + p)*x", "(1 - p)*y + y^2"])
    branch = ct.follow(map, {"p": -0.4}, {"p": (-0.5, 0.5)}, start=[0, 0])
    assert (sorted(types(branch)), values(branch)) == (["BP", "PD"], approx([0, 0], abs=1e-12))


def test_neutral_saddle_is_no_neimark_sacker():
    map = ct.Equations(["x", "y"], ["2*x", "p*y"])
    branch = ct.follow(map, {"p": 0.3}, {"p": (0.1, 0.9)}, start=[0, 0])
    assert (types(branch), set(branch["unstable"])) == ([], {1})


def test_start_on_a_bound():
    branch = scalar("p*x*(1 - x)", 0.33, 1.5, (1.5, 3.5))
    assert (types(branch), values(branch)) == (["PD"], approx([3], rel=1e-12))
    assert (branch["p"][0], branch["p"][-1], branch["x"][-1]) == (
        1.5,
        3.5,
        approx(5 / 7, rel=1e-14),
    )


@pytest.mark.parametrize(
    ("equation", "x", "p", "found"),
    [
        ("p*x*(1 - x)", 0.6, 3, ["BP", "PD"]),
        ("p*x*(1 - x)", 0, 1, ["BP"]),
        ("x + (p - 2 + x^2)/4", 0, 2, ["LP"]),
    ],
)
def test_start_on_a_special_point(equation, x, p, found):
    branch = scalar(equation, x, p, (0.5, 3.5))
    assert types(branch) == found
    assert values(branch)[-1] == approx(p, rel=1e-11)


@given(state=st.integers(-12, 12), parameter=st.integers(-9, 9))
def test_units_do_not_matter(state, parameter):
    a, b = 10.0**state, 10.0**parameter
    plain = scalar("p*x*(1 - x)", 0.5, 2, (1.5, 3.5))
    scaled = scalar(f"p/{b}*x*(1 - x/{a})", a / 2, 2 * b, (1.5 * b, 3.5 * b))
    assert (types(scaled), values(scaled)) == (["PD"], approx([3 * b], rel=1e-11, abs=0))
    assert abs(len(scaled) - len(plain)) <= 3


def test_fold_and_branch_point():
    branch = scalar("x + x*(p - (x - 1)^2)/4", 2, 1, (-1, 2))
    found = dict(zip(types(branch), values(branch), strict=True))
    assert found == approx({"LP": 0, "BP": 1}, abs=1e-12)


def test_poor_guess():
    assert scalar("x - atan(x - p)", 3, 0, (0, 1))["x"][0] == approx(0, abs=1e-14)


@pytest.mark.parametrize("gap", [1e-4, 1e-9])
@pytest.mark.parametrize("p", [-1, 1])
def test_no_jump_to_a_nearby_branch(gap, p):
    branch = scalar(f"x + (p*x - x^3 + {gap})/2", gap if p < 0 else 1, p, (-1, 1))
    assert (types(branch), reasons(branch)) == ([], ["range", "range"])
    assert branch["x"].min() > 0


def test_closed_curve():
    branch = scalar("x + (x^2 + p^2 - 1)/2", 1, 0, (-2, 2), at={"p": [0, 0.5]})
    assert reasons(branch) == ["closed", "closed"]
    assert types(branch) == ["UZ", "UZ", "LP", "UZ", "UZ", "LP"]
    assert values(branch) == approx([0, 0.5, 1, 0.5, 0, -1], abs=1e-12)
    turned = np.unwrap(np.arctan2(branch["p"], branch["x"]))
    assert turned[-1] - turned[0] == approx(2 * math.pi)


def test_no_fixed_point():
    with pytest.raises(ct.ComputationError, match=r"residual 0\.5\. Try"):
        scalar("x + p + x^2", 0, 0.5, (-1, 1))


def test_a_fixed_point_is_not_passed_off_as_a_cycle():
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
    with pytest.raises(ct.ComputationError, match="has period 1"):
        ct.follow(henon, {"a": 1.4}, {"a": (1, 1.5)}, start=[0.6, 0.2], iterate=5)


def test_a_jump_of_the_multiplier_is_no_period_doubling():
    def kinked(x, p):
        return [p["p"] + x[0] / 2 - 2 * max(x[0] - 1, 0)]

    branch = ct.follow(kinked, {"p": -1}, {"p": (-1, 2)}, start=[-2])
    assert (types(branch), values(branch)) == (["BC"], approx([0.5], abs=1e-7))


@pytest.mark.parametrize("slope", [0.6, 2, 100])
def test_a_plain_function_turns_back_at_its_kink(slope):
    def kinked(x, p):
        return [p["p"] + x[0] / 2 + slope * max(x[0] - 1, 0)]

    branch = ct.follow(kinked, {"p": -1}, {"p": (-1, 2)}, start=[-2])
    assert (types(branch), values(branch)) == (["BC"], approx([0.5], abs=2e-7))
    assert sorted(branch["x1"][[0, -1]]) == approx([-2, (slope + 1) / (slope - 0.5)])


@pytest.mark.slow
@given(seed=st.integers(0, 10**6), size=st.integers(2, 6))
def test_every_change_of_the_count_is_explained(seed, size):
    a, b = np.random.default_rng(seed).normal(size=(2, size, size)) / math.sqrt(size)
    branch = ct.follow(
        lambda x, p: (a + np.sin(3 * p["p"]) * b) @ x,
        {"p": 0},
        {"p": (-2, 2)},
        start=np.zeros(size),
    )
    grid = np.linspace(-2, 2, 4001)
    counts = (np.abs(np.linalg.eigvals(a + np.sin(3 * grid)[:, None, None] * b)) > 1).sum(axis=1)
    after = [counts[0], *(point.unstable_after for point in branch.special_points)]
    assert np.array(after)[np.searchsorted(values(branch), grid)].tolist() == counts.tolist()


@pytest.mark.parametrize(("start", "span"), [(3.5, (3, 3.5)), (2, (2, 3)), (3, (3, 3.5))])
def test_a_point_exactly_on_a_bound(start, span):
    branch = scalar("p*x*(1 - x)", 0.6, start, span)
    assert (types(branch), values(branch)) == (["PD"], approx([3], rel=1e-11))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_differences_at_a_state_of_zero_need_no_unit(unit):
    def untraceable(x, p):
        return [-p["p"] * unit * math.tanh(x[0] / unit)]

    branch = ct.follow(untraceable, {"p": 0.5}, {"p": (0, 2)}, start=[0])
    assert (branch.derivatives, types(branch)) == ("finite differences", ["PD"])
    assert values(branch) == approx([1], rel=1e-7)
    assert branch["PD1"].coefficient == approx(1 / (3 * unit**2), rel=1e-3, abs=0)


def test_a_solution_at_infinity_is_no_fixed_point():
    with pytest.raises(ct.ComputationError, match="No fixed point"):
        scalar("x + exp(-x) + 0*p", 1, 0, (0, 1))


def test_a_noisy_map_fails_and_does_not_crawl():
    def rough(x, p):
        return [p["p"] + x[0] / 2 + 1e-5 * math.sin(1e7 * p["p"])]

    branch = ct.follow(rough, {"p": 0.5}, {"p": (0, 1)}, start=[1])
    assert types(branch) == []
    assert len(branch) < 2000


@pytest.mark.parametrize("start", [-1, -0.7, 0, 0.3])
def test_two_narrow_dips_in_a_row(start):
    branch = scalar("((p^2 - 0.01)^2 - 1.000001)*x", 0, start, (-1, 1))
    inner, outer = math.sqrt(0.009), math.sqrt(0.011)
    assert values(branch) == approx([-outer, -inner, inner, outer], rel=1e-9)


def test_a_guess_whose_second_variable_is_zero_at_the_fixed_point():
    change = {"Y": "y + p*y + 0.1*x*(x - 1) - 0.1*x*y"}
    map = ct.Equations(["x", "y"], ["x + Y", "Y"], change)
    assert find_fixed_point(map, np.array([0.99, 1e-3]), {"p": 0.0146}) == approx([1, 0], abs=1e-14)


def test_an_orbit_that_ran_away_is_no_cycle():
    henon = ct.Equations(["x", "y"], ["1 - a*x^2 + y", "0.3*x"])
    points = [np.array([10.0, 10.0])]
    for _ in range(4):
        points.append(np.array(henon(points[-1], {"a": 1.4})))
    # Beside its last point, of size 1e17, the residual of the first ones looks like rounding.
    with pytest.raises(ct.ComputationError, match="No fixed point"):
        find_fixed_point(*henon.cycle(points, {"a": 1.4}), {"a": 1.4})


@pytest.mark.parametrize("first", np.linspace(0.3, 0.33, 7))
def test_two_shallow_excursions_side_by_side(first):
    """Each is 1e-8 deep, and they lie about one step apart."""
    second, half = first + 0.032, 0.003
    dips = f"((p - {first})^2 - {half}^2)*((p - {second})^2 - {half}^2)"
    branch = scalar(f"({dips} - 1)*x + x^3", 0, 0.1, (0.1, 0.9))
    zeros = [centre + side * half for centre in (first, second) for side in (-1, 1)]
    assert values(branch) == pytest.approx(zeros, abs=1e-8)


def test_a_pair_that_turns_real_beside_the_circle_costs_few_steps():
    """Its multipliers move like a square root there, which fits no parabola."""
    map = ct.Equations(["x", "y"], ["x*exp(r*(1 - 0.762*x - 0.238*y))", "x"])
    branch = ct.follow(map, {"r": 3}, {"r": (0.5, 4.5)}, start=[1, 1], max_step=0.15)
    (point,) = branch.special_points
    assert (point.type, point.parameters["r"]) == ("PD", pytest.approx(2 / 0.524, abs=1e-10))
    assert len(branch) < 18


@pytest.mark.parametrize("equations", [["exp(p)*x"], ["exp(p)*x", "exp(p + 1)*y"]])
def test_a_huge_multiplier_is_outside_the_circle(equations):
    map, start = ct.Equations(["x", "y"][: len(equations)], equations), [0] * len(equations)
    branch = ct.follow(map, {"p": 1}, {"p": (1, 330)}, start=start)
    assert not branch.remarks and (branch["unstable"] == len(equations)).all()
    assert branch.points[-1].multipliers.real.min() == approx(math.exp(330), rel=1e-10)


def test_lapack_is_given_no_nan(capfd):
    with pytest.raises(ArithmeticError):
        eigenvalues(np.full((3, 3), np.nan))
    assert capfd.readouterr() == ("", "")

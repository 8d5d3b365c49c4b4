import math

import pytest
from helpers import types, values

import continuation as ct

approx = pytest.approx
LOGISTIC = ct.Equations(["x"], ["p*x*(1 - x)"])


@pytest.mark.parametrize("p", [2.5, 3.2, 3.9])
def test_without_a_start_the_orbit_is_not_the_trivial_one(p):
    branch = ct.follow(LOGISTIC, {"p": p}, {"p": (2, 4)})
    assert branch["x"] == approx(1 - 1 / branch["p"])
    assert "There is no `start`" in branch.remarks[0]
    assert "a short simulation from [0.5]" in branch.remarks[0]


def test_a_cycle_without_a_start():
    branch = ct.follow(LOGISTIC, {"p": 3.9}, {"p": (3.8, 3.9)}, iterate=3)
    assert branch["LP1"].parameters["p"] == approx(1 + math.sqrt(8))


def test_a_repeller_from_a_round_number():
    branch = ct.follow(ct.Equations(["x"], ["100*x - p"]), {}, {"p": (1, 2)})
    assert branch["x"] == approx(branch["p"] / 99)
    assert "the guess [0.5]" in branch.remarks[0]


def test_a_population_in_its_own_units():
    ricker = ct.Equations(["N"], ["N*exp(p*(1 - N/2e6))"])
    branch = ct.follow(ricker, {"p": 1.5}, {"p": (1, 2.5)})
    assert (branch["N"], types(branch), values(branch)) == (approx(2e6), ["PD"], approx([2]))


def test_a_parameter_without_a_value_takes_one_at_which_there_is_an_orbit():
    branch = ct.follow(ct.Equations(["x"], ["p - x^2"]), {}, {"p": (-4, 1)})
    assert sorted(values(branch)) == approx([-0.25, 0.75])
    assert "sought at p = 0.4871" in branch.remarks[1]


def test_a_start_that_fails():
    # Newton's method takes this guess to the fixed point, and not to the 2-cycle.
    branch = ct.follow(LOGISTIC, {"p": 3.2}, {"p": (3.1, 3.5)}, start=[0.68], iterate=2)
    assert values(branch) == approx([1 + math.sqrt(6)])
    assert "near `start` = [0.68]" in branch.remarks[0]


def test_a_start_that_works_is_not_remarked_on():
    assert ct.follow(LOGISTIC, {"p": 2.5}, {"p": (2, 2.9)}, start=[0.01]).remarks == ()


def test_giving_up_says_what_was_tried():
    with pytest.raises(ct.ComputationError, match=r"natural guesses.*`box`"):
        ct.follow(ct.Equations(["x"], ["x + p + x^2"]), {}, {"p": (0.5, 1)})


def test_a_function_must_tell_its_length():
    with pytest.raises(ct.InputError, match="`state`"):
        ct.follow(lambda x, p: x / 2, {}, {"p": (0, 1)})


def test_a_functions_varied_parameter_needs_no_value():
    def henon(x, p):
        return [p["a"] - x[0] ** 2 + p["b"] * x[1], x[0]]

    branch = ct.follow(henon, {"b": 0.3}, {"a": (0, 1)}, start=[0.1, 0.1])
    assert branch["PD1"].parameters["a"] == pytest.approx(0.75 * 0.7**2)
    with pytest.raises(ct.InputError, match="no parameter 'c'"):
        ct.follow(henon, {"a": 0, "b": 0.3}, {"c": (0, 1)}, start=[0.1, 0.1])

import numpy as np
import pytest

import continuation as ct
from continuation.maps.batch import Batch
from continuation.periodic.searching.compiled import BatchNewton
from continuation.periodic.searching.shooting import _cyclic_solve, correction, solve_cycles
from continuation.support.linear import shooting_matrix

approx = pytest.approx


def solved(map, guesses, p, **options):
    guesses = np.array(guesses, dtype=float)
    batch = Batch(map, guesses[0, 0], {name: float(np.ravel(v)[0]) for name, v in p.items()})
    return solve_cycles(batch, guesses, p, np.ones(guesses.shape[2]), **options)


@pytest.mark.parametrize("period", [1, 2, 3, 6, 7])
@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("count", [2, 100])
def test_cyclic_reduction_solves_the_equations(period, length, count):
    a, b, x = np.random.default_rng(0).normal(size=(3, count, period, length, length))
    sides = a @ x + b @ np.roll(x, -1, axis=1)
    found, singular = _cyclic_solve(*(m.transpose(2, 3, 1, 0) for m in (a, b, sides)))
    assert np.abs(found.transpose(3, 2, 0, 1) - x).max() < 1e-9
    assert not singular.any()


@pytest.mark.parametrize("period", [1, 2, 5])
def test_the_full_matrix_has_the_same_equations(period):
    random = np.random.default_rng(0)
    a, x = random.normal(size=(period, 3, 3)), random.normal(size=(period, 3, 1))
    sides = a @ x - np.diag([1, 1, 0]) @ np.roll(x, -1, axis=0)
    assert shooting_matrix(a, 2) @ x.ravel() == approx(sides.ravel())


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_constraint_may_have_any_unit(unit):
    """x -> 1 - y with y = x^2, whose 2-cycle is 0, 1."""

    class Implicit(ct.Map):
        constraints = 1

        def __call__(self, x, p):
            return [1 - x[1], unit * (x[1] - x[0] ** 2)]

    found = solved(Implicit(), [[[0.1, 0], [0.9, 1]]], {})
    assert found.points[0] == approx(np.array([[0, 0], [1, 1]]))


def test_a_cycle_whose_multiplier_overflows():
    """The logistic map at 4 doubles an angle, so 1500 steps stretch by 2^1500."""
    bits = np.random.default_rng(0).integers(2, size=1500)
    angles = sum(np.roll(bits, -k) / 2 ** (k + 1) for k in range(60))
    exact = np.sin(np.pi * angles) ** 2
    found = solved(ct.Equations(["x"], ["4*x*(1 - x)"]), [exact[:, None] * (1 - 1e-9)], {})
    assert found.points.ravel() == approx(exact, abs=1e-12)
    assert np.abs(found.points.ravel() - exact).max() < 10 * found.errors[0] < 1e-10


def test_each_guess_has_its_own_parameter_and_step_number():
    map = ct.Equations(["x"], ["x/2 + a*mod(n, 2)"], time="n", period=2)
    found = solved(map, np.zeros((2, 2, 1)), {"a": np.array([3.0, 6.0])}, first_step=np.arange(2))
    assert found.points[..., 0] == approx(np.array([[4, 2], [4, 8]]))


def test_a_failure_and_a_continuum_are_told_apart():
    none = solved(ct.Equations(["x"], ["x + x^2 + 1"]), [[[0.3]]], {})
    circle = ct.Equations(["x", "y"], ["x*exp(1 - x^2 - y^2)", "y*exp(1 - x^2 - y^2)"])
    many = solved(circle, [[[0.7, 0.8]]], {})
    assert np.isnan(none.errors[0])
    assert (many.errors[0], np.linalg.norm(many.points)) == (np.inf, approx(1))


@pytest.mark.parametrize("period", [1, 2, 5])
def test_the_graph_of_a_correction_finds_the_cycles_that_its_arrays_do(period):
    map = ct.Equations(
        ["x", "y"], ["x + y + a*sin(x)", "y/2 + a*sin(x) + n/10"], angles={"x": "2*pi"}, time="n"
    )
    random, sizes = np.random.default_rng(0), np.ones(2)
    batch, p = Batch(map, sizes, {"a": 3.0}), {"a": random.uniform(2, 4, 200)}
    known = solve_cycles(batch, random.uniform(-3, 3, (200, period, 2)), p, sizes)
    rows = np.flatnonzero(known.errors < 1e-13)

    def step(batch, points, p):
        found = correction(batch, points, p, sizes[None])
        return found.steps, found.errors

    points, errors = BatchNewton(batch, step, sizes)(known.points[rows] + 1e-5, {"a": p["a"][rows]})
    assert len(rows) > 10
    assert points == approx(known.points[rows], abs=1e-10)
    assert (errors < 1e-11).all()

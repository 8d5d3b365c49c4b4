"""Large matrices with structure give what dense linear algebra gives."""

import numpy as np
import pytest
from helpers import types, values
from scipy.optimize import brentq, fsolve, linear_sum_assignment

import continuation as ct
from continuation.maps.linearization import match
from continuation.support import linear

approx = pytest.approx
SIZE = 200


def lattice(seed, forwards=0.1, backwards=0.1, closed=True):
    """The Jacobian matrix of unequal maps with a coupling, in odd units and in no order."""
    random, one = np.random.default_rng(seed), np.eye(SIZE)
    shift = np.roll(one, 1, axis=1) if closed else np.eye(SIZE, k=1)
    matrix = (0.8 * one + forwards * shift + backwards * shift.T) * random.uniform(-1.1, -0.5, SIZE)
    order, units = random.permutation(SIZE), 10 ** random.uniform(-3, 3, SIZE)
    return (matrix * units[:, None] / units)[np.ix_(order, order)], units[order]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "coupling", [{}, {"closed": False}, {"forwards": 0.11}, {"backwards": 0, "closed": False}]
)
def test_eigenvalues(seed, coupling):
    matrix, _ = lattice(seed, **coupling)
    expected = np.linalg.eigvals(matrix).astype(complex)
    assert match(linear.eigenvalues(matrix), expected) == approx(expected, abs=1e-10)


def test_a_drift_round_a_ring_is_not_taken_for_symmetry():
    matrix = 0.5 * np.roll(np.eye(SIZE), 1, axis=1) + 0.2 * np.roll(np.eye(SIZE), -1, axis=1)
    matrix[0, 0] = 1e-9
    assert linear.eigenvalues(matrix).imag.max() == approx(0.3, abs=1e-6)


def test_a_drift_along_a_chain_keeps_its_digits():
    matrix = 0.9 * np.eye(SIZE, k=1) + 0.1 * np.eye(SIZE, k=-1)
    exact = 0.6 * np.cos(np.pi * np.arange(SIZE, 0, -1) / (SIZE + 1))
    assert np.sort(linear.eigenvalues(matrix)) == approx(exact, abs=1e-13)


@pytest.mark.parametrize("shift", [1.0, 0.3 + 1j])
def test_a_sparse_solve(shift):
    matrix, units = lattice(0, forwards=0.2)
    matrix, solution = matrix - shift * np.eye(SIZE), units[:, None] * [1, 2j]
    assert linear.solve(matrix, matrix @ solution, units) == approx(solution, rel=1e-12)
    matrix[0] = 0
    with pytest.raises(linear.Singular):
        linear.solve(matrix, solution, units)


def test_null_vectors():
    matrix, units = lattice(1, backwards=-0.2)
    multiplier = max(np.linalg.eigvals(matrix), key=lambda value: value.imag)
    right, left = linear.null_vectors(matrix - multiplier * np.eye(SIZE), units)
    assert np.abs((matrix @ right - multiplier * right) / units).max() < 1e-12
    assert np.abs((left @ matrix - multiplier * left) * units).max() < 1e-11 * abs(left @ right)


@pytest.mark.parametrize("size", [2, 3, 7, 20])
def test_the_cheapest_pairing(size):
    for costs in np.random.default_rng(size).uniform(size=(20, size, size)):
        assert linear.assignment(costs).tolist() == linear_sum_assignment(costs)[1].tolist()


@pytest.mark.slow
def test_every_doubling_of_a_ring_of_unequal_maps():
    rates, one = 0.2 * np.arange(1, SIZE + 1) / SIZE, np.eye(SIZE)
    coupling = 0.8 * one + 0.1 * (np.roll(one, 1, axis=0) + np.roll(one, -1, axis=0))

    def excess(r, k):
        def slopes(x):
            return coupling * (r + rates) * (1 - 2 * x)

        x = fsolve(
            lambda x: coupling @ ((r + rates) * x * (1 - x)) - x,
            1 - 1 / (r + rates),
            fprime=lambda x: slopes(x) - one,
            xtol=1e-12,
        )
        return np.sort(np.linalg.eigvals(slopes(x)).real)[k] + 1

    ring = ct.Equations(
        ["x"],
        ["f + 0.1*(f[i+1] + f[i-1] - 2*f)"],
        {"f": f"(r + 0.2*i/{SIZE})*x*(1 - x)"},
        nodes=SIZE,
    )
    branch = ct.follow(ring, {"r": 2.7}, {"r": (2.6, 2.83)}, start=[0.6])
    count = next(k for k in range(SIZE) if excess(2.83, k) > 0)
    assert types(branch) == ["PD"] * count and count > 1
    assert values(branch, "r") == approx([brentq(excess, 2.7, 2.83, k) for k in range(count)])
    assert {len(point.multipliers) for point in branch.points} == {SIZE}

"""A map on many states at once, and the kernels for its cycles."""

import copy
import math

import numpy as np
import pytest

import continuation as ct
from continuation.maps.batch import Batch
from continuation.maps.cycle import least_periods
from continuation.maps.function import FunctionMap
from continuation.support.linear import eigenvalues, product_eigenvalues, product_spectrum

approx = pytest.approx
STATES = np.array([[0.3, 0.1], [1.2, -0.4], [-1.0, 0.5], [2.5, 0.0]])


def rooted(x, p):
    return [p["a"] * math.sqrt(x[0]) + x[1], x[0] * x[1]]


class Vectorised(ct.Map):
    def __call__(self, x, p):
        return rooted(x, p)

    def boundaries(self, x, p):
        return {"top": 2 - x[0]}

    def many(self, states, p):
        x, y = states
        root = np.sqrt(np.where(x < 0, np.nan, x))
        matrices = np.array([[p["a"] / (2 * root), 1 + 0 * x], [y, x]]).transpose(2, 0, 1)
        return np.array([p["a"] * root + y, x * y]), matrices, x <= 2


WAYS = [
    ct.Equations(["x", "y"], ["a*sqrt(x) + y", "x*y"]),
    FunctionMap(lambda x, p: [p["a"] * np.sqrt(x[0]) + x[1], x[0] * x[1]]),
    FunctionMap(rooted),
    Vectorised(),
]


@pytest.mark.parametrize("a", [0.7, np.array([0.5, 0.6, 0.7, 0.8])])
@pytest.mark.parametrize("map", WAYS)
def test_every_way_gives_the_closed_form(map, a):
    batch, (x, y), defined = Batch(map, STATES[0], {"a": 1.0}), STATES.T, [0, 1, 3]
    root = np.sqrt(np.abs(x))
    expected = np.array([[a / (2 * root), 1 + 0 * x, root], [y, x, 0 * x]]).transpose(2, 0, 1)
    images, matrices = batch.jacobians(STATES, {"a": a}, np.ones(3), ["a"])
    assert matrices[defined] == approx(expected[defined], abs=1e-9)
    for found in (images, batch.images(STATES, {"a": a})):
        assert found[defined] == approx(np.array([a * root + y, x * y]).T[defined], rel=1e-14)
        assert np.isnan(found[2, 0])
    assert batch.is_fast == (map is not WAYS[2])


@pytest.mark.parametrize("a", [1.0, np.ones(4)])
def test_states_beyond_a_boundary_have_no_image_if_bounded(a):
    images = Batch(Vectorised(), STATES[0], {"a": 1.0}, bounded=True).images(STATES, {"a": a})
    assert np.isfinite(images[:, 0]).tolist() == [True, True, False, False]


def test_a_piece_goes_on_smoothly_past_its_border():
    piece, x = ct.Equations(["x"], ["a*abs(x)"]).settle(np.array([1.0]), {"a": 2.0}, ())
    assert Batch(piece, x, {"a": 2.0}).images(np.array([[-3.0]]), {"a": 2.0}).item() == -6


def test_each_row_has_its_own_step_number():
    batch = Batch(ct.Equations(["x"], ["x + n"], time="n"), np.zeros(1), {})
    assert batch.images(np.ones((3, 1)), {}, np.array([0, 5, 7])).ravel().tolist() == [1, 6, 8]


def test_capabilities_follow_the_hooks():
    class Sized(Vectorised):
        def sizes(self, x, p):
            return np.ones(2)

    plain, sized = Vectorised(), Sized()
    cycle = sized.cycle(list(STATES[:2]), {"a": 1.0}).map.capabilities
    assert (plain.capabilities.stages, plain.capabilities.has_sizes) == ((plain,), False)
    assert (cycle.stages, cycle.is_cycle, cycle.has_sizes) == ((sized, sized), True, True)


def test_least_periods():
    cycles = np.array([[1, 2, 1, 2, 1, 2], [1, 2, 3, 11, 12, 13], [1, 1, 1, 1, 1, 1.1]])[..., None]
    tolerance = np.array([1e-9])
    assert least_periods(cycles, tolerance, np.zeros(1)).tolist() == [2, 6, 6]
    assert least_periods(cycles, tolerance, np.array([10.0])).tolist() == [2, 3, 6]
    assert least_periods(cycles, tolerance + 0.2, np.zeros(1), step=3).tolist() == [6, 6, 3]


def disguised(matrix, count, seed):
    """Factors whose product is similar to matrix**count."""
    bases = np.linalg.qr(np.random.default_rng(seed).normal(size=(count, *matrix.shape)))[0]
    return np.roll(bases, -1, axis=0) @ matrix @ bases.transpose(0, 2, 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_periodic_qr_keeps_small_multipliers_beside_large_ones(seed):
    matrix = np.array([[9, 1, 2, 0], [0, 0.6, -0.8, 1], [0, 0.8, 0.6, 3], [0, 0, 0, -0.05]])
    expected = np.sort_complex(np.array([9, 0.6 + 0.8j, 0.6 - 0.8j, -0.05]) ** 21)
    found = np.sort_complex(product_eigenvalues(disguised(matrix, 21, seed)))
    assert found == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("nodes", [40, 41])
@pytest.mark.parametrize("forward", [0.2, 0.5])
@pytest.mark.parametrize("disorder", [0, 1e-3])
@pytest.mark.parametrize("local", [[[0.3]], [[0.3, 1.0], [-0.7, 0.1]]])
def test_the_eigenvalues_of_a_ring(local, disorder, forward, nodes):
    shift = np.roll(np.eye(nodes), 1, axis=1)
    coupling = forward * shift + 0.2 * shift.T + disorder * np.diag(np.sin(range(nodes)))
    matrix = np.kron(local, np.eye(nodes))
    matrix[:nodes, :nodes] += coupling
    found, expected = eigenvalues(matrix, nodes), np.linalg.eigvals(matrix)
    assert len(found) == len(expected)
    assert np.sort(found.real) == approx(np.sort(expected.real), abs=1e-12)
    assert np.abs(found[:, None] - expected).min(axis=0).max() < 1e-12
    assert np.sort(found.imag).tolist() == np.sort(-found.imag).tolist()


def test_a_long_product_does_not_overflow():
    mantissas, exponents = product_spectrum(disguised(np.array([[-4, 1], [0, 0.5]]), 2001, 0))
    assert np.log2(np.abs(mantissas)) + exponents == approx([4002, -2001])
    assert np.sign(mantissas.real).tolist() == [-1, 1]


def test_a_flow_is_declared_and_not_inferred_from_an_observable():
    typed = ct.Equations(["x"], ["x/2"], observe={"period": "2*x"})
    flow = ct.Flow(["x"], ["cos(t) - x"], period="2*pi")
    cycle = flow.cycle([np.zeros(1)] * 2, {}).map
    assert [map.capabilities.is_flow for map in (typed, flow, cycle)] == [False, True, True]


def test_a_copy_of_a_map_has_derivatives_of_its_own():
    class Scaled(ct.Map):
        gain = 2.0

        def __call__(self, x, p):
            return self.gain * x

    def slope(map):
        return map.linearize(np.ones(1), {}, (), np.ones(1)).matrix.item()

    first = Scaled()
    assert slope(first) == 2
    (second := copy.copy(first)).gain = 3.0
    assert (slope(first), slope(second)) == (2, 3)


def test_a_small_eigenvalue_of_a_product_keeps_its_digits_in_any_units():
    """A 2-cycle of a predator and its prey, far out. The determinant is known exactly."""
    a, b = 4.0, 0.25
    points = [(2.0**16, -(2.0**18)), (2.0**-20, -(2.0**37))]
    factors = np.array([[[a * (1 - 2 * x) - y, -x], [y / b, x / b]] for x, y in points])
    sizes = np.array([2.0**16, 2.0**37])
    found = product_eigenvalues(factors * sizes / sizes[:, None])
    exact = np.prod([a * (1 - 2 * x) * x / b for x, _ in points])
    assert np.prod(found).real == pytest.approx(exact, rel=1e-4)

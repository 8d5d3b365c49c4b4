"""The structured derivatives and solves, against differences and dense matrices."""

import numpy as np
import pytest

from continuation.plugin import LeadingLinearization
from relaymaps import SmoothMap

CASES = {
    "filter": ({"nu": 2}, {"Omega": 7.0, "Q": 1.5, "eps": 0.01}, ("Omega", "eps")),
    "biased": (
        {"numerator": [1], "denominator": ["a^2", 1], "delay": "L", "levels": [1.5, -0.5]},
        {"a": 2.0, "L": 2.0, "eps": 0.005},
        ("a", "L"),
    ),
}


@pytest.fixture(scope="module", params=CASES)
def local(request):
    keys, p, varied = CASES[request.param]
    map, x = SmoothMap(**keys, accuracy=1e-5).start(p)
    return map.linearize(x, p, varied, np.append(map.sizes(x, p), [p[name] for name in varied]))


def moved(local, step):
    n = len(local.x)
    p = {**local.p, **{k: local.p[k] + s for k, s in zip(local.varied, step[n:], strict=True)}}
    return local.map.linearize(local.x + step[:n], p, local.varied, local.sizes)


def whole(local):
    return np.hstack([local.matrix, local.by_parameter])


def assert_close(found, expected, share):
    assert np.abs(found - expected).max() < share * np.abs(expected).max()


def test_derivatives_of_three_orders(local):
    direction, h = local.sizes * np.random.default_rng(1).normal(size=len(local.sizes)), 1e-7
    ahead, behind = moved(local, h * direction), moved(local, -h * direction)
    assert_close(whole(local) @ direction, (ahead.image - behind.image) / (2 * h), 1e-6)
    change = (whole(ahead) - whole(behind)) / (2 * h)
    assert_close(local.change_along(direction), change, 1e-5)
    second, third = local.series(direction[:, None])
    assert_close(2 * second[:, 0], change @ direction, 1e-5)
    assert_close(local.quadratic(direction[:, None]), second, 1e-7)
    h *= 30  # a second difference has more rounding error
    ahead, behind = moved(local, h * direction), moved(local, -h * direction)
    bend = (whole(ahead) - 2 * whole(local) + whole(behind)) @ direction / h**2
    assert_close(6 * third[:, 0], bend, 1e-4)


def test_solves(local):
    n, random = len(local.x), np.random.default_rng(2)
    side = random.normal(size=n)
    assert_close(-local.shifted(0.6 + 0.8j) @ local.solve(0.6 + 0.8j, side), side, 1e-9)
    given = random.normal(size=(3, n + 3)), random.normal(size=(n + 3, 2)), np.r_[local.sizes, 1]
    dense = LeadingLinearization.solve_augmented(local, *given)
    assert_close(local.solve_augmented(*given), dense, 1e-8)


def test_leading_multipliers_and_their_vectors(local):
    dense, found = np.linalg.eigvals(local.reduced), local.listed(local.multipliers())
    assert len(found) == np.count_nonzero(np.abs(dense) > np.sqrt(local.floor))
    for multiplier in found.tolist():
        assert np.abs(dense - multiplier).min() < 1e-10
        matrix, (q, p) = local.shifted(multiplier), local.eigenvectors(multiplier)
        assert np.abs(matrix @ q).max() < 1e-9 * np.abs(q).max()
        assert np.abs(p @ matrix).max() < 1e-9 * np.abs(p).max()

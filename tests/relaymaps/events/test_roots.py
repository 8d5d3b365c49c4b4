import numpy as np
import pytest
from numpy.polynomial import polynomial

from relaymaps.events.roots import root, sign_changes


@pytest.mark.parametrize("seed", range(20))
def test_every_root_in_the_unit_interval_is_found(seed):
    random = np.random.default_rng(seed)
    roots = random.uniform(-0.5, 1.5, random.integers(1, 7))
    roots = np.append(roots, roots[0] + 1e-3)
    found = sign_changes(polynomial.polyfromroots([*roots, 0.5 + 0.1j, 0.5 - 0.1j]).real.tolist())
    assert found == pytest.approx(sorted(x for x in roots if 0 < x < 1), abs=1e-6)


def test_a_root_that_rounding_has_put_beyond_an_end_is_at_that_end():
    assert root([1 + 2e-16, -1.0], 0.0, 1.0) == 1 and root([1e-17, 1.0], 0.0, 1.0) == 0


@pytest.mark.parametrize("roots", [[-0.9, -0.2, 0.0, 0.7], [-1.5, -0.501, -0.5, 2.0]])
def test_every_root_between_minus_one_and_one_is_found(roots):
    found = sign_changes(polynomial.polyfromroots(roots).tolist(), -1.0)
    assert found == pytest.approx([x for x in roots if abs(x) < 1], abs=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_zero_at_an_end_hides_no_root(sign):
    found = sign_changes((sign * polynomial.polyfromroots([0.0, 0.3, 1.0])).tolist())
    assert [x for x in found if 1e-9 < x < 1 - 1e-9] == pytest.approx([0.3])

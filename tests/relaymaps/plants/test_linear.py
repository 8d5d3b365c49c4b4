import math

import pytest

from relaymaps import PlantMap

approx = pytest.approx


@pytest.mark.parametrize("depth", [1e-3, 1e-10])
def test_a_pair_of_close_crossings_is_not_skipped(depth):
    plant = PlantMap([1], [1, 0, 1]).plant({})
    assert plant.next_crossing([1.0, 0.0], 0.0, depth - 1, -1, 50.0) == approx(
        math.acos(depth - 1), abs=1e-9
    )
    assert plant.next_crossing([1.0, 0.0], 0.0, -depth - 1, -1, 50.0) is None

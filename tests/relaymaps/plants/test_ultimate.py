import math

import numpy as np
import pytest
from scipy.optimize import brentq

from relaymaps import PlantMap
from relaymaps.plants.ultimate import ultimate_point


def ultimate(numerator, denominator, delay, sign=-1):
    return ultimate_point(PlantMap(numerator, denominator).plant({}), delay, sign)


@pytest.mark.parametrize(
    ("numerator", "denominator", "delay", "gain", "frequency"),
    [
        ([1], [1, 0], 2, math.pi / 4, math.pi / 4),
        ([1], [1, 3, 2, 0], 0, 6, 2**0.5),
        ([1], [1, 4, 6, 4, 1], 0, 4, 1),
        ([-1, 1], [1, 2, 1], 0, 2, 3**0.5),
    ],
)
def test_closed_forms(numerator, denominator, delay, gain, frequency):
    assert ultimate(numerator, denominator, delay) == pytest.approx((gain, math.tau / frequency))


def test_a_plant_that_no_gain_makes_oscillate():
    assert ultimate([1], [1, 2, 1], 0).gain == math.inf


@pytest.mark.parametrize(("delay", "sign"), [(12, -1), (40, 1), (900, -1)])
def test_the_crossover_next_to_a_resonance_comes_before_the_slowest(delay, sign):
    def loop(w):
        return sign * np.exp(-1j * w * delay) / (1 - w * w + 0.2j * w)

    grid = np.linspace(0.001, 2, 100_000)
    values = loop(grid)
    cells = np.flatnonzero((values.imag[:-1] * values.imag[1:] < 0) & (values.real[1:] > 0))
    roots = [brentq(lambda w: loop(w).imag, grid[k], grid[k + 1]) for k in cells]
    gain = min(1 / abs(loop(w)) for w in roots)
    assert ultimate([1], [1, 0.2, 1], delay, sign).gain == pytest.approx(gain, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_random_plants_against_a_fine_grid(seed):
    random = np.random.default_rng(seed)
    pairs = random.uniform(-1, 0.2, 2) + 1j * random.uniform(0.3, 3, 2)
    denominator = np.poly([*pairs, *pairs.conj(), *-random.uniform(0, 3, seed % 3)]).real
    numerator, delay = random.normal(size=1 + seed % 4), random.choice([0, 0.3, 5])
    sign = random.choice([-1, 1])

    def loop(w):
        s = 1j * w
        return sign * np.exp(-s * delay) * np.polyval(numerator, s) / np.polyval(denominator, s)

    grid = np.geomspace(1e-3, 100, 50_000)
    values = loop(grid)
    cells = np.flatnonzero((values.imag[:-1] * values.imag[1:] < 0) & (values.real[1:] > 0))
    roots = [brentq(lambda w: loop(w).imag, grid[k], grid[k + 1]) for k in cells]
    gain = min((1 / abs(loop(w)) for w in roots), default=math.inf)
    assert ultimate(numerator, denominator, delay, sign).gain == pytest.approx(gain, rel=1e-9)


def test_the_jump_of_the_phase_at_an_undamped_pole_is_no_crossover():
    # Above the pole the phase is -pi - w, and the first crossover is at w = 2 pi.
    assert ultimate([1], [1, 0, 1], 1) == pytest.approx((4 * math.pi**2 - 1, 1))

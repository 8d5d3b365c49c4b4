"""Plants, asymmetric orbits, stored results and bad input."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import continuation as ct
from relaymaps import PlantMap, SmoothMap
from relaymaps.smooth.hopf import unstable_roots

FILTER = {"Omega": 7, "Q": 1.5, "eps": 0.05}
LAGS = {"numerator": [1], "denominator": [1, 3, 3, 1]}


def first(map, p):
    found, x = map.start(p)
    return found.observables(x, p)


def test_with_no_delay_the_orbit_dies_at_the_ultimate_gain():
    map = SmoothMap(**LAGS, delay=0)
    branch = ct.follow(map, {"eps": 0.05}, {"eps": (0.03, 0.2)}, max_step=0.5)
    assert [end.reason for end in branch.ends] == ["range", "boundary"]
    assert [point.label for point in branch.special_points] == ["HB1"]
    assert branch["HB1"].parameters["eps"] == pytest.approx(1 / 8, rel=1e-11)
    assert branch["HB1"].observables["period"] == pytest.approx(2 * math.pi / math.sqrt(3))


def test_a_hopf_curve_claims_no_multiplier():
    map, p = SmoothMap(**LAGS, delay="L"), {"eps": 0.12, "L": 0}
    hopf = ct.follow(map, p, {"eps": (0.12, 0.2)}, max_step=0.5)["HB1"]
    curve = ct.follow(hopf, vary={"eps": (0.12, 0.2), "L": (0, 0.1)})
    assert len(curve.points) > 2 and np.isnan(curve["largest_multiplier"]).all()
    assert not curve["unstable"].any()


def test_a_biased_loop_in_its_own_units_dies_at_its_own_rest_point():
    lag, delay, gain = 3600, 600, 15
    map = SmoothMap(
        numerator=[gain], denominator=[lag, 1], delay=delay, threshold=300, levels=[21.5, 19.5]
    )
    hopf = ct.follow(map, {"eps": 0.5}, {"eps": (0.5, 3)}, max_step=0.5)["HB1"]
    eps, rest = hopf.parameters["eps"], hopf.observables["output_mean"]
    omega = brentq(lambda w: w * delay + math.atan(w * lag) - math.pi, 0, 1, xtol=1e-16)
    step = math.tanh((rest - 300) / eps)
    assert rest == pytest.approx(gain * (20.5 - step), rel=1e-11)
    assert gain * (1 - step**2) / eps == pytest.approx(math.hypot(1, omega * lag), rel=1e-9)
    assert hopf.observables["period"] == pytest.approx(2 * math.pi / omega)


@pytest.mark.parametrize(
    ("keys", "period"),
    [
        ({"numerator": [1], "denominator": [1, 0]}, 4),
        ({**LAGS, "delay": 0}, 3.679750670865),
        ({"numerator": [1], "denominator": [1, 1, 0], "dead_zone": 0.1}, 7.491691672524),
        ({"A": [[0]], "B": [1], "C": [1], "levels": [1.5, -0.5]}, 16 / 3),
    ],
)
def test_a_steep_slope_gives_the_sharp_period(keys, period):
    assert first(SmoothMap(**keys), {"eps": 1e-5})["period"] == pytest.approx(period, rel=1e-7)


@settings(max_examples=5)
@given(st.floats(5, 18), st.floats(1.2, 2))
def test_the_filter_is_its_transfer_function(Omega, Q):
    p = {"Omega": Omega, "Q": Q, "eps": 0.005}
    nu = 2 + (Omega * math.sqrt(1 - 0.25 / Q**2) > 3 * math.pi)
    plant = SmoothMap(nu, numerator=["Omega/Q", 0], denominator=[1, "Omega/Q", "Omega^2"])
    assert first(plant, p) == pytest.approx(first(SmoothMap(nu), p), rel=1e-8)


def test_a_small_orbit_beside_the_level_reaches_its_hopf_point():
    plant = {"numerator": [2, 1], "denominator": [1, 1.4, 1, 0.5]}
    map = SmoothMap(**plant, delay="L", levels=[1.2, -0.8])
    hopf = ct.follow(map, {"L": 0.02, "eps": 0.03}, {"L": (0, 0.02)})["HB1"]
    s, rest = 2j * math.pi / hopf.observables["period"], hopf.observables["output_mean"]
    response = (2 * s + 1) / np.polyval(plant["denominator"], s) * np.exp(-s * hopf.parameters["L"])
    assert rest == pytest.approx(2 * (0.2 - math.tanh(rest / 0.03)))
    assert response / (0.03 * math.cosh(rest / 0.03) ** 2) == pytest.approx(-1)


def test_an_unstable_plant_lingers_ever_longer_as_the_delay_grows():
    map = SmoothMap(numerator=[1], denominator=[1, -1], delay="L", threshold=0.1)
    branch = ct.follow(map, {"L": 0.5, "eps": 0.01}, {"L": (0.5, 1)})
    assert [end.reason for end in branch.ends] == ["range", "boundary"]
    assert "the period grows without bound" in branch.ends[1].detail
    assert branch["L"][-1] == pytest.approx(math.log(2 / 1.1), abs=1e-3)  # the sharp relay's limit


def test_a_varied_threshold_breaks_the_symmetry():
    keys = {**LAGS, "threshold": "h"}
    vary = {"h": (0, 0.2)}
    smooth = ct.follow(SmoothMap(**keys), {"h": 0, "eps": 1e-3}, vary, max_step=0.5).points[-1]
    sharp = ct.follow(PlantMap(**keys), {"h": 0}, vary).points[-1]
    for name in ("period", "amplitude", "output_mean"):
        assert smooth.observables[name] == pytest.approx(sharp.observables[name], rel=1e-4)


@pytest.mark.slow
def test_the_asymmetric_orbit_leaves_the_pitchfork(here):
    vary = {"Omega": (6.52, 6.54)}
    parent = ct.follow(SmoothMap(1), {**FILTER, "Omega": 6.52}, vary, max_step=0.5)
    branch = ct.follow(parent["PF1"], vary=vary, max_step=0.5)
    path = branch.points[-1].trajectory()
    assert (parent["PF1"].criticality, branch["Omega"][-1]) == ("subcritical", 6.52)
    assert branch["unstable"][1:].tolist() == [1] * (len(branch) - 1)
    assert abs(path["x"].max() + path["x"].min()) > 0.01
    # The filter's second equation, y' = Q Omega x, along the whole period.
    rises = 1.5 * 6.52 * np.diff(path["t"]) * (path["x"][1:] + path["x"][:-1]) / 2
    assert np.cumsum(rises) == pytest.approx(path["y"][1:] - path["y"][0], abs=1e-3)


def test_stored_points_keep_their_mesh_and_can_be_left(run_text):
    text = """
        [map]
        name = "relay.smooth"
        numerator = [1]
        denominator = [1, 0]
        delay = "L"
        [parameters]
        L = 0.2
        eps = 0.1
        [[branch]]
        name = "orbit"
        vary = { L = [0, 0.2] }
        at = { L = [0.18] }
        max_step = 0.2
        [[plot]]
        file = "orbits.png"
        kind = "trace"
        points = ["orbit.UZ1", "orbit.HB1"]
    """
    status, _, errors = run_text(text)
    assert (status, errors) == (0, "")
    result = ct.load("out")
    point = result["orbit.UZ1"]
    assert point.trajectory()["t"][-1] == pytest.approx(point.observables["period"], rel=1e-14)
    curve = ct.follow(result["orbit.HB1"], vary={"L": (0.1, 1), "eps": (0.01, 1)})
    assert curve["L"] == pytest.approx(curve["eps"] * math.pi / 2, rel=1e-10)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({**LAGS, "hysteresis": 0.1}, "has a memory"),
        ({"delay": 2}, "`delay` belongs to a plant"),
        ({"accuracy": 0.1}, "`accuracy` must lie between"),
        ({"mesh": 40}, "The mesh is chosen for you"),
    ],
)
def test_bad_options(keys, words):
    with pytest.raises(ct.InputError, match=words):
        SmoothMap(**keys)


def test_bad_requests():
    with pytest.raises(ct.InputError, match="eps must be positive"):
        ct.follow(SmoothMap(2), FILTER, {"eps": (0, 0.1)})
    with pytest.raises(ct.InputError, match="cannot be simulated"):
        ct.simulate(SmoothMap(2), FILTER)
    with pytest.raises(ct.InputError, match="Drop `start`"):
        ct.follow(SmoothMap(2), FILTER, {"eps": (0.01, 0.1)}, start=[1, 2])
    with pytest.raises(ct.ComputationError, match="starts from the sharp relay's orbit"):
        ct.follow(SmoothMap(2), {**FILTER, "Omega": 30}, {"eps": (0.01, 0.1)})
    with pytest.raises(ct.ComputationError, match=r"Hopf point at eps = 0\.125\."):
        ct.follow(SmoothMap(**LAGS, delay=0), {"eps": 0.2}, {"eps": (0.01, 1)})


def rest_point_roots(numerator, denominator, gain, delay):
    """The unstable roots of d(s) = gain n(s) exp(-s delay), by the argument principle."""
    s = 1e-3 + 1j * np.linspace(0, 2000, 400_000)
    values = np.polyval(denominator, s) - gain * np.polyval(numerator, s) * np.exp(-s * delay)
    turned = np.unwrap(np.angle(values))
    return round((len(denominator) - 1) / 2 - (turned[-1] - turned[0]) / math.pi)


@pytest.mark.parametrize("seed", range(8))
def test_the_unstable_roots_of_a_rest_point_are_counted(seed):
    random = np.random.default_rng(seed)
    pair = complex(random.uniform(-0.5, 0.1), random.uniform(1, 4))
    denominator = np.poly([pair, pair.conjugate(), random.uniform(-2, 0.5)]).real
    numerator, gain, delay = random.normal(size=2), random.normal() * 20, random.uniform(0, 6)
    loop = SmoothMap(numerator=numerator, denominator=denominator, delay=delay).loops.at({"eps": 1})
    assert unstable_roots(loop, gain, 1e-3) == rest_point_roots(numerator, denominator, gain, delay)


@pytest.mark.slow
def test_a_hopf_curve_says_where_it_passes_a_double_hopf_point():
    map = SmoothMap(numerator=[1], denominator=[1, 0.3, 1], delay="L")
    hopf = ct.follow(map, {"L": 2, "eps": 3.2}, {"eps": (3.2, 4)}, max_step=0.5)["HB1"]
    curve = ct.follow(hopf, vary={"L": (2, 7), "eps": (0.3, 4)})
    last = rest_point_roots([1], [1, 0.3, 1], -1 / curve["eps"][-1], 7)
    assert (curve["unstable"][-1], last, len(curve.remarks)) == (2, 2, 1)
    assert "not located" in curve.remarks[0]

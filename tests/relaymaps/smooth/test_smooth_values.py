"""The smoothed 2,3-mode at Q = 1.5, against Fourier collocation, closed forms and integration."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import continuation as ct
from relaymaps import SmoothMap, SymmetricMap

# By eps = 0.1, 0.03 and 0.01, from an independent computation.
EPS = (0.1, 0.03, 0.01)
PERIODS = {
    7: (0.7096645237, 0.7094757287, 0.7094593441),
    12: (0.6324206093, 0.6319056434, 0.6318599026),
}
LOWER_NS = (4.767813818, 4.751802156, 4.750542062)
UPPER_NS = (14.611104398, 14.769915257, 14.782276602)
PITCHFORK = (16.039727195, 16.219039022, 16.232096884)
SHARP_NS, SHARP_PITCHFORK = 14.783795893, 16.233697099
BORN = (1.173052646, 0.354222637, 0.117939092)
DIES = (73.87877304, 244.0623245, 732.4997433)


def mode(eps, start, span, **options):
    parameters = {"Omega": start, "Q": 1.5, "eps": eps}
    options = {"max_step": 0.5, **options}
    return ct.follow(SmoothMap(2, -1), parameters, {"Omega": span}, **options)


@cache
def upper(eps):
    return mode(eps, 15, (14.5, 16.3))


def places(branch, name="Omega"):
    return {point.label: point.parameters[name] for point in branch.special_points}


def orbit(eps, Omega):
    p = {"Omega": Omega, "Q": 1.5, "eps": eps}
    return *SmoothMap(2, -1).start(p), p


@pytest.mark.parametrize("Omega", PERIODS)
@pytest.mark.parametrize("k", range(3))
def test_periods(k, Omega):
    map, x, p = orbit(EPS[k], Omega)
    assert map.observables(x, p)["period"] == pytest.approx(PERIODS[Omega][k], abs=1e-10)


@pytest.mark.parametrize("k", range(3))
def test_upper_ns_and_pitchfork(k):
    branch = upper(EPS[k])
    assert places(branch) == pytest.approx({"NS1": UPPER_NS[k], "PF1": PITCHFORK[k]}, abs=1e-7)
    assert [(p.criticality, p.unstable_after, p.converged) for p in branch.special_points] == [
        ("supercritical", 2, True),
        ("subcritical", 3, True),
    ]


def test_no_circle_is_followed_on_the_mesh_of_an_orbit():
    coarse, p = SmoothMap(3, accuracy=1e-5), {"Omega": 14.5, "Q": 1.5, "eps": 0.1}
    point = ct.follow(coarse, p, {"Omega": (14.5, 14.7)}, max_step=1)["NS1"]
    with pytest.raises(ct.InputError, match="has no invariant circles"):
        ct.follow(point, vary={"Omega": (14, 15)})


def test_they_converge_as_eps_squared():
    for label, sharp in (("NS1", SHARP_NS), ("PF1", SHARP_PITCHFORK)):
        far, near = (sharp - places(upper(eps))[label] for eps in (0.03, 0.01))
        assert far / near == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize("k", [1, 2])
def test_lower_ns(k):
    assert places(mode(EPS[k], 4.8, (4.7, 4.8))) == pytest.approx({"NS1": LOWER_NS[k]}, abs=1e-7)


def test_the_mode_is_born_in_a_hopf_point_whose_curve_has_a_closed_form():
    branch = mode(0.1, 5, (1, 5), max_step=0.5)
    assert places(branch) == pytest.approx({"HB1": BORN[0], "NS1": LOWER_NS[0]}, abs=1e-8)
    assert branch.ends[0].reason == "boundary"
    assert (branch["HB1"].observables["amplitude"], branch["HB1"].converged) == (0, True)

    curve = ct.follow(branch["HB1"], vary={"Omega": (0.1, 800), "eps": (0.009, 2)}, at={"eps": EPS})
    found = sorted(p.parameters["Omega"] for p in curve.special_points)
    assert found == pytest.approx(sorted(BORN + DIES), abs=1e-7)
    for row in curve:
        phase = 2 * math.pi / row["period"]
        assert math.cos(phase) == pytest.approx(-row["eps"], abs=1e-10)
    # The modes nu = 0 and 1 are born first, and the higher ones die last.
    counts = {round(p.parameters["Omega"], 2): p.unstable for p in curve.special_points}
    assert counts[1.17] == 2 and counts[732.5] > 1000


def test_the_first_corner_leaves_no_bifurcation():
    branch = mode(0.01, 9.5, (9.5, 10.5), max_step=1)
    assert not branch.special_points
    assert not branch["unstable"].any()
    assert [end.reason for end in branch.ends] == ["range", "range"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("eps", "folds"), [(0.03, [22.6506413, 17.8237892]), (0.01, [23.0802056, 16.7905604])]
)
def test_the_second_corner_becomes_a_fold_onto_the_twelve_symbol_orbit(eps, folds):
    branch = mode(eps, 22, (16.7, 23.2), at={"Omega": [20.46]}, max_step=0.2)
    found = [p.parameters["Omega"] for p in branch.special_points if p.type == "LP"]
    assert found == pytest.approx(folds, abs=1e-7)
    if eps == 0.01:
        twelve = branch["UZ2"]
        assert twelve.observables["period"] == pytest.approx(0.569818, abs=1e-6)
        assert twelve.unstable == 4
        assert np.count_nonzero(twelve.trajectory()["event"][:-1]) == 12


@pytest.mark.parametrize(("label", "values"), [("NS1", UPPER_NS), ("PF1", PITCHFORK)])
def test_curves_in_eps(label, values):
    vary = {"Omega": (14, 17), "eps": (0.01, 0.03)}
    curve = ct.follow(upper(0.03)[label], vary=vary, max_step=1)
    assert not curve.special_points
    assert sorted(curve["Omega"][[0, -1]]) == pytest.approx(values[1:], abs=1e-7)


def test_multipliers_tend_to_the_sharp_ones():
    sharp = ct.follow(SymmetricMap(3), {"Omega": 14, "Q": 1.5}, {"Omega": (14, 14.1)}).points[0]
    smooth = mode(1e-5, 14, (14, 14.1), max_step=1).points[0]
    gaps = np.abs(smooth.multipliers[:, None] - sharp.multipliers).min(axis=0)
    assert gaps[np.abs(sharp.multipliers) > 0.5].max() < 1e-7
    assert smooth.observables["amplitude"] == pytest.approx(sharp.observables["amplitude"], 1e-3)


@pytest.mark.slow
def test_plain_integration_settles_on_the_same_orbit():
    """By the method of steps, from a sine wave of about the right period."""
    Omega, Q, eps = 7, 1.5, 0.1
    past, state, crossings, peaks = (lambda t: [math.sin(8.85 * t)]), [0.0, -1.0], [], []
    for start in range(45):

        def slope(t, z, past=past):
            return [Omega / Q * (-math.tanh(past(t - 1)[0] / eps) - z[0] - z[1]), Q * Omega * z[0]]

        events = [lambda t, z: z[0], lambda t, z, slope=slope: slope(t, z)[0]]
        tolerance = 1e-11 if start > 15 else 1e-7
        run = solve_ivp(
            slope,
            (start, start + 1),
            state,
            "DOP853",
            dense_output=True,
            events=events,
            rtol=tolerance,
            atol=tolerance,
        )
        past, state = run.sol, run.y[:, -1]
        crossings += run.t_events[0].tolist()
        peaks += run.y_events[1][:, 0].tolist()
    map, x, p = orbit(eps, Omega)
    found = map.observables(x, p)
    assert found["period"] == pytest.approx(crossings[-1] - crossings[-3], abs=1e-7)
    assert found["amplitude"] == pytest.approx(abs(peaks[-1]), abs=1e-7)

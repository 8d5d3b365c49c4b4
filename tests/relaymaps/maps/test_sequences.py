import numpy as np
import pytest
from helpers import reasons, types, values
from integration import band_pass, history_of, integrate

import continuation as ct
from relaymaps import AsymmetricMap, SequenceMap, SymmetricMap, TwelveMap, theory

approx = pytest.approx
RANGE = {"Omega": (0.5, 200)}


def assert_solves_the_delay_equation(point, sigma=-1):
    period = point.observables["period"]
    events = integrate(band_pass(**point.parameters), history_of(point), 1.01 * period, sigma)
    returned = events[np.abs(events[:, 0] - period).argmin()]
    assert returned == approx(
        [period, point.observables["x_H"], point.observables["y_H"]], abs=1e-7
    )
    assert len(events) == point.observables["symbols"].count("Zbar")


@pytest.mark.parametrize(
    "map", [TwelveMap(10), TwelveMap(3), SequenceMap("H Zbar Hbar Z " * 3, 10)]
)
def test_the_twelve_symbol_orbit_from_its_own_start(map):
    branch = ct.follow(map, {"Omega": 20.46, "Q": 1.5}, RANGE, at={"Omega": 20.46})
    assert types(branch) == ["END", "UZ", "CC"]
    assert values(branch, "Omega") == approx([15.934988902627, 20.46, 23.325135425331], rel=1e-11)
    point = branch["UZ1"]
    orbit = point.trajectory()
    crossings = np.char.startswith(orbit["event"], "Z")
    intervals = np.sort(np.diff(orbit["t"][crossings])[:3])
    assert intervals == approx([0.01602288179206, 0.13069590678456, 0.13818858879324], abs=1e-12)
    assert np.abs(orbit["y"][crossings] + 0.79816312627595).min() < 1e-12
    assert (point.unstable, point.observables["nu"]) == (4, 10)
    assert_solves_the_delay_equation(point)


@pytest.mark.parametrize("map", [AsymmetricMap(3), SequenceMap("H Z Hbar Zbar", 3, symmetry="A")])
def test_the_asymmetric_orbit_from_its_own_start(map):
    branch = ct.follow(map, {"Omega": 16.4, "Q": 1.5}, RANGE)
    assert types(branch) == ["PF", "PD", "LP", "CC"]
    expected = [16.233697098571, 16.231488038, 16.229601367, 16.660811018094]
    assert values(branch, "Omega") == approx(expected, rel=1e-10)


def test_a_named_orbit_says_where_it_exists():
    with pytest.raises(ct.ComputationError, match=r"from 15\.93498.* to 23\.32513"):
        ct.follow(TwelveMap(10), {"Omega": 12, "Q": 1.5}, RANGE)


@pytest.mark.parametrize("Q", [0.7, 5])
@pytest.mark.parametrize("nu", range(10))
def test_the_switches_of_every_mode(nu, Q):
    sigma = (-1) ** nu
    mode = ct.follow(
        SymmetricMap(nu, sigma), {"Omega": 0.9 * theory.corner(nu, sigma, Q), "Q": Q}, RANGE
    )
    twelve = ct.follow(mode.special_points[-1], vary=RANGE)
    assert twelve["Omega"][0] == approx(theory.corner(nu, sigma, Q), rel=1e-11)
    assert twelve["period"][0] == approx(4 / (2 * nu + 1), rel=1e-10)
    assert (twelve["nu"][0], twelve["Omega"][1] < twelve["Omega"][0]) == (3 * nu + 1, True)
    assert not twelve.failed
    assert_solves_the_delay_equation(twelve.points[len(twelve) // 2], sigma)
    if sigma < 0:
        asymmetric = ct.follow(mode["PF1"], vary=RANGE)
        assert reasons(asymmetric) == ["start", "boundary"]
        assert asymmetric["symbols"][1] == f"[H, Z, Hbar, Zbar]_{nu}^A"
        assert_solves_the_delay_equation(asymmetric.points[-4])


@pytest.mark.slow
def test_sequences_that_nobody_wrote_a_map_for():
    asymmetric = ct.follow(AsymmetricMap(3), {"Omega": 16.4, "Q": 1.5}, RANGE)
    for label in ("PD1", "CC1"):
        branch = ct.follow(asymmetric[label], vary=RANGE)
        point = branch.points[len(branch) // 2]
        assert (point.observables["symbols"].count(",") + 1, branch.failed) == (8, False)
        assert_solves_the_delay_equation(point)
    text, nu = point.observables["symbols"].split("_")[0], point.observables["nu"]
    again = ct.follow(SequenceMap(text, nu), point.parameters, RANGE)
    assert again["Omega"].max() == approx(branch["Omega"].max(), rel=1e-9)


@pytest.mark.slow
def test_the_neighbour_at_a_corner_where_all_events_coincide():
    asymmetric = ct.follow(AsymmetricMap(3), {"Omega": 16.4, "Q": 1.5}, RANGE)
    corner = ct.follow(asymmetric["PD1"], vary=RANGE)["CC1"]
    assert corner.parameters["Omega"] == approx(6 * np.pi / np.sqrt(1 - 1 / 9), rel=1e-10)
    point = ct.follow(corner, vary={"Omega": (19.5, 20.5)}).points[-1]
    assert point.observables["symbols"].count(",") + 1 == 20
    assert_solves_the_delay_equation(point)


def test_a_corner_that_the_branch_goes_through_has_no_other_branch():
    mode = ct.follow(SymmetricMap(2), {"Omega": 7, "Q": 1.5}, RANGE)
    with pytest.raises(ct.InputError, match="already goes on"):
        ct.follow(mode["CC1"], vary=RANGE)


def test_the_saddle_four_cycle():
    start = [-1.62467402862588, 0.37172083597174, 0.26589371272891, 0.27329154907760]
    point = ct.follow(
        SymmetricMap(3),
        {"Omega": 14.838, "Q": 1.5},
        {"Omega": (14.838, 14.9)},
        start=start,
        iterate=4,
    ).points[0]
    assert (np.abs(point.state[:4]), point.unstable) == (approx(np.abs(start), rel=1e-11), 1)


@pytest.mark.parametrize(
    ("sequence", "nu", "symmetric", "message"),
    [
        ("H Z Hbar", 1, None, "every crossing causes one switch"),
        ("H Z Hbar Z", 1, None, "must alternate"),
        ("H Z Hbar Zbar", 2, None, "nu must be odd"),
        ("H Hbar Zbar Z", 0, None, "before the crossing"),
        ("H Hbar Z Zbar", 1, True, "cannot be symmetric"),
        ("H Z Zbar Hbar", 1, None, "no timing"),
        ("H Z Hbra Zbar", 1, None, "Did you mean 'Hbar'"),
    ],
)
def test_an_impossible_sequence_is_refused(sequence, nu, symmetric, message):
    with pytest.raises(ct.InputError, match=message):
        ct.follow(SequenceMap(sequence, nu, symmetric=symmetric), {"Omega": 7, "Q": 1.5}, RANGE)


@pytest.mark.parametrize("Q", [0.515, 0.52, 0.55])
def test_switching_next_to_critical_damping(Q):
    # The output has all but died out at each switch, so the corners are exponentially faint.
    ringing = np.sqrt(1 - 0.25 / Q**2)
    mode = ct.follow(SymmetricMap(0), {"Omega": 1, "Q": Q}, RANGE)
    assert types(mode) == ["CC", "PF", "CC"]
    asymmetric, twelve = (ct.follow(mode[label], vary=RANGE) for label in ("PF1", "CC2"))
    assert (types(asymmetric), types(twelve)) == (["CC"], ["END"])
    assert values(asymmetric, "Omega") == approx([2 * np.pi / ringing], rel=1e-6)
    assert mode["CC2"].note == "the branch ends; it meets 12 symbols, nu 4"


def test_a_long_cycle_unrolls_into_steps_of_the_half_period_map():
    point = ct.follow(AsymmetricMap(3), {"Omega": 16.4, "Q": 1.5}, {"Omega": (16.4, 16.5)}).points[
        0
    ]
    map, (first, second) = point.map.unrolled(point.state, point.parameters)
    assert map(first, point.parameters) == approx(second)
    assert map(second, point.parameters) == approx(first)
    assert np.abs(first - second).max() > 0.01


def test_the_slowest_mode_has_a_stable_asymmetric_orbit():
    mode = ct.follow(SymmetricMap(1), {"Omega": 6.5, "Q": 1.5}, {"Omega": (6.4, 6.8)})
    branch = ct.follow(mode["PF1"], vary=mode.vary)
    assert (types(branch), branch["LP1"].unstable_after) == (["LP", "CC"], 0)
    assert values(branch, "Omega") == approx([6.52793, 6.66432], abs=5e-6)


def test_a_doubled_orbit_ends_on_its_parent_with_no_fold():
    map = SequenceMap("H Z Hbar Zbar H Z Hbar Zbar", 3)
    branch = ct.follow(map, {"Omega": 16.25, "Q": 1.5}, {"Omega": (10, 17)})
    assert (types(branch), values(branch, "Omega")) == (["PD"], approx([16.2314880382], rel=1e-10))


def test_no_orbit_is_claimed_where_rounding_hides_the_ringing():
    Q = 0.503
    first, second = theory.corner(2, -1, Q), theory.corner(3, -1, Q)
    vary = {"Omega": (0.9 * first, 1.2 * second)}
    events = ct.follow(SequenceMap("H Zbar Hbar Z", 2), {"Omega": 0.9 * first, "Q": Q}, vary)
    assert (types(events), events["Omega"][-1]) == (["CC"], approx(first, rel=1e-3))
    assert "rounding hides the ringing" in events.ends[1].detail
    mode = ct.follow(SymmetricMap(2), {"Omega": 0.9 * first, "Q": Q}, vary)
    assert types(mode) == ["CC", "NS", "PF", "CC"]
    for label in ("PF1", "CC2"):
        with pytest.raises((ct.InputError, ct.ComputationError), match="rounding"):
            ct.follow(mode[label], vary=vary)
    with pytest.raises(ct.ComputationError, match="rounding hides the ringing"):
        TwelveMap(3).start({"Omega": 0.9 * second, "Q": Q})

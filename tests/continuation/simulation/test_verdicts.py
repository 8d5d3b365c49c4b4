"""Runs whose verdicts rounding, units or a missing derivative once made wrong."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import continuation as ct

approx = pytest.approx
FAULTS = Path(__file__).parent / "faults"
LOGISTIC = ct.Equations(["x"], ["r*x*(1 - x)"])
COUPLED = ct.Equations(
    ["x", "y"],
    ["(1 - c)*f + c*g", "(1 - c)*g + c*f"],
    {"f": "r*x*(1 - x)", "g": "r*y*(1 - y)"},
)


def fault(name, **overrides):
    return ct.run(FAULTS / f"{name}.toml", False, set=overrides)


def typed(*equations, start, **options):
    map = ct.Equations(["x", "y", "z"][: len(equations)], equations)
    return ct.simulate(map, start=start, **options)


def tent(x, p):
    return [2 * x[0] if x[0] < 0.5 else 2 - 2 * x[0]]


def test_rounding_does_not_drop_the_tent_map_onto_its_repeller():
    result = fault("repeller_as_attractor")
    called = ct.simulate(tent, start=[0.3141], transient=100, keep=1000)
    for run in (result["s"], *result["all"].members, called):
        assert (run.kind, run.lyapunov) == ("chaotic", approx(math.log(2)))
        assert next(iter(run.columns.values())).mean() == approx(0.5, abs=0.03)
    assert len(result["all"].members) == 1


@pytest.mark.parametrize(
    ("equation", "start", "exponent", "attracts"),
    [
        ("4*x*(1 - x)", 0.5, math.log(4), False),
        ("2*min(x, 1 - x)", 0.25, math.log(2), False),
        ("2*x*(1 - x)", 0.5, -math.inf, True),
        ("max(x - 0.3, 0)", 1, -math.inf, True),
        ("x^3", 0.5, -math.inf, True),
        ("x", 0.5, 0, False),
    ],
)
def test_a_run_that_lands_on_a_fixed_point_is_periodic(equation, start, exponent, attracts):
    run = typed(equation, start=[start])
    assert (run.kind, run.period, run.lyapunov) == ("periodic", 1, approx(exponent))
    assert (run.attracts, "not attract" in run.note) == (attracts, not attracts)


def test_a_fixed_point_without_a_derivative_is_periodic():
    run = typed("sqrt(x)", start=[0])
    assert (run.kind, run.period, run.attracts) == ("periodic", 1, False)


def test_the_terminal_says_what_does_not_attract(command):
    _, out, _ = command("run", FAULTS / "sweep_hides_unstable.toml", "--out", "out")
    lines = [line for line in out.splitlines() if "period 1" in line]
    assert all("does not attract" in line for line in lines)
    for run in ct.load("out")["simulation1"].members:
        assert not (run.attracts and run.period == 1)


@pytest.mark.parametrize(("c", "attracts"), [(0.05, False), (0.3, True)])
def test_synchrony_attracts_as_its_transverse_exponent_says(c, attracts):
    """That is log 2 + log|1 - 2c| for r = 4, and less for smaller r."""
    run = ct.simulate(COUPLED, {"r": 3.9, "c": c}, start=[0.3, 0.3])
    assert (run.kind, run.attracts) == ("chaotic", attracts)


def test_a_sweep_leaves_synchrony_when_it_becomes_unstable():
    for start in ([0.3, 0.4], [0.3, 0.3]):
        sweep = ct.sweep(COUPLED, {"r": 3.9}, {"c": (0.4, 0.02)}, steps=20, start=start)
        apart = [np.abs(run["x"] - run["y"]).max() for run in sweep.members]
        assert max(apart[:8]) < 1e-9
        assert min(apart[-7:]) > 0.01


def test_a_sweep_lets_an_extinct_species_invade():
    result = fault("sweep_keeps_extinct_species")
    by_a = {round(run.parameters["a"], 2): run for run in result["swept"].members}
    assert (by_a[0.2].period, by_a[0.2]["P"][-1]) == (1, approx(3.91, abs=0.005))
    assert by_a[0.04]["P"].max() < 1e-100
    assert all((run["P"] >= 0).all() and run.attracts for run in by_a.values())


def test_a_sweep_keeps_what_the_map_conserves():
    map = ct.Equations(["s", "i"], ["s - b*s*i + i/2", "i/2 + b*s*i"])
    sweep = ct.sweep(map, vary={"b": (0.1, 1.5)}, steps=15, start=[0.9, 0.1])
    assert sweep["s"] + sweep["i"] == approx(1, abs=1e-11)
    assert sweep["i"][-1] == approx(1 - 0.5 / 1.5)


def test_restart():
    sweep = fault("sweep_cannot_restart", restart=True, steps=36)["swept"]
    by_a = {round(run.parameters["a"], 1): run for run in sweep.members}
    assert [by_a[a].period for a in (4.5, 5.5, 6.2)] == [1, 2, 6]
    assert by_a[4.5]["x"] == approx(2 / 3)


def test_a_counter_is_named_and_the_step_number_gives_the_cycle():
    note = fault("counter_called_diverged")["s"].note
    assert note.startswith("n grows") and "`time`" in note
    for facts in ({}, {"period": 2}):
        map = ct.Equations(["x"], ["(r + 0.1*cos(pi*n))*x*(1 - x)"], time="n", **facts)
        run = ct.simulate(map, {"r": 2.8}, start=[0.3], transient=1001, keep=1001)
        assert (run.kind, run.period) == ("periodic", 2)
        assert sorted(run["x"][-2:]) == approx([0.54551, 0.71899], abs=1e-5)
        assert ct.simulate(run, transient=0, keep=2)["x"] == approx(run["x"][-2:])
    branch = ct.follow(run, vary={"r": (2.5, 3.4)})
    assert branch["PD1"].parameters["r"] == approx(3.3203095859)


@pytest.mark.parametrize(
    ("equations", "kind", "words"),
    [
        (["x/2", "3*y"], "diverged", "y grows"),
        (["exp(x)", "y/2"], "diverged", "x grows"),
        (["x/2", "1.001*y"], "diverged", "y grows"),
        (["1e9*cos(x/1e9)", "y + 1e-9"], "diverged", "y grows"),
        (["x - 1", "sqrt(x)"], "undefined", "could not be evaluated"),
        (["x - 1", "1/x"], "undefined", "could not be evaluated"),
        (["x - 1", "log(x)"], "undefined", "could not be evaluated"),
    ],
)
def test_diverged_means_that_the_state_grows(equations, kind, words):
    run = typed(*equations, start=[3, 1e-9])
    assert (run.kind, words in run.note) == (kind, True)


def test_a_function_that_raises_could_not_be_evaluated():
    assert ct.simulate(lambda x, p: [math.sqrt(x[0]) - 1], start=[3]).kind == "undefined"
    assert ct.simulate(lambda x, p: [math.exp(x[0])], start=[3]).kind == "diverged"


def test_growth_that_will_level_off_is_not_divergence():
    assert typed("x + 1e-8*(1e4 - x)", start=[3]).kind == "undecided"
    assert ct.simulate(LOGISTIC, {"r": 1.002}, start=[1e-60]).kind != "diverged"


def test_invariant_curves_of_a_map_that_preserves_area():
    run = fault("invariant_curve_undecided")["s"]
    angle = np.unwrap(np.arctan2(run["p"], run["theta"] - math.pi))
    assert (run.kind, run.attracts) == ("quasiperiodic", False)
    assert run.rotation == approx(abs(angle[-1] - angle[0]) / 1999 / (2 * math.pi), abs=1e-4)


def test_an_exponent_of_minus_infinity():
    assert fault("exponent_floor")["swept"].members[0].lyapunov == -math.inf
    run = typed("1 - 1.9*x^2", "x", start=[0.1, 0])
    assert (run.kind, run.exponents[1]) == ("chaotic", -math.inf)


def test_three_exponents_of_a_long_chaotic_run_and_two_of_a_long_cycle():
    run = typed("1.76 - y^2 - 0.1*z", "x", "y", start=[0.1, 0.1, 0.1], keep=20_000)
    assert run.exponents == approx([0.225, 0.188, -2.716], abs=0.01)
    assert sum(run.exponents) == approx(math.log(0.1))
    run = typed("1 - 1.0575*x^2 + y", "0.3*x", start=[0.1, 0.1])
    assert (run.period, sum(run.exponents)) == (32, approx(math.log(0.3)))


@pytest.mark.parametrize("spelling", ["angles", "mod"])
def test_rotation_numbers_of_the_circle_map(spelling):
    lift = "x + W - K/(2*pi)*sin(2*pi*x)"
    map = ct.Equations(["x"], [f"mod({lift}, 1)"])
    if spelling == "angles":
        map = ct.Equations(["x"], [lift], angles={"x": 1})
    for W, K, kind, period, rotation in [
        (0.5, 0.9, "periodic", 2, 0.5),
        (0.65, 1, "periodic", 3, 2 / 3),
        (1.02, 0.5, "periodic", 1, 1),
        (0.7071, 0, "quasiperiodic", 0, 0.7071),
    ]:
        run = ct.simulate(map, {"W": W, "K": K}, start=[0.2])
        assert (run.kind, run.period, run.rotation) == (kind, period, approx(rotation, abs=1e-10))
        assert 0 <= run["x"].min() <= run["x"].max() < 1


def test_lags_and_the_number_of_the_iterate():
    map = ct.Equations(["x"], ["r*x(t)*(1 - x(t-1))"])
    run = ct.simulate(map, {"r": 2.1}, start=[0.3], transient=3000, keep=1000)
    assert (run.kind, list(run.columns)[-1]) == ("quasiperiodic", "t")
    assert run["t"].tolist() == list(range(3001, 4001))
    assert run["x"][2:] == approx(2.1 * run["x"][1:-1] * (1 - run["x"][:-2]))


@given(
    case=st.sampled_from([(0.3, "periodic", 1), (1.0, "periodic", 4), (1.4, "chaotic", 0)]),
    units=st.tuples(st.integers(-12, 12), st.integers(-12, 12)),
    shift=st.sampled_from([0, 1, 1000]),
)
def test_a_verdict_does_not_depend_on_units_or_origin(case, units, shift):
    (a, kind, period), (u, v) = case, 10.0 ** np.array(units)
    map = ct.Equations(["x", "y"], ["u*(s + 1 - a*(x/u - s)^2 + y/v)", "v*0.3*(x/u - s)"])
    p = {"a": a, "u": u, "v": v, "s": shift}
    run = ct.simulate(map, p, start=[u * (shift + 0.1), v * 0.1])
    assert (run.kind, run.period, run.attracts) == (kind, period, True)
    assert sum(run.exponents) == approx(math.log(0.3), abs=1e-6)


def test_generated_code_blocks_and_direct_calls_agree():
    def henon(x, p):
        return [1 - p["a"] * x[0] ** 2 + x[1] if abs(x[0]) < 1e9 else math.inf, 0.3 * x[0]]

    map = ct.Equations(["x1", "x2"], ["1 - a*x1^2 + x2", "0.3*x1"])
    options = {"vary": {"a": (0.2, 1.4)}, "start": [0.1, 0.1], "restart": True}
    block = ct.sweep(map, steps=49, **options).members[::16]
    for other in (ct.sweep(map, steps=4, **options), ct.sweep(henon, steps=4, **options)):
        assert (
            [run.period for run in other.members] == [run.period for run in block] == [1, 2, 4, 0]
        )
        assert [r.lyapunov for r in other.members[:3]] == approx([r.lyapunov for r in block[:3]])
        assert other.members[3].lyapunov == approx(0.419, abs=0.04)


def test_the_simulator_of_an_ordinary_map_can_be_used_directly():
    simulator = LOGISTIC.simulator({"r": 3.2})
    final = simulator.advance({"state": [0.3]}, 200, 2).final
    orbit, iterates = simulator.cycle(final, 4)
    assert (iterates, orbit.state.sum()) == (2, approx(1 + 1 / 3.2))
    assert simulator.growth(final, 10).mean() == approx(math.log(4 + 6.4 - 3.2**2) / 2)


def test_noise_is_not_chaos():
    random = np.random.default_rng(0)
    noisy = lambda x, p: [p["a"] * x[0] + random.normal()]  # noqa: E731
    (run,) = ct.sweep(noisy, vary={"a": (0.5, 1)}, steps=1, start=[0.3]).members
    assert run.kind == "undecided" and run.note.startswith("the map is random")
    assert run.lyapunov == approx(-math.log(2))


@pytest.mark.parametrize(("cubic", "kind"), [(-1, "periodic"), (0.1, "quasiperiodic")])
def test_a_slow_spiral_is_a_fixed_point_only_if_no_circle_is_in_the_way(cubic, kind):
    """The origin is barely stable in both; the second has a stable circle with s near 0.01."""
    gain = f"(1 - 1e-5 + {cubic}*s - 10*s^2)"
    turned = [f"{gain}*(x*cos(1) - y*sin(1))", f"{gain}*(x*sin(1) + y*cos(1))"]
    map = ct.Equations(["x", "y"], turned, {"s": "x^2 + y^2"})
    assert ct.simulate(map, start=[0.3, 0], transient=100).kind == kind


def test_a_function_that_keeps_state_is_called_for_the_run_first():
    count = iter(range(10**6))
    run = ct.simulate(lambda x, p: [next(count) % 7], start=[0], transient=0, keep=5)
    assert run["x1"].tolist() == [0, 1, 2, 3, 4]


def test_complex_values_at_the_start_are_refused():
    with pytest.raises(ct.InputError, match="complex"):
        ct.simulate(lambda x, p: [x[0] + 1j], start=[0.1])


def test_rows_that_have_not_reached_their_orbit_say_so():
    run = typed("0.9999*x + 100", start=[1], transient=5000)
    assert (run.period, run.point.state[0], "on their way" in run.note) == (1, approx(1e6), True)
    assert typed("0.9*x", start=[1], transient=5000).note == ""


def test_the_default_transient_lasts_until_the_rows_are_on_their_orbit():
    run = typed("0.9999*x + 100", start=[1])
    assert (run.period, run["x"][0], run.note) == (1, approx(1e6, rel=1e-7), "")


def test_a_long_cycle_is_not_taken_for_its_unstable_half():
    r = 3.6472847284728473
    x, values = 0.3, []
    for _ in range(30_000):
        values.append(x := r * x * (1 - x))
    late = np.array(values[-2000:])
    period = next(k for k in range(1, 1000) if np.abs(late[k:] - late[:-k]).max() < 1e-11)
    for transient in range(5000, 5320, 40):
        run = ct.simulate(LOGISTIC, {"r": r}, start=[0.3], transient=transient, keep=4000)
        assert (run.period, run.attracts) == (period, True)


def test_the_small_exponents_of_long_cycles_in_three_variables():
    map = ct.Equations(["x", "y", "z"], ["a - y^2 - 0.1*z", "x", "y"])
    runs = ct.sweep(map, vary={"a": (1.32, 1.35)}, steps=7, start=[0.1] * 3, restart=True).members
    assert max(run.period for run in runs) >= 16
    for run in runs:
        assert sum(run.exponents) == approx(math.log(0.1), abs=1e-7)


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_shocks_of_one_size_are_not_chaos(chance):
    random = np.random.default_rng(1)
    shocked = lambda x, p: [p["a"] * x[0] + (random.random() < chance)]  # noqa: E731
    options = {"steps": 2, "start": [0.3], "transient": 0, "restart": True}
    for run in ct.sweep(shocked, vary={"a": (0.3, 0.5)}, **options).members:
        assert (run.kind, "random" in run.note) == ("undecided", True)
        assert run.lyapunov == approx(math.log(run.parameters["a"]))


def test_a_function_that_keeps_state_is_said_to():
    signs, last = itertools.cycle([1, -1]), [0.3]

    def forced(x, p):
        return [(2.8 + 0.1 * next(signs)) * x[0] * (1 - x[0])]

    def delayed(x, p):
        before, last[0] = last[0], x[0]
        return [1.8 * x[0] * (1 - before)]

    for function, period in ((forced, 2), (delayed, 1)):
        run = ct.simulate(function, start=[0.3], transient=500, keep=1000)
        assert (run.period, run.attracts, "keeps state" in run.note) == (period, True, True)


@pytest.mark.parametrize("shift", [1e5, 1e8])
def test_a_cycle_far_from_the_origin_keeps_its_period(shift):
    map = ct.Equations(["x"], ["s + r*(x - s)*(1 + s - x)"])
    for r, period in [(2.999, 1), (3.2, 2), (3.5, 4), (3.83, 3), (3.56, 8)]:
        run = ct.simulate(map, {"s": shift, "r": r}, start=[shift + 0.3])
        assert (run.period, run.attracts) == (period, True)


def test_weak_chaos_that_looks_like_a_rotation_is_no_torus():
    """The two pieces overlap by a hair, so the exponent is positive: 0.00043."""
    map = ct.Equations(["x"], ["if(x < 0, a*x + m, 0.6*x + m - 1)"])
    cell = {"m": (0.23, 0.24), "a": (1.12, 1.12 + 2 / 300)}
    assert ct.chart(map, vary=cell, cells=1, start=[0.1])["kind"].tolist() == ["chaotic"]


def test_what_has_just_been_a_torus_is_none():
    """A million iterates give these. Within a thousand, each looks like an invariant curve."""
    delayed = ct.Equations(["x", "y"], ["r*x*(1 - y)", "x"])
    for r, kind in [(2.2058193979933107, "periodic"), (2.208227424749164, "chaotic")]:
        sweep = ct.sweep(delayed, vary={"r": (r, r + 1e-10)}, steps=100, start=[0.3, 0.3])
        assert {run.kind for run in sweep.members} == {kind}


def test_a_torus_that_could_be_invaded_is_not_chaos():
    run = typed("2.1*x*(1 - y) - z", "x", "3*z*(1 + x)", start=[0.3, 0.3, 0])
    assert (run.kind, run.attracts) == ("quasiperiodic", False)
    assert run.rotation == approx(typed("2.1*x*(1 - y)", "x", start=[0.3, 0.3]).rotation)


@pytest.mark.parametrize("damping", [0, 1e-4])
def test_area_that_is_preserved_in_logarithms(damping):
    """Lyness's map has the invariant (1 + 1/x)(1 + 1/y)(2 + x + y)."""
    run = typed("y", f"(2 + y)/x^(1 - {damping})", start=[1, 3])
    assert ("preserves volume" in run.note, run.attracts) == (not damping, bool(damping))


@pytest.mark.parametrize(
    ("equation", "exponent"),
    [
        ("2*x*(1 - x)", -math.inf),
        ("(1 + sqrt(5))*x*(1 - x)", -math.inf),
        ("1 + exp(-50*x)", -46.088),
    ],
)
def test_a_superstable_cycle_that_rounding_misses(equation, exponent):
    assert typed(equation, start=[0.3]).lyapunov == approx(exponent, abs=1e-3)


def test_a_bug_in_observables_loses_no_step():
    class Buggy(ct.Map):
        def __call__(self, x, p):
            return p["r"] * x * (1 - x)

        def observables(self, x, p):
            return {"x": x[0], "y": x[0] if p["r"] < 3 else x[1]}

    sweep = ct.sweep(Buggy(), vary={"r": (2.9, 3.5)}, steps=3, start=[0.3])
    assert [run.period for run in sweep.members] == [1, 2, 4]
    assert ["`observables` failed: IndexError" in run.note for run in sweep.members] == [0, 1, 1]


@pytest.mark.parametrize(("term", "kind"), [("x", "diverged"), ("x - y/50000", "chaotic")])
def test_a_sum_of_chaotic_terms_grows_unless_it_leaks(term, kind):
    run = typed("3.9*x*(1 - x)", f"y + {term}", start=[0.3, 0])
    assert (run.kind, run.note.startswith("y grows")) == (kind, kind == "diverged")


@pytest.mark.parametrize("transient", [1000, 20_000])
def test_the_terminal_counts_the_steps_whose_rows_are_still_transient(transient, run_text):
    text = '[map]\nstate = ["x"]\nequations = ["x + (a - x)/1000"]\n[[simulation]]\nstart = [0]\n'
    printed = run_text(text + f"sweep = {{ a = [1, 3] }}\nsteps = 3\ntransient = {transient}")[1]
    assert ("in 3 of the steps the rows have yet to reach" in printed) == (transient == 1000)


@pytest.mark.slow
def test_a_black_box_far_from_the_origin():
    two, four, chaos = fault("far_from_the_origin").items.values()
    assert (two.period, four.period, chaos.kind) == (2, 4, "chaotic")
    assert (two.lyapunov, chaos.lyapunov) == (approx(math.log(0.4)), approx(0.495, abs=0.03))


def test_a_wrap_of_one_angle_is_no_turn_of_another():
    assert fault("rotation_on_a_torus")["island"].rotation == approx(0, abs=1e-9)
    standard = ["mod(x + y + 0.5*sin(x), 2*pi)", "mod(y + 0.5*sin(x), 2*pi)"]
    for y in (2.0, 6.0):
        lift, momentum = 3.0, y - 2 * math.pi * (y > 5)
        for _ in range(20_000):
            lift += (momentum := momentum + 0.5 * math.sin(lift))
        expected = (lift - 3) / 20_000 / (2 * math.pi)
        assert typed(*standard, start=[3, y]).rotation == approx(expected, abs=1e-4)


def test_a_strange_nonchaotic_attractor_is_no_torus():
    run = fault("strange_nonchaotic")["s"]
    assert (run.kind, run.reason, run.rotation) == ("undecided", "rough", approx(0.618034))
    assert run.exponents[1] == approx(-1.06, abs=0.01)
    timed = ct.Equations(["x"], ["3*tanh(x)*cos(pi*(sqrt(5) - 1)*n) + c"], time="n")
    assert ct.simulate(timed, {"c": 0}, start=[0.1]).reason == "rough"
    assert ct.simulate(timed, {"c": 9}, start=[0.1]).kind == "quasiperiodic"


@pytest.mark.slow
def test_a_torus_whose_angle_is_not_declared():
    def circle(x, p):
        return [(float(x[0]) + 0.61 - 0.05 * math.sin(2 * math.pi * x[0])) % 1]

    declared = typed("mod(x + 0.61 - 0.05*sin(2*pi*x), 1)", start=[0.1])
    run = ct.simulate(circle, start=[0.1], transient=10)
    assert (run.kind, run.rotation) == ("quasiperiodic", approx(1 - declared.rotation, abs=1e-5))


def test_synchrony_in_other_units_that_repels():
    result = fault("synchrony_in_other_units")
    held, free = result["s"], result["off"]
    assert (held.reason, held.transverse) == ("held", approx(0.495 + math.log(0.8), abs=0.03))
    assert (free.kind, free.attracts, free.lyapunov) == ("chaotic", True, approx(0.064, abs=0.01))


def test_a_species_that_is_too_rare_to_be_seen_still_invades():
    run = typed("3.9*x*(1 - x)", "y*exp(0.002 - y)", start=[0.3, 1e-30])
    assert (run.kind, run["y"][-1]) == ("chaotic", approx(0.002))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "q", "is_planar"), [(37, 120, False), (101, 263, True), (250, 701, False)]
)
def test_a_weakly_stable_cycle_is_no_torus(p, q, is_planar):
    """The rotation number is p/q where |d| <= e, and the exponent is at most 2 pi q e in size."""
    lift = f"x + {p}/{q} + (d + e*sin(2*pi*{q}*x))/{q}"
    equations = [f"{lift} + y", "y/2"] if is_planar else [lift]
    map = ct.Equations(["x", "y"][: len(equations)], equations, angles={"x": 1})
    plane = {"d": (-4e-4, 4e-4), "e": (0, 3e-4)}
    chart = ct.chart(map, vary=plane, cells=[23, 8], start=[0.1] * len(equations))
    is_locked = np.abs(chart["d"]) <= chart["e"]
    assert "quasiperiodic" not in chart["kind"][is_locked]
    assert np.mean(chart["period"][is_locked] == q) > 0.9
    assert "periodic" not in chart["kind"][~is_locked]
    assert np.mean(chart["kind"][~is_locked] == "quasiperiodic") > 0.8


def test_a_long_cycle_next_to_the_breakdown_of_a_torus():
    """A plain loop of 400,000 iterates gives its period."""
    map = ct.Equations(["x"], ["mod(x + W - K/(2*pi)*sin(2*pi*x), 1)"])
    cell = {"W": (0.2375, 0.24), "K": (0.984, 0.9886)}
    assert ct.chart(map, vary=cell, cells=1, start=[0.1])["period"].tolist() == [172]


@pytest.mark.parametrize(("shift", "kind"), [(1e9, "chaotic"), (1e11, "undecided")])
def test_chaos_far_from_the_origin_does_not_close_by_chance(shift, kind):
    assert typed(f"{shift} + 3.9*(x - {shift})*(1 + {shift} - x)", start=[shift + 0.3]).kind == kind


def test_a_slow_swing_of_the_tangent_vector_is_no_chaos():
    """The map of x is monotone. Its slopes repeat after 260 steps, and a block has 256."""
    map = ct.Equations(["x", "y"], ["2*s*tanh(x)*cos(2*pi*y)", "mod(y + w, 1)"])
    chart = ct.chart(map, vary={"s": (1.02, 1.2), "w": (0.6, 0.65)}, cells=[6, 13], start=[0.1] * 2)
    assert set(chart["kind"]) == {"periodic", "undecided"}  # and each w is a fraction of 520


def test_a_flow_that_stops_gives_its_reason_alone():
    flow = ct.Flow(["x", "y"], ["y", "-3*y - x"], section="y")
    assert ct.simulate(flow, start=[-1, 0]).note.startswith("the orbit never returns")


@pytest.mark.parametrize(("e", "reason"), [(0, "conservative"), (0.03, "")])
def test_a_map_of_the_torus_preserves_volume_only_if_its_determinant_is_one(e, reason):
    """With e > 0 it is conjugate to a rotation, and its exponents sum to zero as well."""
    equations = [
        f"x + 0.618034 + {e}*(sin(2*pi*x) + sin(2*pi*y))",
        f"y + 0.414214 + {e}*sin(2*pi*x)",
    ]
    run = ct.simulate(
        ct.Equations(["x", "y"], equations, angles={"x": 1, "y": 1}), start=[0.1, 0.2]
    )
    assert (run.kind, run.reason, sum(run.exponents)) == (
        "quasiperiodic",
        reason,
        approx(0, abs=1e-9),
    )


def test_a_population_that_underflows_has_not_reached_a_fixed_point():
    """Hassell's map takes 3000 to 1e-343, from where the true orbit grows again."""
    lost, extinct = (typed("50*x*(1 + x)^(-100)", start=[start]) for start in (3000, 0))
    assert (lost.kind, lost.period, lost.point, lost.attracts) == ("undecided", 0, None, False)
    assert "underflow" in lost.note
    assert (extinct.period, extinct.reason) == (1, "unstable")


@pytest.mark.parametrize(("r", "period"), [(3.2, 2), (3.5, 4), (3.83, 3), (3.9, 0)])
def test_a_cycle_at_the_limit_of_the_digits_has_its_period_or_is_undecided(r, period):
    map = ct.Equations(["x"], ["s + r*(x - s)*(1 + s - x)"])
    for shift in (1e11, 1e12, 1e14):
        run = ct.simulate(map, {"s": shift, "r": r}, start=[shift + 0.3])
        assert run.period == period or (run.reason == "unresolved" and shift > 1e11)


def test_a_cycle_far_smaller_than_its_start_is_no_fixed_point():
    map = ct.Equations(["x"], ["1.8*min(x, K)/(1 + (3*min(x, K)/K)^6)"])
    periods = [ct.simulate(map, {"K": K}, start=[1]).period for K in (1, 1e-12, 1e-20)]
    assert periods == [4, 4, 0]


def test_the_default_exponent_of_a_small_map_has_three_digits():
    run = typed("1 - 1.4*x^2 + y", "0.3*x", start=[0.1, 0.1])
    assert run.lyapunov_error < 0.0025
    assert run.lyapunov == approx(0.41922, abs=3 * run.lyapunov_error)


def test_rounding_does_not_double_a_cycle_whose_multiplier_is_near_minus_one():
    """Rounding holds the two rounds of this 4-cycle 4e-13 apart. So it does next to r = 3."""
    neuron = typed("0.1690625*x - 1/(1 + exp(-x/0.02)) + 0.99375", start=[0.1])
    assert (neuron.period, neuron.lyapunov) == (4, approx(-0.00145245))
    cancelling = ct.Equations(["x"], ["r*x*(1 - x) + c - 100"])
    plane = {"r": (2.9, 2.9999), "c": (99.9999999, 100.0000001)}
    assert set(ct.chart(cancelling, vary=plane, cells=[300, 1], start=[0.3])["period"]) == {1}


@pytest.mark.slow
def test_narrow_bands_of_chaos_are_no_torus():
    """A map of an interval has none. Its chaos begins, in each window, with many narrow bands."""
    map = ct.Equations(["x"], ["r*x*(1 - x) + 0*b"])
    chart = ct.chart(map, vary={"r": (3.569, 3.86), "b": (0, 1)}, cells=[60_000, 1], start=[0.3])
    assert "quasiperiodic" not in chart["kind"]
    assert np.mean(chart["kind"] == "undecided") < 1e-3


@pytest.mark.parametrize("is_typed", [True, False])
def test_a_fixed_point_on_a_kink_has_the_exponent_of_both_sides(is_typed):
    """The orbit alternates between the slopes -1.8 and -0.54, and rounding keeps it doing so."""

    def harvest(x, p):
        grown = float(x[0]) * math.exp(2.8 * (1 - float(x[0]) / 1e6))
        return [grown - 0.7 * max(grown - p["T"], 0)]

    map = ct.Equations(["n"], ["f - 0.7*max(f - T, 0)"], {"f": "n*exp(2.8*(1 - n/1e6))"})
    options = {"vary": {"T": (9.5e5, 1e6)}, "steps": 2, "start": [9e5]}
    run = ct.sweep(map if is_typed else harvest, **options).members[-1]
    assert (run.period, run.attracts, run.lyapunov) == (1, True, approx(math.log(1.8 * 0.54) / 2))


@pytest.mark.slow
def test_orbits_that_pass_within_rounding_of_a_repeller_get_no_false_period():
    """Multiplicative weights come within 1e-16 of 1. In y = log(x/(1 - x)) they lose nothing."""
    plane = {"a": (20, 100), "b": (0.5, 1)}
    weights = ct.Equations(["x"], ["x/(x + (1 - x)*exp(a*(x - b)))"])
    logits = ct.Equations(["y"], ["y - a*(1/(1 + exp(-y)) - b)"])
    found = ct.chart(weights, vary=plane, cells=[32, 20], start=[0.3])
    exact = ct.chart(logits, vary=plane, cells=[32, 20], start=[math.log(3 / 7)])
    is_cycle = found["period"] > 0
    for k in np.flatnonzero(is_cycle & (found["period"] != exact["period"])):  # two may coexist
        census = ct.census(logits, {"a": found["a"][k], "b": found["b"][k]}, box=[[-9, 9]])
        assert found["period"][k] in [run.period for run in census.members]
    assert np.count_nonzero(is_cycle) > 50
    assert ct.simulate(weights, {"a": 36.25, "b": 0.8375}, start=[0.3]).period == 5
    for a, b in (51.25, 0.8625), (60, 0.8):
        assert ct.simulate(weights, {"a": a, "b": b}, start=[0.3]).reason == "rounded"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b", "period"),
    [(0.3355, 0.9475, 54), (0.4165, 0.9865, 40), (0.4795, 0.8335, 59), (0.7195, 0.9085, 68)],
)
def test_a_slow_spiral_into_a_cycle_is_no_torus(a, b, period):
    """Its averages agree because it is small, and it returns closer as it winds round."""
    x, y, late = 0.3, 0.31, []
    for step in range(1_000_000):
        x, y = y, a * y + b - x * x
        late += [x] * (step >= 1_000_000 - period - 1)
    assert late[0] == approx(late[-1], abs=1e-12)
    map = ct.Equations(["x", "y"], ["y", "a*y + b - x^2"])
    plane = {"a": (a - 1e-9, a + 1e-9), "b": (b - 1e-9, b + 1e-9)}
    chart = ct.chart(map, vary=plane, cells=8, start=[0.3, 0.31])
    assert set(chart["period"][chart["kind"] != "chaotic"]) == {period}  # its transients are long


@pytest.mark.slow
@pytest.mark.parametrize(("turned", "period"), [("y/2", 1), ("1 - y", 2)])
def test_a_transient_that_dies_out_on_a_neutral_cycle_is_no_torus(turned, period):
    map = ct.Equations(["x", "q", "y"], ["0.1*x*(1 - x) + k*x*cos(q)", "q + x", turned])
    options = {"steps": 300, "start": [0.5, 0.5, 0.25], "restart": True, "exponents": "all"}
    assert set(ct.sweep(map, vary={"k": (1.5, 1.577)}, **options)["period"]) == {period}

"""This tool and AUTO-07p side by side: python tests/benchmarks/against_auto.py [OPTION]

AUTO is Debian's packages auto-07p and gfortran. --quick leaves out its long run of W3, and --small
all but the maps with two and three variables.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import auto
import numpy as np

import continuation as ct
from relaymaps import SymmetricMap, theory

# nu, Q, the range of Omega, AUTO's largest step, and how often to repeat.
WORK = {
    "W1": (2, 1.5, 1, 9.9, 0.1, 41),
    "W2": (20, 0.45, 5, 60, 0.1, 21),
    "W3": (100, 0.45, 20, 200, 0.01, 1),
}
CURVE = {"Omega": (1, 25), "Q": (0.3, 3)}


def exact_points(nu, Q, low, high):
    """Where the closed-form count of unstable multipliers drops, by bisection."""
    counts = np.arange(*(theory.unstable_count(nu, -1, end, Q) for end in (low, high)), -2)
    low, high = np.full(len(counts), float(low)), np.full(len(counts), float(high))
    for _ in range(55):
        middle = (low + high) / 2
        before = theory.unstable_count(nu, -1, middle, Q) >= counts
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return low


def grade(found, exact):
    error = max((np.abs(value / exact - 1).min() for value in found), default=np.nan)
    return f"{len(found)}/{len(exact)} to {error:.0e}"


def grade_curve(points):
    error = max(abs(Omega / exact_points(2, Q, 1, 9)[0] - 1) for Omega, Q in points[::8])
    return f"{len(points)} points to {error:.0e}"


def race(ours, theirs, repeats):
    """The median time and the answer of each. They take turns, so that both meet the same load."""
    answer, seconds, rival_runs = ours(), [], []  # the first call pays for imports
    for _ in range(repeats):
        start = time.perf_counter()
        ours()
        seconds.append(time.perf_counter() - start)
        rival_runs += [theirs()] if theirs else []
    rival = (median(s for s, _ in rival_runs), rival_runs[0][1]) if theirs else None
    return (median(seconds), answer), rival


def plain_function(x, p):
    """M_nu for Q < 1/2, as a user would write it."""
    mu = p["Omega"] / (2 * p["Q"])
    omega = np.sqrt(mu**2 - p["Omega"] ** 2)
    delta = 1 - np.sum(x[1:])
    offset = (x[0] + 1) * np.exp(-mu * delta)
    along, across = 2 - offset * np.cosh(omega * delta), offset * np.sinh(omega * delta)
    z = np.arctanh(across / along) / omega
    return [np.exp(-mu * z) * np.sqrt(along**2 - across**2) - 1, delta + z, *x[1:-1]]


def follow(nu, Q, low, high, function=None):
    map, p = SymmetricMap(nu), {"Omega": low, "Q": Q}
    start = map.start(p) if function else None
    return ct.follow(function or map, p, {"Omega": (low, high)}, start=start)


def points_of(branch):
    assert all(np.isfinite(point.coefficient) for point in branch.special_points)
    return [point.parameters["Omega"] for point in branch.special_points]


def row(name, ours, answer, theirs=None, their_answer=""):
    text = f"{name:<16}{ours:9.4f} s  {answer:<22}"
    if theirs is not None:
        text += f"{theirs:9.4f} s  {their_answer:<22}{ours / theirs:8.3g}"
    print(text, flush=True)


def planar(folder):
    """A typed map, whose NS curve is e = (2 - r)/r. AUTO's largest step gives it as many points."""
    rival = folder and auto.Auto(folder, "planar")
    map = ct.Equations(["x", "y"], ["r*x*(1 - y) + e", "x"])
    ours = partial(ct.follow, map, {"r": 1.2, "e": 0}, {"r": (1.2, 6)}, start=[1 / 6, 1 / 6])
    theirs = rival and partial(rival.branch, [1 / 6, 1 / 6], 1.2, 6, 0, 0.1)
    (seconds, branch), theirs = race(ours, theirs, 41)
    theirs = (theirs[0], grade(theirs[1], np.array([2]))) if theirs else ()
    row("T1", seconds, grade([branch["NS1"].parameters["r"]], np.array([2])), *theirs)

    def grade_points(points):
        return f"{len(points)} points to {max(abs(e - (2 - r) / r) for r, e in points):.0e}"

    ours = partial(ct.follow, branch["NS1"], vary={"r": (0.5, 6), "e": (-0.3, 0.5)})
    (seconds, curve), theirs = race(ours, rival and partial(rival.curve, -0.3, 0.5), 41)
    theirs = (theirs[0], grade_points(theirs[1])) if theirs else ()
    row("T2", seconds, grade_points(list(zip(curve["r"], curve["e"], strict=True))), *theirs)


def large(nu):
    """In a process of its own, so that the peak memory is this run's."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "large.toml")
        file.write_text(
            f"[map]\nname = 'relay.symmetric'\nnu = {nu}\n[parameters]\nOmega = 20\nQ = 0.45\n"
            f"[[branch]]\nname = 'mode'\nvary = {{ Omega = [20, {2 * nu}] }}\n"
        )
        follow(20, 0.45, 5, 60)
        start = time.perf_counter()
        branch = follow(nu, 0.45, 20, 2 * nu)
        seconds = time.perf_counter() - start
        ct.run(file, Path(folder, "out"))
        stored = sum(path.stat().st_size for path in Path(folder, "out").rglob("*"))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return seconds, points_of(branch), memory, stored / 1e6


def main(folder):
    rival = auto.Auto(folder, "m_nu") if auto.is_installed() else None
    if rival is None:
        print("AUTO-07p or gfortran is not installed, so this tool is timed alone.")
    print(f"{'':<16}{'this tool':>11}  {'':<22}{'AUTO':>11}  {'':<22}{'ratio':>8}")
    planar(folder if rival else None)
    for name, (*mode, step, repeats) in list(WORK.items())[: 1 if "--small" in sys.argv else None]:
        exact, skipped = exact_points(*mode), name == "W3" and "--quick" in sys.argv
        nu, Q, low, high = mode
        state = SymmetricMap(nu).start({"Omega": low, "Q": Q})
        their_branch = rival and not skipped and partial(rival.branch, state, low, high, Q, step)
        (seconds, branch), theirs = race(partial(follow, *mode), their_branch, repeats)
        theirs = (theirs[0], grade(theirs[1], exact)) if theirs else ()
        row(name, seconds, grade(points_of(branch), exact), *theirs)
        if name == "W1":
            our_curve = partial(ct.follow, branch["NS1"], vary=CURVE)
            their_curve = rival and partial(rival.curve, *CURVE["Q"])
            (seconds, curve), theirs = race(our_curve, their_curve, repeats)
            points = list(zip(curve["Omega"], curve["Q"], strict=True))
            theirs = (theirs[0], grade_curve(theirs[1])) if theirs else ()
            row("W4", seconds, grade_curve(points), *theirs)
        if name == "W3":
            long_run = theirs[0] if theirs else None
            (seconds, branch), _ = race(partial(follow, *mode, plain_function), None, 1)
            row("W3, no hooks", seconds, grade(points_of(branch), exact), *theirs)
    for nu in () if "--small" in sys.argv else (100, 250, 500, 1000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, points, memory, stored = pool.submit(large, nu).result()
        answer = grade(points, exact_points(nu, 0.45, 20, 2 * nu))
        row(f"nu = {nu}", seconds, answer, long_run, "(its time for W3)")
        print(f"{'':<29}peak memory {memory:.0f} MB, stored {stored:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)

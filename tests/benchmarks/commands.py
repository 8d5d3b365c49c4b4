"""Whole commands and simulation: python tests/benchmarks/commands.py [--runs]

--runs also times every shipped run file once.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import continuation as ct
from relaymaps import SymmetricMap

RUNS = Path(__file__).parents[2] / "runs"


def seconds_for(arguments, repeats):
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            command = [sys.executable, "-m", "continuation", *arguments]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return median(times)


def events_per_second():
    """On a torus, which never repeats; each H event comes with three others."""
    transient, start = 250_000, time.perf_counter()
    ct.simulate(SymmetricMap(3), {"Omega": 14.82, "Q": 1.5}, transient=transient, keep=1)
    return 4 * transient / (time.perf_counter() - start)


if __name__ == "__main__":
    print(f"{'continuation --help':<28}{seconds_for(['--help'], 9):8.2f} s")
    for file in sorted(RUNS.glob("*.toml" if "--runs" in sys.argv else "mode23.toml")):
        repeats = 5 if file.stem == "mode23" else 1
        print(f"{file.name:<28}{seconds_for(['run', str(file)], repeats):8.2f} s", flush=True)
    print(f"{'events a second':<28}{events_per_second():8.0f}")

"""What several test files share."""

import csv
import subprocess
import sys
from pathlib import Path

import continuation as ct

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"

LOGISTIC = """\
title = "Logistic"
[map]
state = ["x"]
equations = ["r*x*(1 - x)"]
[parameters]
r = 2.5
[[branch]]
name = "main"
start = [0.58]
vary = { r = [2, 3.5] }
"""

MODE = """\
[map]
name = "relay.symmetric"
nu = 2
sigma = -1
[parameters]
Omega = 7.0
Q = 1.5
[[branch]]
name = "mode"
vary = { Omega = [1, 25] }
"""


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def types(branch):
    return [point.type for point in branch.special_points]


def values(branch, name="p"):
    return [point.parameters[name] for point in branch.special_points]


def reasons(branch):
    return [end.reason for end in branch.ends]


def scalar(equation, x, p, span, **options):
    """Follow x' = equation in the parameter p."""
    return ct.follow(ct.Equations(["x"], [equation]), {"p": p}, {"p": span}, start=[x], **options)


def fault(name):
    """The result of a small run file that has its right answer in its first line."""
    return ct.run(REFERENCE / "faults" / "branches" / f"{name}.toml", out=False)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)

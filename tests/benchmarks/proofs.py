"""CPU time of proofs, beside the search from guesses: python tests/benchmarks/proofs.py"""

import json
import time
from pathlib import Path

import numpy as np

import continuation as ct
from continuation import orbits
from continuation.periodic.searching.box import checked_box
from continuation.periodic.searching.multistart import find_orbits
from continuation.proofs.bifurcations import enclosed

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "proofs.json").read_text())


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


for case, longest, searched in zip(REFERENCE["cycles"], (20, 15), (20, 12), strict=False):
    map = ct.Equations(case["state"], case["equations"])
    p = {name: float(text) for name, text in case["parameters"].items()}
    found, seconds = timed(orbits, map, p, case["box"], periods=longest)
    counts = found.counts["orbits"].tolist()
    assert counts == case["orbits_of_period_1_2_3"][:longest]
    assert found.counts["complete"].all()
    print(f"{case['name']}: periods 1 to {longest}, {sum(counts)} orbits proved in {seconds:.1f} s")
    with np.errstate(all="ignore"):
        box = checked_box(map, case["box"], searched)
        guessed, seconds = timed(find_orbits, map, p, box, searched)
    share = f"{len(guessed.orbits)} of {counts[searched - 1]}"
    print(f"  from guesses, period {searched} alone: {share} in {seconds:.1f} s")

for case in REFERENCE["points"]:
    value, name = float(case["value"]), case["parameter"]
    branch = ct.follow(
        ct.Equations(case["state"], case["equations"]),
        {**case["fixed"], name: value + 1e-7},
        {name: (value - 1e-4, value + 1e-4)},
        start=[float(x) + 1e-4 * (case["type"] == "LP") for x in case["first_point"]],
        iterate=case["period"],
    )
    _, seconds = timed(enclosed, branch[case["type"] + "1"], 2e-4, 50, {})
    print(f"{case['name']}: 50 digits in {seconds:.3f} s")

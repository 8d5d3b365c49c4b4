"""Builds a map for AUTO-07p and runs it. Times are those that AUTO reports for its solver."""

import os
import re
import shutil
import subprocess
from pathlib import Path

LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"), "lib")
# AUTO's usual constants. IID=2, its default, writes diagnostics at each step.
CONSTANTS = """
IPS=-1, ILP=1, ISP=2, NPAR=36, NTST=1, NCOL=4, IAD=3, IPLT=0, NBC=0, NINT=0, NMX=100000,
NPR=1000000, MXBF=0, IID=2, ITMX=8, ITNW=5, NWTN=3, JAC=0, EPSL=1e-7, EPSU=1e-7, EPSS=1e-5,
DSMIN=1e-6, IADS=1
"""
_NEIMARK_SACKER = 8


def is_installed():
    return (LIBRARY / "main.o").exists() and shutil.which("gfortran") is not None


class Auto:
    def __init__(self, folder, name):
        self.folder = Path(folder, name)
        self.folder.mkdir()
        sources = [Path(__file__).with_name(f"{own}.f90") for own in (name, "start")]
        command = ["gfortran", "-O2", "-fopenmp", *sources, *LIBRARY.glob("*.o"), "-o", "map"]
        subprocess.run(command, cwd=self.folder, check=True)

    def _run(self, constants):
        text = CONSTANTS.replace(",\n", "\n") + constants + "\n"
        environment = {**os.environ, "OMP_NUM_THREADS": "1"}
        output = subprocess.run(
            ["./map"], input=text, cwd=self.folder, env=environment, text=True, capture_output=True
        )
        seconds = re.search(r"Total Time\s+(\S+)", output.stdout)
        if seconds is None:
            raise RuntimeError(f"AUTO failed:\n{output.stdout}{output.stderr}")
        rows = [line.split() for line in (self.folder / "fort.7").read_text().splitlines()]
        return float(seconds[1]), [list(map(float, row)) for row in rows if row and row[0] != "0"]

    def branch(self, state, low, high, other, largest_step):
        """Seconds, and the first parameter at each Neimark-Sacker point."""
        start = [low, other, *map(float, state)]
        self._dimension = len(state)
        (self.folder / "start.txt").write_text(" ".join(map(repr, start)))
        seconds, rows = self._run(
            f"NDIM={self._dimension}, IRS=0, ISW=1, ICP=[1], DS=0.01, DSMAX={largest_step}, "
            f"UZSTOP={{1: {high}}}"
        )
        found = [row for row in rows if row[2] == _NEIMARK_SACKER]
        self._label = int(found[0][3]) if found else 0
        shutil.copy(self.folder / "fort.8", self.folder / "fort.3")
        return seconds, [row[4] for row in found]

    def curve(self, low, high, largest_step=0.1):
        """Seconds, and both parameters along the curve of the last branch's first point."""
        total, points = 0.0, []
        for step in (0.01, -0.01):
            seconds, rows = self._run(
                f"NDIM={self._dimension}, IRS={self._label}, NMX=500, ISW=2, ICP=[1, 2], "
                f"DS={step}, DSMAX={largest_step}, "
                f"UZSTOP={{2: [{low}, {high}]}}"
            )
            total += seconds
            points += [(row[4], row[self._dimension + 6]) for row in rows]
        return total, points

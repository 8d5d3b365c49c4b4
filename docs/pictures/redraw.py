"""Redraw the pictures in this folder: python docs/pictures/redraw.py [NAME ...]

Each is the first figure of the run file of its name, made small.
"""

import sys
from pathlib import Path

from PIL import Image

import continuation as ct

HERE = Path(__file__).parent
WIDTH, COLOURS = 900, 256

for name in sys.argv[1:] or sorted(file.stem for file in HERE.glob("*.png")):
    result = ct.run(HERE.parents[1] / "runs" / f"{name}.toml", resume=True)
    with Image.open(Path("out", name, result.plots[0]["file"])) as figure:
        small = figure.convert("RGB")
    small.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    small.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(HERE / f"{name}.png", optimize=True)
